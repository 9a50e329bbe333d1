"""Panels of simulated households at constant prices."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.cells import Cells
from hetmacro.agents.distribution import Distribution
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.parameters import Immutable

if TYPE_CHECKING:
    import pandas as pd

    from hetmacro.agents.solution import Solution

BLOCK = 200_000  # household-periods simulated at a time, which bounds the working memory


class Panel(Immutable):
    """Simulated households. ``panel["assets"]`` is an array of dates by households.

    A household that dies gives its place to a newborn with a new `id`. In the stationary
    cross-section of a growing population, a column `weight` makes the young count for more.

    Attributes
    ----------
    periods : range
        The dates that were kept.
    mass : float
        In a panel simulated with a `power`, the long-run mean of permanent income to that power
        (one if nobody dies). Times the mean of a ratio, it gives the mean level.
    """

    periods: range
    mass: float
    _data: dict[str, Array]
    _types: dict[str, tuple[float, int]]  # each type's share of the population, and its count

    def __init__(
        self,
        data: dict[str, Array],
        periods: range,
        types: dict[str, tuple[float, int]],
        mass: float,
    ) -> None:
        for values in data.values():
            values.flags.writeable = False
        self._set(_data=data, periods=periods, _types=types, mass=mass)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the outcomes that were kept."""
        return tuple(self._data)

    def __getitem__(self, name: str) -> Array:
        return self._data[checks.choice("The column", name, self._data)]

    @property
    def _weights(self) -> Array:
        """Each place's weight. Types' shares are exact even where their counts are rounded."""
        shares, counts = np.array(list(self._types.values())).T
        return np.repeat(shares / counts, counts.astype(int))

    @checks.keywords
    def mean(self, of: str, *, by: str | None = None) -> Any:
        """Return the mean of a column over all dates and households.

        With `by`, return a Series of means by "period", "type" or the values of another column.
        """
        if by not in (None, "period"):
            return self._cross_section(slice(None)).mean(of, by=by)
        means = self[of] @ self._weights
        if "weight" in self._data:
            means = (self[of] * self["weight"]) @ self._weights / (self["weight"] @ self._weights)
        if by is None:
            return float(means.mean())
        import pandas as pd

        return pd.Series(means, pd.Index(self.periods, name=by), name=of)

    @checks.keywords
    def distribution(self, period: int | None = None) -> Distribution:
        """Return the cross-section at a date, by default the last."""
        first, last = self.periods[0], self.periods[-1]
        date = (
            last
            if period is None
            else checks.integer("period", period, at_least=first, at_most=last)
        )
        return self._cross_section(slice(date - first, date - first + 1))

    def _cross_section(self, dates: slice) -> Distribution:
        parts, start = [], 0
        for name, (share, count) in self._types.items():
            block = {k: v[dates, start : start + count].ravel() for k, v in self._data.items()}
            mass = block.get("weight", np.ones(len(self.periods[dates]) * count))
            parts.append((name, share, Cells(self.columns, block.__getitem__, mass / mass.sum())))
            start += count
        return Distribution(parts)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each household and date, sorted by place and then by date."""
        import pandas as pd

        counts, dates = [count for _, count in self._types.values()], len(self.periods)
        table: dict[str, Any] = {"id": np.repeat(np.arange(sum(counts)), dates)}
        table["period"] = np.tile(self.periods, sum(counts))
        if "" not in self._types:
            codes = np.repeat(np.arange(len(counts)), np.multiply(counts, dates))
            table["type"] = pd.Categorical.from_codes(codes, list(self._types))
        if "id" not in self._data:  # without ids, a place may hold one household after another
            table = {"place": table.pop("id"), **table}
        return pd.DataFrame(table | {name: x.T.ravel() for name, x in self._data.items()})

    def __repr__(self) -> str:
        places = sum(count for _, count in self._types.values())
        return f"<Panel of {places} households over {len(self.periods)} periods>"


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


def simulate(
    types: Mapping[str, tuple[float, "Solution"]],
    agents: int,
    periods: int,
    seed: int,
    columns: Any,
    burn_in: int,
    initial: Any,
    power: float | None,
    deaths: bool,
) -> Panel:
    """Simulate each type on a random stream of its own."""
    checks.integer("burn_in", burn_in, at_most=checks.integer("periods", periods, at_least=1) - 1)
    power = None if power is None else checks.number("power", power)
    shares = [share for share, _ in types.values()]
    counts = apportion(agents, shares)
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
    data: dict[str, Array] = {}
    seeds = np.random.SeedSequence(checks.integer("seed", seed)).spawn(len(streams))
    width, base = max(BLOCK // periods, 32), 0
    for stream, count, own in zip(streams, counts, seeds, strict=True):
        given = initial[base : base + count] if np.ndim(initial) else initial
        key, start = own.generate_state(1, np.uint64)[0], stream.start(given, count, own)
        for first in range(0, count, width):
            block = slice(first, min(first + width, count))
            column = stream.run(key, first, periods, tuple(x[block] for x in start))
            for name in names:
                values = column(name)[burn_in:]
                if name not in data:
                    data[name] = np.empty((periods - burn_in, agents), values.dtype)
                data[name][:, base + block.start : base + block.stop] = values
        base += count
    if "id" in data:
        data["id"] -= data["id"][0].copy()
        lives = data["id"][-1] + 1
        data["id"] += np.cumsum(lives) - lives
    masses = np.array([stream.mass for stream in streams]) * shares
    sizes = dict(zip(types, zip(masses / masses.sum(), counts, strict=True), strict=True))
    return Panel(data, range(burn_in, periods), sizes, float(masses.sum()))
