"""Every kind of household, in every market and with every method."""

from functools import partial

import numpy as np
import pytest

import hetmacro as hm
from tests.choices import models as choices
from tests.models import JOBS, LEISURE, LIFE, SAVER, Capital, Miser, TaxedWorker, goods_gap, skills
from tests.public_finance import models as finance
from tests.second_state import models as second_state
from tests.under_risk.models import CYCLE, two_states

BASE = {"discount": 0.9, "productivity": skills(0.8, states=3), "borrowing_limit": -0.1}
STOCKS = hm.Portfolio(excess_return=0.01, sd=0.2, nodes=3)
AGENTS = {
    "markov": hm.MarkovConsumer(**BASE),
    "hours": hm.MarkovConsumer(**BASE, hours=LEISURE),
    "ks": hm.KSConsumer(discount=0.9, employment=JOBS, hours=1, replacement_rate=0.3),
    "worker": hm.MultiTypeWorker(discount=0.9, employment=JOBS, home_income=0.3),
    "permanent": SAVER.replace(discount=0.95, survival=0.9, annuities=True, nodes=3),
    "life": LIFE.replace(discount=0.98),
    "subclass": TaxedWorker(**BASE),
    "miser": Miser(**BASE, risk_aversion=2),
    "portfolio": hm.MarkovConsumer(**BASE | {"borrowing_limit": 0}, portfolio=STOCKS),
    "recursive": hm.MarkovConsumer(**BASE, risk_aversion=4, elasticity_of_substitution=1.5),
    "separable": hm.MarkovConsumer(**BASE, hours=hm.Separable(frisch=0.5, weight=2)),
    "ghh": hm.MarkovConsumer(**BASE, hours=hm.GHH(frisch=0.5, weight=2)),
    "progressive": finance.Curved(**BASE, hours=LEISURE),
    "mortal": finance.mortal(discount=0.92, life=finance.SHORT_CAREER, cls=finance.Thrifty),
    "worker's life": finance.short_life(annuities=True, discount=0.95, hours=LEISURE, pension=0.1),
    "types": hm.Population([hm.MarkovConsumer(**BASE), TaxedWorker(**BASE | {"discount": 0.85})]),
}
BY_HOOKS = ("life", "worker's life", "mortal")  # whose dates are not cleared in closed form
FIRM = hm.CobbDouglas(depreciation=0.15)
GOVERNMENT = hm.Government(balance="labor_tax", spending=0.02, debt=0.1)
MARKETS = {  # how to build each, and a parameter to shock
    "aiyagari": (lambda agent: hm.AiyagariMarket(agent, FIRM), "firm.productivity"),
    "bond": (lambda agent: hm.BondMarket(agent, government=GOVERNMENT), "w"),
    "government": (lambda agent: hm.AiyagariMarket(agent, FIRM, government=GOVERNMENT), "spending"),
    "subclass": (lambda agent: Capital(agent, depreciation=0.15), "tfp"),
}


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("name", AGENTS)
def test_stationary_markets(name, market):
    build, parameter = MARKETS[market]
    steady = build(AGENTS[name]).solve()
    assert steady.distribution.mean("assets") == pytest.approx(steady.A)
    assert market == "subclass" or goods_gap(steady) < 1e-7
    panel = steady.solution.simulate(
        agents=20_000,
        periods=1,
        initial_assets="stationary",
        power=None if name != "permanent" else 1,
    )
    assert panel.mass * panel.mean("consumption") == pytest.approx(steady.C, rel=0.02)

    horizon = 60 if "life" in name else 100
    shock = 1e-4 * 0.5 ** np.arange(horizon)
    linear = steady.impulse_response({parameter: shock})
    path = steady.transition({parameter: hm.Shift(shock)})
    for column in ("C", "r", "Y"):
        size = linear[column].abs().max() + 1e-6
        assert np.abs(path[column] - getattr(steady, column) - linear[column]).max() < 0.02 * size
    assert (path.welfare().mean_gain > 0) == (parameter != "spending")
    process = hm.AR1(persistence=0.5, innovation_sd=1e-4)
    sd = steady.moments({parameter: process}, horizon=horizon, reference="C").sd.C
    assert sd == pytest.approx(np.linalg.norm(linear.C))


@pytest.mark.parametrize("method", ["histogram", "panel"])
@pytest.mark.parametrize("name", AGENTS)
def test_aggregate_risk(name, method):
    market = hm.KrusellSmithMarket(AGENTS[name], FIRM)
    if name in BY_HOOKS and method == "panel":
        with pytest.raises(hm.ParameterError, match="cleared on a histogram"):
            market.solve(method=method)
        return
    options = {"agents": 2000} if method == "panel" else {}
    result = market.solve(periods=600, method=method, tolerance=1e-3, **options)
    assert goods_gap(result.history) < (1e-7 if name in BY_HOOKS else 1e-9)
    assert result.history.K.mean() == pytest.approx(
        hm.AiyagariMarket(AGENTS[name], FIRM).solve().K, rel=0.03
    )
    response = result.impulse_response("good", baseline="bad", horizon=3, samples=4)
    assert response.Y[0] > 0.015 * result.history.Y.mean()


AT_RISK = AGENTS | {
    "natural": AGENTS["markov"].replace(borrowing_limit="natural"),
    "choice": choices.AGENTS["worker"],
    "floor": choices.AGENTS["floor"],
}
LEVELS = {
    "firm.productivity": (1, 0.01),
    "w": (1, 0.01),
    "spending": (0.02, 0.002),
    "tfp": (1, 0.01),
}


class Scarce(Capital):
    def unknowns(self):
        return {"k": 2.2}  # a natural limit needs a positive rate


@pytest.mark.slow
@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("name", AT_RISK)
def test_any_market_under_risk(name, market):
    build, parameter = MARKETS[market]
    if (name, market) == ("natural", "subclass"):
        build = partial(Scarce, depreciation=0.15)
    steady = build(AT_RISK[name]).solve()
    level, size = LEVELS[parameter]
    chain = two_states([level - size, level + size], (0.7, 0.7))
    result = steady.under_risk({parameter: chain}, periods=400, tolerance=1e-4)
    history = result.history
    assert market == "subclass" or goods_gap(history) < 1e-7
    assert result.distribution_at(200).mean("assets") == pytest.approx(history.A[200], rel=1e-5)
    assert history.C.mean() == pytest.approx(steady.C, rel=0.005)

    response = result.impulse_response("high", baseline="low", horizon=2, samples=10)
    fading = 0.4 ** np.arange(100)
    gain = -size if parameter == "spending" else size
    loss = 0 if name == "natural" else -gain  # at that limit, an unforeseen one cannot be borne
    better, worse = (steady.transition({parameter: level + x * fading}) for x in (gain, loss))
    slope = (better.C[0] - worse.C[0]) / (gain - loss)
    # Many sit at a floor's kink, so there the response depends on where the economy starts.
    assert response.C[0] == pytest.approx(2 * size * slope, rel=0.1 if name == "floor" else 0.05)
    assert abs(result.welfare(200).mean_gain) < 0.02


def test_a_second_state_is_refused_under_risk():
    agent = second_state.Saver(**BASE | {"borrowing_limit": 0}, grid=hm.AssetGrid(points=30))
    with pytest.raises(hm.ParameterError, match=r"equity is a second state.*impulse_response"):
        hm.AiyagariMarket(agent, FIRM).solve().under_risk({"firm.productivity": CYCLE})
