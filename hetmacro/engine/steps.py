"""Steps back that only weigh value. Factors are folded into means, which saves passes over it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Self

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.batch import one_row_if_alike, rows
from hetmacro.engine.stage import Step, Value

MOST_WEIGHTS = 10**6  # that a mean may come to hold by taking on a factor for each member


class Factor:
    """The step ``V = factor × V'``, for a table that broadcasts against value."""

    def __init__(self, table: Array) -> None:
        first = table[:, :1, :1, :1]
        self.table = one_row_if_alike(first) if (table == first).all() else table

    @property
    def by_member(self) -> Array | None:
        """The factor (B or 1,), if it does not vary within a member."""
        return self.table.ravel() if self.table[0].size == 1 else None

    @property
    def is_number(self) -> bool:
        """Whether it is the same for everybody."""
        return self.table.size == 1

    def __call__(self, after: Value, at: slice) -> Value:
        """Return the value before. Transitory states with no chance may be left out of it."""
        table = rows(self.table, at)
        return after.mapped(lambda values: table[:, :, : values.shape[2]] * values)


class Weighted(ABC):
    """A step that takes a weighted mean, so that its weights can take on a factor."""

    @abstractmethod
    def __call__(self, after: Value, at: slice) -> Value:
        """Return the value before the step."""

    @abstractmethod
    def times(self, factor: Array) -> Self | None:
        """Return the step for a value that is first multiplied by a factor (B or 1,), or None."""


class _SameWeights(Weighted):
    """A mean that weighs the level of value and its slope alike."""

    @abstractmethod
    def _mean(self, values: Array, at: slice) -> Array: ...

    def __call__(self, after: Value, at: slice) -> Value:
        """Return the mean of whichever parts the value has."""
        slope, level, _, excess, _, stock_slope = after
        if level is None and excess is None and stock_slope is None and slope is not None:
            return Value(self._mean(slope, at))  # which is faster
        return after.mapped(lambda values: self._mean(values, at))


class StateMean(_SameWeights):
    """The step ``V(s) = Σ weights[s, s'] V'(s')``, with weights (B or 1, P, P')."""

    def __init__(self, weights: Array) -> None:
        self._weights = weights

    def times(self, factor: Array) -> Self | None:
        """Return the mean with its weights multiplied, unless those would be too many."""
        if factor.size * self._weights[0].size > MOST_WEIGHTS:
            return None
        return type(self)(factor[:, None, None] * self._weights)

    def _mean(self, values: Array, at: slice) -> Array:
        members, states, shares, nodes = values.shape
        if members > 1 or shares > 1:
            mean = rows(self._weights, at) @ values.reshape(members, states, -1)
            return mean.reshape(members, -1, shares, nodes)
        weights = self._weights[at.start if len(self._weights) > 1 else 0]
        return weights.dot(values[0, :, 0])[None, :, None]  # which is faster for one member


class DrawMean(_SameWeights):
    """The step ``V = Σ weights[θ] V'(θ)`` over transitory states, with weights (B or 1, T)."""

    def __init__(self, weights: Array) -> None:
        self._weights = weights
        self._table = weights[:, None, None]

    def times(self, factor: Array) -> Self:
        """Return the mean with its weights multiplied."""
        return type(self)(factor[:, None] * self._weights)

    def _mean(self, values: Array, at: slice) -> Array:
        members, states, draws, _ = values.shape  # draws with no chance may be left out
        if members == states == 1:  # which is faster without the batch
            weights = self._weights[at.start if len(self._weights) > 1 else 0, :draws]
            return weights.dot(values[0, 0])[None, None, None]
        return rows(self._table, at)[..., :draws] @ values


def _joined(first: Step, second: Step) -> Step | None:
    """Return one step that does what these do in turn, if there is one."""
    if isinstance(first, Factor) and (by_member := first.by_member) is not None:
        if isinstance(second, Weighted):
            return second.times(by_member)
        if isinstance(second, Factor):
            return Factor(np.multiply(first.table, second.table))
    if isinstance(first, Weighted) and isinstance(second, Factor) and second.is_number:
        return first.times(second.table.ravel())
    return None


def folded(steps: Iterable[Step]) -> list[Step]:
    """Return as few steps as do the same."""
    fewer: list[Step] = []
    for step in steps:
        if fewer and (both := _joined(fewer[-1], step)) is not None:
            fewer[-1] = both
        else:
            fewer.append(step)
    return fewer
