"""Carroll, Slacalek, Tokuoka and White (2017), "The distribution of wealth and the MPC".

These are the quarterly perpetual-youth models. A `measure` of wealth is "net_worth" or "liquid".
"""

from hetmacro.replications.wealth_and_mpc.economies import (
    beta_dist,
    beta_point,
    consumer,
    estimate_under_shocks,
    fbs_economy,
    ks_economy,
    ks_hetero,
    ks_jedc,
)
from hetmacro.replications.wealth_and_mpc.tables import REPLICATION  # noqa: F401

__all__ = [
    "beta_dist",
    "beta_point",
    "consumer",
    "estimate_under_shocks",
    "fbs_economy",
    "ks_economy",
    "ks_hetero",
    "ks_jedc",
]
