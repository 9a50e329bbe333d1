"""Time series as users hold them: columns in any order, dates in either, and missing values."""

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hetmacro import checks, limits
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError, suggest

if TYPE_CHECKING:
    import pandas as pd

NUMERIC = ("floating", "integer", "mixed-integer-float", "decimal", "empty")  # as pandas infers


class Observations(NamedTuple):
    """Checked data. The `values` (date, series) run oldest first, and NaN is missing."""

    names: tuple[str, ...]
    values: Array
    index: "pd.Index"  # as the user had it
    newest_first: bool

    def frame(self, values: Array, columns: Collection[str]) -> "pd.DataFrame":
        """Return values (date, column) that run oldest first as a table in the user's order."""
        import pandas as pd

        rows = values[::-1] if self.newest_first else values
        return pd.DataFrame(rows, self.index.copy(), list(columns), copy=True)


def read_data(data: object, series: Collection[str]) -> Observations:
    """Return a user's table, with its columns in the order of the `series` that it may hold."""
    table = _as_table(data)
    given = table.columns.tolist()
    for name in given:
        if name not in series:
            raise ParameterError(
                f"data has the column {name!r}, which is no series of this economy. "
                f"{suggest(name, series)} Rename it, drop it, or add it to the observables. If it "
                "holds the dates, make it the index."
            )
        if given.count(name) > 1:
            raise ParameterError(f"data repeats the column {name!r}. Keep one.")
    if table.size > limits.OBSERVATIONS:
        raise ParameterError(
            f"data has {len(table):,} rows of {len(given)} series, but may hold at most "
            f"{limits.OBSERVATIONS:,} numbers: the work grows with their square. Use fewer rows."
        )
    newest_first = _runs_backward(table.index)
    names = tuple(name for name in series if name in given)
    values = np.column_stack([_numbers(name, table[name]) for name in names])
    return Observations(names, values[::-1] if newest_first else values, table.index, newest_first)


def _as_table(data: object) -> "pd.DataFrame":
    import pandas as pd

    if isinstance(data, pd.Series) and data.name is not None:
        data = data.to_frame()
    if not isinstance(data, pd.DataFrame):
        raise ParameterError(
            f"data is of type {type(data).__name__}, and its columns have no names. Give a "
            "DataFrame with a column for each series that is seen, or a Series with a name."
        )
    if data.empty:
        lacking = "columns" if len(data) else "rows"
        raise ParameterError(f"data has no {lacking}. Give at least one series at one date.")
    return data


def _numbers(name: str, column: "pd.Series") -> Array:
    from pandas.api.types import infer_dtype

    if column.dtype.kind not in "fiu":
        kind = infer_dtype(column.dropna())
        if kind not in NUMERIC:
            raise ParameterError(
                f"The column {name!r} is not numeric: it holds values of the kind {kind!r}. "
                "Convert it with pd.to_numeric, and write a missing value as NaN."
            )
    values = column.to_numpy(float, na_value=np.nan)
    if np.isinf(values).any():
        raise ParameterError(
            f"The column {name!r} is infinite at {column.index[np.isinf(values).argmax()]}. "
            "Correct that value, or make it NaN."
        )
    if np.isnan(values).all():
        raise ParameterError(f"The column {name!r} is all NaN. Fill it, or drop it.")
    return values


def _dates_of(index: "pd.Index") -> "pd.Index":
    """Return an index as periods, as timestamps without a zone, or as integers."""
    import pandas as pd

    kind = index.inferred_type
    if kind != "mixed" and index.hasnans:
        raise ParameterError("The index of data has a missing date. Give every row its date.")
    if kind in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex(index).tz_localize(None)
    if kind == "period":
        return pd.PeriodIndex(index)
    if kind == "integer" or (kind == "floating" and (index % 1 == 0).all()):
        return index.astype(np.int64)
    raise ParameterError(
        f"The index of data is {checks.show(index[:3].tolist())}, but must hold periods, "
        "timestamps or integers. Convert it, as in data.index = pd.PeriodIndex(data.index, "
        "freq='Q'), or sort the rows oldest first and use reset_index(drop=True)."
    )


def _runs_backward(index: "pd.Index") -> bool:
    """Say whether the newest date is first. Refuse dates that are not one period apart."""
    dates = _dates_of(index)
    if not dates.is_unique:
        raise ParameterError(
            f"The index of data repeats {index[dates.duplicated()][0]}. Keep one row for each date."
        )
    backward = not dates.is_monotonic_increasing
    if backward and not dates.is_monotonic_decreasing:
        raise ParameterError("The index of data is not in order. Pass data.sort_index().")
    if backward and dates.dtype.kind == "i":
        raise ParameterError(
            "The index of data is of falling integers, which may count dates or rows. If the "
            "newest row is first, pass data.sort_index(), and otherwise reset_index(drop=True)."
        )
    order = slice(None, None, -1 if backward else 1)
    gaps = np.flatnonzero(_skips(dates[order]))
    if gaps.size:
        before, after = index[order][gaps[0] : gaps[0] + 2]
        raise ParameterError(
            f"The index of data skips from {before} to {after}, but each row must be one period "
            "after the last. Add a row of NaN for each missing date, with reindex. If none is "
            "missing, give the rows a PeriodIndex, or use reset_index(drop=True)."
        )
    return backward


def _skips(dates: "pd.Index") -> Array:
    """Say whether each step between rising dates is longer than a period."""
    import pandas as pd

    if isinstance(dates, pd.PeriodIndex):
        return np.diff(dates.asi8) != dates.freq.n
    if not isinstance(dates, pd.DatetimeIndex):
        return np.diff(dates) != 1
    stamps = dates.to_numpy()
    days = stamps.astype("datetime64[D]")
    are_weekdays = np.is_busday(days).all() and (np.busday_count(days[:-1], days[1:]) == 1).all()
    if are_weekdays or np.unique(np.diff(stamps)).size <= 1:
        return np.zeros(0, bool)
    months = np.diff(stamps.astype("datetime64[M]")).astype(int)
    steps = months if months.min() > 0 else np.diff(stamps)
    return steps > steps.min()
