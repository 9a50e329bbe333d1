"""The result of a stationary market."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hetmacro import checks
from hetmacro.agents.distribution import Distribution
from hetmacro.display import Chart, Result, Summary
from hetmacro.errors import UnknownNameError, suggest
from hetmacro.parameters import FrozenMap

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from hetmacro.agents.dynamics.transition import Transition
    from hetmacro.markets.base import Market

AGGREGATES = ("r", "w", "K", "A", "L", "Y", "C", "I", "outside_income")


class Equilibrium(Result):
    """A stationary equilibrium. Each of the market's variables is an attribute.

    Attributes
    ----------
    r, w : float
        The net return on assets, and the wage, before any government's taxes.
    A, L, C : float
        Households' end-of-period assets, efficiency units of labor, and consumption.
    K, Y, I : float
        In the built-in markets: capital in production, output, and gross investment.
    outside_income : float
        In those markets, what households get beyond factor payments, computed from their
        budgets, so that ``C + I = Y + outside_income``. A government's purchases count against it.
    pension_tax, inheritance : float
        The tax on wages that pays for pensions, and what the living inherit per unit of permanent
        income. Each is zero where it does not apply.
    solution : Solution or PopulationSolution
        The households at these prices.
    distribution : Distribution
    market : Market
    """

    solution: Any
    distribution: Distribution
    market: "Market"
    _values: FrozenMap[float]

    def __init__(self, market: "Market", solution: Any, values: Mapping[str, float]) -> None:
        order = dict.fromkeys([*(name for name in AGGREGATES if name in values), *values])
        self._set(market=market, solution=solution, distribution=solution.distribution())
        self._set(**{"pension_tax": 0.0, "inheritance": 0.0, **values})
        self._set(_values=FrozenMap({name: values[name] for name in order}))

    def __getattr__(self, name: str) -> float:
        if name.startswith("_"):
            raise AttributeError(name)
        known = [*self._values, *(key for key in dir(self) if not key.startswith("_"))]
        raise UnknownNameError(
            f"This equilibrium has no {name!r}. {suggest(name, dict.fromkeys(known))}"
        )

    @checks.keywords
    def transition(
        self,
        paths: Mapping[str, Any] | None = None,
        *,
        to: Any = None,
        horizon: int | None = None,
        tolerance: float = 1e-9,
        max_iterations: int = 60,
    ) -> "Transition":
        """Find the path of the economy after news at date 0, under perfect foresight.

        Parameters
        ----------
        paths : dict, optional
            The levels of parameters from date 0, by name, such as "firm.productivity" or
            "agents.discount"; or a `Shift`. After its path, each is at its long-run value.
        to : Market or Equilibrium, optional
            A reform: the same market with other parameters, which hold for ever from date 0,
            except as `paths` says.
        horizon : int, optional
            The number of dates, by whose end the economy must be back at rest. By default that of
            the longest path, or 300.
        tolerance : float
            The largest gap in a condition, relative to the size of its terms.
        max_iterations : int
            Quasi-Newton steps allowed before `ConvergenceError` is raised.

        Returns
        -------
        Transition
            A DataFrame of the market's variables in levels, by date.
        """
        from hetmacro.markets.paths.nonlinear import transition

        checks.number("tolerance", tolerance, at_least=1e-12)
        checks.integer("max_iterations", max_iterations, at_least=1)
        return transition(self, paths, to, horizon, tolerance, max_iterations)

    @checks.keywords
    def impulse_response(
        self, shocks: Mapping[str, Any], *, horizon: int | None = None
    ) -> "pd.DataFrame":
        """Return the response to news at date 0, to first order.

        Parameters
        ----------
        shocks : dict
            The deviations of parameters from their steady values, from date 0, by name.
        horizon : int, optional
            As for `transition`.

        Returns
        -------
        DataFrame
            The deviations of the market's variables from their steady values, by date.
        """
        from hetmacro.markets.paths.linear import impulse_response

        return impulse_response(self, shocks, horizon)

    @checks.keywords
    def moments(
        self,
        shocks: Mapping[str, Any],
        *,
        reference: str | None = None,
        lags: int = 2,
        smoothing: float | None = None,
        horizon: int | None = None,
    ) -> "pd.DataFrame":
        """Return the second moments that recurring shocks imply, to first order.

        Parameters
        ----------
        shocks : dict
            An `AR1` for each parameter that moves, by name. They are independent.
        reference : str, optional
            The variable that the others are compared with: "Y", or without one "C".
        lags : int
            The furthest lead and lag.
        smoothing : float, optional
            If given, the moments are those of the cycle that `hp_filter` leaves.
        horizon : int, optional
            That of the impulse responses. By default 300, or longer for persistent shocks.

        Returns
        -------
        DataFrame
            A row per variable. "sd" is in its own units and "volatility" in percent of its steady
            value, which "relative" divides by the reference's. "corr(k)" is the correlation of
            the reference at t with the variable at t + k. What is undefined is NaN.
        """
        from hetmacro.markets.paths.linear import moments

        return moments(self, shocks, reference, checks.integer("lags", lags), smoothing, horizon)

    def to_frame(self) -> "pd.DataFrame":
        """Return the prices and aggregates as a table of one row."""
        import pandas as pd

        return pd.DataFrame([dict(self._values)])

    def _summary(self) -> Summary:
        size = 1e-8 * abs(self.C)  # below it, the rest of a budget is rounding
        shown = {
            k: x * (k != "outside_income" or abs(x) > size) + 0 for k, x in self._values.items()
        }
        return Summary(f"Equilibrium of {type(self.market).__name__}", shown)

    def _draw(self, chart: Chart) -> "Axes":
        return self.distribution._draw(chart)
