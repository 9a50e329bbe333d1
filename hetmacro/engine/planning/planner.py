"""What both kinds of second state share: the curves that the Euler equation gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, Numbers, plain
from hetmacro.cached import cached_property
from hetmacro.engine.budget import Budget
from hetmacro.engine.options import Options
from hetmacro.engine.preferences import PREFERENCE_HOOKS, Preferences
from hetmacro.engine.stage import Value
from hetmacro.engine.stock import StockTerms
from hetmacro.kernels.contour import Curves
from hetmacro.kernels.trail import Amounts, Plan

NEVER = 1e12  # in mean incomes: the consumption that goes with savings that are worthless
ORDINARY = 40  # and the wealth up to which all amounts get their share of nodes
# The nodes of a curve at the borrowing limit, as shares of the cash at which saving starts.
HEIGHTS = 1 - (1 - np.arange(28) / 28) ** 1.6
LAST_HEIGHTS = np.arange(200) / 200  # and of its log, where the limit binds at any cash
STEP = 1e-4  # of a derivative in the stock, relative to it and a mean income
STEEPEST = 1e200  # a marginal utility that stands for infinity
TASTES = (*PREFERENCE_HOOKS, "wealth_utility")
NOTHING = np.empty((0, 0))


class Branch(NamedTuple):
    """A plan (P, T, K), of those who have `adjusted` an illiquid asset or of those who have not."""

    plan: Plan
    adjusted: bool
    clash: float  # between candidates, if their values were not compared


class Deeds(NamedTuple):
    """What some households do with their cash. The budget holds exactly."""

    consumption: Array
    assets: Array
    stock: Array  # at the end of the period
    deposit: Array
    cost: Array


def slope_of(function: Callable[[Numbers], Numbers], x: Numbers, step: Numbers) -> Array:
    """Return a derivative by two steps in one direction, since a hook may end or bend at `x`."""
    here = function(x)
    return np.asarray(
        (4 * (function(x + step) - here) - (function(x + 2 * step) - here)) / step / 2
    )


def empty_plan(shape: tuple[int, ...]) -> Plan:
    """Return room for a plan."""
    return Plan(*np.empty((len(Plan._fields), *shape)))


def tastes_at(terms: StockTerms, preferences: Preferences, stock: Numbers) -> Preferences:
    """Return preferences at another amount of the second state, as it enters them."""
    if not terms.rules.reads(*TASTES):
        return preferences
    state = terms.state
    if state.is_traded:  # utility may be minus infinity without a house
        stock = np.maximum(stock, 1e-9 * preferences.scale)
    name = state.next_name if state.is_traded else state.name
    return preferences.with_states({name: state.level(preferences.states, stock)})


def with_estate(terms: StockTerms, preferences: Preferences, stock: Numbers) -> Preferences:
    """Return the preferences of those who end with this stock, which is part of any estate."""
    bequest = preferences.bequest
    if bequest is None:
        return preferences
    shift = bequest.shift + terms.in_estate[0] * stock
    return replace(preferences, bequest=bequest._replace(shift=shift))


@dataclass(frozen=True, eq=False)
class Planner(ABC):
    """The decision of one member of a batch. Its *table* (P, quantity, A) is the value W of ending.

    That holds the slope of W in assets, then its slope in the stock if the household `steers` that,
    and last its level if it `compares` values. It leaves out any utility of holding wealth.
    """

    terms: StockTerms
    budget: Budget
    preferences: Preferences
    options: Options
    compares: bool

    @property
    @abstractmethod
    def by_draw(self) -> bool:
        """Whether the transitory draw matters to a household that knows its cash."""

    @abstractmethod
    def branches(self, grid: Array, table: Array, cash: Array, every: bool = False) -> list[Branch]:
        """Return the plans at rising amounts of cash (P, T or 1, K).

        Keepers come first. If nobody keeps they are left out, unless `every` branch is wanted.
        """

    @abstractmethod
    def slopes(self, branch: Branch, cash_slope: Numbers) -> Value:
        """Return the marginal values of cash and of the stock, which adds this much to cash."""

    @abstractmethod
    def deeds(self, branch: Branch, cash: Array) -> Deeds:
        """Return what a plan comes to."""

    @property
    def proceeds(self) -> Array | None:
        """What selling all brings in each cell (P, T), if adjusters add that to their cash."""
        return None

    def has_several_roots(self, grid: Array, table: Array) -> bool:
        """Say whether the Euler equation leaves consumption in doubt, given savings."""
        return False

    def amounts(self, cash: Array) -> Amounts:
        """Return amounts of cash (P, T or 1, K) as kernels take them."""
        scale = self.budget.scale
        gaps = np.empty((0, 0, 0))
        if self.compares:  # under a floor, several amounts are the same
            gaps = np.gradient(cash, axis=-1).clip(1e-3 * scale)
        return Amounts(cash, gaps, 1e-12 * scale, ORDINARY * scale)

    @cached_property
    def carried(self) -> Array:
        """The stock of each row, (1, P, 1, 1)."""
        return self._by_row(self.terms.opening)

    def _by_row(self, nodes: Array) -> Array:
        node = self.options.node_of(np.arange(self.budget.shape[1]))
        return nodes[0, node][None, :, None, None]

    def step_at(self, stock: Numbers) -> Array:
        """Return the step of a derivative in the stock."""
        return STEP * (np.abs(stock) + 0.01 * self.budget.scale)

    @cached_property
    def _beside(self) -> list[Budget]:
        """The budgets one and two steps up the stock."""
        step = self.step_at(self.carried)
        return [self.terms.rules.moved(self.budget, self.carried + n * step) for n in (1, 2)]

    def in_stock(self, of: Callable[[Budget], Numbers]) -> Array:
        """Return the derivative in the stock carried in of something that a budget gives."""
        here = of(self.budget)
        near, far = (of(budget) - here for budget in self._beside)
        return (4 * near - far) / (2 * self.step_at(self.carried))

    def cash_slope(self, carried: Array) -> Numbers:
        """Return what one more unit of the stock adds to cash, with these assets carried in."""
        if not self.terms.rules.reads("income", "gross_return"):
            return 0.0
        return self.in_stock(lambda budget: budget.resources(carried))[0]

    @cached_property
    def option_slope(self) -> Numbers:
        """What one more unit of the stock adds to the utility of the option."""
        rules = self.terms.rules
        return self.in_stock(rules.option_utility)[0] if rules.reads("choice_utility") else 0.0

    def marginal(self, preferences: Preferences, consumption: Array) -> Array:
        """Return marginal utility, kept finite where there is nothing to live on."""
        return np.fmin(preferences.marginal(consumption), STEEPEST)

    def consumption_at(self, preferences: Preferences, slope: Array) -> Array:
        """Return the consumption whose marginal utility is this slope."""
        consumption = np.fmin(preferences.inverse(slope), NEVER * self.budget.scale)
        consumption[..., 0] = consumption[..., 0].clip(self.preferences.floor)
        return consumption

    def rungs(self, preferences: Preferences, grid: Array, consumption: Array) -> Array:
        """Return the consumption of some who are at the limit, given that at each node of savings.

        They rise from next to nothing, and crowd toward the point at which saving starts.
        """
        scale = self.budget.scale
        kink = consumption[..., :1]
        highest = np.minimum(kink, grid[-1] - grid[0] + scale)
        starving = preferences.inverse(np.minimum(1e12 * preferences.marginal(highest), STEEPEST))
        lowest = np.fmax(starving, max(self.preferences.floor, 1e-30 * scale))
        span = (highest - lowest).clip(0)
        if kink.max() < 100 * (grid[-1] - grid[0] + scale):
            return lowest + span * HEIGHTS
        return lowest + 0.1 * scale * np.expm1(LAST_HEIGHTS * np.log1p(10 * span / scale))

    @staticmethod
    def at_rungs(values: Array, size: int) -> Array:
        """Return values by node of savings on a curve of this size."""
        out = np.empty((*values.shape[:-1], size), values.dtype)
        out[..., : -values.shape[-1]] = values[..., :1]
        out[..., -values.shape[-1] :] = values
        return out

    def curves(
        self, preferences: Preferences, assets: Array, consumption: Array, ending: Value
    ) -> Curves:
        """Return the curves (1, P, T or 1, node), given the value of how each node ends.

        The slope of that value is to be the marginal value of cash, and its slope in the stock is
        to be divided by marginal utility.
        """

        def lines(table: Numbers | None) -> Array:
            if table is None:
                return NOTHING
            return plain(table, consumption.shape).reshape(-1, assets.size)

        level = marginal = None
        if ending.level is not None:
            level = np.fmax(preferences.utility(consumption), -STEEPEST) + ending.level
            marginal = ending.slope
        return Curves(
            assets=assets,
            consumption=lines(consumption),
            spending=lines(preferences.spending(consumption)),
            ratio=lines(0.0 if ending.stock_slope is None else ending.stock_slope),
            marginal=lines(marginal),
            level=lines(level),
            compared=() if level is None else (True,),
        )

    def ending(self, table: Array) -> Value:
        """Return a table as value (1, P, 1, A)."""
        parts = table.swapaxes(0, 1)[:, None, :, None]
        return Value(
            slope=parts[0],
            level=parts[-1] if self.compares else None,
            stock_slope=parts[1] if self.terms.steers else None,
        )
