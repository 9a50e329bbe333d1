"""The pay for chosen hours as a curve, from the hooks `income` and `labor` alone."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.work import PayCurve
from hetmacro.errors import ParameterError

OfHours = Callable[[Array], Array]  # from hours (..., J) to a table (..., J)

# Nodes in the log of hours, or of their odds against leisure. They are closest at usual hours.
SPREAD = np.sinh(np.linspace(-3.2, 3.2, 112))
WITHIN_ONE = 1 / (1 + np.exp(-SPREAD))
UNBOUNDED = np.exp(np.where(SPREAD > 0, 0.55 * SPREAD, SPREAD))
STEP = 1e-4  # of a derivative, relative to hours or to the time that they leave
FLAT = 1e-6  # the least slope of a curve, relative to the pay for a unit of hours


class _Sampled:
    """A function of hours, less its value at 0, with its slope at some nodes."""

    def __init__(self, function: OfHours, at_zero: Array, hours: Array, top: float) -> None:
        step = STEP * np.minimum(hours, np.maximum(top - hours, 0.01))
        step = np.minimum(step, top - hours)
        above = function(hours + step)
        below = function(hours - step)
        self.hours = hours
        self.values = (above + below) / 2 - at_zero
        self.slope = (above - below) / (2 * step)
        self.rounding = 1e-15 * np.abs(above) / step + 1e-6 * np.abs(self.slope)

    def crossings(self) -> Array:
        """Return the hours at which the tangents of each two neighbors cross."""
        width = np.diff(self.hours)
        with np.errstate(all="ignore"):
            past = (self.slope[..., 1:] * width - np.diff(self.values)) / np.diff(self.slope)
        return self.hours[..., :-1] + np.nan_to_num(past).clip(0, width)


def _refuse(hook: str, fault: str, wrong: Array, hours: Array) -> NoReturn:
    where = np.broadcast_to(hours[..., : wrong.shape[-1]], wrong.shape)[wrong][0]
    raise ParameterError(
        f"hours is a choice, but {hook} {fault} near state.hours = {where:.3g}. It must be "
        "concave in them, and never fall. For a means test or a cost of working, fix hours and "
        "give the agent a Choice among a few."
    )


def _require_concave(pay: _Sampled, hook: str) -> None:
    slack = pay.rounding[..., 1:] + pay.rounding[..., :-1]
    secant = np.diff(pay.values) / np.diff(pay.hours)
    if (falls := np.minimum(secant, pay.slope[..., 1:]) < -slack).any():
        _refuse(hook, "falls as hours rise", falls, pay.hours)
    bends_up = (secant > pay.slope[..., :-1] + slack) | (secant < pay.slope[..., 1:] - slack)
    if bends_up.any():
        _refuse(hook, "jumps or is not concave", bends_up, pay.hours)
    first = np.s_[..., :1]
    mean = pay.values[first] / pay.hours[first]
    slope = pay.slope[first]
    rounding = 2 * pay.rounding[first]
    if (jumps := (mean < slope - rounding) | (mean > 50 * slope + rounding)).any():
        _refuse(hook, "jumps or is not concave", jumps, 0 * pay.hours)


def _kinks(pay: _Sampled) -> Array:
    """Say which cells between nodes hold a kink: the slope drops far more there than nearby."""
    drop = -np.diff(pay.slope) - pay.rounding[..., 1:] - pay.rounding[..., :-1]
    drop = drop.clip(0) / pay.slope[..., :-1].clip(1e-300)
    inner = drop[..., 2:-2]
    sharp = inner > 1e-4 + 4 * np.minimum(drop[..., :-4], drop[..., 4:])
    kinks = np.zeros(drop.shape, bool)
    kinks[..., 2:-2] = sharp & (inner >= drop[..., 1:-3]) & (inner > drop[..., 3:-1])
    return kinks


def _around(kinks: Array, hours: Array, lower: Array, upper: Array) -> Array:
    """Return a table by node, with other values on the two sides of each cell that has a kink."""
    moved = plain(hours, (*kinks.shape[:-1], hours.shape[-1])).copy()
    moved[..., :-1][kinks] = lower[kinks]
    moved[..., 1:][kinks] = upper[kinks]
    return moved


def pay_curve(income: OfHours, labor: OfHours, nodes: Array, hook: str) -> PayCurve:
    """Return the schedule of each row, or refuse one that is not concave and rising.

    The two nodes around a kink close in on it, and at last both lie on it. `hook` is for errors.
    """
    top = 1.0 if nodes[-1] < 1 else np.inf
    at_zero = income(np.zeros(1))
    pay = _Sampled(income, at_zero, nodes.reshape(1, 1, 1, -1), top)
    _require_concave(pay, hook)
    hours = pay.hours
    earnings = pay.values
    if (kinks := _kinks(pay)).any():
        for gap in (40 * STEP, 4 * STEP):
            kink = pay.crossings()
            apart = gap * np.minimum(kink, top - kink)
            pay = _Sampled(income, at_zero, _around(kinks, hours, kink - apart, kink + apart), top)
        kink = pay.crossings()
        at_kink = pay.values[..., :-1] + pay.slope[..., :-1] * (kink - pay.hours[..., :-1])
        hours = _around(kinks, hours, kink, kink)
        earnings = _around(kinks, pay.values, at_kink, at_kink)

    # Where pay stops rising it is given a trace of a slope, so that hours can be read off it.
    least = FLAT * (income(np.ones(1)) - at_zero)
    slope = np.minimum.accumulate(np.maximum(pay.slope, least), axis=-1)
    flat = pay.slope[..., :-1] < least
    earnings[..., 1:] += np.cumsum(flat * least * np.diff(hours), axis=-1)
    curve = PayCurve(plain(hours), plain(earnings), slope)
    some = np.array([0.0, 0.13, 0.5, 0.9 * nodes[-1]])
    if np.allclose(labor(some), labor(np.ones(1)) * some, 1e-9, 0):
        return curve
    units = _Sampled(labor, np.zeros(1), hours, top)
    return curve._replace(labor=plain(units.values), labor_slope=plain(units.slope))
