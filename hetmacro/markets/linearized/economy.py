"""A linearized economy as data, and how to reach it at other values of its parameters."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from hetmacro import checks, fineness, names
from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError, ParameterError, suggest
from hetmacro.markets.equations import Observables
from hetmacro.markets.linearized.parameters import Changes
from hetmacro.markets.linearized.responses import Leftover, Responses
from hetmacro.markets.linearized.system import Observed, Outline
from hetmacro.markets.paths.linear import Effects
from hetmacro.markets.paths.sequences import Sequences
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.parameters import FrozenMap
from hetmacro.results.paths import FADED, HORIZON, horizon_of
from hetmacro.shocks.arma import Polynomials, Process, polynomials_of, read_processes
from hetmacro.timeseries.data import Observations
from hetmacro.timeseries.likelihood import solve
from hetmacro.timeseries.moving_average import MovingAverage
from hetmacro.timeseries.smoother import INITIAL, NOISE

LONGEST = 8 * HORIZON  # to which a horizon grows by itself


class Weights(Protocol):
    """Where an economy's moving average comes from: a linear system, or a file."""

    @property
    def series(self) -> Sequence[str]:
        """The names of all series."""

    @property
    def responses(self) -> Responses:
        """Those of its linear system."""

    def of(self, series: Sequence[str]) -> MovingAverage:
        """Return some of the series."""


@dataclass(frozen=True, eq=False)
class Solved:
    """The weights that follow from a system.

    If other shocks have been put through the same system, more are likely to be. The matrices that
    serve any shock then pay for themselves, and those are `kept`.
    """

    responses: Responses
    shocks: Mapping[str, Process]
    kept: bool = False

    @property
    def series(self) -> Sequence[str]:
        """The names of all series."""
        return tuple(self.responses.system.series)

    @cached_property
    def processes(self) -> list[Polynomials]:
        """The shocks, in terms of the lag operator."""
        return [polynomials_of(shock) for shock in self.shocks.values()]

    @cached_property
    def effects(self) -> Effects:
        """Those of an innovation in each shock."""
        return self.responses.effects(self.processes)

    def of(self, series: Sequence[str]) -> MovingAverage:
        """Return some of the series."""
        by_matrices = self.kept and len(series) < len(self.series)
        effects = None if by_matrices else self.effects
        return MovingAverage(
            series=tuple(series),
            shocks=tuple(self.shocks),
            loadings=self.responses.loadings(series, self.processes, effects),
            ar=tuple(process.ar for process in self.processes),
            sd=np.array([process.sd for process in self.processes]),
            moves=self.responses.moves(series),
        )

    def leftover(self) -> Leftover:
        """Return what tells whether the system's horizon is long enough for these shocks."""
        system = self.responses.system
        if system.horizon < _shortest(system.reach, self.processes):
            return Leftover(1.0, "a lag or a lead")
        if self.kept and self.responses.most_leftover <= FADED:
            return Leftover(self.responses.most_leftover, "")
        return self.responses.leftover(self.processes, self.effects)


@dataclass(frozen=True, eq=False)
class Saved:
    """The weights that a file held. Their system is built when other values call for it."""

    model: MovingAverage
    steady: EquilibriumRecord
    shocks: Mapping[str, Process]
    observables: Observables
    horizon: int

    @property
    def series(self) -> Sequence[str]:
        """The names of all series."""
        return self.model.series

    def of(self, series: Sequence[str]) -> MovingAverage:
        """Return some of the series."""
        return self.model.of(series)

    @cached_property
    def responses(self) -> Responses:
        """Those of the linear system, if its code still gives what was saved."""
        outline = Outline(tuple(self.shocks), self.observables)
        responses = Responses(Observed(self.steady, outline, self.horizon))
        now = Solved(responses, self.shocks).of(self.series).responses(responses.dates)
        then = self.model.responses(responses.dates)
        differs = np.abs(now - then).max(axis=(0, 2)) > FADED * np.abs(then).max(axis=(0, 2))
        differs &= self.model.moved.any(axis=0)
        if differs.any():
            raise ParameterError(
                f"{self.series[differs.argmax()]} does not respond as it did when this economy was "
                "saved. Load it with the market and the observables that it was made with."
            )
        return responses


@dataclass(frozen=True, eq=False)
class EconomyRecord:
    """All that a `LinearEconomy` holds. A horizon that the user gave is `fixed`."""

    steady: EquilibriumRecord
    shocks: Mapping[str, Process]
    observables: Observables
    noise: Mapping[str, float]
    horizon: int
    fixed: bool
    weights: Weights

    def __reduce__(self) -> tuple[object, ...]:
        """Leave out the system, which is large, and take along observables that are lambdas."""
        import cloudpickle

        observables = cloudpickle.dumps(self.observables)
        return _unpickled, (
            vars(self) | {"weights": self.moving_average, "observables": observables},
        )

    @cached_property
    def moving_average(self) -> MovingAverage:
        """All series."""
        return self.weights.of(self.weights.series)

    def noise_of(self, series: Sequence[str]) -> Array:
        """Return the standard deviation of the error in each of some series."""
        return np.array([self.noise.get(name, 0.0) for name in series])

    def seen(self, data: Observations) -> "Seen":
        """Return the model of the series in some data."""
        return Seen(self.weights.of(data.names), self.noise_of(data.names), data.values)

    def log_likelihood(self, data: Observations) -> float:
        """Return the log of the density of the data."""
        return solve(*self.seen(data)).log_likelihood


def _unpickled(held: dict[str, Any]) -> EconomyRecord:
    own = {field.name: held[field.name] for field in fields(EconomyRecord)}
    own["observables"] = pickle.loads(own["observables"])
    parts = (own[name] for name in ("weights", "steady", "shocks", "observables", "horizon"))
    own["weights"] = Saved(*parts)
    return EconomyRecord(**own)


class Seen(NamedTuple):
    """The arguments of a likelihood."""

    model: MovingAverage
    noise: Array
    values: Array


def _shortest(reach: int, processes: Sequence[Polynomials]) -> int:
    """Return the horizon that has room for all lags and leads, a third of it at each end."""
    return 3 * (reach + max(own.ar.size + own.ma.size for own in processes))


def linearize(
    steady: EquilibriumRecord,
    shocks: object,
    observables: Observables | None,
    noise: Mapping[str, float] | None,
    horizon: int | None,
) -> EconomyRecord:
    """Return what `Equilibrium.linearize` describes."""
    processes = read_processes(shocks)
    for name in processes.keys() & {INITIAL, NOISE}:
        raise ParameterError(
            f"A shock cannot be named {name!r}, which is a column of every decomposition. Rename "
            "the parameter."
        )
    outline = Outline(tuple(processes), _read_observables(observables))
    if horizon is None:
        reach = Sequences(steady, [], 1, outline.observables).reach
        dates = max(HORIZON, _shortest(reach, [polynomials_of(x) for x in processes.values()]))
    else:
        dates = checks.integer("horizon", horizon, at_least=3)
    system = Observed(steady, outline, horizon_of(dates * fineness.factor("horizon")))
    errors = _read_noise(noise, tuple(system.series))
    fixed = horizon is not None
    return _record(settled(Solved(Responses(system), processes), fixed), errors, fixed)


def _read_observables(observables: Observables | None) -> Observables:
    if observables is None:
        return FrozenMap()
    checks.instance("observables", observables, Mapping)
    for name, formula in observables.items():
        checks.instance("The name of an observable", name, str)
        if not callable(formula):
            raise ParameterError(
                f"The observable {name!r} is {checks.show(formula)}, but must be a function of the "
                "market's variables, such as lambda x: 100 * np.log(x.Y)."
            )
    return FrozenMap(observables)


def _read_noise(noise: Mapping[str, float] | None, series: Sequence[str]) -> dict[str, float]:
    given = {} if noise is None else checks.labeled(noise)
    checks.instance("noise", given, Mapping)
    for name in given:
        if name not in series:
            raise ParameterError(
                f"noise names {name!r}, which is no series. {suggest(name, series)}"
            )
    return {name: checks.number(f"noise[{name!r}]", sd, at_least=0) for name, sd in given.items()}


def _record(weights: Solved, noise: Mapping[str, float], fixed: bool) -> EconomyRecord:
    system = weights.responses.system
    return EconomyRecord(
        steady=system.steady,
        shocks=FrozenMap(weights.shocks),
        observables=system.outline.observables,
        noise=FrozenMap(noise),
        horizon=system.horizon,
        fixed=fixed,
        weights=weights,
    )


def over(weights: Solved, horizon: int) -> Solved:
    """Return the same shocks in a system of another horizon."""
    system = weights.responses.system
    return Solved(Responses(Observed(system.steady, system.outline, horizon)), weights.shocks)


def settled(weights: Solved, fixed: bool) -> Solved:
    """Return the weights over a horizon within which the economy's own responses have faded."""
    while True:
        left = weights.leftover()
        horizon = weights.responses.system.horizon
        if left.share <= FADED:
            return weights
        if fixed or 2 * horizon > LONGEST:
            raise ConvergenceError(
                f"The economy's own responses have not died out within half of the horizon of "
                f"{horizon} dates: {left.variable} still adds {left.share:.1%} of its peak. Raise "
                "horizon. If that does not help, the economy does not return.",
                left.share,
            )
        weights = over(weights, 2 * horizon)


def responses_at(responses: Responses, values: Mapping[names.Path, float]) -> Responses:
    """Return the responses of a market in which some parameters have other values."""
    if not values:
        return responses
    system = responses.system
    return Responses(system.under(names.assign(system.market, values)))


def economy_at(economy: EconomyRecord, changes: Changes) -> EconomyRecord:
    """Return what `LinearEconomy.at` describes."""
    if not changes.market and changes.shocks == economy.shocks:
        return replace(economy, noise=FrozenMap(changes.noise))
    responses = responses_at(economy.weights.responses, changes.market)
    weights = Solved(responses, changes.shocks, kept=not changes.market)
    return _record(settled(weights, economy.fixed), changes.noise, economy.fixed)


def lengthened(economy: EconomyRecord) -> EconomyRecord:
    """Return an economy over twice its horizon."""
    weights = over(Solved(economy.weights.responses, economy.shocks), 2 * economy.horizon)
    return _record(weights, economy.noise, economy.fixed)
