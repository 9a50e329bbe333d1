"""A rule's statistics of the distribution of wealth."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.moves import rebin
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.path import SteadyPopulation
from hetmacro.engine.totals import Measure, Tally
from hetmacro.markets.parts.rules import Statistic, measure

NODES = 200  # at which a statistic's response to more households is taken
STEP = 1e-6


def of_types(
    statistics: Mapping[str, Statistic], grids: Sequence[Array], masses: Sequence[Array]
) -> Array:
    """Return the statistics (date, name) of all types' masses (date, K) on their grids."""
    wealth = np.concatenate(grids)
    order = np.argsort(wealth, kind="stable")
    ranked = wealth[order]
    return np.array([measure(statistics, ranked, row) for row in np.hstack(masses)[:, order]])


def _influence(wealth: Array, slopes: Array, outcomes: Outcomes) -> Array:
    return np.interp(outcomes.assets, wealth, slopes)


def linearized(
    statistics: Mapping[str, Statistic], people: SteadyPopulation
) -> tuple[dict[str, Measure], dict[str, float]]:
    """Return outcomes whose totals move as the statistics do at rest, and their values there."""
    if not statistics:
        return {}, {}
    assets = np.concatenate([own.initial.assets for own in people.types])
    mass = np.concatenate([own.share * own.initial.mass(1) for own in people.types])
    held = np.unique(assets[mass > 1e-14])
    wealth = np.unique(held[np.linspace(0, held.size - 1, NODES).round().astype(int)])
    if wealth.size == 1:
        wealth = np.append(wealth, wealth + 1)
    weights = rebin(mass[None], assets, wealth)[0]
    at_rest = np.array(measure(statistics, wealth, weights))
    moved = [measure(statistics, wealth, weights + step) for step in STEP * np.eye(wealth.size)]
    slopes = (np.array(moved) - at_rest).T / STEP
    measures: dict[str, Measure] = {
        name: Tally(partial(_influence, wealth, own))
        for name, own in zip(statistics, slopes, strict=True)
    }
    return measures, dict(zip(statistics, at_rest.tolist(), strict=True))
