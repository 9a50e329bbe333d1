"""Saved results come back whole, and a bad file gets a clear error."""

import json
import os
import pickle
import shutil
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import hetmacro as hm
from hetmacro.engine import resolution, steady_type
from hetmacro.markets.risk.firms import first_guess, nodes
from hetmacro.parameters import Parameters
from hetmacro.storage import netcdf, tree
from tests.made import (
    AGEING,
    BOOM,
    BUFFER,
    CLASSES,
    GRID,
    MAKERS,
    SAVED,
    WORKER,
    cycle,
    made,
    numbers,
)
from tests.models import ANNUAL_FIRM, LEISURE


@pytest.fixture
def again(tmp_path):
    def save_and_load(result, classes=()):
        hm.save(result, tmp_path / "result.nc")
        return hm.load(tmp_path / "result.nc", classes=classes)

    return save_and_load


@pytest.mark.parametrize("name", MAKERS)
def test_a_loaded_result_gives_the_same_numbers(name, again):
    loaded = again(made(name), CLASSES.get(name, ()))
    assert type(loaded) is type(made(name))
    assert repr(loaded) == repr(made(name))
    assert_allclose(numbers(name, loaded), numbers(name, made(name)), 1e-12, 1e-14)


@pytest.mark.parametrize("name", MAKERS)
def test_a_result_can_be_pickled_whatever_it_has_been_asked(name, again):
    for result in (made(name), again(made(name), CLASSES.get(name, ()))):
        expected = numbers(name, result)
        copied = pickle.loads(pickle.dumps(result))
        assert type(copied) is type(result)
        assert_allclose(numbers(name, copied), expected, 1e-12, 1e-14)


# Ginis of levels that version 0.1.0 overstated, where the series of log permanent income rang.
CORRECTED = {"cohort": {1: 0.376325802}, "own_welfare": {12: 0.649489074}}


def as_saved(name):
    saved = json.loads((SAVED / f"{name}.json").read_text())
    return [CORRECTED.get(name, {}).get(place, number) for place, number in enumerate(saved)]


@pytest.mark.parametrize("name", MAKERS)
def test_files_of_version_1_still_open(name):
    expected = as_saved(name)
    loaded = hm.load(SAVED / f"{name}.nc", classes=CLASSES.get(name, ()))
    assert_allclose(numbers(name, loaded), expected, 1e-6, 1e-9)


@pytest.mark.parametrize("name", MAKERS)
def test_they_open_whatever_the_default_grids_and_nodes_have_become(name, monkeypatch):
    for module in (resolution, first_guess, nodes, steady_type):
        for constant, count in vars(module).items():
            if constant.endswith(("_POINTS", "_NODES")):
                monkeypatch.setattr(module, constant, count + 1)
    expected = as_saved(name)
    loaded = hm.load(SAVED / f"{name}.nc", classes=CLASSES.get(name, ()))
    assert_allclose(numbers(name, loaded), expected, 1e-6, 1e-9)


@pytest.mark.parametrize("name", CLASSES)
def test_files_of_version_1_still_open_without_their_classes(name):
    expected = as_saved(name)
    loaded = hm.load(SAVED / f"{name}.nc")
    assert_allclose(numbers(name, loaded), expected, 1e-4, 1e-9)  # hooks are replayed from tables


def test_every_public_class_of_parameters_can_be_stored():
    public = (getattr(hm, name) for name in hm.__all__)
    classes = {x for x in public if isinstance(x, type) and issubclass(x, Parameters)}
    assert classes - {*tree.CLASSES.values()} == {hm.Target}  # it is not part of any result


def test_a_loaded_result_starts_new_work(again):
    steady, loaded = made("equilibrium"), again(made("equilibrium"))
    assert loaded.market == steady.market
    firm = ANNUAL_FIRM.replace(productivity=1.1)
    assert loaded.market.replace(firm=firm).solve().K == steady.market.replace(firm=firm).solve().K
    assert_allclose(loaded.transition(BOOM), made("transition"), 1e-12, 1e-14)
    poor = steady.distribution.where(lambda x: x.wealth < 3)
    options = {"births": False, "horizon": 5}
    path = steady.solution.transition(start=poor, **options)
    assert_allclose(loaded.solution.transition(start=again(poor), **options), path, 1e-12)
    assert again(path).distribution_at(4).gini() == path.distribution_at(4).gini()
    old, new = made("cycle"), again(made("cycle"))
    assert (new.rule, new.options) == (old.rule, old.options)
    assert_allclose(
        new.market.replace(rule=new.rule).solve(**new.options).rule.slope, old.rule.slope, 1e-3
    )
    assert_array_equal(new.samples(2, years=2, seed=5).to_frame(), made("samples").to_frame())


def test_a_loaded_panel_can_be_simulated_again(again):
    panel = again(made("panel"))
    twin = panel.model.simulate(**panel.prices, **panel.options)
    pd.testing.assert_frame_equal(twin.to_frame(), panel.to_frame())


def _buffer_cycle():
    agent = BUFFER.replace(
        annuities=True, growth=1.0, transitory_sd=0.0, grid=hm.AssetGrid(points=60)
    )
    return cycle(agent).distribution_at(60)


DISTRIBUTIONS = {
    "ratios": lambda: made("solution").distribution().ratios(1),
    "young": lambda: made("solution").distribution(max_age=5),
    "age": lambda: made("life_cycle").distribution(age=2),
    "mixed": lambda: hm.Population([WORKER, BUFFER]).solve(r=0.01).distribution(),
    "panel": lambda: made("panel").distribution(),
    "pooled": lambda: made("cycle").distribution,
    "households": lambda: cycle(method="panel", agents=200, tolerance=1e-2).distribution_at(99),
    "permanent": _buffer_cycle,
    "riskless": lambda: hm.AiyagariMarket(WORKER).complete_markets().solve().distribution,
    "path": lambda: made("solution").transition({"w": [1.2, 1]}).distribution_at(1),
    "path ratios": lambda: DISTRIBUTIONS["path"]().ratios(0),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_distributions_of_every_origin(name, again):
    people = DISTRIBUTIONS[name]()
    loaded = again(people)
    pd.testing.assert_frame_equal(loaded.to_frame(), people.to_frame(), rtol=1e-9)
    assert loaded.gini("consumption") == pytest.approx(people.gini("consumption"), 1e-9, 1e-12)
    assert loaded.ratios(0.5).mean("cash") == pytest.approx(people.ratios(0.5).mean("cash"), 1e-9)


def test_an_infinite_moment_stays_infinite(again):
    loaded = again(BUFFER.replace(growth=1.05).solve(r=0.02).distribution())
    with pytest.raises(hm.ParameterError, match="infinite"):
        loaded.variance("income")


def test_hours_bequests_and_governments(again):
    government = hm.Government(balance="labor_tax", spending=0.05)
    worker = WORKER.replace(hours=LEISURE, borrowing_limit="natural")
    steady = hm.AiyagariMarket(worker, ANNUAL_FIRM, government=government).solve()
    loaded = again(steady)
    assert (loaded.market, loaded.labor_tax) == (steady.market, steady.labor_tax)
    pd.testing.assert_frame_equal(loaded.solution.to_frame(), steady.solution.to_frame())
    growth = pd.Series([1.1, 1.0, 0.9], [20, 21, 22])
    giver = AGEING.replace(
        first_age=20,
        retirement_age=None,
        pension=1,
        growth=growth,
        annuities=False,
        bequest_weight=2,
    )
    solution = giver.replace(borrowing_limit=-0.3).solve(r=0.02)
    assert again(solution).agent == solution.agent
    assert again(solution).value(1.0, age=22) == solution.value(1.0, age=22)


def test_tables_keep_their_labels_and_types(again):
    frame = pd.DataFrame(
        {
            "a/b": [1.5, np.nan],
            "a b": [1, 2],
            "row": [True, False],
            3: ["=é\0", None],
            "kind": pd.Categorical(["x", "y"]),
            "count": pd.array([1, None], "Int64"),
        },
        pd.MultiIndex.from_tuples([("u", 1), ("v", 2)], names=["type", None]),
    )
    for table in (frame, frame.iloc[:0, :3], frame.iloc[:, :2].T, made("jacobians").to_frame()):
        loose = {"check_index_type": False, "check_column_type": False}  # pandas infers these
        pd.testing.assert_frame_equal(again(table), table, **loose)
    pd.testing.assert_series_equal(again(frame["a/b"]), frame["a/b"])
    with pytest.raises(hm.ParameterError, match=r"'rule'.*function.*numbers or text"):
        again(pd.DataFrame({"rule": [lambda: 0]}))


def test_sweeps_and_estimates_from_several_starts(again):
    options = {"workers": 1, "progress": False}
    table = hm.sweep(lambda r: WORKER.solve(r=r).mpc(2, state=0), {"r": [0.01, -2]}, **options)
    pd.testing.assert_frame_equal(again(table), table)
    estimate = hm.estimate(
        WORKER,
        ["discount"],
        [hm.Target.mean("assets", 1.0)],
        solve={"r": 0.02},
        starts={"discount": [0.9]},
        sweep=options,
    )
    pd.testing.assert_frame_equal(again(estimate).starts, estimate.starts)


def test_other_programs_see_labeled_variables(tmp_path):
    hm.save(made("cycle"), path := tmp_path / "cycle.nc")
    with xr.open_dataset(path, engine="h5netcdf") as root:
        assert (root.format_version, root.seed) == (1, "3")
        assert root["K"].sel(date=100) == made("cycle").history["K"][100]
        assert json.loads(root.record)["market"]["parameters"]["firm"]["class"] == "CobbDouglas"
    with xr.open_dataset(path, engine="h5netcdf", group="solution") as policy:
        node = policy.sel(aggregate_state="bad", state="employed").isel(point=2, node=5)
        where = {"aggregate_state": "bad", "state": "employed", "K": float(node["K"])}
        c = made("cycle").solution.consumption(float(node["cash"]), **where)
        assert c == pytest.approx(float(node["consumption"]))


def test_a_failed_save_leaves_the_old_file_alone(tmp_path, monkeypatch):
    hm.save(made("panel"), path := tmp_path / "result.nc")
    before = path.read_bytes()

    def fail(error):
        def fsync(descriptor):
            raise error

        monkeypatch.setattr(os, "fsync", fsync)

    fail(OSError(28, "No space left on device"))
    with pytest.raises(hm.FileError, match=r"result\.nc cannot be written: No space"):
        hm.save(made("solution"), path)
    fail(KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        hm.save(made("solution"), path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_bad_arguments(tmp_path):
    with pytest.raises(hm.ParameterError, match=r"result is .*cannot be saved"):
        hm.save(WORKER, tmp_path / "x.nc")
    with pytest.raises(hm.ParameterError, match="path is"):
        hm.save("x.nc", made("panel"))
    with pytest.raises(hm.ParameterError, match="classes is"):
        hm.load(SAVED / "panel.nc", classes=["TaxedWorker"])
    for path in (tmp_path, tmp_path / "absent" / "x.nc"):
        for act in (hm.load, lambda path: hm.save(made("panel"), path)):
            with pytest.raises(hm.FileError, match=path.name):
                act(path)


@pytest.fixture
def copy(tmp_path):
    return shutil.copy(SAVED / "equilibrium.nc", tmp_path / "copy.nc")


def refused(path, reason):
    with pytest.raises(hm.FileError, match=reason) as caught:
        hm.load(path)
    return str(path) in str(caught.value)


def test_truncated_foreign_and_newer_files(copy):
    whole = copy.read_bytes()
    with h5py.File(copy, "r+") as file:
        file.attrs["format_version"] = 3
    assert refused(copy, "version 3.*Upgrade")
    for size in (0, 5, 100, len(whole) // 2, len(whole) - 1):
        copy.write_bytes(whole[:size])
        assert refused(copy, "cut short")
    copy.write_text("r,w\n0.1,1\n")
    assert refused(copy, "not a NetCDF-4 file")
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(copy, engine="h5netcdf")
    assert refused(copy, "not written by hm.save")


def test_a_changed_byte_is_noticed_or_harmless(copy):
    whole, expected, noticed = copy.read_bytes(), hm.load(copy).solution.to_frame(), 0
    for at in np.random.default_rng(0).integers(len(whole), size=60):
        copy.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            assert hm.load(copy).solution.to_frame().equals(expected)
        except hm.FileError:
            noticed += 1
    assert noticed > 20


def test_sizes_are_checked_before_anything_is_read_or_written(copy, monkeypatch):
    with h5py.File(copy, "r+") as file:
        file.create_dataset("vast", (10**6, 10**6), float, chunks=(10, 10))
    assert refused(copy, r"8e\+03 GB.*may hold 8 GB")
    monkeypatch.setattr(netcdf, "MOST_BYTES", 1000)
    with pytest.raises(hm.FileError, match="may hold"):
        hm.save(made("panel"), copy.with_name("new.nc"))
    assert not copy.with_name("new.nc").exists()


def test_nothing_outside_the_file_is_opened(copy):
    with h5py.File(copy, "r+") as file:
        file["elsewhere"] = h5py.ExternalLink(str(SAVED / "panel.nc"), "/")
    assert refused(copy, "is a link")
    with h5py.File(copy, "r+") as file:
        del file["elsewhere"]
        file.create_dataset("packed", data=np.ones(9), compression="lzf")
    assert refused(copy, "plugin")


def edited(name, tmp_path, change):
    """Return a file that has been changed, and given a checksum to match."""
    groups = netcdf.read(SAVED / f"{name}.nc")
    change(groups)
    with h5py.File(path := tmp_path / "edited.nc", "w") as file:
        for place, group in groups.items():
            file.require_group(place).attrs["record"] = json.dumps(group.record)
            file[place].update(group.arrays)
        checksum = netcdf._checksum(groups.values())
        file.attrs.update(format="hetmacro", format_version=1, checksum=checksum)
    return path


@pytest.mark.parametrize(
    ("name", "place", "variable", "change"),
    [
        ("equilibrium", "/solution", "consumption", lambda x: x[:1]),
        ("equilibrium", "/solution", "mass", lambda x: x[:, :-1]),
        ("equilibrium", "/solution", "assets", lambda x: x[::-1]),
        ("equilibrium", "/solution", "offset", lambda x: x * np.nan),
        ("life_cycle", "/", "consumption", lambda x: x[:-1]),
        ("cycle", "/simulation", "aggregate_state", lambda x: x + 1),
        ("cycle", "/simulation", "mass", lambda x: x[:, :, :1]),
        ("cycle", "/simulation", "A", lambda x: x[:-1]),
        ("welfare", "/distribution/source_0", "node", lambda x: x - 1),
    ],
)
def test_shapes_and_indices_are_checked(name, place, variable, change, tmp_path):
    def spoil(groups):
        groups[place].arrays[variable] = change(groups[place].arrays[variable])

    assert refused(edited(name, tmp_path, spoil), f"damaged.*/{variable} ")


def test_no_name_in_a_file_is_imported(tmp_path, monkeypatch):
    (tmp_path / "bystander.py").write_text("class Model: pass")
    monkeypatch.syspath_prepend(tmp_path)

    def naming(key):
        change = {key: "bystander.Model"}
        return edited("subclass", tmp_path, lambda g: g["/solution"].record["agent"].update(change))

    assert refused(naming("class"), "not a class of this hetmacro")
    assert hm.load(naming("subclass")).solution.agent.grid == GRID
    assert "bystander" not in sys.modules
