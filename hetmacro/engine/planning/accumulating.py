"""The plans of a household whose second state follows a law of motion, ``k' = f(c, k)``."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, Numbers, plain
from hetmacro.cached import cached_property
from hetmacro.engine.planning.planner import (
    NEVER,
    ORDINARY,
    STEP,
    Branch,
    Deeds,
    Planner,
    empty_plan,
    slope_of,
    tastes_at,
)
from hetmacro.engine.stage import Value
from hetmacro.kernels import contour
from hetmacro.kernels.contour import Blends, Curves
from hetmacro.kernels.trail import curved
from hetmacro.numerics import bracketed_roots, power

SAMPLE = np.append(1, np.geomspace(0.01, 100, 40))  # of consumption, in mean incomes
BESIDE = (-4, -3, -2, -1, -0.5, 0.5, 1, 2)  # gaps from log consumption at which no root may lie
ROOT = 1e-11  # the error in log consumption, which is that of the law's derivative


class LawSlopes(NamedTuple):
    """The derivatives of a law of motion."""

    in_consumption: Array
    in_stock: Array


@dataclass(frozen=True, eq=False)
class Accumulating(Planner):
    """Saving meets ``u_c + W_k f_c = W_a``, with W taken at ``k' = f(c, k)``.

    There is a curve for each row, and for each transitory draw if the law reads that.
    """

    def _law(self, consumption: Array) -> Array:
        return self.terms.rules.law(self.budget, consumption)

    @cached_property
    def _usual(self) -> Array:
        """Where those who consume a mean income end, (1, P, T or 1, 1)."""
        stock = plain(self._law(np.full((1, 1, 1, 1), self.budget.scale)), self.budget.shape)
        return stock if np.ptp(stock, axis=2).any() else stock[:, :, :1]

    @property
    def by_draw(self) -> bool:
        """Whether the law reads the transitory draw."""
        return self._usual.shape[2] > 1

    def _next(self, consumption: Array) -> Array:
        """Return k' (1, P, T or 1, node or 1)."""
        if not self.terms.steers:
            return self._usual
        return self._law(consumption)[:, :, : consumption.shape[2]]

    def _in_consumption(self, consumption: Array) -> Array:
        step = 10 * STEP * (np.abs(consumption) + 0.1 * self.budget.scale)
        return slope_of(lambda c: self._next(np.asarray(c)), consumption, step)

    def _in_carried(self, consumption: Array) -> Array:
        return self.in_stock(lambda budget: self.terms.rules.law(budget, consumption))

    @cached_property
    def _constant_slopes(self) -> LawSlopes | None:
        """f_c and f_k, if they do not vary with c. They then add no noise to an iteration."""
        c = plain(self.budget.scale * SAMPLE, (*self._usual.shape[:3], SAMPLE.size))
        slopes = self._in_consumption(c), self._in_carried(c)
        if not all(np.allclose(slope, slope[..., :1], 1e-6, 1e-12) for slope in slopes):
            return None
        return LawSlopes(*(slope[..., :1] for slope in slopes))

    def _law_slope(self, consumption: Array) -> Array:
        """Return f_c."""
        constant = self._constant_slopes
        return self._in_consumption(consumption) if constant is None else constant.in_consumption

    def _straightened(self, table: Array) -> Value:
        """Return W as it is nearly linear in k': its slope as consumption, the other as a ratio.

        That ratio may be of any size near a habit of 0, so it is taken on a scale like the log.
        """
        slope, level, *_, stock_slope = self.ending(table)
        assert slope is not None
        slope = slope.clip(1e-100 ** min(self.preferences.curvature, 2.5))
        ratio = None if stock_slope is None else np.arcsinh(stock_slope / slope)
        return Value(power(slope, -1 / self.preferences.curvature), level, stock_slope=ratio)

    def _ending_with(self, straight: Value, stock: Array, node: Array) -> Value:
        """Return W at these amounts k', and at these nodes of savings."""
        nodes = self.terms.final[0]
        place = (np.searchsorted(nodes, stock, "right") - 1).clip(0, nodes.size - 2)
        width = np.diff(nodes)[place]
        share = ((stock - nodes[place]) / width).clip(-1, 2)
        below = self.options.at_node(np.arange(self.budget.shape[1])[:, None, None], place)

        def sides(table: Array | None) -> tuple[Array, Array]:
            assert table is not None
            rows = table[0, :, 0]
            if stock.shape[-1] == 1:  # which is faster
                return rows[below[..., 0]][..., node], rows[above[..., 0]][..., node]
            return rows[below, node], rows[above, node]

        above = below + self.options.stride
        low, high = sides(straight.slope)
        root = np.maximum(low + share * (high - low), 0.5 * np.minimum(low, high))
        value = Value(power(root, -self.preferences.curvature))
        rise: Numbers = 0.0
        if straight.stock_slope is not None:
            emptier, fuller = sides(straight.stock_slope)
            ratio = np.sinh(emptier + share.clip(0, 1) * (fuller - emptier))
            value = value._replace(stock_slope=ratio * value.slope)
            rise = np.sinh(fuller) * power(high, -self.preferences.curvature) * width
        if straight.level is not None:
            value = value._replace(level=np.asarray(curved(*sides(straight.level), share, rise)))
        return value

    def _wanted(self, grid: Array, straight: Value, stock: Array, law_slope: Numbers) -> Array:
        """Return the consumption at which ``u_c = W_a − W_k f_c``, if it leads to this stock."""
        ending = self._ending_with(straight, stock, np.arange(grid.size))
        assert ending.slope is not None
        holding = self.preferences.marginal_holding(grid)
        price = ending.slope if holding is None else ending.slope + holding
        if ending.stock_slope is not None:
            price = (price - ending.stock_slope * law_slope).clip(0)
        return self.consumption_at(self.preferences, price)

    def _excess(self, grid: Array, straight: Value, log_consumption: Array) -> Array:
        """Return the log of consumption over that which is wanted after it."""
        c = np.exp(log_consumption)
        wanted = self._wanted(grid, straight, self._next(c), self._law_slope(c))
        return log_consumption - np.log(wanted)

    def has_several_roots(self, grid: Array, table: Array) -> bool:
        """Say whether quite different consumption also goes with ordinary savings and stock."""
        straight = self._straightened(table)
        root = np.log(self._saving(grid, straight))
        low, high = np.quantile(self.terms.opening[0], [0.25, 0.75])
        ordinary = (self.carried >= low) & (self.carried <= high)
        ordinary = ordinary & (root < np.log(ORDINARY * self.budget.scale))
        return any(
            (gap * self._excess(grid, straight, root + gap) < 0)[ordinary].any() for gap in BESIDE
        )

    def _saving(self, grid: Array, straight: Value) -> Array:
        """Return the consumption that goes with each node of savings."""
        first = self._wanted(grid, straight, self._usual, 0.0)
        if not self.terms.steers or first.min() >= NEVER * self.budget.scale:
            return first
        excess = partial(self._excess, grid, straight)
        low = np.log(first) - 0.5
        high = np.log(first) + 0.5
        for width in 2.0 ** np.arange(7):
            too_high = excess(low) > 0
            too_low = excess(high) < 0
            if not (too_high.any() or too_low.any()):
                break
            low = low - width * too_high
            high = high + width * too_low
        return np.exp(bracketed_roots(excess, low, high, ROOT))

    def _curves(self, grid: Array, table: Array) -> Curves:
        preferences = self.preferences
        straight = self._straightened(table)
        saving = self._saving(grid, straight)
        consumption = np.concatenate([self.rungs(preferences, grid, saving), saving], axis=-1)
        node = self.at_rungs(np.arange(grid.size), consumption.shape[-1])
        assets = grid[node]
        if not (self.compares or self.terms.steers):
            return self.curves(preferences, assets, consumption, Value())
        _, level, *_, stock_slope = self._ending_with(straight, self._next(consumption), node)
        marginal = self.marginal(preferences, consumption).clip(1e-290)
        ratio = None
        if stock_slope is not None:
            ratio = stock_slope / marginal
            marginal = (marginal + stock_slope * self._law_slope(consumption)).clip(1e-290)
        if level is not None:
            level = level + preferences.holding(assets)
        ending = Value(marginal, level, stock_slope=ratio)
        return self.curves(preferences, assets, consumption, ending)

    def branches(self, grid: Array, table: Array, cash: Array, every: bool = False) -> list[Branch]:
        """Return the one plan."""
        curves = self._curves(grid, table)
        shape = cash.shape[:2]
        line = np.arange(len(curves.consumption)).reshape(shape[0], -1)
        line = plain(line, shape, np.int64)
        plan = empty_plan(cash.shape)
        blends = Blends(line, line, np.zeros(shape), np.zeros(shape))
        clash = contour.follow(curves, blends, self.amounts(cash), plan)
        plan.stock[:] = self._next(plan.consumption[None])[0]
        return [Branch(plan, adjusted=False, clash=clash)]

    def slopes(self, branch: Branch, cash_slope: Numbers) -> Value:
        """Return ``λ = u_c + W_k f_c``, and if that matters, ``u_k + λ cash_k + W_k f_k``."""
        plan = branch.plan
        c = plan.consumption[None]
        marginal = self.marginal(self.preferences, c)
        if not self.terms.steers:
            return Value(marginal[0])

        def utility(stock: Numbers) -> Numbers:
            own = tastes_at(self.terms, self.preferences, stock)
            return own.utility(c) + own.wealth_utility(plan.assets[None])

        later = marginal * plan.ratio
        of_cash = marginal + later * self._law_slope(c)
        enjoyed = np.nan_to_num(slope_of(utility, self.carried, self.step_at(self.carried)))
        constant = self._constant_slopes
        lasting = self._in_carried(c) if constant is None else constant.in_stock
        stock_slope = enjoyed + of_cash * cash_slope + later * lasting + self.option_slope
        return Value(of_cash[0], stock_slope=stock_slope[0])

    def deeds(self, branch: Branch, cash: Array) -> Deeds:
        """Return what a plan comes to."""
        plan = branch.plan
        nothing = np.zeros(cash.shape)
        consumption = self.preferences.afford((cash - plan.assets)[None])[0]
        return Deeds(consumption, plan.assets, plan.stock, nothing, nothing)
