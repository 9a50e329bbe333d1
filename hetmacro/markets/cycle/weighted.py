"""A type's histogram along the path, weighted by powers of permanent income other than one."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hetmacro.agents.histogram import advance_many
from hetmacro.agents.patience import require_weighting
from hetmacro.agents.period import Period
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.kernels.interpolate import shrunk
from hetmacro.markets.cycle.simulation import Histogram, Simulation

CHUNK = 16  # dates whose savings are looked up together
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
        (lottery,) = before._lotteries(np.array([last]), arrival.grid)
        final = advance_many(before.mass, arrival.risks.transitory, *lottery)
        self.mass = arrival.arrive_many(
            final, self.weights, parent.states[last], simulation.states[0]
        )

    def _lotteries(self, dates: Array, grid: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the lottery (P, T, N) on `grid` of each date's savings."""
        for first in range(0, dates.size, CHUNK):
            savings = self.simulation.table("savings", self.which, dates[first : first + CHUNK])
            index, share = shrunk(
                grid[None], savings.reshape(-1, savings.shape[-1]), np.ones((1, 1))
            )
            yield from zip(
                index.reshape(savings.shape), share.clip(0, 1).reshape(savings.shape), strict=True
            )

    def at(self, date: int) -> Array:
        """Return the masses (P, K, power) at a date, after shocks arrive."""
        simulation, size = self.simulation, self.simulation.states.size
        earliest = date - self.warm_up if simulation.looped else 0
        if not earliest <= self.date <= date:
            self._start(earliest)
        dates, arrival = np.arange(int(self.date), date + 1) % size, self.arrival
        moves = pairwise(simulation.states[dates].tolist())
        for lottery, move in zip(self._lotteries(dates[:-1], arrival.grid), moves, strict=True):
            final = advance_many(self.mass, arrival.risks.transitory, *lottery)
            self.mass = arrival.arrive_many(final, self.weights, *move)
        self.date, real = date, self.mass[:, :, 0]
        return real + 1j * self.mass[:, :, 1] if np.iscomplexobj(self.powers) else real
