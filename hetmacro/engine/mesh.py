"""The two grids of a household with a second state: how many nodes they have, and where.

Hooks are tabulated on the stock's nodes, so the policy and the histogram share both grids. Each is
*ample*, so that any likely query lies on it, and has most of its nodes where the households are.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hetmacro import fineness, limits
from hetmacro.arrays import Array
from hetmacro.engine.batch import row
from hetmacro.engine.period import Period
from hetmacro.engine.planning.planner import ORDINARY
from hetmacro.engine.reach import Reach, mean_factors, reach_of
from hetmacro.engine.resolution import ample_span
from hetmacro.engine.stock import Nodes, StockTerms

ENDLESS_CELLS = 20_000  # rows × draws × nodes of assets, where few points are affordable
LIFE_CELLS = 1_000_000  # and times the ages
MOST_CELLS = 10_000  # on both grids together
HABIT_CELLS = 8_000  # or with a habit, where each cell takes a root
INCOME_GAP = 1.2  # between nodes of permanent income, in standard deviations of its shock
# The stock's points per point of assets. Errors in an illiquid asset are of first order.
RATIOS = {"illiquid": 2.2, "income": 1.2, "stock": 0.5}
FEWEST = 50  # points on either grid
MOST = 300
COARSE = 2.5  # how many times fewer points a grid has whose answers only serve as guesses
MESH = 800  # points on which a density of nodes is tabulated
JUMPY_GAP = 0.25
ROOM = 6  # nodes that are kept for that, beside the exact amounts of a stock


class Sizes(NamedTuple):
    """The number of points on each grid."""

    assets: int
    stock: int


class Mesh(NamedTuple):
    """Both grids."""

    above_limit: Array
    nodes: Nodes


def _terms(period: Period) -> StockTerms:
    assert period.terms is not None
    return period.terms


def _is_random_walk(plain: Period) -> bool:
    """Say whether the stock is permanent income, and meets the same shocks for ever."""
    is_endless = plain.traits.lifetime is None
    return _terms(plain).state.is_income and is_endless and plain.risks.random_growth


def _nodes_of_walk(plain: Period) -> int:
    """Return the even nodes with which a lottery can keep the variance of such a walk."""
    chances = plain.risks.growth_chances[0]
    logs = np.log(plain.risks.growth[0])
    sd = np.sqrt(chances @ (logs - chances @ logs) ** 2)
    reach = reach_of(plain)
    return int(np.log(reach.high / reach.low) / (INCOME_GAP * sd))


def sizes_for(plain: Period, coarse: bool) -> Sizes:
    """Return the user's numbers of points, or else those that suit the other states."""
    state = _terms(plain).state
    lines = float(np.prod(plain.shape)) ** (1 if plain.shape[2] == 1 else 0.9)
    cells = (ENDLESS_CELLS if plain.traits.lifetime is None else LIFE_CELLS) / lines
    ratio = RATIOS[state.kind]
    cells = min(cells, HABIT_CELLS if _terms(plain).is_habit else MOST_CELLS)
    assets = int(np.clip(np.sqrt(cells / ratio), FEWEST, MOST / 2))
    stock = int(np.clip(np.sqrt(cells * ratio), FEWEST * max(ratio, 0.9), MOST))
    if _is_random_walk(plain):
        stock = max(stock, min(_nodes_of_walk(plain), 2 * MOST))
    sizes = Sizes(
        plain.traits.grid.points or fineness.points(assets),
        state.grid.points or fineness.points(stock),
    )
    members, rows, draws, _ = plain.shape
    limits.require_memory(
        f"A grid of {sizes.assets:,} points of assets by {sizes.stock:,} of {state.name}, in "
        f"{members * rows * draws:,} states and ages,",
        rows * sizes.stock * (sizes.assets * (60 + 40 * members * draws) + 20 * sizes.stock),
        "Use fewer points, states or nodes",
    )
    if not coarse:
        return sizes
    return Sizes(*(min(size, int(np.clip(size / COARSE, 25, 60))) for size in sizes))


@dataclass(frozen=True)
class Axis:
    """A range of amounts, on which ``z = arcsinh((amount − center) / unit)`` is a natural scale.

    A `unit` of 0 stands for ``z = log(amount)``.
    """

    low: float
    high: float
    center: float
    unit: float
    ordinary: float  # the distance from the center beyond which few nodes are needed
    even: float  # the share of the nodes that pay no heed to where households are
    widest: float = 0.6  # the gap in z that is allowed even where there is nobody

    def z(self, amounts: Array) -> Array:
        """Return the places of some amounts on that scale."""
        return np.arcsinh((amounts - self.center) / self.unit) if self.unit else np.log(amounts)

    def amounts(self, z: Array) -> Array:
        """Undo that."""
        return self.center + self.unit * np.sinh(z) if self.unit else np.exp(z)

    def wider(self) -> Self:
        """Return the axis with room for much more on either side."""
        low = self.low / 30 if self.low > 0 else self.low * 30
        return replace(self, low=low, high=self.high + 30 * abs(self.high))

    def _density(self, z: Array, nodes: Array, mass: Array) -> Array:
        """Return the share of a histogram in each interval of z, with room for it to move."""
        places = self.z(nodes)
        edges = np.concatenate([places[:1], (places[1:] + places[:-1]) / 2, places[-1:]])
        held = np.diff(np.interp(z, edges, np.append(0, np.cumsum(mass)))).clip(0)
        window = np.hanning(MESH // 25)
        return np.convolve(held, window, "same") / np.convolve(np.ones(held.size), window, "same")

    def nodes(self, points: int, old: Array | None = None, mass: Array | None = None) -> Array:
        """Return so many nodes. They crowd where there is `mass` on the `old` ones, if any.

        The gaps that keep a lottery's mean spread least are inverse to the root of the density.
        """
        low, high = self.z(np.array([self.low, self.high]))
        z = np.linspace(low, high, MESH)
        amounts = self.amounts(z)
        share = 0.25 + 0.75 / (1 + ((amounts[1:] - self.center) / self.ordinary) ** 2)
        share /= share.sum()
        if old is not None and mass is not None and mass.sum() > 0:
            density = self._density(z, old, mass)
            crowded = np.sqrt(density * np.diff(amounts)) if self.unit else density**0.2
            share = self.even * share + (1 - self.even) * crowded / crowded.sum()
        share = np.maximum(share, min((z[1] - z[0]) / (self.widest * points), 0.7 / share.size))
        total = np.append(0, np.cumsum(share))
        found = self.amounts(np.interp(np.linspace(0, total[-1], points), total, z))
        found[[0, -1]] = self.low, self.high
        return found


def including(nodes: Array, amounts: Array) -> Array:
    """Return as many nodes, of which the nearest have given way to these amounts."""
    inside = np.unique(amounts[(amounts > nodes[0]) & (amounts < nodes[-1])])
    if inside.size > nodes.size - ROOM:
        return nodes
    free = nodes[1:-1]
    for amount in inside:
        free = np.delete(free, np.abs(free - amount).argmin())
    return np.sort(np.concatenate([nodes[[0, -1]], inside, free]))


@dataclass(frozen=True)
class Axes:
    """The ranges of liquid assets above their limit, and of the stock."""

    assets: Axis
    stock: Axis
    reach: Reach

    @classmethod
    def of(cls, plain: Period, limit: float) -> Self:
        """Return those of a period with its stock at one amount."""
        terms = _terms(plain)
        scale = plain.scale
        top = plain.traits.grid.top
        span = ample_span(plain, limit) / 10 if top is None else top - limit
        span += max(plain.traits.newborns.assets.values.max(), 0) if top is None else 0
        even = 0.2 if plain.traits.lifetime is None else 0.35
        assets = Axis(0.0, span, 0.0, 0.1 * scale, ORDINARY * scale, even + 0.3)
        reach = reach_of(plain)
        high = terms.state.grid.top or reach.high
        if terms.state.is_income:
            stock = Axis(reach.low, high, 0.0, 0.0, np.inf, 1.0 if _is_random_walk(plain) else even)
        else:
            center = max(reach.low, 0.0) if high > 0 else high
            unit = reach.usual / 2
            if terms.steers and reach.low > 0:  # a habit may matter by its log
                unit = min(unit, 2 * reach.low)
            stock = Axis(reach.low, high, center, unit, ORDINARY * reach.usual, even)
        if plain.nonconcave or terms.has_fixed_cost:  # values must be accurate to be compared
            assets, stock = (replace(axis, widest=JUMPY_GAP) for axis in (assets, stock))
        return cls(assets, stock, reach)

    def _linked(self, plain: Period, opening: list[Array]) -> Nodes:
        """Return these opening grids, with final ones that lead to them under mean growth."""
        terms = _terms(plain)
        factors = mean_factors(plain)
        for age in range(1, len(opening)):
            if self.reach.stays[age - 1] and not np.ptp(row(plain.risks.growth, age)):
                opening[age] = opening[age - 1] * row(factors, age)  # so nobody leaves a node
        if terms.state.is_income:
            return Nodes(np.array(opening), np.array(opening))
        if plain.traits.lifetime is None:
            return Nodes(np.array(opening), np.array(opening) / factors[0])
        following = [nodes / row(factors, age) for age, nodes in enumerate(opening)][1:]
        return Nodes(np.array(opening), np.array([*following, opening[-1]]))

    def first(self, plain: Period, sizes: Sizes) -> Mesh:
        """Return grids for a distribution of which nothing is known yet."""
        nodes = self.stock.nodes(sizes.stock)
        opening = [including(nodes, exact) for exact in self.reach.exact]
        return Mesh(self.assets.nodes(sizes.assets), self._linked(plain, opening))

    def fitted(self, plain: Period, sizes: Sizes, old: Mesh, mass: Array) -> Mesh:
        """Return grids that suit a histogram (B, N, K) on the `old` ones."""
        liquid = (mass.sum(axis=1) / mass.sum(axis=(1, 2))[:, None]).mean(axis=0)
        opening = [
            including(self.stock.nodes(sizes.stock, nodes, own.sum(axis=1)), exact)
            for nodes, own, exact in zip(old.nodes.opening, mass, self.reach.exact, strict=True)
        ]
        above_limit = self.assets.nodes(sizes.assets, old.above_limit, liquid)
        return Mesh(above_limit, self._linked(plain, opening))
