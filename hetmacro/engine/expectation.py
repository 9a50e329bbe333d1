"""The step back through a draw that changes assets."""

from functools import cached_property

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.batch import possible_draws, rows
from hetmacro.engine.stage import Span, Value
from hetmacro.kernels.interpolate import Segments, bracket, gather
from hetmacro.numerics import power


class Expectation:
    """The step ``V(a) = Σ on_level × V'(points)`` and ``V_a(a) = Σ on_slope × V'_a(points)``.

    Parameters
    ----------
    span : Span
    points : ndarray
        (B or 1, draw, K): where each draw takes the grid before the stage.
    on_level : ndarray
        (B or 1, draw): each draw's chance, times anything by which it scales value.
    on_slope : ndarray
        The same, times the derivative of `points` in assets.
    """

    def __init__(self, span: Span, points: Array, *, on_level: Array, on_slope: Array) -> None:
        self._span = span
        self._points = points
        self._on_level = plain(on_level)
        self._on_slope = plain(on_slope)
        self._draws = possible_draws(on_level)

    @cached_property
    def _segments(self) -> Segments:
        return bracket(self._span.after, plain(self._points), self._on_level)

    def _at_points(self, values: Array, at: slice, floor: float) -> Array:
        """Return values (members, draw, row, K) at the points."""
        values = values.reshape(len(values), -1, values.shape[-1])
        count = self._draws(at)
        if self._span.exact:
            by_draw = values.reshape(*values.shape[:2], self._points.shape[1], -1)
            return by_draw.swapaxes(1, 2)[:, :count]
        out = np.empty((len(values), count, *values.shape[1:]))
        gather(at.start, values, self._segments.node, self._segments.share, floor, out)
        return out

    def _slopes_at_points(self, slope: Array, at: slice) -> Array:
        """Do the same for a slope, which is interpolated in units of consumption."""
        if self._span.exact:
            return self._at_points(slope, at, -np.inf)
        preferences = self._span.preferences
        straight = power(slope, -1 / preferences.risk_aversion)
        return power(self._at_points(straight, at, preferences.floor), -preferences.risk_aversion)

    def __call__(self, after: Value, at: slice) -> Value:
        """Return the value before the draw."""
        slope = level = None
        if after.slope is not None:
            by_draw = self._slopes_at_points(after.slope, at)
            slope = _total(rows(self._on_slope, at), by_draw, after.slope.shape)
        if after.level is not None:
            by_draw = self._at_points(after.level, at, -np.inf)
            level = _total(rows(self._on_level, at), by_draw, after.level.shape)
        return Value(slope, level)


def _total(weights: Array, by_draw: Array, shape: tuple[int, ...]) -> Array:
    members, count = by_draw.shape[:2]
    total = weights[:, None, :count] @ by_draw.reshape(members, count, -1)
    return total.reshape(*shape[:3], -1)
