"""The production economy of Aiyagari (1994)."""

from dataclasses import field

from hetmacro import checks
from hetmacro.errors import InfeasibleError
from hetmacro.markets.firms import CobbDouglas
from hetmacro.markets.stationary import StationaryMarket


class AiyagariMarket(StationaryMarket):
    """Households rent their assets and their labor to competitive firms.

    Parameters
    ----------
    agents : Agent, list of Agent, or Population
    firm : CobbDouglas
    prices, estates
        As for `Market`.
    """

    firm: CobbDouglas = field(default=CobbDouglas(), kw_only=False)

    def validate(self) -> None:
        """Check the parameters."""
        checks.instance("firm", self.firm, CobbDouglas)

    @property
    def _lowest_rate(self) -> float:
        return -self.firm.depreciation

    def _wage(self, r: float) -> float:
        return self.firm._wage(self.firm._capital_per_worker(r), 1.0)

    def _assets_on_offer(self, r: float, L: float, trend: float) -> float:
        if L <= 0:
            raise InfeasibleError("Labor is 0, so nothing is produced. Check the hook labor().")
        return self.firm._capital_per_worker(r) * L * trend / self.firm._intact

    def _production(self, r: float, A: float, L: float, trend: float) -> dict[str, float]:
        K = self.firm._capital_per_worker(r) * L
        Y, left = self.firm._output(K, L), self.firm._left(K)
        return {"K": K, "Y": Y, "I": K * trend / self.firm._intact - left, "owed": Y + left}
