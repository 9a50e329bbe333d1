"""Parameters that give a household a second endogenous state."""

from typing import Any

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array, Numbers
from hetmacro.errors import ParameterError
from hetmacro.grids import AssetGrid
from hetmacro.parameters import Parameters
from hetmacro.shocks.discrete import Shock

ILLIQUID_HOOKS = ("illiquid_return", "adjustment_cost")
LAW = "law_of_motion"
COSTS = ("fixed_cost", "linear_cost", "convex_cost")


class Illiquid(Parameters):
    """A second asset that is costly to trade. Give it to an agent as a parameter of any NAME.

    The amount carried in is ``state.NAME``, and is worth ``held = price * illiquid_return * NAME``.
    A household can always keep that. If it may adjust, it can instead make a deposit d of either
    sign, and end with ``price * next_NAME = held + d``, which cannot be negative. That costs::

        fixed_cost + linear_cost |d| + (convex_cost / p) |d|**p / (held + convex_shift)**(p - 1)

    Preferences read ``state.next_NAME``, since the house chosen today is lived in today.

    Parameters
    ----------
    fixed_cost, linear_cost, convex_cost, convex_shift : float
        As above. The first and the last are per unit of any permanent income.
    convex_power : float
        p, above 1.
    chance : float
        That of being allowed to adjust, drawn afresh each period.
    taste_scale : float
        With a fixed cost: the scale of Gumbel shocks to the utility of keeping and of adjusting.
    price : float
        That of one unit, in goods.
    capital : bool
        Whether the firms of an `AiyagariMarket` use it as capital, and pay `r` on it.
    initial : float or Shock
        What a newborn carries in, per unit of any permanent income.
    grid : AssetGrid
        That of this asset. By default it sizes itself.
    """

    fixed_cost: float = 0.0
    linear_cost: float = 0.0
    convex_cost: float = 0.0
    convex_shift: float = 0.0
    convex_power: float = 2.0
    chance: float = 1.0
    taste_scale: float = 0.0
    price: float = 1.0
    capital: bool = True
    initial: Any = 0.0
    grid: AssetGrid = AssetGrid()

    def validate(self) -> None:
        """Check the parameters."""
        for name in (*COSTS, "convex_shift", "taste_scale"):
            checks.number(name, getattr(self, name), at_least=0)
        checks.number("convex_power", self.convex_power, above=1)
        checks.number("chance", self.chance, above=0, at_most=1)
        checks.number("price", self.price, above=0)
        _check_start(self, at_least=0)
        if self.convex_cost and not self.convex_shift:
            raise ParameterError(
                f"convex_cost is {self.convex_cost:g}, but convex_shift is 0, so a first deposit "
                "would cost infinitely much. Give a convex_shift, such as half an income."
            )


class Stock(Parameters):
    """A state that follows a law of motion, such as an earnings record, a skill or a habit.

    Give it to an agent as a parameter of any NAME. Every hook then reads ``state.NAME``, and the
    agent must define one more:

    law_of_motion(c, state, prices)
        The amount at the end of the period, ``next_NAME``, given consumption `c`.

    Under the name `permanent_income` it needs no law. It then keeps permanent income as a state,
    so that hooks need not be proportional to it.

    Parameters
    ----------
    initial : float or Shock
        What a newborn starts with, per unit of any permanent income.
    grid : AssetGrid
        That of this state. By default it sizes itself.
    """

    initial: Any = 0.0
    grid: AssetGrid = AssetGrid()

    def validate(self) -> None:
        """Check the parameters."""
        _check_start(self)


def _check_start(given: Illiquid | Stock, **bounds: float) -> None:
    if isinstance(given.initial, Shock):
        highest = checks.numbers("initial.values", given.initial.values, **bounds).max()
    else:
        highest = checks.number("initial", given.initial, **bounds)
    checks.instance("grid", given.grid, AssetGrid)
    if given.grid.top is not None and given.grid.top < highest:
        raise ParameterError(
            f"The grid's top is {given.grid.top:g}, but initial reaches {highest:g}. Raise top."
        )


def cost_of(asset: Illiquid, deposit: Array, held: Numbers, unit: Numbers) -> Array:
    """Return the cost that an asset's parameters state, at a permanent income of `unit`."""
    size = np.abs(deposit)
    cost = asset.fixed_cost * unit + asset.linear_cost * size
    if not asset.convex_cost:
        return cost
    turnover = size / (held + asset.convex_shift * unit)
    if asset.convex_power != 2:
        turnover = turnover ** (asset.convex_power - 1)
    return cost + asset.convex_cost / asset.convex_power * size * turnover
