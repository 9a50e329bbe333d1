"""Solutions at constant prices, with the histograms that they have found."""

from dataclasses import replace

import numpy as np

from hetmacro import checks
from hetmacro.agents.base import Agent
from hetmacro.agents.compile.problem import AgentProblem
from hetmacro.agents.population import Population, solved_types
from hetmacro.arrays import Array, plain
from hetmacro.engine.asymptote import with_further_nodes
from hetmacro.engine.batch import one_row_if_alike
from hetmacro.engine.borrowing import limits_along, steady_limit
from hetmacro.engine.histograms import Alike, Cohorts, LongRun, SteadyPolicy
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy, require_concave
from hetmacro.engine.solved import (
    AtConstantPrices,
    OverLife,
    Perpetual,
    SolvedType,
    SolvedTypes,
    lifetime_of,
)
from hetmacro.engine.stage import DURATION, LATER
from hetmacro.profiles import ByAge
from hetmacro.results.population import PopulationSolution
from hetmacro.results.solution import Solution
from hetmacro.storage.archive import Kind, Kinds, Reader, Writer, instance_of
from hetmacro.storage.netcdf import Group, require
from hetmacro.storage.stocks import (
    on_saved_nodes,
    put_stock_policy,
    read_stock_policy,
    without_code,
)
from hetmacro.storage.tree import encode

NODES = "distance of the policy's nodes from the lowest"
OFFSET = "distance of the histogram's nodes from the lowest"


def _put_rows(group: Group, period: Period) -> None:
    """Add the Markov state and the options of each row."""
    options = period.options
    group.put("row_state", "row", np.arange(period.shape[1]) // options.rows_per_state)
    for name, values in zip(
        ("option", "last_option"), options.columns(len(period.states)).values(), strict=False
    ):
        group.put(name, "row", values)


def _goods(policy: SavingPolicy) -> Array:
    return policy.period.preferences.goods(policy.consumption)


def _put_values(group: Group, policy: SavingPolicy, axes: str, shape: tuple[int, ...]) -> None:
    """Add the value of savings, and for other programs, the upper envelope that follows from it."""
    shape = (*shape, policy.period.shape[1], -1)
    _put_rows(group, policy.period)
    note = "of end-of-period assets"
    group.put("marginal_value", f"{axes} row node", policy.table[:, :, 0].reshape(shape), note)
    group.put("value", f"{axes} row node", policy.table[:, :, 1].reshape(shape), note)
    group.put("cash", f"{axes} row knot", policy.nodes.reshape(shape), "doubled at a jump")
    group.put("consumption", f"{axes} row knot", _goods(policy).reshape(shape))


def _put_further(group: Group, policy: SavingPolicy, axes: str, shape: tuple[int, ...]) -> None:
    """Add what a portfolio and Epstein–Zin preferences bring to a policy."""
    period = policy.period
    shape = (*shape, period.shape[1], -1)
    axes = f"{axes} {'row' if period.nonconcave else 'state'}"
    if period.returns is not None and policy.shares is not None:
        wanted = policy.shares.reshape(shape)
        group.put("risky_share", f"{axes} node", wanted.clip(*period.returns.limits))
        group.put("wanted_share", f"{axes} node", wanted, "continued past a limit that binds")
    if not period.preferences.recursive:
        return
    duration = policy.table[:, :, DURATION, 0].reshape(shape[:-1])
    group.put("duration", axes, duration, "discounted periods after this one")
    if not period.nonconcave:
        later = policy.table[:, :, LATER].reshape(shape)
        group.put(
            "later_consumption", f"{axes} node", later, "as good as those periods, if constant"
        )


def put_policy(group: Group, policy: SavingPolicy, axes: str, shape: tuple[int, ...]) -> None:
    """Add cash and consumption, with these `axes` before state and node."""
    _put_further(group, policy, axes, shape)
    if policy.period.nonconcave:
        return _put_values(group, policy, axes, shape)
    labels = policy.period.states.labels
    shape = (*shape, len(labels), -1)
    axes = f"{axes} state node"
    group.put("state", "state", [label or "all" for label in labels])
    group.put("cash", axes, policy.nodes.reshape(shape), "cash on hand")
    group.put("consumption", axes, _goods(policy).reshape(shape))


def read_policy(
    group: Group, period: Period, grid: Array, above_limit: Array, shape: tuple[int, ...]
) -> SavingPolicy:
    """Return the policy that `put_policy` added, on a grid (B or 1, node)."""
    sizes = *shape, period.shape[1], grid.shape[1]
    names = ["marginal_value", "value"] if period.nonconcave else ["consumption"]
    if period.preferences.recursive and not period.nonconcave:
        names.append("later_consumption")
    parts = [group.numbers(name, *sizes) for name in names]
    if period.preferences.recursive:
        parts.append(plain(group.numbers("duration", *sizes[:-1], least=0)[..., None], sizes))
    table = np.stack(parts, axis=-2).reshape(*period.shape[:2], len(parts), -1)
    if not period.nonconcave:
        table[:, :, :1] *= period.preferences.price
    shares = None
    if period.returns is not None:
        shares = group.numbers("wanted_share", *sizes).reshape(*period.shape[:2], 1, -1)
    return require_concave(SavingPolicy(period, grid, table, above_limit, shares))


def solution_view(solved: SolvedType) -> Solution:
    """Return one type's record as users know it."""
    return Solution(SolvedTypes.lone(solved))


def read_types(reader: Reader, path: str) -> SolvedTypes:
    """Return the solution in a group, whether of one agent or of a population."""
    record = reader.get(path, SolvedType, SolvedTypes)
    if isinstance(record, SolvedType):
        return SolvedTypes.lone(record)
    assert isinstance(record, SolvedTypes)
    return record


def _write_solved(writer: Writer, group: Group, record: AtConstantPrices, axes: str) -> None:
    """Add the agent, its prices and its policy, which has these `axes` before its states."""
    agent = record.problem.agent
    period = record.policy.period
    group.record |= {"agent": encode(agent), "prices": encode(record.solved.prices)}
    if period.stock is None:
        writer.hooks(group, agent, [period], {})
        put_policy(group, record.policy, axes, (period.size,) if axes else ())
    else:
        writer.hooks(group, agent, [period, period.plain], {})
        _put_rows(group, period)
        put_stock_policy(writer, group, record, axes)


def _read_solved_policy(
    reader: Reader, group: Group, problem: AgentProblem, period: Period, grid: Array
) -> SavingPolicy:
    """Return the policy that `_write_solved` added, on a grid (B or 1, node)."""
    above_limit = group.offsets("node_offset")
    require(above_limit.size == grid.shape[1], "node_offset does not match assets")
    if period.stock is None:
        ages = () if period.traits.lifetime is None else (period.size,)
        return read_policy(group, period, grid, above_limit, ages)
    policy = read_stock_policy(group, period, grid, above_limit)
    return policy if problem.features.refuse is None else without_code(reader, group, policy)


def _read_problem(
    reader: Reader, group: Group, ages: bool
) -> tuple[AgentProblem, dict[str, float | ByAge]]:
    agent = reader.value(group, "agent", Agent)
    reader.hooks(group, agent)
    problem = on_saved_nodes(group, AgentProblem(agent))
    require((problem.traits.lifetime is not None) == ages, "the agent does not fit its policy")
    prices = reader.value(group, "prices", dict)
    for name, price in prices.items():
        if not (ages and isinstance(price, ByAge)):
            prices[name] = checks.number(name, price)
    return problem, prices


def _write_stationary(writer: Writer, group: Group, record: Perpetual) -> None:
    policy = record.policy
    _write_solved(writer, group, record, "")
    group.put("assets", "node", policy.grid[0], "end-of-period assets")
    group.put("node_offset", "node", policy.above_limit, NODES)
    if record.problem.traits.scaled and not policy.period.has_sides:
        far = record.extended
        note = "the policy above the last node"
        group.put("far_assets", "far_node", far.grid[0, far.solved :], note)
        group.put("far_consumption", "state far_node", _goods(far)[0, :, 0, far.solved :], note)
    histogram = record.known_histogram
    if isinstance(histogram, LongRun):
        group.record["histogram"] = {"power": histogram.power, "max_age": histogram.max_age}
        group.record["histogram"]["excess"] = histogram.excess
        group.put("offset", "bin", histogram.law.above_limit, OFFSET)
        group.put("wealth", "bin", histogram.law.incoming[0], "assets carried in")
        group.put(
            "mass", "state bin", histogram.mass, "share of households, or of permanent income"
        )
    elif isinstance(histogram, Alike):
        group.record["wealth"] = float(histogram.carried)
    if histogram is not None:
        writer.note(histogram, group.path)


def _read_histogram(group: Group, solved: SteadyPolicy) -> LongRun | Alike | None:
    if "wealth" in group.record:
        return Alike(solved, checks.number("wealth", group.record["wealth"]))
    if "histogram" not in group.record:
        return None
    power = checks.number("power", group.record["histogram"]["power"])
    max_age = group.record["histogram"]["max_age"]
    if max_age is not None:
        checks.integer("max_age", max_age, at_least=1)
    law = LawOfMotion(solved.policy, group.offsets("offset"))
    mass = group.numbers("mass", *law.shape, least=-1e-9)
    excess = checks.number("excess", group.record["histogram"].get("excess", 0.0))
    return LongRun(solved, law, mass, power, max_age, excess)


def _read_stationary(reader: Reader, group: Group) -> Perpetual:
    problem, prices = _read_problem(reader, group, ages=False)
    period = problem.period(prices)
    grid = group.grid("assets", None)
    gap = abs(grid[0] - steady_limit(period))
    require(gap <= 1e-3 * (period.scale + abs(grid[0])), "assets do not start at the limit")
    policy = _read_solved_policy(reader, group, problem, period, grid[None])
    solved = SteadyPolicy(problem, prices, policy)
    record = Perpetual(solved, _read_histogram(group, solved))
    if not problem.traits.scaled or period.has_sides:
        return record
    far_grid = group.grid("far_assets", None)
    far_consumption = group.numbers("far_consumption", period.shape[1], far_grid.size)
    spent = period.preferences.price * far_consumption
    return replace(record, far=with_further_nodes(solved.policy, far_grid, spent))


def _write_life(writer: Writer, group: Group, record: OverLife) -> None:
    policy = record.policy
    ages = policy.period.size
    group.put("age", "age", lifetime_of(record.problem).years)
    _write_solved(writer, group, record, "age")
    grids = np.broadcast_to(policy.grid, (ages, policy.solved))
    group.put("assets", "age node", grids, "end-of-period assets")
    group.put("node_offset", "node", policy.above_limit, NODES)
    cohorts = record.known_histogram
    if isinstance(cohorts, Cohorts):
        writer.note(cohorts, group.path)
        law = cohorts.law
        wealth = np.broadcast_to(law.incoming, (ages, law.above_limit.size))
        group.put("offset", "bin", law.above_limit, OFFSET)
        group.put("wealth", "age bin", wealth, "assets carried in")
        group.put("mass", "age state bin", cohorts.heads, "share of the age's survivors")
        group.put("income_mass", "age state bin", cohorts.income, "their permanent income")


def _read_life(reader: Reader, group: Group) -> OverLife:
    problem, prices = _read_problem(reader, group, ages=True)
    period = problem.period(prices)
    grids = group.grid("assets", period.size, None)
    starts = np.allclose(grids[:, 0], limits_along(period, None), 1e-3, 1e-3 * period.scale)
    require(starts, "assets do not start at the limits")
    policy = _read_solved_policy(reader, group, problem, period, one_row_if_alike(grids))
    solved = SteadyPolicy(problem, prices, policy)
    if "offset" not in group.arrays:
        return OverLife(solved)
    law = LawOfMotion(policy, group.offsets("offset"))
    heads = group.numbers("mass", period.size, *law.shape, least=-1e-9)
    income = group.numbers("income_mass", period.size, *law.shape, least=-1e-9)
    return OverLife(solved, Cohorts(solved, law, heads, income))


def _write_population(writer: Writer, group: Group, record: SolvedTypes) -> None:
    shares = [member.share for member in record.members.values()]
    group.put("type", "type", list(record.members))
    group.put("share", "type", shares, "share of the population")
    group.record["population"] = encode(record.population)
    group.record["types"] = [
        writer.put(own, group.where(f"type_{i}")) for i, own in enumerate(record.types)
    ]


def _read_population(reader: Reader, group: Group) -> SolvedTypes:
    types = [reader.get(path, SolvedType) for path in group.record["types"]]  # type: ignore[type-abstract]
    return solved_types(reader.value(group, "population", Population), types)


KINDS: Kinds = {
    "stationary solution": Kind(
        instance_of(Perpetual), _write_stationary, _read_stationary, solution_view
    ),
    "life-cycle solution": Kind(instance_of(OverLife), _write_life, _read_life, solution_view),
    "population solution": Kind(
        instance_of(SolvedTypes), _write_population, _read_population, PopulationSolution
    ),
}
