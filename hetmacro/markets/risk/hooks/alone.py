"""The rule run on its own, with no households to correct it (Den Haan 2010)."""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.kernels.feedback import feed_back
from hetmacro.markets.risk.hooks.basis import States, by_state
from hetmacro.markets.risk.hooks.beliefs import Beliefs, Outcomes
from hetmacro.markets.risk.hooks.economy import Evaluated
from hetmacro.markets.risk.hooks.trial import Course, Guess

STEP = 1e-6
MOST_STEPS = 30


class Alone(NamedTuple):
    """What a rule forecasts at each date, and what the market's equations make of that."""

    outcomes: Outcomes
    found: Evaluated

    @property
    def guess(self) -> Guess:
        """The same, as a guess at the path that clears."""
        return Guess(self.found.carried, self.outcomes.unknowns, self.outcomes.totals)


def _forecast(course: Course, beliefs: Beliefs, lags: Array) -> Alone:
    states = States(course.draws, lags)
    polynomials = beliefs.basis(states)
    outcomes = beliefs.rule.outcomes(course.economy, states, polynomials)
    leads = by_state(course.draws.state, polynomials, beliefs.basis.to_nodes @ beliefs.leads)
    return Alone(
        outcomes, course.equations(outcomes.lags, leads, outcomes.unknowns, outcomes.totals)
    )


@np.errstate(all="ignore")
def on_its_own(course: Course, beliefs: Beliefs, carried: Array) -> Alone:
    """Return the path on which each date's lags are what the rule made of the date before.

    It is found for all dates at once, by Newton's method from a guess at what is `carried`.
    """
    sizes = course.economy.lag_sizes
    no_modes = np.zeros(0), np.zeros((0, 0, sizes.size)), np.zeros((0, 0, 0))
    for _ in range(MOST_STEPS):
        lags = course.lags(carried)
        alone = _forecast(course, beliefs, lags)
        gaps = alone.found.carried - carried
        if not np.abs(gaps / sizes).max(initial=0) > 1e-10:
            break
        moved = [
            _forecast(course, beliefs, lags + step).found.carried for step in np.diag(STEP * sizes)
        ]
        slopes = (np.stack(moved, axis=2) - alone.found.carried[:, :, None]) / (STEP * sizes)
        feed_back(plain(slopes), course.starts, sizes.size, *no_modes, gaps)
        carried = carried + gaps.clip(-sizes, sizes)
    return alone
