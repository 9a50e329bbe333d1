"""The report on a rule's accuracy."""

from typing import TYPE_CHECKING

import numpy as np

from hetmacro.arrays import Array
from hetmacro.display import Chart, Result, Summary, table_of
from hetmacro.errors import ParameterError
from hetmacro.markets.risk.accuracy import FORECAST_YEARS, Measures, OnItsOwn

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Accuracy(Result[Measures]):
    """Measures of a rule's accuracy, each computed when first read.

    R² flatters, because each forecast starts from the true state. The errors of the rule
    run on its own (Den Haan 2010) are the stricter test.
    """

    @property
    def regressions(self) -> "pd.DataFrame":
        """R² and the standard deviation of errors (times 100), by variable and state."""
        return self._record.regressions.copy()

    @property
    def errors(self) -> "pd.DataFrame":
        """The errors in each forecast variable, if the rule runs on its own from the first date.

        "rms" is their root mean square and "max" the largest, in the variable's units. "rms_share"
        and "max_share" divide those by its standard deviation.
        """
        import pandas as pd

        own = self._record.on_its_own
        return pd.DataFrame(own.errors(), pd.Index(own.names, name="variable"))

    @property
    def r_squared(self) -> "pd.Series":
        """The R² of the rule's first law, which is that of any capital, by aggregate state."""
        return self.regressions.loc[self._on_its_own.names[0]]["r_squared"]

    @property
    def _on_its_own(self) -> OnItsOwn:
        if not self._record.on_its_own.names:
            raise ParameterError("All prices are given, so there is no forecast to measure.")
        return self._record.on_its_own

    @property
    def K_by_rule(self) -> Array:
        """Capital at each date of the history if the rule runs on its own from the first."""
        if self._record.K_by_rule is None:
            raise ParameterError("This market has no capital K. Use accuracy.errors.")
        return self._record.K_by_rule

    @property
    def _den_haan(self) -> Array:
        return 100 * np.abs(np.log(self.K_by_rule / self._record.history.columns["K"]))

    @property
    def den_haan_max_percent(self) -> float:
        """The largest error in capital of the rule run on its own."""
        return float(self._den_haan.max())

    @property
    def den_haan_mean_percent(self) -> float:
        """The mean absolute error in capital of the rule run on its own."""
        return float(self._den_haan.mean())

    @property
    def price_forecast_percent(self) -> "pd.DataFrame":
        """Errors in the rental rate and the wage forecast 25 years ahead, given the shocks.

        They are NaN if the history is shorter than that.
        """
        if self._record.price_forecasts is None:
            raise ParameterError(
                "Prices 25 years ahead are for a KrusellSmithMarket with no government and no "
                "ages. Use accuracy.errors."
            )
        return self._record.price_forecasts.copy()

    @property
    def euler_mean_percent(self) -> float:
        """Households' mean Euler error, in percent of consumption, on up to 20 spaced dates."""
        return self._record.euler.mean

    @property
    def euler_max_percent(self) -> float:
        """The largest Euler error on those dates, among cells with a mass of at least 1e-9."""
        return self._record.euler.max

    def to_frame(self) -> "pd.DataFrame":
        """Return the largest and the mean error, in percent, by each measure but R².

        Unless prices are only marginal products, return the `errors`.
        """
        import pandas as pd

        if self._record.price_forecasts is None:
            return self.errors
        errors = {"rule on its own": (self.den_haan_max_percent, self.den_haan_mean_percent)}
        for name, *pair in self.price_forecast_percent.itertuples():
            errors[f"{name.replace('_', ' ')} {FORECAST_YEARS} years ahead"] = tuple(pair)
        errors["Euler errors"] = self.euler_max_percent, self.euler_mean_percent
        return pd.DataFrame.from_dict(errors, "index", columns=["max_percent", "mean_percent"])

    def _summary(self) -> Summary:
        fits = self.regressions.set_axis(["R²", "error sd, %"], axis=1)
        fits["R²"] = fits["R²"].map("{:.7f}".format)
        if self._record.price_forecasts is None:
            errors = self.errors.set_axis(
                ["rms error", "largest", "rms / sd", "largest / sd"], axis=1
            )
            return Summary(
                "Accuracy of the rule, and on its own", {}, [table_of(fits), table_of(errors)]
            )
        errors = self.to_frame().dropna().set_axis(["at most, %", "mean, %"], axis=1)
        return Summary("Accuracy of the rule", {}, [table_of(fits), table_of(errors)])

    def _draw(self, chart: Chart) -> "Axes":
        history = self._record.history
        own = self._on_its_own
        worst, _ = own.worst()
        label = own.names[worst]
        simulated, by_rule = own.simulated[:, worst], own.by_rule[:, worst]
        if self._record.price_forecasts is not None:
            label = "capital, K"
            simulated, by_rule = history.columns["K"], self.K_by_rule
        chart.line(history.dates, simulated, "simulated", linewidth=1)
        chart.line(history.dates, by_rule, "rule on its own", linewidth=1, linestyle="--")
        return chart.label("date", label)
