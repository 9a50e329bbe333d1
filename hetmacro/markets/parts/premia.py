"""What portfolios earn beyond the safe rate on average, before any hook."""

import numpy as np

from hetmacro.arrays import Numbers
from hetmacro.engine.outcomes import Outcomes

OF_THE_LIVING = "_premium"
OF_THE_DEAD = "_premium_of_the_dead"
AFTER_THE_LAST_AGE = "_premium_after_the_last_age"


def _of_the_living(outcomes: Outcomes) -> Numbers:
    returns = outcomes.period.returns
    return 0.0 if returns is None else returns.premium * outcomes.risky_wealth


def _of_the_dead(outcomes: Outcomes) -> Numbers:
    """Return that on the estates of those who were like each survivor, and have died by chance."""
    period = outcomes.period
    if period.returns is None or not period.traits.leaves_estates:
        return 0.0
    survival = period.risks.survival.take(outcomes.member, mode="clip")
    return _of_the_living(outcomes) * (1 / survival - 1)


def _after_the_last_age(outcomes: Outcomes) -> Numbers:
    """Return that on the estate which each household of the last age is about to leave."""
    period = outcomes.period
    lifetime = period.traits.lifetime
    if period.returns is None or lifetime is None:
        return 0.0
    is_last = outcomes["age"] == lifetime.years[-1]
    return np.where(is_last, period.returns.premium * outcomes.risky_assets, 0.0)


PREMIA = {
    OF_THE_LIVING: _of_the_living,
    OF_THE_DEAD: _of_the_dead,
    AFTER_THE_LAST_AGE: _after_the_last_age,
}
