"""The plans of a household with an illiquid asset."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hetmacro import threads
from hetmacro.arrays import Array, Numbers, plain
from hetmacro.cached import cached_property
from hetmacro.engine.budget import Budget
from hetmacro.engine.planning.planner import (
    TASTES,
    Branch,
    Deeds,
    Planner,
    empty_plan,
    slope_of,
    tastes_at,
    with_estate,
)
from hetmacro.engine.planning.stations import Costs, costs_of
from hetmacro.engine.preferences import Preferences
from hetmacro.engine.stage import Value
from hetmacro.engine.stock import StockTerms
from hetmacro.kernels import contour
from hetmacro.kernels.contour import Blends, Curves, Rows
from hetmacro.kernels.trail import Amounts


def payment(terms: StockTerms, budget: Budget, held: Array, stock: Array) -> tuple[Array, Array]:
    """Return the deposit of adjusters who end with this stock, and its cost."""
    deposit = terms.price * stock - held
    deposit = np.where(np.abs(deposit) > 1e-12 * held, deposit, 0.0)  # within the band of no trade
    return deposit, terms.rules.cost(budget, deposit, held)


@dataclass(frozen=True, eq=False)
class Trading(Planner):
    """Keepers end with what they hold. Adjusters meet ``u_c (1 + Ψ_d) × price = W_k + u_k``.

    There is a curve for each row, at the node of k' that it stands for.
    """

    @cached_property
    def _last(self) -> dict[str, Array]:
        return {}

    @cached_property
    def held(self) -> Array:
        """What the asset is worth in each cell, (1, P, T, 1)."""
        return plain(self.terms.held(self.budget), self.budget.shape)

    @cached_property
    def _costs(self) -> Costs:
        return costs_of(self.terms, self.budget)

    @property
    def proceeds(self) -> Array | None:
        """What selling all brings in each cell, if the cost does not vary with the deposit."""
        return self._costs.proceeds

    @cached_property
    def by_draw(self) -> bool:
        """Whether the return or the cost depends on the transitory draw."""
        costs = self._costs
        tables = self.held[0], costs.kinds, costs.proceeds
        return any(np.ptp(table, axis=1).any() for table in tables if table is not None)

    @cached_property
    def _final(self) -> Array:
        return self._by_row(self.terms.final)

    @cached_property
    def _at_nodes(self) -> Preferences:
        tastes = tastes_at(self.terms, self.preferences, self._final)
        return with_estate(self.terms, tastes, self._final)

    def _enjoyed(self, assets: Array, consumption: Array, marginal: Array) -> Numbers:
        """Return u_k: what one more unit of k' adds to utility, and to that of an estate."""
        preferences = self._at_nodes
        slope: Numbers = 0.0
        if (bequest := preferences.bequest) is not None:
            per_good = preferences.discount * bequest.marginal(assets) / bequest.returns
            slope = self.terms.in_estate[0] * per_good
        if not self.terms.rules.reads(*TASTES):
            return slope

        def utility(stock: Numbers) -> Numbers:
            own = tastes_at(self.terms, self.preferences, stock)
            earned = marginal * own.earnings(consumption)
            return own.utility(consumption) + own.wealth_utility(assets) + earned

        return slope + slope_of(utility, self._final, self.step_at(self._final))

    def _curves(self, grid: Array, table: Array) -> Curves:
        preferences = self._at_nodes
        slope, level, *_, stock_slope = self.ending(table)
        assert slope is not None
        assert stock_slope is not None
        if (holding := preferences.marginal_holding(grid)) is not None:
            slope = slope + holding
        saving = self.consumption_at(preferences, slope)
        rungs = self.rungs(preferences, grid, saving)
        consumption = np.concatenate([rungs, saving], axis=-1)
        size = consumption.shape[-1]
        assets = self.at_rungs(grid, size)
        marginal = np.concatenate([self.marginal(preferences, rungs), slope], axis=-1)
        if slope.min() <= 0:  # savings are worthless
            marginal = self.marginal(preferences, consumption).clip(1e-290)
        ratio = self.at_rungs(stock_slope, size)
        if preferences.bequest is not None or self.terms.rules.reads(*TASTES):
            ratio += self._enjoyed(assets, consumption, marginal)
        ratio /= marginal
        contour.center(ratio[0, :, 0], consumption[0, :, 0], rungs.shape[-1])
        if level is not None:
            level = self.at_rungs(level + preferences.holding(grid), size)
        ending = Value(marginal, level, stock_slope=ratio)
        return self.curves(preferences, assets, consumption, ending)

    @cached_property
    def _kept(self) -> Blends:
        """Where keepers end, (P, T)."""
        nodes = self.terms.final[0]
        kept = self.held[0, :, :, 0] / self.terms.price
        node = (np.searchsorted(nodes, kept, "right") - 1).clip(0, nodes.size - 2)
        width = np.diff(nodes)[node]
        below = self.options.at_node(np.arange(len(kept))[:, None], node)
        share = ((kept - nodes[node]) / width).clip(max=2)
        return Blends(below, below + self.options.stride, share, width)

    def _keep(self, curves: Curves, amounts: Amounts) -> Branch:
        plan = empty_plan(amounts.cash.shape)
        clash = contour.follow(curves, self._kept, amounts, plan)
        plan.stock[:] = self.held[0, :, : plan.stock.shape[1]] / self.terms.price
        return Branch(plan, adjusted=False, clash=clash)

    def _adjust(self, curves: Curves, amounts: Amounts) -> Branch:
        stations, kinds, proceeds, worth = self._costs
        rows = Rows(self.terms.final[0], self.options.stride)
        if proceeds is None or worth is None:
            plan = empty_plan(amounts.cash.shape)
            trade = partial(contour.trade, curves, rows, stations, kinds, amounts, plan)
            clash = max(threads.in_parts(trade, amounts.cash.size))
            return Branch(plan, adjusted=True, clash=clash)

        # Only cash plus the proceeds matter, so all nodes of the stock share one rising axis.
        draws = amounts.cash.shape[1]
        resources = amounts.cash + proceeds[:, :draws, None]
        order = self._merged(resources)
        gaps = amounts.gaps.ravel()[order] if self.compares else amounts.gaps
        merged = empty_plan(order.shape)
        on_axis = amounts._replace(cash=resources.ravel()[order], gaps=gaps)
        clash = contour.trade(curves, rows, stations, kinds, on_axis, merged, 0, 1)
        plan = empty_plan(resources.shape)
        for table, values in zip(plan, merged, strict=True):
            table.ravel()[order] = values
        plan.ratio[:] = worth[:, :draws, None]
        return Branch(plan, adjusted=True, clash=clash)

    def _merged(self, resources: Array) -> Array:
        """Return the places (line, 1, n) that sort each line's resources. The last are kept."""
        if not (self._last and np.array_equal(resources, self._last["resources"])):
            options = self.options
            cells = resources[0].size
            by_node = np.arange(resources.size).reshape(-1, options.nodes, options.stride, cells)
            place = by_node.swapaxes(1, 2).reshape(-1, 1, options.nodes * cells)
            order = np.take_along_axis(place, resources.ravel()[place].argsort(kind="stable"), -1)
            self._last.update(resources=resources, order=order)
        return self._last["order"]

    def branches(self, grid: Array, table: Array, cash: Array, every: bool = False) -> list[Branch]:
        """Return the plans of keepers and of adjusters."""
        curves = self._curves(grid, table)
        amounts = self.amounts(cash)
        adjusters = self._adjust(curves, amounts)
        if self.terms.chance == 1 and not (self.terms.has_fixed_cost or every):
            return [adjusters]
        return [self._keep(curves, amounts), adjusters]

    @cached_property
    def _kept_slope(self) -> Array:
        return self.in_stock(self.terms.held)[0] / self.terms.price

    def slopes(self, branch: Branch, cash_slope: Numbers) -> Value:
        """Return ``u_c``, and ``u_c`` times what a unit of k is worth in goods."""
        plan = branch.plan
        preferences = tastes_at(self.terms, self.preferences, plan.stock[None])
        marginal = self.marginal(preferences, plan.consumption[None])[0]
        worth = plan.ratio if branch.adjusted else plan.ratio * self._kept_slope
        stock_slope = marginal * (worth + cash_slope if np.any(cash_slope) else worth)
        if np.any(self.option_slope):
            stock_slope += self.option_slope
        return Value(marginal, stock_slope=stock_slope)

    def deeds(self, branch: Branch, cash: Array) -> Deeds:
        """Return what a plan comes to, with consumption from the budget."""
        plan = branch.plan
        deposit = cost = np.zeros(cash.shape)
        if branch.adjusted:
            paid = payment(self.terms, self.budget, self.held, plan.stock[None])
            deposit, cost = (table[0, :, : cash.shape[1]] for table in paid)
        preferences = tastes_at(self.terms, self.preferences, plan.stock[None])
        consumption = preferences.afford((cash - plan.assets - deposit - cost)[None])[0]
        return Deeds(consumption, plan.assets, plan.stock, deposit, cost)
