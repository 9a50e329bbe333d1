"""Three economies with independently computed figures, and the US data that they are fitted to."""

import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import detrend
from statsmodels.datasets import macrodata

import hetmacro as hm

HANK = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "hank.py"))
LOGS = hm.MarkovChain.rouwenhorst(persistence=0.966, stationary_sd=0.5, states=7)
SAVER = hm.MarkovConsumer(discount=0.98, risk_aversion=1, productivity=LOGS.to_levels())


def ar1(persistence, sd):
    return hm.AR1(persistence=persistence, innovation_sd=sd)


@cache
def us():
    table = macrodata.load_pandas().data
    return table.set_axis(pd.period_range("1959Q1", periods=len(table), freq="Q"))


def per_head(table, name):
    return pd.Series(detrend(100 * np.log(table[name] / table["pop"])), table.index)


class Process(hm.Market):
    """Its series are its shocks themselves."""

    shock: float = 0.0
    other: float = 0.0

    def unknowns(self):
        return {}

    def set_prices(self, x):
        return {"r": 0.01, "z": self.shock, "v": self.other}


class Forward(hm.Market):
    """A price that looks ahead, and a stock that looks back."""

    weight: float = 2.0
    decay: float = 0.5
    shock: float = 0.0
    other: float = 0.0

    def unknowns(self):
        return {"p": 0.0, "k": 0.0}

    def set_prices(self, x):
        return {"r": 0.01}

    def conditions(self, x):
        return {
            "price": self.weight * x.p + self.shock - x.lead(x.p),
            "stock": self.decay * x.lag(x.k) + self.other - x.k,
        }


@cache
def process():
    return Process(SAVER).solve()


@cache
def forward():
    return Forward(SAVER).solve()


def growth(gaps=False):
    changes = (100 * np.log(us().realgdp)).diff().dropna()
    data = (changes - changes.mean()).to_frame("z")
    if gaps:
        data.iloc[::7] = np.nan
    return data


CAPITAL_SHOCKS = {"firm.productivity": ar1(0.95, 0.009), "discount": ar1(0.9, 0.001)}
CAPITAL_SERIES = {"output": lambda x: 100 * np.log(x.Y), "consumption": lambda x: 100 * np.log(x.C)}


@cache
def capital():
    firm = hm.CobbDouglas(capital_share=0.36, depreciation=0.025)
    steady = hm.AiyagariMarket(SAVER, firm).solve()
    return steady.linearize(CAPITAL_SHOCKS, observables=CAPITAL_SERIES)


def capital_data():
    columns = {"output": "realgdp", "consumption": "realcons"}
    return pd.DataFrame({name: per_head(us(), source) for name, source in columns.items()})


HANK_SHOCKS = {"surprise": ar1(0.3, 0.009), "markup": ar1(0.9, 0.04), "discount": ar1(0.9, 0.002)}
HANK_SERIES = {
    "output": lambda x: 100 * np.log(x.Y),
    "price_growth": lambda x: 400 * x.inflation,
    "bill_rate": lambda x: 400 * x.policy_rate,
}


@cache
def hank():
    return HANK["market"].solve().linearize(HANK_SHOCKS, observables=HANK_SERIES)


def hank_data():
    table = us()[1:]
    rates = {"price_growth": table.infl, "bill_rate": table.tbilrate}
    demeaned = {name: x - x.mean() for name, x in rates.items()}
    return pd.DataFrame({"output": per_head(table, "realgdp"), **demeaned})
