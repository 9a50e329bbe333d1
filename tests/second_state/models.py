"""Households with an illiquid asset or a stock. A to H have independently computed figures."""

from functools import cache

import numpy as np

import hetmacro as hm


def skills(persistence, sd, states):
    logs = hm.MarkovChain.rouwenhorst(persistence=persistence, stationary_sd=sd, states=states)
    return logs.to_levels()


class Saver(hm.MarkovConsumer):
    equity: hm.Illiquid = hm.Illiquid(convex_cost=6.5, convex_shift=0.25)


class Owner(hm.MarkovConsumer):
    house: hm.Illiquid = hm.Illiquid(taste_scale=0.01)

    def illiquid_return(self, state, prices):
        return 0.9

    def adjustment_cost(self, deposit, held, state, prices):
        return 0.05 * held

    def utility(self, c, state):
        return -0.5 / (c * (state.next_house + 0.1))

    def marginal_utility(self, c, state):
        return 0.5 / (c**2 * (state.next_house + 0.1))

    def inverse_marginal_utility(self, x, state):
        return np.sqrt(0.5 / (x * (state.next_house + 0.1)))


class Worker(hm.LifeCycleConsumer):
    skill: hm.MarkovChain = skills(0.95, 0.5, 5)
    record: hm.Stock = hm.Stock()

    def labor(self, state):
        return super().labor(state) * state.skill

    def income(self, state, prices):
        benefit = np.interp(state.record, [0, 0.3, 1.5, 2.5], [0, 0.27, 0.654, 0.804])
        return np.where(state.retired, benefit, 0.9 * prices.w * self.labor(state))

    def law_of_motion(self, c, state, prices):
        return state.record + np.minimum(prices.w * self.labor(state), 2.5) / 40


class Taxed(hm.LifeCycleConsumer):
    permanent_income: hm.Stock = hm.Stock()

    def income(self, state, prices):
        return 0.8 * super().income(state, prices) ** 0.82 + 0.1


class Habitual(hm.LifeCycleConsumer):
    habit: hm.Stock = hm.Stock(initial=0.6)

    def law_of_motion(self, c, state, prices):
        return 0.7 * state.habit + 0.3 * c

    def utility(self, c, state):
        return -np.sqrt(state.habit) / c

    def marginal_utility(self, c, state):
        return np.sqrt(state.habit) / c**2

    def inverse_marginal_utility(self, x, state):
        return np.sqrt(np.sqrt(state.habit) / x)


class Investor(hm.LifeCycleConsumer):
    equity: hm.Illiquid = hm.Illiquid()


QUARTERLY = Saver(discount=0.976, risk_aversion=2, productivity=skills(0.966, 0.92, 3))
AT_REST = {"r": 0.0075, "w": 0.425, "prices": {"r_illiquid": 0.0125}}
ANNUAL = {"discount": 0.94, "risk_aversion": 2, "productivity": skills(0.9, 0.5, 5)}
SPREAD = {"r": 0.0, "prices": {"r_illiquid": 0.04}}
LIFE = {"discount": 0.97, "risk_aversion": 2}
LONG_LIFE = LIFE | {"ages": 60, "retirement_age": 40, "growth": 1.01, "survival": 0.99}
REFERENCE = {
    "A": (QUARTERLY, AT_REST),
    "B": (QUARTERLY.replace(equity=QUARTERLY.equity.replace(linear_cost=0.02)), AT_REST),
    "C": (Saver(**ANNUAL, equity=hm.Illiquid(chance=0.25)), SPREAD),
    "D": (Saver(**ANNUAL, equity=hm.Illiquid(fixed_cost=0.08)), SPREAD),
    "E": (Owner(**ANNUAL), {"r": 0.01}),
    "F": (Worker(**LONG_LIFE), {"r": 0.03}),
    "G": (Taxed(**LONG_LIFE, permanent_sd=0.1, transitory_sd=0.2, pension=0.5), {"r": 0.03}),
    "H": (Habitual(**LIFE, ages=30, retirement_age=20, pension=0.5), {"r": 0.03}),
}
NAMES = dict.fromkeys("ABCD", "equity") | {"E": "house", "F": "record", "H": "habit"}
NAMES["G"] = "permanent_income"


@cache
def reference(name):
    agent, prices = REFERENCE[name]
    return agent.solve(**prices)
