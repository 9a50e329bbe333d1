"""The methods of an `Equilibrium` that hold to first order."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from hetmacro import checks, fineness, progress
from hetmacro.display import Result
from hetmacro.engine.inputs import InputPath
from hetmacro.markets.equations import Observables
from hetmacro.markets.linearized.matrices import channels, equilibrium_jacobians
from hetmacro.markets.paths.determinacy import determinacy
from hetmacro.markets.paths.linear import impulse_response
from hetmacro.markets.paths.moments import second_moments
from hetmacro.markets.paths.sequences import Sequences
from hetmacro.markets.results.determinacy import Determinacy
from hetmacro.markets.results.failures import failures_as_results
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.recipes import repeatable
from hetmacro.results.jacobians import Jacobians
from hetmacro.results.paths import HORIZON, Shift, horizon_of, read_paths
from hetmacro.shocks.arma import Process

if TYPE_CHECKING:
    import pandas as pd

    from hetmacro.markets.results.economy import LinearEconomy

News = Mapping[str, ArrayLike | Shift]


class ToFirstOrder(Result[EquilibriumRecord]):
    """A steady state as the point around which a market is linearized."""

    def _news(self, shocks: News, horizon: int | None) -> tuple[list[InputPath], int, int]:
        """Return the paths of shocks, the dates that are asked for, and those that are solved."""
        market = self._record.market
        settings, dates = read_paths(market, shocks, horizon, deviations=True)
        horizon = dates * fineness.factor("horizon")
        if horizon > dates:
            settings, _ = read_paths(market, shocks, horizon, deviations=True)
        return settings, dates, horizon

    @checks.keywords
    @progress.shown("impulse_response")
    def impulse_response(
        self, shocks: Mapping[str, ArrayLike | Shift], *, horizon: int | None = None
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
        from hetmacro.results.transition import by_date

        settings, dates, horizon = self._news(shocks, horizon)
        with failures_as_results(type(self)):
            return by_date(impulse_response(self._record, settings, horizon).variables).head(dates)

    @checks.keywords
    @progress.shown("moments")
    def moments(
        self,
        shocks: Mapping[str, Process],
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
            An `AR1` or an `ARMA` for each parameter that moves, by name. They are independent.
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
        import pandas as pd

        lags = checks.integer("lags", lags)
        with failures_as_results(type(self)):
            moments = second_moments(self._record, shocks, reference, lags, smoothing, horizon)
        return pd.DataFrame(moments.statistics, moments.variables)

    @checks.keywords
    def channels(
        self,
        shocks: News,
        of: str = "C",
        *,
        direct: Sequence[str] | None = None,
        horizon: int | None = None,
    ) -> "pd.DataFrame":
        """Split households' impulse response by what they respond to (Kaplan et al. 2018).

        Parameters
        ----------
        shocks : dict
            As for `impulse_response`.
        of : str
            A total of the households: "C", "A", "L", or one of the market's `outcomes`.
        direct : list of str, optional
            The channels that count as direct. By default the shocks that households face
            themselves, and if there are none, "r".
        horizon : int, optional
            As for `transition`.

        Returns
        -------
        DataFrame
            By date, the effect of each price or parameter that households face, with the others
            at rest. The columns are grouped as "direct" and "indirect", and add up to the response.
        """
        from hetmacro.results.transition import by_date

        settings, dates, horizon = self._news(shocks, horizon)
        first = None if direct is None else checks.names("direct", direct)
        with failures_as_results(type(self)):
            parts = channels(self._record, settings, horizon, of, first)
        return by_date(parts).rename_axis(columns=["effect", "through"]).head(dates)

    @checks.keywords
    @repeatable
    def jacobian(
        self,
        *,
        inputs: Sequence[str],
        outputs: Sequence[str] | None = None,
        horizon: int = HORIZON,
    ) -> Jacobians:
        """Return how variables respond to news of parameters at each date, once markets clear.

        Parameters
        ----------
        inputs : list of str
            Parameters, as for `impulse_response`.
        outputs : list of str, optional
            Variables of the market: by default all.
        horizon : int
            The number of dates. The last are as accurate as the first.

        Returns
        -------
        Jacobians
            ``G["Y"]["firm.productivity"] @ path`` is the impulse response of Y to that path.
        """
        shocks = checks.names("inputs", inputs)
        shown = None if outputs is None else checks.names("outputs", outputs)
        with failures_as_results(type(self)):
            return Jacobians(
                equilibrium_jacobians(self._record, shocks, shown, horizon_of(horizon))
            )

    @checks.keywords
    @repeatable
    def determinacy(self) -> Determinacy:
        """Say whether there is exactly one bounded path near this steady state.

        The verdict is that of an infinite horizon, by the winding number of Onatski (2006).

        Returns
        -------
        Determinacy
        """
        return Determinacy(determinacy(Sequences(self._record, [], 1)))

    @checks.keywords
    @repeatable
    def linearize(
        self,
        shocks: Mapping[str, Process],
        *,
        observables: Observables | None = None,
        noise: Mapping[str, float] | None = None,
        horizon: int | None = None,
    ) -> "LinearEconomy":
        """Return the economy with recurring shocks, to first order, as a model of time series.

        Parameters
        ----------
        shocks : dict
            An `AR1` or an `ARMA` for each parameter that moves, by name. They are independent.
        observables : dict, optional
            Further series, each a function of the `x` of the market's conditions.
        noise : dict, optional
            The standard deviation of the error with which a series is measured, by its name.
        horizon : int, optional
            The dates of the linear system. By default 300, doubled until the economy's own
            responses have faded. Shocks may last longer.

        Returns
        -------
        LinearEconomy
        """
        from hetmacro.markets.linearized.economy import linearize
        from hetmacro.markets.results.economy import LinearEconomy

        with failures_as_results(type(self)):
            return LinearEconomy(linearize(self._record, shocks, observables, noise, horizon), self)
