"""What households with a second state do: off its grid, and in the cells of a histogram."""

from typing import Self

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array, Numbers, plain
from hetmacro.cached import cached_property
from hetmacro.engine.budget import Budget
from hetmacro.engine.outcomes import Outcomes, amounts_of
from hetmacro.engine.planning.households import Households
from hetmacro.engine.planning.planner import Deeds
from hetmacro.engine.planning.sheets import StockChoices
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.preferences import Preferences
from hetmacro.engine.stock import StockTerms

MPC_STEP = 3e-3  # on either side, relative to cash above the limit and a tenth of an income


def choices_of(policy: SavingPolicy) -> StockChoices:
    """Return the choices of a policy that has a second state."""
    choices = policy.choices
    assert isinstance(choices, StockChoices)
    return choices


class StockOutcomes(Outcomes):
    """A flat list of households who carry in this `stock`, and who have `adjusted` it or not.

    Attributes are per unit of permanent income. If that is the second state, columns are not.
    """

    def __init__(
        self,
        policy: SavingPolicy,
        cell: Array,
        stock: Array,
        adjusted: Array,
        carried: Array | None = None,
        cash: Array | None = None,
    ) -> None:
        Outcomes.__init__(self, policy, cell, carried, cash)
        self.stock = stock
        self.adjusted = adjusted

    def having_done(self, deeds: Deeds) -> Self:
        """Return them with what they do, where that is known."""
        self.deeds = deeds
        return self

    @property
    def terms(self) -> StockTerms:
        """Those of their second state."""
        assert self.period.stock is not None
        return self.period.stock

    @cached_property
    def people(self) -> Households:
        """They themselves, as the policy takes them."""
        return Households.placed(choices_of(self.policy), self.cell, self.stock)

    @cached_property
    def budget(self) -> Budget:
        """Each household's budget."""
        return self.people.budget

    @cached_property
    def preferences(self) -> Preferences:
        """Each household's preferences."""
        return self.people.preferences(self.next_stock)

    @cached_property
    def deeds(self) -> Deeds:
        """What each does."""
        return self.people.deeds(self.cash, self.adjusted)

    @property
    def unit(self) -> Numbers:
        """What turns an attribute into a column."""
        return self.stock if self.terms.state.is_income else 1.0

    def __getitem__(self, name: str) -> Array:
        checks.choice("The column", name, self.names)
        state = self.terms.state
        own = {state.name: "stock", state.next_name: "next_stock"}
        if state.is_traded and name == "adjusted":
            return self.adjusted.astype(float)
        if name in own:
            return getattr(self, own[name])
        values = super().__getitem__(name)
        return (
            values * self.stock if state.is_income and name in amounts_of(self.period) else values
        )

    @property
    def assets(self) -> Array:
        """End-of-period liquid assets."""
        return self.deeds.assets

    @property
    def consumption(self) -> Array:
        """Consumption."""
        return self.deeds.consumption

    @property
    def next_stock(self) -> Array:
        """The second state at the end of the period."""
        return self.deeds.stock

    @property
    def deposit(self) -> Array:
        """What is paid into an illiquid asset."""
        return self.deeds.deposit

    @property
    def adjustment_cost(self) -> Array:
        """What that costs."""
        return self.deeds.cost

    @property
    def outlay(self) -> Array:
        """All that cash goes to."""
        return self.consumption + self.assets + self.deposit + self.adjustment_cost

    @property
    def held(self) -> Array:
        """What an illiquid asset was worth before any deposit."""
        return self.terms.price * self.next_stock - self.deposit

    @property
    def _labor_per_hour(self) -> Array:
        if not self.terms.rules.reads("labor"):
            return super()._labor_per_hour
        return self.terms.rules.labor(self.budget)

    @cached_property
    def mpc(self) -> Array:
        """The slope of consumption in cash, on the same branch."""
        above = self.cash - self.limit
        step = MPC_STEP * (np.abs(above) + 0.1 * self.period.scale)
        less = np.where(above > step, step, 0.0)
        low, high = (
            self.people.deeds(self.cash + more, self.adjusted).consumption for more in (-less, step)
        )
        return (high - low) / (step + less)

    def with_more_cash(self, amount: float) -> "StockOutcomes":
        """Return them with a little more cash, of which they consume and save as at the margin."""
        consumed = amount * self.mpc.clip(0, 1)
        deposit = (amount - consumed) * (self.adjusted & (self.assets <= self.limit))
        deeds = Deeds(
            consumption=self.consumption + consumed,
            assets=self.assets + (amount - consumed - deposit),
            stock=self.next_stock + deposit / self.terms.price,
            deposit=self.deposit + deposit,
            cost=self.adjustment_cost,
        )
        given = self.cell, self.stock, self.adjusted, self.carried, self.cash + amount
        return StockOutcomes(self.policy, *given).having_done(deeds)

    def read(self, name: str) -> Array:
        """Return each one's entry of the policy's sheets."""
        return self.people.read(name, plain(self.cash), self.adjusted)
