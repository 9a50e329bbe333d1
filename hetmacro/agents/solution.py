"""What every solved household can be asked."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks
from hetmacro.agents import views
from hetmacro.agents.choice import Choice, Outcomes
from hetmacro.agents.dynamics.methods import Dynamic
from hetmacro.agents.panel import Panel, simulate
from hetmacro.agents.value import Anchor, relative_value
from hetmacro.agents.witness import PREFERENCES
from hetmacro.arrays import Array, unwrap
from hetmacro.display import Chart, Summary
from hetmacro.errors import ParameterError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from hetmacro.agents.base import Agent
    from hetmacro.agents.cells import Cells
    from hetmacro.agents.distribution import Distribution
    from hetmacro.agents.stage import Stage
    from hetmacro.agents.stream import Stream


class Solution(Dynamic):
    """A solved household, as returned by `Agent.solve` or found in a market's result.

    The queries `consumption`, `assets`, `hours`, `mpc`, `value` and `euler_errors` take cash on
    hand, a number or an array, on or off the grid. Beyond the last node the policy is extended
    linearly, or with permanent income toward its analytic limit. Where hours are a choice, cash on
    hand excludes the pay for them. The other arguments are keywords:

    state : int, str, dict or array_like
        The exogenous state, if there are several: its number, its name, or one of these for each
        chain, as in ``{"employment": "employed", "discount": 0}``.
    age : float
        Over a life cycle, in years.
    permanent_income : float or array_like
        For households that have one; 1 by default. Amounts are levels at it.
    aggregate_state, K
        Under aggregate risk, the state of the economy. So is each further statistic of the rule,
        which defaults to its usual value at that `K`.

    Attributes
    ----------
    agent : Agent
        The household that was solved.
    """

    agent: "Agent"
    prices: Any
    _anchors: Any  # of every member of the steady state

    def _choice(self, **where: Any) -> Choice:
        """Return the policy that holds at an age or in a state of the economy."""
        raise NotImplementedError

    def _successors(self, **where: Any) -> list[tuple[float, Choice]]:
        """Return each policy that can hold next period, with its weight in the Euler equation."""
        raise NotImplementedError

    def _anchor(self, **where: Any) -> Anchor:
        raise NotImplementedError

    @property
    def _model(self) -> tuple[Any, dict[str, tuple[float, "Solution"]]]:
        return self.agent, {"": (1.0, self)}

    def _steady(self) -> tuple["Stage", "Cells", Array | None]:
        """Return the policies, the stationary cells, and the offsets of their grid if any."""
        raise ParameterError(
            "Jacobians and transitions start from a steady state, and under aggregate risk there "
            "is none. Use the result's impulse_response, or solve an AiyagariMarket."
        )

    def _query(
        self, cash: ArrayLike, where: dict[str, Any]
    ) -> tuple[Outcomes, Array, dict[str, Any]]:
        """Return the outcomes, permanent income in the shape of the answer, and the rest."""
        where = dict(where)
        state, level = where.pop("state", None), where.pop("permanent_income", 1.0)
        choice = self._choice(**where)
        period = choice.period
        period.witness.check(*PREFERENCES)
        level = checks.numbers("permanent_income", level, above=0)
        if (level != 1).any() and not self.agent._scaled:
            raise ParameterError(f"{type(self.agent).__name__} has no permanent_income to set.")
        arrays = checks.numbers("cash", cash), period.exogenous.index(state), level
        try:
            amounts, row, level = np.broadcast_arrays(*arrays)
        except ValueError:
            shapes = [array.shape for array in arrays]
            raise ParameterError(
                f"cash, state and permanent_income have the shapes {shapes}, which do not "
                "broadcast together."
            ) from None
        cell, ratios = row.ravel() * period.shape[2], (amounts / level).ravel()
        most = period.earnings(np.full(period.shape, 1e-30 * period.scale))
        least = choice.grid[0] - np.broadcast_to(most, period.shape).ravel()[cell]
        for i in np.flatnonzero(least - ratios > 1e-12 * (period.scale + np.abs(least))):
            raise ParameterError(
                f"cash is {amounts.flat[i]:.6g}, but with less than {least[i] * level.flat[i]:.6g} "
                "the household cannot stay within its borrowing limit."
            )
        ratios = np.maximum(ratios, least)
        return Outcomes(choice, cell, cash=ratios), level, where

    def consumption(self, cash: ArrayLike, **where: Any) -> Any:
        """Return consumption at this cash on hand."""
        outcomes, level, _ = self._query(cash, where)
        return unwrap(outcomes.consumption.reshape(level.shape) * level)

    def assets(self, cash: ArrayLike, **where: Any) -> Any:
        """Return end-of-period assets at this cash on hand."""
        outcomes, level, _ = self._query(cash, where)
        return unwrap(outcomes.assets.reshape(level.shape) * level)

    def hours(self, cash: ArrayLike, **where: Any) -> Any:
        """Return the hours chosen at this cash on hand."""
        outcomes, level, _ = self._query(cash, where)
        if not outcomes.period.elastic:
            raise ParameterError(
                f"hours is fixed at {self.agent.hours}. For a choice, use Leisure."
            )
        return unwrap(outcomes.hours.reshape(level.shape))

    def mpc(self, cash: ArrayLike, **where: Any) -> Any:
        """Return the marginal propensity to consume in one period, at given prices."""
        outcomes, level, _ = self._query(cash, where)
        return unwrap(outcomes.mpc.reshape(level.shape))

    def value(self, cash: ArrayLike, **where: Any) -> Any:
        """Return expected lifetime utility, this period's included."""
        outcomes, level, where = self._query(cash, where)
        anchor, rho = self._anchor(**where), self.agent.risk_aversion
        value = relative_value(outcomes, anchor.node) + anchor.value[outcomes.row]
        for i in np.flatnonzero(np.isnan(value)):
            raise ParameterError(
                f"{outcomes.period.describe('utility')} is NaN at the consumption of "
                f"{outcomes.consumption[i]:.6g} that this cash allows. Ask at higher cash."
            )
        if rho == 1:
            value += (1 + anchor.duration[outcomes.row]) * np.log(level.ravel())
        return unwrap(value.reshape(level.shape) * level ** (1 - rho))

    def euler_errors(self, cash: ArrayLike | None = None, **where: Any) -> Any:
        """Return how far consumption is from what the Euler equation implies, as a fraction.

        The error is absolute, and zero where the borrowing limit rightly binds.

        Parameters
        ----------
        cash : float or array_like, optional
            By default, the points halfway between the policy's nodes, where errors are largest,
            with one row per state.
        **where
            As for the other queries.

        Returns
        -------
        float or ndarray
        """
        if cash is None:
            rest = {k: v for k, v in where.items() if k not in ("state", "permanent_income")}
            choice = self._choice(**rest)
            rows = where.get("state", np.arange(len(choice.nodes)))
            rows = choice.period.exogenous.index(rows)
            nodes = choice.nodes[rows, : choice.solved]
            cash = (nodes[..., 1:] + nodes[..., :-1]) / 2
            where = rest | {"state": rows[..., None]}
        outcomes, level, where = self._query(cash, where)
        return unwrap(euler_errors(outcomes, self._successors(**where)).reshape(level.shape))

    def _all_ages(self) -> Array:
        raise ParameterError(f"{type(self.agent).__name__} does not age. Use a LifeCycleConsumer.")

    def _share_at(self, age: float) -> float:
        """Return the share of the type's population that is of this age."""
        return float(self._all_ages().size)

    def profile(self, *outcomes: Any, **named: Any) -> "pd.DataFrame":
        """Return the means of outcomes among the survivors at each age of a life cycle.

        Parameters
        ----------
        *outcomes : str
            Columns of the distribution. By default income, consumption and assets.
        **named : callable
            Further statistics, each a function of the `Distribution` at one age.

        Returns
        -------
        DataFrame
            Indexed by age. Its ``plot()`` draws the profiles.
        """
        return age_profile(self, self._all_ages(), outcomes, named)

    def distribution(
        self, *, age: float | None = None, max_age: int | None = None
    ) -> "Distribution":
        """Return the stationary distribution, as a histogram with no sampling noise.

        Over a life cycle it is the cross-section of all ages, or the survivors at one `age`. With
        an infinite horizon and `max_age`, newborns also replace those who reach that many
        periods, who do not foresee it.
        """
        raise ParameterError(
            "Under aggregate risk the distribution keeps moving. Use the result's distribution "
            "or distribution_at(date)."
        )

    def _stream(self, power: float | None, deaths: bool) -> "Stream":
        raise ParameterError(
            "Under aggregate risk a panel needs a path of prices. Solve the market with "
            "method='panel'."
        )

    @checks.keywords
    def simulate(
        self,
        *,
        agents: int = 10_000,
        periods: int = 200,
        seed: int = 0,
        columns: list[str] | None = None,
        burn_in: int = 0,
        initial_assets: Any = None,
        power: float | None = None,
        deaths: bool = True,
    ) -> Panel:
        """Simulate individual households.

        Parameters
        ----------
        agents, periods : int
            The number of households alive at each date, and of dates.
        seed : int
            The only source of randomness.
        columns : list of str, optional
            The outcomes to keep. By default, all.
        burn_in : int
            The number of early dates to leave out.
        initial_assets : float, array_like or "stationary", optional
            The assets carried into date 0. By default all are newborns, with states at their
            long-run shares. "stationary" draws them from the stationary distribution.
        power : float, optional
            By default amounts are levels. With a power they are ratios to permanent income p, and
            shocks are drawn so that plain means are weighted by ``p**power``: 0 counts heads,
            and 1 is the neutral measure, which gives aggregates with less noise.
        deaths : bool
            If False, households fear death as before, but all live to the last age.

        Returns
        -------
        Panel
        """
        return simulate(
            *self._model,
            agents=agents,
            periods=periods,
            seed=seed,
            columns=columns,
            burn_in=burn_in,
            initial_assets=initial_assets,
            power=power,
            deaths=deaths,
        )

    def _policies(self) -> views.Policies:
        """Return every policy that is stored."""
        return [({}, self._choice())]

    def _sketch(self) -> views.Policies:
        """Return the policies from which a plot takes some."""
        return self._policies()

    def to_frame(self) -> "pd.DataFrame":
        """Return cash, consumption, assets and the MPC at each node, state, and age or economy."""
        return views.policy_frame(self._policies())

    def _summary(self) -> Summary:
        return views.solution_summary(self, self._policies()[0][1], self.prices)

    def _draw(self, chart: Chart) -> "Axes":
        return views.draw_policies(chart, {"": self})


def euler_errors(outcomes: Outcomes, successors: list[tuple[float, Choice]]) -> Array:
    """Return each household's Euler error, with tomorrow's policies evaluated off the grid."""
    today, assets = outcomes.choice.period, outcomes.assets
    expected = np.zeros(assets.size)
    holding = outcomes.period.marginal_holding(assets)
    if not successors and holding is None:  # with no future there is no Euler equation
        return expected
    with np.errstate(all="ignore"):
        for weight, choice in successors:
            period, risks = choice.period, choice.period.risks
            moves = period.exogenous.transition[today.z[0], period.z[0]][outcomes.row]
            for growth, chance in zip(risks.growth, risks.growth_chances, strict=True):
                c = choice.table(assets / growth).consumption.reshape(*period.shape[:3], -1)
                marginal = period.marginal(np.maximum(c, period.floor))
                by_state = (
                    risks.transitory @ (marginal * period.marginal_return(assets / growth))[0]
                )
                factor = weight * chance * risks.survival * growth**-today.agent.risk_aversion
                expected += factor * (moves * by_state.T).sum(axis=1)
        expected *= today.discount.ravel()[outcomes.row]
        implied = outcomes.period.inverse(expected if holding is None else expected + holding)
        c = np.maximum(outcomes.consumption, today.floor)
        gap = (implied - c) / np.abs(c)
    # At the limit, or at a kink in the return, the Euler equation is only an inequality.
    index, share = outcomes.segment
    grid = outcomes.choice.grid
    at_kink = (grid[index] < 0) & (grid[index + 1] > 0) & (not today.linear)
    return np.where(at_kink, 0.0, np.where(share <= 0, (-gap).clip(0), np.abs(gap)))


def age_profile(solution: Any, ages: Array, outcomes: Any, named: dict[str, Any]) -> "pd.DataFrame":
    """Return the means of `outcomes`, and the `named` statistics, of each age's distribution."""
    import pandas as pd

    columns = outcomes or (() if named else ("income", "consumption", "assets"))
    for column in columns:
        checks.instance("An outcome of profile(), unless it is given a name,", column, str)
    cohorts = (solution.distribution(age=age) for age in ages)
    rows = [{c: d.mean(c) for c in columns} | {k: f(d) for k, f in named.items()} for d in cohorts]
    return pd.DataFrame(rows, pd.Index(ages, name="age"))
