"""Requests that are too large, large panels, threads and Ctrl-C."""

import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import hetmacro as hm
from hetmacro import limits, threads
from hetmacro.results import panel
from tests.models import ANNUAL, LIFE, SAVER, benchmark, skills


@pytest.mark.parametrize(
    "request_",
    [
        lambda: hm.AssetGrid(points=10**9),
        lambda: hm.MarkovChain.rouwenhorst(persistence=0.9, stationary_sd=1, states=10**6),
        lambda: hm.MarkovChain.tauchen(persistence=0.9, stationary_sd=1, states=10**6),
        lambda: hm.MarkovChain.product(a=skills(states=200), b=skills(states=200)),
        lambda: ANNUAL.replace(
            productivity=skills(states=99), discount=skills(sd=0.01, states=99)
        ).solve(r=0),
        lambda: ANNUAL.replace(
            productivity=skills(states=200), grid=hm.AssetGrid(points=10**6)
        ).solve(r=0),
        lambda: hm.LifeCycleConsumer(discount=0.9, ages=10**9),
        lambda: ANNUAL.simulate(r=0, agents=10**9, periods=10**6),
        lambda: ANNUAL.simulate(r=0, agents=10**10, periods=1),
        lambda: ANNUAL.simulate(r=0, agents=10**5, periods=10**6)["assets"],
        lambda: ANNUAL.simulate(r=0, agents=10**5, periods=10**4).to_frame(),
        lambda: ANNUAL.solve(r=0).jacobian(horizon=10**5),
        lambda: ANNUAL.solve(r=0).jacobian(
            horizon=10**4, outputs=["assets", "cash", "wealth"], inputs=["r", "w", "discount"]
        ),
        lambda: hm.KrusellSmithMarket(ANNUAL).solve(periods=10**10),
        lambda: hm.KrusellSmithMarket(ANNUAL).solve(method="panel", agents=10**10),
        lambda: benchmark().samples(10**6, years=10**4),
    ],
)
def test_a_request_that_is_too_large_is_refused_with_its_size(request_, monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 8 * 10**9)
    with pytest.raises(hm.ParameterError, match=r"about [\d.,e+]+ GB"):
        request_()


@pytest.mark.parametrize("agent", [SAVER, LIFE.replace(population_growth=1.05)])
def test_a_panel_is_the_same_kept_or_run_again_on_any_threads(agent, monkeypatch):
    solution = hm.Population([agent, agent.replace(discount=0.9)], weights=[0.3, 0.7]).solve(r=0.02)
    options = {"agents": 9001, "periods": 90, "burn_in": 7}
    options["initial_assets"] = None if agent is SAVER else "stationary"
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    kept = solution.simulate(**options)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    monkeypatch.setattr(panel, "KEPT", 0)
    again = solution.simulate(**options)
    assert again.distribution(40).to_frame().equals(kept.distribution(40).to_frame())
    for name in kept.columns:
        assert np.array_equal(again[name], kept[name])
        assert np.allclose(again.mean(name, by="period"), kept.mean(name, by="period"), 1e-12)


def test_a_million_households_need_little_memory():
    solution = SAVER.solve(r=0.03)
    tracemalloc.start()
    mean = solution.simulate(agents=10**6, periods=60, columns=["assets"], power=0).mean(
        "assets", by="period"
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert mean[59] == pytest.approx(solution.distribution().ratios().mean("assets"), rel=0.01)


def test_an_error_in_one_thread_stops_the_others(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")

    def task(fails):
        while not fails:
            threads.check()
        raise hm.ParameterError("first")

    with pytest.raises(hm.ParameterError, match="first"):
        threads.each(task, [True, False, False])


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "endless",
    [
        "agent.simulate(r=0, agents=10**5, periods=10**6).mean('assets')",
        "hm.KrusellSmithMarket(agent).solve(periods=10**6, method='panel', agents=10**6)",
    ],
)
def test_ctrl_c_ends_what_would_take_hours(endless):
    code = (
        "import signal, hetmacro as hm; signal.signal(signal.SIGINT, signal.default_int_handler); "
        f"agent = hm.MarkovConsumer(discount=0.9, productivity={skills(states=2)!r}); "
        f"print(flush=True); {endless}"
    ).replace("MarkovChain", "hm.MarkovChain")
    with subprocess.Popen([sys.executable, "-c", code], stdout=-1, stderr=-1, text=True) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(2)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_threads_keep_to_the_cores_that_joblib_counts(monkeypatch):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # which it takes as it does a container's quota
    assert threads.count() == 1
