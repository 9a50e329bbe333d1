"""Sweeps: their tables, their workers, a cluster, and estimation from several starts."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info

import hetmacro as hm
from hetmacro import progress
from hetmacro.sweeps.ordered import ordered_map
from tests.models import ANNUAL

ROOT = Path(__file__).parents[2]
PATHS = os.pathsep.join([str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])])
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def serial(function, points, **options):
    return hm.sweep(function, points, workers=1, **options)


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.02)


def start(stack, folder, *arguments, env=(), **options):
    """Start Python in a process group of its own, which ends when `stack` closes."""
    env = os.environ | {"PYTHONPATH": PATHS} | dict(env)
    command = [sys.executable, *arguments]
    process = subprocess.Popen(command, cwd=folder, env=env, start_new_session=True, **options)

    def stop():
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)

    stack.enter_context(process)
    stack.callback(stop)
    return process


@pytest.fixture
def script(tmp_path):
    with ExitStack() as stack:
        yield lambda name, options, folder=tmp_path: start(
            stack,
            folder,
            ROOT / "tests" / "sweep_script.py",
            name,
            json.dumps(options),
            stdout=subprocess.PIPE,
        )


def output(process):
    printed = process.communicate(timeout=300)[0]
    assert process.returncode == 0
    return json.loads(printed)


def started(folder, n="*"):
    """Return the process of each call that the script has begun."""
    return [int(path.name.split("-")[2]) for path in folder.glob(f"started-{n}-*")]


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_grid_a_list_and_a_frame_give_the_same_table():
    listed = [{"a": a, "b": b} for a in (1, 2) for b in ("x", "y")]
    expected = pd.DataFrame(listed).assign(value=["x!", "y!", "xx!", "yy!"], error=None)
    for points in ({"a": np.array([1, 2]), "b": ("x", "y")}, listed, pd.DataFrame(listed)):
        table = serial(lambda a, b, end: a * b + end, points, fixed={"end": "!"})
        assert_frame_equal(table, expected, check_exact=True)


@pytest.mark.parametrize(
    ("result", "columns"),
    [
        (np.float32(0.5), {"value": [0.5]}),
        (
            {"a": np.int64(1), "x": 2.0, "error": 3},
            {"a": [1], "result_x": [2], "result_error": [3]},
        ),
        ({"t": np.arange(2), "name": "n"}, {"t": [0, 1], "name": ["n", "n"]}),
        (pd.Series({"a": 1.0, "b": 2.0}), {"a": [1], "b": [2]}),
        (pd.DataFrame({"a": [1, 2]}, [5, 6]), {"a": [1, 2]}),
        (pd.DataFrame({"a": [1, 2]}).rename_axis("date"), {"date": [0, 1], "a": [1, 2]}),
        (pd.DataFrame({("a", "b"): [1]}, ["row"]), {"index": ["row"], "a.b": [1]}),
    ],
)
def test_every_kind_of_result_becomes_rows(result, columns):
    rows = len(next(iter(columns.values())))
    found = serial(lambda x: result, [{"x": 7}]).to_dict("list")
    assert list(found.items()) == [("x", [7] * rows), *columns.items(), ("error", [None] * rows)]


def test_points_can_be_models_and_results_can_have_to_frame():
    market = hm.AiyagariMarket(ANNUAL)
    table = serial(lambda market: market.solve(), {"market": [market]})
    assert table.market[0] is market
    assert_frame_equal(table.drop(columns=["market", "error"]), market.solve().to_frame())


def test_a_failing_point_is_recorded_and_changes_no_other():
    calls = [lambda: 2**60 + 1, lambda: 1 / 0, sys.exit, lambda: None, lambda: {"a": 1j}]
    table = serial(lambda i: calls[i](), {"i": range(5)})
    assert table.value.tolist() == [2**60 + 1, *[pd.NA] * 4]
    assert table.error[:3].tolist() == [None, "ZeroDivisionError: division by zero", "SystemExit"]
    assert "returned None" in table.error[3]
    assert "1j as 'a'" in table.error[4]


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ({"size": range(10**30)}, {}, "1,000,000,000,000,000,000,000,000,000,000 points"),
        ({name: range(1000) for name in "abcd"}, {}, "1,000,000,000,000 points"),
        ([], {}, "0 points"),
        ({"size": []}, {}, "is empty"),
        ({"size": "abc"}, {}, "must be a list"),
        ([1, 2], {}, r"points\[0\] is 1"),
        ("size", {}, "a dict of lists"),
        ({"error": [1]}, {}, "Rename it"),
        ({"sise": [1]}, {}, "Did you mean 'size'"),
        ([{"size": 1}, {}], {}, "missing a required"),
        ({"size": [1]}, {"fixed": {"size": 1}}, "both points and fixed"),
        ({"size": [1]}, {"workers": -1}, "workers is -1"),
        ({"size": [1]}, {"worker": 1}, "Did you mean 'workers'"),
        ({"size": [1]}, {"workers": 2, "client": "a"}, "Leave out one"),
        ({"size": [1]}, {"client": 3}, "client is 3"),
        ({"size": [1]}, {"store": 3}, "store is 3"),
        ({"size": [(x for x in "ab")]}, {}, "Point 0 cannot be sent"),
    ],
)
def test_bad_input_is_refused(points, options, message):
    with pytest.raises(hm.ParameterError, match=message):
        hm.sweep(lambda size: size, points, **options)


def test_a_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(hm.ParameterError, match="extra 'dask'"):
        hm.sweep(dict, {"x": [1]}, client=object())


def test_progress_goes_to_standard_error_or_to_a_listener(capsys, monkeypatch):
    arguments, heard = (lambda x: 1 / x, {"x": [0, 1]}), []
    serial(*arguments)
    assert capsys.readouterr() == ("", "sweep: 2 of 2 points, 1 failed\n")
    serial(*arguments, progress=False)
    with progress.listening(heard.append):
        serial(*arguments)
    assert (capsys.readouterr(), len(heard)) == (("", ""), 2)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    serial(*arguments)
    assert "0 of 2 points" in capsys.readouterr().err  # the bar's first state


def inspector():
    """Return a function that crashes at 1, and otherwise reports on its worker."""

    def inspect(n):
        if n == 1:
            os._exit(1)
        inner = hm.sweep(lambda i: os.getpid(), {"i": [0, 1]}, workers=2)
        return {
            "numba": os.environ["NUMBA_NUM_THREADS"],
            "blas": max(library["num_threads"] for library in threadpool_info()),
            "nested_here": set(inner.value) == {os.getpid()},
            "pid": os.getpid(),
        }

    return inspect


def check_inspection(table):
    assert table.error.notna().tolist() == [False, True, False, False]
    assert table.error[1].startswith("WorkerDied")
    others = table.drop(index=1)
    assert others[["numba", "blas", "nested_here"]].to_numpy().tolist() == [["1", 1, True]] * 3
    assert os.getpid() not in set(others.pid)


def test_workers_have_one_thread_and_a_crash_loses_no_other_point(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    table = hm.sweep(inspector(), {"n": range(4)}, workers=2)
    check_inspection(table)
    assert not any(map(alive, table.pid.dropna().tolist()))
    assert os.environ["OMP_NUM_THREADS"] == "2"


def test_workers_see_what_is_assigned_to_a_module(tmp_path, monkeypatch):
    text = "RATE, TAX = 1, {'low': 1}\ndef net(x):\n    return x * RATE - TAX['low']\n"
    (tmp_path / "sweep_config.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    import sweep_config

    sweep_config.RATE, sweep_config.TAX["low"] = 10, 3
    assert hm.sweep(sweep_config.net, {"x": [2]}, workers=2).value.tolist() == [17]


@pytest.mark.slow
def test_an_ordered_map_returns_objects_and_raises_errors():
    def make(x):
        return ANNUAL.replace(discount=x), lambda: x

    finished = []
    results = ordered_map(make, [0.9, 0.8, 0.7], workers=2, done=finished.append)
    assert [(agent.discount, get()) for agent, get in results] == [(x, x) for x in (0.9, 0.8, 0.7)]
    assert sorted(finished) == [0.7, 0.8, 0.9]
    with pytest.raises(hm.ParameterError, match="discount is -1"):
        ordered_map(lambda x: make(x) if x < 0 else time.sleep(3600), [1, -1], workers=2)


@posix
@pytest.mark.slow
def test_a_killed_or_interrupted_sweep_leaves_no_workers_and_resumes(script, tmp_path):
    options = {"workers": 2, "store": "points.sweep"}
    for n in (1, 3, 5):
        (tmp_path / f"hold-{n}").touch()
    killed = script("square", options)
    until(lambda: started(tmp_path, 1) and started(tmp_path, 3))  # so 0 and 2 have finished
    killed.kill()
    until(lambda: not any(map(alive, started(tmp_path))))

    (tmp_path / "hold-1").unlink()
    interrupted = script("square", options)
    until(lambda: len(started(tmp_path, 3)) == 2 and started(tmp_path, 5))
    os.killpg(interrupted.pid, signal.SIGINT)  # as a terminal does
    assert interrupted.wait(120) == -signal.SIGINT
    assert not any(map(alive, started(tmp_path)))

    for n in (3, 5):
        (tmp_path / f"hold-{n}").unlink()
    table = output(script("square", options | {"workers": 1}))
    assert (table["value"], table["error"]) == ([n**2 + 8 for n in range(6)], [None] * 6)
    assert [len(started(tmp_path, n)) for n in range(6)] == [1, 2, 1, 3, 1, 2]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Yield the address of a scheduler with two worker processes, and their folder."""
    from distributed import Client

    folder = tmp_path_factory.mktemp("cluster")
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--scheduler-file", str(folder / "scheduler.json")]
    env = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1", "DASK_TEMPORARY_DIRECTORY": "."}
    env |= {"DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON__OMP_NUM_THREADS": "2"}
    env |= {"DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON__OPENBLAS_NUM_THREADS": "2"}
    with ExitStack() as stack:
        for command in ("scheduler --port 0", "worker --nworkers 2 --nthreads 1"):
            start(stack, folder, "-m", "dask", *command.split(), *common, env=env)
        until((folder / "scheduler.json").exists)
        with Client(scheduler_file=folder / "scheduler.json") as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, folder


@posix
@pytest.mark.slow
def test_a_scripts_agent_gives_the_serial_table_though_a_worker_is_killed(cluster, script):
    address, folder = cluster
    process = script("wealth", [{"client": address}, {"workers": 2}], folder)
    table = output(process)  # the script compares the tables, bit for bit
    assert (table["error"], table["same_class"]) == ([None] * 6, [True] * 6)
    assert np.all(np.diff(table["wealth"]) < 0)
    assert [len(started(folder, n)) for n in (2, 5)] == [5, 3]


@posix
@pytest.mark.slow
def test_the_active_client_is_used_and_a_crash_there_loses_no_other_point(cluster):
    from distributed import Client

    with Client(cluster[0]) as client:
        check_inspection(hm.sweep(inspector(), {"n": range(4)}))
        pid = hm.sweep(lambda n: os.getpid(), {"n": [0]}).value[0]
        assert pid in client.run(os.getpid).values()
    with pytest.raises(hm.ParameterError, match="open Client"):
        hm.sweep(dict, {"n": [0]}, client=client)


def test_several_starts_find_the_better_of_two_minima(tmp_path):
    class Curve:
        def __init__(self, x):
            if x > 5:
                raise hm.ParameterError("x is too large.")
            self.solve = lambda: x

    def fit(x, **options):
        targets = [hm.Target(lambda x: [x**2, 0.3 * x], [1.0, 0.3])]
        return hm.estimate(Curve, {"x": x}, targets, covariance=[0.01, 0.01], **options)

    options = {"starts": {"x": [9, 2]}, "sweep": {"store": tmp_path / "starts", "workers": 2}}
    several, single = fit(-2, **options), fit(2)
    assert several.parameters["x"] == several.result == pytest.approx(1, abs=1e-3)
    assert_frame_equal(several.to_frame(), single.to_frame(), check_exact=True)
    assert_frame_equal(several.fit, single.fit, check_exact=True)
    assert several.starts["start.x"].tolist() == [-2, 9, 2]
    assert several.starts["estimate.x"][0] == fit(-2).parameters["x"] < 0
    assert several.starts.error.tolist() == [None, "ParameterError: x is too large.", None]
    assert single.starts is None
    assert_frame_equal(fit(-2, **options).starts, several.starts, check_exact=True)
    for changes, message in [
        ({"starts": [{"x": 7}], "sweep": {"workers": 1}}, r"all 2 starts.*too large"),
        ({"starts": [{"y": 1}]}, "no parameter 'y'"),
        ({"starts": [{"x": 1}], "bounds": {"x": (2, None)}}, "outside its bounds"),
        ({"starts": [{"x": 1}], "sweep": {"fixed": {}}}, "no parameter 'fixed'"),
        ({"sweep": {"workers": 1}}, "without starts"),
    ]:
        with pytest.raises(hm.ParameterError, match=message):
            fit(6, **changes)


def test_series_in_a_dict_are_matched_by_label():
    def split(x):
        return {
            "a": pd.Series({"low": 1, "high": 2}),
            "b": pd.Series({"high": 20, "low": 10}),
            "c": 3,
        }

    table = hm.sweep(split, {"x": [1]}, workers=1)
    assert table[["index", "a", "b", "c"]].values.tolist() == [
        ["low", 1, 10, 3],
        ["high", 2, 20, 3],
    ]


def test_a_point_cannot_change_the_arguments_of_the_next():
    def scale(x, data, rng):
        data["values"] *= x
        return {"total": data["values"].sum(), "draw": rng.random()}

    fixed = {"data": {"values": np.ones(1)}, "rng": np.random.default_rng(0)}
    serial, parallel = (hm.sweep(scale, {"x": [2, 3, 4]}, fixed=fixed, workers=n) for n in (1, 2))
    assert serial.total.tolist() == [2, 3, 4]
    assert serial.equals(parallel)
