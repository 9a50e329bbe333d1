"""Households' permanent income p, kept without sampling noise and without a grid of its own.

A mass weighted by ``p**s`` moves like any other (Harmenberg 2021). With s = 0 it counts heads,
and with s = 1 it gives aggregates. With imaginary s it is a Fourier coefficient of the
distribution of log p in each cell, so a few dozen of them give the joint distribution.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hetmacro.agents.cells import Cells
from hetmacro.agents.choice import Outcomes
from hetmacro.agents.exogenous import Risks
from hetmacro.arrays import Array, plain
from hetmacro.errors import InfeasibleError
from hetmacro.kernels.histogram import merge, series_at, shift_add
from hetmacro.numerics import bracketed_roots

FREQUENCIES = 33
BINS = 256
CHUNK = 8192  # cells whose bins are held in memory at a time
TAIL = 10.0  # the mesh reaches to where a tail has fallen by e to this power


@dataclass(frozen=True)
class Mesh:
    """Equal bins of log p, from `low` to `high`. Mass beyond one end wraps around to the other."""

    low: float
    high: float

    @classmethod
    def stationary(cls, risks: Risks) -> "Mesh":
        """Return the mesh for households that die at a constant rate.

        Each tail of log p is exponential, at the rate s at which ``survival * E[growth**s]`` is 1.
        """
        if risks.survival == 1:
            raise InfeasibleError(
                "Without death, permanent income spreads out for ever, so levels have no "
                "stationary distribution. Use ratios(), or give the agent survival below 1."
            )
        logs = np.log(risks.growth / risks.trend) * np.array([[-1], [1]])
        steepest = logs.max(axis=1)
        bound = np.log(1 / (risks.survival * risks.growth_chances.min())) / steepest.clip(1e-9)
        rates = bracketed_roots(
            lambda s: np.log(np.exp(s[:, None] * logs) @ risks.growth_chances * risks.survival),
            np.zeros(2),
            np.where(steepest > 1e-9, 1.01 * bound, 0),
        )
        down, up = np.where(steepest > 1e-9, TAIL / rates.clip(1e-9), 0)
        return cls(-max(down, 0.15 * up), max(up, 0.15 * down))

    @property
    def width(self) -> float:
        """The width of a bin."""
        return (self.high - self.low) / BINS

    @property
    def centers(self) -> Array:
        """The middle of each bin."""
        return self.low + self.width * (np.arange(BINS) + 0.5)

    @property
    def powers(self) -> tuple[complex, ...]:
        """The powers of p whose means are the Fourier coefficients."""
        return tuple((-2j * np.pi / (self.high - self.low) * np.arange(FREQUENCIES)).tolist())

    def position(self, log_p: Array) -> Array:
        """Return how many bins lie below each value."""
        return ((log_p - self.low) / self.width).clip(0, BINS)


@lru_cache(maxsize=8)
def _synthesis(mesh: Mesh) -> Array:
    """Return the matrix from coefficients, real and imaginary parts in turn, to mass by bin."""
    order = np.arange(FREQUENCIES)[:, None]
    waves = np.exp(-np.array(mesh.powers)[:, None] * mesh.centers) * np.sinc(order / BINS)
    waves *= np.where(order == 0, 1, 2) / BINS
    return np.stack([waves.real, -waves.imag], axis=1).reshape(-1, BINS)


@lru_cache(maxsize=64)
def _running(mesh: Mesh, power: float) -> Array:
    """Return the rows that turn coefficients into the weighted mass below each edge of the bins."""
    by_bin = _synthesis(mesh) * np.exp(power * mesh.centers)
    return plain(np.pad(np.cumsum(by_bin, axis=1), ((0, 0), (1, 0))).T)


class Joint:
    """The distribution of permanent income within each of some cells.

    `masses` takes a tuple of powers and returns the mass of each node weighted by each. `mesh`
    returns the mesh of log p, or raises if there is no distribution of it. Each cell belongs to a
    `node`, and has a share of its mass, its `chance`.
    """

    def __init__(
        self, masses: Callable[[Any], Array], mesh: Callable[[], Mesh], node: Array, chance: Array
    ) -> None:
        self._masses, self._mesh, self._node, self._chance = masses, mesh, node, chance
        self._weighted: dict[complex, Array] = {}

    def weighted(self, power: complex) -> Array:
        """Return each cell's mass, weighted by permanent income to `power`."""
        if power not in self._weighted:
            self._weighted[power] = self._masses((power,)).ravel()[self._node] * self._chance
        return self._weighted[power]

    @cached_property
    def mesh(self) -> Mesh:
        """The bins of log p."""
        return self._mesh()

    @cached_property
    def _coefficients(self) -> Array:
        masses = self._masses(self.mesh.powers)
        masses = masses.reshape(-1, masses.shape[-1])
        if 0 not in self._weighted:
            self._weighted[0] = masses[self._node, 0].real.clip(0) * self._chance
        return np.ascontiguousarray(masses).view(float)

    def _by_bin(self, coefficients: Array) -> Array:
        return coefficients @ _synthesis(self.mesh)[: coefficients.shape[1]]

    def by_bin(self, cells: Any) -> Array:
        """Return the mass of some cells by bin."""
        return self._by_bin(self._coefficients[self._node[cells]]) * self._chance[cells, None]

    def between(self, bounds: Array, power: float) -> Array:
        """Return each cell's weighted mass with log p between its two `bounds`.

        The upper tail of p is fat, so it is taken as what is missing from the exact total.
        """
        if np.isinf(bounds).all():
            return self.weighted(power) * (bounds[0] < bounds[1])
        table, below = _running(self.mesh, power), []
        for position in self.mesh.position(bounds):
            mass = series_at(self._coefficients, self._node, table, plain(position)) * self._chance
            above = position == BINS
            below.append(np.where(above, self.weighted(power), mass) if above.any() else mass)
        return (below[1] - below[0]) * (bounds[0] < bounds[1])

    def _shifted(self, cells: Array, weight: Array, shift: Array, bounds: Array) -> Array:
        """Return the sum of these cells' masses by bin, each moved up by `shift` bins."""
        binned = np.zeros(int(shift.max()) + BINS + 3)
        if np.isinf(bounds).all():  # then cells with the same shift can be merged first
            merged = np.zeros((int(shift.max()) + 2, self._coefficients.shape[1]))
            merge(
                self._coefficients, self._node[cells], weight * self._chance[cells], shift, merged
            )
            ones = np.ones(len(merged))
            shift_add(
                self._by_bin(merged),
                ones,
                np.arange(ones.size) + 0.0,
                0 * ones,
                BINS * ones,
                binned,
            )
            return binned
        for start in range(0, cells.size, CHUNK):
            part = slice(start, start + CHUNK)
            low, high = map(plain, self.mesh.position(bounds[:, part]))
            shift_add(self.by_bin(cells[part]), weight[part], shift[part], low, high, binned)
        return binned

    def sample(self, ratios: Array, fraction: Array, bounds: Array) -> tuple[Array, Array]:
        """Return values and weights that are distributed as the level ``p * ratios``."""
        _ = self._coefficients  # which also give the heads
        mesh, heads = self.mesh, fraction * self.between(bounds, 0)
        values, weights = [np.zeros(1)], [heads[ratios == 0].sum(keepdims=True).clip(0)]
        for sign in (-1, 1):
            side = np.flatnonzero((sign * ratios > 0) & (heads > 1e-15))
            if side.size == 0:
                continue
            logs = np.log(sign * ratios[side])
            logs = logs.clip(np.average(logs, weights=heads[side]) - 30)
            shift = (logs - logs.min()) / mesh.width
            binned = self._shifted(side, fraction[side], shift, bounds[:, side])
            # The series rings slightly about zero in the tails; a rising total removes that.
            total = np.maximum.accumulate(np.cumsum(np.append(0, binned)).clip(0, binned.sum()))
            edges = np.arange(0, binned.size + 0.01, 1 / 8)
            mass = np.diff(np.interp(edges, np.arange(total.size), total))
            levels = np.exp(logs.min() + mesh.low + mesh.width * (edges[:-1] + 1 / 16))
            with suppress(InfeasibleError):  # quantiles exist even if the total does not
                _match_total(
                    levels, mass, (fraction * self.between(bounds, 1)) @ (sign * ratios).clip(0)
                )
            values.append(sign * levels)
            weights.append(mass)
        return np.concatenate(values), np.concatenate(weights)


class ScaledCells(Joint, Cells):
    """Cells whose columns are ratios to permanent income.

    `layout` is the `node` and `chance` of `Joint`; by default the cells are (P, T, K) on nodes
    (P, K). `known` holds any masses of the cells that are at hand, by power.
    """

    scaled = True

    def __init__(
        self,
        outcomes: Outcomes,
        masses: Callable[[tuple[complex, ...]], Array],
        mesh: Callable[[], Mesh],
        layout: tuple[Array, Array] | None = None,
        known: dict[complex, Array] | None = None,
    ) -> None:
        self.names, self.column, self.outcomes = outcomes.names, outcomes.__getitem__, outcomes
        self.size = outcomes.cell.size
        if layout is None:
            _, states, transitory, _ = outcomes.choice.period.shape
            nodes = np.arange(self.size // transitory).reshape(states, 1, -1)
            chance = outcomes.choice.period.risks.transitory[outcomes.cell % transitory]
            layout = plain(nodes, (states, transitory, nodes.shape[2]), np.int64).ravel(), chance
        super().__init__(masses, mesh, *layout)
        self._weighted |= known or {}


def _match_total(levels: Array, mass: Array, total: float) -> None:
    """Scale `levels` in place so that they add up to the exact total.

    What lies beyond the mesh has next to no mass but some of the total, so the last hundredth of
    a percent take up the difference, if they can and stay on top.
    """
    top = np.cumsum(mass) > (1 - 1e-4) * mass.sum()
    owed = total - mass[~top] @ levels[~top]
    if owed >= mass[top].sum() * levels[top][0]:
        levels[top] *= owed / (mass[top] @ levels[top])
    else:
        levels *= total / (mass @ levels)
