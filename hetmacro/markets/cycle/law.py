"""A rule's coefficients as an array, and their estimation from a simulated path."""

from dataclasses import dataclass

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.markets.rules import LABOR, Rule
from hetmacro.shocks.markov import MarkovChain


@dataclass(frozen=True)
class Sample:
    """The simulated dates on which a rule is fitted."""

    states: Array  # (T,)
    x: Array  # (T, D): log K and the statistics
    y: Array  # (T, V): their values next period, and log L if hours are a choice


@dataclass(frozen=True)
class Law:
    """A form of rule, with coefficients (state, term, variable)."""

    rule: Rule
    coefficients: Array

    def predict(self, z: Array, x: Array) -> Array:
        """Return the forecast of each variable."""
        return np.einsum("...t,...tv->...v", self.rule._design(x), self.coefficients[z])

    def publish(self, cycle: MarkovChain, elastic: bool) -> Rule:
        """Return the rule with these coefficients."""
        terms = term_names(self.rule)
        laws = {
            variable: {term: self.coefficients[:, t, v].tolist() for t, term in enumerate(terms)}
            for v, variable in enumerate(self.rule._variables(elastic))
        }
        return self.rule.replace(coefficients=laws, names=cycle.names)


def term_names(rule: Rule) -> list[str]:
    """Return the names of a rule's regressors."""
    with np.errstate(all="ignore"):
        return list(rule._terms(np.ones((1, 1 + len(rule._statistics)))))


def given_law(rule: Rule, form: Rule, cycle: MarkovChain, fallback: Law, elastic: bool) -> Law:
    """Return the coefficients that a user put in `rule`, if they make a law of this `form`.

    Terms that are left out are zero, and a law for labor that is left out is `fallback`'s.
    """
    terms, variables = term_names(form), form._variables(elastic)
    laws = rule.coefficients or {}
    needed = [variable for variable in variables if variable != LABOR]
    if not all(v in laws for v in needed) or any(
        term not in terms for v in variables for term in laws.get(v, ())
    ):
        return fallback
    labels = rule._labels
    if len(labels) != len(cycle) or (rule.names and cycle.names and {*labels} != {*cycle.names}):
        raise ParameterError(
            f"rule has the aggregate states {labels}, but productivity has "
            f"{list(cycle._labels)}. Give both the same states, or use rule=Rule()."
        )
    order = [labels.index(n) for n in cycle.names] if rule.names and cycle.names else slice(None)
    coefficients = fallback.coefficients.copy()
    for v, variable in enumerate(variables):
        if variable in laws:
            for t, term in enumerate(terms):
                coefficients[:, t, v] = np.array(laws[variable].get(term, [0] * len(cycle)))[order]
    return Law(form, coefficients)


def require_visits(rule: Rule, cycle: MarkovChain, states: Array) -> None:
    """Refuse a path on which some state's regression would rest on a handful of dates."""
    visits, needed = np.bincount(states, minlength=len(cycle)), 10 * len(term_names(rule))
    if visits.min() < needed:
        raise ParameterError(
            f"The path hardly visits the aggregate state {cycle._labels[visits.argmin()]!r}: "
            f"{visits.min()} times after burn_in, and its rule needs at least {needed}. Raise "
            "periods, or pass a path with states=."
        )


def fit(rule: Rule, sample: Sample, size: int) -> tuple[Law, Array]:
    """Return the least-squares law, and matrices that turn coefficients into errors of forecast.

    For each state, the norm of the matrix times a change in coefficients is the root mean square
    change in the forecasts.
    """
    _require_variation(rule, sample.x)
    design = rule._design(sample.x)
    if not np.isfinite(design).all():
        raise ParameterError(f"{type(rule).__name__}.terms gives NaN or infinity on the path.")
    coefficients, roots = [], []
    for z in range(size):
        rows = design[sample.states == z]
        q, root = np.linalg.qr(rows)
        novelty = np.abs(root.diagonal()) / (np.linalg.norm(rows, axis=0) + 1e-300)
        if novelty.min() < 1e-12:
            raise ParameterError(
                f"The rule's term {term_names(rule)[novelty.argmin()]!r} is collinear with those "
                "before it on the simulated path. Drop it, or lower degree."
            )
        coefficients.append(np.linalg.solve(root, q.T @ sample.y[sample.states == z]))
        roots.append(root / np.sqrt(len(rows)))
    return Law(rule, np.array(coefficients)), np.array(roots)


def _require_variation(rule: Rule, x: Array) -> None:
    names, spread = ["K", *rule._statistics], x.std(axis=0)
    for name, values, sd in zip(names, x.T, spread, strict=True):
        if sd <= 1e-8 * max(np.abs(values).max(), name == "K"):
            raise ParameterError(
                f"{name} is constant on the simulated path, so the rule cannot be estimated. "
                + ("Without aggregate risk, use an AiyagariMarket." if name == "K" else "Drop it.")
            )
    _, root = np.linalg.qr((x - x.mean(axis=0)) / spread)
    novelty = np.abs(root.diagonal()) / np.sqrt(len(x))
    if novelty.min() < 1e-6:
        worst = int(novelty.argmin())
        raise ParameterError(
            f"The statistic {names[worst]!r} is collinear with {checks.show(names[:worst])} on "
            "the simulated path, so it tells households nothing new. Drop it."
        )
