"""Fixed points, roots and powers. Nothing here knows any economics."""

import math
from collections.abc import Callable
from typing import NamedTuple, overload

import numpy as np

from hetmacro import threads
from hetmacro.arrays import Array, Numbers, plain
from hetmacro.errors import ConvergenceError, InfeasibleError
from hetmacro.kernels.mixing import normal_equations, subtract_mix
from hetmacro.kernels.powers import logs, powers

STRIDE = 8  # plain steps between leaps
LEAST_PART = 1 / 16  # of a step, for an entry that swings back and forth
WATCHED = 100  # steps in which such entries are looked for
MOST_DAMPINGS = 12
MOST_HELD = 0.05  # the share of entries that may be held still
MEMORY = 6  # leaps that the next one draws on


@overload
def power(x: Array, exponent: float) -> Array: ...
@overload
def power(x: float, exponent: float) -> float: ...
def power(x: Numbers, exponent: float) -> Numbers:
    """Return ``x ** exponent``, avoiding the slow general routine for common exponents."""
    if exponent == -1:
        return 1.0 / x
    if exponent == -0.5:
        return 1 / np.sqrt(x)
    if exponent == 4:
        return np.square(np.square(x))
    if exponent == -1.5:
        return 1 / (x * np.sqrt(x))
    if exponent in (-2, -3, -4, -5):
        product = x * x
        for _ in range(int(-exponent) - 2):
            product *= x
        if type(product) is np.ndarray and product.dtype == float:
            return np.divide(1, product, out=product)
        return 1 / product
    if isinstance(x, np.ndarray) and x.size >= 200 and exponent not in (0, 0.5, 1, 2):
        result = np.empty(x.shape)
        if powers(plain(x).ravel(), float(exponent), result.ravel()):
            return result
    return x**exponent


def log(x: Array) -> Array:
    """Return ``np.log(x)``, faster if there are many."""
    if np.size(x) >= 2000:
        result = np.empty(x.shape)
        if logs(plain(x).ravel(), result.ravel()):
            return result
    return np.log(x)


def spectral_radius(matrix: Array) -> float:
    """Return the largest absolute eigenvalue. One that misses 1 only by rounding is 1."""
    if matrix.size == 1:
        return abs(matrix.item())
    radius = float(np.abs(np.linalg.eigvals(matrix)).max())
    return 1.0 if abs(radius - 1) < 1e-14 else radius


class Anderson:
    """Anderson's extrapolation from the last few steps of a fixed-point iteration."""

    def __init__(self, size: int, memory: int) -> None:
        self._images = np.empty((memory, size))
        self._residuals = np.empty((memory, size))
        self.forget()

    def forget(self) -> None:
        """Drop the history."""
        self._steps = 0
        self._last: tuple[Array, Array] | None = None

    def resume(self) -> None:
        """Keep the history, for another iteration that is much like the last."""
        self._last = None

    def extrapolate(
        self, image: Array, residual: Array, weights: Array | Callable[[Array], Array]
    ) -> Array:
        """Return the mix of images whose mix of residuals is smallest.

        `weights` has an entry for each residual, or is a linear function of them.
        """
        last = self._last
        self._last = image, residual
        if last is None:
            return image
        last_image, last_residual = last
        slot = self._steps % len(self._images)
        self._steps += 1
        np.subtract(image, last_image, out=self._images[slot])
        np.subtract(residual, last_residual, out=self._residuals[slot])
        changes = self._residuals[: self._steps]
        if callable(weights):
            changes = weights(changes)
            residual = weights(residual)
            weights = np.ones(image.size)
        system = np.empty((len(changes), len(changes) + 1))
        leap = image.copy()
        normal_equations(changes, residual, weights, system)
        subtract_mix(system, self._images[: self._steps], leap)
        return leap


class Swings:
    """A `step` in which entries that swing back and forth take only a part of their move.

    Where a step jumps, an entry may have no fixed point: from either side it is sent to the other.
    Damping then brings it to the jump itself, and there it is held.
    """

    def __init__(self, step: Callable[[Array], Array]) -> None:
        self._step = step
        self._parts: Array | None = None
        self.dampings = 0

    def __call__(self, x: Array) -> Array:
        """Return the next point."""
        return self._step(x) if self._parts is None else x + self._parts * (self._step(x) - x)

    def whole(self, move: Array) -> Array:
        """Return the move that a damped one stands for."""
        return move if self._parts is None else move / self._parts.clip(LEAST_PART)

    def damp(self, x: Array, weights: Array) -> bool:
        """Damp the entries that swing most in the next few steps, and say whether any do."""
        first = x
        travel = np.zeros(x.shape)
        for _ in range(WATCHED):
            previous, x = x, self(x)
            travel += np.abs(x - previous)
        weighted = self.whole(travel) * weights.reshape(x.shape)
        swinging = (weighted > 0.05 * weighted.max()) & (np.abs(x - first) < 0.5 * travel)
        if not swinging.any():
            return False
        self.dampings += 1
        parts = np.ones(x.shape) if self._parts is None else self._parts
        parts = np.where(swinging, parts / 4, parts)
        held = parts < LEAST_PART
        self._parts = np.where(held, 0.0 if held.mean() <= MOST_HELD else LEAST_PART, parts)
        return True


def fixed_point(
    step: Callable[[Array], Array],
    start: Array,
    *,
    scale: Callable[[Array], Array],
    admissible: Callable[[Array, Array], bool],
    tolerance: float,
    max_iterations: int,
    what: str,
    stride: int = STRIDE,
    memory: int = MEMORY,
    may_cycle: bool = False,
    mixer: Anderson | None = None,
    done: int = 0,
) -> Array:
    """Iterate `step` until no entry moves by more than ``tolerance * scale(x)``.

    After every `stride` plain steps comes a leap by Anderson's method, from the last `memory`. It
    is shortened or dropped unless ``admissible(leap, x)``, and the plain stretches lengthen
    whenever the residual stops falling, so the worst case is plain iteration. If that itself
    `may_cycle`, its `Swings` are damped. A `mixer` may bring the history of similar iterations,
    and so many steps may be `done` already.
    """
    x = start
    mixer = mixer or Anderson(start.size, memory=memory)
    mixer.resume()
    residual = np.nan
    best = np.inf  # the last residual that was clear progress
    stalled = 0  # stretches since then
    before_leap = None
    swings = Swings(step)
    step = swings if may_cycle else step
    while done < max_iterations:
        threads.check()
        first = previous = x
        for _ in range(min(stride, max_iterations - done)):
            previous, x = x, step(x)
        done += stride
        weights = (1 / scale(x)).ravel()
        residual = float((swings.whole(np.abs(x - previous)).ravel() * weights).max())
        if not math.isfinite(residual) and before_leap is not None:
            x = before_leap
            before_leap = None
            stride *= 2
            mixer.forget()
            continue
        if not math.isfinite(residual):
            raise ConvergenceError(
                f"{what} met NaN or infinity within {done} iterations. Check the hooks over the "
                "whole grid, or lower its top with grid=AssetGrid(top=...).",
                residual,
                first,
            )
        if residual <= tolerance:
            return x
        if residual < 0.9 * best:
            best = residual
            stalled = 0
        else:
            stalled += 1
        if stalled >= 8:
            best = residual
            stalled = 0
            if not (may_cycle and swings.damp(x, weights)):
                stride *= 2
            if swings.dampings > MOST_DAMPINGS:
                raise ConvergenceError(
                    f"{what} goes round in circles: the residual stays near {residual:.2e}. Use "
                    "more points on both grids, or a taste_scale beside a fixed cost.",
                    residual,
                    x,
                )
            mixer.forget()
        before_leap = None
        if stride <= 512:
            leap = mixer.extrapolate(x.ravel(), (x - first).ravel(), weights)
            leap = leap.reshape(x.shape)
            accepted = admissible(leap, x)
            if not accepted:
                leap = x + 0.25 * (leap - x)
                accepted = admissible(leap, x)
            if accepted:
                before_leap = x
                x = leap
            else:
                mixer.forget()
    raise ConvergenceError(
        f"{what} did not converge in {max_iterations} iterations: the residual is "
        f"{residual:.2e}, above {tolerance:.2e}. Raise max_iterations.",
        residual,
        x,
    )


class _Trial(NamedTuple):
    x: float
    value: float


def rising_root(
    function: Callable[[float], float],
    start: float,
    *,
    slope: float,
    bounds: tuple[float, float],
    tolerance: float,
    max_iterations: int,
    what: str,
) -> tuple[float, float]:
    """Return the root of a rising function, at which it was last called, and its slope there.

    Secant steps, kept inside the bracket found so far. Unlike SciPy's bracketing methods it
    starts from a point and a slope, which a coarser solve provides, and it takes an
    `InfeasibleError` to mean "too high". That error is raised if no root lies below it.
    """
    low, high = bounds
    x = start
    value = np.nan
    last: _Trial | None = None
    refusal: InfeasibleError | None = None
    retreat = 1.0
    for _ in range(max_iterations):
        try:
            value = function(x)
        except InfeasibleError as error:
            refusal = error
            high = x
            if high - low < 1e-4:
                raise
            x = max(x - retreat, (low + high) / 2)
            retreat *= 2
            continue
        if abs(value) <= tolerance:
            return x, slope
        if not np.isfinite(value):
            break
        if value > 0:
            high = x
            refusal = None
        else:
            low = x
        if high - low < (1e-13 if refusal is None else 1e-4):
            break
        slow = False
        if last is not None:
            secant = (value - last.value) / (x - last.x)
            slope = secant if secant > 0 else slope / 4
            bracketed = bounds[0] < low and high < bounds[1]
            slow = bracketed and abs(value) > 0.7 * abs(last.value)
        last = _Trial(x, value)
        x -= float(np.clip(value / slope, -2, 2))
        if slow or not low < x < high:
            x = (low + high) / 2
    else:
        refusal = None
    if refusal is not None:
        raise refusal
    raise ConvergenceError(
        f"{what} did not converge: the residual is {value:.2e}, above {tolerance:.2e}.", value, x
    )


def bracketed_roots(
    function: Callable[[Array], Array], low: Array, high: Array, tolerance: float = 1e-14
) -> Array:
    """Return, entry by entry, the root of a rising function between the bounds.

    This is the Illinois form of regula falsi. An entry that is not negative at `low` stays there.
    """
    old, f_old = low, function(low)
    new = np.where(f_old < 0, high, low)
    f_new = np.where(f_old < 0, function(new), 0.0)
    size = tolerance * (np.abs(f_old) + np.abs(f_new) + np.abs(new))
    for _ in range(200):
        open_ = (np.abs(f_new) > size) & (np.abs(new - old) > size)
        if not open_.any():
            return new
        x = np.where(open_, new - f_new * (new - old) / np.where(open_, f_new - f_old, 1), new)
        f = np.where(open_, function(x), 0.0)
        crossed = f * f_new < 0
        old, f_old = np.where(crossed, new, old), np.where(crossed, f_new, f_old / 2)
        new, f_new = x, f
    raise ConvergenceError("A root was not found between its bounds.", float(np.abs(f_new).max()))
