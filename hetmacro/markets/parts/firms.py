"""Production."""

from typing import Any

from hetmacro import checks
from hetmacro.parameters import Parameters


class CobbDouglas(Parameters):
    """Competitive firms with output ``Y = productivity * K**α * L**(1 - α)``.

    Parameters
    ----------
    capital_share : float
        α, strictly between 0 and 1.
    depreciation : float
        δ, per period.
    productivity : float
        Under aggregate risk, the market's chain multiplies it.
    depreciation_timing : {"within", "between"}
        "within": all of last period's assets produce, and ``r = α Y/K - δ``. "between": savings
        depreciate before they produce, as in Carroll (2000), so ``K = (1 - δ) A`` and
        ``1 + r = (1 - δ)(1 + α Y/K)``.
    """

    capital_share: float = 0.36
    depreciation: float = 0.025
    productivity: float = 1.0
    depreciation_timing: str = "within"

    def validate(self) -> None:
        """Check the parameters."""
        checks.number("capital_share", self.capital_share, above=0, below=1)
        checks.number("depreciation", self.depreciation, at_least=0, at_most=1)
        checks.number("productivity", self.productivity, above=0)
        checks.choice("depreciation_timing", self.depreciation_timing, ["within", "between"])
        if self.depreciation_timing == "between":
            checks.number("depreciation", self.depreciation, below=1)

    @property
    def _intact(self) -> float:
        """The share of last period's assets that is there to produce."""
        return 1 - self.depreciation if self.depreciation_timing == "between" else 1.0

    def _left(self, K: Any) -> Any:
        """Return the capital that is left after production."""
        return K * (1 - self.depreciation) / self._intact

    def _output(self, K: Any, L: Any) -> Any:
        return self.productivity * K**self.capital_share * L ** (1 - self.capital_share)

    def _return(self, K: Any, L: Any) -> Any:
        return self._intact * self.capital_share * self._output(K, L) / K - self.depreciation

    def _wage(self, K: Any, L: Any) -> Any:
        return (1 - self.capital_share) * self._output(K, L) / L

    def _capital_per_worker(self, r: float) -> float:
        rental = (r + self.depreciation) / self._intact
        return (self.capital_share * self.productivity / rental) ** (1 / (1 - self.capital_share))
