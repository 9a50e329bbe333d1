"""Results among other software: pandas' types, xarray's trees, permissions and processes."""

import datetime as dt
import multiprocessing
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import hetmacro as hm
from hetmacro.storage import netcdf
from tests.made import MAKERS, made, numbers

SUMMER = pd.date_range("2021-10-31", periods=4, freq="h", tz="Europe/Berlin")  # 2:00 comes twice
LABELS = {
    "quarter ends": pd.date_range("2020-03-31", periods=4, freq="QE"),
    "dates with a gap": pd.to_datetime(
        ["1500-01-01", None, "2020-01-01", "1999-12-31"], errors="coerce"
    ),
    "nanoseconds": pd.DatetimeIndex(np.arange(4).astype("datetime64[ns]")),
    "seconds": pd.DatetimeIndex(np.arange(4).astype("datetime64[s]")),
    "zone": SUMMER,
    "UTC": SUMMER.tz_convert("UTC").insert(1, pd.NaT)[:4],
    "offset": SUMMER.tz_convert(dt.timezone(dt.timedelta(hours=5.5))),
    "quarters": pd.period_range("1959Q1", periods=4, freq="Q"),
    "years": pd.PeriodIndex(["1999", None, "2001", "2002"], freq="Y"),
    "months": pd.period_range("1959-01", periods=4, freq="M"),
    "durations": pd.timedelta_range("1D", periods=4),
    "brackets": pd.IntervalIndex.from_breaks([0, 1, 2, 5, np.inf], closed="left"),
    "days": pd.Index([dt.date(2020, 1, day) for day in range(1, 5)]),
    "times": pd.Index([dt.time(hour) for hour in range(4)]),
    "decimals": pd.Index([Decimal(i) / 10 for i in range(4)]),
    "complex": pd.Index(np.arange(4) + 0.5j),
}
COLUMNS = LABELS | {
    "quartiles": pd.CategoricalIndex(pd.qcut([1.0, 4, 2, 8], 2)),
    "unsigned": pd.Index([1, None, 2, 3], "UInt8"),
}


@pytest.fixture
def again(tmp_path):
    def save_and_load(result):
        hm.save(result, tmp_path / "result.nc")
        xr.open_datatree(tmp_path / "result.nc", engine="h5netcdf").close()
        return hm.load(tmp_path / "result.nc")

    return save_and_load


@pytest.mark.parametrize("name", COLUMNS)
def test_an_index_or_a_column_of_any_common_type_comes_back(name, again):
    labels = COLUMNS[name]
    table = pd.DataFrame({"K": [1.0, 2, 3, 4], "same": labels}, labels.rename("when"))
    pd.testing.assert_frame_equal(again(table), table)
    nested = table.set_index("K", append=True)
    pd.testing.assert_frame_equal(again(nested), nested, check_freq=False)
    assert again(table.iloc[:0]).shape == (0, 2)


@pytest.mark.parametrize("name", LABELS)
def test_such_labels_can_name_columns_and_series(name, again):
    wide = pd.DataFrame([[1.0, 2, 3, 4]], ["K"], LABELS[name])
    pd.testing.assert_frame_equal(again(wide), wide)
    pd.testing.assert_series_equal(again(wide.iloc[:, 2]), wide.iloc[:, 2])


def test_dates_a_custom_step_apart_are_kept_without_it(again):
    dates = pd.date_range("2020-01-01", periods=3, freq=pd.DateOffset(months=3))
    assert again(pd.Series([1, 2, 3], dates)).index.equals(dates)


@pytest.mark.parametrize("name", MAKERS)
def test_xarray_opens_a_whole_file_as_a_tree(name, tmp_path):
    hm.save(made(name), path := tmp_path / "result.nc")
    with xr.open_datatree(path, engine="h5netcdf") as whole:
        for node in whole.subtree:  # no variable is hidden by one from above
            with xr.open_dataset(path, engine="h5netcdf", group=node.path) as alone:
                for variable, values in alone.variables.items():
                    assert_array_equal(node[variable], values)


def test_axes_of_one_name_keep_their_own_labels(tmp_path):
    dates = {"/": [0, 1], "/a": [5, 6], "/a/b": [7, 8, 9], "/c": [0, 1]}
    groups = [netcdf.Group(place) for place in dates]
    for group in groups:
        group.put("date", "date", dates[group.path])
    groups.append(netcdf.Group("/d"))
    groups[-1].put("date", "", 3)
    netcdf.write(path := tmp_path / "tree.nc", groups, {})
    with xr.open_datatree(path, engine="h5netcdf") as whole:
        assert whole["a/b"]["date_2"].values.tolist() == [7, 8, 9]
        assert list(whole["c"].dims) == ["date"]
    found = {place: group.arrays["date"].tolist() for place, group in netcdf.read(path).items()}
    assert found == dates | {"/d": 3}


def test_a_read_only_file_is_not_replaced(tmp_path):
    hm.save(pd.Series([1.0]), path := tmp_path / "kept.nc")
    path.chmod(0o444)
    with pytest.raises(hm.FileError, match=r"kept\.nc is read-only"):
        hm.save(pd.Series([2.0]), path)
    assert (hm.load(path).tolist(), list(tmp_path.iterdir())) == ([1.0], [path])


def test_a_pool_of_processes_returns_results():
    names = ["equilibrium", "life_cycle", "distribution", "transition"]
    here = {name: made(name) for name in names}
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        there = dict(zip(names, pool.map_async(made, names).get(600), strict=True))
    for name in names:
        assert type(there[name]) is type(here[name])
        assert numbers(name, there[name]) == pytest.approx(numbers(name, here[name]), 1e-6)
    gain = here["transition"].welfare().mean_gain
    assert there["transition"].welfare().mean_gain == pytest.approx(gain, 1e-6)
