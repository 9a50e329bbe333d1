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
        _require_determinate(scaled, unknowns)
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


def _require_determinate(matrix: Array, unknowns: list[str]) -> None:
    """Refuse a system over dates that has many bounded solutions, or none (Onatski 2006).

    Far from both ends its blocks are constant along diagonals, and the determinant of their
    Fourier series must not wind around zero. Blocks that are slow to fade can feign a turn, so
    each turn must also show as a singular value far below the others.
    """
    count, size = len(unknowns), len(matrix) // len(unknowns)
    middle = size // 2
    column = matrix.reshape(count, size, count, size)[..., middle].transpose(1, 0, 2)
    for reach in (middle - 1, 2 * middle // 3) if size >= 10 else ():
        terms = np.zeros((16 * size, count, count))
        terms[np.arange(-reach, reach)] = column[middle - reach : middle + reach]
        waves = np.fft.rfft(terms, axis=0)
        angles = np.unwrap(np.angle(np.linalg.det(waves) if count > 1 else waves[:, 0, 0]))
        if not (turns := abs(round((angles[-1] - angles[0]) / np.pi))):
            continue
        _, values, right = np.linalg.svd(matrix)
        if values[-1] < 0.1 * values[-1 - min(turns, size - 1)]:
            which, date = divmod(int(np.abs(right[-1]).argmax()), size)
            cause = (
                f"many bounded paths, since nothing pins down {unknowns[which]} at first. Check "
                "the leads and lags, and that any policy rule is strong enough"
                if date < middle
                else f"no bounded path, since {unknowns[which]} would explode. Check the leads and "
                "lags and that somebody pays the interest on any debt, and clear the market for "
                "assets in place of that for goods"
            )
            raise ParameterError(
                f"Over an infinite horizon the system is singular: it has {cause}."
            )
