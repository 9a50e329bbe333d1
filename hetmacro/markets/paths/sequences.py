"""A market's equations at every date, and their derivatives at the steady state.

A whole array over dates has the old steady state first and the new one last, as `Dates` takes it.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hetmacro import names
from hetmacro.agents.compile.hooks import changed
from hetmacro.arrays import Array, Numbers, plain
from hetmacro.engine.budget import CONSUMPTION_TAX
from hetmacro.engine.cross_section import Part
from hetmacro.engine.inputs import InputPath
from hetmacro.engine.path import SteadyPopulation
from hetmacro.engine.units import needs_units
from hetmacro.errors import ParameterError
from hetmacro.markets.equations import LIVING, TOTALS, Equations, Key, Observables
from hetmacro.markets.parts.all import parts_over_time
from hetmacro.markets.parts.government import ON_GOODS, require_free_of_rule, weak_rule
from hetmacro.markets.parts.part import AGENTS, MarketPrices, Mean, Values
from hetmacro.markets.paths.derivatives import (
    Derivatives,
    Linearization,
    Series,
    banded_derivatives,
    mixes_dates,
    times_banded,
)
from hetmacro.markets.paths.record import PathRecord, UnfadedError
from hetmacro.markets.steady.record import EquilibriumRecord, steady_values
from hetmacro.markets.timing import Dates, Steady
from hetmacro.markets.units import AtRest, Levels, levels_of, magnitude, units_of, units_of_totals
from hetmacro.results.paths import FADED

FIRST = ("K", "A", "r", "w", "Y", "C", "I", "L", "outside_income")  # the order of columns

Paths = dict[str, Array]
Jacobians = dict[str, dict[str | int, Array]]  # by total, and then by input or by shock's number


class DatedPrices(NamedTuple):
    """A `MarketPrices` of whole arrays over dates."""

    values: Paths
    inputs: Paths


class DatedEvaluation(NamedTuple):
    """An `Evaluation` of whole arrays over dates."""

    values: Paths
    gaps: Paths


def steady_equations(steady: EquilibriumRecord) -> dict[str, float]:
    """Return what a market's hooks give in its steady state: totals, variables and conditions."""
    system = Sequences(steady, [], 1)
    gaps = {f"condition {name}": gap for name, gap in system.gaps.items()}
    totals = {name: x for name, x in system.totals.items() if name != LIVING}
    return {name: float(x) for name, x in {**totals, **system.values, **gaps}.items()}


class Sequences:
    """The system that a path to the equilibrium `steady` must solve, over `horizon` dates.

    With ``U`` the paths of the unknowns and ``Z`` those of the shocks, it is ``H(U, Z) = 0``::

        H(U, Z) = gaps(U, Z, totals(inputs(U, Z), Z))

    The market's equations give the inputs and the gaps, and the households give the totals.

    Attributes
    ----------
    length : int
        The dates for which households are followed: more than `horizon` if prices lag behind
        unknowns.
    unknowns, totals, inputs, values, gaps : dict
        Each in the steady state.
    shocks : list of InputPath
        The paths of parameters, over `length` dates.
    household_inputs : dict
        The inputs that matter to households, as they take them: a price as its name, and a
        parameter as a `InputPath`.
    far_responses : dict
        Households' responses far from both ends of a path, once a verdict has needed them.
    """

    def __init__(
        self,
        steady: EquilibriumRecord,
        shocks: list[InputPath],
        horizon: int,
        observables: Observables | None = None,
        taxed: bool = False,
    ) -> None:
        self.steady = steady
        self.market = steady.market
        self.horizon = horizon
        timing = Steady()
        taxed = taxed or any(("government", ON_GOODS) in shock.places for shock in shocks)
        parts = parts_over_time(steady.market, taxed)
        self.equations = Equations(steady.market, timing, parts, observables)
        guesses = self.equations.guesses
        self.people = SteadyPopulation(steady.households)
        known = {"pension_tax": 0.0} | steady_values(steady)
        self.unknowns: dict[str, float] = {name: np.float64(known[name]) for name in guesses}
        first, *others = (own.cells.columns for own in self.people.types)
        self.columns = [name for name in first if all(name in other for other in others)]
        self.totals: dict[str, float] = {}
        for name in (*TOTALS, *self.market.outcomes):
            self._steady_total(name)

        prices = self.equations.prices(self.unknowns)
        self.inputs = prices.inputs
        self.people.watch(self.equations.read_by_outcomes)
        if CONSUMPTION_TAX in self.inputs:
            self.people.tax_goods()
        self.length = horizon + timing.reach
        self.values, self.gaps = self.equations.conditions(prices, self.columns, self._steady_total)
        self.reach = timing.reach
        self._require_same_hooks(steady)
        self.shocks = [self._extended(shock) for shock in shocks]
        self.household_inputs = self._household_inputs()
        self.far_responses: dict[Hashable, list[Array]] = {}
        if self.people.moves_heads([*self.shocks, *self.household_inputs.values()]):
            self.count_the_living()

    def count_the_living(self) -> None:
        """Let the trend follow the number of the living, which does not keep pace with births."""
        self.equations.demographic = True
        self.totals[LIVING] = 1.0

    def _steady_total(self, name: str) -> float:
        if name not in self.totals:
            self.totals[name] = np.float64(self.people.total(self.equations.measure(name)))
        return self.totals[name]

    def _require_same_hooks(self, steady: EquilibriumRecord) -> None:
        noise = 1e-4 * abs(steady.values["C"])
        for name, value in self.values.items():
            if name in steady.values and not np.isclose(value, steady.values[name], 1e-4, noise):
                raise changed(f"The equation for {name} in {type(self.market).__name__}")

    def _extended(self, shock: InputPath) -> InputPath:
        """Return a shock over all `length` dates, if the market leaves its parameter free."""
        taken = {
            path
            for name in self.inputs
            if name.startswith(AGENTS)
            for path in self.equations.places(name)
        }
        if (government := self.market.government) is not None:
            taken |= {("government", government.balance), ("prices", government.balance)}
            require_free_of_rule(government, shock.name, shock.places)
        if taken & shock.places.keys():
            raise ParameterError(f"{shock.name!r} cannot be given a path: the market sets it.")
        rest = 0.0 if shock.shift else next(iter(shock.places.values()))
        series = np.append(shock.series, np.full(self.length - self.horizon, rest))
        return replace(shock, series=series)

    def _household_inputs(self) -> dict[str, str | InputPath]:
        inputs: dict[str, str | InputPath] = {}
        for name, value in self.inputs.items():
            if name.startswith(AGENTS):
                places = dict.fromkeys(self.equations.places(name), float(value))
                inputs[name] = InputPath(name, places, np.zeros(0), shift=False)
            elif self.people.reads(name):
                inputs[name] = name
        return inputs

    def padded(self, dates: Array | Sequence[float], before: float, after: float) -> Array:
        """Return values at the first dates as a whole array over dates."""
        return np.concatenate([[before], dates, np.full(self.length + 1 - len(dates), after)])

    def dated_equations(self, parameters: Mapping[names.Path, Numbers]) -> Equations:
        """Return the equations over dates, with whole arrays in place of these parameters."""
        market = names.assign(self.market, parameters, check=False) if parameters else self.market
        return self.equations.under(Dates(), market)

    def prices(
        self,
        equations: Equations,
        unknowns: Paths,
        living: Callable[[], Array],
        batch: tuple[int, ...] = (),
    ) -> DatedPrices:
        """Return what `Equations.prices` does, as whole arrays. `living` gives that total."""

        def foreseen(_: str) -> Array:
            if self.people.moves_heads(self.household_inputs.values()):
                raise ParameterError(
                    f"{equations.describe('set_prices')} reads x.trend, which depends on the "
                    "survival or population_growth that it sets. Make the trend an unknown, and "
                    "add a condition for it."
                )
            return living()

        shape = (*batch, self.length + 2)
        prices = equations.prices(unknowns, foreseen)
        return DatedPrices(self._whole(prices.values, shape), self._whole(prices.inputs, shape))

    def conditions(self, equations: Equations, prices: DatedPrices, mean: Mean) -> DatedEvaluation:
        """Return what `Equations.conditions` does, as whole arrays."""
        shape = prices.values["r"].shape
        given = MarketPrices(dict(prices.values), dict(prices.inputs))
        found = equations.conditions(given, self.columns, mean)
        return DatedEvaluation(self._whole(found.values, shape), self._whole(found.gaps, shape))

    def _whole(self, values: Values, shape: tuple[int, ...]) -> Paths:
        try:
            return {name: plain(x, shape) for name, x in values.items()}
        except ValueError:
            raise mixes_dates(self.equations) from None

    @cached_property
    def _at_rest(self) -> Levels:
        """The level of everything that the equations take."""
        return levels_of(self.unknowns, self.totals, self._shocked)

    @property
    def _shocked(self) -> list[dict[names.Path, float]]:
        """The plain numbers that each shock moves, with their levels."""
        return [
            {path: level for path, level in shock.places.items() if names.is_number(level)}
            for shock in self.shocks
        ]

    @cached_property
    def units(self) -> Levels:
        """The unit of everything that the equations take."""
        types = [Part(own.name, own.share, own.cells) for own in self.people.types]
        totals = units_of_totals(self.equations, self.totals, types)
        units = dict.fromkeys(self._at_rest, 1.0)
        if needs_units(totals["C"]):
            at_rest = AtRest(self.equations, self.columns, self._at_rest, self._shocked)
            units |= units_of(at_rest, totals, [own.problem for own in self.people.types])
        return units | {Key("total", name): unit for name, unit in totals.items()}

    @cached_property
    def sizes(self) -> Levels:
        """The size against which a change counts, for everything that the equations take."""
        return self._sizes()

    def _sizes(self) -> Levels:
        return {
            key: abs(x) + self.units[key] if key.kind == "total" else magnitude(x, self.units[key])
            for key, x in self._at_rest.items()
        }

    def size_of_terms(self, result: Key, sizes: Levels) -> float:
        """Return the sum of ``|derivative| * size`` over all that a result depends on."""
        row = self.derivatives[result]
        return sum(abs(d.data).max(axis=1).sum() * sizes.get(key, 0) for key, d in row.items())

    def natural_size(self, name: str) -> float:
        """Return how large a variable would be if its terms did not cancel, and none were zero."""
        sizes = {key: abs(x) + self.units[key] for key, x in self._at_rest.items()}
        if name not in self.values:
            return sizes[Key("total", name)]
        return self.size_of_terms(Key("value", name), sizes) or abs(float(self.values[name])) or 1.0

    def _evaluate(self, changes: Series) -> Series:
        """Return everything that the equations give, off the steady state by these amounts."""
        parameters = {
            path: level + changes[Key("shock", number)]
            for number, levels in enumerate(self._shocked)
            for path, level in levels.items()
        }
        unknowns = {name: x + changes[Key("unknown", name)] for name, x in self.unknowns.items()}

        def total(name: str) -> Array:
            return self.totals[name] + changes[Key("total", name)]

        equations = self.dated_equations(parameters)
        prices = self.prices(equations, unknowns, partial(total, LIVING), total("A").shape[:-1])
        found = self.conditions(equations, prices, total)
        return {
            **{Key("input", name): prices.inputs[name] for name in self.household_inputs},
            **{Key("value", name): x for name, x in found.values.items()},
            **{Key("gap", name): x for name, x in found.gaps.items()},
        }

    @cached_property
    def linearization(self) -> Linearization:
        """The equations to first order, and where they have no derivative."""
        refusal = mixes_dates(self.equations)
        return banded_derivatives(self._evaluate, self.sizes, self.length, self.reach, refusal)

    @property
    def derivatives(self) -> Derivatives:
        """The derivatives over dates of all that the equations give, in all that they take."""
        return self.linearization.derivatives

    @cached_property
    def totals_in_conditions(self) -> list[str]:
        """The totals that the conditions respond to."""
        rows = [self.derivatives[Key("gap", name)] for name in self.gaps]
        return [name for name in self.totals if any(Key("total", name) in row for row in rows)]

    @cached_property
    def responding(self) -> SteadyPopulation:
        """The households whose Jacobians are taken."""
        return self.people

    def moving_inputs(self, shocks: bool) -> dict[str | int, str | InputPath]:
        """Return each input that can move, and with `shocks` the agents' shocked parameters."""
        moved: dict[str | int, str | InputPath] = {
            name: given
            for name, given in self.household_inputs.items()
            if self.derivatives[Key("input", name)]
        }
        if shocks:
            moved |= {i: shock for i, shock in enumerate(self.shocks) if shock.root == "agents"}
        return moved

    def household_jacobians(self, totals: list[str], shocks: bool) -> Jacobians:
        """Return these totals' Jacobians in the `moving_inputs`."""
        moved = self.moving_inputs(shocks)
        measures = [self.equations.measure(name) for name in totals]
        find = partial(self.responding.jacobians, measures, list(moved.values()), self.length)
        if self.responding is self.people and all(isinstance(x, str) for x in moved.values()):
            asked = [(name, self.totals[name], self.length, *moved) for name in totals]
            matrices = self.steady.kept(asked, find)
        else:
            matrices = list(find())
        rows = zip(totals, matrices, strict=True)
        return {total: dict(zip(moved, row, strict=True)) for total, row in rows}

    def gaps_in_unknowns(self, jacobians: Jacobians) -> Array:
        """Return ``dH/dU``, given the households' Jacobians ``J``.

        By the chain rule, ``dH/dU = dgaps/dU + dgaps/dtotals @ J @ dinputs/dU``.
        """
        count = len(self.unknowns)
        dates = self.horizon
        self.people.require_room(self.length, 4 * count**2)
        matrix = np.zeros((count, dates, count, dates))
        for j, name in enumerate(self.unknowns):
            unknown = Key("unknown", name)
            responses = self._responses(jacobians, unknown)
            for i, condition in enumerate(self.gaps):
                row = self.derivatives[Key("gap", condition)]
                if unknown in row:
                    matrix[i, :, j] = row[unknown].toarray()[:dates, :dates]
                for total, response in responses.items():
                    if total in row:
                        matrix[i, :, j] += times_banded(response.T, row[total].T).T[:dates, :dates]
        return matrix.reshape(count * dates, -1)

    def _responses(self, jacobians: Jacobians, unknown: Key) -> Series:
        """Return ``J @ dinputs/dU`` in one unknown, for each total that the conditions need."""
        responses: Series = {}
        for name in self.household_inputs:
            derivative = self.derivatives[Key("input", name)].get(unknown)
            if derivative is None:
                continue
            for total in self.totals_in_conditions:
                key = Key("total", total)
                response = times_banded(jacobians[total][name], derivative)
                responses[key] = responses.get(key, 0) + response
        return responses

    def table(self, series: Paths) -> Paths:
        """Return the variables to report, in order, over the horizon."""
        shown = [*self.values, *TOTALS, *self.market.outcomes]
        first = [name for name in FIRST if name in shown]
        return {name: series[name][: self.horizon] for name in (*first, *shown)}

    def require_faded(self, deviations: Paths, noise: float, reached: Paths) -> None:
        """Refuse a path whose unknowns or assets are still away from rest at the horizon."""
        sizes = {name: self.sizes[Key("unknown", name)] for name in self.unknowns}
        sizes |= {name: self.sizes[Key("total", name)] for name in ("A", "C")}
        distances = {name: np.abs(deviations[name]) / size for name, size in sizes.items()}
        noise += 1e-5 * max(distance.max() for distance in distances.values())
        for name, distance in distances.items():
            if distance[-1] > FADED * distance.max() + noise:
                left = distance[-1] / distance.max()
                raise UnfadedError(
                    f"The path has not died out by its horizon of {self.horizon} dates: {name} is "
                    f"still {left:.1%} as far from the steady state as at its peak. "
                    f"{weak_rule(self.market.government)}"
                    "Raise horizon. If that does not help, the economy does not return.",
                    left,
                    PathRecord(reached),
                )
