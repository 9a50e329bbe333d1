"""The accuracy of a rule for capital."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hetmacro.arrays import Array, read_only
from hetmacro.cached import cached_property
from hetmacro.engine.euler import euler_errors
from hetmacro.markets.parts.firms import output
from hetmacro.markets.parts.rules import variables_of
from hetmacro.markets.risk.accuracy import (
    EULER_DATES,
    FORECAST_YEARS,
    OnItsOwn,
    Percent,
    regression_table,
)
from hetmacro.markets.risk.firms.fit import FittedRule, Observations
from hetmacro.markets.risk.firms.history import FirmsHistory

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class RuleErrors:
    """The measures of a `rule` that was fitted on some `data`, each computed when first read."""

    history: FirmsHistory
    rule: FittedRule
    data: Observations

    @cached_property
    def regressions(self) -> "pd.DataFrame":
        """R² and the standard deviation of errors (times 100), by variable and state."""
        data = self.data
        errors = data.y - self.rule.predict(data.states, data.x)
        return regression_table(self.history.cycle, self._names, data.states, data.y, errors)

    @property
    def _names(self) -> list[str]:
        return variables_of(self.rule.form, self.history.run.economy.chooses_hours)

    def _advance(self, x: Array, dates: Array | int) -> Array:
        """Return the rule's forecast of its variables one period after `dates`."""
        states = self.data.states
        ahead = self.rule.predict(states[dates], x)[..., : x.shape[-1]]
        ahead[..., 0] += self.history.run.economy.shift[states[dates + 1]]
        return ahead

    @cached_property
    def _by_rule(self) -> Array:
        """The rule's variables if it runs on its own from the first date (Den Haan 2010)."""
        x = self.data.x.copy()
        for date in range(len(x) - 1):
            x[date + 1] = self._advance(x[date], date)
        return x

    @cached_property
    def K_by_rule(self) -> Array:
        """Capital among those."""
        return read_only(np.exp(self._by_rule[:, 0]))

    @cached_property
    def on_its_own(self) -> OnItsOwn:
        """What it then forecasts."""
        forecasts = self.rule.predict(self.data.states, self._by_rule)
        return OnItsOwn(self._names, self.data.y, forecasts, self.data.y.std(axis=0) > 1e-9)

    def _price_errors(self) -> Array:
        """Return the errors in percent (price, date) in the rental rate and the wage."""
        data = self.data
        forecasts = self.history.run.tables.forecasts
        economy = forecasts.economy
        horizon = max(round(FORECAST_YEARS * economy.market.periods_per_year), 1)
        if horizon >= len(data.x):
            return np.full((2, 1), np.nan)
        dates = np.arange(len(data.x) - horizon)
        x = data.x[:-horizon]
        for _ in range(horizon):
            x = self._advance(x, dates)
            dates = dates + 1
        z = data.states[dates]

        def average_products(log_K: Array, L: Array) -> Array:
            K = np.exp(log_K)
            return economy.by_state(output, z, K, L) / np.array([K, L])

        expected = forecasts.labor(z, x)
        actual = np.exp(data.y[dates, -1]) if economy.chooses_hours else expected
        ratio = average_products(x[:, 0], expected) / average_products(data.x[dates, 0], actual)
        return 100 * np.abs(ratio - 1)

    @cached_property
    def price_forecasts(self) -> "pd.DataFrame":
        """Errors in the rental rate and the wage forecast far ahead, given the shocks."""
        import pandas as pd

        errors = self._price_errors()
        columns = {"max": errors.max(axis=1), "mean": errors.mean(axis=1)}
        return pd.DataFrame(columns, ["rental_rate", "wage"])

    @cached_property
    def euler(self) -> Percent:
        """Households' Euler errors on a few dates. The largest is among cells that hold anybody."""
        history = self.history
        by_type = []
        masses = []
        for date, types in history.households(history.spaced(None, EULER_DATES)):
            for solved, own in zip(history.run.tables.solved, types, strict=True):
                by_type.append(euler_errors(own.outcomes, solved.after(history.run.point(date))))
                masses.append(own.mass)
        return Percent.among(by_type, masses)
