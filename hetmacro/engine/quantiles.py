"""Quantiles of a histogram, which move smoothly with the parameters.

A node stands for the households around it. So half of its mass is spread evenly up to the next
node's outcome, and half down to that of the node before, within each exogenous state. True atoms
stay whole: the borrowing limit, zero wealth, and any stretch on which the outcome is flat.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from hetmacro.arrays import Array

ROUNDING = 1e-12  # in a rank, which must not skip an atom


class Places(NamedTuple):
    """Where cells lie in a histogram."""

    line: Array  # which is the same for cells that differ only in wealth
    node: Array  # on that line's grid

    @classmethod
    def on_whole_lines(cls, wealth: Array) -> Self:
        """Return the places of cells that list each line's nodes in turn, from its lowest."""
        starts = np.append(True, np.diff(wealth) <= 0)
        line = np.cumsum(starts) - 1
        return cls(line, np.arange(wealth.size) - np.flatnonzero(starts)[line])


class Ranges(NamedTuple):
    """Masses that lie evenly between two values. Where those are equal, the mass is an atom."""

    low: Array
    high: Array
    mass: Array
    value: Array  # the outcome of the cell that each comes from

    def among(self, chosen: Array) -> "Ranges":
        """Return some of them."""
        return Ranges(*(field[chosen] for field in self))

    def mass_up_to(self, value: float) -> float:
        """Return the mass at or below a value."""
        cut = self.among((self.low < value) & (value < self.high))
        fractions = (value - cut.low) / (cut.high - cut.low)
        return self.mass @ (self.high <= value) + cut.mass @ fractions


def atoms(values: Array, mass: Array) -> Ranges:
    """Return masses that lie just at their values."""
    return Ranges(values, values, mass, values)


def around_nodes(values: Array, mass: Array, places: Places, wealth: Array) -> Ranges:
    """Return the two halves of each cell's mass, given its outcome and its wealth."""
    order = np.lexsort((places.node, places.line))
    values = values[order]
    node = places.node[order]
    finite = np.isfinite(values)
    adjacent = (np.diff(places.line[order]) == 0) & (np.diff(node) == 1) & finite[:-1] & finite[1:]
    before = np.where(np.append(False, adjacent), np.roll(values, 1), np.nan)
    after = np.where(np.append(adjacent, False), np.roll(values, -1), np.nan)
    is_atom = (node == 0) | (wealth[order] == 0) | (values == before) | (values == after)
    is_atom |= np.isnan(before) & np.isnan(after)

    # A neighbor that is missing is taken to lie as far away as the one on the other side.
    before = np.where(np.isnan(before), 2 * values - after, before)
    after = np.where(np.isnan(after), 2 * values - before, after)
    ends = np.where(is_atom, values, [before, after])
    low = np.minimum(values, ends).ravel()
    high = np.maximum(values, ends).ravel()
    return Ranges(low, high, np.tile(mass[order] / 2, 2), np.tile(values, 2))


def around_values(values: Array, mass: Array) -> Ranges:
    """Return the same for the fine bins of a continuous outcome, which may have an atom at zero."""
    distinct, which = np.unique(values, return_inverse=True)
    places = Places(np.zeros(distinct.size, int), np.arange(distinct.size))
    return around_nodes(distinct, np.bincount(which, mass), places, distinct)


def quantiles(parts: Sequence[Ranges], at: Array) -> Array:
    """Return the quantiles of all these masses, within the outcomes that some cell has."""
    ranges = Ranges(*map(np.concatenate, zip(*parts, strict=True)))
    ranges = ranges._replace(mass=ranges.mass / ranges.mass.sum()).among(ranges.mass > 0)
    lowest = ranges.value.min()
    highest = ranges.value.max()
    knots = np.append(-np.inf, np.unique([ranges.low, ranges.high]))
    found = _invert(ranges, knots, at.ravel()).reshape(at.shape)
    return np.select([at == 0, at == 1], [lowest, highest], found.clip(lowest, highest))


def _invert(ranges: Ranges, knots: Array, ranks: Array) -> Array:
    """Return the values with these masses below them, by bisection among the ends of the ranges.

    A running sum of densities would be shorter, but they differ too much in size to be added up.
    """
    if knots.size == 2:
        return _between(ranges, knots[0], knots[1], ranks)
    middle = knots.size // 2
    is_lower = ranks - ROUNDING <= ranges.mass_up_to(knots[middle])
    found = np.empty(ranks.size)
    if is_lower.any():
        lower = ranges.among(ranges.low <= knots[middle])
        found[is_lower] = _invert(lower, knots[: middle + 1], ranks[is_lower])
    if not is_lower.all():
        passed = ranges.high <= knots[middle]
        left = ranks[~is_lower] - ranges.mass @ passed
        found[~is_lower] = _invert(ranges.among(~passed), knots[middle:], left)
    return found


def _between(ranges: Ranges, start: float, end: float, ranks: Array) -> Array:
    """Return the same between adjacent knots, where mass lies evenly but for an atom at the end."""
    spread = ranges.among(ranges.low < end)
    below_start = spread.mass_up_to(start)
    below_end = spread.mass_up_to(end)
    if below_end <= below_start or np.isinf([start, end]).any():
        return np.full(ranks.size, end)
    return np.interp(ranks, [below_start, below_end], [start, end])
