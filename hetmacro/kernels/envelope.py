"""The upper envelope of an endogenous grid that folds back (Iskhakov et al. 2017).

The Euler equation gives a curve of candidates: at each node of savings a, the consumption c, the
cash ``c + a`` and the value ``u(c) + W(a)``. A *run* is a stretch of it along which cash rises.
The *corner* is the run that saves nothing above the limit. Later runs save more, so each overtakes
an earlier one at most once, and a stack finds the best at every level of cash.

Along a segment c is linear in a and ``W' = u'(c)``, so value is linear in ``u(c)``. That is how it
is interpolated: it is exact for CRRA, and safe where value is infinite at the limit.
"""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import inline, kernel
from hetmacro.kernels.interpolate import part

CORNER = -1  # in place of a run's first node
FLAT = 1e-6  # a relative change in utility that is too small to interpolate in


class Curve(NamedTuple):
    """Candidates by node. Kernels get tables (member, P, 1, A), and work on one row at a time."""

    consumption: Array
    spending: Array  # consumption, less the pay for any hours chosen with it
    utility: Array
    marginal: Array
    saved_value: Array  # W


class Ladder(NamedTuple):
    """Utility at some rising amounts, (member or 1, P or 1, rung), for those at the limit."""

    consumption: Array
    spending: Array
    utility: Array
    marginal: Array


class Branches(NamedTuple):
    """Policies with their own nodes in each row, (row, node), which are doubled at a jump.

    The two nodes of a jump are adjacent floats, so no cash lies between them. Below the first node
    the limit binds. From each node on, value is ``base + tilt × cash + weight × u(c)``.
    """

    cash: Array
    assets: Array
    consumption: Array
    base: Array
    tilt: Array
    weight: Array
    at_limit: Array  # (row,): W at the borrowing limit


class Stack(NamedTuple):
    """The runs that are best somewhere, in rising order."""

    first: Array  # node
    last: Array
    start: Array  # the cash from which each is best


@inline
def _segment(nodes: Array, first: int, last: int, x: float) -> int:
    """Return the segment between two nodes that holds `x`, or else the nearest."""
    while last - first > 1:
        middle = (first + last) >> 1
        if nodes[middle] <= x:
            first = middle
        else:
            last = middle
    return first


@inline
def _progress(spending: Array, utility: Array, marginal: Array, j: int, t: float) -> float:
    """Return the share of a segment's change in utility that its first part `t` brings.

    This is a cubic with the right slopes at both ends, which are capped so that it keeps rising.
    """
    change = utility[j + 1] - utility[j]
    if not abs(change) > FLAT * abs(utility[j + 1]):
        return t
    secant = change / (spending[j + 1] - spending[j])
    first = min(max(marginal[j] / secant, 0.0), 3.0)
    last = min(max(marginal[j + 1] / secant, 0.0), 3.0)
    return t * (t * (3 - 2 * t) + (1 - t) * (first * (1 - t) - last * t))


@inline
def _value(curve: Curve, ladder: Ladder, cash: Array, limit: float, run: tuple, x: float) -> float:
    """Return the value of a run, given by its first and last nodes, at the cash `x`."""
    first, last = run
    if first == CORNER:
        rungs = ladder.spending
        j = _segment(rungs, 0, rungs.size - 1, x - limit)
        t = min((x - limit - rungs[j]) / (rungs[j + 1] - rungs[j]), 1.0)
        share = _progress(rungs, ladder.utility, ladder.marginal, j, t)
        utility = ladder.utility[j] + share * (ladder.utility[j + 1] - ladder.utility[j])
        return utility + curve.saved_value[0] if t >= 0 and np.isfinite(utility) else -np.inf
    j = _segment(cash, first, last, x)
    t = (x - cash[j]) / (cash[j + 1] - cash[j])
    low = curve.utility[j] + curve.saved_value[j]
    high = curve.utility[j + 1] + curve.saved_value[j + 1]
    share = _progress(curve.spending, curve.utility, curve.marginal, j, t)
    return high - (1 - share) * (high - low)


@kernel
def _lead(
    curve: Curve, ladder: Ladder, cash: Array, limit: float, new: tuple, old: tuple, x: float
) -> float:
    """Return by how much the `new` run beats the `old` at the cash `x`."""
    return _value(curve, ladder, cash, limit, new, x) - _value(curve, ladder, cash, limit, old, x)


@kernel
def _crossing(
    curve: Curve, ladder: Ladder, cash: Array, limit: float, new: tuple, old: tuple, ends: tuple
) -> float:
    """Return the cash between two `ends` from which the new run leads, by the Illinois method."""
    low, high = ends
    behind = _lead(curve, ladder, cash, limit, new, old, low)
    ahead = _lead(curve, ladder, cash, limit, new, old, high)
    if not behind < 0:
        return low
    if not ahead > 0:
        return high
    moved = 0
    x = low
    for step in range(200):
        before = x
        x = low - behind * (high - low) / (ahead - behind)
        if step % 8 == 7 or not low <= x <= high:
            x = (low + high) / 2
        lead = _lead(curve, ladder, cash, limit, new, old, x)
        if lead == 0 or (step > 0 and abs(x - before) <= 1e-15 * (abs(x) + abs(limit))):
            break
        if lead > 0:
            high = x
            ahead = lead
            behind *= 0.5 if moved > 0 else 1.0
            moved = 1
        else:
            low = x
            behind = lead
            ahead *= 0.5 if moved < 0 else 1.0
            moved = -1
    return x


@kernel
def _push(
    curve: Curve, ladder: Ladder, cash: Array, limit: float, new: tuple, stack: Stack, top: int
) -> int:
    """Put a run on the stack if it is best anywhere, less those that it hides. Return the top."""
    low = cash[new[0]]
    high = cash[new[1]]
    rival = top
    while stack.start[rival] > high:
        rival -= 1
    old = stack.first[rival], stack.last[rival]
    if high <= cash[old[1]] and not _lead(curve, ladder, cash, limit, new, old, high) > 0:
        return top
    while stack.start[rival] >= low:
        if not _lead(curve, ladder, cash, limit, new, old, stack.start[rival]) >= 0:
            break
        rival -= 1
        old = stack.first[rival], stack.last[rival]
    overlap = max(low, stack.start[rival]), min(high, cash[old[1]])
    stack.start[rival + 1] = _crossing(curve, ladder, cash, limit, new, old, overlap)
    stack.first[rival + 1], stack.last[rival + 1] = new
    return rival + 1


@inline
def _put_segments(
    curve: Curve, grid: Array, cash: Array, run: tuple, out: Branches, n: int
) -> None:
    """Copy the nodes of a run to one row of `out`, from its place n."""
    first, last = run
    for i in range(last - first + 1):
        j = np.uint64(first + i)
        k = np.uint64(n + i)
        out.cash[k] = cash[j]
        out.assets[k] = grid[j]
        out.consumption[k] = curve.consumption[j]
    for i in range(last - first):
        j = np.uint64(first + i)
        after = np.uint64(first + i + 1)
        k = np.uint64(n + i)
        utility = curve.utility[after]
        change = utility - curve.utility[j]
        steep = abs(change) > FLAT * abs(utility)
        run_length = change if steep else cash[after] - cash[j]
        gain = (curve.saved_value[after] - curve.saved_value[j]) / run_length
        out.base[k] = curve.saved_value[after] - gain * (utility if steep else cash[after])
        out.tilt[k] = 0.0 if steep else gain
        out.weight[k] = 1 + gain if steep else 1.0


@inline
def _slide(out: Branches, n: int, neighbor: int, x: float) -> None:
    """Move a node along the segment to its neighbor, as far as the cash `x`."""
    t = (x - out.cash[neighbor]) / (out.cash[n] - out.cash[neighbor])
    out.assets[n] = out.assets[neighbor] + t * (out.assets[n] - out.assets[neighbor])
    out.consumption[n] = out.consumption[neighbor] + t * (
        out.consumption[n] - out.consumption[neighbor]
    )
    out.cash[n] = x


@inline
def _extend(curve: Curve, grid: Array, j: int, out: Branches, n: int) -> None:
    """Fill a row after its node n, which is the curve's node j, with a line along which c rises."""
    consumed = out.consumption[n]
    size = abs(consumed) + grid[-1] - grid[0]
    per_saving = 1e-3 * abs(consumed) / size
    per_spending = 1.0
    if j > 0 and curve.spending[j] - curve.spending[j - 1] > per_saving * (grid[j] - grid[j - 1]):
        spent = curve.spending[j] - curve.spending[j - 1]
        per_saving = spent / (grid[j] - grid[j - 1])
        per_spending = (curve.consumption[j] - curve.consumption[j - 1]) / spent
    step = 0.01 * size
    for k in range(n, out.cash.size):
        out.assets[k] = out.assets[n] + (k - n) * step
        out.cash[k] = out.cash[n] + (k - n) * step * (1 + per_saving)
        out.consumption[k] = consumed + (k - n) * step * per_saving * per_spending
        out.base[k] = curve.saved_value[j] - curve.utility[j] / per_saving
        out.tilt[k] = 0.0
        out.weight[k] = 1 + 1 / per_saving


@kernel
def _put_row(
    curve: Curve, ladder: Ladder, grid: Array, cash: Array, stack: Stack, top: int, out: Branches
) -> None:
    """Write the runs of a stack as one row of nodes."""
    n = 0
    if top == 0 or stack.first[1] > 0:  # the corner ends in a jump, or never
        out.cash[0] = cash[0] if top == 0 else stack.start[1]
        out.assets[0] = grid[0]
        spending = out.cash[0] - grid[0]
        j = _segment(ladder.spending, 0, ladder.spending.size - 1, spending)
        t = (spending - ladder.spending[j]) / (ladder.spending[j + 1] - ladder.spending[j])
        out.consumption[0] = (1 - t) * ladder.consumption[j] + t * ladder.consumption[j + 1]
        out.base[0] = curve.saved_value[0]
        out.tilt[0] = 0.0
        out.weight[0] = 1.0
        n = 1
    for i in range(1, top + 1):
        start = stack.start[i]
        first = _segment(cash, stack.first[i], stack.last[i], start)
        last = stack.last[i]
        if i < top:
            last = _segment(cash, first, last, stack.start[i + 1]) + 1
        _put_segments(curve, grid, cash, (first, last), out, n)
        end = n + last - first
        if start < out.cash[n + 1]:
            _slide(out, n, n + 1, start)
        if i < top:
            _slide(out, end, end - 1, stack.start[i + 1])
            out.base[end] = out.base[end - 1]
            out.tilt[end] = out.tilt[end - 1]
            out.weight[end] = out.weight[end - 1]
        for k in (n, n + 1, end):
            if k > 0 and out.cash[k] <= out.cash[k - 1]:
                out.cash[k] = np.nextafter(out.cash[k - 1], np.inf)
        n = end + 1
    _extend(curve, grid, stack.last[top], out, n - 1)


@kernel
def upper_envelope(
    first: int, grids: Array, curves: Curve, ladders: Ladder, never: float, out: Branches
) -> bool:
    """Fill `out` with the best of the curves of the members from `first`. Say if all were numbers.

    Nodes whose savings are worthless, or that take more cash than `never`, are skipped.
    """
    members, rows, _, size = curves.consumption.shape
    broken = 0
    cash = np.empty(size)
    stack = Stack(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size))
    for i in range(members):
        grid = grids[part(grids, first + i)]
        for p in range(rows):
            curve = Curve(
                curves.consumption[i, p, 0],
                curves.spending[i, p, 0],
                curves.utility[i, p, 0],
                curves.marginal[i, p, 0],
                curves.saved_value[i, p, 0],
            )
            b = part(ladders.utility, first + i)
            q = min(p, ladders.utility.shape[1] - 1)
            ladder = Ladder(
                ladders.consumption[b, q],
                ladders.spending[b, q],
                ladders.utility[b, q],
                ladders.marginal[b, q],
            )
            for j in range(size):
                needed = curve.spending[j] + grid[j]
                broken += (needed != needed) & (curve.marginal[j] > 0)
                cash[j] = needed if (curve.marginal[j] > 0) & (needed < never) else 10 * never
            top = _stack_runs(curve, ladder, cash, grid[0], never, stack)
            r = i * rows + p
            out.at_limit[r] = curve.saved_value[0]
            own = Branches(
                out.cash[r],
                out.assets[r],
                out.consumption[r],
                out.base[r],
                out.tilt[r],
                out.weight[r],
                out.at_limit,
            )
            _put_row(curve, ladder, grid, cash, stack, top, own)
    return broken == 0


@kernel
def _stack_runs(
    curve: Curve, ladder: Ladder, cash: Array, limit: float, never: float, stack: Stack
) -> int:
    """Fill the stack with the corner and then the best runs, and return its top."""
    stack.first[0] = CORNER
    stack.last[0] = 0
    stack.start[0] = -np.inf
    top = first = stack.last[0]  # as the literal 0, they would compile the callees twice
    while first < cash.size - 1:
        last = first
        while last < cash.size - 1 and cash[last] < cash[last + 1] < never:
            last += 1
        if last > first == 0:  # it joins the corner, with no jump
            top = 1
            stack.first[1] = 0
            stack.last[1] = last
            stack.start[1] = cash[0]
        elif last > first:
            top = _push(curve, ladder, cash, limit, (first, last), stack, top)
        first = last + 1
    return top


@kernel
def find_twins(table: Array, kind: Array, source: Array) -> Array:
    """Return the rows of a table (member, P, ...) that are unlike all earlier ones of a `kind`.

    `source` gets the place of each row's twin among those. Rows of the kind -1 are left out.
    """
    kept = np.empty(kind.size, np.int64)
    count = 0
    for p in range(kind.size):
        source[p] = -1
        if kind[p] < 0:
            continue
        for q in range(count - 1, -1, -1):
            if kind[kept[q]] == kind[p] and _same(table, p, kept[q]):
                source[p] = q
                break
        if source[p] < 0:
            source[p] = count
            kept[count] = p
            count += 1
    return kept[:count]


@inline
def _same(table: Array, p: int, q: int) -> bool:
    if table[0, p, 1, 1] != table[0, q, 1, 1]:
        return False
    for i in range(len(table)):
        for quantity in range(table.shape[2]):
            first = table[i, p, quantity]
            second = table[i, q, quantity]
            differences = 0
            for j in range(first.size):
                differences += first[j] != second[j]
            if differences:
                return False
    return True
