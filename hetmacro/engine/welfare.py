"""Consumption-equivalent gains from a path.

A gain g solves ``V_old((1 + g) c) = V_path``, where the left side is the value of a baseline with
all consumption scaled up. That is the old steady state, or another path from the same start. If the
discounted number D of periods alive changes, a value b of each is added to both sides:
``V_old((1 + g) c) + b D_old = V_path + b D_path``.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, Numbers
from hetmacro.engine.baseline import NOTHING, Baseline, Households, Unborn
from hetmacro.engine.budget import CONSUMPTION_TAX, LUMP_SUM
from hetmacro.engine.comparable import require_comparable
from hetmacro.engine.cross_section import CrossSection
from hetmacro.engine.expected_lives import Starters, starters_among
from hetmacro.engine.groups import Group
from hetmacro.engine.longevity import longevity, worth_of_periods
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.path import PopulationPath
from hetmacro.engine.period import Period, Problem
from hetmacro.engine.placing import Placed
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.social import Social, Stake, gain_or_refusal, stake_or_refusal
from hetmacro.engine.split import Future, gains_without_risk, require_split
from hetmacro.engine.steady import on_points
from hetmacro.engine.steady_stock import on_mesh_of
from hetmacro.engine.steady_type import SteadyType
from hetmacro.engine.type_path import TypePath
from hetmacro.engine.value import Anchor
from hetmacro.engine.valued import with_levels
from hetmacro.engine.walk import Snapshot
from hetmacro.engine.wedge import whole_anchor_along
from hetmacro.errors import ParameterError

UNRESOLVED = 1e-6  # a gain that the error of two steady states, solved apart, could cause
BOUNDLESS = 1e6  # and one that stands for infinity, as when a gift keeps somebody from starving
GRID_NOISE = 2e-3  # the share of the mean gain that the grids of a second state could cause


@dataclass(frozen=True, eq=False)
class WelfareRecord:
    """The gains of those alive at date 0, in a column "gain", and of each cohort by birth date."""

    people: Group
    mean_gain: float
    share_gaining: float
    cohorts: dict[int, float]
    social: Social


class Gains(NamedTuple):
    """One type's gains."""

    living: Array  # at date 0, in each cell
    unborn: Array | None  # of each date's newborns, if there are any
    stake: Callable[[], Stake]


def _baseline(path: TypePath) -> Baseline:
    """Return the old steady state, on the grid where its error best cancels that of the new one.

    Part of that error falls with the number of points. The rest depends on where the policy's
    kinks lie among them, and so cancels only at much the same prices.
    """
    old, new = path.before, path.after

    def prices_within(gap: float) -> bool:
        units = {"r": 1.0, LUMP_SUM: old.period.scale}
        before, after = ({CONSUMPTION_TAX: 0.0, **own.prices} for own in (old, new))
        return before.keys() == after.keys() and all(
            np.allclose(price, after[name], gap, gap * units.get(name, 0))
            for name, price in before.items()
        )

    points = new.policy.above_limit.size
    own_points = old.policy.above_limit.size
    if old.problem.agent == new.problem.agent and prices_within(0):
        return Baseline(new, new.record)
    if old.period.stock is not None:
        return Baseline(old, on_mesh_of(old.record, new.record))
    if prices_within(1e-4) or not 0.9 < points / own_points < 1.1:
        return Baseline(old, on_points(old.record, points))
    return Baseline(old, old.record)


def _unresolved(path: TypePath, gains: Array) -> float:
    """Return the gain that solving two steady states apart could cause.

    A life cycle's policies are not iterated on. Only prices then carry that error, which matters
    if nothing else moves.
    """
    if path.after.period.stock is not None:  # whose coarser curves shift with mean income
        return max(UNRESOLVED, GRID_NOISE * float(np.abs(gains).mean()))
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
    path: TypePath, other: TypePath | None, snapshot: Snapshot, value_of_life: float | None
) -> tuple[Numbers, Numbers]:
    """Return what a change in D adds to the value of the living (B, P, 1), and of the unborn."""
    change = longevity(path, other)
    if change is None:
        return 0.0, 0.0
    period = path.before.period
    nodes = path.after.period.opening_states * path.above_limit.size
    income = _permanent_income(period, snapshot, nodes)
    by_age = at_birth = None
    if income is not None:
        by_age = income[:, None]
        at_birth = income[0] * period.risks.trend ** np.arange(path.horizon)
    living = worth_of_periods(period, change.living, by_age, value_of_life)
    return living[:, :, None], worth_of_periods(period, change.unborn, at_birth, value_of_life)


def _valued_policies(path: TypePath) -> Iterator[SavingPolicy]:
    """Yield the policies from which value follows, from the last stretch to the first."""
    after = path.after
    if after.record.valued is after.record:
        yield from (stretch.policy for stretch in reversed(path.stretches))
        return
    valued = SteadyType(
        after.name, after.share, replace(after.record.valued, given=after.record.histogram)
    )
    later = valued.policy
    for stretch in reversed(path.stretches):
        later = valued.step_back(with_levels(stretch.policy.period), later)
        yield later


def _has_newborns(path: TypePath) -> bool:
    return path.before.lifetime is not None or path.before.period.risks.mortal


def _values_on(path: TypePath, alive: Households) -> tuple[Array, Array]:
    """Return the value of those `alive` at date 0, and that of any newborns at each date."""
    later = path.after.policy
    anchor = path.after.record.anchor
    newborns = [np.empty(0)]
    for stretch, policy in zip(reversed(path.stretches), _valued_policies(path), strict=True):
        anchor = whole_anchor_along(policy, later, anchor)
        later = policy
        if _has_newborns(path):
            newborns.append(Unborn(len(stretch.dates)).value(later, anchor))
    return alive.value(later, anchor), np.concatenate(newborns[::-1])


def _laws_on(path: TypePath, above_limit: Array) -> Iterator[LawOfMotion]:
    """Yield a path's laws on a grid that it may have outgrown."""
    on_grid = copy(path)
    on_grid.above_limit = above_limit
    return on_grid.laws(path.initial)


def _along(other: TypePath, horizon: int) -> tuple[Baseline, Array, Array]:
    """Return a path as a baseline at date 0, and the value and slopes of its newborns by date."""
    baseline = Baseline(other.after, other.after.record)
    newborns = [[np.repeat(x, horizon, axis=-1) for x in baseline.at(Unborn(1))]]
    laws = list(_laws_on(other, other.after.above_limit))
    for stretch, policy in zip(reversed(other.stretches), _valued_policies(other), strict=True):
        baseline = baseline.before(policy, laws.pop())
        if _has_newborns(other):
            newborns.append(list(baseline.at(Unborn(len(stretch.dates)))))
    value, slopes = (np.concatenate(x[::-1], axis=-1) for x in zip(*newborns, strict=True))
    return baseline, value[:horizon], slopes[:, :horizon]


def _problems_of(path: TypePath) -> list[Problem]:
    return [path.after.problem, *(stretch.problem for stretch in path.stretches)]


def _gains(
    path: TypePath, other: TypePath | None, snapshot: Snapshot, value_of_life: float | None
) -> Gains:
    """Return a type's gains against an `other` path, or against the steady state that it leaves."""
    require_comparable(path.before.problem, _problems_of(path) + _problems_of(other or path))
    to_living, to_unborn = _value_of_longevity(path, other, snapshot, value_of_life)
    old = path.before.period
    if other is None:
        baseline = _baseline(path)
        at_birth = baseline.at(Unborn(1)) if _has_newborns(path) else None
    else:
        baseline, *newborns = _along(other, path.horizon)
        at_birth = (newborns[0], newborns[1]) if _has_newborns(path) else None

    wealth = next(path.laws(path.initial)).incoming[: old.size]
    placed = Placed(snapshot.cells, snapshot.node, wealth, path.before.cells)
    value, slopes = baseline.at(placed.alive)
    on_path, newborn_values = _values_on(path, placed.alive)
    gap = on_path - value + to_living
    living = baseline.equivalent(gap, slopes)
    living[np.abs(living) < max(_unresolved(path, living), _rounding(old, value, slopes))] = 0
    share = path.before.share * snapshot.heads
    stake = partial(Stake.of, placed, share, gap * living.any(), slopes, baseline.knots)
    if at_birth is None:
        return Gains(placed.by_cell(living), None, stake)
    value, slopes = at_birth
    gaps = newborn_values - value + to_unborn
    unborn = baseline.equivalent(gaps, slopes * np.ones(gaps.size))
    return Gains(placed.by_cell(living), unborn, stake)


def _with_gain(cells: CrossSection, gain: Array) -> CrossSection:
    if not (np.abs(gain[cells.weighted(0) > 1e-12]) < BOUNDLESS).all():
        raise ParameterError(
            "For some households no change in consumption would match this transition, or the old "
            "steady state is not feasible. Compare a smaller change, or give a smaller "
            "value_of_life if there is one."
        )
    return cells.with_column("gain", np.nan_to_num(gain, posinf=0, neginf=0))


def with_gain_from_rest(
    baseline: Baseline, cells: CrossSection, wealth: Array, anchor: Anchor, share: float
) -> tuple[CrossSection, Callable[[], Stake]]:
    """Return cells under aggregate risk, with the share of consumption that each would give up.

    That is g in ``V_steady((1 − g) c) = V``. They lie on the grid `wealth`, have this `anchor`, and
    are this `share` of everybody. What finds their stake is returned too.
    """
    people = cells.households
    placed = Placed.on(cells, wealth)
    value, slopes = baseline.at(placed.alive)
    gap = placed.alive.value(people.policy, anchor) - value
    gains = -baseline.equivalent(gap, slopes)
    gains[np.abs(gains) < _rounding(people.period, value, slopes)] = 0
    stake = partial(Stake.of, placed, share, gap, slopes, baseline.knots)
    return _with_gain(cells, placed.by_cell(gains)), stake


def require_same_start(paths: PopulationPath, other: PopulationPath) -> None:
    """Refuse a baseline whose households are not those of a path, as they end the date before."""

    def start(own: TypePath) -> Array:
        initial = own.initial
        place = initial.member * own.after.period.shape[1] + initial.row
        size = int(np.prod(own.after.period.shape[:2]))
        held = own.before.share * initial.mass(0)
        return np.array([np.bincount(place, held * initial.assets**n, size) for n in range(3)])

    same = len(paths.types) == len(other.types) and paths.births == other.births
    for ours, theirs in zip(map(start, paths.types), map(start, other.types), strict=False):
        same = same and ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-7, 1e-10)
    if not same:
        raise ParameterError(
            "baseline starts from other households than this path does, so they cannot be compared "
            "one by one. Take both transitions from the same steady state, or the same start."
        )


def _without_risk(
    paths: PopulationPath, other: PopulationPath | None, value_of_life: float | None
) -> tuple[float, float]:
    """Return the gains from which the split follows."""
    require_split([own.period for own in (*paths.before.types, *paths.after.types)])

    def future(path: TypePath, starters: list[Starters]) -> Future:
        after = path.after
        return Future(starters, _laws_on(path, after.above_limit), after.law(after.policy))

    old = []
    new = []
    for which, (path, snapshot) in enumerate(zip(paths.types, paths.snapshots(0), strict=True)):
        before = path.before
        starters = list(starters_among(snapshot.cells, before.share * snapshot.heads))
        new.append(future(path, starters))
        at_rest = Future(starters, (), before.law(before.policy))
        old.append(at_rest if other is None else future(other.types[which], starters))
    return gains_without_risk(old, new, value_of_life)


def welfare(
    paths: PopulationPath, horizon: int, value_of_life: float | None, other: PopulationPath | None
) -> WelfareRecord:
    """Return the gains of those alive at date 0, and of those born before the `horizon`."""
    if other is not None:
        require_same_start(paths, other)
    heads: dict[int, float] = {}  # by date of birth
    gained: dict[int, float] = {}

    def add(born: int, count: float, total: float) -> None:
        heads[born] = heads.get(born, 0.0) + count
        gained[born] = gained.get(born, 0.0) + total

    snapshots = []
    stakes = []
    for which, (path, snapshot) in enumerate(zip(paths.types, paths.snapshots(0), strict=True)):
        baseline = None if other is None else other.types[which]
        gains = _gains(path, baseline, snapshot, value_of_life)
        stakes.append(stake_or_refusal(gains.stake))
        cells = _with_gain(snapshot.cells, gains.living)
        snapshots.append(snapshot._replace(cells=cells))
        age = cells.households.member
        mass = path.before.share * snapshot.heads * cells.weighted(0)
        counts = np.bincount(age, mass)
        totals = np.bincount(age, mass * cells.columns["gain"])
        for older in range(1, counts.size):
            add(-older, counts[older], totals[older])
        if gains.unborn is not None and paths.births:
            ages = path.before.lifetime is not None
            births = path.births if ages else 1 - path.before.period.risks.survival[0]
            births *= path.before.share
            for date in range(horizon):
                add(date, births, births * gains.unborn[date])
    people = paths.pooled(snapshots)
    cohorts = {born: gained[born] / heads[born] for born in sorted(heads) if heads[born] > 0}
    social = Social(gain_or_refusal(stakes), partial(_without_risk, paths, other, value_of_life))
    return WelfareRecord(people, people.mean("gain"), share_gaining(people), cohorts, social)


def share_gaining(people: Group) -> float:
    """Return the share of some households who are better off."""
    return people.mean(lambda x: x.gain > NOTHING)
