"""Whether a stationary histogram is accurate, and a finer grid for it if it is not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hetmacro import fineness
from hetmacro.arrays import Array
from hetmacro.engine import resolution
from hetmacro.engine.diffusion import SAFE, Diffusion
from hetmacro.engine.histograms import HistogramGrid, LongRun
from hetmacro.engine.moves import rebin

ROUNDS = 4  # the most times that a grid is refitted. One is enough unless it was far too coarse
FEW = 400  # a user who asks for fewer points wants speed, and gets the usual pattern
HARMFUL = 10 * SAFE
# The errors allowed in mean wealth (relative), in the Gini and in the top 1% share (relative).
ALLOWED = np.array([0.003, 0.0015, 0.01])


def _inequality(histogram: LongRun) -> Array:
    """Return what `ALLOWED` bounds. Shares are of a total that debts cannot bring to zero."""
    wealth = histogram.law.incoming[0]
    heads = histogram.mass.sum(axis=0).clip(0) / histogram.mass.sum()
    total = heads @ np.abs(wealth) + 0.1 * histogram.law.period.scale
    rank = np.append(0, np.cumsum(heads))
    held = np.append(0, np.cumsum(heads * wealth))
    gini = (held[-1] - heads @ (held[1:] + held[:-1])) / total
    top_share = (held[-1] - np.interp(0.99, rank, held)) / total
    return np.array([np.log(total), gini, np.log(abs(top_share) + 1e-4)])


def _on(histogram: LongRun, nodes: Array) -> HistogramGrid:
    return HistogramGrid(nodes, rebin(histogram.mass, histogram.law.above_limit, nodes))


def _is_accurate(histogram: LongRun, diffusion: Diffusion, excess: float) -> bool:
    """Say whether the lottery does no harm. If in doubt, see what half the nodes would do."""
    safe = fineness.error(SAFE)
    if not safe < excess < HARMFUL:
        return excess <= safe
    nodes = histogram.law.above_limit
    half = np.append(nodes[:-2:2], nodes[-1])
    coarse = LongRun.find(histogram.solved, _on(histogram, half), histogram.power)
    change = np.abs(_inequality(coarse) - _inequality(histogram))
    errors = change / (diffusion.excess(half) / excess - 1)
    return bool((errors < ALLOWED * fineness.error(1)).all())


class Verdict(NamedTuple):
    """A histogram, with its `excess` if it is too wide, and then a better grid if there is one."""

    histogram: LongRun
    better: HistogramGrid | None = None


def judge(histogram: LongRun) -> Verdict:
    """Return whether the lottery spreads a histogram too much, and what can be done about it."""
    if histogram.max_age is not None or histogram.power == 0 or histogram.law.period.stock:
        return Verdict(histogram)
    period = histogram.law.period
    diffusion = Diffusion.of(histogram.law, histogram.mass)
    excess = diffusion.excess()
    if period.traits.grid.points:  # the number is the user's, but they may be better placed
        if excess < SAFE or period.traits.grid.points < FEW:
            return Verdict(histogram)
        nodes = diffusion.finer(0.0, histogram.law.above_limit.size, thinned=2)
        worthwhile = True
    else:
        if _is_accurate(histogram, diffusion, excess):
            return Verdict(histogram)
        histogram = replace(histogram, excess=excess if excess > SAFE else 0.0)
        nodes = diffusion.finer(fineness.error(0.7 * SAFE), resolution.most_points(period))
        worthwhile = diffusion.excess(nodes) < HARMFUL
    if worthwhile and diffusion.excess(nodes) < 0.8 * excess:
        return Verdict(histogram, _on(histogram, nodes))
    return Verdict(histogram)
