"""The cost of the cycle: what each household would give to live in the steady state."""

from collections.abc import Mapping

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.baseline import Baseline
from hetmacro.engine.cross_section import Part
from hetmacro.engine.levels import pool
from hetmacro.engine.social import Social, gain_or_refusal, stake_or_refusal
from hetmacro.engine.welfare import WelfareRecord, share_gaining, with_gain_from_rest
from hetmacro.markets.risk.equilibrium import RiskRecord

DATES_PER_NODE = 8  # below which evenly spaced dates cannot stand for the long run
NO_SPLIT = "Under aggregate risk there is no split. Use utilitarian_gain."


def _long_run(moves: Array) -> Array:
    """Return the mean weights on the nodes among which the economy `moves`."""
    size = len(moves)
    system = np.vstack([moves.T - np.eye(size), np.ones(size)])
    return np.linalg.lstsq(system, np.eye(size + 1)[-1], rcond=None)[0]


def _even_weights(gaps: Array) -> Array:
    """Return the most even weights on some dates under which `gaps` (date, ·) have no mean."""
    weights = np.full(len(gaps), 1 / len(gaps))
    for _ in range(20):
        mean = weights @ gaps
        centered = gaps - mean
        covariance = centered.T @ (weights[:, None] * centered)
        ridge = (1e-6 * covariance.trace() + 1e-300) * np.eye(mean.size)
        tilt = -centered @ np.linalg.solve(covariance + ridge, mean)
        weights = weights * (1 + tilt / max(1.0, -2 * tilt.min()))
        weights /= weights.sum()
    return weights


def _few_weights(gaps: Array) -> Array:
    """Return such weights that are zero at all but about one date for each column."""
    from scipy.optimize import nnls

    system = np.vstack([(gaps / gaps.std(axis=0).clip(1e-12)).T, np.full(len(gaps), 100.0)])
    weights = nnls(system, 100 * np.eye(len(system))[-1], maxiter=100 * len(system))[0]
    return weights / weights.sum()


def representative_dates(solved: RiskRecord) -> dict[int, float]:
    """Return dates with weights under which they stand for the long run.

    Whether times are good matters far more to a date's gain than the risk does, so a plain mean
    would be mostly luck. The weights give each function on the nodes its long-run mean. Where few
    cross-sections can be held, the dates are picked for that too.
    """
    dates = np.array(solved.spaced(None, solved.affordable))
    on_nodes, moves = solved.on_nodes(dates)
    if dates.size >= DATES_PER_NODE * len(moves):
        weights = _even_weights(on_nodes - _long_run(moves))
    else:
        dates = np.array(solved.dates[:: -(-len(solved.dates) // 5000)])
        gaps = solved.on_nodes(dates)[0] - _long_run(moves)
        weights = _few_weights(np.hstack([gaps, solved.past_shocks(dates)]))
    return {int(date): weight for date, weight in zip(dates, weights, strict=True) if weight > 0}


def cost_of_the_cycle(solved: RiskRecord, dates: Mapping[int, float]) -> WelfareRecord:
    """Return the gains from living in the steady state, of the households at weighted dates."""
    people, records = solved.at_rest()
    baselines = list(map(Baseline, people.types, records))
    parts = []
    stakes = []
    heads, gains = np.zeros((2, max(own.period.size for own in people.types)))  # by age
    for weight, types in zip(dates.values(), solved.valued(dates), strict=True):
        for baseline, (part, wealth, anchor) in zip(baselines, types, strict=True):
            share = weight * part.share
            cells, stake = with_gain_from_rest(baseline, part.cells, wealth, anchor, share)
            parts.append(Part(part.name, share, cells))
            stakes.append(stake_or_refusal(stake))
            if baseline.steady.lifetime is not None:
                mass = parts[-1].share * cells.weighted(0)
                ages = cells.households.member
                heads += np.bincount(ages, mass, heads.size)
                gains += np.bincount(ages, mass * cells.columns["gain"], gains.size)
    everybody = pool(parts)
    cohorts = {-age: gains[age] / heads[age] for age in np.flatnonzero(heads)[::-1].tolist()}
    gain = gain_or_refusal(stakes)
    social = Social(gain if isinstance(gain, str) else -gain, NO_SPLIT)
    return WelfareRecord(
        everybody, everybody.mean("gain"), share_gaining(everybody), cohorts, social
    )
