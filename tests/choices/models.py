"""Households with a choice or a floor, whose answers are known or which mix many features."""

from functools import cache

import numpy as np

import hetmacro as hm
from tests.models import skills


class Retiree(hm.LifeCycleConsumer):
    """Iskhakov and others (2017): wages are paid a period late, and retirement is for good."""

    work: hm.Choice = hm.Choice([0, 1], taste_scale=0.05, initial=1)

    def labor(self, state):
        return super().labor(state) * state.last_work

    def choice_utility(self, state):
        return -1.0 * state.work

    def choice_allowed(self, state, prices):
        return state.work <= state.last_work


class Participant(hm.MarkovConsumer):
    """Out of the labor force, searching, or at work."""

    status: hm.Choice = hm.Choice([0, 1, 2], taste_scale=0.01)
    offer: hm.MarkovChain = hm.MarkovChain([0, 1], [[0.6, 0.4], [0.1, 0.9]], names=["no", "yes"])
    finding: float = 0.4

    def labor(self, state):
        return state.productivity * (state.status == 2)

    def income(self, state, prices):
        return state.productivity * np.where(state.status == 2, prices.w, 0.5)

    def choice_utility(self, state):
        return -0.3 * (state.status > 0)

    def choice_allowed(self, state, prices):
        return (state.status < 2) | (state.offer == 1)

    def choice_chances(self, state, prices):
        chance = self.finding * (state.status == 1) + 0.9 * (state.status == 2)
        return {"offer.transition.no.yes": chance, "offer.transition.yes.no": 1 - chance}


class Works(hm.Agent):
    """Indivisible labor, for any base class."""

    work: hm.Choice = hm.Choice([0, 1], taste_scale=0.1)
    effort: float = 0.6
    home: float = 0.2

    def labor(self, state):
        return super().labor(state) * state.work

    def income(self, state, prices):
        return super().income(state, prices) + self.home * (1 - state.work) * state.permanent_income

    def choice_utility(self, state):
        return -self.effort * state.work * state.permanent_income ** (1 - self.risk_aversion)


class Worker(Works, hm.MarkovConsumer):
    pass


class Saver(Works, hm.IndShockConsumer):
    pass


class Career(Works, hm.LifeCycleConsumer):
    pass


class Sticky(Works, hm.KSConsumer):
    """It costs something to start or stop, and the unemployed cannot work."""

    work: hm.Choice = hm.Choice([0, 1], taste_scale=0.1, initial=0)

    def choice_utility(self, state):
        return super().choice_utility(state) - 0.1 * (state.work != state.last_work)

    def choice_allowed(self, state, prices):
        return state.employed | (state.work == 0)


class Patient(hm.LifeCycleConsumer):
    consumption_floor: hm.ConsumptionFloor = hm.ConsumptionFloor(0.5)
    skill: hm.MarkovChain = hm.MarkovChain([0.7, 1.3], [[0.95, 0.05], [0.05, 0.95]])
    sick: hm.MarkovChain = hm.MarkovChain([0, 1], [[0.9, 0.1], [0.5, 0.5]])

    def income(self, state, prices):
        return state.skill * np.where(state.retired, 0.7, 1) - 0.8 * state.sick


class Insured(hm.MarkovConsumer):
    net: hm.ConsumptionFloor = hm.ConsumptionFloor(0.45)

    def income(self, state, prices):
        return prices.w * self.labor(state) - 0.4 * (state.productivity < 0.7)


class InsuredSaver(hm.IndShockConsumer):
    net: hm.ConsumptionFloor = hm.ConsumptionFloor(0.5)


class Plain(hm.MarkovConsumer):
    """The envelope alone."""

    only: hm.Choice = hm.Choice([0])


RETIREE = Retiree(ages=20, discount=0.98, transitory_sd=0.005**0.5, nodes=5)
CERTAIN_RETIREE = Retiree(ages=20, discount=0.98, work=hm.Choice([0, 1], initial=1))
PARTICIPANT = Participant(
    discount=0.97,
    risk_aversion=2,
    productivity=hm.MarkovChain.rouwenhorst(
        persistence=0.95, stationary_sd=0.5, states=7
    ).to_levels(),
)
PATIENT = Patient(ages=40, retirement_age=30, discount=0.97, risk_aversion=3)

SMALL = {"discount": 0.9, "productivity": skills(0.8, states=3)}
GRID = hm.AssetGrid(points=300)
RISKS = {"permanent_sd": 0.08, "transitory_sd": 0.2, "nodes": 3, "risk_aversion": 2, "grid": GRID}
JOBS = hm.Employment.from_spells(unemployment=0.1, spells=2)
AGENTS = {
    "worker": Worker(**SMALL, borrowing_limit=-0.1, risk_aversion=2),
    "searcher": Participant(**SMALL, status=hm.Choice([0, 1, 2], taste_scale=0.05)),
    "sticky": Sticky(discount=0.9, employment=JOBS, hours=1),
    "hours": Worker(**SMALL, hours=hm.Leisure(consumption_share=0.5), effort=0.1, home=0.1),
    "permanent": Saver(discount=0.95, survival=0.9, annuities=True, **RISKS),
    "life": Career(discount=0.98, ages=12, retirement_age=9, pension=0.3, growth=1.02, **RISKS),
    "floor": Insured(**SMALL, risk_aversion=3),
    "permanent floor": InsuredSaver(
        discount=0.95, survival=0.9, annuities=True, unemployment=0.1, **RISKS
    ),
    "types": hm.Population([hm.MarkovConsumer(**SMALL), Worker(**SMALL)]),
}


@cache
def solved(name):
    return AGENTS[name].solve(r=0.03)
