"""The aggregate state that a market needs, and what its rule must forecast."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from hetmacro.arrays import Array
from hetmacro.markets.equations import Key
from hetmacro.markets.parts.rules import CAPITAL, has_own_terms
from hetmacro.markets.risk.hooks.basis import Basis, Columns, States, Variable
from hetmacro.markets.risk.hooks.beliefs import Outcomes, StateRule, Target, targets_in
from hetmacro.markets.risk.hooks.clearing import Course, Guess
from hetmacro.markets.risk.hooks.economy import Evaluated
from hetmacro.markets.risk.hooks.selection import Form, basis_of, enriched, hinges_of, monomials

NUDGE = 1e-3  # by which a number is moved, to see what depends on it


class LeastSquares:
    """Regressions on the polynomials of a rule, in each Markov state, over some dates of a path."""

    def __init__(self, basis: Basis, z: Array, polynomials: Array, first: int) -> None:
        self._rows = [first + np.flatnonzero(z[first:] == state) for state in range(len(basis.mixes))]
        own = (polynomials[rows, : basis.in_rule] for rows in self._rows)
        self._inverses = [np.linalg.pinv(x.T @ x, 1e-10, hermitian=True) @ x.T for x in own]

    def __call__(self, values: Array) -> Array:
        """Return the coefficients (Z, polynomial, ·) of `values` (date, ·)."""
        return np.array([own @ values[rows] for own, rows in zip(self._inverses, self._rows, strict=True)])


class Design:
    """Chooses the form of a rule, from the dates of a `course` after its `burn_in`."""

    def __init__(self, course: Course, burn_in: int, guess: Guess) -> None:
        self.course = course
        self.economy = course.economy
        self.burn_in = burn_in
        self._first = guess

    def _evaluated(self, outcomes: Outcomes) -> Evaluated:
        leads = np.tile(self.economy.steady_leads, (self.course.size, 1))
        return self.course.equations(outcomes.lags, leads, outcomes.unknowns, outcomes.totals)

    def _outcomes(self, guess: Guess) -> Outcomes:
        return Outcomes(self.course.lags(guess.carried), guess.unknowns, guess.totals)

    @cached_property
    def _effects(self) -> dict[tuple[str, int], set[str]]:
        """What each lag and each total moves: "gaps", or anything that is "expected"."""
        outcomes = self._outcomes(self._first)
        usual = self._evaluated(outcomes)
        effects: dict[tuple[str, int], set[str]] = {}
        for kind, sizes in (("lags", self.economy.lag_sizes), ("totals", self.economy.total_sizes)):
            for column, steps in enumerate(np.diag(NUDGE * sizes)):
                moved = self._evaluated(outcomes._replace(**{kind: getattr(outcomes, kind) + steps}))
                pairs = [(moved.carried, usual.carried), (moved.expected, usual.expected)]
                pairs += [(moved.inputs[name], usual.inputs[name]) for name in usual.inputs]
                effects[kind, column] = {
                    *["gaps"] * (not np.array_equal(moved.gaps, usual.gaps, equal_nan=True)),
                    *["expected"] * (not all(np.array_equal(*pair, equal_nan=True) for pair in pairs)),
                }
        return effects

    @property
    def active_totals(self) -> list[int]:
        """Assets, and the other totals that any condition or formula reads."""
        return [i for i in range(len(self.economy.totals)) if i == 0 or self._effects["totals", i]]

    @cached_property
    def _capital(self) -> tuple[Variable, Target | None] | None:
        """Any lag that is capital, as log K. If it is assets less a constant, so is its law."""
        economy = self.economy
        linear = economy.linear
        assets = Key("total", "A")
        for lag in range(len(linear.slots.carried)):
            row = linear.derivatives[Key("carried", lag)]
            held = self._first.carried[:, lag]
            if assets not in row or row[assets].offsets.tolist() != [0] or held.min() <= 0.3 * held.max():
                continue
            level = economy.steady_lags[lag]
            if abs(row[assets].data[0, 0] - 1) > 1e-6 or held.std() < 1e-9 * level:
                continue
            carry = float(linear.values.get("K", 0.0)) / level
            if not 0.3 < carry < 1.1:
                carry = 1 / float(linear.equations.trend)
            law = Target(CAPITAL, "totals", 0, carry, level - economy.steady_totals["A"])
            variable = Variable("log K", True, lag, carry)
            if abs(carry * level / float(linear.values.get("K", carry * level)) - 1) < 1e-6 and (len(row) == 1 or "debt" in linear.values):
                only_assets = len(row) == 1
                if only_assets or lag == len(linear.slots.carried) - 1:
                    return variable, law if only_assets else None
        return None

    def _main_variables(self, lags: Array) -> list[Variable]:
        """Return the processes, and the lags that vary."""
        economy = self.economy
        sds = lags[self.burn_in :].std(axis=0) / economy.lag_sizes
        least = max(1e-8, 1e-4 * sds.max(initial=0))
        variables = [Variable(name, False, i) for i, name in enumerate(economy.shocks.processes)]
        of_lags = [Variable(name, True, i) for i, name in enumerate(economy.lag_names) if sds[i] > least]
        if self._capital is None:
            return variables + of_lags
        capital = self._capital[0]
        return [capital, *variables, *(own for own in of_lags if own.column != capital.column)]

    def _targets(self, basis: Basis | None) -> list[Target]:
        """Return what must be forecast. A lag must be, where the state does not quite tell it."""
        economy = self.economy
        targets = [Target(name, "unknowns", i) for i, name in enumerate(economy.unknowns)]
        law = self._capital and self._capital[1]
        for i, name in enumerate(economy.totals):
            if i == 0 and law:
                targets.insert(0, law)
            elif "expected" in self._effects["totals", i]:
                shown = f"{name}'" if name in economy.statistics else name.lstrip("_")
                targets.append(Target(shown, "totals", i))
        if basis is not None:
            for number, variable in enumerate(basis.columns.variables):
                told = (number,) in basis.terms and basis.kept[:, basis.terms.index((number,))].all()
                if variable.is_lag and not told and "expected" in self._effects["lags", variable.column]:
                    targets.append(Target(economy.lag_names[variable.column], "lags", variable.column))
        return targets

    def sizes(self, targets: list[Target]) -> Array:
        """Return the size against which a change in each target counts."""
        economy = self.economy
        sizes = Outcomes(economy.lag_sizes, economy.unknown_sizes, economy.total_sizes)
        return np.array([1.0 if own.log_of else getattr(sizes, own.kind)[own.column] for own in targets])

    def _in_usual_changes(self, outcomes: Outcomes) -> Array:
        """Return the targets after the burn-in. Errors in one that moves slowly build up."""
        targets = self._targets(None)
        values = targets_in(outcomes, targets)[self.burn_in :] / self.sizes(targets)
        usual = np.minimum(values.std(axis=0), np.diff(values, axis=0).std(axis=0))
        return values / usual.clip(max(1e-7, 1e-3 * usual.max(initial=0)))

    def form(self, guess: Guess, values: Mapping[str, Array] | None = None) -> Form:
        """Return the form that suits a path. It is linear, unless the market's `values` are given."""
        economy = self.economy
        outcomes = self._outcomes(guess)
        kept = slice(self.burn_in, None)
        path = States(self.course.draws, outcomes.lags).at(kept)
        variables = self._main_variables(outcomes.lags)
        columns = Columns(variables, form=economy.form if has_own_terms(economy.form) else None)
        names = list(columns.named(path.at(slice(1))))
        terms = [(), *((name,) for name in names), *monomials(names[: len(variables)], economy.form.degree)]
        past = list(enumerate(economy.shocks.exogenous_names))[len(economy.shocks.processes) :]
        summaries = [Variable(name, False, i) for i, name in past]
        targets = self._in_usual_changes(outcomes)
        form = Form(columns, terms)
        if values is None:
            return enriched(form, path, targets, summaries, curved=False)
        hinges = hinges_of({name: x[kept] for name, x in values.items()}, path, variables)
        form = Form(Columns(variables, hinges, columns.form), terms)
        return enriched(enriched(form, path, targets, summaries, True), path, targets, summaries, True)

    def rule(self, form: Form, guess: Guess) -> StateRule:
        """Return the rule of some form that fits a path best."""
        outcomes = self._outcomes(guess)
        states = States(self.course.draws, outcomes.lags)
        main = sum(not own.name.startswith("past(") for own in form.columns.variables)
        basis = basis_of(form, states.at(slice(self.burn_in, None)), len(self.economy.shocks.cycle), main)
        targets = self._targets(basis)
        regress = LeastSquares(basis, states.draws.state, basis(states), self.burn_in)
        return StateRule(basis, targets, regress(targets_in(outcomes, targets)))
