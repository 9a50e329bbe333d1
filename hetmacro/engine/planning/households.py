"""Households off the grid of the second state: those of queries and of panels."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.cached import cached_property
from hetmacro.engine.batch import row
from hetmacro.engine.budget import Budget
from hetmacro.engine.moves import split_between
from hetmacro.engine.planning.odds import weigh
from hetmacro.engine.planning.planner import Deeds, tastes_at
from hetmacro.engine.planning.sheets import StockChoices
from hetmacro.engine.planning.trading import payment
from hetmacro.engine.preferences import Preferences


def _as_cash(nodes: Array, proceeds: Array, line: Array, stock: Array) -> tuple[Array, Array]:
    """Return the node below each stock, and the cash that is as good as the rest of it."""
    node, share = split_between(nodes, stock)
    node = node + (share == 1)
    above = np.minimum(node + 1, nodes.size - 1)
    return nodes[node], share * (share < 1) * (proceeds[line, above] - proceeds[line, node])


@dataclass(frozen=True, eq=False)
class Households:
    """A flat list of households with this `stock`. `cell` numbers (B, P, T), at any node."""

    choices: StockChoices
    cell: Array
    stock: Array

    @classmethod
    def placed(cls, choices: StockChoices, cell: Array, stock: Array) -> Self:
        """Return them at the nearest node, or at the other if only that has the option open."""
        decision = choices.decision
        if decision.utility is None:  # all nodes' cells then have the same states
            return cls(choices, cell, stock)
        _, count, draws, _ = decision.budget.shape
        rows, draw = np.divmod(cell, draws)
        nodes = decision.terms.opening
        node, share = split_between(nodes, stock, rows // count % len(nodes))
        near, far = (
            decision.options.at_node(rows, node + up) * draws + draw
            for up in (share > 0.5, share <= 0.5)
        )
        is_open = np.broadcast_to(decision.utility > -np.inf, decision.budget.shape[:3]).ravel()
        is_between = (share > 1e-9) & (share < 1 - 1e-9)
        return cls(choices, np.where(is_between & ~is_open[near], far, near), stock)

    def among(self, chosen: Array) -> Self:
        """Return some of them."""
        return type(self)(self.choices, self.cell[chosen], self.stock[chosen])

    @cached_property
    def budget(self) -> Budget:
        """Each one's budget."""
        decision = self.choices.decision
        return decision.terms.rules.moved(decision.budget.of_households(self.cell), self.stock)

    @cached_property
    def member(self) -> Array:
        """Each one's member of the batch."""
        _, rows, draws, _ = self.choices.decision.budget.shape
        return self.cell // (rows * draws)

    @property
    def limit(self) -> Array:
        """Each one's borrowing limit."""
        return self.choices.grid[np.minimum(self.member, len(self.choices.grid) - 1), 0]

    def preferences(self, ending: Array) -> Preferences:
        """Return the preferences of each, if it ends with this stock."""
        decision = self.choices.decision
        terms = decision.terms
        own = decision.preferences.of_households(self.cell // decision.budget.shape[2])
        if own.chooses_hours and terms.rules.reads("income"):
            own = own.at_wage(self.budget.wage)
        return tastes_at(terms, own, ending if terms.state.is_traded else self.stock)

    def _within_open_nodes(self, member: int, rows: Array, draw: Array, stock: Array) -> Array:
        """Return the stock, or beside a node at which the option is closed, the other node."""
        decision = self.choices.decision
        if decision.utility is None:
            return stock
        nodes = row(decision.terms.opening, member)
        node, _ = split_between(nodes, stock)
        is_open = row(decision.utility, member) > -np.inf
        below, above = (is_open[decision.options.at_node(rows, node + n), draw] for n in (0, 1))
        return np.where(below == above, stock, nodes[node + above])

    def read(self, name: str, cash: Array, adjusted: Array) -> Array:
        """Return an entry of the policy's sheets, which are never mixed across the two branches."""
        from hetmacro.kernels.bilinear import bilinear

        decision = self.choices.decision
        options = decision.options
        _, count, draws, _ = decision.budget.shape
        out = np.zeros(self.cell.size)
        order = np.argsort(self.member, kind="stable")
        members, firsts = np.unique(self.member[order], return_index=True)
        for member, group in zip(members.tolist(), np.split(order, firsts[1:]), strict=False):
            sheets = self.choices.sheets(member)
            axes = row(decision.terms.opening, member), sheets.cash
            for branch, sheet in sheets.branches.items():
                if name not in sheet:
                    continue
                own = group[adjusted[group] == branch]
                rows, draw = np.divmod(self.cell[own] % (count * draws), draws)
                line = options.without_node(rows) * sheets.draws + draw % sheets.draws
                stock = self._within_open_nodes(member, rows, draw, self.stock[own])
                more = np.zeros(own.size)
                if branch and sheets.proceeds is not None:
                    stock, more = _as_cash(axes[0], sheets.proceeds, line, stock)
                out[own] = bilinear(axes, sheet[name], line, stock, cash[own] + more)
                if name == "deposit":
                    out[own] -= more
        return out

    def deeds(self, cash: Array, adjusted: Array) -> Deeds:
        """Return what they do with this cash, if they adjust or not."""
        if self.choices.saved is not None:
            return Deeds(*(self.read(name, cash, adjusted) for name in Deeds._fields))
        assets = np.maximum(self.read("assets", cash, adjusted), self.limit)
        return self.settled(cash, adjusted, assets, self.read("stock", cash, adjusted).clip(0))

    def settled(self, cash: Array, adjusted: Array, assets: Array, bought: Array) -> Deeds:
        """Return all that follows from their savings, and from the stock that adjusters choose."""
        terms = self.choices.decision.terms
        deposit = np.zeros(cash.size)
        cost = np.zeros(cash.size)
        stock = self.stock
        if terms.state.is_traded:
            held = plain(terms.held(self.budget), cash.shape)
            stock = np.where(adjusted, bought, held / terms.price)
            deposit, cost = (adjusted * paid for paid in payment(terms, self.budget, held, stock))
        consumption = self.preferences(stock).afford(cash - assets - deposit - cost)
        if not terms.state.is_traded:
            stock = plain(terms.rules.law(self.budget, consumption), cash.shape)
        return Deeds(consumption, assets, stock, deposit, cost)

    def option_utility(self) -> Array:
        """Return what each one's option adds to utility, or minus infinity if it is closed."""
        decision = self.choices.decision
        if decision.utility is None:
            return np.zeros(self.cell.size)
        rules = decision.terms.rules
        if self.choices.saved is not None or not rules.reads("choice_utility", "choice_allowed"):
            return np.broadcast_to(decision.utility, decision.budget.shape[:3]).ravel()[self.cell]
        options = decision.options
        own_row = self.cell // decision.budget.shape[2]
        chosen = self.budget.with_states({options.name: options.values[own_row % options.size]})
        utility = np.where(rules.allowed(chosen), rules.option_utility(chosen), -np.inf)
        return plain(utility, self.cell.shape)


class Ways(NamedTuple):
    """Each way in which some households may go on, flat (branch, option, household)."""

    households: Households
    cash: Array
    adjusted: Array
    chances: Array  # with those three axes
    level: Array  # (household,): before they know whether they may adjust. 0 if it is not known


def branches_of(choices: StockChoices) -> Array:
    """Return whether the households of each branch have adjusted."""
    terms = choices.decision.terms
    if terms.chance < 1 or terms.has_fixed_cost:
        return np.array([False, True])
    return np.array([terms.state.is_traded])


def weighed(people: Households, cash: Array, options: int, only: bool | None = None) -> Ways:
    """Return the ways of households who are listed (option, household), with this cash.

    They may be known to have adjusted or not, so that they have `only` one branch.
    """
    decision = people.choices.decision
    branches = branches_of(people.choices) if only is None else np.array([only])
    everybody = people.among(np.tile(np.arange(cash.size), branches.size))
    amounts = np.tile(cash, branches.size)
    adjusted = np.repeat(branches, cash.size)
    levels = np.zeros((branches.size, cash.size))
    if decision.needs_level:
        levels = everybody.read("level", amounts, adjusted).reshape(levels.shape)
        levels += people.option_utility()
    by_option = levels.reshape(branches.size, options, -1)
    with np.errstate(all="ignore"):
        chances, level = weigh(by_option, decision.terms, decision.taste_scale)
    return Ways(everybody, amounts, adjusted, chances, level)


def ways_from(
    choices: StockChoices, state: Array, draw: Array, stock: Array, carried: Array
) -> Ways:
    """Return the ways of households at their exact wealth. `state` numbers (B, S)."""
    decision = choices.decision
    size = decision.options.size
    rows = state * size + np.arange(size)[:, None]
    cell = (rows * decision.budget.shape[2] + draw).ravel()
    people = Households.placed(choices, cell, np.tile(stock, size))
    return weighed(people, people.budget.cash(np.tile(carried, size)), size)
