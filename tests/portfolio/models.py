"""Households with a portfolio or with Epstein–Zin preferences."""

from functools import cache

import numpy as np

import hetmacro as hm


def skills(states):
    logs = hm.MarkovChain.rouwenhorst(persistence=0.9, stationary_sd=0.4, states=states)
    return logs.to_levels()


def cocco_gomes_maenhout():
    age = np.arange(20, 101)
    y = np.minimum(age, 65)
    log_income = 0.16818 * y - 0.00323371 * y**2 + 0.000019704 * y**3
    return hm.LifeCycleConsumer(
        ages=81,
        first_age=20,
        retirement_age=66,
        pension=0.68212,
        discount=0.96,
        risk_aversion=10,
        permanent_sd=0.0106**0.5,
        transitory_sd=0.0738**0.5,
        growth=np.exp(np.diff(log_income)),
        survival=0.9993 - 0.00042 * np.exp(0.084 * (age[:-1] - 20)),
        portfolio=hm.Portfolio(excess_return=0.04, sd=0.147),
    )


class TwoAssets(hm.Market):
    """Capital is risky, and a bond in fixed supply is safe."""

    def unknowns(self):
        return {"r": 0.022, "k": 5.3}

    def set_prices(self, x):
        y = x.k**0.36
        return {"w": 0.64 * y, "agents.portfolio.excess_return": 0.36 * y / x.k - 0.08 - x.r}

    def conditions(self, x):
        return {"capital": x.lag(x.risky_assets) - x.k, "bonds": x.A - x.risky_assets - 1}


STOCKS = hm.Portfolio(excess_return=0.03, sd=0.25, nodes=3)
SMALL = {"discount": 0.88, "risk_aversion": 4, "productivity": skills(3)}
RISKS = {"permanent_sd": 0.1, "transitory_sd": 0.2, "nodes": 3, "risk_aversion": 5}
SAVER = hm.IndShockConsumer(discount=0.9, survival=0.92, growth=1.01, **RISKS)
LIFE = hm.LifeCycleConsumer(
    discount=0.97,
    ages=8,
    retirement_age=5,
    pension=0.4,
    survival=0.95,
    growth=1.03,
    initial_wealth=0.2,
    **RISKS,
)


class Taxed(hm.MarkovConsumer):
    gains_tax: float = 0.1

    def risky_return(self, state, prices):
        gross = super().risky_return(state, prices)
        return gross - self.gains_tax * np.maximum(gross - 1, 0)


class Talented(hm.MarkovConsumer):
    """Whose risky return is higher when it is productive."""

    def risky_return(self, state, prices):
        return super().risky_return(state, prices) + 0.04 * (state.productivity - 1)


class Levered(hm.MarkovConsumer):
    spread: float = 0.015

    def gross_return(self, assets, state, prices):
        return 1 + prices.r + self.spread * (assets < 0)


class Entrant(hm.MarkovConsumer):
    """Who pays in each period for the right to hold stocks until the next."""

    stocks: hm.Choice = hm.Choice([0, 1], taste_scale=0.01, initial=0)
    fee: float = 0.01

    def income(self, state, prices):
        return prices.w * state.productivity - self.fee * state.stocks

    def risky_return(self, state, prices):
        return np.where(state.last_stocks == 1, super().risky_return(state, prices), 1 + prices.r)


class Insured(hm.MarkovConsumer):
    net: hm.ConsumptionFloor = hm.ConsumptionFloor(0.55)


class Heir(hm.LifeCycleConsumer):
    boom: hm.MarkovChain = hm.MarkovChain([0, 1], [[0.7, 0.3], [0.4, 0.6]])

    def risky_return(self, state, prices):
        return super().risky_return(state, prices) + 0.04 * (state.boom - 0.4)


PATIENCE = hm.MarkovChain([0.85, 0.9], [[0.9, 0.1], [0.2, 0.8]])
RECURSIVE = {"elasticity_of_substitution": 0.7}
CORRELATED = STOCKS.replace(excess_return=0.06, correlation=0.3)
ESTATE = {"bequest_weight": 2, "bequest_shift": 0.5}
AGENTS = {
    "markov": hm.MarkovConsumer(**SMALL, portfolio=STOCKS),
    "taxed": Taxed(**SMALL, portfolio=STOCKS),
    "by state": Talented(**SMALL, portfolio=STOCKS, elasticity_of_substitution=1.5),
    "levered": Levered(**SMALL, portfolio=STOCKS.replace(limits=(-0.2, 1.6))),
    "entry": Entrant(**SMALL, portfolio=STOCKS),
    "permanent": SAVER.replace(portfolio=STOCKS),
    "correlated": SAVER.replace(discount=0.98, portfolio=CORRELATED, annuities=True, **RECURSIVE),
    "life": LIFE.replace(portfolio=STOCKS, **ESTATE),
    "heir": Heir(**LIFE._values() | ESTATE | RECURSIVE | {"portfolio": CORRELATED}),
    "recursive": hm.MarkovConsumer(**SMALL | {"discount": PATIENCE}, elasticity_of_substitution=1),
    "recursive hours": hm.MarkovConsumer(
        **SMALL, **RECURSIVE, hours=hm.Leisure(consumption_share=0.4), portfolio=STOCKS
    ),
    "recursive floor": Insured(**SMALL, **RECURSIVE),
    "recursive debt": SAVER.replace(
        discount=1.03, borrowing_limit=-0.3, elasticity_of_substitution=1.3
    ),
    "recursive life": LIFE.replace(**ESTATE, **RECURSIVE),
}


@cache
def solved(name):
    return AGENTS[name].solve(r=0.02, tolerance=1e-9)
