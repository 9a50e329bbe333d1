"""Age profiles, life tables and wealth surveys.

All three readers take a CSV or .xlsx file, find the header under any title rows, and match column
names whatever their case. `sheet` picks a sheet by name or number. `decimal`, "." or ",", is needed
only if the file's numbers leave it open.
"""

import re
from itertools import pairwise
from typing import TYPE_CHECKING, Literal, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, inequality
from hetmacro.arrays import Answer, Array, read_only
from hetmacro.errors import suggest
from hetmacro.estimation.target import Options, Outcome, Target
from hetmacro.parameters import Immutable
from hetmacro.readers.table import FilePath, Names, Table, key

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


class _Entry(NamedTuple):
    age: float
    row: int  # its number in the file
    value: float


def _table_by_age(
    path: FilePath, ages: Names, column: str | None, sheet: str | int | None, decimal: str | None
) -> Table:
    wanted = [ages] if column is None else [ages, (column or "",)]
    return Table(path, wanted, sheet, decimal)


def _by_age(table: Table, age: Names, column: int) -> list[_Entry]:
    """Return a column's entries by rising age, refusing gaps and repeats."""
    ages = table.numbers(table.find(age), table.rows, _open_ended)
    rows = [row.number for row in table.rows]
    entries = sorted(map(_Entry, ages, rows, table.numbers(column, table.rows)))
    steps = np.diff([entry.age for entry in entries])
    step = min(steps[steps > 0].min(initial=1), 1)
    for (before, first, _), (after, second, _) in pairwise(entries):
        if after == before:
            raise table.error(f"age {after:g} is a duplicate of row {first}. Keep one.", second)
        if after - before > 1.2 * step:
            raise table.error(
                f"there is a gap from age {before:g} (row {first}) to {after:g}. Add the ages "
                "in between.",
                second,
            )
    return entries


def _value_column(table: Table, age: Names, column: str | None, usual: Names) -> int:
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


def _series(entries: list[_Entry], values: ArrayLike, name: str) -> "pd.Series":
    import pandas as pd

    ages = np.array([entry.age for entry in entries])
    if (ages % 1 == 0).all():
        ages = ages.astype(int)
    return pd.Series(values, pd.Index(ages, name="age"), name=name)


@checks.keywords
def read_profile(
    path: FilePath,
    column: str | None = None,
    *,
    age: str | None = None,
    sheet: str | int | None = None,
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
    table = _table_by_age(path, ages, column, sheet, decimal)
    which = _value_column(table, ages, column, ())
    entries = _by_age(table, ages, which)
    values = [entry.value for entry in entries]
    return _series(entries, values, column or table.names[which].casefold())


@checks.keywords
def read_life_table(
    path: FilePath,
    column: str | None = None,
    *,
    periods_per_year: float = 1,
    age: str | None = None,
    sheet: str | int | None = None,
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
    table = _table_by_age(path, ages, column, sheet, decimal)
    which = _value_column(table, ages, column, DEATH)
    entries = _by_age(table, ages, which)
    for _, row, q in entries:
        if not 0 <= q <= 1:
            raise table.error(
                f"{table.names[which]} is {q:g}, but a death probability lies between 0 and 1. "
                "If it is in percent, add the % sign; if per thousand, divide it.",
                row,
            )
    youngest, oldest = entries[0], entries[-1]
    if youngest.value > 0.5 and youngest.value > oldest.value:
        raise table.error(
            f"{table.names[which]} is {youngest.value:g} and falls with age, as a chance of "
            "survival does. Give death probabilities, or read it with read_profile.",
            youngest.row,
        )
    deaths = np.array([entry.value for entry in entries])
    return _series(entries, (1 - deaths) ** (1 / periods_per_year), "survival")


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

    def __init__(self, values: list[float], weights: list[float]) -> None:
        self._set(values=read_only(values), weights=read_only(weights))
        self._set(mean=float(np.average(values, weights=weights)))

    def lorenz(self, at: ArrayLike = inequality.QUINTILES) -> Answer:
        """Return the shares held by the poorest fractions `at`."""
        return inequality.lorenz(self.values, self.weights, at)

    def target(
        self,
        at: ArrayLike = inequality.QUINTILES,
        *,
        of: Outcome = "wealth",
        **options: Unpack[Options],
    ) -> Target:
        """Return those shares as a target for `estimate`. Keywords go to `Target.lorenz`."""
        return Target.lorenz(self.lorenz(at), at=at, of=of, **options)

    def __repr__(self) -> str:
        return f"<Survey of {self.values.size} households, mean {self.mean:.6g}>"


@checks.keywords
def read_survey(
    path: FilePath,
    column: str,
    *,
    weight: str | Literal[False] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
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
    if weight is False:
        table = Table(path, [(column,)], sheet, decimal)
        values = table.numbers(table.find((column,)), table.rows)
        return Survey(values, [1.0] * len(values))
    names = WEIGHT if weight is None else (weight,)
    table = Table(path, [(column,), names], sheet, decimal)
    values = table.numbers(table.find((column,)), table.rows)
    weights = table.numbers(table.find(names), table.rows)
    for (row, _), amount in zip(table.rows, weights, strict=True):
        if amount < 0:
            raise table.error(f"the weight is {amount:g}, but must not be negative.", row)
    if not any(weights):
        raise table.error("has no weight above zero.")
    return Survey(values, weights)
