"""Pay-as-you-go pensions."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hetmacro import checks
from hetmacro.agents.base import Agent
from hetmacro.agents.hours import ChosenHours
from hetmacro.agents.life_cycle import BALANCED, LifeCycleConsumer
from hetmacro.agents.population import Population
from hetmacro.arrays import Array, Numbers, plain
from hetmacro.engine.forward import Masses
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.period import Period, labor_responds
from hetmacro.engine.stock import R_ILLIQUID
from hetmacro.engine.totals import Mean as MeanOf
from hetmacro.engine.totals import Tally
from hetmacro.errors import ParameterError
from hetmacro.markets.parts.part import AGENTS, Institutions, MarketPrices, Mean, Part, Values
from hetmacro.markets.parts.people import (
    People,
    is_balanced,
    population_of,
    problems_of,
    shares_of,
    types_of,
)
from hetmacro.markets.timing import Variables
from hetmacro.names import Path
from hetmacro.namespace import State

PENSIONS = "_pensions"
INSURED_LABOR = "_insured_labor"


def _life_cycles(people: People) -> list[LifeCycleConsumer]:
    return [agent for agent in types_of(people) if isinstance(agent, LifeCycleConsumer)]


def has_retirees(people: People) -> bool:
    """Say whether any type retires, so that there are pensions to pay for."""
    lives = (problem.traits.lifetime for problem in problems_of(people))
    return any(life is not None and life.retired.any() for life in lives)


def adjusts_pension(people: People) -> bool:
    """Say whether pensions are "balanced", and refuse types that differ in that rule or tax."""
    agents = _life_cycles(people)
    if not any(map(is_balanced, agents)):
        return False
    first = agents[0].pension_tax
    if not all(is_balanced(own) and np.all(own.pension_tax == first) for own in agents):
        raise ParameterError(
            "pension is 'balanced' for some type, so there is one pension for all, which one tax "
            "pays for. Give every life cycle pension='balanced' and the same pension_tax."
        )
    if np.min(first) < 0:
        raise ParameterError(
            f"pension is 'balanced', but pension_tax is {np.min(first):g}. It must be at least 0."
        )
    return True


def common_pension(people: People) -> dict[str, float]:
    """Return the pension by name, if all who retire have the same one."""
    pensions = {agent.pension for agent in _life_cycles(people) if agent.retirement_age is not None}
    if len(pensions) != 1 or BALANCED in pensions:
        return {}
    return {"pension": pensions.pop()}


def _pensions(period: Period) -> Array:
    """Return pensions (B, P, T, 1), per unit of the wage and of permanent income."""
    lifetime = period.traits.lifetime
    state = State(period.budget.states)
    pension = 0.0 if lifetime is None else lifetime.pension(state) / state.permanent_income
    return plain(pension, period.shape)


def pensions_paid(outcomes: Outcomes) -> Numbers:
    """Return each household's pension, per unit of the wage and of permanent income."""
    return _pensions(outcomes.period).ravel()[outcomes.cell]


def insured_labor(outcomes: Outcomes) -> Numbers:
    """Return each household's labor, if it pays the pension tax."""
    return 0.0 if outcomes.period.traits.lifetime is None else outcomes.labor


class InsuredLabor(Tally):
    """The total of `insured_labor`."""

    def __init__(self) -> None:
        super().__init__(insured_labor)

    def totals(self, law: LawOfMotion, masses: Masses, name: str) -> Array:
        """Return those of labor, which has shortcuts, or for a type with no ages none."""
        if law.period.traits.lifetime is None:
            return np.zeros(law.period.size)
        return MeanOf("labor").totals(law, masses, name)


def pension_tax(agents: People, prices: Mapping[str, float] | None = None) -> float:
    """Return the tax on wages that pays for the retirees' pensions in a stationary population.

    It needs no solution. Only types with a life cycle pay it.

    Parameters
    ----------
    agents : LifeCycleConsumer, list of them, or Population
    prices : dict, optional
        Any further prices that their hooks read.

    Returns
    -------
    float
        For each agent's `pension_tax`.
    """
    checks.instance("agents", agents, Agent, list, tuple, Population)
    if adjusts_pension(agents):
        raise ParameterError(
            "pension is 'balanced', so pension_tax is as it was given. Solve a market, which finds "
            "the pension."
        )
    balance = _balance(population_of(agents), prices)
    if not balance.exact:
        raise ParameterError(
            "Labor depends on chosen hours, a Choice or a Stock, so the tax that pays for pensions "
            "depends on the solution. Solve a market, which finds it and reports it as pension_tax."
        )
    return balance.tax


class Balance(NamedTuple):
    """The tax that pays for pensions. If labor is a choice, it is only a guess."""

    tax: float
    exact: bool


def _balance(people: People, prices: Mapping[str, float] | None) -> Balance:
    exact = True
    stretches = False  # whether anybody could work for longer
    pensions = 0.0
    wages = 0.0
    for problem, share in zip(problems_of(people), shares_of(people).values(), strict=True):
        life = problem.traits.lifetime
        if life is None:
            continue
        returns = {R_ILLIQUID: 0.0} if problem.traits.second else {}
        period = problem.period({"r": 0.0, "w": 1.0, **returns, **(prices or {})})
        risks = problem.risks
        at_birth = problem.traits.newborns.income
        growth = (risks.growth * risks.growth_chances).sum(axis=1)[1:] / risks.trend
        permanent_income = (at_birth.values @ at_birth.chances) * np.cumprod(np.append(1, growth))
        weights = share * permanent_income * life.heads / life.people_per_newborn
        pensions += weights @ period.average(_pensions(period))
        by_state = period.labor.reshape(period.size, len(period.states), -1, *period.shape[2:])
        hours = period.preferences.consumption_share or 1.0
        wages += hours * weights @ period.average(by_state.max(axis=2))
        exact = exact and not labor_responds(period)
        stretches = stretches or period.preferences.chooses_hours
    if adjusts_pension(people):
        return Balance(float(pensions / wages), exact)
    if stretches:
        return Balance(min(float(pensions / wages), 0.6), exact=not pensions)
    if pensions and pensions >= wages:
        raise ParameterError(
            f"Pensions cost {pensions / wages:.3g} times all wages, so no tax can pay for them. "
            "Lower pension or raise retirement_age."
        )
    return Balance(float(pensions / wages), exact) if pensions else Balance(0.0, True)


def require_no_other_tax(people: People, tax: float) -> None:
    """Refuse an agent whose own `pension_tax` is neither 0 nor the `tax` that a market sets."""
    for agent in _life_cycles(people):
        if not is_balanced(agent) and agent.pension_tax and abs(agent.pension_tax - tax) > 1e-9:
            responds = agent.__features__().options.size > 1 or isinstance(agent.hours, ChosenHours)
            known = "" if responds else f", {tax:.6g}"
            raise ParameterError(
                f"pension_tax is {agent.pension_tax:g}, but a market sets the tax that balances "
                f"pensions{known}. Leave it at 0, or keep it with pension='balanced'."
            )


class PensionBudget(Part):
    """A tax on the wages of those with a life cycle pays for the pensions of the same date.

    Both are in units of the wage::

        pension_tax * insured labor = pensions

    The `guess` is `exact` in a steady state, unless labor depends on a choice.
    """

    unknown = "pension_tax"
    condition = "pension budget"

    def __init__(self, people: People, prices: Mapping[str, float]) -> None:
        self.guess, self.exact = _balance(people, prices)

    def inputs(self, prices: MarketPrices) -> Values:
        """Return households' inputs with the tax as a parameter of theirs."""
        inputs = dict(prices.inputs)
        inputs[AGENTS + self.unknown] = inputs.pop(self.unknown)
        return inputs

    def budget(self, x: Variables, inputs: Values, mean: Mean) -> Numbers:
        """Return the tax raised, less the pensions paid."""
        return x.pension_tax * mean(INSURED_LABOR) - mean(PENSIONS)


class BalancedPension(PensionBudget):
    """The same budget, in which the tax is given and the pension adjusts."""

    unknown = "pension"

    def __init__(self, people: People, prices: Mapping[str, float]) -> None:
        tax_per_pension, self.exact = _balance(people, prices)
        self.guess = _life_cycles(people)[0].pension_tax / tax_per_pension

    def given(self, market: Institutions) -> Values:
        """Return the tax."""
        adjusts_pension(market.agents)  # which refuses a tax that is negative or differs by type
        return {"pension_tax": _life_cycles(market.agents)[0].pension_tax}

    def inputs(self, prices: MarketPrices) -> Values:
        """Return households' inputs with the pension as a parameter of theirs, as the tax is."""
        return {name: x for name, x in super().inputs(prices).items() if name != "pension_tax"}


def balanced_places(people: People) -> dict[Path, float]:
    """Return where in a market the pensions lie that it adjusts."""
    if isinstance(people, Agent):
        return {("agents", "pension"): 0.0}
    root = ("agents", "agents") if isinstance(people, Population) else ("agents",)
    balanced = (i for i, agent in enumerate(types_of(people)) if is_balanced(agent))
    return {(*root, i, "pension"): 0.0 for i in balanced}
