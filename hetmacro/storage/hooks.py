"""A user's hooks as tables: replayed where the class is missing, and compared where it is given.

Hooks work entry by entry, so a table has a row for each combination of states and prices that the
result saw. Its further axes are r and w, if those move, and assets or consumption.
"""

import warnings
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from hetmacro.agents.namespace import Prices, State
from hetmacro.agents.period import Period
from hetmacro.arrays import Array
from hetmacro.storage.missing import REPLAYED, MissingCodeError, is_stand_in
from hetmacro.storage.netcdf import Group, require
from hetmacro.storage.tree import Mismatch

PROBED = ("utility", "marginal_utility", "wealth_utility")  # only compared
PRICE_NODES = 9
ACCURACY = 1e-4  # a replay that is worse than this comes with a warning
AXES = {"gross_return": "assets", "hours_worked": "consumption"} | dict.fromkeys(PROBED, "amount")


def price_nodes(low: float, high: float) -> Array:
    """Return Chebyshev nodes that include both ends."""
    return low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, PRICE_NODES))) / 2


def _rows(periods: list[Period], moving: bool) -> dict[str, Array]:
    """Return each state and price in every cell of these periods."""
    blocks = []
    for period in periods:
        prices = {name: getattr(period.prices, name) for name in period.price_table}
        block = {f"state.{name}": value for name, value in period._states.items()}
        block |= {f"price.{k}": v for k, v in prices.items() if not (moving and k in ("r", "w"))}
        if period.elastic:
            block["wage"] = period.wage
        for hours in (0.0, 0.5, 1.0) if period.elastic else (period._states["hours"],):
            cells = (block | {"state.hours": hours}).items()
            blocks.append({k: np.broadcast_to(v, period.shape).ravel() for k, v in cells})
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def _part(rows: dict[str, Array], prefix: str) -> dict[str, Any]:
    chosen = (name for name in rows if name.startswith(prefix))
    return {name.removeprefix(prefix): rows[name].reshape(-1, 1, 1, 1) for name in chosen}


def _polynomial(nodes: Array, x: Any) -> list[Any]:
    """Return each node's weight in the interpolation at x."""
    return [
        np.prod([(x - other) / (node - other) for other in nodes if other != node], axis=0)
        for node in nodes
    ]


@dataclass
class Tables:
    """One agent's hooks, each (row, r, w, amount), with length one where it does not vary."""

    rows: dict[str, Array]
    nodes: dict[str, Array]  # r and w if they move; assets, consumption and amount
    values: dict[str, Array]
    error: float = 0.0
    floor: float = 0.0

    @classmethod
    def of(cls, periods: list[Period], moving: dict[str, Array]) -> "Tables":
        """Tabulate the agent of these periods. `moving` has nodes for r and w, or is empty."""
        first, agent = periods[0], periods[0].agent
        if getattr(agent, "_audited", False):  # a stand-in, with hooks that it cannot call
            return vars(agent)["_tables"]
        dense = first.scale * np.logspace(-6, 8, 2801)
        nodes = moving | {"amount": first.scale * np.array([0.5, 1.0, 2.0, 8.0])}
        nodes["assets"] = np.ones(1) if first.linear else np.concatenate([-dense[::-1], [0], dense])
        hooks = ["income", "labor", "gross_return", *PROBED]
        if first.elastic and agent._overrides("hours_worked"):
            nodes["consumption"], hooks = dense, [*hooks, "hours_worked"]
        tables = cls(_rows(periods, bool(moving)), nodes, {}, floor=first.floor)
        tables.values = {hook: tables._call(agent, hook, nodes) for hook in hooks}
        between = {k: (x[1:] + x[:-1]) / 2 if x.size > 1 else x for k, x in nodes.items()}
        for hook in (hook for hook in REPLAYED if hook in hooks):
            true = tables._call(agent, hook, between)
            with np.errstate(all="ignore"):
                gap = np.abs(tables.replay(hook, *tables._arguments(hook, between)) - true)
                relative = gap / np.maximum(np.abs(true), first.scale if hook == "income" else 1)
            tables.error = max(tables.error, float(relative[np.isfinite(relative)].max(initial=0)))
        return tables

    def _arguments(self, hook: str, nodes: dict[str, Array]) -> tuple[Any, ...]:
        state, prices = _part(self.rows, "state."), _part(self.rows, "price.")
        if "r" in nodes:
            prices |= {"r": nodes["r"][:, None, None], "w": nodes["w"][:, None]}
        if hook in ("income", "labor", "gross_return"):
            arguments = (State._of(state), Prices._of(prices))[: 1 if hook == "labor" else 2]
            return (nodes["assets"], *arguments) if hook == "gross_return" else arguments
        if "wage" in self.rows:  # it moves in proportion to w
            factor = nodes["w"][:, None] / self.nodes["w"].mean() if "w" in nodes else 1.0
            state["wage"] = self.rows["wage"].reshape(-1, 1, 1, 1) * factor
        return nodes[AXES[hook]], State._of(state)

    def _call(self, agent: Any, hook: str, nodes: dict[str, Array]) -> Array:
        with np.errstate(all="ignore"):
            return np.array(getattr(agent, hook)(*self._arguments(hook, nodes)), float, ndmin=4)

    def _find(self, state: State, prices: Prices | None) -> Array | None:
        """Return the row of each entry, or None if one has states or prices that were not saved."""
        pairs = []
        for name, saved in self.rows.items():
            kind, _, own = name.partition(".")
            source = {"state": state, "price": prices}.get(kind)
            if source is not None and own in source._names:
                pairs.append((saved.astype(float), np.asarray(source[own], float)))
        # One irrational mix of the columns tells the rows apart.
        weights = [np.exp(np.sin(i + 1)) / (np.abs(x).max() or 1) for i, (x, _) in enumerate(pairs)]
        keys, wanted = (sum(w * p[i] for w, p in zip(weights, pairs, strict=True)) for i in (0, 1))
        order = np.argsort(keys)
        ranked = np.asarray(keys)[order]
        row = order[np.searchsorted((ranked[1:] + ranked[:-1]) / 2, wanted)]
        found = all(
            np.allclose(saved[row], given, rtol=1e-11, atol=1e-13) for saved, given in pairs
        )
        return row if found else None

    def replay(self, hook: str, *arguments: Any) -> Any:
        """Return what a hook gave for these arguments, or None if the tables do not say."""
        given: Any = arguments if hook in AXES else (None, *arguments)
        x, state, prices = given[0], given[1], given[2] if len(given) > 2 else None
        if hook not in self.values or (row := self._find(state, prices)) is None:
            return None
        table, weights = self.values[hook], []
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
        index, share = self._along(hook, x) if table.shape[3] > 1 else (0, None)
        total: Any = 0.0
        for (i, a), (j, b) in product(*map(enumerate, weights)):
            value = table[row, i, j, index]
            if share is not None:
                value = value + share * (table[row, i, j, index + 1] - value)
            total = total + a * b * value
        return total

    def _along(self, hook: str, x: Any) -> tuple[Array, Array]:
        """Return the node below each amount, and the weight of the next."""
        nodes, x = self.nodes[AXES[hook]], np.asarray(x, float)
        index = (np.searchsorted(nodes, x, "right") - 1).clip(0, nodes.size - 2)
        share = (x - nodes[index]) / (nodes[index + 1] - nodes[index])
        if hook == "gross_return":  # what is linear between nodes is the return times assets
            return index, share * nodes[index + 1] / np.where(x == 0, 1, x)
        return index, share.clip(0, 1)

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
            "floor": self.floor if np.isfinite(self.floor) else None,
        }

    @classmethod
    def read(cls, group: Group) -> "Tables":
        """Return the tables in a group."""
        record = group.record
        rows = group.columns(record["rows"], None)
        nodes = {name: group.numbers(name, None) for name in record["nodes"]}
        values = {}
        for hook, shape in record["hooks"].items():
            require(hook in (*REPLAYED, *PROBED), f"{hook!r} is not a hook")
            values[hook] = group.raw(hook, *(n for n in shape if n > 1)).reshape(shape)
        floor = -np.inf if record["floor"] is None else float(record["floor"])
        return cls(rows, nodes, values, float(record["error"]), floor)

    def attach(self, agent: Any) -> None:
        """Let a stand-in replay these tables, or check that the user's class reproduces them."""
        name = type(agent).__name__
        if is_stand_in(agent):
            agent._set(_tables=self)
            if self.error > ACCURACY:
                warnings.warn(
                    f"The saved tables match the hooks of {name} only to {self.error:.1e}, so "
                    f"incomes and hours may be off by that fraction. Pass classes=[{name}].",
                    stacklevel=2,
                )
            return
        for hook, saved in self.values.items():
            try:
                now = self._call(agent, hook, self.nodes)
                size = np.abs(saved[np.isfinite(saved)]).max(initial=0) * (hook == "income")
                same = np.allclose(now, saved, 1e-9, 1e-12 * (size or 1), equal_nan=True)
            except MissingCodeError:
                raise
            except Exception as error:
                raise Mismatch(f"{name}.{hook} ran. Now: {error}") from error
            if not same:
                raise Mismatch(f"{name}.{hook} gave other values")
