"""Age profiles, life tables and wealth surveys.

All three readers take a CSV or .xlsx file, find the header under any title rows, and match column
names whatever their case. `sheet` picks a sheet by name or number. `decimal`, "." or ",", is needed
only if the file's numbers leave it open.
"""

import re
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks, inequality
from hetmacro.arrays import Array, read_only
from hetmacro.errors import suggest
from hetmacro.estimation.target import Target
from hetmacro.parameters import Immutable
from hetmacro.readers.table import Table, key

if TYPE_CHECKING:
    import pandas as pd

AGE = ("age", "ages", "age (years)", "exact age", "age x", "x")
DEATH = (
    "qx",
    "q",
    "death probability",
    "probability of death",
    "probability of dying",
    "mortality",
)
WEIGHT = ("weight", "weights", "wgt", "wt", "sample weight", "survey weight")


def _open_ended(text: str) -> str:
    return re.sub(r"\s*(\+|(and|or) (over|older|above))\s*$", "", text.strip(), flags=re.IGNORECASE)


def _by_age(
    table: Table, age: tuple[str, ...], column: int
) -> tuple[list[float], list[float], list[int]]:
    """Return rising ages without gaps or repeats, a column's values, and their rows."""
    ages = table.numbers(table.find(age), table.rows, _open_ended)
    rows = sorted(
        zip(ages, (n for n, _ in table.rows), table.numbers(column, table.rows), strict=True)
    )
    steps = np.diff([row[0] for row in rows])
    step = min(steps[steps > 0].min(initial=1), 1)
    for (before, first, _), (after, second, _) in pairwise(rows):
        if after == before:
            raise table.error(f"age {after:g} is a duplicate of row {first}. Keep one.", second)
        if after - before > 1.2 * step:
            raise table.error(
                f"there is a gap from age {before:g} (row {first}) to {after:g}. Add the ages "
                "in between.",
                second,
            )
    ages, numbers, values = map(list, zip(*rows, strict=True))
    return ages, values, numbers


def _value_column(
    table: Table, age: tuple[str, ...], column: str | None, usual: tuple[str, ...]
) -> int:
    keys = [key(name) for name in table.names]
    if column is not None or any(key(name) in keys for name in usual):
        return table.find(usual if column is None else (column,))
    others = [
        i
        for i, name in enumerate(keys)
        if name and i != table.find(age) and not name.startswith("unnamed")
    ]
    if len(others) != 1:
        names = [table.names[i] for i in others]
        raise table.error(
            f"has {len(others)} columns besides the age, so column= is needed. {suggest('', names)}"
        )
    return others[0]


def _series(ages: list[float], values: Any, name: str) -> "pd.Series":
    import pandas as pd

    index = np.array(ages)
    return pd.Series(
        values,
        pd.Index(index.astype(int) if (index % 1 == 0).all() else index, name="age"),
        name=name,
    )


@checks.keywords
def read_profile(
    path: Any,
    column: str | None = None,
    *,
    age: str | None = None,
    sheet: Any = None,
    decimal: str | None = None,
) -> "pd.Series":
    """Read a column of values by age, for a profile of `LifeCycleConsumer`.

    Parameters
    ----------
    path : str or Path
        A CSV or .xlsx file.
    column : str, optional
        Needed if there are several besides the age.
    age : str, optional
        The column of ages, if it is not called "age".
    sheet : str or int, optional
    decimal : {".", ","}, optional
        Needed only if the file's numbers leave it open.

    Returns
    -------
    Series
        Indexed by rising age in years. A value with a percent sign is divided by 100.
    """
    ages = AGE if age is None else (age,)
    table = Table(path, [ages] + [(column or "",)] * (column is not None), sheet, decimal)
    which = _value_column(table, ages, column, ())
    index, values, _ = _by_age(table, ages, which)
    return _series(index, values, column or table.names[which].casefold())


@checks.keywords
def read_life_table(
    path: Any,
    column: str | None = None,
    *,
    periods_per_year: float = 1,
    age: str | None = None,
    sheet: Any = None,
    decimal: str | None = None,
) -> "pd.Series":
    """Read yearly death probabilities, and return the chance of surviving a period at each age.

    Parameters
    ----------
    path, age, sheet, decimal
        As for `read_profile`.
    column : str, optional
        By default "qx", "death probability" or the like, or the only one.
    periods_per_year : float
        Survival is ``(1 - q) ** (1 / periods_per_year)``.

    Returns
    -------
    Series
        For `LifeCycleConsumer`'s `survival`.
    """
    checks.number("periods_per_year", periods_per_year, above=0)
    ages = AGE if age is None else (age,)
    table = Table(path, [ages] + [(column or "",)] * (column is not None), sheet, decimal)
    which = _value_column(table, ages, column, DEATH)
    index, deaths, rows = _by_age(table, ages, which)
    for q, row in zip(deaths, rows, strict=True):
        if not 0 <= q <= 1:
            raise table.error(
                f"{table.names[which]} is {q:g}, but a death probability lies between 0 and 1. "
                "If it is in percent, add the % sign; if per thousand, divide it.",
                row,
            )
    if deaths[0] > 0.5 and deaths[0] > deaths[-1]:
        raise table.error(
            f"{table.names[which]} is {deaths[0]:g} and falls with age, as a chance of survival "
            "does. Give death probabilities, or read it with read_profile.",
            rows[0],
        )
    return _series(index, (1 - np.array(deaths)) ** (1 / periods_per_year), "survival")


class Survey(Immutable):
    """Weighted microdata, as returned by `read_survey`.

    Attributes
    ----------
    values, weights : ndarray
    mean : float
    """

    values: Array
    weights: Array
    mean: float

    def __init__(self, values: Any, weights: Any) -> None:
        self._set(values=read_only(values), weights=read_only(weights))
        self._set(mean=float(np.average(values, weights=weights)))

    def lorenz(self, at: Any = inequality.QUINTILES) -> Any:
        """Return the shares held by the poorest fractions `at`."""
        return inequality.lorenz(self.values, self.weights, at)

    def target(self, at: Any = inequality.QUINTILES, **options: Any) -> Target:
        """Return those shares as a target for `estimate`. `options` go to `Target.lorenz`."""
        return Target.lorenz(self.lorenz(at), at=at, **options)

    def __repr__(self) -> str:
        return f"<Survey of {self.values.size} households, mean {self.mean:.6g}>"


@checks.keywords
def read_survey(
    path: Any, column: str, *, weight: Any = None, sheet: Any = None, decimal: str | None = None
) -> Survey:
    """Read one row per household, with its sampling weight.

    Parameters
    ----------
    path, sheet, decimal
        As for `read_profile`.
    column : str
        The column of wealth, or of whatever is to be ranked.
    weight : str or False, optional
        The column of weights, if it is not called "weight" or the like. False weights all alike.

    Returns
    -------
    Survey
    """
    names = WEIGHT if weight is None else (weight,)
    table = Table(path, [(column,)] + [names] * (weight is not False), sheet, decimal)
    values = table.numbers(table.find((column,)), table.rows)
    weights = (
        [1.0] * len(values) if weight is False else table.numbers(table.find(names), table.rows)
    )
    for (row, _), amount in zip(table.rows, weights, strict=True):
        if amount < 0:
            raise table.error(f"the weight is {amount:g}, but must not be negative.", row)
    if not any(weights):
        raise table.error("has no weight above zero.")
    return Survey(values, weights)
