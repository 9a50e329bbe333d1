"""The step from one round's rule to the next."""

import numpy as np

from hetmacro.arrays import Array
from hetmacro.markets.cycle.law import Law, Sample, fit
from hetmacro.numerics import Anderson


class Updater:
    """Anderson's method on a law's coefficients, with gaps measured by the forecasts they change.

    Households who expect more capital for ever save less, by ``(1 - b) / (b * mpc)`` times as
    much, where b is the persistence of capital and `mpc` is that of those who own it. So the
    level of the forecasts takes a far shorter step than the rest of the rule.
    """

    def __init__(self, law: Law, mpc: float) -> None:
        self._mixer, self._mpc = Anderson(law.coefficients.size, memory=6), mpc
        self._damping, self._best, self._stalled = 1.0, np.inf, 0

    def compare(self, law: Law, sample: Sample) -> tuple[Law, float]:
        """Return the law fitted on a sample, and its distance from the `law` behind the sample."""
        size = len(law.coefficients)
        fitted, self._roots = fit(law.rule, sample, size)
        same, x = sample.states == np.bincount(sample.states).argmax(), sample.x[:, 0]
        b = np.clip(np.polyfit(x[same] - x.mean(), sample.y[same, 0], 1)[0], 0.05, 0.998)
        # An error in the law of capital builds up for as long as capital remembers it.
        self._scale = np.ones(sample.y.shape[1])
        self._scale[0] = 1 / (1 - b)
        self._scale[1 : sample.x.shape[1]] = 0.1 / sample.x[:, 1:].std(axis=0)

        self._law, self._gap = law, fitted.coefficients - law.coefficients
        design = law.rule._design(sample.x)
        level = (design * self._gap[sample.states, :, 0]).sum(axis=1).mean()
        constant = np.linalg.lstsq(design, np.ones(len(design)), rcond=None)[0]
        self._plain = 0.5 * self._gap
        self._plain[:, :, 0] += (
            level * constant * (min(1 / (1 + (1 - b) / (b * self._mpc)), 0.5) - 0.5)
        )
        self._residual = float(np.linalg.norm(self._roots @ self._gap * self._scale, axis=1).max())
        return fitted, self._residual

    def _weigh(self, change: Array) -> Array:
        forecasts = self._roots @ change.reshape(*change.shape[:-1], *self._gap.shape)
        return (forecasts * self._scale).reshape(change.shape)

    def step(self, longest: float, tolerance: float) -> Law:
        """Return the next law to try. Its lasting effect on log K is at most `longest`."""
        self._stalled = 0 if self._residual < self._best else self._stalled + 1
        self._best = min(self._best, self._residual)
        if self._stalled >= 4 and self._residual > tolerance:
            self._best, self._stalled = self._residual, 0
            self._damping = max(self._damping / 2, 0.1)
            self._mixer.forget()
        now, plain = self._law.coefficients.ravel(), self._damping * self._plain.ravel()
        step = self._mixer.extrapolate(now + plain, plain, self._weigh) - now
        step *= min(
            1.0, min(longest, 3 * self._residual) / (np.abs(self._weigh(step)).max() + 1e-300)
        )
        return Law(self._law.rule, (now + step).reshape(self._gap.shape))
