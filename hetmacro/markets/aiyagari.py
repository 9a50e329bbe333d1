"""The production economy of Aiyagari (1994)."""

from dataclasses import field

import numpy as np

from hetmacro import checks
from hetmacro.errors import InfeasibleError
from hetmacro.markets.base import Market
from hetmacro.markets.equations import ClearingRate
from hetmacro.markets.parts.firms import (
    CobbDouglas,
    capital_left,
    capital_per_worker,
    intact_share,
    output,
    wage,
)
from hetmacro.markets.parts.government import public_debt
from hetmacro.markets.parts.part import Values
from hetmacro.markets.parts.people import impatient_rate
from hetmacro.markets.timing import Variables


class AiyagariMarket(Market):
    """Households rent their assets and their labor to competitive firms.

    Parameters
    ----------
    agents : Agent, list of Agent, or Population
    firm : CobbDouglas
    prices, estates, government
        As for `Market`.
    """

    firm: CobbDouglas = field(default=CobbDouglas(), kw_only=False)

    def validate(self) -> None:
        """Check the parameters."""
        checks.instance("firm", self.firm, CobbDouglas)

    @property
    def _clearing_rate(self) -> ClearingRate:
        return ClearingRate(unknown="r", lowest=-self.firm.depreciation)

    def unknowns(self) -> dict[str, float]:
        """The interest rate."""
        return {"r": impatient_rate(self.agents, self._clearing_rate.lowest)}

    def set_prices(self, x: Variables) -> Values:
        """The wage that goes with it."""
        return {"w": wage(self.firm, capital_per_worker(self.firm, x.r), 1.0)}

    def aggregates(self, x: Variables) -> Values:
        """The capital `K` that firms hire at those prices, `Y`, `I` and `outside_income`."""
        if np.all(x.L <= 0):
            raise InfeasibleError("Labor is 0, so nothing is produced. Check the hook labor().")
        K = capital_per_worker(self.firm, x.r) * x.L
        Y = output(self.firm, K, x.L)
        investment = x.A - public_debt(x) - capital_left(self.firm, K)
        return {"K": K, "Y": Y, "I": investment, "outside_income": x.C + investment - Y}

    def conditions(self, x: Variables) -> Values:
        """Firms hire what households saved last period, beyond any government debt."""
        saved = x.lag(x.A - public_debt(x))
        return {"capital": intact_share(self.firm) * saved / x.trend - x.K}
