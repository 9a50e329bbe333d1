"""Linear systems of conditions in unknowns, which say why they cannot be solved."""

import warnings
from typing import Any

import numpy as np

from hetmacro.arrays import Array
from hetmacro.errors import ParameterError


def magnitude(values: Any) -> Any:
    """Return the size against which a change counts. Rates near zero count against 1%."""
    return np.abs(values) + 0.01


class Solver:
    """The factors of a square matrix, with one block of rows or columns for each name.

    It counts as singular if its reciprocal condition, once scaled, is below `least`.
    """

    def __init__(
        self, matrix: Array, unknowns: list[str], conditions: list[str], where: str, least: float
    ) -> None:
        from scipy.linalg import LinAlgWarning, lapack, lu_factor

        count, size = len(unknowns), len(matrix) // len(unknowns)
        blocks = np.abs(matrix).reshape(count, size, count, size).max(axis=(1, 3))
        singular = f"{where}, the system is singular:"
        for name in np.array(unknowns)[blocks.max(axis=0) == 0]:
            raise ParameterError(f"{singular} no condition responds to the unknown '{name}'.")
        for name in np.array(conditions)[blocks.max(axis=1) == 0]:
            raise ParameterError(f"{singular} the condition '{name}' responds to no unknown.")
        columns, rows = np.ones(count), np.ones(count)
        for _ in range(8):  # Ruiz's scaling
            scaled = blocks * rows[:, None] * columns
            rows, columns = (
                rows / np.sqrt(scaled.max(axis=1)),
                columns / np.sqrt(scaled.max(axis=0)),
            )
        self._rows, self._columns = np.repeat(rows, size), np.repeat(columns, size)
        scaled = matrix * self._rows[:, None] * self._columns
        with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
            self._factors = lu_factor(scaled, check_finite=False)
        if not lapack.dgecon(self._factors[0], np.abs(scaled).sum(axis=0).max())[0] > least:
            left, _, right = np.linalg.svd(scaled)
            idle, free = (
                np.array(labels)[
                    np.abs(x).reshape(count, size).max(axis=1) > 0.05 * np.abs(x).max()
                ]
                for labels, x in ((conditions, left[:, -1]), (unknowns, right[-1]))
            )
            date = f" near date {np.abs(right[-1]).argmax() % size}" * (size > 1)
            raise ParameterError(
                f"{singular} the conditions do not pin down {', '.join(free)}{date}. Look at "
                f"{', '.join(idle)}: one may follow from the others, as by Walras's law, or have a "
                "lead or a lag too many, or a policy rule may be too weak."
            )

    def __call__(self, gaps: Array) -> Array:
        """Return the change in the unknowns that changes the conditions by `gaps`."""
        from scipy.linalg import lu_solve

        return self._columns * lu_solve(self._factors, self._rows * gaps, check_finite=False)


def require_determinate(matrix: Array, count: int) -> None:
    """Refuse a system over dates that has many bounded solutions, or none (Onatski 2006).

    Far from both ends its blocks are constant along diagonals. The determinant of their Fourier
    series must not wind around zero. The test is skipped where they are too slow to fade.
    """
    size = len(matrix) // count
    middle = size // 2
    column = matrix.reshape(count, size, count, size)[..., middle].transpose(1, 0, 2)
    if size < 40 or (np.abs(column[[1, -2]]) > 0.05 * np.abs(column).max(axis=0)).any():
        return
    turns = set()
    for reach in (middle - 1, 2 * middle // 3):
        terms = np.zeros((16 * size, count, count))
        terms[np.arange(-reach, reach)] = column[middle - reach : middle + reach]
        angles = np.unwrap(np.angle(np.linalg.det(np.fft.rfft(terms, axis=0))))
        turns.add(round((angles[-1] - angles[0]) / np.pi))
    if len(turns) == 1 and (turn := turns.pop()):
        raise ParameterError(
            "Over an infinite horizon the system is singular: it has "
            + (
                "many bounded paths, as with too weak a policy rule"
                if turn > 0
                else "no bounded path"
            )
            + ". Check the rules, and the leads and lags."
        )
