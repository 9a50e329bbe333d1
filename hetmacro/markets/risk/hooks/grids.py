"""How coarse the grids of assets may be, given how far the economy moves."""

import numpy as np

from hetmacro import fineness
from hetmacro.arrays import Array
from hetmacro.engine.risk.grids import Grids, Thinning, coarsest, grid_errors
from hetmacro.engine.steady_type import SteadyType
from hetmacro.markets.equations import LIVING, Key
from hetmacro.markets.risk.hooks.economy import Economy
from hetmacro.markets.risk.hooks.linear import FirstOrder
from hetmacro.markets.risk.hooks.trial import Guess

BIAS = 0.003  # the share of a variable's sd by which each of the two grids may move its mean
SPREAD = 0.02  # and the share by which they may change the dispersion of wealth


def _watched(linear: FirstOrder) -> list[Key]:
    """Return the variables whose means count: the unknowns, and assets."""
    return [*(Key("unknown", name) for name in linear.unknowns), Key("total", "A")]


def _excess(linear: FirstOrder, steady: SteadyType, thinning: Thinning, allowed: Array) -> float:
    """Return how many times too large the errors of some grids are, or 1 if they are not."""
    names = [name for name in linear.totals if name != LIVING]
    errors = grid_errors(steady, thinning, list(map(linear.equations.measure, names)))
    totals = zip(names, errors.totals, strict=True)
    causes = {Key("total", name): np.full(linear.length, error) for name, error in totals}
    bias = linear.lasting(_watched(linear), causes)
    return max(np.abs(bias / allowed).max(initial=1), errors.spread / fineness.error(SPREAD))


def grids_for(economy: Economy, path: Guess) -> list[Grids]:
    """Return the coarsest grids that are good enough for an economy that moves as on this path.

    The errors of the coarsest are measured in the steady state, and fall with the squared gaps. So
    under tiny shocks the grids are the steady state's own.
    """
    linear = economy.guide
    sizes = np.array([linear.sizes[key] for key in _watched(linear)])
    sds = np.append(path.unknowns.std(axis=0), path.totals[:, 0].std())
    least = max(0.2 * (sds / sizes).max(initial=0), 1e-12) * sizes
    allowed = fineness.error(BIAS) * np.maximum(sds, least)
    grids = []
    for steady, guide in zip(economy.people.types, linear.people.types, strict=True):
        most = coarsest(guide)
        one_at_a_time = Thinning(most.policy, 1), Thinning(1, most.histogram)
        excess = [_excess(linear, guide, own, allowed) for own in one_at_a_time]
        thinning = np.clip(most / np.sqrt(excess), 1, coarsest(steady)).astype(int)
        grids.append(Grids.of(steady, Thinning(*thinning)))
    return grids
