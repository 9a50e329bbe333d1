"""One type's policies and histograms at every date of a path."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.batch import only, rows
from hetmacro.engine.borrowing import best_option
from hetmacro.engine.cross_section import CrossSection
from hetmacro.engine.crowding import require_room_on_path
from hetmacro.engine.forward import Masses, mass_along
from hetmacro.engine.inputs import InputPath
from hetmacro.engine.luck import Arrival, Parting, with_luck
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Weighting, complex_mass, in_parts
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.period import Period, Problem
from hetmacro.engine.permanent_income import IncomeBins, IncomeSpread, Powers
from hetmacro.engine.policy import SavingPolicy, require_concave
from hetmacro.engine.preferences import PREFERENCE_HOOKS
from hetmacro.engine.resolution import too_short
from hetmacro.engine.sides import cells_on
from hetmacro.engine.steady_type import InitialMass, SteadyType, require_same_income
from hetmacro.engine.totals import Measure, parted_cells
from hetmacro.errors import InfeasibleError, ParameterError

NEGLIGIBLE = 1e-5  # the share of wealth that may reach the top of a self-sized grid
STOCK_DATES = 10  # the most in a stretch with a second state, which bounds the working memory


class ShortGridError(Exception):
    """The histogram's grid must grow."""


class Stretch(NamedTuple):
    """Consecutive dates with the same parameters. Each date of a life cycle is a stretch."""

    dates: range
    problem: Problem
    policy: SavingPolicy

    def members_at(self, date: int) -> slice:
        """Return the members of one date."""
        if self.problem.traits.lifetime is None:
            return only(date - self.dates.start)
        return self.policy.period.everybody


class Walked(NamedTuple):
    """A stretch, with its masses under each power of permanent income."""

    stretch: Stretch
    law: LawOfMotion
    masses: dict[float, Masses]

    @property
    def dates(self) -> Array:
        """The date of each member."""
        period = self.law.period
        return self.stretch.dates.start + period.calendar.dates(period.size)


class Snapshot(NamedTuple):
    """The households of one date."""

    cells: CrossSection
    node: Array  # of each cell, in (B, P, K)
    heads: float


def _problems(steady: Problem, inputs: list[InputPath], horizon: int, rate: float) -> list[Problem]:
    """Return each date's problem. `rate` is unemployment before the first date."""

    @cache
    def problem_at(amounts: tuple[float, ...]) -> Problem:
        changes = {
            path: moved.value(path, amount)
            for moved, amount in zip(inputs, amounts, strict=True)
            for path in moved.places
        }
        return steady.changed(changes) if changes else steady

    problems = []
    for date in range(horizon):
        try:
            problem = problem_at(tuple(moved.series.item(date) for moved in inputs))
            jobs = problem.states.jobs
        except ParameterError as error:
            raise type(error)(f"At date {date}: {error}") from None
        if jobs is not None:
            rate = np.dot([rate, 1 - rate], jobs.transition[0, 0, :, 0])
            if abs(rate - jobs.unemployment[0]) > 1e-13:
                problem = problem.with_unemployment(rate)
        problems.append(problem)
    return problems


class TypePath:
    """A type that foresees these `prices` and `inputs`, and after them the steady state `after`.

    A price has an entry, or a row by age, for each date. The `initial` households leave the steady
    state `before`. `births` is as for a `Weighting`.
    """

    def __init__(
        self,
        before: SteadyType,
        after: SteadyType,
        prices: Mapping[str, Array],
        inputs: list[InputPath],
        initial: InitialMass,
        births: float,
    ) -> None:
        require_same_income(before.period, after.period)
        self.before = before
        self.after = after
        self.initial = initial
        self.births = births
        self.horizon = len(prices["r"])
        self.stretches = self._solve(prices, inputs)
        self.above_limit = after.above_limit
        if after.period.traits.grid.top is None and after.period.stock is None:
            reach = initial.assets - initial.limits[initial.member]
            wealth = initial.mass(1) * initial.assets
            while wealth @ (reach > self.above_limit[-1]) > NEGLIGIBLE * np.abs(wealth).sum():
                self._widen()

    def _solve(self, prices: Mapping[str, Array], inputs: list[InputPath]) -> list[Stretch]:
        """Return the policies, from the last date to the first."""
        after = self.after
        jobs = self.before.period.states.jobs or after.period.states.jobs
        rate = 0.0 if jobs is None else jobs.unemployment[0]
        problems = _problems(after.problem, inputs, self.horizon, rate)
        alone = after.lifetime is not None
        longest = self.horizon if after.period.stock is None else STOCK_DATES
        if alone:
            longest = 1
        runs = groupby(range(self.horizon), lambda date: (date // longest, id(problems[date])))
        later = after.policy
        stretches = []
        for run in reversed([list(dates) for _, dates in runs]):
            at = run[0] if alone else slice(run[0], run[-1] + 1)
            own = {name: values[at] for name, values in prices.items()}
            period = after.dated(problems[run[0]], own, len(run), later.period)
            later = after.step_back(period, later)
            own_tastes = period.traits.own_hooks & {*PREFERENCE_HOOKS, "wealth_utility"}
            if own_tastes or not period.budget.linear:
                require_concave(replace(later))  # a copy, so that its nodes are not kept
            stretches.append(Stretch(range(run[0], run[-1] + 1), problems[run[0]], later))
        return stretches[::-1]

    def _widen(self) -> None:
        further = self.above_limit[-1] * 1.03 ** np.arange(1, 48)
        self.above_limit = np.append(self.above_limit, further)

    def _starting_afresh(self, first: Stretch) -> Period:
        """Return the first period, for households whose past is the chains' own long run."""
        period = first.policy.period
        shares = self.before.period.states.shares[0] @ period.states.transition[0, 0]
        arrival = period.plain.options.at_birth(shares), first.members_at(0), period.size
        stages = (stage.arriving_at(*arrival) for stage in period.stages)
        return replace(period, stages=tuple(stages))

    def laws(self, initial: InitialMass) -> Iterator[LawOfMotion]:
        """Yield each stretch's law of motion."""
        earlier = initial.limits
        shares = initial.shares_on(self.above_limit) if self.after.period.returns else None
        for stretch in self.stretches:
            policy = stretch.policy
            if initial.undecided and stretch.dates.start == 0:
                policy = replace(policy, period=self._starting_afresh(stretch))
            calendar = policy.period.calendar
            law = LawOfMotion(policy, self.above_limit, calendar.preceding(policy.limits, earlier))
            if shares is not None:
                law = law.after_shares(calendar.preceding(law.shares, shares))
                shares = law.shares
            yield law
            earlier = policy.limits

    def walk(self, powers: set[float], followed: InitialMass | None = None) -> Iterator[Walked]:
        """Yield each stretch with its masses. If only some are `followed`, nobody is born."""
        initial = followed or self.initial
        births = self.births if followed is None else 0.0
        ended = {power: initial.on_grid(power, self.above_limit) for power in powers}
        for stretch, law in zip(self.stretches, self.laws(initial), strict=True):
            masses = {}
            for power, earlier in ended.items():
                weighting = Weighting(power, births)
                if self.after.lifetime is None:
                    masses[power] = mass_along(law, weighting, earlier[-1:], chained=True)
                else:
                    younger = law.period.calendar.preceding(earlier, earlier)
                    masses[power] = mass_along(law, weighting, younger, chained=False)
                ended[power] = masses[power].final
            yield Walked(stretch, law, masses)

    def _require_repayable(self, walked: Walked) -> None:
        law = walked.law
        budget = law.period.budget
        limits = law.policy.limits[:, None, None, None]

        def short(carried: Array) -> Array:
            most = best_option(law.period, budget.cash(carried[:, None, None]) + budget.wage)
            return (limits - most).clip(0) / budget.scale

        if short(law.incoming[:, :1]).max() <= 1e-9:
            return
        gaps = short(law.incoming)
        opening = walked.masses[1].opening
        owed = (law.over_draws(gaps) * opening).sum(axis=(1, 2))
        if owed.sum() > 1e-7:  # a lottery puts a trace of mass there in any case
            failing = (law.over_draws(gaps > 0) * opening).sum()
            raise InfeasibleError(
                f"At date {walked.dates[np.argmax(owed > 0)]}, {failing:.2g} of the households "
                "cannot keep within the borrowing limit even by consuming nothing. Make the change "
                "smaller or more gradual."
            )

    def _require_room(self, walked: Walked) -> None:
        if walked.law.period.stock is not None:  # whose grids are ample, unless they are the user's
            return require_room_on_path(walked.law, walked.masses[1].opening)
        final = walked.masses[1].final
        at_top = final[:, :, -1].sum(axis=1)
        if at_top.max() <= 0:
            return
        mass = final[at_top.argmax()] if self.after.lifetime is None else final.sum(axis=0)
        if too_short(self.after.period, self.above_limit, mass, NEGLIGIBLE):
            raise ShortGridError

    def totals(self, measures: list[Measure], followed: InitialMass | None = None) -> Array:
        """Return each measure's total at each date, (measure, date)."""
        name = self.after.name
        powers = [measure.power(name, self.after.cells) for measure in measures]
        totals = np.zeros((len(measures), self.horizon))
        try:
            for walked in self.walk(set(powers), followed):
                if followed is None and 1 in walked.masses:
                    self._require_repayable(walked)
                    self._require_room(walked)
                for total, measure, power in zip(totals, measures, powers, strict=True):
                    by_member = measure.totals(walked.law, walked.masses[power], name)
                    total += np.bincount(walked.dates, by_member, self.horizon)
        except ShortGridError:
            self._widen()
            return self.totals(measures, followed)
        return totals

    def totals_by(self, measures: list[Measure], by: str) -> dict[object, Array]:
        """Return `totals` for each value of a column that does not depend on assets."""
        name = self.after.name
        powers = [measure.power(name, self.after.cells) for measure in measures]
        sums: dict[object, Array] = {}
        for walked in self.walk(set(powers)):
            law = walked.law
            if law.period.has_sides or law.period.returns is not None:
                self._add_by_cell(walked, measures, powers, by, sums)
                continue
            shape = law.period.shape[:3]
            labels = np.full(shape, name)
            if by != "type":
                labels = Outcomes.on_grid(law.policy, law.incoming[:, :1])[by].reshape(shape)
            dates = np.broadcast_to(walked.dates[:, None, None], shape)
            chances = law.period.risks.transitory[:, None, :, None]
            for i, (measure, power) in enumerate(zip(measures, powers, strict=True)):
                mass = walked.masses[power].opening[:, :, None] * chances
                values = measure.values(law.outcomes, name).reshape(mass.shape)
                totals = (mass * np.where(mass > 0, values, 0)).sum(axis=3)
                for label in np.unique(labels).tolist():
                    own = sums.setdefault(label, np.zeros((len(measures), self.horizon)))
                    np.add.at(own[i], dates[labels == label], totals[labels == label])
        return sums

    def _add_by_cell(
        self,
        walked: Walked,
        measures: list[Measure],
        powers: list[float],
        by: str,
        sums: dict[object, Array],
    ) -> None:
        name = self.after.name
        for power, masses in walked.masses.items():
            for first, people, mass in parted_cells(walked.law, masses):
                labels = np.full(mass.size, name) if by == "type" else people[by]
                distinct, which = np.unique(labels, return_inverse=True)
                place = which * self.horizon + walked.dates[first + people.member]
                for i in np.flatnonzero(np.equal(powers, power)):
                    weighted = mass * np.where(mass > 0, measures[i].values(people, name), 0)
                    totals = np.bincount(place, weighted, distinct.size * self.horizon)
                    by_label = zip(distinct.tolist(), totals.reshape(-1, self.horizon), strict=True)
                    for label, by_date in by_label:
                        own = sums.setdefault(label, np.zeros((len(measures), self.horizon)))
                        own[i] += by_date

    def _walked_to(self, date: int, power: float) -> Walked:
        return next(walked for walked in self.walk({power}) if date in walked.stretch.dates)

    def _openings(self, powers: Array) -> Iterator[tuple[list[Array], list[Array]]]:
        """Yield each date's masses under several powers, before its members and as they open."""
        masses = np.stack([self.initial.on_grid(power, self.above_limit) for power in powers], -1)
        ended = list(in_parts(masses))
        for stretch, law in zip(self.stretches, self.laws(self.initial), strict=True):
            moves = law.moves.weighted(Weighting(powers, self.births))
            for date in stretch.dates:
                members = range(law.period.size)[stretch.members_at(date)]
                before = [ended[0], *ended[:-1]]  # each age follows the younger; the first, nobody
                opening = [moves.arrive(*pair) for pair in zip(before, members, strict=True)]
                yield before, opening
                ended = [moves.decide(*pair) for pair in zip(opening, members, strict=True)]

    def _masses_at(self, date: int, powers: Powers) -> Array:
        """Return a date's opening masses (B, P, K, power)."""
        if np.iscomplexobj(powers):
            _, opening = next(islice(self._openings(np.array(powers)), date, None))
            return complex_mass(np.array(opening), np.array(powers))
        masses = []
        for power in powers:
            walked = self._walked_to(date, power.real)
            masses.append(walked.masses[power.real].opening[walked.stretch.members_at(date)])
        return np.stack(masses, axis=-1)

    def _ended_before(self, date: int, powers: Powers) -> Array:
        """Return the masses (B, P, K, power) from which a date's members come."""
        if np.iscomplexobj(powers):
            before, _ = next(islice(self._openings(np.array(powers)), date, None))
            return complex_mass(np.array(before), np.array(powers))
        masses = []
        for power in powers:
            walked = self._walked_to(date, power.real)
            masses.append(walked.masses[power.real].before[walked.stretch.members_at(date)])
        return np.stack(masses, axis=-1)

    def snapshot(self, date: int) -> Snapshot:
        """Return the households of one date."""
        scaled = self.after.period.traits.scaled
        power = 0.0 if scaled else 1.0
        walked = self._walked_to(date, power)
        members = walked.stretch.members_at(date)
        mass = walked.masses[power].opening[members]
        policy = walked.law.policy.select(members)
        incoming = rows(walked.law.incoming, members)
        heads = float(mass.sum())
        outcomes, node, chance = cells_on(policy, incoming)
        chance = chance / max(heads, 1e-300)
        by_heads = mass.ravel()[node] * chance
        cells = CrossSection.of(outcomes, by_heads)
        if scaled and np.ptp(self._masses_at(date, (0, 1, 2)).sum(axis=(0, 1, 2))) > 1e-9:
            spread = IncomeSpread(
                partial(self._masses_at, date),
                self._bins,
                node,
                chance,
                {0: by_heads},
            )
            cells = CrossSection.of(outcomes, spread)
        if policy.period.returns is not None:
            weighting = Weighting(births=self.births)
            arrival = Arrival(
                walked.law.moves, weighting, members, partial(self._ended_before, date)
            )
            cells = with_luck(cells, arrival, arrival.by_draw(1.0))
            node = node[Parting(outcomes, walked.law.shape[1]).twin]
        return Snapshot(replace(cells, steady=self.after.cells.steady), node, heads)

    def _bins(self) -> IncomeBins:
        period = self.after.period
        if self.after.lifetime is not None:
            return IncomeBins.over_life(period.risks, period.traits.newborns)
        if not period.risks.spreads:
            raise ParameterError(
                "Permanent income varies only on this path, so its distribution has no bins. Use "
                "means or ratios(), or give the agent a small permanent_sd."
            )
        return IncomeBins.stationary(period.risks)
