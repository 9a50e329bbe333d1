"""An economy with aggregate risk, many dates to a call.

Arrays are padded to a common size over the I types. There are Z aggregate states, X nodes of the
rule's variables, W gaps between log labor and its forecast, and N nodes of assets. An *opening*
mass is (I, P, T, N): households after their shocks have arrived.
"""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import kernel
from hetmacro.kernels.chebyshev import Box, lagrange, node_weights
from hetmacro.kernels.draws import mix, pick, uniform
from hetmacro.kernels.interpolate import ONE, combine, search, walk
from hetmacro.kernels.moves import spread

REACH = 1.25  # how far capital may stray, in half-widths of its grid, before a run stops

# Each household has COUNTERS entries in a date's stream. Saved panels are replayed from them.
COUNTERS = 4
FATE = 0
STATE = 1
TRANSITORY = 2


class Path(NamedTuple):
    """The aggregate states that a run goes through."""

    states: Array  # entry t is the state before date t, and entry t + 1 that of date t
    carry: Array  # (Z,): capital per unit of last period's assets
    box: Box


class Policies(NamedTuple):
    """What households do at each node, in tables (I, Z, X × W, P, T, N)."""

    savings: Array
    inflow: Array  # consumption plus savings. Where that is linear in assets, only its two ends
    labor: Array  # empty unless hours are a choice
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


class Shocks(NamedTuple):
    """The same, for individual households. Chances are cumulative."""

    keys: Array  # (I,): each type's stream
    bounds: Array  # (I + 1,): where each type's households start
    weight: Array  # (I,): what one of them counts for
    fate: Array  # (I, G), or (I, G + 1) with death last
    growth: Array  # (I, G)
    transition: Array  # (I, Z, Z', P, P')
    birth_state: Array  # (I, Z, P)
    transitory: Array  # (I, T)
    unemployment: Array  # (I, Z): the rate to be matched, or -1


@kernel
def on_ends(incoming: Array, opening: Array) -> Array:
    """Return the mass moved to the two ends of its grid, with the same means."""
    ends = np.empty((*opening.shape[:3], 2))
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
    return ends


@kernel
def total_at(table: Array, z: int, node: int, opening: Array) -> float:
    """Return the total of a table's entries at one node, over the mass `opening`."""
    total = 0.0
    for i in range(opening.shape[0]):
        for p in range(opening.shape[1]):
            for t in range(opening.shape[2]):
                for n in range(opening.shape[3]):
                    total += opening[i, p, t, n] * table[i, z, node, p, t, n]
    return total


@kernel
def clear_labor(policies: Policies, z: int, weights: Array, opening: Array) -> float:
    """Return the gap from forecast log labor at which households supply what firms hire."""
    supply = np.zeros(3)
    planned = 0.0
    for x in range(weights.size):
        planned += weights[x] * policies.log_labor[z, x]
        for j in range(3):
            supply[j] += weights[x] * total_at(policies.labor, z, 3 * x + j, opening)
    step = policies.gaps[2]
    slope = (supply[2] - supply[0]) / (2 * step)
    bend = (supply[2] - 2 * supply[1] + supply[0]) / (2 * step * step)
    gap = 0.0
    for _ in range(8):  # Newton's method, which needs three or four
        hired = np.exp(planned + gap)
        gap -= (supply[1] + gap * (slope + gap * bend) - hired) / (slope + 2 * gap * bend - hired)
    return gap


@kernel
def decide(
    policies: Policies, z: int, weights: Array, opening: Array, saved: Array
) -> tuple[float, float]:
    """Fill `saved` with this date's savings, and return the labor gap and the total inflow."""
    gaps = policies.gaps
    gap = clear_labor(policies, z, weights, opening) if policies.labor.size else 0.0
    mass = on_ends(policies.incoming, opening) if policies.inflow.shape[-1] == 2 else opening
    shares = np.empty(policies.savings.shape[2])
    inflow = 0.0
    for node in range(shares.size):
        x, j = divmod(node, gaps.size)
        shares[node] = weights[x] * lagrange(gaps, gaps.size, j, gap)
        inflow += shares[node] * total_at(policies.inflow, z, node, mass)
    for i in range(len(saved)):
        combine(shares, policies.savings[i, z].reshape(shares.size, -1), saved[i].ravel())
    return gap, inflow


@kernel
def arrive(moves: Arrivals, before: int, z: int, mass: Array, grown: Array, opening: Array) -> None:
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
            chance = surviving * moves.transition[i, before, z, 0, q]
            for n in range(size):
                opening[i, q, 0, n] = moves.newborns[i, z, q, n] + chance * source[0, n]
            for p in range(1, states):
                chance = surviving * moves.transition[i, before, z, p, q]
                if chance != 0:
                    for n in range(size):
                        opening[i, q, 0, n] += chance * source[p, n]
            for t in range(opening.shape[2] - 1, -1, -1):  # the first holds the total until last
                chance = moves.transitory[i, t]
                if t or chance != 1:
                    for n in range(size):
                        opening[i, q, t, n] = chance * opening[i, q, 0, n]


@kernel
def advance(grid: Array, saved: Array, opening: Array, mass: Array) -> None:
    """Fill `mass` by Young's lottery on the savings."""
    mass[:] = 0.0
    for i in range(mass.shape[0]):
        nodes = grid[i]
        for p in range(mass.shape[1]):
            for t in range(saved.shape[2]):
                j = np.uint64(0)
                for n in range(saved.shape[3]):
                    moving = opening[i, p, t, n]
                    if moving > 1e-100:  # keeps clear of subnormal numbers, which are slow
                        amount = saved[i, p, t, n]
                        j = walk(nodes, amount, j)
                        share = (amount - nodes[j]) / (nodes[j + ONE] - nodes[j])
                        up = moving * min(max(share, 0.0), 1.0)
                        mass[i, p, j] += moving - up
                        mass[i, p, j + ONE] += up


@kernel
def holdings(grid: Array, mass: Array) -> float:
    """Return total assets."""
    total = 0.0
    for i in range(mass.shape[0]):
        for p in range(mass.shape[1]):
            for n in range(mass.shape[2]):
                total += mass[i, p, n] * grid[i, n]
    return total


@kernel
def run_histogram(
    start: int,
    stop: int,
    path: Path,
    policies: Policies,
    moves: Arrivals,
    record: Aggregates,
    opening: Array,
    mass: Array,
) -> int:
    """Move `mass` from date `start` to `stop`, or until capital strays. Return the date reached."""
    weights = np.empty(policies.log_labor.shape[1])
    grown = np.empty(mass.shape[1:])
    saved = np.empty_like(opening)
    assets = holdings(policies.grid, mass)
    for date in range(start, stop):
        z = path.states[date + 1]
        record.variables[date, 0] = np.log(assets * path.carry[z])
        if not abs(node_weights(path.box, record.variables[date], weights)) <= REACH:
            return date
        arrive(moves, path.states[date], z, mass, grown, opening)
        record.labor_gap[date], record.inflow[date] = decide(policies, z, weights, opening, saved)
        advance(policies.grid, saved, opening, mass)
        assets = holdings(policies.grid, mass)
        record.assets[date] = assets
    return stop


@kernel
def match_unemployment(key: np.uint64, date: int, rate: float, states: Array) -> None:
    """Flip households at random until the unemployed, the even states, are `rate` of them."""
    stream = mix(mix(key, date), -2)
    surplus = -int(rate * states.size + 0.5)
    for state in states:
        surplus += 1 - (state & 1)
    tries = 0
    while surplus != 0:
        h = int(uniform(stream, tries) * states.size)
        tries += 1
        if (states[h] & 1) == (surplus < 0):
            states[h] ^= 1
            surplus += 1 if surplus < 0 else -1


class Individuals(NamedTuple):
    """The households of a panel, with room for where each lies on its type's grid."""

    assets: Array
    state: Array
    transitory: Array
    type: Array
    node: Array
    share: Array


@kernel
def bin_households(incoming: Array, weight: Array, people: Individuals, opening: Array) -> None:
    """Fill `opening` with the histogram of the households."""
    opening[:] = 0.0
    search(incoming, people.type, people.assets, people.node, people.share)
    for h in range(people.assets.size):
        i = np.uint64(people.type[h])
        p = np.uint64(people.state[h])
        t = np.uint64(people.transitory[h])
        j = np.uint64(people.node[h])
        opening[i, p, t, j] += weight[i] * (1 - people.share[h])
        opening[i, p, t, j + ONE] += weight[i] * people.share[h]


@kernel
def save_each(grid: Array, saved: Array, weight: Array, people: Individuals) -> float:
    """Give each household its savings, from where `bin_households` put it. Return their total."""
    total = 0.0
    for h in range(people.assets.size):
        i = np.uint64(people.type[h])
        p = np.uint64(people.state[h])
        t = np.uint64(people.transitory[h])
        j = np.uint64(people.node[h])
        low = saved[i, p, t, j]
        amount = low + people.share[h] * (saved[i, p, t, j + ONE] - low)
        people.assets[h] = min(max(amount, grid[i, 0]), grid[i, -1])
        total += weight[i] * people.assets[h]
    return total


@kernel
def run_panel(
    start: int,
    stop: int,
    path: Path,
    policies: Policies,
    shocks: Shocks,
    record: Aggregates,
    opening: Array,
    people: Individuals,
) -> int:
    """Do as `run_histogram` does, for individual households."""
    assets = people.assets
    states = people.state
    bounds = shocks.bounds
    weights = np.empty(policies.log_labor.shape[1])
    saved = np.empty_like(opening)
    death = shocks.growth.shape[1]
    total = 0.0
    for i in range(shocks.keys.size):
        total += shocks.weight[i] * assets[bounds[i] : bounds[i + 1]].sum()
    for date in range(start, stop):
        z = path.states[date + 1]
        record.variables[date, 0] = np.log(total * path.carry[z])
        if not abs(node_weights(path.box, record.variables[date], weights)) <= REACH:
            return date
        for i in range(shocks.keys.size):
            stream = mix(shocks.keys[i], date)
            fates = shocks.fate[i]
            moves = shocks.transition[i, path.states[date], z]
            births = shocks.birth_state[i, z]
            transitory = shocks.transitory[i]
            for h in range(bounds[i], bounds[i + 1]):
                counter = COUNTERS * (h - bounds[i])
                fate = pick(fates, stream, counter + FATE)
                if fate == death:
                    assets[h] = 0.0
                    states[h] = pick(births, stream, counter + STATE)
                else:
                    assets[h] /= shocks.growth[i, fate]
                    states[h] = pick(moves[states[h]], stream, counter + STATE)
                people.transitory[h] = pick(transitory, stream, counter + TRANSITORY)
            if shocks.unemployment[i, z] >= 0:
                own = states[bounds[i] : bounds[i + 1]]
                match_unemployment(shocks.keys[i], date, shocks.unemployment[i, z], own)
        bin_households(policies.incoming, shocks.weight, people, opening)
        record.labor_gap[date], record.inflow[date] = decide(policies, z, weights, opening, saved)
        total = save_each(policies.grid, saved, shocks.weight, people)
        record.assets[date] = total
    return stop
