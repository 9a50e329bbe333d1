"""Aggregate shocks that fade geometrically."""

from hetmacro.parameters import Parameters
from hetmacro.shocks.markov import stationary_sd_of


class AR1(Parameters):
    """The deviation of a parameter from its steady value: ``y' = persistence * y + e``.

    Parameters
    ----------
    persistence : float
        Strictly between -1 and 1.
    stationary_sd, innovation_sd : float
        The standard deviation of y or of e, in the parameter's own units. Give exactly one.
    """

    persistence: float
    stationary_sd: float | None = None
    innovation_sd: float | None = None

    def validate(self) -> None:
        """Check the parameters."""
        impact_of(self)


def impact_of(process: AR1) -> float:
    """Return the standard deviation of the innovation, whichever of the two was given."""
    sd = stationary_sd_of(process.persistence, 1, process.stationary_sd, process.innovation_sd)
    return sd * (1 - process.persistence**2) ** 0.5
