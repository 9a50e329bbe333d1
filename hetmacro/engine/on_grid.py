"""A household's options at each node of a grid of assets carried in. It is the innermost loop."""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.cached import cached_property
from hetmacro.engine.batch import of_rows, possible_draws, rows
from hetmacro.engine.branches import Envelope
from hetmacro.engine.budget import Budget, paying_share
from hetmacro.engine.stage import Value
from hetmacro.kernels import cells, logit
from hetmacro.kernels.envelope import Branches, find_twins
from hetmacro.kernels.policy import Cash

UNWANTED = np.empty((0, 0, 0, 0))


class Lined(NamedTuple):
    """The distinct lines of a table."""

    source: Array  # the line of each row
    branches: Branches
    lines: logit.Lines


def menu_on(
    carried: Array,
    limits: Array,
    budget: Budget,
    utility: Array,
    taste_scale: Array,
    options: int,
    gift: Array | None,
) -> cells.Menu:
    """Return the options as kernels take them, with any `gift` (B, P, T, K) added to their cash."""
    shape = budget.shape[:3]
    cash = budget.on_grid(carried)
    if gift is not None:  # kernels need cash to rise with wealth
        resources = np.maximum.accumulate(budget.resources(carried[:, None, None]) + gift, axis=-1)
        cash = Cash(plain(resources), np.ones(shape), np.zeros(shape))
    return cells.Menu(
        options=options,
        taste_scale=taste_scale,
        utility=plain(utility),
        carried=plain(carried),
        cash=cash,
        floor=-np.inf if budget.floor is None else budget.floor,
        least_cash=plain(
            limits[:, None, None] - plain(budget.most_earned, budget.shape)[..., 0], shape
        ),
    )


class OptionsOnGrid:
    """Values options, and chooses among them.

    Rows often differ only in what is open or in an option's own utility, as they do by the last
    option. Such twins save alike, so one *line* is worked out for all of them.
    """

    def __init__(
        self, menu: cells.Menu, budget: Budget, envelope: Envelope, transitory: Array, limits: Array
    ) -> None:
        self._menu = menu
        self._budget = budget
        self._envelope = envelope
        self._transitory = transitory
        self._limits = limits[:, None, None, None]
        self._draws = possible_draws(transitory)
        self._least = envelope.preferences.floor
        self._at_limit = np.empty((*budget.shape[:3], 0))  # consumption, where hours must be sought

    @cached_property
    def _kinds(self) -> Array:
        """A number for each row that is the same if cash and utility are, or -1 if it is closed."""
        menu = self._menu
        count = self._budget.shape[1]
        ladder = self._envelope.ladder
        tables = (*menu.cash, menu.least_cash, ladder.spending, ladder.utility)
        by_row = [x.swapaxes(0, 1).reshape(count, -1) for x in tables if x.shape[1] == count]
        keys = [row.tobytes() for row in np.hstack(by_row)]
        numbers = {key: number for number, key in enumerate(keys)}
        is_open = menu.utility.max(axis=(0, 2)) > -np.inf
        return np.where(is_open, [numbers[key] for key in keys], -1)

    def _resources(self, at: slice, nodes: slice = slice(None)) -> Array:
        points, slope, intercept = self._menu.cash
        return slope[at, ..., None] * rows(points, at)[..., nodes] + intercept[at, ..., None]

    @cached_property
    def _returns(self) -> Array:
        return self._budget.marginal_return(self._menu.carried[:, None, None])

    def _marginal(self, marginal: Array, lines: Array, at: slice) -> Array:
        """Return marginal utility times the slope of cash, but for that of `Cash` itself.

        The slope is 0 while cash is topped up, which counts for its share of a cell.
        """
        draws = marginal.shape[2]
        if not self._budget.linear:
            marginal = marginal * of_rows(lines, rows(self._returns, at)[:, :, :draws])
        if self._budget.floor is not None:
            resources = self._resources(at)[:, lines, :draws]
            marginal = marginal * paying_share(resources, self._budget.floor)
        return plain(marginal)

    def _evaluate(self, branches: Branches, lines: Array, at: slice, means: bool) -> cells.Valued:
        shape = at.stop - at.start, lines.size, self._draws(at), self._menu.carried.shape[1]
        mean = np.empty(shape) if means else UNWANTED
        out = cells.Valued(np.empty(shape), mean, np.empty(shape), np.empty(shape))
        given = at.start, lines, branches, self._menu
        constrained = cells.evaluate(*given, self._at_limit, self._least, out)
        preferences = self._envelope.preferences
        if preferences.chooses_hours and constrained > self._at_limit.shape[3]:
            cash = self._resources(slice(None), slice(2 * constrained))
            self._at_limit = plain(preferences.afford(cash - self._limits))
            cells.evaluate(*given, self._at_limit, self._least, out)
        return out

    def _lines(self, grid: Array, table: Array, at: slice, slopes: bool) -> Lined:
        """Return the lines of some members' table, with the `slopes` of their values or without."""
        source = np.empty(table.shape[1], np.int64)
        lines = find_twins(plain(table), self._kinds, source)
        envelope = self._envelope.of_rows(lines)
        preferences = envelope.of_members(at)
        branches = envelope.branches(grid, table[:, lines], at)
        valued = self._evaluate(branches, lines, at, means=slopes)
        marginal = UNWANTED
        if slopes:
            marginal = self._marginal(preferences.marginal(valued.mean_consumption), lines, at)
        utility = plain(preferences.utility(valued.consumption))
        return Lined(source, branches, logit.Lines(valued.base, valued.weight, utility, marginal))

    def _by_state(self, lines: logit.Lines) -> Array:
        members, _, draws, nodes = lines.base.shape
        return np.empty((members, self._budget.shape[1] // self._menu.options, draws, nodes))

    def value(self, grid: Array, table: Array, at: slice) -> Value:
        """Return V, whose slope is ``Σ chance × u'(c) × cash'``, from some members' table."""
        source, _, lines = self._lines(grid, table, at, slopes=True)
        slope = self._by_state(lines)
        level = self._by_state(lines)
        logit.choose(at.start, self._menu, source, lines, level, slope, UNWANTED)
        return Value(slope, level)

    def list_sides(self, grid: Array, table: Array, at: slice, out: cells.Sides) -> int:
        """List the parts of some members' cells that hold anybody, and return their number."""
        with np.errstate(all="ignore"):
            source, branches, lines = self._lines(grid, table, at, slopes=False)
        chances = np.empty((*table.shape[:2], *lines.base.shape[2:]))
        logit.choose(at.start, self._menu, source, lines, self._by_state(lines), UNWANTED, chances)
        given = source, branches, self._menu, chances, self._transitory
        return cells.list_sides(at.start, *given, out)
