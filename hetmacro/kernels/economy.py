"""An economy with aggregate risk, many dates to a call.

Arrays are padded to a common size over the I types. There are Z aggregate states, X nodes of the
rule's variables, W gaps between log labor and its forecast, and N nodes of assets. An *opening*
mass is (I, P, T, N): households after their shocks have arrived. Where hours are a choice,
`labor` is a further table like those of `Policies`.
"""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import helper, in_place, inline, pasted
from hetmacro.kernels.chebyshev import Box, fill_weights, lagrange
from hetmacro.kernels.interpolate import combine
from hetmacro.kernels.moves import spread, spread_savings

REACH = 1.25  # how far capital may stray, in half-widths of its grid, before a run stops


class Path(NamedTuple):
    """The aggregate states that a run goes through."""

    states: Array  # entry t is the state before date t, and entry t + 1 that of date t
    carry: Array  # (Z,): capital per unit of last period's assets
    box: Box


class Policies(NamedTuple):
    """What households do at each node, in tables (I, Z, X × W, P, T, N)."""

    savings: Array  # but this is (I, Z, P, T, X × W, N)
    inflow: Array  # consumption plus savings. Where that is linear in assets, only its two ends
    gaps: Array  # (W,)
    log_labor: Array  # (Z, X): its forecast
    incoming: Array  # (I, N): the assets carried in
    grid: Array  # (I, N): end-of-period assets


class Aggregates(NamedTuple):
    """What a run records at each date."""

    variables: Array  # log K, and then the statistics; with a further row for the last of those
    labor_gap: Array  # log L less its forecast
    inflow: Array
    assets: Array


class Arrivals(NamedTuple):
    """The moves that lead each type's histogram to its opening mass."""

    weights: Array  # (I, G): what each growth factor passes on to the survivors
    node: Array  # (I, G, N): its lottery
    share: Array
    grows: Array  # (I,): whether that lottery is needed
    transition: Array  # (I, Z, Z', P, P')
    newborns: Array  # (I, Z, P, N)
    transitory: Array  # (I, T)


class Room(NamedTuple):
    """Where a date's work is done."""

    weights: Array  # (X,): of the nodes
    shares: Array  # (X × W,)
    ends: Array  # (I, P, T, 2): the opening mass on the two ends of its grid, with the same means
    saved: Array  # (I, P, T, N)
    grown: Array  # (P, N)
    per_gap: Array  # (I, N − 1): one over the gaps between the nodes of end-of-period assets


def room_for(policies: Policies) -> Room:
    """Return the room for a run under these policies."""
    types, _, states, slots, nodes, size = policies.savings.shape
    return Room(
        weights=np.empty(policies.log_labor.shape[1]),
        shares=np.empty(nodes),
        ends=np.empty((types, states, slots, 2)),
        saved=np.empty((types, states, slots, size)),
        grown=np.empty((states, size)),
        per_gap=1 / np.diff(policies.grid),
    )


@helper
def _put_on_ends(incoming: Array, opening: Array, ends: Array) -> None:
    for i in range(opening.shape[0]):
        low = incoming[i, 0]
        width = incoming[i, -1] - low
        for p in range(opening.shape[1]):
            for t in range(opening.shape[2]):
                heads = held = 0.0
                for n in range(opening.shape[3]):
                    heads += opening[i, p, t, n]
                    held += opening[i, p, t, n] * (incoming[i, n] - low)
                ends[i, p, t, 0] = heads - held / width
                ends[i, p, t, 1] = held / width


@helper
def _total_at(table: Array, z: int, node: int, opening: Array) -> float:
    """Return the total of a table's entries at one node, over the mass `opening`."""
    total = 0.0
    for i in range(opening.shape[0]):
        for p in range(opening.shape[1]):
            for t in range(opening.shape[2]):
                for n in range(opening.shape[3]):
                    total += opening[i, p, t, n] * table[i, z, node, p, t, n]
    return total


@inline
def _clear_labor(policies: Policies, labor: Array, z: int, weights: Array, opening: Array) -> float:
    """Return the gap from forecast log labor at which households supply what firms hire."""
    planned = below = supply = above = 0.0
    for x in range(weights.size):
        planned += weights[x] * policies.log_labor[z, x]
        below += weights[x] * _total_at(labor, z, 3 * x, opening)
        supply += weights[x] * _total_at(labor, z, 3 * x + 1, opening)
        above += weights[x] * _total_at(labor, z, 3 * x + 2, opening)
    step = policies.gaps[2]
    slope = (above - below) / (2 * step)
    bend = (above - 2 * supply + below) / (2 * step * step)
    gap = 0.0
    for _ in range(8):  # Newton's method, which needs three or four
        hired = np.exp(planned + gap)
        gap -= (supply + gap * (slope + gap * bend) - hired) / (slope + 2 * gap * bend - hired)
    return gap


@pasted
def choose_savings(
    policies: Policies, labor: Array | None, z: int, opening: Array, room: Room
) -> tuple[float, float]:
    """Fill in the room's savings at its weights, and return the labor gap and the total inflow."""
    gaps = policies.gaps
    gap = 0.0
    if labor is not None:
        gap = _clear_labor(policies, labor, z, room.weights, opening)
    mass = opening
    if policies.inflow.shape[-1] == 2:
        mass = room.ends
        _put_on_ends(policies.incoming, opening, mass)
    inflow = 0.0
    for x in range(room.weights.size):
        for j in range(gaps.size):
            node = x * gaps.size + j
            room.shares[node] = room.weights[x] * lagrange(gaps, gaps.size, j, gap)
            inflow += room.shares[node] * _total_at(policies.inflow, z, node, mass)
    for i in range(opening.shape[0]):
        for p in range(opening.shape[1]):
            for t in range(opening.shape[2]):
                combine(room.shares, policies.savings[i, z, p, t], room.saved[i, p, t])
    return gap, inflow


@in_place
def decide(
    policies: Policies, labor: Array | None, z: int, opening: Array, room: Room
) -> tuple[float, float]:
    """Do as `choose_savings` does, for a plain loop."""
    return choose_savings(policies, labor, z, opening, room)


@inline
def _arrive(moves: Arrivals, before: int, z: int, mass: Array, grown: Array, out: Array) -> None:
    """Move the final `mass` (I, P, N) through growth, the Markov chain, death and birth."""
    types, states, size = mass.shape
    for i in range(types):
        source = mass[i]
        surviving = moves.weights[i, 0]
        if moves.grows[i]:
            source = grown
            surviving = 1.0
            for p in range(states):
                spread(mass[i, p], moves.weights[i], moves.node[i], moves.share[i], grown[p])
        for q in range(states):
            arrived = out[i, q, 0]
            born = moves.newborns[i, z, q]
            chance = surviving * moves.transition[i, before, z, 0, q]
            for n in range(size):
                arrived[n] = born[n] + chance * source[0, n]
            for p in range(1, states):
                chance = surviving * moves.transition[i, before, z, p, q]
                if chance != 0:
                    for n in range(size):
                        arrived[n] += chance * source[p, n]
            for t in range(out.shape[2] - 1, -1, -1):  # the first holds the total until last
                chance = moves.transitory[i, t]
                if t or chance != 1:
                    for n in range(size):
                        out[i, q, t, n] = chance * arrived[n]


@pasted
def _land(grid: Array, opening: Array, room: Room, mass: Array) -> None:
    """Fill `mass` by Young's lottery on the room's savings."""
    for i in range(mass.shape[0]):
        for p in range(mass.shape[1]):
            out = mass[i, p]
            for n in range(out.size):
                out[n] = 0.0
            for t in range(opening.shape[2]):
                saved = room.saved[i, p, t]
                spread_savings(grid[i], room.per_gap[i], saved, opening[i, p, t], out)
            for n in range(out.size):
                out[n] = out[n] if out[n] > 1e-100 else 0.0  # subnormal numbers are slow


@in_place
def advance(grid: Array, opening: Array, room: Room, mass: Array) -> None:
    """Do as `_land` does, for a plain loop."""
    _land(grid, opening, room, mass)


@inline
def _holdings(grid: Array, mass: Array) -> float:
    total = 0.0
    for i in range(mass.shape[0]):
        for p in range(mass.shape[1]):
            for n in range(mass.shape[2]):
                total += mass[i, p, n] * grid[i, n]
    return total


@pasted
def opens(path: Path, date: int, assets: float, record: Aggregates, room: Room) -> bool:
    """Record a date's capital and find its weights. Say whether it is within `REACH`."""
    record.variables[date, 0] = np.log(assets * path.carry[path.states[date + 1]])
    return abs(fill_weights(path.box, record.variables[date], room.weights)) <= REACH


@in_place
def run_histogram(
    start: int,
    stop: int,
    path: Path,
    policies: Policies,
    labor: Array | None,
    moves: Arrivals,
    record: Aggregates,
    room: Room,
    opening: Array,
    mass: Array,
) -> int:
    """Move `mass` from date `start` to `stop`, or until capital strays. Return the date reached."""
    assets = _holdings(policies.grid, mass)
    for date in range(start, stop):
        if not opens(path, date, assets, record, room):
            return date
        z = path.states[date + 1]
        _arrive(moves, path.states[date], z, mass, room.grown, opening)
        gap, inflow = choose_savings(policies, labor, z, opening, room)
        _land(policies.grid, opening, room, mass)
        assets = _holdings(policies.grid, mass)
        record.labor_gap[date] = gap
        record.inflow[date] = inflow
        record.assets[date] = assets
    return stop
