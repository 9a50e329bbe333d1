"""The driver of sequence-space Jacobians: the fake-news algorithm of Auclert et al. (2021).

Policies depend on the time left until a change, not on the date. So one backward walk from a
change gives the response to news of it at every distance s, and one set of expectations says what
each response leads to t periods later. Together they make the fake-news matrix F, and
``J[t, s] = F[t, s] + J[t − 1, s − 1]``. Over a life cycle, both end after as many periods as
there are ages.

Risky shares are not part of a mass, and act on the next date. So with a portfolio, each response
is followed for two dates, and expectations take over from there.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from hetmacro import names
from hetmacro.arrays import Array, plain
from hetmacro.cached import cached_property
from hetmacro.engine.births import through_births
from hetmacro.engine.budget import CONSUMPTION_TAX, LUMP_SUM
from hetmacro.engine.forward import Masses, expected_later, expected_openings, mass_along, twin_of
from hetmacro.engine.inputs import InputPath
from hetmacro.engine.luck import expected_next
from hetmacro.engine.mixes import Mix, as_mixes, unmixed
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Weighting
from hetmacro.engine.news import Foresight
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.skeleton import SKETCH, Sketch, Spanned, foresee, skeleton, sketch_of_steps
from hetmacro.engine.steady_type import SteadyType
from hetmacro.engine.stock import R_ILLIQUID
from hetmacro.engine.totals import Mean, Measure
from hetmacro.engine.units import needs_units
from hetmacro.errors import HetmacroError, ParameterError
from hetmacro.kernels.loops import cumulate

STEP = 8e-7  # of the differences, relative to the input
SMOOTH = 1e-7  # how far an expectation may be from a mix of the others, and still be left to them


class Effects(NamedTuple):
    """What one date under each of some policies does to the stationary households."""

    totals: Array  # (date, measure, policy), for the dates that are followed
    masses: dict[
        float, Array
    ]  # by power of permanent income, (policy, cell) as the last of those ends

    @classmethod
    def joined(cls, parts: list["Effects"]) -> "Effects":
        """Return the effects of the policies of all these."""
        masses = {
            power: np.vstack([own.masses[power] for own in parts]) for power in parts[0].masses
        }
        return cls(np.concatenate([own.totals for own in parts], axis=2), masses)


class FakeNews:
    """One type's steady state, ready to give the Jacobians (measure, t, s) of some measures."""

    def __init__(self, steady: SteadyType, measures: list[Measure], horizon: int) -> None:
        self.steady = steady
        self.measures = measures
        self.horizon = horizon
        self.powers = [measure.power(steady.name, steady.cells) for measure in measures]
        for measure in measures:
            measure.require_smooth(steady.name, steady.cells)
        self.before = {}  # the mass that each member starts from, by power
        for power in set(self.powers):
            ended = steady.initial.on_grid(power, steady.above_limit)
            self.before[power] = steady.period.calendar.preceding(ended, ended)
        self.news = Foresight(steady, horizon, np.sum(list(self.before.values()), axis=(0, 1)))
        self.count = self.news.count
        self.law = steady.law(steady.policy)
        self.base = self._effects(steady.policy)
        self._later = max(self.count - len(self.base.totals), 0)  # the dates after those followed
        by_node = (self.law.by_node(m.values(self.law.outcomes, steady.name)) for m in measures)
        self.values = [np.nan_to_num(values, posinf=0, neginf=0) for values in by_node]
        self.expected = cache(self._expected)
        self.expected_of_saving = cache(self._expected_of_saving)

    def _one_date(self, law: LawOfMotion, before: dict[float, Array]) -> Effects:
        steady = self.steady
        masses: dict[float, Masses] = {}
        for power, mass in before.items():
            twin = masses.get(twin_of(power, before, law.period))
            weighting = Weighting(power, steady.births)
            masses[power] = twin or mass_along(law, weighting, mass, chained=False)
        pairs = zip(self.measures, self.powers, strict=True)
        totals = np.array([m.totals(law, masses[power], steady.name) for m, power in pairs])
        dates = law.period.calendar.dates(law.period.size)[-1] + 1
        return Effects(
            totals.reshape(1, len(totals), dates, -1).sum(axis=3),
            {power: own.final.reshape(dates, -1) for power, own in masses.items()},
        )

    def _effects(self, policy: SavingPolicy) -> Effects:
        law = self.steady.law(policy)
        first = self._one_date(law, self.before)
        if policy.period.returns is None:
            return first
        shape = self.steady.period.size, *law.final_shape

        def handed_on(table: Array) -> Array:
            return policy.period.calendar.preceding(table.reshape(shape), table.reshape(shape))

        seconds = []
        for i, shares in enumerate(law.shares.reshape(-1, *shape)):
            before = {power: handed_on(masses[i]) for power, masses in first.masses.items()}
            seconds.append(self._one_date(self.law.after_shares(handed_on(shares)), before))
        second = Effects.joined(seconds)
        return Effects(np.concatenate([first.totals, second.totals]), second.masses)

    def _expected(self, which: int) -> Spanned:
        """Return what each cell leads one to expect of a measure, on each of the later dates."""
        values = self.values[which].copy()
        weighting = Weighting(self.powers[which])
        if not self.news.foreseeing:
            first = self._expected_of_luck(which) if self._reads_luck(which) else None
            expected = expected_later(self.law, weighting, values, self._later, first=first)
            return Spanned(expected.reshape(self._later, np.prod(expected.shape[1:])))
        expectations = expected_openings(self.law, weighting, values[0])
        by_row = self.news.weights(self.steady.above_limit)
        weights = by_row[:: self.steady.period.options.size].ravel()
        size = np.abs(values.ravel() * weights).max() or 1.0
        sketch = Sketch(np.zeros(values.size), size / weights)
        return foresee(partial(islice, expectations), sketch, self.count - 1, stride=32)

    def _expected_of_saving(self, which: int) -> Spanned:
        """Return the same by a skeleton, for changes that only move households along the grid.

        Those depend on its slope in assets alone, and only where there are households.
        """
        expected = self.expected(which)
        if not self._moves_only_assets or self.steady.lifetime is not None or self._later <= SKETCH:
            return expected
        mass = self.base.masses[self.powers[which]].reshape(self.law.final_shape)
        above_limit = self.steady.above_limit
        weights = np.zeros(mass.shape)  # each row's last would lead to the next row
        wealth = above_limit[1:] + self.steady.period.scale
        weights[:, :-1] = (mass[:, 1:] + mass[:, :-1]) * wealth / np.diff(above_limit)
        few = skeleton(sketch_of_steps(expected.members, weights.ravel()), SMOOTH)
        return expected if few is None else Spanned(expected.members[few.rows], few.weights)

    @property
    def _moves_only_assets(self) -> bool:
        """Whether a price leaves every household's other states as they are."""
        period = self.steady.period
        return period.options.rows_per_state == 1 and not (period.has_sides or period.returns)

    def _reads_luck(self, which: int) -> bool:
        return self.measures[which].reads_luck(self.law, self.steady.name)

    def _expected_of_luck(self, which: int) -> Array:
        power = self.powers[which]
        values = partial(self.measures[which].values, name=self.steady.name)
        return expected_next(
            self.law, Weighting(power, self.steady.births), self.before[power], values
        )

    @cached_property
    def _assets(self) -> int:
        """The number of the measure that is end-of-period assets, or -1."""
        are_assets = [type(own) is Mean and own.of == "assets" for own in self.measures]
        return are_assets.index(True) if any(are_assets) else -1

    def _carried(self) -> tuple[int, Array] | None:
        """Return that number, and the assets carried in per unit of those saved, if any will do."""
        law = self.law
        if self._assets < 0 or self.steady.lifetime is not None:
            return None
        carried = plain(law.incoming[:, None], (1, *law.shape))
        expected = expected_later(law, Weighting(self.powers[self._assets]), carried.copy(), 1)
        # Growth may take the very richest past the top of the grid, where they are held back.
        slopes = np.diff(expected[0, 0]) / np.diff(law.final[0])
        mass = self.before[self.powers[self._assets]][0, :, 1:]
        slope = np.median(slopes)
        if not np.sum(mass * np.abs(slopes - slope)) < 1e-10 * slope:
            return None
        return self._assets, carried / slope

    @cached_property
    def _mixes(self) -> dict[int, Mix]:
        """The measures whose later responses to a price give those of each.

        A price only moves assets, so it does nothing later to what is the same for any.
        """
        if not self._moves_only_assets:
            return unmixed(len(self.measures))
        scale = self.steady.period.scale + self.steady.above_limit
        return as_mixes(self.values, self.powers, self._carried(), scale)

    def _arrived(self, shifts: Array, power: float) -> Array:
        """Return what some flat changes in the final mass do to the next opening mass."""
        moves = self.law.moves.weighted(Weighting(power, births=0))
        return np.array([moves.arrive(own.reshape(self.law.final_shape)).ravel() for own in shifts])

    def _jacobians(self, changed: Period, step: float, price: bool = False) -> Array:
        """Return the Jacobians, from a date at which one input is `step` off its level."""
        news = self.news.of(changed)
        parts = (part for policy in news.policies for part in self.news.in_parts(policy))
        effects = Effects.joined([self._effects(part) for part in parts])
        followed = (effects.totals - self.base.totals)[: self.count]
        shifts = {power: mass - self.base.masses[power] for power, mass in effects.masses.items()}
        if self.news.foreseeing:  # expectations are then of the opening mass, which is the smaller
            shifts = {power: self._arrived(shift, power) for power, shift in shifts.items()}
        mixes = self._mixes if price else unmixed(len(self.measures))
        expected = self.expected_of_saving if price else self.expected
        later = {
            i: expected(i).times(shifts[self.powers[i]].T)
            for i in {i for mix in mixes.values() for i in mix.weights}
        }
        out = np.zeros((len(self.measures), self.horizon, self.horizon))
        for i, mix in mixes.items():
            fake = np.zeros((self.count, followed.shape[2]))
            fake[: len(followed)] = followed[:, i]
            for j, weight in mix.weights.items():
                fake[len(followed) :] += weight * later[j]
            if mix.carried:  # which were last date's assets
                assets = np.vstack([followed[:, self._assets], later[self._assets]])
                fake[1:] += mix.carried * assets[:-1]
            fake /= step
            distant = fake[:, 1:] if news.weights is None else fake[:, 1:] @ news.weights
            out[i, : self.count, 0] = fake[:, 0]
            out[i, : self.count, 1 : self.count] = distant
        cumulate(out)
        return out

    def _bend(self, shifted: Callable[[float], Period], step: float) -> float:
        """Return ``|f(2h) - 2 f(h) + f(0)| / |f(h) - f(0)|``, with f what households do at once.

        This is the error of a difference, from rounding and from curvature together.
        """
        steady = self.steady

        def behavior(amount: float) -> Array:
            policy = steady.step_back(shifted(amount))
            law = steady.law(policy)
            consumption = law.outcomes.consumption
            if policy.period.has_sides:  # its cells come and go
                consumption = law.by_node(consumption).ravel()
            masses = [mass.ravel() for mass in self._effects(policy).masses.values()]
            return np.concatenate([consumption / steady.period.scale / consumption.size, *masses])

        try:
            with np.errstate(all="ignore"):
                here, near, far = (behavior(n * step) for n in range(3))
                bend = np.abs(far - 2 * near + here).sum() / np.abs(near - here).sum()
        except HetmacroError:
            return np.inf
        return np.nan_to_num(bend, nan=np.inf, posinf=np.inf)

    def _best_step(self, shifted: Callable[[float], Period], steps: list[float]) -> float:
        """Return the step with the least error. It is negative for what is at its upper bound."""
        signed = []
        for step in dict.fromkeys(filter(None, steps)):
            try:
                shifted(step)
                signed.append(step)
            except ParameterError:
                signed.append(-step)
        return signed[0] if len(signed) == 1 else min(signed, key=partial(self._bend, shifted))

    def to_price(self, name: str) -> Array:
        """Return the Jacobians with respect to a price."""
        steady = self.steady
        level = steady.prices[name]
        money = steady.period.scale
        size = np.abs(level).max()

        @cache
        def shifted(amount: float) -> Period:
            return steady.dated(steady.problem, steady.prices | {name: level + amount})

        known = {LUMP_SUM: money, CONSUMPTION_TAX: 1.0, "r": 1.0, "w": size or money}
        if steady.period.stock is not None:
            known[R_ILLIQUID] = 1.0
        if name in known:
            sizes = [known[name]]
        elif needs_units(money):
            sizes = [size, 1.0, money]
        else:
            sizes = [size if size > 1e-3 else 1.0]  # it may be zero but for rounding
        step = self._best_step(shifted, [STEP * each for each in sizes])
        return self._jacobians(shifted(step), step, price=True)

    def to_parameter(self, moved: InputPath) -> Array:
        """Return the Jacobians with respect to a shift of a parameter."""
        steady = self.steady
        if any(
            path[-2:] == ("portfolio", "correlation") and x == 0 for path, x in moved.places.items()
        ):
            raise ParameterError(
                "portfolio.correlation is 0, at which the draws are averaged in turn, and not "
                "together as beside it. For a derivative there, solve with a correlation of 1e-9."
            )
        jobs = steady.period.states.jobs
        rate = None if jobs is None else jobs.unemployment[0]
        size = max((abs(x) for x in moved.places.values() if names.is_number(x)), default=0.0)
        money = steady.period.scale

        @cache
        def shifted(amount: float) -> Period:
            changes = {path: names.shifted(level, amount) for path, level in moved.places.items()}
            problem = steady.problem.changed(changes).with_unemployment(rate)
            return steady.dated(problem.after(steady.period.states.shares[0]), steady.prices)

        least = [0.1, 0.1 * money, 0.0] if needs_units(money) else [0.1]
        step = self._best_step(shifted, [STEP * max(size, each) for each in least])
        changed = shifted(step)
        direct = self._jacobians(changed, step)
        if steady.lifetime is None and steady.problem.shaping_births:
            shift = (changed.states.shares[0] - steady.period.states.shares[0]) / step
            weightings = map(Weighting, self.powers)
            for matrix, weighting, values in zip(direct, weightings, self.values, strict=True):
                matrix += through_births(self.law, weighting, values[0], shift, self.horizon)
        new_jobs = changed.states.jobs
        if jobs is None or rate is None or new_jobs is None or new_jobs == jobs:
            return direct
        # Hooks and newborns see the unemployment rate, which remembers every earlier flow.
        stay, lose = jobs.transition[0, 0, :, 0]
        impact = np.dot([rate, 1 - rate], new_jobs.transition[0, 0, :, 0] - [stay, lose]) / step
        dates = np.arange(self.horizon)
        rate_by_date = np.tril(impact * (stay - lose) ** np.abs(dates[:, None] - dates))
        higher = steady.dated(steady.problem.with_unemployment(rate + STEP), steady.prices)
        return direct + self._jacobians(higher, STEP) @ rate_by_date
