"""Patience conditions of the buffer-stock model (Carroll 2022; Szeidl 2013; Harmenberg 2021)."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.exogenous import Exogenous
from hetmacro.agents.period import Period
from hetmacro.agents.prices import refuse_unread
from hetmacro.agents.stationary import MAX_ITERATIONS, TOLERANCE
from hetmacro.arrays import Array
from hetmacro.display import Chart, Result, Summary
from hetmacro.errors import InfeasibleError, ParameterError
from hetmacro.numerics import bracketed_roots
from hetmacro.parameters import FrozenMap
from hetmacro.plots import DATA, GUIDE
from hetmacro.shocks.discrete import Shock

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from hetmacro.agents.base import Agent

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


class Conditions(Result):
    """The result of `IndShockConsumer.conditions`. Print it to read the report.

    Attributes
    ----------
    factors : dict
        Each condition's factor. The condition holds if it is below one.
    holds : dict
        Whether each condition holds.
    patience_factor : float
        ``(discount * survival * R)**(1 / risk_aversion)``, where R includes any annuity.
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
    _period: Period

    def __init__(self, agent: "Agent", prices: dict[str, Any], risky: Shock | None) -> None:
        refuse_unread([agent], prices)
        period = Period(agent, Exogenous(agent), prices)
        returns = period.marginal_return(np.array([1e6 * period.scale]))
        if np.ptp(returns) > 0 or np.ptp(period.discount) > 0 or period.likes_wealth:
            raise ParameterError(
                "These conditions are for one discount factor and one safe return, but discount "
                "or gross_return varies by state, or wealth gives utility. solve() still checks "
                "that there is a solution."
            )
        risks, rho, safe = period.risks, agent.risk_aversion, float(returns.flat[0])
        beta, growth, odds = (
            period.discount.flat[0] * risks.survival,
            risks.growth,
            risks.growth_chances,
        )
        share, R, chances = None, np.array([safe]), np.ones(1)
        if risky is not None:
            checks.instance("risky_return", risky, Shock)
            checks.numbers("risky_return.values", risky.values, above=0)
            values, chances = risky._support
            excess = values * period.windfall - safe
            share = _risky_share(safe, excess, chances, rho)
            R = safe + share * excess
        kept = (beta * chances @ R ** (1 - rho)) ** (1 / rho)  # one less the limiting MPC
        mean, mortal = min(kept, 1) * chances @ R, risks.survival < 1
        drift, G = chances @ np.log(R * min(kept, 1)), odds @ growth
        patience = kept * chances @ R
        factors = {
            "absolute_impatience": patience,
            "return_impatience": kept,
            "growth_impatience": patience / G,
            "target_wealth": mean * odds @ (1 / growth),
            "finite_human_wealth": G / safe,
            "finite_autarky_value": beta * odds @ growth ** (1 - rho),
            "marginal_distribution": np.exp(drift - odds @ np.log(growth)),
            "income_weighted_distribution": np.exp(drift - (odds * growth / G) @ np.log(growth)),
            "finite_mean_wealth": risks.survival * mean / (risks.trend if mortal else G),
        }
        if mortal:  # newborns pull any distribution back, if its mass is finite
            first, second = (risks.weights(power).sum() for power in (1, 2))
            factors |= {
                "marginal_distribution": risks.survival,
                "income_weighted_distribution": first,
            }
            factors |= {"finite_mean_income": first, "finite_income_variance": second}
        self._set(
            factors=FrozenMap({name: float(factor) for name, factor in factors.items()}),
            holds=FrozenMap({name: bool(factor < 1) for name, factor in factors.items()}),
            patience_factor=float(patience),
            limiting_mpc=float(max(1 - kept, 0)),
            risky_share=share,
            _period=period,
        )

    @property
    def _simple(self) -> bool:
        return self.risky_share is None and self._period.shape[1] == 1

    @property
    def maximum_mpc(self) -> float | None:
        """The MPC at the borrowing limit. None with a risky asset or Markov states."""
        period, risks = self._period, self._period.risks
        if not self._simple:
            return None
        slack = period.cash(period.limit / risks.growth)[0, 0] - period.limit
        worst = (
            risks.transitory
            @ (slack <= 1e-12 * (period.scale - period.limit))
            @ risks.growth_chances
        )
        returns = period.marginal_return(np.array([period.limit])).flat[0]
        weight = worst * period.discount.flat[0] * risks.survival * returns
        return float(max(1 - weight ** (1 / period.agent.risk_aversion) / returns, 0))

    @cached_property
    def _target(self) -> tuple[float | None, float | None]:
        period, risks = self._period, self._period.risks
        if not (self._simple and self.holds["target_wealth"]):
            return None, None
        try:
            solution = period.agent._solve(period.price_table, TOLERANCE, MAX_ITERATIONS)
        except InfeasibleError:
            return None, None

        def fall(cash: Array) -> Array:
            ahead = period.cash(solution.assets(cash[0]) / risks.growth)[0, 0]
            return cash - risks.transitory @ ahead @ risks.growth_chances

        low = np.array([period.limit])
        high = low + period.scale
        while fall(high)[0] < 0:
            high = 2 * high - low
        cash = float(bracketed_roots(fall, low, high)[0])
        return cash, solution.assets(cash)

    @property
    def target_cash(self) -> float | None:
        """The ratio of cash on hand to permanent income that a survivor expects to keep.

        None if there is no target, and with a risky asset or Markov states.
        """
        return self._target[0]

    @property
    def target_assets(self) -> float | None:
        """End-of-period assets at `target_cash`."""
        return self._target[1]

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
            f"At {self._period.where}; a condition holds if its factor is below 1.",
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
