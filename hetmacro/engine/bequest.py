"""The utility of leaving an estate."""

from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array, Numbers
from hetmacro.engine.power import crra


class Bequest(NamedTuple):
    """A warm glow ``weight × (returns × assets + shift)^(1 − curvature) / (1 − curvature)``."""

    weight: Numbers  # by age and state, with the chance of dying after it
    returns: Numbers
    shift: Numbers
    curvature: float
    worth: float = 1.0  # a factor on the estate with its shift, by which welfare tells its part

    def estate(self, paid: Array) -> Array:
        """Return what counts of assets that have paid this much."""
        least = 10.0 ** -min(30, 150 / self.curvature)
        estate = np.maximum(paid + self.shift, least)
        return estate if self.worth == 1 else self.worth * estate

    def marginal(self, assets: Array) -> Array:
        """Return its derivative in end-of-period assets."""
        return self.weight * self.returns * self.estate(self.returns * assets) ** -self.curvature

    def level(self, assets: Array) -> Array:
        """Return its level."""
        return self.weight * crra(self.estate(self.returns * assets), self.curvature)

    @property
    def lowest_assets(self) -> Array:
        """The assets at each age that leave an estate of nothing, if it counts at all."""
        lowest = np.where(self.weight > 0, -self.shift / self.returns, -np.inf)
        return lowest.reshape(len(lowest), -1).max(axis=1)
