"""Markets whose hooks give their global solution, each with its shocks."""

import runpy
from pathlib import Path

import hetmacro as hm

ROOT = Path(__file__).parents[1]
MODELS = runpy.run_path(str(ROOT / "tests" / "under_risk" / "models.py"))
SAVER, CYCLE = MODELS["SAVER"], MODELS["CYCLE"]

JOBS = hm.Employment.from_spells(unemployment=0.07, spells=2)
LIFE = hm.LifeCycleConsumer(
    discount=0.97,
    risk_aversion=2,
    ages=60,
    retirement_age=45,
    pension=0.5,
    survival=0.995,
    permanent_sd=0.1,
    transitory_sd=0.1,
    annuities=True,
)
ECONOMIES = {
    "bonds": (MODELS["BONDS"], {"w": MODELS["WAGES"]}),
    "floor": (MODELS["Floor"](SAVER), {"discount": MODELS["SLUMP"]}),
    "restated": (MODELS["Restated"](hm.KSConsumer(employment=JOBS)), {"tfp": CYCLE}),
    "hank": (MODELS["hank"](), {"surprise": hm.AR1(persistence=0.6, innovation_sd=0.002)}),
    "generations": (
        hm.AiyagariMarket(LIFE, hm.CobbDouglas(depreciation=0.08)),
        {"firm.productivity": MODELS["two_states"]([0.98, 1.02], (0.7, 0.7))},
    ),
}


def solve(name, periods=5_000):
    """Find the steady state, and then the equilibrium under risk."""
    market, shocks = ECONOMIES[name]
    return market.solve().under_risk(shocks, periods=periods)
