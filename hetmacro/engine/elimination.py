"""The stationary mass as the exact solution of ``mass = mass @ flows + newborns``.

Cells are numbered ``node * states + state``. Assets move little in a period, so flows are banded.
"""

from typing import TYPE_CHECKING

import numpy as np

from hetmacro import limits, threads
from hetmacro.arrays import Array
from hetmacro.cached import cached_property
from hetmacro.engine import fused
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Weighting
from hetmacro.kernels.elimination import Band, fill_flows, fold, unfold
from hetmacro.kernels.interpolate import Segments
from hetmacro.kernels.loops import Arrival

if TYPE_CHECKING:
    from scipy.sparse import coo_array

BRIEF = 5e8  # multiplications in one compiled call, which keeps it short for Ctrl-C


def long_run(law: LawOfMotion, power: complex | Array) -> Weighting:
    """Return the weighting of a stationary mass. Without deaths, it is scaled to keep its size."""
    return Weighting(power, conserved=not law.period.risks.mortal)


def band_between(low: Array, high: Array) -> Band:
    """Return a band that holds each cell, and its flows to the cells from `low` to `high`."""
    cells = np.arange(low.size)
    low = np.minimum.accumulate(np.minimum(low, cells)[::-1])[::-1].copy()
    high = np.maximum.accumulate(np.maximum(high, cells))
    origin = np.cumsum(high - low + 1) - 1 - high
    return Band(origin, low, high, np.searchsorted(high, cells))


def eliminate(flows: Array, band: Band, mass: Array, closed: bool) -> None:
    """Solve ``x = x @ flows + mass`` in place, and use up the flows.

    Both bounds of the band rise, so elimination from the last cell fills in nothing outside them.
    A `closed` system conserves mass and has no inflow; it is solved up to scale, without
    subtraction, after Grassmann, Taksar and Heyman (1985).
    """
    stride = mass.size
    if stride * flows.size > BRIEF:
        cells = np.arange(mass.size)
        stride = int(BRIEF / ((cells - band.low + 10.0) * (cells - band.first + 1)).max()) + 1
    base = -1
    for start in range(mass.size - 1, -1, -stride):
        threads.check()
        base = fold(flows, band, mass, closed, start, max(start - stride, -1))
        if base >= 0:
            break
    unfold(flows, band, mass, closed, max(base, 0))


class Elimination:
    """The flows of one period that follows itself, built from its moves."""

    def __init__(self, law: LawOfMotion) -> None:
        self._law = law

    def _matrix(self, power: complex) -> "coo_array":
        moves = self._law.moves.weighted(long_run(self._law, power))
        states, nodes = self._law.shape
        first, *others = *moves.decision, *moves.arrival
        flows = first.matrix(states, nodes)
        for move in others:
            flows = flows @ move.matrix(flows.shape[1] // nodes, nodes)
        period = self._law.period
        if period.options.size > 1 and not (period.risks.mortal or period.birth_shares.all()):
            return self._from_birth(flows.tocoo())
        return flows.tocoo()

    @cached_property
    def _of_heads(self) -> "coo_array":
        return self._matrix(0)

    def _from_birth(self, flows: "coo_array") -> "coo_array":
        """Return flows in which the cells that no newborn could ever reach lead to one's state."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import dijkstra

        states, nodes = self._law.shape
        born = np.tile(self._law.period.birth_shares > 0, nodes)
        steps = dijkstra(flows > 0, indices=np.flatnonzero(born), unweighted=True, min_only=True)
        lost = np.flatnonzero(np.isinf(steps))
        kept = np.isfinite(steps)[flows.row]
        source = np.append(flows.row[kept], lost)
        target = np.append(flows.col[kept], lost - lost % states + born.argmax())
        chances = np.append(flows.data[kept], np.ones(lost.size))
        return coo_array((chances, (source, target)), flows.shape)

    def long_runs(self) -> int:
        """Return the number of sets of cells that households may enter, and then never leave."""
        from scipy.sparse.csgraph import connected_components

        links = (self._of_heads > 0).tocoo()
        count, label = connected_components(links, connection="strong")
        leaving = label[links.row] != label[links.col]
        return count - np.unique(label[links.row[leaving]]).size

    @cached_property
    def band(self) -> Band:
        """Where the flows lie."""
        matrix = self._of_heads
        low = np.arange(matrix.shape[0])
        high = low.copy()
        np.minimum.at(low, matrix.row, matrix.col)
        np.maximum.at(high, matrix.row, matrix.col)
        return band_between(low, high)

    @property
    def work(self) -> float:
        """The multiplications that one elimination takes, roughly."""
        cells = np.arange(self.band.low.size)
        return float(((cells - self.band.low + 10.0) * (cells - self.band.first)).sum())

    def _no_flows(self, dtype: type = float) -> Array:
        size = (self.band.high - self.band.low + 1).sum()
        limits.require_memory("This distribution", size, "Use fewer grid points")
        return np.zeros(size, dtype)

    def _flows(self, power: complex) -> Array:
        risks = self._law.period.risks
        matrix = self._matrix(power) if risks.grows or risks.trend != 1 else self._of_heads
        flows = self._no_flows(matrix.dtype)
        np.add.at(flows, self.band.origin[matrix.row] + matrix.col, matrix.data)
        return flows

    @cached_property
    def _newborns(self) -> Array:
        return self._law.moves.arrive(np.zeros(self._law.final_shape))

    def mass(self, power: complex) -> Array:
        """Return the stationary mass (P, K), weighted by permanent income to `power`."""
        flows = self._flows(power)
        mass = np.array(self._newborns.T, flows.dtype, order="C")
        closed = not self._law.period.risks.mortal
        eliminate(flows, self.band, mass.ravel(), closed)
        return (mass / mass.sum() if closed else mass).T.copy()


class FusedElimination(Elimination):
    """The same for a household with one asset, whose flows a kernel adds up."""

    @cached_property
    def _saved(self) -> Segments:
        lottery = fused.saving_of(self._law.moves).lottery
        return Segments(lottery.node[0], lottery.share[0])

    @cached_property
    def _unweighted(self) -> Arrival:
        return fused.arrival_of(self._law.moves, self._law.shape)

    @cached_property
    def _grown(self) -> Segments:
        if self._unweighted.node.size:
            return Segments(self._unweighted.node[0], self._unweighted.share[0])
        nodes = np.arange(self._law.shape[1])[None]
        below = nodes.clip(max=nodes.size - 2)  # a lottery in which everybody stays
        return Segments(below, (nodes - below).astype(float))

    @cached_property
    def band(self) -> Band:
        """Where the flows lie."""
        states, size = self._law.shape
        nodes = np.arange(size)
        low = self._grown.node.min(axis=0)[self._saved.node.min(axis=(0, 1))]
        high = self._grown.node.max(axis=0)[self._saved.node.max(axis=(0, 1)) + 1] + 1
        first = np.minimum(low, nodes) * states
        last = (np.maximum(high, nodes) + 1) * states - 1
        return band_between(np.repeat(first, states), np.repeat(last, states))

    def _through(self, weights: Array, factors: slice) -> Array:
        """Return the flows through some growth factors, which have these weights."""
        flows = self._no_flows()
        grown = Segments(self._grown.node[factors], self._grown.share[factors])
        transitory = self._law.period.risks.transitory[0]
        transition = self._unweighted.transition[0]
        fill_flows(transitory, self._saved, weights, grown, transition, self.band.origin, flows)
        return flows

    @cached_property
    def _by_factor(self) -> Array:
        factors = range(len(self._grown.node))
        return np.array([self._through(np.ones(1), slice(g, g + 1)) for g in factors])

    def _flows(self, power: complex) -> Array:
        risks = self._law.period.risks
        weights = self._unweighted.weights[0] * (risks.growth[0] / risks.trend) ** power
        if not risks.mortal:
            weights = weights / weights.sum()
        if not np.iscomplexobj(weights):
            return self._through(weights, slice(None))
        parts = np.column_stack([weights.real, weights.imag])
        return (self._by_factor.T @ parts).view(complex)[:, 0]


def elimination_for(law: LawOfMotion) -> Elimination:
    """Return the fastest way to eliminate under this law."""
    return FusedElimination(law) if fused.is_fused(law.period) else Elimination(law)
