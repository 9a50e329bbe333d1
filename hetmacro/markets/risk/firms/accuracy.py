"""How well a rule describes the economy that it produces."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from hetmacro.arrays import Array, read_only
from hetmacro.engine.euler import euler_errors
from hetmacro.markets.parts.firms import output
from hetmacro.markets.parts.rules import variables_of
from hetmacro.markets.risk.firms.fit import FittedRule, Observations
from hetmacro.markets.risk.firms.history import History

if TYPE_CHECKING:
    import pandas as pd

FORECAST_YEARS = 25
EULER_DATES = 20


class Percent(NamedTuple):
    """The largest and the mean of some errors."""

    max: float
    mean: float


class Measures(Protocol):
    """The measures of accuracy. `Accuracy` says what each is."""

    @property
    def history(self) -> History:
        """The run that they are of."""

    @property
    def regressions(self) -> "pd.DataFrame":
        """The fit of each law."""

    @property
    def K_by_rule(self) -> Array:
        """Capital if the rule runs on its own."""

    @property
    def price_forecasts(self) -> "pd.DataFrame":
        """The errors in prices far ahead."""

    @property
    def euler(self) -> Percent:
        """Households' Euler errors."""


@dataclass(frozen=True, eq=False)
class KnownMeasures:
    """The measures as data, which need none of the user's code."""

    history: History
    regressions: "pd.DataFrame"
    K_by_rule: Array
    price_forecasts: "pd.DataFrame"
    euler: Percent


@dataclass(frozen=True, eq=False)
class RuleErrors:
    """The measures of a `rule` that was fitted on some `data`, each computed when first read."""

    history: History
    rule: FittedRule
    data: Observations

    @cached_property
    def regressions(self) -> "pd.DataFrame":
        """R² and the standard deviation of errors (times 100), by variable and state."""
        import pandas as pd

        data = self.data
        economy = self.history.run.economy
        errors = data.y - self.rule.predict(data.states, data.x)
        rows = {}
        for v, variable in enumerate(variables_of(self.rule.form, economy.chooses_hours)):
            for z, label in enumerate(economy.cycle.names or range(economy.size)):
                error = errors[data.states == z, v]
                actual = data.y[data.states == z, v]
                rows[variable, label] = 1 - error.var() / actual.var(), 100 * error.std()
        index = pd.MultiIndex.from_tuples(rows, names=["variable", "state"])
        return pd.DataFrame(list(rows.values()), index, ["r_squared", "error_sd_percent"])

    def _advance(self, x: Array, dates: Array | int) -> Array:
        """Return the rule's forecast of its variables one period after `dates`."""
        states = self.data.states
        ahead = self.rule.predict(states[dates], x)[..., : x.shape[-1]]
        ahead[..., 0] += self.history.run.economy.shift[states[dates + 1]]
        return ahead

    @cached_property
    def K_by_rule(self) -> Array:
        """Capital at each date if the rule runs on its own from the first (Den Haan 2010)."""
        x = self.data.x.copy()
        for date in range(len(x) - 1):
            x[date + 1] = self._advance(x[date], date)
        return read_only(np.exp(x[:, 0]))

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
        errors = 100 * np.concatenate(by_type)
        mass = np.concatenate(masses)
        return Percent(float(errors[mass >= 1e-9].max()), float(errors @ mass / mass.sum()))
