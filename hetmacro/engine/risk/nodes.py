"""The driver of policies on nodes of the aggregate state.

With n a node, a the assets that a household ends with and V their value as the next period starts::

    W(a, n) = β(n) Σ weights[n, n'] V(a, n')

The weights hold both the chances of the shocks and the interpolation between the nodes.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.cached import cached_property
from hetmacro.engine.backward import Decided, Today, Tomorrow
from hetmacro.engine.batch import one_row_if_alike, only
from hetmacro.engine.error_control import error_control
from hetmacro.engine.period import Period
from hetmacro.engine.resolution import MAX_ITERATIONS
from hetmacro.engine.stage import Stance, Value
from hetmacro.numerics import fixed_point, power


class Alike(NamedTuple):
    """Nodes that are the members of one period. Each node of a life cycle has its own."""

    nodes: Array
    period: Period
    grid: Array  # (B or 1, A)

    def members(self, age: int) -> slice:
        """Return those of one age."""
        return self.period.everybody if self.period.traits.lifetime is None else only(age)


@dataclass(frozen=True, eq=False)
class Chances:
    """Where the economy goes from each of N nodes, after each of Q shocks."""

    weights: Array  # (N, N)
    of_shocks: Array  # (N, Q)
    find_points: Callable[[], Array]  # gives (N × Q, N): the nodes' weights at each next point

    @cached_property
    def points(self) -> Array:
        """Those weights, as (N, Q, N)."""
        return self.find_points().reshape(*self.of_shocks.shape, -1)


class Viewpoint(NamedTuple):
    """Nodes from which tomorrow looks the same, but for its chances."""

    today: list[Alike]
    tomorrow: Sequence[Alike]
    stance: Stance

    @property
    def nodes(self) -> Array:
        """Their numbers."""
        return np.concatenate([group.nodes for group in self.today])

    def grid_before(self, ahead: Alike) -> Array:
        """Return the grid on which the member before each of tomorrow's has ended."""
        grid = self.today[0].grid
        return grid if len(grid) == 1 else one_row_if_alike(np.vstack([grid[:1], grid[:-1]]))


def viewpoints(
    today: Sequence[Alike], tomorrow: Mapping[int, Sequence[Alike]], came_from: Array
) -> list[Viewpoint]:
    """Return the viewpoints. `tomorrow` depends on the entry of `came_from` for today's node."""
    found: dict[object, Viewpoint] = {}
    for group in today:
        stance = group.period.stance
        origin = int(came_from[group.nodes[0]])
        shares = None if stance.shares is None else stance.shares.tobytes()
        key = origin, group.grid.tobytes(), shares, stance.risk and stance.risk.curvature
        found.setdefault(key, Viewpoint([], tomorrow[origin], stance)).today.append(group)
    return list(found.values())


def by_node(groups: Sequence[Alike], tables: Sequence[Array], size: int) -> Array:
    """Return a table with a row for each of so many nodes, from one for each group."""
    if len(groups) == 1 and len(tables[0]) == size:
        return tables[0]
    whole = np.empty((size, *np.broadcast_shapes(*(table.shape[1:] for table in tables))))
    for group, table in zip(groups, tables, strict=True):
        whole[group.nodes] = table
    return whole


class _FromViewpoint:
    """The part of a `NodeStep` that gives the policies of one viewpoint."""

    def __init__(self, view: Viewpoint, chances: Chances, above_limit: Array, curved: bool) -> None:
        self.view = view
        self.today = [Today(own.period, own.grid, view.stance) for own in view.today]
        self._tomorrow = [
            Tomorrow.of(own.period, view.grid_before(own), own.grid, above_limit, view.stance)
            for own in view.tomorrow
        ]
        self._nodes = view.nodes
        self._chances = chances
        self._weights = chances.weights[self._nodes]
        self._curved = curved

    def _mean(self, tables: list[Array]) -> Array:
        values = by_node(self.view.tomorrow, tables, self._weights.shape[1])
        return (self._weights @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    def _mean_of_curve(self, slopes: list[Array]) -> Array:
        """Return the mean of marginal values, which are interpolated in units of consumption."""
        values = by_node(self.view.tomorrow, slopes, self._weights.shape[1])
        curvature = self.view.today[0].period.preferences.curvature
        amounts = power(values.reshape(len(values), -1), -1 / curvature)
        at_points = np.maximum(self._chances.points[self._nodes] @ amounts, 0.1 * amounts.min(0))
        mean = self._chances.of_shocks[self._nodes, None] @ power(at_points, -curvature)
        return mean.reshape(-1, *values.shape[1:])

    def expected(self, table: Array, age: int) -> Value:
        """Return the mean value as tomorrow starts, from its policies (N, P, quantity, A)."""
        pairs = zip(self.view.tomorrow, self._tomorrow, strict=True)
        values = [ahead.value(table[own.nodes], own.members(age)) for own, ahead in pairs]
        if self._curved and values[0].level is None and values[0].excess is None:
            return Value(self._mean_of_curve([np.asarray(value.slope) for value in values]))
        parts = zip(*values, strict=True)
        return Value(*(None if part[0] is None else self._mean(list(part)) for part in parts))


class NodeStep:
    """From tomorrow's policies at all nodes to today's. Tables are (N, age, P, quantity, A).

    Marginal utility is `curved` if it cannot be interpolated as it is.
    """

    def __init__(
        self, views: list[Viewpoint], chances: Chances, above_limit: Array, curved: bool
    ) -> None:
        self._parts = [_FromViewpoint(view, chances, above_limit, curved) for view in views]
        self._groups = [group for view in views for group in view.today]
        self._size = len(chances.weights)
        self.period = self._groups[0].period
        self.grid = self._groups[0].grid

    def at_age(self, ahead: Array | None, age: int) -> Decided:
        """Return one age's policies (N, P, quantity, A), from those `ahead` if there are any."""
        decided = []
        for part in self._parts:
            mean = None if ahead is None else part.expected(ahead, age + 1)
            first = 0
            for group, today in zip(part.view.today, part.today, strict=True):
                at = group.members(age)
                if mean is None:
                    decided.append(today.last_policy(at))
                    continue
                own = slice(first, first + group.nodes.size)
                value = today.value(Value(*(x if x is None else x[own] for x in mean)), at)
                decided.append(Decided(today.decision.decide(value, at), value.share))
                first = own.stop
        tables, shares = zip(*decided, strict=True)
        table = plain(by_node(self._groups, tables, self._size))
        return Decided(
            table, None if shares[0] is None else by_node(self._groups, shares, self._size)
        )

    def __call__(self, table: Array, in_turn: bool = False) -> Decided:
        """Return the policies of all ages. If `in_turn`, each age follows the one just found."""
        with np.errstate(all="ignore"):
            if self.period.traits.lifetime is None:
                by_age = [self.at_age(table[:, 0], 0)]
            else:
                by_age = [self.at_age(None, table.shape[1] - 1)]
                for age in reversed(range(table.shape[1] - 1)):
                    ahead = by_age[0].table if in_turn else table[:, age + 1]
                    by_age.insert(0, self.at_age(ahead, age))
        tables, shares = zip(*by_age, strict=True)
        return Decided(np.stack(tables, 1), None if shares[0] is None else np.stack(shares, 1))


def policy_on_nodes(step: NodeStep, guess: Array, tolerance: float) -> Decided:
    """Return the policies that reproduce themselves. A life cycle needs only one walk back."""
    period = step.period
    if period.traits.lifetime is not None:
        return step(guess, in_turn=True)
    control = error_control(period, step.grid[0], tolerance)
    with np.errstate(all="ignore"):
        table = fixed_point(
            lambda policy: step.at_age(policy, 0).table,
            plain(guess[:, 0]),
            scale=control.scale,
            admissible=control.admissible,
            tolerance=tolerance,
            max_iterations=MAX_ITERATIONS // 10,
            what=f"The policy of {period.traits.name} under aggregate risk",
            stride=control.stride,
            memory=control.memory,
        )
    return step(table[:, None])
