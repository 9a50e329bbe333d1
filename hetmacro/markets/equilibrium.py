"""The result of a stationary market."""

from typing import TYPE_CHECKING, Any

from hetmacro.agents.distribution import Distribution
from hetmacro.markets.base import Market
from hetmacro.parameters import Immutable

if TYPE_CHECKING:
    import pandas as pd

AGGREGATES = ("r", "w", "K", "A", "L", "Y", "C", "I", "outside_income")


class Equilibrium(Immutable):
    """A stationary equilibrium, in which ``C + I = Y + outside_income``.

    Attributes
    ----------
    r, w : float
        The net return on assets, and the wage.
    K, A, L : float
        Capital in production, households' end-of-period assets, and efficiency units of labor.
    Y, C, I : float
        Output, households' consumption, and gross investment.
    outside_income : float
        What households get beyond factor payments, computed from their budgets.
    pension_tax, inheritance : float
        The tax on wages that pays for pensions, and what the living inherit per unit of permanent
        income. Each is zero where it does not apply.
    solution : Solution or PopulationSolution
        The households at these prices.
    distribution : Distribution
    market : Market
    """

    r: float
    w: float
    K: float
    A: float
    L: float
    Y: float
    C: float
    I: float  # noqa: E741
    outside_income: float
    pension_tax: float
    inheritance: float
    solution: Any
    distribution: Distribution
    market: Market

    def __init__(self, **values: Any) -> None:
        self._set(**values)

    def to_frame(self) -> "pd.DataFrame":
        """Return the prices and aggregates as a table of one row."""
        import pandas as pd

        return pd.DataFrame({name: [getattr(self, name)] for name in AGGREGATES})

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={getattr(self, name):.6g}" for name in AGGREGATES[:-1])
        return f"Equilibrium({values}, outside_income={round(self.outside_income, 9) + 0:.6g})"
