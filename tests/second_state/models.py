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


class Carer(Saver):
    """Chooses whether to work."""

    work: hm.Choice = hm.Choice([0, 1], taste_scale=0.2)

    def labor(self, state):
        return super().labor(state) * (0.3 + 0.7 * state.work)

    def choice_utility(self, state):
        return -0.6 * state.work


class Insured(Saver):
    net: hm.ConsumptionFloor = hm.ConsumptionFloor(0.55)


class Learner(hm.MarkovConsumer):
    """Gains experience in good states, and is paid for it."""

    experience: hm.Stock = hm.Stock(initial=0.2)

    def labor(self, state):
        return super().labor(state) * (0.5 + state.experience)

    def law_of_motion(self, c, state, prices):
        return 0.8 * state.experience + 0.1 * state.productivity


class Accustomed(hm.MarkovConsumer):
    habit: hm.Stock = hm.Stock(initial=1.0)

    law_of_motion = Habitual.law_of_motion
    utility = Habitual.utility
    marginal_utility = Habitual.marginal_utility
    inverse_marginal_utility = Habitual.inverse_marginal_utility


class Sated(Accustomed):
    """Its habit is a geometric mean, so that the law is not linear."""

    def law_of_motion(self, c, state, prices):
        return state.habit**0.7 * c**0.3


class Buffered(hm.IndShockConsumer):
    equity: hm.Illiquid = hm.Illiquid(chance=0.3)


class Supported(hm.IndShockConsumer):
    permanent_income: hm.Stock = hm.Stock()

    def income(self, state, prices):
        return 0.9 * super().income(state, prices) + 0.1


def small(agent, name, points=30, nodes=30):
    """Return an agent on grids that solve quickly."""
    second = getattr(agent, name).replace(grid=hm.AssetGrid(points=nodes))
    return agent.replace(grid=hm.AssetGrid(points=points), **{name: second})


SHORT = {"discount": 0.9, "risk_aversion": 2, "productivity": skills(0.8, 0.5, 3)}
BRIEF = {"ages": 12, "retirement_age": 8, "discount": 0.98, "risk_aversion": 2}
RISKS = {"permanent_sd": 0.08, "transitory_sd": 0.2, "nodes": 3}
MORTAL = RISKS | {"discount": 0.95, "risk_aversion": 2, "survival": 0.9}
CONVEX = hm.Illiquid(convex_cost=0.5, convex_shift=0.5, linear_cost=0.01)
LUMPY = hm.Illiquid(fixed_cost=0.02, taste_scale=0.02)
HEIRS = {"pension": 0.4, "survival": 0.97, "bequest_weight": 2, "bequest_shift": 1}
AGENTS = {
    "convex": (Saver(**SHORT, equity=CONVEX, borrowing_limit=-0.2), "equity"),
    "calvo": (Saver(**SHORT, equity=hm.Illiquid(chance=0.4), survival=0.95), "equity"),
    "fixed": (Saver(**SHORT, equity=LUMPY), "equity"),
    "house": (Owner(**SHORT, house=hm.Illiquid(taste_scale=0.03, capital=False)), "house"),
    "hours": (Saver(**SHORT, equity=CONVEX, hours=hm.Leisure(consumption_share=0.5)), "equity"),
    "choice": (Carer(**SHORT, equity=CONVEX), "equity"),
    "floor": (Insured(**SHORT, equity=hm.Illiquid(chance=0.4)), "equity"),
    "permanent": (Buffered(**MORTAL, annuities=True), "equity"),
    "heirs": (Investor(**BRIEF, **RISKS, **HEIRS, equity=CONVEX), "equity"),
    "experience": (Learner(**SHORT, survival=0.95), "experience"),
    "habit": (Accustomed(**SHORT), "habit"),
    "geometric habit": (Sated(**SHORT), "habit"),
    "record": (Worker(**BRIEF, skill=skills(0.9, 0.4, 2), growth=1.02), "record"),
    "income": (Taxed(**BRIEF, **RISKS, pension=0.5, growth=1.02), "permanent_income"),
    "endless income": (Supported(**MORTAL), "permanent_income"),
}
AGENTS = {name: (small(agent, second), second) for name, (agent, second) in AGENTS.items()}
AGENTS["endless income"] = small(*AGENTS["endless income"], nodes=70), "permanent_income"


def prices_for(name):
    is_paid = AGENTS[name][1] == "equity"
    return {"r": 0.02, "prices": {"r_illiquid": 0.06} if is_paid else None}


@cache
def solved(name):
    return AGENTS[name][0].solve(**prices_for(name))
