"""The second moments that recurring shocks imply, to first order."""

from collections.abc import Mapping

import numpy as np

from hetmacro import checks, fineness
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.markets.paths.linear import Linear
from hetmacro.markets.paths.record import MomentsRecord
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.results.paths import FADED, HORIZON, horizon_of, read_paths
from hetmacro.shocks.arma import Process, polynomials_of, read_processes, slowest_root


def second_moments(
    steady: EquilibriumRecord,
    shocks: Mapping[str, Process],
    reference: str | None,
    lags: int,
    smoothing: float | None,
    horizon: int | None,
) -> MomentsRecord:
    """Return what `Equilibrium.moments` describes.

    Each variable is a moving average of the innovations, with its impulse responses ``M`` as the
    weights. So the covariance of ``a`` at t with ``b`` at t + k is::

        sum over shocks and dates j of M_a[j] * M_b[j + k]

    That sum is a product of Fourier transforms, which the HP filter multiplies by its gain.
    """
    shocks = read_processes(shocks)
    horizon = _horizon(shocks, lags, horizon) * fineness.factor("horizon")
    processes = {name: polynomials_of(shock) for name, shock in shocks.items()}
    paths = {name: own.sd * own.path(horizon) for name, own in processes.items()}
    settings, _ = read_paths(steady.market, paths, horizon, deviations=True)
    system = Linear(steady, settings, horizon)
    responses = [system.response([number]).variables for number in range(len(shocks))]
    variables = list(responses[0])
    if not reference:
        reference = "Y" if "Y" in variables else "C"
    base = variables.index(checks.choice("reference", reference, variables))

    size = 4 * horizon
    waves = np.fft.rfft([list(x.values()) for x in responses], size)  # (shock, variable, frequency)
    if smoothing is not None:
        waves *= _cycle_gain(checks.number("smoothing", smoothing, above=0), size)
    own = np.fft.irfft((waves * waves.conj()).sum(axis=0))  # (variable, lag)
    cross = np.fft.irfft((waves * waves[:, [base]].conj()).sum(axis=0))

    at_rest = {**system.totals, **system.values}
    levels = np.abs([float(at_rest[name]) for name in variables])
    sizes = np.array([system.natural_size(name) for name in variables])
    scale = np.where(levels < 1e-6 * sizes, levels + sizes, levels)
    sd = np.sqrt(own[:, 0])
    sd[sd / scale < 1e-5 * (sd / scale).max()] = 0  # the error of the differences
    with np.errstate(all="ignore"):
        moving = np.where(sd > 0, sd, np.nan)
        percent = np.where(levels > 1e-6 * scale, 100 * sd / levels, np.nan)
        statistics = {
            "sd": sd,
            "volatility": percent,
            "relative": percent / percent[base],
            "autocorrelation": own[:, 1] / moving**2,
        }
        for lag in range(-lags, lags + 1):
            statistics[f"corr({lag})"] = cross[:, lag] / moving / moving[base]
    return MomentsRecord(variables, statistics)


def _horizon(shocks: Mapping[str, Process], lags: int, horizon: int | None) -> int:
    """Return a number of dates within which the shocks die out."""
    delay = max(polynomials_of(shock).ma.size - 1 for shock in shocks.values())
    if horizon is None:
        slowest = max(0.5, *map(slowest_root, shocks.values()))
        horizon = int(np.clip(100 + np.log(1e-3) / np.log(slowest), HORIZON, 10 * HORIZON))
        horizon += delay
    horizon = horizon_of(checks.integer("horizon", horizon, at_least=max(lags, delay) + 1))
    for name, shock in shocks.items():
        persistence = slowest_root(shock)
        if persistence ** (horizon - 1) > FADED:
            raise ParameterError(
                f"The shock to {name!r} has persistence {persistence:.10g}, so it has not died "
                f"out by the horizon of {horizon} dates. Raise horizon, or lower persistence."
            )
    return horizon


def _cycle_gain(smoothing: float, size: int) -> Array:
    """Return the HP filter's gain ``b / (1 + b)`` by frequency ω, with ``b = 4 λ (1 - cos ω)²``."""
    penalty = 4 * smoothing * (1 - np.cos(2 * np.pi * np.fft.rfftfreq(size))) ** 2
    return penalty / (1 + penalty)
