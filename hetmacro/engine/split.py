"""The utilitarian gain without risk, by which it splits into level, redistribution and insurance.

It is found twice more, with other consumption and hours in both economies: once if each household
gets for sure the means that it expects while alive, and once if all get those of the whole group.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.expected_lives import Expected, Starters, expected_lives
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.period import Period
from hetmacro.engine.preferences import PREFERENCE_HOOKS
from hetmacro.engine.social import equivalent_gain
from hetmacro.errors import ParameterError

FORGOTTEN = 1e-7  # the weight of the last period that counts


class Future(NamedTuple):
    """One type's households in one economy, and the laws that they live under."""

    starters: list[Starters]
    laws: Iterable[LawOfMotion]  # of a path
    steady: LawOfMotion  # after that


class _Lives(NamedTuple):
    """Flat lists over kinds of households and periods."""

    weight: Array  # heads alive, discounted
    consumption: Array
    hours: Array


def _obstacle(periods: Sequence[Period]) -> str | None:
    """Return why mean consumption and hours do not tell utility, if they do not."""
    tastes = [period.preferences for period in periods]
    hooks = {*PREFERENCE_HOOKS, "wealth_utility"}
    if any(period.traits.own_hooks & hooks for period in periods):
        return "households have their own preference hooks"
    if any(own.bequest is not None for own in tastes):
        return "households have a bequest motive"
    if any(
        period.options.name or period.stock or period.preferences.recursive for period in periods
    ):
        return "households have a Choice, a second state or an elasticity_of_substitution"
    discounts = np.concatenate([np.ravel(own.discount) for own in tastes])
    if np.ptp(discounts) or any(own.hooks.of_both != tastes[0].hooks.of_both for own in tastes):
        return "tastes differ by state or by type"
    if any(own.risks.spreads and not (own.risks.mortal or own.traits.lifetime) for own in periods):
        return "permanent income drifts for ever"
    if discounts[0] >= 1 and any(period.traits.lifetime is None for period in periods):
        return "discount is not below 1"
    return None


def require_split(periods: Sequence[Period]) -> None:
    """Refuse households whose utility is not one function of consumption and hours."""
    if obstacle := _obstacle(periods):
        raise ParameterError(
            f"There is no split, because {obstacle}. It takes one built-in utility of consumption "
            "and hours, for everybody. Use utilitarian_gain."
        )


def _periods(period: Period) -> int:
    if period.traits.lifetime is not None:
        return period.size
    discount = float(period.preferences.discount.max())
    growth = max(period.risks.mean_growth() * period.risks.trend, 1e-9)
    factor = discount * period.risks.lasting * max(growth ** (1 - period.preferences.curvature), 1)
    return int(np.log(FORGOTTEN) / np.log(min(factor, 0.999))) + 1


def _sure_lives(futures: Sequence[Future], discount: float) -> tuple[_Lives, _Lives]:
    """Return lives in which all get their group's means, and lives in which each gets its own."""
    pairs: list[tuple[Starters, Expected]] = []
    for starters, laws, steady in futures:
        expected = expected_lives(starters, laws, steady, _periods(steady.period))
        pairs += zip(starters, expected, strict=True)
    longest = max(len(expected.alive) for _, expected in pairs)
    weights = discount ** np.arange(longest)
    heads, spent, worked = np.zeros((3, longest))
    own = []
    for kinds, (alive, consumption, hours) in pairs:
        dates = len(alive)
        heads[:dates] += alive @ kinds.heads
        spent[:dates] += consumption @ (kinds.heads * kinds.income)
        worked[:dates] += hours @ kinds.heads
        some = alive > 0
        weight = weights[:dates, None] * alive * kinds.heads
        goods = consumption * kinds.sure_income
        own.append(np.array([weight[some], goods[some] / alive[some], hours[some] / alive[some]]))
    left = heads > 0
    group = _Lives((weights * heads)[left], spent[left] / heads[left], worked[left] / heads[left])
    return group, _Lives(*np.hstack(own))


def gains_without_risk(
    old: Sequence[Future], new: Sequence[Future], value_of_life: float | None
) -> tuple[float, float]:
    """Return the gain if all get their group's means, and that if each gets its own."""
    preferences = old[0].steady.period.preferences
    utility: Callable[[Array, Array], Array] | None = preferences.hooks.of_both
    assert utility is not None
    discount = float(preferences.discount.max())

    def value(lives: _Lives, log_scale: float = 0.0) -> float:
        flows = utility(np.exp(log_scale) * lives.consumption, lives.hours)
        return float(lives.weight @ (flows + (value_of_life or 0.0)))

    def gain(before: _Lives, after: _Lives) -> float:
        base = value(before)
        return equivalent_gain(
            lambda log_scale: value(before, log_scale) - base, value(after) - base
        )

    level, own = map(gain, _sure_lives(old, discount), _sure_lives(new, discount))
    return level, own
