"""Individual households, and the random numbers from which stages draw their shocks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple
from zlib import crc32

import numpy as np

from hetmacro.arrays import Array
from hetmacro.cached import cached_property
from hetmacro.engine.exogenous import Newborns
from hetmacro.kernels.draws import random_bits


@dataclass(eq=False)
class People:
    """Households off any grid, with an entry each in every array. Stages change them in place."""

    assets: Array  # per unit of permanent income
    permanent_income: Array  # against the trend
    state: Array
    age: Array  # in periods
    births: Array  # so far, in this household's place
    member: Array  # of the period's batch
    transitory: Array
    # With a portfolio, stages also set these:
    share: Array | None = None  # the risky one, of end-of-period assets
    return_draw: Array | None = None  # its number
    return_shock: Array | None = None
    earned: Array | None = None  # the assets carried in, per unit of wealth
    # With a second state. Their `state` then leaves out its node.
    stock: Array | None = None
    adjusted: Array | None = None
    # Where states bear on death or on heirs: the last one, and its survival over the mean.
    parent: Array | None = None
    odds: Array | float = 1.0

    def own(self, table: Array) -> Array:
        """Return each household's row of a table by member."""
        return table[np.minimum(self.member, len(table) - 1)]


class Slot(NamedTuple):
    """Where a household's draw lies: which of its entries in the stream, and which of the bits."""

    entry: int
    lowest_bit: int = 11
    bits: int = 53


@dataclass(frozen=True, eq=False)
class Draws:
    """One date's random numbers for a block of households.

    A draw has a name. Those in `slots` are the ones that compiled simulations make too. Any other
    name has a stream of its own, so a new stage leaves the other stages' draws as they were.
    """

    key: np.uint64
    date: int
    counters: Array  # where each household's entries start
    slots: Mapping[str, Slot]
    survivors: Array  # by member: the share of the households that live on into it
    power: float = 0.0  # of permanent income, toward which draws are tilted
    came_from: int = 0  # the aggregate state of the date before
    deaths: bool = True  # whether anybody dies before the last age

    def uniform(self, name: str) -> Array:
        """Return a number in [0, 1) for each household."""
        key = self.key
        if name not in self.slots:
            key = key ^ np.uint64(crc32(name.encode()) << 32)
        slot = self.slots.get(name, Slot(0))
        bits = random_bits(key, self.date, self.counters + slot.entry)
        wanted = (bits >> np.uint64(slot.lowest_bit)) & np.uint64(2**slot.bits - 1)
        return wanted * 2.0**-slot.bits

    def outcome(self, name: str, chances: Array) -> Array:
        """Draw an outcome for each household, from one row of `chances` or from a row each."""
        return outcome_at(self.uniform(name), chances)

    @cached_property
    def _fate(self) -> Array:
        return self.uniform("fate")

    def fate(self, people: People) -> Array:
        """Return one draw for both death and growth: from 1 up it is death, and below, uniform."""
        return self._fate / (people.own(self.survivors) * people.odds)


def outcome_at(uniform: Array, chances: Array) -> Array:
    """Return the outcome whose range of cumulative chances holds each number."""
    totals = np.cumsum(chances, axis=-1)
    edges = totals[..., :-1] / totals[..., -1:]
    return (uniform[:, None] >= edges).sum(axis=1)


def replace_by_newborns(
    people: People, which: Array, newborns: Newborns, shares: Array, random: Draws
) -> None:
    """Give some households a newborn's assets, permanent income and Markov state."""
    assets = newborns.assets.values[random.outcome("birth assets", newborns.assets.chances)]
    income = newborns.income.values[random.outcome("birth income", newborns.income.chances)]
    sd = newborns.income_sd
    if sd > 0:  # by the method of Box and Muller
        radius = np.sqrt(-2 * np.log(1 - random.uniform("birth radius")))
        angle = 2 * np.pi * random.uniform("birth angle")
        income = income * np.exp(sd * radius * np.cos(angle) - sd * sd / 2)
    people.assets[which] = assets[which]
    people.permanent_income[which] = income[which]
    if people.stock is not None:
        stock = income
        if newborns.stock is not None:
            stock = newborns.stock.values[random.outcome("birth stock", newborns.stock.chances)]
        people.stock[which] = stock[which]
    if people.earned is not None:  # a newborn's wealth is all safe
        people.earned[which] = 1.0
    if people.share is not None:
        people.share[which] = 0.0
    people.state[which] = random.outcome("state", shares)[which]
