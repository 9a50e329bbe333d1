"""Markets and shocks that the tests of `under_risk` share."""

import runpy
from functools import cache
from pathlib import Path

import numpy as np

import hetmacro as hm

EXAMPLES = Path(__file__).parents[2] / "examples"


def two_states(values, stay, names=("low", "high")):
    first, second = stay
    return hm.MarkovChain(values, [[first, 1 - first], [1 - second, second]], names=names)


@cache
def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


SAVER = hm.MarkovConsumer(
    discount=0.92, risk_aversion=2, productivity=two_states([0.6, 1.4], (0.7, 0.7))
)
BONDS = hm.BondMarket(SAVER.replace(borrowing_limit=-0.6), supply=0)
WAGES = two_states([0.96, 1.04], (0.7, 0.8))
SLUMP = two_states([0.96, 0.92], (0.5, 0.9), ("slump", "normal"))
CYCLE = two_states([0.99, 1.01], (0.875, 0.875), ("bad", "good"))
FIRM = hm.CobbDouglas(depreciation=0.1)
CAPITAL = hm.AiyagariMarket(SAVER, FIRM)


class Floor(hm.Market):
    def unknowns(self):
        return {"r": 0.01, "inflation": 0.0, "Y": 1.0}

    def set_prices(self, x):
        wish = x.steady(x.r) + 1.5 * x.inflation + 0.5 * (x.Y - 1)
        return {"rate": np.maximum(0, wish), "w": x.Y - 0.8 * x.r}

    def conditions(self, x):
        return {
            "fisher": (1 + x.r) * (1 + x.inflation) - (1 + x.lag(x.rate)),
            "phillips": 0.02 * (x.Y - 1) + 0.95 * x.lead(x.inflation) - x.inflation,
            "bonds": x.A - 0.8,
        }


class Restated(hm.Market):
    """The economy of Krusell and Smith, as a user would write it."""

    tfp: float = 1.0

    def unknowns(self):
        return {"k": 38.0}

    def set_prices(self, x):
        y = self.tfp * x.k**0.36
        return {"r": 0.36 * y / x.k - 0.025, "w": 0.64 * y}

    def aggregates(self, x):
        return {"K": x.k * x.L}

    def conditions(self, x):
        return {"capital": x.lag(x.A) - x.K}


@cache
def bonds():
    return BONDS.solve().under_risk({"w": WAGES}, periods=5_000)


@cache
def floor():
    return Floor(SAVER).solve().under_risk({"discount": SLUMP}, periods=5_000)


@cache
def capital():
    return CAPITAL.solve().under_risk({"firm.productivity": CYCLE}, periods=1_500)


def hank():
    return example("hank")["market"]


def gaps_from_linear(steady, name, at_rest, process, columns, periods):
    """Return how far each column is from its linear responses, summed, as a share of its sd."""
    history = steady.under_risk({name: process}, periods=periods, burn_in=0).history
    responses = steady.impulse_response({name: process.persistence ** np.arange(250)})
    deviations = history[name].to_numpy() - at_rest
    innovations = deviations - process.persistence * np.append(0, deviations[:-1])
    gaps = {}
    for column in columns:
        linear = getattr(steady, column) + np.convolve(innovations, responses[column])[:periods]
        gaps[column] = np.sqrt(((history[column] - linear) ** 2).mean()) / linear.std()
    return gaps
