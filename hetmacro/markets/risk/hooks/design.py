"""The aggregate state that a market needs, and what its rule must forecast."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from hetmacro import fineness
from hetmacro.arrays import Array
from hetmacro.markets.equations import Key
from hetmacro.markets.parts.rules import CAPITAL, has_own_terms, own_terms
from hetmacro.markets.risk.hooks.basis import Basis, Columns, States, Variable
from hetmacro.markets.risk.hooks.beliefs import Outcomes, StateRule, Target, targets_in
from hetmacro.markets.risk.hooks.economy import Evaluated, columns
from hetmacro.markets.risk.hooks.selection import (
    ENOUGH,
    Bound,
    Form,
    are_apart,
    basis_of,
    bounds_in,
    enriched,
    hinges_of,
    monomials,
)
from hetmacro.markets.risk.hooks.surprises import input_size
from hetmacro.markets.risk.hooks.trial import Course, Guess

NUDGE = 1e-3  # by which a number is moved, to see what depends on it


class Sample(NamedTuple):
    """The dates on which a form is chosen."""

    path: States
    targets: Array
    bounds: list[Bound] | None  # that hold on it, if the form may be curved


class LeastSquares:
    """Regressions on the polynomials of a rule, in each Markov state, over some dates of a path."""

    def __init__(self, basis: Basis, z: Array, polynomials: Array, first: int) -> None:
        self._rows = [
            first + np.flatnonzero(z[first:] == state) for state in range(len(basis.mixes))
        ]
        own = (polynomials[rows, : basis.in_rule] for rows in self._rows)
        self._inverses = [np.linalg.pinv(x.T @ x, 1e-10, hermitian=True) @ x.T for x in own]

    def __call__(self, values: Array) -> Array:
        """Return the coefficients (Z, polynomial, ·) of `values` (date, ·)."""
        return np.array(
            [own @ values[rows] for own, rows in zip(self._inverses, self._rows, strict=True)]
        )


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
        """What each lag and each total moves: "gaps", or anything that is "expected".

        A lag that is only reported need not be expected.
        """
        outcomes = self._outcomes(self._first)
        usual = self._evaluated(outcomes)
        effects: dict[tuple[str, int], set[str]] = {}
        carried = {}
        for kind, sizes in (("lags", self.economy.lag_sizes), ("totals", self.economy.total_sizes)):
            for column, steps in enumerate(np.diag(NUDGE * sizes)):
                nudged = outcomes._replace(**{kind: getattr(outcomes, kind) + steps})
                moved = self._evaluated(nudged)
                is_same = np.isclose(moved.carried, usual.carried, 0, 0, equal_nan=True)
                carried[kind, column] = np.flatnonzero(~is_same.all(axis=0)).tolist()
                pairs = [(moved.expected, usual.expected)]
                pairs += [(moved.inputs[name], usual.inputs[name]) for name in usual.inputs]
                effects[kind, column] = set()
                if not np.array_equal(moved.gaps, usual.gaps, equal_nan=True):
                    effects[kind, column].add("gaps")
                if not all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
                    effects[kind, column].add("expected")
        for lag, name in enumerate(self.economy.lag_names):
            if name in self.economy.statistics:
                effects["lags", lag].add("asked for")
        for _ in self.economy.lag_names:  # each round looks one date further ahead
            for cause, lags in carried.items():
                if any(effects["lags", lag] for lag in lags):
                    effects[cause].add("expected")
        return effects

    @property
    def active_totals(self) -> list[int]:
        """Assets, and the other totals that any condition or formula reads."""
        return [i for i in range(len(self.economy.totals)) if i == 0 or self._effects["totals", i]]

    def _carry(self, lag: int) -> float:
        """Return capital per unit of a lag, or 0 unless that is assets and moves as `K` does."""
        linear = self.economy.linear
        row = linear.derivatives[Key("carried", lag)]
        assets = Key("total", "A")
        level = self.economy.steady_lags[lag]
        held = self._first.carried[:, lag]
        is_assets = assets in row and np.allclose(row[assets].diagonal(), 1)
        if not is_assets or held.min() <= 0.3 * held.max() or held.std() < 1e-9 * level:
            return 0.0
        if "K" not in linear.values:
            return 1 / float(linear.equations.trend)
        carry = float(linear.values["K"]) / level
        effects = linear.in_equilibrium({assets: np.eye(1, linear.length)[0]})
        of_lag = carry * effects[Key("carried", lag)][0]
        return carry if np.isclose(effects[Key("value", "K")][1], of_lag, 1e-3, 0) else 0.0

    @cached_property
    def _capital(self) -> Variable | None:
        """Any lag that is capital, as its log."""
        carries = enumerate(map(self._carry, range(len(self.economy.linear.slots.carried))))
        return next((Variable("log K", True, lag, carry) for lag, carry in carries if carry), None)

    @cached_property
    def _law_of_capital(self) -> Target | None:
        """The same a period later, if it is assets less a constant."""
        capital = self._capital
        economy = self.economy
        if capital is None or len(economy.linear.derivatives[Key("carried", capital.column)]) > 1:
            return None
        offset = economy.steady_lags[capital.column] - economy.steady_totals["A"]
        return Target(CAPITAL, "totals", 0, capital.log_of, offset)

    def _is_basic(self, lag: Variable) -> bool:
        """Say whether a lag is a total of the households, or sets their prices by itself."""
        linear = self.economy.linear
        row = linear.derivatives.get(Key("carried", lag.column))
        if row is None or any(key.kind == "total" for key in row):
            return True
        rows = (linear.derivatives[Key("input", name)] for name in linear.household_inputs)
        return any(Key("lag", lag.column) in row for row in rows)

    def _moving_lags(self, lags: Array) -> list[Variable]:
        """Return the lags that vary and that matter, with any capital first."""
        economy = self.economy
        sds = lags[self.burn_in :].std(axis=0) / economy.lag_sizes
        least = max(1e-8, 1e-4 * sds.max(initial=0))
        every = (Variable(name, True, i) for i, name in enumerate(economy.lag_names))
        moving = [x for x in every if sds[x.column] > least and self._effects["lags", x.column]]
        if (capital := self._capital) is None:
            return moving
        return [capital, *(own for own in moving if own.column != capital.column)]

    def _targets(self, loose: Iterable[Variable] = ()) -> list[Target]:
        """Return what must be forecast. So must any `loose` lags, which the state does not tell."""
        economy = self.economy
        targets = [Target(name, "unknowns", i) for i, name in enumerate(economy.unknowns)]
        law = self._law_of_capital
        for i, name in enumerate(economy.totals):
            if i == 0 and law:
                targets.insert(0, law)
            elif "expected" in self._effects["totals", i]:
                shown = f"{name}'" if name in economy.statistics else name.lstrip("_")
                targets.append(Target(shown, "totals", i))
        for lag in loose:
            if "expected" in self._effects["lags", lag.column]:
                targets.append(Target(economy.lag_names[lag.column], "lags", lag.column))
        return targets

    def sizes(self, targets: Iterable[Target]) -> Array:
        """Return the size against which a change in each target counts."""
        economy = self.economy
        sizes = Outcomes(economy.lag_sizes, economy.unknown_sizes, economy.total_sizes)
        return np.array(
            [1.0 if own.log_of else getattr(sizes, own.kind)[own.column] for own in targets]
        )

    def sds(self, outcomes: Outcomes, targets: Sequence[Target]) -> Array:
        """Return the targets' standard deviations. That of assets is at most that of capital."""
        sds = targets_in(outcomes, targets)[self.burn_in :].std(axis=0)
        if self._capital is not None and self._law_of_capital is None:
            of_capital = outcomes.lags[self.burn_in :, self._capital.column].std()
            is_assets = [(own.kind, own.column) == ("totals", 0) for own in targets]
            sds[is_assets] = sds[is_assets].clip(max=of_capital)
        return sds

    def _in_usual_changes(self, guess: Guess) -> Array:
        """Return the targets after the burn-in. Errors in one that moves slowly build up.

        Capital counts too where it is what is left of several, as of assets less a moving debt.
        """
        targets = self._targets()
        values = targets_in(self._outcomes(guess), targets) / self.sizes(targets)
        if self._capital is not None and self._law_of_capital is None:
            ahead = States(self.course.draws, guess.carried)
            values = np.column_stack([values, self._capital.of(ahead)])
        values = values[self.burn_in :]
        usual = np.minimum(values.std(axis=0), np.diff(values, axis=0).std(axis=0))
        return values / usual.clip(max(1e-7, 1e-3 * usual.max(initial=0)))

    def _in_prices(self, outcomes: Outcomes) -> Array:
        """Return what the lags add to each of households' inputs, over its standard deviation.

        The state must tell that well, or households would foresee returns that do not come.
        """
        linear = self.economy.linear
        inputs = self._evaluated(outcomes).inputs
        lags = outcomes.lags[self.burn_in :]
        parts = []
        for name in linear.household_inputs:
            row = linear.derivatives[Key("input", name)]
            keys = (Key("lag", i) for i in range(lags.shape[1]))
            slopes = [row[key].diagonal()[0] if key in row else 0.0 for key in keys]
            sd = inputs[name][self.burn_in :].std()
            if any(slopes) and sd > 1e-9 * input_size(self.economy, name):
                parts.append(lags @ slopes / sd)
        return columns(parts, len(lags))

    def _fitted(self, lags: list[Variable], remembers: bool, sample: Sample) -> Form:
        """Return the best form with those `lags` that tell something new, and any summaries."""
        variables = [own for own in self._exogenous if not own.is_summary]
        for lag in lags:
            if lag.name in self.economy.statistics or are_apart([*variables, lag], sample.path):
                variables.append(lag)
        return self._grown(variables, remembers, sample)

    @cached_property
    def _exogenous(self) -> list[Variable]:
        names = self.economy.shocks.exogenous_names
        return [Variable(name, False, i) for i, name in enumerate(names)]

    def _grown(self, variables: list[Variable], remembers: bool, sample: Sample) -> Form:
        """Return the best form that has these variables."""
        path, targets, bounds = sample
        economy = self.economy
        summaries = [own for own in self._exogenous if own.is_summary and remembers]
        columns = Columns(variables)
        names = [variable.name for variable in variables]
        terms = [(), *((name,) for name in names), *monomials(names, economy.form.degree)]
        if bounds is None:
            return enriched(Form(columns, terms), path, targets, summaries, curved=False)
        form = Form(replace(columns, hinges=hinges_of(bounds, path, variables)), terms)
        for _ in range(2):  # the second pass has the products of the summaries that the first adds
            form = enriched(form, path, targets, summaries, curved=True)
        return form

    def bounds(self, values: Mapping[str, Array]) -> list[Bound]:
        """Return those that hold after the burn-in, among the variables that unknowns set."""
        linear = self.economy.linear
        at_rest = {
            name: float(level)
            for name, level in linear.values.items()
            if any(key.kind == "unknown" for key in linear.derivatives[Key("value", name)])
        }
        at_rest = dict(sorted(at_rest.items(), key=lambda item: item[0] in linear.unknowns))
        return bounds_in({name: values[name][self.burn_in :] for name in at_rest}, at_rest)

    def form(
        self, guess: Guess, values: Mapping[str, Array] | None = None, last: Form | None = None
    ) -> Form:
        """Return the form that suits a path. It is linear, unless the market's `values` are given.

        The variables of the `last` form are kept, unless others are far better.
        A user's own terms take the place of the usual ones, in the variables of the linear form.
        """
        rule = self.economy.form
        if not has_own_terms(rule):
            sample = self._sample(guess, values)
            fresh = self._best_form(guess, sample)
            if last is None:
                return fresh
            remembers = any(own.is_summary for own in fresh.columns.variables)
            kept = self._grown(list(last.columns.variables), remembers, sample)
            return fresh if fresh.error < 0.6 * kept.error else kept
        columns = self._best_form(self._first, self._sample(self._first, None)).columns
        states = States(self.course.draws, self.course.lags(guess.carried))
        terms = own_terms(rule, columns.named(states), self.course.size)
        return Form(replace(columns, form=rule), [(), *((name,) for name in terms)])

    def _sample(self, guess: Guess, values: Mapping[str, Array] | None) -> Sample:
        outcomes = self._outcomes(guess)
        return Sample(
            path=States(self.course.draws, outcomes.lags).at(slice(self.burn_in, None)),
            targets=np.hstack([self._in_usual_changes(guess), self._in_prices(outcomes)]),
            bounds=None if values is None else self.bounds(values),
        )

    def _best_form(self, guess: Guess, sample: Sample) -> Form:
        """Return the form that forecasts best.

        Where lags alone forecast badly, summaries of past shocks join the basic ones. Other lags
        would then mostly stand in for what is left out, which makes a rule hard to find.
        """
        lags = self._moving_lags(self.course.lags(guess.carried))
        basic = list(filter(self._is_basic, lags))
        form = self._fitted(lags, False, sample)
        # An error in capital is a flow against a stock. One in a price is passed on in full.
        if form.error > fineness.error(ENOUGH if self._capital is None else 2 * ENOUGH):
            form = min(form, self._fitted(basic, True, sample), key=attrgetter("error"))
        if form.error > 8 * ENOUGH and len(basic) < len(lags):
            richer = self._fitted(lags, True, sample)
            return richer if richer.error < form.error / 2 else form
        return form

    def rule(self, form: Form, guess: Guess, believed: StateRule | None = None) -> StateRule:
        """Return the rule of some form that best fits a path, or a `believed` rule along it."""
        outcomes = self._outcomes(guess)
        states = States(self.course.draws, outcomes.lags)
        # A risky share follows the premium, which is a small difference between marginal values.
        invests = any(own.period.traits.invests for own in self.economy.people.types)
        degree = 1 + invests + fineness.factor("nodes")
        path = states.at(slice(self.burn_in, None))
        basis = basis_of(form, path, len(self.economy.shocks.cycle), degree)
        told = [
            own
            for i, own in enumerate(form.columns.variables)
            if basis.kept[:, basis.terms.index((i,))].all()
        ]
        targets = self._targets(own for own in self._moving_lags(outcomes.lags) if own not in told)
        regress = LeastSquares(basis, states.draws.state, basis(states), self.burn_in)
        values = targets_in(outcomes, targets)
        if believed is not None:
            forecasts = believed.predict(states.draws.state, believed.basis(states))
            for target, forecast in zip(believed.targets, forecasts.T, strict=True):
                if target in targets:
                    values[:, targets.index(target)] = forecast
        return StateRule(basis, targets, regress(values))
