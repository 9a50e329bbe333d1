"""Production."""

from hetmacro import checks
from hetmacro.arrays import Numbers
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


def intact_share(firm: CobbDouglas) -> float:
    """Return the share ``s`` of last period's assets that is there to produce: 1, or ``1 - δ``."""
    return 1 - firm.depreciation if firm.depreciation_timing == "between" else 1.0


def capital_left(firm: CobbDouglas, K: Numbers) -> Numbers:
    """Return the capital that is left after production, ``K (1 - δ) / s``."""
    return K * (1 - firm.depreciation) / intact_share(firm)


def output(firm: CobbDouglas, K: Numbers, L: Numbers) -> Numbers:
    """Return ``Y = productivity * K**α * L**(1 - α)``."""
    return firm.productivity * K**firm.capital_share * L ** (1 - firm.capital_share)


def net_return(firm: CobbDouglas, K: Numbers, L: Numbers) -> Numbers:
    """Return the return on last period's assets, ``r = s α Y/K - δ``."""
    return intact_share(firm) * firm.capital_share * output(firm, K, L) / K - firm.depreciation


def wage(firm: CobbDouglas, K: Numbers, L: Numbers) -> Numbers:
    """Return the marginal product of labor, ``w = (1 - α) Y/L``."""
    return (1 - firm.capital_share) * output(firm, K, L) / L


def capital_per_worker(firm: CobbDouglas, r: float) -> float:
    """Return the ``K/L`` at which `net_return` is `r`."""
    rental = (r + firm.depreciation) / intact_share(firm)
    return (firm.capital_share * firm.productivity / rental) ** (1 / (1 - firm.capital_share))
