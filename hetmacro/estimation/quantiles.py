"""Quantiles by group, in a user's data and in a model, and a bootstrap of those in the data.

The bootstrap reweights households by exponential draws (Rubin 1981), so no group is ever empty.
A draw follows from the seed and the household's label alone. So the order of the rows does not
matter, and targets from parts of one survey get the covariance that they have with each other.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, inequality
from hetmacro.arrays import Array
from hetmacro.engine.groups import range_name, rising_edges
from hetmacro.errors import ParameterError, suggest

if TYPE_CHECKING:
    import pandas as pd

Outcome = str | Callable[..., ArrayLike]  # a column of a distribution, or a function of its columns
FEWEST = 5  # households in a group, below which a bootstrap says nothing


def distribution_of(result: Any) -> Any:  # noqa: ANN401 (whatever a user's model returns)
    """Return the households of a solution or of an equilibrium."""
    return result.distribution() if callable(result.distribution) else result.distribution


class Bin(NamedTuple):
    """Those whose column `by` is from `low` to below `high`, or without that, equal to `low`."""

    by: str
    low: Any
    high: float | None = None

    def __call__(self, households: Any) -> Array:  # noqa: ANN401 (a table, or a model's columns)
        """Say who is in it."""
        column = households[self.by]
        if self.high is None:
            return column == self.low
        return (column >= self.low) & (column < self.high)

    @property
    def label(self) -> Hashable:
        """Its value, or its range as in "[25, 30)"."""
        return self.low if self.high is None else range_name(self.low, self.high)


@dataclass(frozen=True)
class Quantiles:
    """The statistic: the quantiles `at` of an outcome in each of some bins. None is everybody."""

    of: Outcome
    at: tuple[float, ...]
    bins: tuple[Bin | None, ...]

    @property
    def labels(self) -> list[Hashable]:
        """The name of each quantile, bin by bin."""
        ranks = [f"{100 * rank:.6g}%" for rank in self.at]
        groups = [own.label for own in self.bins if own is not None]
        if not groups:
            return [*ranks]
        return groups if len(ranks) == 1 else [f"{x}, {rank}" for x in groups for rank in ranks]

    def __call__(self, result: object) -> dict[Hashable, float]:
        """Return them in a solved model."""
        everybody = distribution_of(result)
        if isinstance(self.of, str) and self.of not in everybody.columns:
            raise ParameterError(
                f"The model has no column {self.of!r}. Say what it is there, as in "
                f"outcome='wealth'. {suggest(self.of, everybody.columns)}"
            )
        found = []
        for own in self.bins:
            try:
                people = everybody if own is None else everybody.where(own)
            except ParameterError as error:
                assert own is not None
                raise ParameterError(
                    f"In the model, where {own.by} is {own.label}: {error}"
                ) from None
            found.extend(people.quantile(self.of, list(self.at)))
        return dict(zip(self.labels, found, strict=True))


class Sample:
    """The rows of a user's table that have all that is asked of them."""

    def __init__(
        self,
        data: "pd.DataFrame",
        of: str,
        by: str | None,
        weights: str | None,
        cluster: str | None,
    ) -> None:
        import pandas as pd

        checks.instance("data", data, pd.DataFrame)
        for name in (of, by, weights, cluster):
            if name is not None:
                _require_column(data, name)
        if cluster is None and not data.index.is_unique:
            raise ParameterError(
                f"The index of data repeats {data.index[data.index.duplicated()][0]}. If those "
                "rows are one household, name its column as cluster. If not, use reset_index()."
            )
        self.data = data
        self.by = by
        self.values = _numbers(data, of)
        self.weights = np.ones(len(data)) if weights is None else _numbers(data, weights)
        if self.weights.min(initial=0) < 0:
            raise ParameterError(f"The column {weights!r} has a negative weight. Correct it.")
        units = pd.Series(data.index) if cluster is None else data[cluster]
        self.units = pd.util.hash_pandas_object(units.astype(str), index=False).to_numpy()

    def bins(self, edges: ArrayLike | None) -> tuple[Bin | None, ...]:
        """Return the groups between some `edges`, or else one for each value."""
        if self.by is None:
            if edges is not None:
                raise ParameterError("bins needs a column to cut, as in by='age'.")
            return (None,)
        if edges is None:
            values = sorted(self.data[self.by].unique().tolist())
            if values and not isinstance(values[0], str | int | float):
                raise ParameterError(
                    f"The column {self.by!r} holds {values[0]!r}, which the model's does not. "
                    "Give it plain numbers, and cut them with bins."
                )
            return tuple(Bin(self.by, x) for x in values)
        _numbers(self.data, self.by)
        return tuple(Bin(self.by, low, high) for low, high in pairwise(rising_edges(edges)))

    def _rows(self, own: Bin | None) -> Array:
        """Return those of a group that have weight, from the lowest value up."""
        inside = True if own is None else np.asarray(own(self.data), bool)
        rows = np.flatnonzero(inside & (self.weights > 0))
        if (count := np.unique(self.units[rows]).size) < FEWEST:
            where = "" if own is None else f" where {own.by} is {own.label}"
            raise ParameterError(
                f"data has {count} households{where}, but a group needs at least {FEWEST}. Give "
                "wider bins."
            )
        return rows[self.values[rows].argsort(kind="stable")]

    def quantiles(self, statistic: Quantiles, draws: int, seed: int) -> tuple[Array, Array]:
        """Return the statistic in the data, and its replicates (draw, quantile)."""
        from pandas.util import hash_array

        groups = [self._rows(own) for own in statistic.bins]

        def under(weights: Array) -> Array:
            return np.concatenate(
                [
                    inequality.quantile_of_ranked(self.values[rows], weights[rows], statistic.at)
                    for rows in groups
                ]
            )

        replicates = []
        for salt in np.random.default_rng(seed).integers(2**63, size=draws, dtype=np.uint64):
            uniform = ((hash_array(self.units ^ salt) >> np.uint64(12)) + 0.5) / 2**52
            replicates.append(under(-np.log(uniform) * self.weights))
        return under(self.weights), np.array(replicates)


def _require_column(data: "pd.DataFrame", name: str) -> None:
    columns = data.columns.tolist()
    if name not in columns:
        raise ParameterError(f"data has no column {name!r}. {suggest(name, columns)}")
    if columns.count(name) > 1:
        raise ParameterError(f"data repeats the column {name!r}. Keep one.")
    if missing := data[name].isna().sum():
        raise ParameterError(
            f"The column {name!r} has no value in {missing} of {len(data)} rows. Fill them, or "
            f"leave them out with data.dropna(subset={name!r})."
        )


def _numbers(data: "pd.DataFrame", name: str) -> Array:
    if data[name].infer_objects().dtype.kind not in "iuf":
        raise ParameterError(f"The column {name!r} is not numeric. Convert it with pd.to_numeric.")
    return checks.numbers(f"data[{name!r}]", data[name])
