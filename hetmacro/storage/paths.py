"""Households on a transition: what they face, and their cross-sections along the way."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hetmacro import checks, limits
from hetmacro.arrays import Array
from hetmacro.engine import groups
from hetmacro.engine.budget import CONSUMPTION_TAX
from hetmacro.engine.cross_section import CrossSection
from hetmacro.engine.inputs import InputPath
from hetmacro.engine.path import OnPath, PopulationPath, SteadyPopulation
from hetmacro.engine.permanent_income import IncomeBins, IncomeSpread, Powers
from hetmacro.engine.quantiles import Places
from hetmacro.errors import ParameterError
from hetmacro.storage.archive import Kind, Kinds, Reader, Writer, instance_of
from hetmacro.storage.households import read_types
from hetmacro.storage.netcdf import Group, require
from hetmacro.storage.tree import encode, is_foreign

# The powers of permanent income that give heads, means, variances, and moments of its log.
POWERS: dict[str, Powers] = {
    "heads": (0,),
    "income": (1,),
    "income_squared": (2,),
    "income_log": (1e-4j,),
}
SUBGROUPS = ("start", "before", "after")


def _write_path(writer: Writer, group: Group, path: PopulationPath) -> None:
    by_age = {name: x for name, x in path.prices.items() if x.ndim == 2}
    by_date = {name: x for name, x in path.prices.items() if x.ndim == 1}
    for i, above_limit in enumerate(path.grids):
        group.put(f"offset_{i}", f"bin_{i}", above_limit, "nodes of this type's histogram")
    group.record |= {
        "setup": encode(path.setup),
        "before": writer.put(path.before.solved, group.where("before")),
        "after": writer.put(path.after.solved, group.where("after")),
        "prices": group.put_columns(by_date, "date", SUBGROUPS),
        "prices_by_age": group.put_columns(by_age, "date age", SUBGROUPS),
        "parameters": encode([[x.name, x.places, x.series, x.shift] for x in path.inputs]),
        "births": path.births,
        "own_ages": path.own_ages,
    }
    if isinstance(path.start, groups.Group):
        group.record["start"] = writer.put(path.start, group.where("start"))
    else:
        group.record["start"] = None if path.start is None else float(path.start)


def _read_path(reader: Reader, group: Group) -> PopulationPath:
    record = group.record
    before = after = SteadyPopulation(read_types(reader, record["before"]))
    if record["after"] != record["before"]:
        after = SteadyPopulation(read_types(reader, record["after"]))
        after.require_like(before)
    prices = group.columns(record["prices"], None)
    horizon = checks.integer("horizon", len(prices["w"]), at_least=1, at_most=2 * limits.HORIZON)
    prices |= group.columns(record["prices_by_age"], horizon, after.types[0].period.size)
    inputs = [InputPath(*each) for each in reader.value(group, "parameters", tuple)]
    if CONSUMPTION_TAX in prices:
        after.tax_goods()
    lengths = {len(x) for x in (*prices.values(), *(moved.series for moved in inputs))}
    require(lengths == {horizon} and prices.keys() == after.prices.keys(), "the paths do not match")
    start = record["start"]
    return PopulationPath(
        before=before,
        after=after,
        prices={name: checks.numbers(name, x) for name, x in prices.items()},
        inputs=inputs,
        start=reader.get(start, groups.Group) if isinstance(start, str) else start,
        births=bool(record["births"]),
        own_ages=bool(record.get("own_ages")),
        setup=reader.value(group, "setup", dict),
        given_grids=[group.offsets(f"offset_{i}") for i in range(len(after.types))],
    )


def write_masses(writer: Writer, group: Group, cells: CrossSection, source: OnPath) -> None:
    """Store the masses of cells on a transition. Those that need a user's code are all stored."""
    path, which, date = source
    group.record |= {"path": writer.put(path, group.where("path")), "type": which, "date": date}
    spread = cells.spread
    if spread is None:
        group.put("mass", "cell", cells.weighted(0), "mass within the part")
        group.record["ratios"] = cells.scaled
        return
    foreign = any(is_foreign(end.types[which].problem.agent) for end in (path.before, path.after))
    group.put("node", "cell", spread.node, "the point whose masses the cell shares")
    group.put("chance", "cell", spread.chance, "its share of them")
    wanted = dict(POWERS) if foreign else {name: POWERS[name] for name in ("heads", "income")}
    with suppress(ParameterError):  # without a distribution of levels, there are still ratios
        group.record["mesh"] = [float(spread.bins.low), float(spread.bins.high)]
        if foreign:
            wanted["fourier"] = spread.bins.powers
    for name, powers in wanted.items():
        with suppress(ParameterError):
            masses = spread.masses(powers).reshape(-1, len(powers))
            parts = [masses.real, masses.imag] if np.iscomplexobj(powers) else [masses]
            group.put(name, f"point {name}_power {name}_part", np.stack(parts, axis=-1))


@dataclass(frozen=True, eq=False)
class _StoredSpread:
    """The masses by power that a file holds. Any others come from walking the path again."""

    source: OnPath
    known: dict[Powers, Array]
    known_bins: IncomeBins | None

    @cached_property
    def _walked(self) -> IncomeSpread:
        path, which, date = self.source
        spread = path.types[which].snapshot(date).cells.spread
        assert spread is not None
        return spread

    def masses(self, powers: Powers) -> Array:
        return self.known[powers] if powers in self.known else self._walked.masses(powers)

    def bins(self) -> IncomeBins:
        return self.known_bins or self._walked.bins


def _read_spread(group: Group, source: OnPath, size: int) -> IncomeSpread:
    bins = None
    if "mesh" in group.record:
        bins = IncomeBins(*checks.vector("mesh", group.record["mesh"], 2))
    points = len(group.raw("heads", None, 1, 1))
    known: dict[Powers, Array] = {}
    for name, powers in POWERS.items():
        if name in group.arrays:
            parts = group.numbers(name, points, 1, 2 if np.iscomplexobj(powers) else 1)
            known[powers] = (parts.view(complex) if np.iscomplexobj(powers) else parts)[..., 0]
    if bins is not None and "fourier" in group.arrays:
        known[bins.powers] = group.numbers("fourier", points, None, 2).view(complex)[..., 0]

    saved = _StoredSpread(source, known, bins)
    return IncomeSpread(
        saved.masses,
        saved.bins,
        group.indices("node", points, size),
        group.numbers("chance", size, least=0),
    )


def read_masses(reader: Reader, group: Group, columns: dict[str, Array], size: int) -> CrossSection:
    """Return the cells that `write_masses` stored, with these columns."""
    record = group.record
    path = reader.get(record["path"], PopulationPath)
    which = checks.integer("type", record["type"], at_most=len(path.after.types) - 1)
    source = OnPath(path, which, checks.integer("date", record["date"], at_most=path.horizon - 1))
    if "mass" in group.arrays:
        mass = group.numbers("mass", size, least=-1e-9)
        cells = CrossSection(columns, mass, scaled=bool(record["ratios"]))
    else:
        cells = CrossSection(columns, _read_spread(group, source, size), scaled=True)
    places = Places.on_whole_lines(columns["wealth"])
    return replace(cells, places=places, steady=path.after.types[which].cells.steady, source=source)


KINDS: Kinds = {"path": Kind(instance_of(PopulationPath), _write_path, _read_path)}
