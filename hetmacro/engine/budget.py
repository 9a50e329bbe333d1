"""What a household has to spend: ``cash = gross_return × wealth + income``."""

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar

import numpy as np

from hetmacro.arrays import Array, Numbers, plain
from hetmacro.cached import cached_property
from hetmacro.engine.batch import Pick, each_picked, of_households, of_members, of_rows
from hetmacro.kernels.policy import Cash
from hetmacro.namespace import Prices, State

LUMP_SUM = "lump_sum"  # the price that is added to income, per unit of permanent income
# The rate on consumption. No user's price has such a name, so theirs keep their meaning.
CONSUMPTION_TAX = "consumption tax"
TOP_UP = "top_up"  # the column of what a floor adds to cash

V = TypeVar("V")

# A hook that checks its result and gives it the shape that is passed first.
ReturnHook = Callable[[tuple[int, ...], Array, State, Prices], Array]


@dataclass(frozen=True, eq=False)
class Budget:
    """The budget hooks at given prices, in tables (B, P, T, 1) or for a flat list of households."""

    shape: tuple[int, ...]
    income: Array  # with no chosen hours of work
    wage: Numbers  # the pay for an hour that is chosen; otherwise 0
    windfall: Numbers  # wealth per unit carried in: annuities, less dilution by aggregate growth
    returns: Array | None  # gross, if they do not depend on wealth
    return_hook: ReturnHook
    states: Mapping[str, Numbers]
    prices: Mapping[str, Numbers]
    scale: float  # mean income, roughly: the unit in which grids and tolerances are set
    floor: float | None = None  # to which cash is topped up
    most: Array | None = None  # see `most_earned`

    @property
    def most_earned(self) -> Numbers:
        """The most that chosen hours can add to cash: as a rule, the pay for one unit of them."""
        return self.wage if self.most is None else self.most

    @property
    def linear(self) -> bool:
        """Whether cash is linear in the assets carried in."""
        return self.returns is not None

    def _picked(self, pick: Pick, shape: tuple[int, ...]) -> Self:
        return replace(
            self,
            shape=shape,
            income=np.asarray(pick(self.income)),
            wage=pick(self.wage),
            most=None if self.most is None else np.asarray(pick(self.most)),
            windfall=pick(self.windfall),
            returns=None if self.returns is None else np.asarray(pick(self.returns)),
            states=each_picked(pick, self.states),
            prices=each_picked(pick, self.prices),
        )

    def select(self, at: slice | Array) -> Self:
        """Return the budget of some members."""
        return self._picked(partial(of_members, at), self.income[at].shape)

    def of_rows(self, rows: Array) -> Self:
        """Return the budget in some of each member's rows, after the first transitory draw."""

        def pick(table: Numbers) -> Numbers:
            own = of_rows(rows, table)
            return own[:, :, :1] if isinstance(own, np.ndarray) else own

        return self._picked(pick, (self.shape[0], rows.size, 1, 1))

    def between(self, weights: Array) -> Self:
        """Return the budget at the prices that these weights interpolate among its members."""
        prices = {
            name: np.tensordot(weights, price, 1)[None] if np.size(price) > 1 else price
            for name, price in self.prices.items()
        }
        return replace(self.select(slice(1)), prices=prices)

    def of_households(self, cell: Array) -> Self:
        """Return the budget of a flat list of households. `cell` numbers (B, P, T)."""
        return self._picked(partial(of_households, self.shape, cell), cell.shape)

    def with_states(self, changes: dict[str, Numbers]) -> Self:
        """Return the same tables, beside other values of some states."""
        return replace(self, states=ChainMap(changes, self.states))  # type: ignore[arg-type]

    def _gross_return(self, wealth: Array) -> Array:
        if self.returns is not None:
            return self.returns
        return self.return_hook(self.shape, wealth, State(self.states), Prices(self.prices))

    def cash(self, carried: Numbers) -> Array:
        """Return cash on hand, before any chosen earnings, from the assets carried in."""
        resources = self.resources(carried)
        return resources if self.floor is None else np.maximum(resources, self.floor)

    def resources(self, carried: Numbers) -> Array:
        """Return the same before any top-up."""
        wealth = np.atleast_1d(carried) * self.windfall
        return self._gross_return(wealth) * wealth + self.income

    def marginal_return(self, carried: Numbers) -> Array:
        """Return the derivative of `resources` with respect to the assets carried in."""
        if self.returns is not None:
            return self.returns * self.windfall
        # The step is relative, so that it never crosses a kink at zero.
        carried = np.atleast_1d(carried)
        wealth = np.where(carried == 0, 1e-9 * self.scale, carried) * self.windfall
        up = self._gross_return(wealth * (1 + 1e-5))
        down = self._gross_return(wealth * (1 - 1e-5))
        return ((up + down) / 2 + (up - down) / 2e-5) * self.windfall

    @cached_property
    def return_on_debt(self) -> Array:
        """The marginal return on an ordinary debt."""
        return self.marginal_return(-self.scale)

    @cached_property
    def return_on_savings(self) -> Array:
        """The marginal return on ordinary savings."""
        return self.marginal_return(self.scale)

    @cached_property
    def return_on_fortunes(self) -> Array:
        """The marginal return on great wealth."""
        return self.marginal_return(1e6 * self.scale)

    def on_grid(self, carried: Array) -> Cash:
        """Return `resources` on a grid (B or 1, K), in the form that kernels take."""
        points = carried[:, None, None]
        shape = self.shape[:3]
        if not self.linear:
            return Cash(plain(self.resources(points)), np.ones(shape), np.zeros(shape))
        slope = self.marginal_return(points).reshape(shape)
        return Cash(plain(points), plain(slope), plain(self.income.reshape(shape)))


def as_users_name(prices: Mapping[str, V]) -> dict[str, V]:
    """Return prices with the tax on goods as "consumption_tax", unless a user's price is that."""
    if "consumption_tax" in prices:
        return dict(prices)
    return {"consumption_tax" if name == CONSUMPTION_TAX else name: x for name, x in prices.items()}


def paying_share(resources: Array, floor: float) -> Array:
    """Return the share of each node's cell in which more resources are not taken off a top-up."""
    middles = (resources[..., 1:] + resources[..., :-1]) / 2
    edges = np.concatenate([resources[..., :1], middles, resources[..., -1:]], axis=-1)
    return ((edges[..., 1:] - floor) / np.diff(edges)).clip(0, 1)
