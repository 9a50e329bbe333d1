"""The arithmetic of Epstein–Zin value, ``D u(x)``."""

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.power import Power
from hetmacro.engine.preferences import Preferences
from hetmacro.engine.stage import LATER, Choices, Value
from hetmacro.kernels.interpolate import Segments
from hetmacro.kernels.levels import hermite
from hetmacro.numerics import power


def bent(value: Value, old: Power, new: Power, least: float) -> Value:
    """Return ``D new(x)`` and its derivatives, from ``D old(x)``. x is at `least` so much."""
    assert value.level is not None
    assert value.duration is not None
    x = np.maximum(old.inverse(value.level / value.duration), least)
    if not value.duration.all():  # nothing follows
        x = np.where(value.duration > 0, x, new.unit)
    units = (old.unit / new.unit) * (new.unit / old.unit) ** old.curvature
    factor = units * power(x / new.unit, old.curvature - new.curvature)
    slopes = Value(value.slope, excess=value.excess).mapped(lambda slope: factor * slope)
    return slopes._replace(level=value.duration * new.of(x), duration=value.duration)


def later_consumption(choices: Choices, row: Array, segments: Segments) -> Array:
    """Return y, the constant consumption that is as good as what some households save.

    By the Euler equation, its slope in savings is ``u'(c) y^ρ / (D − 1)``.
    """
    preferences = choices.preferences
    later = choices.table[:, :, LATER : LATER + 1]
    marginal = preferences.marginal(choices.consumption)
    slopes = marginal * power(plain(later), preferences.curvature) / choices.duration
    widths = plain(np.diff(choices.grid)[:, None, None], later[..., 1:].shape)
    later, slopes, widths = (plain(x).reshape(-1, x.shape[3]) for x in (later, slopes, widths))
    return hermite(later, slopes, widths, row, segments)


def with_savings(choices: Choices, row: Array, segments: Segments) -> Array:
    """Return ``(D − 1) u(y)`` for households at these places of the policy."""
    later = later_consumption(choices, row, segments)
    return choices.duration.ravel()[row] * choices.preferences.time.of(later)


def averageable(preferences: Preferences, value: Array, periods: Array) -> Array:
    """Return lifetime utility in a form (n, ...) of which plain means may be taken.

    With Epstein–Zin preferences, those stand for certainty equivalents. `periods` is D.
    """
    if not preferences.recursive:
        return value[None]
    level = Value(level=value, duration=periods)
    with np.errstate(all="ignore"):
        risky = bent(level, Power(preferences.curvature), preferences.risk, preferences.floor)
    assert risky.level is not None
    return np.array([risky.level, periods])


def averaged(preferences: Preferences, means: Array) -> Array:
    """Return the lifetime utility that means of `averageable` stand for."""
    if not preferences.recursive:
        return means[0]
    level, periods = means
    return periods * Power(preferences.curvature).of(preferences.risk.inverse(level / periods))
