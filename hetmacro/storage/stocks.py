"""The policy of a household with a second state.

What it does follows from the value of ending a period, but only through its hooks. So where those
are a user's, the file also has what they gave: its sheets, and the sides of its histogram.
"""

from dataclasses import replace

import numpy as np

from hetmacro.agents.compile.problem import AgentProblem
from hetmacro.arrays import Array
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.period import Period
from hetmacro.engine.planning.planner import Deeds
from hetmacro.engine.planning.sheets import Saved, Sheets
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.solved import AtConstantPrices
from hetmacro.engine.stock import Nodes
from hetmacro.engine.stock_outcomes import choices_of
from hetmacro.storage.archive import Reader, Writer
from hetmacro.storage.netcdf import Group, require
from hetmacro.storage.sides import put_sides, read_stock_sides
from hetmacro.storage.tree import has_methods

BRANCHES = {False: "keeping", True: "adjusting"}
ENTRIES = (*Deeds._fields, "level", "worth")


def _parts(period: Period) -> list[str]:
    """Return the names of the quantities in the table of a policy."""
    assert period.stock is not None
    return [
        "marginal_value",
        *["stock_value"] * period.stock.steers,
        *["value"] * period.decision.needs_level,
    ]


def _put_sheets(group: Group, sheets: list[Sheets]) -> None:
    group.put("cash", "member cash_node", [own.cash for own in sheets])
    group.record["draws"] = [own.draws for own in sheets]
    flat = [own.proceeds for own in sheets if own.proceeds is not None]
    group.record["proceeds"] = [own.proceeds is not None for own in sheets]
    if flat:
        group.put("proceeds", "selling_line stock_node", np.concatenate(flat), "of selling all")
    for branch, tables in sheets[0].branches.items():
        for name in tables:
            values = np.concatenate([own.branches[branch][name] for own in sheets])
            if values.any() or name in ("assets", "level"):
                kind = float if name == "level" else np.float32
                group.put(
                    f"{BRANCHES[branch]}_{name}", "line stock_node cash_node", values.astype(kind)
                )


def _read_sheets(group: Group, period: Period) -> list[Sheets]:
    cash = group.grid("cash", period.size, None)
    draws = np.array(group.record["draws"], int)
    fits = draws.shape == (period.size,) and np.isin(draws, (1, period.shape[2])).all()
    require(fits, f"{group.path} does not fit its policy")
    ends = np.cumsum(draws * period.shape[1] // period.options.nodes)
    shape = int(ends[-1]), period.options.nodes, cash.shape[1]
    sheets = [Sheets(axis, {}, int(count)) for axis, count in zip(cash, draws, strict=True)]
    if (selling := np.flatnonzero(group.record["proceeds"])).size:
        last = np.cumsum(np.diff(ends, prepend=0)[selling])
        proceeds = np.split(group.numbers("proceeds", int(last[-1]), shape[1]), last[:-1])
        for member, table in zip(selling.tolist(), proceeds, strict=True):
            sheets[member] = sheets[member]._replace(proceeds=table)
    for branch, prefix in BRANCHES.items():
        names = [name for name in ENTRIES if f"{prefix}_{name}" in group.arrays]
        tables = {
            name: np.split(group.raw(f"{prefix}_{name}", *shape).astype(float), ends[:-1])
            for name in names
        }
        for member, own in enumerate(sheets if names else []):
            own.branches[branch] = {name: tables[name][member] for name in names}
    return sheets


def put_stock_policy(writer: Writer, group: Group, record: AtConstantPrices, axes: str) -> None:
    """Add the policy, with these `axes` before its rows."""
    policy = record.policy
    period = policy.period
    terms = period.stock
    assert terms is not None
    at = slice(None) if axes else 0
    group.put("stock", f"{axes} stock_node", terms.opening[at], f"{terms.state.name}, carried in")
    group.put("next_stock", f"{axes} stock_node", terms.final[at], terms.state.next_name)
    group.put("row_stock_node", "row", period.options.node_of(np.arange(period.shape[1])))
    for i, name in enumerate(_parts(period)):
        group.put(name, f"{axes} row node", policy.table[at, :, i], "of how the period ends")
    if not has_methods(record.problem.agent):
        return
    choices = choices_of(policy)
    sheets = [choices.tabulated(member, whole=True) for member in range(period.size)]
    _put_sheets(writer.group(group.where("sheets"), "sheets"), sheets)
    law = getattr(record.known_histogram, "law", None) or LawOfMotion(policy, policy.above_limit)
    group.record["sides"] = put_sides(writer, group.where("sides"), law.outcomes.sides)  # type: ignore[union-attr]


def on_saved_nodes(group: Group, problem: AgentProblem) -> AgentProblem:
    """Return a problem with any second state on the grids that were saved."""
    if problem.traits.second is None:
        return problem
    life = problem.traits.lifetime
    ages = () if life is None else life.years.shape
    opening = group.grid("stock", *ages, None)
    final = group.grid("next_stock", *opening.shape)
    return problem.on_nodes(Nodes(np.atleast_2d(opening), np.atleast_2d(final)))


def read_stock_policy(
    group: Group, period: Period, grid: Array, above_limit: Array
) -> SavingPolicy:
    """Return the policy that `put_stock_policy` added, on a grid (B or 1, node)."""
    ages = () if period.traits.lifetime is None else (period.size,)
    parts = [group.numbers(name, *ages, period.shape[1], grid.shape[1]) for name in _parts(period)]
    table = np.stack(parts, axis=-2).reshape(*period.shape[:2], len(parts), -1)
    return SavingPolicy(period, grid, table, above_limit)


def without_code(reader: Reader, group: Group, policy: SavingPolicy) -> SavingPolicy:
    """Return a policy that takes from the file all that its agent's hooks would give."""
    period = policy.period
    sheets = _read_sheets(reader.groups[group.where("sheets")], period)
    sides = read_stock_sides(reader.groups[group.record["sides"]], period, policy.solved)
    carried = LawOfMotion(policy, policy.above_limit).incoming
    return replace(policy, saved=Saved(sheets, sides, carried))
