"""Stationary markets: one interest rate, at which households hold the assets on offer."""

import numpy as np

from hetmacro import checks
from hetmacro.agents.prices import refuse_unread
from hetmacro.errors import ConvergenceError
from hetmacro.markets.base import Market
from hetmacro.markets.equilibrium import Equilibrium
from hetmacro.markets.search import FIRST_POINTS, Search

MOST_POINTS = 12_000
GRID_ERROR = 8e-6  # the estimated error in r at which self-sized grids stop growing


class StationaryMarket(Market):
    """A market with one unknown, the interest rate."""

    @property
    def _lowest_rate(self) -> float:
        raise NotImplementedError

    def _wage(self, r: float) -> float:
        raise NotImplementedError

    def _assets_on_offer(self, r: float, L: float, trend: float) -> float:
        raise NotImplementedError

    def _production(self, r: float, A: float, L: float, trend: float) -> dict[str, float]:
        """Return K, Y and I, and as "owed" what production pays households, principal included."""
        raise NotImplementedError

    @checks.keywords
    def solve(self, *, tolerance: float = 1e-8, max_iterations: int = 100) -> Equilibrium:
        """Find the stationary equilibrium.

        Grids that size themselves are refined until their estimated error in `r` is below 1e-5.
        If no household faces risk, the most patient hold the assets, in equal amounts.

        Parameters
        ----------
        tolerance : float
            The largest gap between the assets held and those on offer, relative to their size
            plus mean income.
        max_iterations : int
            Trial interest rates allowed on each grid before `ConvergenceError` is raised.

        Returns
        -------
        Equilibrium
        """
        checks.number("tolerance", tolerance, at_least=1e-11)
        checks.integer("max_iterations", max_iterations, at_least=1)
        search = Search(self)
        refuse_unread(self._population.agents, search.prices(search.r))
        if all(household.riskless for household in search.households):
            search.without_risk()
            return search.equilibrium()
        search.clear(1e-3, max_iterations)
        points, ratio = FIRST_POINTS, 4.0
        while True:
            coarser = search.r
            search.refine(points, tolerance, max_iterations)
            error = abs(search.r - coarser) / (ratio**2 - 1)  # errors fall with the squared gap
            if error <= GRID_ERROR or all(a.grid.points for a in self._population.agents):
                return search.equilibrium()
            if points >= MOST_POINTS:
                raise ConvergenceError(
                    f"With {points} grid points r is still uncertain by {error:.1e}. To accept "
                    "that, fix the number with grid=AssetGrid(points=...).",
                    error,
                    search.equilibrium(),
                )
            ratio = float(np.clip(1.2 * (error / GRID_ERROR) ** 0.5, 1.5, 4))
            points = int(points * ratio)
