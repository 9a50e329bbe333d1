"""Checks on the prices that users give."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.exogenous import Exogenous
from hetmacro.agents.life.profiles import ByAge
from hetmacro.errors import ParameterError

if TYPE_CHECKING:
    from hetmacro.agents.base import Agent

LUMP_SUM = "lump_sum"  # the engine adds it to income, per unit of permanent income


def further_prices(prices: Mapping[str, Any] | None) -> dict[str, float]:
    """Check the prices other than r and w."""
    checks.instance("prices", {} if prices is None else prices, Mapping)
    for name in prices or {}:
        if name in ("r", "w"):
            raise ParameterError(f"prices holds {name!r}, which is set elsewhere. Rename it.")
    return {k: checks.number(f"prices[{k!r}]", v) for k, v in (prices or {}).items()}


def price_table(
    r: Any, w: Any, prices: Mapping[str, Any] | None, ages: bool = False
) -> dict[str, Any]:
    """Check all prices and return them by name. If the household `ages`, r may vary with it."""
    if not (ages and isinstance(r, ByAge)):
        if isinstance(r, ByAge) or (ages and np.ndim(r)):
            raise ParameterError(
                f"r is {checks.show(r)}. A rate by age is written r=hm.ByAge([...]), and needs a "
                "LifeCycleConsumer."
            )
        r = checks.number("r", r, above=-1)
    return {"r": r, "w": checks.number("w", w, at_least=0)} | further_prices(prices)


def refuse_unread(agents: Iterable["Agent"], prices: Mapping[str, Any], **exogenous: Any) -> None:
    """Refuse a price that no agent's hooks read: it is misspelt, or has no effect."""
    unread = prices.keys() - {"r", "w", LUMP_SUM}
    for agent in agents if unread else ():
        period = agent._household(dict(prices), Exogenous(agent, **exogenous)).period
        unread -= vars(period.prices).keys()
    if unread:
        raise ParameterError(
            f"No hook reads the price {min(unread)!r}, so it would have no effect. Check its "
            "spelling, or use it in income() or gross_return()."
        )
