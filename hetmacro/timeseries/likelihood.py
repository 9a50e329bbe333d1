"""The exact Gaussian likelihood of a moving average that is seen with noise.

With y the n numbers that are seen, and V their covariance (Auclert et al. 2021)::

    log likelihood = -(n ln 2π + ln det V + y' inverse(V) y) / 2
"""

import warnings
from typing import NamedTuple

import numpy as np

from hetmacro import limits
from hetmacro.arrays import Array, plain
from hetmacro.errors import InfeasibleError
from hetmacro.kernels.whittle import whittle
from hetmacro.timeseries.moving_average import MovingAverage

DEPENDENT = 1e-4  # the least singular value of series that differ only by errors of derivatives
ROUNDING = 1e-13  # the share of a variance below which that of a forecast's error is lost
# Where the rank of the spectrum is judged. Inside the unit circle, late lags count less.
POINTS = 0.9 * np.exp(1j * np.array([0.1, 0.9, 2.3]))
REMEDY = "Drop a series, give one noise, or add a shock."


class Solved(NamedTuple):
    """What the factors of V give."""

    log_likelihood: float
    weights: Array  # inverse(V) @ y by date and series, and 0 where a value is missing


def solve(seen: MovingAverage, noise: Array, values: Array) -> Solved:
    """Return the likelihood of `values` (date, series), in which NaN is missing."""
    _require_independent(seen, noise)
    known = ~np.isnan(values)
    covariances = seen.covariances(len(values))
    covariances[..., 0] += np.diag(noise**2)
    least = ROUNDING * covariances[..., 0].diagonal()
    y = values[known]
    if known.all():
        found = np.zeros(y.size)
        stacked = plain(covariances.swapaxes(1, 2)).reshape(len(noise), -1)
        log_determinant = whittle(stacked, y, least, found)
    else:
        log_determinant, found = _by_cholesky(covariances, known, y, least)
    if np.isnan(log_determinant):
        raise InfeasibleError(
            f"The likelihood is singular: within rounding, one of {', '.join(seen.series)} "
            f"follows from the others and from the past. {REMEDY}"
        )
    weights = np.zeros(values.shape)
    weights[known] = found
    return Solved(float(-(y.size * np.log(2 * np.pi) + log_determinant + y @ found) / 2), weights)


def _by_cholesky(covariances: Array, known: Array, y: Array, least: Array) -> tuple[float, Array]:
    """Return ``ln det V``, or NaN if V is singular, and ``inverse(V) @ y``."""
    from scipy.linalg import LinAlgError, cho_factor, cho_solve

    request = f"The covariance of {y.size:,} numbers with missing values among them"
    limits.require_memory(request, 2.5 * y.size**2, "Use fewer rows, or rows with no gaps")
    dates, series = np.nonzero(known)
    matrix = covariances[series, series[:, None], np.abs(dates - dates[:, None])]
    try:  # its lower triangle is right, which is the upper one of its transpose
        factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)
    except LinAlgError:
        return np.nan, y
    variances = factor[0].diagonal() ** 2
    if (variances <= least[series]).any():
        return np.nan, y
    return float(np.log(variances).sum()), cho_solve(factor, y, check_finite=False)


def _require_independent(seen: MovingAverage, noise: Array) -> None:
    """Refuse series that the shocks and noise cannot move independently.

    A factorization would not notice: rounding lets it succeed, with a meaningless result.
    """
    exact = noise == 0
    names = np.array(seen.series)[exact]
    moved = seen.moved[:, exact]
    if not names.size:
        return
    if not moved.any(axis=0).all():
        raise InfeasibleError(
            f"The likelihood is singular: no shock moves {names[moved.any(axis=0).argmin()]}. "
            "Drop that series, give it noise, or add a shock that moves it."
        )
    active = moved.any(axis=1)
    if active.sum() < names.size:
        raise InfeasibleError(
            f"The likelihood is singular: {names.size} series have no noise ({', '.join(names)}), "
            f"but the shocks that move them are only {', '.join(np.array(seen.shocks)[active])}. "
            + REMEDY
        )
    if names.size == 1:
        return
    loadings = (seen.loadings[:, exact] * moved[..., None])[active]
    loadings = loadings * seen.sd[active, None, None]
    for axes in [(0, 2), (1, 2)] * 2:  # so that neither units nor the shocks' sizes matter
        loadings = loadings / np.sqrt((loadings**2).sum(axis=axes, keepdims=True))
    powers = POINTS ** np.arange(seen.memory + 1)[:, None]
    _, strengths, combinations = np.linalg.svd(np.moveaxis(loadings @ powers, -1, 0))
    if (strengths[:, -1] <= DEPENDENT * strengths[:, 0]).all():
        involved = np.abs(combinations[:, -1]).max(axis=0) > 10 * DEPENDENT
        raise InfeasibleError(
            f"The likelihood is singular: {', '.join(names[involved])} are tied together by an "
            "identity, whatever the shocks. Drop one of them, or give it noise."
        )


def warn_of_levels(seen: MovingAverage, noise: Array, values: Array) -> None:
    """Warn of a column whose mean is far from zero, by its own spread and by the model's."""
    means = np.nanmean(values, axis=0)
    far = np.abs(means) > 3 * np.nanstd(values, axis=0)
    if far.any():
        far &= means**2 > 9 * (seen.variances().sum(axis=0) + noise**2)
    for column in np.flatnonzero(far):
        warnings.warn(
            f"The column {seen.series[column]!r} has a mean of {means[column]:.4g}, so it is "
            "probably in levels. Data must be deviations from the steady state: take out the "
            "mean or the trend.",
            stacklevel=2,
        )
