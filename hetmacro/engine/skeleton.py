"""A few responses to news that stand for all. Those to distant news are much alike."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels.mixing import add_steps, note_change

SKETCH = 96  # random sums by which responses are compared
DISTINCT = 1e-6  # how far a response may be from a mix of the others, and still be left to them
ROUNDING = 1e-13  # in a response that is found by a difference
NOISE = 1e-7  # and its relative error
SETTLED = 2e-4  # the change in what is foreseen at which a walk ends. What is left is far less
SPANNED = 1e-4  # a principal component that is smaller than this, in all terms together, is dropped


def _signs(count: int) -> Array:
    return np.random.default_rng(0).choice([-1, 1], count)


class Sketch:
    """Sums of the entries of ``(response - steady) / scale``, with fixed, irregular signs."""

    def __init__(self, steady: Array, scale: Array) -> None:
        self.steady = steady
        self._factors = _signs(steady.size) / scale
        self._at_rest = self._sums(steady[None])

    def _sums(self, rows: Array) -> Array:
        size = self._factors.size
        whole = size - size % SKETCH
        blocks = rows[:, :whole].reshape(len(rows), -1, SKETCH)
        sums = np.einsum("sbk,bk->sk", blocks, self._factors[:whole].reshape(-1, SKETCH))
        sums[:, : size - whole] += rows[:, whole:] * self._factors[whole:]
        return sums.T

    def __call__(self, responses: Array) -> Array:
        """Return a column of sums for each row of responses."""
        return self._sums(responses) - self._at_rest

    def noting(self, responses: Iterable[Array], changes: Array) -> Array:
        """Do the same, and fill `changes` with each response less the steady state."""
        sums = np.zeros((len(changes), SKETCH))
        for response, change, own in zip(responses, changes, sums, strict=True):
            note_change(response.ravel(), self.steady, self._factors, change, own)
        return sums.T


def sketch_of_steps(rows: Array, weights: Array) -> Array:
    """Return a `Sketch` of the weighted steps from each entry of some rows to the next."""
    sums = np.zeros((len(rows), SKETCH))
    add_steps(rows, _signs(weights.size) * weights, sums)
    return sums.T / (np.abs(sums).max() or 1.0)


class Skeleton(NamedTuple):
    """A few responses that span all, and the weights (few, all) that rebuild each of them."""

    rows: Array
    weights: Array


def skeleton(sums: Array, distinct: float = DISTINCT) -> Skeleton | None:
    """Return the skeleton of the responses with these sums, unless it would save nothing.

    This is an interpolative decomposition, by pivoted QR.
    """
    from scipy.linalg import qr, solve_triangular

    root, order = qr(sums, mode="r", pivoting=True, check_finite=False)
    least = max(distinct * abs(root[0, 0]), ROUNDING)
    rank = max(int((np.abs(root.diagonal()) > least).sum()), 1)
    if rank > SKETCH - 12:
        return None
    weights = np.zeros((rank, sums.shape[1]))
    if root[0, 0]:
        weights[:, order] = solve_triangular(root[:rank, :rank], root[:rank], check_finite=False)
    return Skeleton(order[:rank], weights)


def _as_mixes(sums: Array, count: int) -> tuple[Array, Array]:
    """Return mixes (known, n) of some terms, and the weights (n, count) of all terms on those.

    Each term is one linear map of the one before. That map is fitted on the span of the known
    terms, as in dynamic mode decomposition (Schmid 2010). The mixes' sums are orthonormal.
    """
    basis, sizes, mixes = np.linalg.svd(sums[:, :-1], full_matrices=False)
    kept = sizes > max(NOISE * sizes[0], ROUNDING)
    mixes = mixes[kept].T / sizes[kept]
    known = basis[:, kept].T @ sums
    step = known[:, 1:] @ mixes
    ahead = step @ known[:, -1:]
    while ahead.shape[1] < count - sums.shape[1]:
        ahead = np.hstack([ahead, step @ ahead])
        step = step @ step
    return np.pad(mixes, ((0, 1), (0, 0))), np.hstack([known, ahead])[:, :count]


class Spanned(NamedTuple):
    """A sequence of rows, as ``weights.T @ members``. Without weights, it is those members."""

    members: Array
    weights: Array | None = None

    def times(self, matrix: Array) -> Array:
        """Return the product of the whole sequence with a matrix."""
        product = self.members @ matrix
        return product if self.weights is None else self.weights.T @ product


def foresee(
    walk: Callable[[int], Iterable[Array]], sketch: Sketch, count: int, stride: int
) -> Spanned:
    """Return `count` terms of a linear recursion, of which `walk` gives the next so many rows.

    It walks on, `stride` at a time, until that hardly changes what it foresees of all the rest.
    The members are then the principal components of the whole sequence, around the steady state.
    """
    steady = sketch.steady
    terms = np.empty((count, steady.size), np.float32)  # less the steady state, so to 7 digits
    sums = np.empty((SKETCH, 0))
    foreseen = np.full((SKETCH, count), np.inf)
    while True:
        known = sums.shape[1]
        further = terms[known : known + (1 if known else 4) * stride]
        sums = np.hstack([sums, sketch.noting(walk(len(further)), further)])
        if sums.shape[1] == count:
            few = skeleton(sums)
            return (
                Spanned(steady + terms)
                if few is None
                else Spanned(steady + terms[few.rows], few.weights)
            )
        with np.errstate(all="ignore"):  # a poor fit may explode, and is then not used
            mixes, weights = _as_mixes(sums, count)
            before = foreseen
            foreseen = sums @ mixes @ weights
            change = np.linalg.norm(foreseen - before, axis=0).max()
        size = np.linalg.norm(sums, axis=0).max()
        if weights.size == 0:  # nothing moves
            return Spanned(steady[None], np.zeros((1, count)))
        if change <= SETTLED * size and len(weights) <= SKETCH - 12:
            directions, sizes, by_term = np.linalg.svd(weights, full_matrices=False)
            kept = sizes > SPANNED * size
            mixes = mixes @ (directions * sizes)[:, kept]
            members = (mixes.T.astype(np.float32) @ terms[: len(mixes)]).astype(float)
            return Spanned(np.add(members, steady, out=members), by_term[kept])
