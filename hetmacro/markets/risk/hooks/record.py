"""An equilibrium of a market whose hooks set its prices, and further runs under its rule."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hetmacro import progress
from hetmacro.arrays import Array
from hetmacro.engine.batch import only
from hetmacro.engine.comparable import OF_HOURS, YARDSTICKS
from hetmacro.engine.euler import euler_errors
from hetmacro.engine.groups import Group
from hetmacro.engine.path import SteadyPopulation
from hetmacro.engine.risk.grids import Grids
from hetmacro.engine.solved import SolvedTypes
from hetmacro.errors import ParameterError
from hetmacro.markets.parts.people import solved_as
from hetmacro.markets.parts.rules import Rule
from hetmacro.markets.risk.accuracy import EULER_DATES, Measures, OnItsOwn, Percent
from hetmacro.markets.risk.equilibrium import AtRest, Design, RiskRecord, SamplesRecord, Valued
from hetmacro.markets.risk.hooks.alone import on_its_own
from hetmacro.markets.risk.hooks.clearing import clear
from hetmacro.markets.risk.hooks.economy import Economy
from hetmacro.markets.risk.hooks.history import HooksHistory, MarketRun, columns_of_trial
from hetmacro.markets.risk.hooks.households import Households, checkpoints_for
from hetmacro.markets.risk.hooks.responses import Responses
from hetmacro.markets.risk.hooks.shocks import Draws
from hetmacro.markets.risk.hooks.surprises import news_of, surprises_of
from hetmacro.markets.risk.hooks.sweep import Sweeper, Swept
from hetmacro.markets.risk.hooks.trial import Course, Trial
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.shocks.ar1 import AR1
from hetmacro.shocks.markov import MarkovChain

if TYPE_CHECKING:
    import pandas as pd

BRANCH_DATES = 10_000  # of all the runs that are cleared together


class Branch(NamedTuple):
    """A run that sets out after a `date` whose households another has kept."""

    run: MarketRun
    date: int
    states: Array
    innovations: Array


class Sampler:
    """Runs a solved economy on other paths, under the same rule."""

    def __init__(self, solved: "HooksRecord") -> None:
        self.run = run = solved.run
        self.economy = economy = Economy(solved.steady, run.beliefs.shocks, solved.form)
        news = news_of(economy)
        self._surprises = surprises_of(economy, news)
        self._responses = Responses(economy, solved.active_totals, news)
        self.grids = [
            Grids(own.nodes, x) for own, x in zip(run.types, run.above_limit, strict=True)
        ]
        self._households = Households(economy, [own.plans for own in run.types], self.grids)

    def clear(self, branches: Sequence[Branch], keep: Collection[int] = ()) -> Swept:
        """Return the runs one after another, with every date cleared."""
        shocks = self.economy.shocks
        parts = [
            shocks.after(run.states.draws.at(only(date)), *own) for run, date, *own in branches
        ]
        draws = Draws(*map(np.concatenate, zip(*parts, strict=True)))
        shocks.require_valid(self.economy.steady.market, draws)
        firsts = np.cumsum([0, *(own.states.size for own in branches[:-1])]).tolist()
        by_first = dict(zip(firsts, branches, strict=True))
        first_lags = {t: own.run.carried[own.date] for t, own in by_first.items()}
        course = Course(self.economy, draws, first_lags)
        starts = {t: own.run.kept[own.date] for t, own in by_first.items()}
        usual = np.tile(self.run.carried.mean(axis=0), (course.size, 1))
        guess = on_its_own(course, self.run.beliefs, usual).guess
        sweeper = Sweeper(self._households, self._responses, starts, keep)
        return clear(sweeper, Trial.at(course, self.run.beliefs, self._surprises, guess))

    def sample(self, branch: Branch, share: float) -> tuple[MarketRun, dict[str, Array]]:
        """Return one run, which may take this `share` of the usual memory, and its columns."""
        periods = branch.states.size
        keep = {*checkpoints_for(self.economy, self.grids, periods, share), periods - 1}
        trial, kept, _ = self.clear([branch], keep)
        run = replace(
            self.run,
            above_limit=[own.above_limit for own in self.grids],
            states=trial.states,
            carried=trial.guess.carried,
            faced=trial.faced(),
            kept={-1: branch.run.kept[branch.date], **kept},
        )
        return run, columns_of_trial(trial)


@dataclass(frozen=True, eq=False)
class HooksMeasures:
    """The measures of a rule's accuracy. Euler errors are computed when first read."""

    history: HooksHistory
    regressions: "pd.DataFrame"
    on_its_own: OnItsOwn
    K_by_rule: Array | None
    price_forecasts: None = None

    @cached_property
    def euler(self) -> Percent:
        """Households' Euler errors on a few dates, given the lags that those really leave."""
        run = self.history.run
        errors = []
        masses = []
        dates = self.history.spaced(None, min(EULER_DATES, self.history.affordable // 4))
        for date, parts in zip(dates, self.history.parts(dates), strict=True):
            for solved, part in zip(run.types, parts, strict=True):
                later = solved.after(run.states.at(only(date)), run.carried[only(date)])
                cells = part.cells.whole or part.cells
                people = cells.households
                for age in np.unique(people.member).tolist():
                    own = people.member == age
                    ahead = solved.at_next_age(later, age)
                    errors.append(euler_errors(people.of_member(age), ahead))
                    masses.append(part.share * cells.weighted(1)[own])
        return Percent.among(errors, masses)


@dataclass(frozen=True, eq=False)
class HooksRecord(HooksHistory, RiskRecord):
    """Its history, with the rule that was fitted on it.

    Attributes
    ----------
    steady : EquilibriumRecord
    preset : Market, optional
        The market that was solved, if that has set up the steady one and its shocks.
    form : Rule
        As the user gave it.
    active_totals : list of int
        Those that the market's equations read.
    """

    steady: EquilibriumRecord
    preset: object | None
    form: Rule
    active_totals: list[int]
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
        return self.preset or self.steady.market

    @property
    def solved(self) -> SolvedTypes:
        """The households' policies."""
        return solved_as(self.steady.market.agents, self.run.types)

    @property
    def chains(self) -> Mapping[str, MarkovChain]:
        """The independent chains, by name."""
        return self.run.beliefs.shocks.chains

    @property
    def processes(self) -> Mapping[str, AR1]:
        """The continuous shocks, by name."""
        return self.run.beliefs.shocks.processes

    def stored(self) -> tuple[Array, Array]:
        """Return the dates after the burn-in that were kept, and their states."""
        dates = np.array(sorted(self.run.kept.keys() & self.dates), int)
        return dates, self.states[dates]

    def samples(self, design: Design, start: str | float | Group) -> SamplesRecord:
        """Return runs that start from random dates of this one, or each after the last."""
        if not isinstance(start, str):
            raise ParameterError(
                "start gives only the households, but this market's lags must go with them. Use "
                "start='settled' or 'consecutive'."
            )
        sampler = Sampler(self)
        shocks = self.run.beliefs.shocks
        histories: list[HooksHistory] = []
        for number, seed in enumerate(np.random.SeedSequence(design.seed).spawn(design.samples)):
            progress.report(f"sample {number + 1} of {design.samples}")
            rng = np.random.default_rng(seed)
            run, date = self.run, int(rng.choice(self.stored()[0]))
            if start == "consecutive" and histories:
                run, date = histories[-1].run, histories[-1].dates[-1]
            chances = self.cycle.transition[run.states.draws.state[date]]
            states = design.states(number, self.cycle, chances, rng)
            branch = Branch(run, date, states, shocks.innovations(states.size, rng))
            run, columns = sampler.sample(branch, 1 / design.samples)
            columns = {name: values[design.discard :] for name, values in columns.items()}
            dates = range(design.discard, states.size)
            histories.append(HooksHistory(run, dates, design.seed, columns, 0.0, self.excess))
        return SamplesRecord(histories)

    def branches(self, starts: Array, states: Array, innovations: Array) -> dict[str, Array]:
        """Return the variables of runs that set out after some dates."""
        sampler = Sampler(self)
        branches = [
            Branch(self.run, *own) for own in zip(starts.tolist(), states, innovations, strict=True)
        ]
        count = max(BRANCH_DATES // states.shape[1], 1)
        batches = (branches[first : first + count] for first in range(0, len(branches), count))
        parts = [columns_of_trial(sampler.clear(batch).trial) for batch in batches]
        names = (name for name in parts[0] if name != "state" or not self.chains)
        return {
            name: np.concatenate([own[name] for own in parts]).reshape(states.shape)
            for name in names
        }

    def at_rest(self) -> AtRest:
        """Return the steady state, unless shocks change what utility means."""
        for solved in self.run.types:
            for moved in solved.own.parameters.values():
                steps = {step for path in moved.places for step in path}
                of_hours = OF_HOURS if "hours" in steps else ()
                if tastes := steps & {*YARDSTICKS, *of_hours, "taste_scale", "survival"}:
                    raise ParameterError(
                        f"{min(tastes)} moves with the economy, so utility under this risk is not "
                        "comparable with that of the steady state. Compare consumption instead."
                    )
        people = SteadyPopulation(self.steady.households)
        return AtRest(people, [solved.at_rest for solved in self.run.types])

    def valued(self, dates: Iterable[int]) -> Iterator[list[Valued]]:
        """Yield each type at each date."""
        for date in dates:
            weights = self.run.faced.weights[date]
            yield [
                Valued(part, replay.wealth, solved.anchor_in(part.cells.households.policy, weights))
                for solved, (part, replay) in zip(self.run.types, self.replays(date), strict=True)
            ]

    def past_shocks(self, dates: Array) -> Array:
        """Return the processes, and the summaries that a rule could use."""
        return self.run.states.draws.exogenous[dates]

    def on_nodes(self, dates: Array) -> tuple[Array, Array]:
        """Return the weights of some dates on the nodes, and how those lead to each other."""
        moves = self.run.beliefs.chances.weights
        return self.run.faced.weights[dates, : len(moves)], moves
