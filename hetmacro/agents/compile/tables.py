"""An agent's hooks, evaluated at given prices for every state of every member of a batch."""

from functools import partial
from typing import NamedTuple

import numpy as np

from hetmacro.agents.compile.batch import Batch, on_members
from hetmacro.agents.compile.chances import Moving, moves_into
from hetmacro.agents.compile.choices import option_utility
from hetmacro.agents.compile.features import BequestMotive, Features
from hetmacro.agents.compile.hooks import Hooks
from hetmacro.agents.compile.returns import returns_of
from hetmacro.agents.compile.second import terms_of
from hetmacro.agents.leisure import Leisure, bundle_with
from hetmacro.arrays import Array, Numbers
from hetmacro.engine.budget import LUMP_SUM, Budget
from hetmacro.engine.exogenous import Outlook, Risks
from hetmacro.engine.period import Period, exogenous_mean
from hetmacro.engine.preferences import Bequest, PreferenceHooks, Preferences
from hetmacro.engine.returns import Returns
from hetmacro.engine.stock import StockTerms
from hetmacro.errors import InfeasibleError, ParameterError
from hetmacro.namespace import Prices, State, names_read


class Tables(NamedTuple):
    """What the hooks give."""

    budget: Budget
    preferences: Preferences
    labor: Array
    prices_read: frozenset[str]
    transition: Array  # (B or 1, P, S), or under aggregate risk (Z, Z', P, S)
    option_utility: Array | None  # (B or 1, P, T), if saving takes an upper envelope
    returns: Returns | None
    terms: StockTerms | None


class Earnings(NamedTuple):
    """Tables (B, P, T, 1). Where hours are a choice, the last two are per hour."""

    income: Array  # with no chosen hours of work
    labor: Array
    wage: Numbers


def _earnings(hooks: Hooks, batch: Batch, states: dict[str, Numbers], prices: Prices) -> Earnings:
    """Return income and labor. Chosen hours must be paid at one wage."""

    def income_at(hours: Numbers) -> Array:
        return hooks.table("income", batch.shape, State(states | {"hours": hours}), prices)

    def labor_at(hours: Numbers) -> Array:
        return hooks.table("labor", batch.shape, State(states | {"hours": hours}))

    income = income_at(states["hours"])
    if not isinstance(hooks.agent.hours, Leisure):
        return Earnings(income, labor_at(states["hours"]), 0.0)
    labor = labor_at(1.0)
    full_time = income_at(1.0)
    wage = full_time - income
    half_time = income_at(0.5) - income
    linear = np.allclose(2 * half_time, wage, rtol=1e-9, atol=1e-12 * full_time.max())
    proportional = np.allclose(2 * labor_at(0.5), labor)
    if not (linear and proportional and wage.min() >= 0 and wage.max() > 0):
        raise ParameterError(
            f"hours is a choice, so {hooks.describe('income')} must rise linearly with "
            "state.hours, and labor must be proportional to it. Change them, or fix hours."
        )
    return Earnings(income, labor, wage)


def _refuse_negative(hooks: Hooks, batch: Batch, name: str, values: Array) -> None:
    if values.min() < 0:
        row = np.unravel_index(values.argmin(), values.shape)[1]
        state = row // batch.options.rows_per_state
        floor = ", or give the agent a ConsumptionFloor" if name == "income" else ""
        raise InfeasibleError(
            f"{hooks.describe(name)} gives {values.min():.6g} in state "
            f"{batch.states.labels[state] or 0!r} at {hooks.where}, but {name} must not be "
            f"negative. Lower the taxes or costs that it takes off{floor}."
        )


def _budget(
    hooks: Hooks, batch: Batch, prices: Prices, scale: float | None
) -> tuple[Budget, Array]:
    """Return the budget and labor. Mean income is their `scale`, unless that is given."""
    agent = hooks.agent
    risks = batch.features.risks
    floor = batch.features.floor
    states = batch.budget_states(agent)
    price_tables = {name: on_members(price) for name, price in batch.prices.items()}

    income, labor, wage = _earnings(hooks, batch, states, prices)
    if floor is None:
        _refuse_negative(hooks, batch, "income", income + wage)
    _refuse_negative(hooks, batch, "labor", labor)
    income = income + price_tables.get(LUMP_SUM, 0.0)
    if scale is None:
        usual = income.clip(floor or 0) + 0.5 * wage
        scale = float(exogenous_mean(usual, batch.shares, risks).mean()) or 1.0

    windfall = 1 / on_members(batch.dilution)
    if agent.annuities:
        survival = risks.survival
        windfall = windfall / on_members(survival[0] if survival.size == 1 else survival)
    some_wealth = scale * np.array([0.5, 2.0])
    returns = None
    if np.shape(hooks.call("gross_return", some_wealth, State(states), prices))[-1:] in ((), (1,)):
        returns = hooks.gross_return(batch.shape, some_wealth[:1], State(states), prices)
    budget = Budget(
        shape=batch.shape,
        income=income,
        wage=wage,
        windfall=windfall,
        returns=returns,
        return_hook=hooks.gross_return,
        states=states,
        prices=price_tables,
        scale=scale,
        floor=floor,
    )
    return budget, labor


def tabulate(hooks: Hooks, batch: Batch, outlook: Outlook | None, plain: Period | None) -> Tables:
    """Return the budget and the preferences, but for a bequest, which looks a period ahead.

    If the batch has the nodes of a second state, `plain` is its period at one amount of that.
    """
    prices = Prices({name: on_members(price) for name, price in batch.prices.items()})
    budget, labor = _budget(hooks, batch, prices, None if plain is None else plain.scale)
    preferences = _preferences(hooks, batch, budget)
    moving = moves_into(hooks, batch, outlook) if plain is None else Moving(np.empty(0))
    utility = option_utility(hooks, batch) if batch.features.nonconcave else None
    if batch.features.users_code:
        _remember(hooks, batch.features, budget, preferences, prices)
    risky = None
    if hooks.agent.portfolio is not None:
        risky = returns_of(hooks, batch, budget, prices, moving.transition)
    terms = None
    if batch.features.second is not None and plain is None:
        terms = terms_of(hooks, batch, budget, preferences, prices)
    read = names_read(prices) | moving.prices_read
    return Tables(budget, preferences, labor, read, moving.transition, utility, risky, terms)


def _preferences(hooks: Hooks, batch: Batch, budget: Budget) -> Preferences:
    agent = hooks.agent
    states = batch.taste_states()
    consumption_share = None
    bundle = None
    if isinstance(agent.hours, Leisure):
        states["wage"] = budget.wage
        consumption_share = agent.hours.consumption_share
        if "marginal_utility" not in batch.features.own_hooks:
            bundle = partial(_bundle, agent.hours)
    else:
        states["hours"] = float(agent.hours)
    likes_wealth = "wealth_utility" in batch.features.own_hooks
    return Preferences(
        shape=(*batch.shape[:2], 1, 1),
        hooks=PreferenceHooks(
            utility=agent.utility,
            marginal_utility=agent.marginal_utility,
            inverse_marginal_utility=agent.inverse_marginal_utility,
            hours_worked=agent.hours_worked,
            wealth_utility=hooks.wealth_utility if likes_wealth else None,
            bundle=bundle,
        ),
        states=states,
        risk_aversion=agent.risk_aversion,
        consumption_share=consumption_share,
        scale=budget.scale,
        elasticity=agent.elasticity_of_substitution,
        compares_levels=batch.features.nonconcave,
    )


def _bundle(hours: Leisure, c: Array, state: State) -> Array:
    return bundle_with(hours, c, state.wage)


def _remember(
    hooks: Hooks, features: Features, budget: Budget, preferences: Preferences, prices: Prices
) -> None:
    """Call each of a user's hooks once, for the probe."""
    at_work = State({**budget.states, "hours": budget.states["hours"] or 1.0})
    tastes = State(preferences.states)
    amounts = budget.scale * np.array([0.3, 1.0, 4.0, 40.0])
    calls = {
        "income": (at_work, prices),
        "labor": (at_work,),
        "gross_return": (np.append(-amounts, amounts), at_work, prices),
        "utility": (amounts, tastes),
        "marginal_utility": (amounts, tastes),
        "wealth_utility": (amounts, tastes),
        "choice_utility": (State({**budget.states, **preferences.states}),),
        "choice_allowed": (State(budget.states), prices),
    }
    if preferences.chooses_hours:
        calls["hours_worked"] = (amounts, tastes)
    for name, arguments in calls.items():
        if name in features.own_hooks:
            hooks.remember(name, *arguments)


def bequest_before(motive: BequestMotive, budget: Budget, risks: Risks) -> Bequest:
    """Return the warm glow of each age, given the budget and the risks of the next period."""
    dying = np.append(1 - risks.survival[1:], 1)
    returns = budget.return_on_savings.mean(axis=(1, 2, 3))
    returns_ahead = np.append(returns[1:], returns[-1])
    weight = on_members(motive.weight * dying)
    return Bequest(weight, on_members(returns_ahead), motive.shift, motive.curvature)
