"""Figures from the paper, and from its authors' replication archive."""

from typing import NamedTuple

# Annual MPCs in the order of `groups.ROWS`: Table 3, then Table 4's Krusell-Smith columns.
# fmt: off
MPC = {
    "ks.jedc": (
        0.05, 0.04, 0.04, 0.04, 0.04, 0.04, 0.05, 0.06,
        0.05, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05, 0.06,
    ),
    "ks.hetero": (
        0.09, 0.04, 0.04, 0.04, 0.06, 0.08, 0.10, 0.19,
        0.04, 0.04, 0.04, 0.06, 0.08, 0.10, 0.18, 0.09, 0.18,
    ),
    "ks.point": (
        0.10, 0.07, 0.07, 0.07, 0.07, 0.07, 0.08, 0.20,
        0.08, 0.08, 0.09, 0.12, 0.11, 0.08, 0.09, 0.09, 0.22,
    ),
    "ks.net_worth": (
        0.23, 0.05, 0.06, 0.06, 0.10, 0.19, 0.28, 0.48,
        0.14, 0.16, 0.17, 0.20, 0.22, 0.21, 0.35, 0.20, 0.54,
    ),
    "ks.liquid": (
        0.44, 0.12, 0.12, 0.13, 0.27, 0.41, 0.52, 0.71,
        0.18, 0.28, 0.31, 0.38, 0.42, 0.44, 0.61, 0.40, 0.81,
    ),
    "net_worth": (
        0.21, 0.06, 0.06, 0.06, 0.07, 0.13, 0.24, 0.49,
        0.18, 0.18, 0.18, 0.21, 0.22, 0.18, 0.26, 0.19, 0.42,
    ),
    "liquid": (
        0.42, 0.12, 0.12, 0.13, 0.21, 0.37, 0.50, 0.72,
        0.35, 0.36, 0.36, 0.39, 0.41, 0.39, 0.52, 0.39, 0.73,
    ),
    "life.point": (
        0.16, 0.09, 0.10, 0.09, 0.08, 0.08, 0.15, 0.41,
        0.10, 0.12, 0.13, 0.15, 0.16, 0.15, 0.18, 0.13, 0.18,
    ),
    "life.net_worth": (
        0.33, 0.08, 0.08, 0.07, 0.07, 0.23, 0.21, 0.81,
        0.22, 0.25, 0.30, 0.30, 0.33, 0.31, 0.40, 0.28, 0.38,
    ),
    "life.liquid": (
        0.51, 0.08, 0.07, 0.08, 0.28, 0.51, 0.40, 0.94,
        0.37, 0.41, 0.42, 0.42, 0.50, 0.48, 0.59, 0.44, 0.57,
    ),
    "recession": (
        0.25, 0.05, 0.06, 0.06, 0.10, 0.20, 0.30, 0.52,
        0.14, 0.17, 0.18, 0.21, 0.23, 0.21, 0.41, 0.21, 0.56,
    ),
    "expansion": (
        0.22, 0.05, 0.06, 0.06, 0.10, 0.19, 0.27, 0.43,
        0.13, 0.16, 0.17, 0.20, 0.22, 0.21, 0.28, 0.20, 0.52,
    ),
    "entering": (
        0.24, 0.05, 0.06, 0.06, 0.10, 0.20, 0.29, 0.47,
        0.14, 0.17, 0.18, 0.21, 0.23, 0.20, 0.36, 0.21, 0.47,
    ),
}
# fmt: on


class Estimated(NamedTuple):
    """The middle discount factor, its spread, and the Lorenz distance."""

    discount: float | None
    spread: float | None
    lorenz_distance: float | None


ESTIMATES = {
    "point": Estimated(0.9894, None, None),
    "net_worth": Estimated(0.9867, 0.0067, 2.08),
    "liquid": Estimated(0.9637, 0.0133, 2.97),
    "ks.jedc": Estimated(None, None, 70.70),
    "ks.hetero": Estimated(None, None, 3.26),
    "ks.point": Estimated(0.9894, None, 38.78),
    "ks.net_worth": Estimated(0.984, 0.0102, 2.71),
    "ks.liquid": Estimated(0.957, 0.021, 3.08),
    "life.point": Estimated(0.9890, None, 16.03),
    "life.net_worth": Estimated(0.9814, 0.0182, 0.56),
    "life.liquid": Estimated(0.9659, 0.0349, 0.92),
}

# Percent of wealth held by the poorest 20, 40, 60, 80, 90 and 99% in the authors' runs.
SHARES = {
    "point": (2.6, 10.3, 23.6, 45.2, 62.0, 90.0),
    "net_worth": (0.6, 2.4, 6.0, 16.7, 31.6, 73.3),
    "liquid": (0.5, 2.0, 4.5, 10.3, 19.5, 56.0),
    "ks.jedc": (10.3, 25.8, 45.3, 68.8, 82.8, 97.8),
    "ks.hetero": (0.1, 2.9, 7.9, 16.7, 32.8, 80.3),
    "ks.point": (3.2, 11.8, 26.0, 47.9, 64.6, 91.3),
    "ks.net_worth": (0.7, 2.7, 6.4, 15.5, 28.5, 69.7),
    "life.net_worth": (0.2, 1.5, 5.4, 17.5, 33.8, 78.0),
}

# The slopes of their rules in good and in bad times.
SLOPES = {
    "ks.jedc": (0.963, 0.966),
    "ks.hetero": (0.961, 0.961),
    "ks.point": (0.963, 0.965),
    "ks.net_worth": (0.958, 0.959),
}
