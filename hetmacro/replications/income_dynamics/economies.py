"""The calibration."""

from typing import Any

import numpy as np

import hetmacro as hm
from hetmacro.markets.cycle.economy import Economy
from hetmacro.numerics import rising_root

STATES = ("expansion", "recession")
# Each skill type's efficiency, mean employment rate, and coefficient of variation of hours.
TYPES = (
    (0.509, 0.846, 0.284),
    (0.787, 0.905, 0.245),
    (1.0, 0.920, 0.220),
    (1.290, 0.924, 0.199),
    (2.081, 0.925, 0.156),
)
GROUPS = np.array([0.2, 0.2, 0.2, 0.2, 0.15, 0.05])
US_WEALTH = np.array([-0.6, 1.8, 5.7, 13.4, 25.8, 53.9]) / 100  # Survey of Consumer Finances, 1992


def _worker(efficiency: float, employment: float, variation: float) -> hm.MultiTypeWorker:
    gap = 0.0394 * variation / 0.220  # so that the middle type is the benchmark's household
    rates = dict(zip(STATES, (1 - employment - gap / 2, 1 - employment + gap / 2), strict=True))
    # The text calls a period 6.5 weeks, but only 6 gives the printed probabilities.
    jobs = hm.Employment.from_spells(unemployment=rates, spells=[10, 14], period=6, turns="minimal")
    return hm.MultiTypeWorker(efficiency=efficiency, employment=jobs)


def central_prices(market: hm.KrusellSmithMarket) -> tuple[float, float]:
    """Return K*, at which the two states' mean return is ``1/β - 1``, and mean wages there."""
    economy, z = Economy(market), np.arange(2)
    L, wanted = economy.fixed_labor(1.0, 1.0), 1 / economy.agents[0].discount - 1

    def prices(log_K: float) -> dict[str, Any]:
        return economy.prices(z, np.full(2, np.exp(log_K)), L)

    log_K, _ = rising_root(
        lambda x: wanted - prices(x)["r"].mean(),
        4.0,
        slope=0.02,
        bounds=(-20, 20),
        tolerance=1e-14,
        max_iterations=100,
        what="K*",
    )
    return float(np.exp(log_K)), float((prices(log_K)["w"] * L).mean())


def _economy(types: Any, columns: dict[str, Any]) -> hm.KrusellSmithMarket:
    workers = [_worker(*each) for each in types]
    cycle = hm.MarkovChain(columns, [[0.9722, 0.0278], [0.0278, 0.9722]], names=STATES)
    firm = hm.CobbDouglas(capital_share=0.375, depreciation=1 - 0.9 ** (1 / 8))
    market = hm.KrusellSmithMarket(workers, firm, productivity=cycle, periods_per_year=8)
    home = 0.25 * central_prices(market)[1] / np.mean([rate for _, rate, _ in types])
    workers = [worker.replace(home_income=home) for worker in workers]  # a quarter of mean earnings
    return market.replace(agents=workers[0] if len(workers) == 1 else hm.Population(workers))


def benchmark() -> hm.KrusellSmithMarket:
    """Return the economy with one type of household."""
    return _economy(TYPES[2:3], {"productivity": [1, 0.913**0.625]})


def p() -> hm.KrusellSmithMarket:
    """Return economy P, with five skill types."""
    return _economy(TYPES, {"productivity": [1, 0.913**0.625]})


def ps() -> hm.KrusellSmithMarket:
    """Return economy PS: P with a capital share that is higher in expansions."""
    return _economy(TYPES, {"productivity": [1, 1.005], "capital_share": [0.382, 0.368]})


def stand_in_wealth() -> hm.ImposedWealth:
    """Return a stand-in for the joint distribution of skill and US wealth, which is not printed.

    Half the households hold the wealth of their type's quintile, and half that of a random one.
    The half was chosen to fit the income Gini of economy PSW.
    """
    matched = np.vstack([np.diag(GROUPS)[:4], [0, 0, 0, 0, 0.15, 0.05]])
    return hm.ImposedWealth(multiples=US_WEALTH / GROUPS, shares=(matched + 0.2 * GROUPS) / 2)
