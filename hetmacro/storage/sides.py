"""How the cells of a histogram part: by option, at jumps, and into keepers and adjusters."""

import numpy as np

from hetmacro.engine.period import Period
from hetmacro.engine.planning.decision import StockSides
from hetmacro.kernels.cells import Sides
from hetmacro.storage.archive import Writer
from hetmacro.storage.netcdf import Group


def put_sides(writer: Writer, path: str, sides: Sides | StockSides) -> str:
    """Store sides at `path` unless they are stored already, and return where they are."""
    if (known := writer.find(sides)) is not None:
        return known
    writer.note(sides, path)
    group = writer.group(path, "sides")
    for name, values in sides._asdict().items():
        group.put(name, "side", values)
    return path


def read_sides(group: Group, period: Period, nodes: int) -> Sides:
    """Return the sides of a period's cells, on so many nodes of assets."""
    size = len(group.raw("cell", None))
    return Sides(
        cell=group.indices("cell", int(np.prod(period.shape)), size),
        node=group.indices("node", nodes, size),
        origin=group.indices("origin", period.opening_states * nodes, size),
        chance=group.numbers("chance", size, least=0),
        assets=group.numbers("assets", size),
    )


def read_stock_sides(group: Group, period: Period, nodes: int) -> StockSides:
    """Return the same with a second state."""
    sides = read_sides(group, period, nodes)
    names = (name for name in StockSides._fields if name not in Sides._fields)
    further = {name: group.numbers(name, sides.cell.size) for name in names}
    further["adjusted"] = further["adjusted"] > 0
    return StockSides(*sides, **further)
