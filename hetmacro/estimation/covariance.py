"""The sampling covariance of the moments. Nothing here depends on their units."""

import warnings
from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.estimation import labels
from hetmacro.estimation.labels import Labels
from hetmacro.estimation.problem import Problem
from hetmacro.estimation.target import Bootstrapped, wanted

ROUNDING = 1e-9  # in a correlation
DRAWS_PER_MOMENT = 25  # of a bootstrap, with which J is 4% too large


def covariance_of(problem: Problem, given: Any) -> Array:  # noqa: ANN401 (whatever a user gave)
    """Return a covariance, or variances, as a matrix in the order of the moments."""
    size = problem.values.size
    matrix = checks.numbers("covariance", labels.entries(given))
    shape = matrix.shape
    matrix = np.diag(np.atleast_1d(matrix)) if matrix.ndim < 2 else matrix
    if matrix.shape != (size, size):
        raise ParameterError(
            f"covariance has shape {shape}, but the targets have {size} moments. Give "
            "each a row and a column, with zeros for those known exactly."
        )
    if labels.is_pandas(given, "DataFrame"):
        index = labels.distinct(given.index)
        header = labels.distinct(given.columns)
        matrix = _in_order(problem, matrix, index, header)
    elif (rows := labels.labels_of(given)) is not None:
        matrix = _in_order(problem, matrix, rows, rows)
    _check(problem, matrix)
    np.fill_diagonal(matrix, matrix.diagonal().clip(0))
    return matrix


def bootstrapped(problem: Problem) -> Array | None:
    """Return the covariance of the targets' bootstrap samples, if any have them.

    An exact target without any is taken as known.
    """
    counts = {len(x.replicates) for x in problem.targets if isinstance(x, Bootstrapped)}
    if not counts:
        return None
    if len(counts) > 1:
        raise ParameterError(f"The targets have {sorted(counts)} draws, but all must have as many.")
    if min(counts) < DRAWS_PER_MOMENT * problem.values.size:
        warnings.warn(
            f"There are {min(counts)} bootstrap draws for {problem.values.size} moments. The "
            "inverse of so noisy a covariance makes the J test reject too often, and efficient "
            f"standard errors too small. Give draws={DRAWS_PER_MOMENT * problem.values.size}.",
            stacklevel=2,
        )
    columns = []
    for target in problem.targets:
        if isinstance(target, Bootstrapped):
            columns.append(target.replicates - target.replicates[0])
        elif target.exact:
            columns.append(np.zeros((*counts, wanted(target).size)))
        else:
            raise ParameterError(
                f"Some targets have a bootstrap covariance, but {target.name or 'one'} has none. "
                "Give it exact=True, or give the covariance of all the moments."
            )
    return np.atleast_2d(np.cov(np.hstack(columns), rowvar=False))


def efficient_root(problem: Problem, covariance: Array | None) -> Array:
    """Return the square root of the inverse of the fitted moments' covariance."""
    if covariance is None:
        raise ParameterError("efficient=True needs a covariance that can be inverted. Give one.")
    fitted = covariance[np.ix_(~problem.exact, ~problem.exact)]
    if fitted.size == 0:
        return fitted
    errors = np.sqrt(fitted.diagonal())
    if errors.min() == 0:
        name = np.array(problem.labels)[~problem.exact][errors.argmin()]
        raise ParameterError(
            f"efficient=True needs a covariance that can be inverted, but the variance of {name} "
            "is 0. Give it a positive one, or make its target exact."
        )
    correlation = fitted / np.outer(errors, errors)
    strengths = np.linalg.eigvalsh(correlation)
    if strengths[0] <= len(errors) * np.finfo(float).eps * strengths[-1]:
        raise ParameterError(
            "efficient=True needs a covariance that can be inverted, but one moment is a "
            "combination of the others. Leave it out, or set efficient=False."
        )
    return np.linalg.inv(np.linalg.cholesky(correlation)) / errors


def _check(problem: Problem, matrix: Array) -> None:
    # A variance of zero may come out of a computation as the rounding error of a squared moment.
    rounding = 1e-15 * np.where(problem.values == 0, 1, problem.values**2)
    variances = matrix.diagonal() + rounding
    for name, variance, raised in zip(problem.labels, matrix.diagonal(), variances, strict=True):
        if raised <= 0:
            raise ParameterError(
                f"covariance must be symmetric, with no negative variance, but that of {name} is "
                f"{variance:.6g}. Give 0 for a moment that is known exactly."
            )
    errors = np.sqrt(variances)
    correlation = (matrix + np.diag(rounding)) / np.outer(errors, errors)
    lopsided = np.abs(correlation - correlation.T).max() > ROUNDING
    if lopsided or np.linalg.eigvalsh(correlation).min() < -ROUNDING:
        raise ParameterError(
            "covariance must be symmetric, with no negative variance for any combination of the "
            "moments. Give it unrounded, or give only the variances."
        )


def _in_order(problem: Problem, matrix: Array, rows: Labels, columns: Labels) -> Array:
    """Return a labeled matrix in the order of the moments."""
    across = labels.places(columns, rows)
    if across is not None:
        matrix = matrix[:, across]
    elif labels.only_count(rows):
        rows = columns
    elif not labels.only_count(columns):
        raise labels.mismatch("The header of covariance", columns, rows)
    order = _places(problem, rows)
    return matrix[np.ix_(order, order)]


def _places(problem: Problem, given: Labels) -> list[int]:
    """Return the row of each moment, which goes by its label, its name in the fit, or both."""
    as_given = list(range(len(given)))
    if (found := labels.places(given, problem.labels)) is not None:
        return found
    names, own = problem.moment_labels(solve=not labels.only_count(given))
    short = [name if label is None else label for name, label in zip(names, own, strict=True)]
    either = [
        name if names.count(name) == 1 else label for name, label in zip(names, short, strict=True)
    ]
    paired = list(zip(names, own, strict=True))
    for order in (labels.distinct(short), either, paired):
        if (found := labels.places(given, order)) is not None:
            return found
    if labels.only_count(given):
        return as_given
    # Labels that the targets do not have say nothing, unless the targets all have others.
    all_labeled = None not in own and len(own) > 1 and not labels.only_count(own)
    aliases = [
        set(map(labels.key, x)) for x in zip(short, either, paired, problem.labels, strict=True)
    ]
    known = set().union(*aliases)
    rows = zip(map(labels.key, given), aliases, strict=True)
    if all_labeled or any(label in known - its_own for label, its_own in rows):
        is_clear = len(set(short)) == len(short)
        raise labels.mismatch("covariance", given, short if is_clear else problem.labels)
    labels.require_rising("covariance", given, "Give the targets these labels")
    return as_given
