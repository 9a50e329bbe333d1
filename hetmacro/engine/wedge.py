"""Lifetime utility under a wedge on hours.

With a wedge, households act as if work paid less than it does, so the slope of value is not
marginal utility, which `engine.value` takes it to be. What that leaves out at each node of final
assets is the *correction*. It follows from the Bellman equation at every node::

    correction(a) = W(a) − W_0(a),    W(a) = holding(a) + β E[V_0(a) + correction(next assets)]
"""

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.backward import Today
from hetmacro.engine.batch import only
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.stage import Value
from hetmacro.engine.value import (
    Anchor,
    anchor_along,
    looking_ahead,
    relative_value,
    stationary_anchor,
)
from hetmacro.errors import ParameterError
from hetmacro.numerics import fixed_point


def has_wedge(period: Period) -> bool:
    """Say whether any member has one."""
    work = period.preferences.work
    return work is not None and bool(np.any(work.wedge))


def refuse_wedge(other: str) -> ParameterError:
    """Return the error for a value that cannot be corrected."""
    return ParameterError(
        f"hours.wedge is not 0, and value under a wedge is not yet known {other}. Write the tax in "
        "the hook income, and hand it back through a price."
    )


def _correction(policy: SavingPolicy, anchor: Anchor, later: SavingPolicy, ahead: Anchor) -> Array:
    """Return that of one member, from the policy and the whole anchor of the next."""
    period = policy.period
    if period.returns is not None or period.stock is not None:
        raise refuse_wedge("with a portfolio or a second state")

    def level(carried: Array) -> Value:
        people = Outcomes.on_grid(later, carried)
        values = relative_value(people, ahead.node) + ahead.beneath(people)
        if later.period.preferences.logarithmic:  # growth adds to the value of every period
            growth = np.log(later.period.risks.growth[0, 0])
            values = values + growth * (1 + ahead.duration.ravel()[people.row])
        return Value(level=values.reshape(*later.period.shape[:3], -1))

    tomorrow = looking_ahead(later.period, policy.grid, period.stance, level)
    row = np.repeat(np.arange(period.shape[1]), policy.grid.shape[1])
    at_nodes = Outcomes.at_cash(policy, row, policy.nodes.ravel())
    with np.errstate(all="ignore"):
        saved = Today(period, policy.grid).value(tomorrow, period.everybody).level
        assert saved is not None
        uncorrected = relative_value(at_nodes, anchor.node) + anchor.value.ravel()[row]
        utility = at_nodes.preferences.utility(at_nodes.consumption)
        correction = saved.ravel() - (uncorrected - utility)
    return np.nan_to_num(correction, posinf=0, neginf=0).reshape(1, period.shape[1], -1)


def whole_anchor(policy: SavingPolicy) -> Anchor:
    """Return the anchor of a policy that holds for ever, with any correction."""
    anchor = stationary_anchor(policy)
    period = policy.period
    if not has_wedge(period):
        return anchor
    if period.size > 1:
        raise refuse_wedge("under aggregate risk")
    size = 1 + np.abs(anchor.value)[:, :, None]
    correction = fixed_point(
        lambda guess: _correction(policy, anchor, policy, anchor._replace(correction=guess)),
        np.zeros((1, *policy.nodes.shape)),
        scale=lambda correction: plain(size + np.abs(correction)),
        admissible=lambda leap, correction: True,
        tolerance=1e-11,
        max_iterations=20_000,
        what="The value of the wedge",
    )
    return anchor._replace(correction=correction)


def whole_anchor_along(policy: SavingPolicy, later: SavingPolicy, ahead: Anchor | None) -> Anchor:
    """Return what `anchor_along` does, with a correction if there is a wedge now or later."""
    anchor = anchor_along(policy, later, ahead)
    period = policy.period
    if not has_wedge(period) and (ahead is None or ahead.correction is None):
        return anchor
    correction = np.zeros((*period.shape[:2], policy.grid.shape[1]))
    anchor = anchor._replace(correction=correction)
    for member in reversed(range(period.size)):
        successor = period.calendar.successor(member, period.size)
        if successor is None:
            continue
        at = only(member)
        after = only(successor.member)
        following = later if successor.in_later else policy
        theirs = ahead if successor.in_later and ahead is not None else anchor
        own = policy.select(at), anchor.of_members(at)
        correction[at] = _correction(*own, following.select(after), theirs.of_members(after))
    return anchor
