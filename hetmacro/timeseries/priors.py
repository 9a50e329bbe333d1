"""Priors, which are SciPy's frozen distributions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hetmacro import checks
from hetmacro.errors import ParameterError

INTERVAL = (0.05, 0.95)  # the quantiles that tables and plots show


class Prior(NamedTuple):
    """A distribution, with what tables say of it. One of a user's own class is not saved."""

    distribution: Any
    description: str
    mean: float
    sd: float
    interval: tuple[float, float]


def read_priors(priors: object) -> dict[str, Prior]:
    """Return the priors that a user gave, by name."""
    checks.instance("priors", priors, Mapping)
    assert isinstance(priors, Mapping)
    return {name: _prior(name, distribution) for name, distribution in priors.items()}


def _prior(name: str, distribution: Any) -> Prior:  # noqa: ANN401 (whatever a user gave)
    from scipy.stats import rv_continuous

    if not isinstance(getattr(distribution, "dist", None), rv_continuous):
        raise ParameterError(
            f"The prior of {name!r} is {checks.show(distribution)}, but must be a frozen "
            "continuous distribution of scipy.stats. Call one with its numbers, as in "
            "stats.beta(2, 2)."
        )
    arguments = [checks.show(x) for x in distribution.args]
    arguments += [f"{key}={checks.show(x)}" for key, x in distribution.kwds.items()]
    description = f"{distribution.dist.name}({', '.join(arguments)})"
    low, high = distribution.support()
    if np.ndim(low) or not low < high:
        raise ParameterError(
            f"The prior of {name!r} is {description}, which is no distribution of one number. "
            "Check its arguments: a scale must be above 0."
        )
    first, last = distribution.ppf(INTERVAL).tolist()
    moments = float(distribution.mean()), float(distribution.std())
    return Prior(distribution, description, *moments, (first, last))
