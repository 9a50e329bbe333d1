"""The derivatives of formulas over dates, which reach only a few dates back and ahead."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.markets.equations import Equations, Key

if TYPE_CHECKING:
    from scipy.sparse import dia_array


Series = dict[Key, Array]
Derivatives = dict[Key, dict[Key, "dia_array"]]  # by result, and then by argument

WIDER = 100  # the factor on the steps that tells a kink from a curve


class Kink(NamedTuple):
    """A result whose slope in an argument is not the same on both sides of the steady state."""

    result: Key
    argument: Key


class Linearization(NamedTuple):
    """Each derivative that is not zero. At the `kinks`, it is the mean of the two slopes."""

    derivatives: Derivatives
    kinks: list[Kink]


def mixes_dates(equations: Equations) -> ParameterError:
    """Return the error for a hook that reaches other dates by its own means."""
    others = ", or an observable," if equations.observables else ""
    return ParameterError(
        f"A hook of {type(equations.market).__name__}{others} mixes dates, as indexing, "
        "np.cumsum or a mean does. Work date by date, and reach other dates with x.lag, x.lead and "
        "x.steady."
    )


def banded_derivatives(
    evaluate: Callable[[Series], Series],
    sizes: Mapping[Key, float],
    length: int,
    reach: int,
    refusal: ParameterError,
) -> Linearization:
    """Return each matrix ``d result[t] / d argument[s]`` that is not zero, by differences.

    Each is zero where ``|t - s| > reach``, so dates further apart than twice that are moved
    together. One more, irregular move checks that nothing reaches further.

    Parameters
    ----------
    evaluate : callable
        Gives the results when the arguments are off the steady state by some amounts. The last
        axis holds a steady state, `length` dates and a steady state.
    sizes : dict
        The magnitude of each argument.
    length, reach : int
    refusal : ParameterError
        What to raise if the check fails.
    """
    from scipy.sparse import dia_array

    arguments = list(sizes)
    steps = [1e-5 * sizes[argument] for argument in arguments]
    rounding = 1e-13 + 1e-14 * max(sizes.values())  # in a formula whose terms cancel
    dates = np.arange(length)
    width = 2 * reach + 1

    combs = np.zeros((len(arguments), len(arguments) * width, length + 2))  # (argument, move, date)
    for i in range(len(arguments)):
        combs[i, i * width + dates % width, dates + 1] = 1
    irregular = np.zeros((len(arguments), length + 2))
    irregular[:, 1:-1] = np.random.default_rng(0).random((len(arguments), length))

    def moved(moves: Array) -> Series:
        return evaluate({argument: steps[i] * moves[i] for i, argument in enumerate(arguments)})

    both_ways = moved(np.concatenate([combs, -combs], axis=1))
    up = {result: x[: combs.shape[1]] for result, x in both_ways.items()}
    down = {result: x[combs.shape[1] :] for result, x in both_ways.items()}
    irregular_up = moved(irregular)
    irregular_down = moved(-irregular)
    offsets = np.arange(-reach, reach + 1)
    rows = dates - offsets[:, None]
    inside = (rows >= 0) & (rows < length)
    reached = rows.clip(0, length - 1)
    derivatives: Derivatives = {}
    bent: dict[Kink, float] = {}
    for result in up:
        derivatives[result] = {}
        everywhere = both_ways[result], irregular_up[result], irregular_down[result]
        level = up[result].flat[0]
        is_constant = np.isfinite(level) and all((x == level).all() for x in everywhere)
        if is_constant:
            continue
        if not np.isfinite(both_ways[result][..., 1:-1]).all():
            raise ParameterError(
                f"{result.name!r} has no derivative at the steady state: it is not finite there or "
                "next to it. Take no log or root of a variable that is zero there, and no ratio "
                "to it."
            )
        change = (up[result] - down[result])[..., 1:-1] / 2
        unexplained = (irregular_up[result] - irregular_down[result])[..., 1:-1] / 2
        noise = 1e-15 * np.abs(up[result]).max()
        largest = np.abs(change).reshape(len(arguments), -1).max(axis=1)
        bends = _bends(up[result], down[result], len(arguments))
        for i in np.flatnonzero(bends > 1e-3 * largest + 1e-9 * largest.max() + noise).tolist():
            bent[Kink(result, arguments[i])] = bends[i]
        for i in np.flatnonzero(largest > noise).tolist():
            bands = np.where(inside, change[i * width + dates % width, reached], 0)
            used = bands.any(axis=1)
            matrix = dia_array((bands[used] / steps[i], offsets[used]), (length, length))
            derivatives[result][arguments[i]] = matrix
            unexplained -= np.bincount(
                reached.ravel(), (bands * irregular[i, 1:-1]).ravel(), length
            )
        if np.abs(unexplained).max() > 1e-3 * largest.max() + rounding + 100 * noise:
            if any(kink.result == result for kink in bent):
                raise ParameterError(
                    f"{result.name!r} has no derivative at the steady state. If it jumps there, "
                    f"make it continuous. Otherwise: {refusal}"
                )
            raise refusal
    if not bent:
        return Linearization(derivatives, [])

    # A curve bends by the step's square, a kink by the step, and a jump or rounding by neither.
    far_up = moved(WIDER * combs)
    far_down = moved(-WIDER * combs)
    kinks = []
    for kink, bend in bent.items():
        far = _bends(far_up[kink.result], far_down[kink.result], len(arguments))
        growth = far[arguments.index(kink.argument)] / bend
        if not growth > 0.9 * WIDER**2 and (growth > 0.3 * WIDER or bend > rounding):
            kinks.append(kink)
    return Linearization(derivatives, kinks)


def _bends(up: Array, down: Array, arguments: int) -> Array:
    """Return the largest ``|f(x + h) + f(x - h) - 2 f(x)| / 2`` in each argument."""
    total = up + down
    return np.abs(total - total[..., -1:]).reshape(arguments, -1).max(axis=1) / 2


def times_banded(dense: Array, banded: "dia_array") -> Array:
    """Return ``dense @ banded``, one diagonal at a time."""
    product = np.zeros_like(dense)
    for offset in banded.offsets.tolist():
        low = max(offset, 0)
        high = len(dense) + min(offset, 0)
        product[:, low:high] += dense[:, low - offset : high - offset] * banded.diagonal(offset)
    return product
