"""How the very rich behave, which decides whether a solution and its moments exist.

Income hardly matters to them, so with CRRA utility they consume a fixed share κ of their cash in
each state, and ``1/κ = 1 + (φ + β E[R^(1-ρ) κ'^(-ρ)])^(1/ρ)`` (Ma and Toda 2021), where φ is the
marginal utility of holding great wealth over that of consuming it. All of this is for an infinite
horizon.
"""

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.borrowing import best_option
from hetmacro.engine.period import Period
from hetmacro.errors import InfeasibleError
from hetmacro.numerics import spectral_radius


def _fortunes(period: Period, degree: float, power: float) -> Array:
    """Return (P, P'): each move's chance, times its factor on ``assets**degree * p**power``."""
    identity = np.eye(period.shape[1])[None, :, None]
    return period.scaling(identity, degree, power)[0, :, 0]


def _discounted(period: Period, degree: float, power: float) -> Array:
    return period.preferences.discount[0, :, 0] * _fortunes(period, degree, power)


def _curvature(period: Period) -> float:
    """Return the risk aversion of the very rich, who do not work if they may choose."""
    rho = period.preferences.risk_aversion
    share = period.preferences.consumption_share
    return rho if share is None else 1 - share * (1 - rho)


def _highest_discount(period: Period) -> str:
    return f"{period.preferences.discount.max():.6g}"


def limiting_mpc(period: Period) -> Array:
    """Return the marginal propensity to consume out of great wealth in each Markov state."""
    preferences = period.preferences
    rho = _curvature(period)
    weights = _discounted(period, 1 - rho, 1 - rho)
    states = len(weights)
    radius = spectral_radius(weights)
    if radius >= 1:
        return np.zeros(states)
    wealth = np.full((1, states, 1, 1), 1e6 * period.scale)
    holding = preferences.marginal_holding(wealth)
    taste = np.zeros(states)  # φ^(1/ρ)
    if holding is not None:
        taste = (holding / preferences.marginal(wealth).clip(1e-200)).ravel().clip(0) ** (1 / rho)
    inverse = 1 / (1 - radius ** (1 / rho)) + taste
    for _ in range(50):  # Newton's method on 1/κ; the start is exact if all states are alike
        largest = inverse.max()
        relative = (taste / largest) ** rho + weights @ (inverse / largest) ** rho
        future = largest * relative ** (1 / rho)
        gap = inverse - 1 - future
        if np.abs(gap).max() < 1e-13 * largest:
            break
        slopes = weights * (inverse / future[:, None]) ** (rho - 1)
        inverse = (inverse - np.linalg.solve(np.eye(states) - slopes, gap)).clip(1)
    return 1 / inverse


def wealth_growth(period: Period, degree: float = 1.0, power: float = 1.0) -> float:
    """Return the factor by which the rich add to the mean of ``wealth ratio**degree * p**power``.

    That mean is finite if this is below 1. With the defaults it is mean wealth.
    """
    risks = period.risks
    saved = (1 - limiting_mpc(period)) ** degree
    growth = spectral_radius(saved[:, None] * _fortunes(period, degree, power)) / risks.trend**power
    return float(growth if risks.mortal else growth / risks.mean_growth(power))


def is_near_random_walk(period: Period) -> bool:
    """Say whether the rich run their wealth down so slowly that small errors in saving add up."""
    if period.risks.mortal or period.risks.grows:
        return False
    return 0 < 1 - wealth_growth(period) < 0.03 * limiting_mpc(period).min()


def require_weighting(period: Period, power: complex) -> None:
    """Refuse a power of permanent income under which there is no stationary distribution."""
    risks = period.risks
    if risks.mortal:
        passed_on = risks.passed_on(power.real)
        if passed_on >= 1:
            raise InfeasibleError(
                f"survival × E[(growth × shock / trend_growth)^{power.real:g}] = "
                f"{passed_on:.6g} is not below 1, so the mean of permanent income^"
                f"{power.real:g} is infinite. "
                "Use quantiles or ratios(), or lower growth, survival or the permanent risk."
            )
        return
    if power.imag:
        raise InfeasibleError(
            "Without death, the log of permanent income drifts for ever, so its moments are "
            "infinite. Use ratios(), or give the agent survival below 1."
        )
    drift = np.log(wealth_growth(period, 1e-6, power.real)) / 1e-6
    if drift >= 0:
        raise InfeasibleError(
            f"Weighted by permanent income^{power.real:g}, the log of the wealth ratio of the rich "
            f"rises by {drift:.3g} a period, so there is no stationary distribution. Lower "
            f"discount ({_highest_discount(period)}) or r, or use ratios(power=1)."
        )


def require_moment(period: Period, power: float, degree: float, level: bool) -> None:
    """Refuse an infinite mean of ``wealth ratio**degree * p**power``.

    Unless it is wanted as a `level`, the weights ``p**power`` are scaled to sum to one.
    """
    risks = period.risks
    factor = float(risks.mean_growth(power))
    if risks.mortal:
        require_weighting(period, power)
    elif level and abs(factor - 1) > 1e-12:
        raise InfeasibleError(
            f"Without death, the mean of permanent income^{power:g} changes by a factor of "
            f"{factor:.6g} a period against trend_growth, so in the long run it is "
            f"{'infinite' if factor > 1 else 'zero'}. Use ratios(), or for plain means set "
            "trend_growth equal to growth."
        )
    within_mean_wealth = degree <= 1 and (power == 1 or not risks.spreads)
    if degree <= 0 or within_mean_wealth:
        return
    factor = wealth_growth(period, degree, power)
    if factor >= 1:
        raise InfeasibleError(
            f"This moment is infinite: it grows like wealth^{degree:g}, to which the rich add a "
            f"factor of {factor:.6g} a period net of deaths. Use quantiles or shares."
        )


def _zero_income_factor(period: Period) -> float:
    """Return the factor that must be below 1 for savings to last through spells of no income."""
    budget = period.budget
    rho = _curvature(period)
    destitute = best_option(period, budget.income + budget.wage) == 0
    no_income = np.repeat(destitute[0, :, :, 0] @ period.risks.transitory[0], period.options.size)
    if budget.floor is not None:
        return 0.0
    if rho <= 1 or not no_income.any() or period.traits.borrowing_limit not in (0, None):
        return 0.0
    if period.preferences.floor < 0:  # marginal utility is finite at zero consumption
        return 0.0
    return spectral_radius(_discounted(period, 1 - rho, 1 - rho) * no_income)


def lowest_rate(period: Period) -> float:
    """Return an interest rate a little above the lowest at which zero income can be borne."""
    factor = _zero_income_factor(period)
    if factor == 0:
        return -1.0
    return float((1 + period.prices["r"]) * (factor / 0.98) ** (1 / (_curvature(period) - 1)) - 1)


def _require_survivable(period: Period) -> None:
    factor = _zero_income_factor(period)
    if factor >= 1:
        raise InfeasibleError(
            f"discount × (the chance that income stays zero) × (1 + r)^(1 − risk_aversion) = "
            f"{factor:.6g} is not below 1 at {period.where}, so the household would fear such a "
            "spell too much to consume anything. Raise r, or make the lowest income positive."
        )


def require_solution(period: Period) -> None:
    """Refuse a household so patient that it would put off consumption for ever.

    One factor below 1 is enough: that of the return, that of growth, or if utility is bounded,
    that of living on one's income.
    """
    rho = period.preferences.risk_aversion
    if period.nonconcave and (factor := spectral_radius(_discounted(period, 0, 1 - rho))) >= 1:
        raise InfeasibleError(
            f"discount × survival × E[growth^(1 − risk_aversion)] = {factor:.6g} is not below 1, "
            "so lifetime utility is not finite, and options or levels of saving cannot be compared "
            f"by it. Lower discount ({_highest_discount(period)})."
        )
    exponent = 1 - _curvature(period)
    of_return = spectral_radius(_discounted(period, exponent, exponent))
    if of_return >= 1:
        _require_survivable(period)
    if of_return < 1 or spectral_radius(_discounted(period, 1, 1 - rho)) < 1:
        return
    if rho > 1 and spectral_radius(_discounted(period, 0, 1 - rho)) < 1:
        return
    raise InfeasibleError(
        f"discount × survival × (1 + r)^(1 − risk_aversion) = {of_return:.6g} is not below 1 "
        f"at {period.where}, so the household would put off consumption for ever and there "
        f"is no solution. Lower discount ({_highest_discount(period)})."
    )


def require_distribution(period: Period) -> None:
    """Refuse a household so patient that mean wealth is infinite."""
    growth = wealth_growth(period)
    if growth < 1:
        return
    discount = period.preferences.discount
    r = period.prices["r"]
    one_discount = np.ptp(discount) == 0
    simple = one_discount and not (period.risks.mortal or period.risks.grows)
    limit = ""
    if one_discount and not simple and limiting_mpc(period).min() > 0:
        limit = f"; its limit is {discount.max() * growth ** -_curvature(period):.6g}"
    if simple and not period.traits.own_hooks & {"gross_return", "wealth_utility"}:
        fact = f"discount × (1 + r) = {discount.max() * (1 + r):.6g} is not below 1"
    else:
        fact = (
            "Net of deaths and of income growth, the wealth of the rich grows by a factor of "
            f"{growth:.6g} a period, which is not below 1"
        )
    raise InfeasibleError(
        f"{fact}, so assets grow without bound and there is no stationary distribution. "
        f"Lower discount ({_highest_discount(period)}{limit}) or r ({r:.6g})."
    )


def require_aggregates(period: Period) -> None:
    """Refuse prices at which labor or wealth is infinite."""
    require_moment(period, 1, 0, level=True)
    require_distribution(period)
