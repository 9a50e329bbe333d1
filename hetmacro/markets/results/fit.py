"""The result of `LinearEconomy.fit`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array
from hetmacro.display import Chart, Result, Summary, table_of
from hetmacro.errors import ParameterError
from hetmacro.markets.linearized.fit import FitRecord, sample
from hetmacro.parameters import FrozenMap
from hetmacro.plots import COLORS, DATA, GUIDE
from hetmacro.timeseries import sampler
from hetmacro.timeseries.priors import INTERVAL

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

NORMAL_INTERVAL = 1.645  # standard errors to each side, for the priors' `INTERVAL`


class Fit(Result[FitRecord]):
    """The maximum of a likelihood, or the mode of a posterior.

    Attributes
    ----------
    parameters, standard_errors : dict
        By name. The standard errors come from the Hessian, and are NaN at a bound.
    covariance : ndarray
        Of the estimates, in the order of `parameters`.
    log_likelihood : float
    log_posterior : float or None
        The log likelihood plus the priors' log densities, if there are priors.
    economy : LinearEconomy
        At the estimates.
    evaluations : int
        Of the likelihood.
    """

    parameters: FrozenMap[float]
    standard_errors: FrozenMap[float]
    covariance: Array
    log_likelihood: float
    log_posterior: float | None
    economy: Any
    evaluations: int

    def __init__(self, record: FitRecord, economy: object) -> None:
        super().__init__(record)
        peak = record.peak

        def named(values: Array) -> FrozenMap[float]:
            return FrozenMap(dict(zip(record.space.names, values.tolist(), strict=True)))

        self._set(
            parameters=named(peak.point.x),
            standard_errors=named(np.sqrt(peak.covariance.diagonal())),
            covariance=peak.covariance,
            log_likelihood=record.log_likelihood,
            log_posterior=peak.point.height if record.priors else None,
            economy=economy,
            evaluations=record.evaluations,
        )

    @checks.keywords
    def sample(self, draws: int, *, seed: int) -> "xr.DataTree":
        """Draw from the posterior, with walkers that start around the mode.

        Values with no steady state or no unique path have a density of zero. It warns if a
        parameter's effective sample size is below 100. After Ctrl-C it returns the draws so far.

        Parameters
        ----------
        draws : int
            The least number to keep, over all chains and after warm-up.
        seed : int

        Returns
        -------
        xarray.DataTree
            As ArviZ reads it: ``["posterior"][name]`` and ``["sample_stats"]["lp"]``, each by chain
            and draw.
        """
        count = checks.integer("draws", draws, at_least=1)
        return sampler.tree_of(sample(self._record, count, checks.integer("seed", seed)))

    @checks.keywords
    def to_frame(self, draws: "xr.DataTree | None" = None) -> "pd.DataFrame":
        """Return a row per parameter: any prior, the estimate and its standard error.

        Parameters
        ----------
        draws : xarray.DataTree, optional
            From `sample`. They add the posterior's mean, sd, quantiles and effective sample size.

        Returns
        -------
        DataFrame
        """
        import pandas as pd

        columns: dict[str, object] = {}
        if priors := self._record.priors.values():
            columns["prior"] = [prior.description for prior in priors]
            columns["prior_mean"] = [prior.mean for prior in priors]
            columns["prior_sd"] = [prior.sd for prior in priors]
        columns["estimate"] = list(self.parameters.values())
        columns["standard_error"] = list(self.standard_errors.values())
        if draws is not None:
            values = self._values_in(draws)
            columns["mean"] = values.mean(axis=(0, 1))
            columns["sd"] = values.std(axis=(0, 1), ddof=1)
            columns |= {f"{q:.0%}": np.quantile(values, q, axis=(0, 1)) for q in INTERVAL}
            columns["effective_draws"] = sampler.effective_sizes(values).round()
        return pd.DataFrame(columns, list(self.parameters))

    def _values_in(self, draws: "xr.DataTree") -> Array:
        """Return the draws (chain, draw, parameter) of this fit's parameters."""
        import xarray as xr

        checks.instance("draws", draws, xr.DataTree)
        posterior = draws.children.get("posterior", ())
        for name in self.parameters:
            if sampler.variable_of(name) not in posterior:
                raise ParameterError(f"draws has no posterior of {name!r}. Give those of this fit.")
        variables = (draws["posterior"][sampler.variable_of(name)] for name in self.parameters)
        return np.stack([x.to_numpy() for x in variables], axis=-1)

    def _summary(self) -> Summary:
        facts = {
            "log likelihood": self.log_likelihood,
            "log posterior": self.log_posterior,
            "evaluations": self.evaluations,
        }
        title = "Posterior mode" if self._record.priors else "Maximum likelihood"
        table = self.to_frame().drop(columns=["prior_mean", "prior_sd"], errors="ignore")
        return Summary(title, facts, [table_of(table)])

    def _draw(self, chart: Chart) -> "Axes":
        peak = self._record.peak
        errors = np.sqrt(peak.covariance.diagonal())
        rows = np.array(chart.rows(self.parameters))
        chart.ax.axvline(0, **GUIDE)
        if priors := self._record.priors.values():
            low, high = np.array([prior.interval for prior in priors]).T / errors
            chart.ranges(rows, low, high, "prior, 90%", color=COLORS[5], linewidth=7)
        ratios = peak.point.x / errors
        chart.ranges(rows, ratios - NORMAL_INTERVAL, ratios + NORMAL_INTERVAL, color="black")
        chart.line(ratios, rows, "estimate, 90%", **DATA)
        return chart.label("value, in standard errors of the estimate", "", outside=True)
