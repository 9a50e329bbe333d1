"""The step from one round's rule to the next."""

import numpy as np

from hetmacro.arrays import Array
from hetmacro.markets.parts.rules import regressors
from hetmacro.markets.risk.firms.fit import FittedRule, Observations, regress
from hetmacro.numerics import Anderson


class Comparison:
    """A rule that households `believed`, beside the one fitted on what they then did.

    Attributes
    ----------
    fitted : FittedRule
    residual : float
        The gap between the two, measured by its lasting effect on log K.
    """

    def __init__(self, believed: FittedRule, data: Observations) -> None:
        self.believed = believed
        self._data = data
        self.fitted, self._roots = regress(believed.form, data, len(believed.coefficients))
        self._gap = self.fitted.coefficients - believed.coefficients
        usual = data.states == np.bincount(data.states).argmax()
        log_K = data.x[:, 0]
        slope = np.polyfit(log_K[usual] - log_K.mean(), data.y[usual, 0], 1)[0]
        self._persistence = np.clip(slope, 0.05, 0.998)
        # An error in the law of capital builds up for as long as capital remembers it.
        self._scale = np.ones(data.y.shape[1])
        self._scale[0] = 1 / (1 - self._persistence)
        self._scale[1 : data.x.shape[1]] = 0.1 / data.x[:, 1:].std(axis=0)
        self.residual = float(np.linalg.norm(self._roots @ self._gap * self._scale, axis=1).max())

    def weigh(self, change: Array) -> Array:
        """Return flat changes in coefficients in the units of the `residual`."""
        forecasts = self._roots @ change.reshape(*change.shape[:-1], *self._gap.shape)
        return (forecasts * self._scale).reshape(change.shape)

    def plain_step(self, mpc: float) -> Array:
        """Return half the gap in coefficients, and less than that for the level of forecasts.

        Households who expect more capital for ever save less, by ``(1 - b) / (b * mpc)`` times as
        much, where b is the persistence of capital and `mpc` is that of those who own it.
        """
        b = self._persistence
        design = regressors(self.believed.form, self._data.x)
        level = (design * self._gap[self._data.states, :, 0]).sum(axis=1).mean()
        constant = np.linalg.lstsq(design, np.ones(len(design)), rcond=None)[0]
        share_of_level = min(1 / (1 + (1 - b) / (b * mpc)), 0.5)
        step = 0.5 * self._gap
        step[:, :, 0] += level * constant * (share_of_level - 0.5)
        return step


class Updater:
    """Anderson's method on a rule's coefficients, damped further whenever it stalls."""

    def __init__(self, rule: FittedRule, mpc: float, tolerance: float) -> None:
        self._mixer = Anderson(rule.coefficients.size, memory=6)
        self._mpc = mpc
        self._tolerance = tolerance
        self._damping = 1.0
        self._best = np.inf
        self._stalled = 0

    def step(self, last: Comparison, longest: float) -> FittedRule:
        """Return the next rule to try. Its lasting effect on log K is at most `longest`."""
        self._stalled = 0 if last.residual < self._best else self._stalled + 1
        self._best = min(self._best, last.residual)
        if self._stalled >= 4 and last.residual > self._tolerance:
            self._best = last.residual
            self._stalled = 0
            self._damping = max(self._damping / 2, 0.1)
            self._mixer.forget()
        now = last.believed.coefficients
        plain = self._damping * last.plain_step(self._mpc).ravel()
        step = self._mixer.extrapolate(now.ravel() + plain, plain, last.weigh) - now.ravel()
        length = np.abs(last.weigh(step)).max() + 1e-300
        step *= min(1.0, min(longest, 3 * last.residual) / length)
        return FittedRule(last.believed.form, now + step.reshape(now.shape))
