"""One type's histograms along a run under aggregate risk, and their totals."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.batch import one_row_if_alike
from hetmacro.engine.forward import Masses, mass_along
from hetmacro.engine.layout import grids_from
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Weighting, rebin
from hetmacro.engine.period import all_alike
from hetmacro.engine.resolution import too_short
from hetmacro.engine.risk.dates import UNBLENDED, Piece, TypeDates
from hetmacro.engine.steady_type import SteadyType
from hetmacro.engine.totals import Measure
from hetmacro.engine.walk import ShortGridError, require_repayable
from hetmacro.errors import HetmacroError

POINTS = (2, 3, 5, 8)  # through which a blend is tried
PROBES = 4  # dates at which it is checked
EXACT = 1e-10  # the relative error that it may leave there


@dataclass(frozen=True, eq=False)
class Ended:
    """Households as a date ends. The first axis is that of ages."""

    masses: Mapping[float, Array]  # (age, P, K), by the power of permanent income
    limits: Array
    shares: Array | None  # (age, P, K), with a portfolio

    @classmethod
    def at_rest(
        cls, steady: SteadyType, above_limit: Array, powers: Collection[float], least: Array
    ) -> "Ended":
        """Return those of a steady state. Any debts beyond the `least` assets are forgiven."""
        initial = steady.initial
        assets = np.maximum(initial.assets, least[initial.member])
        limits = np.maximum(initial.limits, least)
        initial = replace(initial, assets=assets)
        vars(initial)["limits"] = limits
        masses = {power: initial.on_grid(power, above_limit) for power in powers}
        shares = None if steady.period.returns is None else initial.shares_on(above_limit)
        return cls(masses, limits, shares)

    def padded(self, size: int) -> "Ended":
        """Return the same households, on a grid that has gained nodes at its top."""
        more = (0, 0), (0, 0), (0, size - self.masses[1].shape[2])
        if more[2] == (0, 0):
            return self
        masses = {power: np.pad(mass, more) for power, mass in self.masses.items()}
        shares = None if self.shares is None else np.pad(self.shares, more, "edge")
        return Ended(masses, self.limits, shares)


class Moved(NamedTuple):
    """A piece, with what its members came from and their masses by power."""

    piece: Piece
    law: LawOfMotion
    before: Ended
    masses: dict[float, Masses]

    def ended(self, members: slice) -> Ended:
        """Return a copy of the households of some members."""
        masses = {power: own.final[members].copy() for power, own in self.masses.items()}
        shares = None if self.law.period.returns is None else self.law.shares[members].copy()
        return Ended(masses, self.piece.policy.limits[members].copy(), shares)


def mass_of_equals(law: LawOfMotion, weighting: Weighting, before: Array) -> Masses:
    """Do as a chained `mass_along` does, for households without risk.

    A lottery would spread them ever further, so at each date they are gathered at their mean.
    """
    moves = law.moves.weighted(weighting)
    ended = np.empty((law.period.size + 1, *law.final_shape))
    ended[0] = before[0]
    opening = np.empty((law.period.size, *law.shape))
    assets = np.empty(law.period.size)
    grids = np.broadcast_to(law.final, (law.period.size, law.final.shape[1]))
    for date, grid in enumerate(grids):
        opening[date] = moves.arrive(ended[date], date)
        final = moves.decide(opening[date], date)
        assets[date] = final.sum(axis=0) @ grid
        ended[date + 1] = rebin(final.sum(1, keepdims=True), assets[[date]] / final.sum(), grid)
    return Masses(opening, ended[1:], assets, ended[:-1], weighting, law)


def _joined(parts: Sequence[Ended]) -> Ended:
    first = parts[0]
    masses = {power: np.concatenate([own.masses[power] for own in parts]) for power in first.masses}
    shares = [own.shares for own in parts if own.shares is not None]
    limits = np.concatenate([own.limits for own in parts])
    return Ended(masses, limits, np.concatenate(shares) if shares else None)


def _rows(ended: Ended, at: slice | Array) -> Ended:
    masses = {power: mass[at] for power, mass in ended.masses.items()}
    return Ended(masses, ended.limits[at], None if ended.shares is None else ended.shares[at])


class Walked(NamedTuple):
    """What some dates of a run give."""

    totals: Array  # (measure, date)
    kept: dict[int, Ended]  # by date
    holdings: Array | None  # (date, K): the mass on the steady grid of assets
    nudged: Array  # (nudge, measure, date): the totals of the same households under other policies


@dataclass(frozen=True, eq=False)
class TypeRun:
    """A type that follows the policies of some `dates`, with nodes this far `above_limit`."""

    dates: TypeDates
    above_limit: Array
    measures: Sequence[Measure]

    @property
    def steady(self) -> SteadyType:
        """The type without aggregate risk."""
        return self.dates.own.steady

    @property
    def powers(self) -> list[float]:
        """The power of permanent income in each measure."""
        return [measure.power(self.steady.name, self.steady.cells) for measure in self.measures]

    @property
    def grid(self) -> Array:
        """One grid of end-of-period assets for all ages and dates."""
        lowest = self.steady.policy.limits.min(keepdims=True)
        return grids_from(self.steady.period, lowest, self.above_limit)[0]

    def _moved(self, piece: Piece, before: Ended, chained: bool) -> Moved:
        """Move a piece's households. If `chained`, `before` has only those of the first member."""
        policy = piece.policy
        limits = np.append(before.limits, policy.limits[:-1]) if chained else before.limits
        law = LawOfMotion(policy, self.above_limit, one_row_if_alike(limits))
        shares = before.shares
        if shares is not None:
            shares = np.concatenate([shares, law.shares[:-1]]) if chained else shares
            law = law.after_shares(shares)
        masses = {}
        for power, mass in before.masses.items():
            weighting = Weighting(power, self.steady.births)
            if chained and all_alike(self.steady.problem):
                masses[power] = mass_of_equals(law, weighting, mass)
            else:
                masses[power] = mass_along(law, weighting, plain(mass), chained)
        each = Ended({power: own.before for power, own in masses.items()}, limits, shares)
        return Moved(piece, law, each, masses)

    def _in_turn(self, dates: Array, start: Ended) -> Iterator[Moved]:
        """Yield pieces of consecutive dates, each of which has all the ages."""
        younger = np.arange(-1, self.dates.own.ages - 1).clip(0)
        for piece in self.dates.pieces(dates):
            moved = self._moved(piece, _rows(start, younger), chained=piece.by_date)
            start = moved.ended(slice(-1, None) if piece.by_date else slice(None))
            yield moved

    def _by_age(self, dates: Array, starts: Mapping[int, Ended]) -> Iterator[Moved]:
        """Yield each age at all dates. Its households were a year younger a date before."""
        first = np.flatnonzero(np.isin(dates, list(starts)))
        source = first.size + np.arange(-1, dates.size - 1)
        source[first] = np.arange(first.size)
        moved = None
        for age, piece in enumerate(self.dates.pieces(dates)):
            younger = slice(max(age - 1, 0), max(age, 1))
            given = [_rows(starts[date], younger) for date in dates[first]]
            if moved is None:  # nobody moves on to the first age
                before = _rows(given[0], slice(1))
            else:
                before = _rows(_joined([*given, moved.ended(slice(None))]), source)
            moved = self._moved(piece, before, chained=False)
            yield moved

    def _moves(self, dates: Array, starts: Mapping[int, Ended]) -> Iterator[tuple[Array, Moved]]:
        """Yield each piece, with the dates among which it was cut."""
        if self.steady.lifetime is not None and self.dates.blend is not None:
            yield from ((dates, moved) for moved in self._by_age(dates, starts))
            return
        for first, stop in pairwise([*np.flatnonzero(np.isin(dates, list(starts))), dates.size]):
            own = dates[first:stop]
            yield from ((own, moved) for moved in self._in_turn(own, starts[own[0]]))

    def _totals(self, moved: Moved, place: Array, size: int) -> Array:
        pairs = zip(self.measures, self.powers, strict=True)
        by_member = (own.totals(moved.law, moved.masses[p], self.steady.name) for own, p in pairs)
        return np.reshape([np.bincount(place, totals, size) for totals in by_member], (-1, size))

    def _require_room(self, final: Array) -> None:
        """Refuse a self-sized grid whose top holds back wealth at some date."""
        at_top = final[:, :, -1].sum(axis=1)
        period = self.steady.period
        may_grow = period.traits.grid.top is None and at_top.max() > 0
        if may_grow and too_short(period, self.above_limit, final[at_top.argmax()]):
            raise ShortGridError

    def _holdings(self, moved: Moved) -> Array:
        mass = moved.masses[1].final.sum(axis=1)
        grids = moved.law.final
        if len(grids) == 1:
            return mass if np.array_equal(grids[0], self.grid) else rebin(mass, grids[0], self.grid)
        return np.vstack([rebin(*own, self.grid) for own in zip(mass[:, None], grids, strict=True)])

    def walk(
        self,
        dates: Array,
        starts: Mapping[int, Ended],
        keep: Collection[int] = (),
        holdings: bool = False,
        nudges: Sequence[TypeDates] = (),
    ) -> Walked:
        """Follow the households through rising `dates`.

        `starts` has those before the first, and before any other date that starts a run afresh.
        The households who end the dates to `keep` are returned.
        """
        totals = np.zeros((1 + len(nudges), len(self.measures), dates.size))
        held = np.zeros((dates.size, self.above_limit.size)) if holdings else None
        kept: dict[int, list[Ended]] = {date: [] for date in keep}
        others: list[Iterator[Piece]] = []
        last_cut = None
        for cut, moved in self._moves(dates, starts):
            piece = moved.piece
            place = np.searchsorted(dates, piece.dates)
            require_repayable(moved.law, moved.masses[1].opening, piece.dates)
            self._require_room(moved.masses[1].final)
            totals[0] += self._totals(moved, place, dates.size)
            if held is not None:
                np.add.at(held, place, self._holdings(moved))
            for date in kept.keys() & piece.dates.tolist():
                member = int(np.searchsorted(piece.dates, date))
                kept[date].append(moved.ended(slice(member, member + 1 if piece.by_date else None)))
            if cut is not last_cut:
                others = [nudge.pieces(cut) for nudge in nudges]
                last_cut = cut
            for total, pieces in zip(totals[1:], others, strict=True):
                other = self._moved(next(pieces), moved.before, chained=False)
                total += self._totals(other, place, dates.size)
        return Walked(
            totals[0], {date: _joined(own) for date, own in kept.items()}, held, totals[1:]
        )

    def blending(self, start: Ended) -> "TypeRun":
        """Return the run with the cheapest blend that gives what compiling each date gives.

        None is tried that has fewer points than its own.
        """
        size = len(self.dates.weights)
        dates = np.unique(np.random.default_rng(0).integers(size, size=PROBES))
        starts = dict.fromkeys(dates.tolist(), start)
        exact = None
        for points in (own for own in POINTS if own >= self.dates.points):
            run = replace(self, dates=replace(self.dates, points=points))
            if run.dates.blend is None or size <= 2 * PROBES:
                break
            if exact is None:
                exact = replace(self, dates=replace(self.dates, points=UNBLENDED)).probe(starts)
            try:
                found = run.probe(starts)
            except (HetmacroError, ValueError, IndexError):  # the variants' tables do not match
                break
            if np.allclose(found, exact, EXACT, EXACT):
                return run
        return replace(self, dates=replace(self.dates, points=UNBLENDED))

    def probe(self, starts: Mapping[int, Ended]) -> Array:
        """Return the totals and the histograms of single dates."""
        walked = self.walk(np.array(list(starts)), starts, keep=starts)
        below = [own.masses[1].cumsum(axis=2).ravel() / 100 for own in walked.kept.values()]
        return np.concatenate([walked.totals.ravel() / self.steady.period.scale, *below])
