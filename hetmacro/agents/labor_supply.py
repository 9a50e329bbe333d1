"""How a household acts at a given wage, under each form of chosen hours.

Hours meet ``−u_h / u_c = wage``. Where the wage is 0 they are 0.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hetmacro.agents.hours import GHH, ChosenHours, Separable
from hetmacro.agents.leisure import Leisure
from hetmacro.arrays import Array, Numbers
from hetmacro.engine.power import crra
from hetmacro.numerics import power
from hetmacro.parameters import added


@dataclass
class WithoutHours:
    """The utility of a household whose hours are fixed, and so do not count."""

    curvature: float

    def __call__(self, c: Array, hours: Array) -> Array:
        """Return that of consumption."""
        return crra(c, self.curvature)


@dataclass
class LaborSupply(ABC):
    """A form of hours, beside a period's utility that has this `curvature`."""

    curvature: float

    @property
    def is_separable(self) -> bool:
        """Whether marginal utility depends on consumption alone."""
        return False

    @abstractmethod
    def __call__(self, c: Array, hours: Array) -> Array:
        """Return the utility of consumption and of any hours, chosen or not."""

    @abstractmethod
    def hours(self, c: Array, wage: Numbers) -> Array:
        """Return the hours that go with consumption `c`."""

    @abstractmethod
    def utility(self, c: Array, wage: Numbers) -> Array:
        """Return the utility of both."""

    @abstractmethod
    def marginal(self, c: Array, wage: Numbers) -> Array:
        """Return the marginal utility of consumption."""

    @abstractmethod
    def inverse(self, marginal: Array, wage: Numbers) -> Array:
        """Return the consumption that has this marginal utility."""

    def goods(self, hours: Array, wage: Array) -> Array:
        """Return the consumption with which these hours are chosen, if they depend on it."""
        raise NotImplementedError

    def bundle(self, c: Array, wage: Numbers) -> Array:
        """Return what utility is a power of."""
        raise NotImplementedError


@dataclass
class WithLeisure(LaborSupply):
    """``u(c**θ × (1 − h)**(1 − θ))``, where θ is the `share`."""

    share: float

    @property
    def is_separable(self) -> bool:
        """Whether utility is a sum of logs."""
        return self.curvature == 1

    def __call__(self, c: Array, hours: Array) -> Array:
        """Return ``u(c**θ × (1 − h)**(1 − θ))``."""
        return crra(c**self.share * (1 - hours) ** (1 - self.share), self.curvature)

    def _leisure_per_good(self, wage: Numbers) -> Numbers:
        """Return leisure per unit of consumption for those who work: ``(1 − θ) / (θ wage)``."""
        return (1 / self.share - 1) / (wage if np.all(wage) else np.where(wage > 0, wage, 1.0))

    def _leisure(self, c: Numbers, wage: Numbers) -> Array:
        leisure = np.minimum(self._leisure_per_good(wage) * c, 1.0)
        return leisure if np.all(wage) else np.where(wage > 0, leisure, 1.0)

    def hours(self, c: Array, wage: Numbers) -> Array:
        """Return the time that leisure leaves."""
        return 1 - self._leisure(c, wage)

    def bundle(self, c: Array, wage: Numbers) -> Array:
        """Return ``c**θ × leisure**(1 − θ)``."""
        leisure = self._leisure(c, wage)
        return leisure * power(c / np.maximum(leisure, 1e-300), self.share)

    def utility(self, c: Array, wage: Numbers) -> Array:
        """Return that of the bundle."""
        return crra(self.bundle(c, wage), self.curvature)

    def marginal(self, c: Array, wage: Numbers) -> Array:
        """Return ``θ / c × bundle**(1 − ρ)``."""
        if self.is_separable:
            return self.share / c
        return self.share / c * power(self.bundle(c, wage), 1 - self.curvature)

    def inverse(self, marginal: Array, wage: Numbers) -> Array:
        """Return the consumption of a worker, or if that leaves no time to work, of the idle."""
        share = self.share
        rho = self.curvature
        if self.is_separable:
            return share / marginal
        per_good = self._leisure_per_good(wage)
        from_leisure = power(np.asarray(per_good), (share - 1) * (1 - rho))
        working = power(marginal / share * from_leisure, -1 / rho)
        idle = power(marginal / share, 1 / (share * (1 - rho) - 1))
        return np.where((wage > 0) & (per_good * working < 1), working, idle)

    def goods(self, hours: Array, wage: Array) -> Array:
        """Return ``θ / (1 − θ) × wage × (1 − h)``."""
        return (1 - hours) / self._leisure_per_good(wage)


@dataclass
class _WithBurden(LaborSupply):
    frisch: float
    weight: float

    def _burden(self, hours: Array) -> Array:
        """Return v(h)."""
        exponent = 1 + 1 / self.frisch
        return self.weight / exponent * power(hours, exponent)

    def _hours_at(self, reward: Numbers) -> Array:
        """Return the h at which v'(h) is this reward."""
        return power(np.asarray(reward) / self.weight, self.frisch)


@dataclass
class Separately(_WithBurden):
    """``u(c) − v(h)``."""

    @property
    def is_separable(self) -> bool:
        """True, since hours do not enter the marginal utility of consumption."""
        return True

    def __call__(self, c: Array, hours: Array) -> Array:
        """Return ``u(c) − v(h)``."""
        return crra(c, self.curvature) - self._burden(hours)

    def hours(self, c: Array, wage: Numbers) -> Array:
        """Return the h at which ``v'(h) = wage × u'(c)``."""
        with np.errstate(all="ignore"):
            return self._hours_at(np.where(wage > 0, wage * self.marginal(c, wage), 0.0))

    def utility(self, c: Array, wage: Numbers) -> Array:
        """Return that of consumption and of the hours that go with it."""
        return self(c, self.hours(c, wage))

    def marginal(self, c: Array, wage: Numbers) -> Array:
        """Return ``c**−ρ``."""
        return power(c, -self.curvature)

    def inverse(self, marginal: Array, wage: Numbers) -> Array:
        """Return ``marginal**(−1/ρ)``."""
        return power(marginal, -1 / self.curvature)

    def goods(self, hours: Array, wage: Array) -> Array:
        """Return the c at which ``u'(c) = v'(h) / wage``."""
        return self.inverse(self.weight * power(hours, 1 / self.frisch) / wage, wage)


@dataclass
class NetOfBurden(_WithBurden):
    """``u(c − v(h))``. Nobody can consume less than v(h)."""

    def __call__(self, c: Array, hours: Array) -> Array:
        """Return ``u(c − v(h))``."""
        return crra(c - self._burden(hours), self.curvature)

    def hours(self, c: Array, wage: Numbers) -> Array:
        """Return the h at which ``v'(h) = wage``."""
        return self._hours_at(wage) + np.zeros(np.shape(c))

    def bundle(self, c: Array, wage: Numbers) -> Array:
        """Return ``c − v(h)``, or below v(h), a trace of it."""
        burden = self._burden(self._hours_at(wage))
        return np.maximum(c - burden, 1e-15 * burden)

    def utility(self, c: Array, wage: Numbers) -> Array:
        """Return that of the bundle."""
        return crra(self.bundle(c, wage), self.curvature)

    def marginal(self, c: Array, wage: Numbers) -> Array:
        """Return ``(c − v(h))**−ρ``."""
        return power(self.bundle(c, wage), -self.curvature)

    def inverse(self, marginal: Array, wage: Numbers) -> Array:
        """Return ``v(h) + marginal**(−1/ρ)``."""
        return self._burden(self._hours_at(wage)) + power(marginal, -1 / self.curvature)


def supply_under(hours: ChosenHours, curvature: float) -> LaborSupply:
    """Return the labor supply of a household with these hours."""
    if isinstance(hours, Leisure):
        return WithLeisure(curvature, hours.consumption_share)
    assert isinstance(hours, Separable | GHH)
    form = Separately if isinstance(hours, Separable) else NetOfBurden
    return form(curvature, hours.frisch, hours.weight)


def wedge_of(hours: object) -> float:
    """Return the wedge on hours, which is 0 if they are fixed."""
    if isinstance(hours, Leisure):
        return added(hours, "wedge")
    return hours.wedge if isinstance(hours, Separable | GHH) else 0.0
