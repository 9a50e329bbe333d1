"""A market's equations at many states of the economy at once, and what each type takes of them."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import names
from hetmacro.arrays import Array, Numbers
from hetmacro.engine.inputs import InputPath
from hetmacro.engine.path import SteadyPopulation
from hetmacro.engine.risk.inputs import Inputs, TypeInputs
from hetmacro.errors import ParameterError
from hetmacro.markets.equations import LIVING, Key
from hetmacro.markets.parts.rules import Rule, statistics_of
from hetmacro.markets.risk.hooks.jobs import JobFlows, unemployment_of
from hetmacro.markets.risk.hooks.linear import FirstOrder
from hetmacro.markets.risk.hooks.shocks import Draws, Shocks
from hetmacro.markets.risk.hooks.statistics import linearized
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.markets.timing import Recursive

SHOCK = "shock "  # before the name of a shocked parameter, among the households' inputs


class Evaluated(NamedTuple):
    """What the equations give. Arrays have a row for each state of the economy."""

    values: dict[str, Array]
    inputs: Inputs
    gaps: Array
    carried: Array  # the next period's lags
    expected: Array  # the formulas of which the last period's leads are the means


def columns(series: list[Numbers], size: int) -> Array:
    """Return numbers and flat arrays side by side."""
    table = np.empty((size, len(series)))
    for column, values in zip(table.T, series, strict=True):
        column[:] = values
    return table


def type_inputs(
    people: SteadyPopulation, parameters: Mapping[str, InputPath], jobs_move: list[int]
) -> list[TypeInputs]:
    """Return what each type takes of these inputs. Some types' unemployment moves too."""
    return [
        TypeInputs(
            steady,
            {name: own for name, moved in parameters.items() if (own := moved.of_type(i))},
            unemployment_of(i) if i in jobs_move else None,
        )
        for i, steady in enumerate(people.types)
    ]


def _require_steady_births(own: TypeInputs) -> None:
    """Refuse shocks that would make the shares of Markov states a state of the economy."""
    shaping = own.steady.problem.shaping_births
    if own.steady.lifetime is not None or not shaping:
        return
    for moved in own.parameters.values():
        if any(x[0] == "survival" or (x[0] in shaping and "transition" in x) for x in moved.places):
            raise ParameterError(
                f"{moved.name!r} moves, but survival or newborns depend on {shaping[0]}, so births "
                "would depend on all past shocks. That cannot be solved globally yet. Use "
                "impulse_response or transition."
            )


class Economy:
    """A market around its `steady` state, with shocks that recur.

    Its lags are those of the hooks, then the rule's statistics of the wealth carried in, and then
    any rates of unemployment that are on their way to a new level.

    Attributes
    ----------
    linear, guide : FirstOrder
        Its linear solution, and the one that guesses and slopes are taken from.
    unknowns, totals, conditions : list of str
        Their names. The statistics are totals too.
    parameters : dict
        The households' parameters that shocks or the market set, by the name of the input.
    steadies : ndarray
        What each call of `steady` returns.
    """

    def __init__(self, steady: EquilibriumRecord, shocks: Shocks, form: Rule) -> None:
        self.steady = steady
        self.shocks = shocks
        self.form = form
        self.statistics = statistics_of(form)
        people = SteadyPopulation(steady.households)
        _require_one_asset(people)
        measures, at_rest = linearized(self.statistics, people)
        self.linear = linear = FirstOrder(steady, shocks, measures)
        if taken := self.statistics.keys() & linear.at_rest.keys():
            raise ParameterError(f"The statistic {min(taken)!r} has a variable's name. Rename it.")
        self.guide = linear.guide()
        self.people = linear.people
        self.unknowns = list(linear.unknowns)
        self.conditions = list(linear.gaps)
        self.steady_totals = {**linear.totals, **at_rest}
        self.totals = list(self.steady_totals)
        self.parameters = {
            name: moved
            for name, moved in linear.household_inputs.items()
            if isinstance(moved, InputPath)
        } | {SHOCK + name: x for name, x in shocks.parameters.items() if x.root == "agents"}
        self.jobs = dict(self._jobs())
        self.types = type_inputs(self.people, self.parameters, [*self.jobs, *shocks.unemployment])
        self.steadies = np.array(linear.slots.at_rest, float)
        self._require_foreseen_trend()
        for own in self.types:
            _require_steady_births(own)

    def _jobs(self) -> Iterator[tuple[int, JobFlows]]:
        for i, own in enumerate(type_inputs(self.people, self.parameters, [])):
            if i not in self.shocks.unemployment and (flows := JobFlows.of(own)) is not None:
                yield i, flows

    def _require_foreseen_trend(self) -> None:
        rows = (row for key, row in self.linear.derivatives.items() if key.kind == "input")
        if any(Key("total", LIVING) in row for row in rows):
            raise ParameterError(
                f"{self.linear.equations.describe('set_prices')} reads x.trend, which moves with "
                "survival or population_growth. Make the trend an unknown, and add a condition."
            )

    @cached_property
    def steady_lags(self) -> Array:
        """The value of each lag without shocks."""
        statistics = [self.steady_totals[name] for name in self.statistics]
        rates = [flows.steady_rate for flows in self.jobs.values()]
        return np.array([*self.linear.slots.carried, *statistics, *rates], float)

    @cached_property
    def steady_leads(self) -> Array:
        """And that of each lead."""
        return np.array(self.linear.slots.expected, float)

    @cached_property
    def steady_unknowns(self) -> Array:
        """And of each unknown."""
        return np.array(list(self.linear.unknowns.values()), float)

    @cached_property
    def unknown_sizes(self) -> Array:
        """The size against which a change in each unknown counts."""
        return np.array([self.linear.sizes[Key("unknown", name)] for name in self.unknowns])

    @cached_property
    def total_sizes(self) -> Array:
        """And in each total."""
        sizes = self.linear.sizes
        totals = self.steady_totals.items()
        return np.array([sizes.get(Key("total", name), abs(x) + 0.1) for name, x in totals])

    @cached_property
    def lag_sizes(self) -> Array:
        """And in each lag."""
        linear = self.linear
        sizes = np.abs(self.steady_lags) + 0.1
        for i in range(len(linear.slots.carried)):
            own = linear.size_of_terms(Key("carried", i), linear.own_sizes)
            sizes[i] = own or linear.sizes[Key("lag", i)]
        return sizes

    @property
    def free_sizes(self) -> Array:
        """Those of the lags, and then of the unknowns."""
        return np.append(self.lag_sizes, self.unknown_sizes)

    @cached_property
    def scales(self) -> Array:
        """The size of the terms in each condition."""
        linear = self.linear
        keys = (Key("gap", name) for name in self.conditions)
        return np.array([linear.size_of_terms(key, linear.own_sizes) for key in keys])

    @cached_property
    def lag_names(self) -> list[str]:
        """A name for each lag: that of the variable, or else a number."""
        rng = np.random.default_rng(0)

        def near(levels: ArrayLike, sizes: Array) -> Array:
            """Return values at which no two variables are equal by chance."""
            return np.asarray(levels) + 1e-3 * sizes * rng.random((1, sizes.size))

        draws = self.shocks.at_rest(0)
        lags = near(self.steady_lags, self.lag_sizes)
        found = AtStates(self, draws)(
            lags=lags,
            leads=self.steady_leads[None],
            unknowns=near(self.steady_unknowns, self.unknown_sizes),
            totals=near(list(self.steady_totals.values()), self.total_sizes),
        )
        known = {name: x[0] for name, x in (found.values | self.shocks.in_levels(draws)).items()}
        named = []
        for i, carried in enumerate(found.carried[0, : len(self.linear.slots.carried)]):
            same = (name for name, value in known.items() if value == carried)
            name = f"last_{next(same, f'formula_{i + 1}')}".replace(".", "_")
            named.append(name if name not in named else f"{name}_again_{i + 1}")
            known[named[-1]] = lags[0, i]
        return [*named, *self.statistics, *(f"last_{unemployment_of(i)}" for i in self.jobs)]


class AtStates:
    """An economy's equations at some `draws`, as a function of all that is not exogenous."""

    def __init__(self, economy: Economy, draws: Draws) -> None:
        self.economy = economy
        self.draws = draws
        shocks = economy.shocks
        amounts = shocks.amounts(draws)
        parameters = {
            path: moved.value(path, amounts[name])
            for name, moved in shocks.parameters.items()
            for path, level in moved.places.items()
            if names.is_number(level)
        }
        market = names.assign(economy.steady.market, parameters, check=False)
        self._equations = economy.linear.equations.under(Recursive(), market)
        shocked = {SHOCK + name: x for name, x in amounts.items()}
        self._exogenous = {name: x for name, x in shocked.items() if name in economy.parameters}
        for which, rates in shocks.unemployment.items():
            self._exogenous[unemployment_of(which)] = rates[draws.state]

    def __call__(self, lags: Array, leads: Array, unknowns: Array, totals: Array) -> Evaluated:
        """Return what the equations give. Each argument has a row for each draw."""
        economy = self.economy
        size = len(lags)
        equations = self._equations
        count = len(economy.linear.slots.carried)
        equations.timing = timing = Recursive(lags[:, :count], leads, economy.steadies)
        means = dict(zip(economy.totals, totals.T, strict=True))
        by_name = dict(zip(economy.unknowns, unknowns.T, strict=True))
        prices = equations.prices(by_name, means.__getitem__)
        found = equations.conditions(prices, economy.linear.columns, means.__getitem__)
        if (len(timing.carried), len(timing.expected)) != (count, leads.shape[1]):
            raise ParameterError(
                f"The hooks of {type(equations.market).__name__} call x.lag or x.lead less often "
                "than in the steady state. Call them at every date, whatever the values."
            )

        def whole(values: Mapping[str, Numbers]) -> dict[str, Array]:
            pairs = values.items()
            return {name: np.asarray(x) if np.ndim(x) else np.full(size, x) for name, x in pairs}

        inputs = whole(prices.inputs) | self._exogenous
        carried = [*timing.carried, *(means[name] for name in economy.statistics)]
        for i, flows in economy.jobs.items():
            inputs[unemployment_of(i)] = flows.next_rate(lags[:, len(carried)], inputs)
            carried.append(inputs[unemployment_of(i)])
        return Evaluated(
            values=means | whole(found.values),
            inputs=inputs,
            gaps=columns(list(found.gaps.values()), size),
            carried=columns(carried, size),
            expected=columns(timing.expected, size),
        )


def _require_one_asset(people: SteadyPopulation) -> None:
    for own in people.types:
        if (second := own.period.traits.second) is not None:
            raise ParameterError(
                f"{second.name} is a second state, which cannot go with aggregate risk: its grid "
                "would be one more factor on every date's work. Use impulse_response or moments."
            )
