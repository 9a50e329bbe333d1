"""The cells of a histogram whose households part by option, and at jumps in saving."""

from typing import Self

import numpy as np

from hetmacro.arrays import Array, Numbers, plain
from hetmacro.cached import cached_property
from hetmacro.engine.budget import Budget
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.planning.decision import StockSides
from hetmacro.engine.planning.planner import Deeds
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.stage import Weighing
from hetmacro.engine.stock_outcomes import StockOutcomes, choices_of
from hetmacro.kernels.cells import Sides, total
from hetmacro.kernels.interpolate import locate


class SideOutcomes(Outcomes):
    """The outcomes of the `sides` of cells that hold anybody, on a `grid` of assets carried in."""

    node: Array

    def __init__(self, policy: SavingPolicy, grid: Array, sides: Sides) -> None:
        Outcomes.__init__(self, policy, sides.cell, assets=sides.assets, node=sides.node)
        self.grid = grid
        self.sides = sides
        self.chance = sides.chance

    @property
    def line(self) -> Array:
        """A number for each that is the same for those who differ only in liquid wealth."""
        return self.cell

    @property
    def branches(self) -> int:
        """The number of lines in each cell."""
        return 1

    def among(self, chosen: Array) -> Self:
        """Return some of them."""
        sides = type(self.sides)(*(column[chosen] for column in self.sides))
        return type(self)(self.policy, self.grid, sides)

    @cached_property
    def carried(self) -> Array:
        """The assets carried in."""
        return self.grid[0, self.node] if len(self.grid) == 1 else self.grid[self.member, self.node]

    @cached_property
    def origin(self) -> Array:
        """The node of the opening mass that each comes from, numbered over (B, S, K)."""
        size = self.period.opening_states * self.grid.shape[1]
        firsts = np.repeat(size * np.arange(self.period.size), np.diff(self._starts))
        return self.sides.origin + firsts

    @cached_property
    def _starts(self) -> Array:
        """Each member's first side, and the number of all."""
        members, rows, draws, _ = self.period.shape
        return np.searchsorted(self.cell, rows * draws * np.arange(members + 1))

    def totals(self, values: Array, opening: Array) -> Array:
        """Return each member's total of flat values, under an opening mass (B, S, K)."""
        totals = np.empty(self.period.size)
        for member, mass in enumerate(opening):
            own = slice(*self._starts[member : member + 2])
            totals[member] = total(
                self.sides.origin[own], self.chance[own], values[own], mass.ravel()
            )
        return totals

    def by_node(self, values: Array) -> Array:
        """Return the mean (B, S, K) of flat values among the households of each node."""
        shape = self.period.size, self.period.opening_states, self.grid.shape[1]
        return np.bincount(self.origin, self.chance * values, np.prod(shape)).reshape(shape)

    def _with_more(self, amount: Numbers, saving: Numbers) -> Outcomes:
        """Return the same households with more of their own, and a share of new cash saved."""
        resources = self.resources + amount
        floor = self.period.budget.floor
        cash = resources if floor is None else np.maximum(resources, floor)
        assets = self.assets + saving * (cash - self.cash)
        richer = Outcomes(self.policy, self.cell, self.carried, cash, assets)
        richer.resources = resources
        return richer

    def given(self, gift: Numbers) -> Outcomes:
        """Return them with the `gift` that their savings already reflect."""
        return self._with_more(gift, 0.0)

    def with_more_cash(self, amount: float) -> Outcomes:
        """Return them with a little more cash, on the same branches."""
        return self._as_lucky(self._with_more(amount, 1 - self.mpc.clip(0, 1)), amount)


class StockSideOutcomes(StockOutcomes, SideOutcomes):
    """The same for a household with a second state, whose cells part by branch too."""

    def __init__(self, policy: SavingPolicy, grid: Array, sides: StockSides) -> None:
        SideOutcomes.__init__(self, policy, grid, sides)  # type: ignore[arg-type]
        self.adjusted = sides.adjusted
        self.mpc = sides.mpc
        self.deeds = Deeds(sides.consumption, sides.assets, sides.stock, sides.deposit, sides.cost)

    @cached_property
    def stock(self) -> Array:  # type: ignore[override]
        """The second state that each carries in."""
        nodes = self.terms.opening
        return nodes[self.member % len(nodes), self.period.options.node_of(self.own_row)]

    @cached_property
    def budget(self) -> Budget:
        """Each one's budget, as it has been tabulated."""
        return self.period.budget.of_households(self.cell)

    @property
    def _labor_per_hour(self) -> Array:
        return self.period.labor.ravel()[self.cell]

    @property
    def line(self) -> Array:
        """A number for each that is the same for those who differ only in liquid wealth."""
        draws = self.period.shape[2]
        return (2 * self.row + self.adjusted) * draws + self.cell % draws

    @property
    def branches(self) -> int:
        """The number of lines in each cell."""
        return 2

    def given(self, gift: Numbers) -> Outcomes:
        """Return them as they are, since all that they do reflects the `gift`."""
        return self


def sides_on(policy: SavingPolicy, grid: Array, gift: Array | None = None) -> SideOutcomes:
    """Return the sides on a grid (B or 1, K). `assets` reflect any `gift`, but `cash` does not."""
    decision = policy.period.decision
    if isinstance(decision, Weighing):
        return SideOutcomes(policy, grid, decision.sides(policy.choices, grid, gift))
    return StockSideOutcomes(policy, grid, choices_of(policy).sides(grid, gift))


def cells_on(policy: SavingPolicy, incoming: Array) -> tuple[Outcomes, Array, Array]:
    """Return the cells that can hold anybody, with the node (B, S, K) of each and its share."""
    if policy.period.has_sides:
        sides = sides_on(policy, incoming)
        return sides, sides.origin, sides.chance
    _, states, slots, _ = policy.period.shape
    size = incoming.shape[1]
    chances = plain(policy.period.risks.transitory[:, None], policy.period.shape[:3]).ravel()
    cell = np.repeat(np.flatnonzero(chances), size)
    row = cell // slots
    k = np.arange(cell.size) % size
    outcomes = Outcomes(policy, cell, incoming[row // states % len(incoming), k], node=k)
    return outcomes, row * size + k, chances[cell]


def landing(people: Outcomes, grids: Array, within: bool = False) -> list[tuple[Array, Array]]:
    """Return the cells (B, P, K) among which households end, each with their shares in it.

    `grids` (B or 1, K) are those of end-of-period assets. Beyond them, shares keep the mean, unless
    all are to stay `within`.
    """
    node, richer = locate(grids, people.member % len(grids), plain(people.assets))
    richer = richer.clip(0, 1) if within else richer
    rows: list[tuple[Array, Numbers]] = [(people.row, 1.0)]
    if isinstance(people, StockOutcomes):
        options = people.period.options
        rows = people.terms.rows_reached(options, people.row, people.next_stock, people.member)
    return [
        (own * grids.shape[1] + node + step, share * part)
        for own, share in rows
        for step, part in ((0, 1 - richer), (1, richer))
    ]
