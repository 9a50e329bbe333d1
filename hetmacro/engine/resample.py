"""Value with a second state, taken from one pair of grids to another."""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.stage import Value
from hetmacro.kernels.trail import curved
from hetmacro.numerics import power


class _Straight(NamedTuple):
    """Value (state, N, rest, K) in the units in which it is interpolated."""

    root: Array  # the slope in assets, in units of consumption
    ratio: Array | None  # the slope in the stock, over that in assets
    level: Array | None


class Resampling:
    """One member's `value` (1, P, 1, K), on these `nodes` of the stock and this `grid` of assets.

    Its rows have so many Markov `states`, and it has this `curvature`.
    """

    def __init__(
        self, value: Value, states: int, nodes: Array, grid: Array, curvature: float
    ) -> None:
        shape = states, nodes.size, -1, grid.size
        parts = value.mapped(lambda table: table.reshape(shape))
        assert parts.slope is not None
        slope = parts.slope.clip(1e-100 ** min(curvature, 2.5))
        ratio = None if parts.stock_slope is None else parts.stock_slope / slope
        self._straight = _Straight(power(slope, -1 / curvature), ratio, parts.level)
        self._nodes = nodes
        self._grid = grid
        self._curvature = curvature

    def _along(self, value: _Straight, axis: int, old: Array, new: Array) -> _Straight:
        if old.shape == new.shape and np.allclose(old, new, 1e-13, 0):
            return value
        node = (np.searchsorted(old, new, "right") - 1).clip(0, old.size - 2)
        upright = (-1, *[1] * (3 - axis))
        width = np.diff(old)[node].reshape(upright)
        share = (new - old[node]).reshape(upright) / width

        def sides(table: Array) -> tuple[Array, Array]:
            return table.take(node, axis), table.take(node + 1, axis)

        low, high = sides(value.root)
        root = np.maximum(low + share * (high - low), 0.5 * np.minimum(low, high))
        ratio = level = None
        per_good: Array | float = float(axis == 3)
        if value.ratio is not None:
            emptier, fuller = sides(value.ratio)
            ratio = emptier + share.clip(0, 1) * (fuller - emptier)
            per_good = 1.0 if axis == 3 else fuller
        if value.level is not None:
            rise = per_good * power(high, -self._curvature) * width
            level = np.asarray(curved(*sides(value.level), share.clip(-1, 2), rise))
        return _Straight(root, ratio, level)

    def at(self, nodes: Array, grid: Array) -> Value:
        """Return the value on other nodes and another grid."""
        by_stock = self._along(self._straight, 1, self._nodes, nodes)
        root, ratio, level = self._along(by_stock, 3, self._grid, grid)
        slope = power(root, -self._curvature)
        value = Value(slope, level, stock_slope=None if ratio is None else ratio * slope)
        return value.mapped(lambda table: table.reshape(1, -1, 1, grid.size))
