"""One type's households, as rows of outcomes with a mass each."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hetmacro.agents.choice import Choice, Outcomes
from hetmacro.agents.patience import require_moment
from hetmacro.agents.period import Period
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.kernels.interpolate import locate


class Alike(NamedTuple):
    """The origin of the cells of households that all carry in the same assets."""

    choice: Choice
    carried: float


class Cells:
    """Columns of outcomes, and a mass in each row that sums to one.

    On a histogram, `steady` is the period whose tails say which moments are finite, and `ahead`
    takes a number of periods and returns a grid with the consumption expected from it on each
    later date, (date, B × P, node).
    """

    steady: Period | None = None
    ahead: Callable[[int], tuple[Array, Array]] | None = None
    outcomes: Outcomes
    offsets: Array | None = None  # of the grid, if it is a stationary histogram
    origin: Any = None  # what they were made from, so that they can be saved
    scaled = False  # whether the columns are ratios to permanent income
    power: float | None = None  # of permanent income, if the mass is weighted by it

    def __init__(self, names: tuple[str, ...], column: Callable[[str], Array], mass: Array) -> None:
        self.names, self.column, self._mass, self.size = names, column, mass, mass.size

    @classmethod
    def on_grid(cls, outcomes: Outcomes, mass: Array) -> "Cells":
        """Return the cells of a mass (P, K), or of one (P, T, K) that has its transitory states."""
        if mass.ndim == 2:
            mass = mass[:, None] * outcomes.choice.period.risks.transitory[:, None]
        return Cells.of(outcomes, mass.ravel())

    @staticmethod
    def of(outcomes: Outcomes, mass: Array) -> "Cells":
        """Return the cells of households with these outcomes."""
        cells = Cells(outcomes.names, outcomes.__getitem__, mass)
        cells.outcomes, cells.scaled = outcomes, outcomes.choice.period.agent._scaled
        return cells

    @classmethod
    def alike(cls, choice: Choice, carried: float) -> "Cells":
        """Return the cells of households that all carry in the same assets."""
        cells = cls.on_grid(choice.table(np.array([carried])), choice.period.exogenous.shares.T)
        cells.origin = Alike(choice, carried)
        return cells

    def weighted(self, power: complex) -> Array:
        """Return each cell's mass, weighted by permanent income to `power`."""
        return self._mass

    def reweighted(self, mass: Array, power: float) -> "Cells":
        """Return these ratios under a mass that is weighted by permanent income to `power`."""
        cells = Cells(self.names, self.column, mass)
        if self.steady is not None:
            cells.steady, cells.origin, cells.power = self.steady, self.origin, power
        return cells

    def require_finite(self, values: Array, power: float = 0.0) -> None:
        """Refuse the mean of `values` times permanent income to `power`, if it is infinite."""
        if self.steady is None or values.dtype.kind != "f":
            return
        rows = np.prod(self.steady.shape)
        size, wealth = np.abs(values).reshape(rows, -1), self.column("wealth")[[-5, -1]]
        with np.errstate(all="ignore"):
            slopes = np.log(size[:, -1] / size[:, -5]) / np.log(wealth[1] / wealth[0])
        degree = round(float(slopes[np.isfinite(slopes)].max(initial=0)), 1)  # in great wealth
        require_moment(self.steady, power + (self.power or 0), degree, self.power is None)
        if degree > 0:
            totals = np.nan_to_num(size * self.weighted(power).reshape(size.shape)).sum(axis=0)
            if totals[-1] > 2e-3 * totals.sum():
                warnings.warn(
                    f"This moment converges slowly in wealth: {totals[-1] / totals.sum():.1%} of "
                    "it lies at the top of the grid, so it is understated. Prefer quantiles.",
                    stacklevel=4,
                )

    def respond(self, extra: Array, weights: Array, periods: int) -> Array:
        """Return the extra consumption by date from `extra` cash, and last the total paid.

        `extra` is (n, 1), and `weights` (n, cell) is the permanent income that gets each amount.
        """
        if self.ahead is None:
            raise ParameterError(
                "A cheque needs households whose future prices are known: use the distribution "
                "of a solution or of a stationary equilibrium, in levels."
            )
        before = self.outcomes
        gift, cell = np.nonzero(np.abs(weights) > 1e-11 * weights.sum())
        after = Outcomes(before.choice, before.cell[cell], cash=before.cash[cell] + extra[gift, 0])
        grid, expected = self.ahead(periods - 1)
        paths = []
        for outcomes in (after, before):
            index, share = locate(
                np.atleast_2d(grid), outcomes.row // before.choice.period.shape[1], outcomes.assets
            )
            lower, upper = (expected[:, outcomes.row, index + side] for side in (0, 1))
            paths.append(np.vstack([outcomes.consumption, lower + share * (upper - lower)]))
        return np.vstack([paths[0] - paths[1][:, cell], extra[gift, 0]]) @ weights[gift, cell]


Part = tuple[str, float, Any]  # a type's name, its share of the population, and its cells
