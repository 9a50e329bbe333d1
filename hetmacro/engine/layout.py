"""The grids of assets between a period's stages."""

import numpy as np

from hetmacro.arrays import Array, Numbers
from hetmacro.engine.period import Period
from hetmacro.engine.stage import AssetShock, Span, Stance
from hetmacro.grids import place_each


def grids_from(
    period: Period, lowest: Array, above_limit: Array, top: Numbers | None = None
) -> Array:
    """Return a grid (B or 1, K) from each member's `lowest` assets, stretched to any `top`."""
    return place_each(lowest, above_limit, not period.budget.linear, top)


def layout(
    period: Period,
    before: Array,
    final: Array,
    above_limit: Array,
    came_from: int = 0,
    stance: Stance | None = None,
) -> list[Span]:
    """Return each stage's span, from the grid `before` the period to its `final` grid.

    A shock to assets leads to a grid of the same pattern. It starts at the lowest assets that
    anybody has before they next change, so it has room for newborns. The `stance` is that of the
    period before, by default this one's.
    """
    stance = stance or period.stance
    lowest = before[:, 0]
    starts: list[Array] = []
    for stage in period.before_decision:
        lowest = stage.lowest(lowest)
        if isinstance(stage, AssetShock):
            starts.append(lowest)
        elif starts:
            starts[-1] = lowest

    length = before[:, -1] - before[:, 0]
    spans = []
    grid = before
    for stage in period.stages:
        after = final if stage is period.decision else grid
        if isinstance(stage, AssetShock):
            start = starts.pop(0)
            if not np.all(start == grid[:, 0]):
                after = grids_from(period, start, above_limit, start + length)
        spans.append(Span(grid, after, period.preferences, came_from=came_from, stance=stance))
        grid = after
    return spans


def exact_layout(period: Period, assets: Array, stance: Stance) -> tuple[list[Span], Array]:
    """Return spans up to the decision that list just where `assets` (B or 1, n) can lead.

    Nothing is interpolated on them. The last grid is returned too.
    """
    spans = []
    for stage in period.before_decision:
        after = assets
        if isinstance(stage, AssetShock):
            points = stage.leads_from(assets, stance)
            after = points.reshape(len(points), -1)
        spans.append(Span(assets, after, period.preferences, exact=True, stance=stance))
        assets = after
    return spans, assets
