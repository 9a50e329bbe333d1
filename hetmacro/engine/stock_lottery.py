"""The moves of a histogram that has a second state among its rows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.batch import row
from hetmacro.engine.moves import Lottery, Move, Weighting, split_between
from hetmacro.engine.options import Options
from hetmacro.engine.planning.decision import StockSides
from hetmacro.kernels import corners as kernels
from hetmacro.kernels.corners import Corners
from hetmacro.kernels.interpolate import locate


def corners_of(
    options: Options, grids: Array, nodes: Array, member: Array, rows: Array, ends: tuple
) -> Corners:
    """Return where households land among (row, node), if these are their assets and their stock.

    `grids` and `nodes` have a row per member, or one for all.
    """
    assets, stock = ends
    node, richer = locate(grids, member % len(grids), plain(assets))
    place, fuller = split_between(nodes, stock, member % len(nodes))
    size = grids.shape[1]
    target = options.at_node(rows, place) * size + node
    # Below the grid of assets it keeps the mean, with shares below 0.
    return Corners(target, richer.clip(max=1), fuller, options.stride * size)


@dataclass(frozen=True, eq=False)
class CornerLottery(Move):
    """Each side of each cell lands among four corners: from a mass (S, K) to (P, K)."""

    sides: StockSides
    corners: Corners
    starts: list[int]  # each member's first side
    rows: int
    options: int

    makes_draws = True

    @classmethod
    def onto(
        cls, grids: Array, nodes: Array, sides: StockSides, shape: tuple[int, ...], options: Options
    ) -> Self:
        """Return the lottery on these grids of assets and of the stock, for a period's shape."""
        members, rows, draws, _ = shape
        member, own_row = np.divmod(sides.cell // draws, rows)
        corners = corners_of(options, grids, nodes, member, own_row, (sides.assets, sides.stock))
        starts = np.searchsorted(member, np.arange(members + 1))
        return cls(sides, corners, starts.tolist(), rows, options.size)

    def _of(self, member: int) -> tuple[Array, Array, Corners]:
        own = slice(self.starts[member], self.starts[member + 1])
        target, richer, fuller, stride = self.corners
        corners = Corners(target[own], richer[own], fuller[own], stride)
        return self.sides.origin[own], self.sides.chance[own], corners

    def forward(self, mass: Array, member: int) -> Array:
        """Return the mass by row and end-of-period assets."""
        out = np.zeros((self.rows, *mass.shape[1:]))
        flat = -1, mass[0, 0].size
        kernels.send(*self._of(member), plain(mass).reshape(flat), out.reshape(flat))
        return out

    def expect(self, values: Array, member: int) -> Array:
        """Return the mean of `values` over where each cell's households land."""
        out = np.zeros((self.rows // self.options, values.shape[1]))
        kernels.fetch(*self._of(member), plain(values).ravel(), out.ravel())
        return out


def beside_assets(table: Array, states: int, nodes: int) -> Array:
    """Return a table (row, K, ...) with the stock's nodes moved from its rows to its next axis."""
    size, *rest = table.shape[1:]
    by_node = table.reshape(states, nodes, -1, size, *rest)
    return by_node.swapaxes(1, 2).reshape(-1, nodes * size, *rest)


def among_rows(table: Array, states: int, nodes: int) -> Array:
    """Undo `beside_assets`."""
    size, *rest = table.shape[1:]
    by_node = table.reshape(states, -1, nodes, size // nodes, *rest)
    return by_node.swapaxes(1, 2).reshape(-1, size // nodes, *rest)


@dataclass(frozen=True, eq=False)
class MoveBeside(Move):
    """A move that knows of no stock, and treats it as it does assets."""

    move: Move
    states: int  # the Markov states
    nodes: int

    def weighted(self, weighting: Weighting) -> Self:
        """Return the move of a mass under this weighting."""
        return replace(self, move=self.move.weighted(weighting))

    def forward(self, mass: Array, member: int) -> Array:
        """Return the mass after the move."""
        moved = self.move.forward(beside_assets(mass, self.states, self.nodes), member)
        return among_rows(moved, self.states, self.nodes)

    def expect(self, values: Array, member: int) -> Array:
        """Return the mean of `values` after it."""
        mean = self.move.expect(beside_assets(values, self.states, self.nodes), member)
        return among_rows(mean, self.states, self.nodes)


def shares_between(nodes: Array, amounts: Array) -> Array:
    """Return the lottery (amount, node) that keeps the mean of each amount."""
    node, share = split_between(nodes, amounts)
    shares = np.zeros((amounts.size, nodes.size))
    shares[np.arange(amounts.size), node] = 1 - share
    shares[np.arange(amounts.size), node + 1] = share
    return shares


@dataclass(frozen=True, eq=False)
class JointLottery(Move):
    """Each draw of growth moves both assets, by their own `lottery`, and the stock."""

    lottery: Lottery
    before: Array  # (B or 1, N): the stock's nodes
    factors: Array  # (B or 1, draw): on the stock
    after: Array
    states: int
    counts_heads: bool  # as it does where the stock is permanent income itself

    def weighted(self, weighting: Weighting) -> Self:
        """Return the lottery under this weighting. What is expected is always per unit of p."""
        if self.counts_heads and weighting.detrended:
            return self
        return replace(self, lottery=self.lottery.weighted(weighting))

    def _draws(self, member: int) -> list[tuple[Lottery, Array]]:
        """Return each possible draw's lottery of assets, and that (N, N') of the stock."""
        node, share, weights = (
            row(table, member)[None]
            for table in (self.lottery.node, self.lottery.share, self.lottery.weights)
        )
        found = []
        for draw, factor in enumerate(row(self.factors, member)):
            own = slice(draw, draw + 1)
            if weights[:, own].any():
                assets = Lottery(
                    plain(node[:, :, own], dtype=np.int64),
                    plain(share[:, :, own]),
                    plain(weights[:, own], dtype=weights.dtype.type),
                )
                stock = shares_between(row(self.after, member), row(self.before, member) * factor)
                found.append((assets, stock))
        return found

    def _mixed(self, shares: Array, table: Array) -> Array:
        return (shares @ table.reshape(self.states, len(shares), -1)).reshape(table.shape)

    def forward(self, mass: Array, member: int) -> Array:
        """Return the mass on the new grids."""
        moved = (
            assets.forward(self._mixed(stock.T, mass), 0) for assets, stock in self._draws(member)
        )
        return sum(moved, np.zeros(mass.shape))

    def expect(self, values: Array, member: int) -> Array:
        """Return the mean of `values` over the draws and their lotteries."""
        means = (
            self._mixed(stock, assets.expect(values, 0)) for assets, stock in self._draws(member)
        )
        return sum(means, np.zeros(values.shape))
