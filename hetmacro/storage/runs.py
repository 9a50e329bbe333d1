"""Economies along a path of aggregate states: equilibria, runs and samples."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array, read_only
from hetmacro.kernels.cycle import REACH
from hetmacro.markets.cycle.accuracy import Accuracy
from hetmacro.markets.cycle.beliefs import CycleSolution
from hetmacro.markets.cycle.result import CycleEquilibrium
from hetmacro.markets.cycle.run import Run
from hetmacro.markets.cycle.samples import Samples
from hetmacro.markets.cycle.simulation import Histogram, Individuals, Simulation
from hetmacro.markets.parts.people import solution_of
from hetmacro.markets.rules import STATISTICS, Rule
from hetmacro.parameters import FrozenMap
from hetmacro.storage.archive import Kind, Reader, Writer, restored
from hetmacro.storage.beliefs import steady_period
from hetmacro.storage.households import OFFSET
from hetmacro.storage.missing import Missing
from hetmacro.storage.netcdf import Group, require
from hetmacro.storage.tree import Mismatch, encode

if TYPE_CHECKING:
    import pandas as pd

SCALARS = ("iterations", "residual", "wealth_drift")


class SavedAccuracy(Accuracy):
    """The measures of accuracy as they were saved, which need none of the user's code."""

    _regressions: "pd.DataFrame"
    _forecasts: "pd.DataFrame"
    _euler_percent: tuple[float, float]

    @property
    def regressions(self) -> "pd.DataFrame":
        """R² and the standard deviation of errors (times 100), by variable and state."""
        return self._regressions.copy()

    @property
    def price_forecast_percent(self) -> "pd.DataFrame":
        """Errors in the rental rate and the wage forecast 25 years ahead, given the shocks."""
        return self._forecasts.copy()

    @property
    def euler_max_percent(self) -> float:
        """The largest Euler error, in percent of consumption."""
        return self._euler_percent[0]

    @property
    def euler_mean_percent(self) -> float:
        """Households' mean Euler error, in percent of consumption."""
        return self._euler_percent[1]


def _write_simulation(writer: Writer, group: Group, simulation: Simulation) -> None:
    method, record, origin = simulation.method, simulation.record, simulation.origin
    group.record |= {
        "types": [
            writer.put(solution, group.where(f"type_{i}"))
            for i, solution in enumerate(simulation.solutions)
        ],
        "state_before": None if simulation.looped else int(simulation._path[0]),
        "branches_from": origin and [writer.put(origin[0], group.where("parent")), int(origin[1])],
        "interval": simulation.interval,
    }
    group.put("aggregate_state", "period", simulation.states, "number of the aggregate state")
    group.put("statistics", "boundary statistic", record[:, :-3], "log K and the rule's statistics")
    notes = {"labor_gap": "log L less its forecast", "inflow": "C + A", "A": "final assets"}
    for (name, note), values in zip(notes.items(), record[:-1, -3:].T, strict=True):
        group.put(name, "period", values, note)
    group.put("offset", "type bin", simulation.offsets, OFFSET)
    group.put("grid", "type bin", simulation.grid, "end-of-period assets")
    group.put("checkpoint", "checkpoint", np.arange(0, len(record) - 1, simulation.interval))
    crowd = [np.array(x) for x in zip(*simulation.checkpoints, strict=True)]
    if isinstance(method, Individuals):
        group.record["seed"] = encode(method.seeds[0].entropy)
        group.put("assets", "checkpoint household", crowd[0], "at the end of the period before")
        group.put("household_state", "checkpoint household", crowd[1], "in the period before")
    else:
        group.put("mass", "checkpoint type state bin", crowd[0], "at the end of the period before")


def _read_simulation(reader: Reader, group: Group) -> Simulation:
    record = group.record
    solutions = [reader.get(path, CycleSolution) for path in record["types"]]
    beliefs = solutions[0]._beliefs
    economy, own = beliefs.economy, [(s._beliefs, s._which) for s in solutions]
    require(own == [(beliefs, i) for i in range(len(economy.agents))], "the types do not match")
    states = group.indices("aggregate_state", economy.size, None)
    offsets = group.grid("offset", len(solutions), None)
    require((offsets[:, 0] == 0).all(), "a histogram does not start at the limit")
    interval = checks.integer("interval", record["interval"], at_least=1)
    count, sizes = -(-states.size // interval), [x.shares.shape[1] for x in economy.exogenous]
    method: Any = Histogram(economy)
    if "seed" in record:
        assets = group.numbers("assets", count, None)
        method = Individuals(economy, assets.shape[1], checks.integer("seed", record["seed"]))
        most = np.repeat(sizes, np.diff(method.bounds))
        crowd = [assets, group.indices("household_state", most, *assets.shape)]
    else:
        shape = count, len(sizes), max(sizes), offsets.shape[1]
        crowd = [group.numbers("mass", *shape, least=-1e-9)]
    simulation = Simulation(method, solutions, list(offsets), states)
    if (before := record["state_before"]) is not None:
        origin = record["branches_from"]
        if origin is not None:
            parent = reader.get(origin[0], Simulation)
            require(parent.opening_shape[:3] == simulation.opening_shape[:3], "runs do not match")
            origin = parent, checks.integer("date", origin[1], at_most=parent.states.size - 1)
        simulation.follow(states, checks.integer("state", before, at_most=economy.size - 1), origin)
    x = group.numbers("statistics", states.size + 1, beliefs.space.center.size)
    require(np.abs(beliefs.space.scaled(x[:-1])[:, 0]).max() <= REACH, "capital leaves its grid")
    flows = [np.append(group.numbers(n, states.size), 0) for n in ("labor_gap", "inflow", "A")]
    simulation.record, simulation.interval = np.column_stack([x, *flows]), interval
    simulation.checkpoints = list(zip(*crowd, strict=True))
    _check_checkpoints(simulation)
    return simulation


def _check_checkpoints(simulation: Simulation) -> None:
    """Refuse histograms that do not give the recorded capital, or a user's statistics."""
    statistics = simulation.beliefs.law.rule._statistics.items()
    for i, crowd in enumerate(simulation.checkpoints):
        date = i * simulation.interval
        row, carry = simulation.record[date], simulation.economy.carry[simulation.states[date]]
        wealth, weights = simulation.method.ranked(crowd, simulation.grid, simulation._order)
        require(abs(wealth @ weights * carry / np.exp(row[0]) - 1) < 1e-8, "wealth is not capital")
        for (name, function), saved in zip(statistics, row[1:], strict=False):
            if isinstance(function, Missing) or function in STATISTICS.values():
                continue
            try:
                value = function(wealth, weights / weights.sum())
            except Exception as error:
                raise Mismatch(f"the statistic {name!r} ran. Now: {error}") from error
            if not np.isclose(value, saved, 1e-8, 1e-10):
                raise Mismatch(f"the statistic {name!r} gave other values")


def _write_run(writer: Writer, group: Group, run: Run) -> None:
    group.put("date", "date", np.array(run.dates))
    group.record |= {
        "columns": group.put_columns(run._history, "date"),
        "seed": encode(run.seed),
        "steady_prices": encode([period.price_table for period in run._steady]),
        "unsettled": float(run._unsettled),
        "simulation": writer.put(run._simulation, group.where("simulation")),
    }


def _read_run(reader: Reader, group: Group, cls: type = Run) -> Any:
    record = group.record
    simulation = reader.get(record["simulation"], Simulation)
    economy, size = simulation.economy, simulation.states.size
    dates = range(size - group.indices("date", size, None).size, size)
    require(np.array_equal(group.arrays["date"], dates), "the history's dates have gaps")
    prices = zip(economy.agents, reader.value(group, "steady_prices", tuple), strict=True)
    steady = [
        steady_period(economy, i, {name: checks.number(name, x) for name, x in own.items()})
        for i, (_, own) in enumerate(prices)
    ]
    history = group.columns(record["columns"], len(dates))
    require(np.array_equal(history["state"], simulation.states[dates[0] :]), "the paths differ")
    return restored(
        cls,
        states=read_only(simulation.states),
        dates=dates,
        seed=checks.integer("seed", record["seed"]),
        _simulation=simulation,
        _steady=steady,
        _history=history,
        _shares={},
        _unsettled=checks.number("unsettled", record["unsettled"]),
    )


def _write_equilibrium(writer: Writer, group: Group, result: CycleEquilibrium) -> None:
    group.record |= {"market": encode(result.market), "rule": encode(result.rule)}
    group.record |= {name: encode(getattr(result, name)) for name in (*SCALARS, "options")}
    group.record["solution"] = writer.put(result.solution, group.where("solution"))
    _write_run(writer, group, result)
    writer.put(result.rule.to_frame(), group.where("rule"))
    accuracy, own = result.accuracy, writer.group(group.where("accuracy"), "accuracy")
    own.put("K_by_rule", "date", accuracy.K_by_rule, "capital if the rule runs on its own")
    own.record |= {
        "euler_percent": encode([accuracy.euler_max_percent, accuracy.euler_mean_percent]),
        "regressions": writer.put(accuracy.regressions, own.where("regressions")),
        "forecasts": writer.put(accuracy.price_forecast_percent, own.where("forecasts")),
    }


def _read_equilibrium(reader: Reader, group: Group) -> CycleEquilibrium:
    import pandas as pd

    result, own = _read_run(reader, group, CycleEquilibrium), reader.groups[group.where("accuracy")]
    simulation, first = result._simulation, result.dates[0]
    log_K: Array = simulation.record[first:-1, 0]
    accuracy = restored(
        SavedAccuracy,
        K_by_rule=read_only(own.numbers("K_by_rule", log_K.size)),
        _log_K=log_K,
        _dates=result.dates,
        _regressions=reader.get(own.record["regressions"], pd.DataFrame),
        _forecasts=reader.get(own.record["forecasts"], pd.DataFrame),
        _euler_percent=reader.value(own, "euler_percent", tuple),
    )
    market = simulation.economy.market
    result._set(
        market=market,
        rule=reader.value(group, "rule", Rule),
        accuracy=accuracy,
        solution=solution_of(market.agents, simulation.solutions),
        options=FrozenMap(reader.value(group, "options", dict)),
        **{name: reader.value(group, name, int, float) for name in SCALARS},
    )
    return result


def _write_samples(writer: Writer, group: Group, samples: Samples) -> None:
    paths = [writer.put(run, group.where(f"sample_{i}")) for i, run in enumerate(samples)]
    group.record |= {"runs": paths, "seed": encode(samples.seed)}


def _read_samples(reader: Reader, group: Group) -> Samples:
    require(group.record["runs"], "there are no samples")
    return Samples([reader.get(path, Run) for path in group.record["runs"]])


KINDS = {
    "simulation": Kind.of(Simulation, _write_simulation, _read_simulation),
    "aggregate-risk equilibrium": Kind.of(CycleEquilibrium, _write_equilibrium, _read_equilibrium),
    "run": Kind.of(Run, _write_run, _read_run),
    "samples": Kind.of(Samples, _write_samples, _read_samples),
}
