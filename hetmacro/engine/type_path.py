"""One type's policies and totals at every date of a path that it foresees."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from itertools import groupby

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.inputs import InputPath
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.period import Problem
from hetmacro.engine.policy import require_concave
from hetmacro.engine.preferences import PREFERENCE_HOOKS
from hetmacro.engine.steady_type import InitialMass, SteadyType, require_same_income
from hetmacro.engine.totals import Measure, parted_cells
from hetmacro.engine.walk import (
    NEGLIGIBLE,
    ShortGridError,
    Stretch,
    TypeWalk,
    Walked,
    require_repayable,
)
from hetmacro.errors import ParameterError

STOCK_DATES = 10  # the most in a stretch with a second state, which bounds the working memory


def _problems(
    steady: Problem, inputs: list[InputPath], horizon: int, rate: float, shares: Array | None
) -> list[Problem]:
    """Return each date's problem.

    `rate` is unemployment before the first date, and `shares` are those of the Markov states then,
    if births depend on them.
    """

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
        if shares is not None and np.abs(shares - problem.states.shares[0]).max() > 1e-13:
            problem = problem.after(shares)
            shares = problem.states.shares[0]
        problems.append(problem)
    return problems


class TypePath(TypeWalk):
    """A type that foresees these `prices` and `inputs`, and after them the steady state `after`.

    A price has an entry, or a row by age, for each date. The `initial` households leave the steady
    state `before`. `births` is as for a `Weighting`. Without an `audit`, the hooks are trusted.
    """

    initial: InitialMass

    def __init__(
        self,
        before: SteadyType,
        after: SteadyType,
        prices: Mapping[str, Array],
        inputs: list[InputPath],
        initial: InitialMass,
        births: float,
        audit: bool = True,
    ) -> None:
        require_same_income(before.period, after.period)
        self.before = before
        self.after = after
        self.initial = initial
        self.births = births
        self.horizon = len(prices["r"])
        self.stretches = self._solve(prices, inputs, audit)
        self.above_limit = after.above_limit
        if after.period.traits.grid.top is None and after.period.stock is None:
            reach = initial.assets - initial.limits[initial.member]
            wealth = initial.mass(1) * initial.assets
            while wealth @ (reach > self.above_limit[-1]) > NEGLIGIBLE * np.abs(wealth).sum():
                self._widen()

    def _first_shares(self) -> Array | None:
        """Return the shares of Markov states before date 0, if births depend on them."""
        shaping = self.before.problem.shaping_births or self.after.problem.shaping_births
        if self.after.lifetime is not None or not shaping:
            return None
        usual = self.before.period.states.shares[0]
        state = self.initial.row // self.after.period.plain.options.rows_per_state
        heads = np.bincount(state, self.initial.mass(0), usual.size)
        if not heads.sum() > 0 or np.allclose(heads, usual, 0, 1e-8):
            return usual
        return heads / heads.sum()

    def _solve(
        self, prices: Mapping[str, Array], inputs: list[InputPath], audit: bool
    ) -> list[Stretch]:
        """Return the policies, from the last date to the first."""
        after = self.after
        jobs = self.before.period.states.jobs or after.period.states.jobs
        rate = 0.0 if jobs is None else jobs.unemployment[0]
        problems = _problems(after.problem, inputs, self.horizon, rate, self._first_shares())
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
            period = after.dated(problems[run[0]], own, len(run), later.period, audit)
            later = after.step_back(period, later)
            own_tastes = period.traits.own_hooks & {*PREFERENCE_HOOKS, "wealth_utility"}
            if own_tastes or not period.budget.linear:
                require_concave(replace(later))  # a copy, so that its nodes are not kept
            stretches.append(Stretch(range(run[0], run[-1] + 1), problems[run[0]], later))
        return stretches[::-1]

    def audit(self) -> None:
        """Refuse hooks that contradict each other at any date."""
        for stretch in self.stretches:
            stretch.problem.audit(stretch.policy.period)

    def _widen(self) -> None:
        further = self.above_limit[-1] * 1.03 ** np.arange(1, 48)
        self.above_limit = np.append(self.above_limit, further)

    def totals(self, measures: list[Measure], followed: InitialMass | None = None) -> Array:
        """Return each measure's total at each date, (measure, date)."""
        name = self.after.name
        powers = [measure.power(name, self.after.cells) for measure in measures]
        totals = np.zeros((len(measures), self.horizon))
        try:
            for walked in self.walk(set(powers), followed):
                if followed is None and 1 in walked.masses:
                    require_repayable(walked.law, walked.masses[1].opening, walked.dates)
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
