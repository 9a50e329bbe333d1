"""Panels of simulated households at constant prices."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hetmacro import checks, limits
from hetmacro.agents.cells import Cells
from hetmacro.agents.distribution import Distribution
from hetmacro.agents.simulation import Simulation
from hetmacro.arrays import Array
from hetmacro.display import Chart, Result, Summary, listed
from hetmacro.parameters import FrozenMap, _freeze

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

KEPT = 2**25  # numbers; a larger panel is simulated again for whatever is asked of it


class Setup(NamedTuple):
    """What it takes to simulate a panel again."""

    model: Any
    prices: Mapping[str, Any]
    options: Mapping[str, Any]


class Panel(Result):
    """Simulated households. ``panel["assets"]`` is an array of dates by households.

    A household that dies gives its place to a newborn with a new `id`. In the stationary
    cross-section of a growing population, a column `weight` makes the young count for more.

    A panel above 256 MB keeps nothing until it is asked for. Its means and its cross-sections
    then come from the same draws, with no more in memory than they need.

    Attributes
    ----------
    periods : range
        The dates that were kept.
    mass : float
        In a panel simulated with a `power`, the long-run mean of permanent income to that power
        (one if nobody dies). Times the mean of a ratio, it gives the mean level.
    model : Agent or Population
    prices, options : dict
        The prices at which it was solved, and the arguments of `simulate`.
    seed : int
    """

    periods: range
    mass: float
    model: Any
    prices: FrozenMap[Any]
    options: FrozenMap[Any]
    seed: int
    _data: Mapping[str, Array]
    _types: dict[str, tuple[float, int]]  # each type's share of the population, and its count
    _setup: Setup

    def __init__(
        self,
        data: Mapping[str, Array],
        periods: range,
        types: dict[str, tuple[float, int]],
        mass: float,
        setup: Setup,
    ) -> None:
        for values in () if isinstance(data, Simulation) else data.values():
            values.flags.writeable = False
        self._set(_data=data, periods=periods, _types=types, mass=mass, _setup=setup)
        self._set(model=setup.model, seed=setup.options["seed"])
        self._set(prices=FrozenMap(setup.prices), options=FrozenMap(setup.options))

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the outcomes that were kept."""
        return tuple(self._data)

    def __getitem__(self, name: str) -> Array:
        return self._data[checks.choice("The column", name, self.columns)]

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
        checks.choice("The column", of, self.columns)
        if isinstance(self._data, Simulation) and of != "id":
            means = self._data.means(of)
        elif "weight" in self.columns:
            means = (self[of] * self["weight"]) @ self._weights / (self["weight"] @ self._weights)
        else:
            means = self[of] @ self._weights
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
        parts, start, periods = [], 0, self.periods[dates]
        if isinstance(self._data, Simulation):
            table = self._data.table(periods, self.columns)
        else:
            table = {name: values[dates] for name, values in self._data.items()}
        for name, (share, count) in self._types.items():
            block = {k: v[:, start : start + count].ravel() for k, v in table.items()}
            mass = block.get("weight", np.ones(len(periods) * count))
            parts.append((name, share, Cells(self.columns, block.__getitem__, mass / mass.sum())))
            start += count
        parts[0][2].origin = self._setup
        return Distribution(parts)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each household and date, sorted by place and then by date."""
        import pandas as pd

        counts, dates = [count for _, count in self._types.values()], len(self.periods)
        size = 3 * sum(counts) * dates * (len(self.columns) + 2)
        limits.require_memory("This panel's frame", size, "Keep fewer columns, or raise burn_in")
        table: dict[str, Any] = {"id": np.repeat(np.arange(sum(counts)), dates)}
        table["period"] = np.tile(self.periods, sum(counts))
        if "" not in self._types:
            codes = np.repeat(np.arange(len(counts)), np.multiply(counts, dates))
            table["type"] = pd.Categorical.from_codes(codes, list(self._types))
        if "id" not in self.columns:  # without ids, a place may hold one household after another
            table = {"place": table.pop("id"), **table}
        return pd.DataFrame(table | {name: x.T.ravel() for name, x in self._data.items()})

    def _summary(self) -> Summary:
        places = sum(count for _, count in self._types.values())
        facts = {"seed": self.seed, "types": listed(self._types) or None}
        facts |= {"columns": ", ".join(self.columns)}
        return Summary(f"Panel of {places} households over {len(self.periods)} periods", facts)

    def _draw(self, chart: Chart) -> "Axes":
        names = [name for name in ("income", "consumption", "assets") if name in self.columns]
        for name in names or [name for name in self.columns if name != "id"][:3] or ["id"]:
            chart.line(self.periods, self.mean(name, by="period").to_numpy(), name)
        unit = " per unit of permanent income" * (self.options["power"] is not None)
        return chart.label("period", f"mean{unit}")


def simulate(model: Any, types: Mapping[str, tuple[float, Any]], **options: Any) -> Panel:
    """Simulate the solved `types` of a model, with the `options` of `Solution.simulate`."""
    run = Simulation(types, **options)
    small = len(run) * len(run.periods) * run.agents <= KEPT
    prices = next(iter(types.values()))[1].prices
    options = {k: x.to_numpy() if hasattr(x, "to_numpy") else x for k, x in options.items()}
    data = run.table(run.periods, run.names) if small else run
    return Panel(
        data, run.periods, run.sizes, run.mass, Setup(model, prices, _freeze("options", options))
    )
