"""Each refusal names the parameter or the hook."""

import numpy as np
import pytest

import hetmacro as hm
from tests.public_finance.models import (
    LIFE,
    Mortal,
    ageing,
    indebted,
    mortal,
    short_life,
    skills,
    static,
    young,
)

Z = skills(0.8, 3, stationary_sd=0.4)
SEPARABLE = hm.Separable(frisch=0.5)
WORKER = hm.MarkovConsumer(discount=0.9, productivity=Z, hours=SEPARABLE)
JOBS = hm.Employment.from_spells(unemployment=0.1, spells=2)


def paid(schedule):
    class Paid(hm.MarkovConsumer):
        def income(self, state, prices):
            return schedule(prices.w * self.labor(state))

    return Paid(discount=0.9, productivity=Z, hours=hm.Leisure(consumption_share=0.4)).solve(r=0.02)


class Choosing(hm.MarkovConsumer):
    work: hm.Choice = hm.Choice([0, 1], taste_scale=0.1)


class Retiring(hm.IndShockConsumer):
    life: hm.MarkovChain = LIFE


class Careful(Mortal):
    care: hm.Choice = hm.Choice([0, 1], taste_scale=0.1)

    def choice_chances(self, state, prices):
        return {"life.transition.worker.retired": 0.03 - 0.01 * state.care}


class Hoarding(hm.MarkovConsumer):
    def wealth_utility(self, assets, state):
        return 0.01 * np.log(1 + assets)


def market(*types):
    return hm.AiyagariMarket(list(types), estates="lost")


def against_itself(agent, **prices):
    return agent.solve(r=0.02, w=1.1, **prices).welfare(baseline=agent.solve(r=0.02, **prices))


def reformed(**changes):
    return WORKER.replace(**changes).solve(r=0.02).welfare(baseline=WORKER.solve(r=0.02))


BALANCED = short_life(pension="balanced", pension_tax=0.1)
CASES = {
    "frisch is 0": lambda: hm.Separable(frisch=0),
    "weight is -1": lambda: hm.GHH(frisch=1, weight=-1),
    "wedge is 1": lambda: hm.Leisure(consumption_share=0.4, wedge=1),
    "consumption_tax is -1": lambda: hm.Government(balance="transfer", consumption_tax=-1),
    "consumption_tax is -2": lambda: WORKER.solve(r=0.02, consumption_tax=-2),
    "efficiency is -1": lambda: short_life(efficiency=-1),
    "efficiency has shape.*12": lambda: short_life(efficiency=[1, 2]),
    "Paid.income falls.*Choice": lambda: paid(lambda pay: pay - pay**2),
    "Paid.income jumps or is not concave.*Choice": lambda: paid(lambda pay: pay**1.2),
    "Paid.income jumps.*means test": lambda: paid(lambda pay: np.maximum(pay, 0.2)),
    "Paid.income jumps.* 0": lambda: paid(lambda pay: pay + 0.1 * (pay > 0)),
    "Paid.income (jumps|falls)": lambda: paid(lambda pay: pay + 0.1 * (pay < 0.3)),
    "hours is a choice.*random": lambda: short_life(permanent_sd=0.1),
    "hours is a choice.*transitory_sd.*chain": lambda: short_life(transitory_sd=0.1),
    "'natural'.*Separable": lambda: WORKER.replace(borrowing_limit="natural"),
    "Separable.*elasticity_of_substitution": lambda: WORKER.replace(elasticity_of_substitution=2),
    "wedge is 0.1.*Choice": lambda: Choosing(discount=0.9, hours=SEPARABLE.replace(wedge=0.1)),
    "chain of survival cannot be 'lfe'": lambda: mortal(survival=hm.ByState("lfe", [1, 0.9])),
    "survival has no chance.*retired": lambda: mortal(survival=hm.ByState("life", {"worker": 1})),
    r"survival\['retired'\] is 0": lambda: mortal(survival=hm.ByState("life", [1, 0])),
    "survival.*Employment": lambda: hm.KSConsumer(
        employment=JOBS, survival=hm.ByState("employment", [0.9, 1])
    ),
    "one chance of survival.*varies by state": lambda: Retiring(
        discount=0.95, survival=hm.ByState("life", [1, 0.9])
    ).conditions(r=0.02),
    "with_newborns cannot be 'child'": lambda: LIFE.with_newborns("child"),
    "with_newborns.*shape": lambda: LIFE.with_newborns([0.2, 0.3, 0.5]),
    "with_newborns.*sum": lambda: LIFE.with_newborns([0.2, 0.3]),
    "with_newborns.*-0.2": lambda: LIFE.with_newborns([1.2, -0.2]),
    "with_newborns.*depend on the start": lambda: mortal(
        productivity=hm.MarkovChain([1, 2], np.eye(2)).with_newborns(np.eye(2))
    ).solve(r=0.02),
    "matrix from with_newborns.*life cycle": lambda: short_life(
        productivity=Z.with_newborns(Z.transition)
    ).solve(r=0.02),
    "choice_chances moves life": lambda: mortal(cls=Careful, hours=1.0).solve(r=0.02),
    "pension is 'balanced'.*given prices": lambda: BALANCED.solve(r=0.1),
    "pension is 'balanced'.*retirement_age": lambda: BALANCED.replace(retirement_age=None),
    "pension is 'balanced' for some": lambda: market(BALANCED, short_life()),
    "pension is 'balanced'.*same pension_tax": lambda: market(
        BALANCED, BALANCED.replace(pension_tax=0.2)
    ),
    "pension is 'balanced', so": lambda: hm.pension_tax(BALANCED),
    "chosen hours.*Solve a market": lambda: hm.pension_tax(short_life()),
    "debt_rule is 0.01.*too weak": lambda: indebted(debt_rule=0.01).impulse_response(
        {"spending": [0.01]}, horizon=100
    ),
    "debt_rule is -0.4.*too weak": lambda: indebted(debt_rule=-0.4).transition(
        {"spending": [0.11]}, horizon=100
    ),
    "'debt' cannot be given a path.*debt_rule": lambda: indebted().transition(
        {"debt": [0.6]}, horizon=50
    ),
    "start has no newborns": lambda: young().transition(
        start=young().distribution.where(lambda x: x.age > 0)
    ),
    "start has ages": lambda: young().transition(
        start=short_life(first_age=5, retirement_age=13).solve(r=0.1).distribution()
    ),
    "start has the states": lambda: young().transition(
        start=short_life(productivity=1.0).solve(r=0.1).distribution()
    ),
    "Both start and to": lambda: young().transition(start=young().distribution, to=young()),
    "baseline is .*Equilibrium": lambda: young().welfare(baseline=young().solution),
    "baseline is .*Transition": lambda: ageing().welfare(baseline=young()),
    "in baseline": lambda: young().welfare(baseline=indebted()),
    "baseline starts from other households": lambda: (
        static(0.1)
        .transition(horizon=3)
        .welfare(baseline=static(0.1).transition(start=1.0, horizon=3))
    ),
    "value_of_life is None": lambda: ageing().welfare(),
    "hours.frisch changes": lambda: reformed(hours=hm.Separable(frisch=1)),
    "hours.weight changes": lambda: reformed(hours=SEPARABLE.replace(weight=2)),
    "form of hours changes": lambda: reformed(hours=hm.GHH(frisch=0.5)),
    "no split.*hooks": lambda: against_itself(Hoarding(discount=0.9, productivity=Z)).split,
    "no split.*bequest": lambda: against_itself(short_life(bequest_weight=1)).split,
    "no split.*differ": lambda: (
        against_itself(hm.Population([WORKER, WORKER.replace(risk_aversion=2)])).split
    ),
}


@pytest.mark.parametrize("message", CASES)
def test_refusal(message):
    with pytest.raises(hm.ParameterError, match=message):
        CASES[message]()


def test_a_state_that_nobody_is_born_into_is_pointed_out():
    with pytest.warns(UserWarning, match=r"\['worker'\] of life.*with_newborns"):
        Mortal(discount=0.9, survival=0.98, life=LIFE).solve(r=0.02)
    with pytest.warns(UserWarning, match=r"\['worker'\] of life.*no newborn starts"):
        Mortal(discount=0.9, survival=0.98, life=LIFE.with_newborns("retired")).solve(r=0.02)
