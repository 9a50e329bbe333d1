"""A run's aggregates and cross-sections, after its burn-in."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hetmacro import checks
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
class History:
    """The `dates` of a run that are reported."""

    run: EconomyRun
    steady: list[Period]  # each type's, with the aggregate risk averaged away
    dates: range
    seed: int
    columns: dict[str, Array]
    unsettled: float  # how far wealth drifts over the path, if that calls for a warning
    excess: float  # the lottery's share in the variance of wealth, if that does

    @classmethod
    def of(
        cls,
        run: EconomyRun,
        steady: list[Period],
        burn_in: int,
        seed: int,
        unsettled: float = 0.0,
        excess: float = 0.0,
    ) -> "History":
        """Return the history after a burn-in."""
        dates = range(burn_in, run.path.states.size)
        return cls(run, steady, dates, seed, aggregates_of(run, burn_in), unsettled, excess)

    def spaced(self, every: int | None, count: int = 200) -> range:
        """Return dates that are `every` apart, or by default about `count` of them."""
        if every is None:
            every = max(len(self.dates) // count, 1)
        return self.dates[:: checks.integer("every", every, at_least=1)]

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


class AtDate(NamedTuple):
    """The source of one type's cross-section at one date of a run."""

    history: History
    date: int
    which: int
