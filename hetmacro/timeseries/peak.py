"""The search for the peak of a log density, which ends only where the derivatives confirm one."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, ParameterError
from hetmacro.timeseries.surface import Point, Shape, Space, Surface

ROUNDS = 25  # of climbing and checking
WALLS = 2  # the rounds that may end beside values with no answer
STEPS = 30  # of a climb, after which the scales are measured again
REFUSALS = 8  # the values with no answer after which a climb looks for what is in its way
NEAR = 0.1  # the share of a difference's width that may be left to a peak
FAR = 5  # the rise in the log density after which the scales may be quite different
SMOOTH_FLAT = 1e-4  # the least curvature, in units of scales, that differences can vouch for
ROUGH_FLAT = 5e-3


class Peak(NamedTuple):
    """A confirmed peak. The `covariance` is NaN in a parameter that is at a bound."""

    point: Point
    scales: Array
    covariance: Array

    @property
    def at_bound(self) -> Array:
        """Whether each parameter is at one of its bounds."""
        return np.isnan(self.covariance.diagonal())


def find_peak(surface: Surface, start: Point, guesses: Array | None = None) -> Peak:
    """Climb from `start`, until the gradient is zero and the Hessian negative definite.

    Far from a peak the steps are SciPy's quasi-Newton ones, and near it Newton's own. `guesses`
    are the scales of a peak that lies near.
    """
    space = surface.space
    point = start
    climbing = guesses is None
    walls = 0
    usable = _first_scales(start) if guesses is None else guesses
    for _ in range(ROUNDS):
        before = point
        if climbing:
            usable = _usable(space, surface.scales(point, usable), usable)
            point = _climb(surface, point, usable, _blocked(surface, point, usable))
            if point.height > before.height + FAR:
                continue
        scales = surface.scales(point, usable)
        usable = _usable(space, scales, usable)
        point, free = _with_bounds(surface, point, usable)
        if np.isinf(scales).any():
            raise _undetermined(space, point, np.isinf(scales))
        shape = surface.shape(point, scales, free)
        if shape is None:
            walls += 1
            if walls == WALLS:
                break
            climbing = True
            continue
        step = _newton_step(space, point, shape, free)
        higher = _along(surface, point, _spread(step.move, free) * scales)
        if step.is_last:
            return Peak(higher, scales, _covariance(shape, scales, free))
        if climbing and higher.height <= before.height:
            break
        climbing = not step.is_concave or higher is point
        point = higher
    raise _failure(surface, point, _blocked(surface, point, usable))


def climb_some(surface: Surface, start: Point, which: Array) -> Point:
    """Return a higher point that differs only in some parameters."""
    space = surface.space
    own = Space(np.array(space.names)[which].tolist(), *(part[which] for part in space[1:]))

    def whole(x: Array) -> Array:
        return _spread(x, which) + np.where(which, 0, start.x)

    part = Surface(lambda x: surface.height(whole(x)), own)
    point = Point(start.x[which], start.height)
    scales = _first_scales(point)
    for _ in range(ROUNDS):
        before = point
        scales = _usable(own, part.scales(point, scales), scales)
        point = _climb(part, point, scales, own)
        if point.height < before.height + FAR:
            break
    return Point(whole(point.x), point.height)


def _first_scales(point: Point) -> Array:
    return np.where(point.x == 0, 0.1, 0.1 * np.abs(point.x))


def has_moved(surface: Surface, peak: Peak) -> bool:
    """Say whether the peak of another `surface` lies noticeably elsewhere than this one."""
    point = surface.at(peak.point.x)
    if abs(point.height - peak.point.height) > 0.05:
        return True
    free = ~peak.at_bound
    slope = np.zeros(free.sum())
    for i, move in enumerate(np.diag(peak.scales * surface.space.widths)[free]):
        above = surface.at(point.x + move)
        below = surface.at(point.x - move)
        slope[i] = (above.height - below.height) / (above.x - below.x).sum()
    if not np.isfinite(slope).all():
        return True
    distance = np.sqrt(slope @ peak.covariance[np.ix_(free, free)] @ slope)  # in standard errors
    return bool(distance > 0.03 + NEAR * surface.space.widths.max())


def _usable(space: Space, scales: Array, guesses: Array) -> Array:
    """Return finite scales, none wider than its bounds."""
    return np.minimum(np.where(np.isinf(scales), guesses, scales), space.high - space.low)


def _blocked(surface: Surface, point: Point, scales: Array) -> Space:
    """Return the space with a bound at each value that lies right beside some with no answer."""
    space = surface.space
    moves = np.diag(space.widths * scales)
    low, high = (
        np.where([np.isinf(surface.at(point.x + move).height) for move in way], point.x, bound)
        for way, bound in ((-moves, space.low), (moves, space.high))
    )
    return space._replace(low=low, high=high)


def _climb(surface: Surface, start: Point, scales: Array, space: Space) -> Point:
    """Return the highest point within `space` that some steps of L-BFGS-B reach."""
    from scipy.optimize import Bounds, minimize

    refused = 0
    best = start
    best_slope = np.zeros(scales.size)

    def depth(u: Array) -> tuple[float, Array]:
        nonlocal best, best_slope, refused
        point = surface.at(start.x + u * scales)
        if np.isinf(point.height):  # as far down as the slope promised up, so that it steps back
            refused += 1
            if refused > REFUSALS:
                raise StopIteration
            promised = abs(best_slope @ ((point.x - best.x) / scales))
            return start.height - best.height + promised + 1e-6, best_slope
        slope = surface.slope(point, scales)
        if point.height >= best.height:
            best = point
            best_slope = slope
        return start.height - point.height, -slope

    bounds = Bounds((space.low - start.x) / scales, (space.high - start.x) / scales)
    options = {"maxiter": STEPS, "gtol": NEAR * space.widths.max(), "ftol": 1e-9, "maxls": 10}
    if (space.low < space.high).any():
        with suppress(StopIteration):
            first = np.zeros(scales.size)
            minimize(depth, first, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
    return best


def _with_bounds(surface: Surface, point: Point, scales: Array) -> tuple[Point, Array]:
    """Put on its bound each parameter that is best there, and say which others are free."""
    space = surface.space
    free = np.ones(scales.size, bool)
    for i, step in enumerate(space.widths * scales):
        for bound, inward in ((space.low[i], step), (space.high[i], -step)):
            if abs(point.x[i] - bound) > step:
                continue
            own = np.arange(scales.size) == i
            edge = surface.at(np.where(own, bound, point.x))
            inside = surface.at(np.where(own, bound + inward, point.x))
            if edge.height >= max(point.height - 1e-9, inside.height):
                point = edge
                free[i] = False
            elif point.x[i] == bound and np.isfinite(inside.height):
                point = inside
            elif point.x[i] == bound:
                free[i] = False
    return point, free


class Step(NamedTuple):
    """A move in the free parameters, in units of their scales."""

    move: Array
    is_concave: bool
    is_last: bool


def _newton_step(space: Space, point: Point, shape: Shape, free: Array) -> Step:
    """Return Newton's step, or one out of a saddle. Refuse a top that is flat."""
    curvatures, directions = np.linalg.eigh(shape.curvature)
    least = np.where(space.rough[free], ROUGH_FLAT, SMOOTH_FLAT) @ directions**2
    slopes = shape.slope @ directions
    curved = curvatures > least
    near = NEAR * space.widths.max()
    lengths = np.where(curved, slopes / np.maximum(curvatures, least), 0.0)
    settled = slopes @ lengths < near**2
    if curved.all():
        return Step(directions @ lengths, is_concave=True, is_last=settled)
    # On a ridge that bends, any slope across it looks like a curvature along it.
    flat = np.abs(curvatures) <= least + 0.1 * np.abs(slopes).max()
    if settled and (flat | curved).all() and np.abs(slopes[~curved]).max() < near:
        weights = np.linalg.norm(directions[:, ~curved], axis=1)
        raise _undetermined(space, point, _spread(weights, free) > 0.1)
    lengths = np.where(curved, lengths, np.where(slopes < 0, -1.0, 1.0))
    return Step(directions @ lengths, is_concave=False, is_last=False)


def _spread(values: Array, free: Array) -> Array:
    """Return values of the free parameters among zeros for the others."""
    every = np.zeros(free.size)
    every[free] = values
    return every


def _along(surface: Surface, point: Point, move: Array) -> Point:
    """Return a higher point along a move, or `point` itself if there is none."""
    for length in 0.5 ** np.arange(8):
        trial = surface.at(point.x + length * move)
        if trial.height > point.height:
            return trial
    return point


def _covariance(shape: Shape, scales: Array, free: Array) -> Array:
    """Return the inverse of minus the Hessian, in the parameters' own units."""
    covariance = np.full((free.size, free.size), np.nan)
    covariance[np.ix_(free, free)] = np.linalg.inv(shape.curvature)
    return covariance * np.outer(scales, scales)


def _undetermined(space: Space, point: Point, lost: Array) -> ParameterError:
    return ParameterError(
        f"The data do not determine {', '.join(np.array(space.names)[lost])}: near "
        f"{space.describe(point.x)}, other values fit them as well. Fix one of these, give it a "
        "prior, or add a series."
    )


def _failure(surface: Surface, point: Point, blocked: Space) -> ConvergenceError:
    space = surface.space
    at_edge = np.array(space.names)[(blocked.low > space.low) | (blocked.high < space.high)]
    beyond = ""
    if at_edge.size and surface.refusal is not None:
        beyond = f" A small change in {' or '.join(at_edge)} leaves no answer: {surface.refusal}"
    return ConvergenceError(
        f"The search found no peak. It stopped at {space.describe(point.x)}, where the density "
        "may still rise. Start from other values, or keep the search in by bounds or priors."
        + beyond,
        reached=dict(zip(space.names, point.x.tolist(), strict=True)),
    )
