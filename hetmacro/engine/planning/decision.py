"""The decision of a household with a second state, on a grid of the assets that it carries in."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hetmacro.arrays import Array, Numbers, plain
from hetmacro.cached import cached_property
from hetmacro.engine.batch import only, row
from hetmacro.engine.budget import Budget, paying_share
from hetmacro.engine.options import Options
from hetmacro.engine.planning.odds import weigh
from hetmacro.engine.planning.planner import Branch, Planner, tastes_at
from hetmacro.engine.preferences import Preferences
from hetmacro.engine.stage import Decision, Span, Value
from hetmacro.engine.stock import StockTerms


class StockSides(NamedTuple):
    """A flat list of the parts of cells that hold anybody. The first five are as in `Sides`."""

    cell: Array
    node: Array
    origin: Array
    chance: Array
    assets: Array
    stock: Array  # at the end of the period
    consumption: Array
    deposit: Array
    cost: Array
    adjusted: Array
    mpc: Array


class Planned(NamedTuple):
    """One member's plans at some cash (P, T, K), with the chance of each, and the value before."""

    branches: list[Branch]
    chances: list[Numbers]
    level: Array | None  # (S, T, K)


@dataclass(frozen=True, eq=False)
class Planning(Decision):
    """A decision whose table is the value of how the period ends, as a `Planner` takes it."""

    terms: StockTerms
    budget: Budget
    preferences: Preferences
    transitory: Array  # (B or 1, T): chances
    options: Options
    utility: Array | None  # (B or 1, P, T): of each option, if there is a choice or a floor
    taste_scale: float
    valued: bool = False  # whether its table has the level of value, though it does not need it
    _planners: dict[int, Planner] = field(default_factory=dict, init=False, repr=False)

    @property
    @abstractmethod
    def _kind(self) -> type[Planner]: ...

    @property
    def nonconcave(self) -> bool:
        """Whether it has a fixed cost, a choice or a floor."""
        return self.terms.has_fixed_cost or self.utility is not None

    @property
    def needs_level(self) -> bool:  # type: ignore[override]
        """Whether its table has the level of value. A habit is seldom concave everywhere."""
        return self.nonconcave or self.terms.is_habit or self.valued

    @property
    def quantities(self) -> int:  # type: ignore[override]
        """The number of those in its table."""
        return 1 + self.terms.steers + self.needs_level

    @property
    def open_rows(self) -> Array | None:
        """Whether each row's option can be taken, after some transitory draw: (B or 1, P)."""
        return None if self.utility is None else self.utility.max(axis=2) > -np.inf

    @property
    def is_abrupt(self) -> bool:
        """Whether there are several options, and no taste shocks to smooth the choice."""
        return self.options.size > 1 and not self.taste_scale

    @cached_property
    def _members_differ(self) -> bool:
        tables = *self.budget.prices.values(), *self.budget.states.values(), self.terms.final
        return any(np.ndim(table) and len(np.asarray(table)) > 1 for table in tables)

    def planner(self, member: int) -> Planner:
        """Return one member's planner. The last is kept."""
        member = member if self._members_differ else 0
        if (found := self._planners.get(member)) is None:
            at = only(member)
            parts = self.terms.select(at), self.budget.select(at), self.preferences.select(at)
            found = self._kind(*parts, self.options, self.needs_level)
            self._planners.clear()
            self._planners[member] = found
        return found

    def first_guess(self, grid: Array) -> Array:
        """Return the value of consuming half an income and 3% of all wealth for ever."""
        terms = self.terms
        node = self.options.node_of(np.arange(self.budget.shape[1]))
        price = terms.price * terms.state.is_traded
        wealth = grid[0] - grid[0, 0] + price * terms.final[0, node][None, :, None, None]
        c = 0.5 * self.budget.scale + 0.03 * wealth
        preferences = self.preferences
        if terms.state.is_traded:  # as if nobody went without a house
            preferences = tastes_at(terms, preferences, wealth + self.budget.scale)
        slope = preferences.marginal(c)
        value = Value(slope, preferences.utility(c) / 0.03, stock_slope=price * slope)
        return self.decide(value, slice(0, 1))

    def decide(self, after: Value, at: slice) -> Array:
        """Return the value of ending the period, with its parts on the table's third axis."""
        parts = [after.slope]
        if self.terms.steers:
            parts.append(after.stock_slope)
        if self.needs_level:
            parts.append(after.level)
        return np.concatenate(parts, axis=2)  # type: ignore[arg-type]

    def decide_last(self, after: Value, at: slice, grid: Array) -> Array:
        """Return the same."""
        return self.decide(after, at)

    def planned(self, member: int, grid: Array, table: Array, cash: Array) -> Planned:
        """Return a member's plans at the cash of each node of a grid, from its table."""
        branches = self.planner(member).branches(grid, table, plain(cash))
        chance = self.terms.chance
        if not self.needs_level:
            return Planned(branches, [1.0] if len(branches) == 1 else [1 - chance, chance], None)
        levels = np.array([branch.plan.level for branch in branches])
        if self.utility is not None:
            levels += row(self.utility, member)[..., None]
        options = self.options
        shape = len(branches), -1, options.nodes, options.memories, options.size, *cash.shape[1:]
        by_option = np.moveaxis(levels.reshape(shape), 4, 1)
        axes = (-4, -1) if self.terms.state.is_traded else (-1,)  # of the stock and of assets
        chances, level = weigh(by_option, self.terms, self.taste_scale, axes)
        by_row = np.moveaxis(chances, 1, 4).reshape(levels.shape)
        return Planned(branches, list(by_row), level.reshape(-1, *cash.shape[1:]))

    def _value(self, span: Span, table: Array, at: slice) -> Value:
        member = at.start
        planner = self.planner(member)
        budget = planner.budget
        carried = row(span.before, member)[None, None, None]
        planned = self.planned(member, row(span.after, member), table[0], budget.cash(carried)[0])
        returns = budget.marginal_return(carried)[0]
        cash_slope = planner.cash_slope(carried) if self.terms.steers else 0.0
        if budget.floor is not None:
            paying = paying_share(budget.resources(carried)[0], budget.floor)
            returns = returns * paying
            cash_slope = cash_slope * paying
        slopes = [planner.slopes(branch, cash_slope) for branch in planned.branches]

        def mean(values: list[Any]) -> Array:
            if len(values) == self.options.size == 1:
                return values[0][None]
            pairs = zip(planned.chances, values, strict=True)
            first, *others = (chance * own for chance, own in pairs)
            total = sum(others, first)
            if self.options.size > 1:
                total = total.reshape(-1, self.options.size, *total.shape[1:]).sum(axis=1)
            return total[None]

        return Value(
            slope=mean([returns * own.slope for own in slopes]),
            level=None if planned.level is None else planned.level[None],
            stock_slope=mean([own.stock_slope for own in slopes]) if self.terms.steers else None,
        )

    def envelope(self, span: Span) -> Callable[[Array, slice], Value]:
        """Return what gives V on the grid of assets carried in, from one member's table."""
        return partial(self._value, span)

    def returns(self, span: Span) -> None:
        """Leave V as it is: each return has been counted."""

    def _sides_of(
        self, member: int, grid: Array, table: Array, carried: Array, gift: Array | None
    ) -> list[StockSides]:
        planner = self.planner(member)
        cash = planner.budget.cash(carried[None, None, None])[0]
        if gift is not None:  # kernels need cash to rise with wealth
            resources = planner.budget.resources(carried[None, None, None])[0] + gift[member]
            cash = np.maximum.accumulate(resources.clip(self.budget.floor or -np.inf), axis=-1)
        planned = self.planned(member, grid, table, cash)
        count, draws, size = cash.shape
        found = []
        for branch, chance in zip(planned.branches, planned.chances, strict=True):
            chances = plain(chance * row(self.transitory, member)[:, None], cash.shape).ravel()
            kept = np.flatnonzero(chances > 1e-14)
            cell, node = np.divmod(kept, size)
            deeds = planner.deeds(branch, cash)
            found.append(
                StockSides(
                    cell=cell + member * count * draws,
                    node=node,
                    origin=cell // (draws * self.options.size) * size + node,
                    chance=chances[kept],
                    adjusted=np.full(kept.size, branch.adjusted),
                    mpc=branch.plan.mpc.ravel()[kept],
                    **{name: values.ravel()[kept] for name, values in deeds._asdict().items()},
                )
            )
        return found

    def sides_under(
        self, grids: Array, table: Array, carried: Array, gift: Array | None = None
    ) -> StockSides:
        """Return what the cells of a grid (B or 1, K) do, with any `gift` (B, P, T, K) of cash."""
        parts = []
        with np.errstate(all="ignore"):
            for member, own in enumerate(table):
                parts += self._sides_of(member, row(grids, member), own, row(carried, member), gift)
        return StockSides(*map(np.concatenate, zip(*parts, strict=True)))

    def has_several_roots(self, grids: Array, table: Array) -> bool:
        """Say whether some member's Euler equation leaves consumption in doubt, given savings."""
        with np.errstate(all="ignore"):
            return self.terms.is_habit and any(
                self.planner(member).has_several_roots(row(grids, member), own)
                for member, own in enumerate(table)
            )

    def clash(self, grids: Array, table: Array) -> float:
        """Return by how much rival candidates differ, where values were not compared."""
        found = 0.0
        with np.errstate(all="ignore"):
            for member, own in enumerate(table):
                planner = self.planner(member)
                grid = row(grids, member)
                cash = planner.budget.cash(grid[None, None, None])[0]
                found = max(found, *(b.clash for b in planner.branches(grid, own, plain(cash))))
        return found
