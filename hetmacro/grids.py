"""Asset grids: what a user may fix, and how the rest sizes itself.

The functions return *offsets*, distances from the borrowing limit, and measure everything in
units of mean income, so that no default depends on the units of the model.
"""

import numpy as np

from hetmacro import checks, fineness, limits
from hetmacro.arrays import Array, Numbers
from hetmacro.parameters import Parameters

_MESH = 2000  # points on which a density of nodes is tabulated


class AssetGrid(Parameters):
    """The grid of assets on which an agent's policy and histogram are stored.

    Whatever is left out sizes itself. Whatever is given is kept, and reported if too short.

    Parameters
    ----------
    points : int, optional
        Number of nodes, at least 10.
    top : float, optional
        The last node, in goods (per unit of permanent income, where there is one).
    """

    points: int | None = None
    top: float | None = None

    def validate(self) -> None:
        """Check the parameters."""
        if self.points is not None:
            points = checks.integer("points", self.points, at_least=10)
            limits.require_at_most("points", points, limits.POINTS, 100 * points)
        if self.top is not None:
            checks.number("top", self.top, above=0)


def refined_grid(grid: AssetGrid) -> AssetGrid:
    """Return a user's grid, with more points and a higher top while accuracy is being checked."""
    points = grid.points and fineness.points(grid.points)
    top = grid.top and grid.top * fineness.factor("top")
    return grid if (points, top) == (grid.points, grid.top) else AssetGrid(points=points, top=top)


def _log_mesh(span: float, shift: float, points: int = _MESH) -> Array:
    mesh = shift * np.expm1(np.linspace(0, np.log1p(span / shift), points))
    mesh[-1] = span
    return mesh


def _spread(mesh: Array, share: Array, points: int) -> Array:
    """Return nodes such that each interval of `mesh` gets its `share` of them."""
    total = np.concatenate([[0], np.cumsum(share)])
    return np.interp(np.linspace(0, total[-1], points), total, mesh)


def policy_offsets(span: float, income: float, points: int, kink: float, fine: bool) -> Array:
    """Return nodes that are dense where consumption bends, and sparse among the very rich.

    It bends at the borrowing limit, and at the offset `kink` if that is above zero. If
    `fine`, the nodes start four times as close to the limit.
    """
    shift = (0.005 if fine else 0.02) * income
    mesh = _log_mesh(span, shift, _MESH if kink > 0 else 300)
    share = np.diff(np.log(mesh + shift)) * (0.1 + 1 / np.sqrt(1 + mesh[1:] / (30 * income)))
    if kink > 0:
        share += np.diff(np.arcsinh(((mesh - kink) / income).clip(-2, 2) * 20)) / 2
    return _spread(mesh, share, points)


def histogram_offsets(span: float, income: float, points: int) -> Array:
    """Return nodes for a distribution of which nothing is known yet."""
    return _log_mesh(span, 0.2 * income, points)


def fitted_offsets(offsets: Array, mass: Array, span: float, income: float, points: int) -> Array:
    """Return nodes that crowd where `mass`, a histogram on `offsets`, lies.

    Young's lottery spreads wealth in proportion to the gap between nodes. The gaps that
    minimize the mean spread are inverse to the square root of the density.
    """
    mesh = _log_mesh(span, 0.2 * income)
    held = np.diff(np.interp(mesh, offsets, np.cumsum(mass))).clip(0)
    window = np.hanning(_MESH // 20)  # leaves room for the distribution to move
    crowded = np.sqrt(np.convolve(held, window, "same") * np.diff(mesh))
    even = np.full(crowded.size, 1 / crowded.size)
    if crowded.sum() == 0:  # everybody is at the limit
        return _spread(mesh, even, points)
    # The MPC jumps where the limit stops binding, so the mass next to it needs nodes of its own.
    near = np.diff(-1 / np.sqrt(1 + mesh / (0.01 * income))) * min(0.1, 10 * mass[0] / mass.sum())
    return _spread(mesh, 0.7 * crowded / crowded.sum() + 0.3 * even + near, points)


def place(limit: float, offsets: Array, *, kink: bool = False) -> Array:
    """Return the grid that starts at `limit`, with a node moved to zero if it spans zero.

    With `kink`, two nodes close in on zero, one for each side's marginal return.
    """
    grid = limit + offsets
    if grid[1] < 0 < grid[-2]:
        above = int(np.searchsorted(grid, 0.0))
        if kink:
            gap = 1e-7 * (grid[above] - grid[above - 1])
            grid[above - 1 : above + 1] = -gap, gap
        else:
            grid[above if grid[above] < -grid[above - 1] else above - 1] = 0.0
    return grid


def proportional_offsets(
    offsets: Array, tail: Array, span: float, income: float, gap: float, points: int | None
) -> Array:
    """Return nodes about a fraction `gap` apart; given `points`, that many in the same pattern.

    Permanent shocks move wealth in proportion to it, so the lottery's error depends on relative
    gaps. They can be wider among the poor, whose other risks swamp it, and where `tail`, the
    share of wealth above each of `offsets`, is small.
    """
    mesh = _log_mesh(span, 0.4 * income, 400)
    above = np.interp(mesh[1:], offsets, np.log(tail + 1e-300))
    density = (0.4 + 0.6 / (1 + 4 * income / mesh[1:])) * np.exp(0.3 * above + 1).clip(0.15, 1)
    share = density * np.diff(np.log(mesh + 0.4 * income)) / gap
    return _spread(mesh, share, points or max(int(share.sum()), 20))


def place_each(lows: Array, offsets: Array, kink: bool, top: Numbers | None = None) -> Array:
    """Return `place` for each limit, or one row if all are alike. Rows may stretch to a `top`."""
    stretch = np.ones(lows.size) if top is None else (top - lows) / offsets[-1]
    size = 1 if (lows == lows[0]).all() and (stretch == stretch[0]).all() else lows.size
    return np.array([place(lows[b], stretch[b] * offsets, kink=kink) for b in range(size)])


def sheet_offsets(span: float, income: float, points: int) -> Array:
    """Return the amounts of cash at which a policy with a second state is kept for queries."""
    mesh = _log_mesh(span, 0.1 * income, 300)
    share = np.diff(np.log(mesh + 0.1 * income)) * (0.15 + 1 / (1 + mesh[1:] / (20 * income)))
    return _spread(mesh, share, points)
