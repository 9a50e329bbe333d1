"""What the data say of past shocks: for any x, ``E[x | y] = cov(x, y) inverse(V) y``."""

from dataclasses import dataclass

import numpy as np

from hetmacro.arrays import Array
from hetmacro.timeseries.data import Observations
from hetmacro.timeseries.likelihood import solve
from hetmacro.timeseries.moving_average import MovingAverage, autocovariances_of

INITIAL = "initial"
NOISE = "noise"


@dataclass(frozen=True, eq=False)
class SmoothedRecord:
    """Expectations given all the `data`. Dates run oldest first.

    Attributes
    ----------
    series, shocks : tuple of str
    innovations : array (date, shock)
    parts : array (series, date, part)
        The effect of each shock's innovations from the first date on, then that of all earlier
        ones, and then the noise.
    """

    data: Observations
    series: tuple[str, ...]
    shocks: tuple[str, ...]
    innovations: Array
    parts: Array


def smooth(model: MovingAverage, noise: Array, data: Observations) -> SmoothedRecord:
    """Return the smoothed shocks and series, given the `noise` of each series that is seen.

    The data depend on the autoregressions w alone. So ``pull = (dy/dw)' inverse(V) y`` holds all
    that they say, and the expectation of w is its covariance matrix times that.
    """
    from scipy.linalg import matmul_toeplitz
    from scipy.signal import fftconvolve, lfilter

    seen = model.of(data.names)
    weights = solve(seen, noise, data.values).weights
    pulls = fftconvolve(seen.loadings[..., ::-1], weights.T[None], axes=2).sum(axis=1)
    innovations = np.zeros(pulls.shape)
    drivers = np.zeros(pulls.shape)
    recent = np.zeros(pulls.shape)  # the part of w that is due to innovations from date 0 on
    sample = slice(model.memory, None)
    for s, (sd, ar, pull) in enumerate(zip(model.sd, model.ar, pulls, strict=True)):
        drivers[s] = sd**2 * matmul_toeplitz(autocovariances_of(ar, pull.size), pull)
        innovations[s] = lfilter([sd**2], ar, pull[::-1])[::-1]
        recent[s, sample] = lfilter([1.0], ar, innovations[s, sample])
    initial = model.effects(drivers - recent).sum(axis=0)
    errors = np.zeros(initial.shape)
    errors[[model.series.index(name) for name in data.names]] = (noise**2 * weights).T + 0.0
    parts = np.stack([*model.effects(recent), initial, errors], axis=-1)
    return SmoothedRecord(data, model.series, model.shocks, innovations[:, sample].T, parts)
