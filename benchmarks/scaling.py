"""How costs grow with size, subclassing and threads: ``python benchmarks/scaling.py``."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import cache, partial

from race import HERE, wall
from timing import measure, one_thread

one_thread()

import any_market  # noqa: E402
import likelihood_tasks  # noqa: E402
import numpy as np  # noqa: E402
import tasks  # noqa: E402

import hetmacro as hm  # noqa: E402

MILLION = """
import resource, tasks
panel = tasks.consumer().simulate(r=0.03, agents=10**6, periods=200, columns=["assets"])
panel.mean("assets"), panel.distribution().gini("assets")
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
"""


class OwnIncome(hm.MarkovConsumer):
    def income(self, state, prices):
        return prices.w * state.productivity


class OwnUtility(hm.MarkovConsumer):
    def utility(self, c, state):
        return super().utility(c, state)

    def marginal_utility(self, c, state):
        return 1 / c

    def inverse_marginal_utility(self, x, state):
        return 1 / x


class OwnShape(OwnUtility):
    """The same economy, but of no form that a kernel knows, since it bends where nobody is."""

    def marginal_utility(self, c, state):
        return np.minimum(1 / c, 1e9 / c**2)

    def inverse_marginal_utility(self, x, state):
        return np.minimum(1 / x, np.sqrt(1e9 / x))


def two_assets():
    return tasks.two_assets()()["assets"]


def cycle_of_a_panel():
    return (
        hm.KrusellSmithMarket(hm.KSConsumer()).solve(method="panel", periods=3000).history.K.sum()
    )


def life(ages=60, types=1):
    saver = hm.LifeCycleConsumer(
        discount=0.96,
        ages=ages,
        permanent_sd=0.05,
        transitory_sd=0.1,
        grid=hm.AssetGrid(points=200),
    )
    people = hm.Population.uniform(saver, "discount", center=0.96, spread=0.005, types=types)
    return people.solve(r=0.02).distribution().gini("wealth")


def economy(points=400, types=1):
    worker = tasks.quarterly(points=points).agents
    people = hm.Population.uniform(worker, "discount", center=0.98, spread=0.001, types=types)
    return hm.AiyagariMarket(people).solve().r


def panel(agents=10_000, periods=200):
    return (
        tasks.consumer()
        .simulate(r=0.03, agents=agents, periods=periods, columns=["assets"])
        .mean("assets")
    )


def cycle(periods=4000):
    return hm.KrusellSmithMarket(hm.KSConsumer()).solve(periods=periods).rule


def floor(periods=5000):
    return any_market.solve("floor", periods).rule


def restated(periods=5000):
    return any_market.solve("restated", periods).rule


@cache
def sample(dates, gaps):
    data = likelihood_tasks.economy().simulate(dates, seed=0)[
        ["output", "price_growth", "bill_rate"]
    ]
    return data[data.index % 7 != 3].reindex(data.index) if gaps else data


def likelihood(dates=200):
    return likelihood_tasks.economy().log_likelihood(sample(dates, gaps=False))


def likelihood_with_gaps(dates=200):
    return likelihood_tasks.economy().log_likelihood(sample(dates, gaps=True))


class Hours(hm.MarkovConsumer):
    work: hm.Choice

    def labor(self, state):
        return state.productivity * state.work

    def choice_utility(self, state):
        return -0.5 * state.work**2


def menu(options=4):
    work = hm.Choice([0.2 + 1.3 * i / (options - 1) for i in range(options)], taste_scale=0.02)
    productivity = tasks.quarterly().agents.productivity
    agent = Hours(
        discount=0.96, productivity=productivity, work=work, grid=hm.AssetGrid(points=400)
    )
    return agent.solve(r=0.02).distribution().mean("work")


def cost(run):
    seconds, _ = measure(run, 3)
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def on_threads(run):
    """Return how much faster two threads are than one, and whether the answers are identical."""
    seconds, answers = {"1": [], "2": []}, set()
    for count in "12" * 5:
        os.environ["NUMBA_NUM_THREADS"], start = count, time.perf_counter()
        answers.add(run())
        seconds[count].append(time.perf_counter() - start)
    one_thread()
    return min(seconds["1"]) / min(seconds["2"]), len(answers) == 1


def main():
    for task, name, size in (
        (economy, "points", 4000),
        (economy, "types", 10),
        (panel, "agents", 100_000),
        (panel, "periods", 2000),
        (cycle, "periods", 40_000),
        (floor, "periods", 50_000),
        (restated, "periods", 50_000),
        (life, "ages", 600),
        (life, "types", 10),
        (menu, "options", 40),
        (likelihood, "dates", 2000),
        (likelihood_with_gaps, "dates", 2000),
    ):
        slower, larger = (
            x / y for x, y in zip(cost(partial(task, **{name: size})), cost(task), strict=True)
        )
        print(
            f"{task.__name__}, ten times the {name}: time {slower:.1f} times, memory {larger:.1f}"
        )
    peak = subprocess.check_output([sys.executable, "-c", MILLION], cwd=HERE, text=True)
    print(f"a million households over 200 periods: {peak.strip()} MB")
    for task in (tasks.aiyagari, tasks.jacobian, tasks.transition):
        runs = [task(cls=cls) for cls in (hm.MarkovConsumer, OwnIncome, OwnUtility, OwnShape)]
        rounds = [[measure(run, 2)[0] for run in runs] for _ in range(5)]
        built_in, *others = map(min, zip(*rounds, strict=True))
        ratios = "income {:.2f}, utility {:.2f}, another shape {:.2f}"
        print(f"{task.__name__}, subclasses:", ratios.format(*np.divide(others, built_in)))
    for name, run in {
        "panel": partial(panel, 100_000),
        "a panel under aggregate risk": cycle_of_a_panel,
        "two assets": two_assets,
        "six types": partial(economy, None, 6),
        "six types on 4,000 points": partial(economy, 4000, 6),
    }.items():
        print("{}, two threads: {:.2f} times faster, identical: {}".format(name, *on_threads(run)))
    with tempfile.TemporaryDirectory() as empty:
        command = [
            sys.executable,
            "-m",
            "hetmacro",
            "replicate",
            "krusell-smith",
            "--only",
            "benchmark",
        ]
        first, later = (
            wall(command, env=os.environ | {"NUMBA_CACHE_DIR": empty}) for _ in range(2)
        )
    print(f"the README's first run compiles for {first - later:.0f} s")


if __name__ == "__main__":
    main()
