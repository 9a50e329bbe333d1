"""Perfect-foresight transitions, by quasi-Newton steps with the steady state's Jacobians."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from hetmacro import names, progress
from hetmacro.arrays import Array, plain
from hetmacro.engine.groups import Group
from hetmacro.engine.inputs import InputPath
from hetmacro.engine.path import PopulationPath, SteadyPopulation
from hetmacro.engine.totals import HEADS_GROWTH, Mean, Measure
from hetmacro.errors import ConvergenceError, HetmacroError, InfeasibleError, ParameterError
from hetmacro.markets.equations import LIVING, Key, MarketHooks
from hetmacro.markets.parts.government import taxes_goods
from hetmacro.markets.parts.pensions import adjusts_pension, common_pension
from hetmacro.markets.parts.people import growth_of_births
from hetmacro.markets.paths.determinacy import determinate_solver
from hetmacro.markets.paths.record import PathRecord, TransitionRecord
from hetmacro.markets.paths.sequences import DatedPrices, Jacobians, Paths, Sequences
from hetmacro.markets.steady.record import EquilibriumRecord, steady_values
from hetmacro.markets.steady.trial import JUMPS
from hetmacro.numerics import Anderson

LOWEST = {"r": -1.0, "w": -1e-300}  # households' prices must be above these
INNER_STEPS = 8  # the most on the market's own equations, between two paths of the households


class PathTrial(NamedTuple):
    """The economy on one path of the unknowns. `residual` is its largest relative gap."""

    inputs: Paths
    households: PopulationPath
    totals: Paths
    values: Paths
    residual: float


def _total(start: Group, measure: Measure) -> float | None:
    """Return a total of some households, unless that takes their policy and they have none."""
    if any(part.cells.outcomes is None for part in start.parts):
        known = type(measure) is Mean and (callable(measure.of) or measure.of in start.columns)
        return start.mean(cast(Mean, measure).of) if known else None
    total = 0.0
    for name, cells, _, fraction in start.pieces():
        mass = fraction * cells.weighted(measure.power(name, cells))
        total += mass[mass > 0] @ measure.values(cells.households, name)[mass > 0]
    return total / start.share


def _advice(refusals: list[HetmacroError], steps: int) -> str:
    """Return what to do about a transition whose trial paths met these refusals."""
    if 4 * len(refusals) >= steps:
        return (
            f"Households could not be solved on {len(refusals)} of its trial paths, so more steps "
            f"would not help. The last was refused thus: {refusals[-1]}"
        )
    refused = f" A trial path was refused: {refusals[-1]}" if refusals else ""
    return f"Raise max_iterations or horizon, or make the change smaller or more gradual.{refused}"


class Nonlinear(Sequences):
    """The way from the equilibrium `start` to the equilibrium `steady`.

    It solves ``H(U, Z) = 0`` for the unknowns ``U``, with the Jacobian of `steady`::

        U <- U - inverse(dH/dU) @ H(U, Z)

    Successive steps are mixed by Anderson's method. Other `households` than the stationary ones
    may end the period before date 0.

    Attributes
    ----------
    past : dict
        The variables before date 0.
    scale : array
        The size of the terms in each condition, at each date.
    """

    def __init__(
        self,
        start: EquilibriumRecord,
        steady: EquilibriumRecord,
        shocks: list[InputPath],
        horizon: int,
        households: Group | None = None,
    ) -> None:
        taxed = taxes_goods(start.market.government, start.market.prices or {})
        super().__init__(steady, shocks, horizon, taxed=taxed)
        self.households = households
        self._is_first = True  # whether no path has been tried
        self._was_balanced = adjusts_pension(start.market.agents)
        self.old = self.people if start is steady else SteadyPopulation(start.households)
        self.people.require_born_like(self.old)
        self.people.require_like(self.old)
        has_ages = any(own.lifetime is not None for own in self.people.types)
        if households is not None:
            self.people.population_in(households)  # which refuses those of another model
        if has_ages and (households is not None or not self.people.has_ages_of(self.old)):
            self.count_the_living()
        self.past = self._past(start)
        self.dated = self.dated_equations(self._moving_parameters(start.market))
        self.jacobians = self.household_jacobians(self.totals_in_conditions, shocks=False)
        self.solve = determinate_solver(self, self.jacobians)
        if self.responding is not self.people and not self.people.has_ages_of(self.old):
            self.jacobians = self._as_ages_shift(start)
        terms = [self.size_of_terms(Key("gap", name), self.sizes) for name in self.gaps]
        self.scale = np.repeat(terms, horizon)

    @cached_property
    def responding(self) -> SteadyPopulation:
        """The households whose Jacobians guide the steps, which need not be exact."""
        return self.people.roughly()

    def _as_ages_shift(self, start: EquilibriumRecord) -> Jacobians:
        """Return Jacobians that go over from the old steady state's to the new in one lifetime.

        That is how long the ages take to reach their new shares, which weigh their responses.
        """
        old = Sequences(start, [], self.length)
        moving = self.moving_inputs(shocks=False)
        inputs = {name: given for name, given in old.household_inputs.items() if name in moving}
        measures = [self.equations.measure(name) for name in self.jacobians]
        matrices = old.people.roughly().jacobians(measures, list(inputs.values()), self.length)
        ages = max(own.period.size for own in self.people.types)
        weight = (1 - np.arange(self.length) / ages).clip(0)[:, None]
        blended = {total: dict(row) for total, row in self.jacobians.items()}
        for row, earlier in zip(blended.values(), matrices, strict=True):
            for name, matrix in zip(inputs, earlier, strict=True):
                row[name] = row[name] + weight * (matrix - row[name])
        return blended

    def _past(self, start: EquilibriumRecord) -> dict[str, float]:
        """Return the variables before date 0."""
        past = {"debt": 0.0} | steady_values(start)
        if self.households is not None:
            measures = {name: self.equations.measure(name) for name in self.totals}
            found = {name: _total(self.households, own) for name, own in measures.items()}
            known = {name: x for name, x in found.items() if x is not None}
            return past | self.totals | self.unknowns | known
        if start is self.steady:
            return past | self.totals | self.unknowns
        totals = {name: self.old.total(self.equations.measure(name)) for name in self.totals}
        return common_pension(start.market.agents) | past | totals

    def _moving_parameters(self, old: MarketHooks) -> dict[names.Path, Array]:
        """Return a whole array for each parameter that a shock or the reform moves."""
        moving = {}
        before: dict[names.Path, float] = {}
        if old is not self.market:
            before = dict(names.numbers(old).values())
            for path, level in names.numbers(self.market).values():
                owner, name = path[0], path[-1]
                if owner == "government" or (owner == "prices" and name in self.past):
                    before[path] = self.past.get(name, 0.0)  # an instrument's own is only a guess
                if before.get(path, level) != level:
                    moving[path] = self.padded([], before[path], level)
        for shock in self.shocks:
            self._require_valid(shock)
            for path, level in shock.places.items():
                if names.is_number(level):
                    dates = shock.value(path, shock.series)
                    moving[path] = self.padded(dates, before.get(path, level), level)
        return moving

    def _require_valid(self, shock: InputPath) -> None:
        """Refuse a shock that takes a parameter out of its range, at its lowest or its highest."""
        for date in {shock.series.argmin(), shock.series.argmax()}:
            try:
                names.assign(self.market, shock.at(int(date)))
            except ParameterError as error:
                raise ParameterError(f"At date {date}: {error}") from None

    def _prices(self, unknowns: Array) -> DatedPrices:
        paths = zip(self.unknowns.items(), unknowns.reshape(-1, self.horizon), strict=True)
        whole = {
            name: self.padded(path, self.past.get(name, level), level)
            for (name, level), path in paths
        }
        return self.prices(self.dated, whole, lambda: self._living)

    @cached_property
    def _living(self) -> Array:
        """The total `LIVING` as the shocks make it, which no price changes."""
        prices = {name: np.full(self.length, self.inputs[name]) for name in self.people.prices}
        households = self._on_path(prices, self.shocks)
        return self.padded(households.totals([HEADS_GROWTH])[0], 1.0, 1.0)

    def _gaps(self, prices: DatedPrices, totals: Paths) -> tuple[Paths, Array]:
        """Return the variables, and the conditions less their rounding in the steady state."""
        whole = {
            name: self.padded(totals[name], self.past[name], level)
            for name, level in self.totals.items()
        }
        found = self.conditions(self.dated, prices, whole.__getitem__)
        values = {name: x[1:-1] for name, x in (whole | found.values).items()}
        gaps = [found.gaps[name][1 : self.horizon + 1] - rest for name, rest in self.gaps.items()]
        return values, np.ravel(gaps)

    def _residual(self, gaps: Array) -> float:
        return np.abs(gaps / self.scale).max(initial=0)

    def _households(self, inputs: Paths) -> PopulationPath:
        """Solve the households along these whole arrays of their inputs."""
        parameters = []
        for name, given in self.household_inputs.items():
            path = inputs[name]
            possible = np.isfinite(path) & (path > LOWEST.get(name, -np.inf))
            if not possible.all():
                first = possible.argmin()
                raise InfeasibleError(
                    f"At date {first - 1}, households face {name} = {path[first]}."
                )
            if isinstance(given, InputPath):
                parameters.append(replace(given, series=path[1:-1]))
        prices = {name: inputs[name][1:-1] for name in self.people.prices}
        return self._on_path(prices, [*self.shocks, *parameters])

    def _on_path(self, prices: Paths, parameters: list[InputPath]) -> PopulationPath:
        start = self.households
        own_ages = start is not None
        return PopulationPath(
            self.old,
            self.people,
            prices,
            parameters,
            start,
            own_ages=own_ages,
            audited=self._is_first,
        )

    def _try(self, unknowns: Array) -> PathTrial:
        """Follow the whole economy along a path of the unknowns."""
        prices = self._prices(unknowns)
        households = self._households(prices.inputs)
        means = households.totals([self.equations.measure(name) for name in self.totals])
        self._is_first = False
        totals = dict(zip(self.totals, means, strict=True))
        values, gaps = self._gaps(prices, totals)
        residual = self._residual(gaps)
        if not np.isfinite(residual):
            raise InfeasibleError("A condition is NaN or infinite.")
        return PathTrial(prices.inputs, households, totals, values, residual)

    def _step(self, unknowns: Array, inputs: Paths, totals: Paths) -> Array:
        """Return the unknowns that clear the market, if households respond to first order.

        They start from these `totals` at these `inputs`. The market's own equations are cheap,
        so they are kept nonlinear.
        """
        best = unknowns
        least = np.inf
        guess = unknowns
        enough = np.nan
        for _ in range(INNER_STEPS):
            prices = self._prices(guess)
            moved: dict[str | int, Array] = {
                name: (prices.inputs[name] - old)[1:-1] for name, old in inputs.items()
            }
            expected = {
                total: totals[total] + sum(matrix @ moved[name] for name, matrix in row.items())
                for total, row in self.jacobians.items()
            }
            _, gaps = self._gaps(prices, totals | expected)
            residual = self._residual(gaps)
            if not residual < least:
                return guess if best is unknowns else best
            best = guess
            least = residual
            guess = guess - self.solve(gaps)
            enough = np.fmax(enough, min(0.01 * residual, 1e-7))
            if residual <= enough:
                break
        return guess

    def _first_guess(self, at_rest: Array) -> Array:
        """Return the new steady state after a reform, and otherwise one step from it."""
        if self.old is not self.people or self.households is not None:
            return at_rest
        inputs = {name: np.full(self.length + 2, x) for name, x in self.inputs.items()}
        totals = {name: np.full(self.length, x) for name, x in self.totals.items()}
        return self._step(at_rest, inputs, totals)

    def _continued(self, guess: Mapping[str, Array]) -> Array:
        """Return the unknowns on a path of any length. What it does not give is at rest."""
        given = {name: path[: self.horizon] for name, path in guess.items()}
        paths = (self.padded(given.get(name, []), x, x) for name, x in self.unknowns.items())
        return np.ravel([path[1 : self.horizon + 1] for path in paths])

    def _population(self, totals: Paths) -> Paths:
        """Return the living at each date over those before date 0, if there is a life cycle."""
        births = growth_of_births(self.dated.market.agents)
        if births is None:
            return {}
        growth = plain(births, (self.length + 2,))[1:-1] * totals.get(LIVING, 1.0)
        return {"population": np.cumprod(growth)[: self.horizon]}

    def _given_pension(self, households: PopulationPath) -> Paths:
        """Return the pension at each date, if it adjusted before a reform and no longer does."""
        if not self._was_balanced or "pension" in self.values:
            return {}
        by_type = (own.stretches[: self.horizon] for own in households.types if own.after.lifetime)
        dates = zip(*by_type, strict=True)
        pensions = [common_pension([own.problem.agent for own in date]) for date in dates]
        return {"pension": np.array([own.get("pension", np.nan) for own in pensions])}

    def run(
        self, tolerance: float, max_iterations: int, guess: Mapping[str, Array] | None = None
    ) -> TransitionRecord:
        """Iterate until the conditions hold at every date, from any `guess` of the unknowns."""
        sizes = [self.sizes[Key("unknown", name)] for name in self.unknowns]
        weights = 1 / np.repeat(sizes, self.horizon)
        good = np.repeat(list(self.unknowns.values()), self.horizon)  # the last that was no worse
        unknowns = self._first_guess(good) if guess is None else self._continued(guess)
        mixer = Anderson(unknowns.size, memory=8)
        least = np.inf
        table: Paths | None = None
        refusals: list[HetmacroError] = []
        for number in range(1, max_iterations + 1):
            trial = None  # so that two paths are never held at once
            try:
                trial = self._try(unknowns)
            except HetmacroError as error:
                if unknowns is good or (table is None and not isinstance(error, InfeasibleError)):
                    raise
                refusals.append(error.with_traceback(None))
            if trial is None or not trial.residual < 3 * least:
                unknowns = good if table is None and number > 3 else (unknowns + good) / 2
                mixer.forget()
                continue
            progress.report(f"transition, step {number}: residual {trial.residual:.1e}")
            good = unknowns
            least = min(least, trial.residual)
            table = self.table(trial.values)
            if trial.residual <= tolerance:
                for own in trial.households.types:
                    own.audit()
                levels = {**self.totals, **self.values}
                deviations = {name: x - levels[name] for name, x in table.items()}
                self.require_faded(deviations, 1e-7, table)
                further = self._population(trial.totals)
                further |= self._given_pension(trial.households)
                return TransitionRecord(table | further | table, trial.households)
            image = self._step(unknowns, trial.inputs, trial.totals)
            unknowns = mixer.extrapolate(image, image - unknowns, weights)
        jumps = f" {JUMPS}" if any(own.period.nonconcave for own in self.people.types) else ""
        raise ConvergenceError(
            f"The transition did not converge in {max_iterations} steps: the residual is "
            f"{least:.2e}, above {tolerance:.2e}. {_advice(refusals, max_iterations)}{jumps}",
            least,
            None if table is None else PathRecord(table),
        )
