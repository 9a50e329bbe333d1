"""Tables, summaries and pictures of policies."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from hetmacro.arrays import Array
from hetmacro.display import Chart, Summary, cell, listed
from hetmacro.engine.branches import NEVER
from hetmacro.engine.outcomes import LEVELS, Outcomes
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.solved import SolvedType, SolvedTypes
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


def policy_frame(solved: SolvedType) -> "pd.DataFrame":
    """Return a row for each node of each policy."""
    import pandas as pd

    frames = []
    for where, policy in solved.policies():
        period = policy.period
        outcomes = _at_nodes(policy)
        states = outcomes.state
        columns = where | {"state": states}
        if period.states.factors:
            columns["state_name"] = np.array(period.states.labels, object)[states]
        shown = ["cash", "consumption", "assets", "hours", "mpc"]
        if period.returns is not None:
            shown.append("risky_share")
        for name in (*period.options.names, *shown):
            if name in outcomes.names:
                columns[name] = outcomes[name] * (period.unit if name in LEVELS else 1)
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def prices_shown(prices: Mapping[str, object]) -> dict[str, object]:
    """Return prices without the long list of a rate that varies by age."""
    return {name: "by age" if isinstance(x, ByAge) else x for name, x in prices.items()}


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
    unit = f",{PER_UNIT}" if traits.scaled else ""
    facts["assets"] = f"{policy.solved} nodes from {cell(grid.min())} to {cell(grid.max())}{unit}"
    return Summary(f"Solution of {traits.name}", facts)


class Curve(NamedTuple):
    """One consumption function of a plot."""

    labels: dict[str, object]
    policy: SavingPolicy
    row: int


def _rows_shown(policy: SavingPolicy) -> list[int]:
    """Return an open row for each Markov state and option, after the same option if it can be."""
    options = policy.period.options
    rows: dict[tuple[int, int], int] = {}
    for row in np.flatnonzero(policy.period.open_rows[0]).tolist():
        key = row // options.rows_per_state, row % options.size
        if key not in rows or row // options.size % options.memories == key[1]:
            rows[key] = row
    return [rows[key] for key in sorted(rows)]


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
            for row in spaced(_rows_shown(policy), max(room // len(policies), 1)):
                labels = {"type": name, **where} if name else dict(where)
                if len(states) > 1:
                    labels["state"] = states[row // options.rows_per_state]
                if options.size > 1:
                    labels[options.name] = columns[options.name][row].item()
                curves.append(Curve(labels, policy, row))
    return curves


def _with_jumps(cash: Array, nodes: Array) -> Array:
    """Return the cash of a plot with both sides of each jump, and a NaN that breaks the line."""
    before = nodes[:-1][nodes[1:] == np.nextafter(nodes[:-1], np.inf)]
    before = before[before < cash[-1]]
    cash = np.union1d(cash, [before, np.nextafter(before, np.inf)])
    return np.insert(cash, np.searchsorted(cash, before) + 1, np.nan)


def draw_policies(chart: Chart, model: SolvedTypes) -> "Axes":
    """Draw consumption against cash on hand, for a few ages or aggregate states, and states."""
    curves = _curves(model)
    top = max(max(curve.policy.limits[0], 0) + 8 * curve.policy.period.scale for curve in curves)
    for labels, policy, row in curves:
        limit = policy.limits[0]
        cash = limit + (top - limit) * np.linspace(0, 1, 300) ** 2
        if policy.branches is not None:
            cash = _with_jumps(cash, policy.nodes[row])
        consumption = Outcomes.at_cash(
            policy, np.full(cash.size, row), np.nan_to_num(cash)
        ).consumption
        name = " / ".join(map(cell, labels.values())) or None
        chart.line(policy.period.unit * cash, policy.period.unit * consumption, name)
    periods = [curve.policy.period for curve in curves]
    unit = PER_UNIT if any(own.traits.scaled and own.levels is None for own in periods) else ""
    legend = dict.fromkeys(name.replace("_", " ") for curve in curves for name in curve.labels)
    return chart.label(f"cash on hand{unit}", "consumption", " / ".join(legend) or None)
