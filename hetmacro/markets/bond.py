"""The endowment economy of Huggett (1993)."""

from typing import Any

from hetmacro import checks
from hetmacro.errors import ParameterError
from hetmacro.markets.stationary import StationaryMarket
from hetmacro.markets.timing import Variables


class BondMarket(StationaryMarket):
    """Households trade a safe bond that is in fixed supply.

    Labor turns into goods at the rate `w`, so ``Y = w * L``, and `K` and `I` are zero. Interest
    on the net supply comes from outside, and shows in `outside_income`. The rate is agreed a
    period before it is paid, as `r_next`.

    Parameters
    ----------
    agents : Agent, list of Agent, or Population
    supply : float
        Bonds per household.
    w : float
        The wage.
    prices, estates, government
        As for `Market`.
    """

    supply: float = 0.0
    w: float = 1.0

    def validate(self) -> None:
        """Check the parameters."""
        checks.number("w", self.w, above=0)
        limits = [agent.borrowing_limit for agent in self._population.agents]
        if "natural" not in limits:
            least = sum(x * share for x, share in zip(limits, self._shares.values(), strict=True))
            if self.supply + self._debt <= least:
                raise ParameterError(
                    f"supply is {self.supply:g}, but must exceed the mean borrowing_limit, "
                    f"{least:g}: otherwise nobody can trade, and r is not determined. Raise "
                    "supply, or allow borrowing with a negative borrowing_limit."
                )

    def unknowns(self) -> dict[str, float]:
        """The rate on bonds bought today."""
        return self._unknowns_at(self._guess)

    def set_prices(self, x: Variables) -> dict[str, Any]:
        """The rate that was agreed last period, and the wage."""
        return {"r": x.lag(x.r_next), "w": self.w}

    def aggregates(self, x: Variables) -> dict[str, Any]:
        """`K`, `Y`, `I` and `outside_income`."""
        return {"K": 0.0, "Y": x.w * x.L, "I": 0.0, "outside_income": x.C - x.w * x.L}

    def conditions(self, x: Variables) -> dict[str, Any]:
        """Households hold the supply, and any government debt."""
        return {"bonds": x.A - self.supply - self._owing(x)}

    def _unknowns_at(self, r: float) -> dict[str, float]:
        return {"r_next": r}

    @property
    def _lowest_rate(self) -> float:
        natural = [
            a for a in self._population.agents if a.borrowing_limit == "natural" and not a._finite
        ]
        # A natural limit exists only where debt outgrows income.
        return max((float(a._risks(0).growth.min()) - 1 for a in natural), default=-0.99)

    def _wage(self, r: float) -> float:
        return self.w

    def _assets_on_offer(self, r: float, L: float, trend: float) -> float:
        return self.supply + self._debt

    def _production(self, r: float, A: float, L: float, trend: float) -> dict[str, float]:
        return {"K": 0.0, "Y": self.w * L, "I": 0.0, "owed": self.w * L + self.supply}
