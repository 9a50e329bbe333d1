"""The decisions of a household with a second state k: to adjust it, or to let it accumulate."""

from dataclasses import dataclass

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.people import Draws, People
from hetmacro.engine.planning.accumulating import Accumulating
from hetmacro.engine.planning.decision import Planning
from hetmacro.engine.planning.households import ways_from
from hetmacro.engine.planning.planner import Planner
from hetmacro.engine.planning.sheets import StockChoices
from hetmacro.engine.planning.trading import Trading
from hetmacro.engine.stage import Choices, Shares, Span
from hetmacro.engine.stages.save import shortfall
from hetmacro.engine.stock_lottery import CornerLottery


@dataclass(frozen=True, eq=False)
class _PlanAndSave(Planning):
    """What both do to histograms and to individuals."""

    def choices(self, grid: Array, table: Array, shares: Shares | None = None) -> StockChoices:
        """Return the policy of all members."""
        return StockChoices(grid, table, self.preferences, decision=self)

    def move(self, choices: Choices, span: Span) -> CornerLottery:
        """Return the split by draw, option and branch, and the lottery onto both grids."""
        assert isinstance(choices, StockChoices)
        sides = choices.sides(span.before)
        shape = self.budget.shape
        return CornerLottery.onto(span.after, self.terms.final, sides, shape, self.options)

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Let each household take an option, keep or adjust, and save as the policy says."""
        assert isinstance(choices, StockChoices)
        assert people.stock is not None
        options = self.options
        opening = self.budget.shape[1] // options.size
        state = options.with_node(people.state * options.size, 0) // options.size
        state += people.member * opening
        ways = ways_from(choices, state, people.transitory, people.stock, people.assets)
        count = state.size
        way = random.outcome("option", ways.chances.reshape(-1, count).T)
        taken = way * count + np.arange(count)
        people.adjusted = ways.adjusted[taken]
        deeds = ways.households.among(taken).deeds(ways.cash[taken], people.adjusted)
        people.state[:] = people.state * options.size + way % options.size
        people.assets[:] = deeds.assets
        people.stock[:] = deeds.stock

    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Multiply by the return on great liquid wealth, and take the mean over options."""
        weighted = self.budget.return_on_fortunes**degree * after
        members, _, draws, columns = weighted.shape
        return weighted.reshape(members, -1, self.options.size, draws, columns).mean(axis=2)

    def needs(self, after: Array) -> Array:
        """Return the assets with which everybody can keep `after`, without selling anything."""
        if self.budget.floor is not None:
            return np.full(after.shape, -np.inf)
        members, _, draws, _ = self.budget.shape
        by_option = shortfall(self.budget, after).reshape(members, -1, self.options.size, draws)
        return by_option.min(axis=2).max(axis=(1, 2))


@dataclass(frozen=True, eq=False)
class Adjust(_PlanAndSave):
    """The household keeps its illiquid asset or adjusts it, and splits the cash that is left.

    With H what it holds, Ψ the cost of a deposit d, and W the value of how it ends::

        keep = max u(cash − a, k') + W(a, k'), with price × k' = H
        adjust = max u(cash − a − d − Ψ, k') + W(a, k'), with price × k' = H + d ≥ 0

    It may adjust with some chance, and then takes the better of the two.
    """

    @property
    def _kind(self) -> type[Planner]:
        return Trading


@dataclass(frozen=True, eq=False)
class Accumulate(_PlanAndSave):
    """The household splits its cash: ``V = max u(c, k) + W(cash − c, f(c, k))``, for a law f."""

    @property
    def _kind(self) -> type[Planner]:
        return Accumulating
