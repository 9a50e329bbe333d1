"""Age profiles, life tables and wealth surveys.

All three readers take a CSV or .xlsx file, find the header under any title rows, and match column
names whatever their case. `sheet` picks a sheet by name or number. `decimal`, "." or ",", is needed
only if the file's numbers leave it open.
"""

import re
import warnings
from itertools import pairwise
from typing import TYPE_CHECKING, Literal, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, inequality
from hetmacro.arrays import Answer, Array, read_only
from hetmacro.errors import suggest
from hetmacro.estimation.target import Options, Outcome, Target
from hetmacro.parameters import Immutable
from hetmacro.readers.life_tables import DEATH, holds_rates, names_a_probability
from hetmacro.readers.numbers import base_in, percent_in
from hetmacro.readers.rows import key
from hetmacro.readers.summaries import SurveyRows
from hetmacro.readers.table import FilePath, Names, Table

if TYPE_CHECKING:
    import pandas as pd

AGE = ("age", "ages", "age (years)", "exact age", "age x", "x")
YEAR = ("year", "years", "calendar year", "period", "time")
WEIGHT = ("weight", "weights", "wgt", "wt", "sample weight", "survey weight")
HIGHEST_RATE = 6  # of deaths per person-year: a life expectancy of two months


def _open_ended(text: str) -> str:
    """Return the age in "110+", "110 and over" or "≥110"."""
    ending = r"\s*(years?\s*)?(\+|(and|or|&) (over|older|above|more|up))\s*$"
    return re.sub(rf"^(≥|>=)|{ending}", "", text.strip(), flags=re.IGNORECASE)


class _Entry(NamedTuple):
    age: float
    row: int  # its number in the file
    value: float


def _table_by_age(
    path: FilePath, ages: Names, column: str | None, sheet: str | int | None, decimal: str | None
) -> Table:
    wanted = [ages] if column is None else [ages, (column or "",)]
    return Table(path, wanted, sheet, decimal)


def _keep_year(table: Table, year: int | str) -> None:
    """Drop the rows of other years."""
    if not table.has(YEAR):
        raise table.error(
            f"has no column 'year' in which to find year={year!r}. If each year has a column of "
            f"its own, pass column='{year}'."
        )
    years = [text.removesuffix(".0") for text in table.texts(table.find(YEAR))]
    if "" in years:
        row = table.rows[years.index("")]
        raise table.error("the year is empty. Give it in every row.", row.number)
    table.rows = [row for row, own in zip(table.rows, years, strict=True) if key(own) == key(year)]
    if not table.rows:
        raise table.error(f"has no year {year!r}. Choose from: {', '.join(dict.fromkeys(years))}.")


def _by_age(
    table: Table, age: Names, column: int, per: float = 1, if_repeated: str = "Keep one."
) -> list[_Entry]:
    """Return a column's entries by rising age, refusing gaps and repeats."""
    ages = table.numbers(table.find(age), _open_ended)
    rows = [row.number for row in table.rows]
    entries = sorted(map(_Entry, ages, rows, table.numbers(column, per=per)))
    steps = np.diff([entry.age for entry in entries])
    step = min(steps[steps > 0].min(initial=1), 1)
    for (before, first, _), (after, second, _) in pairwise(entries):
        if after == before:
            raise table.error(f"age {after:g} is a duplicate of row {first}. {if_repeated}", second)
        if after - before > 1.2 * step:
            raise table.error(
                f"there is a gap from age {before:g} (row {first}) to {after:g}. Add the ages "
                "in between.",
                second,
            )
    return entries


def _value_column(
    table: Table, age: Names, column: str | None, usual: Names = (), aside: Names = ()
) -> int:
    """Return the column that was named, a `usual` one, or the only one besides those `aside`."""
    if column is not None or table.has(usual):
        return table.find(usual if column is None else (column,))
    others = [
        i
        for i, name in enumerate(map(key, table.names))
        if name and i != table.find(age) and not name.startswith("unnamed")
        if name not in map(key, aside)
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
        Indexed by rising age in years. A value with a percent sign is divided by 100. One under a
        header with such a sign is not, and a warning says so.
    """
    ages = AGE if age is None else (age,)
    table = _table_by_age(path, ages, column, sheet, decimal)
    which = _value_column(table, ages, column)
    name = table.names[which]
    entries = _by_age(table, ages, which)
    if table.numbers(which, per=percent_in(name)) != table.numbers(which):
        warnings.warn(
            f"{path} has the column {name!r}, which is in percent, and its numbers are returned "
            "as they stand. Divide them by 100 for fractions, or put a % sign after each.",
            stacklevel=3,
        )
    values = [entry.value for entry in entries]
    return _series(entries, values, column or name.casefold())


def _require_mortality(table: Table, name: str, entries: list[_Entry], rates: bool) -> None:
    """Refuse numbers that cannot be death probabilities, or death `rates`."""
    kind, highest = ("rate", HIGHEST_RATE) if rates else ("probability", 1)
    for _, row, value in entries:
        if not 0 <= value <= highest:
            raise table.error(
                f"{name} is {value:g}, but a death {kind} lies between 0 and {highest}. If it is "
                "in percent or per thousand, add (%) or (per 1000) to the header.",
                row,
            )
    youngest, oldest = entries[0], entries[-1]
    starts_high = youngest.value > max(0.5, oldest.value)
    always_falls = all(later.value < earlier.value for earlier, later in pairwise(entries))
    falls_in_adults = always_falls and youngest.age >= 15 and len(entries) > 2
    if not rates and (starts_high or (falls_in_adults and not names_a_probability(name))):
        raise table.error(
            f"{name} is {youngest.value:g} and falls with age, as a chance of "
            "survival does. Give death probabilities, or read it with read_profile.",
            youngest.row,
        )


@checks.keywords
def read_life_table(
    path: FilePath,
    column: str | None = None,
    *,
    periods_per_year: float = 1,
    year: int | str | None = None,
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
        By default "qx", "death probability" or the like, or the only one. Its header may give a
        unit, as "qx (%)" and "qx per 1,000" do. One called "mx" holds central death rates, for
        which ``1 - q = exp(-m)``.
    periods_per_year : float
        Survival is ``(1 - q) ** (1 / periods_per_year)``.
    year : int or str, optional
        Which to read, if a column "year" holds several.

    Returns
    -------
    Series
        For `LifeCycleConsumer`'s `survival`.
    """
    checks.number("periods_per_year", periods_per_year, above=0)
    ages = AGE if age is None else (age,)
    table = _table_by_age(path, ages, column, sheet, decimal)
    if year is not None:
        _keep_year(table, year)
    which = _value_column(table, ages, column, DEATH, aside=YEAR)
    name = table.names[which]
    rates = holds_rates(table, which, chosen=column is not None)
    several_years = year is None and table.has(YEAR)
    remedy = "Keep one, or pick a year with year=." if several_years else "Keep one."
    entries = _by_age(table, ages, which, base_in(name), remedy)
    deaths = np.array([entry.value for entry in entries])
    _require_mortality(table, name, entries, rates)
    survival = np.exp(-deaths) if rates else 1 - deaths
    return _series(entries, survival ** (1 / periods_per_year), "survival")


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

    A last row called "Total" or "Mean" is skipped, and any other that may be a summary is refused.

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
    wanted: list[Names] = [(column,)]
    if weight is not False:
        wanted.append(WEIGHT if weight is None else (weight,))
    table = Table(path, wanted, sheet, decimal)
    columns = [table.find(names) for names in wanted]
    values = table.numbers(columns[0])
    weights = [1.0] * len(values) if weight is False else table.numbers(columns[1])
    for (row, _), amount in zip(table.rows, weights, strict=True):
        if amount < 0:
            raise table.error(f"the weight is {amount:g}, but must not be negative.", row)
    if not any(weights):
        raise table.error("has no weight above zero.")
    others = [table.texts(i) for i in range(len(table.names)) if i not in columns]
    rows = SurveyRows(others, np.array(values), None if weight is False else np.array(weights))
    if suspect := rows.first_suspect():
        raise table.error(
            f"this may be a summary and not a household, because {suspect.reason}. If so, remove "
            "it. If not, number the households in a new first column.",
            table.rows[suspect.position].number,
        )
    return Survey(values, weights)
