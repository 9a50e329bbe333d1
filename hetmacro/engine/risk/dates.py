"""A type's policies at the dates of a run, in pieces that are worked on together."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.cached import cached_property
from hetmacro.engine.batch import only
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.risk.blend import Blend, blend_of, blended
from hetmacro.engine.risk.inputs import Inputs, TypeInputs, entries
from hetmacro.engine.risk.limits import given_limit, limits_in, limits_of
from hetmacro.engine.risk.plans import Plans

UNBLENDED = 0  # the points of a run whose dates are compiled as they are


class Piece(NamedTuple):
    """The policy of several dates at one age, or of all ages at one date."""

    dates: Array  # (B,): of each member
    ages: Array
    policy: SavingPolicy
    by_date: bool  # whether the members are dates


@dataclass(frozen=True, eq=False)
class TypeDates:
    """One type's `inputs` at each date, and the `weights` (date, M) on the tables of its `plans`.

    Dates that need periods of their own are blended through so many `points` of each input.
    """

    own: TypeInputs
    plans: Plans
    inputs: Inputs
    weights: Array
    points: int = UNBLENDED
    _variants: dict[int, list[Period]] = field(default_factory=dict, init=False, repr=False)

    @property
    def _has_ages(self) -> bool:
        return self.own.steady.lifetime is not None

    @cached_property
    def blend(self) -> Blend | None:
        """Its variants. Those of an infinite horizon take any prices."""
        own = self.own
        prices = [name for name in own.steady.prices if self._has_ages and own.steady.reads(name)]
        if self.points == UNBLENDED or not (prices or own.names):
            return None
        return blend_of(self.inputs, [*own.names, *prices], self.points)

    def period_at(self, date: int) -> Period:
        """Return the period of one date."""
        return self.own.period(entries(self.inputs, only(date)))

    def policy_at(self, date: int) -> SavingPolicy:
        """Return the policy of all ages at one date."""
        return self.plans.at(self.period_at(date), self.weights[date])

    def _as_they_are(self, dates: Array) -> Iterator[Piece]:
        """Yield each date of a life cycle, or each stretch of dates with the same parameters."""
        ages = np.arange(self.own.ages)
        if self._has_ages:
            for date in dates:
                yield Piece(np.full(ages.size, date), ages, self.policy_at(date), by_date=False)
            return
        amounts = self.own.amounts(entries(self.inputs, dates))
        changes = 1 + np.flatnonzero(np.diff(amounts, axis=0).any(axis=1))
        for first, stop in pairwise([0, *changes, dates.size]):
            own = dates[first:stop]
            period = self.own.period(entries(self.inputs, own))
            limits = limits_in(period, self.plans.least)
            policy = self.plans.policy(period, self.weights[own], only(0), limits)
            yield Piece(own, np.zeros(own.size, int), policy, by_date=True)

    def _compiled(self, blend: Blend, dates: Array, age: int) -> list[Period]:
        """Return the variants at one age."""
        if not self._has_ages:
            own = entries(self.inputs, dates)
            return [
                self.own.period({**own, **{name: np.array([x[name]]) for name in self.own.names}})
                for x in blend.variants
            ]
        if not self._variants:
            given = ({name: np.array([x]) for name, x in each.items()} for each in blend.variants)
            periods = list(map(self.own.period, given))
            for each in range(self.own.ages):
                self._variants[each] = [period.select(only(each)) for period in periods]
        return self._variants[age]

    def pieces(self, dates: Array) -> Iterator[Piece]:
        """Yield the pieces of some dates. What a member follows comes before it."""
        if self.blend is None:
            yield from self._as_they_are(dates)
            return
        weights = self.blend.weights[:, dates]
        on_tables = self.weights[dates]
        for age in range(self.own.ages):
            periods = self._compiled(self.blend, dates, age)
            given = np.array(list(map(given_limit, periods)))
            given = given[:1] if (given == given[0]).all() else given @ weights
            is_last = self._has_ages and age == self.own.ages - 1
            limits = limits_of(given, self.plans.least[only(age)], is_last)
            policy = self.plans.policy(blended(periods, weights), on_tables, only(age), limits)
            yield Piece(dates, np.full(dates.size, age), policy, by_date=True)
