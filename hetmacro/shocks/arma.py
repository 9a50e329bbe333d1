"""Aggregate shocks with several lags, and what they share with an `AR1`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.labels import require_dates_in_order
from hetmacro.parameters import Parameters
from hetmacro.shocks.ar1 import AR1, impact_of


class ARMA(Parameters):
    """The deviation z of a parameter from its steady value, with Gaussian innovations e.

    Everybody learns ``e[t]`` at the start of t, and foresees the path that follows from::

        z[t] = ar[0] z[t-1] + ar[1] z[t-2] + ... + e[t] + ma[0] e[t-1] + ...

    Parameters
    ----------
    ar, ma : list of float
        Those of `ar` must make z stationary.
    innovation_sd : float
        The standard deviation of e, in the parameter's own units.
    """

    ar: Any = ()
    ma: Any = ()
    innovation_sd: float

    def validate(self) -> None:
        """Check the parameters."""
        self._set(ar=_coefficients("ar", self.ar), ma=_coefficients("ma", self.ma))
        checks.number("innovation_sd", self.innovation_sd, at_least=0)
        root = slowest_root(self)
        if root > 1 - 1e-12:
            raise ParameterError(
                f"ar is {list(self.ar)}, so the process is not stationary: it has a root of size "
                f"{root:.6g}, and each must be below 1. Lower the coefficients."
            )


Process = AR1 | ARMA


def _coefficients(name: str, values: object) -> tuple[float, ...]:
    require_dates_in_order(name, values)
    array = checks.numbers(name, values)
    if array.ndim != 1:
        raise ParameterError(
            f"{name} is {checks.show(values)}, but must list a coefficient for each lag, as in "
            f"{name}=[0.5]."
        )
    return tuple(array.tolist())


class Polynomials(NamedTuple):
    """A process as ``ar(L) z = sd * ma(L) ε``, where L is the lag and ε has a variance of 1.

    Each polynomial lists its coefficients from that of ``L**0``, which is 1.
    """

    ar: Array
    ma: Array
    sd: float

    def path(self, dates: int) -> Array:
        """Return z at the first dates after an innovation e of 1."""
        from scipy.signal import lfilter

        return lfilter(self.ma, self.ar, np.eye(1, dates)[0])


def polynomials_of(process: Process) -> Polynomials:
    """Return a process in terms of the lag operator."""
    if isinstance(process, AR1):
        return Polynomials(np.array([1, -process.persistence]), np.ones(1), impact_of(process))
    ar = np.append(1, np.negative(process.ar))
    return Polynomials(ar, np.append(1, process.ma), process.innovation_sd)


def slowest_root(process: Process) -> float:
    """Return the factor by which a shock fades in the long run."""
    return float(np.abs(np.roots(polynomials_of(process).ar)).max(initial=0))


def read_processes(shocks: object) -> dict[str, Process]:
    """Return the shocks that a user gave, by name."""
    checks.instance("shocks", shocks, Mapping)
    assert isinstance(shocks, Mapping)
    if not shocks:
        raise ParameterError("shocks is empty. Give an AR1 or an ARMA for at least one parameter.")
    for name, shock in shocks.items():
        checks.instance(f"shocks[{name!r}]", shock, AR1, ARMA)
    return dict(shocks)
