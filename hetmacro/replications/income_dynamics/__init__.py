"""Castañeda, Díaz-Giménez and Ríos-Rull (1998), on the income distribution over the cycle.

`benchmark`, `p` and `ps` return its economies. A period is an eighth of a year.
"""

from hetmacro.replications.income_dynamics.economies import benchmark, p, ps, stand_in_wealth
from hetmacro.replications.income_dynamics.tables import REPLICATION  # noqa: F401

__all__ = ["benchmark", "p", "ps", "stand_in_wealth"]
