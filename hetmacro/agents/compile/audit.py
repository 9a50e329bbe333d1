"""Checks, before any solving, that a user's hooks describe a model that the engine can solve."""

from typing import NoReturn

import numpy as np

from hetmacro.agents.compile.hooks import Hooks
from hetmacro.agents.compile.levels import OTHER_LEVELS, alike
from hetmacro.arrays import Array
from hetmacro.engine.budget import LUMP_SUM
from hetmacro.engine.period import Period
from hetmacro.engine.preferences import PREFERENCE_HOOKS
from hetmacro.errors import ParameterError
from hetmacro.namespace import Prices, State


def audit(hooks: Hooks, period: Period, growing: bool, scales: bool) -> None:
    """Refuse hooks that contradict each other, or that cannot be scaled in a `growing` economy.

    `scales` says that they are already known to be homogeneous in permanent income.
    """
    own_preferences = not period.traits.own_hooks.isdisjoint(PREFERENCE_HOOKS)
    if own_preferences:
        _require_consistent_utility(hooks, period)
    _require_entry_by_entry(hooks, period)
    if period.traits.second is not None:  # compiling has checked how its hooks scale
        return
    if period.levels is not None:
        if growing:
            raise ParameterError(
                f"The hooks of {period.traits.name} are not homogeneous in permanent income, but "
                "the economy grows. Make them proportional to state.permanent_income."
            )
        return
    if scales:
        require_fixed_hours(period)
        return
    if period.traits.scaled:
        _require_scalable_budget(hooks, period)
    if period.traits.scaled or growing:
        require_fixed_hours(period)
        if period.preferences.likes_wealth:
            _require_scalable_wealth_utility(hooks, period)
        if own_preferences:
            _require_scalable_utility(hooks, period)
        if period.options.name:
            _require_scalable_choice(hooks, period)


def _require_entry_by_entry(hooks: Hooks, period: Period) -> None:
    """Refuse a hook whose result in one state depends on the others, as a plain mean does."""
    first = np.s_[..., :1, :1, :]
    states = period.budget.states
    alone = {name: x[first] if isinstance(x, np.ndarray) else x for name, x in states.items()}
    for hook, prices in (("income", [Prices(period.budget.prices)]), ("labor", [])):
        among_all = hooks.table(hook, period.shape, State(states), *prices)
        by_itself = hooks.table(hook, period.shape, State(alone), *prices)
        if not np.allclose(among_all[first], by_itself[first], rtol=1e-9, atol=0):
            raise ParameterError(
                f"{hooks.describe(hook)} mixes states, as np.mean(state.x) does, without their "
                "chances. Work entry by entry, and take a mean from the chain: "
                "chain.stationary @ chain.values."
            )


def _refuse_scale(period: Period, hook: str, demand: str) -> NoReturn:
    raise ParameterError(
        f"{period.traits.describe(hook)} is not homogeneous, but permanent income is divided out: "
        f"{demand}. Levels can matter only if permanent income is not random and has no trend, "
        "and in an infinite horizon does not grow."
    )


def require_fixed_hours(period: Period) -> None:
    """Refuse a choice of hours where income grows."""
    if period.preferences.chooses_hours:
        _refuse_scale(period, "utility", "hours must be fixed")


def _require_scalable_budget(hooks: Hooks, period: Period) -> None:
    budget = period.budget
    prices = Prices(budget.prices)
    richer = State({**budget.states, "permanent_income": 3.0})
    income = budget.income - budget.prices.get(LUMP_SUM, 0.0)
    for hook, arguments, base in (("labor", [], period.labor), ("income", [prices], income)):
        scaled = hooks.table(hook, period.shape, richer, *arguments)
        if np.abs(scaled - 3 * base).max() > 1e-10 * base.max():
            _refuse_scale(period, hook, "it must be proportional to state.permanent_income")
    if "gross_return" in period.traits.own_hooks:
        assets = period.scale * np.array([-0.4, 0.3, 5, 90])
        scaled = hooks.table("gross_return", period.shape, 3 * assets, richer, prices)
        base = hooks.table("gross_return", period.shape, assets, State(budget.states), prices)
        if not np.allclose(scaled, base, rtol=1e-10):
            demand = "it may depend only on assets / state.permanent_income"
            _refuse_scale(period, "gross_return", demand)


def _at_two_scales(hooks: Hooks, period: Period, hook: str) -> tuple[Array, Array]:
    """Return a hook at some amounts, and with those and permanent income three times as high."""
    preferences = period.preferences
    amounts = period.scale * np.array([0.5, 1.5, 4.5])
    richer = State({**preferences.states, "permanent_income": 3.0})
    base = hooks.table(hook, preferences.shape, amounts, State(preferences.states))
    return base, hooks.table(hook, preferences.shape, 3 * amounts, richer)


def _require_scalable_wealth_utility(hooks: Hooks, period: Period) -> None:
    degree = 1 - period.preferences.risk_aversion
    base, scaled = _at_two_scales(hooks, period, "wealth_utility")
    if not np.allclose(scaled, base * 3**degree, rtol=1e-9, atol=0):
        form = f"p**{degree:g} times a function of assets / p, where p is permanent income"
        _refuse_scale(period, "wealth_utility", f"it must be {form}")


def _require_scalable_utility(hooks: Hooks, period: Period) -> None:
    rho = period.preferences.risk_aversion
    for hook, degree in (("marginal_utility", -rho), ("utility", 1 - rho)):
        base, scaled = _at_two_scales(hooks, period, hook)
        adds = hook == "utility" and period.preferences.logarithmic
        expected = base + np.log(3) if adds else base * 3**degree
        if not np.allclose(scaled, expected, rtol=1e-9, atol=0):
            _refuse_scale(period, hook, f"it must be CRRA with risk_aversion {rho:g}")


def _require_scalable_choice(hooks: Hooks, period: Period) -> None:
    degree = 1 - period.preferences.risk_aversion
    prices = Prices(period.budget.prices)
    calls = {
        "choice_utility": (period.budget.states, [], degree),
        "choice_allowed": (period.budget.states, [prices], 0),
        "choice_chances": (period.preferences.states, [prices], 0),
    }
    for hook, (states, others, power) in calls.items():
        if hook not in period.traits.own_hooks:
            continue
        base = hooks.result(hook, State(states), *others)
        for p in OTHER_LEVELS:
            scaled = hooks.result(hook, State({**states, "permanent_income": p}), *others)
            if not alike(scaled, base * p**power):
                proportional = f"be proportional to state.permanent_income**{power:g}"
                demand = proportional if power else "not depend on state.permanent_income"
                _refuse_scale(period, hook, f"it must {demand}")


def _require_consistent_utility(hooks: Hooks, period: Period) -> None:
    preferences = period.preferences
    state = State(preferences.states)
    c = period.scale * np.array([0.83, 1.0, 1.3, 1.9]) * np.ones(preferences.shape)
    if preferences.ignores_wealth:  # utility may then start at the burden of work
        c = c + preferences.goods(np.asarray(preferences.earnings(c)))

    def call(hook: str, amounts: Array) -> Array:
        return hooks.table(hook, preferences.shape, amounts, state)

    def require(hook: str, relation: str, got: Array, right: Array, slack: Array | float) -> None:
        excess = np.abs(got / right - 1) - slack
        if excess.max() > 0:
            worst = excess.argmax()
            raise ParameterError(
                f"{hooks.describe(hook)} must {relation}, but at c = {c.flat[worst]:.4g} it gives "
                f"{got.flat[worst]:.6g} in place of {right.flat[worst]:.6g}. Override utility, "
                "marginal_utility and inverse_marginal_utility together, and with them any "
                "hours_worked."
            )

    marginal = call("marginal_utility", c)
    if marginal.min() <= 0 or np.diff(marginal).max() >= 0:
        raise ParameterError(
            f"{hooks.describe('marginal_utility')} must be positive and fall as consumption "
            f"rises, but between c = {c.min():.3g} and {c.max():.3g} it does not."
        )
    up = c * (1 + 1e-5)
    down = c * (1 - 1e-5)
    spent = up - down
    if preferences.chooses_hours:
        spent = spent - state.wage * (call("hours_worked", up) - call("hours_worked", down))
    slope = (call("utility", up) - call("utility", down)) / spent
    rounding = 1e-14 * np.abs(call("utility", c)) / spent / marginal
    back = call("inverse_marginal_utility", marginal)
    require("utility", "have marginal_utility as its slope", slope, marginal, 1e-5 + rounding)
    require("inverse_marginal_utility", "undo marginal_utility", back, c, 1e-8)
