"""One run of an economy with aggregate risk, and what can be read from it."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, series
from hetmacro.arrays import Array, read_only
from hetmacro.display import Chart, Result, Summary, Table, record_of
from hetmacro.engine.cross_section import Part, warn_of_excess
from hetmacro.engine.groups import Outcome, rank_edges
from hetmacro.engine.levels import pool
from hetmacro.errors import ParameterError
from hetmacro.markets.risk.firms.history import FirmsHistory
from hetmacro.markets.risk.firms.years import ImposedWealth, yearly_shares
from hetmacro.markets.risk.history import History
from hetmacro.recipes import repeatable
from hetmacro.results.distribution import Distribution
from hetmacro.state_numbers import guarded

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

R = TypeVar("R", bound=History)

CUTS = (0.2, 0.4, 0.6, 0.8, 0.95)


def axis_label(name: str) -> str:
    """Return how a plot calls a variable."""
    return "capital, K" if name == "K" else name


class Run(Result[R]):
    """An economy along one path of aggregate states.

    Few histograms are kept. Any other date's is replayed from them on request.

    Attributes
    ----------
    states : ndarray of int
        The whole path, burn-in included.
    dates : range
        The dates after the burn-in.
    seed : int
        The seed that was given.
    """

    states: Array
    dates: range
    seed: int
    _shares: dict[tuple[object, ...], Array]

    def __init__(self, record: R) -> None:
        super().__init__(record)
        states = guarded(read_only(record.states))
        self._set(states=states, dates=record.dates, seed=record.seed, _shares={})

    @property
    def history(self) -> "pd.DataFrame":
        """The market's variables by date, with any shocked parameters and the rule's statistics.

        `state` is the aggregate state's number. Comparing it with a name raises `ParameterError`.
        """
        from hetmacro.markets.results.history_frame import HistoryFrame

        return HistoryFrame(self.to_frame())

    def _parts(self, dates: Iterable[int]) -> Iterator[list[Part]]:
        if self._record.unsettled:
            warnings.warn(
                f"Wealth has not settled: it moves by {self._record.unsettled:.1%} of its total "
                "over the path. The distribution describes this path, not the long run. Raise "
                "periods.",
                stacklevel=3,
            )
        return self._record.parts(dates)

    @repeatable
    def distribution_at(self, date: int) -> Distribution:
        """Return the cross-section at one of `dates`."""
        checks.integer("date", date, at_least=self.dates[0], at_most=self.dates[-1])
        return Distribution(pool(next(self._parts([date]))))

    @cached_property
    @repeatable
    def distribution(self) -> Distribution:
        """The cross-sections of 200 evenly spaced dates, pooled.

        There are 40 with permanent income or with ages, and 12 with both.
        Pooling adds the movement of the aggregates to the inequality within each date. For the
        mean over time of a statistic, use `track` or `inequality`.
        """
        dates = self._record.spaced(None, self._record.affordable)
        parts = (part for at_date in self._parts(dates) for part in at_date)
        return Distribution(pool([part._replace(share=part.share / len(dates)) for part in parts]))

    @checks.keywords
    def track(
        self, statistic: Callable[[Distribution], object], *, every: int | None = None
    ) -> "pd.DataFrame":
        """Follow statistics of the distribution over time.

        Parameters
        ----------
        statistic : callable
            Takes a date's `Distribution`, and returns a number, or a dict or Series of numbers.
        every : int, optional
            The gap between dates. By default there are about 200 of them.

        Returns
        -------
        DataFrame
            A row per date. A single number goes in the column "value".
        """
        import pandas as pd

        checks.callable_with("statistic, a function of a Distribution,", statistic, None)
        dates = self._record.spaced(every)
        rows = (statistic(Distribution(pool(parts))) for parts in self._parts(dates))
        table = [dict(x) if isinstance(x, Mapping | pd.Series) else {"value": x} for x in rows]
        return pd.DataFrame(table, pd.Index(dates, name="date"))

    @checks.keywords
    def inequality(self, of: Outcome = "wealth", *, every: int | None = None) -> "pd.DataFrame":
        """Return an outcome's Gini, top shares and share below zero, by date as in `track`."""
        tops = (1, 5, 10, 20, 30)

        def measure(distribution: Distribution) -> dict[str, float]:
            shares = distribution.top_share(of, np.divide(tops, 100))
            values, weights = record_of(distribution).sample(of)
            named = {f"top_{top}": share for top, share in zip(tops, shares, strict=True)}
            return {"gini": distribution.gini(of), **named, "negative": weights @ (values < 0)}

        return self.track(measure, every=every)

    def yearly(self) -> "pd.DataFrame":
        """Return each year's means of the aggregates, by the market's `periods_per_year`.

        The columns are Y, C, market_consumption (Y − I), I, K, L; N, the employment rate, if all
        types have one; productivity, Y over N or else L; and labor_share. Under permanent
        aggregate shocks, amounts include their cumulative effect. A market without Y, I and K gives
        the columns of `history`.
        """
        import pandas as pd

        record = self._record
        history = record.columns
        has_firms = {"Y", "I", "K", "w"} <= history.keys()
        table = {name: values for name, values in history.items() if name != "state"}
        if has_firms:
            flows = history | {"market_consumption": history["Y"] - history["I"]}
            flows["wages"] = history["w"] * history["L"]
            amounts = ("Y", "C", "market_consumption", "I", "K", "wages")
            table = {name: flows[name] * record.efficiency for name in amounts}
            table["L"] = history["L"]
        if record.employment is not None:
            table["N"] = record.employment
        by_date = np.column_stack(list(table.values()))
        means = series.time_aggregate(by_date, record.first_dates().step)
        years = dict(zip(table, means.T, strict=True))
        if has_firms:
            years["productivity"] = years["Y"] / years.get("N", years["L"])
            years["labor_share"] = years.pop("wages") / years["Y"]
        return pd.DataFrame(years).rename_axis("year")

    @checks.keywords
    def yearly_shares(
        self, of: str = "income", *, cuts: ArrayLike = CUTS, wealth: ImposedWealth | None = None
    ) -> "pd.DataFrame":
        """Return the shares of groups of households, ranked afresh each year, with no noise.

        Parameters
        ----------
        of : {"income", "total_income", "wealth"}
            "income" is a household's sum over the year of ``w * labor + r * wealth``.
            "total_income" is what its budget says, with taxes, benefits and home production.
            "wealth" is what it holds as the year starts.
        cuts : array_like
            The fractions of households at which the groups end.
        wealth : ImposedWealth, optional
            A distribution of wealth to use in place of the model's.

        Returns
        -------
        DataFrame
            A row per year and a column per group.
        """
        import pandas as pd

        checks.choice("of", of, ["income", "total_income", "wealth"])
        edges, labels = rank_edges(cuts)
        if not isinstance(self._record, FirmsHistory):
            raise ParameterError(
                "Yearly shares follow households through a year, which only a KrusellSmithMarket "
                "with no government and no ages can do. Use track() or inequality() for shares by "
                "period, or cycle_table(of=None)."
            )
        if wealth is None:
            warn_of_excess(self._record.excess)
        if (of, *edges, wealth) not in self._shares:
            kinds = list({of, "wealth"})  # wealth comes almost free with the same replay
            for kind, shares in yearly_shares(self._record, kinds, edges, wealth).items():
                self._shares[kind, *edges, wealth] = shares
        shares = self._shares[of, *edges, wealth]
        return pd.DataFrame(shares, columns=labels, copy=True).rename_axis("year")

    def to_frame(self) -> "pd.DataFrame":
        """Return the `history` as a plain DataFrame."""
        import pandas as pd

        return pd.DataFrame(self._record.columns, pd.Index(self.dates, name="date"), copy=True)

    def _moments(self) -> Table:
        values = [self._record.columns[name] for name in self._record.main]
        means = [x.mean() for x in values]
        sds = [x.std().round(12) for x in values]
        return [["", *self._record.main], ["mean", *means], ["sd", *sds]]

    def _summary(self) -> Summary:
        return Summary(f"Run of {len(self.dates)} periods", {"seed": self.seed}, [self._moments()])

    def _draw(self, chart: Chart) -> "Axes":
        name = self._record.main[0]
        chart.line(self.dates, self._record.columns[name], linewidth=1)
        return chart.label("date", axis_label(name))
