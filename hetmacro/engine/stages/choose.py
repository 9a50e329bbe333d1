"""The choice among options, and saving when the problem is not concave."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.cached import cached_property
from hetmacro.engine.branches import Envelope, assets_at, value_at
from hetmacro.engine.budget import Budget
from hetmacro.engine.cell_lottery import CellLottery
from hetmacro.engine.on_grid import OptionsOnGrid, menu_on
from hetmacro.engine.people import Draws, People
from hetmacro.engine.preferences import Preferences
from hetmacro.engine.stage import Choices, Shares, Span, Value, Weighed, Weighing
from hetmacro.engine.stages.save import shortfall
from hetmacro.kernels import cells

CHUNK = 2**16  # cells that are worked on together, which bounds the working memory


@dataclass(frozen=True, eq=False)
class ChooseAndSave(Weighing):
    """The household takes one of D options, and splits the cash that comes with it.

    With k the assets carried in, W the value of savings and σ the scale of the taste shocks::

        v_d(k) = utility_d + max u(cash_d(k) − a) + W_d(a), over a ≥ limit
        V(k) = σ log Σ exp(v_d(k) / σ)

    W need not be concave, so saving is the upper envelope of all that meets the Euler equation.
    That takes the level of W, so the policy's table holds W itself: its slope and its level.
    """

    budget: Budget
    preferences: Preferences
    transitory: Array  # (B or 1, T): chances
    utility: Array  # (B or 1, P, T): of each option; minus infinity if it is closed
    taste_scale: Array  # (B or 1,)
    options: int

    @property
    def open_rows(self) -> Array:
        """Whether each row's option can be taken, after some transitory draw: (B or 1, P)."""
        return self.utility.max(axis=2) > -np.inf

    @property
    def is_abrupt(self) -> bool:
        """Whether there are several options, and no taste shocks to smooth the choice."""
        return self.options > 1 and not self.taste_scale.all()

    @cached_property
    def _envelope(self) -> Envelope:
        return Envelope(self.preferences)

    def _on_grid(self, carried: Array, limits: Array, gift: Array | None = None) -> OptionsOnGrid:
        menu = menu_on(
            carried, limits, self.budget, self.utility, self.taste_scale, self.options, gift
        )
        return OptionsOnGrid(menu, self.budget, self._envelope, self.transitory, limits)

    def first_guess(self, grid: Array) -> Array:
        """Return the value of consuming half an income and 3% of wealth for ever."""
        shape = *self.budget.shape[:2], 1, grid.shape[1]
        modest = 0.5 * self.budget.scale + 0.03 * (grid[0] - grid[0, 0])
        c = plain(modest + self.preferences.subsistence, shape)
        level = self.preferences.utility(c) / 0.03
        return np.concatenate([self.preferences.marginal(c), level], axis=2)

    def decide(self, after: Value, at: slice) -> Array:
        """Return the slope of W and its level, on the table's third axis."""
        assert after.slope is not None
        assert after.level is not None
        return np.concatenate([after.slope, after.level], axis=2)

    def decide_last(self, after: Value, at: slice, grid: Array) -> Array:
        """Return the same. Where savings are worthless, the envelope passes over them."""
        return self.decide(after, at)

    def choices(self, grid: Array, table: Array, shares: Shares | None = None) -> Choices:
        """Return the policy of all members, with its branches."""
        return Choices(grid, table, self.preferences, self._envelope, shares)

    def envelope(self, span: Span) -> Callable[[Array, slice], Value]:
        """Return what gives V on the grid of assets carried in, from some members' table."""
        return partial(self._on_grid(span.before, span.after[:, 0]).value, span.after)

    def returns(self, span: Span) -> None:
        """Leave V as it is: each option's return has been counted."""

    def sides(self, choices: Choices, carried: Array, gift: Array | None = None) -> cells.Sides:
        """Return what the cells of a grid (B or 1, K) do, with any `gift` (B, P, T, K) of cash."""
        on_grid = self._on_grid(carried, choices.grid[:, 0], gift)
        members, count, draws, _ = self.budget.shape
        step = max(CHUNK // (count * draws * carried.shape[1]), 1)
        room = 2 * members * count * draws * carried.shape[1]  # only what is filled takes memory
        out = cells.Sides(*np.empty((3, room), np.int64), *np.empty((2, room)))
        filled = 0
        for first in range(0, members, step):
            at = slice(first, min(first + step, members))
            rest = cells.Sides(*(column[filled:] for column in out))
            filled += on_grid.list_sides(choices.grid, choices.table[at], at, rest)
        return cells.Sides(*(column[:filled] for column in out))

    def move(self, choices: Choices, span: Span) -> CellLottery:
        """Return the split by draw and by option, and the lottery onto the grid of savings."""
        sides = self.sides(choices, span.before)
        return CellLottery.onto(span.after, sides, self.budget.shape, self.options)

    def value(self, choices: Choices, row: Array, cash: Array) -> Array:
        """Return ``v_d`` of households who have this cash. `row` numbers (B, P)."""
        of_option = np.broadcast_to(self.utility.max(axis=2), self.budget.shape[:2]).ravel()[row]
        return of_option + value_at(choices.branches, self.preferences, row, cash)

    def weigh(self, choices: Choices, state: Array, draw: Array, carried: Array) -> Weighed:
        """Return the options of households at their exact wealth. `state` numbers (B, S)."""
        shape = self.budget.shape[:3]
        row = state[:, None] * self.options + np.arange(self.options)
        cell = row * shape[2] + draw[:, None]
        budget = self.budget.of_households(cell.ravel())
        cash = budget.cash(np.repeat(carried, self.options))
        extra = np.broadcast_to(self.utility, shape).ravel()[cell]
        spare = cash + budget.most_earned - choices.branches.assets[row.ravel(), 0]
        spare = np.where(extra > -np.inf, spare.reshape(row.shape), -np.inf)
        feasible = (spare > 0) | (np.arange(self.options) == spare.argmax(axis=1)[:, None])
        values = value_at(choices.branches, self.preferences, row.ravel(), cash)
        values = values.reshape(row.shape) + extra
        values = np.where(feasible & (values > -np.inf), values, -np.inf)
        scale = self.taste_scale[np.minimum(row[:, 0] // shape[1], self.taste_scale.size - 1)]
        return Weighed(cell, *_log_sum(values, scale))

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Let each household take an option, and save as the policy says."""
        _, count, draws, _ = self.budget.shape
        state = people.member * (count // self.options) + people.state
        weighed = self.weigh(choices, state, people.transitory, people.assets)
        option = random.outcome("option", weighed.chances)
        cell = weighed.cell[np.arange(option.size), option]
        cash = self.budget.of_households(cell).cash(people.assets)
        people.state[:] = people.state * self.options + option
        people.assets[:] = assets_at(choices.branches, cell // draws, cash)

    @cached_property
    def _of_the_rich(self) -> Array:
        """The chances (B, P, T, 1) of options among the very rich, as far as limits go.

        Those are not known before solving. Taking the lowest return never refuses a model that
        has an answer, and a histogram that explodes under a higher one is refused in any case.
        """
        members, _, draws, _ = self.budget.shape
        returns = np.where(
            self.utility[..., None] > -np.inf, self.budget.return_on_fortunes, np.inf
        )
        returns = returns.reshape(members, -1, self.options, draws)
        lowest = returns == returns.min(axis=2, keepdims=True)
        return (lowest / lowest.sum(axis=2, keepdims=True)).reshape(self.budget.shape)

    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Multiply by the return on great wealth, and take the mean over options."""
        weighted = self._of_the_rich * self.budget.return_on_fortunes**degree * after
        members, _, draws, columns = weighted.shape
        return weighted.reshape(members, -1, self.options, draws, columns).sum(axis=2)

    def needs(self, after: Array) -> Array:
        """Return the assets with which everybody has some option that can keep `after`."""
        if self.budget.floor is not None:
            return np.full(after.shape, -np.inf)
        members, _, draws, _ = self.budget.shape
        by_option = shortfall(self.budget, after).reshape(members, -1, self.options, draws)
        return by_option.min(axis=2).max(axis=(1, 2))


def _log_sum(values: Array, scale: Array) -> tuple[Array, Array]:
    """Return the chances of options (household, D), and the expected best of their values."""
    best = values.argmax(axis=1)
    top = values.max(axis=1)
    with np.errstate(all="ignore"):
        odds = np.nan_to_num(np.exp((values - top[:, None]) / scale[:, None]))
    odds[np.arange(best.size), best] = 1.0
    total = odds.sum(axis=1)
    return odds / total[:, None], top + scale * np.log(total)
