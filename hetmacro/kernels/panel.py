"""The draws of a household with one asset at constant prices, fused over dates."""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.draws import Chooser, choose, mix, pick, uniform
from hetmacro.kernels.interpolate import Guide, find

# Each household has COUNTERS entries in a date's stream. Seeded panels depend on their order.
COUNTERS = 8
FATE = 0  # the upper half draws growth or death, and the lower half the transitory state
STATE = 1
BIRTH_ASSETS = 3
BIRTH_INCOME = 4
BIRTH_RADIUS = 5
BIRTH_ANGLE = 6


class Births(NamedTuple):
    """What newborns draw. Edges are cumulative chances."""

    state_edges: Array
    assets: Array
    asset_edges: Array
    income: Array
    income_edges: Array
    income_sd: float  # of the log of a further factor on permanent income


class Shocks(NamedTuple):
    """What survivors draw, with a row per age or one for all."""

    fate: Chooser  # a growth factor, or as a further outcome death
    markov: Chooser  # with a row per state
    transitory: Chooser
    growth: Array  # against the trend
    dilution: Array  # what each growth factor does to assets per unit of permanent income
    last_age: int


class SavingLines(NamedTuple):
    """Who carries in ``nodes[cell, j]`` saves ``lines[cell, j, 0]``, with the slope after it."""

    nodes: Array
    guide: Guide
    lines: Array


class Households(NamedTuple):
    """A block of households. Before date 0, a state below zero and an amount of NaN are drawn."""

    assets: Array
    permanent_income: Array
    state: Array
    age: Array
    births: Array  # so far, in this household's place
    cell: Array  # numbers the age, the state and the transitory state together


class History(NamedTuple):
    """Tables (date, household). Those without rows are not filled."""

    carried: Array
    assets: Array
    permanent_income: Array
    age: Array
    births: Array
    cell: Array


@inline
def _be_born(births: Births, stream: np.uint64, counter: int) -> tuple[float, float]:
    """Draw a newborn's assets and permanent income."""
    assets = births.assets[pick(births.asset_edges, stream, counter + BIRTH_ASSETS)]
    income = births.income[pick(births.income_edges, stream, counter + BIRTH_INCOME)]
    sd = births.income_sd
    if sd > 0:  # by the method of Box and Muller
        radius = np.sqrt(-2 * np.log(1 - uniform(stream, counter + BIRTH_RADIUS)))
        angle = 2 * np.pi * uniform(stream, counter + BIRTH_ANGLE)
        income *= np.exp(sd * radius * np.cos(angle) - sd * sd / 2)
    return assets, income


@inline
def _arrive(
    stream: np.uint64, first: int, start: bool, shocks: Shocks, births: Births, people: Households
) -> None:
    """Give the households their shocks, and replace the dead."""
    assets = people.assets
    level = people.permanent_income
    last_row = len(shocks.growth) - 1
    death = shocks.growth.shape[1]
    states = births.state_edges.size
    slots = shocks.transitory.edges.shape[1]
    for h in range(assets.size):
        counter = COUNTERS * (first + h)
        bits = mix(stream, counter + FATE)
        age = people.age[h] + (not start)
        row = np.uint64(min(age, last_row))
        fate = choose(shocks.fate, row, bits >> np.uint64(32))
        state = np.uint64(0)
        if start or fate == death or age > shocks.last_age:
            wealth, income = _be_born(births, stream, counter)
            state = pick(births.state_edges, stream, counter + STATE)
            if start:
                assets[h] = wealth if np.isnan(assets[h]) else assets[h]
                level[h] = income if np.isnan(level[h]) else level[h]
                state = state if people.state[h] < 0 else np.uint64(people.state[h])
            else:
                assets[h] = wealth
                level[h] = income
                age = 0
                row = np.uint64(0)
                people.births[h] += 1
        else:
            assets[h] *= shocks.dilution[row, fate]
            level[h] *= shocks.growth[row, fate]
            if states > 1:
                draw = mix(stream, counter + STATE) >> np.uint64(32)
                state = choose(shocks.markov, np.uint64(people.state[h]), draw)
        slot = choose(shocks.transitory, row, bits & np.uint64(2**32 - 1))
        people.state[h] = state
        people.age[h] = age
        people.cell[h] = (np.int64(row) * states + np.int64(state)) * slots + np.int64(slot)


@inline
def _save(policy: SavingLines, assets: Array, cell: Array) -> None:
    for h in range(assets.size):
        row = np.uint64(cell[h])
        j = find(policy.nodes, policy.guide, row, assets[h])
        beyond = max(assets[h] - policy.nodes[row, j], 0.0)
        assets[h] = policy.lines[row, j, 0] + policy.lines[row, j, 1] * beyond


@inline
def _keep(values: Array, table: Array, row: int) -> None:
    if len(table):
        for h in range(values.size):
            table[row, h] = values[h]


@kernel
def simulate(
    key: np.uint64,
    first: int,
    start: int,
    stop: int,
    shocks: Shocks,
    births: Births,
    policy: SavingLines,
    people: Households,
    out: History,
) -> None:
    """Take the households numbered from `first` through the dates from `start` up to `stop`."""
    for row, date in enumerate(range(start, stop)):
        _arrive(mix(key, date), first, date == 0, shocks, births, people)
        _keep(people.assets, out.carried, row)
        _save(policy, people.assets, people.cell)
        _keep(people.assets, out.assets, row)
        _keep(people.permanent_income, out.permanent_income, row)
        _keep(people.age, out.age, row)
        _keep(people.births, out.births, row)
        _keep(people.cell, out.cell, row)
