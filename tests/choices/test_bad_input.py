"""What a household with a choice or a floor refuses, and that the message names the cause."""

import numpy as np
import pytest

import hetmacro as hm
from tests.choices.models import JOBS, RETIREE, SMALL, Insured, Participant, Saver, Worker, solved

CHAIN = hm.MarkovChain([0, 1], [[0.5, 0.5], [0.5, 0.5]])


def subclass(base, **body):
    parameters = {name: object for name, value in body.items() if not callable(value)}
    return type("Mine", (base,), body | {"__annotations__": parameters})


def chances(result):
    return subclass(Participant, choice_chances=lambda self, state, prices: result)(**SMALL)


def with_hook(base=Worker, **hooks):
    return subclass(base, **hooks)(**SMALL)


MAKING = {
    "options.*at least one": lambda: hm.Choice([]),
    "options.*list at least": lambda: hm.Choice(2),
    "options.*once": lambda: hm.Choice([0, 1, 1.0]),
    "options.*inf": lambda: hm.Choice([0, np.inf]),
    "options.*nan": lambda: hm.Choice([0, np.nan]),
    "options.*'in'": lambda: hm.Choice(["in", "out"]),
    "hours is a Choice": lambda: hm.MarkovConsumer(discount=0.9, hours=hm.Choice([0.5, 1])),
    "taste_scale": lambda: hm.Choice([0, 1], taste_scale=-1),
    "initial is 2": lambda: hm.Choice([0, 1], initial=2),
    "level": lambda: hm.ConsumptionFloor(0),
    "work and study": lambda: with_hook(study=hm.Choice([0, 1])),
    "net and other": lambda: with_hook(Insured, other=hm.ConsumptionFloor(1)),
    "'natural'.*work": lambda: Worker(**SMALL, borrowing_limit="natural"),
    "borrowing_limit is -1.*must be 0": lambda: Insured(**SMALL, borrowing_limit=-1),
    "hours is a Leisure": lambda: Insured(**SMALL, hours=hm.Leisure(consumption_share=0.4)),
    "Did you mean.*choice_allowed": lambda: with_hook(choice_alowed=lambda self, state: True),
}
SOLVING = {
    "Choice cash.*in use": lambda: with_hook(hm.MarkovConsumer, cash=hm.Choice([0, 1])),
    "Choice K.*in use": lambda: with_hook(hm.MarkovConsumer, K=hm.Choice([0, 1])),
    "'last_work', a name in use": lambda: with_hook(last_work=CHAIN, work=hm.Choice([0, 1], 0, 0)),
    "'top_up', a name in use": lambda: with_hook(Insured, top_up=CHAIN),
    "last_work.*initial": lambda: with_hook(choice_utility=lambda self, state: state.last_work),
    "choice_allowed leaves no option open at productivity": lambda: with_hook(
        choice_allowed=lambda self, state, prices: state.productivity > 1
    ),
    "choice_allowed must give True": lambda: with_hook(
        choice_allowed=lambda self, state, prices: 0.5
    ),
    "choice_utility returned NaN": lambda: with_hook(
        choice_utility=lambda self, state: np.log(state.work)
    ),
    "choice_utility is not homogeneous": lambda: subclass(
        Saver, choice_utility=lambda self, state: -state.work
    )(discount=0.9, permanent_sd=0.1, risk_aversion=2),
    "choice_allowed is not homogeneous": lambda: subclass(
        Saver, choice_allowed=lambda self, state, prices: state.work * state.permanent_income < 2
    )(discount=0.9, permanent_sd=0.1),
    "choice_utility.*no state 'transitory'": lambda: subclass(
        Saver, choice_utility=lambda self, state: state.transitory
    )(discount=0.9, transitory_sd=0.1),
    "chain in the key.*choice_chances": lambda: chances({"ofer.transition.no.yes": 0.1}),
    "state in the key.*choice_chances": lambda: chances({"offer.transition.no.maybe": 0.1}),
    "choice_chances.*have the form": lambda: chances({"offer": 0.1}),
    "choice_chances.*must return a dict": lambda: chances(0.1),
    "choice_chances.*staying makes up the rest": lambda: chances({"offer.transition.no.no": 0.1}),
    r"choice_chances.*\[1.1, -0.1\]": lambda: chances({"offer.transition.no.yes": -0.1}),
    "choice_chances.*at most 1": lambda: chances({"offer.transition.0.1": 1.2}),
    "choice_chances.*an Employment": lambda: with_hook(
        jobs=JOBS, choice_chances=lambda self, state, prices: {"jobs.transition.0.1": 0.1}
    ),
    "income.*ConsumptionFloor": lambda: Worker(**SMALL, home=-0.1),
    "borrowing_limit = -90 cannot be repaid": lambda: Worker(**SMALL, borrowing_limit=-90),
    "lifetime utility is not finite": lambda: Worker(**SMALL | {"discount": 1.0}),
}


@pytest.mark.parametrize("message", MAKING)
def test_bad_parameters(message):
    with pytest.raises(hm.ParameterError, match=message):
        MAKING[message]()


@pytest.mark.parametrize("message", SOLVING)
def test_bad_hooks(message):
    with pytest.raises(hm.ParameterError, match=message):
        SOLVING[message]().solve(r=0.03)


@pytest.mark.parametrize(
    ("query", "where", "message"),
    [
        ("consumption", {"last_work": 1}, "work= is needed"),
        ("value", {"work": 1}, "last_work= is needed"),
        ("mpc", {"work": 2, "last_work": 1}, "work is 2"),
        ("assets", {"work": 1, "last_work": 0}, "closes the option.*work = 1, last_work = 0"),
        ("consumption", {"wrok": 1, "last_work": 0}, "Did you mean 'work'"),
        ("probabilities", {}, "last_work= is needed"),
        ("expected_value", {"work": 1, "last_work": 1}, "work= is given"),
    ],
)
def test_bad_queries(query, where, message):
    solution = RETIREE.replace(ages=2, grid=hm.AssetGrid(points=20)).solve(r=0)
    with pytest.raises(hm.ParameterError, match=message):
        getattr(solution, query)(1.0, age=0, **where)


def test_wealth_that_cannot_be_repaid_is_refused():
    with pytest.raises(hm.ParameterError, match="wealth is -5"):
        solved("worker").probabilities(-5, state=0)


@pytest.mark.parametrize("name", ["work.options.0", "work.initial"])
def test_options_cannot_move(name):
    with pytest.raises(hm.ParameterError, match=name):
        solved("sticky").transition({name: [1]})


def test_what_hooks_give_for_a_closed_option_is_ignored():
    class Careless(Participant):
        def income(self, state, prices):
            return np.where(
                self.choice_allowed(state, prices), super().income(state, prices), np.nan
            )

        def choice_utility(self, state):
            return np.where(self.choice_allowed(state, None), super().choice_utility(state), np.inf)

        def choice_chances(self, state, prices):
            given = super().choice_chances(state, prices).items()
            return {key: np.where(self.choice_allowed(state, None), x, np.nan) for key, x in given}

    careless = Careless(**SMALL, status=solved("searcher").agent.status).solve(r=0.03)
    right = solved("searcher").expected_value(1, state=1)
    assert careless.expected_value(1, state=1) == pytest.approx(right, rel=1e-7)


def test_agents_with_neither_feature_may_use_every_new_name():
    class Free(hm.IndShockConsumer):
        top_up: hm.MarkovChain = CHAIN
        choice_allowed: float = 3.0

        def choice_utility(self):
            raise NotImplementedError

        def choice_chance(self):
            raise NotImplementedError

    agent = Free(discount=0.9, permanent_sd=0.1, survival=0.9, nodes=3)
    assert agent.solve(r=0.02).distribution().quantile("top_up", 0.9) == 1
