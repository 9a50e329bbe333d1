"""Households' policies over the aggregate state space."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array, plain
from hetmacro.cached import cached_property
from hetmacro.display import cell, listed
from hetmacro.engine.backward import stationary_policy
from hetmacro.engine.borrowing import steady_limit
from hetmacro.engine.exogenous import Outlook
from hetmacro.engine.layout import grids_from
from hetmacro.engine.period import Problem
from hetmacro.engine.policy import SavingPolicy, require_concave
from hetmacro.engine.resolution import MAX_ITERATIONS
from hetmacro.engine.solved import LabeledPolicy, SolvedType, Where
from hetmacro.engine.steady import regrid
from hetmacro.engine.value import Anchor
from hetmacro.engine.wedge import whole_anchor
from hetmacro.errors import ParameterError
from hetmacro.kernels.economy import REACH
from hetmacro.markets.parts.rules import statistics_of
from hetmacro.markets.risk.firms.forecasts import Forecasts
from hetmacro.markets.risk.firms.nodes import AggregateGrid
from hetmacro.shocks.markov import labels_of

LABOR_GAP = 0.02  # policies are tabulated with log labor this far either side of its forecast


class Point(NamedTuple):
    """A state of the economy."""

    z: int
    x: Array  # log K, and the rule's statistics


class ByLaborGap(NamedTuple):
    """Consumption at all nodes, with log labor at each of some gaps from its forecast."""

    gaps: Array
    consumption: Array

    def at(self, gap: float) -> Array:
        """Return the polynomial through them."""
        weights = np.linalg.solve(np.vander(self.gaps).T, np.vander([gap], self.gaps.size)[0])
        return np.tensordot(weights, self.consumption, 1)


@dataclass(frozen=True, eq=False)
class UnderRisk(SolvedType):
    """One type's policy at every node, given these forecasts."""

    forecasts: Forecasts
    which: int
    at_nodes: SavingPolicy
    by_gap: ByLaborGap | None = None  # for preferences that were loaded without their code

    @classmethod
    def find(
        cls,
        forecasts: Forecasts,
        which: int,
        above_limit: Array,
        earlier: "UnderRisk | None",
        tolerance: float,
    ) -> "UnderRisk":
        """Solve a type's problem, starting from an `earlier` policy if there is one."""
        period = forecasts.period_at_nodes(which)
        limit = np.array([steady_limit(period)])
        grid = grids_from(period, limit, above_limit, period.traits.grid.top)
        guess = None if earlier is None else earlier.guess_on(forecasts.grid, grid[0] - limit)
        policy = stationary_policy(period, grid, above_limit, guess, tolerance, MAX_ITERATIONS)
        return cls(forecasts, which, policy)

    @property
    def problem(self) -> Problem:
        """What was solved."""
        return self.forecasts.economy.problems[self.which]

    @property
    def policy(self) -> SavingPolicy:
        """The policies of all members."""
        return self.at_nodes

    def guess_on(self, grid: AggregateGrid, above_limit: Array) -> Array:
        """Return the policy's table on other nodes, held constant outside its own."""
        own = self.forecasts.grid
        values = regrid(self.policy, above_limit)
        if grid is own:
            return values
        x = own.center + own.scaled(grid.nodes[:, : own.dimensions]).clip(-1, 1) @ own.axes.T
        by_state = values.reshape(self.forecasts.economy.size, len(own.nodes), -1)
        return plain(own.weights(x) @ by_state).reshape(-1, *values.shape[1:]).clip(values.min())

    def _between(self, values: Array, point: Point) -> Array:
        """Interpolate an array whose first axis is the batch."""
        weights = self.forecasts.grid.weights(point.x)
        own = values[point.z * weights.size : (point.z + 1) * weights.size]
        return np.tensordot(weights, own, 1)

    def _off_forecast(self, policy: SavingPolicy, z: Array, x: Array, gap: float) -> SavingPolicy:
        """Return the policy at this period's actual prices, with the same view of the future."""
        period = self.forecasts.period(self.which, z, x, gap)
        if self.by_gap is not None:
            consumption = self.by_gap.at(gap)
            if z.size == 1:
                consumption = self._between(consumption, Point(z[0], x[0]))[None]
        else:
            with np.errstate(divide="ignore", over="ignore"):
                marginal = policy.period.preferences.marginal(policy.consumption)
                consumption = period.preferences.inverse(marginal)
        table = plain(np.concatenate([consumption, policy.table[:, :, 1:]], axis=2))
        return replace(policy, period=period, table=table)

    def with_labor_gap(self, gap: float) -> SavingPolicy:
        """Return the policies of all members, if log labor is this far above its forecast."""
        if gap == 0:
            return self.policy
        self.policy.period.probe.check()
        return self._off_forecast(self.policy, self.forecasts.z, self.forecasts.x, gap)

    def _at_points(
        self, z: Array, x: Array, outlook: Outlook | None = None, gap: float = 0.0
    ) -> SavingPolicy:
        self.policy.period.probe.check()
        period = self.forecasts.period(self.which, z, x, gap, outlook)

        def between(values: Array) -> Array:
            return np.array([self._between(values, each) for each in map(Point, z, x)])

        shares = None if self.policy.shares is None else between(self.policy.shares)
        table = between(self.policy.table)
        return require_concave(replace(self.policy, period=period, table=table, shares=shares))

    def at(self, point: Point, gap: float = 0.0) -> SavingPolicy:
        """Return the policy in one state of the economy."""
        z = np.array([point.z])
        if self.policy.period.nonconcave:  # its table is a view of the future, whatever the gap
            return self._at_points(z, point.x[None], gap=gap)
        policy = self._at_points(z, point.x[None])
        return policy if gap == 0 else self._off_forecast(policy, z, point.x[None], gap)

    def after(self, point: Point) -> SavingPolicy:
        """Return the policies of each state that can follow, just where the rule forecasts."""
        forecasts = self.forecasts
        economy = forecasts.economy
        today = np.array([point.z])
        chances = economy.cycle.transition[point.z]
        possible = np.flatnonzero(chances)
        ahead = forecasts.by_next_state(forecasts.rule.predict(today, point.x[None])[0])
        outlook = Outlook(possible, economy.growth, today, chances[None, None, possible])
        return self._at_points(possible, ahead[possible], outlook)

    @property
    def _labels(self) -> tuple[str, ...]:
        return labels_of(self.forecasts.economy.cycle)

    @property
    def _statistics(self) -> list[str]:
        return list(statistics_of(self.forecasts.rule.form))

    def _point(self, where: Where) -> Point:
        """Return the state that a query names. A statistic left out is at its usual value."""
        grid = self.forecasts.grid
        names = ["K", *self._statistics]
        checks.known_names("This query", where, self.keywords("aggregate_state", *names))
        if "aggregate_state" not in where or "K" not in where:
            raise ParameterError(
                "Under aggregate risk a query needs aggregate_state= and K=, as in "
                f"aggregate_state=0, K={np.exp(grid.center[0]):.4g}."
            )
        z = checks.position("aggregate_state", where["aggregate_state"], self._labels)
        given = {"K": np.log(checks.number("K", where["K"], above=0))}
        given |= {name: checks.number(name, where[name]) for name in names[1:] if name in where}
        u = np.zeros(grid.dimensions)
        for d, name in enumerate(names):
            usual = grid.center[d] + grid.axes[d, :d] @ u[:d]
            half_width = grid.axes[d, d]
            reach = REACH if name == "K" else 2
            u[d] = (given.get(name, usual) - usual) / half_width
            if abs(u[d]) > reach:
                ends = usual + reach * half_width * np.array([-1, 1])
                low, high = np.exp(ends) if name == "K" else ends
                raise ParameterError(
                    f"{name} is {where[name]}, but the policy is known only from {low:.5g} to "
                    f"{high:.5g}, around where the economy goes. Ask within that range."
                )
        return Point(z, grid.center + grid.axes @ u)

    def policy_at(self, where: Where) -> SavingPolicy:
        """Return the policy in a state of the economy."""
        return self.at(self._point(where))

    def policy_after(self, where: Where) -> SavingPolicy:
        """Return the policies that can hold a period later."""
        return self.after(self._point(where))

    @cached_property
    def _anchor(self) -> Anchor:
        return whole_anchor(self.policy)

    def anchor_at(self, where: Where) -> Anchor:
        """Return what fixes the level of value in a state of the economy."""
        return self.anchor_in(self._point(where))

    def anchor_in(self, point: Point) -> Anchor:
        """Return the same at a point."""
        node, value, duration, _ = self._anchor
        return Anchor(node, self._between(value, point)[None], self._between(duration, point)[None])

    def policies(self) -> list[LabeledPolicy]:
        """Return the policy at each node."""
        found = []
        for z, x in zip(self.forecasts.z, self.forecasts.x, strict=True):
            where = {"aggregate_state": self._labels[z], "K": np.exp(x[0])}
            where |= dict(zip(self._statistics, x[1:], strict=True))
            found.append(LabeledPolicy(where, self.at(Point(z, x))))
        return found

    def sketch(self) -> list[LabeledPolicy]:
        """Return the policy in each aggregate state, at a usual level of capital."""
        K = float(f"{np.exp(self.forecasts.grid.center[0]):.4g}")
        places: list[dict[str, object]] = [{"aggregate_state": x, "K": K} for x in self._labels]
        return [LabeledPolicy(where, self.policy_at(where)) for where in places]

    def facts(self) -> dict[str, object]:
        """Return the aggregate states and the range of capital."""
        grid = self.forecasts.grid
        low, high = np.exp(grid.center[0] + REACH * grid.half_width * np.array([-1, 1]))
        return {"aggregate states": listed(self._labels), "K": f"from {cell(low)} to {cell(high)}"}
