"""The result of a transition. This module imports pandas, so it is imported on first use."""

from typing import Any

import numpy as np
import pandas as pd

from hetmacro import checks
from hetmacro.agents.distribution import Distribution, Outcome
from hetmacro.agents.dynamics.households import Journey
from hetmacro.agents.dynamics.measures import Measure, Tally
from hetmacro.agents.dynamics.welfare import Welfare, welfare
from hetmacro.arrays import Array
from hetmacro.display import AS_TEXT, Chart
from hetmacro.errors import ParameterError
from hetmacro.plots import COLORS

HEADS = Tally(lambda outcomes: 1.0, power=0.0)


def by_date(columns: Any) -> pd.DataFrame:
    """Return a table with a row per date from 0."""
    return pd.DataFrame(columns).rename_axis("date")


def _per_head(totals: Array, heads: Array) -> Array:
    return totals / np.where(heads > 0, heads, np.nan)


class Plot(pd.plotting.PlotAccessor):
    """Draws a transition's main picture if given nothing but axes, and is otherwise pandas' own."""

    def __call__(self, *args: Any, **options: Any) -> Any:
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

    _journey: Journey

    @classmethod
    def _of(cls, columns: dict[str, Array], journey: Journey) -> "Transition":
        table = cls(by_date(columns))
        object.__setattr__(table, "_journey", journey)
        return table

    @classmethod
    def _of_means(cls, journey: Journey, names: tuple[str, ...]) -> "Transition":
        measures = [*map(Measure, names), *[HEADS] * (not journey.births)]
        totals = journey.totals(measures)
        if not journey.births:
            totals = _per_head(totals[:-1], totals[-1])[:, totals[-1] > 0]
        return cls._of(dict(zip(names, totals, strict=True)), journey)

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

    def __reduce__(self) -> Any:
        return pd.DataFrame, (pd.DataFrame(self),)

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

    def distribution_at(self, date: int) -> Distribution:
        """Return the cross-section at a date."""
        return self._journey.distribution(checks.integer("date", date, at_most=len(self) - 1))

    @checks.keywords
    def means(self, of: Outcome, *, by: str | None = None) -> Any:
        """Return the mean of an outcome at each date.

        Parameters
        ----------
        of : str or callable
            A column of the distribution, or a function of the columns.
        by : str, optional
            "type", "age" or an exogenous state, by whose current value households are grouped.

        Returns
        -------
        Series, or with `by` a DataFrame with a column per group
            A group with nobody in it has NaN.
        """
        journey, measure = self._journey, Measure(of)
        if by is None:
            means = _per_head(*journey.totals([measure, HEADS]))[: len(self)]
            return by_date({"mean": means})["mean"].rename(of if isinstance(of, str) else None)
        checks.instance("by", by, str)
        journey.before.solution.distribution().groups(by)  # refuses what varies continuously
        sums: dict[Any, Array] = {}
        for course in journey.courses:
            for group, totals in course.totals_by([measure, HEADS], by).items():
                sums[group] = sums.get(group, 0) + course.basis.share * totals
        groups = [g for g in (sums if by == "type" else sorted(sums)) if sums[g][1].any()]
        return by_date({g: _per_head(*sums[g])[: len(self)] for g in groups}).rename_axis(
            columns=by
        )

    @checks.keywords
    def follow(self, of: Outcome, *, by: Outcome, cuts: Any = None) -> pd.DataFrame:
        """Return the mean of an outcome among the survivors of groups that are fixed in advance.

        Parameters
        ----------
        of : str or callable
        by, cuts
            As for `Distribution.groups`, on the households as they end the period before date 0.
            So ``by="assets"`` ranks them by the wealth that they carry in.

        Returns
        -------
        DataFrame
            A column per group, with NaN once nobody in it is left.
        """
        journey, columns = self._journey, {}
        start = journey.before.solution.distribution() if journey.start is None else journey.start
        if not isinstance(start, Distribution):
            raise ParameterError("All started with the same assets, so use means(of, by=...).")
        for name, group in start.groups(by, cuts=cuts).items():
            pairs = zip(journey.before.origins(group, False), journey.after.bases, strict=True)
            origins = [origin.on(basis) for origin, basis in pairs]
            columns[name] = _per_head(*journey.totals([Measure(of), HEADS], origins))[: len(self)]
        return by_date(columns)

    def welfare(self) -> Welfare:
        """Return who gains from this path, against staying in the steady state that it leaves."""
        return welfare(self._journey, len(self))
