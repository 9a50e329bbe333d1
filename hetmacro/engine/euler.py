"""Errors in the Euler equation, with tomorrow's policy taken off any grid."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.backward import Today
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.period import Period
from hetmacro.engine.planning.planner import with_estate
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.reach import mean_factors
from hetmacro.engine.recursion import with_savings
from hetmacro.engine.stage import DURATION, Stance, Value
from hetmacro.engine.stock_outcomes import StockOutcomes
from hetmacro.engine.stock_queries import StockProspects, on_every_line
from hetmacro.engine.value import cells_ahead, looking_ahead, relative_value

CHUNK = 2**17  # cells of tomorrow that are evaluated together


class Later(NamedTuple):
    """The policies that may hold a period later, as aggregate shocks decide, and their chances."""

    chances: Array
    policies: Sequence[SavingPolicy]

    @classmethod
    def of(cls, later: "SavingPolicy | Later") -> "Later":
        """Return a policy that is certain in the same form."""
        return cls(np.ones(1), [later]) if isinstance(later, SavingPolicy) else later


def _slope_over_options(policy: SavingPolicy, carried: Array) -> Array:
    """Return ``Σ chance × u'(c) × cash'`` (B, S, T, n), at these assets carried in."""
    period = policy.period
    prospects = on_every_line(policy, period.size, carried[:, None])
    people = prospects.outcomes
    c = np.maximum(people.consumption, period.preferences.floor)
    returns = people.budget.marginal_return(people.carried) * (people.top_up == 0)
    slopes = (returns * people.preferences.marginal(c)).reshape(prospects.shape)
    by_draw = (prospects.option_chances * np.where(prospects.option_chances > 0, slopes, 0)).sum(2)
    return by_draw.reshape(period.size, period.opening_states, carried.shape[1], -1).swapaxes(2, 3)


def _at_decision(policy: SavingPolicy, carried: Array) -> Value:
    """Return value (B, S, T, n) as a period comes to its decision, with these assets."""
    period = policy.period
    preferences = period.preferences
    shape = *period.shape[:3], -1
    people = Outcomes.on_grid(policy, carried)
    if period.nonconcave:
        slope = _slope_over_options(policy, carried)
    else:
        c = np.maximum(people.consumption.reshape(shape), preferences.floor)
        slope = period.budget.marginal_return(carried[:, None, None]) * preferences.marginal(c)
    if not preferences.recursive:
        return Value(slope)
    if period.nonconcave:
        level = relative_value(people, 0).reshape(shape)
    else:
        saved = with_savings(policy.choices, people.row, people.segment).reshape(shape)
        level = preferences.time.of(preferences.bundle(c)) + saved
    return Value(slope, level, plain(1 + policy.table[:, :, DURATION:, :1], period.shape))


def _marginal_value(period: Period, later: Later | None, assets: Array, stance: Stance) -> Array:
    """Return W'(a) in each Markov state, (P, n)."""
    today = Today(period, assets[None], stance, exact=True)
    tomorrow = today.nothing
    if later is not None:
        values = [
            looking_ahead(own.period, assets[None], stance, partial(_at_decision, own))
            for own in later.policies
        ]
        parts = zip(*values, strict=True)
        tomorrow = Value(
            *(None if x[0] is None else np.tensordot(later.chances, x, 1) for x in parts)
        )
    value = today.value(tomorrow, period.everybody)
    assert value.slope is not None
    return value.slope[0, :, 0]


def euler_errors(outcomes: Outcomes, later: SavingPolicy | Later | None) -> Array:
    """Return ``|c* / c − 1|`` for each household of one member, where ``u'(c*) = W'(a)``."""
    today = outcomes.period
    preferences = today.preferences
    assets = outcomes.assets
    marginal = np.zeros(assets.size)
    if later is None and preferences.bequest is None and not preferences.likes_wealth:
        return marginal  # with no future there is no Euler equation
    later = None if later is None else Later.of(later)
    step = max(CHUNK // cells_ahead(today if later is None else later.policies[0].period), 64)
    state = outcomes.own_row
    with np.errstate(all="ignore"):
        for first in range(0, assets.size, step):
            some = slice(first, first + step)
            stance = today.stance
            if today.returns is not None:
                stance = stance._replace(shares=outcomes.risky_share[None, some])
            by_state = _marginal_value(today, later, assets[some], stance)
            marginal[some] = by_state[state[some], np.arange(by_state.shape[1])]
        c = np.maximum(outcomes.consumption, preferences.floor)
        gap = (outcomes.preferences.inverse(marginal) - c) / np.abs(c)
    # At the limit, or at a kink in the return, the Euler equation is only an inequality.
    node, share = outcomes.segment
    grid = outcomes.policy.grid[0]
    if today.nonconcave:
        node = (np.searchsorted(grid, assets) - 1).clip(0, grid.size - 2)
    at_kink = (grid[node] < 0) & (grid[node + 1] > 0) & (not today.budget.linear)
    return np.where(at_kink, 0.0, np.where(share <= 0, (-gap).clip(0), np.abs(gap)))


def _chances_of_states(later: Period) -> Array:
    """Return the chances (P, S) of living on into each state, at one node of the stock."""
    plain = later.plain
    chances = np.eye(plain.opening_states)[None, :, None]
    for stage in reversed(plain.before_decision):
        if not stage.opens:
            chances = stage.scaling(chances, 0, 0)
    return chances[0, :, 0]


def _worth(people: StockOutcomes) -> Array:
    """Return the marginal value of cash, which a habit sets apart from marginal utility."""
    c = np.maximum(people.consumption, people.period.preferences.floor)
    marginal = people.preferences.marginal(c)
    if not people.terms.is_habit:
        return marginal
    return marginal * people.read("worth").clip(1e-9)


def _later_slope(today: StockOutcomes, later: SavingPolicy) -> Array:
    """Return V'(a) for each household, as the next period starts."""
    period = later.period
    risks = period.plain.risks
    options = period.options
    chances = _chances_of_states(period)[today.period.options.without_node(today.own_row)]
    who, state = np.nonzero(chances)
    opening = options.with_node(state * options.size, 0) // options.size
    total = np.zeros(today.cell.size)
    for chance, growth in zip(risks.growth_chances[0], risks.growth[0], strict=True):
        factor = mean_factors(period.plain)[0]
        relative = growth / (risks.growth_chances[0] @ risks.growth[0])
        factor *= relative if today.terms.state.is_income else 1 / relative
        ends = today.assets[who] / growth, today.next_stock[who] * factor
        prospects = StockProspects(later, opening, *ends)
        people = prospects.outcomes
        returns = people.budget.marginal_return(people.carried) * (people.top_up == 0)
        slopes = chances[who, state] * prospects.mean(returns * _worth(people))
        weight = chance * growth**-period.preferences.risk_aversion
        total += weight * np.bincount(who, slopes, total.size)
    return total


def stock_euler_errors(today: StockOutcomes, later: SavingPolicy | None) -> Array:
    """Return the same with a second state, for the Euler equation of the liquid asset."""
    preferences = with_estate(today.terms, today.preferences, today.next_stock)
    with np.errstate(all="ignore"):
        slope = preferences.marginal_holding(today.assets)
        if later is not None:
            discounted = preferences.discount * _later_slope(today, later)
            slope = discounted if slope is None else slope + discounted
        if slope is None:  # with no future there is no Euler equation
            return np.zeros(today.cell.size)
        c = np.maximum(today.consumption, today.period.preferences.floor)
        gap = preferences.inverse(slope * preferences.marginal(c) / _worth(today)) / c - 1
    return np.where(today.assets <= today.limit, (-gap).clip(0), np.abs(gap))
