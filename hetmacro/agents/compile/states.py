"""An agent's chains, joined into one Markov state."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hetmacro import checks, limits
from hetmacro.agents.compile.features import Features, Household
from hetmacro.agents.compile.vitals import Chains, has_births, with_vitals
from hetmacro.arrays import Array
from hetmacro.engine import returns
from hetmacro.engine.budget import TOP_UP
from hetmacro.engine.exogenous import MarkovStates
from hetmacro.engine.options import Options
from hetmacro.engine.stock import TRADE_COLUMNS, SecondState
from hetmacro.errors import ParameterError
from hetmacro.shocks.employment import Employment, matched
from hetmacro.shocks.markov import MarkovChain, births_of, columns_of, has_newborns, labels_of

NO_CYCLE = MarkovChain([1.0], [[1.0]])
# Names that the engine gives a meaning to, in states and in tables of outcomes.
RESERVED = frozenset(
    {
        *("age", "assets", "capital_income", "cash", "consumption", "gain", "hours", "id"),
        *("income", "labor", "mass", "mpc", "period", "permanent_income", "place", "state"),
        *("type", "wage", "wealth", "weight"),
    }
)

KEYWORDS = frozenset(
    {"aggregate_state", "K", "outcome", "state_name"}
)  # of queries and their tables


class Surroundings(NamedTuple):
    """The aggregate states that a household lives in."""

    cycle: MarkovChain = NO_CYCLE
    average: bool = False  # whether they are merged into one
    unemployment: float | None = None  # on a transition, the current rate
    shares_before: Array | None = None  # and those of the Markov states a period ago

    @property
    def size(self) -> int:
        """The number of aggregate states."""
        return 1 if self.average else len(self.cycle)


NO_RISK = Surroundings()


class Chain(NamedTuple):
    """One factor of the Markov state. Its arrays may have aggregate states on their first axes."""

    name: str
    labels: tuple[str, ...]
    transition: Array
    shares: Array
    columns: Mapping[str, Array]


def markov_states(
    agent: Household, given: Chains, features: Features, surroundings: Surroundings
) -> MarkovStates:
    """Return the product of the agent's chains. Employment comes last, so it changes fastest."""
    size = surroundings.size
    columns = {}
    if features.sees_cycle:
        columns["aggregate_state"] = np.arange(size)[:, None] - surroundings.average
    joined = MarkovStates(np.ones((size, size, 1, 1)), np.ones((size, 1)), columns, {}, {})
    taken = {*features.risks.columns, *features.risks.facts, *RESERVED}
    if features.floor is not None:
        taken.add(TOP_UP)
    if agent.portfolio is not None:
        taken.update(returns.COLUMNS)
    for name in sorted(given, key=lambda name: isinstance(given[name], Employment)):
        process = given[name]
        checks.instance(f"states()[{name!r}]", process, MarkovChain, Employment)
        if isinstance(process, MarkovChain):
            joined = _times(joined, _chain(name, process, has_births(features)), taken)
            continue
        jobs = _jobs_in(surroundings, name, process)
        current = surroundings.unemployment
        rates = jobs.unemployment if current is None else np.array([current])
        joined = _times(joined, _employment(name, jobs, rates), taken)
        joined = replace(joined, jobs=jobs, unemployment=rates)
    joined = with_vitals(joined, agent, features, given, surroundings.shares_before)
    joined = _with_constants(joined, agent)
    _require_room_for(features.options, joined, taken)
    if features.second is not None:
        _require_free_names(features.second, {*taken, *joined.columns, *features.options.names})
    return joined


def _require_room_for(options: Options, states: MarkovStates, taken: set[str]) -> None:
    """Refuse a choice whose names are in use, or which makes too many states."""
    for name in options.names:
        if name in taken or name in states.columns or name in KEYWORDS:
            raise ParameterError(
                f"The Choice {options.name} adds a state {name!r}, a name in use. Rename it."
            )
    limits.require_states(len(states) * options.memories)
    rows = len(states) * options.rows_per_state
    limits.require_memory(f"{rows:,} states and options", 4 * rows**2, "Use fewer of either")


def _require_free_names(second: SecondState, taken: set[str]) -> None:
    """Refuse a second state whose columns have names that are in use."""
    twice = second.is_traded and second.name in TRADE_COLUMNS
    for name in second.columns[second.is_income :]:
        if twice or name in taken or name in KEYWORDS:
            kind = "Illiquid" if second.is_traded else "Stock"
            raise ParameterError(
                f"The {kind} {second.name} adds a column {name!r}, a name in use. Rename one."
            )


def _chain(name: str, chain: MarkovChain, births: bool) -> Chain:
    """Return a factor. If it says how its `births` start, its shares are yet to be found."""
    shares = births_of(chain)[0] if births and has_newborns(chain) else chain.stationary
    return Chain(name, labels_of(chain), chain.transition, shares, columns_of(chain, name))


def _jobs_in(surroundings: Surroundings, name: str, jobs: Employment) -> Employment:
    """Return employment with the economy's aggregate states, in their order."""
    if surroundings.average:
        jobs = jobs.average(surroundings.cycle)
    if surroundings.cycle is NO_CYCLE and jobs.unemployment.size > 1:
        raise ParameterError(
            f"{name} has the unemployment rates {jobs.unemployment.tolist()}, but here there "
            f"is no aggregate risk. Use a KrusellSmithMarket, or a single rate: "
            f"{name}={name}.average(cycle), or Employment.from_spells(unemployment=0.07, "
            "spells=2)."
        )
    return matched(jobs, surroundings.cycle if surroundings.size > 1 else NO_CYCLE)


def _employment(name: str, jobs: Employment, rates: Array) -> Chain:
    rate = rates[:, None]
    columns = {"employed": np.array([False, True]), "unemployment_rate": rate}
    shares = np.hstack([rate, 1 - rate])
    return Chain(name, ("unemployed", "employed"), jobs.transition, shares, columns)


def _times(states: MarkovStates, chain: Chain, taken: set[str]) -> MarkovStates:
    """Return the product of some states with an independent chain."""
    size, old = states.shares.shape
    new = len(chain.labels)
    limits.require_states(old * new)
    limits.require_memory(
        f"{size} aggregate and {old * new} own states", 4 * (size * old * new) ** 2
    )
    transition = states.transition[:, :, :, None, :, None] * chain.transition[..., None, :, None, :]
    shares = states.shares[:, :, None] * chain.shares[..., None, :]
    columns = {name: np.repeat(values, new, axis=1) for name, values in states.columns.items()}
    for name, values in chain.columns.items():
        if name in columns or name in taken:
            raise ParameterError(f"{chain.name} adds a state {name!r}, a name in use. Rename it.")
        columns[name] = np.tile(np.broadcast_to(values, (size, new)), old)
    return replace(
        states,
        transition=transition.reshape(size, size, old * new, old * new),
        shares=shares.reshape(size, -1),
        columns=columns,
        factors={**states.factors, chain.name: chain.labels},
        transitions={**states.transitions, chain.name: chain.transition},
    )


def _with_constants(states: MarkovStates, agent: Household) -> MarkovStates:
    """Add the parameters that may be chains, but here are numbers, as states that never change."""
    columns = dict(states.columns)
    for name in ("discount", "productivity"):
        value = getattr(agent, name, None)
        if name not in columns and isinstance(value, int | float | np.number):
            columns[name] = np.full(states.shares.shape, float(value))
    if "discount" not in columns:
        raise ParameterError("states() leaves out the chain discount. Add super().states().")
    return replace(states, columns=columns)
