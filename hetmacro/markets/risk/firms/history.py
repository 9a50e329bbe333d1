"""A run whose prices are marginal products: its aggregates and its cross-sections."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.batch import only
from hetmacro.engine.cross_section import CrossSection, Part, mass_of_cells, spread_on_grid
from hetmacro.engine.luck import Arrival, ByDraw, with_luck
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.period import Period, all_alike
from hetmacro.engine.permanent_income import Powers
from hetmacro.engine.sides import sides_on
from hetmacro.markets.parts.firms import capital_left, output
from hetmacro.markets.parts.rules import statistics_of
from hetmacro.markets.risk.firms.simulate import EconomyRun
from hetmacro.markets.risk.firms.weighted import cursor
from hetmacro.markets.risk.history import AtDate, History
from hetmacro.shocks.markov import MarkovChain


def aggregates_of(run: EconomyRun, first: int = 0) -> dict[str, Array]:
    """Return the market's variables and the rule's statistics, from the `first` date on."""
    economy = run.economy
    forecasts = run.tables.forecasts
    z = run.path.states[first:]
    x = run.variables[first:]
    inflow = run.record.inflow[first:]
    A = run.record.assets[first:]
    K = np.exp(x[:, 0])
    L = forecasts.labor(z, x) * np.exp(run.record.labor_gap[first:])
    Y = economy.by_state(output, z, K, L)
    left = economy.by_state(capital_left, z, K)
    prices = economy.prices(z, K, L)
    columns = {"state": z, "K": K, "A": A, "L": L, "Y": Y, "C": inflow - A, "I": A - left}
    columns |= {"r": prices["r"], "w": prices["w"], "outside_income": inflow - Y - left}
    return columns | dict(zip(statistics_of(forecasts.rule.form), x.T[1:], strict=True))


class TypeAtDate(NamedTuple):
    """One type's cells at a date, with their mass in the whole population."""

    outcomes: Outcomes
    mass: Array
    drawn: ByDraw | None = None  # with a portfolio


@dataclass(frozen=True, eq=False)
class FirmsHistory(History):
    """The reported dates of a `run`."""

    run: EconomyRun
    steady: list[Period]  # each type's, with the aggregate risk averaged away
    dates: range
    seed: int
    columns: dict[str, Array]
    unsettled: float
    excess: float

    @classmethod
    def of(
        cls,
        run: EconomyRun,
        steady: list[Period],
        burn_in: int,
        seed: int,
        unsettled: float = 0.0,
        excess: float = 0.0,
    ) -> "FirmsHistory":
        """Return the history after a burn-in."""
        dates = range(burn_in, run.path.states.size)
        return cls(run, steady, dates, seed, aggregates_of(run, burn_in), unsettled, excess)

    @property
    def states(self) -> Array:
        """The Markov state at each date of the whole path."""
        return self.run.path.states

    @property
    def cycle(self) -> MarkovChain:
        """Their chain."""
        return self.run.economy.cycle

    @property
    def year(self) -> int:
        """The number of periods in a year."""
        return self.run.economy.year

    @property
    def affordable(self) -> int:
        """The number of dates whose cross-sections can be held at once."""
        return 40 if any(period.risks.spreads for period in self.steady) else 200

    @property
    def efficiency(self) -> Array:
        """The cumulative effect of permanent aggregate shocks."""
        return np.cumprod(self.run.economy.growth[self.columns["state"]])

    @property
    def employment(self) -> Array | None:
        """The share of households who are in work, if all types have one."""
        economy = self.run.economy
        rates = [problem.states.unemployment for problem in economy.problems]
        if any(rate is None for rate in rates):
            return None
        return 1 - np.dot(list(economy.shares.values()), np.array(rates))[self.columns["state"]]

    def households(self, dates: Iterable[int]) -> Iterator[tuple[int, list[TypeAtDate]]]:
        """Yield each date with the households of each type."""
        run = self.run
        drawn: dict[int, ByDraw] = {}
        for date, opening in run.replay(dates, drawn):
            types = []
            for which, (own, mass) in enumerate(zip(run.tables.types, opening, strict=True)):
                policy = own.solved.at(run.point(date), run.record.labor_gap[date])
                by_draw = mass[: policy.period.opening_states, : policy.period.shape[2]]
                if policy.period.nonconcave:
                    outcomes: Outcomes = sides_on(policy, own.incoming[None])
                    by_cell = mass_of_cells(outcomes, by_draw.sum(axis=1))
                else:
                    outcomes = Outcomes.on_grid(policy, own.incoming[None])
                    by_cell = by_draw.ravel()
                types.append(TypeAtDate(outcomes, by_cell, drawn.get(which)))
            yield date, types

    def parts(self, dates: Iterable[int]) -> Iterator[list[Part]]:
        """Yield the cross-section of each type, at each date."""
        shares = self.run.economy.shares
        for date, types in self.households(dates):
            pairs = enumerate(zip(shares.items(), types, strict=True))
            yield [
                Part(name, share, self._cells(which, date, own._replace(mass=own.mass / share)))
                for which, ((name, share), own) in pairs
            ]

    def _masses(self, which: int, date: int, powers: Powers) -> Array:
        return cursor(self.run, which, self.steady[which], powers).at(date)

    def _ended_before(self, which: int, date: int, powers: Powers) -> Array:
        return cursor(self.run, which, self.steady[which], powers).before(date)[None]

    def _arrival(self, which: int, date: int) -> Arrival:
        run = self.run
        motion = run.tables.types[which]
        moves = run.moves_into(date, which, motion.unweighted(run.state_before(date)))
        member = only(motion.member[run.path.states[date]])
        ended = partial(self._ended_before, which, date)
        return Arrival(moves, motion.weighting(1.0), member, ended)

    def _cells(self, which: int, date: int, own: TypeAtDate) -> CrossSection:
        outcomes, mass, drawn = own
        steady = self.steady[which]
        cells = CrossSection.of(outcomes, mass)
        if steady.risks.spreads:
            spread = spread_on_grid(outcomes, partial(self._masses, which, date), known={1: mass})
            cells = CrossSection.of(outcomes, spread)
        if drawn is not None:
            cells = with_luck(cells, self._arrival(which, date), drawn)
        tails = None if all_alike(self.run.economy.problems[which]) else steady
        return replace(cells, steady=tails, source=AtDate(self, date, which), excess=self.excess)
