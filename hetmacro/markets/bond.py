"""The endowment economy of Huggett (1993)."""

from hetmacro import checks
from hetmacro.errors import ParameterError
from hetmacro.markets.stationary import StationaryMarket


class BondMarket(StationaryMarket):
    """Households trade a safe bond that is in fixed supply.

    Labor turns into goods at the rate `w`, so ``Y = w * L``, and `K` and `I` are zero. Interest
    on the net supply comes from outside, and shows in `outside_income`.

    Parameters
    ----------
    agents : Agent, list of Agent, or Population
    supply : float
        Bonds per household.
    w : float
        The wage.
    prices, estates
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
            if self.supply <= least:
                raise ParameterError(
                    f"supply is {self.supply:g}, but must exceed the mean borrowing_limit, "
                    f"{least:g}: otherwise nobody can trade, and r is not determined. Raise "
                    "supply, or allow borrowing with a negative borrowing_limit."
                )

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
        return self.supply

    def _production(self, r: float, A: float, L: float, trend: float) -> dict[str, float]:
        return {"K": 0.0, "Y": self.w * L, "I": 0.0, "owed": self.w * L + self.supply}
