"""Tables on two axes, off their grids. Importing `interpolation` is slow, so import this late."""

import numpy as np
from interpolation import mlinterp

from hetmacro.arrays import Array, plain
from hetmacro.kernels import kernel


@kernel
def _bilinear(axes: tuple, tables: Array, which: Array, x: Array, y: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = mlinterp(axes, tables[which[i]], (x[i], y[i]))


def bilinear(axes: tuple[Array, Array], tables: Array, which: Array, x: Array, y: Array) -> Array:
    """Return ``tables[which[i]]`` at each point ``(x[i], y[i])``, extended linearly past the ends.

    `mlinterp` would read outside a table that is too small, so all shapes are checked here.
    """
    first, second = (plain(axis) for axis in axes)
    if first.ndim != 1 or second.ndim != 1 or min(first.size, second.size) < 2:
        raise ValueError(f"The axes have the shapes {first.shape} and {second.shape}.")
    if tables.ndim != 3 or tables.shape[1:] != (first.size, second.size):
        raise ValueError(f"Tables {tables.shape} do not fit axes of {first.size}, {second.size}.")
    if which.ndim != 1 or not which.shape == x.shape == y.shape:
        raise ValueError(f"The points have the shapes {which.shape}, {x.shape} and {y.shape}.")
    if which.size and not 0 <= which.min() <= which.max() < len(tables):
        raise ValueError(f"There are {len(tables)} tables, but number {which.max()} is wanted.")
    out = np.empty(which.size)
    _bilinear((first, second), plain(tables), plain(which, dtype=np.int64), plain(x), plain(y), out)
    return out
