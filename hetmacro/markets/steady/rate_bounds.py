"""The interest rates between which a search for an equilibrium must keep."""

from collections.abc import Callable

import numpy as np

from hetmacro.errors import InfeasibleError
from hetmacro.numerics import rising_root


def lowest_bearable(compile_at: Callable[[float], None], floor: float, bearable: float) -> float:
    """Return the lowest rate at which no income is negative, as a dividend can make it."""
    low = floor
    for _ in range(20):
        r = (low + bearable) / 2
        try:
            compile_at(r)
            bearable = r
        except InfeasibleError:
            low = r
    return low if low == floor else bearable


def ceiling(growth: Callable[[float], float], floor: float, highest: float) -> float:
    """Return the interest rate at which the `growth` factor of great fortunes reaches 1."""
    low = floor + 1e-4
    if growth(low) >= 1:
        raise InfeasibleError(
            f"Households save without bound even at r = {low:.4g}, the lowest that this market "
            "can pay, so there is no equilibrium. Lower discount."
        )
    if growth(highest) < 1:  # death or the return hook keeps wealth finite at any rate
        return highest
    log_return, _ = rising_root(
        lambda log_return: float(np.log(growth(float(np.expm1(log_return))))),
        max(0.02, float(np.log1p(low))),
        slope=1.0,
        bounds=(float(np.log1p(low)), float(np.log1p(highest))),
        tolerance=1e-12,
        max_iterations=200,
        what="The highest interest rate",
    )
    return float(np.expm1(log_return))
