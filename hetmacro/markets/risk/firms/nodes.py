"""The nodes of capital and other statistics on which households' policies are stored."""

from dataclasses import dataclass

import numpy as np

from hetmacro import fineness
from hetmacro.arrays import Array, plain, stack
from hetmacro.cached import cached_property
from hetmacro.kernels.chebyshev import Box, all_node_weights

CAPITAL_NODES = 5  # at least


def _chebyshev(count: int) -> Array:
    return -np.cos(np.pi * (np.arange(count) + 0.5) / count)


@dataclass(frozen=True, eq=False)
class AggregateGrid:
    """A tensor grid of Chebyshev nodes at ``center + axes @ u``, for u between -1 and 1.

    `axes` is lower triangular: each statistic is measured from its usual value given those
    before it. Statistics move together, so a plain box would put most nodes where the economy
    never goes, and where a fitted rule says nothing.
    """

    center: Array
    axes: Array
    counts: tuple[int, ...]  # of the nodes along each axis

    @classmethod
    def spanning(cls, center: Array, axes: Array, risk_aversion: float) -> "AggregateGrid":
        """Return the grid with as many nodes as this range calls for."""
        # Marginal utility varies like K to a power that grows with risk aversion.
        curvature = axes[0, 0] * max(risk_aversion, 2)
        of_capital = CAPITAL_NODES + int(np.searchsorted([0.5, 1.0, 2.0, 3.0], curvature))
        of_capital += 2 * (fineness.factor("nodes") - 1)
        of_statistics = [3 if center.size <= 3 else 2] * (center.size - 1)
        return cls(center, axes, (of_capital, *of_statistics))

    @classmethod
    def around(cls, x: Array, risk_aversion: float) -> "AggregateGrid":
        """Return a grid that holds the points `x`, (T, D), with room to spare."""
        size = x.shape[1]
        center = np.zeros(size)
        axes = np.zeros((size, size))
        regressors = np.ones((len(x), size + 1))  # a constant, and then each u
        for d in range(size):
            earlier = regressors[:, : d + 1]
            line = np.linalg.lstsq(earlier, x[:, d], rcond=None)[0]
            rest = x[:, d] - earlier @ line
            middle = (rest.max() + rest.min()) / 2
            half_width = 0.65 * np.ptp(rest) + (0.02 if d == 0 else 0.1 * x[:, d].std())
            center[d] = line[0] + middle
            axes[d, :d] = line[1:]
            axes[d, d] = half_width
            regressors[:, d + 1] = (rest - middle) / half_width
        return cls.spanning(center, axes, risk_aversion)

    @property
    def dimensions(self) -> int:
        """The number of variables: log K, and the rule's statistics."""
        return self.center.size

    @property
    def half_width(self) -> float:
        """That of the range of log K."""
        return float(self.axes[0, 0])

    @cached_property
    def nodes(self) -> Array:
        """The points (X, D). The last variable changes fastest."""
        cube = np.stack(np.meshgrid(*map(_chebyshev, self.counts), indexing="ij"), axis=-1)
        return self.center + cube.reshape(-1, self.dimensions) @ self.axes.T

    @cached_property
    def box(self) -> Box:
        """The grid as kernels take it."""
        lines = stack(map(_chebyshev, self.counts))
        counts = np.array(self.counts, np.int64)
        return Box(plain(self.center), plain(np.linalg.inv(self.axes)), lines, counts)

    def scaled(self, x: Array) -> Array:
        """Return u for points `x`."""
        return (x - self.center) @ self.box.inverse.T

    def suits(self, x: Array) -> bool:
        """Say whether the points lie inside, and fill enough of the range of capital."""
        u = self.scaled(x)
        roomy = np.ptp(u[:, 0]) < 0.6 and self.half_width > 0.08
        return bool(np.abs(u[:, 0]).max() <= 1 and np.abs(u).max() <= 1.5 and not roomy)

    def widened(self, risk_aversion: float) -> "AggregateGrid":
        """Return a grid with a wider range of capital."""
        axes = self.axes.copy()
        axes[:, 0] *= 1.6
        return self.spanning(self.center, axes, risk_aversion)

    def weights(self, x: Array) -> Array:
        """Return each node's weight in the polynomial interpolation at points (..., D)."""
        points = plain(x).reshape(-1, self.dimensions)
        weights = np.empty((len(points), len(self.nodes)))
        all_node_weights(self.box, points, weights)
        return weights.reshape(*x.shape[:-1], -1)
