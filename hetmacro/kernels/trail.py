"""Candidates for what a household does, as segments between points, and the best at any cash."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from hetmacro.arrays import Array, Numbers
from hetmacro.kernels import inline, kernel

CLOSED = -1e200  # the value of what cannot be afforded. It is finite, so that it can be mixed
NEARLY = 0.06  # of the gap between amounts of cash: the loss within which a rival plan counts
FAR = 1e8  # how many times as long as the last segment of a curve its extension is


class Point(NamedTuple):
    """What is done with some cash."""

    cash: float
    consumption: float
    assets: float
    stock: float  # the second state, at the end of the period
    ratio: float  # its marginal value, over the marginal utility of consumption
    marginal: float  # the marginal value of cash
    level: float


class Trail(NamedTuple):
    """The same for a list of points, with two entries a segment."""

    cash: Array
    consumption: Array
    assets: Array
    stock: Array
    ratio: Array
    marginal: Array
    level: Array


class Plan(NamedTuple):
    """The same at given amounts of cash, (row, draw, K)."""

    consumption: Array
    assets: Array
    stock: Array
    ratio: Array
    level: Array
    mpc: Array


def curved(low: Numbers, high: Numbers, share: Numbers, rise: Numbers) -> Numbers:
    """Return value at a `share` of the way between two nodes, from its `rise` at the higher.

    That is its slope there times the gap. The result is ``high − 1 / (a + b / (1 − share))``, which
    is exact for ``−1/c``. It rises with both values and never passes the tangent, so that errors
    cannot compound, and it is safe where `low` is all but minus infinity. Where value does not
    rise, it is linear.
    """
    change = high - low
    bends = (change > 0) & (rise > 0) & (share >= 0) & ((share <= 1) | (change > rise))
    steeper = bends * (change - rise) / ((rise + 1e-250 * change) * bends + (1 - bends))
    return high - change * (1 - share) / (1 + share * steeper + 1e-300)


_curved = cast(Callable[[float, float, float, float], float], inline(curved))


@inline
def between(low: Point, high: Point, share: float, width: float, compares: bool) -> Point:
    """Return the point between two, whose second state differs by a `width` not yet paid for."""
    inside = min(share, 1.0)
    marginal = 1.0
    level = 0.0
    if compares:
        marginal = 1 / ((1 - inside) / low.marginal + inside / high.marginal)
        rise = high.marginal * (high.cash - low.cash + high.ratio * width)
        level = _curved(low.level, high.level, share, rise)
    return Point(
        cash=low.cash + share * (high.cash - low.cash),
        consumption=low.consumption + share * (high.consumption - low.consumption),
        assets=low.assets + share * (high.assets - low.assets),
        stock=low.stock,
        ratio=low.ratio + inside * (high.ratio - low.ratio),
        marginal=marginal,
        level=level,
    )


@inline
def open_end(before: Point, last: Point) -> Point:
    """Return a point far beyond the grid, reached as a curve's last node is from the one before."""
    saved = FAR * (last.assets - before.assets)
    consumed = FAR * max(last.consumption - before.consumption, 0.0)
    more = saved + FAR * max(last.cash - before.cash - (last.assets - before.assets), 0.0)
    fall = last.consumption / (last.consumption + consumed)
    return Point(
        cash=last.cash + more,
        consumption=last.consumption + consumed,
        assets=last.assets + saved,
        stock=last.stock,
        ratio=last.ratio,
        marginal=last.marginal * fall * fall,
        level=last.level + last.marginal * more * fall,
    )


@kernel
def empty_trail(segments: int) -> Trail:
    """Return room for so many segments."""
    room = np.empty((7, 2 * segments))
    return Trail(room[0], room[1], room[2], room[3], room[4], room[5], room[6])


@inline
def _put(trail: Trail, n: np.uint64, point: Point) -> None:
    trail.cash[n] = point.cash
    trail.consumption[n] = point.consumption
    trail.assets[n] = point.assets
    trail.stock[n] = point.stock
    trail.ratio[n] = point.ratio
    trail.marginal[n] = point.marginal
    trail.level[n] = point.level


@inline
def put_segment(trail: Trail, number: int, first: Point, second: Point) -> None:
    """Write a segment. Cash must rise along it where its points are the best of their neighbors."""
    _put(trail, np.uint64(2 * number), first)
    _put(trail, np.uint64(2 * number + 1), second)


@kernel
def plan_of(plans: Plan, row: int, draw: int) -> Plan:
    """Return the plan of one row after one draw."""
    return Plan(
        plans.consumption[row, draw],
        plans.assets[row, draw],
        plans.stock[row, draw],
        plans.ratio[row, draw],
        plans.level[row, draw],
        plans.mpc[row, draw],
    )


class Amounts(NamedTuple):
    """Rising amounts of cash, (row, draw, K)."""

    cash: Array
    gaps: Array  # of the grid that each lies on. It has no rows unless values are compared
    slack: float  # an amount that rounding may cause
    ordinary: float  # and the most at which a clash counts, since the top of a grid is coarse


class Span(NamedTuple):
    """A segment's ends, with the one that takes less cash first, and the amounts that it spans."""

    low: np.uint64
    high: np.uint64
    first: int
    last: int  # one past them


@kernel
def amounts_of(amounts: Amounts, row: int, draw: int) -> Amounts:
    """Return the amounts of one row after one draw."""
    gaps = amounts.gaps if len(amounts.gaps) else amounts.cash
    return Amounts(amounts.cash[row, draw], gaps[row, draw], amounts.slack, amounts.ordinary)


@inline
def _span(trail: Trail, number: int, cash: Array, slack: float, first: int) -> Span:
    """Return a segment's span, from that of a nearby one."""
    start, end = np.uint64(2 * number), np.uint64(2 * number + 1)
    low, high = (start, end) if trail.cash[start] <= trail.cash[end] else (end, start)
    least = trail.cash[low] - slack
    while first > 0 and cash[np.uint64(first - 1)] >= least:
        first -= 1
    while first < cash.size and cash[np.uint64(first)] < least:
        first += 1
    last = first
    while last < cash.size and cash[np.uint64(last)] < trail.cash[high] - slack:
        last += 1
    return Span(low, high, first, last)


@inline
def _point_at(trail: Trail, span: Span, cash: float, compares: bool) -> Point:
    """Return the point of a segment that takes this cash. In place of that, it has the MPC."""
    low, high = span.low, span.high
    width = trail.cash[high] - trail.cash[low]
    per_cash = 1 / width
    share = max((cash - trail.cash[low]) * per_cash, 0.0)
    consumed = trail.consumption[high] - trail.consumption[low]
    level = marginal = 0.0
    if compares:
        level = _curved(trail.level[low], trail.level[high], share, trail.marginal[high] * width)
        marginal = 1 / ((1 - share) / trail.marginal[low] + share / trail.marginal[high])
    return Point(
        cash=consumed * per_cash,
        consumption=trail.consumption[low] + share * consumed,
        assets=trail.assets[low] + share * (trail.assets[high] - trail.assets[low]),
        stock=trail.stock[low] + share * (trail.stock[high] - trail.stock[low]),
        ratio=trail.ratio[low] + share * (trail.ratio[high] - trail.ratio[low]),
        marginal=marginal,
        level=level,
    )


@inline
def _take(point: Point, out: Plan, k: np.uint64) -> None:
    out.mpc[k] = point.cash
    out.consumption[k] = point.consumption
    out.assets[k] = point.assets
    out.stock[k] = point.stock
    out.ratio[k] = point.ratio
    out.level[k] = point.level


@inline
def _mix_rivals(
    trail: Trail, count: int, amounts: Amounts, out: Plan, sums: Array, compares: bool
) -> None:
    """Mix the best plans with rivals that are nearly as good, as they are where a plan jumps.

    An amount of cash stands for those around it, so plans then move continuously with prices. Those
    along which cash falls count negatively: at a fold, each cancels the one that it meets. If
    values are not compared, all count alike.
    """
    cash, gaps, slack, _ = amounts
    sums[:] = 0.0
    first = 0
    for number in range(count):
        span = _span(trail, number, cash, slack, first)
        first = span.first
        for k in range(span.first, span.last):
            point = _point_at(trail, span, cash[k], True)
            loss = max(out.level[k] - point.level, 0.0)
            lead = loss / (NEARLY * gaps[k] * point.marginal + 1e-300) if compares else 0.0
            if lead < 1:
                weight = (1 - lead) ** 2 * (1 if span.low < span.high else -1)
                sums[0, k] += weight
                sums[1, k] += weight * (point.consumption - out.consumption[k])
                sums[2, k] += weight * (point.assets - out.assets[k])
                sums[3, k] += weight * (point.stock - out.stock[k])
                sums[4, k] += weight * (point.ratio - out.ratio[k])
    for k in range(cash.size):
        weight = 1 / max(sums[0, k], 1.0)
        out.consumption[k] += weight * sums[1, k]
        out.assets[k] += weight * sums[2, k]
        out.stock[k] += weight * sums[3, k]
        out.ratio[k] += weight * sums[4, k]


@inline
def follow_trail(
    trail: Trail, count: int, amounts: Amounts, out: Plan, sums: Array, compares: bool
) -> float:
    """Fill `out` with the best of `count` segments at each of some rising amounts of cash.

    `sums` (5, K) is room to work in. Return the *clash*: the largest relative gap between two
    candidates' consumption.
    """
    cash, _, slack, ordinary = amounts
    for i in range(cash.size):
        out.level[i] = -np.inf
    clash = 0.0
    rivals = False
    first = 0
    for number in range(count):
        span = _span(trail, number, cash, slack, first)
        first = span.last
        for i in range(span.first, span.last):
            k = np.uint64(i)
            point = _point_at(trail, span, cash[k], compares)
            if out.level[k] > -np.inf:
                rivals = True
                if cash[k] <= ordinary:
                    clash = max(clash, abs(point.consumption / out.consumption[k] - 1))
            if point.level > out.level[k]:
                _take(point, out, k)
    if rivals:
        _mix_rivals(trail, count, amounts, out, sums, compares)
    if out.level[0] == -np.inf:
        _close(trail, count, out)
    return clash


@inline
def _close(trail: Trail, count: int, out: Plan) -> None:
    """Give those who can afford no candidate the cheapest, and the least value."""
    n = 0
    for other in range(2 * count):
        if trail.cash[other] < trail.cash[n]:
            n = other
    cheapest = Point(
        1.0, trail.consumption[n], trail.assets[n], trail.stock[n], trail.ratio[n], 0.0, CLOSED
    )
    for k in range(out.level.size):
        if out.level[k] == -np.inf:
            _take(cheapest, out, np.uint64(k))
