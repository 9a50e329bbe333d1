"""Economies along a path of aggregate states: equilibria, runs and samples."""

import numpy as np

from hetmacro import checks
from hetmacro.arrays import read_only
from hetmacro.kernels.economy import REACH, Aggregates
from hetmacro.markets.parts.people import solved_as
from hetmacro.markets.parts.rules import CAPITAL, STATISTICS, Rule, statistics_of
from hetmacro.markets.results.risk import CycleEquilibrium
from hetmacro.markets.results.run import Run
from hetmacro.markets.results.samples import Samples
from hetmacro.markets.risk.accuracy import KnownMeasures, OnItsOwn, Percent
from hetmacro.markets.risk.equilibrium import RiskRecord, SamplesRecord
from hetmacro.markets.risk.firms.crowds import Continuum, Crowd
from hetmacro.markets.risk.firms.history import FirmsHistory
from hetmacro.markets.risk.firms.individuals import Individuals, PanelDesign
from hetmacro.markets.risk.firms.policies import UnderRisk
from hetmacro.markets.risk.firms.record import FirmsRecord
from hetmacro.markets.risk.firms.simulate import Branch, EconomyRun, StatePath
from hetmacro.markets.risk.firms.tables import Tables
from hetmacro.markets.risk.history import History
from hetmacro.storage.archive import Kind, Kinds, Reader, Writer, instance_of
from hetmacro.storage.forecasts import steady_period
from hetmacro.storage.households import OFFSET
from hetmacro.storage.missing import Missing
from hetmacro.storage.netcdf import Group, require
from hetmacro.storage.tree import Mismatch, encode

SCALARS = ("iterations", "residual", "wealth_drift")


def _write_checkpoints(group: Group, crowds: list[Crowd]) -> None:
    people = [crowd for crowd in crowds if isinstance(crowd, Individuals)]
    ended = "at the end of the period before"
    if people:
        group.record["seed"] = encode(people[0].design.seed)
        group.put("assets", "checkpoint household", [own.assets for own in people], ended)
        states = [own.state for own in people]
        group.put("household_state", "checkpoint household", states, "in the period before")
    else:
        masses = [crowd.mass for crowd in crowds if isinstance(crowd, Continuum)]
        group.put("mass", "checkpoint type state bin", masses, ended)


def _read_checkpoints(group: Group, tables: Tables, count: int) -> list[Crowd]:
    economy = tables.economy
    states = economy.rows
    if "seed" not in group.record:
        shape = count, len(states), max(states), tables.grid.shape[1]
        return [Continuum(economy, mass) for mass in group.numbers("mass", *shape, least=-1e-9)]
    assets = group.numbers("assets", count, None)
    design = PanelDesign(economy, assets.shape[1], checks.integer("seed", group.record["seed"]))
    state = group.indices("household_state", np.repeat(states, design.counts), *assets.shape)
    return [Individuals(economy, design, *own) for own in zip(assets, state, strict=True)]


def _write_simulation(writer: Writer, group: Group, run: EconomyRun) -> None:
    states, before, branch, undecided = run.path
    solved = enumerate(run.tables.solved)
    group.record |= {
        "types": [writer.put(own, group.where(f"type_{i}")) for i, own in solved],
        "state_before": None if before is None else int(before),
        "branches_from": branch
        and [writer.put(branch.run, group.where("parent")), int(branch.date)],
        "interval": run.interval,
        "undecided": undecided,
    }
    record = run.record
    group.put("aggregate_state", "period", states, "number of the aggregate state")
    group.put(
        "statistics", "boundary statistic", record.variables, "log K and the rule's statistics"
    )
    group.put("labor_gap", "period", record.labor_gap, "log L less its forecast")
    group.put("inflow", "period", record.inflow, "C + A")
    group.put("A", "period", record.assets, "final assets")
    group.put("offset", "type bin", run.tables.above_limit, OFFSET)
    group.put("grid", "type bin", run.tables.grid, "end-of-period assets")
    group.put("checkpoint", "checkpoint", np.arange(0, states.size, run.interval))
    _write_checkpoints(group, run.checkpoints)


def _read_path(reader: Reader, group: Group, tables: Tables) -> StatePath:
    size = tables.economy.size
    states = group.indices("aggregate_state", size, None)
    if group.record["state_before"] is None:
        return StatePath(states)
    before = checks.integer("state", group.record["state_before"], at_most=size - 1)
    if group.record["branches_from"] is None:
        return StatePath(states, before, undecided=bool(group.record.get("undecided")))
    path, date = group.record["branches_from"]
    parent = reader.get(path, EconomyRun)
    require(parent.tables.opening_shape[:3] == tables.opening_shape[:3], "runs do not match")
    date = checks.integer("date", date, at_most=parent.path.states.size - 1)
    return StatePath(states, before, Branch(parent, date))


def _read_simulation(reader: Reader, group: Group) -> EconomyRun:
    solved = [reader.get(path, UnderRisk) for path in group.record["types"]]
    forecasts = solved[0].forecasts
    expected = [(forecasts, which) for which in range(len(forecasts.economy.agents))]
    require([(own.forecasts, own.which) for own in solved] == expected, "the types do not match")
    above_limit = group.grid("offset", len(solved), None)
    require((above_limit[:, 0] == 0).all(), "a histogram does not start at the limit")
    tables = Tables(solved, list(above_limit))
    path = _read_path(reader, group, tables)
    periods = path.states.size
    record = Aggregates(
        variables=group.numbers("statistics", periods + 1, forecasts.grid.dimensions),
        labor_gap=group.numbers("labor_gap", periods),
        inflow=group.numbers("inflow", periods),
        assets=group.numbers("A", periods),
    )
    furthest = np.abs(forecasts.grid.scaled(record.variables[:-1])[:, 0]).max()
    require(furthest <= REACH, "capital leaves its grid")
    interval = checks.integer("interval", group.record["interval"], at_least=1)
    checkpoints = _read_checkpoints(group, tables, -(-periods // interval))
    run = EconomyRun(tables, path, record, interval, checkpoints)
    _check_checkpoints(run)
    return run


def _check_checkpoints(run: EconomyRun) -> None:
    """Refuse histograms that do not give the recorded capital, or a user's statistics."""
    statistics = statistics_of(run.tables.forecasts.rule.form).items()
    for number, crowd in enumerate(run.checkpoints):
        z, (log_K, *recorded) = run.point(number * run.interval)
        wealth, weights = crowd.ranked(run.tables)
        capital = wealth @ weights * run.economy.carry[z]
        require(abs(capital / np.exp(log_K) - 1) < 1e-8, "wealth is not capital")
        for (name, function), saved in zip(statistics, recorded, strict=True):
            if isinstance(function, Missing) or function in STATISTICS.values():
                continue
            try:
                value = function(wealth, weights / weights.sum())
            except Exception as error:
                raise Mismatch(f"the statistic {name!r} ran. Now: {error}") from error
            if not np.isclose(value, saved, 1e-8, 1e-10):
                raise Mismatch(f"the statistic {name!r} gave other values")


def _write_run(writer: Writer, group: Group, history: FirmsHistory) -> None:
    group.put("date", "date", np.array(history.dates))
    group.record |= {
        "columns": group.put_columns(history.columns, "date"),
        "seed": encode(history.seed),
        "steady_prices": encode([period.prices for period in history.steady]),
        "unsettled": float(history.unsettled),
        "excess": float(history.excess),
        "simulation": writer.put(history.run, group.where("simulation")),
    }


def _read_run(reader: Reader, group: Group) -> FirmsHistory:
    record = group.record
    run = reader.get(record["simulation"], EconomyRun)
    states = run.path.states
    dates = range(states.size - group.indices("date", states.size, None).size, states.size)
    require(np.array_equal(group.arrays["date"], dates), "the history's dates have gaps")
    given = reader.value(group, "steady_prices", tuple)
    require(len(given) == len(run.economy.agents), "the types do not match")
    steady = [
        steady_period(run.economy, which, {name: checks.number(name, x) for name, x in own.items()})
        for which, own in enumerate(given)
    ]
    columns = group.columns(record["columns"], len(dates))
    require(np.array_equal(columns["state"], states[dates[0] :]), "the paths differ")
    seed = checks.integer("seed", record["seed"])
    unsettled = checks.number("unsettled", record["unsettled"])
    excess = checks.number("excess", record.get("excess", 0.0))
    return FirmsHistory(run, steady, dates, seed, columns, unsettled, excess)


def write_accuracy(writer: Writer, group: Group, record: RiskRecord) -> None:
    """Add an equilibrium's rule as a table, and the measures of its accuracy."""
    writer.put(record.rule.to_frame(), group.where("rule"))
    accuracy = record.accuracy
    own = writer.group(group.where("accuracy"), "accuracy")
    if accuracy.K_by_rule is not None:
        own.put("K_by_rule", "date", accuracy.K_by_rule, "capital if the rule runs on its own")
    alone = accuracy.on_its_own
    own.put("simulated", "date forecast", alone.simulated, "the variables that the rule forecasts")
    own.put("by_rule", "date forecast", alone.by_rule, "and its forecasts, if it runs on its own")
    forecasts = accuracy.price_forecasts
    own.record |= {
        "euler_percent": encode(list(accuracy.euler)),
        "regressions": writer.put(accuracy.regressions, own.where("regressions")),
        "forecasts": None if forecasts is None else writer.put(forecasts, own.where("forecasts")),
        "variables": dict(zip(alone.names, alone.moves.tolist(), strict=True)),
    }


def _read_alone(own: Group, history: History) -> OnItsOwn:
    """Return the rule's variables. A file of the first release has only capital."""
    size = len(history.dates)
    if "variables" not in own.record:
        simulated, by_rule = np.log([history.columns["K"], own.numbers("K_by_rule", size)])[
            ..., None
        ]
        return OnItsOwn([CAPITAL], simulated, by_rule, np.ones(1, bool))
    moves = own.record["variables"]
    simulated, by_rule = (own.raw(name, size, len(moves)) for name in ("simulated", "by_rule"))
    return OnItsOwn(list(map(str, moves)), simulated, by_rule, np.array(list(moves.values()), bool))


def read_accuracy(reader: Reader, group: Group, history: History) -> KnownMeasures:
    """Return what `write_accuracy` added."""
    import pandas as pd

    own = reader.groups[group.where("accuracy")]
    forecasts = own.record["forecasts"]
    has_capital = forecasts is not None or "K_by_rule" in own.arrays
    return KnownMeasures(
        history=history,
        regressions=reader.get(own.record["regressions"], pd.DataFrame),
        on_its_own=_read_alone(own, history),
        K_by_rule=read_only(own.raw("K_by_rule", len(history.dates))) if has_capital else None,
        price_forecasts=forecasts and reader.get(forecasts, pd.DataFrame),
        euler=Percent(*reader.value(own, "euler_percent", tuple)),
    )


def _write_equilibrium(writer: Writer, group: Group, record: FirmsRecord) -> None:
    market = record.run.economy.market
    group.record |= {"market": encode(market), "rule": encode(record.rule)}
    group.record |= {name: encode(getattr(record, name)) for name in (*SCALARS, "options")}
    solution = solved_as(market.agents, record.run.tables.solved)
    group.record["solution"] = writer.put(solution, group.where("solution"))
    _write_run(writer, group, record)
    write_accuracy(writer, group, record)


def _read_equilibrium(reader: Reader, group: Group) -> FirmsRecord:
    history = _read_run(reader, group)
    return FirmsRecord(
        **vars(history),
        rule=reader.value(group, "rule", Rule),
        measures=read_accuracy(reader, group, history),
        options=reader.value(group, "options", dict),
        **{name: reader.value(group, name, int, float) for name in SCALARS},
    )


def _write_samples(writer: Writer, group: Group, samples: SamplesRecord) -> None:
    runs = enumerate(samples.histories)
    group.record["runs"] = [writer.put(run, group.where(f"sample_{i}")) for i, run in runs]
    group.record["seed"] = encode(samples.histories[0].seed)


def _read_samples(reader: Reader, group: Group) -> SamplesRecord:
    require(group.record["runs"], "there are no samples")
    return SamplesRecord([reader.get(path, History) for path in group.record["runs"]])  # type: ignore[type-abstract]


KINDS: Kinds = {
    "simulation": Kind(instance_of(EconomyRun), _write_simulation, _read_simulation),
    "aggregate-risk equilibrium": Kind(
        instance_of(FirmsRecord), _write_equilibrium, _read_equilibrium, CycleEquilibrium
    ),
    "run": Kind(instance_of(FirmsHistory), _write_run, _read_run, Run),
    "samples": Kind(instance_of(SamplesRecord), _write_samples, _read_samples, Samples),
}
