"""Consumption-equivalent gains from a path.

A gain g solves ``V_old((1 + g) c) = V_path``, where the left side is the value of the old steady
state with all consumption scaled up. If the discounted number D of periods alive changes, a
value b of each is added to both sides: ``V_old((1 + g) c) + b D_old = V_path + b D_path``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np

from hetmacro.arrays import Array, Numbers
from hetmacro.engine.baseline import NOTHING, Baseline, Living, Unborn
from hetmacro.engine.budget import LUMP_SUM
from hetmacro.engine.cross_section import CrossSection
from hetmacro.engine.groups import Group
from hetmacro.engine.longevity import longevity
from hetmacro.engine.moves import split_between
from hetmacro.engine.path import PopulationPath
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.steady import on_points
from hetmacro.engine.steady_stock import on_mesh_of
from hetmacro.engine.steady_type import SteadyType
from hetmacro.engine.tails import without_poles
from hetmacro.engine.type_path import TypePath
from hetmacro.engine.value import Anchor, anchor_along
from hetmacro.engine.valued import with_levels
from hetmacro.engine.walk import Snapshot
from hetmacro.errors import ParameterError
from hetmacro.kernels.interpolate import Segments

UNRESOLVED = 1e-6  # a gain that the error of two steady states, solved apart, could cause
BOUNDLESS = 1e6  # and one that stands for infinity, as when a gift keeps somebody from starving
GRID_NOISE = 2e-3  # the share of the mean gain that the grids of a second state could cause
# Value under other preferences, or in other units, is not comparable.
TASTES = ("discount", "risk_aversion", "elasticity_of_substitution", "bequest_weight")
YARDSTICKS = (*TASTES, "trend_growth", "initial_income")


@dataclass(frozen=True, eq=False)
class WelfareRecord:
    """The gains of those alive at date 0, in a column "gain", and of each cohort by birth date."""

    people: Group
    mean_gain: float
    share_gaining: float
    cohorts: dict[int, float]


def _require_comparable(path: TypePath) -> None:
    old = path.before.problem.agent
    for problem in (path.after.problem, *(stretch.problem for stretch in path.stretches)):
        for name in YARDSTICKS:
            if not np.array_equal(getattr(problem.agent, name, 0), getattr(old, name, 0)):
                _refuse_change(name)
        second = problem.traits.second
        asset = second.name if second is not None and second.is_traded else ""
        for name in filter(None, (problem.traits.options.name, asset)):
            if getattr(problem.agent, name).taste_scale != getattr(old, name).taste_scale:
                _refuse_change(f"{name}.taste_scale")


def _refuse_change(name: str) -> NoReturn:
    raise ParameterError(
        f"{name} changes on this transition, so its utility is not comparable with that of the old "
        "steady state."
    )


class Gains(NamedTuple):
    """One type's gains."""

    living: Array  # at date 0, by node (B, P, K)
    places: Segments  # of each cell's wealth among those nodes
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
    nodes = path.after.period.opening_states * path.above_limit.size
    income = _permanent_income(period, snapshot, nodes)
    if period.stock is not None and period.stock.state.is_income:
        income = None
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
        return value_of_life / p ** (1 - preferences.curvature)

    at_birth = income[0] * period.risks.trend ** np.arange(path.horizon)
    living = change.living * per_period(income)[:, None]
    return living[:, :, None], change.unborn * per_period(at_birth)


def _places(snapshot: Snapshot, wealth: Array) -> Segments:
    """Return the node (B, S, K) below each cell's wealth. Only a portfolio takes it off its own."""
    people = snapshot.cells.households
    if people.period.returns is None:
        return Segments(snapshot.node, np.zeros(snapshot.node.size))
    node, share = split_between(
        wealth, people.carried * people.luck.wealth, people.member % len(wealth)
    )
    return Segments(snapshot.node - people.node + node, share)


def _risky_shares(period: Period, snapshot: Snapshot, places: Segments) -> Array | None:
    """Return the mean risky share (B, S, K) with which households come to each node of wealth."""
    if period.returns is None:
        return None
    people = snapshot.cells.households
    assert people.node is not None
    size = int(people.node.max()) + 1
    count = period.size * period.opening_states * size
    mass = snapshot.cells.weighted(0) * (people.carried > 0)
    both = np.append(places.node, places.node + 1)

    def total(values: Array) -> Array:
        return np.bincount(
            both, np.append(values * (1 - places.share), values * places.share), count
        )

    shares = total(mass * people.luck.risky / people.luck.wealth) / total(mass).clip(1e-300)
    return shares.reshape(period.size, -1, size).clip(
        min(period.returns.limits[0], 0), max(period.returns.limits[1], 0)
    )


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


def _gains(path: TypePath, snapshot: Snapshot, value_of_life: float | None) -> Gains:
    _require_comparable(path)
    to_living, to_unborn = _value_of_longevity(path, snapshot, value_of_life)
    baseline = _baseline(path)
    old = path.before.period
    has_newborns = path.before.lifetime is not None or old.risks.mortal
    later = path.after.policy
    anchor = path.after.record.anchor
    newborn_values = []
    for stretch, policy in zip(reversed(path.stretches), _valued_policies(path), strict=True):
        anchor = anchor_along(policy, later, anchor)
        later = policy
        if has_newborns:
            newborn_values.append(Unborn(len(stretch.dates)).value(later, anchor))

    wealth = next(path.laws(path.initial)).incoming[: old.size]
    places = _places(snapshot, wealth)
    alive = Living(old.size, wealth, _risky_shares(old, snapshot, places))
    value, slopes = baseline.at(alive)
    on_path = alive.value(later, anchor)
    living = baseline.equivalent(on_path - value + to_living, slopes)
    living[np.abs(living) < max(_unresolved(path, living), _rounding(old, value, slopes))] = 0
    if not has_newborns:
        return Gains(living, places, None)
    value, slopes = baseline.at(Unborn(1))
    gaps = np.concatenate(newborn_values[::-1]) - value + to_unborn
    return Gains(living, places, baseline.equivalent(gaps, slopes * np.ones(gaps.size)))


def _by_cell(found: Gains, old: CrossSection, snapshot: Snapshot) -> Array:
    """Return the gain in each cell, less any that only a trace of mass would have."""
    gains = found.living
    old = old.whole or old
    if old.households.period.stock is not None:  # the old cells then lie on other grids
        old = snapshot.cells
    rows = np.unique(old.households.row[old.trace[0]] // old.households.period.options.size)
    trace = rows * gains.shape[2] + np.arange(3)[:, None]
    mass = np.bincount(snapshot.node, snapshot.cells.weighted(0), gains.size)
    gains = without_poles(gains.ravel(), trace, mass)
    node, share = found.places
    by_cell = gains[node]
    off = share > 0
    by_cell[off] += share[off] * (gains[node[off] + 1] - by_cell[off])
    return by_cell


def _with_gain(cells: CrossSection, gain: Array) -> CrossSection:
    if not (np.abs(gain[cells.weighted(0) > 1e-12]) < BOUNDLESS).all():
        raise ParameterError(
            "For some households no change in consumption would match this transition, or the old "
            "steady state is not feasible. Compare a smaller change."
        )
    return cells.with_column("gain", np.nan_to_num(gain, posinf=0, neginf=0))


def with_gain_from_rest(
    baseline: Baseline, cells: CrossSection, wealth: Array, anchor: Anchor
) -> CrossSection:
    """Return cells under aggregate risk, with the share of consumption that each would give up.

    That is g in ``V_steady((1 − g) c) = V``. They lie on the grid `wealth`, and have this `anchor`.
    """
    people = cells.households
    period = people.period
    assert people.node is not None
    node = people.row // period.options.size * wealth.shape[1] + people.node
    snapshot = Snapshot(cells, node, 1.0)
    places = _places(snapshot, wealth)
    alive = Living(period.size, wealth, _risky_shares(period, snapshot, places))
    value, slopes = baseline.at(alive)
    gains = -baseline.equivalent(alive.value(people.policy, anchor) - value, slopes)
    gains[np.abs(gains) < _rounding(period, value, slopes)] = 0
    return _with_gain(cells, _by_cell(Gains(gains, places, None), cells, snapshot))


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
        cells = _with_gain(snapshot.cells, _by_cell(gains, path.before.cells, snapshot))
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
