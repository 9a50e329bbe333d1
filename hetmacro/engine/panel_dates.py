"""A block of a panel's households, drawn through a period's stages date by date."""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.people import Draws, People, Slot, replace_by_newborns
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.kernels import panel as kernels
from hetmacro.kernels.panel import History, Households

NO_GIFTS = np.empty((0, 0))
SLOTS = {
    "fate": Slot(kernels.FATE, lowest_bit=32, bits=32),
    "transitory": Slot(kernels.FATE, lowest_bit=0, bits=32),
    "state": Slot(kernels.STATE),
    "birth assets": Slot(kernels.BIRTH_ASSETS),
    "birth income": Slot(kernels.BIRTH_INCOME),
    "birth radius": Slot(kernels.BIRTH_RADIUS),
    "birth angle": Slot(kernels.BIRTH_ANGLE),
}


class Start(NamedTuple):
    """Households before date 0. A state of -1 and an amount of NaN are to be drawn."""

    assets: Array
    permanent_income: Array
    state: Array
    age: Array
    luck: Array  # (household, 2): the return's draw, and the assets carried in per unit of wealth
    stock: Array  # any second state

    @classmethod
    def newborn(cls, count: int) -> "Start":
        """Return households of whom nothing is known yet."""
        unknown = np.full(count, np.nan)
        return cls(
            unknown,
            unknown,
            np.full(count, -1),
            np.zeros(count, np.int64),
            np.full((count, 2), np.nan),
            unknown,
        )

    def some(self, which: slice) -> "Start":
        """Return some of them."""
        return Start(*(values[which] for values in self))

    def households(self) -> "Moving":
        """Return a copy that can be moved on."""
        households = Households(
            assets=np.array(self.assets, float),
            permanent_income=np.array(self.permanent_income, float),
            state=np.array(self.state, np.int64),
            age=np.array(self.age, np.int64),
            births=np.zeros(self.age.size, np.int64),
            cell=np.zeros(self.age.size, np.int64),
        )
        return Moving(households, self.luck, np.array(self.stock))


class Moving(NamedTuple):
    """A block of households on their way."""

    households: Households
    first_luck: Array  # as at the `Start`
    stock: Array


class Stocks(NamedTuple):
    """A second state (date, household), with no dates unless there is one."""

    carried: Array
    final: Array
    adjusted: Array


class Lives(NamedTuple):
    """What they have gone through."""

    history: History
    luck: Array  # (date, household, 2), with no dates unless they have portfolios
    stocks: Stocks


class Stream(NamedTuple):
    """Where a block's luck comes from: its random numbers, and any windfalls."""

    key: np.uint64
    first: int  # the number of its first household, within its type
    gifts: Array = NO_GIFTS  # (date, household)


def surviving(period: Period, power: float, deaths: bool = True) -> Array:
    """Return the share of households that live on into each member, under tilted draws."""
    risks = period.risks
    growth = (risks.growth_chances * (risks.growth / risks.trend) ** power).sum(axis=1)
    return np.where((risks.survival < 1) & deaths, risks.survival * growth, 1.0)


def draw_dates(
    policy: SavingPolicy,
    stream: Stream,
    dates: range,
    power: float | None,
    deaths: bool,
    moving: Moving,
    out: Lives,
) -> None:
    """Take a block of households through each stage of each date, and fill in their history.

    At date 0 they have just arrived, so they skip the stages that lead to the opening.
    """
    period = policy.period
    _, states, slots, _ = period.shape
    block = moving.households
    count = block.assets.size
    counters = kernels.COUNTERS * (stream.first + np.arange(count))
    survivors = surviving(period, power or 0, deaths)
    member = np.zeros(count, np.int64)
    people = People(*block[:5], member=member, transitory=np.zeros(count, np.int64))
    if period.stock is not None:
        people.stock = moving.stock
    if period.returns is not None and dates.start > 0:
        people.share = policy.choices.share_at(block.cell // slots, block.assets)
    for row, date in enumerate(dates):
        random = Draws(stream.key, date, counters, SLOTS, survivors, power or 0, deaths=deaths)
        if date == 0:
            _complete(people, period, random, moving.first_luck)
        else:
            people.age += 1
        people.member[:] = np.minimum(people.age, period.size - 1)
        for stage in period.stages[period.opening_at if date == 0 else 0 :]:
            if stage is period.decision:
                if len(stream.gifts):
                    unit = people.permanent_income if power is None else 1.0
                    people.assets += stream.gifts[date] / unit
                carried = people.assets.copy()
                stock = moving.stock.copy()
            stage.draw(policy.choices, people, random)
        own_row = period.options.with_node(people.state, 0)
        block.cell[:] = (people.member * states + own_row) * slots + people.transitory
        now = History(
            carried, block.assets, block.permanent_income, block.age, block.births, block.cell
        )
        for table, values in zip(out.history, now, strict=True):
            if len(table):
                table[row] = values
        if len(out.luck):
            out.luck[row, :, 0] = people.return_shock
            out.luck[row, :, 1] = people.earned
        if len(out.stocks.final):
            out.stocks.carried[row] = stock
            out.stocks.final[row] = people.stock
            out.stocks.adjusted[row] = people.adjusted


def _complete(people: People, period: Period, random: Draws, luck: Array) -> None:
    """Draw what is not known of the households of date 0, as for newborns."""
    stock = np.array(np.nan if people.stock is None else people.stock)
    given = Start(
        people.assets.copy(),
        people.permanent_income.copy(),
        people.state.copy(),
        people.age,
        luck,
        stock,
    )
    everybody = np.ones(people.age.size, bool)
    plain = period.plain
    replace_by_newborns(people, everybody, plain.traits.newborns, plain.birth_shares, random)
    if people.stock is not None:
        np.copyto(people.stock, given.stock, where=~np.isnan(given.stock))
    np.copyto(people.assets, given.assets, where=~np.isnan(given.assets))
    known = ~np.isnan(given.permanent_income)
    np.copyto(people.permanent_income, given.permanent_income, where=known)
    np.copyto(people.state, given.state, where=given.state >= 0)
    if (returns := period.returns) is not None:
        draw = random.outcome("return", returns.chances[0])
        people.return_shock = np.where(np.isnan(luck[:, 0]), returns.shock[0, draw], luck[:, 0])
        people.earned = np.nan_to_num(luck[:, 1], nan=1.0)
