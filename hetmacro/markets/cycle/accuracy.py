"""How well a rule describes the economy that it produces."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro.arrays import Array, read_only
from hetmacro.markets.cycle.beliefs import Beliefs
from hetmacro.markets.cycle.law import Law, Sample
from hetmacro.markets.rules import CAPITAL
from hetmacro.parameters import Immutable

if TYPE_CHECKING:
    import pandas as pd

FORECAST_YEARS = 25


class Accuracy(Immutable):
    """Measures of a rule's accuracy, each computed when first read.

    R² flatters, because each forecast starts from the true capital stock. The errors of the rule
    run on its own (Den Haan 2010) are the stricter test.
    """

    _law: Law
    _sample: Sample
    _beliefs: Beliefs
    _euler: Callable[[], tuple[Array, Array]]

    def __init__(
        self, law: Law, sample: Sample, beliefs: Beliefs, euler: Callable[[], tuple[Array, Array]]
    ) -> None:
        self._set(_law=law, _sample=sample, _beliefs=beliefs, _euler=euler)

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
        return 100 * np.abs(np.log(self.K_by_rule) - self._sample.x[:, 0])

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
            products.append(economy.by_state("_output", z, K, L) / np.array([K, L]))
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

    def __repr__(self) -> str:
        lines = [
            f"{variable}, {state}: R² {r_squared:.7f}, error sd {sd:.4f}%"
            for (variable, state), r_squared, sd in self.regressions.itertuples()
        ]
        errors = {"rule on its own": (self.den_haan_max_percent, self.den_haan_mean_percent)}
        for name, *pair in self.price_forecast_percent.itertuples():
            errors[f"{name.replace('_', ' ')} {FORECAST_YEARS} years ahead"] = tuple(pair)
        errors["Euler errors"] = self.euler_max_percent, self.euler_mean_percent
        lines += [
            f"{k}: at most {most:.4f}%, mean {mean:.4f}%" for k, (most, mean) in errors.items()
        ]
        return "\n".join(lines)
