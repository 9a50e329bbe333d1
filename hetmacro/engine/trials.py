"""Guesses at a steady state, extrapolated from those that a search has found nearby."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.numerics import Anderson
from hetmacro.parameters import Parameters, values_of

KEPT = 12
LEAPS = 24  # of the policy's iteration, which later ones draw on
FARTHEST = 0.02  # the relative change in marginal value beyond which no guess is made


class Answer(NamedTuple):
    """A policy's table, and the stationary mass under it."""

    table: Array
    mass: Array


def numbers_in(value: object) -> Array:
    """Return all the floats among some prices and parameters, in a fixed order."""
    if isinstance(value, Parameters):
        value = values_of(value)
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return np.concatenate([np.zeros(0), *map(numbers_in, value)])
    numbers = np.asarray(value)
    return numbers.ravel() if numbers.dtype == float else np.zeros(0)


class Trials:
    """The last few answers, each with the prices and parameters that are its *inputs*."""

    def __init__(self) -> None:
        self._inputs: deque[Array] = deque(maxlen=KEPT)
        self._answers: deque[Answer] = deque(maxlen=KEPT)
        self.mixer: Anderson | None = None

    def add(self, inputs: Array, answer: Answer) -> None:
        """Note an answer. It replaces any at the same inputs."""
        for i in reversed(range(len(self._inputs))):
            if self._inputs[i].shape != inputs.shape or np.array_equal(self._inputs[i], inputs):
                del self._inputs[i], self._answers[i]
        self._inputs.append(inputs)
        self._answers.append(answer)
        self.mixer = self.mixer or Anderson(answer.table.size, LEAPS)

    def foreseen(self, inputs: Array) -> Answer | None:
        """Return the mix of answers whose inputs mix to these, with most weight on the nearest."""
        if len(self._inputs) < 2 or self._inputs[-1].shape != inputs.shape:
            return None
        gaps = np.nan_to_num((np.array(self._inputs) - inputs) / (np.abs(inputs) + 0.01))
        distances = np.linalg.norm(gaps, axis=1)
        if distances.min() == 0:
            return self._answers[distances.argmin()]
        # The weights sum to 1. They keep small the first-order error, and each answer's second.
        errors = np.vstack([gaps.T, np.diag(distances**2 + 1e-3 * distances.min())])
        squares = errors.T @ errors / distances.min() ** 2
        weights, *_ = np.linalg.lstsq(squares, np.ones(len(gaps)), rcond=0)
        weights /= weights.sum()
        table, mass = (np.tensordot(weights, own, 1) for own in zip(*self._answers, strict=True))
        nearest = self._answers[distances.argmin()].table
        if not (np.abs(table - nearest)[:, :, 0] <= FARTHEST * nearest[:, :, 0]).all():
            return None
        return Answer(table, mass.clip(0) * mass.sum() / mass.clip(0).sum())
