"""What a change in the shares of Markov states does to later totals, through who is born."""

from itertools import islice

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.forward import expected_openings
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Weighting


def through_births(
    law: LawOfMotion, weighting: Weighting, values: Array, shift: Array, horizon: int
) -> Array:
    """Return that part of the Jacobian (t, s) of an outcome, which has `values` (S, K).

    An input at s `shift`s that date's shares. With d the chance of dying and H the shares of heirs,
    births then move by ``(shift × d) H`` a period later, and so on as the shift fades. Expectations
    follow only those who are alive, so fake news leaves this out.
    """
    from scipy.linalg import toeplitz

    states = law.period.states
    vitals = states.vitals
    assert vitals is not None
    survival = vitals.chances[0, :, None]
    replacing = (1 - survival) * vitals.heirs
    flows = survival * states.transition[0, 0] + replacing
    by_wealth = law.moves.weighted(weighting).arrive(np.zeros(law.final_shape)).sum(axis=0)
    by_wealth = by_wealth / (by_wealth.sum() or 1.0)
    later = islice(expected_openings(law, weighting, values), horizon)
    by_age = np.array([expected @ by_wealth for expected in later])
    response = np.zeros(horizon)
    for date in range(1, horizon):
        response[date:] += by_age[: horizon - date] @ law.period.options.at_birth(shift @ replacing)
        shift = shift @ flows
    return toeplitz(response, np.zeros(horizon))
