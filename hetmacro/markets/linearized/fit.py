"""The parameters under which some data are most likely, and the posterior around them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hetmacro import checks, names
from hetmacro.arrays import Array, read_only
from hetmacro.errors import ConvergenceError, HetmacroError, ParameterError
from hetmacro.markets.linearized.economy import (
    LONGEST,
    EconomyRecord,
    Solved,
    economy_at,
    lengthened,
    responses_at,
)
from hetmacro.markets.linearized.parameters import Named, Parameter
from hetmacro.markets.linearized.responses import Responses
from hetmacro.parameters import FrozenMap
from hetmacro.timeseries import sampler
from hetmacro.timeseries.data import Observations
from hetmacro.timeseries.peak import Peak, climb_some, find_peak, has_moved
from hetmacro.timeseries.priors import Prior, read_priors
from hetmacro.timeseries.surface import Point, Space, Surface

QUIET = 0.1  # the share of the sd of a series' changes, below which its noise may be a false peak

Values = tuple[tuple[names.Path, float], ...]  # of some parameters of the market


@dataclass(frozen=True, eq=False)
class FitRecord:
    """The data of a `Fit`. The `economy` is at the estimates, and `priors` may be empty."""

    economy: EconomyRecord
    data: Observations
    priors: Mapping[str, Prior]
    space: Space
    peak: Peak
    log_likelihood: float
    evaluations: int


def named_in(economy: EconomyRecord) -> Named:
    """Return all that the names of an economy can point into."""
    return Named(economy.steady.market, economy.shocks, economy.noise, economy.weights.series)


def _log_prior(priors: Mapping[str, Prior], x: Array) -> float:
    pairs = zip(priors.values(), x, strict=False)
    return sum(float(prior.distribution.logpdf(value)) for prior, value in pairs)


class Density:
    """The log posterior, or without priors the log likelihood, over one horizon.

    Systems are remembered, so that a difference in a shock's number needs no new one, and one in a
    policy rule no new steady state.
    """

    def __init__(
        self, economy: EconomyRecord, data: Observations, priors: Mapping[str, Prior], space: Space
    ) -> None:
        self.economy = economy
        self.data = data
        self.priors = priors
        self.named = named_in(economy)
        self.parameters = self.named.locate(space.names)
        pairs = zip(self.parameters, space.rough, strict=True)
        self._rough = {path for own, rough in pairs if rough for path in own.paths}
        self._at_rest = lru_cache(3)(self._solve_steady)
        self._responses = lru_cache(3)(self._solve_system)

    def _solve_steady(self, values: Values) -> Responses:
        return responses_at(self.economy.weights.responses, dict(values))

    def _solve_system(self, values: Values) -> Responses:
        moving = tuple(pair for pair in values if pair[0] in self._rough)
        others = {path: x for path, x in values if path not in self._rough}
        try:
            nearest = self._at_rest(moving)
        except HetmacroError:  # which the other values may mend
            if not others:
                raise
            return self._solve_steady(values)
        return responses_at(nearest, others)

    def __call__(self, x: Array) -> float:
        """Return the log density at these values of the free parameters."""
        log_prior = _log_prior(self.priors, x)
        if not np.isfinite(log_prior):
            return -np.inf
        changes = self.named.changes(self.parameters, x.tolist())
        responses = self._responses(tuple(changes.market.items()))
        weights = Solved(responses, changes.shocks, kept=not changes.market)
        trial = replace(self.economy, noise=changes.noise, weights=weights)
        return trial.log_likelihood(self.data) + log_prior


def fit(
    economy: EconomyRecord, data: Observations, free: object, priors: object, bounds: object
) -> FitRecord:
    """Return what `LinearEconomy.fit` describes."""
    given = {} if priors is None else read_priors(priors)
    parameters = named_in(economy).locate(_free_names(free, priors, given))
    space = _space(economy, parameters, given, bounds)
    x = np.array([parameter.value for parameter in parameters])
    surface = Surface(Density(economy, data, given, space), space)
    start = Point(x, surface.density(x))  # which says why, if there is no answer
    cheap = np.array([parameter.kind != "market" for parameter in parameters])
    if cheap.any() and not cheap.all():  # shocks of the wrong size would drive the others far off
        start = climb_some(surface, start, cheap)
    peak = _past_false_peaks(surface, find_peak(surface, start), parameters, data)
    evaluations = 1 + surface.evaluations
    while True:
        named = named_in(economy)
        changes = named.changes(named.locate(space.names), peak.point.x.tolist())
        economy = economy_at(economy, changes)
        longer = lengthened(economy)
        surface = Surface(Density(longer, data, given, space), space)
        if not has_moved(surface, peak):
            break
        if economy.fixed or longer.horizon > LONGEST:
            raise _made_by_horizon(economy, space, peak)
        economy = longer
        peak = find_peak(surface, surface.at(peak.point.x), peak.scales)
        evaluations += surface.evaluations
    _warn_of_bounds(space, peak)
    log_likelihood = economy.log_likelihood(data)
    point = Point(read_only(peak.point.x), log_likelihood + _log_prior(given, peak.point.x))
    peak = Peak(point, peak.scales, read_only(peak.covariance))
    evaluations += surface.evaluations
    return FitRecord(economy, data, FrozenMap(given), space, peak, log_likelihood, evaluations)


def _free_names(free: object, priors: object, given: Mapping[str, Prior]) -> list[str]:
    if (free is None) == (priors is None):
        raise ParameterError(
            "Give exactly one of free and priors: free, a list of names, for maximum likelihood, "
            "or priors, a dict of distributions by name, for the posterior mode."
        )
    if isinstance(free, str | Mapping):
        raise ParameterError(
            f"free is {checks.show(free)}, but must be a list of names. The search starts from "
            "the economy's own values, which at() changes."
        )
    if free is not None:
        checks.instance("free", free, list, tuple)
    listed = list(free) if isinstance(free, list | tuple) else list(given)
    if not listed:
        raise ParameterError(f"{'priors' if free is None else 'free'} is empty. Name a parameter.")
    return listed


def _space(
    economy: EconomyRecord,
    parameters: Sequence[Parameter],
    priors: Mapping[str, Prior],
    bounds: object,
) -> Space:
    """Return the range of each parameter: what its nature, its bounds and its prior all allow."""
    start = {parameter.name: parameter.value for parameter in parameters}
    low, high = checks.bounds({} if bounds is None else bounds, start)
    for i, parameter in enumerate(parameters):
        ranges = [(low[i], high[i]), parameter.bounds]
        if (prior := priors.get(parameter.name)) is not None:
            ranges.append(prior.distribution.support())
            if not np.isfinite(prior.distribution.logpdf(parameter.value)):
                raise ParameterError(
                    f"{parameter.name} starts at {parameter.value}, but must lie inside the "
                    f"support of its prior {prior.description}, from {ranges[-1][0]:g} to "
                    f"{ranges[-1][1]:g}. Change the prior, or move the start with at()."
                )
        low[i] = max(lowest for lowest, _ in ranges)
        high[i] = min(highest for _, highest in ranges)
        if not low[i] < high[i]:
            raise ParameterError(f"The bounds of {parameter.name} leave it no room. Widen them.")
    rough = np.array([_moves_steady_state(economy, parameter) for parameter in parameters])
    return Space(tuple(start), low, high, rough)


def _moves_steady_state(economy: EconomyRecord, parameter: Parameter) -> bool:
    if parameter.kind != "market":
        return False
    system = economy.weights.responses.system
    for step in np.array([1e-3, -1e-3]) * (abs(parameter.value) or 1):
        try:
            values = dict.fromkeys(parameter.paths, float(parameter.value + step))
            return system.steady_under(names.assign(system.market, values)) is None
        except ParameterError as error:
            refusal = error
    raise ParameterError(f"{parameter.name} cannot be free, since it cannot move: {refusal}")


def _past_false_peaks(
    surface: Surface, peak: Peak, parameters: Sequence[Parameter], data: Observations
) -> Peak:
    """Search again from more noise wherever a peak has next to none, and return the highest."""
    for i, parameter in enumerate(parameters):
        if parameter.kind != "noise" or parameter.owner not in data.names:
            continue
        column = data.values[:, data.names.index(parameter.owner)]
        seen = column[~np.isnan(column)]
        spread = np.sqrt(np.mean(np.diff(seen, prepend=0) ** 2) / 2)
        if peak.point.x[i] > QUIET * spread:
            continue
        start = surface.at(np.where(np.arange(len(parameters)) == i, spread, peak.point.x))
        if np.isinf(start.height):
            continue
        try:
            other = find_peak(surface, start)
        except HetmacroError:
            continue
        if other.point.height > peak.point.height + 1e-3:
            peak = other
    return peak


def _made_by_horizon(economy: EconomyRecord, space: Space, peak: Peak) -> ConvergenceError:
    return ConvergenceError(
        f"The peak at {space.describe(peak.point.x)} depends on the horizon: over twice the "
        f"{economy.horizon} dates it is elsewhere. Raise horizon, or bound the persistences.",
        reached=dict(zip(space.names, peak.point.x.tolist(), strict=True)),
    )


def _warn_of_bounds(space: Space, peak: Peak) -> None:
    for i in np.flatnonzero(peak.at_bound).tolist():
        warnings.warn(
            f"{space.names[i]} is at its bound of {peak.point.x[i]:g}, so it has no standard "
            "error. Those of the others take it as given.",
            stacklevel=2,
        )


def sample(found: FitRecord, draws: int, seed: int) -> sampler.Draws:
    """Return what `Fit.sample` describes."""
    if not found.priors:
        raise ParameterError("sample needs priors, but this fit had none. Use fit(priors=...).")
    named = named_in(found.economy)
    parameters = named.locate(found.space.names)
    unsolved: list[ConvergenceError] = []

    def density(x: Array) -> float:
        log_prior = _log_prior(found.priors, x)
        if not np.isfinite(log_prior):
            return -np.inf
        try:
            economy = economy_at(found.economy, named.changes(parameters, x.tolist()))
        except ConvergenceError as error:
            unsolved[:] = [error]
            raise
        return economy.log_likelihood(found.data) + log_prior

    _ = found.economy.weights.responses  # which a loaded economy may lack the code for
    density(found.peak.point.x)
    made = sampler.sample(Surface(density, found.space), found.peak, draws, seed)
    sampler.warn_if_few(made)
    if unsolved:
        warnings.warn(
            f"Some values could not be solved, and got a density of zero. The last: {unsolved[0]}",
            stacklevel=2,
        )
    return made
