"""How far a second state can go, as far as that is known before solving."""

from typing import NamedTuple

import numpy as np

from hetmacro import fineness
from hetmacro.arrays import Array
from hetmacro.engine.batch import only, row
from hetmacro.engine.period import Period
from hetmacro.engine.resolution import ample_span
from hetmacro.errors import ParameterError

PERIODS = 1000  # for which an infinite horizon is followed
MOST_EXACT = 300  # distinct amounts that are worth keeping track of
LAVISH = np.array([0.02, 1.0, 100.0])  # in mean incomes: what households might consume
FARTHEST = 1e6  # times the size of its first step, beyond which a stock is not followed
SPREAD = 6.0  # standard deviations of log permanent income that its grid spans
MARGIN = 3.0  # and the further factor on either side


class Reach(NamedTuple):
    """The range of a second state, over all members."""

    low: float
    high: float
    usual: float  # an ordinary amount, or an ordinary change
    exact: list[Array]  # by member: the only amounts that it can have, or just those of newborns
    stays: list[bool]  # by member: whether it ends the period as it began it


def mean_factors(plain: Period) -> Array:
    """Return the factor (B or 1,) on the stock as each member arrives, under mean growth."""
    assert plain.terms is not None
    state = plain.terms.state
    growth = (plain.risks.growth * plain.risks.growth_chances).sum(axis=1)
    if state.is_income:
        return growth / plain.risks.trend
    return np.ravel(plain.budget.windfall) ** state.is_traded / growth


def _of_income(plain: Period) -> tuple[float, float]:
    """Return the range of permanent income, from the mean and the variance of its log."""
    assert plain.terms is not None
    risks = plain.risks
    logs = np.log(risks.growth / risks.trend)
    mean = (risks.growth_chances * logs).sum(axis=1)
    variance = (risks.growth_chances * (logs - mean[:, None]) ** 2).sum(axis=1)
    if plain.traits.lifetime is None:
        periods = int(min(8 / max(1 - risks.survival[0], 1e-9), PERIODS))
        mean, variance = (np.full(periods, x[0]) for x in (mean, variance))
    spread = SPREAD * np.sqrt(np.cumsum(variance))
    at_birth = plain.terms.state.initial.values
    low = at_birth.min() * np.exp(min((np.cumsum(mean) - spread).min(), 0))
    high = at_birth.max() * np.exp(max((np.cumsum(mean) + spread).max(), 0))
    return low / MARGIN, high * MARGIN


def _after(plain: Period, member: int, stock: Array, consumption: Array) -> Array:
    """Return all that the next member can carry in, after each pair of these amounts."""
    assert plain.terms is not None
    state = plain.terms.state
    budget = plain.budget.select(only(member))
    budget = budget.with_states({state.name: state.level(budget.states, stock)})
    ending = plain.terms.rules.law(budget, consumption).ravel()
    return ending * row(mean_factors(plain), member + 1)


def _followed(plain: Period, consumption: Array) -> tuple[float, float]:
    """Return the range that a stock keeps to, if households consume any of these amounts."""
    assert plain.terms is not None
    initial = plain.terms.state.initial.values
    endless = plain.traits.lifetime is None
    ends = seen = np.array([initial.min(), initial.max()])
    farthest = 0.0
    for member in range(PERIODS if endless else plain.size):
        stock, consumed = np.meshgrid(np.linspace(ends[0], ends[1], 7), consumption)
        reached = _after(plain, 0 if endless else member, stock.ravel(), consumed.ravel())
        before = seen
        ends = np.array([reached.min(), reached.max()])
        seen = np.array([min(seen[0], ends[0]), max(seen[1], ends[1])])
        ends = seen if endless else ends
        farthest = farthest or FARTHEST * np.abs(seen).max()
        if np.abs(seen).max() > farthest or (endless and np.allclose(seen, before, 1e-9, 0)):
            break
    return float(seen[0]), float(seen[1])


def _distinct(amounts: Array) -> Array:
    amounts = np.unique(amounts)
    return amounts[np.append(True, np.diff(amounts) > 1e-9 * np.abs(amounts).max())]


def _exact(plain: Period) -> list[Array]:
    """Return each member's amounts, while a law that ignores consumption keeps them few."""
    assert plain.terms is not None
    found = [_distinct(plain.terms.state.initial.values)]
    endless = plain.traits.lifetime is None
    if plain.terms.state.kind == "stock" and not (plain.terms.steers or plain.risks.random_growth):
        for member in range(MOST_EXACT if endless else plain.size - 1):
            last = found[-1]
            reached = _after(plain, 0 if endless else member, last, np.full(last.size, plain.scale))
            amounts = _distinct(np.append(last, reached) if endless else reached)
            if endless and amounts.size == last.size:
                return [amounts]
            if amounts.size > MOST_EXACT:
                break
            found.append(amounts)
    return found[:1] if endless else found + [np.zeros(0)] * (plain.size - len(found))


def _allows(plain: Period, amount: float) -> bool:
    """Say whether the hooks make sense at an amount of the stock."""
    assert plain.terms is not None
    rules = plain.terms.rules
    try:
        budget = rules.moved(plain.budget, amount)
        if not plain.terms.state.is_traded:
            rules.law(budget, np.full(1, plain.scale))
    except ParameterError:
        return False
    return bool(budget.floor is not None or (budget.income + budget.most_earned).min() >= 0)


def reach_of(plain: Period) -> Reach:
    """Return the reach of a period's second state, with room for other prices to move it."""
    assert plain.terms is not None
    terms = plain.terms
    exact = _exact(plain)
    if terms.state.is_income:
        return Reach(*_of_income(plain), 1.0, exact, [True] * plain.size)
    if terms.state.is_traded:
        high = ample_span(plain, 0.0) / 10 / terms.price + 10 * terms.state.initial.values.max()
        while not _allows(plain, 1.25 * high) and high > plain.scale / terms.price:
            high /= 1.25  # as where a tax on it would take more than all income
        return Reach(0.0, high, plain.scale / terms.price, exact, [False] * plain.size)
    low, high = _followed(plain, plain.scale * LAVISH)
    least, most = _followed(plain, np.full(1, plain.scale))
    usual = min(max(abs(least), abs(most)), 100 * abs(_first_step(plain)) or np.inf) or 1.0
    room = max(high - low, usual) * fineness.factor("top") * (1 + 9 * plain.risks.random_growth)
    lower = low / 2 if low >= 0 else low - room
    low = lower if _allows(plain, lower) else low
    high = high + room if _allows(plain, high + room) or high == low else high
    amounts = np.linspace(least, most, 7)
    stays = [_stays(plain, member, amounts) for member in range(plain.size)]
    return Reach(low, high, usual, exact, stays)


def _stays(plain: Period, member: int, stock: Array) -> bool:
    """Say whether a member's law leaves these amounts as they are, as in retirement."""
    reached = _after(plain, member, stock, np.full(stock.size, plain.scale))
    kept = stock * row(mean_factors(plain), member + 1)
    return bool(np.allclose(reached.reshape(-1, stock.size), kept, 1e-12, 0))


def _first_step(plain: Period) -> float:
    """Return the largest amount that a stock has after one ordinary period."""
    assert plain.terms is not None
    initial = plain.terms.state.initial.values
    return float(np.abs(_after(plain, 0, initial, np.full(initial.size, plain.scale))).max())
