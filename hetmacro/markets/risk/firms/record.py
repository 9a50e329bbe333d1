"""An equilibrium whose prices are marginal products."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hetmacro import progress
from hetmacro.arrays import Array
from hetmacro.engine.groups import Group
from hetmacro.engine.path import SteadyPopulation
from hetmacro.engine.resolution import TOLERANCE
from hetmacro.engine.solved import SolvedTypes, at_constant_prices
from hetmacro.engine.steady import perpetual_policy
from hetmacro.errors import ParameterError
from hetmacro.markets.parts.people import solved_as
from hetmacro.markets.parts.rules import Rule
from hetmacro.markets.risk.accuracy import Measures
from hetmacro.markets.risk.equilibrium import AtRest, Design, RiskRecord, SamplesRecord, Valued
from hetmacro.markets.risk.firms.history import FirmsHistory, aggregates_of
from hetmacro.markets.risk.firms.resample import Sampler
from hetmacro.markets.risk.firms.simulate import EconomyRun, StatePath
from hetmacro.markets.steady.solve import solve_steady
from hetmacro.shocks.markov import MarkovChain, columns_of

AMOUNTS = ("K", "A", "w", "Y", "C", "I", "outside_income")  # these grow with aggregate efficiency


def _in_levels(run: EconomyRun) -> dict[str, Array]:
    """Return a run's aggregates with its permanent shocks put back, and the chain's columns."""
    columns = aggregates_of(run)
    states = columns.pop("state")
    level = run.economy.growth[states].cumprod()
    for name in AMOUNTS:
        columns[name] = columns[name] * level
    for name, values in columns_of(run.economy.cycle, "productivity").items():
        columns[name] = values[states].astype(float)
    return columns


@dataclass(frozen=True, eq=False)
class FirmsRecord(FirmsHistory, RiskRecord):
    """Its history, with the rule that was fitted on it."""

    rule: Rule
    measures: Measures
    iterations: int
    residual: float
    wealth_drift: float
    options: Mapping[str, object]

    @property
    def accuracy(self) -> Measures:
        """That of its rule."""
        return self.measures

    @property
    def market(self) -> object:
        """What was solved."""
        return self.run.economy.market

    @property
    def solved(self) -> SolvedTypes:
        """The households' policies."""
        return solved_as(self.run.economy.market.agents, self.run.tables.solved)

    @property
    def chains(self) -> Mapping[str, MarkovChain]:
        """The one chain."""
        return {"productivity": self.cycle}

    def samples(self, design: Design, start: str | float | Group) -> SamplesRecord:
        """Return further runs."""
        if isinstance(start, str):
            return Sampler(self).from_the_solution(design, consecutive=start == "consecutive")
        return Sampler(self).from_given(design, start)

    def stored(self) -> tuple[Array, Array]:
        """Return the checkpoints after the burn-in, and the states before them."""
        checkpoints = self.run.checkpoints_from(self.dates[0])
        return checkpoints, self.states[checkpoints * self.run.interval - 1]

    def branches(self, starts: Array, states: Array, innovations: Array) -> dict[str, Array]:
        """Return the aggregates of runs from some checkpoints."""
        sampler = Sampler(self)
        runs = []
        for number, (checkpoint, own) in enumerate(zip(starts, states, strict=True)):
            progress.report(f"impulse {number // 2 + 1} of {len(starts) // 2}")
            path = StatePath(own, self.run.branch_at(checkpoint).state)
            runs.append(_in_levels(sampler.run(sampler.stored(checkpoint), path, share=0.0)[0]))
        return {name: np.array([run[name] for run in runs]) for name in runs[0]}

    def at_rest(self) -> AtRest:
        """Return the economy in which the shocks are at their long-run means."""
        economy = self.run.economy
        if (economy.growth != 1).any():
            raise ParameterError(
                "productivity has a column growth, so amounts are per unit of a level that never "
                "settles, and no steady state compares with them. Compare value() instead."
            )
        people = SteadyPopulation(
            solve_steady(economy.market.__on_average__(), 1e-8, 100).households
        )
        records = []
        for own, solved in zip(people.types, self.run.tables.solved, strict=True):
            policy = perpetual_policy(own.period, solved.policy.above_limit, own.policy, TOLERANCE)
            records.append(at_constant_prices(own.record.solved._replace(policy=policy)))
        return AtRest(people, records)

    def valued(self, dates: Iterable[int]) -> Iterator[list[Valued]]:
        """Yield each type at each date."""
        dates = list(dates)
        for date, parts in zip(dates, self.parts(dates), strict=True):
            yield [
                Valued(part, own.incoming[None], own.solved.anchor_in(self.run.point(date)))
                for part, own in zip(parts, self.run.tables.types, strict=True)
            ]

    def on_nodes(self, dates: Array) -> tuple[Array, Array]:
        """Return the weights of some dates on the members of a period, and their outlook."""
        forecasts = self.run.tables.forecasts
        in_state = self.states[dates, None] == np.arange(len(self.cycle))
        weights = in_state[:, :, None] * forecasts.grid.weights(self.run.variables[dates])[:, None]
        moves = forecasts.outlook.weights.reshape(forecasts.z.size, -1)
        return weights.reshape(dates.size, -1), moves
