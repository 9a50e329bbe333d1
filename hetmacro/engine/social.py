"""The utilitarian gain: the one λ at which the mean of ``V_baseline((1 + λ) c)`` is that of V."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.cached import cached_property
from hetmacro.engine.placing import Placed
from hetmacro.errors import ParameterError

WIDEST = 12.0  # the largest log of 1 + λ that is looked for


class Stake(NamedTuple):
    """One type's part in the means of value, with the type's share."""

    gap: float  # value, less that in the baseline
    slopes: Array  # of the baseline's value in the log of 1 + λ
    knots: Array  # that log, at each of the slopes

    @classmethod
    def of(cls, placed: Placed, share: float, gap: Array, slopes: Array, knots: Array) -> "Stake":
        """Return the stake of some cells, from tables by node."""
        curvature = placed.cells.households.period.preferences.curvature
        means = np.array([placed.total(table, curvature) for table in (gap, *slopes)])
        return cls(share * means[0], share * means[1:], knots)

    def rise(self, log_scale: float) -> float:
        """Return what the baseline's value gains. Between knots, log slopes are linear."""
        edges = np.concatenate([[-np.inf], self.knots[1:-1], [np.inf]])
        start, end = (np.clip(x, edges[:-1], edges[1:]) - self.knots[:-1] for x in (0, log_scale))
        with np.errstate(all="ignore"):
            rates = np.diff(np.log(self.slopes)) / np.diff(self.knots)
            rates = np.where(np.abs(rates) < 1e-12, 1e-12, rates)
            areas = self.slopes[:-1] * np.exp(rates * start) * np.expm1(rates * (end - start))
        return float((areas / rates)[start != end].sum())


def equivalent_gain(rise: Callable[[float], float], gap: float) -> float:
    """Return the λ at which a `rise` in value, as a function of ``log(1 + λ)``, makes up a gap."""
    from scipy.optimize import brentq

    if gap == 0:
        return 0.0
    near, far = 0.0, float(np.copysign(0.02, gap))
    while abs(far) < WIDEST and (short := (gap - rise(far)) / gap) > 0:
        near, far = far, 2 * far
    if not short <= 0:
        raise ParameterError(
            "No change in consumption makes the baseline as good, on average, as the economy that "
            "is judged. Compare a smaller change."
        )
    return float(np.expm1(brentq(lambda x: rise(x) - gap, near, far, xtol=1e-13)))


def utilitarian_gain(stakes: Sequence[Stake]) -> float:
    """Return the gain of all types together."""
    return equivalent_gain(
        lambda log_scale: sum(own.rise(log_scale) for own in stakes), sum(own.gap for own in stakes)
    )


def stake_or_refusal(find: Callable[[], Stake]) -> Stake | str:
    """Return a stake, or the reason why its means are not known."""
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            return find()
    except (ParameterError, UserWarning) as error:
        return str(error)


def gain_or_refusal(stakes: Sequence[Stake | str]) -> float | str:
    """Return the utilitarian gain, or why there is none. Each household still has its own."""
    refusal = next((own for own in stakes if isinstance(own, str)), None)
    try:
        if refusal is None:
            return utilitarian_gain([own for own in stakes if isinstance(own, Stake)])
    except ParameterError as error:
        refusal = str(error)
    return f"There is no utilitarian_gain. {refusal}"


@dataclass(frozen=True, eq=False)
class Social:
    """The utilitarian `gain`, and the gains without risk. Either may be why it is not known."""

    gain: float | str
    without_risk: Callable[[], tuple[float, float]] | tuple[float, float] | str

    @cached_property
    def certain(self) -> tuple[float, float] | str:
        """The gains if all get their group's means, and if each gets its own."""
        if not callable(self.without_risk):
            return self.without_risk
        try:
            return self.without_risk()
        except ParameterError as error:
            return str(error)

    def known_gain(self) -> float:
        """Return the gain, or say why there is none."""
        if isinstance(self.gain, str):
            raise ParameterError(self.gain)
        return self.gain

    def split(self) -> Mapping[str, float]:
        """Return the three parts of the gain, whose factors multiply to it."""
        gain = self.known_gain()
        if isinstance(self.certain, str):
            raise ParameterError(self.certain)
        level, own = self.certain
        return {
            "level": level,
            "redistribution": (1 + own) / (1 + level) - 1,
            "insurance": (1 + gain) / (1 + own) - 1,
        }
