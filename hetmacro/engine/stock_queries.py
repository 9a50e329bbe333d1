"""Households with a second state as queries ask about them: at some cash, or at some wealth."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.cached import cached_property
from hetmacro.engine.batch import row
from hetmacro.engine.planning.households import Households, Ways, branches_of, ways_from, weighed
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.prospects import Prospects
from hetmacro.engine.stage import Weighed
from hetmacro.engine.stock_outcomes import StockOutcomes, choices_of


class AtCash(NamedTuple):
    """Each way in which some households may go on, flat (way, household)."""

    outcomes: StockOutcomes
    chances: Array  # (way, household)
    level: Array  # (household,): their value, if the policy has it

    def mean(self, values: Array) -> Array:
        """Return each household's mean of flat values."""
        by_way = values.reshape(self.chances.shape)
        return (self.chances * np.where(self.chances > 0, by_way, 0)).sum(axis=0)


def at_cash(
    policy: SavingPolicy, rows: Array, stock: Array, cash: Array, adjusted: bool | None
) -> AtCash:
    """Return the ways of one member's households, who have taken their option.

    Those are keeping and adjusting unless that is given, and each transitory draw that matters.
    """
    choices = choices_of(policy)
    period = policy.period
    draws = choices.sheets(0).draws
    of_draws = period.risks.transitory[0, :, None] if draws > 1 else np.ones((1, 1))
    cell = (rows * period.shape[2] + np.arange(draws)[:, None]).ravel()
    people = Households.placed(choices, cell, np.tile(stock, draws))
    ways = weighed(people, np.tile(cash, draws), 1, adjusted)
    outcomes = StockOutcomes(
        policy, ways.households.cell, ways.households.stock, ways.adjusted, cash=ways.cash
    )
    chances = ways.chances.reshape(len(ways.chances), draws, cash.size) * of_draws
    level = (of_draws * ways.level.reshape(draws, -1)).sum(axis=0)
    return AtCash(outcomes, chances.reshape(-1, cash.size), level)


@dataclass(frozen=True, eq=False)
class StockProspects(Prospects):
    """Prospects of households who carry in this `stock`. Their last axis is (branch, option)."""

    stock: Array

    @property
    def shape(self) -> tuple[int, int, int]:
        """(household, T, branch × D)."""
        count, draws, options = super().shape
        return count, draws, options * branches_of(choices_of(self.policy)).size

    @cached_property
    def _ways(self) -> Ways:
        count, draws, _ = self.shape
        state, stock, carried = (
            np.repeat(x, draws) for x in (self.state, self.stock, self.carried)
        )
        draw = np.tile(np.arange(draws), count)
        return ways_from(choices_of(self.policy), state, draw, stock, carried)

    def _by_household(self, values: Array) -> Array:
        return plain(values.reshape(self.shape[2], -1).T, dtype=values.dtype.type)

    @cached_property
    def outcomes(self) -> StockOutcomes:
        """What each would do after each draw, option and branch, flat."""
        ways = self._ways
        people = ways.households
        columns = people.cell, people.stock, ways.adjusted, ways.cash
        cell, stock, adjusted, cash = (self._by_household(x).ravel() for x in columns)
        carried = np.repeat(self.carried, np.prod(self.shape[1:]))
        return StockOutcomes(self.policy, cell, stock, adjusted, carried, cash)

    @cached_property
    def weighed(self) -> Weighed:
        """The ways after each draw."""
        ways = self._ways
        cell = self._by_household(ways.households.cell)
        return Weighed(cell, self._by_household(ways.chances), ways.level)


def on_every_line(policy: SavingPolicy, members: int, carried: Array) -> Prospects:
    """Return households in all states of the first `members`, with assets (member, S, n).

    Either of the first two axes may have length one.
    """
    period = policy.period
    shape = members, period.opening_states, carried.shape[2]
    state = np.repeat(np.arange(members * shape[1]), shape[2])
    assets = plain(carried, shape).ravel()
    if period.stock is None:
        return Prospects(policy, state, assets)
    node = period.options.node_of(np.arange(shape[1]) * period.options.size)
    by_state = [row(period.stock.opening, member)[node] for member in range(members)]
    return StockProspects(policy, state, assets, np.repeat(by_state, shape[2]))
