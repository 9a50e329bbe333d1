"""Statistics of time series: aggregation, the Hodrick-Prescott filter, and the business cycle."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.labels import is_pandas, require_dates_in_order

if TYPE_CHECKING:
    import pandas as pd

TimeSeries: TypeAlias = "Array | pd.Series | pd.DataFrame"  # with a row per date
FLAT = 1e-8  # a cycle with a smaller standard deviation, in relative terms, is rounding


def _like(
    values: Array, model: "pd.Series | pd.DataFrame", index: range | None = None
) -> TimeSeries:
    """Return `values` as the kind of pandas object that `model` is, if it is one."""
    if not is_pandas(model):
        return values
    labels = {"columns": model.columns} if model.ndim == 2 else {"name": model.name}
    return type(model)(values, index=model.index if index is None else index, **labels)


def _series(data: ArrayLike, least: int, *, or_reversed: bool = False) -> Array:
    require_dates_in_order("data", data, or_reversed=or_reversed)
    values = checks.numbers("data", data)
    if values.ndim not in (1, 2) or len(values) < least:
        raise ParameterError(
            f"data has shape {values.shape}, but must have a row for each of at least {least} "
            "dates, and at most one column per series."
        )
    return values


@checks.keywords
def time_aggregate(data: ArrayLike, periods: int, *, how: str = "mean") -> TimeSeries:
    """Combine each run of consecutive dates into one. Dates left over at the end are dropped.

    Parameters
    ----------
    data : array_like, Series or DataFrame
        With a row per date.
    periods : int
        Dates in a run, such as 4 to turn quarters into years.
    how : {"mean", "sum", "first", "last"}

    Returns
    -------
    ndarray, Series or DataFrame
        With the runs numbered from 0.
    """
    values = _series(data, checks.integer("periods", periods, at_least=1))
    runs = values[: len(values) // periods * periods].reshape(-1, periods, *values.shape[1:])
    ways = {
        "mean": runs.mean(axis=1),
        "sum": runs.sum(axis=1),
        "first": runs[:, 0],
        "last": runs[:, -1],
    }
    return _like(ways[checks.choice("how", how, ways)], data, range(len(runs)))


def _trend(values: Array, smoothing: float) -> Array:
    """Solve ``trend + √λ D' bend = values`` and ``√λ D trend = bend``, with D second differences.

    Substituting for `bend` gives the usual ``(1 + λ D'D) trend = values``, in which rounding loses
    the 1 as λ grows. The unknowns alternate, each date's trend and then its bend, to form bands.
    """
    from scipy.linalg import solve_banded

    size = 2 * len(values)
    bands = np.zeros((7, size))  # bands[3 + i - j, j] is the entry in row i and column j
    bands[3] = np.tile([1, -1], len(values))
    bends = np.arange(3, size - 2, 2)  # the first and last dates have none
    for offset, coefficient in ((-3, 1), (-1, -2), (1, 1)):
        bands[3 + offset, bends] = coefficient * smoothing**0.5
        bands[3 - offset, bends + offset] = coefficient * smoothing**0.5
    known = np.zeros((size, *values.shape[1:]))
    known[::2] = values
    return solve_banded((3, 3), bands, known)[::2]


@checks.keywords
def hp_filter(data: ArrayLike, smoothing: float) -> tuple[TimeSeries, TimeSeries]:
    """Split series into cycle and trend, as Hodrick and Prescott (1997) do.

    The trend minimizes the squared cycle plus `smoothing` times its squared second differences.

    Parameters
    ----------
    data : array_like, Series or DataFrame
        With a row per date.
    smoothing : float
        λ: commonly 1600 for quarters and 100 for years.

    Returns
    -------
    cycle, trend
        Each of the same kind as `data`.
    """
    values = _series(data, 3, or_reversed=True)  # the filter is the same backward
    weight = checks.number("smoothing", smoothing, at_least=0)
    level = values.mean(axis=0)  # taken out first, so that a constant has no cycle at all
    trend = level + _trend(values - level, weight)
    return _like(values - trend, data), _like(trend, data)


def _moments(cycles: Array, reference: int, lags: int) -> Array:
    """Return each series' volatility, relative volatility, and correlations by lag."""
    sd = cycles.std(axis=0, ddof=1)
    sd[sd < FLAT] = 0
    rows = [100 * sd, sd / sd[reference] if sd[reference] else np.nan * sd]
    for lag in range(-lags, lags + 1):
        end = len(cycles) - abs(lag)
        own = cycles[max(lag, 0) :][:end]
        base = cycles[max(-lag, 0) :, reference][:end]
        own = own - own.mean(axis=0)
        base = base - base.mean()
        spread = np.sqrt((own**2).sum(axis=0) * (base @ base))
        rows.append(base @ own / np.where(sd * sd[reference] > 0, spread, np.nan))
    return np.array(rows).T


def across_samples(values: Array) -> tuple[Array, Array]:
    """Return the mean over the first axis and its standard error, leaving out NaN."""
    known = ~np.isnan(values)
    count = known.sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.where(known, values, 0).sum(axis=0) / count
        squares = np.where(known, (values - mean) ** 2, 0).sum(axis=0)
        return mean, np.sqrt(squares / (count - 1) / count)


def _in_proportion(values: Array, names: list[str], ratios: Sequence[str]) -> Array:
    """Return the log of each column, or for `ratios` the column over its mean."""
    logged = ~np.isin(names, ratios)
    without_log = np.array(names)[logged & (values.min(axis=0) <= 0)]
    if without_log.size:
        raise ParameterError(
            f"{without_log[0]} is not always positive, so it has no log. List it in ratios."
        )
    logs = np.log(np.where(logged, values, 1))
    mean = np.abs(values.mean(axis=0))
    return np.where(logged, logs, values / np.where(mean > 0, mean, 1))


@checks.keywords
def business_cycle(
    samples: "pd.DataFrame | Sequence[pd.DataFrame]",
    *,
    smoothing: float,
    reference: str = "Y",
    ratios: Sequence[str] = (),
    lags: int = 2,
) -> "pd.DataFrame":
    """Return volatilities and correlations of filtered series, averaged over samples.

    Each sample is filtered by itself, in logs.

    Parameters
    ----------
    samples : DataFrame or list of DataFrame
        Each with a row per date and the same columns.
    smoothing : float
        As for `hp_filter`.
    reference : str
        The column that the others are compared with.
    ratios : list of str
        Columns, such as shares, that are divided by their sample mean in place of taking logs.
    lags : int
        The furthest lead and lag.

    Returns
    -------
    DataFrame
        A row per series. "volatility" is 100 times the standard deviation, "relative" divides it
        by the reference's, and "corr(k)" is the correlation of the reference at t with the series
        at t + k. A constant series has no correlation: NaN. With several samples, a column
        "... s.e." follows for each, with its standard error across them.
    """
    import pandas as pd

    frames: Sequence[pd.DataFrame] = (
        samples if isinstance(samples, list | tuple) and samples else [samples]
    )
    found = []
    for frame in frames:
        checks.instance("Each of samples", frame, pd.DataFrame)
        names = list(frames[0].columns)
        checks.known_names("A sample", [*names, reference, *ratios], list(frame.columns))
        values = _series(frame[names], checks.integer("lags", lags) + 4)
        scaled = _in_proportion(values, names, ratios)
        found.append(_moments(hp_filter(scaled, smoothing)[0], names.index(reference), lags))
    columns = ["volatility", "relative", *(f"corr({lag})" for lag in range(-lags, lags + 1))]
    mean, error = across_samples(np.array(found))
    if len(frames) == 1:
        return pd.DataFrame(mean, names, columns)
    return pd.DataFrame(np.hstack([mean, error]), names, columns + [f"{c} s.e." for c in columns])
