"""Runs and equilibria under aggregate risk, of markets whose hooks set their prices."""

from collections.abc import Sequence

import numpy as np

from hetmacro import checks
from hetmacro.engine.risk.forward import Ended
from hetmacro.markets.base import Market
from hetmacro.markets.parts.rules import Rule
from hetmacro.markets.results.risk import CycleEquilibrium
from hetmacro.markets.results.run import Run
from hetmacro.markets.risk.hooks.history import HooksHistory, MarketRun
from hetmacro.markets.risk.hooks.households import Faced
from hetmacro.markets.risk.hooks.record import HooksRecord
from hetmacro.markets.risk.hooks.solved import OnNodes
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.storage.archive import Kind, Kinds, Reader, Writer, instance_of
from hetmacro.storage.beliefs import put_states, put_table, read_states, table_in
from hetmacro.storage.households import OFFSET
from hetmacro.storage.netcdf import Group, require
from hetmacro.storage.runs import SCALARS, read_accuracy, write_accuracy
from hetmacro.storage.tree import encode

SUBGROUPS = ("path", "steady", "solution", "rule", "accuracy")


def _write_kept(group: Group, kept: Sequence[Ended]) -> None:
    powers = list(kept[0].masses)
    group.record["powers"] = encode(powers)
    masses = [[own.masses[power] for power in powers] for own in kept]
    group.put("mass", "checkpoint power age row bin", masses, "as the date ends")
    group.put("limit", "checkpoint age", [own.limits for own in kept], "where the grid starts")
    if kept[0].shares is not None:
        group.put("risky_share", "checkpoint age row bin", np.array([own.shares for own in kept]))


def _read_kept(group: Group, solved: OnNodes, count: int, bins: int) -> list[Ended]:
    period = solved.own.steady.period
    powers = [checks.number("power", power) for power in group.record["powers"]]
    require(1 in powers, "the households' masses are missing")
    shape = *period.shape[:2], bins
    masses = group.numbers("mass", count, len(powers), *shape, least=-1e-6)
    limits = group.numbers("limit", count, period.size)
    shares = None if period.returns is None else group.numbers("risky_share", count, *shape)
    return [
        Ended(
            dict(zip(powers, masses[i], strict=True)),
            limits[i],
            None if shares is None else shares[i],
        )
        for i in range(count)
    ]


def _write_path(writer: Writer, group: Group, run: MarketRun) -> None:
    dates = sorted(run.kept)
    put_states(group, run.states, "period")
    put_table(group, "carried", "period lag", run.carried, "the next period's lags")
    group.put("weights", "period plan", run.faced.weights, "on the tables of the policies")
    group.put("checkpoint", "checkpoint", dates, "dates whose households are kept")
    group.record |= {
        "inputs": group.put_columns(run.faced.inputs, "period", ["lags", "carried"]),
        "periods_per_year": float(run.periods_per_year),
        "types": [writer.put(own, group.where(f"type_{i}")) for i, own in enumerate(run.types)],
    }
    for which, above_limit in enumerate(run.above_limit):
        own = writer.group(group.where(f"households_{which}"), "households")
        own.put("offset", "bin", above_limit, OFFSET)
        _write_kept(own, [run.kept[date][which].padded(above_limit.size) for date in dates])


def _read_path(reader: Reader, group: Group) -> MarketRun:
    types = [reader.get(path, OnNodes) for path in group.record["types"]]
    beliefs = types[0].beliefs
    require(all(own.beliefs is beliefs for own in types), "the types do not match")
    states = read_states(group, beliefs.shocks)
    periods = len(states.lags)
    dates = group.raw("checkpoint", None).tolist()
    require(dates[0] == -1 and dates[-1] < periods, "the checkpoints are not on the path")
    groups = [reader.groups[group.where(f"households_{which}")] for which in range(len(types))]
    above_limit = [own.offsets("offset") for own in groups]
    by_type = [
        _read_kept(own, solved, len(dates), nodes.size)
        for own, solved, nodes in zip(groups, types, above_limit, strict=True)
    ]
    weights = group.numbers("weights", periods, len(types[0].plans.tables))
    return MarketRun(
        types=types,
        above_limit=above_limit,
        states=states,
        carried=table_in(group, "carried", periods),
        faced=Faced(group.columns(group.record["inputs"], periods), weights),
        kept={date: list(everybody) for date, *everybody in zip(dates, *by_type, strict=True)},
        periods_per_year=checks.number(
            "periods_per_year", group.record["periods_per_year"], above=0
        ),
    )


def _write_run(writer: Writer, group: Group, history: HooksHistory) -> None:
    group.put("date", "date", np.array(history.dates))
    group.record |= {
        "columns": group.put_columns(history.columns, "date", SUBGROUPS),
        "seed": encode(history.seed),
        "unsettled": float(history.unsettled),
        "excess": float(history.excess),
        "path": writer.put(history.run, group.where("path")),
    }


def _read_run(reader: Reader, group: Group) -> HooksHistory:
    record = group.record
    run = reader.get(record["path"], MarketRun)
    periods = len(run.carried)
    dates = range(periods - group.indices("date", periods, None).size, periods)
    require(np.array_equal(group.arrays["date"], dates), "the history's dates have gaps")
    return HooksHistory(
        run=run,
        dates=dates,
        seed=checks.integer("seed", record["seed"]),
        columns=group.columns(record["columns"], len(dates)),
        unsettled=checks.number("unsettled", record["unsettled"]),
        excess=checks.number("excess", record["excess"]),
    )


def _write_equilibrium(writer: Writer, group: Group, record: HooksRecord) -> None:
    group.record["steady"] = writer.put(record.steady, group.where("steady"))
    group.record["solution"] = writer.put(record.solved, group.where("solution"))
    names = ("preset", "form", "rule", "active_totals", "options", *SCALARS)
    group.record |= {name: encode(getattr(record, name)) for name in names}
    _write_run(writer, group, record)
    write_accuracy(writer, group, record)


def _read_equilibrium(reader: Reader, group: Group) -> HooksRecord:
    history = _read_run(reader, group)
    return HooksRecord(
        **vars(history),
        steady=reader.get(group.record["steady"], EquilibriumRecord),
        preset=reader.value(group, "preset", Market, type(None)),
        form=reader.value(group, "form", Rule),
        active_totals=list(reader.value(group, "active_totals", tuple)),
        rule=reader.value(group, "rule", Rule),
        measures=read_accuracy(reader, group, history),
        options=reader.value(group, "options", dict),
        **{name: reader.value(group, name, int, float) for name in SCALARS},
    )


KINDS: Kinds = {
    "path of a market": Kind(instance_of(MarketRun), _write_path, _read_path),
    "market under risk": Kind(
        instance_of(HooksRecord), _write_equilibrium, _read_equilibrium, CycleEquilibrium
    ),
    "run of a market": Kind(instance_of(HooksHistory), _write_run, _read_run, Run),
}
