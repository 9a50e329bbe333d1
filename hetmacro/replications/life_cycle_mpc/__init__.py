"""The life-cycle model of Carroll, Slacalek, Tokuoka and White (2017).

A `measure` of wealth is "net_worth" or "liquid". Money is in thousands of dollars a quarter.
"""

from hetmacro.replications.life_cycle_mpc.calibration import RATE, consumer, population
from hetmacro.replications.life_cycle_mpc.fitting import estimates
from hetmacro.replications.life_cycle_mpc.tables import REPLICATION  # noqa: F401

__all__ = ["RATE", "consumer", "estimates", "population"]
