"""The hooks of a household with a choice or a floor, as tables.

Its options are compared at any wealth, so its preferences are needed as well as its choice's hooks.
A table has a row for each combination of the states and prices that its hook reads.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from hetmacro.agents.choice import CHOICE_HOOKS
from hetmacro.arrays import Array, Numbers, plain
from hetmacro.engine.period import Period
from hetmacro.engine.preferences import PREFERENCE_HOOKS
from hetmacro.namespace import Namespace, Prices, State, names_in, names_read
from hetmacro.parameters import Parameters
from hetmacro.storage.netcdf import Group, require
from hetmacro.storage.rows import find_rows
from hetmacro.storage.tree import Mismatch

UTILITY = "utility"  # whose table has the entries of both that hook and marginal_utility
# In mean incomes. The far ends stand in for no consumption, and for savings that are worthless.
AMOUNTS = np.concatenate(
    [np.logspace(-32, -6, 27)[:-1], np.logspace(-6, 8, 2801), np.logspace(8, 26, 19)[1:]]
)


def _columns(tables: Mapping[str, Numbers], shape: tuple[int, ...]) -> dict[str, Array]:
    return {name: np.broadcast_to(values, shape).ravel() for name, values in tables.items()}


def _stacked(blocks: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def _states(period: Period, hook: str) -> dict[str, Array]:
    """Return the states at which a hook may be called, with closed options where it sees them."""
    states = dict(period.preferences.states if hook == UTILITY else period.budget.states)
    if hook in ("choice_allowed", "choice_chances"):
        options = period.options.columns(len(period.states))
        states |= {name: values[:, None, None] for name, values in options.items()}
    risks = period.risks
    second = period.traits.second
    if second is not None and second.is_income:
        return _columns(states, period.shape)
    levels = [1.0]
    if period.traits.lifetime is not None and not risks.random_growth:
        certain = period.traits.newborns.income.values[0] * np.cumprod(risks.growth[:, 0])
        levels.append(certain[:, None, None, None])
    stocks = () if second is None else states.keys() & {second.name, second.next_name}
    per_unit = {name: states[name] / states["permanent_income"] for name in stocks}
    per_unit["permanent_income"] = 1.0
    blocks = (states | {name: p * x for name, x in per_unit.items()} for p in levels)
    return _stacked([_columns(block, period.shape) for block in blocks])


def _distinct(columns: dict[str, Array], names: frozenset[str]) -> Array:
    """Return the first row with each combination of some columns."""
    if not names:
        return np.zeros(1, int)
    table = np.column_stack([columns[name].astype(float) for name in sorted(names)])
    return np.unique(table, axis=0, return_index=True)[1]


def _call(agent: Parameters, hook: str, state: State, prices: Prices, amounts: Array) -> dict:
    """Return a hook's entries by name."""
    with np.errstate(all="ignore"):
        if hook == UTILITY:
            names = UTILITY, "marginal_utility"
            return {name: getattr(agent, name)(amounts, state) for name in names}
        result = getattr(agent, hook)(*([state] if hook == "choice_utility" else [state, prices]))
    return dict(result) if hook == "choice_chances" else {hook: result}


def _upright(columns: Mapping[str, Array], prefix: str = "") -> dict[str, Array]:
    own = (name for name in columns if name.startswith(prefix))
    return {name.removeprefix(prefix): columns[name][:, None] for name in own}


@dataclass
class HookTable:
    """One hook's entries (row, amount or 1), at the states and prices in `rows`."""

    hook: str
    rows: dict[str, Array]
    entries: dict[str, Array]
    amounts: Array

    @classmethod
    def of(cls, agent: Parameters, hook: str, periods: list[Period]) -> "HookTable":
        """Tabulate a hook at every combination of the states and the prices of these periods."""
        states = _stacked([_states(period, hook) for period in periods])
        prices = _stacked([_columns(own.budget.prices, (own.size, 1, 1, 1)) for own in periods])
        state = State(_upright(states))
        price = Prices({name: values[:1, None] for name, values in prices.items()})
        amounts = np.append(0.0, periods[0].scale * AMOUNTS) if hook == UTILITY else np.zeros(1)
        _call(agent, hook, state, price, amounts[:1])
        own, theirs = np.meshgrid(
            _distinct(states, names_read(state)), _distinct(prices, names_read(price))
        )
        rows = {f"state.{name}": states[name][own.ravel()] for name in sorted(names_read(state))}
        rows |= {
            f"price.{name}": prices[name][theirs.ravel()] for name in sorted(names_read(price))
        }
        table = cls(hook, rows, {}, amounts)
        table.entries = table.given_by(agent)
        return table

    def given_by(self, agent: Parameters) -> dict[str, Array]:
        """Return what an agent's own code gives in these rows."""
        state = State(_upright(self.rows, "state."))
        prices = Prices(_upright(self.rows, "price."))
        shape = max(map(len, self.rows.values()), default=1), self.amounts.size
        entries = _call(agent, self.hook, state, prices, self.amounts)
        return {str(name): plain(values, shape) for name, values in entries.items()}

    def replay(self, hook: str, *arguments: Array | Namespace) -> Numbers | dict | None:
        """Return what a hook gave for these arguments, or None if the table does not say."""
        spaces = (x for x in arguments if isinstance(x, Namespace))
        given = {"state" if isinstance(x, State) else "price": x for x in spaces}
        pairs = []
        for column, saved in self.rows.items():
            kind, _, name = column.partition(".")
            if name not in names_in(given[kind]):
                return None
            pairs.append((saved, given[kind][name]))
        row = find_rows(pairs)
        if row is None:
            return None
        if hook in PREFERENCE_HOOKS:
            return self._preference(
                hook, *np.broadcast_arrays(row, np.asarray(arguments[0], float))
            )
        entries = {name: values[row, 0] for name, values in self.entries.items()}
        return entries if hook == "choice_chances" else entries[hook]

    def _preference(self, hook: str, row: Array, x: Array) -> Array:
        """Interpolate with marginal utility as a power of consumption between two amounts."""
        marginal = self.entries["marginal_utility"]
        utility = self.entries[UTILITY]
        amounts = self.amounts
        with np.errstate(all="ignore"):
            if hook == "inverse_marginal_utility":
                node = np.empty(x.shape, int)
                for own in np.unique(row):
                    falling = np.where(np.isnan(marginal[own]), np.inf, marginal[own])
                    node[row == own] = np.searchsorted(-falling, -x[row == own])
            else:
                node = np.searchsorted(amounts, x)
            node = (node - 1).clip(1, amounts.size - 2)
            width = np.log(amounts[node + 1] / amounts[node])
            curvature = np.log(marginal[row, node] / marginal[row, node + 1]) / width
            if hook == "inverse_marginal_utility":
                return amounts[node] * (x / marginal[row, node]) ** (-1 / curvature)
            along = np.log(x / amounts[node])
            if hook == "marginal_utility":
                between = marginal[row, node] * np.exp(-curvature * along)
                return np.where(x > 0, between, marginal[row, 0])
            degree = np.where(np.abs(1 - curvature) < 1e-9, 1e-9, 1 - curvature)
            share = np.expm1(degree * along) / np.expm1(degree * width)
            between = utility[row, node] + share * (utility[row, node + 1] - utility[row, node])
            return np.where(x > 0, between, utility[row, 0])

    def write(self, group: Group) -> None:
        """Add the table to a group."""
        group.put("amount", "amount", self.amounts, "consumption, where the hook takes it")
        group.record |= {
            "hook": self.hook,
            "rows": group.put_columns(self.rows, "row"),
            "entries": group.put_columns(self.entries, "row amount"),
        }

    @classmethod
    def read(cls, group: Group) -> "HookTable":
        """Return the table in a group."""
        hook = group.record["hook"]
        require(hook in (UTILITY, *CHOICE_HOOKS), f"{hook!r} is not a hook")
        amounts = group.numbers("amount", None, least=0)
        rows = group.columns(group.record["rows"], None)
        count = max(map(len, rows.values()), default=1)
        return cls(hook, rows, group.columns(group.record["entries"], count, amounts.size), amounts)

    def require_given_by(self, agent: Parameters) -> None:
        """Refuse a user's class that does not reproduce the table."""
        name = f"{type(agent).__name__}.{self.hook}"
        try:
            now = self.given_by(agent)
        except Exception as error:
            raise Mismatch(f"{name} ran as it did. Now: {error}") from error
        close = partial(np.allclose, rtol=1e-9, atol=1e-14, equal_nan=True)
        same = now.keys() == self.entries.keys()
        if not (same and all(close(now[key], saved) for key, saved in self.entries.items())):
            raise Mismatch(f"{name} gave other values")


def tables_of(agent: Parameters, periods: list[Period]) -> list[HookTable]:
    """Return the tables of those of these hooks that are the user's own."""
    own = periods[0].traits.own_hooks
    if periods[0].decision.open_rows is None:
        return []
    hooks = [hook for hook in CHOICE_HOOKS if hook in own]
    if own.intersection(PREFERENCE_HOOKS):
        hooks.append(UTILITY)
    return [HookTable.of(agent, hook, periods) for hook in hooks]
