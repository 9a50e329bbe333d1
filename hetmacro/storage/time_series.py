"""Linearized economies, and what follows from them: smoothed shocks, fits and posterior draws."""

import sys
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from hetmacro.arrays import read_only, stack
from hetmacro.markets.linearized.economy import EconomyRecord, Saved
from hetmacro.markets.linearized.fit import FitRecord
from hetmacro.markets.paths.determinacy import Verdict
from hetmacro.markets.results.determinacy import MEANINGS, Determinacy
from hetmacro.markets.results.economy import LinearEconomy
from hetmacro.markets.results.equilibrium import Equilibrium
from hetmacro.markets.results.fit import Fit
from hetmacro.markets.results.smoothed import Smoothed
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.parameters import FrozenMap
from hetmacro.shocks.arma import polynomials_of, read_processes
from hetmacro.storage.archive import Kind, Kinds, Reader, Writer, instance_of
from hetmacro.storage.missing import Missing
from hetmacro.storage.netcdf import Group, Json, require
from hetmacro.storage.tree import decode, encode
from hetmacro.timeseries.data import Observations, read_data
from hetmacro.timeseries.moving_average import MovingAverage
from hetmacro.timeseries.peak import Peak
from hetmacro.timeseries.priors import Prior
from hetmacro.timeseries.sampler import AXES, Draws, tree_of
from hetmacro.timeseries.smoother import INITIAL, NOISE, SmoothedRecord
from hetmacro.timeseries.surface import Point, Space

if TYPE_CHECKING:
    import xarray as xr


def _put_names(group: Group, **names: tuple[str, ...]) -> None:
    """Add the labels of some axes."""
    for axis, labels in names.items():
        group.put(axis, axis, labels)
        group.record[axis] = list(labels)


def _names(group: Group, axis: str) -> tuple[str, ...]:
    return tuple(map(str, group.record[axis]))


def _write_economy(writer: Writer, group: Group, economy: EconomyRecord) -> None:
    model = economy.moving_average
    _put_names(group, shock=model.shocks, series=model.series)
    note = "ar(L) times the response to an innovation of 1"
    group.put("loading", "shock series lag", model.loadings, note)
    group.put("moves", "shock series", model.moves)
    group.record |= {
        "shocks": encode(economy.shocks),
        "observables": encode(economy.observables),
        "noise": encode(economy.noise),
        "horizon": economy.horizon,
        "fixed": economy.fixed,
        "steady": writer.put(economy.steady, group.where("steady")),
    }


def _read_economy(reader: Reader, group: Group) -> EconomyRecord:
    steady = reader.get(group.record["steady"], EquilibriumRecord)
    shocks = FrozenMap(read_processes(reader.value(group, "shocks", dict)))
    observables = FrozenMap[Any](reader.value(group, "observables", dict))
    horizon = reader.value(group, "horizon", int)
    series = _names(group, "series")
    processes = [polynomials_of(shock) for shock in shocks.values()]
    model = MovingAverage(
        series=series,
        shocks=tuple(shocks),
        loadings=group.numbers("loading", len(shocks), len(series), None),
        ar=tuple(process.ar for process in processes),
        sd=np.array([process.sd for process in processes]),
        moves=group.raw("moves", len(shocks), len(series)).astype(bool),
    )
    return EconomyRecord(
        steady=steady,
        shocks=shocks,
        observables=observables,
        noise=FrozenMap(reader.value(group, "noise", dict)),
        horizon=horizon,
        fixed=reader.value(group, "fixed", bool),
        weights=Saved(model, steady, shocks, observables, horizon),
    )


def _economy(record: EconomyRecord) -> LinearEconomy:
    return LinearEconomy(record, Equilibrium(record.steady))


def _put_data(writer: Writer, group: Group, data: Observations) -> None:
    group.record["data"] = writer.put(data.frame(data.values, data.names), group.where("data"))


def _data(reader: Reader, group: Group) -> Observations:
    import pandas as pd

    table = reader.get(group.record["data"], pd.DataFrame)
    return read_data(table, table.columns.tolist())


def _write_smoothed(writer: Writer, group: Group, smoothed: SmoothedRecord) -> None:
    _put_names(group, shock=smoothed.shocks, series=smoothed.series)
    group.put("part", "part", [*smoothed.shocks, INITIAL, NOISE])
    group.put("innovation", "t shock", smoothed.innovations, "oldest first")
    group.put("effect", "series t part", smoothed.parts, "oldest first")
    _put_data(writer, group, smoothed.data)


def _read_smoothed(reader: Reader, group: Group) -> SmoothedRecord:
    data = _data(reader, group)
    series = _names(group, "series")
    shocks = _names(group, "shock")
    innovations = group.numbers("innovation", len(data.values), len(shocks))
    parts = group.numbers("effect", len(series), len(data.values), len(shocks) + 2)
    return SmoothedRecord(data, series, shocks, innovations, parts)


def _family(name: str) -> Any:  # noqa: ANN401 (SciPy has no types)
    """Return SciPy's continuous distribution of a name, if it has one."""
    from scipy import stats

    found = vars(stats).get(name)
    return found if isinstance(found, stats.rv_continuous) else None


def _encode_prior(prior: Prior) -> Json:
    frozen = prior.distribution
    node = {"shown": encode(prior[1:])}
    if isinstance(frozen, Missing) or type(_family(frozen.dist.name)) is not type(frozen.dist):
        return node
    return node | {"family": frozen.dist.name, "numbers": encode([frozen.args, frozen.kwds])}


def _decode_prior(reader: Reader, name: str, node: Json) -> Prior:
    shown = decode(node["shown"], {})
    if "family" not in node:
        return Prior(reader.given.get(name, Missing(f"the prior of {name}", name)), *shown)
    family = _family(node["family"])
    require(family is not None, f"{node['family']!r} is not a distribution of this SciPy")
    arguments, keywords = decode(node["numbers"], {})
    return Prior(family(*arguments, **keywords), *shown)


def _write_fit(writer: Writer, group: Group, fit: FitRecord) -> None:
    space = fit.space
    _put_names(group, parameter=tuple(space.names))
    group.put("estimate", "parameter", fit.peak.point.x)
    group.put("covariance", "parameter other_parameter", fit.peak.covariance)
    group.put("scale", "parameter", fit.peak.scales, "standard error, given the others")
    group.put("bounds", "side parameter", stack([space.low, space.high]))
    group.put("rough", "parameter", space.rough, "whether it moves the steady state")
    group.put("log_likelihood", "", fit.log_likelihood)
    group.put("log_density", "", fit.peak.point.height, "with any priors")
    group.record |= {
        "priors": {name: _encode_prior(prior) for name, prior in fit.priors.items()},
        "evaluations": fit.evaluations,
        "economy": writer.put(fit.economy, group.where("economy")),
    }
    _put_data(writer, group, fit.data)


def _read_fit(reader: Reader, group: Group) -> FitRecord:
    names = _names(group, "parameter")
    size = len(names)
    low, high = group.raw("bounds", 2, size)
    point = Point(read_only(group.numbers("estimate", size)), float(group.numbers("log_density")))
    covariance = read_only(group.raw("covariance", size, size))
    priors = {name: _decode_prior(reader, name, x) for name, x in group.record["priors"].items()}
    return FitRecord(
        economy=reader.get(group.record["economy"], EconomyRecord),
        data=_data(reader, group),
        priors=FrozenMap(priors),
        space=Space(names, low, high, group.raw("rough", size).astype(bool)),
        peak=Peak(point, group.numbers("scale", size), covariance),
        log_likelihood=float(group.numbers("log_likelihood")),
        evaluations=reader.value(group, "evaluations", int),
    )


def _are_draws(value: object) -> bool:
    """Say whether this is a tree that holds all that `Fit.sample` returns, and nothing else."""
    if "xarray" not in sys.modules or not isinstance(value, sys.modules["xarray"].DataTree):
        return False
    tree = cast("xr.DataTree", value)
    if set(tree.groups) != {"/", "/posterior", "/sample_stats"} or tree.data_vars:
        return False
    variables = [x for child in tree.children.values() for x in child.data_vars.values()]
    is_plain = all(x.dims == AXES and x.shape == variables[0].shape for x in variables)
    return is_plain and list(tree["sample_stats"].data_vars) == ["lp"] and len(variables) > 1


def _write_draws(writer: Writer, group: Group, tree: "xr.DataTree") -> None:
    axes = " ".join(AXES)
    posterior = {str(name): x.to_numpy() for name, x in tree["posterior"].data_vars.items()}
    for axis in AXES:
        group.put(axis, axis, tree["posterior"][axis].to_numpy())
    group.put("lp", axes, tree["sample_stats"]["lp"].to_numpy(), "log posterior")
    group.record["columns"] = group.put_columns(posterior, axes)


def _read_draws(reader: Reader, group: Group) -> "xr.DataTree":
    heights = group.numbers("lp", None, None)
    posterior = group.columns(group.record["columns"], *heights.shape)
    labels = {axis: group.raw(axis, size) for axis, size in zip(AXES, heights.shape, strict=True)}
    draws = Draws(list(posterior), np.stack(list(posterior.values()), axis=-1), heights)
    return tree_of(draws, labels)


def _write_verdict(writer: Writer, group: Group, found: Verdict) -> None:
    group.record |= {"verdict": found.verdict, "unknown": found.unknown}
    if found.blocks is not None:
        group.put("block", "lag condition unknown", found.blocks, "from the furthest lead")


def _read_verdict(reader: Reader, group: Group) -> Verdict:
    require(group.record["verdict"] in MEANINGS, "its verdict is unknown")
    blocks = group.numbers("block", None, None, None) if "block" in group.arrays else None
    return Verdict(group.record["verdict"], group.record["unknown"], blocks)


KINDS: Kinds = {
    "linear economy": Kind(instance_of(EconomyRecord), _write_economy, _read_economy, _economy),
    "smoothed series": Kind(instance_of(SmoothedRecord), _write_smoothed, _read_smoothed, Smoothed),
    "fit to time series": Kind(
        instance_of(FitRecord), _write_fit, _read_fit, lambda x: Fit(x, _economy(x.economy))
    ),
    "posterior draws": Kind(_are_draws, _write_draws, _read_draws),
    "determinacy": Kind(instance_of(Verdict), _write_verdict, _read_verdict, Determinacy),
}
