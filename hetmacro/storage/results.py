"""Stationary equilibria and estimates."""

import numpy as np

from hetmacro import checks
from hetmacro.agents.population import PopulationSolution
from hetmacro.agents.solution import Solution
from hetmacro.arrays import read_only
from hetmacro.estimation.estimate import Estimate
from hetmacro.markets.base import Market
from hetmacro.markets.equilibrium import Equilibrium
from hetmacro.parameters import FrozenMap
from hetmacro.storage.archive import Kind, Reader, Writer, restored
from hetmacro.storage.netcdf import Group
from hetmacro.storage.tree import encode


def _write_equilibrium(writer: Writer, group: Group, result: Equilibrium) -> None:
    values = {k: np.array(x) for k, x in vars(result).items() if isinstance(x, float | int)}
    group.record |= {
        "market": encode(result.market),
        "columns": group.put_columns(values, "", ["solution"]),
        "solution": writer.put(result.solution, group.where("solution")),
    }


def _read_equilibrium(reader: Reader, group: Group) -> Equilibrium:
    solution = reader.get(group.record["solution"], Solution, PopulationSolution)
    values = {k: checks.number(k, x) for k, x in group.columns(group.record["columns"]).items()}
    market = reader.value(group, "market", Market)
    return Equilibrium(
        **values, solution=solution, distribution=solution.distribution(), market=market
    )


def _write_estimate(writer: Writer, group: Group, estimate: Estimate) -> None:
    group.put("parameter", "parameter", list(estimate.parameters))
    group.put("estimate", "parameter", list(estimate.parameters.values()))
    if estimate.standard_errors is not None:
        group.put("standard_error", "parameter", list(estimate.standard_errors.values()))
        group.put("covariance", "parameter other_parameter", estimate.covariance)
    group.put("moment", "moment", list(estimate._fit))
    for name, values in zip(
        ("target", "fitted"), np.array([*estimate._fit.values()]).T, strict=True
    ):
        group.put(name, "moment", values)
    group.put("distance", "", estimate.distance)
    group.record |= {"parameters": list(estimate.parameters), "moments": list(estimate._fit)}
    own = ("parameters", "standard_errors", "covariance", "distance", "_fit")
    others = {name: value for name, value in vars(estimate).items() if name not in own}
    group.record["results"] = {
        name: writer.put(others.pop(name), group.where(name))
        for name in list(others)
        if writer.kind(others[name])
    }
    group.record["values"] = encode(others)


def _read_estimate(reader: Reader, group: Group) -> Estimate:
    names, moments = group.record["parameters"], group.record["moments"]

    def named(variable: str) -> FrozenMap[float]:
        return FrozenMap(dict(zip(names, group.raw(variable, len(names)).tolist(), strict=True)))

    errors, size = "standard_error" in group.arrays, len(names)
    pairs = zip(*(group.numbers(name, len(moments)) for name in ("target", "fitted")), strict=True)
    return restored(
        Estimate,
        parameters=named("estimate"),
        standard_errors=named("standard_error") if errors else None,
        covariance=read_only(group.raw("covariance", size, size)) if errors else None,
        distance=float(group.numbers("distance")),
        _fit=dict(zip(moments, pairs, strict=True)),
        **reader.value(group, "values", dict),
        **{name: reader.get(path) for name, path in group.record["results"].items()},
    )


KINDS = {
    "stationary equilibrium": Kind.of(Equilibrium, _write_equilibrium, _read_equilibrium),
    "estimate": Kind.of(Estimate, _write_estimate, _read_estimate),
}
