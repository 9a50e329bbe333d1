"""Choosing a model's parameters so that it matches targets."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, progress
from hetmacro.arrays import Array, read_only
from hetmacro.errors import ConvergenceError, HetmacroError, InfeasibleError, ParameterError
from hetmacro.estimation.covariance import bootstrapped, covariance_of, efficient_root
from hetmacro.estimation.problem import Free, Model, Problem, Trial
from hetmacro.estimation.restrictions import j_test
from hetmacro.estimation.result import Estimate, EstimateRecord
from hetmacro.estimation.search import Point, Search, Stuck
from hetmacro.estimation.starts import best, guesses
from hetmacro.estimation.survey import Survey
from hetmacro.estimation.target import Target
from hetmacro.recipes import Recipe, remember
from hetmacro.sweeps.points import Points


@checks.keywords
@progress.shown("estimate")
def estimate(
    model: Model,
    free: Free,
    targets: list[Target],
    *,
    solve: Mapping[str, object] | None = None,
    bounds: checks.Bounds | None = None,
    covariance: ArrayLike | None = None,
    efficient: bool = False,
    tolerance: float = 1e-4,
    max_evaluations: int = 400,
    starts: "Points | None" = None,
    sweep: Mapping[str, object] | None = None,
) -> Estimate:
    """Choose parameters that meet the exact targets, and fit the others by least squares.

    The search is local. It steps back from points at which the model has no answer. Before it
    ends, it checks the fit about a standard error away, and goes on from any better point.

    Parameters
    ----------
    model : Agent, Population, Market or callable
        The model, or a function that builds one from the free parameters as keywords.
    free : list of str, or dict
        The parameters to choose, such as "discount", "firm.productivity" or "patient.discount".
        A dict gives first guesses; with a list, they are the model's own values.
    targets : list of Target
        If they have as many moments as there are parameters, all are exact.
    solve : dict, optional
        Keywords for the model's `solve`, such as ``{"r": 0.01}``.
    bounds : dict, optional
        A (lowest, highest) pair by name; None leaves a side open.
    covariance : array_like, optional
        The sampling covariance of all moments, in the order of `targets`, or just their
        variances. It yields standard errors. Labels are matched with the moments' labels or names.
        By default it is that of the bootstrap in any `Target.quantiles`.
    efficient : bool
        Whether to weight the fitted moments by the inverse of their covariance.
    tolerance : float
        The relative error allowed in an exact target. The others are settled to about the same.
    max_evaluations : int
        Solves allowed in one search before `ConvergenceError` is raised.
    starts : dict of lists, list of dicts, or DataFrame, optional
        Further first guesses, in the forms that `sweep` takes. The searches run in parallel, and
        the estimate of the least distance is returned.
    sweep : dict, optional
        Keywords for the sweep over `starts`: workers, client, store, retry, from_version or
        progress.

    Returns
    -------
    Estimate
    """
    checks.number("tolerance", tolerance, at_least=1e-9, below=1)
    budget = checks.integer("max_evaluations", max_evaluations, at_least=1)
    problem = Problem(model, free, targets, solve or {}, budget)
    variance = bootstrapped(problem) if covariance is None else covariance_of(problem, covariance)
    if efficient:
        problem.root = efficient_root(problem, variance)
    arguments = {
        "model": model,
        "targets": targets,
        "solve": solve,
        "bounds": bounds,
        "covariance": variance,
        "efficient": efficient,
        "tolerance": tolerance,
        "max_evaluations": budget,
    }
    if starts is not None:
        first = guesses(problem, starts)
        for start in first:
            checks.bounds(bounds or {}, start)
        record = best(estimate, problem, first, sweep or {}, arguments)
    elif sweep is not None:
        raise ParameterError(f"sweep is {checks.show(sweep)}, but has no use without starts.")
    else:
        limits = checks.bounds(bounds or {}, problem.named(problem.start))
        record = _search(problem, limits, tolerance, variance)
    errors = None if variance is None else read_only(np.sqrt(variance.diagonal()))
    result = Estimate(replace(record, labels=problem.shown_labels(record.result), errors=errors))
    remember(result, Recipe(estimate, (), {"free": dict(record.parameters), **arguments}))
    return result


def _search(
    problem: Problem, bounds: tuple[Array, Array], tolerance: float, variance: Array | None
) -> EstimateRecord:
    """Search from the first guess.

    The estimates' covariance is ``G V G'``, where ``V`` is the moments' `variance` and ``G`` the
    derivative of the estimates with respect to the targets (the delta method).
    """
    exact = problem.exact
    size = float(np.linalg.norm(problem.root @ problem.values[~exact])) or 1.0
    search = Search(problem.evaluate, problem.names, bounds, size, tolerance)
    noise = None if variance is None else _weighted(problem, variance)
    start: Point | None = problem.evaluate(problem.start)
    while start is not None:
        try:
            point, jacobian = search.minimize(start)
        except Stuck as stuck:
            raise _unreachable(problem, search, stuck) from None
        narrow = np.array(search.steps)
        if variance is not None:
            # Differences as wide as the sampling error span any steps that a grid makes.
            width = _sampling_error(problem, variance, size)
            jacobian = search.central(point, float(np.clip(width, search.probe, 0.1)))
        response = _response(problem, search, jacobian, size)
        search.steps = narrow
        start = Survey(search, point, jacobian, noise).better_point()
    trial = cast(Trial, point)

    moments = np.empty(exact.size)
    moments[exact] = trial.exact_moments
    moments[~exact] = trial.fitted_moments()
    if variance is None:
        return problem.record(trial, moments, trial.distance, None)
    record = problem.record(trial, moments, trial.distance, response @ variance @ response.T)
    seen = _as_searched(problem)
    test = j_test(trial.residuals(every=True), jacobian, seen @ variance @ seen.T)
    return replace(record, j_test=test)


def _as_searched(problem: Problem) -> Array:
    """Return the derivative of the search's residuals, the exact ones first, in the moments."""
    exact = problem.exact
    count = int(exact.sum())
    values = problem.values[exact]
    nudge = 1e-6 * np.where(values == 0, 1, np.abs(values))
    matrix = np.zeros((exact.size, exact.size))
    matrix[:count, exact] = np.diag(
        (problem.squash(values + nudge) - problem.squash(values)) / nudge
    )
    matrix[count:, ~exact] = problem.root
    return matrix


def _weighted(problem: Problem, variance: Array) -> Array:
    """Return the covariance of the weighted errors in the fitted moments."""
    fitted = ~problem.exact
    return problem.root @ variance[np.ix_(fitted, fitted)] @ problem.root.T


def _sampling_error(problem: Problem, variance: Array, size: float) -> float:
    """Return the largest standard error of a moment, on the scale on which the search sees it."""
    exact = problem.exact
    of_exact = np.sqrt(variance.diagonal()[exact]) / (np.abs(problem.values[exact]) + 1e-300)
    of_fitted = np.sqrt(np.abs(_weighted(problem, variance).diagonal())) / size
    return float(np.append(of_exact, of_fitted).max())


def _unreachable(problem: Problem, search: Search, stuck: Stuck) -> HetmacroError:
    point = cast(Trial, stuck.point)
    worst = int(np.abs(point.exact).argmax())
    label = np.array(problem.labels)[problem.exact][worst]
    value = problem.values[problem.exact][worst]
    closest = point.exact_moments[worst]
    places = zip(problem.names, point.x, *search.bounds, strict=True)
    at_bound = [name for name, x, low, high in places if x in (low, high)]
    if point.gap < 0.02 and not at_bound and stuck.refusal is None:
        return ConvergenceError(
            f"The closest that {label} came to {value:.6g} is {closest:.6g}, at "
            f"{problem.describe(point.x)}. It moves in small jumps, as statistics of a histogram "
            f"can. Accept that with tolerance={2 * point.gap:.1g}, or use more grid points.",
            point.gap,
            problem.named(point.x),
        )
    if at_bound:
        limit = f"{', '.join(at_bound)} is at its bound. Widen it, or change the target."
    elif stuck.refusal is not None:
        limit = f"Beyond that: {stuck.refusal}"
    else:
        limit = "No small change brings it closer. Free another parameter, or start elsewhere."
    return InfeasibleError(
        f"The target {value:.6g} for {label} cannot be reached: the closest is "
        f"{closest:.6g}, at {problem.describe(point.x)}. {limit}"
    )


def _response(problem: Problem, search: Search, jacobian: Array, size: float) -> Array:
    """Return the derivative of the estimates with respect to the targets' values."""
    count = int(problem.exact.sum())
    steps = search.steps
    assert steps is not None
    constraints = jacobian[:count] * steps
    fitted = jacobian[count:] * steps / size
    scaled = np.vstack([constraints, fitted])
    norms = np.linalg.norm(scaled, axis=0)
    _, strengths, directions = np.linalg.svd(scaled / (norms + 1e-300))
    if norms.min() < 1e-10 or strengths[-1] < min(2 * search.probe, 2e-3):
        lost = norms < 1e-10 if norms.min() < 1e-10 else np.abs(directions[-1]) > 0.1
        raise ParameterError(
            f"The targets do not determine {', '.join(np.array(problem.names)[lost])}: near the "
            "best fit, other values match them as well. Fix a parameter, or add a target."
        )
    seen = _as_searched(problem)
    pulls = np.vstack([fitted.T @ seen[count:] / size, seen[:count]])
    system = np.block([[fitted.T @ fitted, constraints.T], [constraints, np.zeros((count, count))]])
    return steps[:, None] * np.linalg.solve(system, pulls)[: norms.size]
