"""Solutions under aggregate risk, and the beliefs under which they were found."""

from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.choice import Choice
from hetmacro.agents.egm import Backward
from hetmacro.agents.exogenous import Exogenous
from hetmacro.agents.period import Period
from hetmacro.agents.witness import PREFERENCES
from hetmacro.arrays import Array, plain
from hetmacro.markets.cycle.beliefs import Beliefs, CycleSolution
from hetmacro.markets.cycle.economy import Economy
from hetmacro.markets.cycle.law import Law, term_names
from hetmacro.markets.cycle.simulation import LABOR_GAP
from hetmacro.markets.cycle.space import Space
from hetmacro.markets.krusell_smith import KrusellSmithMarket
from hetmacro.markets.rules import Rule
from hetmacro.storage.archive import Kind, Reader, Writer, restored
from hetmacro.storage.hooks import price_nodes
from hetmacro.storage.households import checked_policy, put_policy
from hetmacro.storage.missing import Missing, is_stand_in
from hetmacro.storage.netcdf import Group, require
from hetmacro.storage.tree import Mismatch, encode, is_foreign

GAPS = (-LABOR_GAP, 0.0, LABOR_GAP)


class TabulatedBeliefs(Beliefs):
    """Beliefs whose rule has lost the code of its terms: its forecasts are known at the nodes."""

    def __init__(
        self, economy: Economy, law: Law, space: Space, labor: Array, table: Array
    ) -> None:
        self.economy, self.law, self.space, self._labor = economy, law, space, labor
        self.z = np.repeat(np.arange(economy.size), len(space.nodes))
        self.x, self.table = np.tile(space.nodes, (economy.size, 1)), table

    def labor(self, z: Array, x: Array) -> Array:
        """Return the labor that households expect."""
        if not self.economy.elastic:
            return self._labor[z]
        return np.exp((self.space.weights(x) * self.table[z, :, -1]).sum(axis=-1))


class TabulatedSolution(CycleSolution):
    """A solution whose preferences have lost their code, where labor can be off its forecast."""

    _by_gap: Array  # consumption at each of GAPS

    def _with_gap(self, choice: Choice, z: Array, x: Array, gap: float) -> Choice:
        if gap == 0:
            return choice
        u = gap / LABOR_GAP
        values = np.tensordot([u * (u - 1) / 2, 1 - u * u, u * (u + 1) / 2], self._by_gap, 1)
        values = self._between(values, z[0], x[0]) if z.size == 1 else values
        return Choice(self._beliefs.period(self._which, z, x, gap), choice.grid, plain(values))


def steady_period(economy: Economy, which: int, prices: dict[str, Any]) -> Period:
    """Return a type's period with the aggregate risk averaged away."""
    agent = economy.agents[which]
    return Period(agent, Exogenous(agent, economy.cycle, average=True), prices)


def _write_hooks(writer: Writer, group: Group, beliefs: Beliefs) -> None:
    """Tabulate users' hooks over all the prices that a query or a replay can meet."""
    economy, space = beliefs.economy, beliefs.space
    if not any(map(is_foreign, economy.agents)):
        return
    for witness in beliefs.witnesses.values():
        witness.check()
    z = np.arange(economy.size)
    K, L = np.full(z.size, np.exp(space.center[0])), beliefs._labor
    reach = 1.5 * space.axes[0, 0] + (0.4 if economy.elastic else 0.15)
    ends = [economy.prices(z, K * np.exp(side * reach), L) for side in (-1, 1)]
    ranges = {name: np.concatenate([prices[name] for prices in ends]) for name in ("r", "w")}
    moving = {name: price_nodes(x.min(), x.max()) for name, x in ranges.items()}
    usual = {name: float(x.mean()) for name, x in moving.items()}
    prices = economy.prices(z, K, L) | {name: np.full(z.size, x) for name, x in usual.items()}
    means = {name: float(economy.cycle.stationary @ x) for name, x in economy.further.items()}
    for i, (agent, exogenous) in enumerate(zip(economy.agents, economy.exogenous, strict=True)):
        if is_foreign(agent):
            periods = [
                Period(agent, exogenous, prices, z),
                steady_period(economy, i, usual | means),
            ]
            writer.hooks(writer.group(group.where(f"type_{i}"), "type"), periods, moving)


def _write_beliefs(writer: Writer, group: Group, beliefs: Beliefs) -> None:
    economy, law, space = beliefs.economy, beliefs.law, beliefs.space
    group.record |= {"market": encode(economy.market), "rule": encode(law.rule)}
    group.put("aggregate_state", "aggregate_state", economy.cycle._labels)
    group.put("statistic", "statistic", ["log K", *law.rule._statistics])
    group.put("variable", "variable", law.rule._variables(economy.elastic))
    if isinstance(beliefs, TabulatedBeliefs):
        table = beliefs.table
    else:
        table = law.predict(beliefs.z, beliefs.x).reshape(economy.size, len(space.nodes), -1)
        group.put("term", "term", term_names(law.rule))
    group.put("coefficient", "aggregate_state term variable", law.coefficients, "the rule believed")
    group.put("forecast", "aggregate_state point variable", table, "its forecast at each point")
    group.put("points", "point statistic", space.nodes, "where policies are tabulated")
    group.put("center", "statistic", space.center, "of the points")
    group.put("axes", "statistic direction", space.axes, "of the box that holds the points")
    group.put("labor", "aggregate_state", beliefs._labor, "aggregate labor, if hours are fixed")
    _write_hooks(writer, group, beliefs)


def _read_beliefs(reader: Reader, group: Group) -> Beliefs:
    economy = Economy(reader.value(group, "market", KrusellSmithMarket))
    for i, agent in enumerate(economy.agents):
        if is_foreign(agent):
            reader.hooks(reader.groups[group.where(f"type_{i}")], agent)
    rule = reader.value(group, "rule", Rule)
    size, count = 1 + len(rule._statistics), len(rule._variables(economy.elastic))
    axes, points = group.numbers("axes", size, size), group.numbers("points", None, size)
    require(axes.diagonal().min() > 0 and 2**size <= len(points), "the rule's box is empty")
    space = Space(group.numbers("center", size), np.tril(axes), economy.risk_aversion)
    same = points.shape == space.nodes.shape and np.allclose(points, space.nodes)
    require(same, "the points of the policy are not those of its box")
    law = Law(rule, group.numbers("coefficient", economy.size, None, count))
    table = group.numbers("forecast", economy.size, len(points), count)
    labor = group.numbers("labor", economy.size, least=0)
    if is_stand_in(rule) and type(rule).terms is not Rule.terms:
        return TabulatedBeliefs(economy, law, space, labor, table)
    z, x = np.arange(economy.size)[:, None], space.nodes
    same = len(term_names(rule)) == law.coefficients.shape[1] and np.allclose(
        law.predict(z, x), table, 1e-9, 1e-9
    )
    if not same and is_foreign(rule):
        raise Mismatch(f"{type(rule).__name__}.terms gave other values")
    require(same, "the rule does not give its saved forecasts")
    return Beliefs(economy, law, space, labor)


def _write_solution(writer: Writer, group: Group, solution: CycleSolution) -> None:
    beliefs, choice = solution._beliefs, solution._policy
    group.record["beliefs"] = writer.put(beliefs, group.where("beliefs"))
    group.record["type"] = solution._which
    group.put("aggregate_state", "aggregate_state", beliefs.economy.cycle._labels)
    group.put("K", "point", np.exp(beliefs.space.nodes[:, 0]), "aggregate capital")
    shape = beliefs.economy.size, len(beliefs.space.nodes)
    put_policy(group, choice, "aggregate_state point", shape)
    group.put("assets", "node", choice.grid, "end-of-period assets")
    if beliefs.economy.elastic and is_foreign(solution.agent):
        group.put("labor_gap", "labor_gap", GAPS, "log L less its forecast")
        tables = [solution._with_gap(choice, beliefs.z, beliefs.x, x).consumption for x in GAPS]
        values = np.reshape(tables, (len(GAPS), *group.arrays["consumption"].shape))
        group.put("consumption_by_gap", "labor_gap aggregate_state point state node", values)


def _read_solution(reader: Reader, group: Group) -> CycleSolution:
    beliefs = reader.get(group.record["beliefs"], Beliefs)
    economy, grid = beliefs.economy, group.grid("assets", None)
    which = checks.integer("type", group.record["type"], at_most=len(economy.agents) - 1)
    period = beliefs.period(which, beliefs.z, beliefs.x)
    require(grid[0] == period.limit, "assets do not start at the limit")
    policy = checked_policy(group, period, grid, economy.size, len(beliefs.space.nodes))
    backward: Any = Missing(type(beliefs.law.rule).__name__)
    if not isinstance(beliefs, TabulatedBeliefs):
        backward = Backward.perpetual(period, grid - grid[0], beliefs.outlook)
    cls, more = CycleSolution, {}
    if economy.elastic and is_stand_in(period.agent) and period.agent._overrides(*PREFERENCES):
        values = group.numbers("consumption_by_gap", len(GAPS), *group.arrays["consumption"].shape)
        cls, more = TabulatedSolution, {"_by_gap": values.reshape(-1, *policy.consumption.shape)}
    return restored(
        cls,
        **more,
        agent=period.agent,
        _beliefs=beliefs,
        _which=which,
        _policy=policy,
        _backward=backward,
    )


KINDS = {
    "beliefs": Kind.of(Beliefs, _write_beliefs, _read_beliefs),
    "aggregate-risk solution": Kind.of(CycleSolution, _write_solution, _read_solution),
}
