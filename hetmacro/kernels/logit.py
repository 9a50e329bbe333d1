"""The choice among options under Gumbel taste shocks of scale σ, on a grid of assets.

With v the options' values, ``V = σ log Σ exp(v / σ)``, and each has the chance ``exp((v − V) / σ)``.
Where chances change too fast for the grid to follow, as they always do at σ = 0, a node gets their
mean over its cell, with values taken as linear between nodes.
"""

import math

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.interpolate import part

OUT_OF_REACH = 37.0  # in units of σ: a gap in value whose chance rounds to nothing
HOPELESS = 1e200  # stands in for minus infinity at the next node
# Per cell and in units of σ, the change in a gap at which averaging starts, and is complete. Below
# it, a sum over the nodes is as good as the integral, to 0.1% even in its derivative.
RESOLVED = 1.8
UNRESOLVED = 2.5


@inline
def _at_nodes(values: Array, scale: float, chances: Array, level: Array) -> None:
    """Fill the chances (D, K) and the log-sum (K,) at each node. A tie goes to the first option."""
    options, size = values.shape
    for k in range(size):
        best = 0
        for d in range(1, options):
            if values[d, k] > values[best, k]:
                best = d
        top = values[best, k]
        total = 1.0
        for d in range(options):
            gap = top - values[d, k]
            odds = math.exp(-gap / scale) if gap < OUT_OF_REACH * scale and d != best else 0.0
            chances[d, k] = odds
            total += odds
        chances[best, k] = 1.0
        level[k] = top
        if total > 1:
            level[k] += scale * math.log(total)
            for d in range(options):
                chances[d, k] /= total


@inline
def _mean_odds(start: float, end: float) -> float:
    """Return the odds of the mean of a logistic chance, whose log odds run from start to end."""
    if not max(start, end) > -OUT_OF_REACH:
        return 0.0
    if abs(end - start) < 1e-5:
        return math.exp((start + end) / 2)
    chance = (math.log1p(math.exp(end)) - math.log1p(math.exp(start))) / (end - start)
    return chance / (1 - chance)


@inline
def _add_mean(
    here: Array, rise: Array, scale: float, width: float, work: Array, out: Array
) -> None:
    """Add `width` times the mean chances along ``here + t × rise``, for t from 0 to 1.

    The line is cut where the best option changes. Each other option then gets the odds that it
    would have against the best alone, which is exact for two options.
    """
    best = 0
    for d in range(1, here.size):
        if here[d] > here[best]:
            best = d
    start = 0.0
    while start < 1:
        end = 1.0
        heir = best
        for d in range(here.size):
            if here[d] > -np.inf and rise[d] > rise[best]:
                meeting = max((here[best] - here[d]) / (rise[d] - rise[best]), start)
                if meeting < end:
                    end = meeting
                    heir = d
        total = 0.0
        for d in range(here.size):
            work[d] = 1.0 if d == best else 0.0
            if scale > 0 and d != best and here[d] > -np.inf:
                gap = (here[d] - here[best]) / scale
                gain = (rise[d] - rise[best]) / scale
                work[d] = _mean_odds(min(gap + start * gain, 0.0), min(gap + end * gain, 0.0))
            total += work[d]
        for d in range(here.size):
            out[d] += width * (end - start) * work[d] / total
        start = end
        best = heir


@inline
def _steepness(values: Array, k: int, scale: float) -> float:
    """Return the most that a gap in value changes over a cell, or 0 if one option has it all."""
    left = max(k - 1, 0)
    right = min(k + 1, values.shape[1] - 1)
    best = 0
    for d in range(1, len(values)):
        if values[d, k] > values[best, k]:
            best = d
    contested = False
    least = np.inf
    most = -np.inf
    for d in range(len(values)):
        if values[d, k] > -np.inf:
            beside = max(
                values[d, left] - values[best, left], values[d, right] - values[best, right]
            )
            gap = values[d, k] - values[best, k]
            contested |= d != best and gap + max(beside, gap) > -OUT_OF_REACH * scale
            rise = max(values[d, right], -HOPELESS) - max(values[d, left], -HOPELESS)
            least = min(least, rise)
            most = max(most, rise)
    return (most - least) / 2 if contested else 0.0


@inline
def _over_cells(values: Array, grid: Array, scale: float, work: Array, chances: Array) -> None:
    """Move the chances (D, K) toward their means over the cells that need it."""
    options, size = values.shape
    here = work[0]
    rise = work[1]
    mean = work[2]
    for k in range(size):
        steepness = _steepness(values, k, scale)
        if not steepness > RESOLVED * scale:
            continue
        weight = min((steepness / scale - RESOLVED) / (UNRESOLVED - RESOLVED), 1.0)
        left = max(k - 1, 0)
        right = min(k + 1, size - 1)
        for d in range(options):
            here[d] = values[d, k]
            mean[d] = 0.0
        for beside in (left, right):
            for d in range(options):
                rise[d] = (max(values[d, beside], -HOPELESS) - here[d]) / 2
            width = abs(grid[beside] - grid[k]) / (grid[right] - grid[left])
            _add_mean(here, rise, scale, width, work[3], mean)
        for d in range(options):
            chances[d, k] += weight * (mean[d] - chances[d, k])


@kernel
def choose(
    first: int,
    grids: Array,
    scales: Array,
    base: Array,
    utility: Array,
    chances: Array,
    level: Array,
) -> None:
    """Fill `chances` (member, P, T, K) and `level` (member, S, T, K), for the members from `first`.

    Values are ``base + utility``. One that is NaN belongs to an option that is not to be had.
    """
    members, states, draws, size = level.shape
    options = base.shape[1] // states
    values = np.empty((options, size))
    own = np.empty((options, size))
    work = np.empty((4, options))
    for i in range(members):
        grid = grids[part(grids, first + i)]
        scale = scales[part(scales, first + i)]
        for s in range(states):
            for t in range(draws):
                for d in range(options):
                    for k in range(size):
                        value = base[i, s * options + d, t, k] + utility[i, s * options + d, t, k]
                        values[d, k] = value if value > -np.inf else -np.inf
                _at_nodes(values, scale, own, level[i, s, t])
                if options > 1:
                    _over_cells(values, grid, scale, work, own)
                for d in range(options):
                    for k in range(size):
                        chances[i, s * options + d, t, k] = own[d, k]
