"""Economies that cannot be solved, each reported as what it is."""

import numpy as np
import pytest

import hetmacro as hm
from tests.models import LIFE, Capital
from tests.under_risk.models import (
    BONDS,
    CAPITAL,
    CYCLE,
    FIRM,
    SAVER,
    SLUMP,
    WAGES,
    Floor,
    bonds,
    floor,
    two_states,
)

NOISE = hm.AR1(persistence=0.5, innovation_sd=0.001)
GOVERNMENT = hm.Government(spending=0.05, balance="labor_tax")


class Passive(Floor):
    def set_prices(self, x):
        return {"rate": x.steady(x.r) + 0.5 * x.inflation, "w": x.Y - 0.8 * x.r}


class Queue(Capital):
    need: float = 0.5

    def unknowns(self):
        return {"k": 5.0, "q": 0.5}

    def conditions(self, x):
        return super().conditions(x) | {"queue": np.tanh(x.q) - self.need}


def solve(market, shocks, **options):
    return market.solve().under_risk(shocks, **{"periods": 600} | options)


REFUSED = {
    "Did you mean 'discount'": lambda: solve(CAPITAL, {"discont": NOISE}),
    "ambiguous.*firm.productivity": lambda: solve(CAPITAL, {"productivity": CYCLE}),
    "MarkovChain or an AR1": lambda: solve(CAPITAL, {}),
    r"shocks\['discount'\]": lambda: solve(CAPITAL, {"discount": [0.9, 0.92]}),
    "values have no name": lambda: solve(CAPITAL, CYCLE),
    "never move": lambda: solve(BONDS, {"w": two_states([1, 1], (0.5, 0.5))}),
    "out of its range.*discount is -0.1": lambda: solve(
        CAPITAL, {"discount": two_states([-0.1, 0.92], (0.5, 0.9))}
    ),
    "out of its range.*use a chain": lambda: solve(
        CAPITAL, {"depreciation": hm.AR1(persistence=0.9, innovation_sd=0.05)}
    ),
    "chain gives levels.*to_levels": lambda: solve(
        Capital(SAVER), {"tfp": two_states([-0.01, 0.01], (0.8, 0.8))}
    ),
    "no path can be given": lambda: floor().impulse_response({"discount": 0.01}),
    "not determinate": lambda: solve(Passive(SAVER), {"discount": NOISE}),
    "-5 cannot be repaid after some shock": lambda: solve(
        hm.BondMarket(SAVER.replace(borrowing_limit=-5)), {"w": two_states([0.2, 1], (0.8, 0.95))}
    ),
    "households face r = -1.*shocks smaller": lambda: solve(
        BONDS, {"borrowing_limit": two_states([-0.6, -3], (0.8, 0.95))}, periods=1_200
    ),
    "hardly visits.*'low'": lambda: solve(BONDS, {"w": two_states([0.9, 1], (0.1, 0.999))}),
    "path of one chain": lambda: solve(BONDS, {"w": NOISE}, states=[0] * 600),
    "method is 'panel'": lambda: hm.KrusellSmithMarket(LIFE, FIRM).solve(method="panel"),
    "column growth": lambda: hm.KrusellSmithMarket(
        SAVER,
        productivity=hm.MarkovChain({"growth": [0.99, 1.01]}, CYCLE.transition),
        government=GOVERNMENT,
    ),
    "discount moves with the economy": lambda: floor().welfare(),
    "Name one of its states": lambda: floor().impulse_response("discount"),
    "that is for an AR1": lambda: floor().impulse_response("slump", 0.01),
    "no capital": lambda: bonds().accuracy.den_haan_max_percent,
    "Use to_frame": lambda: bonds().rule.slope,
    "lags must go with them": lambda: bonds().samples(1, years=2, start=1.0),
    "Yearly shares": lambda: bonds().yearly_shares(),
}


@pytest.mark.parametrize("message", REFUSED)
def test_it_is_refused(message):
    with pytest.raises(hm.ParameterError, match=message):
        REFUSED[message]()


@pytest.mark.parametrize("stay", [(0.85, 0.9), (0.6, 0.6)], ids=["long", "frequent"])
def test_slumps_can_leave_no_equilibrium(stay):
    with pytest.raises(hm.ConvergenceError, match=r"no equilibrium.*'rate'"):
        solve(Floor(SAVER), {"discount": two_states([0.96, 0.92], stay)}, periods=2_000)


def test_a_market_that_cannot_clear_names_the_date_and_the_condition():
    states = [0] * 70 + [1, 1, 0, 0, 0] * 40
    with pytest.raises(hm.ConvergenceError, match=r"cannot clear at date 70.*'queue'"):
        Queue(SAVER).solve().under_risk({"need": two_states([0.5, 1.2], (0.9, 0.5))}, states=states)


def test_a_rule_that_has_not_settled_is_not_returned():
    with pytest.raises(hm.ConvergenceError, match=r"rule did not converge.*max_iterations"):
        solve(Floor(SAVER), {"discount": SLUMP}, max_iterations=2)


def test_a_path_that_would_not_fit_is_refused_at_once():
    with pytest.raises(hm.ParameterError, match="periods"):
        solve(BONDS, {"w": WAGES}, periods=10**10)
