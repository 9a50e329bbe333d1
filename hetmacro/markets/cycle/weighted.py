"""A type's histogram along the path, weighted by powers of permanent income other than one."""

import numpy as np

from hetmacro.agents.histogram import advance_many, lottery
from hetmacro.agents.patience import require_weighting
from hetmacro.agents.period import Period
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.markets.cycle.simulation import Histogram, Simulation

FORGOTTEN = 0.003  # the warm-up lasts until only this share of its first households is left


class Cursor:
    """Masses under some powers, moved forward along the recorded path on request.

    Prices come from the record, so this needs no equilibrium. The path is a loop, and a warm-up
    over the dates before the first one asked for replaces the start, which is only a guess.
    """

    def __init__(
        self, simulation: Simulation, which: int, steady: Period, powers: tuple[complex, ...]
    ) -> None:
        if not (isinstance(simulation.method, Histogram) and simulation.looped):
            raise ParameterError(
                "A panel or a further sample counts units of permanent income, so it gives mean "
                "levels and ratios(power=1). For statistics per head, use a solve by histogram."
            )
        require_weighting(steady, powers[-1])
        self.simulation, self.which, self.complex = simulation, which, np.iscomplexobj(powers)
        self.arrival = simulation.arrivals[which]
        self.weights, risks = self.arrival.many_weights(powers), steady.risks
        self.kept = np.array([risks.weights(power).sum() for power in powers])
        fading = max(np.abs(self.kept).max(), 1e-9)
        warm_up = np.log(FORGOTTEN) / np.log(fading) if fading < 1 - 1e-9 else np.inf
        self.warm_up, self.date = int(min(warm_up, 4 * simulation.states.size)) + 1, -np.inf

    def _start(self, date: int) -> None:
        simulation, risks = self.simulation, self.arrival.risks
        _, opening = next(simulation.replay([date % simulation.states.size]))
        shape = opening[self.which, : self.arrival.period.shape[1]].sum(axis=1)
        totals = (1 - risks.survival) / (1 - self.kept) if risks.survival < 1 else 1 + 0 * self.kept
        self.mass = (shape / shape.sum())[..., None, None] * np.array([totals.real, totals.imag])
        self.date = date

    def at(self, date: int) -> Array:
        """Return the masses (P, K, power) at a date, after shocks arrive."""
        if not date - self.warm_up <= self.date <= date:
            self._start(date - self.warm_up)
        simulation, arrival, size = self.simulation, self.arrival, self.simulation.states.size
        for now in range(int(self.date), date):
            savings = simulation.table("savings", self.which, [now % size])[0]
            final = advance_many(
                self.mass, arrival.risks.transitory, *lottery(arrival.grid, savings)
            )
            moves = simulation.states[[now % size, (now + 1) % size]]
            self.mass = arrival.arrive_many(final, self.weights, *moves)
        self.date = date
        return self.mass[:, :, 0] + 1j * self.mass[:, :, 1] if self.complex else self.mass[:, :, 0]
