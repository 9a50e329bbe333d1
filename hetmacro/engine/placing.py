"""The cells of a cross-section, placed among the nodes of wealth at which value is found."""

from dataclasses import dataclass

import numpy as np

from hetmacro.arrays import Array
from hetmacro.cached import cached_property
from hetmacro.engine.baseline import Living
from hetmacro.engine.cross_section import CrossSection
from hetmacro.engine.moves import split_between
from hetmacro.engine.tails import without_poles
from hetmacro.kernels.interpolate import Segments


@dataclass(frozen=True, eq=False)
class Placed:
    """Some `cells`, each of which has come from a `node` (B, S, K) of a grid of `wealth`.

    `steady` are the cells by which to tell where a lottery puts only a trace of mass.
    """

    cells: CrossSection
    node: Array
    wealth: Array  # (B or 1, K)
    steady: CrossSection

    @classmethod
    def on(cls, cells: CrossSection, wealth: Array) -> "Placed":
        """Return the cells of a histogram on this grid."""
        people = cells.households
        assert people.node is not None
        node = people.row // people.period.options.size * wealth.shape[1] + people.node
        return cls(cells, node, wealth, cells)

    @cached_property
    def _places(self) -> Segments:
        """The node below each cell's wealth. Only a portfolio takes it off its own."""
        people = self.cells.households
        if people.period.returns is None:
            return Segments(self.node, np.zeros(self.node.size))
        node, share = split_between(
            self.wealth, people.carried * people.luck.wealth, people.member % len(self.wealth)
        )
        return Segments(self.node - people.node + node, share)

    def _risky_shares(self) -> Array | None:
        """Return the mean risky share (B, S, K) with which households come to each node."""
        people = self.cells.households
        period = people.period
        if period.returns is None:
            return None
        size = self.wealth.shape[1]
        count = period.size * period.opening_states * size
        mass = self.cells.weighted(0) * (people.carried > 0)
        node, share = self._places
        both = np.append(node, node + 1)

        def total(values: Array) -> Array:
            return np.bincount(both, np.append(values * (1 - share), values * share), count)

        shares = total(mass * people.luck.risky / people.luck.wealth) / total(mass).clip(1e-300)
        lowest, highest = period.returns.limits
        return shares.reshape(period.size, -1, size).clip(min(lowest, 0), max(highest, 0))

    @cached_property
    def alive(self) -> Living:
        """The households at every node."""
        return Living(self.cells.households.period.size, self.wealth, self._risky_shares())

    @cached_property
    def _trace(self) -> Array:
        steady = self.steady.whole or self.steady
        if steady.households.period.stock is not None:  # whose cells lie on other grids
            steady = self.cells
        people = steady.households
        rows = np.unique(people.row[steady.trace[0]] // people.period.options.size)
        return rows * self.wealth.shape[1] + np.arange(3)[:, None]

    def by_cell(self, table: Array) -> Array:
        """Return each cell's entry of a table (B, S, K), less any that only a trace would have."""
        mass = np.bincount(self.node, self.cells.weighted(0), table.size)
        values = without_poles(table.ravel(), self._trace, mass)
        node, share = self._places
        by_cell = values[node]
        off = share > 0
        by_cell[off] += share[off] * (values[node[off] + 1] - by_cell[off])
        return by_cell

    def total(self, table: Array, curvature: float) -> float:
        """Return the mean of a table of utility, which is per unit of permanent income."""
        power = 1 - curvature
        mass = self.cells.weighted(power) * self.cells.households.unit**power
        held = self.cells.weighted(0) > 1e-14
        return float(mass[held] @ self.by_cell(table)[held])
