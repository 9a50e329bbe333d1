"""Taxes, transfers, purchases and debt."""

from hetmacro import checks
from hetmacro.errors import ParameterError
from hetmacro.parameters import Parameters

INSTRUMENTS = ("labor_tax", "capital_tax", "transfer", "spending")


class Government(Parameters):
    """A government, for a market's `government`. It works with any agent.

    Its budget at each date is ``spending + transfers + (1 + r) * old debt = taxes + debt``.

    Parameters
    ----------
    balance : str
        What adjusts to keep to the budget: "labor_tax", "capital_tax", "transfer", "spending", or
        one of the market's `prices`. Its given value is only a first guess.
    labor_tax, capital_tax : float
        Rates on `w` and on `r`. Households' hooks see both after tax.
    transfer : float
        Goods paid to every household, per unit of any permanent income. If negative, a tax.
    spending : float
        Goods that it buys and uses up, per head.
    debt : float
        What it owes at the end of a period, per head. Households hold it, and it pays `r`.
    hook_taxes : bool
        Whether whatever the agents' own `income` and `gross_return` hooks add to wages and
        interest, or take off them, is a benefit or a tax in this budget.
    """

    balance: str
    labor_tax: float = 0.0
    capital_tax: float = 0.0
    transfer: float = 0.0
    spending: float = 0.0
    debt: float = 0.0
    hook_taxes: bool = False

    def validate(self) -> None:
        """Check the parameters."""
        checks.instance("balance", self.balance, str)
        checks.number("labor_tax", self.labor_tax, below=1)
        checks.number("capital_tax", self.capital_tax, below=1)

    def _require_instrument(self, prices: list[str]) -> None:
        checks.choice("balance", self.balance, [*INSTRUMENTS, *prices])
        if self.balance not in INSTRUMENTS and not self.hook_taxes:
            raise ParameterError(
                f"balance is {self.balance!r}, a price that only hooks read, but their taxes are "
                "not in the budget. Add hook_taxes=True."
            )
