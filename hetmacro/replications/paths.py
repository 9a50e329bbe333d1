"""The path of booms and slumps on which the quarterly economies are compared."""

from typing import Any

import numpy as np

from hetmacro.markets.krusell_smith import KrusellSmithMarket
from hetmacro.replications.report import Report


def solve_on_balanced_path(market: KrusellSmithMarket, report: Report, dates: int = 10_000) -> Any:
    """Solve on a random path that uses each spell length once as a slump and once as a boom.

    The lengths are geometric, given that their mean is exactly 8. Half the dates are then good,
    so means along the path are close to long-run means. The burn-in repeats the path's end.
    """
    rng, half = np.random.default_rng(report.seed), dates // 2
    ends = np.sort(1 + rng.choice(half - 1, half // 8 - 1, replace=False))
    lengths = np.diff([0, *ends, half])
    spells = np.column_stack([lengths, rng.permutation(lengths)]).ravel()
    path = np.repeat(np.arange(spells.size) % 2, spells)
    report.note(
        "The path of shocks is drawn from the seed so that exactly half of its quarters are good, "
        "which keeps averages along it close to long-run averages."
    )
    burn_in = dates // 10
    return market.solve(states=np.concatenate([path[-burn_in:], path]), burn_in=burn_in)
