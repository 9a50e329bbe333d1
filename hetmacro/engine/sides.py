"""The cells of a histogram whose households part by option, and at jumps in saving."""

from functools import cached_property
from typing import Self

import numpy as np

from hetmacro.arrays import Array, Numbers, plain
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.stage import Weighing
from hetmacro.kernels.cells import Sides, total


class SideOutcomes(Outcomes):
    """The outcomes of the `sides` of cells that hold anybody, on a `grid` of assets carried in."""

    node: Array

    def __init__(self, policy: SavingPolicy, grid: Array, sides: Sides) -> None:
        super().__init__(policy, sides.cell, assets=sides.assets, node=sides.node)
        self.grid = grid
        self.sides = sides
        self.chance = sides.chance

    @classmethod
    def of(cls, policy: SavingPolicy, grid: Array, gift: Array | None = None) -> Self:
        """Return those on a grid (B or 1, K). `assets` reflect any `gift`, but `cash` does not."""
        decision = policy.period.decision
        assert isinstance(decision, Weighing)
        return cls(policy, grid, decision.sides(policy.choices, grid, gift))

    def among(self, chosen: Array) -> Self:
        """Return some of them."""
        return type(self)(self.policy, self.grid, Sides(*(column[chosen] for column in self.sides)))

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


def cells_on(policy: SavingPolicy, incoming: Array) -> tuple[Outcomes, Array, Array]:
    """Return the cells that can hold anybody, with the node (B, S, K) of each and its share."""
    if policy.period.nonconcave:
        sides = SideOutcomes.of(policy, incoming)
        return sides, sides.origin, sides.chance
    _, states, slots, _ = policy.period.shape
    size = incoming.shape[1]
    chances = plain(policy.period.risks.transitory[:, None], policy.period.shape[:3]).ravel()
    cell = np.repeat(np.flatnonzero(chances), size)
    row = cell // slots
    k = np.arange(cell.size) % size
    outcomes = Outcomes(policy, cell, incoming[row // states % len(incoming), k], node=k)
    return outcomes, row * size + k, chances[cell]
