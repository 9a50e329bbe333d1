"""How the very rich behave, which decides whether a solution and a distribution exist.

Income hardly matters to them, so with CRRA utility they consume a fixed share κ of their cash in
each state, and ``1/κ = 1 + (β E[R^(1-ρ) κ'^(-ρ)])^(1/ρ)`` (Ma and Toda 2021).
"""

from typing import Any

import numpy as np

from hetmacro.agents.period import Period
from hetmacro.arrays import Array
from hetmacro.errors import InfeasibleError
from hetmacro.numerics import spectral_radius


def _moves(period: Period, exponent: float) -> Array:
    """Return (P, P) transition chances times the return on great wealth to `exponent`."""
    returns = period.marginal_return(np.array([1e6 * period.scale]))[0, :, :, 0]
    return period.exogenous.transition[0, 0] * (returns**exponent @ period.risks.transitory)


def _discounted(period: Period, exponent: float) -> Array:
    return period.risks.survival * period.discount[0, :, 0] * _moves(period, exponent)


def _curvature(period: Period) -> float:
    """Return the risk aversion of the very rich, who do not work if they may choose."""
    rho = period.agent.risk_aversion
    return 1 - period.agent.hours.consumption_share * (1 - rho) if period.elastic else rho


def limiting_mpc(period: Period) -> Array:
    """Return the marginal propensity to consume out of great wealth in each persistent state."""
    rho = _curvature(period)
    weights = _discounted(period, 1 - rho)
    radius = spectral_radius(weights)
    if radius >= 1:
        return np.zeros(len(weights))
    inverse = np.full(len(weights), 1 / (1 - radius ** (1 / rho)))
    for _ in range(50):  # Newton's method; the start is exact if all states are alike
        relative = inverse / inverse.max()
        future = inverse.max() * (weights @ relative**rho) ** (1 / rho)
        gap = inverse - 1 - future
        if np.abs(gap).max() < 1e-13 * inverse.max():
            break
        slopes = weights * (inverse / future[:, None]) ** (rho - 1)
        inverse = inverse - np.linalg.solve(np.eye(len(weights)) - slopes, gap)
        inverse = inverse.clip(1)
    return 1 / inverse


def wealth_growth(period: Period) -> float:
    """Return the factor by which great fortunes grow against income. Below 1, wealth is finite."""
    risks = period.risks
    income = risks.trend if risks.survival < 1 else risks.growth_chances @ risks.growth
    saved = 1 - limiting_mpc(period)
    return float(risks.survival * spectral_radius(saved[:, None] * _moves(period, 1)) / income)


def require_solution(period: Period) -> None:
    """Refuse a household so patient that it would put off consumption for ever."""
    risks, rho = period.risks, period.agent.risk_aversion
    factors: tuple[Any, ...] = (  # any one of these below 1 is enough
        spectral_radius(_discounted(period, 1 - _curvature(period))),
        spectral_radius(_discounted(period, 1)) * (risks.growth_chances @ risks.growth**-rho),
        spectral_radius(_discounted(period, 0))
        * (risks.growth_chances @ risks.growth ** (1 - rho)),
    )
    if min(factors) >= 1:
        raise InfeasibleError(
            f"discount × survival × (1 + r)^(1 − risk_aversion) = {factors[0]:.6g} is not below 1 "
            f"at {period.where}, so the household would put off consumption for ever and there "
            f"is no solution. Lower discount ({period.discount.max():.6g})."
        )


def require_distribution(period: Period) -> None:
    """Refuse a household so patient that mean wealth is infinite."""
    growth = wealth_growth(period)
    if growth < 1:
        return
    risks, discount, r = period.risks, period.discount, period.price_table["r"]
    simple = risks.survival == 1 and not risks.grows and np.ptp(discount) == 0
    if simple and not period.agent._overrides("gross_return"):
        fact = f"discount × (1 + r) = {discount.max() * (1 + r):.6g} is not below 1"
    else:
        fact = (
            "Net of deaths and of income growth, the wealth of the rich grows by a factor of "
            f"{growth:.6g} a period, which is not below 1"
        )
    raise InfeasibleError(
        f"{fact}, so assets grow without bound and there is no stationary distribution. "
        f"Lower discount ({discount.max():.6g}) or r ({r:.6g})."
    )
