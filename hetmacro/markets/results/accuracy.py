"""The report on a rule's accuracy."""

from typing import TYPE_CHECKING

import numpy as np

from hetmacro.arrays import Array
from hetmacro.display import Chart, Result, Summary, table_of
from hetmacro.markets.parts.rules import CAPITAL
from hetmacro.markets.risk.firms.accuracy import FORECAST_YEARS, Measures

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Accuracy(Result[Measures]):
    """Measures of a rule's accuracy, each computed when first read.

    R² flatters, because each forecast starts from the true capital stock. The errors of the rule
    run on its own (Den Haan 2010) are the stricter test.
    """

    @property
    def regressions(self) -> "pd.DataFrame":
        """R² and the standard deviation of errors (times 100), by variable and state."""
        return self._record.regressions.copy()

    @property
    def r_squared(self) -> "pd.Series":
        """The R² of the law of capital, by aggregate state."""
        return self.regressions.loc[CAPITAL]["r_squared"]

    @property
    def K_by_rule(self) -> Array:
        """Capital at each date of the history if the rule runs on its own from the first."""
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
        return self._record.price_forecasts.copy()

    @property
    def euler_mean_percent(self) -> float:
        """Households' mean Euler error, in percent of consumption, on 20 evenly spaced dates."""
        return self._record.euler.mean

    @property
    def euler_max_percent(self) -> float:
        """The largest Euler error on those dates, among cells with a mass of at least 1e-9."""
        return self._record.euler.max

    def to_frame(self) -> "pd.DataFrame":
        """Return the largest and the mean error, in percent, by each measure but R²."""
        import pandas as pd

        errors = {"rule on its own": (self.den_haan_max_percent, self.den_haan_mean_percent)}
        for name, *pair in self.price_forecast_percent.itertuples():
            errors[f"{name.replace('_', ' ')} {FORECAST_YEARS} years ahead"] = tuple(pair)
        errors["Euler errors"] = self.euler_max_percent, self.euler_mean_percent
        return pd.DataFrame.from_dict(errors, "index", columns=["max_percent", "mean_percent"])

    def _summary(self) -> Summary:
        fits = self.regressions.set_axis(["R²", "error sd, %"], axis=1)
        fits["R²"] = fits["R²"].map("{:.7f}".format)
        errors = self.to_frame().dropna().set_axis(["at most, %", "mean, %"], axis=1)
        return Summary("Accuracy of the rule", {}, [table_of(fits), table_of(errors)])

    def _draw(self, chart: Chart) -> "Axes":
        history = self._record.history
        chart.line(history.dates, history.columns["K"], "simulated", linewidth=1)
        chart.line(history.dates, self.K_by_rule, "rule on its own", linewidth=1, linestyle="--")
        return chart.label("date", "capital, K")
