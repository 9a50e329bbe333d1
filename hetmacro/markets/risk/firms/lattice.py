"""Decisions under aggregate risk, where policies jump.

A polynomial through the aggregate nodes suits the value of savings, but not savings themselves:
it would put households between two branches. So they are worked out on a fine lattice of the rule's
variables and of labor. At each date households follow the corners around the economy, in shares
that interpolate between those. Totals are then continuous, and right to second order.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from math import floor, prod
from typing import NamedTuple

import numpy as np

from hetmacro import fineness
from hetmacro.arrays import Array
from hetmacro.cached import cached_property
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Move, split_between
from hetmacro.engine.sides import cells_on
from hetmacro.errors import ConvergenceError
from hetmacro.markets.risk.firms.policies import Point, UnderRisk

CAPITAL_STEPS = 12  # in each half-width of the range of log K
STATISTIC_STEPS = 2  # and in that of each further statistic
LABOR_STEP = 0.01  # in log labor
FURTHEST = 200  # steps from its forecast at which labor is sought
KEPT = 6e6  # cells in the corners that are remembered


class Sampled(NamedTuple):
    """A type's cells in the order of their nodes, for individuals to draw from."""

    edges: Array  # each cell's node, plus the chances of its cells up to this one
    row: Array
    assets: Array
    slope: Array  # of those in the assets carried in


@dataclass(frozen=True, eq=False)
class Corner:
    """What one type does at one point of the lattice. Tables are (S, K)."""

    solved: UnderRisk
    above_limit: Array
    point: Point
    gap: float

    def _law(self) -> LawOfMotion:
        return LawOfMotion(self.solved.at(self.point, self.gap), self.above_limit)

    @cached_property
    def _tables(self) -> tuple[Move, Array, Array]:
        law = self._law()
        people = law.outcomes
        (move,) = law.moves.decision
        inflow = people.cash - people.budget.income + people.income
        return move, law.by_node(people.labor)[0], law.by_node(inflow)[0]

    @property
    def move(self) -> Move:
        """From the opening mass to the final one."""
        return self._tables[0]

    @property
    def labor(self) -> Array:
        """Mean labor."""
        return self._tables[1]

    @property
    def inflow(self) -> Array:
        """Mean consumption plus savings."""
        return self._tables[2]

    @cached_property
    def sampled(self) -> Sampled:
        """Its cells, for a panel."""
        law = self._law()
        people, origin, chance = cells_on(law.policy, law.incoming)
        order = np.argsort(origin, kind="stable")
        returns = people.budget.marginal_return(people.carried) * (people.top_up == 0)
        saving = (1 - people.mpc.clip(0, 1)) * (people.assets > people.limit)
        edges = np.cumsum(chance[order])
        return Sampled(edges, people.row[order], people.assets[order], (returns * saving)[order])


class Mixture(NamedTuple):
    """The corners that one type follows at a date, and the share that follows each."""

    shares: list[float]
    corners: list[Corner]

    def forward(self, mass: Array, member: int = 0) -> Array:
        """Return the final mass (P, K), from the opening mass (S, K)."""
        first, *others = (
            corner.move.forward(share * mass, 0)
            for share, corner in zip(self.shares, self.corners, strict=True)
        )
        return sum(others, first)

    def inflow(self, mass: Array) -> float:
        """Return the total of consumption and savings."""
        totals = [np.vdot(corner.inflow, mass) for corner in self.corners]
        return float(np.dot(self.shares, totals))

    def draw(self, grid: Array, state: Array, assets: Array, uniform: Array) -> None:
        """Give individuals their rows and savings, in place. `uniform` (3, n) is their luck.

        Each takes a corner, a node of `grid` beside its wealth, and a cell of that node.
        """
        followed = np.searchsorted(np.cumsum(self.shares[:-1]), uniform[0], side="right")
        node, up = split_between(grid, assets)
        node += uniform[1] < up
        place = state * grid.size + node + uniform[2].clip(1e-9, 1 - 1e-9)
        beyond = assets - grid[node]
        for number, corner in enumerate(self.corners):
            who = np.flatnonzero(followed == number)
            cells = corner.sampled
            cell = np.searchsorted(cells.edges, place[who])
            state[who] = cells.row[cell]
            assets[who] = cells.assets[cell] + cells.slope[cell] * beyond[who]


class Lattice:
    """All types' corners, which are worked out as the economy comes near them."""

    def __init__(self, solved: list[UnderRisk], above_limit: list[Array]) -> None:
        self._solved = solved
        self._above_limit = above_limit
        self._forecasts = solved[0].forecasts
        finer = fineness.factor("nodes")
        statistics = [STATISTIC_STEPS] * (self._forecasts.grid.dimensions - 1)
        self._steps = finer * np.array([CAPITAL_STEPS, *statistics])
        self._labor_step = LABOR_STEP / finer
        cells = sum(prod(own.policy.period.shape[1:]) * above_limit[0].size for own in solved)
        self._corners = lru_cache(max(int(KEPT / cells), 64))(self._find_corners)

    def _point(self, z: int, place: tuple[int, ...]) -> Point:
        grid = self._forecasts.grid
        return Point(z, grid.center + grid.axes @ (place / self._steps))

    def _gap(self, rung: int) -> float:
        """Return log labor less its forecast. The forecast lies midway between two rungs."""
        return (rung - 0.5) * self._labor_step if self._forecasts.economy.chooses_hours else 0.0

    def _find_corners(self, z: int, place: tuple[int, ...], rung: int) -> list[Corner]:
        types = zip(self._solved, self._above_limit, strict=True)
        return [Corner(own, nodes, self._point(z, place), self._gap(rung)) for own, nodes in types]

    def _around(self, x: Array) -> Iterator[tuple[float, tuple[int, ...]]]:
        """Yield the places around a point, with their weights."""
        sides = []
        for u in (self._forecasts.grid.scaled(x) * self._steps).tolist():
            below = floor(u)
            sides.append([(below + 1 - u, below), (u - below, below + 1)])
        for corner in product(*sides):
            weights, place = zip(*corner, strict=True)
            yield prod(weights), place

    def clearing_gap(self, point: Point, openings: list[Array]) -> float:
        """Return the gap from forecast log labor at which households supply what firms hire."""
        if not self._forecasts.economy.chooses_hours:
            return 0.0
        around = list(self._around(point.x))
        planned = self._forecasts.labor(np.array([point.z]), point.x[None])[0]

        def supply(rung: int) -> float:
            total = 0.0
            for weight, place in around:
                for corner, mass in zip(self._corners(point.z, place, rung), openings, strict=True):
                    total += weight * np.vdot(corner.labor, mass)
            return total / planned

        rung = 0
        for attempt in range(FURTHEST):
            low = supply(rung)
            high = supply(rung + 1)
            gap = self._gap(rung)
            slope = (high - low) / self._labor_step
            for _ in range(5):  # Newton's method, on a supply that is linear between the rungs
                excess = low + slope * (gap - self._gap(rung)) - np.exp(gap)
                gap += np.clip(excess / max(np.exp(gap) - slope, 0.1), -0.1, 0.1)
            if low >= np.exp(self._gap(rung)) and high <= np.exp(self._gap(rung + 1)):
                return float(gap)
            direction = 1 if high > np.exp(self._gap(rung + 1)) else -1
            leap = abs(self._rung(gap) - rung) if attempt < 3 else 1
            rung += direction * max(leap, 1)
        raise ConvergenceError(
            "No wage clears the labor market at some date. Check choice_utility."
        )

    def _rung(self, gap: float) -> int:
        """Return the rung below a gap."""
        return floor(gap / self._labor_step + 0.5)

    def mixtures(self, point: Point, gap: float) -> list[Mixture]:
        """Return what each type follows, if log labor is `gap` above its forecast."""
        rungs = [(1.0, 0)]
        if self._forecasts.economy.chooses_hours:
            rung = self._rung(gap)
            up = (gap - self._gap(rung)) / self._labor_step
            rungs = [(1 - up, rung), (up, rung + 1)]
        shares = []
        corners = []
        for (weight, place), (share, rung) in product(self._around(point.x), rungs):
            shares.append(weight * share)
            corners.append(self._corners(point.z, place, rung))
        return [Mixture(shares, list(own)) for own in zip(*corners, strict=True)]

    def forget(self) -> None:
        """Free the corners."""
        self._corners.cache_clear()
