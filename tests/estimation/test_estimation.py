import numpy as np
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm
from tests.models import ANNUAL, ANNUAL_FIRM, SAVER

AT = {"r": 0.02}
CASH = [1, 3, 10]


def consumption(solution):
    return solution.consumption(CASH, state=1)


def test_an_agents_parameters_are_recovered_from_its_own_moments():
    truth = ANNUAL.replace(discount=0.93, risk_aversion=3.5).solve(**AT)
    targets = [
        hm.Target(consumption, consumption(truth)),
        hm.Target.mean("wealth", truth.distribution().mean("wealth")),
    ]
    fit = hm.estimate(ANNUAL, ["discount", "risk_aversion"], targets, solve=AT, tolerance=1e-6)
    assert dict(fit.parameters) == pytest.approx({"discount": 0.93, "risk_aversion": 3.5}, rel=2e-4)
    assert_allclose(fit.fit.model, fit.fit.target, rtol=1e-4)
    assert fit.model.discount == fit.parameters["discount"]


def test_a_market_is_calibrated_through_dotted_and_shared_names():
    market = hm.AiyagariMarket([ANNUAL, ANNUAL.replace(risk_aversion=1)], ANNUAL_FIRM)
    targets = [hm.Target(lambda x: x.K / x.Y, 3), hm.Target(lambda x: x.Y, 1)]
    fit = hm.estimate(market, ["discount", "firm.productivity"], targets)
    assert pytest.approx((3, 1), rel=3e-4) == (fit.result.K, fit.result.Y)
    first, second = fit.model.agents
    assert (first.discount, second.risk_aversion) == (second.discount, 1)
    with pytest.raises(hm.ParameterError, match="ambiguous"):
        hm.estimate(market, ["risk_aversion"], targets)


def test_a_users_lorenz_points_give_back_the_spread():
    def people(center, spread):
        agent = SAVER.replace(nodes=3, survival=0.96)
        return hm.Population.uniform(agent, "discount", center=center, spread=spread, types=3)

    truth = people(0.98, 0.04).solve(**AT).distribution()
    targets = [
        hm.Target.mean("wealth", truth.mean("wealth"), exact=True),
        hm.Target.lorenz(truth.lorenz(at=[0.5, 0.9]), at=[0.5, 0.9]),
    ]
    fit = hm.estimate(people, {"center": 0.9, "spread": 0.01}, targets, solve=AT)
    assert dict(fit.parameters) == pytest.approx({"center": 0.98, "spread": 0.04}, abs=1e-4)


class Line(hm.CobbDouglas):
    """A stand-in whose moments are linear, so that least squares has a closed form."""

    design = np.array([[1.0, 0.2], [0.5, 1], [2, -1], [1, 1]])

    def solve(self):
        return self.design @ [self.capital_share, self.productivity]


@pytest.mark.parametrize("efficient", [False, True])
def test_estimates_and_standard_errors_are_those_of_least_squares(efficient):
    X, y, variances = Line.design, np.array([0.7, 1.5, -0.4, 1.9]), np.array([1, 2, 0.5, 3]) / 100
    fit = hm.estimate(
        Line(),
        ["capital_share", "productivity"],
        [hm.Target(lambda x: x, y)],
        covariance=variances,
        efficient=efficient,
    )
    W = np.diag(1 / variances if efficient else np.ones(4))
    projection = np.linalg.solve(X.T @ W @ X, X.T @ W)
    assert_allclose(list(fit.parameters.values()), projection @ y, rtol=1e-5)
    assert_allclose(fit.covariance, projection * variances @ projection.T, rtol=1e-5)


def test_standard_errors_follow_an_exact_target_too():
    def fit(shift, **options):
        targets = [
            hm.Target(lambda x: x[0], 0.7 + shift, exact=True),
            hm.Target(lambda x: x[1:], [1.5, -0.4, 1.9]),
        ]
        return hm.estimate(
            Line(), ["capital_share", "productivity"], targets, tolerance=1e-9, **options
        )

    errors, moved = fit(0, covariance=[1e-4, 0, 0, 0]), fit(0.01)
    assert_allclose(
        (moved.to_frame() - errors.to_frame()).estimate.abs(),
        errors.to_frame().standard_error,
        rtol=0.01,
    )


WEALTH = hm.Target.mean("wealth", 5)


@pytest.mark.parametrize(
    ("free", "targets", "options", "message"),
    [
        (
            ["discount"],
            [WEALTH],
            {"bounds": {"discount": (0.9, 0.965)}},
            "discount is at its bound",
        ),
        (
            ["discount"],
            [hm.Target.mean("mpc", 0.001)],
            {},
            r"cannot be reached.*grow without bound",
        ),
        (["discount"], [hm.Target.mean("wealth", -1)], {}, "cannot be reached"),
        ({"discount": 0.99}, [WEALTH], {}, "not below 1"),
        (["discont"], [WEALTH], {}, "Did you mean 'discount'"),
        (["discount", "hours"], [WEALTH], {}, "only 1 moments"),
        (["discount"], [hm.Target(consumption, [1, 2])], {}, r"shape \(2,\)"),
        (["discount"], [hm.Target(lambda s: [1, 1], [1, 2])], {}, "do not determine discount"),
        (["discount"], [WEALTH], {"covariance": [1, 1]}, "covariance has shape"),
    ],
)
def test_estimations_without_an_answer_say_why(free, targets, options, message):
    with pytest.raises(hm.ParameterError, match=message):
        hm.estimate(
            ANNUAL.replace(grid=hm.AssetGrid(points=150)), free, targets, solve=AT, **options
        )


def test_a_capped_estimation_raises_with_its_last_point():
    with pytest.raises(hm.ConvergenceError, match="3 solves") as caught:
        hm.estimate(ANNUAL, ["discount"], [WEALTH], solve=AT, max_evaluations=3)
    assert list(caught.value.reached) == ["discount"]


def test_percentages_are_not_taken_for_lorenz_shares():
    with pytest.raises(hm.ParameterError, match="not percentages"):
        hm.Target.lorenz([1, 5, 15, 35])


@pytest.mark.parametrize("median", [0.8, 1.0, 1.05])
def test_a_median_can_be_met_and_has_the_standard_error_of_its_slope(median):
    def fit(value, **options):
        target = hm.Target(lambda s: s.distribution().quantile("wealth", 0.5), value)
        return hm.estimate(ANNUAL, ["discount"], [target], solve=AT, **options)

    low, high = (fit(median + step).parameters["discount"] for step in (-0.1, 0.1))
    assert fit(median, covariance=[0.01]).standard_errors["discount"] == pytest.approx(
        (high - low) / 2, rel=0.15
    )


def test_labeled_targets_are_matched_by_label():
    people = hm.Population([ANNUAL, ANNUAL], names=["p", "i"])
    target = hm.Target(lambda s: s.distribution().mean("wealth", by="type"), {"i": 0.5, "p": 3})
    fit = hm.estimate(people, ["p.discount", "i.discount"], [target], solve=AT)
    assert fit.result["p"].distribution().mean("wealth") == pytest.approx(3, rel=2e-4)


def test_two_targets_that_are_one_moment_do_not_determine_two_parameters():
    targets = [hm.Target(lambda x: x.K / x.Y, 3), hm.Target(lambda x: x.r, 0.04)]
    with pytest.raises(hm.ParameterError, match="do not determine"):
        hm.estimate(hm.AiyagariMarket(ANNUAL, ANNUAL_FIRM), ["discount", "risk_aversion"], targets)
    with pytest.raises(hm.ParameterError, match="solve="):
        hm.estimate(ANNUAL, ["discount"], [WEALTH])
