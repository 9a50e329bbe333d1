"""Consumption-equivalent gains from a path.

A gain g solves ``V_old((1 + g) c) = V_path``, where the left side is the value of the old steady
state with all consumption scaled up. If the discounted number D of periods alive changes, a
value b of each is added to both sides: ``V_old((1 + g) c) + b D_old = V_path + b D_path``.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np

from hetmacro.arrays import Array, Numbers
from hetmacro.engine.budget import LUMP_SUM
from hetmacro.engine.cross_section import CrossSection
from hetmacro.engine.forward import expected_later
from hetmacro.engine.groups import Group
from hetmacro.engine.longevity import longevity
from hetmacro.engine.moves import Weighting, split_between
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.path import PopulationPath
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.preferences import PREFERENCE_HOOKS
from hetmacro.engine.prospects import Prospects, on_every_line
from hetmacro.engine.steady import on_points
from hetmacro.engine.steady_type import SteadyType
from hetmacro.engine.tails import without_poles
from hetmacro.engine.type_path import Snapshot, TypePath
from hetmacro.engine.value import Anchor, anchor_along, expected_value
from hetmacro.errors import ConvergenceError, ParameterError

NOTHING = 1e-9  # a gain that rounding could cause
UNRESOLVED = 1e-6  # and one that the error of two steady states, solved apart, could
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

    prospects: Prospects
    shape: tuple[int, ...]  # (member, S, n)

    @classmethod
    def of(cls, policy: SavingPolicy, members: int, carried: Array) -> "Everybody":
        """Return those of the first `members`, with the assets `carried` (member or 1, n)."""
        # Just above the lowest node, where consumption can be zero.
        prospects = on_every_line(policy, members, carried + 1e-9 * policy.period.scale)
        return cls(prospects, (members, -1, carried.shape[1]))

    def mean(self, values: Array) -> Array:
        """Return the means (..., member, S, n) of flat values over draws and options."""
        return self.prospects.mean(values).reshape(*values.shape[:-1], *self.shape)

    def value(self, anchor: Anchor) -> Array:
        """Return their lifetime utility, before they know their draws."""
        return expected_value(self.prospects, anchor).reshape(self.shape)


class Baseline:
    """A type's value in the old steady state, and how it rises as all consumption is scaled up.

    The *slope* is its derivative in the log of the scale, at some `knots` of that log.

    The policy is solved again if it is not on so many `points`.
    """

    def __init__(self, steady: SteadyType, points: int) -> None:
        preferences = steady.period.preferences
        self.steady = steady
        record = on_points(steady.record, points)
        self.policy = record.policy
        self.anchor = record.anchor
        self.isoelastic = not steady.period.traits.own_hooks.intersection(PREFERENCE_HOOKS)
        self.knots = np.array([-1.0, 0, 1]) if self.isoelastic else np.linspace(-1, 1, 21)
        if preferences.chooses_hours and not self.isoelastic:
            self._require_separable_hours()
        only_consumption = preferences.bequest is None and not preferences.likes_wealth
        if steady.period.options.name and not preferences.logarithmic:
            only_consumption = False
        self.law = steady.law(self.policy)
        self.ahead = None if self.isoelastic and only_consumption else self._later_slopes()

    def _require_separable_hours(self) -> None:
        period = self.steady.period
        preferences = period.preferences
        c = self.policy.grid[:, None, None] - self.policy.grid.min() + period.scale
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
        options = law.period.options.size
        sums = []
        for flow in self._flows(law.outcomes):
            values = law.by_node(flow)
            total = np.zeros((law.period.size, *law.final_shape))
            for _ in range(1000):
                total += expected_later(law, weighting, values, 50, preferences.discount).sum(
                    axis=0
                )
                if not (np.repeat(np.abs(values), options, axis=1) > 1e-9 * np.abs(total)).any():
                    break
            else:
                raise ConvergenceError("The value of more consumption did not converge.")
            sums.append(np.concatenate(list(total)))
        return np.array(sums)

    def at(self, members: int, carried: Array) -> tuple[Array, Array]:
        """Return the value (member, P, n), and the slopes (knot, member, P, n)."""
        preferences = self.steady.period.preferences
        people = Everybody.of(self.policy, members, carried)
        outcomes = people.prospects.outcomes
        value = people.value(self.anchor)
        weight = preferences.consumption_share or 1.0
        exponent = weight * (1 - preferences.risk_aversion)
        if self.ahead is not None:
            grids = self.law.final
            node, up = split_between(grids, outcomes.assets, outcomes.member % len(grids))
            low = self.ahead[:, outcomes.row, node]
            high = self.ahead[:, outcomes.row, node + 1]
            slopes = people.mean(self._flows(outcomes) + low + up * (high - low))
        elif preferences.logarithmic:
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
                _refuse_change(name)
        choice = problem.traits.options.name
        if (
            choice
            and getattr(problem.agent, choice).taste_scale != getattr(old, choice).taste_scale
        ):
            _refuse_change(f"{choice}.taste_scale")


def _refuse_change(name: str) -> NoReturn:
    raise ParameterError(
        f"{name} changes on this transition, so its utility is not comparable with that of the old "
        "steady state."
    )


def _newborn_assets(period: Period) -> Array:
    return period.traits.newborns.assets.values[None]


def _over_newborns(period: Period, values: Array) -> Array:
    """Return the mean of values (..., P, n) over a newborn's first state and assets."""
    return values @ period.traits.newborns.assets.chances @ period.birth_shares


class Gains(NamedTuple):
    """One type's gains."""

    living: Array  # at date 0, by node (B, P, K)
    unborn: Array | None  # of each date's newborns, if there are any


def _baseline(path: TypePath) -> Baseline:
    """Return the old steady state, on the grid where its error best cancels that of the new one.

    Part of that error falls with the number of points. The rest depends on where the policy's
    kinks lie among them, and so cancels only at much the same prices.
    """
    old, new = path.before, path.after

    def prices_within(gap: float) -> bool:
        units = {"r": 1.0, LUMP_SUM: old.period.scale}
        return old.prices.keys() == new.prices.keys() and all(
            np.allclose(price, new.prices[name], gap, gap * units.get(name, 0))
            for name, price in old.prices.items()
        )

    points = new.policy.above_limit.size
    own_points = old.policy.above_limit.size
    if old.problem.agent == new.problem.agent and prices_within(0):
        return Baseline(new, points)
    if prices_within(1e-4) or not 0.9 < points / own_points < 1.1:
        return Baseline(old, points)
    return Baseline(old, own_points)


def _unresolved(path: TypePath, gains: Array) -> float:
    """Return the gain that solving two steady states apart could cause.

    A life cycle's policies are not iterated on. Only prices then carry that error, which matters
    if nothing else moves.
    """
    if path.after.record is path.before.record:
        return 0.0
    if path.before.lifetime is not None and (np.abs(gains) > UNRESOLVED).any():
        return 0.0
    return UNRESOLVED


def _rounding(period: Period, value: Array, slopes: Array) -> float:
    """Return the gain that rounding could cause, which a large constant in utility raises."""
    with np.errstate(all="ignore"):
        size = np.abs(value / slopes[len(slopes) // 2])
    least = float(size.min(initial=np.inf, where=np.isfinite(size)))
    if 1e10 < least < np.inf:
        raise ParameterError(
            f"{period.traits.describe('utility')} is {least:.1e} times as large as its response "
            "to consumption, so gains are lost in rounding. Take the constant out of it: at a "
            "risk_aversion near 1, use np.log(c)."
        )
    return 1e-14 * least if 1e5 < least < np.inf else 0.0


def _permanent_income(period: Period, snapshot: Snapshot, nodes: int) -> Array | None:
    """Return the permanent income (B,) of each member at date 0, unless it varies within one."""
    member = snapshot.node // nodes
    heads, mean, square = (
        np.bincount(member, snapshot.cells.weighted(power), period.size) for power in range(3)
    )
    if not np.allclose(heads * square, mean**2, 1e-9, 0):
        return None
    return np.divide(mean, heads, out=np.ones(period.size), where=heads > 0)


def _value_of_longevity(
    path: TypePath, snapshot: Snapshot, value_of_life: float | None
) -> tuple[Numbers, Numbers]:
    """Return what a change in D adds to the value of the living (B, P, 1), and of the unborn.

    Values are at a permanent income p of 1. So each period alive adds ``b / p**(1 - ρ)``, or under
    log utility ``b + log p``.
    """
    change = longevity(path)
    if change is None:
        return 0.0, 0.0
    if value_of_life is None:
        raise ParameterError(
            "value_of_life is None, but the expected discounted length of life changes on this "
            "transition, as it does with survival, so the gain would depend on the unit of money. "
            "Pass welfare(value_of_life=b), where b is added to the utility of each period alive."
        )
    period = path.before.period
    preferences = period.preferences
    income = _permanent_income(period, snapshot, period.opening_states * path.above_limit.size)
    if preferences.logarithmic and preferences.bequest is not None and period.risks.grows:
        income = None  # log p adds to the value of the estate too
    if income is None or np.isnan(change.living).any():
        if value_of_life == 0:
            return 0.0, 0.0
        cause = "permanent income" if income is None else "a sum over time that is not finite"
        raise ParameterError(
            f"value_of_life is {value_of_life:g}, but the gain then depends on {cause}. Use "
            "value_of_life=0, or write income as a chain and keep discount × survival below 1."
        )

    def per_period(p: Array) -> Array:
        if preferences.logarithmic:
            return value_of_life + np.log(p)
        return value_of_life / p ** (1 - preferences.risk_aversion)

    at_birth = income[0] * period.risks.trend ** np.arange(path.horizon)
    living = change.living * per_period(income)[:, None]
    return living[:, :, None], change.unborn * per_period(at_birth)


def _gains(path: TypePath, snapshot: Snapshot, value_of_life: float | None) -> Gains:
    _require_comparable(path)
    to_living, to_unborn = _value_of_longevity(path, snapshot, value_of_life)
    baseline = _baseline(path)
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
    living = baseline.equivalent(on_path - value + to_living, slopes)
    living[np.abs(living) < max(_unresolved(path, living), _rounding(old, value, slopes))] = 0
    if path.before.lifetime is None and not old.risks.mortal:
        return Gains(living, None)
    value, slopes = (_over_newborns(old, x) for x in baseline.at(1, _newborn_assets(old)))
    gaps = np.concatenate(newborn_values[::-1]) - value + to_unborn
    return Gains(living, baseline.equivalent(gaps, slopes * np.ones(gaps.size)))


def _by_cell(gains: Array, old: CrossSection, snapshot: Snapshot) -> Array:
    """Return the gains (B, P, K) in each cell, less any that only a trace of mass would have."""
    rows = np.unique(old.households.row[old.trace[0]] // old.households.period.options.size)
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


def welfare(paths: PopulationPath, horizon: int, value_of_life: float | None) -> WelfareRecord:
    """Return the gains of those alive at date 0, and of those born before the `horizon`."""
    heads: dict[int, float] = {}  # by date of birth
    gained: dict[int, float] = {}

    def add(born: int, count: float, total: float) -> None:
        heads[born] = heads.get(born, 0.0) + count
        gained[born] = gained.get(born, 0.0) + total

    snapshots = []
    for path, snapshot in zip(paths.types, paths.snapshots(0), strict=True):
        gains = _gains(path, snapshot, value_of_life)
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
