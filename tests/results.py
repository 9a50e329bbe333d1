"""A small result of each kind, and numbers that describe it.

``python -m tests.results`` adds any that is missing to tests/data/saved. It never rewrites a file:
those that are there stand for what users have on their disks.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import hetmacro as hm
from tests.models import ANNUAL_FIRM, LIFE, SAVER, TaxedWorker, skills

SAVED = Path(__file__).parent / "data" / "saved"
GRID = hm.AssetGrid(points=25)
WORKER = hm.MarkovConsumer(discount=0.94, risk_aversion=2, productivity=skills(states=2), grid=GRID)
TAXED = TaxedWorker(**WORKER._values())
BUFFER = SAVER.replace(nodes=2, survival=0.9, grid=GRID)
AGEING = LIFE.replace(ages=4, retirement_age=3, growth=1.02, nodes=2, grid=GRID)
PEOPLE = hm.Population([WORKER, WORKER.replace(discount=0.9)], [0.3, 0.7], names=["a", "b"])
BOOM = {"firm.productivity": hm.Shift(0.01 * 0.5 ** np.arange(90))}


class Bonds(hm.Market):
    supply: float = 1.0

    def unknowns(self):
        return {"rate": 0.01}

    def set_prices(self, x):
        return {"r": x.lag(x.rate), "w": 1 - x.lag(x.rate) * self.supply}

    def aggregates(self, x):
        return {"interest": x.rate * self.supply}

    def conditions(self, x):
        return {"bonds": x.A - self.supply}


def cycle(agent=None, rule=None, **options):
    agent = agent or hm.KSConsumer(discount=0.95, home_income=0.1, grid=hm.AssetGrid(points=20))
    market = hm.KrusellSmithMarket(agent, ANNUAL_FIRM, rule=rule or hm.Rule())
    return market.solve(**{"periods": 230, "seed": 3, "tolerance": 1e-3} | options)


def _estimate():
    targets = [hm.Target.mean("assets", 1.0)]
    return hm.estimate(WORKER, ["discount"], targets, solve={"r": 0.02}, covariance=[0.01])


MAKERS = {
    "solution": lambda: BUFFER.solve(r=0.02),
    "life_cycle": lambda: AGEING.solve(r=hm.ByAge([0.01, 0.02, 0.03])),
    "population": lambda: PEOPLE.solve(r=0.02),
    "subclass": lambda: hm.AiyagariMarket(TAXED, ANNUAL_FIRM).solve(),
    "cycle_solution": lambda: made("cycle").solution,
    "distribution": lambda: made("population").distribution().where(lambda x: x.state == 1),
    "levels": lambda: made("solution").distribution().groups("wealth", cuts=[0.5])["50-100%"],
    "panel": lambda: made("population").simulate(agents=12, periods=6, burn_in=2, seed=7),
    "equilibrium": lambda: hm.AiyagariMarket(WORKER, ANNUAL_FIRM).solve(),
    "own_market": lambda: Bonds(WORKER).solve(),
    "cycle": cycle,
    "samples": lambda: made("cycle").samples(2, years=2, seed=5),
    "jacobians": lambda: made("equilibrium").solution.jacobian(horizon=6),
    "transition": lambda: made("equilibrium").transition(BOOM),
    "welfare": lambda: made("life_cycle").transition({"w": [1.1, 1.05, 1]}).welfare(),
    "estimate": _estimate,
    "table": lambda: made("equilibrium").moments(
        {"firm.productivity": hm.AR1(persistence=0.5, innovation_sd=0.01)}
    ),
}


@cache
def made(name):
    return MAKERS[name]()


def _policy(solution, **where):
    queries = (solution.consumption, solution.assets, solution.mpc, solution.value)
    return [query([1.5, 4.0], **where) for query in queries]


def _spread(people):
    wealth = people.mean("wealth"), people.gini("wealth"), people.quantile("wealth", 0.7)
    return [*wealth, people.share, people.variance("consumption"), people.mean("mpc")]


def _steady(x):
    return [x.to_frame(), *_spread(x.distribution), *_policy(x.solution, state=1)]


def _cycle(x):
    errors = x.accuracy.den_haan_max_percent, x.accuracy.euler_mean_percent
    history = x.history.iloc[[0, -1]]
    return [history, x.rule.slope, x.seed, *errors, *_spread(x.distribution_at(101))]


NUMBERS = {
    "solution": lambda x: [*_policy(x, permanent_income=1.2), x.consumption(1e9) / 1e9],
    "life_cycle": lambda x: [*_policy(x, age=1), x.consumption(2.0, age=3), x.profile()],
    "population": lambda x: [*_policy(x["b"], state=0), *_spread(x.distribution())],
    "subclass": _steady,
    "cycle_solution": lambda x: _policy(x, state="employed", aggregate_state="good", K=1.5),
    "distribution": lambda x: [*_spread(x), x.mean("assets", by="type"), x.cheque(0.1)],
    "levels": lambda x: [*_spread(x), x.ratios(1).mean("cash")],
    "panel": lambda x: [x["assets"][-1], x.mean("consumption", by="type"), x.seed, x.periods],
    "equilibrium": _steady,
    "own_market": lambda x: [x.interest, *_steady(x)],
    "cycle": _cycle,
    "samples": lambda x: [x.seed, x[1].history["K"], x[1].distribution_at(5).gini()],
    "jacobians": lambda x: [x["assets"]["r"][:, 2], x["consumption"]["w"][3]],
    "transition": lambda x: [x.iloc[:2], x.distribution_at(3).gini(), x.welfare().mean_gain],
    "welfare": lambda x: [x.mean_gain, x.cohorts, x.by("age"), *_spread(x.distribution)],
    "estimate": lambda x: [x.to_frame(), x.fit, x.model.discount, *_policy(x.result, state=0)],
    "table": lambda x: [x.loc["Y"]],
}


def numbers(name, result):
    parts = (x.to_numpy() if isinstance(x, pd.DataFrame) else x for x in NUMBERS[name](result))
    return np.concatenate([np.ravel(np.asarray(part, float)) for part in parts])


if __name__ == "__main__":
    SAVED.mkdir(exist_ok=True)
    for name in MAKERS:
        if not (path := SAVED / f"{name}.nc").exists():
            expected = numbers(name, made(name))  # first, so that any histogram is saved too
            hm.save(made(name), path)
            path.with_suffix(".json").write_text(json.dumps(expected.tolist()))
