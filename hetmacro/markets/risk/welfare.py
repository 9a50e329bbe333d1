"""The cost of the cycle: what each household would give to live in the steady state."""

from collections.abc import Sequence

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.baseline import Baseline
from hetmacro.engine.cross_section import Part
from hetmacro.engine.levels import pool
from hetmacro.engine.welfare import WelfareRecord, share_gaining, with_gain_from_rest
from hetmacro.markets.risk.equilibrium import RiskRecord


def representative(on_nodes: Array, moves: Array) -> Array:
    """Return weights on some dates under which they stand for the long run.

    Whether times are good matters far more to a date's gain than the risk does, so a plain mean
    would be mostly luck. The weights are the most even ones that give each function on the nodes its
    long-run mean. Dates have weights `on_nodes`, among which the economy `moves`.
    """
    size = len(moves)
    system = np.vstack([moves.T - np.eye(size), np.ones(size)])
    long_run = np.linalg.lstsq(system, np.eye(size + 1)[-1], rcond=None)[0]
    weights = np.full(len(on_nodes), 1 / len(on_nodes))
    for _ in range(20):
        centered = on_nodes - weights @ on_nodes
        covariance = centered.T @ (weights[:, None] * centered)
        ridge = 1e-6 * covariance.trace() + 1e-300
        tilt = centered @ np.linalg.solve(
            covariance + ridge * np.eye(size), long_run - weights @ on_nodes
        )
        weights = weights * (1 + tilt / max(1.0, -2 * tilt.min()))
        weights /= weights.sum()
    return weights


def cost_of_the_cycle(solved: RiskRecord, dates: Sequence[int]) -> WelfareRecord:
    """Return the gains from living in the steady state, of the households at some dates."""
    people, records = solved.at_rest()
    baselines = list(map(Baseline, people.types, records))
    weights = representative(*solved.on_nodes(np.array(dates))) if len(dates) > 1 else [1.0]
    parts = []
    by_age = np.zeros((2, max(own.period.size for own in people.types)))  # heads, and their gains
    for weight, types in zip(weights, solved.valued(dates), strict=True):
        for baseline, (part, wealth, anchor) in zip(baselines, types, strict=True):
            cells = with_gain_from_rest(baseline, part.cells, wealth, anchor)
            parts.append(Part(part.name, weight * part.share, cells))
            if baseline.steady.lifetime is not None:
                mass = parts[-1].share * cells.weighted(0)
                for totals, amounts in zip(
                    by_age, (mass, mass * cells.columns["gain"]), strict=True
                ):
                    totals += np.bincount(cells.households.member, amounts, totals.size)
    everybody = pool(parts)
    heads, gains = by_age
    cohorts = {-age: gains[age] / heads[age] for age in np.flatnonzero(heads)[::-1].tolist()}
    return WelfareRecord(everybody, everybody.mean("gain"), share_gaining(everybody), cohorts)
