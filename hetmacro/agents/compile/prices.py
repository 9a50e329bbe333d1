"""Checks on the prices that users give."""

from collections.abc import Iterable, Mapping

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Numbers
from hetmacro.engine.budget import CONSUMPTION_TAX, LUMP_SUM
from hetmacro.engine.exogenous import Lifetime
from hetmacro.engine.period import PriceTable, Problem
from hetmacro.errors import ParameterError
from hetmacro.profiles import ByAge, by_period


def further_prices(prices: Mapping[str, float] | None) -> dict[str, float]:
    """Check the prices other than r and w."""
    prices = {} if prices is None else prices
    checks.instance("prices", prices, Mapping)
    for name in prices:
        if name in ("r", "w"):
            raise ParameterError(f"prices holds {name!r}, which is set elsewhere. Rename it.")
    return {name: checks.number(f"prices[{name!r}]", value) for name, value in prices.items()}


def price_table(
    r: float | ByAge,
    w: float,
    prices: Mapping[str, float] | None,
    ages: bool = False,
    consumption_tax: float = 0.0,
) -> dict[str, float | ByAge]:
    """Check all prices and return them by name. If the household `ages`, r may vary with it."""
    by_age = isinstance(r, ByAge)
    if (by_age and not ages) or (ages and not by_age and np.ndim(r)):  # type: ignore[arg-type]
        raise ParameterError(
            f"r is {checks.show(r)}. A rate by age is written r=hm.ByAge([...]), and needs a "
            "LifeCycleConsumer."
        )
    if not by_age:
        r = checks.number("r", r, above=-1)
    table = {"r": r, "w": checks.number("w", w, at_least=0), **further_prices(prices)}
    if tax := checks.number("consumption_tax", consumption_tax, above=-1):
        table[CONSUMPTION_TAX] = tax
    return table


def by_member(prices: PriceTable, lifetime: Lifetime | None) -> dict[str, Numbers]:
    """Return prices with a rate by age as an entry for each age. The first serves twice."""
    table: dict[str, Numbers] = {}
    for name, price in prices.items():
        if isinstance(price, ByAge):
            assert lifetime is not None
            rates = by_period(name, price.values, lifetime.years[:-1], above=-1)
            table[name] = np.append(rates[:1], rates)
        else:
            table[name] = price
    return table


def refuse_unread(
    problems: Iterable[Problem], prices: PriceTable, of_market: Iterable[str] = ()
) -> None:
    """Refuse a price that no agent's hooks read, unless it is one that a market sets."""
    unread = prices.keys() - {"r", "w", LUMP_SUM, CONSUMPTION_TAX, *of_market}
    if not unread:
        return
    for problem in problems:
        problem.require_code()
        unread -= problem.period(prices).prices_read
    if unread:
        raise ParameterError(
            f"No hook reads the price {min(unread)!r}, so it would have no effect. Check its "
            "spelling, or use it in income() or gross_return()."
        )
