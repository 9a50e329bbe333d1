"""One type's histograms at every date of a path, given its policies."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.batch import only, rows
from hetmacro.engine.borrowing import best_option
from hetmacro.engine.cross_section import CrossSection
from hetmacro.engine.crowding import require_room_on_path
from hetmacro.engine.forward import Masses, mass_along, twin_of
from hetmacro.engine.luck import Arrival, Parting, with_luck
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Weighting, complex_mass, in_parts
from hetmacro.engine.period import Period, Problem
from hetmacro.engine.permanent_income import IncomeBins, IncomeSpread, Powers
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.resolution import too_short
from hetmacro.engine.sides import cells_on
from hetmacro.engine.steady_type import SteadyType
from hetmacro.errors import InfeasibleError, ParameterError

NEGLIGIBLE = 1e-5  # the share of wealth that may reach the top of a self-sized grid


class Start(Protocol):
    """Households as they end the date before a path."""

    @property
    def limits(self) -> Array:
        """Where each member's grid starts."""

    @property
    def undecided(self) -> bool:
        """Whether they have taken no option yet, and so arrive as newborns do."""

    def on_grid(self, power: complex, above_limit: Array) -> Array:
        """Return the mass (B, P, K), weighted by permanent income to `power`."""

    def shares_on(self, above_limit: Array) -> Array:
        """Return the risky shares (B, P, K) that go with it."""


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


def require_repayable(law: LawOfMotion, opening: Array, dates: Array) -> None:
    """Refuse an opening mass that cannot keep to its limit. Each member is of one of `dates`."""
    budget = law.period.budget
    limits = law.policy.limits[:, None, None, None]

    def short(carried: Array) -> Array:
        most = best_option(law.period, budget.cash(carried[:, None, None]) + budget.most_earned)
        return (limits - most).clip(0) / budget.scale

    if short(law.incoming[:, :1]).max() <= 1e-9:
        return
    gaps = short(law.incoming)
    owed = (law.over_draws(gaps) * opening).sum(axis=(1, 2))
    if owed.sum() > 1e-7:  # a lottery puts a trace of mass there in any case
        failing = (law.over_draws(gaps > 0) * opening).sum()
        raise InfeasibleError(
            f"At date {dates[np.argmax(owed > 0)]}, {failing:.2g} of the households "
            "cannot keep within the borrowing limit even by consuming nothing. Make the change "
            "smaller or more gradual."
        )


class TypeWalk:
    """The `initial` households, who follow the policies of some `stretches` of dates.

    They have left the steady state `before`, and are measured as in the one `after`. `births` is as
    for a `Weighting`, and histograms have their nodes this far `above_limit`.
    """

    before: SteadyType
    after: SteadyType
    initial: Start
    births: float
    stretches: list[Stretch]
    above_limit: Array

    def _starting_afresh(self, first: Stretch) -> Period:
        """Return the first period, for households whose past is the chains' own long run."""
        period = first.policy.period
        old = self.before.period
        shares = old.states.shares
        if old.risks.shares is not None:
            shares = period.calendar.preceding(old.risks.shares, old.risks.shares)
        if period.risks.odds is not None:
            shares = shares * period.risks.odds
        shares = period.plain.options.at_birth(shares @ period.states.transition[0, 0])
        arrival = shares[:, None], first.members_at(0), period.size
        stages = (stage.arriving_at(*arrival) for stage in period.stages)
        return replace(period, stages=tuple(stages))

    def laws(self, initial: Start) -> Iterator[LawOfMotion]:
        """Yield each stretch's law of motion."""
        earlier = initial.limits
        shares = initial.shares_on(self.above_limit) if self.after.period.returns else None
        for stretch in self.stretches:
            policy = stretch.policy
            if policy.period.traits.lifetime and not policy.period.has_sides:
                policy = replace(policy)  # a copy, so that each date's nodes are not kept
            if initial.undecided and stretch.dates.start == 0:
                policy = replace(policy, period=self._starting_afresh(stretch))
            calendar = policy.period.calendar
            law = LawOfMotion(policy, self.above_limit, calendar.preceding(policy.limits, earlier))
            if shares is not None:
                law = law.after_shares(calendar.preceding(law.shares, shares))
                shares = law.shares
            yield law
            earlier = policy.limits

    def walk(self, powers: set[float], followed: Start | None = None) -> Iterator[Walked]:
        """Yield each stretch with its masses. If only some are `followed`, nobody is born."""
        initial = followed or self.initial
        births = self.births if followed is None else 0.0
        ended = {power: initial.on_grid(power, self.above_limit) for power in powers}
        for stretch, law in zip(self.stretches, self.laws(initial), strict=True):
            masses: dict[float, Masses] = {}
            for power, earlier in ended.items():
                twin = twin_of(power, ended, law.period)
                if twin in masses:
                    masses[power] = masses[twin]
                else:
                    masses[power] = self._masses(law, Weighting(power, births), earlier)
            ended = {power: own.final for power, own in masses.items()}
            yield Walked(stretch, law, masses)

    def _masses(self, law: LawOfMotion, weighting: Weighting, earlier: Array) -> Masses:
        """Return a stretch's masses, given those with which the `earlier` one ended."""
        if self.after.lifetime is None:
            return mass_along(law, weighting, earlier[-1:], chained=True)
        younger = law.period.calendar.preceding(earlier, earlier)
        return mass_along(law, weighting, younger, chained=False)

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
