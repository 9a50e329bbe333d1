"""What every search for a stationary equilibrium shares: the households, and finer grids."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import threads
from hetmacro.agents.cells import Cells
from hetmacro.errors import ConvergenceError
from hetmacro.markets.results.equilibrium import Equilibrium

if TYPE_CHECKING:
    from hetmacro.markets.base import Market

FIRST_POINTS = 400
MOST_POINTS = 12_000
GRID_ERROR = 8e-6  # the estimated error in r at which self-sized grids stop growing


class Trial:
    """A market's households at the last prices tried. A subclass moves those prices."""

    market: "Market"
    households: list[Any]
    cells: list[Cells]

    @property
    def r(self) -> float:
        """The current interest rate."""
        raise NotImplementedError

    def clear(self, tolerance: float, max_iterations: int) -> None:
        """Clear the market on the current grids."""
        raise NotImplementedError

    def equilibrium(self) -> Equilibrium:
        """Return the last trial as a result."""
        raise NotImplementedError

    @property
    def riskless(self) -> bool:
        """Whether no household faces risk, so that the distribution is not determined."""
        return all(household.riskless for household in self.households)

    def _settle(self, precision: float) -> None:
        """Find every type's policy and histogram at the prices that it faces."""

        def cells(household: Any) -> Cells:
            household.solve(precision)
            return household.settle()

        for household in self.households:
            household.require_aggregates()
        size = min(h.points * np.prod(h.period.shape[1:]) for h in self.households)
        self.cells = threads.each(cells, self.households, size)

    def _result(self, **values: Any) -> Equilibrium:
        pairs = zip(self.households, self.cells, strict=True)
        solution = self.market._as_given([household.solution(cells) for household, cells in pairs])
        return Equilibrium(self.market, solution, values)

    def refine(self, points: int, tolerance: float, max_iterations: int) -> None:
        """Clear the market on finer grids, which grow until they hold everybody."""
        for household in self.households:
            household.refine(points)
        self.clear(tolerance, max_iterations)
        while short := [h for h in self.households if not self.riskless and h.too_short()]:
            for household in short:
                household.refit()
            self.clear(tolerance, max_iterations)

    def finish(self, tolerance: float, max_iterations: int) -> Equilibrium:
        """Go on from the coarse grids' answer, until finer ones hardly change r."""
        points, ratio = FIRST_POINTS, 4.0
        while True:
            coarser = self.r
            self.refine(points, tolerance, max_iterations)
            error = abs(self.r - coarser) / (ratio**2 - 1)  # errors fall with the squared gap
            if error <= GRID_ERROR or all(h.agent.grid.points for h in self.households):
                return self.equilibrium()
            if points >= MOST_POINTS:
                raise ConvergenceError(
                    f"With {points} grid points r is still uncertain by {error:.1e}. To accept "
                    "that, fix the number with grid=AssetGrid(points=...).",
                    error,
                    self.equilibrium(),
                )
            ratio = float(np.clip(1.2 * (error / GRID_ERROR) ** 0.5, 1.5, 4))
            points = int(points * ratio)
