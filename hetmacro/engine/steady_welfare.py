"""One steady state against another: the means of value among their newborns.

Where nobody dies, the means are over the stationary distributions.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array
from hetmacro.engine.baseline import Baseline, Unborn
from hetmacro.engine.comparable import require_comparable
from hetmacro.engine.expected_lives import Starters, starters_among
from hetmacro.engine.histograms import Alike
from hetmacro.engine.longevity import at_rest, worth_of_periods
from hetmacro.engine.path import SteadyPopulation
from hetmacro.engine.placing import Placed
from hetmacro.engine.resolution import LIFE_POINTS, POLICY_POINTS
from hetmacro.engine.social import Social, Stake, utilitarian_gain
from hetmacro.engine.solved import AtConstantPrices
from hetmacro.engine.split import Future, gains_without_risk, require_split
from hetmacro.engine.steady import on_points
from hetmacro.engine.steady_type import SteadyType
from hetmacro.errors import ParameterError


class _Mean(NamedTuple):
    """One type's part in its economy's means."""

    value: float
    slopes: Array
    knots: Array


def _is_born(own: SteadyType) -> bool:
    return own.lifetime is not None or own.period.risks.mortal


def _shares(people: SteadyPopulation) -> Array:
    """Return the types' shares among newborns, or if nobody dies, among everybody."""
    born = list(map(_is_born, people.types))
    if any(born) != all(born):
        raise ParameterError(
            "Some types die and others do not, so neither newborns nor the living stand for all. "
            "Compare them type by type, or on a transition."
        )
    if not any(born):
        return np.array([own.share for own in people.types])
    rates = [
        own.births if own.lifetime else 1 - own.period.risks.survival[0] for own in people.types
    ]
    births = np.array([own.share for own in people.types]) * rates
    return births / births.sum()


def _finely(own: SteadyType, other: SteadyType) -> AtConstantPrices:
    """Return a type's record on as many points as the other's, so that their errors cancel."""
    if own.period.stock is not None:
        return own.record
    least = POLICY_POINTS if own.lifetime is None else LIFE_POINTS
    points = max(own.policy.above_limit.size, other.policy.above_limit.size)
    return on_points(own.record, points if own.period.traits.grid.points else max(points, least))


def _mean(own: SteadyType, other: SteadyType, share: float) -> _Mean:
    baseline = Baseline(own, _finely(own, other))
    curvature = own.period.preferences.curvature
    if _is_born(own):
        value, slopes = baseline.at(Unborn(1))
        newborns = own.period.traits.newborns
        weight = share * newborns.income_moments(np.array([1 - curvature]))[0]
        return _Mean(weight * value[0], weight * slopes[:, 0], baseline.knots)
    histogram = own.record.histogram
    wealth = (
        np.array([[histogram.carried]]) if isinstance(histogram, Alike) else histogram.law.incoming
    )
    placed = Placed.on(own.cells, wealth)
    return _Mean(*Stake.of(placed, share, *baseline.at(placed.alive), baseline.knots))


def _length_of_life(people: SteadyPopulation) -> Array:
    """Return D of each type's newborns, times their share."""
    return _shares(people) * [at_rest(own.period).unborn[0] for own in people.types]


def _worth_of_longevity(
    new: SteadyPopulation, old: SteadyPopulation, value_of_life: float | None
) -> float:
    """Return what the change in D adds to the mean of value."""
    before = _length_of_life(old)
    change = _length_of_life(new) - before
    unchanged = abs(change.sum()) <= 1e-10 * before.sum()
    if unchanged or (np.isnan(before).any() and not _is_born(old.types[0])):
        return 0.0
    total = 0.0
    for own, added in zip(old.types, change, strict=True):
        mean, square = own.period.traits.newborns.income_moments(np.array([1.0, 2.0]))
        income = np.array([mean]) if np.isclose(square, mean**2, 1e-12, 0) else None
        worth = worth_of_periods(own.period, np.array([added]), income, value_of_life)[0]
        total += worth * mean ** (1 - own.period.preferences.curvature)
    return total


def _futures(people: SteadyPopulation) -> list[Future]:
    futures = []
    for own, share in zip(people.types, _shares(people), strict=True):
        starters = [Starters.newborn(own.period, share)] if _is_born(own) else None
        starters = starters or list(starters_among(own.cells, share))
        futures.append(Future(starters, (), own.law(own.policy)))
    return futures


def _without_risk(
    new: SteadyPopulation, old: SteadyPopulation, value_of_life: float | None
) -> tuple[float, float]:
    require_split([own.period for own in (*old.types, *new.types)])
    return gains_without_risk(_futures(old), _futures(new), value_of_life)


def _kind(people: SteadyPopulation) -> dict[str, object]:
    outline = people.outline()
    kept = {name: outline[name] for name in ("types", "options", "units of permanent income")}
    return kept | {
        "types that die": list(map(_is_born, people.types)),
        "types that age": [own.lifetime is not None for own in people.types],
    }


def steady_welfare(
    new: SteadyPopulation, old: SteadyPopulation, value_of_life: float | None
) -> Social:
    """Return the gain from living in the `new` steady state, and not in the `old`."""
    for (what, now), before in zip(_kind(new).items(), _kind(old).values(), strict=True):
        if now != before:
            raise ParameterError(
                f"The {what} are {checks.show(before)} in baseline and {checks.show(now)} here, "
                "but welfare compares like households. Give a baseline of the same model."
            )
    for own, other in zip(old.types, new.types, strict=True):
        require_comparable(own.problem, [other.problem])
    added = _worth_of_longevity(new, old, value_of_life)
    before = map(_mean, old.types, new.types, _shares(old))
    after = map(_mean, new.types, old.types, _shares(new))
    stakes = [
        Stake(now.value - was.value, was.slopes, was.knots)
        for was, now in zip(before, after, strict=True)
    ]
    stakes[0] = stakes[0]._replace(gap=stakes[0].gap + added)
    return Social(utilitarian_gain(stakes), partial(_without_risk, new, old, value_of_life))
