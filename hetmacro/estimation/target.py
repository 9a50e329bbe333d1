"""The moments that a model should match."""

from collections.abc import Callable, Mapping
from dataclasses import field
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, inequality
from hetmacro.arrays import Array, read_only
from hetmacro.errors import ParameterError
from hetmacro.parameters import FrozenMap, Parameters

Outcome = str | Callable[..., ArrayLike]  # a column of a distribution, or a function of its columns


def _distribution(result: Any) -> Any:  # noqa: ANN401 (whatever a user's model returns)
    return result.distribution() if callable(result.distribution) else result.distribution


class Options(TypedDict, total=False):
    """The keywords of a `Target`."""

    exact: bool
    weight: float
    name: str | None


class Target(Parameters):
    """A moment of a solved model, and the value that it should have.

    Parameters
    ----------
    statistic : callable
        Takes what the model's `solve` returns, and gives a number or a list of them.
    value : float, array_like or dict
        Labels, of a dict or a Series, are matched with those that the statistic gives.
    exact : bool
        Whether it must be met. Otherwise it is fitted as well as possible.
    weight : float
        The weight on each of its squared errors.
    name : str, optional
    """

    statistic: Any = field(kw_only=False)
    value: Any = field(kw_only=False)
    exact: bool = False
    weight: float = 1.0
    name: str | None = None

    def validate(self) -> None:
        """Check the parameters."""
        if not callable(self.statistic):
            raise ParameterError(
                f"statistic is {checks.show(self.statistic)}, but must be a function of the solved "
                "model, such as lambda steady: steady.K / steady.Y."
            )
        value = checks.labeled(self.value)
        if isinstance(value, dict):
            checks.vector("value", list(value.values()))
            self._set(value=FrozenMap(value))
        else:
            self._set(value=read_only(checks.vector("value", np.atleast_1d(value))))
        checks.number("weight", self.weight, above=0)

    @classmethod
    def mean(cls, of: Outcome, value: float, **options: Unpack[Options]) -> "Target":
        """Return a target for the mean of an outcome in the distribution."""
        options.setdefault("name", f"mean {of}" if isinstance(of, str) else None)
        return cls(lambda result: _distribution(result).mean(of), value, **options)

    @classmethod
    def lorenz(
        cls,
        shares: ArrayLike,
        *,
        at: ArrayLike = inequality.QUINTILES,
        of: Outcome = "wealth",
        **options: Unpack[Options],
    ) -> "Target":
        """Return a target for the `shares` (fractions of 1) held by the lowest fractions `at`."""
        at = checks.vector("at", np.atleast_1d(at), above=0, below=1)
        shares = checks.vector("shares", np.atleast_1d(shares), at.size)
        if (shares > at).any():
            raise ParameterError(
                f"shares is {checks.show(shares)} at {checks.show(at)}, but the poorest cannot "
                "hold more than their share of the population. Give fractions, not percentages."
            )
        options.setdefault("name", "Lorenz")
        return cls(lambda result: _distribution(result).lorenz(of, at), shares, **options)


def wanted(target: Target) -> Array:
    """Return the values that a target's moments should have."""
    if isinstance(target.value, Mapping):
        return np.array(list(target.value.values()), float)
    return target.value


def measure(target: Target, result: object, name: str) -> Array:
    """Return a target's moments in a solved model. An error calls them `name`."""
    found: Any = checks.labeled(target.statistic(result))
    if isinstance(found, dict):
        order = target.value if isinstance(target.value, Mapping) else found
        found = checks.in_order(name, found, order)
    return checks.vector(name, np.ravel(found), wanted(target).size)
