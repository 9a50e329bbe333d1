"""The result of a transition. This module imports pandas, so it is imported on first use."""

import pickle
from collections.abc import Mapping
from dataclasses import replace
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hetmacro import checks
from hetmacro.arrays import Array
from hetmacro.display import AS_TEXT, Chart
from hetmacro.engine.groups import Group, Outcome, grouped, ranges_between
from hetmacro.engine.path import PopulationPath
from hetmacro.engine.totals import HEADS, Mean, Measure
from hetmacro.engine.welfare import welfare
from hetmacro.errors import ParameterError
from hetmacro.plots import COLORS
from hetmacro.recipes import Recipe, repeatable
from hetmacro.results.distribution import Distribution
from hetmacro.results.welfare import Welfare


def by_date(columns: Mapping[Any, Array]) -> pd.DataFrame:
    """Return a table with a row per date from 0."""
    return pd.DataFrame(columns).rename_axis("date")


def _per_head(totals: Array, heads: Array) -> Array:
    return totals / np.where(heads > 0, heads, np.nan)


def _in_ranges(sums: Mapping[Any, Array], bins: ArrayLike) -> dict[object, Array]:
    """Return sums by value as sums by range of values."""
    values = checks.vector("With bins, the values of by", list(sums))
    tables = np.array(list(sums.values()))
    return {
        name: tables[(low <= values) & (values < high)].sum(axis=0)
        for name, (low, high) in ranges_between(bins).items()
    }


class Plot(pd.plotting.PlotAccessor):
    """Draws a transition's main picture if given nothing but axes, and is otherwise pandas' own."""

    def __call__(self, *args: Any, **options: Any) -> Any:  # noqa: ANN401
        """Draw the first amounts in percent from their last values, and return the axes."""
        named = any(isinstance(x, str | int) for x in args)
        if named or len(args) + len(options) > 1 or options.keys() - {"ax"}:
            return super().__call__(*args, **options)
        chart = Chart(args[0] if args else options.get("ax"))
        table = self._parent.select_dtypes("number")
        last = table.iloc[-1]
        # A rate, or an amount that ends near zero, has no meaningful percentage.
        steady = (last.abs() > 0.1 * table.abs().max()) & (last.abs() > 1e-6 * last.abs().max())
        shown = [name for name in table.columns[steady] if name not in ("r", "outside_income")]
        if "K" in shown and "A" in shown:
            shown.remove("A")
        for name in (shown or list(table))[: len(COLORS)]:
            values = 100 * (table[name] - last[name]) / abs(last[name]) if shown else table[name]
            chart.line(table.index, values.to_numpy(), name)
        return chart.label("date", "% above the last date" if shown else "level")


class Transition(pd.DataFrame):
    """A DataFrame with a row per date from 0, which also knows the households behind it.

    Anything computed from it is a plain DataFrame.
    """

    _path: PopulationPath

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

    def __reduce__(self) -> tuple[object, ...]:
        table = pd.DataFrame(self)
        try:  # the path is walked again when it is asked about, which keeps the pickle small
            households = pickle.dumps(replace(self._path, given_grids=self._path.grids))
        except (pickle.PicklingError, AttributeError, TypeError):  # such as a local class of agent
            return pd.DataFrame, (table,)
        return _unpickled, (table, households)

    def __recipe__(self) -> Recipe | None:
        setup = self._path.setup
        if not setup:
            return None
        start = self._path.start
        given = {
            "to": setup["to"],
            "start": Distribution(start) if isinstance(start, Group) else None,
        }
        moving = methodcaller("transition", setup["paths"], horizon=len(self), **given)
        return Recipe(moving, (Recipe(methodcaller("solve"), (setup["market"],)),))

    @property
    def plot(self) -> Plot:
        """``plot(ax=None)`` draws the main variables. With other arguments it is pandas' own."""
        return Plot(self)

    def to_frame(self) -> pd.DataFrame:
        """Return a copy as a plain DataFrame."""
        return pd.DataFrame(self, copy=True)

    def _repr_html_(self) -> str | None:
        html = super()._repr_html_()
        return html and AS_TEXT.format(html)

    @repeatable
    def distribution_at(self, date: int) -> Distribution:
        """Return the cross-section at a date."""
        date = checks.integer("date", date, at_most=len(self) - 1)
        return Distribution(self._path.pooled(self._path.snapshots(date)))

    @checks.keywords
    def means(
        self, of: Outcome, *, by: str | None = None, bins: ArrayLike | None = None
    ) -> pd.Series | pd.DataFrame:
        """Return the mean of an outcome at each date.

        Parameters
        ----------
        of : str or callable
            A column of the distribution, or a function of the columns.
        by : str, optional
            "type", "age" or an exogenous state, by whose current value households are grouped.
        bins : array_like, optional
            The edges of ranges of that value, as for `Distribution.groups`.

        Returns
        -------
        Series, or with `by` a DataFrame with a column per group
            A group with nobody in it has NaN.
        """
        path = self._path
        measures = [Mean(of), HEADS]
        if by is None and bins is None:
            means = _per_head(*path.totals(measures))[: len(self)]
            return by_date({"mean": means})["mean"].rename(of if isinstance(of, str) else None)
        checks.instance("by", by, str)
        assert by is not None
        path.before.solved.group().groups(by)  # refuses what varies continuously
        sums: dict[object, Array] = {}
        for own in path.types:
            for group, totals in own.totals_by(measures, by).items():
                sums[group] = sums.get(group, 0) + own.before.share * totals
        if bins is not None:
            sums = _in_ranges(sums, bins)
        columns = {}
        for group in sums if by == "type" or bins is not None else sorted(sums):  # type: ignore[type-var]
            totals, heads = sums[group]
            if heads.any():
                columns[group] = _per_head(totals, heads)[: len(self)]
        return by_date(columns).rename_axis(columns=by)

    @checks.keywords
    def follow(
        self,
        of: Outcome,
        *,
        by: Outcome,
        cuts: ArrayLike | None = None,
        bins: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return the mean of an outcome among the survivors of groups that are fixed in advance.

        Parameters
        ----------
        of : str or callable
        by, cuts, bins
            As for `Distribution.groups`, on the households as they end the period before date 0.
            So ``by="assets"`` ranks them by the wealth that they carry in.

        Returns
        -------
        DataFrame
            A column per group, with NaN once nobody in it is left.
        """
        path = self._path
        start = path.before.solved.group() if path.start is None else path.start
        if not isinstance(start, Group):
            raise ParameterError("All started with the same assets, so use means(of, by=...).")
        columns = {}
        for name, group in grouped(start, by, cuts, bins).items():
            followed = path.heading_after(path.before.initial_masses(group, births=False))
            columns[name] = _per_head(*path.totals([Mean(of), HEADS], followed))[: len(self)]
        return by_date(columns)

    @checks.keywords
    @repeatable
    def welfare(
        self, *, baseline: "Transition | None" = None, value_of_life: float | None = None
    ) -> Welfare:
        """Return who gains from this path.

        Parameters
        ----------
        baseline : Transition, optional
            Another path from the same start. By default, staying in the steady state whose
            `transition` this is, with the same households.
        value_of_life : float, optional
            The number b that is added to the utility of each period alive. It is needed only if
            the expected discounted number D of those periods changes, as it does with `survival`.
            The gain g then solves ``V_old((1 + g) c) + b D_old = V_path + b D_path``.

        Returns
        -------
        Welfare
        """
        if value_of_life is not None:
            value_of_life = checks.number("value_of_life", value_of_life)
        if baseline is not None:
            remedy = "To compare with staying in the steady state, leave it out"
            checks.result("baseline", baseline, Transition, remedy)
        other = None if baseline is None else path_of(baseline)
        return Welfare(welfare(self._path, len(self), value_of_life, other))


def transition_of(columns: Mapping[str, Array], path: PopulationPath) -> Transition:
    """Return these columns, with the households behind them."""
    return with_path(by_date(columns), path)


def with_path(table: pd.DataFrame, path: PopulationPath) -> Transition:
    """Return a table by date, with the households behind it."""
    transition = Transition(table)
    transition.attrs = table.attrs
    object.__setattr__(transition, "_path", path)
    return transition


def _unpickled(table: pd.DataFrame, households: bytes) -> Transition:
    return with_path(table, pickle.loads(households))


def path_of(transition: Transition) -> PopulationPath:
    """Return the households behind a transition."""
    return transition._path  # noqa: SLF001


def mean_transition(path: PopulationPath, names: tuple[str, ...]) -> Transition:
    """Return the means of some columns. Without births, they end when nobody is left."""
    measures: list[Measure] = [Mean(name) for name in names]
    if path.births:
        means = path.totals(measures)
    else:
        *totals, heads = path.totals([*measures, HEADS])
        means = _per_head(np.array(totals), heads)[:, heads > 0]
    return transition_of(dict(zip(names, means, strict=True)), path)
