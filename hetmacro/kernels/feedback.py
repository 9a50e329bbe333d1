"""A linear system whose outputs at one date feed back into those of later dates."""

import numpy as np

from hetmacro.arrays import Array
from hetmacro.kernels import kernel


@kernel
def feed_back(
    gains: Array,
    starts: Array,
    lags: int,
    fading: Array,
    loadings: Array,
    pushes: Array,
    out: Array,
) -> None:
    """Add to `out` (date, output) the effect of what each date leaves behind.

    It leaves its first `lags` outputs to the next date, and modes (total, R) that fade::

        out[t] += gains[t] @ [out[t - 1, :lags], modes.sum(axis=1)]
        modes = fading * modes + loadings @ out[t] + pushes[t]

    Nothing is left to a date that `starts` a run. `pushes` may have no dates.
    """
    totals = len(loadings)
    modes = np.zeros((totals, fading.size))
    left = np.zeros(lags + totals)
    for t in range(len(out)):
        if starts[t]:
            modes[:] = 0.0
            left[:] = 0.0
        for i in range(out.shape[1]):
            for j in range(left.size):
                out[t, i] += gains[t, i, j] * left[j]
        for j in range(lags):
            left[j] = out[t, j]
        for p in range(totals):
            total = 0.0
            for r in range(fading.size):
                mode = fading[r] * modes[p, r]
                if len(pushes):
                    mode += pushes[t, p, r]
                for i in range(out.shape[1]):
                    mode += loadings[p, r, i] * out[t, i]
                modes[p, r] = mode
                total += mode
            left[lags + p] = total


@kernel
def fade(persistence: Array, first: Array, impulses: Array) -> Array:
    """Return ``x[t] = persistence * x[t - 1] + impulses[t]`` by column, from the `first` x."""
    out = np.empty(impulses.shape)
    for j in range(first.size):
        x = first[j]
        for t in range(len(out)):
            x = persistence[j] * x + impulses[t, j]
            out[t, j] = x
    return out
