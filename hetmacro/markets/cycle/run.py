"""One run of an economy with aggregate risk, and what can be read from it."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hetmacro import checks, inequality, series
from hetmacro.agents.cells import Cells, Part
from hetmacro.agents.choice import Outcomes
from hetmacro.agents.distribution import Distribution, Outcome, rank_edges
from hetmacro.agents.joint import Mesh, ScaledCells
from hetmacro.agents.levels import pool
from hetmacro.agents.period import Period
from hetmacro.arrays import Array, read_only
from hetmacro.display import Chart, Result, Summary, Table
from hetmacro.errors import ParameterError
from hetmacro.markets.cycle.simulation import Simulation
from hetmacro.markets.cycle.weighted import cursor
from hetmacro.markets.cycle.years import ImposedWealth, Years
from hetmacro.markets.parts.firms import capital_left, output

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

CUTS = (0.2, 0.4, 0.6, 0.8, 0.95)


class Dated(NamedTuple):
    """The origin of one type's cells at one date."""

    run: "Run"
    date: int
    which: int


class Run(Result):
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
    _simulation: Simulation
    _steady: list[Period]
    _history: dict[str, Array]
    _shares: dict[Any, Array]
    _unsettled = 0.0  # how far wealth drifts over the path, if that calls for a warning

    def __init__(
        self, simulation: Simulation, steady: list[Period], burn_in: int, seed: int
    ) -> None:
        economy, beliefs = simulation.economy, simulation.beliefs
        z, record = simulation.states[burn_in:], simulation.record[burn_in:-1]
        x, (gap, inflow, A) = record[:, :-3], record[:, -3:].T
        K, L = np.exp(x[:, 0]), beliefs.labor(z, x) * np.exp(gap)
        Y, left = economy.by_state(output, z, K, L), economy.by_state(capital_left, z, K)
        prices = economy.prices(z, K, L)
        history = {"state": z, "K": K, "A": A, "L": L, "Y": Y, "C": inflow - A, "I": A - left}
        history |= {"r": prices["r"], "w": prices["w"], "outside_income": inflow - Y - left}
        self._set(
            states=read_only(simulation.states),
            dates=range(burn_in, simulation.states.size),
            seed=seed,
            _simulation=simulation,
            _steady=steady,
            _history=history | dict(zip(beliefs.law.rule._statistics, x.T[1:], strict=True)),
            _shares={},
        )

    @property
    def history(self) -> "pd.DataFrame":
        """The aggregates by date: state, K, A, L, Y, C, I, r, w, outside_income and statistics."""
        import pandas as pd

        return pd.DataFrame(self._history, pd.Index(self.dates, name="date"), copy=True)

    def _outcomes(self, dates: Iterable[int]) -> Iterator[tuple[int, list[tuple[Outcomes, Array]]]]:
        """Yield each date with the outcomes and the mass of each type."""
        simulation = self._simulation
        for date, opening in simulation.replay(dates):
            row, types = simulation.record[date], []
            for solution, arrival, mass in zip(
                simulation.solutions, simulation.arrivals, opening, strict=True
            ):
                choice = solution._at(int(self.states[date]), row[:-3], row[-3])
                _, states, transitory, _ = choice.period.shape
                types.append((choice.table(arrival.incoming), mass[:states, :transitory].ravel()))
            yield date, types

    def _spaced(self, every: int | None, count: int = 200) -> range:
        if every is None:
            every = max(len(self.dates) // count, 1)
        return self.dates[:: checks.integer("every", every, at_least=1)]

    def _distributions(self, dates: Iterable[int]) -> Iterator[Distribution]:
        if self._unsettled:
            warnings.warn(
                f"Wealth has not settled: it moves by {self._unsettled:.1%} of its total over "
                "the path. The distribution describes this path, not the long run. Raise periods.",
                stacklevel=2,
            )
        for date, types in self._outcomes(dates):
            yield pool(self._parts(date, types))

    def _parts(self, date: int, types: list[tuple[Outcomes, Array]]) -> list[Part]:
        pairs = zip(self._simulation.economy.shares.items(), types, strict=True)
        return [
            (name, share, self._cells(i, date, outcomes, mass / share))
            for i, ((name, share), (outcomes, mass)) in enumerate(pairs)
        ]

    def _cells(self, which: int, date: int, outcomes: Outcomes, mass: Array) -> Cells:
        steady = self._steady[which]

        def masses(powers: tuple[complex, ...]) -> Array:
            return cursor(self._simulation, which, steady, powers).at(date)

        cells = Cells.on_grid(outcomes, mass)
        if steady.risks.spreads:
            cells = ScaledCells(
                outcomes, masses, partial(Mesh.stationary, steady.risks), known={1: mass}
            )
        cells.steady = None if steady.exogenous.riskless else steady
        cells.origin = Dated(self, date, which)
        return cells

    def distribution_at(self, date: int) -> Distribution:
        """Return the cross-section at one of `dates`."""
        checks.integer("date", date, at_least=self.dates[0], at_most=self.dates[-1])
        return next(self._distributions([date]))

    @cached_property
    def distribution(self) -> Distribution:
        """The cross-sections of 200 evenly spaced dates (40 with permanent income), pooled.

        Pooling adds the movement of the aggregates to the inequality within each date. For the
        mean over time of a statistic, use `track` or `inequality`.
        """
        dates = self._spaced(None, 40 if any(p.risks.spreads for p in self._steady) else 200)
        parts = (part for each in self._distributions(dates) for part in each._parts)
        return pool([(name, share / len(dates), cells) for name, share, cells in parts])

    @checks.keywords
    def track(
        self, statistic: Callable[[Distribution], Any], *, every: int | None = None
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
        dates = self._spaced(every)
        rows = (statistic(distribution) for distribution in self._distributions(dates))
        table = [dict(x) if isinstance(x, Mapping | pd.Series) else {"value": x} for x in rows]
        return pd.DataFrame(table, pd.Index(dates, name="date"))

    @checks.keywords
    def inequality(self, of: Outcome = "wealth", *, every: int | None = None) -> "pd.DataFrame":
        """Return an outcome's Gini, top shares and share below zero, by date as in `track`."""
        tops = (1, 5, 10, 20, 30)

        def measure(distribution: Distribution) -> dict[str, float]:
            shares = distribution.top_share(of, np.divide(tops, 100))
            values, weights = distribution._numbers(of)
            named = {f"top_{top}": share for top, share in zip(tops, shares, strict=True)}
            return {"gini": distribution.gini(of), **named, "negative": weights @ (values < 0)}

        return self.track(measure, every=every)

    def _years(self) -> range:
        """Return the first date of each whole year."""
        length = self._simulation.economy.market._year
        if len(self.dates) < length:
            raise ParameterError(f"There are {len(self.dates)} dates, which is less than a year.")
        return self.dates[: len(self.dates) // length * length : length]

    def yearly(self) -> "pd.DataFrame":
        """Return each year's means of the aggregates, by the market's `periods_per_year`.

        The columns are Y, C, market_consumption (Y − I), I, K, L; N, the employment rate, if all
        types have one; productivity, Y over N or else L; and labor_share. Under permanent
        aggregate shocks, amounts include their cumulative effect.
        """
        import pandas as pd

        economy, history = self._simulation.economy, self._history
        level = np.cumprod(economy.growth[history["state"]])
        flows = history | {"market_consumption": history["Y"] - history["I"]}
        flows["wages"] = history["w"] * history["L"]
        amounts = ("Y", "C", "market_consumption", "I", "K", "wages")
        table = {name: flows[name] * level for name in amounts} | {"L": history["L"]}
        rates = [process.unemployment for process in economy.exogenous]
        if all(rate is not None for rate in rates):
            table["N"] = 1 - np.dot(list(economy.shares.values()), np.array(rates))[flows["state"]]
        means = series.time_aggregate(np.column_stack(list(table.values())), self._years().step)
        years = dict(zip(table, means.T, strict=True))
        years["productivity"] = years["Y"] / years.get("N", years["L"])
        years["labor_share"] = years.pop("wages") / years["Y"]
        return pd.DataFrame(years).rename_axis("year")

    @checks.keywords
    def yearly_shares(
        self, of: str = "income", *, cuts: Any = CUTS, wealth: ImposedWealth | None = None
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
        if (of, *edges, wealth) not in self._shares:
            years, kinds = (
                Years(self._simulation, self._steady, self._years(), self._history),
                list({of, "wealth"}),
            )
            samples = years.modeled(kinds) if wealth is None else years.imposed(kinds, wealth)
            curves = np.hstack([[inequality.lorenz_by_row(*x, edges) for x in s] for s in samples])
            for i, kind in enumerate(kinds):  # wealth comes almost free with the same replay
                self._shares[kind, *edges, wealth] = np.diff(curves[i])
        return pd.DataFrame(
            self._shares[of, *edges, wealth], columns=labels, copy=True
        ).rename_axis("year")

    def to_frame(self) -> "pd.DataFrame":
        """Return the `history`."""
        return self.history

    def _moments(self) -> Table:
        values = [self._history[name] for name in ("K", "L", "Y", "C", "I", "r", "w")]
        rows = (["mean", *map(np.mean, values)], ["sd", *(x.std().round(12) for x in values)])
        return [["", *"KLYCIrw"], *rows]

    def _summary(self) -> Summary:
        return Summary(f"Run of {len(self.dates)} periods", {"seed": self.seed}, [self._moments()])

    def _draw(self, chart: Chart) -> "Axes":
        chart.line(self.dates, self._history["K"], linewidth=1)
        return chart.label("date", "capital, K")
