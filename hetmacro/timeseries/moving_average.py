"""Series that are moving averages of independent Gaussian innovations.

Each shock s drives an autoregression ``ar[s](L) w[s] = sd[s] * ε[s]``, and a series a is a finite
sum of its lags::

    a[t] = sum over s and k of loadings[s, a, k] * w[s, t - k]

The covariances of w have a closed form, so no sum over an infinite past is ever cut short, however
persistent a shock is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hetmacro.arrays import Array


def autocovariances_of(ar: Array, count: int) -> Array:
    """Return those of ``ar(L) w = ε``, from lag 0.

    They solve Yule and Walker's equations: ``sum over j of ar[j] γ[|k - j|]`` is 1 at k = 0, and 0
    at each later k.
    """
    from scipy.signal import lfilter

    lags = np.arange(ar.size)
    equations = np.zeros((ar.size, ar.size))
    np.add.at(equations, (lags[:, None], np.abs(lags[:, None] - lags)), ar)
    first = np.linalg.solve(equations, lags == 0)
    impulses = np.zeros(max(count, ar.size))
    impulses[: ar.size] = np.convolve(ar, first)[: ar.size]
    return lfilter([1.0], ar, impulses)[:count]


@dataclass(frozen=True, eq=False)
class MovingAverage:
    """The data of the module's equation.

    Attributes
    ----------
    series, shocks : tuple of str
    loadings : array (shock, series, lag)
    ar : tuple of arrays
        Each shock's polynomial, from its leading 1.
    sd : array (shock,)
    moves : array (shock, series)
        False where a response is only the error of the derivatives.
    """

    series: tuple[str, ...]
    shocks: tuple[str, ...]
    loadings: Array
    ar: tuple[Array, ...]
    sd: Array
    moves: Array

    def of(self, series: Sequence[str]) -> "MovingAverage":
        """Return some of the series."""
        rows = [self.series.index(name) for name in series]
        loadings = self.loadings[:, rows]
        return replace(self, series=tuple(series), loadings=loadings, moves=self.moves[:, rows])

    @property
    def memory(self) -> int:
        """The furthest lag of w in any series."""
        return self.loadings.shape[-1] - 1

    @property
    def moved(self) -> Array:
        """Whether each shock moves each series at all (shock, series)."""
        return self.moves & (self.sd > 0)[:, None] & self.loadings.any(axis=2)

    def responses(self, dates: int) -> Array:
        """Return the responses (shock, series, date) to innovations of one standard deviation."""
        from scipy.signal import lfilter

        padded = np.zeros((*self.loadings.shape[:2], dates))
        padded[..., : self.memory + 1] = self.loadings[..., :dates]
        shocks = zip(self.sd, self.ar, padded, strict=True)
        return np.array([lfilter([sd], ar, loadings) for sd, ar, loadings in shocks])

    def _spectra(self, first: int, count: int) -> tuple[Array, Array, int]:
        """Return the Fourier transforms of the loadings and of w's covariances, and their size."""
        from scipy.fft import next_fast_len, rfft

        lags = np.arange(-self.memory, count + self.memory)
        size = next_fast_len(lags.size, real=True)
        distances = np.abs(first + lags)
        wrapped = np.zeros((self.sd.size, size))
        for row, sd, ar in zip(wrapped, self.sd, self.ar, strict=True):
            row[lags] = sd**2 * autocovariances_of(ar, distances.max() + 1)[distances]
        return rfft(self.loadings, size), rfft(wrapped), size

    def covariances(self, count: int, first: int = 0) -> Array:
        """Return (a, b, lag): the covariance of a at t with b at ``t + first + lag``."""
        from scipy.fft import irfft

        waves, powers, size = self._spectra(first, count)
        cross = np.einsum("saf,sbf->abf", waves.conj() * powers[:, None], waves)
        return irfft(cross, size)[..., :count]

    def variances(self) -> Array:
        """Return each shock's part (shock, series) in the variance of each series."""
        from scipy.fft import irfft

        waves, powers, size = self._spectra(0, 1)
        return irfft(np.abs(waves) ** 2 * powers[:, None], size)[..., 0].clip(0)

    def effects(self, drivers: Array) -> Array:
        """Return each shock's part (shock, series, date), given w from `memory` dates before 0."""
        from scipy.signal import fftconvolve

        total = fftconvolve(self.loadings, drivers[:, None], axes=2)
        return total[..., self.memory : drivers.shape[1]]

    def draw(self, dates: int, random: np.random.Generator) -> Array:
        """Return a sample (date, series) from the stationary distribution."""
        from scipy.linalg import toeplitz
        from scipy.signal import lfilter, lfiltic

        drivers = []
        for sd, ar in zip(self.sd, self.ar, strict=True):
            root = np.linalg.cholesky(toeplitz(autocovariances_of(ar, ar.size)))
            past = root @ random.standard_normal(ar.size)
            innovations = random.standard_normal(self.memory + dates)
            state = lfiltic([1.0], ar, past)
            drivers.append(sd * lfilter([1.0], ar, innovations, zi=state)[0])
        return self.effects(np.array(drivers)).sum(axis=0).T
