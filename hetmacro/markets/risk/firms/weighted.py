"""A type's histogram along a run, weighted by powers of permanent income other than one."""

from collections.abc import Iterator

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.existence import require_weighting
from hetmacro.engine.moves import Lottery, complex_mass
from hetmacro.engine.period import Period
from hetmacro.engine.permanent_income import Powers
from hetmacro.errors import ParameterError
from hetmacro.markets.risk.firms.crowds import Continuum
from hetmacro.markets.risk.firms.lattice import Mixture
from hetmacro.markets.risk.firms.simulate import Branch, EconomyRun

CHUNK = 16  # dates whose savings are looked up together
FORGOTTEN = 0.003  # the warm-up lasts until only this share of its first households is left


def cursor(run: EconomyRun, which: int, steady: Period, powers: Powers) -> "Cursor":
    """Return the run's cursor for a type and these powers, making it on first use."""
    if (which, powers) not in run.cursors:
        run.cursors[which, powers] = Cursor(run, which, steady, powers)
    found = run.cursors[which, powers]
    assert isinstance(found, Cursor)
    return found


class Cursor:
    """Masses under some powers, moved forward along the recorded path on request.

    Prices come from the record, so this needs no equilibrium. On a path that is a loop, a warm-up
    over the dates before the first one asked for replaces the start, which is only a guess. A
    sample takes over the masses of the run that it branches from; if there is none, permanent
    income starts at its long-run distribution, independent of the ratios.
    """

    def __init__(self, run: EconomyRun, which: int, steady: Period, powers: Powers) -> None:
        if not isinstance(run.checkpoints[0], Continuum):
            raise ParameterError(
                "A panel under aggregate risk counts units of permanent income, so it gives mean "
                "levels and ratios(power=1). For statistics per head, use method='histogram'."
            )
        require_weighting(steady, powers[-1])
        self._run = run
        self._which = which
        self._steady = steady
        self._powers = powers
        self._motion = run.tables.types[which]
        self._moves = [self._motion.moves(z, np.array(powers)) for z in range(run.economy.size)]
        self._date = np.inf
        self._mass = np.empty(0)
        self._before: Array | None = None  # the final mass that it came from
        fading = max(1e-9, *(np.abs(steady.risks.passed_on(power)).max() for power in powers))
        warm_up = np.log(FORGOTTEN) / np.log(fading) if fading < 1 - 1e-9 else np.inf
        self._warm_up = int(min(warm_up, 4 * run.path.states.size)) + 1

    def _independent(self, date: int) -> Array:
        """Return the masses at a date if permanent income were independent of the ratios."""
        run = self._run
        _, opening = next(run.replay([date % run.path.states.size]))
        return self._in_long_run(
            opening[self._which, : self._motion.period.opening_states].sum(axis=1)
        )

    def _in_long_run(self, ratios: Array) -> Array:
        totals = np.array([self._steady.risks.mean_income(power) for power in self._powers])
        return (ratios / ratios.sum())[..., None, None] * np.array([totals.real, totals.imag])

    def _inherited(self, branch: Branch) -> Array:
        """Return the masses at date 0 of a run that branches off another."""
        parent = cursor(branch.run, self._which, self._steady, self._powers)
        final = parent.ending(branch.date, self._motion.grid)
        return self._arrive(final, 0)

    def _arrive(self, final: Array, date: int) -> Array:
        run = self._run
        self._before = final
        moves = run.moves_into(date, self._which, self._moves[run.state_before(date)])
        return moves.arrive(final, self._motion.member[run.path.states[date]])

    def _lotteries(self, dates: Array, grid: Array) -> Iterator[Lottery]:
        """Yield the lottery on `grid` of each date's savings."""
        table = self._run.tables.flows.savings
        for first in range(0, dates.size, CHUNK):
            savings = self._run.at_dates(table, self._which, dates[first : first + CHUNK])
            rows = savings.reshape(1, -1, savings.shape[-1])
            together = Lottery.onto(grid[None], rows, np.ones(rows.shape[:2]))
            nodes = together.node.reshape(savings.shape)
            shares = together.share.reshape(savings.shape)
            for node, share in zip(nodes, shares, strict=True):
                yield Lottery(node[None], share[None], self._motion.risks.transitory)

    def _decisions(self, dates: Array) -> Iterator[Lottery | Mixture]:
        """Yield what moves each date's opening mass to its own grid of savings."""
        run = self._run
        if not run.economy.nonconcave:
            yield from self._lotteries(dates, self._motion.grid)
            return
        for date in dates:
            mixtures = run.tables.lattice.mixtures(run.point(date), run.record.labor_gap[date])
            yield mixtures[self._which]

    def _walk_to(self, date: int) -> None:
        path = self._run.path
        earliest = date - self._warm_up if path.before is None else 0
        if not earliest <= self._date <= date:
            branch = path.branch
            self._before = None
            self._mass = self._independent(earliest) if branch is None else self._inherited(branch)
            self._date = earliest
        dates = np.arange(int(self._date), date + 1) % path.states.size
        lotteries = self._decisions(dates[:-1])
        mass = self._mass
        for lottery, following in zip(lotteries, dates[1:].tolist(), strict=True):
            mass = self._arrive(lottery.forward(mass, 0), following)
        self._mass = mass
        self._date = date

    def at(self, date: int) -> Array:
        """Return the masses (P, K, power) at a date, after shocks arrive."""
        self._walk_to(date)
        return complex_mass(self._mass, np.array(self._powers))

    def before(self, date: int) -> Array:
        """Return the masses (P, K, power) with which the date before one ended."""
        self._walk_to(date)
        before = self._before
        if before is None:  # at the start of a sample
            grids = list(self._run.tables.grid)
            before = self._in_long_run(self._run.checkpoints[0].histograms(grids)[self._which])
        return complex_mass(before, np.array(self._powers))

    def ending(self, date: int, grid: Array) -> Array:
        """Return the masses (P, K, 2, power) as they end a date, on another grid."""
        self._walk_to(date)
        if self._run.economy.nonconcave:
            (mixture,) = self._decisions(np.array([date]))
            moved = Lottery.onto(grid[None], self._motion.grid[None, None], np.ones((1, 1)))
            return moved.forward(mixture.forward(self._mass, 0), 0)
        (lottery,) = self._lotteries(np.array([date]), grid)
        return lottery.forward(self._mass, 0)
