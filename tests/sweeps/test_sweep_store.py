"""The store of a sweep: what it keeps, what it refuses, and its format."""

import importlib
import math
import pickle
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import hetmacro as hm
from hetmacro import version
from hetmacro.sweeps import fingerprint
from hetmacro.sweeps import store as stores
from tests.models import ANNUAL

RELEASED = Path(__file__).parents[1] / "data" / "version-1.sweep"
SCRIPT = """
import dataclasses, enum, functools
import numba, numpy as np, pandas as pd
import hetmacro as hm
import sweep_helpers

RATE = 0.03
DATA = pd.DataFrame({"a": np.arange(5000.0)})
UNUSED = 100

class Saver(hm.MarkovConsumer):
    tax: float = 0.25
    def income(self, state, prices):
        return super().income(state, prices) * 0.75
    @property
    def doubled(self):
        return 2.5 * self.tax

@dataclasses.dataclass
class Options:
    size: int = 11

class Kind(enum.Enum):
    FIRST = 12

@numba.njit
def kernel(x):
    return x + 13

@functools.cache
def helper(n):
    return helper(n - 1) if n else sum(RATE for _ in "ab")

def make(scale):
    def function(x, shift, extra, power=14, *, last=15):
        from sweep_helpers import lazy
        used = Saver, Options(), Kind.FIRST, kernel, DATA, lazy
        return x * scale + helper(2) + sweep_helpers.half(shift)
    return function

function = functools.partial(make(16), shift=17)
fixed = {"extra": hm.CobbDouglas(depreciation=0.08)}
"""
HELPERS = """
SHARE = 0.5
def half(x):
    return x * SHARE
def lazy():
    return 18
def unused():
    return 200
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "points.sweep"


def run(function, points, store, **options):
    return hm.sweep(function, points, store=store, workers=1, **options)


def execute(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement).fetchall()


@pytest.fixture
def session(path, monkeypatch):
    """Return a function that runs the script afresh, with a piece of its text replaced."""
    monkeypatch.syspath_prepend(path.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def sweep(old="", new=""):
        assert old in SCRIPT + HELPERS
        (path.parent / "sweep_helpers.py").write_text(HELPERS.replace(old, new))
        importlib.invalidate_caches()
        names = {"__name__": "__main__"}
        try:
            exec(SCRIPT.replace(old, new), names)
            return run(names["function"], {"x": [1, 2]}, path, fixed=names["fixed"])
        finally:
            del sys.modules["sweep_helpers"]

    return sweep


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("x * scale", "x / scale", "the function make.<locals>.function"),
        ("make(16)", "make(16.0)", "the function make"),
        ("power=14", "power=0", "the function make"),
        ("last=15", "last=0", "the function make"),
        ("shift=17", "shift=0", "function"),
        ("0.08", "0.07", r"fixed\['extra'\]"),
        ("RATE = 0.03", "RATE = 0.04", "the global RATE"),
        ("np.arange(5000.0)", "np.arange(5000.0).clip(0, 4998)", "the global DATA"),
        ("n - 1", "n - 2", "the function helper"),
        ("0.25", "0.2", "the class Saver"),
        ("0.75", "0.7", "the function Saver.income"),
        ("2.5 *", "3 *", "the function Saver.doubled"),
        ("= 11", "= 0", "the class Options"),
        ("= 12", "= 0", "the class Kind"),
        ("+ 13", "+ 0", "the function kernel"),
        ("SHARE = 0.5", "SHARE = 0.6", "the global SHARE"),
        ("return 18", "return 0", "the function lazy"),
    ],
)
def test_points_of_other_settings_are_refused_and_kept(session, path, old, new, named):
    session()
    before = path.read_bytes()
    with pytest.raises(hm.FileError, match=rf"points\.sweep holds 2 points.*differs: .*{named}"):
        session(old, new)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("old", "new"),
    [("RATE =", "# A comment.\n\nRATE ="), ("= 100", "= 0"), ("return 200", "return 0")],
)
def test_a_change_that_does_not_matter_resumes(session, capsys, old, new):
    first = session()
    assert first.value.tolist() == pytest.approx([24.56, 40.56])
    assert_frame_equal(session(old, new), first)
    assert "2 from the store" in capsys.readouterr().err


def test_a_result_is_the_same_setting_after_it_is_queried(path, capsys):
    steady = hm.AiyagariMarket(ANNUAL).solve()
    for _ in range(2):
        table = run(lambda name: steady.distribution.gini(name), {"name": ["wealth"]}, path)
    assert table.error[0] is None
    assert "1 from the store" in capsys.readouterr().err


def test_what_cannot_be_compared_is_refused(path):
    with pytest.raises(hm.ParameterError, match=r"whether fixed\['y'\] has changed"):
        run(dict, {"x": [1]}, path, fixed={"y": (x for x in "ab")})


def test_only_new_points_are_computed_and_failed_ones_on_request(path, capsys):
    def function(x, agent):
        print(x, end=" ")
        return agent.discount / x

    run(function, {"x": [0, 1], "agent": [ANNUAL]}, path)
    table = run(function, {"agent": [ANNUAL.replace()], "x": [2, 1, 0]}, path)
    assert table.error.notna().tolist() == [False, False, True]
    run(function, {"agent": [ANNUAL], "x": [2, 1, 0]}, path, retry=True)
    other = run(function, {"agent": [ANNUAL.replace(discount=0.5)], "x": [1]}, path)
    assert (capsys.readouterr().out, other.value[0]) == ("0 1 2 0 1 ", 0.5)


def test_values_come_back_exactly_and_without_pickle(path, monkeypatch, capsys):
    values = [
        0.1 + 0.2,
        5e-324,
        -0.0,
        math.nan,
        -math.inf,
        2**70 + 1,
        1.0,
        True,
        None,
        "NaN",
        "β\0",
    ]
    first = run(lambda i: {"x": values[i]}, {"i": range(len(values))}, path)
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.delattr(pickle, name)
    again = run(lambda i: {"x": values[i]}, {"i": range(len(values))}, path)
    monkeypatch.undo()
    assert "11 from the store" in capsys.readouterr().err
    assert repr(first.x.tolist()) == repr(again.x.tolist()) == repr(values)


def test_a_version_1_store_is_read(path, capsys):
    shutil.copyfile(RELEASED, path)
    values = [0.1 + 0.2, math.nan, 2**70, "β"]
    table = run(dict, {"x": [*values, 1j]}, path, fixed={"rows": [1, 2]})
    assert capsys.readouterr().err == "sweep: 5 of 5 points, 5 from the store, 1 failed\n"
    assert repr(table.result_x[:-1:2].tolist()) == repr(values)
    assert table.rows[:-1].tolist() == [1, 2] * 4
    assert table.error[8].startswith("ParameterError")


def test_a_kill_in_the_middle_of_a_write_loses_nothing(path, capsys):
    first = run(dict, {"x": [1, 2]}, path)
    size = path.stat().st_size
    code = f"""
import os, sqlite3
db = sqlite3.connect({str(path)!r})
db.execute("PRAGMA cache_size = 1")
db.execute("UPDATE points SET result = zeroblob(1000000)")
os._exit(0)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    assert path.stat().st_size > size  # the file is half written
    for suffix in ("", "-journal"):
        shutil.copyfile(f"{path}{suffix}", f"{path}.copy{suffix}")
    assert_frame_equal(hm.load(f"{path}.copy"), first)
    assert_frame_equal(run(dict, {"x": [1, 2]}, path), first)
    assert "2 from the store" in capsys.readouterr().err


def test_two_sweeps_that_start_on_one_empty_store_do_not_mix(path):
    def function(x):
        run(dict, {"x": [x]}, path)
        return x

    with pytest.raises(hm.FileError, match="another function"):
        run(function, {"x": [1]}, path)
    assert execute(path, "SELECT result FROM points") == [('{"x": [1]}',)]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("x"), "not the store"),
        (lambda path: path.write_bytes(pickle.dumps({"x": 1})), "not the store"),
        (lambda path: execute(path, "PRAGMA application_id = 0"), "not the store"),
        (lambda path: execute(path, "PRAGMA user_version = 2"), "version 2.*Upgrade"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-1]), "damaged"),
        (lambda path: execute(path, "DROP TABLE settings"), "damaged"),
        (lambda path: execute(path, "UPDATE points SET result = '{'"), "damaged"),
        (lambda path: execute(path, """UPDATE points SET result = '{"x": 1}'"""), "damaged"),
    ],
)
def test_a_foreign_newer_or_damaged_file_is_refused_and_kept(path, spoil, message):
    run(dict, {"x": [1]}, path)
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(hm.FileError, match=rf"points\.sweep .*{message}"):
        run(dict, {"x": [1, 2]}, path)
    with pytest.raises(hm.FileError, match=r"points\.sweep"):
        hm.load(path)
    assert path.read_bytes() == before


def test_a_path_that_cannot_hold_a_store_is_refused(path):
    path.touch()
    for place in (path.parent, path / "below"):
        with pytest.raises(hm.FileError, match=place.name):
            run(dict, {"x": [1]}, place)


FIRM = hm.CobbDouglas(depreciation=0.08)
CHAIN = hm.MarkovChain({"productivity": [0.5, 1.5]}, [[0.75, 0.25], [0.25, 0.75]], names=["a", "b"])
FIRM_DIGEST = "242b14e99e00bd44942ae59cf5452061a2c0e131315e803b054743943b29820b"


@pytest.mark.parametrize(
    ("value", "digest"),
    [
        (FIRM, FIRM_DIGEST),
        (CHAIN, "f7acdf34079e1840"),
        (hm.MarkovConsumer(discount=0.95, productivity=CHAIN), "4307a1c4896e51e5"),
        (hm.LifeCycleConsumer(discount=0.95, ages=5), "7134134aef4fa44a"),
        (hm.KrusellSmithMarket(hm.KSConsumer()), "f14daa5efbaaf8e6"),
        (hm.Target.mean("wealth", 3), "299ccffea1a4fe13"),
        (hm.estimate, "b7f5be9f47bdfed1"),
    ],
)
def test_hetmacros_objects_keep_the_digests_that_released_stores_hold(value, digest):
    assert fingerprint.settings(dict, {"x": value})["fixed['x']"].startswith(digest)


@pytest.fixture
def upgrade(monkeypatch):
    return lambda: monkeypatch.setattr(version, "__version__", "99.0")


@pytest.fixture
def released(path, upgrade):
    """Return the sweep of a released store that was given a firm, under a later hetmacro."""
    shutil.copyfile(RELEASED, path)
    execute(path, f"INSERT INTO settings VALUES ('fixed[''firm'']', '{FIRM_DIGEST}')")
    execute(path, "INSERT INTO settings VALUES ('the version of hetmacro', '0.1.0')")
    upgrade()

    def sweep(values, firm=FIRM, **options):
        return run(dict, {"x": values}, path, fixed={"rows": [1, 2], "firm": firm}, **options)

    return sweep


def test_a_released_store_loads_under_a_later_version(released, path):
    before = path.read_bytes()
    table = hm.load(path)
    assert path.read_bytes() == before
    assert_frame_equal(table, released([0.1 + 0.2, math.nan, 2**70, "β", 1j], from_version="0.1.0"))


def test_a_released_store_resumes_under_a_later_version_only_on_request(released, path, capsys):
    before = path.read_bytes()
    for options in ({}, {"from_version": "0.0.9"}):
        with pytest.raises(hm.FileError, match=r"could differ.*99\.0.*pass from_version='0\.1\.0'"):
            released(["β", 5], **options)
    with pytest.raises(hm.FileError, match=r"differs: fixed\['firm'\]\. Undo the change"):
        released(["β", 5], firm=hm.CobbDouglas(), from_version="0.1.0")
    with pytest.raises(hm.FileError, match="undo the other changes and pass from_version"):
        released(["β", 5], firm=hm.CobbDouglas())
    assert path.read_bytes() == before
    for stored in (1, 2):
        released(["β", 5], from_version="0.1.0")
        assert f"{stored} from the store" in capsys.readouterr().err
    with pytest.raises(hm.FileError, match="from_version"):
        released(["β", 5])


def test_a_store_that_owes_nothing_to_hetmacro_resumes_under_any_version(path, upgrade, capsys):
    shutil.copyfile(RELEASED, path)
    upgrade()
    run(dict, {"x": ["β"]}, path, fixed={"rows": [1, 2]})
    assert "1 from the store" in capsys.readouterr().err


def test_points_that_hold_agents_are_kept_across_versions_on_request(path, upgrade, capsys):
    def function(agent):
        print(agent.discount, end=" ")
        return agent.discount

    made_by = version.__version__
    run(function, {"agent": [ANNUAL]}, path)
    upgrade()
    run(function, {"agent": [ANNUAL, ANNUAL.replace(discount=0.5)]}, path, from_version=made_by)
    run(function, {"agent": [ANNUAL]}, path)
    assert capsys.readouterr().out == "0.96 0.5 0.96 "


def test_a_version_to_resume_from_must_be_that_of_the_store(path):
    for given in (True, 0.1, "", ["0.1.0"]):
        with pytest.raises(hm.ParameterError, match=r"from_version is .* as text"):
            run(dict, {"x": [1]}, path, from_version=given)
    with pytest.raises(hm.ParameterError, match="no use without store"):
        run(dict, {"x": [1]}, None, from_version="0.0.9")
    with pytest.raises(hm.FileError, match="holds no points"):
        run(dict, {"x": [1]}, path, from_version="0.0.9")
    assert hm.load(path).empty
    run(dict, {"x": [1]}, path, fixed={"firm": FIRM})
    with pytest.raises(hm.FileError, match=r"made by this hetmacro.*leave out from_version"):
        run(dict, {"x": [1]}, path, fixed={"firm": FIRM}, from_version="0.0.9")


def test_a_loaded_store_has_the_parameters_of_its_sweep(path):
    values = [1, -0.0, 1e-300, -math.inf, True, None, "", "1", "a, y=2", "it's \"(\n", "β" * 28]
    points = [{"x": x, "a b": i, "y": x} for i, x in enumerate(values)] + [{"z": 0.5}, {}]
    table = run(lambda **point: {"y": [1, len(point)]}, points, path)
    assert_frame_equal(hm.load(path), table)
    assert repr(hm.load(path).x.tolist()) == repr(table.x.tolist())


@pytest.mark.parametrize(
    "value",
    [ANNUAL, FIRM, hm.AssetGrid(points=10, top=2), "('" * 30, [FIRM] * 9, {"a=": (1, 2)}, 10**50],
)
def test_other_parameters_are_loaded_as_text(path, value):
    run(lambda a, b, c: 0, [{"a": 1, "b": value, "c": 2.5}], path)
    row = hm.load(path).iloc[0]
    assert list(row.index) == ["a", "b", "c", "value", "error"]
    assert (row.a, type(row.b), row.c) == (1, str, 2.5)


@pytest.mark.parametrize("text", ["x=(1, y=2", "no name", "error=1", "x='open"])
def test_a_point_that_cannot_be_split_is_loaded_whole(path, text):
    run(lambda x: x, {"x": [1]}, path)
    execute(path, "UPDATE points SET point = '{}'".format(text.replace("'", "''")))
    assert hm.load(path).to_dict("list") == {"point": [text], "value": [1], "error": [None]}


def test_loading_runs_nothing_that_a_store_holds(path, capsys):
    run(lambda x: x, {"x": [1]}, path)
    execute(path, "UPDATE points SET point = 'x=print(1)'")
    assert (hm.load(path).x[0], capsys.readouterr().out) == ("print(1)", "")
    execute(path, "UPDATE points SET point = x'00'")
    with pytest.raises(hm.FileError, match="damaged"):
        hm.load(path)


@pytest.mark.parametrize("lock", ["IMMEDIATE", "EXCLUSIVE"])
def test_opening_a_store_keeps_the_locks_that_this_process_holds(lock, tmp_path):
    path = tmp_path / "a #1.sweep"
    hm.sweep(lambda x: x, {"x": [1]}, store=path, workers=1, progress=False)
    write = "import sqlite3, sys; sqlite3.connect(sys.argv[1], 0).execute('BEGIN IMMEDIATE')"
    with closing(sqlite3.connect(path, isolation_level=None)) as writer:
        writer.execute(f"BEGIN {lock}")
        assert stores.is_database(path)
        stores.Store(path, {}).close()
        if lock == "IMMEDIATE":  # which lets others read
            assert len(hm.load(path)) == 1
        other = subprocess.run([sys.executable, "-c", write, path], capture_output=True)
    assert b"database is locked" in other.stderr
