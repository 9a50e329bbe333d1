"""The households whose results are pinned."""

from functools import cache

import numpy as np
import pandas as pd

import hetmacro as hm
from tests.models import Borrower, Cara, Miser, OwnHours, TaxedWorker, skills
from tests.pinned.figures import POLICY

HEALTH = hm.MarkovChain([0.6, 1.0], [[0.7, 0.3], [0.1, 0.9]], names=["ill", "well"])
PATIENCE = hm.MarkovChain([0.88, 0.93], [[0.9, 0.1], [0.2, 0.8]])
JOBS = hm.Employment.from_spells(unemployment=0.07, spells=2)
LEISURE = hm.Leisure(consumption_share=0.4)


class Jobseeker(hm.Agent):
    """Builds its own chain from its parameters."""

    finding: float = 0.4
    loss: float = 0.05

    def states(self):
        idle = (1 - self.finding) / 2
        moves = [
            [1 - self.loss, self.loss, 0],
            [self.finding, idle, idle],
            [self.finding, 0, 2 * idle],
        ]
        columns = {"working": [1, 0, 0], "support": [0, 0.5, 0.2]}
        return {"job": hm.MarkovChain(columns, moves, names=["employed", "insured", "exhausted"])}

    def labor(self, state):
        return state.working

    def income(self, state, prices):
        return prices.w * (state.working + state.support)


class Investor(hm.MarkovConsumer):
    """Has a second chain, which moves its tastes and its falling return."""

    health: hm.MarkovChain = HEALTH

    def gross_return(self, assets, state, prices):
        return 1 + prices.r + 0.02 * state.health / (1 + 0.2 * assets)

    def utility(self, c, state):
        return state.health * np.log(c)

    def marginal_utility(self, c, state):
        return state.health / c

    def inverse_marginal_utility(self, x, state):
        return state.health / x


class FrailSaver(hm.IndShockConsumer):
    health: hm.MarkovChain = HEALTH

    def income(self, state, prices):
        return super().income(state, prices) * state.health

    def gross_return(self, assets, state, prices):
        return 1 + prices.r + 0.03 * (assets < 0)


class Patient(hm.LifeCycleConsumer):
    health: hm.MarkovChain = HEALTH

    def income(self, state, prices):
        return super().income(state, prices) * state.health ** (state.age / 7 + state.retired)


class Collector(hm.LifeCycleConsumer):
    def gross_return(self, assets, state, prices):
        return 1 + prices.r + 0.04 * (assets < 0)

    def wealth_utility(self, assets, state):
        return -0.1 / (assets + 2 * state.permanent_income)


BASE = {"discount": 0.92, "risk_aversion": 2, "productivity": skills(0.8, states=3)}
WORKER = hm.MarkovConsumer(**BASE)
RISKS = {"permanent_sd": 0.08, "transitory_sd": 0.15, "nodes": 3}
SAVING = RISKS | {"discount": 0.95, "risk_aversion": 2, "survival": 0.9}
SAVER = hm.IndShockConsumer(**SAVING, growth=1.01, unemployment=0.05, replacement_rate=0.3)
AGEING = RISKS | {"discount": 0.97, "risk_aversion": 2, "ages": 8, "retirement_age": 6}
AGEING |= {"pension": 0.5, "survival": 0.97, "growth": [1.04] * 5 + [1.0] * 2}
LIFE = hm.LifeCycleConsumer(**AGEING)

HOUSEHOLDS = {
    "markov": WORKER,
    "own_grid": WORKER.replace(risk_aversion=0.7, grid=hm.AssetGrid(points=60, top=40)),
    "natural": WORKER.replace(borrowing_limit="natural"),
    "mortal": WORKER.replace(risk_aversion=1, survival=0.95, annuities=True, borrowing_limit=-0.3),
    "kinked": Borrower(**BASE, borrowing_limit=-0.8),
    "leisure": WORKER.replace(hours=LEISURE, borrowing_limit=-0.1),
    "log_leisure": WORKER.replace(hours=LEISURE, risk_aversion=1, borrowing_limit="natural"),
    "own_hours": OwnHours(**BASE),
    "taxed": TaxedWorker(**BASE),
    "cara": Cara(discount=0.92, productivity=BASE["productivity"]),
    "miser": Miser(**BASE),
    "own_chain": Jobseeker(discount=0.94, risk_aversion=3),
    "investor": Investor(discount=0.92, productivity=BASE["productivity"]),
    "ks": hm.KSConsumer(discount=0.94, employment=JOBS),
    "ks_patience": hm.KSConsumer(discount=PATIENCE, employment=JOBS, replacement_rate=0.1),
    "ks_leisure": hm.KSConsumer(discount=0.94, employment=JOBS, hours=LEISURE, home_income=0.05),
    "skill_type": hm.MultiTypeWorker(discount=0.94, employment=JOBS, efficiency=2, home_income=0.3),
    "saver": SAVER,
    "log_saver": SAVER.replace(risk_aversion=1, annuities=True, trend_growth=1.005),
    "destitute_saver": SAVER.replace(replacement_rate=0, nodes=(2, 3), quadrature="equiprobable"),
    "natural_saver": SAVER.replace(borrowing_limit="natural"),
    "spells_saver": hm.IndShockConsumer(
        discount=0.95,
        risk_aversion=3,
        survival=0.9,
        permanent_shock=hm.Shock([0.9, 1.025], [0.2, 0.8]),
        transitory_shock=hm.Shock([0.7, 1.3]),
        employment=JOBS,
        replacement_rate=0.3,
        hours=0.8,
    ),
    "frail_saver": FrailSaver(**SAVING, borrowing_limit=-0.2),
    "life": LIFE.replace(annuities=True),
    "life_by_age": LIFE.replace(
        first_age=20,
        periods_per_year=0.5,
        retirement_age=32,
        risk_aversion=1,
        growth=pd.Series(np.linspace(1.06, 0.98, 20), range(20, 40)),
        survival=np.linspace(0.99, 0.8, 7),
        permanent_sd=np.linspace(0.1, 0.04, 7),
        transitory_sd=np.linspace(0.2, 0.05, 8),
        unemployment=np.linspace(0.1, 0.02, 8),
        replacement_rate=0.3,
        pension_tax=0.1,
    ),
    "life_bequests": LIFE.replace(bequest_weight=2, bequest_shift=0.5, bequest_curvature=1.5),
    "life_natural": LIFE.replace(borrowing_limit="natural"),
    "life_newborns": LIFE.replace(
        initial_wealth=hm.Shock([0, 1.5], [0.7, 0.3]),
        initial_income=hm.Shock([0.8, 1.4]),
        initial_income_sd=0.2,
        population_growth=1.02,
        trend_growth=1.01,
        borrowing_limit=-0.3,
    ),
    "life_health": Patient(**AGEING),
    "life_collector": Collector(**AGEING, borrowing_limit=-0.4),
}
POPULATIONS = {
    "types": hm.Population(
        [WORKER, TaxedWorker(**BASE | {"discount": 0.88})], [0.3, 0.7], names=["patient", "taxed"]
    ),
    "mixed_types": hm.Population([WORKER, SAVER]),
    "life_types": hm.Population.uniform(LIFE, "discount", center=0.95, spread=0.04, types=2),
}
EVERYBODY = HOUSEHOLDS | POPULATIONS
# Without death, levels have no stationary distribution, so few methods take these.
IMMORTALS = {
    "immortal_saver": SAVER.replace(survival=1, discount=0.92, trend_growth=1.01),
    "riskless": hm.MarkovConsumer(discount=0.92, borrowing_limit=-0.5),
}
PRICES = {
    "own_hours": {"prices": {"payout": 0.05}},
    "life_by_age": {"r": hm.ByAge(np.linspace(0.01, 0.05, 7))},
}


@cache
def solved(name):
    prices = {"r": 0.03, "w": 1.1} | PRICES.get(name, {})
    return (EVERYBODY | IMMORTALS)[name].solve(**prices, **POLICY)
