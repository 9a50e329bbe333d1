"""What a point returns as plain columns, and all points as one table."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hetmacro import checks
from hetmacro.errors import ParameterError
from hetmacro.sweeps.points import Point, names

if TYPE_CHECKING:
    import pandas as pd

Cell = None | bool | int | float | str
Columns = dict[str, list[Cell]]


class Outcome(NamedTuple):
    """Columns of equal length, or no columns and an error. Every point passes through this form."""

    columns: Columns
    error: str | None = None


def failure(error: BaseException) -> Outcome:
    """Return the outcome of a point that raised `error`."""
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    return Outcome({}, text.encode(errors="backslashreplace").decode())


def flatten(result: object) -> Columns:
    """Return what the function returned as columns of plain values."""
    if isinstance(result, int | float | str | np.generic | np.ndarray) and np.ndim(result) == 0:
        return {"value": [_cell("value", result)]}
    if isinstance(result, Mapping) and not hasattr(result, "to_frame"):
        if not any(hasattr(x, "reindex") for x in result.values()):
            return _columns(result.items())
        result = _aligned(result)
    import pandas as pd

    if isinstance(result, pd.Series):
        return _columns(result.items())
    if not isinstance(result, pd.DataFrame) and hasattr(result, "to_frame"):
        result = result.to_frame()
    if not isinstance(result, pd.DataFrame):
        raise ParameterError(
            f"function returned {checks.show(result)}, but must return a number, a dict, a "
            "Series, a DataFrame or a result with to_frame()."
        )
    labels = []
    for i, name in enumerate(result.index.names):
        level = result.index.get_level_values(i)
        if result.index.nlevels > 1:
            labels.append((f"level_{i}" if name is None else name, level))
        elif name is not None or level.dtype.kind not in "iu":  # mere row numbers say nothing
            labels.append(("index" if name is None else name, level))
    return _columns([*(x for x in labels if x[0] not in list(result.columns)), *result.items()])


def _aligned(result: Mapping[object, object]) -> "pd.DataFrame":
    """Return a dict that holds Series as a table, in which their labels are matched."""
    import pandas as pd

    try:
        index = pd.concat([x for x in result.values() if hasattr(x, "reindex")], axis=1).index
        return pd.DataFrame(dict(result), index)
    except (ValueError, pd.errors.InvalidIndexError) as error:
        raise ParameterError(
            f"function returned a dict whose values do not form one table: {error}. Return a "
            "DataFrame."
        ) from None


def _columns(items: Iterable[tuple[object, object]]) -> Columns:
    found: dict[str, Cell | list[Cell]] = {}
    for label, values in items:
        parts = label if isinstance(label, tuple) else (label,)
        name = ".".join(str(part) for part in parts if part != "")
        if name in found:
            raise ParameterError(f"function returned two columns named {name!r}. Rename one.")
        values = values.tolist() if hasattr(values, "tolist") else values
        if isinstance(values, list | tuple | range):
            found[name] = [_cell(name, x) for x in values]
        else:
            found[name] = _cell(name, values)
    lengths = {name: len(x) for name, x in found.items() if isinstance(x, list)}
    if len(set(lengths.values())) > 1:
        raise ParameterError(f"function returned lists of lengths {lengths}. Make them equal.")
    rows = max(lengths.values(), default=1)
    if rows == 0:  # the point keeps a row in the table
        return {name: [None if isinstance(x, list) else x] for name, x in found.items()}
    return {name: x if isinstance(x, list) else [x] * rows for name, x in found.items()}


def _cell(name: str, value: object) -> Cell:
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item() if value.dtype.kind not in "mM" else value
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, float):
        return float(value)
    if isinstance(value, Integral) and not isinstance(value, np.timedelta64):
        return int(value)
    if isinstance(value, str):
        return str(value)
    import pandas as pd

    if value is pd.NA:
        return None
    raise ParameterError(
        f"function returned {checks.show(value)} as {name!r}, but a cell must be a real number, "
        "a string, a bool or None. Convert it, or return its parts under names of their own."
    )


def assemble(points: list[Point], outcomes: list[Outcome]) -> "pd.DataFrame":
    """Return the points' parameters, their results and their errors, in the order of `points`."""
    import pandas as pd

    rows = [max(map(len, outcome.columns.values()), default=1) for outcome in outcomes]

    def repeated(values: Iterable[object]) -> list[object]:
        return [x for x, count in zip(values, rows, strict=True) for _ in range(count)]

    table = {name: _series(repeated(p.get(name) for p in points)) for name in names(points)}
    results = names([outcome.columns for outcome in outcomes])
    for name in results:
        title = name
        while title in table or title == "error" or (title != name and title in results):
            title = f"result_{title}"
        cells: list[object] = []
        for outcome, count in zip(outcomes, rows, strict=True):
            cells += outcome.columns.get(name, [None] * count)
        table[title] = _series(cells)
    table["error"] = pd.Series(repeated(outcome.error for outcome in outcomes), dtype=object)
    return pd.DataFrame(table)


def _series(values: list[object]) -> "pd.Series":
    """Return a column of the narrowest type that changes no value."""
    import pandas as pd

    values = [x.item() if isinstance(x, np.number | np.bool_ | np.str_) else x for x in values]
    kinds = {type(x) for x in values}
    gaps = type(None) in kinds
    kinds.discard(type(None))
    largest = max((abs(x) for x in values if type(x) is int), default=0)
    if kinds == {bool}:
        return pd.Series(values, dtype="boolean" if gaps else bool)
    if kinds == {int} and largest < 2**63:
        return pd.Series(values, dtype="Int64" if gaps else "int64")
    if kinds <= {int, float} and largest <= 2**53:
        return pd.Series(values, dtype=float)
    if kinds == {str}:
        return pd.Series(values)
    return pd.Series(np.fromiter(values, object, len(values)), dtype=object)
