"""A second endogenous state: an illiquid asset, a stock with a law, or permanent income itself.

The engine calls each of them the *stock*, k. Its N nodes are one more factor of a period's rows, so
that hooks are tabulated on them as on any other state. Like assets, it is per unit of any permanent
income, unless it is that income.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Protocol, Self

import numpy as np

from hetmacro.arrays import Array, Numbers
from hetmacro.engine.batch import rows
from hetmacro.engine.budget import Budget
from hetmacro.engine.moves import split_between
from hetmacro.engine.options import Options
from hetmacro.grids import AssetGrid
from hetmacro.shocks.discrete import Support

INCOME = "permanent_income"
R_ILLIQUID = "r_illiquid"  # the price that an illiquid asset earns by default
TRADE_COLUMNS = ("deposit", "adjustment_cost", "adjusted")


class SecondState(NamedTuple):
    """What holds of a household's second state at any prices."""

    name: str
    kind: Literal["illiquid", "stock", "income"]
    grid: AssetGrid
    initial: Support
    capital: bool = False  # whether firms may use it

    @property
    def next_name(self) -> str:
        """The name of its amount at the end of a period."""
        return f"next_{self.name}"

    @property
    def is_traded(self) -> bool:
        """Whether it is an illiquid asset."""
        return self.kind == "illiquid"

    @property
    def is_income(self) -> bool:
        """Whether it is permanent income."""
        return self.kind == "income"

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it adds."""
        return (self.name, self.next_name, *(TRADE_COLUMNS if self.is_traded else ()))

    @property
    def amounts(self) -> tuple[str, ...]:
        """Those of them that are in proportion to permanent income."""
        return () if self.is_income else self.columns[:4]

    def level(self, states: Mapping[str, Numbers], stock: Numbers) -> Numbers:
        """Return an amount of it as hooks see it beside these states."""
        return stock if self.is_income else stock * states[INCOME]

    def amount(self, states: Mapping[str, Numbers], name: str) -> Numbers:
        """Return the amount that hooks see under a name, as the engine counts it."""
        return states[name] if self.is_income else states[name] / states[INCOME]


class Nodes(NamedTuple):
    """The grids (B or 1, N) of a second state, as each member opens and as it ends."""

    opening: Array
    final: Array


class Rules(Protocol):
    """The hooks that bear on a second state, for the households of a budget."""

    def reads(self, *hooks: str) -> bool:
        """Say whether any of these hooks reads the second state."""

    def moved(self, budget: Budget, stock: Numbers) -> Budget:
        """Return their budget if they carry in this much."""

    def labor(self, budget: Budget) -> Array:
        """Return their efficiency units."""

    def option_utility(self, budget: Budget) -> Numbers:
        """Return what their option adds to utility."""

    def allowed(self, budget: Budget) -> Numbers:
        """Return whether it is open."""

    def units(self, budget: Budget) -> Array:
        """Return the units of an illiquid asset that they hold, per unit carried in."""

    def cost(self, budget: Budget, deposit: Array, held: Numbers) -> Array:
        """Return what it costs them to adjust."""

    def states_of_cost(self, budget: Budget) -> frozenset[str]:
        """Return the states on which that depends."""

    def law(self, budget: Budget, consumption: Array) -> Array:
        """Return the stock with which they end."""


@dataclass(frozen=True, eq=False)
class StockTerms:
    """A second state in a batch of periods."""

    state: SecondState
    opening: Array  # (B or 1, N)
    final: Array
    rules: Rules
    steers: bool  # whether a household's own choice of amounts moves it
    price: float = 1.0
    chance: float = 1.0  # of being allowed to adjust
    taste_scale: float = 0.0
    has_fixed_cost: bool = False
    # (B or 1,): what a unit at the end of a period pays to heirs
    in_estate: Array = field(default_factory=lambda: np.zeros(1))

    @property
    def is_habit(self) -> bool:
        """Whether it is a stock whose law reads consumption."""
        return self.steers and not self.state.is_traded

    def select(self, at: slice) -> Self:
        """Return the terms of some members."""
        return replace(
            self,
            opening=rows(self.opening, at),
            final=rows(self.final, at),
            in_estate=rows(self.in_estate, at),
        )

    def carried(self, budget: Budget) -> Numbers:
        """Return the amount that the households of a budget carry in."""
        return self.state.amount(budget.states, self.state.name)

    def rows_reached(
        self, options: Options, row: Array, stock: Array, member: Array
    ) -> list[tuple[Array, Numbers]]:
        """Return the two rows between which each household ends, with its share in each."""
        node, fuller = split_between(self.final, stock, member % len(self.final))
        below = options.at_node(row, node)
        return [(below, 1 - fuller), (below + options.stride, fuller)]

    def held(self, budget: Budget) -> Array:
        """Return what their illiquid asset is worth, with its return."""
        return self.price * self.rules.units(budget) * self.carried(budget)
