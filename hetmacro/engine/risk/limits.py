"""Borrowing limits that can be repaid, whatever the economy does."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.borrowing import assets_needed, limits_along, steady_limit
from hetmacro.engine.period import Period
from hetmacro.errors import InfeasibleError, ParameterError

MARGIN = 0.05  # the most by which a natural limit is tightened, for paths that are worse still


def given_limit(period: Period) -> float:
    """Return the limit that the user has set. A natural one is minus infinity."""
    given = period.traits.borrowing_limit
    return -np.inf if given is None else given


def limits_of(given: Array, least: Array, is_last: bool | Array = False) -> Array:
    """Return the tighter of the `given` limits and those that can be repaid.

    At the last age it is only the second that counts.
    """
    return np.where(is_last, least, np.maximum(given, least))


def limits_in(period: Period, least: Array) -> Array:
    """Return the limits (age,) of one state of the economy."""
    is_last = (np.arange(least.size) == least.size - 1) & (period.traits.lifetime is not None)
    return limits_of(np.array(given_limit(period)), least, is_last)


def least_assets(periods: Sequence[Period]) -> Array:
    """Return the least assets (age,) that are enough after any sequence of these periods.

    There is one such natural limit for all states of the economy. An infinite horizon that has a
    number for its limit needs none, and is refused if that number cannot be repaid.
    """
    if periods[0].traits.lifetime is not None:
        return _over_life(periods)
    if periods[0].traits.borrowing_limit is not None:
        _require_repayable(periods)
        return np.array([-np.inf])
    limits = []
    for period in periods:
        with suppress(ParameterError):  # at these prices any debt could be rolled over
            limits.append(steady_limit(period))
    tightest = max(limits or [steady_limit(periods[0])])
    return np.array([tightest + min(-MARGIN * tightest, MARGIN * np.ptp(limits))])


def _over_life(periods: Sequence[Period]) -> Array:
    loosest = min(map(given_limit, periods))
    own = np.array([limits_along(period, None) for period in periods])
    least = np.where(own > [[given_limit(period)] for period in periods], own, loosest).max(axis=0)
    least[-1] = own[:, -1].max()
    for _ in range(least.size):  # each round carries a limit back by one more age
        needed = np.max([assets_needed(each, limits_in(each, least)) for each in periods], axis=0)
        tighter = np.append(needed[1:] > least[:-1] + 1e-12 * periods[0].scale, False)
        if not tighter.any():
            break
        least = np.where(tighter, np.roll(needed, -1), least)
    return least


def _require_repayable(periods: Sequence[Period]) -> None:
    loosest = min(map(given_limit, periods))
    for period in periods:
        limit = given_limit(period)
        needed = assets_needed(period, np.full(period.size, limit))
        if needed.max() > loosest + 1e-12 * (period.scale + abs(loosest)):
            worst = period.select(slice(needed.argmax(), needed.argmax() + 1))
            raise InfeasibleError(
                f"borrowing_limit = {loosest:.6g} cannot be repaid after some shock: at "
                f"{worst.where}, it takes assets of {needed.max():.6g} to keep to the limit of "
                f"{limit:.6g}, even by consuming nothing. Move the limit toward zero, raise the "
                "lowest income, or make the shocks smaller."
            )


def nearly_starve(periods: Sequence[Period], least: Array) -> bool:
    """Say whether what is left to those at the limit is far less in some states than in others.

    Their marginal utility is then far from any polynomial in the state of the economy. So it is if
    the limit itself moves.
    """
    given = set(map(given_limit, periods))
    if len(given) > 1 or min(given) >= 0:
        return len(given) > 1
    rows = []
    for period in periods:
        limits = limits_in(period, least)
        needed = assets_needed(period, np.broadcast_to(limits, period.size))
        before = limits if least.size == 1 else np.append(np.inf, limits[:-1])
        rows.append((before - needed).reshape(-1, least.size))
    slack = np.concatenate(rows)
    return bool((slack.max(axis=0) > 1.5 * slack.min(axis=0) + 1e-9 * periods[0].scale).any())
