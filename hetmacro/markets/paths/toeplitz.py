"""Whether equations that are the same at every date have one bounded solution from date 0.

They are ``sum over k of H[k] @ u[t - k] = disturbance[t]``, with ``u = 0`` before date 0. An array
of *blocks* (lag, condition, unknown) holds ``H[k]`` from the furthest lead to an equal lag, so that
k is 0 in the middle. Their *symbol* is ``H(z) = sum over k of H[k] z**k``, on the unit circle.
"""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array

ON_CIRCLE = 1e-8  # a symbol of size 1 is singular, within the error of its derivatives, below this
FREE = 1e-5  # the share of a path that may lie before date 0, if it is to count as starting there
MOST_ENTRIES = 2**22  # of the inverse symbol, at all points of the circle together


def lags_of(blocks: Array) -> Array:
    """Return the k of each block."""
    return np.arange(len(blocks)) - len(blocks) // 2


def points_for(lags: int) -> int:
    """Return a number of points on the circle that tells so many blocks apart."""
    return max(256, 1 << lags.bit_length())


def symbol(blocks: Array, points: int) -> Array:
    """Return ``H(exp(-iω))`` for ω from 0 to π, of so many `points` around the whole circle."""
    wrapped = np.zeros((points, *blocks.shape[1:]))
    wrapped[lags_of(blocks)] = blocks
    return np.fft.rfft(wrapped, axis=0)


def _symbol_at(blocks: Array, frequencies: Array) -> Array:
    return np.tensordot(np.exp(-1j * np.outer(frequencies, lags_of(blocks))), blocks, 1)


def determinants(matrices: Array) -> Array:
    """Return the determinant of each matrix."""
    return np.linalg.det(matrices) if matrices.shape[1] > 1 else matrices[:, 0, 0]


def turns(blocks: Array) -> int | None:
    """Return how often ``det H(z)`` winds around zero as z runs counterclockwise.

    It is None if a root is on the circle. Points are added wherever the determinant moves fast.
    """
    matrices = symbol(blocks, points_for(len(blocks)))
    values = determinants(matrices)
    frequencies = np.linspace(0, np.pi, values.size)
    while True:
        sizes = np.abs(values)
        if np.linalg.svd(matrices[sizes.argmin()], compute_uv=False)[-1] < ON_CIRCLE:
            return None
        fast = np.abs(np.diff(values)) > 0.5 * np.minimum(sizes[:-1], sizes[1:])
        if not fast.any():
            angle = np.angle(values[1:] / values[:-1]).sum()
            return -round(angle / np.pi)  # a rising ω runs clockwise, over half of the circle
        if np.diff(frequencies)[fast].min() < ON_CIRCLE / 10:
            return None
        # Two roots can hide between two points, but they disturb the neighbors.
        split = np.flatnonzero(np.convolve(fast, np.ones(3), "same"))
        halfway = (frequencies[split] + frequencies[split + 1]) / 2
        frequencies = np.insert(frequencies, split + 1, halfway)
        added = _symbol_at(blocks, halfway)
        matrices = np.insert(matrices, split + 1, added, axis=0)
        values = np.insert(values, split + 1, determinants(added))


class FreePath(NamedTuple):
    """What a search for a bounded path without a disturbance has found."""

    found: bool
    unknown: int  # that moves most on the nearest thing to one
    certain: bool  # False if a root is too near the circle to tell


def _inverse_symbol(blocks: Array) -> tuple[Array, bool]:
    """Return ``inverse(H(z))``, and whether there are points enough for its blocks to fade."""
    points = points_for(len(blocks))
    while True:
        inverse = np.linalg.inv(symbol(blocks, points))
        responses = np.abs(np.fft.irfft(inverse, axis=0))
        faded = responses[7 * points // 16 : 9 * points // 16].max() < FREE * responses.max()
        if faded or 4 * inverse.size > MOST_ENTRIES:
            return inverse, faded
        points *= 2


def _anticipations(blocks: Array, reach: int) -> Array:
    """Return a basis (date, condition, few) of what a path does to the dates -1, -2, and so on.

    Beyond `reach` dates, responses to news are much alike, and a few of them span all.
    """
    leads = blocks[: len(blocks) // 2][::-1]
    count = blocks.shape[1]
    distant = np.geomspace(1, len(leads), 2 * len(leads).bit_length()).astype(int) - 1
    dates = np.union1d(np.arange(min(reach, len(leads))), distant)
    padded = np.concatenate([leads, np.zeros(leads.shape)])
    effects = np.concatenate([padded[date : date + len(leads)] for date in dates], axis=2)
    basis = _orthonormal(effects.reshape(len(leads) * count, -1))
    return basis.reshape(len(leads), count, basis.shape[1])


def _orthonormal(columns: Array) -> Array:
    """Return a basis of the columns, without the directions that rounding hides."""
    squares, directions = np.linalg.eigh(columns.T @ columns)
    kept = squares > 1e-14 * squares[-1]
    return columns @ (directions[:, kept] / np.sqrt(squares[kept]))


def free_path(blocks: Array, reach: int) -> FreePath:
    """Search for a bounded path that starts at date 0, and meets all conditions from then on.

    Such a path u leaves gaps v only before date 0, where the conditions need not hold. So it is
    ``u = inverse(H) v``, for a v among `_anticipations` that makes this zero before date 0.
    """
    gaps = _anticipations(blocks, reach)
    _, count, few = gaps.shape
    if few == 0:  # nothing looks ahead
        return FreePath(found=False, unknown=0, certain=True)
    inverse, faded = _inverse_symbol(blocks)
    points = 2 * (len(inverse) - 1)
    dated = np.zeros((points, count, few))  # dates before 0 wrap around to the end
    dated[-len(gaps) :] = gaps[::-1]
    paths = np.fft.irfft(inverse @ np.fft.rfft(dated, axis=0), axis=0)
    basis = _orthonormal(paths.reshape(-1, few))
    too_early = basis[len(basis) // 2 :]
    squares, directions = np.linalg.eigh(too_early.T @ too_early)
    path = (basis @ directions[:, 0]).reshape(points, count)
    found = bool(squares[0] < FREE**2)
    return FreePath(found, int(np.abs(path).max(axis=0).argmax()), certain=found or faded)
