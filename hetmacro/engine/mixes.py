"""Outcomes whose responses follow from others', as the budget gives consumption from assets."""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array

ROUNDING = 1e-11  # what may be left of an outcome, relative to its terms, beside a mix of others


class Mix(NamedTuple):
    """An outcome as a weighted sum of some others, and of the assets carried in."""

    weights: dict[int, float]
    carried: float = 0.0


def unmixed(count: int) -> dict[int, Mix]:
    """Return each of so many outcomes as itself alone."""
    return {i: Mix({i: 1.0}) for i in range(count)}


def _varying(values: Array, scale: Array) -> Array:
    """Return values (B, S, K) less each state's first, with those of the rich scaled down."""
    return ((values - values[..., :1]) / scale).ravel()


def as_mixes(
    values: list[Array], kinds: list[float], carried: tuple[int, Array] | None, scale: Array
) -> dict[int, Mix]:
    """Return each of some outcomes as a mix of as few as possible, up to a constant for each state.

    Only those of one of the `kinds` mix. `carried` may give the number of an outcome, and the
    assets carried in, whose response is a lag of that one's.
    """
    order = sorted(range(len(values)), key=lambda i: carried is None or i != carried[0])
    basis: dict[int | None, Array] = {}
    mixes = {}
    for i in order:
        target = _varying(values[i], scale)
        usable = [j for j in basis if kinds[order[0] if j is None else j] == kinds[i]]
        columns = np.array([basis[j] for j in usable]).reshape(-1, target.size)
        weights = np.linalg.lstsq(columns.T, target, rcond=None)[0]
        size = np.abs(values[i] / scale).max() + np.abs(weights) @ np.abs(columns).max(axis=1)
        if np.abs(target - weights @ columns).max() <= ROUNDING * size:
            found = dict(zip(usable, weights.tolist(), strict=True))
            mixes[i] = Mix({j: x for j, x in found.items() if j is not None}, found.get(None, 0.0))
            continue
        basis[i] = target
        mixes[i] = Mix({i: 1.0})
        if carried is not None and i == carried[0]:
            basis[None] = _varying(carried[1], scale)
    return mixes
