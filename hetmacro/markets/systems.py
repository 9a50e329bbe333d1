"""Linear systems of conditions in unknowns, which say why they cannot be solved."""

import warnings
from typing import TypeVar

import numpy as np

from hetmacro.arrays import Array
from hetmacro.errors import ParameterError

Amount = TypeVar("Amount", float, Array)


def magnitude(values: Amount) -> Amount:
    """Return the size against which a change counts. Rates near zero count against 1%."""
    return abs(values) + 0.01


class LinearSystem:
    """The factors of ``J`` in ``J @ change in the unknowns = change in the conditions``.

    Parameters
    ----------
    matrix : array
        ``J``, with a block of rows for each condition and of columns for each unknown. A block
        has one entry in a steady state, and one for each date on a path.
    unknowns, conditions : list of str
        Their names.
    where : str
        How an error message starts.
    least : float
        The matrix counts as singular if its reciprocal condition, once scaled, is below this.
    """

    def __init__(
        self, matrix: Array, unknowns: list[str], conditions: list[str], where: str, least: float
    ) -> None:
        from scipy.linalg import LinAlgWarning, lapack, lu_factor

        count = len(unknowns)
        dates = len(matrix) // count
        singular = f"{where}, the system is singular:"
        blocks = np.abs(matrix).reshape(count, dates, count, dates).max(axis=(1, 3))
        if idle := _chosen(unknowns, blocks.max(axis=0) == 0):
            raise ParameterError(f"{singular} no condition responds to the unknown '{idle[0]}'.")
        if fixed := _chosen(conditions, blocks.max(axis=1) == 0):
            raise ParameterError(f"{singular} the condition '{fixed[0]}' responds to no unknown.")

        rows, columns = _equilibrate(blocks)
        self._rows = np.repeat(rows, dates)
        self._columns = np.repeat(columns, dates)
        scaled = matrix * self._rows[:, None] * self._columns
        _require_determinate(scaled, unknowns)
        with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
            triangles, pivots = lu_factor(scaled, check_finite=False)
        self._factors = triangles, pivots
        reciprocal_condition, _ = lapack.dgecon(triangles, np.abs(scaled).sum(axis=0).max())
        if not reciprocal_condition > least:
            raise ParameterError(f"{singular} {_what_is_free(scaled, unknowns, conditions)}")

    def solve(self, gaps: Array) -> Array:
        """Return the change in the unknowns that changes the conditions by `gaps`."""
        from scipy.linalg import lu_solve

        return self._columns * lu_solve(self._factors, self._rows * gaps, check_finite=False)


def _chosen(names: list[str], which: Array) -> list[str]:
    return [name for name, chosen in zip(names, which, strict=True) if chosen]


def _equilibrate(blocks: Array) -> tuple[Array, Array]:
    """Return Ruiz's factors for rows and columns, which bring the largest entry of each near 1."""
    rows: Array = np.ones(len(blocks))
    columns: Array = np.ones(len(blocks))
    for _ in range(8):
        scaled = blocks * rows[:, None] * columns
        rows = rows / np.sqrt(scaled.max(axis=1))
        columns = columns / np.sqrt(scaled.max(axis=0))
    return rows, columns


def _what_is_free(matrix: Array, unknowns: list[str], conditions: list[str]) -> str:
    """Name the unknowns and conditions in the direction in which a matrix is nearest singular."""
    dates = len(matrix) // len(unknowns)

    def involved(names: list[str], direction: Array) -> str:
        weights = np.abs(direction).reshape(len(names), dates).max(axis=1)
        return ", ".join(_chosen(names, weights > 0.05 * weights.max()))

    left, _, right = np.linalg.svd(matrix)
    when = f" near date {np.abs(right[-1]).argmax() % dates}" if dates > 1 else ""
    return (
        f"the conditions do not pin down {involved(unknowns, right[-1])}{when}. Look at "
        f"{involved(conditions, left[:, -1])}: one may follow from the others, as by Walras's law, "
        "or have a lead or a lag too many, or a policy rule may be too weak."
    )


def _windings(matrix: Array, count: int, reach: int) -> int:
    """Return how often ``det(sum of J[k] exp(-ikω))`` winds around zero, as ω goes full circle.

    ``J[k]`` is the response of `count` conditions, k dates after the middle date, to the unknowns
    at that date. It is cut off at `reach` dates on either side.
    """
    dates = len(matrix) // count
    middle = dates // 2
    responses = matrix.reshape(count, dates, count, dates)[..., middle].transpose(1, 0, 2)
    terms = np.zeros((16 * dates, count, count))
    terms[np.arange(-reach, reach)] = responses[middle - reach : middle + reach]
    waves = np.fft.rfft(terms, axis=0)
    determinants = np.linalg.det(waves) if count > 1 else waves[:, 0, 0]
    angles = np.unwrap(np.angle(determinants))
    return abs(round((angles[-1] - angles[0]) / np.pi))


def _require_determinate(matrix: Array, unknowns: list[str]) -> None:
    """Refuse a system over dates that has many bounded solutions, or none (Onatski 2006).

    Far from both ends its blocks are constant along diagonals, and the determinant of their
    Fourier series must not wind around zero. Blocks that are slow to fade can feign a turn, so
    each turn must also show as a singular value far below the others.
    """
    dates = len(matrix) // len(unknowns)
    if dates < 10:
        return
    middle = dates // 2
    for reach in (middle - 1, 2 * middle // 3):
        turns = _windings(matrix, len(unknowns), reach)
        if turns == 0:
            continue
        _, values, right = np.linalg.svd(matrix)
        if not values[-1] < 0.1 * values[-1 - min(turns, dates - 1)]:
            continue
        which, date = divmod(int(np.abs(right[-1]).argmax()), dates)
        if date < middle:
            cause = (
                f"many bounded paths, since nothing pins down {unknowns[which]} at first. Check "
                "the leads and lags, and that any policy rule is strong enough"
            )
        else:
            cause = (
                f"no bounded path, since {unknowns[which]} would explode. Check the leads and "
                "lags and that somebody pays the interest on any debt, and clear the market for "
                "assets in place of that for goods"
            )
        raise ParameterError(f"Over an infinite horizon the system is singular: it has {cause}.")
