"""Stationary equilibria, what follows from them over time, and estimates."""

import sys
from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.distribution import Distribution
from hetmacro.agents.dynamics.households import Journey
from hetmacro.agents.dynamics.jacobians import Jacobians
from hetmacro.agents.dynamics.welfare import Welfare
from hetmacro.agents.population import PopulationSolution
from hetmacro.agents.solution import Solution
from hetmacro.arrays import read_only
from hetmacro.display import record_of
from hetmacro.errors import HetmacroError
from hetmacro.estimation.result import Estimate, EstimateRecord
from hetmacro.markets.base import Market
from hetmacro.markets.paths.sequences import steady_equations
from hetmacro.markets.results.equilibrium import Equilibrium
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.parameters import FrozenMap
from hetmacro.storage.archive import Kind, Reader, Writer, restored
from hetmacro.storage.frames import read_table, write_table
from hetmacro.storage.missing import MissingCodeError, is_stand_in
from hetmacro.storage.netcdf import Group
from hetmacro.storage.tree import Mismatch, encode, is_foreign


def _write_equilibrium(writer: Writer, group: Group, result: Equilibrium) -> None:
    steady = record_of(result)
    values = {name: np.array(x, float) for name, x in steady.values.items()}
    group.record |= {
        "market": encode(result.market),
        "columns": group.put_columns(values, "", ["solution"]),
        "solution": writer.put(result.solution, group.where("solution")),
    }
    if steady.equations is not None:
        group.record["equations"] = encode(steady.equations)
    elif is_foreign(result.market):
        group.record["equations"] = encode(steady_equations(steady))


def _read_equilibrium(reader: Reader, group: Group) -> Equilibrium:
    solution = reader.get(group.record["solution"], Solution, PopulationSolution)
    values = {name: float(x) for name, x in group.columns(group.record["columns"]).items()}
    taken = [name for name in values if name in ("solution", "distribution", "market", "_record")]
    checks.known_names("An equilibrium", taken, ())
    market = reader.value(group, "market", Market)
    equations = reader.value(group, "equations", dict) if is_foreign(market) else None
    result = Equilibrium(EquilibriumRecord(market, solution, FrozenMap(values), equations))
    if equations is not None and not is_stand_in(market):
        _check_equations(result, equations)
    return result


def _check_equations(result: Equilibrium, saved: dict[str, float]) -> None:
    name = type(result.market).__name__
    try:
        now = steady_equations(record_of(result))
    except MissingCodeError:
        raise
    except (HetmacroError, KeyError) as error:
        raise Mismatch(f"the hooks of {name} fitted this equilibrium. Now: {error}") from error
    for key in sorted(saved.keys() | now.keys()):
        if not np.isclose(now.get(key, np.nan), saved.get(key, np.nan), 1e-7, 1e-7 * abs(result.C)):
            raise Mismatch(f"{name} gave {saved.get(key)} for {key}, and not {now.get(key)}")


def _write_jacobians(writer: Writer, group: Group, jacobians: Jacobians) -> None:
    group.put("output", "output", jacobians.outputs)
    group.put("input", "input", jacobians.inputs)
    for axis in "ts":
        group.put(axis, axis, np.arange(jacobians.horizon))
    group.put("jacobian", "output input t s", jacobians._values, "response at t to news of s")
    group.record |= {"outputs": list(jacobians.outputs), "inputs": list(jacobians.inputs)}
    group.record["model"] = encode(jacobians._model)


def _read_jacobians(reader: Reader, group: Group) -> Jacobians:
    outputs, inputs = (list(map(str, group.record[name])) for name in ("outputs", "inputs"))
    size = len(group.raw("t", None))
    values = group.numbers("jacobian", len(outputs), len(inputs), size, size)
    return Jacobians(outputs, inputs, values, reader.value(group, "model", dict))


def _is_transition(value: Any) -> bool:
    module = sys.modules.get("hetmacro.agents.dynamics.transition")  # it imports pandas
    return module is not None and isinstance(value, module.Transition)


def _write_transition(writer: Writer, group: Group, transition: Any) -> None:
    write_table(writer, group, transition)
    group.record["path"] = writer.put(transition._journey, group.where(group.free("path")))


def _read_transition(reader: Reader, group: Group) -> Any:
    from hetmacro.agents.dynamics.transition import Transition

    table, journey = read_table(reader, group), reader.get(group.record["path"], Journey)
    checks.integer("The number of dates", len(table), at_most=journey.horizon)
    transition = Transition(table)
    transition.attrs = table.attrs
    object.__setattr__(transition, "_journey", journey)
    return transition


def _write_welfare(writer: Writer, group: Group, welfare: Welfare) -> None:
    group.put("mean_gain", "", welfare.mean_gain)
    group.put("share_gaining", "", welfare.share_gaining)
    if welfare._cohorts:
        group.put("born", "born", list(welfare._cohorts), "date of birth")
        group.put("gain", "born", list(welfare._cohorts.values()))
    group.record["distribution"] = writer.put(welfare.distribution, group.where("distribution"))


def _read_welfare(reader: Reader, group: Group) -> Welfare:
    cohorts = {}
    if "born" in group.arrays:
        born = group.raw("born", None).tolist()
        cohorts = dict(zip(born, group.raw("gain", len(born)).tolist(), strict=True))
    return restored(
        Welfare,
        distribution=reader.get(group.record["distribution"], Distribution),
        _cohorts=cohorts,
        **{name: float(group.numbers(name)) for name in ("mean_gain", "share_gaining")},
    )


def _write_estimate(writer: Writer, group: Group, estimate: Estimate) -> None:
    group.put("parameter", "parameter", list(estimate.parameters))
    group.put("estimate", "parameter", list(estimate.parameters.values()))
    if estimate.standard_errors is not None:
        group.put("standard_error", "parameter", list(estimate.standard_errors.values()))
        group.put("covariance", "parameter other_parameter", estimate.covariance)
    record = record_of(estimate)
    group.put("moment", "moment", list(record.moments))
    group.put("target", "moment", record.targets)
    group.put("fitted", "moment", record.fitted)
    group.put("distance", "", estimate.distance)
    group.record |= {"parameters": list(estimate.parameters), "moments": list(record.moments)}
    group.record |= {"model": encode(estimate.model), "starts": encode(record.starts)}
    group.record["evaluations"] = int(estimate.evaluations)
    stored = writer.kind(estimate.result) is not None  # a user's model may return anything
    path = writer.put(estimate.result, group.where("result")) if stored else None
    group.record |= {"result": path, "value": None if stored else encode(estimate.result)}


def _read_estimate(reader: Reader, group: Group) -> Estimate:
    names, moments = group.record["parameters"], group.record["moments"]

    def named(variable: str) -> FrozenMap[float]:
        return FrozenMap(dict(zip(names, group.raw(variable, len(names)).tolist(), strict=True)))

    errors, size = "standard_error" in group.arrays, len(names)
    starts, path = reader.value(group, "starts"), group.record["result"]
    record = EstimateRecord(
        parameters=named("estimate"),
        standard_errors=named("standard_error") if errors else None,
        covariance=read_only(group.raw("covariance", size, size)) if errors else None,
        distance=float(group.numbers("distance")),
        moments=tuple(moments),
        targets=read_only(group.numbers("target", len(moments))),
        fitted=read_only(group.numbers("fitted", len(moments))),
        starts=starts and {name: list(column) for name, column in starts.items()},
        model=reader.value(group, "model"),
        evaluations=reader.value(group, "evaluations", int),
        result=reader.value(group, "value") if path is None else reader.get(path),
    )
    return Estimate(record)


KINDS = {
    "stationary equilibrium": Kind.of(Equilibrium, _write_equilibrium, _read_equilibrium),
    "jacobians": Kind.of(Jacobians, _write_jacobians, _read_jacobians),
    "transition": Kind(_is_transition, _write_transition, _read_transition),
    "welfare": Kind.of(Welfare, _write_welfare, _read_welfare),
    "estimate": Kind.of(Estimate, _write_estimate, _read_estimate),
}
