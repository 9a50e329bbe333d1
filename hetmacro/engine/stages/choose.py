"""The choice among options, and saving when the problem is not concave."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.batch import possible_draws, rows
from hetmacro.engine.branches import Envelope, assets_at, value_at
from hetmacro.engine.budget import Budget
from hetmacro.engine.cell_lottery import CellLottery
from hetmacro.engine.people import Draws, People
from hetmacro.engine.preferences import Preferences
from hetmacro.engine.stage import Choices, Decision, Span, Value
from hetmacro.engine.stages.save import shortfall
from hetmacro.kernels import cells, logit
from hetmacro.kernels.envelope import Branches
from hetmacro.kernels.policy import Cash

CHUNK = 2**16  # cells that are worked on together, which bounds the working memory
UNWANTED = np.empty((0, 0, 0, 0))


class Weighed(NamedTuple):
    """The options of a flat list of households."""

    cell: Array  # (household, D): numbers (B, P, T)
    chances: Array  # (household, D)
    value: Array  # before the taste shocks


@dataclass(frozen=True, eq=False)
class ChooseAndSave(Decision):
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

    needs_level = True

    @property
    def is_abrupt(self) -> bool:
        """Whether there are several options, and no taste shocks to smooth the choice."""
        return self.options > 1 and not self.taste_scale.all()

    @cached_property
    def _envelope(self) -> Envelope:
        return Envelope(self.preferences)

    @cached_property
    def _menu(self) -> cells.Menu:
        budget = self.budget
        least_cash = plain(-budget.wage, budget.shape)[..., 0]
        floor = np.full(1, -np.inf if budget.floor is None else budget.floor)
        return cells.Menu(self.options, plain(self.utility), plain(least_cash), floor)

    def first_guess(self, grid: Array) -> Array:
        """Return the value of consuming half an income and 3% of wealth for ever."""
        shape = *self.budget.shape[:2], 1, grid.shape[1]
        c = plain(0.5 * self.budget.scale + 0.03 * (grid[0] - grid[0, 0]), shape)
        value = Value(self.preferences.marginal(c), self.preferences.utility(c) / 0.03)
        return self.decide(value, slice(None))

    def decide(self, after: Value, at: slice) -> Array:
        """Return the slope of W and its level, on the table's third axis."""
        assert after.slope is not None
        assert after.level is not None
        return np.concatenate([after.slope, after.level], axis=2)

    def decide_last(self, after: Value, at: slice, grid: Array) -> Array:
        """Return the same. Where savings are worthless, the envelope passes over them."""
        return self.decide(after, at)

    def choices(self, grid: Array, table: Array) -> Choices:
        """Return the policy of all members, with its branches."""
        everybody = slice(0, len(table))
        with np.errstate(all="ignore"):
            c = self._envelope.consumption(table, everybody)
            branches = self._envelope.branches(grid, table, everybody)
        return Choices(grid, c, self.preferences.spending(c), branches)

    def envelope(self, span: Span) -> Callable[[Array, slice], Value]:
        """Return what gives V on the grid of assets carried in, from some members' table."""
        on_grid = _OnGrid(self, span.before, span.after[:, :1])

        def value(table: Array, at: slice) -> Value:
            return on_grid.value(self._envelope.branches(span.after, table, at), at)

        return value

    def returns(self, span: Span) -> None:
        """Leave V as it is: each option's return has been counted."""

    def sides(self, choices: Choices, carried: Array, gift: Array | None = None) -> cells.Sides:
        """Return what the cells of a grid (B or 1, K) do, with any `gift` (B, P, T, K) of cash."""
        assert choices.branches is not None
        on_grid = _OnGrid(self, carried, choices.grid[:, :1], gift)
        members, count, draws, _ = self.budget.shape
        step = max(CHUNK // (count * draws * carried.shape[1]), 1)
        parts = []
        for first in range(0, members, step):
            at = slice(first, min(first + step, members))
            own = slice(at.start * count, at.stop * count)
            parts.append(on_grid.sides(Branches(*(table[own] for table in choices.branches)), at))
        return cells.Sides(*map(np.concatenate, zip(*parts, strict=True)))

    def move(self, choices: Choices, span: Span) -> CellLottery:
        """Return the split by draw and by option, and the lottery onto the grid of savings."""
        sides = self.sides(choices, span.before)
        return CellLottery.onto(span.after, sides, self.budget.shape, self.options)

    def value(self, choices: Choices, row: Array, cash: Array) -> Array:
        """Return ``v_d`` of households who have this cash. `row` numbers (B, P)."""
        assert choices.branches is not None
        of_option = np.broadcast_to(self.utility.max(axis=2), self.budget.shape[:2]).ravel()[row]
        return of_option + value_at(choices.branches, self.preferences, row, cash)

    def weigh(self, choices: Choices, state: Array, draw: Array, carried: Array) -> Weighed:
        """Return the options of households at their exact wealth. `state` numbers (B, S)."""
        assert choices.branches is not None
        shape = self.budget.shape[:3]
        row = state[:, None] * self.options + np.arange(self.options)
        cell = row * shape[2] + draw[:, None]
        budget = self.budget.of_households(cell.ravel())
        cash = budget.cash(np.repeat(carried, self.options))
        extra = np.broadcast_to(self.utility, shape).ravel()[cell]
        spare = cash + budget.wage - choices.branches.assets[row.ravel(), 0]
        spare = np.where(extra > -np.inf, spare.reshape(row.shape), -np.inf)
        feasible = (spare > 0) | (np.arange(self.options) == spare.argmax(axis=1)[:, None])
        values = value_at(choices.branches, self.preferences, row.ravel(), cash)
        values = values.reshape(row.shape) + extra
        values = np.where(feasible & (values > -np.inf), values, -np.inf)
        scale = self.taste_scale[np.minimum(row[:, 0] // shape[1], self.taste_scale.size - 1)]
        return Weighed(cell, *_log_sum(values, scale))

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Let each household take an option, and save as the policy says."""
        assert choices.branches is not None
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


class _OnGrid:
    """The options at each node of a grid of assets carried in. It is the innermost loop."""

    def __init__(
        self, stage: ChooseAndSave, carried: Array, limits: Array, gift: Array | None = None
    ) -> None:
        self._stage = stage
        self._menu = stage._menu  # noqa: SLF001
        self._carried = carried
        self._limits = limits[:, None, None]
        self._draws = possible_draws(stage.transitory)
        self._cash = stage.budget.on_grid(carried)
        if gift is not None:
            resources = stage.budget.resources(carried[:, None, None]) + gift
            points = plain(np.maximum.accumulate(resources, axis=-1))
            shape = stage.budget.shape[:3]
            self._cash = Cash(points, np.ones(shape), np.zeros(shape))
        self._at_limit = np.empty((*stage.budget.shape[:3], 0))

    def _resources(self, at: slice, nodes: slice = slice(None)) -> Array:
        points, slope, intercept = self._cash
        return slope[at, ..., None] * rows(points, at)[..., nodes] + intercept[at, ..., None]

    @cached_property
    def _returns(self) -> Array:
        return self._stage.budget.marginal_return(self._carried[:, None, None])

    def _marginal_cash(self, at: slice) -> Array:
        """Return the mean over each cell of the derivative of cash, which is 0 while topped up."""
        returns = rows(self._returns, at)
        floor = self._stage.budget.floor
        if floor is None:
            return returns
        x = self._resources(at)
        edges = np.concatenate([x[..., :1], (x[..., 1:] + x[..., :-1]) / 2, x[..., -1:]], axis=-1)
        return returns * ((edges[..., 1:] - floor) / np.diff(edges)).clip(0, 1)

    def _work_at_limit(self, valued: cells.Valued, at: slice) -> None:
        """Turn the spending of those at the limit into consumption, given their choice of hours."""
        most = int(valued.constrained.max())
        if most > self._at_limit.shape[3]:
            cash = self._resources(slice(None), slice(2 * most))
            self._at_limit = self._stage.preferences.afford(cash - self._limits)
        constrained = np.arange(most) < valued.constrained[..., None]
        np.copyto(valued.consumption[..., :most], self._at_limit[at, ..., :most], where=constrained)

    def _choose(
        self, branches: Branches, at: slice, with_jumps: bool
    ) -> tuple[Array, Array, Array]:
        """Return each option's consumption and its chance, and V."""
        stage = self._stage
        preferences = stage.preferences.by_member(at)
        members = at.stop - at.start
        shape = members, stage.budget.shape[1], self._draws(at), self._carried.shape[1]
        valued = cells.Valued(*np.empty((3, *shape)), np.empty(shape[:3], np.int64))
        jumps = np.empty(shape) if with_jumps else UNWANTED
        cells.evaluate(at.start, branches, self._cash, self._menu, valued, jumps)
        if preferences.chooses_hours:
            self._work_at_limit(valued, at)
        c = np.maximum(valued.consumption, stage.preferences.floor, out=valued.consumption)
        utility = np.multiply(valued.weight, preferences.utility(c), out=valued.weight)
        chances = np.empty(shape)
        level = np.empty((members, shape[1] // stage.options, *shape[2:]))
        scales = stage.taste_scale
        logit.choose(at.start, self._carried, scales, valued.base, utility, chances, level)
        if with_jumps:
            c = np.maximum(c + jumps, 0.1 * c, out=jumps)
        return c, chances, level

    def value(self, branches: Branches, at: slice) -> Value:
        """Return V, with the slope ``Σ chance × u'(c) × cash'``."""
        c, chances, level = self._choose(branches, at, with_jumps=True)
        slopes = chances * self._stage.preferences.by_member(at).marginal(c)
        slopes *= self._marginal_cash(at)[:, :, : c.shape[2]]
        slopes[chances == 0] = 0.0
        by_option = slopes.reshape(*level.shape[:2], -1, *level.shape[2:])
        return Value(by_option.sum(axis=2), level)

    def sides(self, branches: Branches, at: slice) -> cells.Sides:
        """Return the parts of the cells that hold anybody."""
        with np.errstate(all="ignore"):
            _, chances, _ = self._choose(branches, at, with_jumps=False)
        every_draw = np.zeros((*chances.shape[:2], self._stage.budget.shape[2], chances.shape[3]))
        draws = chances.shape[2]
        weights = rows(self._stage.transitory, at)[:, None, :draws, None]
        np.multiply(chances, weights, out=every_draw[:, :, :draws])
        room = 2 * chances.size
        out = cells.Sides(*np.empty((3, room), np.int64), *np.empty((2, room)))
        count = cells.list_sides(at.start, branches, self._cash, self._menu, every_draw, out)
        return cells.Sides(*(column[:count].copy() for column in out))
