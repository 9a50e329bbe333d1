"""Least squares under equality constraints, in few evaluations.

Each evaluation solves a model, some points have no solution, and a target such as mean wealth
can be steep enough to make a penalty useless. So this is a reduced-gradient Gauss-Newton method:
it steps along the constraints, returns to them by Newton's method without computing the other
moments, and updates its derivatives by Broyden's rule. SciPy solves each bounded linear step.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, HetmacroError, InfeasibleError, ParameterError

LEAST_DAMPING = 1e-4


@dataclass(frozen=True, eq=False)
class Point:
    """Parameters, and the residuals there: `exact` ones to zero, and `fitted` ones on demand."""

    x: Array
    exact: Array
    fitted: Callable[[], Array]

    @property
    def gap(self) -> float:
        """The distance from the constraints."""
        return float(np.linalg.norm(self.exact))

    @property
    def distance(self) -> float:
        """The root of the sum of squared fitted residuals."""
        return float(np.linalg.norm(self.fitted()))

    def residuals(self, every: bool) -> Array:
        """Return the exact residuals, followed by the others if `every` one is wanted."""
        return np.append(self.exact, self.fitted()) if every else self.exact


class Exhausted(ConvergenceError):
    """The search has used up its solves. Unlike a model's failure, this ends it."""


class Stuck(Exception):
    """The exact targets cannot be approached from `point`. `refusal` is what lay in the way."""

    def __init__(self, point: Point, refusal: HetmacroError | None) -> None:
        self.point = point
        self.refusal = refusal


class Search:
    """The search. `size` is the norm against which changes in the fitted residuals are judged."""

    def __init__(
        self,
        evaluate: Callable[[Array], Point],
        names: list[str],
        bounds: tuple[Array, Array],
        size: float,
        tolerance: float,
    ) -> None:
        self.evaluate = evaluate
        self.names = names
        self.bounds = bounds
        self.size = size
        self.tolerance = tolerance
        self.probe = max(10 * tolerance, 1e-4)  # the change in moments that a difference aims at
        self.refusal: HetmacroError | None = None
        self.steps: Array | None = None
        self.visited: list[tuple[Array, Array]] = []  # parameters, and the fitted residuals there

    def negligible(self, point: Point) -> float:
        """Return the move in the fitted residuals that is not worth a step.

        What it could gain is of second order, against what cannot be fitted.
        """
        return self.tolerance * self.size + self.tolerance**0.5 * point.distance

    def _try(self, x: Array, every: bool = False) -> Point | None:
        """Return the point, or None if the model has no answer there."""
        try:
            point = self.evaluate(x.clip(*self.bounds))
            point.residuals(every)
        except Exhausted:
            raise
        except HetmacroError as error:
            self.refusal = error
            return None
        return point

    def differentiate(self, point: Point, every: bool, first: int = -1) -> Array:
        """Return the Jacobian by one-sided differences, and tune their steps for next time."""
        if self.steps is None:
            self.steps = 0.01 * self.probe * np.where(point.x == 0, 1, np.abs(point.x))
        base = point.residuals(every)
        columns = []
        scale = np.where(np.arange(base.size) < point.exact.size, 1, self.size)
        for i, unit in enumerate(np.eye(point.x.size)):
            nearby = (
                self._try(point.x + side * self.steps[i] * unit, every) for side in (first, -first)
            )
            other = next((p for p in nearby if p is not None and p.x[i] != point.x[i]), None)
            if other is None:
                raise ParameterError(
                    f"{self.names[i]} cannot move either way from {point.x[i]:.6g}, so it cannot "
                    f"be estimated. {self.refusal or 'Widen its bounds.'}"
                )
            change = other.residuals(every) - base
            columns.append(change / (other.x[i] - point.x[i]))
            seen = np.abs(change / scale).max()
            self.steps[i] *= np.clip(self.probe / (seen + 1e-300), 0.1, 10)
            self.steps[i] = min(self.steps[i], 0.1 * abs(point.x[i]) or 1e-3)
        return np.array(columns).T

    def central(self, point: Point, probe: float) -> Array:
        """Return the Jacobian by central differences that move the moments by about `probe`."""
        assert self.steps is not None
        self.steps *= probe / self.probe
        usual = self.probe
        self.probe = probe
        for _ in range(2):  # which tunes the steps
            self.differentiate(point, every=True)
        steps = self.steps.copy()
        sides = []
        for first in (-1, 1):
            sides.append(self.differentiate(point, every=True, first=first))
            self.steps = steps.copy()
        self.probe = usual
        return (sides[0] + sides[1]) / 2

    def _step(self, point: Point, jacobian: Array, residuals: Array, damping: float) -> Array:
        """Return the step that zeroes the exact rows, minimizes the rest and keeps in bounds."""
        from scipy.optimize import lsq_linear

        assert self.steps is not None
        weight = (
            np.where(np.arange(residuals.size) < point.exact.size, 1e5, 1 / self.size) / self.probe
        )
        system = np.vstack(
            [weight[:, None] * jacobian * self.steps, damping * np.eye(point.x.size)]
        )
        target = np.append(-weight * residuals, np.zeros(point.x.size))
        bounds = tuple((bound - point.x) / self.steps for bound in self.bounds)
        return lsq_linear(system, target, bounds, method="bvls").x * self.steps

    def _update(self, jacobian: Array, step: Array, change: Array) -> Array:
        assert self.steps is not None
        direction = step / self.steps**2
        return jacobian + np.outer(change - jacobian @ step, direction) / (direction @ step)

    def restore(self, point: Point, jacobian: Array | None, patience: int) -> Point:
        """Return a nearby point that meets the exact targets, or raise `Stuck`."""
        self.refusal = None
        for _ in range(patience):
            if point.gap <= self.tolerance:
                return point
            fresh = jacobian is None
            jacobian = self.differentiate(point, every=False) if jacobian is None else jacobian
            step = self._step(point, jacobian, point.exact, 1.0)
            # Where a target explodes, its log is convex, so a full step from below overshoots.
            if point.gap > 1:
                step /= 2
            for _ in range(25 if fresh else 3):
                trial = self._try(point.x + step)
                if trial is not None and trial.gap < (1 - 1e-4) * point.gap:
                    jacobian = self._update(jacobian, trial.x - point.x, trial.exact - point.exact)
                    point = trial
                    break
                step /= 2
                if np.linalg.norm(jacobian @ step) < 1e-4 * point.gap:
                    trial = None
                    break
            if point is not trial:
                if fresh:
                    break
                jacobian = None
        if point.gap > self.tolerance:
            raise Stuck(point, self.refusal)
        return point

    def minimize(self, point: Point) -> tuple[Point, Array]:
        """Return the best point that meets the exact targets, and the Jacobian there."""
        count = point.exact.size
        try:
            point = self.restore(point, None, 60)
        except Stuck as stuck:  # perhaps on a step of a staircase, which wider differences span
            point = self.restore(stuck.point, self.central(stuck.point, 0.03)[:count], 30)
        jacobian = self.differentiate(point, every=True)
        fresh = True  # whether it comes from differences here, and not from Broyden's rule
        damping = LEAST_DAMPING
        self.visited.append((point.x, point.fitted()))
        while point.residuals(every=True).size > count:
            residuals = point.residuals(every=True)
            loss = residuals[count:] @ residuals[count:]
            step = self._step(
                point, jacobian, np.append(0 * point.exact, residuals[count:]), damping
            )
            moved = float(np.linalg.norm(jacobian[count:] @ step))
            if moved <= self.negligible(point):
                if fresh:
                    break
                jacobian = self.differentiate(point, every=True)
                fresh = True
                damping = LEAST_DAMPING
                continue
            trial = self.along(point, step, jacobian[:count])
            if trial is not None:
                change = trial.residuals(every=True) - residuals
                after = trial.residuals(every=True)[count:]
                self.visited.append((trial.x, after))
                if after @ after < loss:
                    jacobian = self._update(jacobian, trial.x - point.x, change)
                    point = trial
                    fresh = False
                    damping = max(damping / 10, LEAST_DAMPING)
                    continue
            if not fresh:
                jacobian = self.differentiate(point, every=True)
                fresh = True
            else:  # about halve the step
                damping = max(
                    3 * damping, moved / self.size / self.probe / np.linalg.norm(step / self.steps)
                )
        return point, jacobian

    def along(self, point: Point, step: Array, constraints: Array) -> Point | None:
        """Return the point on the constraints nearest to a step along them, if there is one."""
        for _ in range(4):
            try:
                trial = self._try(point.x + step)
                if trial is not None:
                    trial = self.restore(trial, constraints, 12)
                    trial.residuals(every=True)
                    return trial
            except Exhausted:
                raise
            except (Stuck, InfeasibleError, ConvergenceError):
                pass
            step = step / 2
        return None
