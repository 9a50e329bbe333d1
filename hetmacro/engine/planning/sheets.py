"""Policies on a fine grid of cash, from which those of any household are interpolated."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.batch import row
from hetmacro.engine.planning.decision import Planning, StockSides
from hetmacro.engine.stage import Choices
from hetmacro.grids import sheet_offsets

CELLS = 1_000_000  # in all members' sheets, within these bounds on the points of cash
POINTS = 300, 2000

# Tables (line, N, cash) by name. Besides those of `Deeds` there may be the "level" of value, and
# with a habit the "worth" of cash, which is its marginal value over marginal utility.
Sheet = Mapping[str, Array]


class Sheets(NamedTuple):
    """One member's policies. A *line* numbers its rows but for the node, and then any draws."""

    cash: Array
    branches: dict[bool, Sheet]  # by whether the households have adjusted
    draws: int  # T, or 1 if the draw does not matter
    proceeds: Array | None = None  # (line, N): of selling all, if adjusters care only for their sum


class Saved(NamedTuple):
    """What a file holds in place of a user's hooks."""

    sheets: list[Sheets]
    sides: StockSides | None = None  # of its histogram
    carried: Array | None = None  # the grid of those


@dataclass(frozen=True, eq=False, kw_only=True)
class StockChoices(Choices):
    """What a household with a second state does."""

    decision: Planning
    saved: Saved | None = None
    _known: dict[int, Sheets] = field(default_factory=dict, init=False, repr=False)

    def sides(self, carried: Array, gift: Array | None = None) -> StockSides:
        """Return what the cells of a grid (B or 1, K) do, with any `gift` (B, P, T, K) of cash."""
        saved = self.saved
        if gift is None and saved and saved.sides and np.array_equal(saved.carried, carried):  # type: ignore[arg-type]
            return saved.sides
        return self.decision.sides_under(self.grid, self.table, carried, gift)

    def sheets(self, member: int) -> Sheets:
        """Return a member's sheets. Those of ages are kept, and of dates only the last."""
        if (found := self._known.get(member)) is None:
            if not self._ages:
                self._known.clear()
            found = self._known[member] = self.tabulated(member, whole=False)
        return found

    @property
    def _ages(self) -> bool:
        return "age" in self.decision.budget.states

    def tabulated(self, member: int, whole: bool) -> Sheets:
        """Return a member's sheets. If `whole`, they hold all that hooks would give, too."""
        if self.saved is not None:
            return self.saved.sheets[member]
        decision = self.decision
        planner = decision.planner(member)
        budget = planner.budget
        options = decision.options
        grid = row(self.grid, member)
        members = decision.budget.shape[0] if self._ages else 1
        points = int(np.clip(CELLS / (members * budget.shape[1]), *POINTS))
        axis = grid[0] + sheet_offsets(grid[-1] - grid[0] + budget.scale, budget.scale, points)
        if (earned := np.max(budget.wage)) > 0:  # cash may then be below the limit
            axis = np.append(grid[0] - earned * np.linspace(1, 0, points // 5)[:-1], axis)
        draws = budget.shape[2] if planner.by_draw else 1
        cash = plain(axis, (budget.shape[1], draws, axis.size))

        def by_line(table: Array) -> Array:
            by_node = table.reshape(-1, options.nodes, options.stride * draws, table.shape[-1])
            return plain(by_node.swapaxes(1, 2)).reshape(-1, options.nodes, table.shape[-1])

        found: dict[bool, Sheet] = {}
        with np.errstate(all="ignore"):
            for branch in planner.branches(grid, self.table[member], cash, every=True):
                tables = {"assets": branch.plan.assets}
                if branch.adjusted:
                    tables["stock"] = branch.plan.stock
                if decision.needs_level:
                    tables["level"] = branch.plan.level
                if decision.terms.is_habit:
                    marginal = planner.slopes(branch, 0.0).slope
                    assert marginal is not None
                    of_goods = planner.marginal(planner.preferences, branch.plan.consumption[None])
                    tables["worth"] = marginal / of_goods[0]
                if whole:
                    tables |= planner.deeds(branch, cash)._asdict()
                found[branch.adjusted] = {name: by_line(x) for name, x in tables.items()}
        if planner.proceeds is None:
            return Sheets(axis, found, draws)
        return Sheets(axis, found, draws, by_line(planner.proceeds[:, :draws, None])[..., 0])
