"""Whittle's (1963) recursion, which predicts stationary series from ever more of their past."""

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel


@inline
def _invert(matrix: Array, least: Array, out: Array) -> float:
    """Put a covariance's inverse in `out`, and return the log of its determinant.

    That is NaN if a variance, given the series before it, is not above its `least`.
    """
    size = len(matrix)
    for i in range(size):
        for j in range(size):
            out[i, j] = (matrix[i, j] + matrix[j, i]) / 2
    log_determinant = 0.0
    for k in range(size):
        pivot = out[k, k]
        if not pivot > least[k]:
            return np.nan
        log_determinant += np.log(pivot)
        out[k, k] = 1.0
        for j in range(size):
            out[k, j] /= pivot
        for i in range(size):
            if i != k:
                factor = out[i, k]
                out[i, k] = 0.0
                for j in range(size):
                    out[i, j] -= factor * out[k, j]
    return log_determinant


@inline
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@inline
def _add(out: Array, factor: float, values: Array) -> None:
    for i in range(values.size):
        out[i] += factor * values[i]


@kernel
def whittle(covariances: Array, y: Array, least: Array, weights: Array) -> float:
    """Return ``ln det V``, and put ``inverse(V) @ y`` in `weights`, without forming V.

    `y` stacks k series over the dates, and ``covariances[a, t * k + b]`` is that of series a with
    series b at t dates later. The rows of `forward` turn the dates up to t into the errors of
    predicting t from those before, and the rows of `backward` into those of predicting date 0 from
    those after. With Δ the covariance of the two errors, one more date gives::

        forward <- forward - Δ inverse(variance of backward) backward
        backward <- backward - Δ' inverse(variance of forward) forward

    It returns NaN if an error's variance is not above its `least`.
    """
    k = len(covariances)
    size = y.size
    forward = np.zeros((k, size))  # its dates end where the array does
    backward = np.zeros((k, size))
    before = np.empty((k, size))  # `forward`, before it is changed
    variances = np.empty((2, k, k))  # of the forward errors, and of the backward ones
    inverses = np.empty((2, k, k))
    cross = np.empty((k, k))
    errors = np.empty(k)
    for i in range(k):
        forward[i, size - k + i] = 1.0
        backward[i, i] = 1.0
        for j in range(k):
            variances[0, i, j] = covariances[i, j]
            variances[1, i, j] = covariances[i, j]
    log_determinant = 0.0
    for used in range(k, size + 1, k):
        first = size - used
        log_determinant += _invert(variances[0], least, inverses[0])
        if np.isnan(log_determinant + _invert(variances[1], least, inverses[1])):
            return np.nan
        for i in range(k):
            errors[i] = _dot(forward[i, first:], y)
        for i in range(k):
            _add(weights, _dot(inverses[0, i], errors), forward[i, first:])
        if used == size:
            break
        for i in range(k):
            old = forward[i, first:]
            for j in range(used):
                before[i, j] = old[j]
            for j in range(k):
                cross[i, j] = _dot(old, covariances[j, k:])
        for i in range(k):
            for j in range(k):
                gain = _dot(cross[i], inverses[1, j])
                _add(forward[i, first - k :], -gain, backward[j, :used])
                for column in range(k):
                    variances[0, i, column] -= gain * cross[column, j]
        for i in range(k):
            for j in range(k):
                gain = 0.0
                for row in range(k):
                    gain += cross[row, i] * inverses[0, row, j]
                _add(backward[i, k:], -gain, before[j, :used])
                _add(variances[1, i], -gain, cross[j])
    return log_determinant
