"""The simulation of a panel, in blocks that threads share and that can be run again."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks, limits, threads
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError

if TYPE_CHECKING:
    from hetmacro.agents.solution import Solution

WIDTH = 2048  # the most households in a block
BLOCK = 2**17  # household-periods simulated at a time, which bounds the working memory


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


class Simulation(Mapping[str, Array]):
    """Each type on a random stream of its own. As a mapping, it gives whole columns on request."""

    def __init__(
        self,
        types: Mapping[str, tuple[float, "Solution"]],
        *,
        agents: int,
        periods: int,
        seed: int,
        columns: Any,
        burn_in: int,
        initial_assets: Any,
        power: float | None,
        deaths: bool,
    ) -> None:
        checks.integer(
            "burn_in", burn_in, at_most=checks.integer("periods", periods, at_least=1) - 1
        )
        checks.instance("deaths", deaths, bool, np.bool_)
        limits.require_panel(checks.integer("agents", agents), periods)
        power = None if power is None else checks.number("power", power)
        shares, initial = [share for share, _ in types.values()], initial_assets
        self.agents, self.periods, counts = (
            agents,
            range(burn_in, periods),
            apportion(agents, shares),
        )
        streams = [solution._stream(power, deaths) for _, solution in types.values()]
        common = [name for name in streams[0].names if all(name in s.names for s in streams)]
        scaled = power is None and any(solution.agent._scaled for _, solution in types.values())
        offered = list(dict.fromkeys(["id", "age", *["permanent_income"] * scaled, *common]))
        wanted = offered if columns is None else [columns] if isinstance(columns, str) else columns
        checks.instance("columns", wanted, list, tuple)
        names = [checks.choice("An entry of columns", name, offered) for name in wanted]
        if np.ndim(initial):
            initial = checks.vector("initial_assets", initial, agents)
        if not names:
            raise ParameterError(f"columns is empty. Choose from: {', '.join(offered)}.")
        growing = any(getattr(s.agent, "population_growth", 1) != 1 for _, s in types.values())
        names += ["weight"] * (growing and deaths and isinstance(initial, str))
        self.names, self._known = tuple(dict.fromkeys(names)), dict[Any, Array]()
        masses = np.array([stream.mass for stream in streams]) * shares
        self.mass, self.blocks, base = float(masses.sum()), list[Any](), 0
        self.sizes = dict(zip(types, zip(masses / self.mass, counts, strict=True), strict=True))
        seeds = np.random.SeedSequence(checks.integer("seed", seed)).spawn(len(streams))
        for stream, own, (share, count) in zip(streams, seeds, self.sizes.values(), strict=True):
            given = initial[base : base + count] if np.ndim(initial) else initial
            key, start = own.generate_state(1, np.uint64)[0], stream.start(given, count, own)
            width = -(-count // (-(-count // (2 * WIDTH)) * 2))  # an even number of equal blocks
            for first in range(0, count, width):
                people = tuple(x[first : first + width] for x in start)
                self.blocks.append((stream, key, first, people, base + first, share / count))
            base += count

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __getitem__(self, name: str) -> Array:
        if name not in self._known:
            self._known[name] = self.table(self.periods, [name])[name]
            self._known[name].flags.writeable = False
        return self._known[name]

    def _walk(
        self, block: Any, dates: range, names: Collection[str]
    ) -> Iterator[tuple[slice, Any]]:
        """Yield a block's columns for some `dates` at a time, with their rows among those."""
        stream, key, first, start, _, _ = block
        people, stride = stream.people(start), max(BLOCK // start[0].size, 1)
        for date in (*range(0, dates.start, stride), *dates[::stride]):
            threads.check()
            kept = date >= dates.start
            stop = min(date + stride, dates.stop if kept else dates.start)
            columns = stream.run(key, first, (date, stop), people, names if kept else ())
            if kept:
                yield slice(date - dates.start, stop - dates.start), columns

    def _each(self, task: Callable[[Any], Any]) -> list[Any]:
        return threads.each(task, self.blocks, self.agents * self.periods.stop / 10)

    def _raw(self, dates: range, names: Collection[str]) -> dict[str, Array]:
        size = len(names) * len(dates) * self.agents
        limits.require_memory(
            f"{len(names)} columns of {self.agents:,} agents over {len(dates):,} periods",
            size,
            "Use the panel's mean() or distribution(), keep fewer columns, or raise burn_in",
        )
        stream, key, _, start, _, _ = self.blocks[0]
        one = stream.run(key, 0, (0, 1), stream.people([x[:1] for x in start]), names)
        data = {name: np.empty((len(dates), self.agents), one[name].dtype) for name in names}

        def fill(block: Any) -> None:
            places = slice(block[4], block[4] + block[3][0].size)
            for rows, columns in self._walk(block, dates, names):
                for name, values in columns.items():
                    data[name][rows, places] = values

        self._each(fill)
        return data

    def table(self, dates: range, names: Collection[str]) -> dict[str, Array]:
        """Return these columns (date, household) at some of the dates."""
        data = self._raw(dates, names)
        if "id" in data:  # so far, the number of births in the place
            ends = self.periods[:1], self.periods[-1:]
            first, last = (
                data["id"][x[0] - dates[0]] if x[0] in dates else self._raw(x, ["id"])["id"][0]
                for x in ends
            )
            lives = last - first + 1
            data["id"] += np.cumsum(lives) - lives - first
        return data

    def means(self, name: str) -> Array:
        """Return a column's mean at each date."""

        def sums(block: Any) -> Array:
            out, names = np.empty((2, len(self.periods))), {name, *{"weight"} & {*self.names}}
            for rows, columns in self._walk(block, self.periods, names):
                weights = np.broadcast_to(columns.get("weight", 1.0), columns[name].shape)
                out[:, rows] = np.einsum("dh,dh->d", weights, columns[name]), weights.sum(axis=1)
            return out * block[5]

        if ("mean", name) not in self._known:
            self._known["mean", name] = np.divide(*np.sum(self._each(sums), axis=0))
        return self._known["mean", name].copy()
