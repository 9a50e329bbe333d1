"""Means that rest on either end of the distribution of wealth, which no grid can hold."""

import warnings

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.borrowing import best_option
from hetmacro.engine.fortunes import limiting_mpc
from hetmacro.engine.forward import stationary_mass
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Weighting
from hetmacro.engine.outcomes import Outcomes

DOUBTFUL = 2e-3  # the share of a total that may lie where the grid does not resolve it
FAR = 1e-6  # the far tail begins where this share of all wealth is left
FAR_OFF = 1000  # or with a second state, at so many times the mean of both
NOBODY = np.zeros((3, 0), int)


def starving(households: Outcomes) -> Array:
    """Return the cells of a histogram that only the lottery fills, and the next two: (3, n).

    Where some would have nothing to consume at the borrowing limit, nobody saves that little. The
    lottery still puts a trace of mass there, for those just above. Newborns can truly be there.
    """
    period = households.period
    limits = households.policy.limits
    nothing = 1e-9 * period.scale
    if period.risks.mortal or period.traits.lifetime is not None:
        poorest = period.budget.cash(period.traits.newborns.assets.values.min())
        if best_option(period, poorest + period.budget.most_earned)[0].min() < limits[0] + nothing:
            return NOBODY
    if not (period.budget.cash(period.lowest(limits).min()) < limits.max() + nothing).any():
        return NOBODY
    rows = households.row[np.abs(households.consumption) < nothing]
    near = np.flatnonzero(np.isin(households.row, rows))
    near = near[np.argsort(households.cell[near], kind="stable")]  # and then by wealth
    _, first, count = np.unique(households.cell[near], return_index=True, return_counts=True)
    return near[first[count >= 3] + np.arange(3)[:, None]]


def without_poles(values: Array, trace: Array, mass: Array) -> Array:
    """Return an outcome such as ``1/c``, with its value at the next node in the `trace` cells."""
    lowest, second, third = values[trace]
    with np.errstate(all="ignore"):
        smooth = np.abs(lowest - second) <= 20 * np.abs(second - third) + 1e-9 * np.abs(second)
    poles, beside, _ = trace[:, ~smooth]
    if poles.size == 0:
        return values
    values = values.copy()
    values[poles] = values[beside]
    size = np.nan_to_num(np.abs(values) * mass)
    share = (size[poles].sum() + size[beside].sum()) / (size.sum() + 1e-300)
    if share > 2.5 * DOUBTFUL:
        warnings.warn(
            f"This mean rests on households with next to nothing to consume: {share:.1%} of it "
            "lies at the first nodes of the grid. It is not reliable, and may be infinite. Prefer "
            "quantiles.",
            stacklevel=6,
        )
    return values


def far_tail(wealth: Array, mass: Array) -> Array:
    """Return which nodes hold the last trace of wealth, given both by (cell, node)."""
    held = ((wealth - wealth.min()) * mass).sum(axis=0)
    far = np.cumsum(held[::-1])[::-1] < FAR * held.sum()
    far[-1] = True
    return far


def share_in(nodes: Array, values: Array, mass: Array) -> float:
    """Return the share of an outcome's absolute total that lies at some nodes."""
    totals = np.nan_to_num(np.abs(values) * mass).sum(axis=0)
    return float(totals[nodes].sum() / (totals.sum() + 1e-300))


def balanced(law: LawOfMotion, values: Array, degree: float, power: float) -> Array:
    """Return an outcome (P × T, K) with the same stationary mean, but none of its fat tail.

    Let `values` grow like ``wealth**degree``, and let ``φ = w[state] × wealth**degree`` be their
    sum over the future of the very rich. The mean of φ stays put, so one may add its expected
    change, with that from newborns. The leading terms then cancel.
    """
    period = law.period
    states = law.shape[0]
    chances = period.risks.transitory[0]
    trend = period.risks.trend**power
    arrival = np.eye(states)[None, :, None]
    for stage in reversed(period.stages[: period.opening_at]):
        arrival = stage.scaling(arrival, degree, power)
    arrival = arrival / (trend if period.risks.mortal else trend * period.risks.mean_growth(power))
    fortunes = (1 - limiting_mpc(period))[:, None, None] ** degree * arrival
    for stage in reversed(period.stages[period.opening_at :]):
        fortunes = stage.scaling(fortunes, degree, power)

    wealth = np.abs(law.incoming[0]) ** degree
    values = values.reshape(states, chances.size, -1)
    leading = values[:, :, -1] @ chances / wealth[-1]
    w = np.linalg.solve(np.eye(states) - fortunes[0, :, 0], leading)
    saved = np.abs(law.outcomes.assets).reshape(values.shape) ** degree
    change = (arrival[0, :, 0] @ w)[:, None, None] * saved - w[:, None, None] * wealth
    newborns = law.moves.weighted(Weighting(power)).arrive(np.zeros(law.shape))
    inflow = w @ newborns @ wealth
    if inflow:
        inflow /= stationary_mass(law, power).sum()
    return (values + change + inflow).reshape(-1, wealth.size)
