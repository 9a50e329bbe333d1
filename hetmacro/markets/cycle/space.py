"""The nodes of capital and other statistics on which households' policies are stored."""

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.kernels.cycle import all_node_weights


class Space:
    """A tensor grid of Chebyshev nodes at ``center + axes @ u``, for u between -1 and 1.

    `axes` is lower triangular: each statistic is measured from its usual value given those
    before it. Statistics move together, so a plain box would put most nodes where the economy
    never goes, and where a fitted rule says nothing.
    """

    def __init__(self, center: Array, axes: Array, risk_aversion: float) -> None:
        self.center, self.axes, self.risk_aversion = center, axes, risk_aversion
        # Marginal utility varies like K to a power that grows with risk aversion.
        capital = 5 + int(np.searchsorted([0.5, 1.0, 2.0, 3.0], axes[0, 0] * max(risk_aversion, 2)))
        counts = [capital] + [3 if center.size <= 3 else 2] * (center.size - 1)
        lines = [-np.cos(np.pi * (np.arange(n) + 0.5) / n) for n in counts]
        cube = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, center.size)
        self.nodes = center + cube @ axes.T
        padded = np.array([np.pad(line, (0, capital - line.size)) for line in lines])
        self.inverse = np.linalg.inv(axes)
        self.arrays = plain(center), plain(self.inverse), padded, np.array(counts, np.int64)

    @classmethod
    def around(cls, x: Array, risk_aversion: float) -> "Space":
        """Return a space that holds the points `x`, (T, D), with room to spare."""
        size = x.shape[1]
        center, axes, u = np.zeros(size), np.zeros((size, size)), np.ones((len(x), size + 1))
        for d in range(size):
            line = np.linalg.lstsq(u[:, : d + 1], x[:, d], rcond=None)[0]
            rest = x[:, d] - u[:, : d + 1] @ line
            middle = (rest.max() + rest.min()) / 2
            half = 0.65 * np.ptp(rest) + (0.02 if d == 0 else 0.1 * x[:, d].std())
            center[d], axes[d, :d], axes[d, d] = line[0] + middle, line[1:], half
            u[:, d + 1] = (rest - middle) / half
        return cls(center, axes, risk_aversion)

    def scaled(self, x: Array) -> Array:
        """Return u for points `x`."""
        return (x - self.center) @ self.inverse.T

    def suits(self, x: Array) -> bool:
        """Say whether the points lie inside, and fill enough of the range of capital."""
        u = self.scaled(x)
        roomy = np.ptp(u[:, 0]) < 0.6 and self.axes[0, 0] > 0.08
        return bool(np.abs(u[:, 0]).max() <= 1 and np.abs(u).max() <= 1.5 and not roomy)

    def widened(self) -> "Space":
        """Return a space with a wider range of capital."""
        axes = self.axes.copy()
        axes[:, 0] *= 1.6
        return Space(self.center, axes, self.risk_aversion)

    def weights(self, x: Array) -> Array:
        """Return each node's weight in the polynomial interpolation at points (..., D)."""
        points = plain(x).reshape(-1, self.center.size)
        weights = np.empty((len(points), len(self.nodes)))
        all_node_weights(self.arrays, points, weights)
        return weights.reshape(*x.shape[:-1], -1)
