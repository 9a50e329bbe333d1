"""What it costs to end a period with each amount of an illiquid asset."""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.budget import Budget
from hetmacro.engine.moves import split_between
from hetmacro.engine.planning.planner import STEP, slope_of
from hetmacro.engine.stock import StockTerms
from hetmacro.kernels.contour import Stations

WALL = 1e30  # the marginal cost of passing either end
TILT = 1e-10  # added to the marginal cost, so that of two equal assets the liquid one is held
NEAR = np.array([1 / 4, 1 / 16])  # of a gap between nodes: further stations beside no deposit


class Costs(NamedTuple):
    """The stations of each kind of household, and the kind of each cell (P, T)."""

    stations: Stations
    kinds: Array
    # If the cost does not vary with the deposit, there is one kind, which holds nothing and pays
    # nothing. Each cell then has these `proceeds` of selling all, which have this `worth`.
    proceeds: Array | None = None
    worth: Array | None = None


def _kinds(terms: StockTerms, budget: Budget, held: Array) -> tuple[Array, Array]:
    """Return a cell for each kind of household that faces the same costs, and each cell's kind."""
    columns = [held, *(budget.states[name] for name in terms.rules.states_of_cost(budget))]
    keys = np.column_stack([plain(column, budget.shape).ravel() for column in columns])
    if len(columns) == 1:
        _, cells, kinds = np.unique(keys[:, 0], return_index=True, return_inverse=True)
    else:
        _, cells, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return cells, kinds.reshape(budget.shape[1:3])


def _amounts(nodes: Array, kept: Array) -> tuple[Array, Array]:
    """Return the rising amounts (station, kind), and whether each is reached by buying."""
    node, _ = split_between(nodes, kept)
    near = NEAR[:, None] * np.diff(nodes)[node]
    below = np.vstack([(kept - near).clip(0), kept])
    above = np.vstack([kept, kept + near])
    amounts = np.vstack([below, plain(nodes[:, None], (nodes.size, kept.size)), above])
    order = np.argsort(amounts, axis=0, kind="stable")
    buying = np.cumsum(order == len(below) + nodes.size, axis=0) > 0
    return np.take_along_axis(amounts, order, axis=0), buying


def _stations(
    nodes: Array, stock: Array, outlay: Array, target: Array, worth: Array, bulge: Array
) -> Stations:
    """Return tables (station, kind) as kernels take them, with a wall at either end."""

    def by_kind(table: Array) -> Array:
        return plain(np.vstack([table[:1], table, table[-1:]]).T)

    amounts = by_kind(stock)
    node = (np.searchsorted(nodes, amounts, "right") - 1).clip(0, nodes.size - 2)
    share = ((amounts - nodes[node]) / np.diff(nodes)[node]).clip(max=2)
    slopes = by_kind(np.maximum.accumulate(target) + TILT)
    slopes[:, 0] = -WALL
    slopes[:, -1] = WALL
    return Stations(
        node,
        share,
        amounts,
        by_kind(outlay),
        slopes,
        by_kind(worth),
        plain(np.pad(bulge.T, ((0, 0), (1, 2)))),
    )


def costs_of(terms: StockTerms, budget: Budget) -> Costs:
    """Return the costs of one member.

    With Ψ the cost of a deposit d, and H what is held, the outlay is ``d + Ψ``. One more unit of k
    carried in saves ``(1 + Ψ_d) H_k − Ψ_k``, where the last term is at the same deposit.
    """
    rules = terms.rules
    nodes = terms.final[0]
    cells, kinds = _kinds(terms, budget, terms.held(budget))
    own = budget.of_households(cells)
    carried = plain(terms.carried(own), cells.shape)
    held = plain(terms.held(own), cells.shape)
    step = STEP * (carried + 0.01 * budget.scale)
    near, far = (rules.moved(own, carried + n * step) for n in (1, 2))
    held_slope = (4 * (terms.held(near) - held) - (terms.held(far) - held)) / (2 * step)

    def cost_slope(deposit: Array) -> Array:
        here = rules.cost(own, deposit, held)
        first, second = (rules.cost(more, deposit, terms.held(more)) for more in (near, far))
        return (4 * (first - here) - (second - here)) / (2 * step)

    ends = np.array([-held, 0 * held, terms.price * nodes[-1] + 0 * held])
    at_ends = rules.cost(own, ends, held)
    if not np.ptp(at_ends, axis=0).any():  # being convex, it is then flat
        amounts = nodes[:, None]
        price = np.full(amounts.shape, terms.price)
        stations = _stations(nodes, amounts, price * amounts, price, price, 0 * price[1:])
        worth = held_slope - cost_slope(ends[1])
        return Costs(stations, 0 * kinds, (held - at_ends[1])[kinds], worth[kinds])

    kept = held / terms.price
    stock, buying = _amounts(nodes, kept)
    deposit = terms.price * (stock - kept)
    outward = np.where(buying, 0.1, -0.1) * STEP * (np.abs(deposit) + held + budget.scale)
    marginal = 1 + slope_of(lambda d: rules.cost(own, np.asarray(d), held), deposit, outward)
    outlay = deposit + rules.cost(own, deposit, held)
    dearer = cost_slope(deposit)
    worth = marginal * held_slope - dearer
    bulge = (dearer[1:] + dearer[:-1]) / 2 - cost_slope((deposit[1:] + deposit[:-1]) / 2)
    return Costs(_stations(nodes, stock, outlay, terms.price * marginal, worth, bulge), kinds)
