"""Errors in the Euler equation, with tomorrow's policy taken off any grid."""

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.backward import Today
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.prospects import on_every_line
from hetmacro.engine.recursion import with_savings
from hetmacro.engine.stage import DURATION, Stance, Value
from hetmacro.engine.value import cells_ahead, looking_ahead, relative_value

CHUNK = 2**17  # cells of tomorrow that are evaluated together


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


def _marginal_value(
    period: Period, later: SavingPolicy | None, assets: Array, stance: Stance
) -> Array:
    """Return W'(a) in each Markov state, (P, n)."""
    today = Today(period, assets[None], exact=stance)
    tomorrow = today.nothing
    if later is not None:
        tomorrow = looking_ahead(
            later.period, assets[None], stance, lambda carried: _at_decision(later, carried)
        )
    value = today.value(tomorrow, period.everybody)
    assert value.slope is not None
    return value.slope[0, :, 0]


def euler_errors(outcomes: Outcomes, later: SavingPolicy | None) -> Array:
    """Return ``|c* / c − 1|`` for each household of one member, where ``u'(c*) = W'(a)``."""
    today = outcomes.period
    preferences = today.preferences
    assets = outcomes.assets
    marginal = np.zeros(assets.size)
    if later is None and preferences.bequest is None and not preferences.likes_wealth:
        return marginal  # with no future there is no Euler equation
    step = max(CHUNK // cells_ahead(today if later is None else later.period), 64)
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
