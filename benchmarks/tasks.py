"""Our side of each task in docs/speed.md, through the public interface.

A task does its untimed set-up and returns the function to time. Its answer has the same keys as
the peer's, or some of them.
"""

import numpy as np

import hetmacro as hm
from hetmacro.cli import load
from hetmacro.replications import life_cycle_mpc, wealth_and_mpc
from hetmacro.replications.report import Report


def aiyagari():
    def run():
        logs = hm.MarkovChain.rouwenhorst(persistence=0.966, stationary_sd=0.5, states=7)
        worker = hm.MarkovConsumer(discount=0.98, productivity=logs.to_levels())
        steady = hm.AiyagariMarket(worker).solve()
        return {"r": steady.r, "K": steady.K}

    return run


def krusell_smith(**options):
    def run():
        result = hm.KrusellSmithMarket(hm.KSConsumer()).solve(**options)
        slopes = {z: {"log_K_next_on_log_K": {"slope": b}} for z, b in result.rule.slope.items()}
        return {"mean_K": result.history.K.mean(), **slopes}

    return run


def krusell_smith_panel():
    return krusell_smith(method="panel", agents=5000)


def consumer(cls=hm.IndShockConsumer, **changes):
    parameters = {
        "discount": 0.96,
        "risk_aversion": 2,
        "survival": 0.98,
        "growth": 1.01,
        "permanent_sd": 0.1,
        "transitory_sd": 0.1,
        "unemployment": 0.05,
        "replacement_rate": 0.3,
        "quadrature": "equiprobable",
        "grid": hm.AssetGrid(points=200, top=50),
    }
    return cls(**parameters | changes)


def buffer_stock():
    def run():
        cash = (0.5, 1, 2, 5, 10)
        return {"c": dict(zip(cash, consumer().solve(r=0.03).consumption(cash), strict=True))}

    return run


def panel():
    solution = consumer().solve(r=0.03)

    def run():
        ratios = solution.simulate(agents=10_000, periods=1000, power=0, columns=["assets"])
        return {"mean_assets": ratios["assets"][500:].mean()}

    return run


def life_cycle():
    t, ages = np.arange(64), (10, 35, 50)
    risky = np.isin(np.arange(65), range(1, 40))

    def run():
        solution = consumer(
            hm.LifeCycleConsumer,
            ages=65,
            retirement_age=40,
            growth=np.where(t < 39, 1.03 - 0.001 * t, np.where(t == 39, 0.7, 1.0)),
            survival=1 - 0.0005 * np.exp(0.085 * t),
            transitory_sd=0.1 * risky,
            unemployment=0.05 * risky,
        ).solve(r=0.03)
        assets = solution.simulate(periods=64, deaths=False, power=0, columns=["assets"])["assets"]
        return {
            "c(2)": {age: solution.consumption(2, age=age) for age in ages},
            "mean_assets": {age: assets[age].mean() for age in ages},
        }

    return run


def life_cycle_estimates():
    """The three life-cycle estimates. No peer has the task; HARK's panel is the yardstick."""
    return lambda: {name: fit.distance for name, fit in life_cycle_mpc.estimates().items()}


def income_dynamics():
    """The whole replication. No peer has the task; HARK's Krusell-Smith is the yardstick."""

    def run():
        report = Report()
        for part in load("income-dynamics").parts.values():
            part(report)

    return run


def beta_dist():
    """A whole seven-type estimate. No peer has the task; HARK's panel is the yardstick."""
    return lambda: dict(wealth_and_mpc.beta_dist().parameters)


# Each task: the peer's task to set beside it, and the relative gap allowed in each answer.
# The two sides draw different shocks, which moves mean K by up to 0.7%.
CYCLE = {"mean_K": 7e-3, "bad": 1e-3, "good": 1e-3}
TASKS = {
    aiyagari: ("aiyagari", {"r": 5e-4, "K": 5e-4}),
    buffer_stock: ("buffer_stock", {"c": 3e-4}),
    panel: ("panel", {"mean_assets": 3e-3}),
    life_cycle: ("life_cycle", {"c(2)": 5e-4, "mean_assets": 0.04}),
    life_cycle_estimates: ("panel", {}),
    beta_dist: ("panel", {}),
    krusell_smith: ("krusell_smith", CYCLE),
    income_dynamics: ("krusell_smith", {}),
    krusell_smith_panel: ("krusell_smith", CYCLE),
}
