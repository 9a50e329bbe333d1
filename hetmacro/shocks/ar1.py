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
        _ = self._impact

    @property
    def _impact(self) -> float:
        sd = stationary_sd_of(self.persistence, 1, self.stationary_sd, self.innovation_sd)
        return sd * (1 - self.persistence**2) ** 0.5
