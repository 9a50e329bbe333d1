"""Taxes, transfers, purchases and debt."""

from collections.abc import Mapping

from hetmacro import checks
from hetmacro.arrays import Numbers
from hetmacro.engine.budget import LUMP_SUM
from hetmacro.engine.stock import R_ILLIQUID
from hetmacro.errors import ParameterError
from hetmacro.markets.parts.illiquid import CAPITAL
from hetmacro.markets.parts.part import MarketPrices, Mean, Values, with_payment
from hetmacro.markets.parts.premia import OF_THE_LIVING
from hetmacro.markets.timing import Variables
from hetmacro.parameters import Parameters

INSTRUMENTS = ("labor_tax", "capital_tax", "transfer", "spending")
POLICY = (*INSTRUMENTS, "debt")  # the variables that a government adds to a market
TOP_UPS = "_top_ups"  # the total of what floors pay, whichever types have one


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
        interest, or take off them, is a benefit or a tax in this budget. So is then what
        a `ConsumptionFloor` pays, and what the hook `risky_return` changes.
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


def require_instrument(government: Government, prices: Mapping[str, float]) -> None:
    """Refuse a `balance` that cannot move the budget, in a market with these further prices."""
    checks.choice("balance", government.balance, [*INSTRUMENTS, *prices])
    if government.balance not in INSTRUMENTS and not government.hook_taxes:
        raise ParameterError(
            f"balance is {government.balance!r}, a price that only hooks read, but their taxes are "
            "not in the budget. Add hook_taxes=True."
        )


def policy_of(government: Government | None) -> Values:
    """Return the given taxes, transfer, spending and debt, if there is a government."""
    if government is None:
        return {}
    return {name: getattr(government, name) for name in POLICY}


def public_debt(x: Variables) -> Numbers:
    """Return the government's debt, which is zero without one."""
    return x.debt if "debt" in x else 0.0


class GovernmentBudget:
    """The instrument that `balance` names adjusts to keep to the budget.

    At every date::

        taxes + debt = spending + transfer * E[p] + (1 + r) * lag(debt) / trend
        taxes = labor_tax * w * L + capital_tax * r * lag(A) / trend

    Here ``p`` is permanent income. With `hook_taxes`, taxes also hold whatever households are
    owed at their prices and do not get, less what a floor `tops_up`. If some `invest`, they are
    owed the premium on their risky assets too. If some hold illiquid `capital` whose return the
    market sets, that is taxed as `r` is.
    """

    condition = "government budget"

    def __init__(
        self,
        government: Government,
        prices: Mapping[str, float],
        tops_up: bool,
        invest: bool,
        capital: bool,
    ) -> None:
        self.capital = capital and R_ILLIQUID not in prices
        self.invest = invest
        self.tops_up = tops_up
        self.hook_taxes = government.hook_taxes
        self.unknown = government.balance
        if self.unknown in prices:
            self.guess = prices[self.unknown]
        else:
            self.guess = getattr(government, self.unknown)

    def inputs(self, prices: MarketPrices) -> Values:
        """Return households' inputs with `r` and `w` after tax, and with the transfer."""
        values = prices.values
        inputs = {name: x for name, x in prices.inputs.items() if name not in POLICY}
        inputs["r"] = values["r"] * (1 - values["capital_tax"])
        if self.capital and R_ILLIQUID in values:
            inputs[R_ILLIQUID] = values[R_ILLIQUID] * (1 - values["capital_tax"])
        inputs["w"] = values["w"] * (1 - values["labor_tax"])
        return with_payment(inputs, values["transfer"])

    def budget(self, x: Variables, inputs: Values, mean: Mean) -> Numbers:
        """Return taxes and new debt, less outlays and old debt with its interest."""
        taxes = x.labor_tax * x.w * x.L + x.capital_tax * x.r * x.lag(x.A) / x.trend
        if self.capital and R_ILLIQUID in x:
            taxes = taxes + x.capital_tax * x.r_illiquid * x.lag(mean(CAPITAL)) / x.trend
        if self.hook_taxes:
            earnings = inputs["w"] * x.L + inputs[LUMP_SUM] * mean("permanent_income")
            owed = earnings + inputs["r"] * mean("wealth")
            if self.invest:
                owed = owed + mean(OF_THE_LIVING)
            taxes = taxes + owed - mean("income") - mean("capital_income")
            if self.tops_up:
                taxes = taxes - mean(TOP_UPS)
        outlays = x.spending + x.transfer * mean("permanent_income")
        return taxes + x.debt - outlays - (1 + x.r) * x.lag(x.debt) / x.trend
