"""The expected discounted number of periods that a household is alive, this one included.

With survival that of the move into a period, it is::

    D[t] = 1 + discount[t] * E[survival[t + 1] * D[t + 1]]

A constant in utility adds D times itself to value, so a change in D gives that constant a meaning.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.batch import row
from hetmacro.engine.period import Period
from hetmacro.engine.type_path import TypePath
from hetmacro.engine.value import discount_by_state
from hetmacro.errors import ParameterError
from hetmacro.numerics import spectral_radius


class Longevity(NamedTuple):
    """D, or its change from a baseline. It is NaN if it is infinite."""

    living: Array  # at date 0, by member and opening state (B, S)
    unborn: Array  # of each date's newborns, before they know their state


def _survivors(period: Period) -> Array:
    """Return the chances (B or 1, P, P) of living on into each member's states."""
    return period.scaling(np.eye(period.shape[1])[None, :, None], 0, 0)[:, :, 0]


def _along(period: Period, later: Period, ahead: Array | None) -> Array:
    """Return each member's D from its successor's. `ahead` is that of `later`, if another."""
    periods = np.ones(period.shape[:2])
    discount = discount_by_state(period)
    own = _survivors(period)
    theirs = _survivors(later)
    for member in reversed(range(period.size)):
        successor = period.calendar.successor(member, period.size)
        if successor is not None:
            chances = row(theirs if successor.in_later else own, successor.member)
            after = ahead if successor.in_later and ahead is not None else periods
            periods[member] += discount[member] * (chances @ after[successor.member])
    return periods


def _steady(period: Period) -> Array:
    if period.traits.lifetime is not None:
        return _along(period, period, None)
    moves = discount_by_state(period).T * _survivors(period)[0]
    if spectral_radius(moves) >= 1:
        return np.full(period.shape[:2], np.nan)
    return np.linalg.solve(np.eye(len(moves)) - moves, np.ones(len(moves)))[None]


def _by_state(period: Period, periods: Array) -> Array:
    """Return D by opening state, from D by row. Options count alike."""
    return periods.reshape(len(periods), -1, period.options.size).mean(axis=2)


def at_rest(period: Period) -> Longevity:
    """Return D in a steady state."""
    periods = _by_state(period.plain, _steady(period.plain))
    return Longevity(periods, periods[:1] @ period.plain.birth_shares)


def _periods(path: TypePath) -> Iterator[Period]:
    yield from (stretch.policy.period.plain for stretch in path.stretches)
    yield path.after.period.plain


def _on_path(path: TypePath, horizon: int) -> Longevity:
    """Return D on a path, with the newborns of so many dates."""
    *periods, later = _periods(path)
    ahead = _steady(later)
    at_birth = [np.repeat(at_rest(later).unborn, horizon)]
    for stretch, period in zip(path.stretches[::-1], periods[::-1], strict=True):
        ahead = _along(period, later, ahead)
        later = period
        at_birth.append(_by_state(period, ahead[: len(stretch.dates)]) @ period.birth_shares)
    living = _by_state(later, ahead[: path.before.period.size])
    return Longevity(living, np.concatenate(at_birth[::-1])[:horizon])


def _alike(period: Period, other: Period) -> bool:
    """Say whether discounting and the chances of living on are the same."""
    same_discount = (discount_by_state(period) == discount_by_state(other)).all()
    same_births = np.array_equal(period.birth_shares, other.birth_shares)
    same_chances = np.allclose(_survivors(period), _survivors(other), 1e-12, 0)
    return bool(same_discount and same_births and same_chances)


def longevity(path: TypePath, baseline: TypePath | None) -> Longevity | None:
    """Return the change in D from a baseline, or None if there is none for anybody.

    By default the baseline is the steady state that the path leaves.
    """
    before = path.before.period.plain
    periods = [*_periods(path), *(() if baseline is None else _periods(baseline))]
    if all(_alike(period, before) for period in periods):
        return None
    old = at_rest(before) if baseline is None else _on_path(baseline, path.horizon)
    new = _on_path(path, path.horizon)
    living = new.living - old.living
    unborn = new.unborn - old.unborn
    if before.traits.lifetime is None and not before.risks.mortal:
        unborn[:] = 0  # nobody is born
    rounding = 1e-10 * old.living.max()
    if (np.abs(living) <= rounding).all() and (np.abs(unborn) <= rounding).all():
        return None
    options = path.after.period.options
    rows = options.without_node(np.arange(0, path.after.period.shape[1], options.size))
    return Longevity(living[:, rows // options.size], unborn)


def worth_of_periods(
    period: Period, change: Array, income: Array | None, value_of_life: float | None
) -> Array:
    """Return what a `change` in D adds to value, at a permanent `income` that may not be known.

    Values are at a permanent income p of 1. So each period alive adds ``b / p**(1 - ρ)``, or under
    log utility ``b + log p``.
    """
    if value_of_life is None:
        raise ParameterError(
            "value_of_life is None, but the expected discounted length of life changes from the "
            "baseline, as it does with survival, so the gain would depend on the unit of money. "
            "Pass welfare(value_of_life=b), where b is added to the utility of each period alive."
        )
    preferences = period.preferences
    if period.stock is not None and period.stock.state.is_income:
        income = None
    if preferences.logarithmic and preferences.bequest is not None and period.risks.grows:
        income = None  # log p adds to the value of the estate too
    if income is None or np.isnan(change).any():
        if value_of_life == 0:
            return np.zeros(change.shape)
        cause = "permanent income" if income is None else "a sum over time that is not finite"
        raise ParameterError(
            f"value_of_life is {value_of_life:g}, but the gain then depends on {cause}. Use "
            "value_of_life=0, or write income as a chain and keep discount × survival below 1."
        )
    if preferences.logarithmic:
        return change * (value_of_life + np.log(income))
    return change * value_of_life / income ** (1 - preferences.curvature)
