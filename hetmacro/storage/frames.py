"""Tables: pandas DataFrames and Series."""

import re
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from hetmacro import checks
from hetmacro.errors import ParameterError
from hetmacro.state_numbers import unguarded
from hetmacro.storage import cells
from hetmacro.storage.archive import Kind, Kinds, Reader, Writer
from hetmacro.storage.netcdf import Group, Json, require
from hetmacro.storage.tree import encode

if TYPE_CHECKING:
    import pandas as pd

# The types that are kept for cells in a record. Any other column comes back as one of objects.
TYPES = re.compile(
    r"object|str|string|boolean|U?Int(8|16|32|64)|Float(32|64)|float16|complex(64|128)|interval"
    r"|(datetime64|timedelta64)\[[mun]?s\]|period\[[\w-]+\]"
)


def _is(name: str) -> Callable[[object], bool]:
    return lambda x: "pandas" in sys.modules and isinstance(x, getattr(sys.modules["pandas"], name))


def _plain(name: object, items: list[object]) -> Json:
    """Return labels or cells as JSON, and refuse any that would not come back."""
    nodes = []
    for item in items:
        try:
            nodes.append(cells.encode(item))
        except cells.Unsavable:
            zoned = getattr(item, "tzinfo", None) is not None
            raise ParameterError(
                f"{'An unnamed index' if name is None else checks.show(name)} in this table holds "
                f"{checks.show(item)}, a {type(item).__name__}, which cannot be saved. Convert it "
                f"to {'a named time zone, such as UTC' if zoned else 'numbers or text'}."
            ) from None
    return nodes


def _frequency(index: "pd.Index") -> str | None:
    """Return the name of the step between dates, if that says all about it."""
    import pandas as pd

    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) or index.freq is None:
        return None
    try:
        named = pd.tseries.frequencies.to_offset(index.freqstr)
    except ValueError:
        return None
    return index.freqstr if named == index.freq else None


def _with_frequency(index: "pd.Index", frequency: str | None) -> "pd.Index":
    if frequency is None:
        return index
    try:
        return type(index)(index, freq=frequency)
    except ValueError:  # pandas renames frequencies from time to time; the dates are all there
        return index


def _write_column(
    group: Group, name: object, values: "pd.Series | pd.Index", axis: str, index: bool
) -> Json:
    import pandas as pd

    wanted = "_".join(map(str, name)) if isinstance(name, tuple) else name
    variable = axis if index and axis not in group.arrays else group.free(wanted, [axis])
    dtype = values.dtype
    entry: Json = {"variable": variable}
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf" and dtype != np.float16:
        group.put(variable, axis, values.to_numpy(), str(name) * (name is not None))
        return entry | {"dtype": "bool" if dtype.kind == "b" else "number"}
    group.put(variable, axis, np.array([str(x) for x in values], str), str(name))
    if isinstance(dtype, pd.CategoricalDtype):
        entry["categories"] = _plain(name, dtype.categories.tolist())
        codes = pd.Categorical(values).codes.tolist()
        return entry | {"dtype": "category", "values": codes, "ordered": bool(dtype.ordered)}
    items = [None if item is pd.NA else item for item in values.tolist()]
    entry["values"] = _plain(name, items)
    if isinstance(dtype, pd.DatetimeTZDtype):
        zone = _plain(name, [pd.Timestamp(0, tz=dtype.tz)])[0]["zone"]
        return entry | {"dtype": f"datetime64[{dtype.unit}]", "zone": zone}
    if isinstance(dtype, pd.IntervalDtype):
        return entry | {"dtype": "interval"}
    return entry | {"dtype": str(dtype) if TYPES.fullmatch(str(dtype)) else "object"}


def _read_column(group: Group, entry: Json, size: int) -> "pd.Series":
    import pandas as pd

    dtype = entry["dtype"]
    if dtype in ("bool", "number"):
        values = group.raw(entry["variable"], size)
        return pd.Series(values.astype(bool) if dtype == "bool" else values)
    items = list(cells.decode(entry["values"]))
    if dtype == "category":
        categories = list(cells.decode(entry["categories"]))
        return pd.Series(pd.Categorical.from_codes(items, categories, bool(entry["ordered"])))
    require(TYPES.fullmatch(dtype), f"a column has the unknown type {dtype!r}")
    if "zone" in entry:
        dtype = pd.DatetimeTZDtype(np.datetime_data(dtype)[0], cells.decode_zone(entry["zone"]))
    return pd.Series(items, range(size), None if dtype == "str" else dtype)


def write_table(writer: Writer, group: Group, frame: "pd.DataFrame") -> None:
    """Add a table's index and columns as variables along one axis."""
    index, single = frame.index, frame.index.nlevels == 1
    axis = group.free(index.name if single and index.name is not None else "row")
    levels = [
        _write_column(group, name, index.get_level_values(i), axis, single)
        for i, name in enumerate(index.names)
    ]
    group.record |= {
        "rows": len(frame),
        "index": levels,
        "index_names": _plain("The index", list(index.names)),
        "columns": [_write_column(group, name, x, axis, False) for name, x in frame.items()],
        "labels": _plain("A column's name", frame.columns.tolist()),
        "label_names": _plain("A column's name", list(frame.columns.names)),
        "frequencies": [_frequency(index), _frequency(frame.columns)],
        "attrs": encode(frame.attrs),
    }
    if unguarded(frame) is not frame:
        group.record["history"] = True


def read_table(reader: Reader, group: Group) -> "pd.DataFrame":
    """Return the table that `write_table` added."""
    import pandas as pd

    record, size = group.record, checks.integer("rows", group.record["rows"])
    levels = [_read_column(group, entry, size) for entry in record["index"]]
    index = pd.Index(levels[0]) if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    columns = {i: _read_column(group, entry, size) for i, entry in enumerate(record["columns"])}
    frame = pd.DataFrame(columns, range(len(index)))
    frame.index = index.set_names(list(cells.decode(record["index_names"])))
    labels, names = (list(cells.decode(record[key])) for key in ("labels", "label_names"))
    if len(names) > 1:
        frame.columns = pd.MultiIndex.from_tuples(labels, names=names)
    else:
        frame.columns = pd.Index(labels, name=names[0], tupleize_cols=False)
    of_rows, of_columns = record.get("frequencies", (None, None))
    frame.index = _with_frequency(frame.index, of_rows)
    frame.columns = _with_frequency(frame.columns, of_columns)
    frame.attrs = reader.value(group, "attrs", dict)
    if record.get("history"):
        from hetmacro.markets.results.history_frame import HistoryFrame

        return HistoryFrame(frame).__finalize__(frame)
    return frame


def _write_series(writer: Writer, group: Group, series: "pd.Series") -> None:
    write_table(writer, group, series.to_frame("value"))
    group.record["name"] = _plain("The name", [series.name])[0]


def _read_series(reader: Reader, group: Group) -> "pd.Series":
    series = read_table(reader, group)["value"]
    series.name = cells.decode(group.record["name"])
    return series


KINDS: Kinds = {
    "table": Kind(_is("DataFrame"), write_table, read_table),
    "series": Kind(_is("Series"), _write_series, _read_series),
}
