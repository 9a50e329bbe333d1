"""Stationary equilibria, what follows from them over time, and estimates."""

import sys
from typing import TYPE_CHECKING

import numpy as np

from hetmacro import checks
from hetmacro.arrays import read_only
from hetmacro.engine import groups
from hetmacro.engine.path import PopulationPath
from hetmacro.engine.social import Social
from hetmacro.engine.welfare import WelfareRecord
from hetmacro.errors import HetmacroError
from hetmacro.estimation.restrictions import JTest
from hetmacro.estimation.result import Estimate, EstimateRecord
from hetmacro.markets.base import Market
from hetmacro.markets.paths.sequences import steady_equations
from hetmacro.markets.results.equilibrium import Equilibrium
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.parameters import FrozenMap
from hetmacro.results.jacobians import JacobianRecord, Jacobians
from hetmacro.results.welfare import SocialWelfare, Welfare
from hetmacro.storage.archive import Kind, Kinds, Reader, Writer, instance_of
from hetmacro.storage.frames import read_table, write_table
from hetmacro.storage.households import read_types
from hetmacro.storage.missing import MissingCodeError, is_stand_in
from hetmacro.storage.netcdf import Group
from hetmacro.storage.tree import Mismatch, encode, is_foreign

if TYPE_CHECKING:
    from hetmacro.results.transition import Transition

NOT_SAVED = "This file is older than utilitarian_gain. Call welfare() on the transition again."


def _write_equilibrium(writer: Writer, group: Group, steady: EquilibriumRecord) -> None:
    values = {name: np.array(x, float) for name, x in steady.values.items()}
    group.record |= {
        "market": encode(steady.market),
        "columns": group.put_columns(values, "", ["solution"]),
        "solution": writer.put(steady.households, group.where("solution")),
    }
    if steady.equations is not None:
        group.record["equations"] = encode(steady.equations)
    elif is_foreign(steady.market):
        group.record["equations"] = encode(steady_equations(steady))


def _read_equilibrium(reader: Reader, group: Group) -> EquilibriumRecord:
    households = read_types(reader, group.record["solution"])
    values = {name: float(x) for name, x in group.columns(group.record["columns"]).items()}
    taken = [name for name in values if name in ("solution", "distribution", "market", "_record")]
    checks.known_names("An equilibrium", taken, ())
    market = reader.value(group, "market", Market)
    equations = reader.value(group, "equations", dict) if is_foreign(market) else None
    steady = EquilibriumRecord(market, households, FrozenMap(values), equations)
    if equations is not None and not is_stand_in(market):
        _check_equations(steady, equations)
    return steady


def _check_equations(steady: EquilibriumRecord, saved: dict[str, float]) -> None:
    name = type(steady.market).__name__
    noise = 1e-7 * abs(steady.values["C"])
    try:
        now = steady_equations(steady)
    except MissingCodeError:
        raise
    except (HetmacroError, KeyError) as error:
        raise Mismatch(f"the hooks of {name} fitted this equilibrium. Now: {error}") from error
    for key in sorted(saved.keys() | now.keys()):
        if not np.isclose(now.get(key, np.nan), saved.get(key, np.nan), 1e-7, noise):
            raise Mismatch(f"{name} gave {saved.get(key)} for {key}, and not {now.get(key)}")


def _write_jacobians(writer: Writer, group: Group, jacobians: JacobianRecord) -> None:
    group.put("output", "output", jacobians.outputs)
    group.put("input", "input", jacobians.inputs)
    for axis in "ts":
        group.put(axis, axis, np.arange(jacobians.values.shape[-1]))
    group.put("jacobian", "output input t s", jacobians.values, "response at t to news of s")
    group.record |= {"outputs": list(jacobians.outputs), "inputs": list(jacobians.inputs)}
    group.record["model"] = encode(jacobians.model)


def _read_jacobians(reader: Reader, group: Group) -> JacobianRecord:
    outputs, inputs = (tuple(map(str, group.record[name])) for name in ("outputs", "inputs"))
    size = len(group.raw("t", None))
    values = group.numbers("jacobian", len(outputs), len(inputs), size, size)
    return JacobianRecord(outputs, inputs, values, reader.value(group, "model", dict))


def _is_transition(value: object) -> bool:
    module = sys.modules.get("hetmacro.results.transition")  # it imports pandas
    return module is not None and isinstance(value, module.Transition)


def _write_transition(writer: Writer, group: Group, transition: "Transition") -> None:
    from hetmacro.results.transition import path_of

    write_table(writer, group, transition)
    group.record["path"] = writer.put(path_of(transition), group.where(group.free("path")))


def _read_transition(reader: Reader, group: Group) -> "Transition":
    from hetmacro.results.transition import with_path

    table = read_table(reader, group)
    path = reader.get(group.record["path"], PopulationPath)
    checks.integer("The number of dates", len(table), at_most=path.horizon)
    return with_path(table, path)


def _write_social(writer: Writer, group: Group, social: Social) -> None:
    """Add the utilitarian gain and the gains without risk, or why either is not known."""
    group.record |= {"utilitarian_gain": social.gain, "without_risk": encode(social.certain)}


def _read_social(reader: Reader, group: Group) -> Social:
    gain = group.record.get("utilitarian_gain", NOT_SAVED)
    certain = group.record.get("without_risk", NOT_SAVED)
    if not isinstance(certain, str):
        level, own = checks.vector("without_risk", certain, 2).tolist()
        certain = level, own
    return Social(gain if isinstance(gain, str) else checks.number("gain", gain), certain)


def _write_welfare(writer: Writer, group: Group, welfare: WelfareRecord) -> None:
    group.put("mean_gain", "", welfare.mean_gain)
    group.put("share_gaining", "", welfare.share_gaining)
    if welfare.cohorts:
        group.put("born", "born", list(welfare.cohorts), "date of birth")
        group.put("gain", "born", list(welfare.cohorts.values()))
    _write_social(writer, group, welfare.social)
    group.record["distribution"] = writer.put(welfare.people, group.where("distribution"))


def _read_welfare(reader: Reader, group: Group) -> WelfareRecord:
    cohorts = {}
    if "born" in group.arrays:
        born = group.raw("born", None).tolist()
        cohorts = dict(zip(born, group.raw("gain", len(born)).tolist(), strict=True))
    return WelfareRecord(
        people=reader.get(group.record["distribution"], groups.Group),
        mean_gain=float(group.numbers("mean_gain")),
        share_gaining=float(group.numbers("share_gaining")),
        cohorts=cohorts,
        social=_read_social(reader, group),
    )


def _write_estimate(writer: Writer, group: Group, estimate: EstimateRecord) -> None:
    group.put("parameter", "parameter", list(estimate.parameters))
    group.put("estimate", "parameter", list(estimate.parameters.values()))
    if estimate.standard_errors is not None and estimate.covariance is not None:
        group.put("standard_error", "parameter", list(estimate.standard_errors.values()))
        group.put("covariance", "parameter other_parameter", estimate.covariance)
    group.put("moment", "moment", list(estimate.moments))
    group.put("target", "moment", estimate.targets)
    group.put("fitted", "moment", estimate.fitted)
    group.put("distance", "", estimate.distance)
    if estimate.errors is not None:
        group.put("target_error", "moment", estimate.errors, "standard error of the target")
    test = estimate.j_test and tuple(estimate.j_test)
    group.record |= {"labels": encode(estimate.labels), "j_test": encode(test)}
    group.record |= {"parameters": list(estimate.parameters), "moments": list(estimate.moments)}
    group.record |= {"model": encode(estimate.model), "starts": encode(estimate.starts)}
    group.record["evaluations"] = int(estimate.evaluations)
    stored = writer.kind(estimate.result) is not None  # a user's model may return anything
    path = writer.put(estimate.result, group.where("result")) if stored else None
    group.record |= {"result": path, "value": None if stored else encode(estimate.result)}


def _read_estimate(reader: Reader, group: Group) -> EstimateRecord:
    names, moments = group.record["parameters"], group.record["moments"]

    def named(variable: str) -> FrozenMap[float]:
        return FrozenMap(dict(zip(names, group.raw(variable, len(names)).tolist(), strict=True)))

    errors, size = "standard_error" in group.arrays, len(names)
    starts, path = reader.value(group, "starts"), group.record["result"]
    labels, test = (
        reader.value(group, x) if x in group.record else None for x in ("labels", "j_test")
    )
    of_targets = group.raw("target_error", len(moments)) if "target_error" in group.arrays else None
    return EstimateRecord(
        labels=labels,
        errors=None if of_targets is None else read_only(of_targets),
        j_test=test and JTest(*test),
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
        result=reader.value(group, "value") if path is None else reader.result(path),
    )


KINDS: Kinds = {
    "stationary equilibrium": Kind(
        instance_of(EquilibriumRecord), _write_equilibrium, _read_equilibrium, Equilibrium
    ),
    "jacobians": Kind(instance_of(JacobianRecord), _write_jacobians, _read_jacobians, Jacobians),
    "transition": Kind(_is_transition, _write_transition, _read_transition),
    "social welfare": Kind(instance_of(Social), _write_social, _read_social, SocialWelfare),
    "welfare": Kind(instance_of(WelfareRecord), _write_welfare, _read_welfare, Welfare),
    "estimate": Kind(instance_of(EstimateRecord), _write_estimate, _read_estimate, Estimate),
}
