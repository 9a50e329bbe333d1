"""What a portfolio and an elasticity refuse, and that the message names the cause."""

import numpy as np
import pytest

import hetmacro as hm
from tests.choices.test_bad_input import CHAIN, subclass
from tests.portfolio.models import (
    AGENTS,
    CORRELATED,
    LIFE,
    PATIENCE,
    SAVER,
    SMALL,
    STOCKS,
    Entrant,
    Taxed,
    solved,
)

PLAIN = hm.MarkovConsumer(**SMALL)
EVEN = hm.Shock([0.8, 1.2])


def paying(hook, base=hm.MarkovConsumer, **given):
    return subclass(base, risky_return=hook)(**given or SMALL, portfolio=STOCKS)


def recursive(**hooks):
    return subclass(hm.MarkovConsumer, **hooks)(**SMALL, elasticity_of_substitution=0.5)


MAKING = {
    "sd is -0.1": lambda: hm.Portfolio(sd=-0.1),
    "Both sd and shock": lambda: hm.Portfolio(sd=0.1, shock=EVEN),
    "shock has mean 1.05.*excess_return": lambda: hm.Portfolio(shock=hm.Shock([0.8, 1.3])),
    r"limits is \(1, 0\)": lambda: hm.Portfolio(limits=(1, 0)),
    "limits is 1": lambda: hm.Portfolio(limits=1),
    "limits.*inf": lambda: hm.Portfolio(limits=(0, np.inf)),
    "correlation is 1.5": lambda: hm.Portfolio(correlation=1.5),
    "correlation.*shock of your own": lambda: hm.Portfolio(correlation=0.2, shock=EVEN),
    "correlation.*'equiprobable'": lambda: CORRELATED.replace(quadrature="equiprobable"),
    "correlation.*permanent_sd": lambda: PLAIN.replace(portfolio=CORRELATED),
    "correlation.*no lognormal": lambda: LIFE.replace(portfolio=CORRELATED, permanent_sd=0),
    "correlation.*quadrature": lambda: AGENTS["correlated"].replace(quadrature="equiprobable"),
    "correlation.*permanent_shock": lambda: AGENTS["correlated"].replace(
        permanent_sd=0, permanent_shock=EVEN
    ),
    "portfolio.*Portfolio": lambda: PLAIN.replace(portfolio=0.5),
    "borrowing_limit is -1.*limits above 1": lambda: AGENTS["markov"].replace(borrowing_limit=-1),
    "'natural'.*portfolio": lambda: AGENTS["markov"].replace(borrowing_limit="natural"),
    "risky_return, but portfolio is None": lambda: Taxed(**SMALL),
    "Did you mean.*risky_return": lambda: subclass(
        hm.MarkovConsumer, risky_returns=lambda self, state, prices: 1.0
    )(**SMALL, portfolio=STOCKS),
    "elasticity_of_substitution is 0": lambda: PLAIN.replace(elasticity_of_substitution=0),
    "elasticity_of_substitution.*own utility": lambda: recursive(utility=lambda self, c, state: c),
    "elasticity_of_substitution.*wealth_utility": lambda: recursive(
        wealth_utility=lambda self, assets, state: 0.0
    ),
    "elasticity_of_substitution.*stocks holds a Choice": lambda: AGENTS["entry"].replace(
        elasticity_of_substitution=0.5
    ),
    "bequest_curvature is 2.*elasticity": lambda: AGENTS["heir"].replace(bequest_curvature=2),
}
SOLVING = {
    "limits allow a risky share of 5.*sd": lambda: PLAIN.replace(
        portfolio=hm.Portfolio(sd=0.25, limits=(0, 5))
    ),
    "limits allow a risky share of -3": lambda: PLAIN.replace(
        portfolio=STOCKS.replace(limits=(-3, 1))
    ),
    "risky_return returned NaN": lambda: paying(lambda self, state, prices: np.nan),
    "risky_return gives -": lambda: paying(lambda self, state, prices: state.return_shock - 1),
    "risky_return.*principal": lambda: paying(lambda self, state, prices: 0.06),
    "risky_return changes with state.permanent_income": lambda: paying(
        lambda self, state, prices: 1 + 0.01 * state.permanent_income,
        hm.IndShockConsumer,
        discount=0.9,
    ),
    "risky_return.*transitory state": lambda: paying(
        lambda self, state, prices: state.transitory,
        hm.IndShockConsumer,
        discount=0.9,
        transitory_sd=0.1,
    ),
    "risky_return.*state.stocks.*state.last_stocks": lambda: paying(
        lambda self, state, prices: 1 + 0.1 * state.stocks, Entrant
    ),
    "no state 'return_shock'": lambda: subclass(
        hm.MarkovConsumer, income=lambda self, state, prices: state.return_shock
    )(**SMALL, portfolio=STOCKS),
    "'risky_share', a name in use": lambda: subclass(hm.MarkovConsumer, risky_share=CHAIN)(
        **SMALL, portfolio=STOCKS
    ),
    "discount × survival = 1 .*Lower discount": lambda: AGENTS["recursive"].replace(discount=1),
    "length of life is infinite": lambda: SAVER.replace(
        discount=1.1, growth=1.1, elasticity_of_substitution=0.2
    ),
    "discount × survival = 1.0": lambda: AGENTS["recursive"].replace(
        discount=PATIENCE.replace(values=[0.95, 1.12])
    ),
    "certainty equivalent of the return.*no solution": lambda: PLAIN.replace(
        discount=0.995, elasticity_of_substitution=3
    ),
    "certainty equivalent of growth.*no solution": lambda: AGENTS["recursive debt"].replace(
        growth=1.6, elasticity_of_substitution=3
    ),
    "borrowing_limit.*risk default": lambda: AGENTS["life"].replace(pension=0, borrowing_limit=0.1),
    "best portfolio.*no solution": lambda: PLAIN.replace(
        discount=0.97, risk_aversion=0.3, portfolio=STOCKS.replace(excess_return=0.1)
    ),
}


@pytest.mark.parametrize("message", MAKING)
def test_bad_parameters(message):
    with pytest.raises(hm.ParameterError, match=message):
        MAKING[message]()


@pytest.mark.parametrize("message", SOLVING)
def test_bad_models(message):
    agent = SOLVING[message]()
    with pytest.raises(hm.ParameterError, match=message):
        agent.solve(r=0.02)


def test_a_life_cycle_takes_any_discount():
    solution = AGENTS["recursive life"].replace(discount=1.3).solve(r=0.02)
    assert solution.euler_errors(age=2).max() < 1e-3


def test_a_premium_can_make_mean_wealth_infinite():
    agent = PLAIN.replace(discount=0.95, risk_aversion=1)
    assert agent.solve(r=0.02).distribution().mean("wealth") > 0
    with pytest.raises(hm.ParameterError, match=r"without bound.*discount.*excess_return"):
        agent.replace(portfolio=STOCKS.replace(excess_return=0.08)).solve(r=0.02).distribution()


ASKING = {
    "portfolio is None.*risky_share": lambda: solved("recursive").risky_share(2, state=0),
    "risky_return is given.*portfolio": lambda: AGENTS["permanent"].conditions(
        r=0.02, risky_return=EVEN
    ),
    "elasticity_of_substitution changes": lambda: (
        solved("recursive").transition({"elasticity_of_substitution": [1.1, 1]}).welfare()
    ),
    r"portfolios.*limits of \(0, 0\)": lambda: PLAIN.solve(r=0.02).transition(to=solved("markov")),
    "correlation is 0.*1e-9": lambda: solved("permanent").jacobian(inputs=["correlation"]),
    "jumps.*Make it smooth": lambda: solved("markov").jacobian(
        outputs={"poor": lambda x: x.wealth < 1}
    ),
}


@pytest.mark.parametrize("message", ASKING)
def test_bad_questions(message):
    with pytest.raises(hm.ParameterError, match=message):
        ASKING[message]()
