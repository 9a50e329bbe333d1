"""An agent's hooks, evaluated at given prices for every state of every member of a batch."""

from functools import partial
from typing import NamedTuple

import numpy as np

from hetmacro.agents.compile.batch import Batch, on_members
from hetmacro.agents.compile.chances import Moving, moves_into
from hetmacro.agents.compile.choices import option_utility
from hetmacro.agents.compile.features import BequestMotive, Features, curvature_of
from hetmacro.agents.compile.hooks import Hooks
from hetmacro.agents.compile.returns import returns_of
from hetmacro.agents.compile.second import terms_of
from hetmacro.agents.compile.work import Earnings, earnings_of, with_most_earned, with_work
from hetmacro.agents.hours import ChosenHours, Separable
from hetmacro.agents.labor_supply import LaborSupply, WithoutHours, supply_under
from hetmacro.agents.leisure import Leisure
from hetmacro.arrays import Array, Numbers
from hetmacro.engine.bequest import Bequest
from hetmacro.engine.budget import CONSUMPTION_TAX, LUMP_SUM, Budget
from hetmacro.engine.exogenous import Outlook, Risks
from hetmacro.engine.period import Period, exogenous_mean
from hetmacro.engine.preferences import PREFERENCE_HOOKS, PreferenceHooks, Preferences
from hetmacro.engine.returns import Returns
from hetmacro.engine.stock import StockTerms
from hetmacro.errors import InfeasibleError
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
) -> tuple[Budget, Earnings]:
    """Return the budget and its earnings. Mean income is the `scale`, unless that is given."""
    agent = hooks.agent
    risks = batch.features.risks
    floor = batch.features.floor
    states = batch.budget_states(agent)
    price_tables = {name: on_members(price) for name, price in batch.prices.items()}

    earnings = earnings_of(hooks, batch, states, prices)
    income, labor, wage, _ = earnings
    if floor is None:
        _refuse_negative(hooks, batch, "income", income + wage)
    _refuse_negative(hooks, batch, "labor", labor)
    income = income + price_tables.get(LUMP_SUM, 0.0)
    if scale is None:
        usual = income.clip(floor or 0) + 0.5 * wage
        scale = float(exogenous_mean(usual, batch.shares, risks).mean()) or 1.0

    windfall = 1 / on_members(batch.dilution)
    if agent.annuities and risks.odds is None:  # those by state are a stage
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
    return budget, earnings


def tabulate(hooks: Hooks, batch: Batch, outlook: Outlook | None, plain: Period | None) -> Tables:
    """Return the budget and the preferences, but for a bequest, which looks a period ahead.

    If the batch has the nodes of a second state, `plain` is its period at one amount of that.
    """
    prices = Prices({name: on_members(price) for name, price in batch.prices.items()})
    budget, earnings = _budget(hooks, batch, prices, None if plain is None else plain.scale)
    preferences = _preferences(hooks, batch, budget, earnings)
    budget = with_most_earned(budget, hooks.agent.hours, preferences)
    labor = earnings.labor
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


def _preferences(hooks: Hooks, batch: Batch, budget: Budget, earnings: Earnings) -> Preferences:
    agent = hooks.agent
    hours = agent.hours
    own_hooks = batch.features.own_hooks
    states = batch.taste_states()
    bundle = None
    supply = None
    if isinstance(hours, ChosenHours):
        supply = supply_under(hours, curvature_of(agent))
    else:
        states["hours"] = float(hours)
    if supply and not isinstance(hours, Separable) and "marginal_utility" not in own_hooks:
        bundle = partial(_bundle, supply)
    preferences = Preferences(
        shape=(*batch.shape[:2], 1, 1),
        hooks=PreferenceHooks(
            utility=agent.utility,
            marginal_utility=agent.marginal_utility,
            inverse_marginal_utility=agent.inverse_marginal_utility,
            hours_worked=agent.hours_worked,
            wealth_utility=hooks.wealth_utility if "wealth_utility" in own_hooks else None,
            bundle=bundle,
            of_both=supply or WithoutHours(curvature_of(agent)),
            built_in=not own_hooks.intersection(PREFERENCE_HOOKS) - {"utility"},
            at_hand=batch.features.refuse is None,
        ),
        states=states,
        risk_aversion=agent.risk_aversion,
        consumption_share=hours.consumption_share if isinstance(hours, Leisure) else None,
        scale=budget.scale,
        elasticity=agent.elasticity_of_substitution,
        compares_levels=batch.features.nonconcave,
        price=_price_of_goods(budget),
    )
    return with_work(preferences, hooks, batch.features, earnings) if supply else preferences


def _price_of_goods(budget: Budget) -> Numbers:
    tax = budget.prices.get(CONSUMPTION_TAX, 0.0)
    if np.min(tax) <= -1:
        raise InfeasibleError(f"consumption_tax would be {np.min(tax):.3g}, which is not above -1.")
    return 1 + tax


def _bundle(supply: LaborSupply, c: Array, state: State) -> Array:
    p = state.permanent_income
    return supply.bundle(c * p, state.wage * p) / p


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
    survival = risks.survival[:, None]
    if risks.odds is not None:
        survival = np.repeat(survival * risks.odds, budget.shape[1] // risks.odds.shape[1], axis=1)
    dying = np.vstack([1 - survival[1:].clip(max=1), np.ones_like(survival[:1])])
    returns = budget.return_on_savings.mean(axis=(1, 2, 3))
    returns_ahead = np.append(returns[1:], returns[-1])
    weight = motive.weight * dying[:, :, None, None]
    return Bequest(weight, on_members(returns_ahead), motive.shift, motive.curvature)
