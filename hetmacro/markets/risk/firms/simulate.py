"""The economy run along a path of aggregate states."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.cached import cached_property
from hetmacro.engine.luck import ByDraw
from hetmacro.engine.moves import Moves
from hetmacro.kernels import economy as kernels
from hetmacro.kernels.chebyshev import Box, all_node_weights
from hetmacro.markets.parts.rules import Statistic, measure
from hetmacro.markets.risk.firms.crowds import Crowd, Running, points_around
from hetmacro.markets.risk.firms.economy import Economy
from hetmacro.markets.risk.firms.policies import Point
from hetmacro.markets.risk.firms.tables import Tables

STEPS = 10**7  # cells moved in one compiled call, during which Ctrl-C must wait
CHECKPOINTS = 220
CHECKPOINT_BYTES = 100e6


class Branch(NamedTuple):
    """The run, and the date of it, after which another run sets out."""

    run: "EconomyRun"
    date: int

    @property
    def state(self) -> int:
        """The aggregate state at that date."""
        return int(self.run.path.states[self.date])


class StatePath(NamedTuple):
    """A path of aggregate states.

    Without the state `before` it, it is a loop: that of the last date comes before date 0, so
    that a run can start from where the one before it ended.
    """

    states: Array
    before: int | None = None
    branch: Branch | None = None
    undecided: bool = False  # whether its first households have taken no option yet

    def for_kernels(self, tables: Tables) -> kernels.Path:
        """Return the path as kernels take it."""
        before = self.states[-1] if self.before is None else self.before
        states = plain(np.append(before, self.states), dtype=np.int64)
        return kernels.Path(states, tables.economy.carry, tables.forecasts.grid.box)


@dataclass(frozen=True, eq=False)
class EconomyRun:
    """The aggregates at every date, and the households as they come to every `interval`-th."""

    tables: Tables
    path: StatePath
    record: kernels.Aggregates
    interval: int
    checkpoints: list[Crowd]

    @property
    def economy(self) -> Economy:
        """What was run."""
        return self.tables.economy

    @property
    def variables(self) -> Array:
        """Those on which the policies depend, at each date."""
        return self.record.variables[:-1, : self.tables.forecasts.grid.dimensions]

    def point(self, date: int) -> Point:
        """Return the state of the economy at a date."""
        return Point(int(self.path.states[date]), self.variables[date])

    def checkpoints_from(self, date: int) -> Array:
        """Return the numbers of the checkpoints at or after a date."""
        return np.arange(-(-date // self.interval), len(self.checkpoints))

    def branch_at(self, checkpoint: int) -> Branch:
        """Return the date whose households a checkpoint holds."""
        return Branch(self, (checkpoint * self.interval - 1) % self.path.states.size)

    def moves_into(self, date: int, which: int, moves: Moves) -> Moves:
        """Return a type's moves at a date, with what its portfolios were and what they pay."""
        motion = self.tables.types[which]
        if motion.period.returns is None:
            return moves
        points = points_around(self._states, self.variables, date, self.path.undecided)
        return motion.investing(moves, *points)

    @cached_property
    def _states(self) -> Array:
        return self.path.for_kernels(self.tables).states

    def state_before(self, date: int) -> int:
        """Return the aggregate state of the date before one."""
        return int(self._states[date])

    def replay(
        self, dates: Iterable[int], drawn: dict[int, ByDraw] | None = None
    ) -> Iterator[tuple[int, Array]]:
        """Yield each date's mass (I, P, T, N) after shocks, from the checkpoint before it.

        Any `drawn` is filled, for that date, with how each type's portfolios have fared.
        """
        record = kernels.Aggregates(*(column.copy() for column in self.record))
        path = self.path.for_kernels(self.tables)
        now = -1
        crowd = self.checkpoints[0]
        for date in dates:
            checkpoint = date // self.interval
            if not checkpoint * self.interval <= now <= date:
                now = checkpoint * self.interval
                crowd = self.checkpoints[checkpoint].copy()
            opening = np.empty(self.tables.opening_shape)
            now = _move(
                crowd,
                now,
                date + 1,
                Running(path, self.tables, record, opening, self.path.undecided, drawn),
            )
            yield date, opening

    def _node_weights(self, dates: Array) -> Array:
        """Return each date's weights on the (Z × X × W) nodes."""
        gaps = self.tables.gaps
        weights = self.tables.forecasts.grid.weights(self.variables[dates])[:, :, None]
        if gaps.size > 1:
            box = Box(np.zeros(1), np.ones((1, 1)), gaps[None], np.array([gaps.size]))
            on_gaps = np.empty((dates.size, gaps.size))
            all_node_weights(box, plain(self.record.labor_gap[dates, None]), on_gaps)
            weights = weights * on_gaps[:, None]
        by_state = np.zeros((dates.size, self.economy.size, *weights.shape[1:]))
        by_state[np.arange(dates.size), self.path.states[dates]] = weights
        return by_state.reshape(dates.size, -1)

    def at_dates(self, table: Array, which: int, dates: Array) -> Array:
        """Return one type's part of one of the `Flows`, as (*dates, P, T, N)."""
        _, states, slots, _ = self.tables.types[which].period.shape
        own = table[which, :, :, :states, :slots]
        weights = self._node_weights(dates.ravel())
        rows = weights @ own.reshape(weights.shape[1], -1)
        return rows.reshape(*dates.shape, *own.shape[2:])

    @cached_property
    def cursors(self) -> dict[object, object]:
        """What the module `weighted` keeps of this run."""
        return {}


def _move(crowd: Crowd, start: int, stop: int, run: Running) -> int:
    """Do as `Crowd.move` does, in calls that are short enough to be interrupted."""
    stride = max(STEPS // (crowd.size + run.tables.work), 1)
    for first in range(start, stop, stride):
        last = min(first + stride, stop)
        reached = crowd.move(first, last, run)
        if reached < last:
            return reached
    return stop


def simulate(
    tables: Tables,
    path: StatePath,
    crowd: Crowd,
    statistics: Mapping[str, Statistic],
    year: int = 1,
    share: float = 1.0,
) -> tuple[EconomyRun, Crowd] | None:
    """Return the run along a whole path and its final crowd, or None if capital strays.

    `statistics` are recorded at every date, whether or not households use them yet. Checkpoints
    are a whole number of `year`s apart, and take this `share` of their memory.
    """
    periods = path.states.size
    affordable = max(share * CHECKPOINT_BYTES // (8 * crowd.size), 2)
    interval = year * int(-(-periods // (year * min(CHECKPOINTS, affordable))))
    record = kernels.Aggregates(
        variables=np.zeros((periods + 1, 1 + len(statistics))),
        labor_gap=np.zeros(periods),
        inflow=np.zeros(periods),
        assets=np.zeros(periods),
    )
    opening = np.empty(tables.opening_shape)
    run = Running(path.for_kernels(tables), tables, record, opening, path.undecided, until=periods)
    crowd = crowd.copy()
    checkpoints = []
    stride = 1 if statistics else interval
    with np.errstate(all="ignore"):
        for start in range(0, periods, stride):
            if statistics:
                record.variables[start, 1:] = measure(statistics, *crowd.ranked(tables))
            if start % interval == 0:
                checkpoints.append(crowd.copy())
            stop = min(start + stride, periods)
            if _move(crowd, start, stop, run) < stop:
                return None
        if statistics:
            record.variables[periods, 1:] = measure(statistics, *crowd.ranked(tables))
    if tables.economy.nonconcave:
        tables.lattice.forget()
    return EconomyRun(tables, path, record, interval, checkpoints), crowd
