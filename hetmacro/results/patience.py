"""Patience conditions of the buffer-stock model (Carroll 2022; Szeidl 2013; Harmenberg 2021)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array
from hetmacro.display import Chart, Result, Summary
from hetmacro.engine.borrowing import steady_limit
from hetmacro.engine.fortunes import rich
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.period import Period, PriceTable, Problem
from hetmacro.engine.power import Power
from hetmacro.engine.resolution import MAX_ITERATIONS, TOLERANCE
from hetmacro.engine.solve import solve_at_prices
from hetmacro.errors import InfeasibleError, ParameterError
from hetmacro.numerics import bracketed_roots
from hetmacro.parameters import FrozenMap
from hetmacro.plots import DATA, GUIDE
from hetmacro.shocks.discrete import Shock, Support, support

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MEANINGS = {
    "absolute_impatience": "consumption would fall in the absence of risk",
    "return_impatience": "the MPC of the rich stays above zero",
    "growth_impatience": "the wealth of the rich grows more slowly than expected income",
    "target_wealth": "there is a target ratio of cash to permanent income",
    "finite_human_wealth": "the present value of income is finite",
    "finite_autarky_value": "the value of living on one's income is finite",
    "marginal_distribution": "the ratios have a stationary distribution over households",
    "income_weighted_distribution": "they have one over units of permanent income",
    "finite_mean_wealth": "aggregate wealth is finite against aggregate income",
    "finite_mean_income": "mean permanent income is finite against its trend",
    "finite_income_variance": "the variance of permanent income is finite",
}


class Target(NamedTuple):
    """The ratios to permanent income that a survivor expects to keep."""

    cash: float
    assets: float


@dataclass(frozen=True, eq=False)
class Patience:
    """The factor of each condition, for a household at given prices."""

    problem: Problem
    period: Period
    factors: Mapping[str, float]
    risky_share: float | None

    @property
    def simple(self) -> bool:
        """Whether there is neither a risky asset nor a Markov state."""
        return self.risky_share is None and self.period.shape[1] == 1

    @property
    def maximum_mpc(self) -> float | None:
        """``1 − (℘ β R)^(1/ρ) / R``, where ℘ is the chance of nothing to spare at the limit."""
        if not self.simple:
            return None
        period = self.period
        risks = period.risks
        limit = steady_limit(period)
        slack = period.budget.cash(limit / risks.growth[0])[0, 0] - limit
        destitute = slack <= 1e-12 * (period.scale - limit)
        chance = risks.transitory[0] @ destitute @ risks.growth_chances[0]
        rho = period.preferences.curvature
        gamma = period.preferences.risk_aversion
        if chance and rho != gamma:
            if min(rho, gamma) <= 1:  # it then depends on the level of value
                return None
            chance = chance ** ((1 - rho) / (1 - gamma))
        returns = period.budget.marginal_return(limit).flat[0]
        weight = chance * period.preferences.discount.flat[0] * risks.survival[0] * returns
        return float(max(1 - weight ** (1 / rho) / returns, 0))

    @cached_property
    def target(self) -> Target | None:
        """Where cash is expected to stay, which takes a solution to find."""
        if not (self.simple and self.factors["target_wealth"] < 1):
            return None
        period = self.period
        risks = period.risks
        try:
            solved = solve_at_prices(self.problem, period.prices, TOLERANCE, MAX_ITERATIONS)
        except InfeasibleError:
            return None

        def saved(cash: Array) -> Array:
            return Outcomes.at_cash(solved.policy_at({}), np.zeros(1, int), cash).assets

        def fall(cash: Array) -> Array:
            ahead = period.budget.cash(saved(cash) / risks.growth[0])[0, 0]
            return cash - risks.transitory[0] @ ahead @ risks.growth_chances[0]

        low = np.array([steady_limit(period)])
        high = low + period.scale
        while fall(high)[0] < 0:
            high = 2 * high - low
        cash = bracketed_roots(fall, low, high)
        return Target(float(cash[0]), float(saved(cash)[0]))


def patience_of(problem: Problem, prices: PriceTable, risky_return: Shock | None) -> Patience:
    """Return the conditions of a household, who may also hold an asset with a risky return."""
    if (second := problem.traits.second) is not None:
        raise ParameterError(
            f"These conditions are for one state, but {second.name} is a second. solve() still "
            "checks that there is a solution."
        )
    period = problem.period(prices)
    returns = period.budget.return_on_fortunes
    preferences = period.preferences
    if np.ptp(returns) > 0 or np.ptp(preferences.discount) > 0 or preferences.likes_wealth:
        raise ParameterError(
            "These conditions are for one discount factor and one safe return, but discount "
            "or gross_return varies by state, or wealth gives utility. solve() still checks "
            "that there is a solution."
        )
    odds = period.risks.odds
    if odds is not None and np.ptp(odds) > 0:
        raise ParameterError(
            "These conditions are for one chance of survival, but survival varies by state. "
            "solve() still checks that there is a solution."
        )
    safe = float(returns.flat[0])
    if period.returns is not None:
        return _with_own_portfolio(problem, period, safe, risky_return)
    if risky_return is None:
        return Patience(
            problem, period, _factors(period, safe, _Draws.of(period, support(safe))), None
        )
    checks.instance("risky_return", risky_return, Shock)
    checks.numbers("risky_return.values", risky_return.values, above=0)
    values, chances = support(risky_return)
    excess = values * period.budget.windfall - safe
    share = _risky_share(safe, excess, chances, preferences.risk_aversion)
    portfolio = _Draws.of(period, Support(safe + share * excess, chances))
    return Patience(problem, period, _factors(period, safe, portfolio), share)


def _with_own_portfolio(
    problem: Problem, period: Period, safe: float, risky_return: Shock | None
) -> Patience:
    returns = period.returns
    assert returns is not None
    if risky_return is not None:
        raise ParameterError(
            "risky_return is given, but the agent has a portfolio of its own. Drop one."
        )
    if len(returns.states) > 1:
        raise ParameterError(
            "These conditions are for returns that are alike in all states, but the hook "
            "risky_return varies by state. solve() still checks that there is a solution."
        )
    share = rich(period).shares[:1]
    factor = returns.apart().payoff(np.full((1, 1), 1e6 * period.scale), share[:, None]).factor
    portfolio = Support(safe * factor.ravel(), returns.chances[0])
    draws = _Draws.of(period, portfolio)
    if (returns.growth != 1).any():
        draws = _Draws(portfolio.values, returns.growth[0], portfolio.chances)
    return Patience(problem, period, _factors(period, safe, draws), float(share[0]))


class _Draws(NamedTuple):
    """The return of the very rich, and the growth of permanent income that comes with it."""

    returns: Array
    growth: Array
    chances: Array

    @classmethod
    def of(cls, period: Period, returns: Support) -> "_Draws":
        """Return them for returns that are independent of growth."""
        growth = period.risks.growth[0]
        chances = np.kron(period.risks.growth_chances[0], returns.chances)
        return cls(
            np.tile(returns.values, growth.size), np.repeat(growth, returns.values.size), chances
        )


def _factors(period: Period, safe: float, portfolio: _Draws) -> dict[str, float]:
    """Return each condition's factor, if the rich earn the returns of this portfolio."""
    risks = period.risks
    rho = period.preferences.curvature
    risk = Power.smooth(period.preferences.risk_aversion)
    survival = risks.survival[0]
    beta = period.preferences.discount.flat[0] * survival
    returns, growth, chances = portfolio
    mean_growth = chances @ growth

    def discounted(factors: Array) -> Array:
        """Return β times their certainty equivalent to the power 1 − ρ."""
        return beta * risk.inverse(chances @ risk.of(factors)) ** (1 - rho)

    kept = discounted(returns) ** (1 / rho)  # one less the limiting MPC
    patience = kept * chances @ returns
    of_wealth = min(kept, 1) * returns  # the growth of great wealth
    drift = np.log(of_wealth / growth)
    factors = {
        "absolute_impatience": patience,
        "return_impatience": kept,
        "growth_impatience": patience / mean_growth,
        "target_wealth": chances @ (of_wealth / growth),
        "finite_human_wealth": mean_growth / safe,
        "finite_autarky_value": discounted(growth),
    }
    if risks.mortal:  # newborns pull any distribution back, if its mass is finite
        factors["marginal_distribution"] = survival
        factors["income_weighted_distribution"] = risks.passed_on(1)
        factors["finite_mean_wealth"] = survival * (chances @ of_wealth) / risks.trend
        factors["finite_mean_income"] = risks.passed_on(1)
        factors["finite_income_variance"] = risks.passed_on(2)
    else:
        weighted = chances * growth / mean_growth
        factors["marginal_distribution"] = np.exp(chances @ drift)
        factors["income_weighted_distribution"] = np.exp(weighted @ drift)
        factors["finite_mean_wealth"] = (chances @ of_wealth) / mean_growth
    return {name: float(factor) for name, factor in factors.items()}


class Conditions(Result[Patience]):
    """The result of `IndShockConsumer.conditions`. Print it to read the report.

    Attributes
    ----------
    factors : dict
        Each condition's factor. The condition holds if it is below one.
    holds : dict
        Whether each condition holds.
    patience_factor : float
        ``(discount * survival * R)**(1 / risk_aversion)``, where R includes any annuity.
        With an `elasticity_of_substitution`, that is the power.
    limiting_mpc : float
        The MPC as wealth grows without bound.
    risky_share : float or None
        The share of the risky asset in the portfolio of the very rich.
    """

    factors: FrozenMap[float]
    holds: FrozenMap[bool]
    patience_factor: float
    limiting_mpc: float
    risky_share: float | None

    def __init__(self, record: Patience) -> None:
        super().__init__(record)
        factors = record.factors
        self._set(
            factors=FrozenMap(factors),
            holds=FrozenMap({name: factor < 1 for name, factor in factors.items()}),
            patience_factor=factors["absolute_impatience"],
            limiting_mpc=max(1 - factors["return_impatience"], 0.0),
            risky_share=record.risky_share,
        )

    @property
    def maximum_mpc(self) -> float | None:
        """The MPC at the borrowing limit. None with a risky asset or Markov states.

        So it is if income can be zero, unless Epstein–Zin curvatures are equal or both above 1.
        """
        return self._record.maximum_mpc

    @property
    def target_cash(self) -> float | None:
        """The ratio of cash on hand to permanent income that a survivor expects to keep.

        None if there is no target, and with a risky asset or Markov states.
        """
        target = self._record.target
        return None if target is None else target.cash

    @property
    def target_assets(self) -> float | None:
        """End-of-period assets at `target_cash`."""
        target = self._record.target
        return None if target is None else target.assets

    def to_frame(self) -> "pd.DataFrame":
        """Return each condition's factor, whether it holds, and what follows if it does."""
        import pandas as pd

        rows = {name: (x, x < 1, MEANINGS[name]) for name, x in self.factors.items()}
        return pd.DataFrame.from_dict(rows, "index", columns=["factor", "holds", "meaning"])

    def _summary(self) -> Summary:
        names = ("risky_share", "limiting_mpc", "maximum_mpc", "target_cash", "target_assets")
        rows = [
            [name, f"{x:.6f} {'holds:' if x < 1 else 'FAILS; it would mean that'} {MEANINGS[name]}"]
            for name, x in self.factors.items()
        ]
        return Summary(
            f"At {self._record.period.where}; a condition holds if its factor is below 1.",
            {name: getattr(self, name) for name in names},
            [[["condition", "factor"], *rows]],
        )

    def _draw(self, chart: Chart) -> "Axes":
        chart.ax.axvline(1, **GUIDE)
        chart.line(list(self.factors.values()), chart.rows(self.factors), **DATA)
        return chart.label("factor: the condition holds below 1", "")


def _risky_share(safe: float, excess: Array, chances: Array, rho: float) -> float:
    """Return the share, from 0 to 1, that maximizes the expected utility of the return."""

    def loss(share: Array) -> Array:
        return -(excess * (safe + share[:, None] * excess) ** -rho) @ chances

    if loss(np.ones(1))[0] <= 0:
        return 1.0
    return float(bracketed_roots(loss, np.zeros(1), np.ones(1))[0])
