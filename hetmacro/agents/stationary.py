"""The household that lives at constant prices."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.agents import warm
from hetmacro.agents.asymptote import extended
from hetmacro.agents.audit import audit
from hetmacro.agents.cells import Cells
from hetmacro.agents.choice import Choice
from hetmacro.agents.distribution import Distribution
from hetmacro.agents.egm import Backward, converge, default_offsets, regrid
from hetmacro.agents.exogenous import Exogenous
from hetmacro.agents.histogram import (
    Forward,
    fit,
    needed_span,
    pilot_offsets,
    rebin,
    tail_shares,
    too_short,
)
from hetmacro.agents.levels import pool
from hetmacro.agents.long_run import long_run_cells, settled_mass
from hetmacro.agents.patience import (
    require_distribution,
    require_moment,
    require_solution,
    wealth_growth,
)
from hetmacro.agents.period import Period
from hetmacro.agents.solution import Solution
from hetmacro.agents.stage import Stage
from hetmacro.agents.stream import Stream
from hetmacro.agents.value import Anchor, perpetual_anchor
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.grids import proportional_offsets
from hetmacro.parameters import FrozenMap

if TYPE_CHECKING:
    from hetmacro.agents.base import Agent

TOLERANCE = 1e-7
MAX_ITERATIONS = 100_000
COARSE_POINTS = 100
POINTS = 600


class Household:
    """One type's grids, with its last policy and histogram as the guesses for the next prices.

    It starts on coarse grids, whose answers only serve as guesses; `refine` moves on.
    """

    imported = 0.0  # the wealth that newborns bring

    def __init__(self, period: Period) -> None:
        audit(period)
        self.riskless, self.expansion = period.exogenous.riskless, period.risks.trend
        self.agent, self.exogenous, self.period = period.agent, period.exogenous, period
        self.points = min(COARSE_POINTS, self.agent.grid.points or COARSE_POINTS)
        self.policy_offsets: Array | None = None
        self.offsets: Array | None = None
        self.choice: Choice | None = None
        self.mass: Array | None = None
        self.power = 1.0  # of permanent income, by which the histogram is weighted
        self.max_age: int | None = None

    def face(self, prices: Mapping[str, Any]) -> Period:
        """Move to other prices."""
        self.period = Period(self.agent, self.exogenous, prices)
        return self.period

    def become(self, agent: "Agent") -> None:
        """Take on other parameters, from the next `face` on."""
        self.agent, self.exogenous = agent, Exogenous(agent)

    def growth_of_fortunes(self) -> float:
        """Return the factor that must be below 1 for mean wealth to be finite at these prices."""
        return wealth_growth(self.period)

    def require_aggregates(self) -> None:
        """Refuse prices at which labor or wealth is infinite."""
        require_moment(self.period, 1, 0, level=True)
        require_distribution(self.period)

    def solution(self, cells: Cells | None = None) -> "StationarySolution":
        """Return the current policy as a result, with its `cells` if they are known."""
        return StationarySolution(self, cells)

    def solve(self, tolerance: float, max_iterations: int = MAX_ITERATIONS) -> Choice:
        """Find the policy at the current prices."""
        period, limit = self.period, self.period.limit
        require_solution(period)
        if self.policy_offsets is None:
            self.policy_offsets = default_offsets(period, self.points, limit)
        offsets = self._reaching_top(self.policy_offsets)
        self.backward = Backward.perpetual(period, offsets)
        guess = None if self.choice is None else regrid(self.choice, self.backward.grids[0] - limit)
        self.choice = self._solved = converge(self.backward, guess, tolerance, max_iterations)
        return self.choice

    def nudge(self, factor: float) -> None:
        """Scale the consumption of the policy last solved for."""
        self.choice = Choice(self.period, self._solved.grid, factor * self._solved.consumption)

    def _reaching_top(self, offsets: Array) -> Array:
        """Stretch a grid to the user's top, since a natural limit moves with prices."""
        top = self.agent.grid.top
        return offsets if top is None else offsets * ((top - self.period.limit) / offsets[-1])

    def settle(self) -> Cells:
        """Find the stationary histogram under the current policy, on the current grid."""
        assert self.choice is not None
        if self.offsets is None:
            self.offsets = pilot_offsets(self.period, self.period.limit)
        self.forward = Forward(self.choice, self._reaching_top(self.offsets))
        self.mass = settled_mass(self.forward, self.power, self.max_age, self.mass)
        return long_run_cells(self.forward, self.mass, self.power, self.max_age)

    def _to_hold(self, offsets: Array) -> Array:
        """Return the mass whose wealth the grid must hold; when counting heads, only they count."""
        assert self.mass is not None
        return self.mass if self.power else self.mass / (offsets + self.period.scale)

    def final_mass(self) -> Array:
        """Return the last histogram by end-of-period assets."""
        assert self.mass is not None
        return self.forward.advance(self.mass)

    def refine(self, points: int) -> None:
        """Move to grids of this many points, unless the user fixed the number."""
        self.points, self.policy_offsets = self.agent.grid.points or points, None
        self.refit()

    def refit(self) -> None:
        """Fit the histogram's grid to the last histogram."""
        if self.offsets is not None and self.mass is not None:
            old = self._reaching_top(self.offsets)
            period, held, grid = self.period, self._to_hold(old), self.agent.grid
            if np.ptp(period.risks.growth) > 0:
                span, tail = needed_span(period, old, held), tail_shares(old, held, period.scale)
                gap = 5 / self.points
                self.offsets = proportional_offsets(old, tail, span, period.scale, gap, grid.points)
            else:
                self.offsets = fit(period, old, held, self.points)
            self.mass = rebin(self.mass, old, self.offsets)

    def too_short(self) -> bool:
        """Say whether the last histogram's grid must grow."""
        return too_short(self.period, self.forward.offsets, self._to_hold(self.forward.offsets))


class StationarySolution(Solution):
    """A policy that holds for ever. A market passes the histogram that it has found."""

    _policy: Choice
    _backward: Backward
    _given: Cells | None
    _offsets: Array

    def __init__(self, household: Household, cells: Cells | None = None) -> None:
        self._set(agent=household.agent, prices=FrozenMap(household.period.price_table))
        self._set(_policy=household.choice, _backward=household.backward, _given=cells)
        self._set(_offsets=household.policy_offsets)

    def _choice(self, **where: Any) -> Choice:
        checks.known_names("This query", where, ["state", "permanent_income"])
        return self._extended

    @cached_property
    def _extended(self) -> Choice:
        return extended(self._policy) if self.agent._scaled else self._policy

    def _successors(self, **where: Any) -> list[tuple[float, Choice]]:
        return [(1.0, self._extended)]

    def _anchor(self, **where: Any) -> Anchor:
        return self._anchors

    @cached_property
    def _anchors(self) -> Anchor:
        return perpetual_anchor(self._backward, self._policy)

    @cached_property
    def _cells(self) -> Cells:
        return self._settle(None) if self._given is None else self._given

    def _steady(self) -> tuple[Stage, Cells, Array | None]:
        return Stage.perpetual(self._policy, self._offsets), self._cells, self._cells.offsets

    def _settle(self, max_age: int | None) -> Cells:
        period = self._policy.period
        household = Household(period)
        household.choice, household.max_age = self._policy, max_age
        if max_age is None:
            if period.risks.weights(1).sum() >= 1 > period.risks.survival:  # no finite income
                household.power = 0
            else:
                require_distribution(period)
        household.settle()
        household.refine(400 if np.ptp(period.risks.growth) > 0 else 2 * POINTS)
        cells = household.settle()
        while household.too_short():
            household.refit()
            cells = household.settle()
        return cells

    @checks.keywords
    def distribution(self, *, age: float | None = None, max_age: int | None = None) -> Distribution:
        """Return the stationary distribution, as `Solution.distribution` describes."""
        if age is not None:
            self._all_ages()
        if max_age is None:
            return pool([("", 1.0, self._cells)])
        if self.agent.survival == 1:
            raise ParameterError("max_age needs births, but survival is 1. Set it below 1.")
        return pool([("", 1.0, self._settle(checks.integer("max_age", max_age, at_least=1)))])

    def _stream(self, power: float | None, deaths: bool) -> Stream:
        return Stream(self._policy, lambda: self._cells, power, deaths)


def solve_stationary(
    agent: "Agent", prices: Mapping[str, Any], tolerance: float, max_iterations: int
) -> StationarySolution:
    """Solve on a coarse grid, and from there on the fine one."""
    checks.number("tolerance", tolerance, at_least=1e-10)
    checks.integer("max_iterations", max_iterations, at_least=1)
    household = Household(Period(agent, Exogenous(agent), prices))
    earlier = warm.recall()
    if earlier is not None and earlier.period.shape[1] == household.period.shape[1]:
        household.choice = earlier
    else:
        household.solve(max(tolerance, 1e-4), max_iterations)
    household.refine(POINTS)
    warm.keep(household.solve(tolerance, max_iterations))
    return StationarySolution(household)
