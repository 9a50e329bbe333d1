"""Panels of simulated households at constant prices."""

from collections.abc import Mapping
from dataclasses import dataclass
from operator import methodcaller
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hetmacro import checks, fineness, limits
from hetmacro.arrays import Answer, Array
from hetmacro.display import Chart, Result, Summary, listed
from hetmacro.engine.cross_section import CrossSection, Part
from hetmacro.engine.groups import Group
from hetmacro.engine.outcomes import LEVELS, amounts_of
from hetmacro.engine.panel_run import PanelOptions, PanelRun, TypeSize
from hetmacro.engine.solved import AtConstantPrices, SolvedTypes
from hetmacro.labels import by_number
from hetmacro.parameters import FrozenMap, Parameters, freeze
from hetmacro.recipes import Recipe, repeatable
from hetmacro.results.distribution import Distribution
from hetmacro.state_numbers import guarded

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

KEPT = 2**25  # numbers; a larger panel is simulated again for whatever is asked of it


class PanelSetup(NamedTuple):
    """What it takes to simulate a panel again."""

    model: Parameters
    prices: Mapping[str, object]
    options: Mapping[str, object]


@dataclass(frozen=True, eq=False)
class PanelRecord:
    """Columns (date, household), or the run that gives them on request."""

    columns: Mapping[str, Array]
    periods: range
    sizes: Mapping[str, TypeSize]
    mass: float
    setup: PanelSetup
    amounts: tuple[str, ...] = LEVELS  # the columns that are in proportion to permanent income

    @property
    def weights(self) -> Array:
        """Each place's weight. Types' shares are exact even where their counts are rounded."""
        shares, counts = zip(*self.sizes.values(), strict=True)
        return np.repeat(np.divide(shares, counts), counts)


class Panel(Result[PanelRecord]):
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
    model: Parameters
    prices: FrozenMap[object]
    options: FrozenMap[object]
    seed: int

    def __init__(self, record: PanelRecord) -> None:
        super().__init__(record)
        if not isinstance(record.columns, PanelRun):
            for values in record.columns.values():
                values.flags.writeable = False
        model, prices, options = record.setup
        self._set(periods=record.periods, mass=record.mass, model=model, seed=options["seed"])
        self._set(prices=FrozenMap(prices), options=FrozenMap(options))

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the outcomes that were kept."""
        return tuple(self._record.columns)

    def __getitem__(self, name: str) -> Array:
        values = self._record.columns[checks.choice("The column", name, self.columns)]
        return guarded(values) if name == "state" else values

    @property
    def _counts(self) -> list[int]:
        return [size.households for size in self._record.sizes.values()]

    @checks.keywords
    def mean(self, of: str, *, by: str | None = None) -> Answer:
        """Return the mean of a column over all dates and households.

        With `by`, return a Series of means by "period", "type" or the values of another column.
        """
        if by not in (None, "period"):
            return self._cross_section(slice(None)).mean(of, by=by)
        checks.choice("The column", of, self.columns)
        columns = self._record.columns
        weights = self._record.weights
        if isinstance(columns, PanelRun) and of != "id":
            means = columns.means(of)
        elif "weight" in self.columns:
            means = (self[of] * self["weight"]) @ weights / (self["weight"] @ weights)
        else:
            means = self[of] @ weights
        if by is None:
            return float(means.mean())
        import pandas as pd

        return pd.Series(means, pd.Index(self.periods, name=by), name=of)

    @checks.keywords
    @repeatable
    def distribution(self, period: int | None = None) -> Distribution:
        """Return the cross-section at a date, by default the last."""
        first, last = self.periods[0], self.periods[-1]
        date = last
        if period is not None:
            date = checks.integer("period", period, at_least=first, at_most=last)
        return self._cross_section(slice(date - first, date - first + 1))

    def _cross_section(self, dates: slice) -> Distribution:
        record = self._record
        periods = self.periods[dates]
        if isinstance(record.columns, PanelRun):
            table = record.columns.table(periods, self.columns)
        else:
            table = {name: values[dates] for name, values in record.columns.items()}
        parts = []
        start = 0
        for name, (share, count) in record.sizes.items():
            own = {key: table[key][:, start : start + count].ravel() for key in self.columns}
            mass = own.get("weight", np.ones(len(periods) * count))
            cells = CrossSection(
                own, mass / mass.sum(), source=record.setup, amounts=record.amounts
            )
            parts.append(Part(name, share, cells))
            start += count
        return Distribution(Group(parts))

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each household and date, sorted by place and then by date."""
        import pandas as pd

        types = list(self._record.sizes)
        places = sum(self._counts)
        dates = len(self.periods)
        size = 3 * places * dates * (len(self.columns) + 2)
        limits.require_memory("This panel's frame", size, "Keep fewer columns, or raise burn_in")
        # Without ids, a place may hold one household after another.
        first = "id" if "id" in self.columns else "place"
        table: dict[str, object] = {first: np.repeat(np.arange(places), dates)}
        table["period"] = np.tile(self.periods, places)
        if types != [""]:
            codes = np.repeat(np.arange(len(types)), np.multiply(self._counts, dates))
            table["type"] = pd.Categorical.from_codes(codes, types)
        return pd.DataFrame(table | {name: self[name].T.ravel() for name in self.columns})

    def __recipe__(self) -> Recipe:
        simulating = methodcaller("simulate", **self.options)
        return Recipe(simulating, (solving(self.model, self.prices),))

    def _summary(self) -> Summary:
        facts = {
            "seed": self.seed,
            "types": listed(self._record.sizes) or None,
            "columns": ", ".join(self.columns),
        }
        title = f"Panel of {sum(self._counts)} households over {len(self.periods)} periods"
        return Summary(title, facts)

    def _draw(self, chart: Chart) -> "Axes":
        main = [name for name in ("income", "consumption", "assets") if name in self.columns]
        others = [name for name in self.columns if name != "id"]
        for name in main or others[:3] or ["id"]:
            chart.line(self.periods, np.asarray(self.mean(name, by="period")), name)
        unit = "" if self.options["power"] is None else " per unit of permanent income"
        return chart.label("period", f"mean{unit}")


def solving(model: Parameters, prices: Mapping[str, object]) -> Recipe:
    """Return the recipe of an agent's or a population's solution at these prices."""
    further = {name: price for name, price in prices.items() if name not in ("r", "w")}
    return Recipe(methodcaller("solve", r=prices["r"], w=prices["w"], prices=further), (model,))


def simulate(solved: SolvedTypes, options: PanelOptions) -> Panel:
    """Simulate the types of a model."""
    if fineness.factor("sample") > 1:
        options = _enlarged(options, fineness.factor("sample"))
    run = PanelRun(solved, options)
    small = len(run) * len(run.periods) * run.agents <= KEPT
    columns = run.table(run.periods, run.names) if small else run
    first = solved.types[0]
    assert isinstance(first, AtConstantPrices)
    ordered = options._replace(initial_assets=by_number(options.initial_assets))._asdict()
    if options.windfalls is None:  # so that such a panel is saved as it always was
        del ordered["windfalls"]
    given = {k: x.to_numpy() if hasattr(x, "to_numpy") else x for k, x in ordered.items()}
    setup = PanelSetup(solved.model, first.solved.prices, freeze("options", given))
    amounts = amounts_of(first.policy.period)
    return Panel(PanelRecord(columns, run.periods, run.sizes, run.mass, setup, amounts))


def _enlarged(options: PanelOptions, factor: int) -> PanelOptions:
    assets = options.initial_assets
    if assets is not None and np.size(assets) > 1:
        assets = np.repeat(assets, factor)
    gifts = options.windfalls
    if gifts is not None and np.shape(gifts)[-1:] == (options.agents,):
        gifts = np.repeat(np.asarray(gifts), factor, axis=-1)
    return options._replace(agents=factor * options.agents, initial_assets=assets, windfalls=gifts)
