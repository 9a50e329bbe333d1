"""Preferences under which hours are a choice."""

from typing import Any

import numpy as np

from hetmacro import checks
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

    def _per_good(self, wage: Any) -> Any:
        """Return leisure per unit of consumption, for those who work."""
        return (1 / self.consumption_share - 1) / np.where(wage > 0, wage, 1.0)

    def _leisure(self, c: Any, wage: Any) -> Any:
        return np.where(wage > 0, np.minimum(self._per_good(wage) * c, 1.0), 1.0)

    def _bundle(self, c: Any, wage: Any) -> Any:
        leisure = self._leisure(c, wage)
        return leisure * power(c / np.maximum(leisure, 1e-300), self.consumption_share)

    def _marginal(self, c: Any, wage: Any, risk_aversion: float) -> Any:
        if risk_aversion == 1:
            return self.consumption_share / c
        return self.consumption_share / c * power(self._bundle(c, wage), 1 - risk_aversion)

    def _inverse(self, x: Any, wage: Any, risk_aversion: float) -> Any:
        share = self.consumption_share
        if risk_aversion == 1:
            return share / x
        per_good = self._per_good(wage)
        working = power(
            x / share * per_good ** ((share - 1) * (1 - risk_aversion)), -1 / risk_aversion
        )
        idle = power(x / share, 1 / (share * (1 - risk_aversion) - 1))
        return np.where((wage > 0) & (per_good * working < 1), working, idle)
