"""All types of a market under aggregate risk: their policies, and their totals along a path."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from hetmacro import threads
from hetmacro.arrays import Array, plain
from hetmacro.engine.backward import Decided
from hetmacro.engine.risk.dates import UNBLENDED, TypeDates
from hetmacro.engine.risk.forward import Ended, TypeRun, Walked
from hetmacro.engine.risk.grids import Grids, correction_on
from hetmacro.engine.risk.inputs import Inputs, TypeInputs, entries
from hetmacro.engine.risk.nodes import policy_on_nodes
from hetmacro.engine.risk.plans import Outlooks, Plans, TypeOnNodes
from hetmacro.engine.totals import HEADS, Measure
from hetmacro.engine.walk import ShortGridError
from hetmacro.markets.equations import LIVING
from hetmacro.markets.risk.hooks.beliefs import Beliefs
from hetmacro.markets.risk.hooks.economy import Economy
from hetmacro.markets.risk.hooks.statistics import of_types
from hetmacro.markets.risk.hooks.surprises import (
    derivatives,
    news_of,
    policy_after_news,
    surprises_of,
)

CELLS = 2**20  # of one age, in the dates that are moved together
CHECKPOINTS = 220
CHECKPOINT_BYTES = 100e6

Everybody = list[Ended]  # by type


def checkpoints_for(
    economy: Economy, grids: Sequence[Grids], periods: int, share: float = 1.0
) -> range:
    """Return the dates whose households are kept, from which any others can be replayed."""
    pairs = zip(economy.people.types, grids, strict=True)
    cells = sum(np.prod(own.period.shape[:2]) * grid.above_limit.size for own, grid in pairs)
    count = int(np.clip(share * CHECKPOINT_BYTES // (16 * cells), 2, CHECKPOINTS))
    interval = -(-periods // count)
    return range(interval - 1, periods, interval)


def outlooks_of(beliefs: Beliefs, extremes: Inputs) -> Outlooks:
    """Return what households face at the nodes."""
    tomorrow = {origin: beliefs.after(origin) for origin in np.unique(beliefs.came_from).tolist()}
    return Outlooks(beliefs.inputs, tomorrow, beliefs.came_from, beliefs.chances, extremes)


def extremes_of(inputs: Inputs) -> Inputs:
    """Return the dates at which some input is at its lowest or its highest."""
    dates = [pick(x) for x in inputs.values() if np.ptp(x) for pick in (np.argmin, np.argmax)]
    return entries(inputs, np.unique([0, *dates]))


class Planner:
    """Solves each type's policies under some beliefs, starting from the last that it found."""

    def __init__(self, economy: Economy, grids: Sequence[Grids]) -> None:
        self.economy = economy
        self.news = news_of(economy)
        self.surprises = surprises_of(economy, self.news)
        self._nodes = [own.nodes for own in grids]
        self._corrections = list(map(correction_on, economy.people.types, self._nodes))
        self._last: tuple[Beliefs, list[Decided]] | None = None
        self._derivatives: dict[int, list[Decided]] = {}

    def _guess(self, which: int, beliefs: Beliefs) -> Array:
        if self._last is None:
            steady = self.economy.types[which].steady.policy.table[..., self._nodes[which]]
            return plain(steady, (len(beliefs.carried), *steady.shape))
        earlier, policies = self._last
        table = policies[which].table
        if earlier.basis is beliefs.basis:
            return table
        means = earlier.basis.to_nodes[beliefs.basis.nodes.draws.state, 0]  # by Markov state
        return np.tensordot(means, table, 1)

    def _plans(
        self, which: int, beliefs: Beliefs, outlooks: Outlooks, tolerance: float
    ) -> tuple[Decided, Plans]:
        economy = self.economy
        own = economy.types[which]
        kept = self._nodes[which]
        nodes = TypeOnNodes(own, outlooks, own.steady.policy.above_limit[kept])
        policy = policy_on_nodes(
            nodes.step(), nodes.lasting(self._guess(which, beliefs)), tolerance
        )
        if which not in self._derivatives:
            news = [(each, policy_after_news(own, each, economy)[..., kept]) for each in self.news]
            means = beliefs.basis.to_nodes[:, 0]
            inputs = self.surprises.inputs
            self._derivatives[which] = derivatives(
                nodes, policy.table, means, economy, news, inputs
            )
        mended = policy._replace(table=policy.table + self._corrections[which])
        tables, shares = zip(mended, *self._derivatives[which], strict=True)
        wanted = None if policy.shares is None else np.concatenate(shares)
        return policy, Plans(
            np.concatenate(tables), wanted, nodes.above_limit, nodes.least, nodes.curved
        )

    def solve(self, beliefs: Beliefs, extremes: Inputs, tolerance: float) -> list[Plans]:
        """Return each type's plans."""
        if self._last is not None and self._last[0].basis is not beliefs.basis:
            self._derivatives.clear()
        outlooks = outlooks_of(beliefs, extremes)
        types = range(len(self._nodes))
        solved = [self._plans(which, beliefs, outlooks, tolerance) for which in types]
        self._last = beliefs, [policy for policy, _ in solved]
        return [plans for _, plans in solved]


class Faced(NamedTuple):
    """What households face at each date: their inputs, and the weights on their plans' tables."""

    inputs: Inputs
    weights: Array


class Followed(NamedTuple):
    """What a path gives."""

    totals: Array  # (date, total)
    kept: dict[int, Everybody]  # by the date that they end
    nudged: Array  # (nudge, date, total): those of the same households, had they faced another


@dataclass(frozen=True, eq=False)
class Households:
    """Each type's `plans`, and the `grids` of its histograms, which grow where they must."""

    economy: Economy
    plans: Sequence[Plans]
    grids: list[Grids]
    _points: dict[int, int] = field(default_factory=dict, init=False)  # of each type's last blend

    @cached_property
    def _measures(self) -> list[Measure]:
        linear = self.economy.linear
        return [
            HEADS if name == LIVING else linear.equations.measure(name) for name in linear.totals
        ]

    def _run(self, which: int, faced: Faced, start: Ended) -> TypeRun:
        own: TypeInputs = self.economy.types[which]
        points = self._points.get(which, UNBLENDED)
        dates = TypeDates(own, self.plans[which], faced.inputs, faced.weights, points)
        run = TypeRun(dates, self.grids[which].above_limit, self._measures).blending(start)
        self._points[which] = run.dates.points
        return run

    def at_rest(self) -> Everybody:
        """Return the households of the steady state."""
        ended = []
        for own, plans, grids in zip(self.economy.types, self.plans, self.grids, strict=True):
            steady = own.steady
            powers = {1.0} | {each.power(steady.name, steady.cells) for each in self._measures}
            ended.append(Ended.at_rest(steady, grids.above_limit, powers, plans.least))
        return ended

    def follow(
        self,
        faced: Faced,
        starts: Mapping[int, Everybody],
        keep: Collection[int] = (),
        nudges: Sequence[Faced] = (),
    ) -> Followed:
        """Return the totals along a path, on which runs set out at the dates of `starts`."""
        while True:
            try:
                return self._follow(faced, starts, keep, nudges)
            except ShortGridError as error:
                (which,) = error.args
                self.grids[which] = self.grids[which].widened()

    def _follow(
        self,
        faced: Faced,
        starts: Mapping[int, Everybody],
        keep: Collection[int],
        nudges: Sequence[Faced],
    ) -> Followed:
        economy = self.economy
        types = range(len(self.plans))
        sizes = [own.above_limit.size for own in self.grids]
        begun = {date: list(map(Ended.padded, own, sizes)) for date, own in starts.items()}
        runs = [self._run(which, faced, begun[0][which]) for which in types]
        others = [
            [replace(run.dates, inputs=inputs, weights=weights) for inputs, weights in nudges]
            for run in runs
        ]
        length = len(faced.weights)
        cells = max(prod(run.steady.period.shape[1:3]) * run.above_limit.size for run in runs)
        stride = max(CELLS // cells, 1)
        sums = np.zeros((1 + len(nudges), length, len(self._measures)))
        statistics = np.zeros((length, len(economy.statistics)))
        kept: dict[int, Everybody] = {}
        for first in range(0, length, stride):
            threads.check()
            dates = np.arange(first, min(first + stride, length))
            last = int(dates[-1])
            wanted = {last, *(date for date in keep if first <= date <= last)}
            walks: list[Walked] = []
            for which, run in enumerate(runs):
                own = {date: x[which] for date, x in begun.items() if first <= date <= last}
                try:
                    walks.append(
                        run.walk(dates, own, wanted, bool(economy.statistics), others[which])
                    )
                except ShortGridError:
                    raise ShortGridError(which) from None
                totals = np.concatenate([walks[-1].totals[None], walks[-1].nudged])
                sums[:, dates] += run.steady.share * totals.swapaxes(1, 2)
            if economy.statistics:
                held = [
                    run.steady.share * np.asarray(own.holdings)
                    for run, own in zip(runs, walks, strict=True)
                ]
                statistics[dates] = of_types(economy.statistics, [run.grid for run in runs], held)
            kept |= {date: [own.kept[date] for own in walks] for date in wanted if date in keep}
            if first not in starts:
                del begun[first]
            begun.setdefault(last + 1, [own.kept[last] for own in walks])
        statistics = plain(statistics, (len(sums), *statistics.shape))
        totals = np.concatenate([self._per_head(sums, starts), statistics], axis=2)
        return Followed(totals[0], kept, totals[1:])

    def _per_head(self, sums: Array, starts: Mapping[int, Everybody]) -> Array:
        """Return sums (·, date, total) per living head, with the growth of the living for heads."""
        if LIVING not in self.economy.totals:
            return sums
        column = self.economy.totals.index(LIVING)
        heads = sums[0, :, column]
        before = np.roll(heads, 1)
        for date, everybody in starts.items():
            pairs = zip(self.economy.people.types, everybody, strict=True)
            before[date] = sum(
                own.share * x.masses[HEADS.power(own.name, own.cells)].sum() for own, x in pairs
            )
        per_head = sums / heads[:, None]
        per_head[:, :, column] = heads / before
        return per_head
