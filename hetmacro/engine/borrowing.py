"""Borrowing limits that can be repaid."""

import warnings

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.errors import InfeasibleError, ParameterError


def best_option(period: Period, amounts: Array) -> Array:
    """Return the most (B, S, T, n) that any option gives of some amounts (B, P, T, n)."""
    members, _, draws, size = amounts.shape
    return amounts.reshape(members, -1, period.options.size, draws, size).max(axis=2)


def steady_limit(period: Period) -> float:
    """Return the lowest assets allowed, if prices stay as they are for ever."""
    limit = period.traits.borrowing_limit
    if limit is None:
        return _natural_limit(period)
    budget = period.budget
    lowest = float(period.lowest(np.array([limit])).min())
    slack = best_option(period, budget.cash(lowest) + budget.most_earned - limit)
    if slack.min() < -1e-12 * (period.scale + abs(limit)):
        poorest = best_option(period, budget.income + budget.most_earned).flat[slack.argmin()]
        natural = "" if period.nonconcave else ", or use borrowing_limit='natural'"
        raise InfeasibleError(
            f"borrowing_limit = {limit:.6g} cannot be {'repaid' if limit < 0 else 'kept up'} at "
            f"{period.where}: a household at the limit with income {poorest:.6g} falls short by "
            f"{-slack.min():.3g}. Move the limit toward zero, raise the lowest income{natural}."
        )
    return limit


def _natural_limit(period: Period) -> float:
    """Return minus the debt whose interest, after the worst shocks, takes a whole income."""
    budget = period.budget
    worst = -float(period.lowest(np.array([-1.0])).min())  # what they make of a unit of debt
    interest = budget.return_on_debt * worst - 1
    means = budget.income + budget.most_earned
    growing = interest > 0
    if not growing.any() and means.min() > 0:
        raise ParameterError(
            f"borrowing_limit is 'natural', but at {period.where} debt does not outgrow "
            "income, so any amount could be rolled over. Give a number."
        )
    return -min((means[growing] / interest[growing]).tolist(), default=0.0)


def assets_needed(period: Period, limits: Array) -> Array:
    """Return the least assets before each member with which it is sure to keep its limit."""
    needed = limits
    for stage in reversed(period.stages):
        needed = stage.needs(needed)
    return needed


def limits_along(period: Period, later: SavingPolicy | None) -> Array:
    """Return each member's limit: the given one, or what can be repaid if that is less debt.

    `later` is the policy that follows. Without one, a life cycle is followed by itself.
    """
    given = period.traits.borrowing_limit
    least = np.full(period.size, -np.inf if given is None else given)
    if period.traits.lifetime is not None:
        least[-1] = 0  # nobody may end life in debt
    if period.preferences.bequest is not None:
        least = np.maximum(least, period.preferences.bequest.lowest_assets)
    needed_later = None if later is None else assets_needed(later.period, later.limits)
    limits = np.where(np.isfinite(least), least, 0.0)
    for _ in range(period.size):  # each round carries a limit back by one more member
        own = assets_needed(period, limits)
        needed = period.calendar.following(
            own, own if needed_later is None else needed_later, -np.inf
        )
        tightened = np.where(needed > least + 1e-12 * period.scale, needed, least)
        if (tightened == limits).all():
            break
        limits = tightened
    if period.traits.invests and (limits > least).any():
        raise InfeasibleError(
            f"At {period.where}, income may fall short of what it takes to keep to borrowing_limit "
            f"({given:g}), so with a portfolio some shares would risk default. Set the limit to 0, "
            "and keep income from being negative."
        )
    return limits


def most_cash_at_birth(period: Period, assets: float) -> float:
    """Return the cash that the unluckiest newborn with these assets has, under its best option."""
    born = period.options.at_birth(np.ones(len(period.states))) > 0
    most = period.budget.cash(assets) + period.budget.most_earned
    return float(best_option(period, most)[0, born].min())


def require_newborns_can_pay(period: Period, limit: float) -> None:
    """Refuse a life cycle whose poorest newborn cannot keep the first age's `limit`."""
    poorest = period.traits.newborns.assets.values.min()
    cash = most_cash_at_birth(period, poorest)
    if cash < limit - 1e-12 * period.scale:
        given = period.traits.borrowing_limit
        raise InfeasibleError(
            f"A newborn with initial_wealth {poorest:g} can have cash of {cash:.6g}, but must "
            f"keep {limit:.6g}. Raise initial_wealth or lower borrowing_limit "
            f"({'natural' if given is None else f'{given:g}'})."
        )


def warn_if_too_tight(policy: SavingPolicy) -> None:
    """Warn if one natural limit binds in Markov states from which more debt could be repaid.

    A state's own natural limit never binds, since those who kept to it might have to starve.
    """
    period = policy.period
    given = period.traits.borrowing_limit
    if (given is not None and given >= 0) or period.states.transition.all() or period.has_sides:
        return
    would_starve = policy.consumption[:, :, 0, 0] < 1e-6 * period.scale
    natural = would_starve.any(axis=1) & (policy.limits > (-np.inf if given is None else given))
    lowest = period.lowest(period.calendar.preceding(policy.limits, policy.limits))
    poorest = period.budget.cash(lowest[:, None, None, None]).min(axis=(2, 3))
    constrained = poorest < policy.nodes[:, 0].reshape(poorest.shape)
    members, states = np.nonzero(natural[:, None] & ~would_starve & constrained)
    if members.size:
        warnings.warn(
            f"{period.traits.name} has one natural borrowing limit for all Markov states, "
            f"{policy.limits[members[0]]:.6g}, which is what the worst path of income could repay. "
            f"From state {states[0]} that path is impossible, so more could be repaid, and the "
            "limit binds there. If such a limit is meant, give borrowing_limit as a number.",
            stacklevel=5,
        )
