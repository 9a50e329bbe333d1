"""The step back through a draw that changes assets."""

from typing import Self

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.cached import cached_property
from hetmacro.engine.batch import possible_draws, rows
from hetmacro.engine.power import Power
from hetmacro.engine.stage import Span, Value
from hetmacro.engine.steps import Weighted
from hetmacro.kernels.interpolate import Segments, bracket, gather
from hetmacro.kernels.levels import levels_between, roots_between
from hetmacro.numerics import power

UNCHANGED = np.array([[1.0, 0.0]])  # a duration, by draws that leave permanent income as it is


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
    on_duration : ndarray, optional
        From `Span.on_duration`, if the draws change permanent income.
    """

    def __init__(
        self,
        span: Span,
        points: Array,
        *,
        on_level: Array,
        on_slope: Array,
        on_duration: Array = UNCHANGED,
    ) -> None:
        self._span = span
        self._points = points
        self._on_level = plain(on_level)
        self._on_slope = plain(on_slope)
        self._draws = possible_draws(on_level)
        self._on_duration = on_duration
        self._exponent = -span.risk_aversion

    def times(self, factor: Array) -> Self:
        """Return the step with its weights multiplied."""
        return type(self)(
            self._span,
            self._points,
            on_level=factor[:, None] * self._on_level,
            on_slope=factor[:, None] * self._on_slope,
            on_duration=factor[:, None] * self._on_duration,
        )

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

    def _with_level(self, after: Value, at: slice) -> Value:
        """Return the mean of a value whose level is interpolated too."""
        count = self._draws(at)
        landed = at_points(after, self._span.after, self._segments, self._span, at.start, count)

        def mean(values: Array | None, weights: Array) -> Array:
            assert values is not None
            total = rows(weights, at)[:, None, :count] @ values.reshape(len(values), count, -1)
            return total.reshape(len(values), -1, 1, values.shape[3])

        return Value(mean(landed.slope, self._on_slope), mean(landed.level, self._on_level))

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
        slope = after.slope
        level = after.level
        if slope is not None and level is not None and self._interpolates(at):
            value = self._with_level(after, at)
        else:
            if slope is not None:
                slope = self._mean(slope, self._on_slope, at, self._exponent)
            if level is not None:
                level = self._mean(level, self._on_level, at, None)
            value = Value(slope, level)
        if after.duration is None:
            return value
        return with_duration(value, after.duration, rows(self._on_duration, at))


def with_duration(value: Value, duration: Array | None, weights: Array) -> Value:
    """Return a mean over draws with its duration, given the weights of `Span.on_duration`."""
    if duration is None or value.level is None:
        return value
    kept, drift = weights.T[:, :, None, None, None]
    level = value.level + drift * duration if drift.any() else value.level
    return value._replace(level=level, duration=kept * duration)


def _far_rise(after: Value, roots: Array, span: Span) -> Array:
    """Return what keeps Epstein–Zin value homothetic above the grid, for `levels_between`.

    A constant in it could otherwise grow from step to step, as growth scales it, until constant
    consumption is nothing everywhere. With leisure, x goes as the power θ of goods.
    """
    risk = span.stance.risk
    if risk is None or after.duration is None:
        return np.empty((0, 0))
    assert after.level is not None
    duration = after.duration[:, :, 0, 0]
    x = risk.inverse(after.level[:, :, 0, -1] / duration) / risk.unit
    theta = span.preferences.consumption_share or 1.0
    return theta * duration * (x / roots[..., -1] ** theta) ** (1 - risk.curvature)


def at_points(
    after: Value,
    grids: Array,
    segments: Segments,
    span: Span,
    first: int = 0,
    count: int | None = None,
) -> Value:
    """Return value (members, draw, P, K) at the first `count` draws, from the member `first` on.

    The slope is interpolated in units of consumption. So is any level, which need not be concave.
    """
    assert after.slope is not None
    slope = plain(after.slope[:, :, 0])
    members, states, _ = slope.shape
    rho = span.preferences.in_goods(span.risk_aversion)  # as the widest gaps are among the rich
    between = np.empty((members, count or segments.node.shape[1], states, segments.node.shape[2]))
    if after.level is None:
        gather(first, power(slope, -1 / rho), *segments, span.preferences.floor, between)
        return Value(power(between, -rho))
    slope = slope.clip(1e-200)
    roots = power(slope, -1 / rho).clip(max=1e200)
    roots_between(first, roots, segments, between)
    utility = Power.smooth(rho)
    level, marginal = utility.with_slope(between)
    at_nodes = np.array([slope, after.level[:, :, 0], roots, utility.of(roots)])
    levels_between(
        first, plain(grids), at_nodes, _far_rise(after, roots, span), segments, marginal, level
    )
    return Value(marginal, level)
