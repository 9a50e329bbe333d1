"""The compiled loops give what the plain loops over stages and moves give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from hetmacro.engine import fused
from tests.pinned.agents import HOUSEHOLDS

NAMES = ["markov", "mortal", "leisure", "log_saver", "spells_saver", "life_newborns", "life_health"]
JOBS = hm.KSConsumer().employment
SAVER = hm.IndShockConsumer(
    discount=0.9,
    survival=0.95,
    annuities=True,
    permanent_sd=0.05,
    transitory_sd=0.1,
    nodes=2,
    employment=JOBS,
    replacement_rate=0.3,
)
WORKER = hm.KSConsumer(discount=0.9, home_income=0.1, hours=hm.Leisure(consumption_share=0.4))


@pytest.fixture
def both_ways(monkeypatch):
    def compare(compute, tolerance=1e-9):
        compiled = compute()
        monkeypatch.setattr(fused, "ONE_ASSET", frozenset())
        assert_allclose(compute(), compiled, rtol=tolerance, atol=tolerance)

    return compare


@pytest.mark.parametrize("name", NAMES)
def test_histograms_paths_and_jacobians(name, both_ways):
    def compute():
        solution = HOUSEHOLDS[name].solve(r=0.02)
        people = solution.distribution()
        path = solution.transition({"w": [1.1, 1.05, 1, 1]})
        jacobian = solution.jacobian(horizon=4)["consumption"]["r"]
        figures = [people.mean("assets"), people.cheque(0.1), path, path.welfare().mean_gain]
        return np.concatenate([np.ravel(x) for x in (*figures, 1e-3 * jacobian)])

    both_ways(compute)


@pytest.mark.parametrize("name", NAMES)
def test_panels_make_the_same_draws(name, both_ways):
    def compute():
        panel = HOUSEHOLDS[name].solve(r=0.02).simulate(agents=50, periods=20, seed=3)
        return [panel[column] for column in panel.columns]

    both_ways(compute)


@pytest.mark.parametrize("agents", [WORKER, [SAVER, SAVER.replace(survival=1)]], ids=["one", "two"])
@pytest.mark.parametrize("options", [{}, {"method": "panel", "agents": 300}], ids=str)
def test_economies_under_aggregate_risk(agents, options, both_ways):
    market = hm.KrusellSmithMarket(agents, hm.CobbDouglas(depreciation=0.1))
    both_ways(lambda: market.solve(periods=150, tolerance=1e-2, **options).history, 1e-7)
