"""Consumption-equivalent gains from a path.

A gain g solves ``V_old((1 + g) c) = V_path``, where the left side is the value of the old steady
state with all consumption scaled up.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.cross_section import CrossSection
from hetmacro.engine.forward import expected_later
from hetmacro.engine.groups import Group
from hetmacro.engine.moves import Weighting, split_between
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.path import PopulationPath
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.preferences import PREFERENCE_HOOKS
from hetmacro.engine.steady_type import SteadyType
from hetmacro.engine.tails import without_poles
from hetmacro.engine.type_path import Snapshot, TypePath
from hetmacro.engine.value import Anchor, anchor_along, relative_value
from hetmacro.errors import ConvergenceError, ParameterError

NOTHING = 1e-9  # a gain that rounding could cause
BOUNDLESS = 1e6  # and one that stands for infinity, as when a gift keeps somebody from starving
# Value under other preferences, or in other units, is not comparable.
YARDSTICKS = ("discount", "risk_aversion", "trend_growth", "initial_income", "bequest_weight")


@dataclass(frozen=True, eq=False)
class WelfareRecord:
    """The gains of those alive at date 0, in a column "gain", and of each cohort by birth date."""

    people: Group
    mean_gain: float
    share_gaining: float
    cohorts: dict[int, float]


class Everybody(NamedTuple):
    """Households in all states of some members, at n levels of assets carried in."""

    outcomes: Outcomes  # flat (member, P, T, n)
    chances: Array  # of the transitory states, in that shape

    @classmethod
    def of(cls, policy: SavingPolicy, members: int, carried: Array) -> "Everybody":
        """Return those of the first `members`, with the assets `carried` (member or 1, n)."""
        period = policy.period
        shape = members, *period.shape[1:3], carried.shape[1]
        cell = np.repeat(np.arange(np.prod(shape[:3])), shape[3])
        # Just above the lowest node, where consumption can be zero.
        assets = plain(carried[:, None, None] + 1e-9 * period.scale, shape).ravel()
        chances = plain(period.risks.transitory[:members, None, :, None], shape)
        return cls(Outcomes(policy, cell, assets), chances)

    def mean(self, values: Array) -> Array:
        """Return the means (..., member, P, n) of flat values over the transitory states."""
        cells = values.reshape(*values.shape[:-1], *self.chances.shape)
        return (self.chances * np.where(self.chances > 0, cells, 0)).sum(axis=-2)

    def value(self, anchor: Anchor) -> Array:
        """Return their lifetime utility, before they know their transitory state."""
        at_anchor = anchor.value.ravel()[self.outcomes.row]
        return self.mean(relative_value(self.outcomes, anchor.node) + at_anchor)


class Baseline:
    """A type's value in the old steady state, and how it rises as all consumption is scaled up.

    The *slope* is its derivative in the log of the scale, at some `knots` of that log.
    """

    def __init__(self, steady: SteadyType) -> None:
        preferences = steady.period.preferences
        self.steady = steady
        self.anchor = steady.record.anchor
        self.isoelastic = not steady.period.traits.own_hooks.intersection(PREFERENCE_HOOKS)
        self.knots = np.array([-1.0, 0, 1]) if self.isoelastic else np.linspace(-1, 1, 21)
        if preferences.chooses_hours and not self.isoelastic:
            self._require_separable_hours()
        only_consumption = preferences.bequest is None and not preferences.likes_wealth
        self.law = steady.law(steady.policy)
        self.ahead = None if self.isoelastic and only_consumption else self._later_slopes()

    def _require_separable_hours(self) -> None:
        period = self.steady.period
        preferences = period.preferences
        c = self.steady.policy.consumption + period.scale
        better_paid = replace(
            preferences, states={**preferences.states, "wage": 2 * period.budget.wage}
        )
        if not np.allclose(better_paid.marginal(c), preferences.marginal(c)):
            raise ParameterError(
                f"{period.traits.describe('marginal_utility')} depends on the wage, so the utility "
                "of more consumption at the same hours is not known. Compare value() instead."
            )

    def _flows(self, outcomes: Outcomes) -> Array:
        """Return one period's part of the slope, (knot, household); if isoelastic, at 0 only."""
        period = self.steady.period
        scales = np.ones(1) if self.isoelastic else np.exp(self.knots)
        c = outcomes.consumption
        if period.preferences.floor > 0:  # a lottery puts a trace of mass where nobody goes
            c = np.maximum(c, 1e-3 * period.scale)
        with np.errstate(all="ignore"):  # less than a subsistence level has no utility
            marginal = np.array([outcomes.preferences.marginal(scale * c) for scale in scales])
        return np.where(marginal > 0, scales[:, None] * c * marginal, np.nan)

    def _later_slopes(self) -> Array:
        """Return the part of the slope (knot, row, K) that follows each node of final assets."""
        law = self.law
        preferences = law.period.preferences
        weighting = Weighting(1 - preferences.risk_aversion, detrended=False)
        sums = []
        for flow in self._flows(law.outcomes):
            values = law.by_node(flow)
            total = np.zeros(values.shape)
            for _ in range(1000):
                total += expected_later(law, weighting, values, 50, preferences.discount).sum(
                    axis=0
                )
                if not (np.abs(values) > 1e-9 * np.abs(total)).any():
                    break
            else:
                raise ConvergenceError("The value of more consumption did not converge.")
            sums.append(np.concatenate(list(total)))
        return np.array(sums)

    def at(self, members: int, carried: Array) -> tuple[Array, Array]:
        """Return the value (member, P, n), and the slopes (knot, member, P, n)."""
        preferences = self.steady.period.preferences
        people = Everybody.of(self.steady.policy, members, carried)
        outcomes = people.outcomes
        value = people.value(self.anchor)
        weight = preferences.consumption_share or 1.0
        exponent = weight * (1 - preferences.risk_aversion)
        if self.ahead is not None:
            grids = self.law.final
            node, up = split_between(grids, outcomes.assets, outcomes.member % len(grids))
            low = self.ahead[:, outcomes.row, node]
            high = self.ahead[:, outcomes.row, node + 1]
            slopes = people.mean(self._flows(outcomes) + low + up * (high - low))
        elif preferences.risk_aversion == 1:
            slopes = weight * people.mean(1 + self.anchor.duration.ravel()[outcomes.row])[None]
        else:
            slopes = exponent * value[None]
        if self.isoelastic:
            slopes = slopes * np.exp(exponent * self.knots)[:, None, None, None]
        return value, slopes

    def equivalent(self, gap: Array, slopes: Array) -> Array:
        """Return the gain that raises value by `gap`. Between knots, log slopes are linear."""
        width = self.knots[1] - self.knots[0]
        zero = self.knots.size // 2
        with np.errstate(all="ignore"):
            rates = np.diff(np.log(slopes), axis=0) / width
            rates = np.where(np.abs(rates) < 1e-12, 1e-12, rates)
            areas = slopes[:-1] * np.expm1(rates * width) / rates
            below = np.cumsum(areas[zero - 1 :: -1], axis=0)
            above = np.cumsum(areas[zero:-1], axis=0)
            totals = np.concatenate([-below[::-1], np.zeros_like(gap)[None], above])  # at each knot
            segment = zero + (above <= gap).sum(axis=0) - (totals[1 : zero + 1] > gap).sum(axis=0)
            segment = np.where(np.abs(gap) < NOTHING * slopes[zero], zero, segment)
            total, slope, rate = (
                np.take_along_axis(table, segment[None], 0)[0] for table in (totals, slopes, rates)
            )
            return np.expm1(self.knots[segment] + np.log1p(rate * (gap - total) / slope) / rate)


def _require_comparable(path: TypePath) -> None:
    old = path.before.problem.agent
    for problem in (path.after.problem, *(stretch.problem for stretch in path.stretches)):
        for name in YARDSTICKS:
            if not np.array_equal(getattr(problem.agent, name, 0), getattr(old, name, 0)):
                raise ParameterError(
                    f"{name} changes on this transition, so its utility is not comparable with "
                    "that of the old steady state."
                )


def _newborn_assets(period: Period) -> Array:
    return period.traits.newborns.assets.values[None]


def _over_newborns(period: Period, values: Array) -> Array:
    """Return the mean of values (..., P, n) over a newborn's first state and assets."""
    return values @ period.traits.newborns.assets.chances @ period.states.shares[0]


class Gains(NamedTuple):
    """One type's gains."""

    living: Array  # at date 0, by node (B, P, K)
    unborn: Array | None  # of each date's newborns, if there are any


def _gains(path: TypePath) -> Gains:
    _require_comparable(path)
    baseline = Baseline(path.before)
    later = path.after.policy
    anchor = path.after.record.anchor
    newborn_values = []
    for stretch in reversed(path.stretches):
        period = stretch.policy.period
        anchor = anchor_along(stretch.policy, later, anchor)
        later = stretch.policy
        born = Everybody.of(later, len(stretch.dates), _newborn_assets(period))
        newborn_values.append(_over_newborns(period, born.value(anchor)))

    old = path.before.period
    carried = next(path.laws(path.initial)).incoming[: old.size]
    value, slopes = baseline.at(old.size, carried)
    on_path = Everybody.of(later, old.size, carried).value(anchor)
    living = baseline.equivalent(on_path - value, slopes)
    if path.before.lifetime is None and not old.risks.mortal:
        return Gains(living, None)
    value, slopes = (_over_newborns(old, x) for x in baseline.at(1, _newborn_assets(old)))
    gaps = np.concatenate(newborn_values[::-1]) - value
    return Gains(living, baseline.equivalent(gaps, slopes * np.ones(gaps.size)))


def _by_cell(gains: Array, old: CrossSection, snapshot: Snapshot) -> Array:
    """Return the gains (B, P, K) in each cell, less any that only a trace of mass would have."""
    rows = np.unique(old.households.row[old.trace[0]])
    trace = rows * gains.shape[2] + np.arange(3)[:, None]
    mass = np.bincount(snapshot.node, snapshot.cells.weighted(0), gains.size)
    return without_poles(gains.ravel(), trace, mass)[snapshot.node]


def _with_gain(cells: CrossSection, gain: Array) -> CrossSection:
    if not (np.abs(gain[cells.weighted(0) > 1e-12]) < BOUNDLESS).all():
        raise ParameterError(
            "For some households no change in consumption would match this transition, or the old "
            "steady state is not feasible. Compare a smaller change."
        )
    return cells.with_column("gain", np.nan_to_num(gain, posinf=0, neginf=0))


def welfare(paths: PopulationPath, horizon: int) -> WelfareRecord:
    """Return the gains of those alive at date 0, and of those born before the `horizon`."""
    heads: dict[int, float] = {}  # by date of birth
    gained: dict[int, float] = {}

    def add(born: int, count: float, total: float) -> None:
        heads[born] = heads.get(born, 0.0) + count
        gained[born] = gained.get(born, 0.0) + total

    snapshots = []
    for path, snapshot in zip(paths.types, paths.snapshots(0), strict=True):
        gains = _gains(path)
        cells = _with_gain(snapshot.cells, _by_cell(gains.living, path.before.cells, snapshot))
        snapshots.append(snapshot._replace(cells=cells))
        age = snapshot.node // gains.living[0].size
        mass = path.after.share * snapshot.heads * cells.weighted(0)
        counts = np.bincount(age, mass)
        totals = np.bincount(age, mass * cells.columns["gain"])
        for older in range(1, counts.size):
            add(-older, counts[older], totals[older])
        if gains.unborn is not None and paths.births:
            ages = path.before.lifetime is not None
            births = path.births if ages else 1 - path.before.period.risks.survival[0]
            for date in range(horizon):
                add(date, path.after.share * births, path.after.share * births * gains.unborn[date])
    people = paths.pooled(snapshots)
    cohorts = {born: gained[born] / heads[born] for born in sorted(heads) if heads[born] > 0}
    return WelfareRecord(people, people.mean("gain"), share_gaining(people), cohorts)


def share_gaining(people: Group) -> float:
    """Return the share of some households who are better off."""
    return people.mean(lambda x: x.gain > NOTHING)
