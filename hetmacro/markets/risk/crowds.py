"""All households as one period hands them to the next: a continuum, or individuals.

Either kind moves in a compiled loop if that knows its stages, and otherwise in a plain loop over
the stages, which calls the same kernels for the decision.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hetmacro.arrays import Array, plain, stack
from hetmacro.engine.batch import only
from hetmacro.engine.luck import ByDraw, by_draw
from hetmacro.engine.moves import rebin, split_between
from hetmacro.engine.panel import surviving
from hetmacro.engine.panel_run import apportion
from hetmacro.engine.people import Draws, People, Slot
from hetmacro.engine.permanent_income import Sample
from hetmacro.kernels import economy as kernels
from hetmacro.kernels.chebyshev import node_weights
from hetmacro.markets.risk.economy import Economy
from hetmacro.markets.risk.lattice import Mixture
from hetmacro.markets.risk.policies import Point
from hetmacro.markets.risk.tables import Tables

SLOTS = {
    "fate": Slot(kernels.FATE),
    "state": Slot(kernels.STATE),
    "transitory": Slot(kernels.TRANSITORY),
}


class Running(NamedTuple):
    """A run in progress: what a crowd moves along, and what it fills in."""

    path: kernels.Path
    tables: Tables
    record: kernels.Aggregates
    opening: Array  # (I, P, T, N): the last date's mass after its shocks
    undecided: bool  # whether those of date 0 have taken no option yet, and arrive as newborns do
    # Where it is wanted, each type's last opening mass by the draw of its return.
    drawn: dict[int, ByDraw] | None = None

    def points(self, date: int) -> tuple[Point | None, Point]:
        """Return the state of the economy before a date, and at it."""
        return points_around(self.path.states, self.variables, date, self.undecided)

    @property
    def variables(self) -> Array:
        """Those on which the policies depend, at each date."""
        return self.record.variables[:, : self.tables.forecasts.grid.dimensions]


def points_around(
    states: Array, variables: Array, date: int, undecided: bool
) -> tuple[Point | None, Point]:
    """Return the economy in which portfolios were chosen, if any were, and that in which they pay.

    `states` starts with that before date 0, whose variables are taken to be those of date 0.
    """
    before = Point(int(states[date]), variables[max(date - 1, 0)])
    return None if undecided and date == 0 else before, Point(
        int(states[date + 1]), variables[date]
    )


@dataclass(frozen=True, eq=False)
class Crowd(ABC):
    """Everybody's end-of-period assets and states."""

    economy: Economy

    @property
    def noise(self) -> float:
        """How much of the wealth that moves over a run is down to sampling."""
        return 0.0

    @property
    @abstractmethod
    def size(self) -> int:
        """How many numbers it holds."""

    @abstractmethod
    def copy(self) -> Self:
        """Return a crowd that can be moved on without this one."""

    def carried(self) -> Self:
        """Return the crowd that ended one run, as it starts the next along the same path."""
        return self

    @abstractmethod
    def like(self, grids: list[Array], masses: list[Array]) -> Self:
        """Return a crowd of this kind with these histograms, one per type."""

    @abstractmethod
    def histograms(self, grids: list[Array]) -> list[Array]:
        """Return each type's histogram (P, N)."""

    @abstractmethod
    def regridded(self, old: list[Array], new: list[Array]) -> Self:
        """Return the crowd on other grids."""

    @abstractmethod
    def ranked(self, tables: Tables) -> Sample:
        """Return rising levels of wealth, and their weights."""

    @abstractmethod
    def move(self, start: int, stop: int, run: Running) -> int:
        """Move on from date `start` to `stop`, or until capital strays. Return the date reached."""

    @abstractmethod
    def _assets(self, tables: Tables) -> float:
        """Return total assets."""

    def _decisions(self, dates: range, run: Running) -> Iterator[tuple[int, Array]]:
        """Yield each date with the weights of its aggregate nodes, for as long as capital stays."""
        path, tables, record, *_ = run
        weights = np.empty(len(tables.forecasts.grid.nodes))
        for date in dates:
            capital = self._assets(tables) * path.carry[path.states[date + 1]]
            record.variables[date, 0] = np.log(capital)
            if not abs(node_weights(path.box, record.variables[date], weights)) <= kernels.REACH:
                return
            yield date, weights
            record.assets[date] = self._assets(tables)


def _decide(date: int, weights: Array, run: Running) -> Array:
    """Return what the opening mass saves, and record its labor and its inflow."""
    path, tables, record, opening, *_ = run
    saved = np.empty_like(opening)
    flows = kernels.decide(tables.policies, path.states[date + 1], weights, opening, saved)
    record.labor_gap[date], record.inflow[date] = flows
    return saved


def _mixtures(date: int, masses: list[Array], run: Running) -> list[Mixture]:
    """Return what each type's opening mass follows, and record its labor and its inflow."""
    lattice = run.tables.lattice
    dimensions = run.tables.forecasts.grid.dimensions
    point = Point(int(run.path.states[date + 1]), run.record.variables[date, :dimensions])
    gap = lattice.clearing_gap(point, masses)
    mixtures = lattice.mixtures(point, gap)
    run.record.labor_gap[date] = gap
    run.record.inflow[date] = sum(map(Mixture.inflow, mixtures, masses))
    return mixtures


@dataclass(frozen=True, eq=False)
class Continuum(Crowd):
    """A mass (I, P, N) on each type's grid."""

    mass: Array

    @classmethod
    def empty(cls, economy: Economy) -> Self:
        """Return nobody, for `like`."""
        return cls(economy, np.empty(0))

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return self.mass.size

    def copy(self) -> Self:
        """Return a crowd that can be moved on without this one."""
        return type(self)(self.economy, self.mass.copy())

    def like(self, grids: list[Array], masses: list[Array]) -> Self:
        """Return the continuum with these histograms."""
        pairs = zip(self.economy.shares.values(), masses, strict=True)
        return replace(self, mass=stack(share * mass for share, mass in pairs))

    def histograms(self, grids: list[Array]) -> list[Array]:
        """Return each type's histogram."""
        types = zip(self.mass, self.economy.shares.values(), self.economy.rows, strict=True)
        return [mass[:rows] / share for mass, share, rows in types]

    def regridded(self, old: list[Array], new: list[Array]) -> Self:
        """Return the continuum on other grids."""
        return self.like(new, list(map(rebin, self.histograms(old), old, new)))

    def ranked(self, tables: Tables) -> Sample:
        """Return the nodes of all types in order, and their weights."""
        order = tables.order
        return Sample(tables.grid.ravel()[order], self.mass.sum(axis=1).ravel()[order])

    def _assets(self, tables: Tables) -> float:
        return kernels.holdings(tables.grid, self.mass)

    def move(self, start: int, stop: int, run: Running) -> int:
        """Move the histograms on."""
        path, tables, record, opening, *_ = run
        if tables.is_fused:
            given = path, tables.policies, tables.arrivals
            return kernels.run_histogram(start, stop, *given, record, opening, self.mass)
        reached = start
        for date, weights in self._decisions(range(start, stop), run):
            before, now = path.states[date : date + 2]
            opening[:] = 0.0
            masses = []
            for i, own in enumerate(tables.types):
                _, rows, slots, _ = own.period.shape
                moves = tables.moves[i][before]
                if own.period.returns is not None:
                    moves = own.investing(moves, *run.points(date))
                    if run.drawn is not None and date == stop - 1:
                        weighting = own.weighting(1.0, list(self.economy.shares.values())[i])
                        ended = self.mass[None, i, :rows]
                        unweighted = own.investing(own.unweighted(before), *run.points(date))
                        run.drawn[i] = by_draw(unweighted, weighting, ended, only(own.member[now]))
                mass = moves.arrive(self.mass[i, :rows], own.member[now])
                if run.undecided and date == 0 and own.period.options.size > 1:
                    shares = own.period.options.at_birth(own.period.states.shares[now])
                    mass = np.outer(shares, mass.sum(axis=0))
                opening[i, : len(mass), :slots] = mass[:, None] * own.risks.transitory[0, :, None]
                masses.append(mass)
            if self.economy.nonconcave:
                for i, mixture in enumerate(_mixtures(date, masses, run)):
                    final = mixture.forward(masses[i])
                    self.mass[i, : len(final)] = final
            else:
                kernels.advance(tables.grid, _decide(date, weights, run), opening, self.mass)
            reached = date + 1
        return reached


class PanelDesign:
    """How many households stand for each type, and their shocks, which are alike in every run."""

    def __init__(self, economy: Economy, agents: int, seed: int) -> None:
        self.economy = economy
        self.seed = seed
        self.counts = apportion(agents, list(economy.shares.values()))
        self.bounds = np.cumsum([0, *self.counts])
        self.weight = np.divide(economy.sizes, self.counts)  # of one household of each type
        self.type = np.repeat(np.arange(len(self.counts)), self.counts)

    def places(self, which: int) -> slice:
        """Return where a type's households are."""
        return slice(self.bounds[which], self.bounds[which + 1])

    @cached_property
    def shocks(self) -> kernels.Shocks:
        """The shocks as kernels take them. Growth is drawn under the neutral measure."""
        size = self.economy.size
        risks = [problem.risks for problem in self.economy.problems]
        states = [problem.states for problem in self.economy.problems]
        living = []
        for own in risks:
            tilted = own.growth_chances[0] * own.growth[0]
            living.append(own.passed_on(1) * tilted / tilted.sum())
        fate = np.cumsum(stack(living), axis=1)
        if any(own.mortal for own in risks):
            fate = np.pad(fate, ((0, 0), (0, 1)), constant_values=1)
        seeds = np.random.SeedSequence(self.seed).spawn(len(risks))
        unmatched = np.full(size, -1)
        return kernels.Shocks(
            keys=np.array([seed.generate_state(1, np.uint64)[0] for seed in seeds]),
            bounds=self.bounds,
            weight=self.weight,
            fate=fate,
            growth=stack((own.growth[0] for own in risks), fill=1),
            transition=stack((np.cumsum(own.transition, axis=-1) for own in states), fill=2),
            birth_state=stack((np.cumsum(own.shares, axis=-1) for own in states), fill=2),
            transitory=stack((np.cumsum(own.transitory) for own in risks), fill=2),
            unemployment=stack(
                unmatched if own.unemployment is None else own.unemployment for own in states
            ),
        )


@dataclass(frozen=True, eq=False)
class Individuals(Crowd):
    """Finitely many households."""

    design: PanelDesign
    assets: Array
    state: Array

    @classmethod
    def empty(cls, economy: Economy, agents: int, seed: int) -> Self:
        """Return nobody yet, for `like`."""
        return cls(economy, PanelDesign(economy, agents, seed), np.empty(0), np.empty(0))

    @property
    def noise(self) -> float:
        """How much of the wealth that moves over a run is down to sampling."""
        return 0.0 if self.economy.riskless else self.design.type.size**-0.5

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return self.assets.size + self.state.size

    def copy(self) -> Self:
        """Return a crowd that can be moved on without this one."""
        return replace(self, assets=self.assets.copy(), state=self.state.copy())

    def carried(self) -> Self:
        """Move each household on one place, or the lucky would meet the same luck in every run."""
        places = np.arange(self.assets.size)
        types = range(len(self.design.counts))
        order = np.concatenate([np.roll(places[self.design.places(i)], 1) for i in types])
        return replace(self, assets=self.assets[order], state=self.state[order])

    def like(self, grids: list[Array], masses: list[Array]) -> Self:
        """Return households at evenly spaced ranks of these histograms, with the same means."""
        assets = []
        states = []
        for grid, mass, count in zip(grids, masses, self.design.counts, strict=True):
            ranks = (np.arange(count) + 0.5) / count * mass.sum()
            state, node = np.divmod(np.searchsorted(np.cumsum(mass), ranks), grid.size)
            above = grid[node] - grid[0]
            mean = mass.sum(axis=0) @ (grid - grid[0]) / mass.sum()
            assets.append(grid[0] + (above * mean / above.mean() if above.any() else above + mean))
            states.append(state)
        state = plain(np.concatenate(states), dtype=np.int64)
        return replace(self, assets=np.concatenate(assets), state=state)

    def histograms(self, grids: list[Array]) -> list[Array]:
        """Return each type's households as a histogram."""
        masses = []
        for i, (grid, problem) in enumerate(zip(grids, self.economy.problems, strict=True)):
            own = self.design.places(i)
            in_state = self.state[own] == np.arange(self.economy.rows[i])[:, None]
            each = problem.risks.mean_income() / self.design.counts[i]
            masses.append(rebin(each * in_state, self.assets[own], grid))
        return masses

    def regridded(self, old: list[Array], new: list[Array]) -> Self:
        """Return the same households, who are not tied to a grid."""
        return self

    def ranked(self, tables: Tables) -> Sample:
        """Return the households in order, and their weights."""
        order = np.argsort(self.assets)
        return Sample(self.assets[order], self.design.weight[self.design.type[order]])

    def _assets(self, tables: Tables) -> float:
        return float(self.design.weight[self.design.type] @ self.assets)

    def move(self, start: int, stop: int, run: Running) -> int:
        """Move the households on."""
        path, tables, record, opening, *_ = run
        design = self.design
        count = self.assets.size
        people = kernels.Individuals(
            assets=self.assets,
            state=self.state,
            transitory=np.zeros(count, np.int64),
            type=design.type,
            node=np.empty(count, np.int64),
            share=np.empty(count),
        )
        if tables.is_fused:
            given = path, tables.policies, design.shocks
            return kernels.run_panel(start, stop, *given, record, opening, people)
        reached = start
        for date, weights in self._decisions(range(start, stop), run):
            types = range(len(tables.types))
            draws = [self._draw_shocks(which, date, run, people.transitory) for which in types]
            kernels.bin_households(tables.incoming, design.weight, people, opening)
            if self.economy.nonconcave:
                self._follow_lattice(date, run, draws)
            else:
                kernels.save_each(tables.grid, _decide(date, weights, run), design.weight, people)
            reached = date + 1
        return reached

    def _follow_lattice(self, date: int, run: Running, draws: list[Draws]) -> None:
        """Let each household decide. Labor clears, and is paid, as their histogram expects."""
        types = run.tables.types
        pairs = zip(run.opening, types, strict=True)
        masses = [mass[: own.period.opening_states].sum(axis=1) for mass, own in pairs]
        for which, mixture in enumerate(_mixtures(date, masses, run)):
            own = self.design.places(which)
            luck = np.array([draws[which].uniform(name) for name in ("corner", "node", "option")])
            mixture.draw(types[which].incoming, self.state[own], self.assets[own], luck)
            np.clip(self.assets[own], *types[which].grid[[0, -1]], out=self.assets[own])

    def _draw_shocks(self, which: int, date: int, run: Running, transitory: Array) -> Draws:
        """Take one type's households through the stages that come before their decision."""
        motion = run.tables.types[which]
        shocks = self.design.shocks
        key = shocks.keys[which]
        own = self.design.places(which)
        count = self.design.counts[which]
        before, now = run.path.states[date : date + 2]
        people = People(
            assets=self.assets[own],
            permanent_income=np.ones(count),
            state=self.state[own],
            age=np.zeros(count, np.int64),
            births=np.zeros(count, np.int64),
            member=np.full(count, motion.member[now]),
            transitory=transitory[own],
        )
        counters = kernels.COUNTERS * np.arange(count)
        random = Draws(key, date, counters, SLOTS, surviving(motion.period, 1.0), 1.0, before)
        stages = motion.period.before_decision
        if motion.period.returns is not None:
            chosen_at, paid_at = run.points(date)
            if chosen_at is not None:
                node, up = split_between(motion.grid, people.assets)
                shares = motion.shares(chosen_at)
                below = shares[people.state, node]
                people.share = below + up * (shares[people.state, node + 1] - below)
            shared = {id(motion.period.returns): motion.returns(paid_at)}
            stages = tuple(stage.with_parts(shared) for stage in stages)
        for stage in stages:
            stage.draw(motion.solved.policy.choices, people, random)
        if shocks.unemployment[which, now] >= 0:
            memories = motion.period.options.memories
            markov_state, last_option = np.divmod(people.state, memories)
            kernels.match_unemployment(key, date, shocks.unemployment[which, now], markov_state)
            people.state[:] = markov_state * memories + last_option
        if run.drawn is not None and motion.period.returns is not None:
            run.drawn[which] = ByDraw.of_people(people, motion.period, motion.incoming)
        return random
