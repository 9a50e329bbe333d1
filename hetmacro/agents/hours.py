"""Preferences under which hours are a choice, and have no upper bound."""

from dataclasses import field

from hetmacro import checks
from hetmacro.parameters import Parameters


class ChosenHours(Parameters):
    """What every form of chosen hours is."""


class _Isoelastic(ChosenHours):
    frisch: float = field(kw_only=False)
    weight: float = field(default=1.0, kw_only=False)
    wedge: float = field(default=0.0, kw_only=False)

    def validate(self) -> None:
        """Check the parameters."""
        checks.number("frisch", self.frisch, above=0)
        checks.number("weight", self.weight, above=0)
        checks.number("wedge", self.wedge, below=1)


class Separable(_Isoelastic):
    """Hours whose burden adds to utility; pass it as an agent's `hours`.

    Utility is ``u(c) - v(hours)``, where u is the CRRA of `risk_aversion` and
    ``v(h) = weight * h**(1 + 1/frisch) / (1 + 1/frisch)``.

    Parameters
    ----------
    frisch : float
        The elasticity of hours in the wage, at a given marginal utility.
    weight : float
    wedge : float
        A tax at the margin that comes back as a lump sum. It lowers the hours that are chosen, but
        budgets and utility hold no trace of it.
    """


class GHH(_Isoelastic):
    """Hours that do not depend on wealth; pass it as an agent's `hours`.

    Utility is ``u(c - v(hours))``, as in Greenwood, Hercowitz and Huffman (1988). u and v are those
    of `Separable`.

    Parameters
    ----------
    frisch, weight, wedge : float
        As for `Separable`.
    """
