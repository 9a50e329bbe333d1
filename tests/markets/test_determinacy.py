"""Markets with many bounded paths or none, and with kinks."""

from functools import cache

import numpy as np
import pytest
from scipy.linalg import ordqz

import hetmacro as hm
from hetmacro.display import record_of
from hetmacro.markets.paths.determinacy import determinacy
from hetmacro.markets.paths.sequences import Sequences
from tests.markets.test_transitions import HANK
from tests.models import skills

ANYBODY = hm.MarkovConsumer(
    discount=0.9, productivity=skills(states=2), grid=hm.AssetGrid(points=30)
)
SHOCK = 0.01 * 0.5 ** np.arange(30)
solved = cache(lambda market: market.solve())


class Forward(hm.Market):
    phi: float = 1.5
    z: float = 0.0

    def unknowns(self):
        return {"p": 0.0}

    def set_prices(self, x):
        return {"r": 0.01}

    def conditions(self, x):
        return {"price": self.phi * x.p + self.z - x.lead(x.p)}


class Both(Forward):
    root: float = 1.05
    feedback: float = 0.0

    def unknowns(self):
        return {"p": 0.0, "k": 0.0}

    def conditions(self, x):
        stock = x.k - self.root * x.lag(x.k) - self.feedback * x.p
        return super().conditions(x) | {"stock": stock}


def market_with(condition, **hooks):
    hooks["conditions"] = lambda self, x: {"price": condition(x, self.z)}
    return type("Odd", (Forward,), hooks)(ANYBODY).solve()


@pytest.mark.parametrize("horizon", [40, 300])
@pytest.mark.parametrize("phi", [-0.999, -0.5, 0, 0.95, 0.995, 0.99999])
def test_a_free_path_is_refused_at_any_horizon(phi, horizon):
    steady = solved(Forward(ANYBODY, phi=phi))
    for call in (
        lambda: steady.impulse_response({"z": SHOCK}, horizon=horizon),
        lambda: steady.transition({"z": SHOCK}, horizon=horizon),
        lambda: steady.moments({"z": hm.AR1(persistence=0.5, innovation_sd=1)}, horizon=horizon),
    ):
        with pytest.raises(hm.ParameterError, match=r"many bounded paths.* p at first"):
            call()


@pytest.mark.parametrize("horizon", [40, 300])
@pytest.mark.parametrize("phi", [1.005, 1.00001, -1.005, -1, 3])
def test_a_root_on_or_beyond_the_circle_is_answered(phi, horizon):
    response = solved(Forward(ANYBODY, phi=phi)).impulse_response({"z": SHOCK}, horizon=horizon)
    assert response.p[0] == pytest.approx(-0.01 / (phi - 0.5))


@pytest.mark.parametrize("horizon", [40, 300])
@pytest.mark.parametrize(
    ("phi", "root", "message"),
    [
        (0.95, 1.05, "many bounded paths.* p at first"),
        (0.995, 1.005, "many bounded paths.* p at first"),
        (1.5, 1.005, "no bounded path, since k would explode"),
    ],
)
def test_a_free_path_and_an_explosive_one_do_not_cancel(phi, root, message, horizon):
    steady = solved(Both(ANYBODY, phi=phi, root=root))
    with pytest.raises(hm.ParameterError, match=message):
        steady.impulse_response({"z": SHOCK}, horizon=horizon)


def verdict(steady, horizon):
    system = Sequences(record_of(steady), [], horizon)
    jacobians = system.household_jacobians(system.totals_in_conditions, shocks=False)
    return determinacy(system, jacobians).verdict


def test_a_free_price_can_be_what_keeps_a_stock_from_exploding():
    assert verdict(solved(Both(ANYBODY, phi=0.2, root=1.5, feedback=1)), 80) == "unique"


@pytest.mark.parametrize("horizon", [30, 300])
@pytest.mark.parametrize(("taylor", "right"), [(0.97, "many"), (1.03, "unique")])
def test_one_household_without_risk_has_the_taylor_principle(taylor, right, horizon):
    family = hm.MarkovConsumer(discount=0.98, hours=hm.Leisure(consumption_share=0.9))

    class Insured(HANK["NewKeynesian"]):
        def set_prices(self, x):
            prices = super().set_prices(x)
            return prices | {"lump_sum": prices["payout"]}

    assert verdict(Insured(family, taylor=taylor).solve(), horizon) == right


def test_a_unit_root_does_not_hide_a_path_that_is_plainly_free():
    steady = solved(Both(ANYBODY, phi=0.95, root=-1))
    with pytest.raises(hm.ParameterError, match="many bounded paths"):
        steady.impulse_response({"z": SHOCK}, horizon=300)


@pytest.mark.parametrize("horizon", [60, 200])
def test_hank_needs_more_than_a_coefficient_of_one(horizon):
    cut = {"surprise": HANK["cut"][:horizon]}
    with pytest.raises(hm.ParameterError, match="many bounded paths"):
        solved(HANK["market"].replace(taylor=1)).impulse_response(cut)
    if horizon == 200:
        assert HANK["market"].replace(taylor=1.1).solve().impulse_response(cut).Y[0] > 0


@pytest.mark.parametrize(
    ("condition", "after_a_rise", "after_a_fall"),
    [
        (lambda x, z: x.p - np.maximum(z, 0), 0.01, 0),
        (lambda x, z: x.p - abs(z), 0.01, 0.01),
        (lambda x, z: x.p + 0.5 * np.maximum(x.p, 0) - z, 0.01 / 1.5, -0.01),
        (lambda x, z: x.p - np.maximum(x.lead(z), 0) + 1e3 * (x.A - x.steady(x.A)), 0.005, 0),
    ],
)
def test_a_kink_has_transitions_but_no_linear_response(condition, after_a_rise, after_a_fall):
    steady = market_with(condition)
    for sign, right in ((1, after_a_rise), (-1, after_a_fall)):
        assert steady.transition({"z": sign * SHOCK}).p[0] == pytest.approx(right, abs=1e-7)
        with pytest.raises(hm.ParameterError, match=r"'price' has no derivative.*transition"):
            steady.impulse_response({"z": sign * SHOCK})


@pytest.mark.parametrize("report", [lambda p: np.minimum(p, 0), lambda p: 1.0 * (p > 0)])
def test_a_kink_or_a_jump_in_what_is_only_reported_is_refused_too(report):
    steady = market_with(lambda x, z: x.p - z, aggregates=lambda self, x: {"seen": report(x.p)})
    with pytest.raises(hm.ParameterError, match="'seen' has no derivative"):
        steady.moments({"z": hm.AR1(persistence=0.5, innovation_sd=1)})


@pytest.mark.parametrize(
    "term",
    [
        lambda x: x.p**2,
        lambda x: np.maximum(x.p, 0) ** 2,
        lambda x: np.maximum(x.p, -1e-4) - x.p,
        lambda x: abs(x.L - x.steady(x.L)),
    ],
)
def test_curves_and_kinks_that_are_not_reached_are_no_obstacle(term):
    steady = market_with(lambda x, z: x.p - z, aggregates=lambda self, x: {"seen": term(x)})
    response = steady.impulse_response({"z": SHOCK})
    assert (response.p[0], response.seen[0]) == pytest.approx((0.01, 0), abs=1e-8)


def test_verdicts_are_those_of_blanchard_and_kahn():
    random = np.random.default_rng(0)
    zero, one = np.zeros((3, 3)), np.eye(3)
    seen = set()
    for _ in range(60):
        blocks = random.normal(size=(3, 3, 3)) * (random.random((3, 3, 3)) < 0.5)
        blocks[1] += np.diag(random.normal(size=3))
        lead, now, lag = blocks
        pencil = np.block([[zero, one], [-lag, -now]]), np.block([[one, zero], [zero, lead]])
        *_, a, b, _, vectors = ordqz(*pencil, lambda a, b: abs(a) < abs(b), "complex")
        stable = (abs(a) < abs(b)).sum()
        free = np.linalg.matrix_rank(vectors[:3, :stable], 1e-9) < stable
        right = "many" if free else "none" if stable < 3 else "unique"

        class Three(Forward):
            def unknowns(self):
                return {"a": 0.0, "b": 0.0, "c": 0.0}

            def conditions(self, x, blocks=blocks):
                dated = [[x.lead(v), getattr(x, v), x.lag(v)] for v in "abc"]
                gaps = np.einsum("kij,jk...->i...", blocks, np.array(dated))
                return dict(zip("xyz", gaps, strict=True))

        assert verdict(Three(ANYBODY).solve(), 40) == right
        seen.add(right)
    assert len(seen) == 3
