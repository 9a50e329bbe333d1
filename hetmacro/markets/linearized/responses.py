"""From a linear system over a finite horizon to responses that go on for ever.

Far from date 0, the matrix from a shock's path to a series is constant along its diagonals, and so
it commutes with the lag L. A shock's path has ``ar(L) z = 0`` after its first dates. So
``ar(L) response`` fades with the economy's own decay, however persistent the shock is. Its first
dates are the loadings of a `MovingAverage`. The last third of the horizon is left out, since there
households foresee that the path is cut off.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.markets.equations import Key
from hetmacro.markets.linearized.system import Observed
from hetmacro.markets.paths.linear import Effects
from hetmacro.shocks.arma import Polynomials

STILL = 1e-5  # the share of the largest response below which one is the error of the derivatives
GENERIC = 0.618  # a persistence at which no series is likely to stay still by accident


class Leftover(NamedTuple):
    """How much of its peak a variable's response owes to dates in the middle of the horizon."""

    share: float
    variable: str


def _filtered(ar: Array, paths: Array) -> Array:
    """Return ``ar(L) paths``, whose last axis is the date."""
    out = paths.copy()
    for lag in range(1, min(ar.size, paths.shape[-1])):
        out[..., lag:] += ar[lag] * paths[..., :-lag]
    return out


class Responses:
    """The responses of one system, to shocks of any persistence."""

    def __init__(self, system: Observed) -> None:
        self.system = system
        self.dates = 2 * system.horizon // 3  # for which the system's own paths are kept
        self._core = [
            *(Key("unknown", name) for name in system.unknowns),
            *(Key("total", name) for name in system.totals),
        ]
        self._sizes = np.array([system.sizes[key] for key in self._core])
        self._shocks = [Key("shock", i) for i in range(len(system.shocks))]
        self._kept: dict[tuple[str, ...], list[Array]] = {}
        self._moves: dict[str, Array] = {}
        if system.linearization.kinks:
            for shock in self._shocks:
                path = GENERIC ** np.arange(system.length)
                system.require_smooth(system.in_equilibrium({shock: path}))

    def effects(self, processes: Sequence[Polynomials]) -> Effects:
        """Return the effects (date, shock) of an innovation of 1 in each shock."""
        length = self.system.length
        paths = np.zeros((len(processes), length, len(processes)))
        for i, process in enumerate(processes):
            paths[i, :, i] = process.path(length)
        return self.system.effects(dict(zip(self._shocks, paths, strict=True)))

    def _paths(self, effects: Effects, keys: Sequence[Key]) -> Array:
        """Return (shock, key, date)."""
        return np.array([effects[key][: self.dates] for key in keys]).transpose(2, 0, 1)

    def loadings(
        self, series: Sequence[str], processes: Sequence[Polynomials], effects: Effects | None
    ) -> Array:
        """Return (shock, series, lag), from the processes' `effects` or else from `matrices`."""
        if effects is None:
            pairs = zip(self.matrices(tuple(series)), processes, strict=True)
            paths = np.array([matrix @ own.path(self.system.length) for matrix, own in pairs])
            paths = paths.reshape(len(processes), len(series), self.dates)
        else:
            paths = self._paths(effects, [self.system.series[name] for name in series])
        return np.array([_filtered(own.ar, x) for own, x in zip(processes, paths, strict=True)])

    def matrices(self, series: tuple[str, ...]) -> list[Array]:
        """Return for each shock the matrix (series × date, date) from its path to these series."""
        if series in self._kept:
            return self._kept[series]
        system = self.system
        matrices = []
        for shock in self._shocks:
            effects = system.effects({shock: np.eye(system.length)})
            matrices.append(np.vstack([effects[system.series[x]][: self.dates] for x in series]))
        self._kept = dict([*self._kept.items()][-1:]) | {series: matrices}
        return matrices

    def _of_persistence(self, persistence: float) -> list[Polynomials]:
        return [Polynomials(np.array([1, -persistence]), np.ones(1), 1.0)] * len(self._shocks)

    @cached_property
    def _generic(self) -> Effects:
        return self.effects(self._of_persistence(GENERIC))

    def _peaks(self, keys: Sequence[Key]) -> Array:
        return np.abs(self._paths(self._generic, keys)).max(axis=2)

    def moves(self, series: Sequence[str]) -> Array:
        """Return whether each shock moves each series by more than the error of the derivatives."""
        if new := [name for name in series if name not in self._moves]:
            system = self.system
            sizes = [system.natural_size(str(key.name)) for key in self._core]
            largest = (self._peaks(self._core) / sizes).max(axis=1)
            for name in new:
                peaks = self._peaks([system.series[name]])[:, 0]
                self._moves[name] = peaks / system.natural_size(name) > STILL * largest
        return np.array([self._moves[name] for name in series]).T

    def leftover(self, processes: Sequence[Polynomials], effects: Effects) -> Leftover:
        """Return how far the responses would be off, had they been kept for half the horizon.

        That is more than they are off.
        """
        from scipy.signal import lfilter

        paths = self._paths(effects, self._core) / self._sizes[:, None]
        shares = np.zeros(paths.shape[:2])
        half = self.system.horizon // 2
        for i, (process, own) in enumerate(zip(processes, paths, strict=True)):
            late = lfilter([1.0], process.ar, _filtered(process.ar, own)[:, half:])
            peaks = np.abs(own).max(axis=1)
            shares[i] = np.abs(late).max(axis=1) / (peaks + 1e-3 * peaks.max() + 1e-300)
        return Leftover(float(shares.max()), str(self._core[shares.max(axis=0).argmax()].name))

    @cached_property
    def most_leftover(self) -> float:
        """The `leftover` of shocks that last for ever, which is about the most that any have."""
        processes = self._of_persistence(1.0)
        return self.leftover(processes, self.effects(processes)).share
