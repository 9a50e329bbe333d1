"""Stationary markets, and their paths."""

from functools import cache

import numpy as np

import hetmacro as hm
from examples.hank import NewKeynesian
from tests.models import Capital
from tests.pinned.agents import EVERYBODY, IMMORTALS, LIFE, SAVER, WORKER
from tests.pinned.figures import PATH, STEADY, case, gains, rows, spread

FIRM = hm.CobbDouglas(depreciation=0.15)
STATE = hm.Government(balance="labor_tax", spending=0.05, debt=0.2, capital_tax=0.2, transfer=0.02)
HORIZON = 80
FADING = 0.5 ** np.arange(HORIZON)


class Insured(hm.MarkovConsumer):
    def income(self, state, prices):
        return (1 - prices.tax) * prices.w * self.labor(state) + prices.benefit


class Matching(hm.AiyagariMarket):
    """Sets a parameter of its households, and reads the mean of a function of theirs."""

    outcomes = {"square": lambda h: h.consumption**2}  # noqa: RUF012

    def set_prices(self, x):
        prices = super().set_prices(x)
        return prices | {"agents.job_finding": 0.5 * prices["w"] ** 0.5, "lump_sum": 0.01}

    def aggregates(self, x):
        return super().aggregates(x) | {"dispersion": x.square - x.C**2}


class Open(hm.Market):
    world_rate: float = 0.02

    def unknowns(self):
        return {}

    def set_prices(self, x):
        return {"r": x.lag(self.world_rate), "w": 1.2}


def aiyagari(name, **options):
    return hm.AiyagariMarket((EVERYBODY | IMMORTALS)[name], FIRM, **options)


ON_CAPITAL = """markov own_grid natural mortal kinked leisure cara miser own_chain investor
    ks_patience ks_leisure skill_type log_saver immortal_saver riskless life types"""
MARKETS = {name: aiyagari(name) for name in ON_CAPITAL.split()} | {
    "between": hm.AiyagariMarket(WORKER, FIRM.replace(depreciation_timing="between")),
    "complete": aiyagari("markov").complete_markets(),
    "complete_hours": aiyagari("ks_leisure").complete_markets(),
    "lost": aiyagari("saver", estates="lost"),
    "inherited": hm.AiyagariMarket(SAVER, FIRM, estates="inherited"),
    "life_inherited": aiyagari("life_bequests", estates="inherited"),
    "life_growing": aiyagari("life_newborns", estates="lost", government=STATE),
    "life_types": aiyagari("life_types", estates="inherited"),
    "labor_tax": aiyagari("leisure", government=STATE),
    "capital_tax": aiyagari(
        "markov", government=STATE.replace(balance="capital_tax", labor_tax=0.09)
    ),
    "transfer": aiyagari("log_saver", government=STATE.replace(balance="transfer", labor_tax=0.2)),
    "spending": aiyagari("markov", government=STATE.replace(balance="spending", labor_tax=0.2)),
    "hook_taxes": hm.AiyagariMarket(
        Insured(discount=0.92, productivity=WORKER.productivity),
        FIRM,
        prices={"tax": 0.1, "benefit": 0.1},
        government=hm.Government(balance="tax", hook_taxes=True),
    ),
    "bond": hm.BondMarket(EVERYBODY["kinked"]),
    "bond_supply": hm.BondMarket(WORKER, supply=0.7, w=1.2),
    "bond_debt": hm.BondMarket(EVERYBODY["leisure"], government=STATE),
    "bond_life": hm.BondMarket(LIFE.replace(borrowing_limit=-0.3), supply=0.1, estates="lost"),
    "own": Capital(WORKER, depreciation=0.15),
    "own_life": Capital(LIFE, depreciation=0.15, estates="inherited"),
    "matching": Matching(EVERYBODY["skill_type"], FIRM),
    "open": Open(WORKER),
    "hank": NewKeynesian(EVERYBODY["own_hours"], bonds=1.0),
}
SHOCKS = {
    "markov": "firm.productivity",
    "mortal": "survival",
    "leisure": "firm.depreciation",
    "ks_patience": "job_loss",
    "log_saver": "permanent_sd",
    "life": "survival",
    "types": "patient.discount",
    "between": "firm.capital_share",
    "complete": "firm.productivity",
    "inherited": "firm.productivity",
    "life_inherited": "pension",
    "life_growing": "government.debt",
    "labor_tax": "government.spending",
    "transfer": "government.labor_tax",
    "hook_taxes": "prices.benefit",
    "bond": "spread",
    "bond_debt": "w",
    "own": "tfp",
    "matching": "firm.productivity",
    "open": "world_rate",
    "hank": "surprise",
}
REFORMS = {
    "markov": ({}, aiyagari("markov", government=STATE.replace(debt=0))),
    "labor_tax": (
        {"government.debt": [0.2, 0.22, 0.25]},
        aiyagari("leisure", government=STATE.replace(debt=0.3)),
    ),
    "bond": ({}, hm.BondMarket(EVERYBODY["kinked"].replace(borrowing_limit=-0.7))),
    "lost": ({}, hm.AiyagariMarket(SAVER.replace(permanent_sd=0.06), FIRM, estates="lost")),
    "life": (
        {"pension": [0.5] * 3},
        hm.AiyagariMarket(EVERYBODY["life"].replace(pension=0.4), FIRM),
    ),
}


@cache
def steady(name):
    return MARKETS[name].solve(**STEADY)


@case("equilibrium", over=MARKETS)
def equilibrium(name):
    result = steady(name)
    people = result.distribution.ratios(1) if name == "immortal_saver" else result.distribution
    return result.to_frame().iloc[0].to_dict() | {"households": spread(people)}


@case("derivatives", over=SHOCKS)
def impulse_response(name):
    return {"response": rows(steady(name).impulse_response({SHOCKS[name]: FADING}), [0, 1, 5])}


@case("derivatives")
def moments():
    shocks = {
        "firm.productivity": hm.AR1(persistence=0.7, innovation_sd=0.1),
        "discount": hm.AR1(persistence=0.4, stationary_sd=0.02),
    }
    result = steady("markov")
    filtered = result.moments(shocks, smoothing=100, reference="C", lags=1, horizon=HORIZON)
    return {
        "raw": result.moments(shocks).loc[["Y", "C", "K", "r"]],
        "filtered": filtered.loc[["Y", "C", "K", "r"]],
    }


@case("equilibrium", over=SHOCKS)
def transition(name):
    size = -0.01 if SHOCKS[name] == "survival" else 0.01
    path = steady(name).transition({SHOCKS[name]: hm.Shift(size * FADING)}, **PATH)
    figures = {"path": rows(as_pinned(path), [0, 1, 5]), "date 3": spread(path.distribution_at(3))}
    if "discount" not in SHOCKS[name]:
        figures["welfare"] = gains(path.welfare(value_of_life=0), MARKETS[name].agents)
    return figures


@case("equilibrium", over=REFORMS)
def reform(name):
    paths, market = REFORMS[name]
    path = steady(name).transition(paths, to=market.solve(**STEADY), horizon=HORIZON, **PATH)
    return {
        "path": rows(as_pinned(path)),
        "date 3": spread(path.distribution_at(3)),
        "followed": rows(path.follow("consumption", by="assets", cuts=[0.63]), [0, 3]),
        "welfare": gains(path.welfare(), MARKETS[name].agents),
    }


@case("equilibrium")
def reform_given_as_a_market():
    market = MARKETS["markov"].replace(firm=FIRM.replace(productivity=1.05))
    return {"path": rows(steady("markov").transition(to=market, horizon=HORIZON, **PATH))}


def as_pinned(path):
    return path.drop(columns="population", errors="ignore")
