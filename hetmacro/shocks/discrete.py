"""Shocks that are drawn afresh each period."""

from dataclasses import field
from functools import cache, lru_cache
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array, read_only
from hetmacro.labels import aligned, is_pandas, share_an_index
from hetmacro.parameters import Parameters

QUADRATURES = ("gauss-hermite", "equiprobable")


class Support(NamedTuple):
    """The values that a shock can take, and chances that sum to exactly one."""

    values: Array
    chances: Array


class Shock(Parameters):
    """A random variable with finitely many values.

    Parameters
    ----------
    values : array_like
    probabilities : array_like, optional
        Equal by default. A Series is matched by label with a Series of values, or else may be
        indexed by the values themselves.
    """

    values: Any = field(kw_only=False)
    probabilities: Any = field(default=None, kw_only=False)

    def validate(self) -> None:
        """Check the parameters, and store them as read-only arrays."""
        paired = is_pandas(self.values) and share_an_index(self.values, self.probabilities)
        if is_pandas(self.probabilities) and not paired:
            self._set(**aligned({"values": self.values, "probabilities": self.probabilities}).parts)
        values = checks.vector("values", self.values)
        given = self.probabilities
        if given is None:
            given = np.full(values.size, 1 / values.size)
        checks.probabilities("probabilities", given, values.shape)
        self._set(values=read_only(values), probabilities=read_only(np.array(given, float)))

    @property
    def mean(self) -> float:
        """The expected value."""
        return float(self.values @ self.probabilities)

    @classmethod
    @checks.keywords
    def lognormal(cls, sd: float, *, nodes: int = 7, quadrature: str = "gauss-hermite") -> "Shock":
        """Discretize a lognormal variable with mean one. The result's mean is exactly one too.

        Parameters
        ----------
        sd : float
            The standard deviation of its log.
        nodes : int
            The number of values.
        quadrature : {"gauss-hermite", "equiprobable"}
            Gauss-Hermite nodes keep the variance. The means of equally likely slices, as in
            HARK, lose some: a tenth with five slices.

        Returns
        -------
        Shock
        """
        checks.number("sd", sd, at_least=0, at_most=5)
        checks.integer("nodes", nodes, at_least=1, at_most=200)
        return cls(*lognormal(sd, nodes, checks.choice("quadrature", quadrature, QUADRATURES)))


@cache
def hermite(nodes: int) -> tuple[Array, Array]:
    """Return the Gauss-Hermite nodes of a standard normal variable, and their chances."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return points, weights / weights.sum()


@lru_cache(maxsize=2048)
def lognormal(sd: float, nodes: int, quadrature: str) -> Support:
    """Return the values and chances of `Shock.lognormal`, for arguments already checked."""
    if sd == 0:
        return Support(np.ones(1), np.ones(1))
    if quadrature == "gauss-hermite":
        points, chances = hermite(nodes)
        values = np.exp(sd * points)
    else:
        normal = NormalDist()
        chances = np.full(nodes, 1 / nodes)
        below = [normal.cdf(normal.inv_cdf(i / nodes) - sd) for i in range(1, nodes)]
        values = np.diff([0, *below, 1])
    return Support(values / (values @ chances), chances.copy())


def support(value: float | Shock) -> Support:
    """Return the values that can occur and their chances, for a number or a `Shock`."""
    if not isinstance(value, Shock):
        return Support(np.full(1, float(value)), np.ones(1))
    chances = value.probabilities
    possible = chances > 0
    return Support(value.values[possible], chances[possible] / chances.sum())
