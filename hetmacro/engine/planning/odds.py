"""The chances of keeping and adjusting, and of each option, given their values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.stock import StockTerms

FORBIDDEN = -1e250  # the value of a closed option, which is below that of any open one


class Odds(NamedTuple):
    """Chances along the first axes of some values, and the expected best of those."""

    chances: Array
    level: Array


def _variation(values: Array, best: Array, axis: int) -> Array:
    """Return how much each value gains on the best from one node of a grid to the next."""
    steps = np.diff(values, axis=axis)
    found = []
    for before in (0, 1):
        padding = [(0, 0)] * values.ndim
        padding[axis] = (before, 1 - before)
        own = np.pad(steps, padding, mode="edge")
        found.append(np.abs(own - np.take_along_axis(own, best, axis=0)))
    milder = np.minimum(*found)
    return np.where(milder < 1e100, milder, 0.0)


def _best_of(values: Array, scale: float, axes: Sequence[int]) -> Odds:
    """Return the odds along the first axis, under taste shocks of this scale.

    Without any, a node of a grid stands for the households around it along these `axes`. They part
    where the values cross, so that the chances move continuously.
    """
    if len(values) == 1:
        return Odds(np.ones(values.shape), values[0])
    top = values.max(axis=0)
    if scale > 0:
        odds = np.exp((values - top) / scale)
        total = odds.sum(axis=0)
        return Odds(odds / total, top + scale * np.log(total))
    best = values.argmax(axis=0)[None]
    odds = np.zeros(values.shape)
    if axes:
        width = sum(_variation(values, best, axis) for axis in axes)
        near = (2 * (top - values) / np.maximum(width, 1e-300)).clip(max=1)
        odds = (1 - near) / (1 + near) * (width > 0)
    np.put_along_axis(odds, best, 1.0, axis=0)
    return Odds(odds / odds.sum(axis=0), top)


def weigh(levels: Array, terms: StockTerms, taste_scale: float, axes: Sequence[int] = ()) -> Odds:
    """Return the chances (branch, option, ...) of values with that shape, and the value before.

    A household knows whether it may adjust before it takes an option. With χ the chance that it
    may::

        V = χ best of options (best of keeping and adjusting) + (1 − χ) best of options (keeping)
    """
    levels = levels.clip(FORBIDDEN)
    if len(levels) == 1:
        chances, level = _best_of(levels[0], taste_scale, axes)
        return Odds(chances[None], level)
    if terms.has_fixed_cost:
        ways, free = _best_of(levels, terms.taste_scale, axes)
    else:
        ways = np.arange(2.0).reshape(2, *[1] * (levels.ndim - 1))
        free = levels[1]
    options, level = _best_of(free, taste_scale, axes)
    chances = ways * options
    if terms.chance == 1:
        return Odds(chances, level)
    stuck = _best_of(levels[0], taste_scale, axes)
    chances *= terms.chance
    chances[0] += (1 - terms.chance) * stuck.chances
    return Odds(chances, terms.chance * level + (1 - terms.chance) * stuck.level)
