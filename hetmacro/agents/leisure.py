"""Preferences under which hours are chosen out of one unit of time."""

from hetmacro import checks
from hetmacro.agents.hours import ChosenHours
from hetmacro.parameters import added


class Leisure(ChosenHours):
    """Hours chosen out of one unit of time; pass it as an agent's `hours`.

    Utility is CRRA in ``c**θ * (1 - hours)**(1 - θ)``, so with ``risk_aversion=1`` it is
    ``θ log c + (1 - θ) log(1 - hours)``. Hours are zero for those whose wage is too low.

    Parameters
    ----------
    consumption_share : float
        θ, strictly between 0 and 1.
    wedge : float
        As for `Separable`.
    """

    consumption_share: float
    wedge: float = 0.0

    __added__ = frozenset({"wedge"})

    def validate(self) -> None:
        """Check the parameters."""
        checks.number("consumption_share", self.consumption_share, above=0, below=1)
        checks.number("wedge", added(self, "wedge"), below=1)
