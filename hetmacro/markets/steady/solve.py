"""Which search finds a market's stationary equilibrium."""

from hetmacro import fineness
from hetmacro.agents.compile.prices import refuse_unread
from hetmacro.errors import ConvergenceError, InfeasibleError
from hetmacro.markets.equations import HOOKS, MarketHooks, clearing_rate
from hetmacro.markets.outcomes import further_names
from hetmacro.markets.parts.pensions import PensionBudget
from hetmacro.markets.parts.people import problems_of
from hetmacro.markets.steady.newton import Newton
from hetmacro.markets.steady.rate_search import RateSearch
from hetmacro.markets.steady.record import EquilibriumRecord, steady_values
from hetmacro.markets.steady.refine import refine_until_accurate


def solve_steady(market: MarketHooks, tolerance: float, max_iterations: int) -> EquilibriumRecord:
    """Find a stationary equilibrium through the market's hooks.

    Newton's method takes any market, from its own guesses. Where the interest rate is the only
    unknown, the rate search needs no guess and is several times faster. A government adds an
    unknown, as do pensions if labor is a choice, so it then gives Newton's method its start.
    """
    rate = clearing_rate(market)
    if rate is None or _has_own_hooks(market):
        return Newton(market).solve(tolerance, max_iterations)
    search = RateSearch(market)
    refuse_unread(
        problems_of(market.agents), search.household_prices(search.r), search.prices.inputs
    )
    pensions = (part for part in search.equations.parts if isinstance(part, PensionBudget))
    search.rough = market.government is not None or not all(part.exact for part in pensions)
    if search.trial.riskless:
        search.clear_without_risk()
    else:
        search.clear(1e-3, max_iterations)
    if search.rough:
        capital_tax = 0.0 if market.government is None else market.government.capital_tax
        before_tax = search.r / (1 - capital_tax) if search.r > 0 else search.r
        guesses = search.balancing | {rate.unknown: before_tax}
        return Newton(market, guesses).solve(tolerance, max_iterations)
    if search.trial.riskless:
        return search.record()
    return refine_until_accurate(search, tolerance, max_iterations)


def solve_near(market: MarketHooks, near: EquilibriumRecord) -> EquilibriumRecord:
    """Find what `Market.solve` does, or if that fails, start from a like market's equilibrium."""
    limits = fineness.convergence(1e-8, 100)
    try:
        return solve_steady(market, *limits)
    except (ConvergenceError, InfeasibleError):
        if clearing_rate(market) is not None and not _has_own_hooks(market):
            raise  # that search needs no guess
        return Newton(market, steady_values(near)).solve(*limits)


def _has_own_hooks(market: MarketHooks) -> bool:
    """Say whether a user has changed a hook, so that what the class declares may not hold."""
    if further_names(market.outcomes, market.agents):  # which the rate search does not hand on
        return True
    return any(not getattr(market, hook).__module__.startswith("hetmacro.") for hook in HOOKS)
