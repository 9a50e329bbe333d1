"""Panels of simulated households at constant prices."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.cells import Cells
from hetmacro.agents.choice import LEVELS, Choice, Outcomes
from hetmacro.agents.distribution import Distribution
from hetmacro.agents.patience import require_weighting
from hetmacro.arrays import Array, plain
from hetmacro.errors import ParameterError
from hetmacro.kernels import panel as kernels
from hetmacro.kernels.interpolate import locate
from hetmacro.parameters import Immutable

if TYPE_CHECKING:
    import pandas as pd

    from hetmacro.agents.solution import Solution

BLOCK = 200_000  # household-periods simulated at a time, which bounds the working memory


class Panel(Immutable):
    """Simulated households. ``panel["assets"]`` is an array of dates by households.

    A household that dies gives its place to a newborn with a new `id`.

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
        if by is None:
            return float((self[of] @ self._weights).mean())
        if by != "period":
            return self._cross_section(slice(None)).mean(of, by=by)
        import pandas as pd

        return pd.Series(self[of] @ self._weights, pd.Index(self.periods, name=by), name=of)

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
            size = len(self.periods[dates]) * count
            parts.append(
                (name, share, Cells(self.columns, block.__getitem__, np.full(size, 1 / size)))
            )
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


class Stream:
    """One type's policy and shocks, in the form that the compiled simulation takes."""

    def __init__(
        self, choice: Choice, stationary: Callable[[], Cells], power: float | None
    ) -> None:
        self.choice, self.stationary, self.power = choice, stationary, power
        period, risks = choice.period, choice.period.risks
        # The incoming assets at which cash on hand reaches each node of the policy.
        _, incoming = period.grids(choice.grid - choice.grid[0])
        incoming = incoming[[0, -1]] if period.linear else incoming
        cash = plain(period.cash(incoming)).reshape(-1, incoming.size)
        nodes = np.repeat(choice.nodes, period.shape[2], axis=0)
        index, share = locate(cash, np.repeat(np.arange(len(cash)), nodes.shape[1]), nodes.ravel())
        if power and risks.survival < 1:
            require_weighting(period, power)
        lives = risks.weights(power or 0)
        deaths = [1 - lives.sum()] * (risks.survival < 1)
        self.mass = (1 - risks.survival) / deaths[0] if deaths else 1.0
        self.tables = (
            (incoming[index] + share * np.diff(incoming)[index]).reshape(nodes.shape),
            choice.grid,
            np.cumsum(period.exogenous.transition[0, 0], axis=1),
            np.cumsum(period.exogenous.shares[0]),
            np.cumsum(risks.transitory),
            np.cumsum([*lives, *deaths]),
            plain(risks.growth),
            float(risks.trend),
        )
        self.levels = power is None and risks.spreads
        self.names = Outcomes(choice, np.zeros(0, int)).names

    def start(self, initial: Any, count: int, seed: np.random.SeedSequence) -> tuple[Array, Array]:
        """Return the assets carried into date 0, and the states then; -1 is to be drawn."""
        period = self.choice.period
        if isinstance(initial, str):
            checks.choice("initial_assets", initial, ["stationary"])
            cells = self.stationary()
            if self.power is None and period.risks.spreads:
                raise ParameterError(
                    "initial_assets='stationary' draws ratios to permanent income, not levels. "
                    "Add power=0 or power=1, or use a burn_in."
                )
            chances = cells.weighted(self.power or 0) / cells.weighted(self.power or 0).sum()
            drawn = np.random.default_rng(seed).choice(chances.size, count, p=chances)
            return cells.column("wealth")[drawn] / period.windfall, cells.column("state")[drawn]
        lowest = period.lowest(self.choice.grid[0])
        assets = max(lowest, 0.0) if initial is None else initial
        assets = checks.numbers("initial_assets", assets, at_least=lowest)
        return plain(assets, (count,)), np.full(count, -1)

    def run(
        self, key: np.uint64, first: int, periods: int, start: tuple[Array, Array]
    ) -> Callable[[str], Array]:
        """Simulate a block of households, and return a function that gives its columns."""
        shape = periods, start[0].size
        carried, saved, permanent = np.empty(shape), np.empty(shape), np.empty(shape)
        cell, ages = np.empty(shape, np.int64), np.empty(shape, np.int64)
        kernels.simulate(key, first, *self.tables, *start, carried, saved, permanent, cell, ages)
        outcomes = Outcomes(self.choice, cell.ravel(), carried.ravel(), assets=saved.ravel())

        def column(name: str) -> Array:
            if name == "id":  # for now, the number of births in the place
                return np.cumsum(ages == 0, axis=0) - 1
            if name in ("age", "permanent_income"):
                return ages if name == "age" else permanent
            values = outcomes[name].reshape(shape)
            return values * permanent if name in LEVELS and self.levels else values

        return column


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
) -> Panel:
    """Simulate each type on a random stream of its own."""
    checks.integer("burn_in", burn_in, at_most=checks.integer("periods", periods, at_least=1) - 1)
    power = None if power is None else checks.number("power", power)
    shares = [share for share, _ in types.values()]
    counts = apportion(agents, shares)
    streams = [solution._stream(power) for _, solution in types.values()]
    common = [name for name in streams[0].names if all(name in s.names for s in streams)]
    scaled = power is None and any(solution.agent._scaled for _, solution in types.values())
    offered = ["id", "age", *["permanent_income"] * scaled, *common]
    wanted = offered if columns is None else [columns] if isinstance(columns, str) else columns
    checks.instance("columns", wanted, list, tuple)
    names = [checks.choice("An entry of columns", name, offered) for name in wanted]
    if np.ndim(initial):
        initial = checks.vector("initial_assets", initial, agents)
    if not names:
        raise ParameterError(f"columns is empty. Choose from: {', '.join(offered)}.")

    data: dict[str, Array] = {}
    seeds = np.random.SeedSequence(checks.integer("seed", seed)).spawn(len(streams))
    width, base = max(BLOCK // periods, 32), 0
    for stream, count, own in zip(streams, counts, seeds, strict=True):
        given = initial[base : base + count] if np.ndim(initial) else initial
        key, (assets, states) = own.generate_state(1, np.uint64)[0], stream.start(given, count, own)
        for first in range(0, count, width):
            block = slice(first, min(first + width, count))
            column = stream.run(key, first, periods, (assets[block], states[block]))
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
