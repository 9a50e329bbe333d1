"""A user's hooks as tables: replayed where the class is missing, and compared where it is given.

Hooks work entry by entry, so a table has a row for each combination of states and prices that the
result saw. Its further axes are r and w, if those move, and assets, consumption or the draw of
the risky return.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import cast

import numpy as np

from hetmacro.agents.compile.features import Household, StockFacts
from hetmacro.agents.compile.work import curve_nodes, probed_hours
from hetmacro.agents.second_state import ILLIQUID_HOOKS, LAW
from hetmacro.arrays import Array, Numbers
from hetmacro.engine.period import Period
from hetmacro.engine.work import PayCurve, Schedule
from hetmacro.namespace import Namespace, Prices, State, names_in
from hetmacro.parameters import Parameters, attach
from hetmacro.storage.missing import REPLAYED, TABLES, MissingCodeError, is_stand_in
from hetmacro.storage.netcdf import Group, Json, require
from hetmacro.storage.pay import curve_in, pay_table
from hetmacro.storage.rows import find_rows
from hetmacro.storage.tree import Mismatch

PROBED = ("utility", "marginal_utility", "wealth_utility")  # only compared
OF_STOCK = (*ILLIQUID_HOOKS, LAW)  # and so are these
PRICE_NODES = 9
ACCURACY = 1e-4  # a replay that is worse than this comes with a warning
RISKY = "risky_return"
PAY = "pay_curve"  # of income and labor that are not linear in chosen hours
AXES = {"gross_return": "assets", "hours_worked": "consumption", RISKY: "return_shock"}
AXES |= {PAY: "entry"}
AXES |= dict.fromkeys((*PROBED, "adjustment_cost", LAW), "amount")


def price_nodes(low: float, high: float) -> Array:
    """Return Chebyshev nodes that include both ends."""
    return low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, PRICE_NODES))) / 2


def _rows(agent: Parameters, periods: list[Period], moving: bool) -> dict[str, Array]:
    """Return each state and price in every cell of these periods."""
    blocks = []
    levels = next((period.levels for period in periods if period.levels is not None), None)
    for period in periods:
        budget = period.budget
        block = {f"state.{name}": value for name, value in budget.states.items()}
        if period.terms is not None and period.terms.state.is_traded:
            name = period.terms.state.next_name
            block[f"state.{name}"] = period.preferences.states[name]
        if levels is not None:
            block["state.permanent_income"] = levels[:, None, None, None]
        for name, price in budget.prices.items():
            if not (moving and name in ("r", "w")):
                block[f"price.{name}"] = price
        all_hours: Sequence[Numbers] = [budget.states["hours"]]
        if period.preferences.chooses_hours:
            block["wage"] = period.preferences.states["wage"] * block["state.permanent_income"]
            all_hours = probed_hours(cast(Household, agent))
        for hours in all_hours:
            cells = (block | {"state.hours": hours}).items()
            blocks.append({name: np.broadcast_to(x, period.shape).ravel() for name, x in cells})
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def _part(rows: dict[str, Array], prefix: str) -> dict[str, Array]:
    chosen = (name for name in rows if name.startswith(prefix))
    return {name.removeprefix(prefix): rows[name].reshape(-1, 1, 1, 1) for name in chosen}


def _polynomial(nodes: Array, x: Numbers) -> list[Numbers]:
    """Return each node's weight in the interpolation at x."""
    return [
        np.prod([(x - other) / (node - other) for other in nodes if other != node], axis=0)
        for node in nodes
    ]


def _stock_facts(period: Period) -> StockFacts | None:
    if (terms := period.stock) is None:
        return None
    readers = frozenset(filter(terms.rules.reads, {"income", *period.traits.own_hooks}))
    return StockFacts(terms.steers, terms.has_fixed_cost, readers, terms.in_estate)


def _read_facts(group: Group, saved: Json) -> StockFacts:
    return StockFacts(
        steers=bool(saved["steers"]),
        has_fixed_cost=bool(saved["has_fixed_cost"]),
        readers=frozenset(map(str, saved["readers"])),
        in_estate=group.numbers("in_estate", None),
    )


@dataclass
class HookTables:
    """One agent's hooks, each (row, r, w, amount), with length one where it does not vary."""

    rows: dict[str, Array]
    nodes: dict[str, Array]  # r and w if they move; assets, consumption and amount
    values: dict[str, Array]
    error: float = 0.0
    floor: float = 0.0  # the consumption that stands in for zero, which the format holds
    in_levels: bool = False  # whether the rows are at each age's permanent income, and not at 1
    stock_facts: StockFacts | None = None

    @classmethod
    def of(cls, agent: Parameters, periods: list[Period], moving: dict[str, Array]) -> "HookTables":
        """Tabulate an agent in these periods. `moving` has nodes for r and w, or is empty."""
        if TABLES in vars(agent):  # a stand-in, with hooks that it cannot call
            return vars(agent)[TABLES]
        first = periods[0]
        dense = first.scale * np.logspace(-6, 8, 2801)
        nodes = moving | {"amount": first.scale * np.array([0.5, 1.0, 2.0, 8.0])}
        nodes["assets"] = np.ones(1)
        if not first.budget.linear:
            nodes["assets"] = np.concatenate([-dense[::-1], [0], dense])
        hooks = ["income", "labor", "gross_return", *PROBED]
        if first.preferences.chooses_hours and "hours_worked" in first.traits.own_hooks:
            nodes["consumption"] = dense
            hooks.append("hours_worked")
        if RISKY in first.traits.own_hooks:
            shocks = [period.returns.shocks for period in periods if period.returns is not None]
            nodes["return_shock"] = np.unique(np.concatenate(shocks))
            hooks.append(RISKY)
        hooks += [hook for hook in OF_STOCK if hook in first.traits.own_hooks]
        if any(isinstance(period.preferences.work, Schedule) for period in periods):
            nodes["hours"] = curve_nodes(cast(Household, agent), first.traits.own_hooks)
            hooks.append(PAY)
        tables = cls(_rows(agent, periods, bool(moving)), nodes, {}, floor=first.preferences.floor)
        tables.in_levels = any(period.levels is not None for period in periods)
        tables.stock_facts = _stock_facts(first)
        tables.values = {hook: tables.call(agent, hook, nodes) for hook in hooks}
        between = {k: (x[1:] + x[:-1]) / 2 if x.size > 1 else x for k, x in nodes.items()}
        between["return_shock"] = nodes.get("return_shock", np.ones(1))  # no other is ever drawn
        between["hours"] = nodes.get("hours", np.ones(1))
        for hook in (hook for hook in (*REPLAYED, PAY) if hook in hooks):
            true = tables.call(agent, hook, between)
            with np.errstate(all="ignore"):
                gap = np.abs(tables.replay(hook, *tables.arguments(hook, between)) - true)
                relative = gap / np.maximum(
                    np.abs(true), first.scale if hook in ("income", PAY) else 1
                )
            tables.error = max(tables.error, float(relative[np.isfinite(relative)].max(initial=0)))
        return tables

    def arguments(self, hook: str, nodes: dict[str, Array]) -> tuple[Array | Namespace, ...]:
        """Return the arguments of a hook in all rows, at these nodes."""
        state, prices = _part(self.rows, "state."), _part(self.rows, "price.")
        if "r" in nodes:
            prices |= {"r": nodes["r"][:, None, None], "w": nodes["w"][:, None]}
        if hook == "labor":
            return (State(state),)
        if hook in ("income", "illiquid_return", PAY):
            return State(state), Prices(prices)
        if hook == RISKY:
            return State(state | {"return_shock": nodes["return_shock"]}), Prices(prices)
        if hook == "gross_return":
            return nodes["assets"], State(state), Prices(prices)
        if hook in OF_STOCK:
            amount = nodes["amount"]
            amounts = [amount] if hook == LAW else [amount - amount[::-1], amount[::-1]]
            return *amounts, State(state), Prices(prices)
        if "wage" in self.rows:  # it moves in proportion to w
            factor = nodes["w"][:, None] / self.nodes["w"].mean() if "w" in nodes else 1.0
            state["wage"] = self.rows["wage"].reshape(-1, 1, 1, 1) * factor
        return nodes[AXES[hook]], State(state)

    def call(self, agent: Parameters, hook: str, nodes: dict[str, Array]) -> Array:
        """Return a hook in all rows, at these nodes."""
        with np.errstate(all="ignore"):
            if hook == PAY:
                return pay_table(agent, nodes["hours"], *self.arguments(hook, nodes))
            return np.array(getattr(agent, hook)(*self.arguments(hook, nodes)), float, ndmin=4)

    def _find(self, state: State, prices: Prices | None) -> Array | None:
        """Return the row of each entry, or None if one has states or prices that were not saved."""
        pairs = []
        for name, saved in self.rows.items():
            kind, _, own = name.partition(".")
            source = {"state": state, "price": prices}.get(kind)
            if source is not None and own in names_in(source):
                pairs.append((saved, source[own]))
        return find_rows(pairs)

    def replay(self, hook: str, *arguments: Array | Namespace) -> Numbers | None:
        """Return what a hook gave for these arguments, or None if the tables do not say."""
        state = next(each for each in arguments if isinstance(each, State))
        amount = state.return_shock if hook == RISKY else arguments[0]
        x = np.asarray(amount if hook in AXES and hook != PAY else 0.0)
        prices = next((each for each in arguments if isinstance(each, Prices)), None)
        if hook not in self.values or (row := self._find(state, prices)) is None:
            return None
        table = self.values[hook]
        weights: list[list[Numbers]] = []
        for name, size in zip("rw", table.shape[1:3], strict=True):
            if size == 1:
                weights.append([1.0])
                continue
            nodes = self.nodes[name]
            if prices is None:
                wage = self.rows["wage"][row]
                at = nodes.mean() * np.where(wage > 0, state.wage / np.where(wage > 0, wage, 1), 1)
            else:
                at = np.asarray(prices[name], float)
            if np.any((at < nodes[0] - 1e-9) | (at > nodes[-1] + 1e-9)):
                return None
            weights.append(_polynomial(nodes, at))
        row = row % len(table)
        if hook == PAY:  # which has its own last axis
            pairs = product(*map(enumerate, weights))
            return sum(a * b * table[row[..., 0], i, j] for (i, a), (j, b) in pairs)
        index, share = self._along(hook, x) if table.shape[3] > 1 else (0, None)
        total: Numbers = 0.0
        for (i, a), (j, b) in product(*map(enumerate, weights)):
            value = table[row, i, j, index]
            if share is not None:
                value = value + share * (table[row, i, j, index + 1] - value)
            total = total + a * b * value
        return total

    def _along(self, hook: str, x: Array) -> tuple[Array, Array]:
        """Return the node below each amount, and the weight of the next."""
        nodes, x = self.nodes[AXES[hook]], np.asarray(x, float)
        index = (np.searchsorted(nodes, x, "right") - 1).clip(0, nodes.size - 2)
        share = (x - nodes[index]) / (nodes[index + 1] - nodes[index])
        if hook == "gross_return":  # what is linear between nodes is the return times assets
            return index, share * nodes[index + 1] / np.where(x == 0, 1, x)
        return index, share.clip(0, 1)

    def saved_pay(self, state: State, prices: Prices, shape: tuple[int, ...]) -> PayCurve | None:
        """Return the curve of an agent that was loaded without its code, if the tables have it."""
        table = self.replay(PAY, state, prices)
        return (
            None
            if table is None
            else curve_in(np.asarray(table), self.nodes["hours"], state, shape)
        )

    def write(self, group: Group) -> None:
        """Add the tables to a group."""
        for name, nodes in self.nodes.items():
            group.put(name, name, nodes)
        for hook, values in self.values.items():
            names = ("row", "r", "w", AXES.get(hook, ""))
            kept = [name for name, size in zip(names, values.shape, strict=True) if size > 1]
            group.put(hook, " ".join(kept), values.squeeze())
        group.record |= {
            "rows": group.put_columns(self.rows, "row"),
            "nodes": list(self.nodes),
            "hooks": {hook: list(values.shape) for hook, values in self.values.items()},
            "error": self.error,
            "in_levels": self.in_levels,
            "floor": self.floor if np.isfinite(self.floor) else None,
        }
        if (facts := self.stock_facts) is not None:
            group.put("in_estate", "estate", facts.in_estate, "what a unit pays to heirs, by age")
            group.record["second_state"] = {
                "steers": bool(facts.steers),
                "has_fixed_cost": facts.has_fixed_cost,
                "readers": sorted(facts.readers),
            }

    @classmethod
    def read(cls, group: Group) -> "HookTables":
        """Return the tables in a group."""
        record = group.record
        rows = group.columns(record["rows"], None)
        nodes = {name: group.numbers(name, None) for name in record["nodes"]}
        values = {}
        for hook, shape in record["hooks"].items():
            require(hook in (*REPLAYED, *PROBED, *OF_STOCK, PAY), f"{hook!r} is not a hook")
            values[hook] = group.raw(hook, *(n for n in shape if n > 1)).reshape(shape)
        floor = -np.inf if record["floor"] is None else float(record["floor"])
        in_levels = bool(record.get("in_levels"))
        facts = _read_facts(group, record["second_state"]) if "second_state" in record else None
        return cls(rows, nodes, values, float(record["error"]), floor, in_levels, facts)

    def give_to(self, agent: Parameters) -> None:
        """Let a stand-in replay these tables, or check that the user's class reproduces them."""
        name = type(agent).__name__
        if is_stand_in(agent):
            attach(agent, **{TABLES: self})
            if self.error > ACCURACY:
                warnings.warn(
                    f"The saved tables match the hooks of {name} only to {self.error:.1e}, so "
                    f"incomes and hours may be off by that fraction. Pass classes=[{name}].",
                    stacklevel=2,
                )
            return
        for hook, saved in self.values.items():
            try:
                now = self.call(agent, hook, self.nodes)
                size = np.abs(saved[np.isfinite(saved)]).max(initial=0) * (hook == "income")
                closeness = 1e-5 if hook == PAY else 1e-9  # its slopes are differences
                same = np.allclose(now, saved, closeness, 1e-12 * (size or 1), equal_nan=True)
            except MissingCodeError:
                raise
            except Exception as error:
                raise Mismatch(f"{name}.{hook} ran. Now: {error}") from error
            if not same:
                raise Mismatch(f"{name}.{hook} gave other values")
