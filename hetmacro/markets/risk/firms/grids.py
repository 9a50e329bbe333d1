"""The grids of the histograms under aggregate risk. All types have the same number of points."""

from typing import NamedTuple

import numpy as np

from hetmacro import fineness
from hetmacro.arrays import Array
from hetmacro.engine.diffusion import SAFE, Diffusion
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.resolution import crowded_grid
from hetmacro.engine.sharpen import FEW, HARMFUL

# Aggregate shocks widen the distribution too, so more of the lottery's variance can be borne.
TOLERATED = 5 * SAFE
MOST_CELLS = 24_000  # of the self-sized histograms of all types


def negligible(period: Period) -> float:
    """Return the share of wealth that may lie on the top node of a self-sized grid.

    What the top holds back each period is that share times the shocks to the wealth of the rich,
    which are far larger with permanent income than from prices alone.
    """
    return 1e-5 if period.risks.grows else 1e-4


def fitted_grids(
    periods: list[Period], above_limit: list[Array], masses: list[Array], points: int
) -> list[Array]:
    """Return grids that suit these histograms."""
    points = max(period.traits.grid.points or points for period in periods)
    types = zip(periods, above_limit, masses, strict=True)
    return [crowded_grid(own, old, mass, points, negligible(own)) for own, old, mass in types]


class Verdict(NamedTuple):
    """The lottery's `excess` if it calls for a warning, and then any `better` grids."""

    excess: float = 0.0
    better: list[Array] | None = None


def _with_points(nodes: Array, points: int) -> Array:
    """Return so many nodes in the same pattern."""
    return np.interp(np.linspace(0, nodes.size - 1, points), np.arange(nodes.size), nodes)


def judge(
    policies: list[SavingPolicy],
    above_limit: list[Array],
    masses: list[Array],
    steady: bool = False,
) -> Verdict:
    """Judge these histograms by the steps that households take under the steady `policies`.

    `steady` histograms are only a guess at those under risk, so they get the benefit of the doubt.
    """
    laws = list(map(LawOfMotion, policies, above_limit))
    pairs = zip(laws, masses, strict=True)  # a final mass has a row for each option
    types = [
        Diffusion.of(law, law.moves.arrive(mass) if len(mass) > law.shape[0] else mass)
        for law, mass in pairs
    ]
    excess = max(own.excess() for own in types)
    points = max(nodes.size for nodes in above_limit)
    given = any(law.period.traits.grid.points for law in laws)
    tolerated = fineness.error(2 * TOLERATED if steady else TOLERATED)
    if excess < tolerated or (given and points < FEW):
        return Verdict()
    if given:  # the number is the user's, but they may be better placed
        grids = [own.finer(0.0, points, thinned=2) for own in types]
    else:
        cells = len(laws) * max(int(np.prod(law.period.shape)) for law in laws)
        most = max(points, fineness.points(MOST_CELLS // cells))
        grids = [own.finer(fineness.error(1.5 * SAFE), most) for own in types]
        points = max(nodes.size for nodes in grids)
    grids = [_with_points(nodes, points) for nodes in grids]
    left = max(own.excess(nodes) for own, nodes in zip(types, grids, strict=True))
    worthwhile = left < 0.7 * excess and (given or left < HARMFUL)
    return Verdict(0.0 if given or excess < TOLERATED else excess, grids if worthwhile else None)
