"""A type's histogram along the path, weighted by powers of permanent income other than one."""

import numpy as np

from hetmacro.agents.histogram import advance_many, lottery
from hetmacro.agents.patience import require_weighting
from hetmacro.agents.period import Period
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.markets.cycle.simulation import Histogram, Simulation

FORGOTTEN = 0.003  # the warm-up lasts until only this share of its first households is left


def cursor(
    simulation: Simulation, which: int, steady: Period, powers: tuple[complex, ...]
) -> "Cursor":
    """Return the run's cursor for a type and these powers, making it on first use."""
    if (which, powers) not in simulation.cursors:
        simulation.cursors[which, powers] = Cursor(simulation, which, steady, powers)
    return simulation.cursors[which, powers]


class Cursor:
    """Masses under some powers, moved forward along the recorded path on request.

    Prices come from the record, so this needs no equilibrium. On a path that is a loop, a warm-up
    over the dates before the first one asked for replaces the start, which is only a guess. A
    sample takes over the masses of the run that it branches from; if there is none, permanent
    income starts at its long-run distribution, independent of the ratios.
    """

    def __init__(
        self, simulation: Simulation, which: int, steady: Period, powers: tuple[complex, ...]
    ) -> None:
        if not isinstance(simulation.method, Histogram):
            raise ParameterError(
                "A panel under aggregate risk counts units of permanent income, so it gives mean "
                "levels and ratios(power=1). For statistics per head, use method='histogram'."
            )
        require_weighting(steady, powers[-1])
        self.simulation, self.which, self.steady, self.powers = simulation, which, steady, powers
        self.arrival, self.date = simulation.arrivals[which], np.inf
        self.weights = self.arrival.many_weights(powers)
        fading = max(np.abs(self.weights.sum(axis=0)).max(), 1e-9)
        warm_up = np.log(FORGOTTEN) / np.log(fading) if fading < 1 - 1e-9 else np.inf
        self.warm_up = int(min(warm_up, 4 * simulation.states.size)) + 1

    def _start(self, date: int) -> None:
        simulation, arrival, self.date = self.simulation, self.arrival, date
        if simulation.origin is None:
            _, opening = next(simulation.replay([date % simulation.states.size]))
            shape, kept = (
                opening[self.which, : arrival.period.shape[1]].sum(axis=1),
                self.weights.sum(axis=0),
            )
            totals = (
                (1 - arrival.risks.survival) / (1 - kept)
                if arrival.risks.survival < 1
                else 1 + 0 * kept
            )
            self.mass = (shape / shape.sum())[..., None, None] * np.array(
                [totals.real, totals.imag]
            )
            return
        parent, last = simulation.origin
        before = cursor(parent, self.which, self.steady, self.powers)
        before.at(last)
        final = before._decide(last, arrival.grid)
        self.mass = arrival.arrive_many(
            final, self.weights, parent.states[last], simulation.states[0]
        )

    def _decide(self, date: int, grid: Array) -> Array:
        savings = self.simulation.table(
            "savings", self.which, [date % self.simulation.states.size]
        )[0]
        return advance_many(self.mass, self.arrival.risks.transitory, *lottery(grid, savings))

    def at(self, date: int) -> Array:
        """Return the masses (P, K, power) at a date, after shocks arrive."""
        simulation, size = self.simulation, self.simulation.states.size
        earliest = date - self.warm_up if simulation.looped else 0
        if not earliest <= self.date <= date:
            self._start(earliest)
        for now in range(int(self.date), date):
            moves = simulation.states[[now % size, (now + 1) % size]]
            self.mass = self.arrival.arrive_many(
                self._decide(now, self.arrival.grid), self.weights, *moves
            )
        self.date, real = date, self.mass[:, :, 0]
        return real + 1j * self.mass[:, :, 1] if np.iscomplexobj(self.powers) else real
