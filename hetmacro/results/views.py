"""Tables, summaries and pictures of policies."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from hetmacro.arrays import Array
from hetmacro.display import Chart, Summary, cell, listed
from hetmacro.engine.branches import NEVER
from hetmacro.engine.budget import as_users_name
from hetmacro.engine.outcomes import LEVELS, Outcomes, amounts_of
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.solved import SolvedType, SolvedTypes
from hetmacro.engine.stock_queries import at_cash
from hetmacro.plots import COLORS
from hetmacro.profiles import ByAge

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

V = TypeVar("V")
PER_UNIT = " per unit of permanent income"


def spaced(items: Sequence[V], most: int) -> list[V]:
    """Return at most so many items, evenly spaced from the first to the last."""
    if most == 1:
        return [items[len(items) // 2]]
    places = np.linspace(0, len(items) - 1, most).round().astype(int)
    return [items[i] for i in np.unique(places)]


def _at_nodes(policy: SavingPolicy) -> Outcomes:
    """Return a household at each node that was solved for, in each open row of one member."""
    size = policy.solved
    grid = policy.grid[0, :size]
    # With no future, the nodes lie at infinity, and the grid stands in for cash on hand.
    endless = policy.nodes > 0.1 * NEVER * policy.period.scale
    if policy.branches is None:
        cash = np.where(endless[:, :size], grid, policy.nodes[:, :size])
        return Outcomes.at_cash(policy, np.repeat(np.arange(len(cash)), size), cash.ravel())
    rows = np.flatnonzero(policy.period.open_rows[0])
    solved = policy.branches.assets <= grid[-1]
    by_row = [grid if endless[row, 0] else policy.nodes[row, solved[row]] for row in rows]
    row = np.repeat(rows, [cash.size for cash in by_row])
    return Outcomes.at_cash(policy, row, np.concatenate(by_row))


def _at_amounts(policy: SavingPolicy, rows: Array, stock: Array, cash: Array) -> dict[str, Array]:
    """Return the columns of households with a second state, as means over keeping and adjusting."""
    period = policy.period
    assert period.stock is not None
    second = period.stock.state
    ways = at_cash(policy, rows, stock, cash, None)
    people = ways.outcomes
    columns = {name: people[name][: rows.size] for name in ("state", *period.options.names)}
    shown = [second.name, "cash", "consumption", "assets", second.next_name]
    shown += ["adjusted"] * second.is_traded + ["hours"] * period.preferences.chooses_hours
    for name in (*shown, "mpc"):
        unit = period.unit if name in amounts_of(period) else 1
        columns[name] = unit * ways.mean(people[name])
    return columns


def _columns_at_nodes(policy: SavingPolicy) -> dict[str, Array]:
    """Return one member's state and policy at each of its nodes."""
    period = policy.period
    if period.stock is not None:
        rows = np.flatnonzero(period.open_rows[0]).repeat(policy.solved)
        stock = period.stock.opening[0, period.options.node_of(rows)]
        return _at_amounts(policy, rows, stock, np.resize(policy.grid[0], rows.size))
    outcomes = _at_nodes(policy)
    shown = ["cash", "consumption", "assets", "hours", "mpc"]
    if period.returns is not None:
        shown.append("risky_share")
    return {
        name: outcomes[name] * (period.unit if name in LEVELS else 1)
        for name in ("state", *period.options.names, *shown)
        if name in outcomes.names
    }


def policy_frame(solved: SolvedType) -> "pd.DataFrame":
    """Return a row for each node of each policy."""
    import pandas as pd

    frames = []
    for where, policy in solved.policies():
        period = policy.period
        own = _columns_at_nodes(policy)
        columns = where | {"state": own["state"]}
        if period.states.factors:
            columns["state_name"] = np.array(period.states.labels, object)[own["state"]]
        frames.append(pd.DataFrame(columns | own))
    return pd.concat(frames, ignore_index=True)


def prices_shown(prices: Mapping[str, object]) -> dict[str, object]:
    """Return prices without the long list of a rate that varies by age."""
    return {
        name: "by age" if isinstance(x, ByAge) else x for name, x in as_users_name(prices).items()
    }


def solution_summary(solved: SolvedType) -> Summary:
    """Return where a solution holds, its states and its grid."""
    policy = solved.policy
    traits = policy.period.traits
    labels = policy.period.states.labels
    grid = policy.grid[:, : policy.solved]
    facts = prices_shown(solved.facts())
    if policy.period.states.factors:
        facts["states"] = f"{len(labels)}: {listed(labels)}"
    if traits.options.name:
        facts[f"options of {traits.options.name}"] = listed(
            list(map(cell, traits.options.values.tolist()))
        )
    unit = f",{PER_UNIT}" if policy.period.plain.traits.scaled else ""
    facts["assets"] = f"{policy.solved} nodes from {cell(grid.min())} to {cell(grid.max())}{unit}"
    if (terms := policy.period.stock) is not None:
        nodes = terms.opening
        span = f"{nodes.shape[1]} nodes from {cell(nodes.min())} to {cell(nodes.max())}"
        facts[terms.state.name] = span if terms.state.is_income else span + unit
    return Summary(f"Solution of {traits.name}", facts)


class Curve(NamedTuple):
    """One consumption function of a plot."""

    labels: dict[str, object]
    policy: SavingPolicy
    row: int
    stock: float | None = None  # any second state, as the engine counts it


def _rows_shown(policy: SavingPolicy) -> list[int]:
    """Return an open row for each Markov state and option, after the same option if it can be."""
    options = policy.period.options
    rows: dict[tuple[int, int], int] = {}
    for row in np.flatnonzero(policy.period.open_rows[0]).tolist():
        key = row // options.rows_per_state, row % options.size
        if key not in rows or row // options.size % options.memories == key[1]:
            rows[key] = row
    return [rows[key] for key in sorted(rows)]


def _at_some_amounts(curves: list[Curve], room: int) -> list[Curve]:
    """Return curves at a low and a high amount of a second state, or if room is short, between."""
    period = curves[0].policy.period
    assert period.stock is not None
    nodes = period.stock.opening[0]
    ranks = [0.4] if room == 1 else [0.15, 0.6]
    found = []
    for curve in spaced(curves, room // len(ranks)):
        for amount in np.quantile(nodes, ranks):
            shown = float(f"{period.unit * amount:.2g}")
            labels = curve.labels | {period.stock.state.name: shown}
            found.append(curve._replace(labels=labels, stock=shown / period.unit))
    return found


def _curves(model: SolvedTypes) -> list[Curve]:
    """Return as many curves as there are colors, spread over types, ages and states."""
    room = max(len(COLORS) // len(model.members), 1)
    curves = []
    for name, member in model.members.items():
        policies = spaced(member.solved.sketch(), room)
        for where, policy in policies:
            states = policy.period.states.labels
            options = policy.period.options
            columns = options.columns(len(states))
            own = []
            for row in _rows_shown(policy):
                labels = {"type": name, **where} if name else dict(where)
                if len(states) > 1:
                    labels["state"] = states[row // options.rows_per_state]
                if options.size > 1:
                    labels[options.name] = columns[options.name][row].item()
                own.append(Curve(labels, policy, row))
            some = spaced if policy.period.stock is None else _at_some_amounts
            curves += some(own, max(room // len(policies), 1))
    return curves


def _with_jumps(cash: Array, nodes: Array) -> Array:
    """Return the cash of a plot with both sides of each jump, and a NaN that breaks the line."""
    before = nodes[:-1][nodes[1:] == np.nextafter(nodes[:-1], np.inf)]
    before = before[before < cash[-1]]
    cash = np.union1d(cash, [before, np.nextafter(before, np.inf)])
    return np.insert(cash, np.searchsorted(cash, before) + 1, np.nan)


def _points(curve: Curve, top: float) -> tuple[Array, Array]:
    """Return the cash and the consumption along a curve, as they are shown."""
    policy = curve.policy
    limit = policy.limits[0]
    cash = limit + (top - limit) * np.linspace(0, 1, 300) ** 2
    if curve.stock is not None:
        rows = np.full(cash.size, curve.row)
        columns = _at_amounts(policy, rows, np.full(cash.size, curve.stock), cash)
        return columns["cash"], columns["consumption"]
    if policy.branches is not None:
        cash = _with_jumps(cash, policy.nodes[curve.row])
    people = Outcomes.at_cash(policy, np.full(cash.size, curve.row), np.nan_to_num(cash))
    return policy.period.unit * cash, policy.period.unit * people["consumption"]


def draw_policies(chart: Chart, model: SolvedTypes) -> "Axes":
    """Draw consumption against cash on hand, for a few ages or aggregate states, and states."""
    curves = _curves(model)
    top = max(max(curve.policy.limits[0], 0) + 8 * curve.policy.period.scale for curve in curves)
    for curve in curves:
        chart.line(*_points(curve, top), " / ".join(map(cell, curve.labels.values())) or None)
    periods = [curve.policy.period for curve in curves]
    unit = PER_UNIT if any(own.traits.scaled and own.levels is None for own in periods) else ""
    legend = dict.fromkeys(name.replace("_", " ") for curve in curves for name in curve.labels)
    return chart.label(f"cash on hand{unit}", "consumption", " / ".join(legend) or None)
