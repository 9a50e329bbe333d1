"""Isoelastic functions: of consumption over time, and of prospects over risks."""

from typing import NamedTuple, Self

import numpy as np

from hetmacro.arrays import Array
from hetmacro.numerics import log, power

NEAR_ONE = 1e-7  # nearer to 1 than this, the constant in CRRA utility swamps it in rounding
CENTERED = 0.01  # and nearer than this, it costs more than two digits


def crra(amount: Array, curvature: float) -> Array:
    """Return ``amount**(1 − curvature) / (1 − curvature)``, or the log at a curvature of 1."""
    if abs(curvature - 1) < NEAR_ONE:
        return log(amount)
    if curvature == 2:
        return -1 / amount
    return power(amount, 1 - curvature) / (1 - curvature)


class Power(NamedTuple):
    """CRRA utility of an amount in some `unit`. If `centered`, it is zero at one unit."""

    curvature: float
    unit: float = 1.0
    centered: bool = False

    @classmethod
    def smooth(cls, curvature: float, unit: float = 1.0) -> Self:
        """Return the form that keeps its digits at any curvature."""
        return cls(curvature, unit, centered=0 < abs(curvature - 1) < CENTERED)

    @property
    def _is_log(self) -> bool:
        return not self.centered and abs(self.curvature - 1) < NEAR_ONE

    def of(self, amount: Array) -> Array:
        """Return the utility of an amount."""
        units = amount if self.unit == 1 else amount / self.unit
        if not self.centered:
            return crra(units, self.curvature)
        degree = 1 - self.curvature
        return np.expm1(degree * log(units)) / degree

    def with_slope(self, amount: Array) -> tuple[Array, Array]:
        """Return the same and its derivative, by one power if that will do."""
        if self.unit == 1:
            slope = power(amount, -self.curvature)
        else:
            slope = power(amount / self.unit, -self.curvature)
            slope /= self.unit
        if self.centered or self._is_log:
            return self.of(amount), slope
        utility = slope * amount
        utility /= 1 - self.curvature
        return utility, slope

    def inverse(self, utility: Array) -> Array:
        """Return the amount that has this utility."""
        degree = 1 - self.curvature
        if self._is_log:
            return self.unit * np.exp(utility)
        if self.centered:
            return self.unit * np.exp(np.log1p(degree * utility) / degree)
        return self.unit * power(degree * utility, 1 / degree)

    def drift(self, growth: Array) -> Array:
        """Return ``of(growth × x) − growth**(1 − curvature) × of(x)``, which is free of x."""
        if self.centered or self._is_log:
            return self.of(growth * self.unit)
        return np.zeros_like(growth)
