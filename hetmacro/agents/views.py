"""Tables, summaries and pictures of solutions and distributions."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro.agents.choice import Choice, Outcomes
from hetmacro.agents.egm import NEVER
from hetmacro.agents.life.profiles import ByAge
from hetmacro.arrays import Array
from hetmacro.display import Chart, Summary, cell, listed
from hetmacro.errors import ParameterError
from hetmacro.plots import COLORS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from hetmacro.agents.distribution import Distribution
    from hetmacro.agents.solution import Solution

Policies = Sequence[tuple[dict[str, Any], Choice]]  # each with the age or economy where it holds
AMOUNTS = ("wealth", "assets", "cash", "income", "consumption")


def spaced(items: Sequence[Any], most: int) -> list[Any]:
    """Return at most so many items, evenly spaced from the first to the last."""
    if most == 1:
        return [items[len(items) // 2]]
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def _outcomes(choice: Choice, states: Array, cash: Array) -> Outcomes:
    return Outcomes(choice, states * choice.period.shape[2], cash=cash)


def policy_frame(policies: Policies) -> "pd.DataFrame":
    """Return a row for each node of each policy."""
    import pandas as pd

    frames = []
    for where, choice in policies:
        period, nodes = choice.period, choice.nodes[:, : choice.solved]
        # With no future, the nodes lie at infinity, and the grid stands in for cash on hand.
        cash = np.where(nodes > 0.1 * NEVER * period.scale, choice.grid[: choice.solved], nodes)
        states = np.repeat(np.arange(len(nodes)), choice.solved)
        outcomes = _outcomes(choice, states, cash.ravel())
        columns = where | {"state": states}
        if period.exogenous.factors:
            columns["state_name"] = np.array(period.exogenous.labels, object)[states]
        names = ("cash", "consumption", "assets", *["hours"] * period.elastic, "mpc")
        frames.append(pd.DataFrame(columns | {name: getattr(outcomes, name) for name in names}))
    return pd.concat(frames, ignore_index=True)


def prices_shown(prices: Mapping[str, Any]) -> dict[str, Any]:
    """Return prices without the long list of a rate that varies by age."""
    return {name: "by age" if isinstance(x, ByAge) else x for name, x in prices.items()}


def solution_summary(solution: "Solution", choice: Choice, facts: Mapping[str, Any]) -> Summary:
    """Return a solution's summary, with the `facts` of its kind first."""
    exogenous, grid = choice.period.exogenous, choice.grid[..., : choice.solved]
    states = f"{len(exogenous.labels)}: {listed(exogenous.labels)}" if exogenous.factors else None
    nodes = f"{grid.shape[-1]} nodes from {cell(grid.min())} to {cell(grid.max())}"
    unit = ", per unit of permanent income" * solution.agent._scaled
    title = f"Solution of {type(solution.agent).__name__}"
    return Summary(title, {**prices_shown(facts), "states": states, "assets": nodes + unit})


def draw_policies(chart: Chart, types: Mapping[str, "Solution"]) -> "Axes":
    """Draw consumption against cash on hand, for a few ages or aggregate states, and states."""
    room, curves = max(len(COLORS) // len(types), 1), []
    for name, solution in types.items():
        policies = spaced(solution._sketch(), room)
        for where, choice in policies:
            labels = choice.period.exogenous.labels
            for state in spaced(range(len(labels)), max(room // len(policies), 1)):
                parts = {"type": name} if name else {}
                parts |= where | ({"state": labels[state]} if len(labels) > 1 else {})
                curves.append((parts, choice, state))
    top = max(max(choice.grid[0], 0) + 8 * choice.period.scale for _, choice, _ in curves)
    for parts, choice, state in curves:
        cash = choice.grid[0] + (top - choice.grid[0]) * np.linspace(0, 1, 300) ** 2
        consumption = _outcomes(choice, np.full(cash.size, state), cash).consumption
        chart.line(cash, consumption, " / ".join(map(cell, parts.values())) or None)
    unit = " per unit of permanent income" * any(s.agent._scaled for s in types.values())
    legend = " / ".join(dict.fromkeys(k.replace("_", " ") for x, _, _ in curves for k in x))
    return chart.label(f"cash on hand{unit}", "consumption", legend or None)


def distribution_summary(distribution: "Distribution") -> Summary:
    """Return a distribution's size, and those of its main means that can be vouched for."""

    def attempt(measure: Any, *arguments: Any) -> Any:
        try:
            with warnings.catch_warnings(action="error", category=UserWarning):
                return measure(*arguments)
        except (ParameterError, UserWarning):
            return "not available"

    types = dict.fromkeys(name for name, _, _ in distribution._parts if name)
    facts = {"share": attempt(lambda: distribution.share), "types": listed(types) or None}
    for name in (name for name in AMOUNTS if name in distribution.columns):
        facts[f"mean {name}"] = attempt(distribution.mean, name)
    facts["columns"] = ", ".join(distribution.columns)
    return Summary(f"Distribution on {distribution._selected.size} cells", facts)


def draw_distribution(chart: Chart, distribution: "Distribution") -> "Axes":
    """Draw the cumulative distribution of wealth up to its 99th percentile, by type."""
    name = next((x for x in AMOUNTS if x in distribution.columns), distribution.columns[0])
    ranks = np.linspace(0.001, 0.99, 400)

    def curves(whole: "Distribution") -> dict[Any, Array]:
        groups = whole.groups("type") if "type" in whole.columns else {None: whole}
        return {label: group.quantile(name, ranks) for label, group in groups.items()}

    try:
        found, x, y = curves(distribution), name, "households"
    except ParameterError:  # levels have no distribution, but ratios do
        found = curves(distribution.ratios(1))
        x, y = f"{name} per unit of permanent income", "permanent income"
    for label, values in found.items():
        chart.line(values, ranks, label)
    chart.ax.set_ylim(0, 1)
    return chart.label(x, f"cumulative share of {y}", "type" if len(found) > 1 else None)
