"""A look around the end of a search, at steps of about a standard error.

Derivatives cannot tell the best fit from the bottom of one tooth of a rough moment.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.estimation.search import Exhausted, Point, Search

BEND = 0.3  # the share by which a smooth moment's change may miss what its derivative predicts
ROUNDS = 4  # of lengthening the steps, by up to STRETCH each
STRETCH = 5


class Direction(NamedTuple):
    """A step that keeps the exact targets, and the change of length 1 in the fitted residuals."""

    step: Array
    change: Array


def _principal(steps: Array, changes: Array, least: float = 0.0) -> list[Direction]:
    """Return the principal axes, which follow any valley, given the change that each step makes.

    No mix of the steps is taken to change the residuals by less than `least`.
    """
    axes, strengths, mixes = np.linalg.svd(changes, full_matrices=False)
    return [
        Direction(steps @ mix / max(strength, least), axis)
        for axis, strength, mix in zip(axes.T, strengths, mixes, strict=True)
    ]


class Survey:
    """The surroundings of a search's last point.

    `jacobian` holds the derivatives there, and `variance` is that of the fitted residuals.
    """

    def __init__(
        self, search: Search, point: Point, jacobian: Array, variance: Array | None
    ) -> None:
        assert search.steps is not None
        self.search = search
        self.point = point
        self.variance = variance
        self.constraints, self.slopes = np.split(jacobian, [point.exact.size])
        self.units = search.steps.copy()
        self.freedom = point.x.size - point.exact.size
        self.directions: list[Direction] = []

    def better_point(self) -> Point | None:
        """Return a point that fits clearly better, if one lies about a standard error away."""
        best = self.point
        if self.freedom == 0 or best.distance <= self.search.tolerance * self.search.size:
            return None
        if self.variance is None and self._was_smooth():
            return None
        self.directions = self._first_directions()
        while (found := self._around(best)) is not None:
            best = found
        return None if best is self.point else best

    def _scatter(self, point: Point) -> float:
        """Return the standard error of a residual that the misfit implies, as in a regression."""
        return point.distance / np.sqrt(point.fitted().size - self.freedom)

    def _was_smooth(self) -> bool:
        """Say whether the search came by such steps in all directions, and found no surprise."""
        scatter = self._scatter(self.point)
        changes = []
        for x, residuals in self.search.visited:
            change = residuals - self.point.fitted()
            predicted = self.slopes @ (x - self.point.x)
            length = np.linalg.norm(change)
            if scatter / 2 <= length <= 4 * scatter:
                if np.linalg.norm(change - predicted) > BEND * length:
                    return False
                changes.append(change)
        if len(changes) < self.freedom:
            return False
        return bool(np.linalg.svd(changes, compute_uv=False)[self.freedom - 1] >= scatter / 2)

    def _first_directions(self) -> list[Direction]:
        from scipy.linalg import null_space

        free = np.diag(self.units)
        if self.constraints.size:
            free = free @ null_space(self.constraints @ free)
        return _principal(free, self.slopes @ free)

    def _around(self, center: Point) -> Point | None:
        """Look a sampling error away, and as far as the misfit suggests if that is much more."""
        scatter = self._scatter(center)
        if self.variance is None:
            return self._look(center, lambda direction: scatter)
        variance = self.variance

        def error(direction: Direction) -> float:
            return np.sqrt(abs(direction.change @ variance @ direction.change)) or scatter

        is_far = scatter > 2 * min(map(error, self.directions))
        found = self._look(center, lambda direction: scatter) if is_far else None
        return found or self._look(center, error)

    def _look(self, center: Point, reach: Callable[[Direction], float]) -> Point | None:
        """Return a better point at which the residuals have changed by about `reach`, if any.

        Teeth steepen derivatives, most of all along a valley. So the directions are measured again
        by the points on both sides, and if the steps prove short, they are taken again.
        """
        for _ in range(ROUNDS):
            planned = [reach(direction) * direction.step for direction in self.directions]
            ahead = [self._visit(center, step) for step in planned]
            behind = [self._visit(center, -step) for step in planned]
            pairs = list(zip(ahead, behind, strict=True))
            steps = np.array([a.x - b.x for a, b in pairs]).T / 2
            changes = np.array([a.fitted() - b.fitted() for a, b in pairs]).T / 2
            points = [*ahead, *behind, self._vertex(center, steps, changes)]
            best = min(points, key=lambda point: point.distance)
            lengths = np.array([reach(direction) for direction in self.directions])
            achieved = np.linalg.svd(changes / lengths, compute_uv=False).min()
            is_free = all(self._is_inside(center, point) for point in (*ahead, *behind))
            if is_free and achieved > 0:
                self.directions = _principal(steps / lengths, changes / lengths, 1 / STRETCH)
            if center.distance**2 - best.distance**2 > self.search.negligible(center) ** 2:
                return best
            if not is_free or not 0 < achieved < 1 / 2:
                break
        return None

    def _is_inside(self, center: Point, point: Point) -> bool:
        """Say whether a step was taken, and met no bound."""
        low, high = self.search.bounds
        return point is not center and bool(((low < point.x) & (point.x < high)).all())

    def _vertex(self, center: Point, steps: Array, changes: Array) -> Point:
        """Return the point that would fit best if the moments were linear in these steps."""
        mix = np.linalg.lstsq(changes, -center.fitted(), rcond=None)[0]
        if np.linalg.norm(changes @ mix) <= self.search.negligible(center):
            return center
        return self._visit(center, steps @ mix)

    def _visit(self, center: Point, step: Array) -> Point:
        """Return the point a step away, or the center if the model has no answer there."""
        if np.array_equal((center.x + step).clip(*self.search.bounds), center.x):
            return center
        try:
            return self.search.along(center, step, self.constraints) or center
        except Exhausted:
            raise
        except (ArithmeticError, ValueError):  # a user's formula, outside its domain
            return center
