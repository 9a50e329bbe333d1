"""An equilibrium under aggregate risk."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.cells import Cells
from hetmacro.agents.choice import Outcomes
from hetmacro.agents.distribution import Distribution, Outcome
from hetmacro.agents.joint import Mesh, ScaledCells
from hetmacro.agents.levels import pool
from hetmacro.agents.period import Period
from hetmacro.agents.solution import euler_errors
from hetmacro.arrays import Array, read_only
from hetmacro.markets.cycle.accuracy import Accuracy
from hetmacro.markets.cycle.iteration import Iteration
from hetmacro.markets.cycle.simulation import Simulation
from hetmacro.markets.cycle.weighted import Cursor
from hetmacro.markets.rules import Rule
from hetmacro.parameters import Immutable

if TYPE_CHECKING:
    import pandas as pd

    from hetmacro.markets.krusell_smith import KrusellSmithMarket


class CycleEquilibrium(Immutable):
    """The result of `KrusellSmithMarket.solve`.

    Only a few hundred histograms are kept. Any other date's is replayed from them on request.

    Attributes
    ----------
    rule : Rule
        The equilibrium rule.
    accuracy : Accuracy
    solution : Solution or PopulationSolution
        The households' policies. Queries take ``aggregate_state=`` and ``K=``.
    states : ndarray of int
        The whole path of aggregate states, burn-in included.
    dates : range
        The dates after the burn-in.
    iterations : int
        Rounds of solving and simulating.
    residual : float
        What was left of the gap between the rule believed and the rule fitted.
    wealth_drift : float
        How far the distribution of wealth at the end of the path is from that at its start, as a
        share of total wealth. If it would not settle, reading the distribution gives a warning.
    market : KrusellSmithMarket
    """

    rule: Rule
    accuracy: Accuracy
    solution: Any
    states: Array
    dates: range
    iterations: int
    residual: float
    wealth_drift: float
    _settled: bool
    market: "KrusellSmithMarket"
    _simulation: Simulation
    _steady: list[Period]
    _cursors: dict[Any, Cursor]
    _history: dict[str, Array]

    def __init__(self, iteration: Iteration) -> None:
        economy, simulation, law = iteration.economy, iteration.simulation, iteration.fitted
        sample = iteration.sample(law.rule)
        z, K = sample.states, np.exp(sample.x[:, 0])
        L = np.exp(sample.y[:, -1]) if economy.elastic else iteration.labor[z]
        inflow, A = simulation.record[iteration.burn_in : -1, -2:].T
        Y, left = economy.by_state("_output", z, K, L), economy.by_state("_left", z, K)
        prices = economy.prices(z, K, L)
        history = {"state": z, "K": K, "A": A, "L": L, "Y": Y, "C": inflow - A, "I": A - left}
        history |= {"r": prices["r"], "w": prices["w"], "outside_income": inflow - Y - left}
        self._set(
            rule=law.publish(economy.cycle, economy.elastic),
            accuracy=Accuracy(law, sample, simulation.beliefs, self._euler_errors),
            solution=economy.market._as_given(simulation.solutions),
            states=read_only(iteration.states),
            dates=range(iteration.burn_in, iteration.states.size),
            iterations=iteration.rounds,
            residual=iteration.residual,
            wealth_drift=iteration.drift,
            _settled=iteration.carrying or iteration.steady,
            market=economy.market,
            _simulation=simulation,
            _steady=iteration.start.periods,
            _cursors={},
            _history=history | dict(zip(law.rule._statistics, sample.x.T[1:], strict=True)),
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

    def _euler_errors(self) -> tuple[Array, Array]:
        errors, masses = [], []
        for date, types in self._outcomes(self._spaced(None, 20)):
            point = int(self.states[date]), self._simulation.record[date, :-3]
            for solution, (outcomes, mass) in zip(self._simulation.solutions, types, strict=True):
                errors.append(euler_errors(outcomes, solution._after(*point)))
                masses.append(mass)
        return np.concatenate(errors), np.concatenate(masses)

    def _spaced(self, every: int | None, count: int = 200) -> range:
        if every is None:
            every = max(len(self.dates) // count, 1)
        return self.dates[:: checks.integer("every", every, at_least=1)]

    def _distributions(self, dates: Iterable[int]) -> Iterator[Distribution]:
        if not self._settled:
            warnings.warn(
                f"Wealth has not settled: it moves by {self.wealth_drift:.1%} of its total over "
                "the path. The distribution describes this path, not the long run. Raise periods.",
                stacklevel=2,
            )
        shares = self._simulation.economy.shares
        for date, types in self._outcomes(dates):
            yield pool(
                [
                    (name, share, self._cells(i, date, outcomes, mass / share))
                    for i, ((name, share), (outcomes, mass)) in enumerate(
                        zip(shares.items(), types, strict=True)
                    )
                ]
            )

    def _cells(self, which: int, date: int, outcomes: Outcomes, mass: Array) -> Cells:
        steady = self._steady[which]

        def masses(powers: tuple[complex, ...]) -> Array:
            if (which, powers) not in self._cursors:
                self._cursors[which, powers] = Cursor(self._simulation, which, steady, powers)
            return self._cursors[which, powers].at(date)

        cells = Cells.on_grid(outcomes, mass)
        if steady.risks.spreads:
            cells = ScaledCells(
                outcomes, masses, partial(Mesh.stationary, steady.risks), known={1: mass}
            )
        cells.steady = steady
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

    def __repr__(self) -> str:
        mean = self._history["K"].mean()
        return f"Equilibrium over {len(self.dates)} periods, mean K {mean:.6g}\n{self.rule}"
