"""The pay for chosen hours, where it is not linear in them, as one table of a user's hooks."""

from typing import Any

import numpy as np

from hetmacro.agents.compile.pay import pay_curve
from hetmacro.arrays import Array, plain
from hetmacro.engine.work import PayCurve
from hetmacro.namespace import Namespace, State, names_in
from hetmacro.parameters import Parameters


def pay_table(agent: Parameters, nodes: Array, *arguments: Array | Namespace) -> Array:
    """Return the fields of each row's `PayCurve` end to end, (row, r, w, entry).

    Only the rows at no hours are ever looked up, so the others hold zeros, which take no room.
    """
    hooks: Any = agent
    state, prices = arguments
    assert isinstance(state, State)
    states = {name: state[name] for name in names_in(state)}
    idle = np.ravel(state.hours) == 0
    states = {name: values[idle] for name, values in states.items()}

    def income(hours: Array) -> Array:
        values = hooks.income(State(states | {"hours": hours}), at_prices)
        return values + 0 * (states["hours"] + hours)

    def labor(hours: Array) -> Array:
        return hooks.labor(State(states | {"hours": hours})) + 0 * (states["hours"] + hours)

    assert isinstance(prices, Namespace)
    by_row = {name: prices[name] for name in names_in(prices)}
    at_prices = type(prices)({k: x[idle] if np.ndim(x) == 4 else x for k, x in by_row.items()})
    curve = pay_curve(income, labor, nodes, "income")
    fields = np.concatenate(np.broadcast_arrays(*(x for x in curve if x is not None)), axis=-1)
    table = np.zeros((idle.size, *fields.shape[1:]))
    table[idle] = fields
    return table


def curve_in(table: Array, nodes: Array, state: State, shape: tuple[int, ...]) -> PayCurve:
    """Return the curve in some rows of that table, per unit of permanent income."""
    whole = plain(table, (*shape[:3], table.shape[-1]))
    hours, *amounts = np.split(whole, table.shape[-1] // nodes.size, axis=-1)
    return PayCurve(plain(hours), *(plain(x / state.permanent_income) for x in amounts))
