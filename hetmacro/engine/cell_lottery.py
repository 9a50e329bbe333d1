"""The move of a histogram whose cells part by draw, by option and at jumps in saving."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.moves import Move
from hetmacro.kernels import cells

if TYPE_CHECKING:
    from scipy.sparse import sparray


@dataclass(frozen=True, eq=False)
class CellLottery(Move):
    """Each side of each cell saves, and lands between two nodes: from a mass (S, K) to (P, K)."""

    sides: cells.Sides
    target: Array  # numbers the node below, in (P, K)
    share: Array  # what goes to the next
    starts: list[int]  # each member's first side
    rows: int
    options: int

    makes_draws = True

    @classmethod
    def onto(cls, grid: Array, sides: cells.Sides, shape: tuple[int, ...], options: int) -> Self:
        """Return the lottery on `grid` (B or 1, K), for a period of this shape."""
        members, rows, draws, _ = shape
        target = np.empty(sides.cell.size, np.int64)
        share = np.empty(sides.cell.size)
        cells.aim(grid, sides, (rows, draws), target, share)
        starts = np.searchsorted(sides.cell, rows * draws * np.arange(members + 1))
        return cls(sides, target, share, starts.tolist(), rows, options)

    def _of(self, member: int) -> tuple[Array, Array, Array, Array]:
        own = slice(self.starts[member], self.starts[member + 1])
        return self.sides.origin[own], self.sides.chance[own], self.target[own], self.share[own]

    def forward(self, mass: Array, member: int) -> Array:
        """Return the mass by row and end-of-period assets."""
        out = np.zeros((self.rows, *mass.shape[1:]))
        if mass.ndim == 2:
            cells.send(*self._of(member), plain(mass).ravel(), out.ravel())
        else:
            flat = -1, mass[0, 0].size
            cells.send_many(*self._of(member), plain(mass).reshape(flat), out.reshape(flat))
        return out

    def expect(self, values: Array, member: int) -> Array:
        """Return the mean of `values` over options, and over where savings land."""
        out = np.zeros((self.rows // self.options, values.shape[1]))
        cells.fetch(*self._of(member), plain(values).ravel(), out.ravel())
        return out

    def matrix(self, states: int, nodes: int) -> "sparray":
        """Return the flows to the two nodes around each side's savings."""
        from scipy.sparse import coo_array

        origin, chance, target, share = self._of(0)
        source = origin % nodes * states + origin // nodes
        below = target % nodes * self.rows + target // nodes
        flows = np.append(chance * (1 - share), chance * share)
        places = np.append(source, source), np.append(below, below + self.rows)
        return coo_array((flows, places), (states * nodes, self.rows * nodes))
