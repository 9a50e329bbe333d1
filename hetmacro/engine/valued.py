"""The level of value with a second state, which is found only when it is asked for."""

from dataclasses import replace

import numpy as np

from hetmacro.engine import resolution
from hetmacro.engine.backward import policy_along, stationary_policy
from hetmacro.engine.period import Period
from hetmacro.engine.planning.decision import Planning
from hetmacro.engine.policy import SavingPolicy


def with_levels(period: Period) -> Period:
    """Return a period whose table has the level of value, if it has a second state."""
    decision = period.decision
    if not isinstance(decision, Planning) or decision.needs_level:
        return period
    valued = replace(decision, valued=True)
    return replace(period, stages=(*period.before_decision, valued, *period.after_decision))


def valued_policy(policy: SavingPolicy) -> SavingPolicy:
    """Return the same for a policy at constant prices."""
    period = with_levels(policy.period)
    if period is policy.period:
        return policy
    if period.traits.lifetime is not None:
        return policy_along(period, policy.grid, policy.above_limit, None)
    level = period.decision.first_guess(policy.grid)[:, :, -1:]
    guess = np.concatenate([policy.table, level], axis=2)
    limits = resolution.TOLERANCE, resolution.MAX_ITERATIONS
    return stationary_policy(period, policy.grid, policy.above_limit, guess, *limits)
