"""Draws from a posterior, by emcee's walkers with differential evolution (ter Braak 2006)."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hetmacro import limits, progress
from hetmacro.arrays import Array
from hetmacro.errors import ConvergenceError
from hetmacro.timeseries.peak import Peak
from hetmacro.timeseries.surface import Point, Surface

if TYPE_CHECKING:
    import xarray as xr

AXES = ("chain", "draw")
FEWEST_WALKERS = 16
ENOUGH = 100  # the effective sample size below which there is a warning
# A random walk in p parameters needs at least about 3 p steps to forget where it was. Estimates
# from short chains say less, and wrongly so.
STEPS_TO_FORGET = 3
WARM_UP = 7  # in units of that


class Draws(NamedTuple):
    """The `values` (chain, draw, parameter), and the log posterior (chain, draw) at each."""

    names: Sequence[str]
    values: Array
    heights: Array


def sample(surface: Surface, peak: Peak, draws: int, seed: int) -> Draws:
    """Return at least so many draws after warm-up, or after Ctrl-C those made so far."""
    import emcee

    count = peak.scales.size
    walkers = max(FEWEST_WALKERS, 4 * count)
    warm_up = WARM_UP * STEPS_TO_FORGET * count
    steps = warm_up + -(-draws // walkers)
    limits.require_memory(f"draws is {draws:,}, which", 3 * steps * walkers * (count + 1))
    random = np.random.default_rng(seed)
    first = [_near(surface, peak, random) for _ in range(walkers)]
    state = emcee.State(
        np.array([point.x for point in first]),
        np.array([point.height for point in first]),
        random_state=np.random.RandomState(random.integers(2**32)).get_state(),
    )

    def height(x: Array) -> float:
        try:
            return surface.height(x)
        except KeyboardInterrupt:
            stopped.append(True)  # emcee would print a traceback
            return -np.inf

    stopped: list[bool] = []
    sampler = emcee.EnsembleSampler(
        walkers, count, lambda x: -np.inf if stopped else height(x), moves=emcee.moves.DEMove()
    )
    values = np.empty((walkers, steps, count))
    heights = np.empty((walkers, steps))
    done = 0
    try:
        with progress.bar() as bar, progress.shown("sampling"):
            task = bar.add_task("sampling", total=steps, status="warming up")
            for now in sampler.sample(state, iterations=steps, store=False):
                if stopped:
                    raise KeyboardInterrupt
                values[:, done] = now.coords
                heights[:, done] = now.log_prob
                done += 1
                status = f"{(done - warm_up) * walkers:,} draws" if done > warm_up else "warming up"
                bar.update(task, advance=1, status=status)
                progress.report(status)
    except KeyboardInterrupt:
        if done <= warm_up:
            raise
        warnings.warn(
            f"The sampler was interrupted. These are the {(done - warm_up) * walkers:,} draws that "
            f"it had made, of the {draws:,} asked for.",
            stacklevel=2,
        )
    return Draws(surface.space.names, values[:, warm_up:done], heights[:, warm_up:done])


def _near(surface: Surface, peak: Peak, random: np.random.Generator) -> Point:
    """Return a draw from the normal approximation around a peak, among values with an answer."""
    covariance = np.nan_to_num(peak.covariance / np.outer(peak.scales, peak.scales))
    root = np.linalg.cholesky(covariance + np.diag(peak.at_bound))
    space = surface.space
    for spread in np.repeat(0.5 ** np.arange(10), 10):
        x = peak.point.x + spread * peak.scales * (root @ random.standard_normal(len(root)))
        x = np.where(x < space.low, 2 * space.low - x, x)
        x = np.where(x > space.high, 2 * space.high - x, x)
        if np.isfinite(height := surface.height(x)):
            return Point(x, height)
    raise ConvergenceError(f"No value near the mode has an answer. {surface.refusal or ''}")


def effective_sizes(values: Array) -> Array:
    """Return the number of independent draws that would tell as much of each parameter's mean.

    It is the number of `values` (chain, draw, parameter) over their autocorrelation time. Walkers
    that keep apart count as a longer time.
    """
    import emcee

    chains, steps, count = values.shape
    with np.errstate(all="ignore"):
        within = emcee.autocorr.integrated_time(values.swapaxes(0, 1), tol=0)
        between = steps * values.mean(axis=1).var(axis=0) / values.var(axis=(0, 1))
    least = min(STEPS_TO_FORGET * count, steps)
    return chains * steps / np.fmax(np.fmax(within, between / 1.5), least)


def warn_if_few(draws: Draws) -> None:
    """Warn of parameters whose draws are too alike to describe their posterior."""
    sizes = effective_sizes(draws.values)
    few = [f"{name} ({n:.0f})" for name, n in zip(draws.names, sizes, strict=True) if n < ENOUGH]
    if few:
        warnings.warn(
            f"The effective sample size is below {ENOUGH} for {', '.join(few)}. Ask for at least "
            f"{int(round(2 * ENOUGH * draws.heights.size / sizes.min(), -2)):,} draws.",
            stacklevel=2,
        )


def variable_of(name: str) -> str:
    """Return a parameter's name in a tree, in which a slash would be a path."""
    return name.replace("/", " per ")


def tree_of(draws: Draws, labels: Mapping[str, Array] | None = None) -> "xr.DataTree":
    """Return draws in the layout of ArviZ. By default the `labels` of each axis count from 0."""
    import xarray as xr

    coordinates = labels or dict(zip(AXES, map(np.arange, draws.heights.shape), strict=True))
    sizes = effective_sizes(draws.values)
    posterior = {
        variable_of(name): (AXES, draws.values[..., i], {"effective_sample_size": sizes[i]})
        for i, name in enumerate(draws.names)
    }
    groups = {
        "posterior": xr.Dataset(posterior, coordinates),
        "sample_stats": xr.Dataset({"lp": (AXES, draws.heights)}, coordinates),
    }
    return xr.DataTree.from_dict(groups)
