"""How well a rule describes the economy that it produces."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from hetmacro.arrays import Array
from hetmacro.markets.risk.history import History
from hetmacro.shocks.markov import MarkovChain

if TYPE_CHECKING:
    import pandas as pd

FORECAST_YEARS = 25
EULER_DATES = 20
POOR = 0.1  # the share of a variable's sd that the errors of a rule on its own may reach
CONSTANT = 1e-3  # the sd, against the largest, below which a variable counts as constant


class Percent(NamedTuple):
    """The largest and the mean of some errors."""

    max: float
    mean: float

    @classmethod
    def among(cls, errors: Sequence[Array], masses: Sequence[Array]) -> "Percent":
        """Return those of households' errors. The largest is among cells that hold anybody."""
        percent = 100 * np.concatenate(errors)
        mass = np.concatenate(masses)
        return cls(float(percent[mass >= 1e-9].max()), float(percent @ mass / mass.sum()))


class OnItsOwn(NamedTuple):
    """The variables that a rule forecasts, (date, name): as simulated, and by the rule alone."""

    names: list[str]
    simulated: Array
    by_rule: Array
    moves: Array  # whether each does

    def errors(self) -> dict[str, Array]:
        """Return the root mean square and the largest error in each, and those over its sd."""
        errors = np.nan_to_num(np.abs(self.by_rule - self.simulated), nan=np.inf)
        sd = np.where(self.moves, self.simulated.std(axis=0), np.inf)
        with np.errstate(all="ignore"):
            rms = np.sqrt((errors**2).mean(axis=0))
            largest = errors.max(axis=0)
            return {"rms": rms, "max": largest, "rms_share": rms / sd, "max_share": largest / sd}

    def worst(self) -> tuple[int, float]:
        """Return the variable whose errors are the largest share of its sd, and that share."""
        shares = np.nan_to_num(self.errors()["rms_share"], posinf=np.inf)
        return int(shares.argmax()), float(shares.max())


class Measures(Protocol):
    """The measures of accuracy. `Accuracy` says what each is."""

    @property
    def history(self) -> History:
        """The run that they are of."""

    @property
    def regressions(self) -> "pd.DataFrame":
        """The fit of each law."""

    @property
    def on_its_own(self) -> OnItsOwn:
        """The rule's variables if it runs on its own."""

    @property
    def K_by_rule(self) -> Array | None:
        """And capital, if there is any."""

    @property
    def price_forecasts(self) -> "pd.DataFrame | None":
        """The errors in marginal products far ahead, if those are the prices."""

    @property
    def euler(self) -> Percent:
        """Households' Euler errors."""


@dataclass(frozen=True, eq=False)
class KnownMeasures:
    """The measures as data, which need none of the user's code."""

    history: History
    regressions: "pd.DataFrame"
    on_its_own: OnItsOwn
    K_by_rule: Array | None
    price_forecasts: "pd.DataFrame | None"
    euler: Percent


def regression_table(
    cycle: MarkovChain, names: Sequence[str], states: Array, actual: Array, errors: Array
) -> "pd.DataFrame":
    """Return R² and the standard deviation of `errors` (times 100), by variable and state."""
    import pandas as pd

    rows = {}
    for v, variable in enumerate(names):
        for z, label in enumerate(cycle.names or range(len(cycle))):
            error = errors[states == z, v]
            variance = actual[states == z, v].var()
            r_squared = 1 - error.var() / variance if variance else 1.0
            rows[variable, label] = r_squared, 100 * error.std()
    index = pd.MultiIndex.from_tuples(rows, names=["variable", "state"])
    return pd.DataFrame(list(rows.values()), index, ["r_squared", "error_sd_percent"])
