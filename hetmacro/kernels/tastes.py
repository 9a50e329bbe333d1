"""Preferences in the forms that compiled loops know: powers of consumption, which may bend.

Tables are (member, P), and either axis may have one entry for all. Each function works on the
households of one member b in one Markov state p.
"""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import helper, inline
from hetmacro.kernels.interpolate import ONE, of_state, row_of
from hetmacro.kernels.powers import fill_logs, fill_powers, undo_logs

NEAREST = 1e-6  # to a shift, and relative to it, that a form is known to hold


class Utility(NamedTuple):
    """``u'(c) = weight × (c − shift)^−curvature``."""

    weight: Array
    shift: Array
    curvature: Array


class Bends(NamedTuple):
    """A function that is a power between any two nodes, by the binary logs (member, P, J) there."""

    x: Array  # it rises. With no nodes, there is no such function
    y: Array
    below: float  # the exponent before the first node
    above: float  # and after the last


class Pay(NamedTuple):
    """Earnings along a schedule, at nodes (member, P, J). With none, all hours are paid alike."""

    hours: Array
    earnings: Array
    slope: Array


class Labor(NamedTuple):
    """Chosen hours, ``h = max(endowment + weight × c^exponent, 0)``, and what comes with them.

    For those who are paid, each of the `Bends` takes the place of a plain power, if it has nodes.
    """

    wage: Array  # for a unit of hours
    endowment: Array
    weight: Array
    exponent: Array
    time: Bends  # ``|h − endowment|``, in c
    marginal: Bends  # u', in c
    inverse: Bends  # c, in u'
    pay: Pay
    least: float  # the consumption of those who can afford none


@helper
def along_bends(bends: Bends, b: int, p: int, logs: Array) -> None:
    """Put the log of the function in the place of each of these logs, which rise or fall."""
    x = row_of(bends.x, b, p)
    y = row_of(bends.y, b, p)
    size = np.uint64(logs.size)
    count = np.uint64(x.size)
    k = passed = np.uint64(0)  # the nodes at or below the point
    while k < size:
        while passed < count and logs[k] >= x[passed]:
            passed += ONE
        while passed > 0 and logs[k] < x[passed - ONE]:
            passed -= ONE
        j = passed - ONE if passed else passed
        low = x[j] if passed else -np.inf
        high = x[passed] if passed < count else np.inf
        slope = bends.above if passed else bends.below
        if 0 < passed < count:
            slope = (y[passed] - y[j]) / (high - low)
        node = x[j]
        value = y[j]
        while True:
            logs[k] = value + slope * (logs[k] - node)
            k += ONE
            if k == size or not low <= logs[k] < high:
                break


@inline
def fill_bent(bends: Bends, b: int, p: int, x: Array, weight: float, out: Array) -> None:
    """Fill `out` with `weight` times the function at x."""
    fill_logs(x, out)
    along_bends(bends, b, p, out)
    undo_logs(out, 1.0, weight)


@inline
def marginal_utility(
    utility: Utility, labor: Labor | None, b: int, p: int, c: Array, weight: float, out: Array
) -> None:
    """Fill `out` with ``weight × u'(c)``, and use up c. It is NaN too near to a shift."""
    if labor is not None:  # noqa: SIM102 (alone, this test is settled when compiling)
        if labor.marginal.x.size and of_state(labor.wage, b, p) > 0:
            fill_bent(labor.marginal, b, p, c, weight, out)
            return
    shift = of_state(utility.shift, b, p)
    if shift:
        for k in range(c.size):
            c[k] = c[k] - shift if c[k] - shift >= NEAREST * abs(shift) else np.nan
    fill_powers(c, -of_state(utility.curvature, b, p), weight * of_state(utility.weight, b, p), out)


@inline
def inverse_marginal_utility(
    utility: Utility, labor: Labor | None, b: int, p: int, x: Array, weight: float, out: Array
) -> None:
    """Fill `out` with the c at which ``u'(c) = weight × x``, and use up x."""
    if labor is not None:  # noqa: SIM102
        if labor.inverse.x.size and of_state(labor.wage, b, p) > 0:
            for k in range(x.size):
                x[k] *= weight
            fill_bent(labor.inverse, b, p, x, 1.0, out)
            return
    exponent = -1 / of_state(utility.curvature, b, p)
    fill_powers(x, exponent, (weight / of_state(utility.weight, b, p)) ** exponent, out)
    shift = of_state(utility.shift, b, p)
    if shift:
        for k in range(out.size):
            out[k] += shift
