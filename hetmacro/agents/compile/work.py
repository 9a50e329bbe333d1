"""An agent's chosen hours: what they earn, and the wage at the margin that preferences see."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hetmacro.agents.compile.batch import Batch, on_members
from hetmacro.agents.compile.features import Features, Household, curvature_of
from hetmacro.agents.compile.hooks import Hooks
from hetmacro.agents.compile.levels import certain_income
from hetmacro.agents.compile.pay import UNBOUNDED, WITHIN_ONE, pay_curve
from hetmacro.agents.hours import GHH, ChosenHours, Separable
from hetmacro.agents.labor_supply import supply_under, wedge_of
from hetmacro.agents.leisure import Leisure
from hetmacro.arrays import Array, Numbers, plain
from hetmacro.engine.batch import of_members
from hetmacro.engine.budget import Budget
from hetmacro.engine.preferences import Preferences
from hetmacro.engine.work import PayCurve, Schedule, ShadowWage, Work
from hetmacro.errors import ParameterError
from hetmacro.namespace import Prices, State
from hetmacro.numerics import log

MANY_HOURS = 100.0  # at which income is probed, where hours have no upper bound
BOUNDLESS = 1e6  # the hours that stand for all that could then be worked


class Earnings(NamedTuple):
    """Tables (B, P, T, 1). Where hours are a choice, `labor` and `wage` are those of one unit."""

    income: Array  # with no chosen hours of work
    labor: Array
    wage: Numbers
    curve: PayCurve | None = None  # unless both are in proportion to hours


def require_hours_fit(agent: Household, choice: str) -> None:
    """Refuse other parameters that an agent's chosen hours cannot go with."""
    hours = agent.hours
    form = type(hours).__name__
    if isinstance(hours, Separable | GHH) and agent.borrowing_limit == "natural":
        raise ParameterError(
            f"borrowing_limit is 'natural', but hours is a {form}, whose hours have no upper "
            "bound. Give a number."
        )
    is_recursive = agent.elasticity_of_substitution is not None
    if isinstance(hours, Separable) and is_recursive:
        raise ParameterError(
            "hours is a Separable, but with an elasticity_of_substitution utility must be a power "
            "of one bundle. Use Leisure or GHH."
        )
    if wedge_of(hours) and (choice or is_recursive):
        other = f"the Choice {choice}" if choice else "an elasticity_of_substitution"
        raise wedge_beside(other, wedge_of(hours))


def wedge_beside(other: str, wedge: float) -> ParameterError:
    """Return the error for a wedge in a problem whose choices depend on the level of value."""
    return ParameterError(
        f"hours.wedge is {wedge:g}, which cannot yet go with {other}. Write the tax in the hook "
        "income, and hand it back through a price."
    )


def require_certain_income(features: Features) -> None:
    """Refuse chosen hours for a household whose permanent income is not known by its age."""
    if certain_income(features) is None:
        raise ParameterError(
            "hours is a choice, which is not available if permanent income is random, has a trend, "
            "or grows without a last age. Fix hours, or write earnings as a chain: productivity of "
            "a MarkovConsumer or of a LifeCycleWorker."
        )
    if features.risks.transitory.shape[1] > 1:
        raise ParameterError(
            "hours is a choice, which cannot yet go with transitory_sd, transitory_shock or "
            "unemployment. Write that shock as a chain whose rows are all alike."
        )


def probed_hours(agent: Household) -> list[float]:
    """Return the hours at which hooks are called, to tell whether they are linear in them."""
    return [0.0, 0.5, 1.0, *[MANY_HOURS] * (not isinstance(agent.hours, Leisure))]


def curve_nodes(agent: Household, own_hooks: frozenset[str]) -> Array:
    """Return the hours at which a schedule is tabulated."""
    is_bounded = isinstance(agent.hours, Leisure) and "hours_worked" not in own_hooks
    return WITHIN_ONE if is_bounded else UNBOUNDED


def _in_hours(
    hooks: Hooks, shape: tuple[int, ...], states: dict[str, Numbers], prices: Prices
) -> tuple[Callable[[Numbers], Array], Callable[[Numbers], Array]]:
    """Return income and labor as functions of hours, in tables of this shape."""

    def at(hook: str, others: tuple[Prices, ...], hours: Numbers) -> Array:
        table = np.broadcast_shapes(shape, np.shape(hours))
        return hooks.table(hook, table, State(states | {"hours": hours}), *others)

    return partial(at, "income", (prices,)), partial(at, "labor", ())


def _for_all(curve: PayCurve, size: int) -> PayCurve:
    """Return the curves of so many members, with the last row for any that have none."""

    def repeated(table: Array) -> Array:
        return table if len(table) in (1, size) else table.take(range(size), axis=0, mode="clip")

    return PayCurve._make(None if table is None else repeated(table) for table in curve)


def earnings_of(hooks: Hooks, batch: Batch, states: dict[str, Numbers], prices: Prices) -> Earnings:
    """Return income and labor, and how both rise with any chosen hours."""
    income_at, labor_at = _in_hours(hooks, batch.shape, states, prices)
    income = income_at(states["hours"])
    if not isinstance(hooks.agent.hours, ChosenHours):
        return Earnings(income, labor_at(states["hours"]), 0.0)
    labor = labor_at(1.0)
    full_time = income_at(1.0)
    wage = full_time - income
    rounding = 1e-12 * np.abs(full_time).max()
    linear = wage.min() >= 0 and all(
        (np.abs((income_at(hours) - income) / hours - wage) <= 1e-9 * wage + rounding).all()
        and (np.abs(labor_at(hours) / hours - labor) <= 1e-5 * np.abs(labor) + 1e-8).all()
        for hours in set(probed_hours(hooks.agent)) - {0, 1}
    )
    features = batch.features
    curve = None
    if not linear and features.saved_pay is not None:
        curve = features.saved_pay(State(states), prices, batch.shape)
    if not linear and curve is None:
        nodes = curve_nodes(hooks.agent, features.own_hooks)
        probed = (income_at(hours) != income for hours in probed_hours(hooks.agent)[1:])
        at_work = np.flatnonzero(np.any([labor != 0, *probed], axis=(0, 2, 3, 4)))
        # Past the first age at which nobody is paid any more, all curves are flat alike.
        working = slice(at_work.max(initial=0) + 2)
        own_states = {name: of_members(working, table) for name, table in states.items()}
        own_prices = {name: of_members(working, on_members(x)) for name, x in batch.prices.items()}
        own_hooks = _in_hours(hooks, income[working].shape, own_states, Prices(own_prices))
        curve = _for_all(pay_curve(*own_hooks, nodes, hooks.describe("income")), batch.size)
    if not wage.max() > 0:
        raise ParameterError(
            f"hours is a choice, so {hooks.describe('income')} must rise linearly with "
            f"state.hours, or along a concave curve, but at {hooks.where} it rises in no "
            "state. Change it, or fix hours."
        )
    return Earnings(income, labor, wage, curve)


def _goods_with(hooks: Hooks, states: Mapping[str, Numbers], hours: Array, wage: Array) -> Array:
    """Return the c at which a user's `hours_worked` gives these hours, by bisection in its log."""
    state = State({**states, "wage": wage})
    low = np.log(wage) - 60
    high = low + 120
    for _ in range(44):
        middle = (low + high) / 2
        too_poor = hooks.call("hours_worked", np.exp(middle), state) > hours
        low = np.where(too_poor, middle, low)
        high = np.where(too_poor, high, middle)
    return np.exp((low + high) / 2)


def _ignores_wealth(hooks: Hooks, states: Mapping[str, Numbers], scale: float) -> bool:
    amounts = scale * np.array([0.1, 1.0, 10.0]).reshape(1, 1, 1, -1)
    hours = hooks.call("hours_worked", amounts, State(states)) + 0 * amounts
    return bool(hours.any() and (hours == hours[..., :1]).all())


def _one_wage(hooks: Hooks, states: Mapping[str, Numbers], hours: Array, wage: Array) -> Array:
    """Return the shadow wage, if hours depend on it alone: where supply crosses the schedule."""
    supplied = hooks.table("hours_worked", wage.shape, wage, State({**states, "wage": wage}))
    excess = np.log(supplied.clip(1e-300) / hours)  # it falls along the schedule
    node = ((excess > 0).sum(axis=-1, keepdims=True) - 1).clip(0, excess.shape[-1] - 2)
    below, above, high, low = (
        np.take_along_axis(table, node + side, -1) for table in (excess, wage) for side in (0, 1)
    )
    return high * (low / high) ** np.nan_to_num(below / (below - above)).clip(0, 1)


def with_work(
    preferences: Preferences, hooks: Hooks, features: Features, earnings: Earnings
) -> Preferences:
    """Return preferences under which hours are chosen at ``(1 − wedge) y'(h) / (1 + t)``."""
    agent = hooks.agent
    assert isinstance(agent.hours, ChosenHours)
    wedge = wedge_of(agent.hours)
    kept = (1 - wedge) / preferences.price
    states = {**preferences.states, "wage": kept * earnings.wage}
    curve = earnings.curve
    if curve is None:
        return replace(preferences, states=states, work=Work(earnings.wage, wedge))

    own = "hours_worked" in features.own_hooks
    if own and features.refuse is not None:
        features.refuse()
    shape = preferences.shape
    row = np.arange(shape[0] * shape[1]).reshape(shape)
    schedule = Schedule(earnings.wage, wedge, curve=curve, row=row)
    paid = earnings.wage > 0
    wage = np.where(paid, kept * curve.slope, 1.0)
    if _ignores_wealth(hooks, states, preferences.scale):
        states["wage"] = paid * _one_wage(hooks, states, curve.hours, wage)
        return replace(preferences, states=states, work=schedule)
    if own:
        goods = _goods_with(hooks, states, curve.hours, wage)
    else:
        p = states["permanent_income"]
        goods = supply_under(agent.hours, curvature_of(agent)).goods(curve.hours, wage * p) / p
    marginal = None
    if features.refuse is None or "marginal_utility" not in features.own_hooks:
        at_nodes = hooks.call("marginal_utility", goods, State({**states, "wage": wage}))
        marginal = _rising(log(np.clip(at_nodes, 1e-300, 1e300)))
    shortfall = _rising(curve.earnings - preferences.price * goods)
    shadow = ShadowWage(log(wage), _rising(-log(goods)), marginal, shortfall)
    return replace(preferences, states=states, work=replace(schedule, shadow=shadow))


def _rising(values: Array) -> Array:
    is_rising = (values[..., 1:] >= values[..., :-1]).all()
    return plain(values if is_rising else np.maximum.accumulate(values, axis=-1))


def with_most_earned(budget: Budget, hours: object, preferences: Preferences) -> Budget:
    """Return the budget with all that work can add to it, where that is not the pay for a unit."""
    if isinstance(hours, Separable):
        return replace(budget, most=BOUNDLESS * np.asarray(budget.wage))
    if isinstance(hours, GHH):
        least = plain(preferences.subsistence, preferences.shape)
        return replace(budget, most=plain(preferences.earnings(least) - least, budget.shape))
    return budget
