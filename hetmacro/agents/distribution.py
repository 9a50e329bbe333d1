"""Cross-sections of households, and their statistics."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, inequality
from hetmacro.agents import views
from hetmacro.agents.cells import Cells, Part
from hetmacro.agents.choice import LEVELS
from hetmacro.agents.namespace import Namespace
from hetmacro.arrays import Array, unwrap
from hetmacro.display import Chart, Result, Summary
from hetmacro.errors import HetmacroError, ParameterError
from hetmacro.numerics import power

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Outcome = str | Callable[[Any], Any]


def rank_edges(cuts: Any) -> tuple[Array, list[str]]:
    """Return the ranks from 0 to 1 that bound the groups between `cuts`, and the groups' names."""
    edges = np.concatenate([[0], checks.vector("cuts", np.atleast_1d(cuts)), [1]])
    if np.diff(edges).min() <= 0:
        raise ParameterError(f"cuts is {checks.show(cuts)}, but must rise between 0 and 1.")
    return edges, [f"{100 * low:.4g}-{100 * high:.4g}%" for low, high in pairwise(edges)]


def interpolated_quantile(values: Array, shares: Array, at: Array) -> Array:
    """Return quantiles as if each value stood for a range around it, but the lowest and zero."""
    distinct, where = np.unique(values, return_inverse=True)
    mass = np.bincount(where, shares)
    half = np.where((distinct == 0) | (distinct == distinct[0]), mass / 2, 0)
    middle = np.cumsum(mass) - mass / 2
    return np.interp(
        at, np.column_stack([middle - half, middle + half]).ravel(), np.repeat(distinct, 2)
    )


class Distribution(Result):
    """A weighted cross-section of households.

    Wherever a method takes an outcome `of`, it may be the name of one of `columns`, or a function
    of them such as ``lambda x: x.wealth < 0``. "wealth" is assets at the start of the period and
    "assets" those at its end. Amounts are levels per head. A moment that is infinite raises
    `ParameterError`, with the reason.
    """

    _parts: list[Part]
    _selected: Array  # the fraction of each cell that is in this group
    _cache: dict[str, Array]

    def __init__(self, parts: list[Part], selected: Any = 1.0) -> None:
        size = sum(cells.size for _, _, cells in parts)
        self._set(_parts=parts, _selected=np.broadcast_to(selected, size), _cache={})

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of the outcomes that all types have."""
        first = self._parts[0][2].names
        common = (name for name in first if all(name in c.names for _, _, c in self._parts))
        return (*common, *["type"] * (self._parts[0][0] != ""))

    @cached_property
    def _weights(self) -> Array:
        return self._selected * np.concatenate(
            [w * cells.weighted(0) for _, w, cells in self._parts]
        )

    def _column(self, name: str) -> Array:
        if name == "type" and "type" in self.columns:
            sizes = [cells.size for _, _, cells in self._parts]
            return np.repeat([part[0] for part in self._parts], sizes)
        if checks.choice("The column", name, self.columns) not in self._cache:
            self._cache[name] = np.concatenate([cells.column(name) for _, _, cells in self._parts])
        return self._cache[name]

    def _each(self) -> Iterator[tuple[Any, slice, Array]]:
        """Yield each part's cells, their place among all cells, and their selected fractions."""
        start = 0
        for _, weight, cells in self._parts:
            place = slice(start, start := start + cells.size)
            yield cells, place, weight * self._selected[place]

    def _values(self, of: Outcome) -> Array:
        if not callable(of):
            return self._column(of)
        return self._evaluate(of, self._column, self._selected.shape)

    def _evaluate(self, of: Any, column: Callable[[str], Array], shape: tuple[int, ...]) -> Array:
        """Call a function of the columns, which must treat each household by itself."""
        some = np.s_[..., :: max(shape[-1] // 3, 2)]
        try:
            with np.errstate(all="ignore"):
                values = np.broadcast_to(of(Namespace(self.columns, column)), shape)
                again = of(Namespace(self.columns, lambda name: column(name)[some]))
        except (TypeError, ValueError) as error:
            if isinstance(error, HetmacroError):
                raise
            raise ParameterError(
                f"The outcome {checks.show(of)} failed: {error}. It gets whole columns, so use "
                "NumPy: np.where in place of if, & in place of and."
            ) from error
        if values.dtype.kind in "biuf" and not np.allclose(
            values[some], again, 1e-9, 0, equal_nan=True
        ):
            raise ParameterError(
                f"The outcome {checks.show(of)} mixes households, as x.assets.mean() does, without "
                "their weights. Compute such a number first, with the distribution's own methods."
            )
        return values

    def _numbers(self, of: Outcome) -> tuple[Array, Array]:
        """Return an outcome and its shares, over the cells that hold anybody."""
        held, values = self._weights > 0, self._values(of)
        if values.dtype.kind not in "biuf" or np.isnan(values[held]).any():
            raise ParameterError(f"The outcome {checks.show(of)} is not a number for everybody.")
        return values[held].astype(float), self._weights[held] / self._weights.sum()

    def _shares(self, of: Outcome) -> tuple[Array, Array]:
        """Return the same, for shares of a total."""
        return self._numbers(of)

    def _narrowed(self, fraction: Any) -> "Distribution":
        subset = Distribution(self._parts, self._selected * fraction)
        subset._set(_cache=self._cache)
        return subset

    def _require_finite(self, values: Array, power: float = 0.0) -> None:
        """Refuse a mean that the tails make infinite, if the group reaches into them."""
        for cells, place, fraction in self._each():
            if fraction[-1] > 0:
                cells.require_finite(values[place], power)

    def _mean(self, of: Outcome) -> float:
        values, shares = self._numbers(of)
        self._require_finite(self._values(of))
        return float(values @ shares)

    @property
    def share(self) -> float:
        """The share of the whole population that this group makes up."""
        return float(self._weights.sum())

    @checks.keywords
    def mean(self, of: Outcome, *, by: Outcome | None = None, cuts: ArrayLike | None = None) -> Any:
        """Return the mean of an outcome; with `by`, a Series of its means in the `groups`."""
        if by is None and cuts is None:
            return self._mean(of)
        if by is None:
            raise ParameterError("cuts needs an outcome to rank by, as in by='wealth'.")
        import pandas as pd

        means = {label: group.mean(of) for label, group in self.groups(by, cuts=cuts).items()}
        return pd.Series(means, name=of if isinstance(of, str) else None)

    def variance(self, of: Outcome) -> float:
        """Return the variance of an outcome."""
        values, shares = self._numbers(of)
        self._require_finite(self._values(of) ** 2.0)
        return float((values - values @ shares) ** 2 @ shares)

    def cdf(self, of: Outcome, at: ArrayLike) -> Any:
        """Return the share of households whose outcome is at most `at`."""
        values, shares = self._numbers(of)
        order = np.argsort(values)
        count = np.searchsorted(values[order], checks.numbers("at", at), side="right")
        return unwrap(np.append(0, np.cumsum(shares[order]))[count])

    @checks.keywords
    def quantile(self, of: Outcome, at: ArrayLike = 0.5) -> Any:
        """Return quantiles of an outcome, as `hetmacro.quantile` does.

        A histogram's wealth is interpolated between nodes, above the mass point at its lowest.
        """
        values, shares = self._numbers(of)
        if of != "wealth" or not all(cells.ahead or cells.steady for _, _, cells in self._parts):
            return inequality.quantile(values, shares, at=at)
        return unwrap(
            interpolated_quantile(values, shares, checks.numbers("at", at, at_least=0, at_most=1))
        )

    @checks.keywords
    def lorenz(self, of: Outcome = "wealth", at: ArrayLike = inequality.QUINTILES) -> Any:
        """Return the share of an outcome's total held by the lowest fractions `at`."""
        return inequality.lorenz(*self._shares(of), at=at)

    @checks.keywords
    def top_share(self, of: Outcome = "wealth", top: ArrayLike = 0.1) -> Any:
        """Return the share of an outcome's total held by the highest fraction `top`."""
        return 1 - self.lorenz(of, 1 - checks.numbers("top", top, at_least=0, at_most=1))

    def gini(self, of: Outcome = "wealth") -> float:
        """Return the Gini coefficient of an outcome."""
        return inequality.gini(*self._shares(of))

    def _truth(self, condition: Outcome, values: Array) -> Array:
        if values.dtype != bool:
            raise ParameterError(
                f"The condition {checks.show(condition)} must be true or false, as is "
                "lambda x: x.wealth < 1."
            )
        return values

    def _selection(self, condition: Outcome) -> "Distribution":
        return self._narrowed(self._truth(condition, self._values(condition)))

    def where(self, condition: Outcome) -> "Distribution":
        """Return the group for which an outcome is true."""
        group = self._selection(condition)
        if not group.share > 0:
            raise ParameterError("This group has no households in it. Widen the condition.")
        return group

    @checks.keywords
    def groups(self, by: Any, *, cuts: ArrayLike | None = None) -> dict[Any, "Distribution"]:
        """Split the population.

        Parameters
        ----------
        by : str or callable
            The outcome by which to split.
        cuts : array_like, optional
            Rising fractions of the population, at which to cut it after ranking it by the
            outcome. Households that tie on a cut are split. Without cuts, each distinct value
            is a group.

        Returns
        -------
        dict
            A `Distribution` for each value, or for each range of ranks such as "0-20%".
        """
        if cuts is None:
            values = self._values(by)
            present = values[self._weights > 0]
            distinct = (
                dict.fromkeys(present.tolist()) if by == "type" else np.unique(present).tolist()
            )
            if len(distinct) > 500 or by in ("wealth", "assets", "cash", "consumption", "mpc"):
                raise ParameterError(
                    f"{checks.show(by)} varies continuously. Give cuts=[0.2, 0.4, 0.6, 0.8], say."
                )
            return {value: self._narrowed(values == value) for value in distinct}
        edges, labels = rank_edges(cuts)
        return dict(zip(labels, self._ranked(by, edges), strict=True))

    def _ranked(self, by: Outcome, edges: Array) -> list["Distribution"]:
        """Return the groups between these ranks."""
        values, shares = self._values(by), self._weights / self._weights.sum()
        below: list[Any] = [0.0]  # the fraction of each cell that ranks below each edge
        for cut, edge in zip(
            edges[1:-1], inequality.quantile(*self._numbers(by), at=edges[1:-1]), strict=True
        ):
            under, tied = values < edge, values == edge
            below.append(under + tied * np.clip((cut - shares @ under) / (shares @ tied), 0, 1))
        return [self._narrowed(high - low) for low, high in pairwise([*below, 1.0])]

    @checks.keywords
    def annual_mpc(
        self, *, periods_per_year: float = 4, order: str = "mean_of_annualized"
    ) -> float:
        """Return the MPC over a year, ``1 - (1 - mpc)**periods_per_year``.

        Parameters
        ----------
        periods_per_year : float
        order : {"mean_of_annualized", "annualized_mean"}
            Whether to annualize each household's MPC and then average, or the other way round.
            The second is the larger, by as much as 0.2.

        Returns
        -------
        float
        """
        periods = checks.number("periods_per_year", periods_per_year, above=0)
        if checks.choice("order", order, ["mean_of_annualized", "annualized_mean"])[0] == "a":
            return 1 - (1 - self.mean("mpc")) ** periods
        return (
            1
            - float(self._weights @ power((1 - self._column("mpc")).clip(0), periods)) / self.share
        )

    @checks.keywords
    def cheque(self, amount: float, *, periods: int = 4, proportional: bool = False) -> Array:
        """Return how these households spend a one-off gift that they did not expect.

        Parameters
        ----------
        amount : float
            The goods given to each.
        periods : int
            How many periods to follow, starting with that of the gift. Prices do not change.
        proportional : bool
            Whether each gets `amount` times its permanent income.

        Returns
        -------
        ndarray
            Their extra consumption in each period, as a fraction of the total given.
        """
        checks.integer("periods", periods, at_least=1)
        totals = self._spending(checks.number("amount", amount, above=0), periods, proportional)
        return totals[:-1] / totals[-1]

    def _spending(self, amount: float, periods: int, proportional: bool) -> Any:
        """Return the extra consumption by date, and then the total paid out."""
        gift, weights = np.full((1, 1), amount), self._weights[None]
        return sum(cells.respond(gift, weights[:, at], periods) for cells, at, _ in self._each())

    @checks.keywords
    def ratios(self, power: float = 0.0) -> "Distribution":
        """Return the distribution of amounts per unit of permanent income p.

        Parameters
        ----------
        power : float
            Households are weighted by ``p**power``: 0 counts heads, and 1 counts units of
            permanent income, the neutral measure of Harmenberg (2021).

        Returns
        -------
        Distribution
            Its `share` is the mean of ``p**power``, or one if nobody dies.
        """
        return self._ratios(checks.number("power", power))

    def _ratios(self, power: float) -> "Distribution":
        if "permanent_income" not in self.columns:
            return self
        p, parts = self._column("permanent_income"), []
        for (name, _, cells), (_, place, _) in zip(self._parts, self._each(), strict=True):
            columns = {
                k: cells.column(k) / p[place] if k in LEVELS else cells.column(k)
                for k in cells.names
                if k != "permanent_income"
            }
            parts.append(
                (
                    name,
                    1.0,
                    Cells(tuple(columns), columns.__getitem__, (self._weights * p**power)[place]),
                )
            )
        return Distribution(parts)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each cell that holds anybody, with its `mass` and its outcomes."""
        import pandas as pd

        held = self._weights > 0
        table = {"mass": self._weights / self._weights.sum()}
        table |= {name: self._column(name) for name in self.columns}
        return pd.DataFrame({name: values[held] for name, values in table.items()})

    def _summary(self) -> Summary:
        return views.distribution_summary(self)

    def _draw(self, chart: Chart) -> "Axes":
        return views.draw_distribution(chart, self)
