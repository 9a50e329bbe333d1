"""Households on a transition: what they face, and their cross-sections along the way."""

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from hetmacro import checks, limits
from hetmacro.agents.cells import Cells
from hetmacro.agents.distribution import Distribution
from hetmacro.agents.dynamics.households import Households, Journey, Moment
from hetmacro.agents.dynamics.settings import Setting
from hetmacro.agents.joint import FREQUENCIES, Joint, Mesh, ScaledCells
from hetmacro.agents.population import PopulationSolution
from hetmacro.agents.solution import Solution
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.storage.archive import Kind, Reader, Writer, restored
from hetmacro.storage.netcdf import Group, require
from hetmacro.storage.tree import encode, is_foreign

# The powers of permanent income that give heads, means, variances, and moments of its log.
POWERS: dict[str, complex] = {"heads": 0, "income": 1, "income_squared": 2, "income_log": 1e-4j}


class SavedJourney(Journey):
    """A journey that is walked, once, when it is first asked about its households."""

    def __getattr__(self, name: str) -> Any:
        if name != "courses":
            raise AttributeError(name)
        walked = Journey(self.before, self.after, *self.given, self.start, self.births)
        for course, offsets in zip(walked.courses, self._offsets, strict=True):
            course.offsets = offsets
        self.courses = walked.courses
        return self.courses


def _write_journey(writer: Writer, group: Group, journey: Journey) -> None:
    (prices, settings), start = journey.given, journey.start
    yearly = {name: x for name, x in prices.items() if x.ndim == 2}
    dated = {name: x for name, x in prices.items() if x.ndim == 1}
    walked = "courses" in vars(journey)
    grids = [c.offsets for c in journey.courses] if walked else vars(journey)["_offsets"]
    for i, offsets in enumerate(grids):
        group.put(f"offset_{i}", f"bin_{i}", offsets, "nodes of this type's histogram")
    group.record |= {
        "setup": encode(journey.setup),
        "before": writer.put(journey.before.solution, group.where("before")),
        "after": writer.put(journey.after.solution, group.where("after")),
        "prices": group.put_columns(dated, "date", ["start", "before", "after"]),
        "prices_by_age": group.put_columns(yearly, "date age", ["start", "before", "after"]),
        "parameters": encode([[s.name, s.places, s.series, s.shift] for s in settings]),
        "births": journey.births,
    }
    if isinstance(start, Distribution):
        group.record["start"] = writer.put(start, group.where("start"))
    else:
        group.record["start"] = None if start is None else float(start)


def _read_journey(reader: Reader, group: Group) -> Journey:
    record, start = group.record, group.record["start"]
    people = cache(lambda path: Households(reader.get(path, Solution, PopulationSolution)))
    before, after = people(record["before"]), people(record["after"])
    after.require_like(before)
    prices = group.columns(record["prices"], None)
    horizon = checks.integer("horizon", len(prices["w"]), at_least=1, at_most=2 * limits.HORIZON)
    prices |= group.columns(record["prices_by_age"], horizon, after.bases[0].stage.size)
    settings = [Setting(*each) for each in reader.value(group, "parameters", tuple)]
    lengths = {len(x) for x in (*prices.values(), *(setting.series for setting in settings))}
    require(lengths == {horizon} and {*prices} == {*after.prices}, "the paths do not match")
    return restored(
        SavedJourney,
        before=before,
        after=after,
        given=({name: checks.numbers(name, x) for name, x in prices.items()}, settings),
        start=reader.get(start, Distribution) if isinstance(start, str) else start,
        births=bool(record["births"]),
        horizon=horizon,
        setup=reader.value(group, "setup", dict),
        _offsets=[group.offsets(f"offset_{i}") for i in range(len(after.bases))],
    )


def write_moment(writer: Writer, path: str, cells: Cells) -> dict[str, Any]:
    """Store the masses of cells on a transition. Those that need a user's code are all stored."""
    (journey, which, date), group = cells.origin, writer.group(path, "masses")
    group.record |= {"path": writer.put(journey, group.where("path")), "type": which, "date": date}
    if not isinstance(cells, ScaledCells):
        group.put("mass", "cell", cells.weighted(0), "mass within the part")
        group.record["ratios"] = cells.scaled
        return {"masses": path}
    foreign = any(is_foreign(x.bases[which].agent) for x in (journey.before, journey.after))
    group.put("node", "cell", cells._node, "the point whose masses the cell shares")
    group.put("chance", "cell", cells._chance, "its share of them")
    wanted: dict[str, Any] = {name: (s,) for name, s in POWERS.items() if foreign or s in (0, 1)}
    with suppress(ParameterError):  # without a distribution of levels, there are still ratios
        group.record["mesh"] = [float(cells.mesh.low), float(cells.mesh.high)]
        wanted |= {"fourier": cells.mesh.powers} if foreign else {}
    for name, powers in wanted.items():
        with suppress(ParameterError):
            masses = cells._masses(powers).reshape(-1, len(powers))
            parts = np.stack([masses.real, masses.imag][: 1 + np.iscomplexobj(powers)], axis=-1)
            group.put(name, f"point {name}_power {name}_part", parts)
    return {"masses": path}


def read_moment(reader: Reader, group: Group, columns: dict[str, Array], size: int) -> Cells:
    """Return the cells that `write_moment` stored, with these columns."""
    record, journey = group.record, reader.get(group.record["path"], Journey)
    which = checks.integer("type", record["type"], at_most=len(journey.after.bases) - 1)
    date = checks.integer("date", record["date"], at_most=journey.horizon - 1)
    live: Any = cache(lambda: journey.courses[which].cells(date)[0])
    if "mass" in group.arrays:
        cells = Cells(tuple(columns), columns.__getitem__, group.numbers("mass", size, least=-1e-9))
        cells.scaled = bool(record["ratios"])
    else:
        mesh = Mesh(*checks.vector("mesh", record["mesh"], 2)) if "mesh" in record else None
        points, known = len(group.raw("heads", None, 1, 1)), {}
        names = {name: (s,) for name, s in POWERS.items()} | {"fourier": mesh and mesh.powers}
        for name, powers in names.items():
            if name in group.arrays and powers:
                count, turning = FREQUENCIES if name == "fourier" else 1, np.iscomplexobj(powers)
                parts = group.numbers(name, points, count, 1 + turning)
                known[powers] = (parts.view(complex) if turning else parts)[..., 0]
        cells = restored(ScaledCells, names=tuple(columns), column=columns.__getitem__, size=size)
        Joint.__init__(
            cells,
            lambda powers: known[powers] if powers in known else live()._masses(powers),
            lambda: mesh or live().mesh,
            group.indices("node", points, size),
            group.numbers("chance", size, least=0),
        )
    basis = journey.after.bases[which]
    cells.steady = None if basis.stage.finite else basis.cells.steady
    cells.origin = Moment(journey, which, date)
    return cells


KINDS = {"path": Kind.of(Journey, _write_journey, _read_journey)}
