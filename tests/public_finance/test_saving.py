"""Results of public finance come back whole, with the user's class and without it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import hetmacro as hm
from tests.public_finance.models import (
    Curved,
    Mortal,
    ageing,
    indebted,
    short_life,
    skills,
    taxing_goods,
    young,
)
from tests.under_risk.models import two_states


class Bracketed(hm.LifeCycleWorker):
    def income(self, state, prices):
        pay = super().income(state, prices)
        return pay - 0.3 * (pay - 1).clip(0)


def again(result, tmp_path, classes=()):
    hm.save(result, tmp_path / "result.nc")
    return hm.load(tmp_path / "result.nc", classes=list(classes))


CURVED = Curved(
    discount=0.9, productivity=skills(0.8, 3, stationary_sd=0.4), hours=hm.Separable(frisch=1)
)
AGENTS = {
    "power": CURVED,
    "ghh": CURVED.replace(hours=hm.GHH(frisch=1, wedge=0.1)),
    "brackets": short_life(cls=Bracketed, growth=1.05, hours=hm.Leisure(consumption_share=0.5)),
    "built in": short_life(),
}


@pytest.mark.parametrize("with_code", [True, False])
@pytest.mark.parametrize("name", AGENTS)
def test_a_solution(name, with_code, tmp_path):
    solution = AGENTS[name].solve(r=0.03, consumption_tax=0.1)
    before = solution.distribution().to_frame()
    loaded = again(solution, tmp_path, [type(AGENTS[name])] * (with_code and name != "built in"))
    assert loaded.prices == solution.prices
    columns = ["consumption", "hours", "labor", "income", "mass"]
    assert_allclose(loaded.distribution().to_frame()[columns], before[columns], atol=1e-9)


@pytest.mark.parametrize("classes", [[Mortal], []])
def test_an_equilibrium_and_its_path(classes, tmp_path):
    steady = again(indebted(0.05), tmp_path, classes)
    assert steady.market.government == indebted(0.05).market.government
    assert steady.distribution.mean("consumption") == approx(steady.C)
    path = again(taxing_goods(), tmp_path, classes)
    assert path.equals(taxing_goods())
    if classes:
        assert path.welfare().mean_gain == approx(taxing_goods().welfare().mean_gain)


def test_welfare(tmp_path):
    for welfare in (indebted(0.05).welfare(baseline=indebted()), ageing().welfare(value_of_life=4)):
        loaded = again(welfare, tmp_path)
        assert type(loaded) is type(welfare)
        assert loaded.utilitarian_gain == welfare.utilitarian_gain
        assert loaded.split.equals(welfare.split)
        assert "utilitarian_gain" in str(loaded)
        assert loaded.plot().get_ylabel() == "gain, % of consumption"


@pytest.mark.slow
def test_a_path_from_a_start_under_a_balanced_pension(tmp_path):
    market = young().market.replace(agents=short_life(pension="balanced", pension_tax=0.07))
    path = market.solve().transition(start=ageing().distribution_at(20), horizon=50)
    loaded = again(path, tmp_path)
    assert_allclose(loaded.means("consumption"), path.C)


@pytest.mark.slow
@pytest.mark.parametrize("classes", [[Curved], []])
@pytest.mark.parametrize("preset", [True, False])
def test_a_schedule_under_aggregate_risk(classes, preset, tmp_path):
    firm = hm.CobbDouglas(depreciation=0.15)
    options = {"periods": 400, "tolerance": 1e-3}
    if preset:
        result = hm.KrusellSmithMarket(CURVED, firm).solve(**options)
    else:
        chain = two_states([0.99, 1.01], (0.7, 0.7))
        steady = hm.AiyagariMarket(CURVED, firm).solve()
        result = steady.under_risk({"firm.productivity": chain}, **options)
    labor = again(result, tmp_path, classes).distribution_at(200).mean("labor")
    assert labor == approx(result.distribution_at(200).mean("labor"), rel=1e-5)
    assert np.isfinite(result.welfare(200).utilitarian_gain)
