"""The stationary cross-section of one type, under any weighting by permanent income."""

from typing import NamedTuple

import numpy as np

from hetmacro.agents.cells import Cells
from hetmacro.agents.histogram import Forward
from hetmacro.agents.joint import Mesh, ScaledCells
from hetmacro.agents.passage import Passage
from hetmacro.agents.patience import require_weighting
from hetmacro.agents.stage import Stage
from hetmacro.arrays import Array


class LongRun(NamedTuple):
    """The origin of stationary cells."""

    forward: Forward
    mass: Array
    power: float
    max_age: int | None

    def cells(self) -> Cells:
        """Return those cells."""
        return long_run_cells(*self)


def settled_mass(forward: Forward, power: float, max_age: int | None, guess: Array | None) -> Array:
    """Return the stationary mass (P, K) under one real power."""
    if max_age is None:
        return forward.stationary(power, guess)
    return _cohorts(forward, (power,), max_age)[..., 0].real


def _cohorts(forward: Forward, powers: tuple[complex, ...], max_age: int) -> Array:
    """Add up the cohorts younger than `max_age`, each of which is the one before, a period on."""
    arrival, risks = forward.arrival, forward.period.risks
    born = np.outer(forward.period.exogenous.shares[0], arrival.newborns)
    cohort = np.zeros((*born.shape, 2, len(powers)))
    cohort[:, :, 0] = born[..., None] / (1 - risks.survival**max_age)
    total, weights = cohort.copy(), arrival.many_weights(powers)
    for _ in range(max_age - 1):
        cohort = arrival.arrive_many(forward.advance_many(cohort), weights, births=False)
        total += cohort
    return total[:, :, 0] + 1j * total[:, :, 1]


def long_run_cells(forward: Forward, mass: Array, power: float, max_age: int | None) -> Cells:
    """Return the stationary cells, given their `mass` under one `power`."""
    period = forward.period

    def masses(powers: tuple[complex, ...]) -> Array:
        if powers == (power,):
            return mass[..., None]
        if max_age is not None:
            found = _cohorts(forward, powers, max_age)
            return found if np.iscomplexobj(powers) else found.real
        require_weighting(period, powers[-1])
        return forward.stationary_many(powers)

    cells: Cells = Cells.on_grid(forward.outcomes, mass)
    if period.risks.spreads:
        cells = ScaledCells(forward.outcomes, masses, lambda: Mesh.stationary(period.risks))
    if max_age is None:
        cells.steady = period
    stage = Stage.perpetual(forward.choice, forward.choice.grid - forward.choice.grid[0])
    cells.offsets = forward.offsets
    cells.origin = LongRun(forward, mass, power, max_age)
    cells.ahead = lambda n: Passage(stage, forward.offsets, stage.limits).consumption_ahead(n)
    return cells
