"""The reference models of hours, taxes, demography and social welfare."""

from functools import cache

import numpy as np

import hetmacro as hm


def skills(persistence, states, **sd):
    return hm.MarkovChain.rouwenhorst(persistence=persistence, states=states, **sd).to_levels()


class Progressive(hm.MarkovConsumer):
    """The tax function of Heathcote, Storesletten and Violante (2017)."""

    progressivity: float = 0.181

    def income(self, state, prices):
        return prices.kept * (prices.w * self.labor(state)) ** (1 - self.progressivity)


def static(progressivity):
    """Model A: nobody saves, and the tax raises no revenue."""
    z = skills(0, 2, stationary_sd=0.5)
    hours = (1 - progressivity) ** (1 / 3)
    kept = hours**progressivity / (z.stationary @ z.values ** (1 - progressivity))
    agent = Progressive(
        discount=0.2, productivity=z, hours=hm.Separable(frisch=0.5), progressivity=progressivity
    )
    return agent.solve(r=0, prices={"kept": kept})


class Taxed(hm.LifeCycleWorker):
    progressivity: float = 0.181

    def income(self, state, prices):
        pay = super().income(state, prices)
        return np.where(state.retired, pay, prices.kept * pay ** (1 - self.progressivity))


def taxed_workers():
    t = np.arange(81)
    worker = Taxed(
        discount=1.001,
        risk_aversion=4,
        ages=81,
        first_age=20,
        retirement_age=65,
        survival=1 - 0.0006 * np.exp(0.08 * t[:-1]),
        productivity=skills(0.98, 7, innovation_sd=0.17).with_newborns(3),
        hours=hm.Leisure(consumption_share=0.377),
        pension="balanced",
        pension_tax=0.124,
        population_growth=1.011,
    )
    return [worker.replace(efficiency=x * np.exp(0.04 * t - 0.0008 * t**2)) for x in (0.7, 1.4)]


@cache
def taxed(capital_tax):
    """Model B, after Conesa, Kitao and Krueger (2009)."""
    budget = hm.Government(
        spending=0.12,
        consumption_tax=0.05,
        capital_tax=capital_tax,
        hook_taxes=True,
        balance="kept",
    )
    market = hm.AiyagariMarket(
        taxed_workers(),
        hm.CobbDouglas(capital_share=0.36, depreciation=0.0833),
        government=budget,
        prices={"kept": 0.8},
        estates="inherited",
    )
    return market.solve()


def short_life(mortality=0.005, cls=hm.LifeCycleWorker, **changes):
    t = np.arange(12)
    parameters = {
        "ages": 12,
        "retirement_age": 8,
        "pension": 0.5,
        "discount": 0.9,
        "risk_aversion": 2,
        "hours": hm.Separable(frisch=0.5),
        "efficiency": np.exp(0.2 * t - 0.02 * t**2),
        "survival": 1 - mortality * np.exp(0.4 * t[:-1]),
        "population_growth": 1.05,
        "productivity": skills(0.8, 3, stationary_sd=0.5),
    }
    return cls(**parameters | changes)


@cache
def young():
    """Model C, before it ages."""
    firm = hm.CobbDouglas(capital_share=0.36, depreciation=0.35)
    return hm.AiyagariMarket(short_life(), firm, estates="inherited").solve()


@cache
def ageing(balanced=False):
    changes = {"pension": "balanced", "pension_tax": young().pension_tax} if balanced else {}
    older = short_life(0.004, population_growth=1.0, **changes)
    return young().transition(to=young().market.replace(agents=older), horizon=60)


LIFE = hm.MarkovChain([1, 0], [[0.975, 0.025], [0, 1]], names=["worker", "retired"])


class Mortal(hm.MarkovConsumer):
    life: hm.MarkovChain = LIFE.with_newborns("worker")

    def labor(self, state):
        return state.life * state.productivity * state.hours

    def income(self, state, prices):
        return np.where(state.life > 0, prices.w * self.labor(state), 0.3)


SHORT_CAREER = LIFE.replace(transition=[[0.9, 0.1], [0, 1]]).with_newborns("worker")


class Thrifty(Mortal):
    """Retirees have next to no income, so nobody need pay for it."""

    def income(self, state, prices):
        return prices.w * self.labor(state) + 0.02


class Curved(hm.MarkovConsumer):
    def income(self, state, prices):
        return 0.85 * (prices.w * self.labor(state)) ** 0.85


def mortal(cls=Mortal, **changes):
    z = skills(0.9, 3, stationary_sd=0.5)
    parameters = {
        "discount": 0.96,
        "risk_aversion": 2,
        "annuities": True,
        "hours": hm.GHH(frisch=0.5),
        "survival": hm.ByState("life", {"worker": 1, "retired": 0.93}),
        "productivity": z.with_newborns(z.transition),
    }
    return cls(**parameters | changes)


@cache
def indebted(consumption_tax=0.0, debt_rule=0.4):
    """Model D."""
    budget = hm.Government(
        spending=0.1,
        debt=0.5,
        hook_taxes=True,
        balance="labor_tax",
        debt_rule=debt_rule,
        consumption_tax=consumption_tax,
    )
    firm = hm.CobbDouglas(capital_share=0.36, depreciation=0.08)
    return hm.AiyagariMarket(mortal(), firm, government=budget).solve()


@cache
def taxing_goods():
    return indebted().transition(to=indebted(0.05), horizon=200)
