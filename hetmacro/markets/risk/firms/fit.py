"""A rule's coefficients as an array, and their estimation from a simulated path."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.markets.parts.rules import (
    LABOR,
    Rule,
    regressors,
    state_labels,
    statistics_of,
    term_names,
    variables_of,
)
from hetmacro.shocks.markov import MarkovChain, labels_of


class Observations(NamedTuple):
    """The simulated dates on which a rule is fitted."""

    states: Array  # (T,)
    x: Array  # (T, D): log K and the statistics
    y: Array  # (T, V): their values next period, and log L if hours are a choice


@dataclass(frozen=True, eq=False)
class FittedRule:
    """A form of rule, with coefficients (state, term, variable)."""

    form: Rule
    coefficients: Array

    def predict(self, z: Array, x: Array) -> Array:
        """Return the forecast of each variable."""
        return np.einsum("...t,...tv->...v", regressors(self.form, x), self.coefficients[z])

    def published(self, cycle: MarkovChain, chooses_hours: bool) -> Rule:
        """Return the rule with these coefficients, as users see it."""
        terms = term_names(self.form)
        laws = {
            variable: {term: self.coefficients[:, t, v].tolist() for t, term in enumerate(terms)}
            for v, variable in enumerate(variables_of(self.form, chooses_hours))
        }
        return self.form.replace(coefficients=laws, names=cycle.names)

    def with_given(self, rule: Rule, cycle: MarkovChain, chooses_hours: bool) -> "FittedRule":
        """Return the coefficients that a user put in `rule`, if they make a rule of this form.

        Terms that are left out are zero, and a law for labor that is left out stays as it is.
        """
        terms = term_names(self.form)
        variables = variables_of(self.form, chooses_hours)
        laws = rule.coefficients or {}
        complete = all(variable in laws for variable in variables if variable != LABOR)
        known = all(term in terms for variable in variables for term in laws.get(variable, ()))
        if not (complete and known):
            return self
        order = _order_of_states(rule, cycle)
        coefficients = self.coefficients.copy()
        for v, variable in enumerate(variables):
            if variable in laws:
                for t, term in enumerate(terms):
                    given = laws[variable].get(term, np.zeros(len(cycle)))
                    coefficients[:, t, v] = np.array(given)[order]
        return FittedRule(self.form, coefficients)


def _order_of_states(rule: Rule, cycle: MarkovChain) -> list[int]:
    """Return where each of the chain's states is in a rule's lists."""
    labels = state_labels(rule)
    named = rule.names and cycle.names
    if len(labels) != len(cycle) or (named and set(labels) != set(cycle.names)):
        raise ParameterError(
            f"rule has the aggregate states {labels}, but productivity has "
            f"{list(labels_of(cycle))}. Give both the same states, or use rule=Rule()."
        )
    return [labels.index(name) for name in cycle.names] if named else list(range(len(cycle)))


class Regression(NamedTuple):
    """The least-squares rule.

    For each state, the norm of its matrix in `roots` times a change in coefficients is the root
    mean square change in the forecasts.
    """

    rule: FittedRule
    roots: Array


def regress(form: Rule, data: Observations, states: int) -> Regression:
    """Fit a rule by least squares, for each of so many aggregate states."""
    _require_variation(form, data.x)
    design = regressors(form, data.x)
    if not np.isfinite(design).all():
        raise ParameterError(f"{type(form).__name__}.terms gives NaN or infinity on the path.")
    coefficients = []
    roots = []
    for z in range(states):
        rows = design[data.states == z]
        q, root = np.linalg.qr(rows)
        novelty = np.abs(root.diagonal()) / (np.linalg.norm(rows, axis=0) + 1e-300)
        if novelty.min() < 1e-12:
            raise ParameterError(
                f"The rule's term {term_names(form)[novelty.argmin()]!r} is collinear with those "
                "before it on the simulated path. Drop it, or lower degree."
            )
        coefficients.append(np.linalg.solve(root, q.T @ data.y[data.states == z]))
        roots.append(root / np.sqrt(len(rows)))
    return Regression(FittedRule(form, np.array(coefficients)), np.array(roots))


def _require_variation(form: Rule, x: Array) -> None:
    names = ["K", *statistics_of(form)]
    spread = x.std(axis=0)
    for name, values, sd in zip(names, x.T, spread, strict=True):
        if sd <= 1e-8 * max(np.abs(values).max(), 1.0 if name == "K" else 0.0):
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
