"""How the very rich behave, which decides whether a solution and a distribution exist.

Income hardly matters to them, so with CRRA utility they consume a fixed share κ of their cash in
each state, and ``1/κ = 1 + (φ + β E[R^(1-ρ) κ'^(-ρ)])^(1/ρ)`` (Ma and Toda 2021), where φ is the
marginal utility of holding great wealth over that of consuming it.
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
    wealth, taste = np.full((1, len(weights), 1, 1), 1e6 * period.scale), np.zeros(len(weights))
    if period.likes_wealth:
        taste = (period.marginal_holding(wealth) / period.marginal(wealth).clip(1e-200)).ravel()
    inverse = np.full(len(weights), 1 / (1 - radius ** (1 / rho))) + taste.clip(0) ** (1 / rho)
    for _ in range(50):  # Newton's method; the start is exact if all states are alike
        relative = inverse / inverse.max()
        own = (taste.clip(0) ** (1 / rho) / inverse.max()) ** rho
        future = inverse.max() * (own + weights @ relative**rho) ** (1 / rho)
        gap = inverse - 1 - future
        if np.abs(gap).max() < 1e-13 * inverse.max():
            break
        slopes = weights * (inverse / future[:, None]) ** (rho - 1)
        inverse = inverse - np.linalg.solve(np.eye(len(weights)) - slopes, gap)
        inverse = inverse.clip(1)
    return 1 / inverse


def wealth_growth(period: Period, degree: float = 1.0, power: float = 1.0) -> float:
    """Return the factor by which the rich add to the mean of ``wealth ratio**degree * p**power``.

    That mean is finite if this is below 1. With the defaults it is mean wealth.
    """
    risks = period.risks
    saved = (1 - limiting_mpc(period)) ** degree
    fortunes = spectral_radius(saved[:, None] * _moves(period, degree))
    return float(fortunes * risks.weights(power) @ risks.growth**-degree)


def require_weighting(period: Period, power: complex) -> None:
    """Refuse a power of permanent income under which there is no stationary distribution."""
    risks = period.risks
    weights = risks.weights(power.real)
    if risks.survival < 1:
        if weights.sum() >= 1:
            raise InfeasibleError(
                f"survival × E[(growth × shock / trend_growth)^{power.real:g}] = "
                f"{weights.sum():.6g} is not below 1, so the mean of permanent income^"
                f"{power.real:g} is infinite. "
                "Use quantiles or ratios(), or lower growth, survival or the permanent risk."
            )
    elif power.imag:
        raise InfeasibleError(
            "Without death, the log of permanent income drifts for ever, so its moments are "
            "infinite. Use ratios(), or give the agent survival below 1."
        )
    elif (drift := np.log(wealth_growth(period, 1e-6, power.real)) / 1e-6) >= 0:
        raise InfeasibleError(
            f"Weighted by permanent income^{power.real:g}, the log of the wealth ratio of the rich "
            f"rises by {drift:.3g} a period, so there is no stationary distribution. Lower "
            f"discount ({period.discount.max():.6g}) or r, or use ratios(power=1)."
        )


def require_moment(period: Period, power: float, degree: float, level: bool) -> None:
    """Refuse an infinite mean of ``wealth ratio**degree * p**power``.

    Unless it is wanted as a `level`, the weights ``p**power`` are scaled to sum to one.
    """
    risks = period.risks
    factor = float(risks.growth_chances @ (risks.growth / risks.trend) ** power)
    if risks.survival < 1:
        require_weighting(period, power)
    elif level and abs(factor - 1) > 1e-12:
        raise InfeasibleError(
            f"Without death, the mean of permanent income^{power:g} changes by a factor of "
            f"{factor:.6g} a period against trend_growth, so in the long run it is "
            f"{'infinite' if factor > 1 else 'zero'}. Use ratios(), or for plain means set "
            "trend_growth equal to growth."
        )
    if (
        degree > 0
        and not (degree <= 1 and (power == 1 or not risks.spreads))
        and (factor := wealth_growth(period, degree, power)) >= 1
    ):
        raise InfeasibleError(
            f"This moment is infinite: it grows like wealth^{degree:g}, to which the rich add a "
            f"factor of {factor:.6g} a period net of deaths. Use quantiles or shares."
        )


def require_solution(period: Period) -> None:
    """Refuse a household so patient that it would put off consumption for ever."""
    risks, rho = period.risks, period.agent.risk_aversion
    factors: tuple[Any, ...] = (  # one below 1 is enough; the last only if utility is bounded
        spectral_radius(_discounted(period, 1 - _curvature(period))),
        spectral_radius(_discounted(period, 1)) * (risks.growth_chances @ risks.growth**-rho),
        spectral_radius(_discounted(period, 0))
        * (risks.growth_chances @ risks.growth ** (1 - rho)),
    )
    if min(factors if rho > 1 else factors[:2]) >= 1:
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
    limit = ""
    if not simple and np.ptp(discount) == 0 and limiting_mpc(period).min() > 0:
        limit = f"; its limit is {discount.max() * growth ** -_curvature(period):.6g}"
    if simple and not period.agent._overrides("gross_return", "wealth_utility"):
        fact = f"discount × (1 + r) = {discount.max() * (1 + r):.6g} is not below 1"
    else:
        fact = (
            "Net of deaths and of income growth, the wealth of the rich grows by a factor of "
            f"{growth:.6g} a period, which is not below 1"
        )
    raise InfeasibleError(
        f"{fact}, so assets grow without bound and there is no stationary distribution. "
        f"Lower discount ({discount.max():.6g}{limit}) or r ({r:.6g})."
    )
