"""Finer and finer grids, for any search for a stationary equilibrium."""

from typing import Protocol

import numpy as np

from hetmacro import fineness
from hetmacro.engine import sharpen
from hetmacro.errors import ConvergenceError
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.markets.steady.trial import Trial

FIRST_POINTS = 400
MOST_POINTS = 12_000
GRID_ERROR = 8e-6  # the estimated error in r at which self-sized grids stop growing
JUMPY_ERROR = 5e-5  # and where policies jump. Above a rate of 0.1 it is relative to that


class Search(Protocol):
    """A way to move prices until a market clears."""

    trial: Trial

    @property
    def r(self) -> float:
        """The current interest rate."""

    def clear(self, tolerance: float, max_iterations: int) -> None:
        """Clear the market on the current grids."""

    def record(self) -> EquilibriumRecord:
        """Return the last trial as an equilibrium."""


def refine(search: Search, points: int, tolerance: float, max_iterations: int) -> None:
    """Clear the market on grids of this many points, which grow until they hold everybody."""
    households = search.trial.households
    for household in households:
        household.refine(points)
    search.clear(tolerance, max_iterations)
    if search.trial.riskless:
        return
    while short := [household for household in households if household.too_short()]:
        for household in short:
            household.refit()
        search.clear(tolerance, max_iterations)


def sharpen_grids(search: Search, tolerance: float, max_iterations: int) -> None:
    """Clear the market again for as long as the lottery spreads some type's wealth too much."""
    for rounds_left in reversed(range(sharpen.ROUNDS + 1)):
        moved = [household.sharpen(go_on=rounds_left > 0) for household in search.trial.households]
        if not any(moved):
            return
        search.clear(tolerance, max_iterations)


def refine_until_accurate(
    search: Search, tolerance: float, max_iterations: int
) -> EquilibriumRecord:
    """Go on from the coarse grids' answer, until finer ones hardly change r.

    Errors fall with the squared gap between nodes. So with `ratio` times as many points, what is
    left of the error in r is ``|r - the coarser r| / (ratio² - 1)``. Where policies
    jump, errors fall only with the gap itself, and so unevenly that the first estimate counts more.
    """
    types = (household.problem.traits for household in search.trial.households)
    fixed = all(traits.grid.points or traits.second for traits in types)
    jumpy = search.trial.nonconcave
    order = 1 if jumpy else 2
    allowed = fineness.error(JUMPY_ERROR * max(1, 10 * search.r) if jumpy else GRID_ERROR)
    points = FIRST_POINTS
    ratio = 4.0
    while True:
        coarser = search.r
        refine(search, points, tolerance, max_iterations)
        error = abs(search.r - coarser) / (ratio**order - 1)
        if jumpy and points == FIRST_POINTS:
            error *= 10
        if error <= allowed or fixed:
            sharpen_grids(search, tolerance, max_iterations)
            return search.record()
        if points >= MOST_POINTS:
            raise ConvergenceError(
                f"With {points} grid points r is still uncertain by {error:.1e}. To accept "
                "that, fix the number with grid=AssetGrid(points=...).",
                error,
                search.record(),
            )
        ratio = float(np.clip(1.2 * (error / allowed) ** 0.5, 2 if jumpy else 1.5, 4))
        points = int(points * ratio)
