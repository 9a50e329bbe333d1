"""A whole panel, simulated in blocks that threads share and that can be run again."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, limits, progress, threads
from hetmacro.arrays import Array
from hetmacro.engine.panel import TypePanel
from hetmacro.engine.panel_dates import NO_GIFTS, Start, Stream
from hetmacro.engine.solved import SolvedTypes
from hetmacro.errors import ParameterError
from hetmacro.labels import by_number

WIDTH = 2048  # the most households in a block
BLOCK = 2**17  # household-periods simulated at a time, which bounds the working memory

R = TypeVar("R")


class PanelOptions(NamedTuple):
    """The arguments of `Solution.simulate`."""

    agents: int
    periods: int
    seed: int
    columns: list[str] | str | None
    burn_in: int
    initial_assets: ArrayLike | None
    power: float | None
    deaths: bool
    windfalls: ArrayLike | None = None


class TypeSize(NamedTuple):
    """A type's share of the population, and how many of a panel's households stand for it."""

    share: float
    households: int


class Block(NamedTuple):
    """Some households of one type."""

    panel: TypePanel
    stream: Stream
    start: Start
    places: slice  # among the households of all types
    weight: float  # of each


def apportion(total: int, shares: list[float]) -> list[int]:
    """Split `total` households between types, in proportion and at least one each."""
    checks.integer("agents", total, at_least=len(shares))
    ideal = np.multiply(shares, total)
    counts = np.maximum(np.floor(ideal + 1e-9), 1).astype(int)
    while (missing := total - counts.sum()) != 0:
        if missing > 0:
            counts[np.argmax(ideal - counts)] += 1
        else:
            counts[np.argmax(counts)] -= 1
    return counts.tolist()


def _columns(panels: list[TypePanel], options: PanelOptions) -> tuple[str, ...]:
    """Return the names of the columns to keep."""
    offered = ["id", "age"]
    if any(panel.levels for panel in panels):
        offered.append("permanent_income")
    offered += [name for name in panels[0].names if all(name in own.names for own in panels)]
    offered = list(dict.fromkeys(offered))
    wanted = offered if options.columns is None else options.columns
    if isinstance(wanted, str):
        wanted = [wanted]
    checks.instance("columns", wanted, list, tuple)
    names = [checks.choice("An entry of columns", name, offered) for name in wanted]
    if not names:
        raise ParameterError(f"columns is empty. Choose from: {', '.join(offered)}.")
    growing = any(own.lifetime and own.lifetime.population_growth != 1 for own in panels)
    if growing and options.deaths and isinstance(options.initial_assets, str):
        names.append("weight")
    return tuple(dict.fromkeys(names))


def _windfalls(panels: list[TypePanel], options: PanelOptions) -> Array:
    """Return the gifts (date, household), with no dates if there are none."""
    if options.windfalls is None:
        return NO_GIFTS
    if any(panel.period.returns is not None for panel in panels):
        raise ParameterError(
            "windfalls cannot yet go with a portfolio. Write the gift as a state that income reads."
        )
    gifts = checks.numbers("windfalls", np.asarray(options.windfalls), at_least=0).copy()
    shape = options.periods, options.agents
    if gifts.ndim == 1 and min(shape) > 1:
        raise ParameterError(
            f"windfalls is one list, which could be by date or by household. Give it the shape "
            f"{shape}, {(options.periods, 1)} or {(1, options.agents)}."
        )
    try:
        return np.broadcast_to(gifts, shape)
    except ValueError:
        raise ParameterError(
            f"windfalls has the shape {gifts.shape}, but must have a row for each date and a "
            f"column for each household: {shape}. A burn_in counts among the dates."
        ) from None


def _ceiling(count: int, size: int) -> int:
    return -(-count // size)


class PanelRun(Mapping[str, Array]):
    """Each type on a random stream of its own. As a mapping, it gives whole columns on request."""

    def __init__(self, solved: SolvedTypes, options: PanelOptions) -> None:
        periods = checks.integer("periods", options.periods, at_least=1)
        burn_in = checks.integer("burn_in", options.burn_in, at_most=periods - 1)
        checks.instance("deaths", options.deaths, bool, np.bool_)
        self.agents = checks.integer("agents", options.agents)
        limits.require_panel(self.agents, periods)
        power = None if options.power is None else checks.number("power", options.power)
        self.periods = range(burn_in, periods)
        shares = [member.share for member in solved.members.values()]
        counts = apportion(self.agents, shares)
        types = solved.steady(
            "Under aggregate risk a panel needs a path of prices. Solve the market with "
            "method='panel'."
        )
        panels = [TypePanel(record, power, bool(options.deaths)) for _, record in types.values()]
        self.names = _columns(panels, options)
        masses = np.array([panel.mass for panel in panels]) * shares
        self.mass = float(masses.sum())
        self.sizes = dict(zip(types, map(TypeSize, masses / self.mass, counts), strict=True))
        self._blocks = list(self._divide(panels, options))
        self._columns: dict[str, Array] = {}
        self._means: dict[str, Array] = {}

    def _divide(self, panels: list[TypePanel], options: PanelOptions) -> Iterator[Block]:
        each = None
        if options.initial_assets is not None and np.ndim(options.initial_assets):
            each = checks.vector("initial_assets", by_number(options.initial_assets), self.agents)
        seeds = np.random.SeedSequence(checks.integer("seed", options.seed)).spawn(len(panels))
        gifts = _windfalls(panels, options)
        base = 0
        for panel, seed, (share, count) in zip(panels, seeds, self.sizes.values(), strict=True):
            key = seed.generate_state(1, np.uint64)[0]
            initial = options.initial_assets if each is None else each[base : base + count]
            start = panel.start(initial, count, seed)
            width = _ceiling(count, 2 * _ceiling(count, 2 * WIDTH))  # an even number, all alike
            for first in range(0, count, width):
                own = slice(first, min(first + width, count))
                places = slice(base + own.start, base + own.stop)
                yield Block(
                    panel,
                    Stream(key, first, gifts[:, places]),
                    start.some(own),
                    places,
                    share / count,
                )
            base += count

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __getitem__(self, name: str) -> Array:
        if name not in self._columns:
            self._columns[name] = self.table(self.periods, [name])[name]
            self._columns[name].flags.writeable = False
        return self._columns[name]

    def _walk(
        self, block: Block, dates: range, names: Collection[str]
    ) -> Iterator[tuple[slice, dict[str, Array]]]:
        """Yield a block's columns for some `dates` at a time, with their rows among those."""
        people = block.start.households()
        stride = max(BLOCK // block.start.age.size, 1)
        for date in range(0, dates.start, stride):
            threads.check()
            block.panel.run(block.stream, range(date, min(date + stride, dates.start)), people, ())
        for date in dates[::stride]:
            threads.check()
            some = range(date, min(date + stride, dates.stop))
            rows = slice(some.start - dates.start, some.stop - dates.start)
            yield rows, block.panel.run(block.stream, some, people, names)

    @progress.shown("simulate")
    def _each(self, task: Callable[[Block], R]) -> list[R]:
        def reporting(block: Block) -> R:
            progress.report(f"household {block.places.start + 1:,} of {self.agents:,}")
            return task(block)

        return threads.each(reporting, self._blocks, self.agents * self.periods.stop / 10)

    def _simulated(self, dates: range, names: Collection[str]) -> dict[str, Array]:
        limits.require_memory(
            f"{len(names)} columns of {self.agents:,} agents over {len(dates):,} periods",
            len(names) * len(dates) * self.agents,
            "Use the panel's mean() or distribution(), keep fewer columns, or raise burn_in",
        )
        first = self._blocks[0]
        one = first.panel.run(
            first.stream._replace(gifts=NO_GIFTS),
            range(1),
            first.start.some(slice(1)).households(),
            names,
        )
        data = {name: np.empty((len(dates), self.agents), one[name].dtype) for name in names}

        def fill(block: Block) -> None:
            for rows, columns in self._walk(block, dates, names):
                for name, values in columns.items():
                    data[name][rows, block.places] = values

        self._each(fill)
        return data

    def table(self, dates: range, names: Collection[str]) -> dict[str, Array]:
        """Return these columns (date, household) at some of the dates."""
        data = self._simulated(dates, names)
        if "id" not in data:
            return data

        def births_by(date: int) -> Array:  # which is what "id" holds so far
            if date in dates:
                return data["id"][date - dates.start]
            return self._simulated(range(date, date + 1), ["id"])["id"][0]

        first = births_by(self.periods[0])
        lives = births_by(self.periods[-1]) - first + 1
        data["id"] += np.cumsum(lives) - lives - first
        return data

    def means(self, name: str) -> Array:
        """Return a column's mean at each date."""
        names = {name, "weight"} if "weight" in self.names else {name}

        def sums(block: Block) -> Array:
            totals, heads = out = np.empty((2, len(self.periods)))
            for rows, columns in self._walk(block, self.periods, names):
                weights = np.broadcast_to(columns.get("weight", 1.0), columns[name].shape)
                totals[rows] = np.einsum("dh,dh->d", weights, columns[name])
                heads[rows] = weights.sum(axis=1)
            return out * block.weight

        if name not in self._means:
            totals, heads = np.sum(self._each(sums), axis=0)
            self._means[name] = totals / heads
        return self._means[name].copy()
