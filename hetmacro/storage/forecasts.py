"""Solutions under aggregate risk, and the forecasts under which they were found."""

from dataclasses import replace

import numpy as np

from hetmacro import checks
from hetmacro.engine.borrowing import steady_limit
from hetmacro.engine.exogenous import Outlook
from hetmacro.engine.period import Period, PriceTable
from hetmacro.engine.preferences import PREFERENCE_HOOKS
from hetmacro.markets.krusell_smith import KrusellSmithMarket
from hetmacro.markets.parts.rules import Rule, statistics_of, term_names, variables_of
from hetmacro.markets.risk.firms.economy import Economy
from hetmacro.markets.risk.firms.first_guess import average_prices
from hetmacro.markets.risk.firms.fit import FittedRule
from hetmacro.markets.risk.firms.forecasts import Forecasts
from hetmacro.markets.risk.firms.nodes import AggregateGrid
from hetmacro.markets.risk.firms.policies import LABOR_GAP, ByLaborGap, UnderRisk
from hetmacro.shocks.markov import labels_of
from hetmacro.storage.archive import Kind, Kinds, Reader, Writer, instance_of
from hetmacro.storage.hooks import price_nodes
from hetmacro.storage.households import put_policy, read_policy, solution_view
from hetmacro.storage.missing import is_stand_in
from hetmacro.storage.netcdf import Group, require
from hetmacro.storage.tree import Mismatch, encode, is_foreign


def steady_period(economy: Economy, which: int, prices: PriceTable) -> Period:
    """Return a type's period with the aggregate risk averaged away."""
    return replace(economy.problems[which], surroundings=economy.on_average).period(prices)


def _write_hooks(writer: Writer, group: Group, forecasts: Forecasts) -> None:
    """Tabulate users' hooks over all the prices that a query or a replay can meet."""
    economy = forecasts.economy
    z = np.arange(economy.size)
    K = np.full(z.size, np.exp(forecasts.grid.center[0]))
    L = forecasts.fixed_labor
    reach = 1.5 * forecasts.grid.half_width + (0.4 if economy.chooses_hours else 0.15)
    ends = [economy.prices(z, K * np.exp(side * reach), L) for side in (-1, 1)]
    ranges = {name: np.concatenate([prices[name] for prices in ends]) for name in ("r", "w")}
    moving = {name: price_nodes(x.min(), x.max()) for name, x in ranges.items()}
    usual = {name: float(x.mean()) for name, x in moving.items()}
    prices = economy.prices(z, K, L) | {name: np.full(z.size, x) for name, x in usual.items()}
    for which, problem in enumerate(economy.problems):
        if is_foreign(problem.agent):
            by_state = problem.period(prices, outlook=Outlook.unforeseen(z, economy.growth))
            on_average = steady_period(economy, which, usual | average_prices(economy.market))
            own = writer.group(group.where(f"type_{which}"), "type")
            writer.hooks(own, problem.agent, [by_state, on_average], moving)


def _write_forecasts(writer: Writer, group: Group, forecasts: Forecasts) -> None:
    economy = forecasts.economy
    form = forecasts.rule.form
    grid = forecasts.grid
    group.record |= {"market": encode(economy.market), "rule": encode(form)}
    group.record["chooses_labor"] = economy.chooses_hours
    group.put("aggregate_state", "aggregate_state", labels_of(economy.cycle))
    group.put("statistic", "statistic", ["log K", *statistics_of(form)])
    group.put("variable", "variable", variables_of(form, economy.chooses_hours))
    if forecasts.known is None:
        group.put("term", "term", term_names(form))
    axes = "aggregate_state term variable"
    group.put("coefficient", axes, forecasts.rule.coefficients, "the rule believed")
    axes = "aggregate_state point variable"
    group.put("forecast", axes, forecasts.at_nodes, "its forecast at each point")
    group.put("points", "point statistic", grid.nodes, "where policies are tabulated")
    group.put("center", "statistic", grid.center, "of the points")
    group.put("axes", "statistic direction", grid.axes, "of the box that holds the points")
    note = "aggregate labor, if hours are fixed"
    group.put("labor", "aggregate_state", forecasts.fixed_labor, note)
    _write_hooks(writer, group, forecasts)


def _read_grid(group: Group, size: int) -> AggregateGrid:
    """Return the tensor grid that has the saved points, however many those are."""
    center = group.numbers("center", size)
    axes = np.tril(group.numbers("axes", size, size))
    points = group.numbers("points", None, size)
    require(axes.diagonal().min() > 0 and 2**size <= len(points), "the rule's box is empty")
    along_each_axis = np.sort(np.linalg.solve(axes, (points - center).T))
    counts = 1 + (np.diff(along_each_axis) > 1e-6).sum(axis=1)
    grid = AggregateGrid(center, axes, tuple(counts.tolist()))
    same = counts.prod() == len(points) and np.allclose(points, grid.nodes)
    require(same, "the points of the policy are not those of its box")
    return grid


def _read_forecasts(reader: Reader, group: Group) -> Forecasts:
    economy = Economy(reader.value(group, "market", KrusellSmithMarket))
    if (
        "chooses_labor" in group.record
    ):  # to find that out takes hooks at prices that were not saved
        economy.chooses_hours = bool(group.record["chooses_labor"])
    for which, agent in enumerate(economy.agents):
        if is_foreign(agent):
            reader.hooks(reader.groups[group.where(f"type_{which}")], agent)
    form = reader.value(group, "rule", Rule)
    grid = _read_grid(group, 1 + len(form.statistics))
    variables = len(variables_of(form, economy.chooses_hours))
    rule = FittedRule(form, group.numbers("coefficient", economy.size, None, variables))
    saved = group.numbers("forecast", economy.size, len(grid.nodes), variables)
    forecasts = Forecasts(economy, rule, grid, group.numbers("labor", economy.size, least=0))
    if is_stand_in(form) and type(form).terms is not Rule.terms:
        return replace(forecasts, known=saved)
    same_terms = len(term_names(form)) == rule.coefficients.shape[1]
    same = same_terms and np.allclose(forecasts.at_nodes, saved, 1e-9, 1e-9)
    if not same and is_foreign(form):
        raise Mismatch(f"{type(form).__name__}.terms gave other values")
    require(same, "the rule does not give its saved forecasts")
    return forecasts


def _write_solution(writer: Writer, group: Group, solved: UnderRisk) -> None:
    forecasts = solved.forecasts
    economy = forecasts.economy
    solved.policy.period.probe.check()
    group.record["beliefs"] = writer.put(forecasts, group.where("beliefs"))
    group.record["type"] = solved.which
    group.put("aggregate_state", "aggregate_state", labels_of(economy.cycle))
    group.put("K", "point", np.exp(forecasts.grid.nodes[:, 0]), "aggregate capital")
    shape = economy.size, len(forecasts.grid.nodes)
    put_policy(group, solved.policy, "aggregate_state point", shape)
    group.put("assets", "node", solved.policy.grid[0], "end-of-period assets")
    if (
        economy.chooses_hours
        and is_foreign(solved.problem.agent)
        and not solved.policy.period.nonconcave
    ):
        gaps = LABOR_GAP * np.array([-1.0, 0.0, 1.0])
        group.put("labor_gap", "labor_gap", gaps, "log L less its forecast")
        tables = [solved.with_labor_gap(gap).consumption for gap in gaps]
        values = np.reshape(tables, (gaps.size, *group.arrays["consumption"].shape))
        group.put("consumption_by_gap", "labor_gap aggregate_state point state node", values)


def _read_solution(reader: Reader, group: Group) -> UnderRisk:
    forecasts = reader.get(group.record["beliefs"], Forecasts)
    economy = forecasts.economy
    which = checks.integer("type", group.record["type"], at_most=len(economy.agents) - 1)
    period = forecasts.period_at_nodes(which)
    grid = group.grid("assets", None)
    require(grid[0] == steady_limit(period), "assets do not start at the limit")
    shape = economy.size, len(forecasts.grid.nodes)
    policy = read_policy(group, period, grid[None], grid - grid[0], shape)
    own_preferences = (
        period.traits.own_hooks.intersection(PREFERENCE_HOOKS) and not period.nonconcave
    )
    if not (economy.chooses_hours and own_preferences and is_stand_in(economy.agents[which])):
        return UnderRisk(forecasts, which, policy)
    gaps = group.numbers("labor_gap", None)
    values = group.numbers("consumption_by_gap", gaps.size, *group.arrays["consumption"].shape)
    by_gap = ByLaborGap(gaps, values.reshape(-1, *policy.consumption.shape))
    return UnderRisk(forecasts, which, policy, by_gap)


KINDS: Kinds = {
    "beliefs": Kind(instance_of(Forecasts), _write_forecasts, _read_forecasts),
    "aggregate-risk solution": Kind(
        instance_of(UnderRisk), _write_solution, _read_solution, solution_view
    ),
}
