"""Preferences under which hours are a choice."""

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array, Numbers
from hetmacro.numerics import power
from hetmacro.parameters import Parameters


class Leisure(Parameters):
    """Hours chosen out of one unit of time; pass it as an agent's `hours`.

    Utility is CRRA in ``c**θ * (1 - hours)**(1 - θ)``, so with ``risk_aversion=1`` it is
    ``θ log c + (1 - θ) log(1 - hours)``. Hours are zero for those whose wage is too low.

    Parameters
    ----------
    consumption_share : float
        θ, strictly between 0 and 1.
    """

    consumption_share: float

    def validate(self) -> None:
        """Check the parameters."""
        checks.number("consumption_share", self.consumption_share, above=0, below=1)


def _leisure_per_good(hours: Leisure, wage: Numbers) -> Array:
    """Return leisure per unit of consumption for those who work: ``(1 − θ) / (θ wage)``."""
    return (1 / hours.consumption_share - 1) / np.where(wage > 0, wage, 1.0)


def leisure_with(hours: Leisure, c: Numbers, wage: Numbers) -> Array:
    """Return the leisure that goes with consumption `c`."""
    return np.where(wage > 0, np.minimum(_leisure_per_good(hours, wage) * c, 1.0), 1.0)


def bundle_with(hours: Leisure, c: Numbers, wage: Numbers) -> Array:
    """Return ``c**θ * leisure**(1 − θ)``."""
    leisure = leisure_with(hours, c, wage)
    return leisure * power(c / np.maximum(leisure, 1e-300), hours.consumption_share)


def marginal_of_bundle(hours: Leisure, c: Array, wage: Numbers, risk_aversion: float) -> Array:
    """Return the marginal utility of consumption, ``θ / c × bundle**(1 − ρ)``."""
    if risk_aversion == 1:
        return hours.consumption_share / c
    return hours.consumption_share / c * power(bundle_with(hours, c, wage), 1 - risk_aversion)


def consumption_in_bundle(
    hours: Leisure, marginal: Array, wage: Numbers, risk_aversion: float
) -> Array:
    """Return the consumption that has this marginal utility."""
    share = hours.consumption_share
    if risk_aversion == 1:
        return share / marginal
    per_good = _leisure_per_good(hours, wage)
    from_leisure = per_good ** ((share - 1) * (1 - risk_aversion))
    working = power(marginal / share * from_leisure, -1 / risk_aversion)
    idle = power(marginal / share, 1 / (share * (1 - risk_aversion) - 1))
    return np.where((wage > 0) & (per_good * working < 1), working, idle)
