"""Parameters and prices that vary by age."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array, read_only
from hetmacro.errors import ParameterError
from hetmacro.parameters import FrozenMap, Parameters


def frozen_profile(name: str, profile: object) -> object:
    """Return a pandas Series as an immutable mapping from age, and anything else as it is."""
    if not (hasattr(profile, "items") and hasattr(profile, "keys")):
        return profile
    ages = checks.vector(f"The ages of {name}", list(profile.keys())).tolist()
    if len(set(ages)) < len(ages):
        twice = next(age for age in ages if ages.count(age) > 1)
        raise ParameterError(f"{name} has two entries for age {twice:g}. Keep one.")
    return FrozenMap(dict(zip(ages, (value for _, value in profile.items()), strict=True)))


def by_period(name: str, profile: object, ages: Array, **bounds: float) -> Array:
    """Return a profile's value at each of `ages`. An entry for a whole year serves all of it."""
    if isinstance(profile, Mapping):
        table = {round(age, 6): value for age, value in profile.items()}
        yearly = all(age == int(age) for age in table)
        keys = (np.floor(ages + 1e-9) if yearly else ages.round(6)).tolist()
        for age in dict.fromkeys(keys):
            if age not in table:
                raise ParameterError(
                    f"{name} has no entry for age {age:g}. It is indexed by age in years, and must "
                    f"cover {keys[0]:g} to {keys[-1]:g}; or pass a plain list."
                )
            checks.number(f"{name} at age {age:g}", table[age], **bounds)
        return np.array([table[age] for age in keys], float)
    if np.ndim(np.array(profile, dtype=object)) == 0:
        return np.full(ages.size, checks.number(name, profile, **bounds))
    if ages.size == 0 and np.array(profile, dtype=object).size == 0:
        return np.zeros(0)
    return checks.vector(name, profile, ages.size, **bounds)


class ByAge(Parameters):
    """An interest rate that varies over a life cycle, as in ``solve(r=ByAge([...]))``.

    Parameters
    ----------
    values : list or pandas.Series
        The rate on the move from each period to the next: ``ages - 1`` entries, or a Series
        indexed by age in years. The first also applies to initial wealth, and the last to the
        final estate.
    """

    values: Any = field(kw_only=False)

    def validate(self) -> None:
        """Check the parameters."""
        values = frozen_profile("values", self.values)
        if not isinstance(values, Mapping):
            values = read_only(checks.vector("values", values))
        self._set(values=values)
