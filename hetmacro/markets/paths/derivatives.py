"""The derivatives of formulas over dates, which reach only a few dates back and ahead."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.errors import ParameterError

if TYPE_CHECKING:
    from scipy.sparse import dia_array


class Key(NamedTuple):
    """A series that a market's equations take or give.

    They take each "unknown", households' "total" and "shock". They give each "input" of the
    households, the "value" of each variable and the "gap" in each condition. A shock has its
    number for a name.
    """

    kind: Literal["unknown", "total", "shock", "input", "value", "gap"]
    name: str | int


Series = dict[Key, Array]
Derivatives = dict[Key, dict[Key, "dia_array"]]  # by result, and then by argument


def mixes_dates(market: object) -> ParameterError:
    """Return the error for a hook that reaches other dates by its own means."""
    return ParameterError(
        f"A hook of {type(market).__name__} mixes dates, as indexing, np.cumsum or a "
        "mean does. Work date by date, and reach other dates with x.lag, x.lead and x.steady."
    )


def banded_derivatives(
    evaluate: Callable[[Series], Series],
    sizes: Mapping[Key, float],
    length: int,
    reach: int,
    refusal: ParameterError,
) -> Derivatives:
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
    dates = np.arange(length)
    width = 2 * reach + 1

    combs = np.zeros((len(arguments), len(arguments) * width, length + 2))  # (argument, move, date)
    for i in range(len(arguments)):
        combs[i, i * width + dates % width, dates + 1] = 1
    irregular = np.zeros((len(arguments), length + 2))
    irregular[:, 1:-1] = np.random.default_rng(0).random((len(arguments), length))

    def moved(moves: Array) -> Series:
        return evaluate({argument: steps[i] * moves[i] for i, argument in enumerate(arguments)})

    up = moved(combs)
    down = moved(-combs)
    irregular_up = moved(irregular)
    irregular_down = moved(-irregular)
    offsets = np.arange(-reach, reach + 1)
    rows = dates - offsets[:, None]
    inside = (rows >= 0) & (rows < length)
    derivatives: Derivatives = {}
    for result in up:
        change = (up[result] - down[result])[..., 1:-1] / 2
        if not np.isfinite(change).all():
            raise ParameterError(f"{result.name!r} has no derivative at the steady state.")
        unexplained = (irregular_up[result] - irregular_down[result])[..., 1:-1] / 2
        noise = 1e-15 * np.abs(up[result]).max()
        largest = np.abs(change).reshape(len(arguments), -1).max(axis=1)
        derivatives[result] = {}
        for i in np.flatnonzero(largest > noise).tolist():
            bands = np.where(inside, change[i * width + dates % width, rows.clip(0, length - 1)], 0)
            used = bands.any(axis=1)
            matrix = dia_array((bands[used] / steps[i], offsets[used]), (length, length))
            derivatives[result][arguments[i]] = matrix
            unexplained -= matrix @ irregular[i, 1:-1] * steps[i]
        if np.abs(unexplained).max() > 1e-3 * np.abs(change).max() + 1e-13 + 100 * noise:
            raise refusal
    return derivatives


def times_banded(dense: Array, banded: "dia_array") -> Array:
    """Return ``dense @ banded``, one diagonal at a time."""
    product = np.zeros_like(dense)
    for offset in banded.offsets.tolist():
        low = max(offset, 0)
        high = len(dense) + min(offset, 0)
        product[:, low:high] += dense[:, low - offset : high - offset] * banded.diagonal(offset)
    return product
