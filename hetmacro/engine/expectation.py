"""The step back through a draw that changes assets."""

from functools import cached_property
from typing import Self

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.batch import possible_draws, rows
from hetmacro.engine.preferences import crra
from hetmacro.engine.stage import Span, Value
from hetmacro.engine.steps import Weighted
from hetmacro.kernels.envelope import FLAT
from hetmacro.kernels.interpolate import Segments, bracket, gather
from hetmacro.numerics import power


class Expectation(Weighted):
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
        self._exponent = -span.preferences.risk_aversion

    def times(self, factor: Array) -> Self:
        """Return the step with its weights multiplied."""
        on_level = factor[:, None] * self._on_level
        on_slope = factor[:, None] * self._on_slope
        return type(self)(self._span, self._points, on_level=on_level, on_slope=on_slope)

    @cached_property
    def _still(self) -> list[bool]:
        """Whether each member's draws all leave it on the nodes that it was on."""
        if self._span.exact:
            return [False]
        return (self._points == self._span.after[:, None]).all(axis=(1, 2)).tolist()

    @cached_property
    def _segments(self) -> Segments:
        return bracket(self._span.after, plain(self._points), self._on_level)

    def _stays(self, at: slice) -> bool:
        return all(self._still if len(self._still) == 1 else self._still[at])

    def _interpolates(self, at: slice) -> bool:
        return not (self._span.exact or self._stays(at))

    def _with_level(self, slope: Array, level: Array, at: slice) -> Value:
        """Return the mean of a value that need not be concave.

        Where its slope falls, that is interpolated in units of consumption, and the level is
        linear in the utility of that consumption. Elsewhere both are straight lines.
        """
        members, states, _, _ = slope.shape
        count = self._draws(at)
        node, share = (rows(table, at)[:, :count] for table in self._segments)
        rho = -self._exponent
        slope = slope[:, :, 0].clip(1e-200)
        c = power(slope, -1 / rho).clip(max=1e200)

        def ends(values: Array) -> tuple[Array, Array]:
            index = node.reshape(len(node), 1, -1)
            return np.take_along_axis(values, index, 2), np.take_along_axis(values, index + 1, 2)

        share = share.reshape(len(share), 1, -1)
        low, high = ends(c)
        between = np.maximum(low + share * (high - low), 0.5 * np.minimum(low, high))
        first, last = ends(crra(c, rho))
        curved = (high > low) & (np.abs(last - first) > FLAT * np.abs(last))
        change = np.where(curved, last - first, 1.0)
        to_go = np.where(curved, (last - crra(between, rho)) / change, 1 - share)
        falling, rising = ends(slope)
        straight = falling + share.clip(0, 1) * (rising - falling)
        slopes = np.where(high > low, power(between, -rho), straight)
        below, above = ends(level[:, :, 0])
        levels = above - to_go * (above - below)
        by_draw = members, states, count, -1
        return Value(
            rows(self._on_slope, at)[:, None, None, :count] @ slopes.reshape(by_draw),
            rows(self._on_level, at)[:, None, None, :count] @ levels.reshape(by_draw),
        )

    def _mean(self, values: Array, weights: Array, at: slice, exponent: float | None) -> Array:
        """Return the weighted sum of values at the points.

        With an `exponent`, what is interpolated is the root ``values**(1 / exponent)``.
        """
        members, states, slots, nodes = values.shape
        count = self._draws(at)
        weights = rows(weights, at)[:, None, :count]
        if self._stays(at):
            return weights.sum(axis=2)[:, :, None, None] * values
        if self._span.exact:
            by_draw = values.reshape(members, states * slots, self._points.shape[1], -1)
            by_draw = by_draw.swapaxes(1, 2)[:, :count]
        else:
            values = values.reshape(members, -1, nodes)
            by_draw = np.empty((members, count, states * slots, nodes))
            node, share = self._segments
            if exponent is None:
                gather(at.start, values, node, share, -np.inf, by_draw)
            else:
                floor = self._span.preferences.floor
                gather(at.start, power(values, 1 / exponent), node, share, floor, by_draw)
                by_draw = power(by_draw, exponent)
        if members == 1:  # which is faster without the batch
            return weights[0, 0].dot(by_draw.reshape(count, -1)).reshape(1, states, slots, -1)
        return (weights @ by_draw.reshape(members, count, -1)).reshape(members, states, slots, -1)

    def __call__(self, after: Value, at: slice) -> Value:
        """Return the value before the draw. A slope is interpolated in units of consumption."""
        slope, level = after
        if slope is not None and level is not None and self._interpolates(at):
            return self._with_level(slope, level, at)
        if slope is not None:
            slope = self._mean(slope, self._on_slope, at, self._exponent)
        if level is not None:
            level = self._mean(level, self._on_level, at, None)
        return Value(slope, level)
