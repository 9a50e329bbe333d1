"""A panel under aggregate risk, many dates to a call. Its arrays are as in `economy`.

Shocks do not depend on assets, so they are drawn apart, for some dates ahead.
"""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import helper, in_place, inline, kernel
from hetmacro.kernels.draws import mix, uniform
from hetmacro.kernels.economy import Aggregates, Path, Policies, Room, choose_savings, opens
from hetmacro.kernels.guide import Guide, find
from hetmacro.kernels.interpolate import ONE

# Each household has COUNTERS entries in a date's stream. Saved panels are replayed from them.
COUNTERS = 4
FATE = 0
STATE = 1
TRANSITORY = 2


class Shocks(NamedTuple):
    """What individual households draw. Chances are cumulative, in the units of `in_bits`."""

    keys: Array  # (I,): each type's stream
    bounds: Array  # (I + 1,): where each type's households start
    fate: Array  # (I, 1, G), or (I, 1, G + 1) with death last
    death: int  # that outcome, G
    transition: Array  # (I, Z, Z', P + 1, P'), with newborns as a last row
    transitory: Array  # (I, 1, T)
    unemployment: Array  # (I, Z): the rate to be matched, or -1


class Drawn(NamedTuple):
    """Outcomes (date, household). Of a shock with only one, there are no dates."""

    fate: Array
    state: Array
    transitory: Array


class Individuals(NamedTuple):
    """The households of a panel, with room for where each lies on its type's grid."""

    bounds: Array  # (I + 1,)
    weight: Array  # (I,): what one of them counts for
    guide: Guide  # to the grids of the assets carried in
    per_gap: Array  # (I, N − 1): one over their gaps
    assets: Array
    cell: Array  # the node below it, numbered over (P, T, N)
    share: Array


def in_bits(chances: Array) -> Array:
    """Return the least of the whole numbers behind `uniform` that reaches each of these chances."""
    return np.ceil(chances * 2.0**53).astype(np.int64)


@helper
def _match(key: np.uint64, date: int, rate: float, states: Array) -> None:
    stream = mix(mix(key, date), -2)
    surplus = states.size - int(rate * states.size + 0.5)
    for h in range(states.size):
        surplus -= states[h] & 1
    tries = 0
    while surplus != 0:
        h = int(uniform(stream, tries) * states.size)
        tries += 1
        if (states[h] & 1) == (surplus < 0):
            states[h] ^= 1
            surplus += 1 if surplus < 0 else -1


@kernel
def match_unemployment(key: np.uint64, date: int, rate: float, states: Array) -> None:
    """Flip households at random until the unemployed, the even states, are `rate` of them."""
    _match(key, date, rate, states)


@helper
def _pick_each(
    stream: np.uint64, slot: int, edges: Array, rows: Array, bits: Array, out: Array
) -> None:
    """Draw each household's outcome from its row of `edges`, with no branch."""
    for h in range(out.size):
        bits[h] = mix(stream, COUNTERS * h + slot) >> np.uint64(11)
        out[h] = 0
    for outcome in range(edges.shape[1] - 1):
        if len(edges) == 1:
            edge = edges[0, outcome]
            for h in range(out.size):
                out[h] += bits[h] >= edge
        else:
            for h in range(out.size):
                out[h] += bits[h] >= edges[rows[h], outcome]


@kernel
def draw_dates(start: int, states: Array, shocks: Shocks, before: Array, out: Drawn) -> None:
    """Fill `out` from date `start` on, for households whose states were those `before`.

    `states` is as in a `Path`.
    """
    bits = np.empty(before.size, np.int64)
    rows = np.empty(before.size, np.uint16)
    for row in range(len(out.state)):
        date = start + row
        z = states[date + 1]
        for i, key in enumerate(shocks.keys):
            stream = mix(key, date)
            own = slice(shocks.bounds[i], shocks.bounds[i + 1])
            last = (out.state[row - 1] if row else before)[own]
            moves = shocks.transition[i, states[date], z]
            if len(out.fate):
                fate = out.fate[row][own]
                _pick_each(stream, FATE, shocks.fate[i], rows, bits, fate)
                for h in range(fate.size):
                    rows[h] = len(moves) - 1 if fate[h] == shocks.death else last[h]
                last = rows
            _pick_each(stream, STATE, moves, last, bits, out.state[row][own])
            if len(out.transitory):
                slot = out.transitory[row][own]
                _pick_each(stream, TRANSITORY, shocks.transitory[i], rows, bits, slot)
            if shocks.unemployment[i, z] >= 0:
                _match(key, date, shocks.unemployment[i, z], out.state[row][own])


@helper
def _bin(incoming: Array, people: Individuals, drawn: Drawn, row: int, opening: Array) -> None:
    types, _, slots, size = opening.shape
    for i in range(types):
        own = slice(people.bounds[i], people.bounds[i + 1])
        assets = people.assets[own]
        cell = people.cell[own]
        share = people.share[own]
        state = drawn.state[row][own]
        for h in range(assets.size):
            cell[h] = state[h] * slots * size
        if len(drawn.transitory):
            slot = drawn.transitory[row][own]
            for h in range(assets.size):
                cell[h] += slot[h] * size
        mass = opening[i].reshape(opening[i].size)
        for n in range(mass.size):
            mass[n] = 0.0
        for h in range(assets.size):
            j = find(incoming, people.guide, np.uint64(i), assets[h])
            share[h] = (assets[h] - incoming[i, j]) * people.per_gap[i, j]
            cell[h] += j
        for h in range(assets.size):
            mass[cell[h]] += 1 - share[h]
            mass[cell[h] + ONE] += share[h]
        for n in range(mass.size):
            mass[n] *= people.weight[i]


@kernel
def bin_households(incoming: Array, people: Individuals, drawn: Drawn, opening: Array) -> None:
    """Fill `opening` with the histogram of the households, in the first date's states."""
    _bin(incoming, people, drawn, 0, opening)


@inline
def _total_assets(people: Individuals) -> float:
    total = 0.0
    for i in range(people.weight.size):
        assets = people.assets[people.bounds[i] : people.bounds[i + 1]]
        held = 0.0
        for h in range(assets.size):
            held += assets[h]
        total += people.weight[i] * held
    return total


@helper
def _save(grid: Array, saved: Array, people: Individuals) -> None:
    for i in range(len(saved)):
        own = slice(people.bounds[i], people.bounds[i + 1])
        assets = people.assets[own]
        cell = people.cell[own]
        share = people.share[own]
        savings = saved[i].reshape(saved[i].size)
        for h in range(assets.size):
            low = savings[cell[h]]
            assets[h] = low + share[h] * (savings[cell[h] + ONE] - low)
        bottom = grid[i, 0]
        top = grid[i, -1]
        for h in range(assets.size):
            assets[h] = min(max(assets[h], bottom), top)


@kernel
def save_each(grid: Array, saved: Array, people: Individuals) -> None:
    """Give each household its savings, from where `bin_households` put it."""
    _save(grid, saved, people)


@in_place
def run_panel(
    start: int,
    path: Path,
    policies: Policies,
    labor: Array | None,
    growth: Array,
    drawn: Drawn,
    record: Aggregates,
    room: Room,
    opening: Array,
    people: Individuals,
) -> int:
    """Do as `run_histogram` does, for households who have `drawn` these shocks from `start` on.

    `growth` (I, G + 1) is what each fate divides assets by. The last, death, is infinite.
    """
    assets = _total_assets(people)
    for row in range(len(drawn.state)):
        date = start + row
        if not opens(path, date, assets, record, room):
            return date
        for i in range(len(growth) if len(drawn.fate) else 0):
            for h in range(people.bounds[i], people.bounds[i + 1]):
                people.assets[h] /= growth[i, drawn.fate[row, h]]
        _bin(policies.incoming, people, drawn, row, opening)
        gap, inflow = choose_savings(policies, labor, path.states[date + 1], opening, room)
        _save(policies.grid, room.saved, people)
        assets = _total_assets(people)
        record.labor_gap[date] = gap
        record.inflow[date] = inflow
        record.assets[date] = assets
    return start + len(drawn.state)
