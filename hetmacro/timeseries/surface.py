"""A log density over bounded parameters, and its derivatives by differences."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hetmacro import progress
from hetmacro.arrays import Array
from hetmacro.errors import HetmacroError

# Differences, in standard errors. Those in a rough parameter must span the grid's roughness.
SMOOTH_WIDTH = 0.02
ROUGH_WIDTH = 0.7
FLATTEST = 0.01  # the least curvature, in units of scales, by which a move is lengthened
STEEPEST = 30  # the most by which the density may rise over one scale, away from a peak


class Space(NamedTuple):
    """Parameters with their bounds. A `rough` one moves households across the nodes of a grid."""

    names: Sequence[str]
    low: Array
    high: Array
    rough: Array

    @property
    def widths(self) -> Array:
        """The width of a difference in each parameter, relative to its scale."""
        return np.where(self.rough, ROUGH_WIDTH, SMOOTH_WIDTH)

    def describe(self, x: Array) -> str:
        """Return parameters as text."""
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.names, x, strict=True))


class Point(NamedTuple):
    """Parameters, and the log density there."""

    x: Array
    height: float


class Shape(NamedTuple):
    """The slope and minus the Hessian at a point, with each parameter in units of its scale."""

    slope: Array
    curvature: Array


class Surface:
    """A log `density`, which raises where the model has no answer.

    Attributes
    ----------
    evaluations : int
    refusal : HetmacroError or None
        The last reason why there was no answer.
    """

    def __init__(self, density: Callable[[Array], float], space: Space) -> None:
        self.density = density
        self.space = space
        self.evaluations = 0
        self.refusal: HetmacroError | None = None

    def height(self, x: Array) -> float:
        """Return the log density, which is minus infinity where there is no answer."""
        if (x < self.space.low).any() or (x > self.space.high).any():
            return -np.inf
        self.evaluations += 1
        progress.report(f"evaluation {self.evaluations:,}")
        try:
            height = self.density(x)
        except HetmacroError as error:
            self.refusal = error
            return -np.inf
        return height if np.isfinite(height) else -np.inf

    def at(self, x: Array) -> Point:
        """Return the nearest point within the bounds."""
        x = x.clip(self.space.low, self.space.high)
        return Point(x, self.height(x))

    def _rise(self, point: Point, move: Array) -> float:
        return self.height(point.x + move) - point.height

    def slope(self, point: Point, scales: Array) -> Array:
        """Return the gradient in units of `scales`, from whichever sides have an answer."""
        slope = np.zeros(scales.size)
        for i, unit in enumerate(np.diag(scales)):
            rough = self.space.rough[i]
            width = ROUGH_WIDTH / 2 if rough else 1e-4
            above = self._rise(point, width * unit)
            below = self._rise(point, -width * unit) if rough or np.isinf(above) else np.inf
            known = [rise / width for rise in (above, -below) if np.isfinite(rise)]
            slope[i] = np.mean(known) if known else 0.0
        return slope

    def _change(self, point: Point, move: Array) -> float:
        """Return the size of the second difference along a move, or more on a steep slope."""
        above = self._rise(point, move)
        below = self._rise(point, -move)
        if np.isfinite(above) and np.isfinite(below):
            return max(abs(above + below), ((above - below) / 2 / STEEPEST) ** 2)
        if np.isinf(above) and np.isinf(below):
            return np.inf
        near = max(above, below)
        far = self._rise(point, 2 * move if near == above else -2 * move)
        return max(abs(far - 2 * near), near**2)

    def scales(self, point: Point, guesses: Array) -> Array:
        """Return how far each parameter alone can move before the log density bends by about 1.

        At a peak, that is its standard error given the others. It is infinite for one that has no
        effect.
        """
        scales = np.full(guesses.size, np.inf)
        for i, (unit, width) in enumerate(
            zip(np.eye(guesses.size), self.space.widths, strict=True)
        ):
            step = width * guesses[i]
            for _ in range(10):
                change = self._change(point, step * unit)
                if np.isinf(change):
                    if scales[i] < np.inf:  # no wider step has an answer
                        break
                    step /= 4
                    continue
                if change > 1e-4 * width**2:
                    scales[i] = step / np.sqrt(change)
                factor = width / np.sqrt(change + 1e-300)
                if 0.5 < factor < 2:
                    break
                step *= np.clip(factor, 0.01, 10)
        return scales

    def shape(self, point: Point, scales: Array, free: Array) -> Shape | None:
        """Return the derivatives in the `free` parameters, or None if some side has no answer.

        Along a ridge the density bends so little that roughness would hide it. So rough parameters
        are moved a second time, with the others following as far as the first Hessian says.
        """
        first = self._shape(point, scales, free, np.eye(free.sum()))
        rough = self.space.rough[free]
        if first is None or not rough.any() or rough.size == 1:
            return first
        curvatures, directions = np.linalg.eigh(first.curvature)
        covariance = directions / curvatures.clip(FLATTEST) @ directions.T
        order = np.argsort(~rough, kind="stable")  # so that the smooth ones move no rough one
        axes = np.zeros(covariance.shape)
        axes[np.ix_(order, order)] = np.linalg.cholesky(covariance[np.ix_(order, order)]).T
        return self._shape(point, scales, free, axes) or first

    def _shape(self, point: Point, scales: Array, free: Array, axes: Array) -> Shape | None:
        """Return the derivatives, from differences along some `axes` (move, free parameter)."""
        space = self.space
        room = (np.minimum(point.x - space.low, space.high - point.x) / scales)[free]
        widths = np.minimum(space.widths[free], 0.45 / np.abs(axes / room).max(axis=1, initial=0.1))
        steps = axes * widths[:, None]
        moves = steps @ np.diag(scales)[free]
        above = np.array([self._rise(point, move) for move in moves])
        below = np.array([self._rise(point, -move) for move in moves])
        bends = np.diag(above + below)
        if not np.isfinite(bends).all():
            return None
        for i, j in combinations(range(len(moves)), 2):
            both = self._rise(point, moves[i] + moves[j]) + self._rise(point, -moves[i] - moves[j])
            bends[i, j] = bends[j, i] = (both - bends[i, i] - bends[j, j]) / 2
        if not np.isfinite(bends).all():
            return None
        per_step = np.linalg.inv(steps)
        return Shape(per_step @ (above - below) / 2, -per_step @ bends @ per_step.T)
