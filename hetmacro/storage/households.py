"""Solutions at constant prices, with the histograms that they have found."""

from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.base import Agent
from hetmacro.agents.cells import Alike, Cells
from hetmacro.agents.choice import Choice
from hetmacro.agents.egm import Backward, require_concave
from hetmacro.agents.exogenous import Exogenous
from hetmacro.agents.histogram import Forward
from hetmacro.agents.life.backward import Life, lifetime_period
from hetmacro.agents.life.forward import Ageing
from hetmacro.agents.life.household import LifeSolution
from hetmacro.agents.life.profiles import ByAge
from hetmacro.agents.life_cycle import LifeCycleConsumer
from hetmacro.agents.long_run import LongRun, long_run_cells
from hetmacro.agents.period import Period
from hetmacro.agents.population import Population, PopulationSolution
from hetmacro.agents.solution import Solution
from hetmacro.agents.stage import Stage
from hetmacro.agents.stationary import StationarySolution
from hetmacro.parameters import FrozenMap
from hetmacro.storage.archive import Kind, Reader, Writer, restored
from hetmacro.storage.netcdf import Group, require
from hetmacro.storage.tree import encode

NODES = "distance of the policy's nodes from the lowest"
OFFSET = "distance of the histogram's nodes from the lowest"


def put_policy(group: Group, choice: Choice, axes: str, shape: tuple[int, ...]) -> None:
    """Add cash and consumption, with these `axes` before state and node."""
    shape, axes = (*shape, choice.period.shape[1], -1), f"{axes} state node"
    group.put("state", "state", [label or "all" for label in choice.period.exogenous.labels])
    group.put("cash", axes, choice.nodes.reshape(shape), "cash on hand")
    group.put("consumption", axes, choice.consumption.reshape(shape))


def checked_policy(group: Group, period: Period, grid: Any, *shape: int) -> Choice:
    """Return the policy that `put_policy` added."""
    consumption = group.numbers("consumption", *shape, period.shape[1], grid.shape[-1])
    return require_concave(Choice(period, grid, consumption.reshape(*period.shape[:2], 1, -1)))


def _write_problem(writer: Writer, group: Group, period: Period, prices: Any) -> None:
    group.record |= {"agent": encode(period.agent), "prices": encode(prices)}
    writer.hooks(group, [period], {})


def _read_problem(reader: Reader, group: Group, cls: type) -> tuple[Period, FrozenMap[Any]]:
    agent, prices = reader.value(group, "agent", cls), reader.value(group, "prices", dict)
    require(agent._finite == (cls is LifeCycleConsumer), "the agent does not fit its policy")
    tables = reader.hooks(group, agent)
    if agent._finite:
        period = lifetime_period(agent, prices)
    else:
        numbers = {name: checks.number(name, value) for name, value in prices.items()}
        period = Period(agent, Exogenous(agent), numbers)
    if tables is not None:
        period.floor = tables.floor
    return period, FrozenMap(prices)


def stationary_solution(choice: Choice, cells: Cells | None, offsets: Any = None) -> Any:
    """Return the solution that has this policy, on these offsets, and these cells."""
    period, grid = choice.period, choice.grid
    offsets = grid - grid[0] if offsets is None else offsets
    incoming = period.grids(offsets * ((grid[-1] - grid[0]) / offsets[-1]))[1]
    backward = Backward(period, period.discount, grid[None], incoming[None], grid[:1])
    return restored(
        StationarySolution,
        agent=period.agent,
        prices=FrozenMap(period.price_table),
        _policy=choice,
        _backward=backward,
        _given=cells,
        _offsets=offsets,
    )


def _write_stationary(writer: Writer, group: Group, solution: StationarySolution) -> None:
    choice, cells = solution._policy, vars(solution).get("_cells", solution._given)
    _write_problem(writer, group, choice.period, solution.prices)
    put_policy(group, choice, "", ())
    group.put("assets", "node", choice.grid, "end-of-period assets")
    group.put("node_offset", "node", solution._offsets, NODES)
    if solution.agent._scaled:
        far, note = solution._extended, "the policy above the last node"
        group.put("far_assets", "far_node", far.grid[far.solved :], note)
        group.put("far_consumption", "state far_node", far.consumption[0, :, 0, far.solved :], note)
    if cells is None:
        return
    writer.note(cells, group.path)
    if isinstance(origin := cells.origin, LongRun):
        group.record["histogram"] = {"power": origin.power, "max_age": origin.max_age}
        group.put("offset", "bin", origin.forward.offsets, OFFSET)
        group.put("wealth", "bin", origin.forward.arrival.incoming, "assets carried in")
        group.put("mass", "state bin", origin.mass, "share of households, or of permanent income")
    elif isinstance(origin, Alike):
        group.record["wealth"] = float(origin.carried)


def _read_stationary(reader: Reader, group: Group) -> StationarySolution:
    period, _ = _read_problem(reader, group, Agent)
    grid, record, cells = group.grid("assets", None), group.record, None
    gap = abs(grid[0] - period.limit)
    require(gap <= 1e-3 * (period.scale + abs(grid[0])), "assets do not start at the limit")
    choice = checked_policy(group, period, grid)
    if "histogram" in record:
        power, max_age = record["histogram"]["power"], record["histogram"]["max_age"]
        forward = Forward(choice, group.offsets("offset"))
        mass = group.numbers("mass", period.shape[1], forward.offsets.size, least=-1e-9)
        max_age = None if max_age is None else checks.integer("max_age", max_age, at_least=1)
        cells = long_run_cells(forward, mass, checks.number("power", power), max_age)
    elif "wealth" in record:
        cells = Cells.alike(choice, checks.number("wealth", record["wealth"]))
    offsets = group.offsets("node_offset")
    require(offsets.size == grid.size, "node_offset does not match assets")
    solution = stationary_solution(choice, cells, offsets)
    if period.agent._scaled:
        far = group.grid("far_assets", None)
        more = group.numbers("far_consumption", period.shape[1], far.size)[None, :, None]
        consumption = np.concatenate([choice.consumption, more], axis=-1)
        solution._set(_extended=Choice(period, np.append(grid, far), consumption, grid.size))
    return solution


def life_solution(life: Life, ageing: Ageing | None) -> Any:
    """Return the solution that has these policies and this histogram."""
    prices = FrozenMap(life.period.price_table)
    if np.ndim(prices["r"]):  # a period holds the rate that each age earns
        prices = FrozenMap({**prices, "r": ByAge(prices["r"][1:])})
    return restored(LifeSolution, agent=life.agent, prices=prices, _life=life, _given=ageing)


def _write_life(writer: Writer, group: Group, solution: LifeSolution) -> None:
    life, ageing = solution._life, vars(solution).get("_ageing", solution._given)
    _write_problem(writer, group, life.period, solution.prices)
    group.put("age", "age", solution.agent._years)
    put_policy(group, life.policy, "age", (life.size,))
    grids = np.broadcast_to(life.grids, (life.size, life.offsets.size))
    group.put("assets", "age node", grids, "end-of-period assets")
    group.put("node_offset", "node", life.offsets, NODES)
    if ageing is not None:
        writer.note(ageing, group.path)
        wealth = np.broadcast_to(ageing.incoming, (life.size, ageing.offsets.size))
        group.put("offset", "bin", ageing.offsets, OFFSET)
        group.put("wealth", "age bin", wealth, "assets carried in")
        group.put("mass", "age state bin", ageing.basic[..., 0], "share of the age's survivors")
        group.put("income_mass", "age state bin", ageing.basic[..., 1], "their permanent income")


def _read_life(reader: Reader, group: Group) -> LifeSolution:
    period, prices = _read_problem(reader, group, LifeCycleConsumer)
    life = restored(Life, _choices={})
    Stage.__init__(life, period, group.offsets("node_offset"))
    life.bound(life)
    grids = group.grid("assets", life.size, life.offsets.size)
    starts = np.allclose(grids[:, 0], life.limits, 1e-3, 1e-3 * period.scale)
    require(starts, "assets do not start at the limits")
    life.grids = grids[:1] if (grids == grids[0]).all() else grids
    life.consumption = checked_policy(group, life.period, grids, life.size).consumption
    ageing = None
    if "offset" in group.arrays:
        ageing = Ageing(life, group.offsets("offset"))
        shape = *period.shape[:2], ageing.offsets.size
        masses = [group.numbers(name, *shape, least=-1e-9) for name in ("mass", "income_mass")]
        ageing.basic = np.stack(masses, axis=-1)
    solution = life_solution(life, ageing)
    solution._set(prices=prices)
    return solution


def _write_population(writer: Writer, group: Group, solution: PopulationSolution) -> None:
    shares = solution.population._shares
    group.put("type", "type", list(shares))
    group.put("share", "type", list(shares.values()), "share of the population")
    group.record["population"] = encode(solution.population)
    group.record["types"] = [
        writer.put(own, group.where(f"type_{i}")) for i, own in enumerate(solution)
    ]


def _read_population(reader: Reader, group: Group) -> PopulationSolution:
    solutions = [reader.get(path, Solution) for path in group.record["types"]]
    return PopulationSolution(reader.value(group, "population", Population), solutions)


KINDS = {
    "stationary solution": Kind.of(StationarySolution, _write_stationary, _read_stationary),
    "life-cycle solution": Kind.of(LifeSolution, _write_life, _read_life),
    "population solution": Kind.of(PopulationSolution, _write_population, _read_population),
}
