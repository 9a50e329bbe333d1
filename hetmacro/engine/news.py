"""The policies of households who have news of a small change, at every distance from it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.cached import cached_property
from hetmacro.engine.backward import Decided
from hetmacro.engine.error_control import stock_units, value_units
from hetmacro.engine.linear_step import linear_step
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.skeleton import SKETCH, Sketch, foresee, skeleton
from hetmacro.engine.steady_type import SteadyType
from hetmacro.engine.type_path import STOCK_DATES
from hetmacro.kernels.linear import respond


class News(NamedTuple):
    """The policies when a change is 0, 1, ... dates away, or from 1 on a skeleton of them."""

    policies: Iterable[SavingPolicy]
    weights: Array | None = None


def _share_from(amounts: Array) -> Array:
    """Return the share of a total that lies at each entry or after it."""
    return (np.cumsum(amounts[::-1])[::-1] / amounts.sum()).clip(1e-9)


class Foresight:
    """One type's steady state, ready to look back from changes over a `horizon`.

    `mass` (P, K) is where its households are, which says where policies matter.

    Attributes
    ----------
    count : int
        The distances at which anybody responds.
    foreseeing : bool
        Whether distant responses are foreseen from the nearer ones, and not walked to.
    """

    def __init__(self, steady: SteadyType, horizon: int, mass: Array) -> None:
        self.steady = steady
        self._mass = mass
        period = steady.period
        is_endless = steady.lifetime is None
        self.count = horizon if is_endless else min(horizon, period.size)
        only_values = period.has_sides and not (period.returns or period.preferences.recursive)
        self.foreseeing = only_values and is_endless and horizon > SKETCH
        self._linear = linear_step(steady.policy) if is_endless and horizon > 2 else None
        self.waiting = cache(self._waiting)

    def weights(self, above_limit: Array) -> Array:
        """Return the share of wealth at each cell (P, n) of a grid or above, by which it counts."""
        steady = self.steady
        period = steady.period
        mass = self._mass
        wealth = mass.sum(axis=0) * (steady.above_limit + period.scale)
        node = period.options.node_of(np.arange(period.shape[1]))
        of_stock = _share_from(np.bincount(node, mass.sum(axis=1)))[node]
        of_assets = np.interp(above_limit, steady.above_limit, _share_from(wealth))
        return np.minimum.outer(of_stock, of_assets)

    def _waiting(self, dates: int) -> Period:
        """Return so many dates at the steady state's prices."""
        return self.steady.dated(self.steady.problem, self.steady.prices, dates)

    def _over_life(self, changed: SavingPolicy) -> Iterator[SavingPolicy]:
        steady = self.steady
        policy = changed
        yield policy
        period = steady.dated(steady.problem, steady.prices, later=changed.period)
        for away in range(1, self.count):  # those who will not live to see it do not react
            unmoved = steady.policy.in_period(period, slice(period.size - away + 1, None))
            policy = steady.step_back(period, policy, Decided(unmoved.table, unmoved.shares))
            yield policy
            period = self.waiting(1)

    @cached_property
    def _sketch_of_values(self) -> Sketch:
        """The sketch of a policy's table of values."""
        steady = self.steady
        policy = steady.policy
        grid = policy.grid[0]
        find_units = value_units if steady.period.stock is None else stock_units
        units = (
            find_units(steady.period, grid, policy.table) / self.weights(grid - grid[0])[:, None]
        )
        return Sketch(policy.table.ravel(), units.ravel())

    def _foreseen(self, changed: SavingPolicy) -> News:
        later = changed

        def walk(dates: int) -> Array:
            nonlocal later
            later = self.steady.step_back(self.waiting(dates), later)
            return later.table[::-1]

        few = foresee(walk, self._sketch_of_values, self.count - 1, stride=16)
        table = few.members.reshape(-1, *changed.table.shape[1:])
        kept = replace(later, period=self.waiting(len(table)), table=table)
        return News([changed, kept], few.weights)

    def _walked(self, changed: SavingPolicy) -> SavingPolicy:
        """Return the policies of all the dates before a change, though perhaps not their period."""
        steady = self.steady
        if self._linear is not None:
            eve = steady.step_back(self.waiting(1), changed)
            if np.array_equal(eve.grid, steady.policy.grid):
                at_rest = plain(steady.policy.table[0, :, 0])
                change = plain(eve.table[0, :, 0] - at_rest)
                table = np.empty((self.count - 1, *eve.table.shape[1:]))
                respond(self._linear, at_rest, change, table[:, :, 0])
                return replace(eve, table=table)
        return steady.step_back(self.waiting(self.count - 1), changed)

    def _over_dates(self, changed: SavingPolicy) -> News:
        steady = self.steady
        money = steady.period.scale
        before = self._walked(changed)
        responses = before.table.reshape(self.count - 1, -1)
        at_rest = steady.policy.table.ravel()
        if before.shares is not None and steady.policy.shares is not None:
            responses = np.hstack([responses, before.shares.reshape(self.count - 1, -1) * money])
            at_rest = np.append(at_rest, steady.policy.shares * money)
        if len(before.grid) > 1:
            responses = np.column_stack([responses, before.limits])
            at_rest = np.append(at_rest, steady.policy.limits)
        few = None
        if min(responses.shape) > SKETCH:
            sketch = Sketch(at_rest, np.abs(at_rest) + 0.1 * money)
            few = skeleton(sketch(responses))
        rows = np.arange(self.count - 1)[::-1] if few is None else few.rows  # the nearest first
        kept = before.in_period(self.waiting(rows.size), rows)
        return News([changed, kept], None if few is None else few.weights[:, ::-1])

    def of(self, changed: Period) -> News:
        """Return the policies at each distance from a date that has changed."""
        policy = self.steady.step_back(changed)
        if self.count == 1:
            return News([policy])
        if self.steady.lifetime is not None:
            return News(self._over_life(policy))
        same_grid = np.array_equal(policy.grid, self.steady.policy.grid)
        if self.foreseeing and same_grid:
            return self._foreseen(policy)
        return self._over_dates(policy)

    def in_parts(self, policy: SavingPolicy) -> Iterator[SavingPolicy]:
        """Yield a policy, or with a second state a few of its dates at a time, to save memory."""
        period = policy.period
        if period.stock is None or self.steady.lifetime is not None:
            yield policy
            return
        for first in range(0, period.size, STOCK_DATES):
            at = slice(first, min(first + STOCK_DATES, period.size))
            yield policy.in_period(
                self.waiting(at.stop - at.start) if period.size > 1 else period, at
            )
