"""Quantiles from a survey as targets, the J test, and moments' labels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import hetmacro as hm
from tests.models import LIFE


def survey(size=4000, seed=0):
    random = np.random.default_rng(seed)
    columns = {
        "wealth": random.normal(size=size),
        "age": random.integers(20, 40, size),
        "weight": random.uniform(0.5, 1.5, size),
    }
    return pd.DataFrame(columns)


def test_quantiles_are_those_of_each_weighted_group():
    data = survey()
    target = hm.Target.quantiles(
        data, at=[0.25, 0.5], by="age", bins=[20, 30, 35], weights="weight"
    )
    assert list(target.value) == [
        "[20, 30), 25%",
        "[20, 30), 50%",
        "[30, 35), 25%",
        "[30, 35), 50%",
    ]
    older = data[data.age.between(30, 34)]
    assert target.value["[30, 35), 25%"] == hm.quantile(older.wealth, older.weight, 0.25)
    shuffled = data.sample(frac=1, random_state=0)
    again = hm.Target.quantiles(
        shuffled, at=[0.25, 0.5], by="age", bins=[20, 30, 35], weights="weight"
    )
    assert again.covariance.equals(target.covariance)


def test_the_bootstrap_has_the_asymptotic_covariance_and_respects_clusters():
    at = np.array([0.25, 0.5])
    density = stats.norm.pdf(stats.norm.ppf(at))
    expected = (np.minimum.outer(at, at) - np.outer(at, at)) / np.outer(density, density) / 4000
    found = [hm.Target.quantiles(survey(seed=i), at=at, draws=200).covariance for i in range(30)]
    assert_allclose(np.mean(found, axis=0), expected, rtol=0.15)
    once = survey(500)
    repeated = pd.concat([once] * 5).rename_axis("household").reset_index()
    clustered = hm.Target.quantiles(repeated, cluster="household")
    assert_allclose(clustered.covariance, hm.Target.quantiles(once).covariance)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x, {"of": "welth"}, "Did you mean 'wealth'"),
        (lambda x: x.mask(x > 39), {"weights": "wait"}, "no column 'wait'"),
        (lambda x: x.assign(wealth=x.wealth.mask(x.age == 20)), {}, "dropna"),
        (lambda x: x.astype(str), {}, "'wealth' is not numeric"),
        (lambda x: x.assign(weight=-1), {"weights": "weight"}, "negative weight"),
        (lambda x: pd.concat([x, x]), {}, "index of data repeats"),
        (lambda x: x, {"by": "age", "bins": [20, 40, 50]}, r"0 households where age is \[40, 50\)"),
        (lambda x: x, {"by": "age", "bins": [30, 20]}, "rising edges"),
        (lambda x: x, {"bins": [20, 30]}, "needs a column"),
        (lambda x: x, {"at": 50}, r"at\[0\] is 50"),
    ],
)
def test_bad_surveys_are_refused(change, options, message):
    with pytest.raises(hm.ParameterError, match=message):
        hm.Target.quantiles(change(survey(200)), draws=5, **options)


def test_a_discount_factor_is_recovered_from_medians_by_age(again):
    panel = LIFE.solve(r=0.02).simulate(agents=3000, periods=1, initial_assets="stationary")
    data = panel.to_frame().reset_index()
    ages = sorted(data.age.unique())
    target = hm.Target.quantiles(data, "assets", by="age", bins=ages[1:-1:2], draws=300)
    options = {"solve": {"r": 0.02}, "efficient": True}
    found = hm.estimate(LIFE, {"discount": 0.9}, [target], **options)
    assert abs(found.parameters["discount"] - LIFE.discount) < 3 * found.standard_errors["discount"]
    assert found.j_test.statistic == approx(found.distance**2, rel=0.02)
    assert found.j_test.degrees_of_freedom == len(target.value) - 1
    assert found.j_test.p_value > 0.01
    table = found.moments.loc["assets by age"]
    assert list(table.index) == list(target.value)
    assert_allclose(table.standard_error**2, np.diag(target.covariance))
    assert len(found.plot().collections[0].get_segments()) == len(table)
    assert again(found).moments.equals(found.moments)
    starts = {"starts": {"discount": [0.95]}, "sweep": {"workers": 1, "progress": False}}
    best = hm.estimate(LIFE, {"discount": 0.9}, [target], **options, **starts)
    assert best.j_test.statistic == approx(found.j_test.statistic, rel=0.02)
    with pytest.warns(UserWarning, match="20 bootstrap draws"):
        hm.estimate(LIFE, ["discount"], [hm.Target.quantiles(data, draws=20)], solve={"r": 0.02})
    with pytest.raises(hm.ParameterError, match="mean wealth has none"):
        hm.estimate(LIFE, ["discount"], [target, hm.Target.mean("wealth", 1)], solve={"r": 0.02})


class Line:
    def __init__(self, level, slope):
        self.points = pd.Series(level + slope * np.arange(5), list("abcde"))

    def solve(self):
        return self.points


@pytest.mark.parametrize("way", ["efficient", "equal", "exact"])
def test_the_j_test_is_that_of_generalized_least_squares_under_any_weights(way):
    random = np.random.default_rng(0)
    root = random.normal(size=(5, 5)) / 10
    covariance, regressors = root @ root.T, np.column_stack([np.ones(5), np.arange(5)])
    y = regressors @ [1, 2] + root @ random.normal(size=5)
    _, (expected,), *_ = np.linalg.lstsq(
        np.linalg.solve(root, regressors), np.linalg.solve(root, y)
    )
    targets = [
        hm.Target(lambda x: x["a"], y[0], exact=way == "exact", name="first"),
        hm.Target(lambda x: x[1:], y[1:], name="rest"),
    ]
    options = {"covariance": covariance, "efficient": way == "efficient", "tolerance": 1e-7}
    found = hm.estimate(Line, {"level": 0.5, "slope": 1}, targets, **options)
    assert found.j_test.statistic == approx(expected, rel=2e-3)
    assert found.j_test.p_value == approx(stats.chi2(3).sf(expected), rel=5e-3)
    assert list(found.moments.index) == [("first", ""), *(("rest", x) for x in "bcde")]
    assert "rest: b" in repr(found)
    assert found.fit.index[1] == "rest [0]"
    assert hm.estimate(Line, {"level": 0.5, "slope": 1}, targets).j_test is None


def test_a_subclass_may_have_a_parameter_called_quantiles():
    class Own(hm.Target):
        quantiles: tuple = (0.5,)

    assert Own(len, 1.0, quantiles=(0.1,)).quantiles == (0.1,)
