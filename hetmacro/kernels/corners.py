"""The lottery on two axes, which splits mass among four corners so as to keep both means."""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import kernel
from hetmacro.kernels.interpolate import ONE


class Corners(NamedTuple):
    """Where a flat list of households land, among cells that are numbered (row, node)."""

    target: Array  # the corner with less of both
    richer: Array  # the share for the next node of assets
    fuller: Array  # and for the next node of the stock
    stride: int  # which lies so many cells on


@kernel
def send(origin: Array, chance: Array, corners: Corners, mass: Array, out: Array) -> None:
    """Add to `out` (cell, column) each household's `chance` of the `mass` at its `origin`."""
    stride = np.uint64(corners.stride)
    for i in range(origin.size):
        source = np.uint64(origin[i])
        low = np.uint64(corners.target[i])
        high = low + stride
        for column in range(mass.shape[1]):
            moving = chance[i] * mass[source, column]
            fuller = moving * corners.fuller[i]
            emptier = moving - fuller
            out[low, column] += emptier - emptier * corners.richer[i]
            out[low + ONE, column] += emptier * corners.richer[i]
            out[high, column] += fuller - fuller * corners.richer[i]
            out[high + ONE, column] += fuller * corners.richer[i]


@kernel
def fetch(origin: Array, chance: Array, corners: Corners, values: Array, out: Array) -> None:
    """Add to `out` at each origin the mean of flat `values`: the transpose of `send`."""
    stride = np.uint64(corners.stride)
    for i in range(origin.size):
        low = np.uint64(corners.target[i])
        high = low + stride
        emptier = values[low] + corners.richer[i] * (values[low + ONE] - values[low])
        fuller = values[high] + corners.richer[i] * (values[high + ONE] - values[high])
        out[np.uint64(origin[i])] += chance[i] * (emptier + corners.fuller[i] * (fuller - emptier))
