"""An agent compiled at given prices: a list of stages. And what drivers know of the agent."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from hetmacro.arrays import Array, Numbers
from hetmacro.cached import cached_property
from hetmacro.engine.batch import Ages, Calendar, Dates, rows
from hetmacro.engine.budget import Budget
from hetmacro.engine.exogenous import Lifetime, MarkovStates, Newborns, Outlook, Risks, is_riskless
from hetmacro.engine.options import Options
from hetmacro.engine.preferences import Preferences
from hetmacro.engine.returns import Returns
from hetmacro.engine.stage import AssetShock, Decision, Stage, Stance
from hetmacro.engine.stock import Nodes, SecondState, StockTerms
from hetmacro.grids import AssetGrid
from hetmacro.names import Path
from hetmacro.parameters import Parameters
from hetmacro.profiles import ByAge

PriceTable = Mapping[str, Numbers | ByAge]  # each a number, or an entry for each member


class Traits(NamedTuple):
    """What holds of a type of household at any prices."""

    name: str
    grid: AssetGrid
    borrowing_limit: float | None  # None for the natural limit
    scaled: bool  # whether amounts are per unit of permanent income
    lifetime: Lifetime | None  # None for an infinite horizon
    newborns: Newborns
    leaves_estates: bool  # whether some die with assets that no annuity takes
    own_hooks: frozenset[str]  # those that differ from the base class's
    options: Options
    invests: bool  # whether it may hold a risky asset
    second: SecondState | None = None

    def describe(self, hook: str) -> str:
        """Return a hook's full name, for error messages."""
        return f"the hook {self.name}.{hook}"


class Probe(Protocol):
    """What a user's hooks gave when a period was compiled."""

    chains_moved: frozenset[str]  # whose chances a choice sets

    def check(self, *hooks: str) -> None:
        """Refuse to go on if one of these hooks, by default any, now gives other values."""

    def states_read(self) -> set[str]:
        """Return the states that the hooks read. Refuse a hook that compares one with a name."""


def describe_prices(prices: Mapping[str, Numbers]) -> str:
    """Return prices for an error message."""
    parts = []
    for name, values in prices.items():
        upper = f" to {np.max(values):.6g}" if np.ptp(values) else ""
        parts.append(f"{name} = {np.min(values):.6g}{upper}")
    return ", ".join(parts)


@dataclass(frozen=True, eq=False)
class Period:
    """A batch of periods. Drivers loop over its `stages`; results read its other tables."""

    stages: tuple[Stage, ...]
    traits: Traits
    budget: Budget
    preferences: Preferences
    labor: Array  # (B, P, T, 1): efficiency units; per hour, if hours are a choice
    states: MarkovStates
    risks: Risks
    aggregate_states: Array  # (B or 1,)
    prices: Mapping[str, Numbers]
    prices_read: frozenset[str]
    probe: Probe
    levels: Array | None = None  # (B or 1,): permanent income, if the hooks hold only at that
    returns: Returns | None = None  # on its portfolio
    terms: StockTerms | None = None  # of its second state
    one_node: "Period | None" = None  # the same with that fixed at one amount, unless it is so here

    @property
    def stock(self) -> StockTerms | None:
        """The terms of a second state that has a grid."""
        return None if self.one_node is None else self.terms

    @property
    def plain(self) -> "Period":
        """The period without any grid of a second state, which says how the liquid rich fare."""
        return self.one_node or self

    @property
    def stance(self) -> Stance:
        """What it brings to the risks of the next period."""
        shares = None if self.returns is None else self.returns.grid.nodes[:, None]
        return Stance(shares, self.preferences.risk if self.preferences.recursive else None)

    @cached_property
    def _decision_at(self) -> int:
        return next(i for i, stage in enumerate(self.stages) if isinstance(stage, Decision))

    @property
    def decision(self) -> Decision:
        """The stage at which the household saves."""
        stage = self.stages[self._decision_at]
        assert isinstance(stage, Decision)
        return stage

    @property
    def before_decision(self) -> tuple[Stage, ...]:
        """The stages that come before it."""
        return self.stages[: self._decision_at]

    @property
    def after_decision(self) -> tuple[Stage, ...]:
        """And those that come after it."""
        return self.stages[self._decision_at + 1 :]

    @cached_property
    def opening_at(self) -> int:
        """How many stages lead to the opening mass, and are skipped by a panel's first date."""
        opening = next(i for i, stage in enumerate(self.stages) if stage.opens)
        for stage in self.stages[opening:]:
            if isinstance(stage, AssetShock):
                first = type(self.stages[opening]).__name__
                raise TypeError(
                    f"{type(stage).__name__} changes assets, so it must precede {first}."
                )
        return opening

    @property
    def shape(self) -> tuple[int, ...]:
        """(B, P, T, 1)."""
        return self.budget.shape

    @property
    def options(self) -> Options:
        """Those of the discrete choice, which say how rows and states are numbered."""
        return self.traits.options

    @property
    def opening_states(self) -> int:
        """S, the number of states in which households come to their decision."""
        return self.shape[1] // self.options.size

    @property
    def birth_shares(self) -> Array:
        """The shares (S,) of those states among newborns, without aggregate risk."""
        return self.options.at_birth(self.states.born[0])

    @property
    def open_rows(self) -> Array:
        """Whether each row's option can be taken, after some transitory draw: (B or 1, P)."""
        is_open = self.decision.open_rows
        return np.ones((1, self.shape[1]), bool) if is_open is None else is_open

    @property
    def is_abrupt(self) -> bool:
        """Whether there are several options, and no taste shocks to smooth the choice."""
        return self.decision.is_abrupt

    @property
    def nonconcave(self) -> bool:
        """Whether saving takes an upper envelope, so that it may jump."""
        return self.decision.nonconcave

    @property
    def has_sides(self) -> bool:
        """Whether the cells of a histogram are listed side by side, and not as whole tables."""
        return self.nonconcave or self.stock is not None

    @property
    def size(self) -> int:
        """The number of members."""
        return self.budget.shape[0]

    @property
    def everybody(self) -> slice:
        """All members."""
        return slice(0, self.size)

    @property
    def scale(self) -> float:
        """Mean income, roughly: the unit in which grids and tolerances are set."""
        return self.budget.scale

    @property
    def unit(self) -> float:
        """The permanent income at which the first member's policy is shown, unless asked."""
        return 1.0 if self.levels is None else float(self.levels[0])

    @property
    def calendar(self) -> Calendar:
        """How the members follow one another."""
        return Dates() if self.traits.lifetime is None else Ages()

    @property
    def where(self) -> str:
        """The prices, for error messages."""
        return describe_prices(self.prices)

    def average(self, values: Array) -> Array:
        """Return each member's mean of a table (B, P, T, 1) over the exogenous states."""
        return exogenous_mean(values, self.states.shares[self.aggregate_states], self.risks)

    def lowest(self, limits_before: Array) -> Array:
        """Return the lowest assets with which each member can come to its decision."""
        lowest = limits_before
        for stage in self.before_decision:
            lowest = stage.lowest(lowest)
        return lowest

    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Return `Stage.scaling` through the whole period."""
        for stage in reversed(self.stages):
            after = stage.scaling(after, degree, power)
        return after

    def select(self, at: slice) -> Self:
        """Return the period of some members."""
        if self.size == 1:
            return self
        budget = self.budget.select(at)
        preferences = self.preferences.select(at)
        returns = self.returns and self.returns.select(at)
        terms = self.terms and self.terms.select(at)
        shared = {id(self.budget): budget, id(self.preferences): preferences}
        return replace(
            self,
            stages=tuple(stage.select(at, shared) for stage in self.stages),
            budget=budget,
            preferences=preferences,
            labor=self.labor[at],
            risks=self.risks.select(at),
            aggregate_states=rows(self.aggregate_states, at),
            levels=None if self.levels is None else rows(self.levels, at),
            returns=returns,
            terms=terms,
            one_node=self.one_node and self.one_node.select(at),
        )

    def with_preferences(self, preferences: Preferences) -> Self:
        """Return the period of a household with other preferences."""
        shared = {id(self.preferences): preferences}
        stages = tuple(stage.with_parts(shared) for stage in self.stages)
        return replace(self, stages=stages, preferences=preferences)


def exogenous_mean(values: Array, shares: Array, risks: Risks) -> Array:
    """Return each member's mean of a table (B, P, T, 1), if Markov states have these shares.

    Any options count alike, so with a choice this is only a rough guess.
    """
    shares = shares if risks.shares is None else risks.shares
    by_row = (values[..., 0] * risks.transitory[:, None]).sum(axis=-1)
    by_state = by_row.reshape(len(by_row), shares.shape[1], -1).mean(axis=2)
    return (by_state * shares).sum(axis=1)


class Problem(Protocol):
    """All that drivers and results know of an agent."""

    @property
    def agent(self) -> Parameters:
        """The user's own object, to be handed back and to have its parameters named."""

    @property
    def traits(self) -> Traits:
        """What holds at any prices."""

    @property
    def states(self) -> MarkovStates:
        """Its Markov states."""

    @property
    def risks(self) -> Risks:
        """Its shocks without memory."""

    def period(
        self,
        prices: PriceTable,
        *,
        dates: int = 1,
        later: Period | None = None,
        outlook: Outlook | None = None,
    ) -> Period:
        """Compile the agent at these prices.

        The members are a life cycle's ages, those of an `outlook`, or so many `dates`. An estate
        earns the return of the `later` period, by default this one's.
        """

    def changed(self, parameters: Mapping[Path, object]) -> Self:
        """Return the problem with other values of some parameters."""

    @property
    def nodes(self) -> Nodes | None:
        """The grids of its second state, once a solver has chosen them."""

    def on_nodes(self, nodes: Nodes | None) -> Self:
        """Return the problem with its second state on these grids."""

    def with_unemployment(self, rate: float | None) -> Self:
        """Return the problem at a date when unemployment is off its long-run rate."""

    def after(self, shares: Array) -> Self:
        """Return the problem a period after the Markov states had these shares (P,)."""

    @property
    def shaping_births(self) -> list[str]:
        """The chains whose shares decide how many are born, or in which states."""

    def audit(self, period: Period, *, growing: bool = False) -> None:
        """Refuse hooks that contradict each other, or cannot be scaled in a `growing` economy."""

    def review_states(self, period: Period) -> None:
        """Warn of chains that do not do what they seem to, and refuse hooks that misread one."""

    def require_code(self) -> None:
        """Refuse to solve an agent that was loaded without the code of its class."""


def all_alike(problem: Problem) -> bool:
    """Say whether all households of a type with an infinite horizon have the same history."""
    traits = problem.traits
    parts = traits.options.size > 1 or traits.invests or traits.second is not None
    return not parts and is_riskless(problem.states, problem.risks)


def labor_responds(period: Period) -> bool:
    """Say whether labor depends on the option, on the last one, or on a chain that options move.

    It also does if it depends on a second state, or if hours are a choice.
    """
    if period.preferences.chooses_hours:
        return True
    if period.terms is not None and (
        period.terms.state.is_income or period.terms.rules.reads("labor")
    ):
        return True
    factors = period.states.factors
    sizes = [len(labels) for labels in factors.values()]
    labor = period.labor.reshape(period.size, *sizes, period.options.rows_per_state, -1)
    moved = [1 + i for i, chain in enumerate(factors) if chain in period.probe.chains_moved]
    return any(np.ptp(labor, axis=axis).any() for axis in (*moved, -2))
