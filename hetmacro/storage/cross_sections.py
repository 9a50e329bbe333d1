"""Distributions and panels."""

from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.cells import Cells
from hetmacro.agents.distribution import Distribution
from hetmacro.agents.dynamics.households import Moment
from hetmacro.agents.levels import LevelDistribution
from hetmacro.agents.life.forward import Cohort
from hetmacro.agents.life.household import LifeSolution
from hetmacro.agents.long_run import LongRun
from hetmacro.agents.panel import Panel, Setup
from hetmacro.agents.stationary import StationarySolution
from hetmacro.errors import ParameterError
from hetmacro.markets.cycle.run import Dated, Run
from hetmacro.storage.archive import Kind, Reader, Writer
from hetmacro.storage.households import life_solution, stationary_solution
from hetmacro.storage.journeys import read_moment, write_moment
from hetmacro.storage.netcdf import Group, require, require_size
from hetmacro.storage.tree import decode, encode

OWN = ("mass", "part", "selected", "part_mass", "mean_permanent_income", "log_p_low", "log_p_high")


def _write_source(writer: Writer, path: str, cells: Cells) -> dict[str, Any]:
    """Store the solution or run that some cells come from, and return how to get them from it."""
    origin = cells.origin
    if isinstance(origin, Moment):
        return write_moment(writer, path, cells)
    if isinstance(origin, Dated):
        return {"source": writer.put(origin.run, path), "date": origin.date, "type": origin.which}
    if isinstance(origin, Cohort):
        ageing = origin.ageing
        source = writer.find(ageing) or writer.put(life_solution(ageing.life, ageing), path)
        return {"source": source, "period": origin.age}
    if isinstance(origin, Setup):
        return {"setup": encode(origin._asdict()), "seed": encode(origin.options["seed"])}
    if origin is None:
        return {}
    whole = origin.cells() if isinstance(origin, LongRun) and cells.power is not None else cells
    solution = stationary_solution(whole.outcomes.choice, whole)
    return {"source": writer.find(whole) or writer.put(solution, path)}


def _read_source(reader: Reader, part: dict[str, Any]) -> Cells:
    source = reader.get(part["source"], Run, LifeSolution, StationarySolution)
    if isinstance(source, Run):
        dates = source.dates
        date = checks.integer("date", part["date"], at_least=dates[0], at_most=dates[-1])
        return source._parts(*next(source._outcomes([date])))[part["type"]][2]
    if isinstance(source, LifeSolution) and part["period"] is not None:
        last = source.agent.ages - 1
        return source._ageing.cells(checks.integer("period", part["period"], at_most=last))
    return source._cells


def _write_distribution(writer: Writer, group: Group, distribution: Distribution) -> None:
    parts, level = distribution._parts, isinstance(distribution, LevelDistribution)
    names = [name for name in Distribution(parts).columns if name != "type"]
    require_size(writer.path, 8 * distribution._selected.size * len(names), len(names))
    entries = []
    for i, (name, share, cells) in enumerate(parts):
        entry = {"name": name, "share": float(share), "size": int(cells.size), "power": cells.power}
        entries.append(entry | _write_source(writer, group.where(f"source_{i}"), cells))
    sizes = [cells.size for _, _, cells in parts]
    group.put("part", "cell", np.repeat(np.arange(len(parts), dtype=np.int32), sizes))
    group.put("selected", "cell", distribution._selected + 0.0, "fraction of the cell in the group")
    if isinstance(distribution, LevelDistribution):
        for name, bound in zip(OWN[-2:], distribution._bounds, strict=True):
            group.put(name, "cell", bound, "bound on log permanent income in the group")
    else:
        masses = np.concatenate([cells.weighted(0) for _, _, cells in parts])
        group.put("part_mass", "cell", masses, "mass within the part")
    try:
        weights = distribution._weights
        group.put("mass", "cell", weights, "share of the whole population")
        if isinstance(distribution, LevelDistribution):
            mean = distribution._mass(1) / np.where(weights > 0, weights, np.inf)
            group.put("mean_permanent_income", "cell", mean, "turns ratios into mean levels")
    except ParameterError:  # heads or income have no finite total; `load` needs neither
        pass
    columns = {name: np.concatenate([c.column(name) for _, _, c in parts]) for name in names}
    group.record |= {"parts": entries, "levels": level}
    if "seed" in entries[0]:
        group.record["seed"] = entries[0].pop("seed")
    group.record["columns"] = group.put_columns(columns, "cell", OWN)


def _read_distribution(reader: Reader, group: Group) -> Distribution:
    record, parts, start = group.record, [], 0
    total = sum(checks.integer("size", part["size"], at_least=1) for part in record["parts"])
    columns, selected = group.columns(record["columns"], total), group.numbers("selected", total)
    masses = None if record["levels"] else group.numbers("part_mass", total, least=-1e-9)
    for part in record["parts"]:
        place = slice(start, start := start + part["size"])
        own = {name: values[place] for name, values in columns.items()}
        if "source" in part:
            cells = _read_source(reader, part)
            wealth = cells.column("wealth")
            same = cells.size == part["size"] and np.allclose(wealth, own["wealth"], 1e-6)
            require(same, f"the cells of {group.path} are not those of their source")
        elif "masses" in part:
            cells = read_moment(reader, reader.groups[part["masses"]], own, part["size"])
        else:
            require(masses is not None, f"{group.path} has no masses")
            assert masses is not None
            cells = Cells(tuple(own), own.__getitem__, masses[place])
            if "setup" in part:
                cells.origin = Setup(**decode(part["setup"], reader.given))
        if masses is not None and part["power"] is not None:
            cells = cells.reweighted(masses[place], checks.number("power", part["power"]))
        parts.append((str(part["name"]), checks.number("share", part["share"], at_least=0), cells))
    if not record["levels"]:
        return Distribution(parts, selected)
    bounds = np.array([group.raw(name, total) for name in OWN[-2:]], float)
    require(not np.isnan(bounds).any(), f"the bounds of {group.path} are not numbers")
    return LevelDistribution(parts, selected, bounds)


def _write_panel(writer: Writer, group: Group, panel: Panel) -> None:
    counts = [count for _, count in panel._types.values()]
    require_size(writer.path, 8 * len(panel.columns) * len(panel.periods) * sum(counts))
    group.put("period", "period", np.array(panel.periods))
    group.put("type", "place", np.repeat(np.arange(len(counts)), counts), "number of the type")
    group.put("place_weight", "place", panel._weights, "share of the population")
    group.record |= {
        "columns": group.put_columns(dict(panel._data), "period place"),
        "types": [[name, float(share), int(n)] for name, (share, n) in panel._types.items()],
        "mass": panel.mass,
        "seed": encode(panel.seed),
        "setup": encode(panel._setup._asdict()),
    }


def _read_panel(reader: Reader, group: Group) -> Panel:
    record, dates = group.record, group.indices("period", np.inf, None)
    require((np.diff(dates) == 1).all(), "the panel's periods have gaps")
    types = {
        str(name): (checks.number("share", share, above=0), checks.integer("count", n, at_least=1))
        for name, share, n in record["types"]
    }
    data = group.columns(record["columns"], dates.size, sum(n for _, n in types.values()))
    setup, mass = Setup(**reader.value(group, "setup", dict)), checks.number("mass", record["mass"])
    return Panel(data, range(dates[0], dates[-1] + 1), types, mass, setup)


KINDS = {
    "distribution": Kind.of(Distribution, _write_distribution, _read_distribution),
    "panel": Kind.of(Panel, _write_panel, _read_panel),
}
