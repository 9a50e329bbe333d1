"""Array types, and conversions at the borders with users and with compiled code."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Numbers = float | Array
Answer = Any  # to a user's query: a number, an array or a Series, as its arguments are


def plain(
    values: ArrayLike, shape: tuple[int, ...] | None = None, dtype: type = np.float64
) -> Array:
    """Return a writable C-ordered array. Any other kind makes Numba compile again."""
    if shape is not None and np.shape(values) != shape:
        filled: Array = np.empty(shape, dtype)
        filled[...] = values
        return filled
    array: Array = np.asarray(values, dtype=dtype, order="C")
    return array if array.flags.writeable else array.copy()


def read_only(values: ArrayLike) -> Array:
    """Return a copy that cannot be written to."""
    array = np.array(values)
    array.flags.writeable = False
    return array


def unwrap(values: Numbers) -> Answer:
    """Return a float for a zero-dimensional array, and any other array as it is."""
    return float(values) if np.ndim(values) == 0 else values


def stack(arrays: Iterable[ArrayLike], fill: float = 0, dtype: type = np.float64) -> Array:
    """Stack arrays, padding each axis to the longest."""
    items = [np.asarray(array) for array in arrays]
    longest = [max(sizes) for sizes in zip(*(item.shape for item in items), strict=True)]
    out: Array = np.full((len(items), *longest), fill, dtype)
    for row, item in zip(out, items, strict=True):
        row[tuple(slice(n) for n in item.shape)] = item
    return out


def padded(rows: Iterable[Array]) -> Array:
    """Stack flat arrays, repeating the last entry of the shorter ones."""
    items = list(rows)
    index = np.arange(max(row.size for row in items))
    return np.array([row.take(index, mode="clip") for row in items])
