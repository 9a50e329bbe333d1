"""A life cycle of 81 ages with chosen hours and a progressive tax, and its ageing."""

from functools import partial

import numpy as np

import hetmacro as hm


class Taxed(hm.LifeCycleWorker):
    progressivity: float = 0.181

    def income(self, state, prices):
        pay = super().income(state, prices)
        return np.where(state.retired, pay, prices.kept * pay ** (1 - self.progressivity))


def market(population_growth=1.011):
    t = np.arange(81)
    logs = hm.MarkovChain.rouwenhorst(persistence=0.98, innovation_sd=0.17, states=7)
    worker = Taxed(
        discount=1.001,
        risk_aversion=4,
        ages=81,
        first_age=20,
        retirement_age=65,
        survival=1 - 0.0006 * np.exp(0.08 * t[:-1]),
        efficiency=np.exp(0.04 * t - 0.0008 * t**2),
        productivity=logs.to_levels().with_newborns(3),
        hours=hm.Leisure(consumption_share=0.377),
        pension="balanced",
        pension_tax=0.124,
        population_growth=population_growth,
    )
    budget = hm.Government(
        spending=0.12, consumption_tax=0.05, capital_tax=0.36, hook_taxes=True, balance="kept"
    )
    firm = hm.CobbDouglas(depreciation=0.0833)
    return hm.AiyagariMarket(
        worker, firm, government=budget, prices={"kept": 0.8}, estates="inherited"
    )


def taxed_life():
    return market().solve, 2


def ageing():
    before, after = market().solve(), market(1.0).solve()
    before.solution.transition({"w": [before.w]})  # which loads the kernels of a path
    return partial(before.transition, to=after, horizon=150), 1


TASKS = {"taxed_life": taxed_life, "ageing": ageing}  # each gives what to time, and how often
