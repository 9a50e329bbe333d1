"""The economy to first order, from which its global solution starts."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from hetmacro import names
from hetmacro.arrays import Array, Numbers, plain
from hetmacro.engine.path import SteadyPopulation
from hetmacro.engine.totals import Measure
from hetmacro.errors import ParameterError
from hetmacro.markets.equations import Equations, Key
from hetmacro.markets.parts.part import Values
from hetmacro.markets.paths.derivatives import Series
from hetmacro.markets.paths.linear import Linear
from hetmacro.markets.risk.hooks.nearby import with_risk_of_their_own, with_smooth_choices
from hetmacro.markets.risk.hooks.shocks import Draws, Shocks, as_deviations
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.markets.timing import Dates, Recursive
from hetmacro.markets.units import Levels

HORIZON = 250  # at least, and twice that at most


class _Tapped(Dates):
    """The timing of a path on which each lag can be moved by itself, and each formula read."""

    def __init__(self, changes: Series) -> None:
        self._changes = changes
        self.formulas: dict[Key, Numbers] = {}
        self._counts = {"carried": 0, "expected": 0}

    def lag(self, values: Numbers, periods: int) -> Numbers:
        for _ in range(periods):
            number = self._counts["carried"]
            self._counts["carried"] += 1
            self.formulas[Key("carried", number)] = values
            values = super().lag(values, 1) + self._changes[Key("lag", number)]
        return values

    def lead(self, values: Numbers, periods: int) -> Numbers:
        for _ in range(periods):
            self.formulas[Key("expected", self._counts["expected"])] = values
            self._counts["expected"] += 1
            values = super().lead(values, 1)
        return values


def _horizon(steady: EquilibriumRecord, shocks: Shocks) -> int:
    """Return a number of dates within which most of a shock has passed."""
    roots = np.sort(np.abs(np.linalg.eigvals(shocks.cycle.transition)))[:-1]
    slowest = np.clip(max(*roots, *np.abs(shocks.persistence), 0, 0), 0.5, 0.999)
    return int(np.clip(50 + np.log(1e-3) / np.log(slowest), HORIZON, 2 * HORIZON))


class FirstOrder(Linear):
    """The linear solution, which also knows each lag and each lead of the market's hooks.

    Attributes
    ----------
    slots : Recursive
        What the hooks' calls of `lag`, `lead` and `steady` take in the steady state.
    statistics : dict
        The Jacobians of further measures of the distribution, by input or shock.
    """

    def __init__(
        self, steady: EquilibriumRecord, shocks: Shocks, statistics: Mapping[str, Measure]
    ) -> None:
        horizon = _horizon(steady, shocks)
        self.risks = shocks
        self._measures = statistics
        self._timing = _Tapped({})
        try:
            super().__init__(steady, as_deviations(shocks, horizon), horizon)
        except ParameterError as error:
            if "the system is singular" not in str(error):
                raise
            raise ParameterError(
                f"The market is not determinate around its steady state. {error}"
            ) from None
        row = self.jacobians["A"]
        moved = [self.household_inputs.get(str(key)) or self.shocks[int(key)] for key in row]
        found = self.responding.jacobians(list(statistics.values()), moved, self.length)
        self.statistics = {
            name: dict(zip(row, own, strict=True))
            for name, own in zip(statistics, found, strict=True)
        }

    def _require_derivatives(self) -> None:
        self.responding.require_derivatives()

    @cached_property
    def responding(self) -> SteadyPopulation:
        """The households, with taste shocks if they need those to have derivatives."""
        return with_smooth_choices(self.people)

    @cached_property
    def slots(self) -> Recursive:
        """See the class."""
        timing = Recursive()
        equations = self.equations.under(timing, self.market)
        prices = equations.prices(self.unknowns, self.totals.__getitem__)
        equations.conditions(prices, self.columns, self.totals.__getitem__)
        return timing

    @cached_property
    def own_sizes(self) -> Levels:
        """The `sizes` of all but the lags."""
        return self._sizes()

    @cached_property
    def sizes(self) -> Levels:
        """Those of everything that the equations take."""
        least = 0.01 * min(1.0, abs(self.totals["C"]))
        lags = {Key("lag", i): float(np.abs(x)) + least for i, x in enumerate(self.slots.carried)}
        return self.own_sizes | lags

    def dated_equations(self, parameters: Mapping[names.Path, Numbers]) -> Equations:
        """Return the equations over dates, under the timing of the last evaluation."""
        equations = super().dated_equations(parameters)
        equations.timing = self._timing
        return equations

    def _evaluate(self, changes: Series) -> Series:
        self._timing = _Tapped(changes)
        found = super()._evaluate(changes)
        shape = changes[Key("total", "A")].shape
        return found | {key: plain(x, shape) for key, x in self._timing.formulas.items()}

    @property
    def at_rest(self) -> Values:
        """The steady value of each variable."""
        return {**self.totals, **self.unknowns, **self.values}

    def response_to(self, causes: Series) -> Series:
        """Return what `in_equilibrium` does, with the statistics among the totals."""
        effects = self.in_equilibrium(causes)
        for name, row in self.statistics.items():
            keys = (Key("input" if isinstance(key, str) else "shock", key) for key in row)
            terms = (
                J @ effects[key]
                for key, J in zip(keys, row.values(), strict=True)
                if key in effects
            )
            effects[Key("total", name)] = sum(terms, np.zeros(self.length))
        return effects

    def _table(self, keys: list[Key], paths: Mapping[str, Array]) -> Array:
        """Return the responses (date, key) to news of some parameters' deviations."""
        numbers = {name: Key("shock", i) for i, name in enumerate(self.risks.parameters)}
        effects = self.response_to({numbers[name]: path for name, path in paths.items()})
        return np.array([effects[key][: self.horizon] for key in keys]).T

    def lasting(self, keys: list[Key], causes: Series) -> Array:
        """Return the deviations in the long run, under causes that last for ever."""
        effects = self.response_to(causes)
        return np.array([effects[key][self.horizon // 2] for key in keys])

    def simulate(self, keys: list[Key], draws: Draws) -> Array:
        """Return deviations (date, key) along a path: each surprise times the response to it."""
        shocks = self.risks
        dates = np.arange(self.length)
        taper = np.cos(np.pi / 2 * (dates[: self.horizon] / self.horizon * 4 - 3).clip(0)) ** 2
        total = np.zeros((draws.state.size, len(keys)))

        def add(surprises: Array, paths: Mapping[str, Array]) -> None:
            response = self._table(keys, paths) * taper[:, None]
            for column, weights in zip(total.T, response.T, strict=True):
                column += np.convolve(surprises, weights)[: len(total)]

        for i, (name, process) in enumerate(shocks.processes.items()):
            own = draws.exogenous[:, i]
            surprises = own - process.persistence * np.append(0, own[:-1])
            add(surprises, {name: process.persistence**dates})
        if not shocks.levels:
            return total

        moves = shocks.cycle.transition
        shares = shocks.cycle.stationary
        expected = np.vstack([shares, moves[draws.state[:-1]]])  # each date's chances, a date early
        ahead = {name: (moves * table).sum(axis=1) for name, table in shocks.levels.items()}
        means = {name: shares @ values for name, values in ahead.items()}
        later = [np.zeros_like(moves), np.eye(len(moves))]
        while len(later) < self.length:
            later.append(later[-1] @ moves)
        paths = {name: np.array(later) @ (values - means[name]) for name, values in ahead.items()}
        for z in range(len(moves)):
            add((draws.state == z) - expected[:, z], {name: x[:, z] for name, x in paths.items()})
        offsets = {}
        for name, amounts in shocks.amounts(draws).items():
            if name in means:
                surprises = amounts - np.append(means[name], ahead[name][draws.state[:-1]])
                add(surprises, {name: (dates == 0).astype(float)})
                offsets[name] = means[name] - next(iter(shocks.parameters[name].places.values()))
        response = self._table(keys, {name: np.full(self.length, x) for name, x in offsets.items()})
        return total + response[np.minimum(np.arange(len(total)), self.horizon // 2)]

    def guide(self) -> "FirstOrder":
        """Return this solution, or that of a nearby economy if portfolios call for one."""
        if not any(own.period.traits.invests for own in self.people.types):
            return self
        names = [name for name, given in self.household_inputs.items() if isinstance(given, str)]
        draws = self.risks.draw(np.asarray(self.risks.cycle.simulate(self.horizon)), 0)
        deviations = self.simulate([Key("input", name) for name in names], draws)[::3]
        prices = [
            {name: self.inputs[name] + x for name, x in zip(names, row, strict=True)}
            for row in deviations
        ]
        nearby = with_risk_of_their_own(self.steady, self.people, prices)
        return self if nearby is self.steady else FirstOrder(nearby, self.risks, self._measures)
