"""Cross-sections of households, and their statistics."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, inequality
from hetmacro.agents.namespace import Namespace
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.parameters import Immutable

if TYPE_CHECKING:
    import pandas as pd

    from hetmacro.agents.choice import Choice
    from hetmacro.agents.histogram import Forward

Outcome = str | Callable[[Any], Any]


class Cells:
    """One type's households: columns of outcomes, and the mass in each row."""

    def __init__(self, names: tuple[str, ...], column: Callable[[str], Array], mass: Array) -> None:
        self.names, self.column, self.mass = names, column, mass

    @classmethod
    def alike(cls, choice: "Choice", carried: float) -> "Cells":
        """Return the cells of households that all carry in the same assets."""
        period, outcomes = choice.period, choice.table(np.array([carried]))
        mass = np.outer(period.exogenous.shares[0], period.risks.transitory).ravel()
        return cls(outcomes.names, outcomes.__getitem__, mass)

    @classmethod
    def stationary(cls, forward: "Forward", mass: Array) -> "Cells":
        """Return the cells of a stationary (P, K) mass."""
        flat = (mass[:, None] * forward.period.risks.transitory[:, None]).ravel()
        return cls(forward.outcomes.names, forward.outcomes.__getitem__, flat)


class Distribution(Immutable):
    """A weighted cross-section of households.

    Wherever a method takes an outcome `of`, it may be the name of one of `columns`, or a function
    of them such as ``lambda x: x.wealth < 0``. "wealth" is assets at the start of the period and
    "assets" those at its end.
    """

    _parts: list[tuple[str, float, Cells]]
    _selected: Any

    def __init__(self, parts: Any, selected: Any = 1.0) -> None:
        if isinstance(parts, Mapping):
            parts = [(name, weight, cells) for name, (weight, cells) in parts.items()]
        self._set(_parts=parts, _selected=selected)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of the outcomes that all types have."""
        first = self._parts[0][2].names
        common = (name for name in first if all(name in c.names for _, _, c in self._parts))
        return (*common, *["type"] * (self._parts[0][0] != ""))

    @cached_property
    def _weights(self) -> Array:
        return self._selected * np.concatenate([w * cells.mass for _, w, cells in self._parts])

    def _column(self, name: str) -> Array:
        if name == "type" and "type" in self.columns:
            sizes = [cells.mass.size for _, _, cells in self._parts]
            return np.repeat([part[0] for part in self._parts], sizes)
        checks.choice("The column", name, self.columns)
        return np.concatenate([cells.column(name) for _, _, cells in self._parts])

    def _values(self, of: Outcome) -> Array:
        if not callable(of):
            return self._column(of)
        with np.errstate(all="ignore"):
            return np.broadcast_to(of(Namespace(self.columns, self._column)), self._weights.shape)

    def _numbers(self, of: Outcome) -> tuple[Array, Array]:
        """Return an outcome and its shares, over the cells that hold anybody."""
        held, values = self._weights > 0, self._values(of)
        if values.dtype.kind not in "biuf" or np.isnan(values[held]).any():
            raise ParameterError(f"The outcome {checks.show(of)} is not a number for everybody.")
        return values[held].astype(float), self._weights[held] / self._weights.sum()

    def _subset(self, fraction: Any) -> "Distribution":
        subset = Distribution(self._parts, self._selected * fraction)
        if not subset._weights.any():
            raise ParameterError("This group has no households in it. Widen the condition.")
        return subset

    @property
    def share(self) -> float:
        """The share of the whole population that this group makes up."""
        return float(self._weights.sum())

    @checks.keywords
    def mean(self, of: Outcome, *, by: Outcome | None = None, cuts: ArrayLike | None = None) -> Any:
        """Return the mean of an outcome; with `by`, a Series of its means in the `groups`."""
        if by is None and cuts is None:
            values, shares = self._numbers(of)
            return float(values @ shares)
        import pandas as pd

        means = {label: group.mean(of) for label, group in self.groups(by, cuts=cuts).items()}
        return pd.Series(means, name=of if isinstance(of, str) else None)

    def variance(self, of: Outcome) -> float:
        """Return the variance of an outcome."""
        values, shares = self._numbers(of)
        return float((values - values @ shares) ** 2 @ shares)

    @checks.keywords
    def quantile(self, of: Outcome, at: ArrayLike = 0.5) -> Any:
        """Return quantiles of an outcome, as `hetmacro.quantile` does."""
        return inequality.quantile(*self._numbers(of), at=at)

    @checks.keywords
    def lorenz(self, of: Outcome = "wealth", at: ArrayLike = inequality.QUINTILES) -> Any:
        """Return the share of an outcome's total held by the lowest fractions `at`."""
        return inequality.lorenz(*self._numbers(of), at=at)

    @checks.keywords
    def top_share(self, of: Outcome = "wealth", top: ArrayLike = 0.1) -> Any:
        """Return the share of an outcome's total held by the highest fraction `top`."""
        return 1 - self.lorenz(of, 1 - checks.numbers("top", top, at_least=0, at_most=1))

    def gini(self, of: Outcome = "wealth") -> float:
        """Return the Gini coefficient of an outcome."""
        return inequality.gini(*self._numbers(of))

    def where(self, condition: Outcome) -> "Distribution":
        """Return the group for which an outcome is true."""
        values = self._values(condition)
        if values.dtype != bool:
            raise ParameterError(
                f"The condition {checks.show(condition)} must be true or false, as is "
                "lambda x: x.wealth < 1."
            )
        return self._subset(values)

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
        values = self._values(by)
        if cuts is None:
            present = values[self._weights > 0]
            distinct = (
                dict.fromkeys(present.tolist()) if by == "type" else np.unique(present).tolist()
            )
            if len(distinct) > 500 or by in ("wealth", "assets", "cash", "consumption", "mpc"):
                raise ParameterError(
                    f"{checks.show(by)} varies continuously. Give cuts=[0.2, 0.4, 0.6, 0.8], say."
                )
            return {value: self._subset(values == value) for value in distinct}
        edges = np.concatenate([[0], checks.vector("cuts", np.atleast_1d(cuts)), [1]])
        if np.diff(edges).min() <= 0:
            raise ParameterError(f"cuts is {checks.show(cuts)}, but must rise between 0 and 1.")
        below = [0.0, *(self._below(values, cut) for cut in edges[1:-1]), 1.0]
        return {
            f"{100 * edges[i]:.4g}-{100 * edges[i + 1]:.4g}%": self._subset(below[i + 1] - below[i])
            for i in range(edges.size - 1)
        }

    def _below(self, values: Array, cut: float) -> Any:
        """Return the fraction of each cell that ranks below a cut."""
        shares, held = self._weights / self._weights.sum(), self._weights > 0
        edge = inequality.quantile(values[held], shares[held], cut)
        under, tied = values < edge, values == edge
        return under + tied * np.clip((cut - shares @ under) / (shares @ tied), 0, 1)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each cell that holds anybody, with its `mass` and its outcomes."""
        import pandas as pd

        held = self._weights > 0
        table = {"mass": self._weights / self._weights.sum()}
        table |= {name: self._column(name) for name in self.columns}
        return pd.DataFrame({name: values[held] for name, values in table.items()})

    def __repr__(self) -> str:
        return f"<Distribution of {', '.join(self.columns)}>"
