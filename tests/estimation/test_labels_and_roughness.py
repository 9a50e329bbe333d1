"""Estimates follow labels, ignore units, and are not trapped by a rough moment."""

import math
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from hetmacro.estimation.survey import Survey


def model(moments):
    """Return a model whose solution is a formula of its parameters."""
    return lambda **free: SimpleNamespace(solve=lambda: moments(**free))


def itself(solution):
    return solution


class Heir(hm.LifeCycleConsumer):
    def income(self, state, prices):
        return state.permanent_income * (state.age == 0)


def test_the_discount_is_fitted_to_consumption_by_the_label_of_each_age():
    agent = Heir(discount=0.9, risk_aversion=1, ages=3)
    data = pd.Series({2: 1 / 7, 1: 2 / 7, 0: 4 / 7})
    target = hm.Target(lambda s: s.distribution().mean("consumption", by="age"), data)
    fit = hm.estimate(agent, ["discount"], [target], solve={"r": 0.0})
    assert fit.parameters["discount"] == pytest.approx(0.5, abs=1e-3)


def weighted_mean(value, covariance, index=(30, 40, 50)):
    """Fit one level to three observations. Those below have a weighted mean of 12/7."""
    moments = model(lambda level: pd.Series(level, index) if index else [level] * 3)
    targets = [hm.Target(itself, value, name="c")]
    fit = hm.estimate(moments, {"level": 1}, targets, covariance=covariance, efficient=True)
    return fit.parameters["level"]


DATA = pd.Series({30: 1.0, 40: 2.0, 50: 4.0})
VARIANCES = pd.Series({30: 1.0, 40: 2.0, 50: 4.0})
MATRIX = pd.DataFrame(np.diag(VARIANCES), DATA.index, DATA.index)


@pytest.mark.parametrize("value", [DATA, DATA[::-1], DATA[::-1].to_dict(), DATA.to_numpy()])
@pytest.mark.parametrize(
    "covariance",
    [
        VARIANCES[::-1],
        VARIANCES[::-1].to_dict(),
        MATRIX.loc[[50, 30, 40], [40, 30, 50]],
        MATRIX.loc[[50, 30, 40], [50, 30, 40]].reset_index(drop=True),
        pd.concat({"c": VARIANCES[::-1]}),
    ],
)
def test_a_covariance_is_matched_by_label(value, covariance):
    assert weighted_mean(value, covariance) == pytest.approx(12 / 7, 1e-4)


def test_a_covariance_is_matched_with_the_names_of_targets():
    targets = [hm.Target(itself, 1, name="poor"), hm.Target(itself, 4, name="rich")]
    options = {"covariance": pd.Series({"rich": 2, "poor": 1}), "efficient": True}
    fit = hm.estimate(model(lambda level: level), {"level": 1}, targets, **options)
    assert fit.parameters["level"] == pytest.approx(2, 1e-4)


@pytest.mark.parametrize(
    ("value", "covariance", "index"),
    [
        (DATA, VARIANCES.to_numpy(), None),
        (DATA.reset_index(drop=True), VARIANCES.reset_index(drop=True), (30, 40, 50)),
        (DATA.to_numpy(), VARIANCES.set_axis(["z", "y", "x"]), None),
        (DATA.set_axis([40, 30, 40]), VARIANCES.set_axis([40, 30, 40]), (40, 30, 40)),
    ],
)
def test_position_decides_where_labels_do_not(value, covariance, index):
    assert weighted_mean(value, covariance, index) == pytest.approx(12 / 7, 1e-4)


@pytest.mark.parametrize(
    ("value", "covariance", "index", "message"),
    [
        (DATA, VARIANCES, (40, 50, 60), r"statistic of c has the labels \[40, 50, 60\]"),
        (DATA[::-1], [1, 1, 1], None, "out of order"),
        (DATA, VARIANCES.set_axis([40, 50, 60]), (30, 40, 50), "covariance has the labels"),
        (DATA.to_numpy(), VARIANCES[::-1], None, "covariance .* out of order"),
        (DATA, MATRIX.set_axis(list("abc"), axis=1), None, "header of covariance"),
    ],
)
def test_labels_that_cannot_be_followed_are_refused(value, covariance, index, message):
    with pytest.raises(hm.ParameterError, match=message):
        weighted_mean(value, covariance, index)


def test_a_copy_of_a_target_keeps_its_labels():
    target = hm.Target(itself, DATA[::-1])
    assert target.value.tolist() == [4, 2, 1]
    assert pickle.loads(pickle.dumps(target)) == target.replace() == target
    assert target != hm.Target(itself, [4, 2, 1])


def test_lorenz_shares_follow_their_fractions():
    shares = pd.Series({0.9: 0.4, 0.5: 0.1})
    assert hm.Target.lorenz(shares, at=[0.5, 0.9]).value.tolist() == [0.1, 0.4]
    with pytest.raises(hm.ParameterError, match=r"at=shares\.index"):
        hm.Target.lorenz(shares, at=[0.6, 0.95])


def in_dollars(unit, covariance, **options):
    moments = model(lambda level: [unit * level**3, level])
    targets = [hm.Target(itself, [unit * 1.1, 1.0])]
    scaled = np.outer([unit, 1], [unit, 1]) * covariance
    return hm.estimate(moments, {"level": 0.9}, targets, covariance=scaled, **options)


@pytest.mark.parametrize("unit", [1e8, 1e-8])
def test_efficient_estimates_do_not_depend_on_the_units_of_a_moment(unit):
    covariance = np.array([[1e-2, 1e-3], [1e-3, 4e-4]])  # variances of 1e14 and 4e-4, in dollars
    plain, scaled = (in_dollars(x, covariance, efficient=True) for x in (1, unit))
    assert_allclose(scaled.to_frame(), plain.to_frame(), rtol=1e-6)


@pytest.mark.parametrize("unit", [1, 1e8, 1e-8])
@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ([[1, 0], [0, -1e-4]], "negative variance"),
        ([[1, 2], [2, 1]], "negative variance"),
        ([[1, 0.1], [0.1, 0]], "negative variance"),
        ([[1, 0.1], [0.2, 1]], "symmetric"),
        ([[1, 1], [1, 1]], "combination of the others"),
        ([[1, 0], [0, 0]], r"variance of target 0 \[1\] is 0"),
    ],
)
def test_a_bad_covariance_is_refused_in_any_units(unit, covariance, message):
    with pytest.raises(hm.ParameterError, match=message):
        in_dollars(unit, np.array(covariance), efficient=True)


DESIGN = np.array([[1.0, 0.2], [0.5, 1], [2, -1], [1, 1], [0.3, 0.8]])
TRUTH = DESIGN @ [2, 3]
ERROR = 0.05
TEETH = {
    "saw": lambda x: 0.02 * ((x / 0.01) % 1 - 0.5),
    "falling saw": lambda x: -0.02 * ((x / 0.01) % 1 - 0.5),
    "ripple": lambda x: 0.01 * np.sin(x / 0.002),
}


def rough(teeth):
    return model(lambda a, b: DESIGN @ [a, b] + TEETH[teeth](DESIGN @ [a, b]))


@pytest.mark.parametrize("teeth", TEETH)
@pytest.mark.parametrize("start", [(1, 1), (2.3, 2.5), (4, 3.3), (1.7, 5)])
@pytest.mark.parametrize("covariance", [None, [ERROR**2] * 5])
def test_a_rough_moment_does_not_trap_the_search(teeth, start, covariance):
    free = dict(zip("ab", start, strict=True))
    fit = hm.estimate(rough(teeth), free, [hm.Target(itself, TRUTH)], covariance=covariance)
    errors = ERROR * np.sqrt(np.linalg.inv(DESIGN.T @ DESIGN).diagonal())
    assert (np.abs(fit.to_frame().estimate - [2, 3]) < errors).all()


def test_the_check_keeps_exact_targets_and_bounds():
    def moments(a, b):
        assert b <= 2.9
        return a + b, DESIGN @ [a, b] + TEETH["ripple"](DESIGN @ [a, b])

    targets = [hm.Target(lambda x: x[0], 5, exact=True), hm.Target(lambda x: x[1], TRUTH)]
    fit = hm.estimate(model(moments), {"a": 4, "b": 1}, targets, bounds={"b": (0, 2.9)})
    assert sum(fit.parameters.values()) == pytest.approx(5, 2e-4)
    assert fit.parameters["b"] == pytest.approx(2.9, abs=0.02)


def test_the_check_steps_back_from_where_a_formula_fails():
    moments = model(lambda level: [math.sqrt(level - 1) ** 2] * 2)
    targets = [hm.Target(itself, [-0.8, 1.0])]
    fit = hm.estimate(moments, {"level": 1.1}, targets)
    assert fit.parameters["level"] == pytest.approx(1.1)


@pytest.mark.parametrize(("data", "covariance"), [([1, 1, 1], [0.01] * 3), ([1.1, 0.9, 1], None)])
def test_the_check_is_free_for_an_exact_fit_or_a_smooth_approach(data, covariance, monkeypatch):
    def evaluations():
        moments = model(lambda level: level ** np.arange(1, 4))
        targets = [hm.Target(itself, data)]
        return hm.estimate(moments, {"level": 1.3}, targets, covariance=covariance).evaluations

    checked = evaluations()
    monkeypatch.setattr(Survey, "better_point", lambda survey: None)
    assert checked == evaluations()
