"""Whether an infinite horizon has a solution, and which of its moments are finite."""

import numpy as np

from hetmacro.engine.borrowing import best_option
from hetmacro.engine.fortunes import limiting_mpc, rich, wealth_growth
from hetmacro.engine.period import Period
from hetmacro.errors import InfeasibleError
from hetmacro.numerics import spectral_radius


def _highest_discount(period: Period) -> str:
    return f"{period.preferences.discount.max():.6g}"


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
    rho = rich(period).curvature
    destitute = best_option(period, budget.income + budget.most_earned) == 0
    no_income = np.repeat(destitute[0, :, :, 0] @ period.risks.transitory[0], period.options.size)
    if budget.floor is not None:
        return 0.0
    if rho <= 1 or not no_income.any() or period.traits.borrowing_limit not in (0, None):
        return 0.0
    if period.preferences.floor < 0:  # marginal utility is finite at zero consumption
        return 0.0
    if rich(period).aversion <= 1:  # the worst path does not weigh much
        return 0.0
    return rich(period).patience(among=no_income)


def lowest_rate(period: Period) -> float:
    """Return an interest rate a little above the lowest at which zero income can be borne."""
    factor = _zero_income_factor(period.plain)
    if factor == 0:
        return -1.0
    return float(
        (1 + period.prices["r"]) * (factor / 0.98) ** (1 / (rich(period).curvature - 1)) - 1
    )


def _require_survivable(period: Period) -> None:
    factor = _zero_income_factor(period)
    if factor >= 1:
        raise InfeasibleError(
            f"discount × (the chance that income stays zero) × (1 + r)^(1 − risk_aversion) = "
            f"{factor:.6g} is not below 1 at {period.where}, so the household would fear such a "
            "spell too much to consume anything. Raise r, or make the lowest income positive."
        )


def _require_recursive_solution(period: Period) -> None:
    """Refuse Epstein–Zin preferences under which value is infinite, or zero.

    With an elasticity above 1, neither saving nor waiting for growth may pay without end. With one
    below, it is enough that one of them gives something to live on.
    """
    discount = f"Lower discount ({_highest_discount(period)})"
    if (factor := spectral_radius(rich(period).discounted(0, 0))) >= 1:
        raise InfeasibleError(
            f"discount × survival = {factor:.6g} is not below 1, so with an "
            f"elasticity_of_substitution the discounted length of life is infinite. {discount}."
        )
    of_return = rich(period).patience()
    of_growth = rich(period).patience(of_growth=True)
    if of_return >= 1:
        _require_survivable(period)
    is_bounded = period.preferences.curvature > 1
    saving_suffices = is_bounded and of_return < 1 and not period.nonconcave
    if saving_suffices or (of_growth < 1 and (is_bounded or of_return < 1)):
        return
    factor, source = (of_growth, "growth") if of_growth >= 1 else (of_return, "the return")
    raise InfeasibleError(
        f"discount × survival × (the certainty equivalent of {source})^(1 − 1 / "
        f"elasticity_of_substitution) = {factor:.6g} is not below 1 at {period.where}, so there is "
        f"no solution. {discount}."
    )


def require_solution(period: Period) -> None:
    """Refuse a household so patient that it would put off consumption for ever.

    One factor below 1 is enough: that of the return, that of growth, or if utility is bounded,
    that of living on one's income.
    """
    period = period.plain
    if period.preferences.recursive:
        return _require_recursive_solution(period)
    rho = period.preferences.risk_aversion
    if period.nonconcave and (factor := spectral_radius(rich(period).discounted(0, 1 - rho))) >= 1:
        raise InfeasibleError(
            f"discount × survival × E[growth^(1 − risk_aversion)] = {factor:.6g} is not below 1, "
            "so lifetime utility is not finite, and options or levels of saving cannot be compared "
            f"by it. Lower discount ({_highest_discount(period)})."
        )
    of_return = rich(period).patience()
    if of_return >= 1:
        _require_survivable(period)
    if of_return < 1 or spectral_radius(rich(period).discounted(1, 1 - rho)) < 1:
        return
    if rho > 1 and spectral_radius(rich(period).discounted(0, 1 - rho)) < 1:
        return
    power = "(1 + r)^(1 − risk_aversion)"
    if period.traits.invests:
        power = "E[(the return on the best portfolio)^(1 − risk_aversion)]"
    raise InfeasibleError(
        f"discount × survival × {power} = {of_return:.6g} is not below 1 "
        f"at {period.where}, so the household would put off consumption for ever and there "
        f"is no solution. Lower discount ({_highest_discount(period)})."
    )


def _require_keepers_bounded(period: Period) -> None:
    """Refuse an illiquid asset whose mean is infinite for those alone who cannot adjust."""
    terms = period.terms
    if terms is None or terms.chance == 1:
        return
    kept = (1 - terms.chance) * period.risks.survival[0] * np.min(period.budget.windfall)
    factor = kept * terms.rules.units(period.budget).min() / period.risks.trend
    if factor >= 1:
        name = terms.state.name
        raise InfeasibleError(
            f"(1 − {name}.chance) × survival × illiquid_return = {factor:.6g} is not below 1 at "
            f"{period.where}, so {name} grows without bound among those who cannot adjust. Raise "
            "chance, or lower r_illiquid."
        )


def require_distribution(period: Period) -> None:
    """Refuse a household so patient that mean wealth is infinite."""
    period = period.plain
    _require_keepers_bounded(period)
    growth = wealth_growth(period)
    if growth < 1:
        return
    discount = period.preferences.discount
    r = period.prices["r"]
    one_discount = np.ptp(discount) == 0
    simple = one_discount and not (period.risks.mortal or period.risks.grows)
    simple = simple and not period.traits.invests
    limit = ""
    premium = ", or portfolio.excess_return" if period.traits.invests else ""
    if one_discount and not simple and limiting_mpc(period).min() > 0:
        limit = f"; its limit is {discount.max() * growth ** -rich(period).curvature:.6g}"
    if simple and not period.traits.own_hooks & {"gross_return", "wealth_utility"}:
        fact = f"discount × (1 + r) = {discount.max() * (1 + r):.6g} is not below 1"
    else:
        fact = (
            "Net of deaths and of income growth, the wealth of the rich grows by a factor of "
            f"{growth:.6g} a period, which is not below 1"
        )
    raise InfeasibleError(
        f"{fact}, so assets grow without bound and there is no stationary distribution. "
        f"Lower discount ({_highest_discount(period)}{limit}) or r ({r:.6g}){premium}."
    )


def require_aggregates(period: Period) -> None:
    """Refuse prices at which labor or wealth is infinite."""
    require_moment(period.plain, 1, 0, level=True)
    require_distribution(period)


def long_run_power(period: Period) -> float:
    """Return the power of permanent income under which a stationary histogram is to be found."""
    risks = period.risks
    if risks.mortal and risks.passed_on(1) >= 1:  # mean income is infinite, so count heads
        return 0.0
    plain = period.plain
    if plain.risks.spreads and not risks.spreads:  # permanent income is a state
        if not risks.mortal:
            raise InfeasibleError(
                "permanent_income is a Stock, and without death it drifts for ever, so there is no "
                "stationary distribution. Give the agent survival below 1."
            )
        require_weighting(plain, 1)
    require_distribution(period)
    return 1.0
