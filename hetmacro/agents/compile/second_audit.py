"""Checks, before any solving, of the hooks that bear on a second state."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hetmacro.agents.compile.batch import Batch, on_members
from hetmacro.agents.compile.hooks import Hooks
from hetmacro.agents.compile.levels import OTHER_LEVELS, alike
from hetmacro.agents.compile.second import COST, without_fixed_cost
from hetmacro.agents.second_state import COSTS, LAW
from hetmacro.arrays import Array, Numbers
from hetmacro.engine.period import Period
from hetmacro.engine.stock import INCOME
from hetmacro.errors import ParameterError
from hetmacro.namespace import Prices, State

AMOUNTS = np.array([0.5, 1.5, 4.5, 90, 0.9, 20])  # in mean incomes, each with one of these stocks
STOCKS = np.array([0.05, 0.4, 2.0, 60, 7.0, 0.9])


def _results(hooks: Hooks, batch: Batch, p: Numbers) -> Iterator[tuple[str, Array]]:
    """Yield what each of a user's hooks gives per unit of permanent income, if that is p."""
    second = batch.features.second
    assert second is not None
    prices = Prices({name: on_members(price) for name, price in batch.prices.items()})
    states = batch.budget_states(hooks.agent)
    income = hooks.table("income", batch.shape, State(states), prices)
    scale = np.abs(income).mean() or 1.0
    amounts = scale * AMOUNTS
    stock = scale * STOCKS * p
    state = State(states | {INCOME: p, second.name: stock, second.next_name: stock})
    calls = {
        "income": (state, prices),
        "labor": (state,),
        "gross_return": (amounts * (-1) ** np.arange(amounts.size), state, prices),
        "utility": (amounts, state),
        "wealth_utility": (amounts, state),
        "choice_utility": (state,),
        "choice_allowed": (state, prices),
        "choice_chances": (state, prices),
        "illiquid_return": (state, prices),
        COST: (amounts - scale * STOCKS, scale * STOCKS, state, prices),
        LAW: (amounts, state, prices),
    }
    for hook, arguments in calls.items():
        if hook in batch.features.own_hooks:
            yield hook, np.nan_to_num(hooks.result(hook, *arguments))


def unscalable_hook(hooks: Hooks, batch: Batch, certain: Array | None) -> str | None:
    """Return a hook of a `PerUnit` that depends on p, even with the stock in proportion to it."""
    base = dict(_results(hooks, batch, 1.0 if certain is None else on_members(certain)))
    for p in OTHER_LEVELS:
        for hook, result in _results(hooks, batch, p):
            if not alike(result, base[hook]):
                return hook
    return None


def cannot_scale(hooks: Hooks, hook: str, name: str) -> ParameterError:
    """Return the error for such a hook, where permanent income is random or has a trend."""
    return ParameterError(
        f"{hooks.describe(hook)} is not homogeneous, but permanent income is divided out, so it "
        f"must scale with state.permanent_income, {name} and consumption together. Make it do so; "
        f"or drop {name}, and keep permanent income as the state: permanent_income: hm.Stock = "
        "hm.Stock()."
    )


def _trial_deposits(scale: float) -> Iterator[tuple[Array, Array]]:
    """Yield rising deposits, with the amount held beside each."""
    sizes = np.geomspace(1e-4, 1, 25)
    for held in scale * np.array([0.3, 3.0, 30.0]):
        deposits = np.concatenate([-held * sizes[::-1], [0], 3 * (held + scale) * sizes])
        yield deposits, np.full(deposits.size, held)


def _require_convex(hooks: Hooks, period: Period, deposits: Array, cost: Array) -> None:
    slopes = np.diff(cost) / np.diff(deposits)
    rounding = 1e-9 * (1 + np.abs(slopes[..., 1:])) + 1e-8 * cost.max() / period.scale
    falling = np.diff(slopes) < -rounding
    if falling.any():
        deposit = deposits[1 + np.argwhere(falling)[0][-1]]
        raise ParameterError(
            f"{hooks.describe(COST)} is not convex near a deposit of {deposit:.4g}, but must be. "
            "Keepers never pay it, so write a fixed cost as its value at a deposit of 0 too."
        )


def audit_costs(hooks: Hooks, period: Period, agent: Any) -> None:  # noqa: ANN401
    """Refuse a user's cost that is not convex, or that leaves the asset's parameters unused."""
    terms = period.terms
    if terms is None or COST not in period.traits.own_hooks:
        return
    name = terms.state.name
    asset = getattr(agent, name)
    if asset.taste_scale and not terms.has_fixed_cost:
        raise without_fixed_cost(terms.state, asset)
    budget = period.budget
    for deposits, held in _trial_deposits(period.scale):
        _require_convex(hooks, period, deposits, terms.rules.cost(budget, deposits, held))
    arguments = deposits, held, State(budget.states), Prices(budget.prices)
    for cost in (cost for cost in COSTS if getattr(asset, cost)):
        dearer = agent.replace(**{name: asset.replace(**{cost: 2 * getattr(asset, cost)})})
        if np.array_equal(dearer.adjustment_cost(*arguments), agent.adjustment_cost(*arguments)):
            raise ParameterError(
                f"{name}.{cost} is {getattr(asset, cost):g}, but has no effect, since "
                f"{hooks.describe(COST)} replaces it. Add super().{COST}(deposit, held, state, "
                f"prices) in the hook, or drop {cost}."
            )
