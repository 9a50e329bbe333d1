"""Dynamic rules: how households forecast the aggregates."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks, inequality
from hetmacro.agents.namespace import Namespace
from hetmacro.arrays import Array, unwrap
from hetmacro.errors import ParameterError
from hetmacro.parameters import Parameters

if TYPE_CHECKING:
    import pandas as pd

CAPITAL, LABOR = "log K'", "log L"
TAKEN = ("K", "A", "L", "Y", "C", "I", "r", "w", "outside_income", "state", "aggregate_state")


def _log_sd(wealth: Array, weights: Array) -> float:
    gap = wealth - wealth @ weights
    return 0.5 * np.log((gap * gap) @ weights)


def _skewness(wealth: Array, weights: Array) -> float:
    gap = wealth - wealth @ weights
    squares = gap * gap * weights
    return squares @ gap / squares.sum() ** 1.5


def _top_share(wealth: Array, weights: Array) -> float:
    return inequality.top_share(wealth, weights, 0.1)


STATISTICS: dict[str, Callable[[Array, Array], float]] = {
    "log_sd": _log_sd,
    "skewness": _skewness,
    "gini": inequality.gini,
    "top_10_share": _top_share,
}


class Rule(Parameters):
    """The law of motion by which households forecast, with coefficients for each aggregate state.

    The default is ``log K' = a(z) + b(z) log K``. Each further statistic is a state variable of
    the households' problem, with a law of motion on the same terms. Where hours are a choice,
    this period's ``log L`` has one too. Override `terms` for another form.

    Parameters
    ----------
    statistics : list or dict
        Statistics of the wealth carried into the period: "log_sd", "skewness", "gini",
        "top_10_share", or a function ``f(wealth, weights)`` of rising wealth levels and shares
        that sum to one. A dict names them; in a list, a function goes by its own name.
    degree : int
        The highest power of log K. Above 1, each statistic also enters times log K.
    coefficients : dict, optional
        ``coefficients[variable][term]`` lists one number per aggregate state. A market starts
        from them; without them it makes its own first guess.
    names : list of str, optional
        The aggregate states that the lists follow. Without names, they follow the market's order.
    """

    statistics: Any = ()
    degree: int = 1
    coefficients: Any = None
    names: Any = None

    def validate(self) -> None:
        """Check the parameters."""
        checks.integer("degree", self.degree, at_least=1, at_most=4)
        checks.instance("statistics", self.statistics, tuple, Mapping)
        for name in self._statistics:
            if not str(name).isidentifier() or name in TAKEN or name.startswith("_"):
                raise ParameterError(
                    f"A statistic cannot be called {name!r}. Name it with a dict, as in "
                    "statistics={'poor': function}."
                )
        if len(self._statistics) != len(self.statistics):
            raise ParameterError(
                f"statistics is {checks.show(self.statistics)}, which holds a name twice. The "
                "two would be collinear; drop or rename one."
            )
        if self.coefficients is not None:
            checks.instance("coefficients", self.coefficients, Mapping)
            checks.choice("A variable in coefficients", CAPITAL, self.coefficients)
            size = None
            for variable, terms in self.coefficients.items():
                checks.instance(f"coefficients[{variable!r}]", terms, Mapping)
                for term, values in terms.items():
                    size = checks.vector(f"coefficients[{variable!r}][{term!r}]", values, size).size
            if self.names is not None:
                checks.labels("names", self.names, size or 0)

    @cached_property
    def _statistics(self) -> dict[str, Callable[[Array, Array], float]]:
        given = self.statistics
        if not isinstance(given, Mapping):
            given = {getattr(item, "__name__", str(item)): item for item in given}
        return {
            name: f if callable(f) else STATISTICS[checks.choice("A statistic", f, STATISTICS)]
            for name, f in given.items()
        }

    @classmethod
    @checks.keywords
    def log_linear(cls, *, intercept: Any, slope: Any) -> "Rule":
        """Return the rule ``log K' = intercept + slope * log K``, to start a market from.

        Each argument has one number per aggregate state: a list, or a dict by name.
        """
        names = None
        if hasattr(intercept, "keys") and hasattr(slope, "keys"):
            keys = list(intercept.keys())
            checks.known_names("intercept", slope.keys(), keys)
            checks.known_names("slope", keys, list(slope.keys()))
            intercept, slope = ([values[key] for key in keys] for values in (intercept, slope))
            names = keys if all(isinstance(key, str) for key in keys) else None
        intercept = checks.vector("intercept", intercept)
        slope = checks.vector("slope", slope, intercept.size)
        return cls(coefficients={CAPITAL: {"1": intercept, "log K": slope}}, names=names)

    def terms(self, x: Any) -> dict[str, Any]:
        """The regressors, by name, from the arrays ``x.K`` and ``x.<statistic>``."""
        log_K = np.log(x.K)
        powers = {f"(log K)^{n}": log_K**n for n in range(2, self.degree + 1)}
        statistics = {name: getattr(x, name) for name in self._statistics}
        crossed = {f"log K × {k}": log_K * v for k, v in statistics.items() if self.degree > 1}
        return {"1": 1.0, "log K": log_K, **powers, **statistics, **crossed}

    def _terms(self, x: Array) -> dict[str, Any]:
        """Return the terms at points whose last axis is log K and then the statistics."""
        values = {name: x[..., i + 1] for i, name in enumerate(self._statistics)}
        return self.terms(Namespace._of({"K": np.exp(x[..., 0]), **values}))

    def _design(self, x: Array) -> Array:
        terms = self._terms(x)
        design = np.empty((*x.shape[:-1], len(terms)))
        for i, values in enumerate(terms.values()):
            design[..., i] = values
        return design

    def _variables(self, elastic: bool) -> list[str]:
        return [CAPITAL, *(f"{name}'" for name in self._statistics), *[LABOR] * elastic]

    def _fitted(self) -> Mapping[str, Mapping[str, Any]]:
        if self.coefficients is None:
            raise ParameterError("This rule has no coefficients yet. Use a result's rule.")
        return self.coefficients

    @property
    def _labels(self) -> list[Any]:
        return list(self.names or range(len(next(iter(self._fitted()[CAPITAL].values())))))

    @property
    def intercept(self) -> "pd.Series":
        """The constant in the law of log K', by aggregate state."""
        return self.to_frame().loc[CAPITAL]["1"].rename("intercept")

    @property
    def slope(self) -> "pd.Series":
        """The coefficient on log K in the law of log K', by aggregate state."""
        return self.to_frame().loc[CAPITAL]["log K"].rename("slope")

    def forecast(self, K: Any, *, state: int | str, **statistics: Any) -> Any:
        """Return next period's capital, from today's capital, aggregate state and statistics."""
        checks.known_names("forecast()", statistics, self._statistics)
        z = checks.position("state", state, [str(label) for label in self._labels])
        given = [checks.numbers(name, statistics.get(name)) for name in self._statistics]
        x = np.stack(np.broadcast_arrays(np.log(checks.numbers("K", K, above=0)), *given), axis=-1)
        terms = self._terms(x)
        law = self._fitted()[CAPITAL]
        checks.known_names("The rule", law, terms)
        return unwrap(np.exp(sum(values[z] * terms[term] for term, values in law.items())))

    def to_frame(self) -> "pd.DataFrame":
        """Return the coefficients, with a row per variable and state and a column per term."""
        import pandas as pd

        laws = {
            variable: pd.DataFrame(dict(law), index=self._labels)
            for variable, law in self._fitted().items()
        }
        return pd.concat(laws, names=["variable", "state"])

    def __str__(self) -> str:
        if self.coefficients is None:
            return repr(self)
        lines, width = [], max(len(str(label)) for label in self._labels)
        for variable, law in self.coefficients.items():
            for z, label in enumerate(self._labels):
                terms = (f"{v[z]:+.6f}" + f" {term}" * (term != "1") for term, v in law.items())
                formula = " ".join(terms).replace(" +", " + ").replace(" -", " - ").lstrip("+")
                lines.append(f"{label!s:>{width}}: {variable} = {formula}")
        return "\n".join(lines)
