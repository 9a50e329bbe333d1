"""How fine the grids of assets are, and how they adapt to where households go.

A grid is given by its nodes' distances above the borrowing limit.
"""

import warnings

import numpy as np

from hetmacro import fineness, limits
from hetmacro.arrays import Array
from hetmacro.engine.period import Period
from hetmacro.errors import InfeasibleError
from hetmacro.grids import (
    fitted_offsets,
    histogram_offsets,
    policy_offsets,
    proportional_offsets,
)

TOLERANCE = 1e-7  # on the relative error in consumption
MAX_ITERATIONS = 100_000

COARSE_POINTS = 100  # of grids whose answers only serve as guesses
ROUGH_POINTS = 50  # of a long life cycle's, for Jacobians that only guide a search
POLICY_POINTS = 600
INVESTOR_POINTS = 800  # of the policy, with a portfolio
LIFE_POINTS = 400  # of a life cycle's policies and histograms
HISTOGRAM_POINTS = 1200
PROPORTIONAL_POINTS = 400  # of a histogram under permanent shocks
PATIENT_POINTS = 1200  # of the policy, where wealth is close to a random walk
JUMPY_POINTS = 12_000  # the most of a policy that may jump
JUMPY_CELLS = 20_000  # and those times its rows and draws, if that leaves more than usual
LIFE_CELLS = 1_000_000  # or over a life cycle, times its ages too
MOST_POINTS = 20_000  # of a self-sized histogram
MOST_CELLS = 60_000  # and those times its Markov states
PILOT_POINTS = 120  # of a first histogram, which finds out where the mass lies
LIFE_PILOT_POINTS = 50

NEGLIGIBLE = 1e-7  # the share of wealth that may lie on the top node of a self-sized grid
LITTLE = 0.2  # in mean incomes: mean wealth below which the gaps between nodes shrink with it
ALIKE = 0.75  # and its sd over its mean, below which they do too, over a life cycle
LONGEST = 1e40  # in mean incomes


def ample_span(period: Period, limit: float) -> float:
    """Return a length of grid that few households pass."""
    fat_tail = (period.risks.grows or period.traits.invests) and period.traits.lifetime is None
    return (1e6 if fat_tail else 1e4) * fineness.factor("top") * period.scale - min(limit, 0)


def policy_points(period: Period, usual: int) -> int:
    """Return the points of a policy that is to be reported.

    With little risk to smooth them, jumps in saving are many and sharp, and each must span a few
    nodes. Such models have few states, so they can afford more points. With a portfolio, an
    infinite horizon has a longer grid, and interpolates on it once more.
    """
    endless = period.traits.lifetime is None
    if not period.nonconcave:
        return max(usual, INVESTOR_POINTS) if endless and period.traits.invests else usual
    affordable: float = JUMPY_CELLS if endless else LIFE_CELLS
    if period.traits.invests and period.returns is not None:
        affordable /= period.returns.own_chances.size
    return int(np.clip(affordable / np.prod(period.shape), POLICY_POINTS, JUMPY_POINTS))


def policy_grid(period: Period, points: int, limit: float, span: float | None = None) -> Array:
    """Return a policy's grid: the user's, as far as it is given, and otherwise an ample one."""
    members, states, slots, _ = period.shape
    most = period.traits.grid.points or points
    limits.require_memory(
        f"A grid of {most:,} points, in {members * states * slots:,} states and ages,",
        members * states * most * (20 + 12 * slots),
        "Use fewer points, states or nodes",
    )
    scale = period.scale
    kink = 0.0 if period.budget.linear else -limit
    bends_at_zero = period.traits.scaled and bool(period.budget.income.min() == 0)
    top = period.traits.grid.top
    if top is not None:
        return policy_offsets(top - limit, scale, points, kink, bends_at_zero)
    span = ample_span(period, limit) if span is None else span
    # Marginal utility must not underflow at the top, as an exponential one soon does.
    consumed = np.full((members, states, 1, 1), max(0.1, 2 * np.max(period.prices["r"])))
    while span > 10 * scale and period.preferences.marginal(scale + consumed * span).min() < 1e-250:
        span /= 2
    if period.preferences.recursive:  # nor that of risk, in mean incomes
        span = min(span, 10 * scale * 10 ** min(180 / period.preferences.risk_aversion, 30))
    return policy_offsets(span, scale, points, kink, bends_at_zero)


def life_policy_grid(period: Period, points: int, limit: float) -> Array:
    """Return a life cycle's grid. It goes on if a bequest keeps consumption from straightening."""
    above_limit = policy_grid(period, points, limit)
    preferences = period.preferences
    bequest = preferences.bequest
    if bequest is None or bequest.curvature == preferences.risk_aversion:
        return above_limit
    given = period.traits.grid.points or period.traits.grid.top
    if given or points < LIFE_POINTS or above_limit[-1] < ample_span(period, limit):
        return above_limit
    return np.append(above_limit, above_limit[-1] * np.logspace(0, 5, 121)[1:])


def reaching_top(period: Period, above_limit: Array, limit: float) -> Array:
    """Return a grid stretched to the user's top, since a natural limit moves with prices."""
    top = period.traits.grid.top
    return above_limit if top is None else above_limit * ((top - limit) / above_limit[-1])


def pilot_grid(period: Period, limit: float) -> Array:
    """Return a coarse, ample grid on which to find out where the mass lies."""
    top = period.traits.grid.top
    span = ample_span(period, limit) if top is None else top - limit
    return histogram_offsets(span, period.scale, PILOT_POINTS)


def life_pilot_grid(period: Period, span: float, limit: float) -> Array:
    """Return the same for a life cycle whose policies reach this far."""
    if period.traits.grid.top is None:
        richest_newborn = max(period.traits.newborns.assets.values.max(), 0)
        span = min(span, ample_span(period, limit)) + richest_newborn
    return histogram_offsets(span, period.scale, LIFE_PILOT_POINTS)


def _moves_in_proportion(period: Period) -> bool:
    """Say whether shocks multiply wealth per unit of permanent income."""
    return period.risks.random_growth or period.traits.invests


def histogram_points(period: Period) -> int:
    """Return the number of points for a distribution that is to be reported."""
    if period.traits.grid.points:
        return period.traits.grid.points
    if period.traits.lifetime is not None:
        return fineness.points(LIFE_POINTS)
    return fineness.points(
        PROPORTIONAL_POINTS if _moves_in_proportion(period) else HISTOGRAM_POINTS
    )


def most_points(period: Period) -> int:
    """Return how many points a histogram may take to keep the lottery from spreading wealth."""
    usual = np.clip(MOST_CELLS / period.shape[1], HISTOGRAM_POINTS, MOST_POINTS)
    return fineness.points(int(usual))


def _tail_shares(above_limit: Array, mass: Array, scale: float) -> Array:
    """Return the share of wealth (counted from the limit, plus an income) at each node or above."""
    wealth = mass.sum(axis=0) * (above_limit + scale)
    return np.cumsum(wealth[::-1])[::-1] / wealth.sum()


def _needed_span(period: Period, above_limit: Array, mass: Array, negligible: float) -> float:
    """Return the length of a grid that holds `mass`, unless the user has fixed it.

    It reaches well above the wealth beyond which next to nothing lies. If the mass touches the
    old top, the new one is far above that.
    """
    span = above_limit[-1]
    if period.traits.grid.top is not None:
        return span
    tail = _tail_shares(above_limit, mass, period.scale)
    if tail[-1] > negligible:
        return span * max(10, (span / period.scale) ** 0.5)
    beyond = np.interp(-np.log(negligible / 100), -np.log(tail + 1e-300), above_limit)
    return 2 * fineness.factor("top") * max(float(beyond), period.scale)


def crowded_grid(
    period: Period, above_limit: Array, mass: Array, points: int, negligible: float = NEGLIGIBLE
) -> Array:
    """Return a grid that holds `mass`, with most of its points where the mass is."""
    span = _needed_span(period, above_limit, mass, negligible)
    return fitted_offsets(above_limit, mass.sum(axis=0), span, period.scale, points)


def _gap_factor(period: Period, above_limit: Array, mass: Array) -> float:
    """Return the factor on gaps that keeps a Gini accurate if wealth is small, or much alike."""
    shares = mass.sum(axis=0) / mass.sum()
    mean = shares @ above_limit
    net = abs(mean + min(period.traits.borrowing_limit or 0, 0))
    factor = max(net, 0.3 * mean) / (LITTLE * period.scale)
    if period.traits.lifetime is not None and mean > 0:
        factor = min(factor, np.sqrt(shares @ (above_limit / mean - 1) ** 2) / ALIKE)
    return float(np.clip(factor, 0.1 if mean < LITTLE * period.scale else 0.4, 1))


def refitted_grid(period: Period, above_limit: Array, mass: Array, points: int) -> Array:
    """Return the grid that suits a stationary `mass`.

    Where wealth moves in proportion to itself, or over a life, its gaps are proportional too.
    """
    ages = period.traits.lifetime is not None
    if not (ages or _moves_in_proportion(period)):
        return crowded_grid(period, above_limit, mass, points)
    span = _needed_span(period, above_limit, mass, NEGLIGIBLE)
    tail = _tail_shares(above_limit, mass, period.scale)
    gap = (6 if ages else 5) / points * _gap_factor(period, above_limit, mass)
    given = period.traits.grid.points
    return proportional_offsets(above_limit, tail, span, period.scale, gap, given)


def too_short(
    period: Period, above_limit: Array, mass: Array, negligible: float = NEGLIGIBLE
) -> bool:
    """Say whether a self-sized grid must grow. Report one that the user set too short."""
    share = _tail_shares(above_limit, mass, period.scale)[-1]
    top = period.traits.grid.top
    held = f"{mass[:, -1].sum() / mass.sum():.3g} of the mass, with {share:.3g} of all wealth,"
    if top is None:
        if share > negligible and above_limit[-1] > LONGEST * period.scale:
            raise InfeasibleError(
                f"{held} lies at the top of any grid at {period.where}, so mean wealth is infinite "
                f"or nearly so. Lower discount ({period.preferences.discount.max():.6g}) or r."
            )
        return bool(share > negligible)
    message = (
        f"The grid is too short: {held} is at its top ({top:g}), which holds assets down. "
        "Raise top, or leave it out so that the grid sizes itself."
    )
    if share > 1e-3:
        raise InfeasibleError(message)
    if share > 1e-6:
        warnings.warn(message, stacklevel=2)
    return False
