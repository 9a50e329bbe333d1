"""A type with a finite life, at constant prices."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.agents import views
from hetmacro.agents.audit import audit
from hetmacro.agents.cells import Cells
from hetmacro.agents.choice import Choice
from hetmacro.agents.distribution import Distribution
from hetmacro.agents.histogram import needed_span, tail_shares, too_short
from hetmacro.agents.levels import pool
from hetmacro.agents.life.backward import Life, lifetime_period
from hetmacro.agents.life.forward import Ageing
from hetmacro.agents.period import Period
from hetmacro.agents.solution import Solution
from hetmacro.agents.stream import Stream
from hetmacro.agents.value import Anchor
from hetmacro.arrays import Array
from hetmacro.display import Summary
from hetmacro.errors import ParameterError
from hetmacro.grids import histogram_offsets, proportional_offsets
from hetmacro.parameters import FrozenMap
from hetmacro.shocks.discrete import support

if TYPE_CHECKING:
    from hetmacro.agents.life_cycle import LifeCycleConsumer


class Cohorts:
    """What `Household` is for an infinite horizon: one type's grids, policy and histogram."""

    riskless = False  # the young always differ from the old

    def __init__(self, agent: "LifeCycleConsumer", prices: Mapping[str, Any]) -> None:
        self.agent, self.points = agent, min(100, agent.grid.points or 100)
        self.expansion = agent.trend_growth * agent.population_growth
        self.offsets: Array | None = None
        self.ageing: Ageing | None = None
        audit(self.face(prices))

    @property
    def imported(self) -> float:
        """The wealth that newborns bring, per head of the population."""
        means = [
            values @ chances
            for values, chances in map(
                support, (self.agent.initial_wealth, self.agent.initial_income)
            )
        ]
        return means[0] * means[1] / self.agent.people_per_newborn

    def face(self, prices: Mapping[str, Any]) -> Period:
        """Move to other prices."""
        self.prices, self.period = prices, lifetime_period(self.agent, dict(prices))
        return self.period

    def become(self, agent: "LifeCycleConsumer") -> None:
        """Take on other parameters, from the next `face` on."""
        self.agent = agent

    def growth_of_fortunes(self) -> float:
        """Return 0: no fortune outlasts its owner."""
        return 0.0

    def require_aggregates(self) -> None:
        """Refuse nothing: every aggregate is finite."""

    def solve(self, tolerance: float) -> None:
        """Find the policies at the current prices. There is nothing to iterate on."""
        self.life = Life(self.period, self.points)

    def nudge(self, factor: float) -> None:
        """Do nothing: without iteration, the policies have no noise to be moved within."""

    def settle(self) -> Cells:
        """Find the cross-section on the current grid."""
        life, top = self.life, self.agent.grid.top
        if self.offsets is None:
            span = life.offsets[-1] + support(self.agent.initial_wealth)[0].max().clip(0) * (
                top is None
            )
            self.offsets = histogram_offsets(span, self.period.scale, 50)
        self.ageing = Ageing(life, self.offsets)
        return self.ageing.cells()

    def refine(self, points: int) -> None:
        """Move to grids of this many points, unless the user fixed the number."""
        self.points = self.agent.grid.points or points
        self.refit()

    def refit(self) -> None:
        """Fit the histogram's grid to the last histogram."""
        if self.ageing is not None:
            old, mass, scale = self.ageing.offsets, self.ageing.pooled, self.period.scale
            span, tail = needed_span(self.period, old, mass), tail_shares(old, mass, scale)
            self.offsets = proportional_offsets(
                old, tail, span, scale, 6 / self.points, self.agent.grid.points
            )

    def too_short(self) -> bool:
        """Say whether the last histogram's grid must grow."""
        assert self.ageing is not None
        return too_short(self.period, self.ageing.offsets, self.ageing.pooled)

    def solution(self, cells: Cells | None = None) -> "LifeSolution":
        """Return the current policies as a result, with the last histogram if `cells` is given."""
        return LifeSolution(self, None if cells is None else self.ageing)


class LifeSolution(Solution):
    """A policy for each age."""

    agent: "LifeCycleConsumer"
    prices: FrozenMap[Any]
    _life: Life
    _given: Ageing | None

    def __init__(self, cohorts: Cohorts, ageing: Ageing | None) -> None:
        self._set(
            agent=cohorts.agent, prices=FrozenMap(cohorts.prices), _life=cohorts.life, _given=ageing
        )

    def _period_at(self, age: Any) -> int:
        years = self.agent._years
        if age is None and years.size == 1:
            return 0
        gaps = np.abs(years - (np.inf if age is None else checks.number("age", age)))
        if gaps.min() > 1e-6:
            raise ParameterError(
                f"age is {age}, but must be one of the ages from {years[0]:g} to {years[-1]:g}, in "
                f"steps of {1 / self.agent.periods_per_year:g}."
            )
        return int(gaps.argmin())

    def _choice(self, **where: Any) -> Choice:
        checks.known_names("This query", where, ["age", "state", "permanent_income"])
        return self._life.choice(self._period_at(where.get("age")))

    def _successors(self, **where: Any) -> list[tuple[float, Choice]]:
        t = self._period_at(where.get("age")) + 1
        return [(1.0, self._life.choice(t))] if t < self.agent.ages else []

    @property
    def _anchors(self) -> Anchor:
        return self._life.anchors

    def _anchor(self, **where: Any) -> Anchor:
        anchors, t = self._life.anchors, self._period_at(where.get("age"))
        value, duration = (
            x.reshape(self.agent.ages, -1) for x in (anchors.value, anchors.duration)
        )
        return Anchor(anchors.node, value[t], duration[t])

    def euler_errors(self, cash: Any = None, **where: Any) -> Any:
        """Return Euler errors as `Solution.euler_errors` does; with no age, on an axis of ages."""
        if "age" in where:
            return super().euler_errors(cash, **where)
        return np.array([self.euler_errors(cash, age=age, **where) for age in self.agent._years])

    @cached_property
    def _ageing(self) -> Ageing:
        if self._given is not None:
            return self._given
        cohorts = Cohorts(self.agent, self.prices)
        cohorts.life = self._life
        cohorts.settle()
        cohorts.refine(400)
        cohorts.settle()
        while cohorts.too_short():
            cohorts.refit()
            cohorts.settle()
        assert cohorts.ageing is not None
        return cohorts.ageing

    @cached_property
    def _cells(self) -> Cells:
        return self._ageing.cells()

    def _steady(self) -> tuple[Life, Cells, Array | None]:
        return self._life, self._cells, self._ageing.offsets

    @checks.keywords
    def distribution(self, *, age: float | None = None, max_age: int | None = None) -> Distribution:
        """Return the cross-section of all ages, or the survivors at one `age`."""
        if max_age is not None:
            raise ParameterError(
                "max_age is for infinite horizons. Lower the agent's ages instead."
            )
        cells = self._cells if age is None else self._ageing.cells(self._period_at(age))
        return pool([("", 1.0, cells)])

    def _share_at(self, age: float) -> float:
        if np.abs(self.agent._years - age).min() > 1e-6:
            return 0.0
        return self.agent._heads[self._period_at(age)] / self.agent.people_per_newborn

    def _policies(self) -> views.Policies:
        return [({"age": age}, self._life.choice(t)) for t, age in enumerate(self.agent._years)]

    def _summary(self) -> Summary:
        years = self.agent._years
        ages = {"ages": f"{years.size}, from {years[0]:g} to {years[-1]:g}"}
        return views.solution_summary(self, self._life.policy, {**self.prices, **ages})

    def _all_ages(self) -> Array:
        return self.agent._years

    def _stream(self, power: float | None, deaths: bool) -> Stream:
        if power:
            raise ParameterError(
                f"power is {power}, but a life-cycle panel has levels or, with power=0, ratios. "
                "For other weights use distribution().ratios(power)."
            )
        life, agent = self._life, self.agent
        newborns = (
            *support(agent.initial_wealth),
            *support(agent.initial_income),
            agent.initial_income_sd,
        )
        return Stream(life.policy, None, power, deaths, newborns)
