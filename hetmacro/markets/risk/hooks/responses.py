"""How households' totals respond to small changes, for Newton's steps along a path.

The fake-news matrix ``F[k, h]`` of Auclert et al. (2021) is the effect on a total, k dates later,
of expecting an input to be higher h dates ahead. It holds whether or not expectations come true.
Its dependence on k is fitted by a few modes that fade geometrically, so paths can have any length.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hetmacro.arrays import Array
from hetmacro.markets.risk.hooks.beliefs import Beliefs
from hetmacro.markets.risk.hooks.economy import Economy, columns
from hetmacro.markets.risk.hooks.surprises import News, moving_inputs

FADING = np.array([-0.3, 0.0, 0.3, 0.5, 0.65, 0.78, 0.87, 0.93, 0.965, 0.985, 0.994, 0.998, 0.9995])
TAIL = 6000  # dates over which effects are continued at the rate at which they were fading


def _modes(later: Array) -> Array:
    """Return effects (total, input, k, h) as the weights (total, input, mode, h) of the modes."""
    count = later.shape[2]
    span = count // 5
    fit = np.linalg.pinv(FADING ** np.arange(count + TAIL)[:, None], rcond=1e-6)
    last, earlier = (np.abs(later[:, :, k, :span]).sum(axis=2) for k in (-1, -1 - span))
    rate = ((last / earlier.clip(1e-300)) ** (1 / span)).clip(max=FADING[-1])
    tail = rate[..., None] ** np.arange(1, TAIL + 1) @ fit[:, count:].T
    return fit[:, :count] @ later + tail[..., None] * later[:, :, -1:]


class Responses:
    """Those of some `totals`, which are numbered as in the economy. The first is assets.

    Arrays start with the axes (total, 1 + mode): the effect at once, and then on each mode.
    """

    def __init__(self, economy: Economy, totals: Sequence[int], news: Sequence[News]) -> None:
        self.totals = list(totals)
        self.inputs = moving_inputs(economy)
        linear = economy.guide
        jacobians = linear.jacobians | linear.statistics
        size = linear.length
        rows = [[jacobians[economy.totals[i]][name] for name in self.inputs] for i in totals]
        matrices = np.reshape(rows, (len(totals), len(self.inputs), size, size))
        later = matrices[:, :, 1:].copy()
        later[..., 1:] -= matrices[:, :, :-1, :-1]
        self._effects = np.concatenate([matrices[:, :, :1], _modes(later)], axis=2).swapaxes(1, 2)
        by_horizon = self._effects[..., 1:].swapaxes(2, 3)
        self._ahead = by_horizon.reshape(len(totals), 1 + FADING.size, -1)
        paths = [
            columns([each.inputs.get(name, 0.0) for name in self.inputs], size)[:-1].ravel()
            for each in news
        ]
        self.to_inputs = self._effects[..., 0]
        self.to_news = self._ahead @ np.reshape(paths, (len(news), self._ahead.shape[2])).T

    @cached_property
    def to_saving(self) -> Array:
        """The modes (total, mode) that a unit of further saving leaves."""
        saved = self._ahead[0, 0]
        return self._ahead[:, 1:] @ saved / (saved @ saved or 1.0)

    def to_beliefs(self, beliefs: Beliefs) -> Array:
        """Return the effects (·, ·, node) of all that is expected at each node, less its mean."""
        count = self._effects.shape[3] - 1
        weights = beliefs.chances.weights
        inputs = columns([beliefs.inputs[name] for name in self.inputs], len(weights))
        expected = weights @ inputs  # (node, horizon × input)
        for _ in range(count.bit_length()):
            expected = np.hstack([expected, weights @ expected])
            weights = weights @ weights
        return self._ahead @ expected[:, : self._ahead.shape[2]].T
