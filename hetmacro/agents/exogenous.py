"""Everything that happens to a household, gathered into arrays.

Axes: Z aggregate states, P persistent states, T transitory states, G permanent growth factors.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hetmacro import checks, limits
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.shocks.employment import Employment
from hetmacro.shocks.markov import MarkovChain

if TYPE_CHECKING:
    from hetmacro.agents.base import Agent

NO_CYCLE = MarkovChain([1.0], [[1.0]])
# Names that the engine gives a meaning to, in states and in tables of outcomes.
RESERVED = frozenset(
    {"age", "assets", "capital_income", "cash", "consumption", "hours", "id", "income", "labor"}
    | {
        "gain",
        "mass",
        "mpc",
        "period",
        "permanent_income",
        "state",
        "type",
        "wage",
        "wealth",
        "weight",
        "place",
    }
)


def _one() -> Array:
    return np.ones(1)


class RiskTable(NamedTuple):
    """Risks with a row per age, or one row. Short rows repeat their last entry with no chance."""

    survival: Array  # (B,)
    transitory: Array  # (B, T)
    growth: Array  # (B, G)
    growth_chances: Array
    slots: list[int]  # how many transitory states each row has
    factors: list[int]  # and how many growth factors

    def weights(self, power: complex, trend: float) -> Array:
        """Return what each factor passes on of a mass weighted by permanent income to `power`."""
        return self.survival[:, None] * self.growth_chances * (self.growth / trend) ** power


@dataclass(frozen=True)
class Risks:
    """The shocks without memory that arrive at the start of a period.

    For a batch of ages, chances, columns and numbers have the batch as a first axis, and growth
    is only in `by_age`.
    """

    survival: Any = 1.0
    transitory: Array = field(default_factory=_one)  # (T,) chances
    columns: Mapping[str, Array] = field(default_factory=dict)  # each (T,)
    growth: Array = field(default_factory=_one)  # (G,) factors on permanent income
    growth_chances: Array = field(default_factory=_one)
    trend: float = 1.0
    facts: Mapping[str, Any] = field(default_factory=dict)  # states that all of this age share
    by_age: RiskTable | None = None

    @cached_property
    def table(self) -> RiskTable:
        """These risks as a table."""
        rows = np.array(self.survival, float), self.transitory, self.growth, self.growth_chances
        return self.by_age or RiskTable._make(
            [*(np.array([x]) for x in rows), [self.transitory.size], [self.growth.size]]
        )

    @property
    def grows(self) -> bool:
        """Whether permanent income can change."""
        return bool((self.growth != 1).any())

    @property
    def spreads(self) -> bool:
        """Whether permanent income can part from its trend."""
        return bool((self.growth != self.trend).any())

    @property
    def mean_income(self) -> float:
        """Long-run mean permanent income against its trend, where that is finite."""
        return 1.0 if self.survival == 1 else (1 - self.survival) / (1 - self.weights(1).sum())

    def weights(self, power: complex) -> Array:
        """Return what each growth factor passes on of a mass weighted by income to `power`.

        Without death, they are scaled so that the mass keeps its size.
        """
        weights = self.survival * self.growth_chances * (self.growth / self.trend) ** power
        return weights / weights.sum() if self.survival == 1 else weights


class Exogenous:
    """The product of an agent's Markov states, given the chain of aggregate states.

    With `average`, the aggregate states are merged into one. Employment, if there is any, is the
    factor that changes fastest; on a transition, `unemployment` is its current rate.
    """

    def __init__(
        self,
        agent: "Agent",
        cycle: MarkovChain = NO_CYCLE,
        *,
        average: bool = False,
        unemployment: float | None = None,
        risks: Risks | None = None,
    ) -> None:
        self.risks = risks or agent._risks(0)
        self.jobs: Employment | None = None
        size = 1 if average else len(cycle)
        self.transition = np.ones((size, size, 1, 1))
        self.shares = np.ones((size, 1))
        self.columns: dict[str, Array] = {}  # each (Z, P)
        self.factors: dict[str, tuple[str, ...]] = {}
        self.unemployment: Array | None = None
        if agent._sees_cycle:
            self.columns["aggregate_state"] = np.arange(size)[:, None] - average
        states = agent.states()
        checks.instance("The result of states()", states, Mapping)
        for name in sorted(states, key=lambda name: isinstance(states[name], Employment)):
            process = states[name]
            checks.instance(f"states()[{name!r}]", process, MarkovChain, Employment)
            if isinstance(process, MarkovChain):
                columns = process._columns(name)
                self._add(name, process._labels, process.transition, process.stationary, columns)
            else:
                jobs = process.average(cycle) if average else process
                self._add_employment(name, jobs, cycle, unemployment)
        for name in ("discount", "productivity"):  # a constant is a state that never changes
            value = getattr(agent, name, None)
            if name not in self.columns and isinstance(value, int | float | np.number):
                self.columns[name] = np.full(self.shares.shape, float(value))
        if "discount" not in self.columns:
            raise ParameterError("states() leaves out the chain discount. Add super().states().")

    def _add_employment(
        self, name: str, jobs: Employment, cycle: MarkovChain, current: float | None
    ) -> None:
        if cycle is NO_CYCLE and jobs.unemployment.size > 1:
            raise ParameterError(
                f"{name} has the unemployment rates {jobs.unemployment.tolist()}, but here there "
                f"is no aggregate risk. Use a KrusellSmithMarket, or a single rate: "
                f"{name}={name}.average(cycle), or Employment.from_spells(unemployment=0.07, "
                "spells=2)."
            )
        jobs = jobs._matched(cycle if len(self.shares) > 1 else NO_CYCLE)
        self.jobs = jobs
        self.unemployment = jobs.unemployment if current is None else np.array([current])
        rate = self.unemployment[:, None]
        columns = {"employed": np.array([False, True]), "unemployment_rate": rate}
        shares = np.hstack([rate, 1 - rate])
        self._add(name, ("unemployed", "employed"), jobs.transition, shares, columns)

    def _add(
        self,
        name: str,
        labels: tuple[str, ...],
        transition: Array,
        shares: Array,
        columns: Mapping[str, Array],
    ) -> None:
        (size, old), new = self.shares.shape, len(labels)
        limits.require_states(old * new)
        limits.require_memory(
            f"{size} aggregate and {old * new} own states", 4 * (size * old * new) ** 2
        )
        joint = self.transition[:, :, :, None, :, None] * transition[..., None, :, None, :]
        self.transition = joint.reshape(size, size, old * new, old * new)
        self.shares = (self.shares[:, :, None] * shares[..., None, :]).reshape(size, -1)
        self.columns = {key: np.repeat(value, new, axis=1) for key, value in self.columns.items()}
        for key, value in columns.items():
            if key in self.columns or key in {*self.risks.columns, *self.risks.facts, *RESERVED}:
                raise ParameterError(f"{name} adds a state {key!r}, a name in use. Rename it.")
            self.columns[key] = np.tile(np.broadcast_to(value, (size, new)), old)
        self.factors[name] = labels

    @property
    def labels(self) -> list[str]:
        """A name for each persistent state."""
        return [", ".join(parts) for parts in product(*self.factors.values())]

    @property
    def riskless(self) -> bool:
        """Whether all households of the type have the same history."""
        risks = self.risks
        varies = any(
            np.ptp(column[z][self.shares[z] > 0].astype(float)) > 0
            for column in self.columns.values()
            for z in range(len(column))
        ) or any(np.ptp(column.astype(float)) > 0 for column in risks.columns.values())
        return not varies and np.ptp(risks.growth) == 0 and risks.survival == 1

    def in_shares(self, mass: Array, z: int) -> Array:
        """Return a mass (P, n) with the states in their shares of aggregate state `z`.

        Households in states that are too common move to those too rare, and keep their assets.
        """
        mass = mass / mass.sum()
        totals, wanted = mass.sum(axis=1, keepdims=True), self.shares[z, :, None]
        staying = mass * np.minimum(totals, wanted) / totals.clip(1e-300)
        room = (wanted - totals).clip(0)
        moved = room / max(room.sum(), 1e-300) * (mass - staying).sum(axis=0)
        return (staying + moved) * self.risks.mean_income

    def index(self, state: Any) -> Array:
        """Return the number of a persistent state given by number, name, or dict of these."""
        labels = self.labels
        if state is None and len(labels) > 1:
            raise ParameterError(
                f"There are {len(labels)} states, so state= is needed: a number from 0, or one of "
                f"{checks.show(labels)}."
            )
        if isinstance(state, Mapping):
            checks.known_names("state", state, self.factors)
            number = 0
            for name, names in self.factors.items():
                which = checks.position(f"state[{name!r}]", state.get(name), names)
                number = number * len(names) + which
            return np.array(number)
        given = np.asarray(0 if state is None else state)
        distinct, where = np.unique(given, return_inverse=True)
        numbers = [checks.position("state", item, labels) for item in distinct.tolist()]
        return np.array(numbers, dtype=int)[where].reshape(given.shape)
