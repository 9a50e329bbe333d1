"""The expected discounted number of periods that a household is alive, this one included.

With survival that of the move into a period, it is::

    D[t] = 1 + discount[t] * E[survival[t + 1] * D[t + 1]]

A constant in utility adds D times itself to value, so a change in D gives that constant a meaning.
"""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.batch import row
from hetmacro.engine.period import Period
from hetmacro.engine.type_path import TypePath
from hetmacro.engine.value import discount_by_state
from hetmacro.numerics import spectral_radius


class Longevity(NamedTuple):
    """D on a path less D in the steady state before it. It is NaN if either is infinite."""

    living: Array  # at date 0, by member and Markov state (B, P)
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


def _alike(period: Period, other: Period) -> bool:
    """Say whether discounting and the chances of living on are the same."""
    same_discount = (discount_by_state(period) == discount_by_state(other)).all()
    return bool(same_discount and np.allclose(_survivors(period), _survivors(other), 1e-12, 0))


def longevity(path: TypePath) -> Longevity | None:
    """Return the change in D, or None if there is none for anybody."""
    before = path.before.period.plain
    later = path.after.period.plain
    periods = [stretch.policy.period.plain for stretch in path.stretches]
    if all(_alike(period, before) for period in (later, *periods)):
        return None
    ahead = _steady(later)
    at_birth = []
    for stretch, period in zip(path.stretches[::-1], periods[::-1], strict=True):
        ahead = _along(period, later, ahead)
        later = period
        at_birth.append(_by_state(period, ahead[: len(stretch.dates)]) @ period.birth_shares)
    old = _by_state(before, _steady(before))
    living = _by_state(before, ahead[: before.size]) - old
    unborn = np.concatenate(at_birth[::-1]) - old[0] @ before.birth_shares
    if before.traits.lifetime is None and not before.risks.mortal:
        unborn[:] = 0  # nobody is born
    rounding = 1e-10 * old.max()
    if (np.abs(living) <= rounding).all() and (np.abs(unborn) <= rounding).all():
        return None
    options = path.after.period.options
    rows = options.without_node(np.arange(0, path.after.period.shape[1], options.size))
    return Longevity(living[:, rows // options.size], unborn)
