"""The members of a period, and the states at which hooks are called for them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hetmacro.agents.compile.features import Features, Household
from hetmacro.agents.hours import ChosenHours
from hetmacro.arrays import Array, Numbers
from hetmacro.cached import cached_property
from hetmacro.engine.exogenous import MarkovStates
from hetmacro.engine.options import Options


def on_members(value: Numbers) -> Numbers:
    """Return a number as it is, and an entry for each member as a table (B, 1, 1, 1)."""
    return float(value) if np.ndim(value) == 0 else np.reshape(value, (-1, 1, 1, 1))


@dataclass(frozen=True, eq=False)
class Batch:
    """The members of a period, and what each takes as given.

    Hooks never see an option that is not `allowed`: an open one stands in for it.
    """

    size: int
    features: Features
    states: MarkovStates
    prices: Mapping[str, Numbers]
    aggregate_states: Array  # (B or 1,)
    dilution: Numbers  # the aggregate growth by which incoming assets are divided
    permanent_income: Numbers = 1.0  # at which hooks are called
    allowed: Array | None = None  # (B or 1, P, T, 1), if some options may be closed
    stock: Numbers = 0.0  # any second state, per unit of permanent income: a number, or by row
    next_stock: Numbers = 0.0  # and the node with which each row ends

    @property
    def options(self) -> Options:
        """Those of its discrete choice."""
        return self.features.options

    @property
    def shape(self) -> tuple[int, ...]:
        """(B, P, T, 1)."""
        rows = len(self.states) * self.options.rows_per_state
        return self.size, rows, self.features.risks.transitory.shape[1], 1

    @property
    def shares(self) -> Array:
        """Those of the Markov states, (B or 1, Markov state)."""
        return self.states.shares[self.aggregate_states]

    def by_row(self, table: Array) -> Array:
        """Return a table by member and Markov state with an entry for each row."""
        return np.repeat(table, self.options.rows_per_state, axis=1)

    @cached_property
    def _option_columns(self) -> dict[str, Array]:
        columns = self.options.columns(len(self.states))
        return {name: values[None, :, None, None] for name, values in columns.items()}

    def _among(self, allowed: Array) -> dict[str, Array]:
        """Return the option of each row, or if it is closed, the first that is open there."""
        options = self.options
        by_option = allowed.reshape(len(allowed), -1, options.size, allowed.shape[2], 1)
        first = np.repeat(options.values[by_option.argmax(axis=2)], options.size, axis=1)
        return {options.name: np.where(allowed, self._option_columns[options.name], first)}

    def lasting_states(
        self, as_chosen: bool = True, aggregate_state: int | None = None
    ) -> dict[str, Numbers]:
        """Return the states that all hooks may read, by default in each member's economy."""
        states: dict[str, Numbers] = {"permanent_income": self.permanent_income}
        for name, values in self.features.risks.facts.items():
            states[name] = on_members(values)
        aggregate = self.aggregate_states if aggregate_state is None else [aggregate_state]
        repeats = self.options.rows_per_state
        for name, values in self.states.columns.items():
            own = values[aggregate, :, None, None]
            states[name] = own if repeats == 1 else np.repeat(own, repeats, axis=1)
        states |= self._option_columns
        if (second := self.features.second) is not None and not second.is_income:
            states[second.name] = self.stock * self.permanent_income
        if as_chosen and self.allowed is not None:
            states |= self._among(self.allowed.max(axis=2, keepdims=True))
        return states

    def taste_states(self) -> dict[str, Numbers]:
        """Return the states that preferences may read. An illiquid asset counts as it ends."""
        states = self.lasting_states()
        if (second := self.features.second) is not None and second.is_traded:
            del states[second.name]
            states[second.next_name] = self.next_stock * self.permanent_income
        return states

    @staticmethod
    def fixed_hours(agent: Household) -> float:
        """Return the hours that are worked in any case."""
        return 0.0 if isinstance(agent.hours, ChosenHours) else float(agent.hours)

    def budget_states(self, agent: Household) -> dict[str, Numbers]:
        """Return the states that the budget's hooks may read, which include the transitory ones."""
        states = self.lasting_states()
        for name, values in self.features.risks.columns.items():
            states[name] = values[:, None, :, None]
        if self.allowed is not None and (self.allowed != self.allowed[:, :, :1]).any():
            states |= self._among(self.allowed)
        return states | {"hours": self.fixed_hours(agent)}
