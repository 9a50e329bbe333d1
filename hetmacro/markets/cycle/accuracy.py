"""How well a rule describes the economy that it produces."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro.arrays import Array, read_only
from hetmacro.display import Chart, Result, Summary, table_of
from hetmacro.markets.cycle.beliefs import Beliefs
from hetmacro.markets.cycle.law import Law, Sample
from hetmacro.markets.parts.firms import output
from hetmacro.markets.rules import CAPITAL

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

FORECAST_YEARS = 25


class Accuracy(Result):
    """Measures of a rule's accuracy, each computed when first read.

    R² flatters, because each forecast starts from the true capital stock. The errors of the rule
    run on its own (Den Haan 2010) are the stricter test.
    """

    _law: Law
    _sample: Sample
    _beliefs: Beliefs
    _euler: Callable[[], tuple[Array, Array]]
    _dates: range
    _log_K: Array

    def __init__(
        self,
        law: Law,
        sample: Sample,
        beliefs: Beliefs,
        euler: Callable[[], tuple[Array, Array]],
        dates: range,
    ) -> None:
        self._set(_law=law, _sample=sample, _beliefs=beliefs, _euler=euler)
        self._set(_dates=dates, _log_K=sample.x[:, 0])

    @property
    def regressions(self) -> "pd.DataFrame":
        """R² and the standard deviation of errors (times 100), by variable and state."""
        import pandas as pd

        sample, economy, rows = self._sample, self._beliefs.economy, {}
        errors = sample.y - self._law.predict(sample.states, sample.x)
        for v, variable in enumerate(self._law.rule._variables(economy.elastic)):
            for z, label in enumerate(economy.cycle.names or range(economy.size)):
                error, y = errors[sample.states == z, v], sample.y[sample.states == z, v]
                rows[variable, label] = 1 - error.var() / y.var(), 100 * error.std()
        index = pd.MultiIndex.from_tuples(rows, names=["variable", "state"])
        return pd.DataFrame(list(rows.values()), index, ["r_squared", "error_sd_percent"])

    @property
    def r_squared(self) -> "pd.Series":
        """The R² of the law of capital, by aggregate state."""
        return self.regressions.loc[CAPITAL]["r_squared"]

    def _advance(self, x: Array, dates: Any) -> Array:
        """Return the rule's forecast of its variables one period after `dates`."""
        states = self._sample.states
        ahead = self._law.predict(states[dates], x)[..., : x.shape[-1]]
        ahead[..., 0] += self._beliefs.economy.shift[states[dates + 1]]
        return ahead

    @cached_property
    def K_by_rule(self) -> Array:
        """Capital at each date of the history if the rule runs on its own from the first."""
        x = self._sample.x.copy()
        for date in range(len(x) - 1):
            x[date + 1] = self._advance(x[date], date)
        return read_only(np.exp(x[:, 0]))

    @property
    def _den_haan(self) -> Array:
        return 100 * np.abs(np.log(self.K_by_rule) - self._log_K)

    @property
    def den_haan_max_percent(self) -> float:
        """The largest error in capital of the rule run on its own."""
        return float(self._den_haan.max())

    @property
    def den_haan_mean_percent(self) -> float:
        """The mean absolute error in capital of the rule run on its own."""
        return float(self._den_haan.mean())

    @cached_property
    def _price_errors(self) -> Array:
        sample, economy = self._sample, self._beliefs.economy
        horizon = max(round(FORECAST_YEARS * economy.market.periods_per_year), 1)
        if horizon >= len(sample.x):
            return np.full((2, 1), np.nan)
        dates, x = np.arange(len(sample.x) - horizon), sample.x[:-horizon]
        for _ in range(horizon):
            x, dates = self._advance(x, dates), dates + 1
        z = sample.states[dates]
        expected = self._beliefs.labor(z, x)
        actual = np.exp(sample.y[dates, -1]) if economy.elastic else expected
        products = []
        for K, L in ((np.exp(x[:, 0]), expected), (np.exp(sample.x[dates, 0]), actual)):
            products.append(economy.by_state(output, z, K, L) / np.array([K, L]))
        return 100 * np.abs(products[0] / products[1] - 1)

    @property
    def price_forecast_percent(self) -> "pd.DataFrame":
        """Errors in the rental rate and the wage forecast 25 years ahead, given the shocks.

        They are NaN if the history is shorter than that.
        """
        import pandas as pd

        errors = self._price_errors
        columns = {"max": errors.max(axis=1), "mean": errors.mean(axis=1)}
        return pd.DataFrame(columns, ["rental_rate", "wage"])

    @cached_property
    def _euler_errors(self) -> tuple[Array, Array]:
        return self._euler()

    @property
    def euler_mean_percent(self) -> float:
        """Households' mean Euler error, in percent of consumption, on 20 evenly spaced dates."""
        errors, mass = self._euler_errors
        return float(100 * errors @ mass / mass.sum())

    @property
    def euler_max_percent(self) -> float:
        """The largest Euler error on those dates, among cells with a mass of at least 1e-9."""
        errors, mass = self._euler_errors
        return float(100 * errors[mass >= 1e-9].max())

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
        chart.line(self._dates, np.exp(self._log_K), "simulated", linewidth=1)
        chart.line(self._dates, self.K_by_rule, "rule on its own", linewidth=1, linestyle="--")
        return chart.label("date", "capital, K")
