"""The production economy of Aiyagari (1994)."""

from dataclasses import field
from typing import Any

from hetmacro import checks
from hetmacro.errors import InfeasibleError
from hetmacro.markets.parts.firms import CobbDouglas
from hetmacro.markets.stationary import StationaryMarket
from hetmacro.markets.timing import Variables


class AiyagariMarket(StationaryMarket):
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

    def unknowns(self) -> dict[str, float]:
        """The interest rate."""
        return self._unknowns_at(self._guess)

    def set_prices(self, x: Variables) -> dict[str, Any]:
        """The wage that goes with it."""
        return {"w": self._wage(x.r)}

    def aggregates(self, x: Variables) -> dict[str, Any]:
        """The capital `K` that firms hire at those prices, `Y`, `I` and `outside_income`."""
        K = self.firm._capital_per_worker(x.r) * x.L
        Y, invested = self.firm._output(K, x.L), x.A - self._owing(x) - self.firm._left(K)
        return {"K": K, "Y": Y, "I": invested, "outside_income": x.C + invested - Y}

    def conditions(self, x: Variables) -> dict[str, Any]:
        """Firms hire what households saved last period, beyond any government debt."""
        return {"capital": self.firm._intact * x.lag(x.A - self._owing(x)) / x.trend - x.K}

    def _unknowns_at(self, r: float) -> dict[str, float]:
        return {"r": r}

    @property
    def _lowest_rate(self) -> float:
        return -self.firm.depreciation

    def _wage(self, r: float) -> float:
        return self.firm._wage(self.firm._capital_per_worker(r), 1.0)

    def _assets_on_offer(self, r: float, L: float, trend: float) -> float:
        if L <= 0:
            raise InfeasibleError("Labor is 0, so nothing is produced. Check the hook labor().")
        return self.firm._capital_per_worker(r) * L * trend / self.firm._intact + self._debt

    def _production(self, r: float, A: float, L: float, trend: float) -> dict[str, float]:
        K = self.firm._capital_per_worker(r) * L
        Y, left = self.firm._output(K, L), self.firm._left(K)
        return {"K": K, "Y": Y, "I": K * trend / self.firm._intact - left, "owed": Y + left}
