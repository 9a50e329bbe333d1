"""The result of `Equilibrium.linearize`."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks, limits
from hetmacro.display import Chart, Result, Summary, listed, record_of
from hetmacro.markets.linearized.economy import EconomyRecord, economy_at
from hetmacro.markets.linearized.fit import fit, named_in
from hetmacro.markets.results.failures import failures_as_results
from hetmacro.markets.results.fit import Fit
from hetmacro.markets.results.smoothed import Smoothed
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.recipes import repeatable
from hetmacro.shocks.arma import Process
from hetmacro.timeseries.data import Observations, read_data
from hetmacro.timeseries.likelihood import solve, warn_of_levels
from hetmacro.timeseries.smoother import smooth

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class LinearEconomy(Result[EconomyRecord]):
    """A market with recurring shocks, to first order: a moving average of Gaussian innovations.

    Each series is a deviation from its steady value, in its own units. Data must be so too.

    Attributes
    ----------
    steady : Equilibrium
    shocks : dict
        An `AR1` or an `ARMA`, by the name of the parameter that it moves.
    noise : dict
        The standard deviation of measurement error, by series.
    series : tuple of str
        The market's variables, and then the observables.
    horizon : int
        The dates of the linear system. Responses go on beyond it, as the shocks do.
    """

    shocks: Mapping[str, Process]
    noise: Mapping[str, float]
    series: tuple[str, ...]
    horizon: int
    _origin: Result[EquilibriumRecord]

    def __init__(self, record: EconomyRecord, origin: Result[EquilibriumRecord]) -> None:
        super().__init__(record)
        self._set(shocks=record.shocks, noise=record.noise, horizon=record.horizon)
        self._set(series=tuple(record.weights.series), _origin=origin)

    @cached_property
    def steady(self) -> Any:  # noqa: ANN401 (an Equilibrium, with its market's own variables)
        """The steady state."""
        if record_of(self._origin) is self._record.steady:
            return self._origin
        return type(self._origin)(self._record.steady)

    @checks.keywords
    @repeatable
    def at(self, parameters: Mapping[str, float]) -> "LinearEconomy":
        """Return this economy with other values. Only what they change is solved again.

        Parameters
        ----------
        parameters : dict
            By name: a shock's number, as in "markup.persistence" or "markup.ar.0"; noise, as in
            "noise.output"; or a parameter of the market or of its agents.

        Returns
        -------
        LinearEconomy
        """
        given = checks.labeled(parameters)
        checks.instance("parameters", given, Mapping)
        named = named_in(self._record)
        changes = named.changes(named.locate(list(given)), list(given.values()))
        with failures_as_results(type(self._origin)):
            return LinearEconomy(economy_at(self._record, changes), self._origin)

    def _read(self, data: object) -> Observations:
        observations = read_data(data, self.series)
        warn_of_levels(*self._record.seen(observations))
        return observations

    @checks.keywords
    def log_likelihood(self, data: "pd.DataFrame | pd.Series") -> float:
        """Return the exact Gaussian log likelihood, with its constant and a stationary start.

        Parameters
        ----------
        data : DataFrame or Series
            A column for each series that is seen, and a row for each period. NaN is missing.

        Returns
        -------
        float
        """
        seen = self._record.seen(read_data(data, self.series))
        found = solve(*seen).log_likelihood
        warn_of_levels(*seen)
        return found

    @checks.keywords
    def covariance(self, lag: int = 0) -> "pd.DataFrame":
        """Return the covariances of all series, without noise.

        Parameters
        ----------
        lag : int

        Returns
        -------
        DataFrame
            ``.loc[a, b]`` is the covariance of a at t with b at t + lag.
        """
        import pandas as pd

        lag = checks.integer("lag", lag, at_least=-limits.LAGS, at_most=limits.LAGS)
        matrix = self._record.moving_average.covariances(1, lag)[..., 0]
        if lag == 0:
            matrix = (matrix + matrix.T) / 2
        return pd.DataFrame(matrix, list(self.series), list(self.series))

    @checks.keywords
    def variance_decomposition(self, steps: int | None = None) -> "pd.DataFrame":
        """Return each shock's share in the variance of each series, without noise.

        Parameters
        ----------
        steps : int, optional
            If given, the variance is that of the error in a forecast so many dates ahead.

        Returns
        -------
        DataFrame
            Series by shock. The shares of a series that does not move are NaN.
        """
        import pandas as pd

        model = self._record.moving_average
        whole = model.variances() * model.moved
        parts = whole
        if steps is not None:
            dates = checks.integer("steps", steps, at_least=1, at_most=limits.LAGS)
            parts = (model.responses(dates) ** 2).sum(axis=2) * model.moved
        total = parts.sum(axis=0)
        shares = parts / np.where(total > 1e-12 * whole.sum(axis=0), total, np.nan)
        return pd.DataFrame(shares.T, list(self.series), list(self.shocks))

    @checks.keywords
    def simulate(self, periods: int, *, seed: int) -> "pd.DataFrame":
        """Return a sample of all series, with their noise, from a stationary start.

        Parameters
        ----------
        periods : int
        seed : int

        Returns
        -------
        DataFrame
            Date by series. Pick from it the columns that are to be seen.
        """
        import pandas as pd

        dates = checks.integer("periods", periods, at_least=1)
        numbers = 4 * dates * len(self.series) * (len(self.shocks) + 1)
        limits.require_at_most("periods", dates, limits.PERIODS, numbers)
        of_shocks, of_noise = np.random.default_rng(checks.integer("seed", seed)).spawn(2)
        values = self._record.moving_average.draw(dates, of_shocks)
        values += self._record.noise_of(self.series) * of_noise.standard_normal(values.shape)
        return pd.DataFrame(values, pd.RangeIndex(dates, name="date"), list(self.series))

    @checks.keywords
    @repeatable
    def smooth(self, data: "pd.DataFrame | pd.Series") -> Smoothed:
        """Return the expectations of past shocks and of all series, given all the data.

        Parameters
        ----------
        data : DataFrame or Series
            As for `log_likelihood`.

        Returns
        -------
        Smoothed
        """
        record = self._record
        observations = self._read(data)
        noise = record.noise_of(observations.names)
        return Smoothed(smooth(record.moving_average, noise, observations))

    @checks.keywords
    @repeatable
    def fit(
        self,
        data: "pd.DataFrame | pd.Series",
        *,
        free: Sequence[str] | None = None,
        priors: Mapping[str, object] | None = None,
        bounds: checks.Bounds | None = None,
    ) -> Fit:
        """Find the maximum of the likelihood, or the mode of the posterior.

        The search is local, and starts from this economy's values. It steps back from those that
        have no steady state or no unique path. The peak is confirmed over twice the horizon.

        Parameters
        ----------
        data : DataFrame or Series
            As for `log_likelihood`.
        free : list of str, optional
            The names to estimate by maximum likelihood, as in `at`.
        priors : dict, optional
            In place of `free`: a frozen continuous distribution of `scipy.stats`, by name.
        bounds : dict, optional
            A (lowest, highest) pair by name; None leaves a side open.

        Returns
        -------
        Fit
        """
        observations = self._read(data)
        found = fit(self._record, observations, free, priors, bounds)
        return Fit(found, LinearEconomy(found.economy, self._origin))

    def to_frame(self) -> "pd.DataFrame":
        """Return each series' sd, autocorrelation and noise, and the shocks' shares in it."""
        import pandas as pd

        model = self._record.moving_average
        moves = model.moved.any(axis=0)
        variance, lagged = model.covariances(2).diagonal()
        columns = {
            "sd": np.sqrt(np.where(moves, variance, 0)),
            "autocorrelation": lagged / np.where(moves, variance, np.nan),
            "noise": self._record.noise_of(self.series),
        }
        shares = self.variance_decomposition().add_prefix("share of ")
        return pd.DataFrame(columns, list(self.series)).join(shares)

    def _summary(self) -> Summary:
        facts = {
            "series": listed(self.series, most=30),
            "noise": listed(f"{name} {sd:g}" for name, sd in self.noise.items()) or None,
            "horizon": self.horizon,
        }
        shocks = [["shock", "process"], *([name, repr(x)] for name, x in self.shocks.items())]
        market = type(self._record.steady.market).__name__
        return Summary(f"{market}, to first order", facts, [shocks])

    def _draw(self, chart: Chart) -> "Axes":
        shares = self.variance_decomposition().dropna()
        rows = chart.rows(shares.index)
        chart.stacked(rows, {name: shares[name].to_numpy() for name in self.shocks}, across=True)
        chart.ax.set_xlim(0, 1)
        return chart.label("share of the variance", "", outside=True)
