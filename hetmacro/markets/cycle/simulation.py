"""The economy run along a path of aggregate states, as a histogram or as a panel."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from hetmacro.agents.histogram import Arrival, rebin
from hetmacro.agents.simulation import apportion
from hetmacro.arrays import Array, plain, stack
from hetmacro.errors import ParameterError
from hetmacro.kernels import cycle as kernels
from hetmacro.markets.cycle.beliefs import CycleSolution
from hetmacro.markets.cycle.economy import Economy

LABOR_GAP = 0.02  # policies are tabulated with log labor this far either side of its forecast
STEPS = 10**7  # cells moved in one compiled call, during which Ctrl-C must wait
CHECKPOINTS = 220
CHECKPOINT_BYTES = 100e6

Crowd = tuple[Array, ...]  # everybody's final assets and states: what one period hands the next


class Histogram:
    """A continuum of households, as mass (I, P, N) on each type's grid."""

    kernel = staticmethod(kernels.run_histogram)
    noise = 0.0  # how much of the wealth that moves over a run is down to sampling

    def __init__(self, economy: Economy) -> None:
        self.economy = economy

    def populate(self, grids: list[Array], masses: list[Array]) -> Crowd:
        """Return the crowd with these histograms, one per type."""
        shares = self.economy.shares.values()
        return (stack(share * mass for share, mass in zip(shares, masses, strict=True)),)

    def histograms(self, crowd: Crowd, grids: list[Array]) -> list[Array]:
        """Return each type's histogram."""
        parts = zip(crowd[0], self.economy.shares.values(), self.economy.exogenous, strict=True)
        return [mass[: process.shares.shape[1]] / share for mass, share, process in parts]

    def regrid(self, crowd: Crowd, old: list[Array], new: list[Array]) -> Crowd:
        """Return the crowd on other grids."""
        return self.populate(new, list(map(rebin, self.histograms(crowd, old), old, new)))

    def shocks(self, arrivals: list[Arrival]) -> tuple[Array, ...]:
        """Return the shocks in the form that the kernel takes."""
        exogenous, shares = self.economy.exogenous, self.economy.shares.values()
        return (
            stack(process.transition for process in exogenous),
            stack(process.risks.transitory for process in exogenous),
            stack(share * x.shares for share, x in zip(shares, exogenous, strict=True)),
            stack(arrival.newborns for arrival in arrivals),
            stack(process.risks.weights(1) for process in exogenous),
            stack((arrival.index for arrival in arrivals), dtype=np.int64),
            stack(arrival.share for arrival in arrivals),
            np.array([arrival.moves for arrival in arrivals]),
        )

    def ranked(self, crowd: Crowd, grid: Array, order: Array) -> tuple[Array, Array]:
        """Return rising wealth levels and their weights. `order` sorts the flattened grid."""
        return grid.ravel()[order], crowd[0].sum(axis=1).ravel()[order]


class Individuals:
    """Finitely many households, who get the same shocks in every run."""

    kernel = staticmethod(kernels.run_panel)

    def __init__(self, economy: Economy, agents: int, seed: int) -> None:
        self.economy = economy
        counts = apportion(agents, list(economy.shares.values()))
        self.noise = 0.0 if economy.riskless else agents**-0.5
        self.bounds = np.cumsum([0, *counts])
        self.weights = np.divide(economy.sizes, counts)
        self.seeds = np.random.SeedSequence(seed).spawn(len(counts))

    def populate(self, grids: list[Array], masses: list[Array]) -> Crowd:
        """Return households at evenly spaced ranks of these histograms, with the same means."""
        assets, states = [], []
        for grid, mass, count in zip(grids, masses, np.diff(self.bounds), strict=True):
            ranks = (np.arange(count) + 0.5) / count * mass.sum()
            state, node = np.divmod(np.searchsorted(np.cumsum(mass), ranks), grid.size)
            above = grid[node] - grid[0]
            mean = mass.sum(axis=0) @ (grid - grid[0]) / mass.sum()
            assets.append(grid[0] + (above * mean / above.mean() if above.any() else above + mean))
            states.append(state)
        return np.concatenate(assets), plain(np.concatenate(states), dtype=np.int64)

    def histograms(self, crowd: Crowd, grids: list[Array]) -> list[Array]:
        """Return each type's households as a histogram."""
        masses = []
        for i, (grid, process) in enumerate(zip(grids, self.economy.exogenous, strict=True)):
            assets, states = (x[self.bounds[i] : self.bounds[i + 1]] for x in crowd)
            rows = states == np.arange(process.shares.shape[1])[:, None]
            masses.append(rebin(rows * (process.risks.mean_income / assets.size), assets, grid))
        return masses

    def regrid(self, crowd: Crowd, old: list[Array], new: list[Array]) -> Crowd:
        """Return the crowd, which is not tied to a grid."""
        return crowd

    def shocks(self, arrivals: list[Arrival]) -> tuple[Array, ...]:
        """Return the shocks in the form that the kernel takes. Chances are cumulative."""
        exogenous, size = self.economy.exogenous, self.economy.size
        lives = np.cumsum(stack(process.risks.weights(1) for process in exogenous), axis=1)
        if any(process.risks.survival < 1 for process in exogenous):
            lives = np.pad(lives, ((0, 0), (0, 1)), constant_values=1)
        return (
            np.array([seed.generate_state(1, np.uint64)[0] for seed in self.seeds]),
            self.bounds,
            self.weights,
            stack((np.cumsum(x.transition, axis=-1) for x in exogenous), 2),
            stack((np.cumsum(x.shares, axis=-1) for x in exogenous), 2),
            stack((np.cumsum(x.risks.transitory) for x in exogenous), 2),
            lives,
            stack((x.risks.growth for x in exogenous), 1),
            stack(
                np.full(size, -1) if x.unemployment is None else x.unemployment for x in exogenous
            ),
        )

    def ranked(self, crowd: Crowd, grid: Array, order: Array) -> tuple[Array, Array]:
        """Return rising wealth levels and their weights."""
        order = np.argsort(crowd[0])
        return crowd[0][order], np.repeat(self.weights, np.diff(self.bounds))[order]


class Simulation:
    """Policies tabulated on the histograms' grids, and the record of a run under them.

    The path is a loop: the state before date 0 is that of the last date, so that a run can start
    from where the one before it ended.
    """

    def __init__(
        self,
        method: Histogram | Individuals,
        solutions: list[CycleSolution],
        offsets: list[Array],
        states: Array,
    ) -> None:
        self.method, self.solutions, self.offsets = method, solutions, offsets
        self.beliefs = beliefs = solutions[0]._beliefs
        self.economy = beliefs.economy
        self.arrivals = [
            Arrival(solution._policy.period, nodes)
            for solution, nodes in zip(solutions, offsets, strict=True)
        ]
        gaps = LABOR_GAP * np.array([-1.0, 0.0, 1.0]) if self.economy.elastic else np.zeros(1)
        parts = [self._tabulate(i, gaps) for i in range(len(solutions))]
        savings, inflow, labor = (stack(tables) for tables in zip(*parts, strict=True))
        self.grid = stack(arrival.grid for arrival in self.arrivals)
        self._order = np.argsort(self.grid.ravel(), kind="stable")
        # Cash is usually linear in assets, and its two ends then give its total.
        linear = not self.economy.elastic and all(s._policy.period.linear for s in solutions)
        self._tables = (
            savings,
            plain(inflow[..., [0, -1]]) if linear else inflow,
            labor if self.economy.elastic else labor[:0].copy(),
            gaps,
            np.log(beliefs.labor(beliefs.z, beliefs.x)).reshape(self.economy.size, -1),
            stack(arrival.incoming for arrival in self.arrivals),
            self.grid,
        )
        self._shocks = method.shocks(self.arrivals)
        self._named = {"savings": savings, "inflow": inflow, "labor": labor}
        self.follow(states)
        self.opening_shape = (len(solutions), *savings.shape[3:])

    def _tabulate(self, which: int, gaps: Array) -> Array:
        """Return savings, inflow and labor, each (Z, X × W, P, T, N)."""
        solution, beliefs, tables = self.solutions[which], self.beliefs, []
        for gap in gaps:
            choice = solution._with_gap(solution._policy, beliefs.z, beliefs.x, gap)
            outcomes = choice.table(self.arrivals[which].incoming)
            inflow = outcomes.cash - outcomes.period.income + outcomes.income
            columns = np.array([outcomes.wanted, inflow, outcomes.labor])
            tables.append(columns.reshape(3, *choice.period.shape[:3], -1))
        table = np.stack(tables, axis=2)
        return table.reshape(3, self.economy.size, -1, *table.shape[3:])

    def follow(self, states: Array, before: int | None = None, origin: Any = None) -> None:
        """Set the path. Without the state `before` it, it is a loop.

        `origin` is the run and the date after which this one branches off, if it does.
        """
        self.states, self.looped, self.origin = states, before is None, origin
        self.cursors: dict[Any, Any] = {}  # see the module weighted
        self._path = plain(
            np.append(states[-1] if before is None else before, states), dtype=np.int64
        )

    def _table_weights(self, dates: Array) -> Array:
        """Return each date's weights on the (Z × X × W) nodes."""
        rows, gaps, space = self.record[dates], self._tables[3], self.beliefs.space
        own = space.weights(rows[:, : space.center.size])[:, :, None]
        if gaps.size > 1:
            own = own * [[[kernels.lagrange(gaps, 3, j, x) for j in range(3)]] for x in rows[:, -3]]
        weights = np.zeros((dates.size, self.economy.size, *own.shape[1:]))
        weights[np.arange(dates.size), self.states[dates]] = own
        return weights.reshape(dates.size, -1)

    def table(self, name: str, which: int, dates: Any, nodes: int | None = None) -> Array:
        """Return a type's "savings", "inflow" or "labor", (*dates, P, T, N), at recorded dates."""
        _, states, slots, _ = self.arrivals[which].period.shape
        table = self._named[name][which, :, :, :states, :slots, :nodes]
        weights = self._table_weights(np.ravel(dates))
        rows = weights @ table.reshape(weights.shape[1], -1)
        return rows.reshape(*np.shape(dates), *table.shape[2:])

    def _step(self, start: int, stop: int, record: Array, opening: Array, crowd: Crowd) -> int:
        fixed = (
            self._path,
            self.economy.carry,
            self.beliefs.space.arrays,
            self._tables,
            self._shocks,
        )
        stride = max(STEPS // (crowd[0].size + self._tables[0].size // 4), 1)
        for first in range(start, stop, stride):
            last = min(first + stride, stop)
            if (date := self.method.kernel(first, last, *fixed, record, opening, *crowd)) < last:
                return date
        return stop

    def _measure(self, statistics: dict[str, Any], crowd: Crowd, out: Array) -> None:
        wealth, weights = self.method.ranked(crowd, self.grid, self._order)
        weights /= weights.sum()
        for i, (name, function) in enumerate(statistics.items()):
            try:
                value = function(wealth, weights)
            except TypeError as error:
                raise ParameterError(
                    f"The statistic {name!r} failed: {error}. It is called as f(wealth, weights)."
                ) from error
            if np.ndim(value) or value is None or not np.isfinite(value):
                raise ParameterError(
                    f"The statistic {name!r} gave {value}, but must give one finite number. A "
                    "measure of dispersion has no value if all households are alike."
                )
            out[i] = value

    def run(
        self, crowd: Crowd, statistics: dict[str, Any], year: int = 1, share: float = 1.0
    ) -> Crowd | None:
        """Simulate the whole path and return the final crowd, or None if capital strays.

        `statistics` are recorded at every date, whether or not households use them yet.
        Checkpoints are a whole number of `year`s apart, and take this `share` of their memory.
        """
        periods, size = self.states.size, 1 + len(statistics)
        crowd, opening = tuple(x.copy() for x in crowd), np.empty(self.opening_shape)
        affordable = max(share * CHECKPOINT_BYTES // sum(x.nbytes for x in crowd), 2)
        self.interval = year * int(-(-periods // (year * min(CHECKPOINTS, affordable))))
        self.record, self.checkpoints = np.zeros((periods + 1, size + 3)), []
        stride = 1 if statistics else self.interval
        with np.errstate(all="ignore"):
            for start in range(0, periods + stride, stride):
                if statistics:
                    self._measure(statistics, crowd, self.record[start, 1:size])
                if start >= periods:
                    break
                if start % self.interval == 0:
                    self.checkpoints.append(tuple(x.copy() for x in crowd))
                stop = min(start + stride, periods)
                if self._step(start, stop, self.record, opening, crowd) < stop:
                    return None
        return crowd

    def replay(self, dates: Iterable[int]) -> Iterator[tuple[int, Array]]:
        """Yield each date's mass (I, P, T, N) after shocks, from the checkpoint before it."""
        record, now, crowd = self.record.copy(), -1, self.checkpoints[0]
        for date in dates:
            checkpoint = date // self.interval
            if not checkpoint * self.interval <= now <= date:
                now = checkpoint * self.interval
                crowd = tuple(x.copy() for x in self.checkpoints[checkpoint])
            opening = np.empty(self.opening_shape)
            now = self._step(now, date + 1, record, opening, crowd)
            yield date, opening
