"""One period's budget and preferences: an agent's hooks, evaluated at given prices.

Arrays are (B, P, T, K): a batch of aggregate conditions, persistent states, transitory states and
assets. Preferences do not depend on the transitory state, so their arrays have T = 1.
"""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.exogenous import Exogenous, Risks
from hetmacro.agents.leisure import Leisure
from hetmacro.agents.namespace import Prices, State
from hetmacro.agents.prices import LUMP_SUM
from hetmacro.agents.tastes import Glow, Tastes
from hetmacro.agents.witness import Witness
from hetmacro.arrays import Array, plain
from hetmacro.errors import HetmacroError, InfeasibleError, ParameterError, UnknownNameError
from hetmacro.grids import place
from hetmacro.numerics import bracketed_roots

if TYPE_CHECKING:
    from hetmacro.agents.base import Agent


class Period(Tastes):
    """An agent's hooks at given prices, checked and ready for the engine.

    Each price is a number or has one entry per member of the batch, as have `z`, the aggregate
    state, and `dilution`, the aggregate growth by which incoming assets are divided.
    """

    glow: Glow | None = None  # the utility of an estate left after this period
    witness = Witness()

    def __init__(
        self,
        agent: "Agent",
        exogenous: Exogenous,
        prices: Mapping[str, Any],
        z: Any = 0,
        dilution: Any = 1.0,
    ) -> None:
        self.agent, self.exogenous, self.risks = agent, exogenous, exogenous.risks
        self.z = np.atleast_1d(z)
        self.shape = (self.z.size, exogenous.shares.shape[1], self.risks.transitory.shape[-1], 1)
        self.price_table = dict(prices)
        self.prices = Prices._of({name: _batched(value) for name, value in prices.items()})
        self.windfall = 1 / _batched(dilution) / (self.risks.survival if agent.annuities else 1)
        self.elastic = isinstance(agent.hours, Leisure)
        self._tastes: dict[str, Any] = {"permanent_income": 1.0, **self.risks.facts}
        self._tastes |= {k: v[self.z, :, None, None] for k, v in exogenous.columns.items()}
        self._states = self._tastes | {k: v[..., None] for k, v in self.risks.columns.items()}
        self._states["hours"] = 0.0 if self.elastic else float(agent.hours)
        self.discount = self._tastes["discount"]
        self.income = self.hook("income", self.state(), self.prices)
        self.labor = self.hook("labor", self.state(hours=1.0) if self.elastic else self.state())
        self.wage = self._hourly_wage() if self.elastic else np.zeros(self.shape)
        if self.elastic:
            self._tastes["wage"] = self.wage
        else:
            self._tastes["hours"] = self._states["hours"]
        self.tastes = State._of(self._tastes)
        self._refuse_negative("income", self.income + self.wage)
        self._refuse_negative("labor", self.labor)
        self.lump_sum = _batched(prices.get(LUMP_SUM, 0.0))
        self.income = self.income + self.lump_sum
        self.likes_wealth = agent._overrides("wealth_utility")
        probe = np.array([0.5, 2.0]) * self.scale
        returns = self._call("gross_return", probe, self.state(), self.prices)
        self.linear = np.shape(returns)[-1:] in ((), (1,))
        self._returns = self._gross_return(probe[:1]) if self.linear else None
        self.witness = Witness(self)

    def state(self, **changes: Any) -> State:
        """Return the states that the budget hooks see."""
        return State._of(self._states | changes)

    def _call(self, name: str, *arguments: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                return getattr(self.agent, name)(*arguments)
        except UnknownNameError as error:
            raise UnknownNameError(f"In {self.describe(name)}: {error}") from None
        except (TypeError, ValueError) as error:
            if isinstance(error, HetmacroError):
                raise
            checks.callable_with(self.describe(name), getattr(self.agent, name), *arguments)
            raise ParameterError(
                f"{self.describe(name)} failed: {error}. Hooks get whole arrays, so use NumPy: "
                "np.where in place of if, np.maximum in place of max."
            ) from error

    def describe(self, hook: str) -> str:
        """Return a hook's full name."""
        return f"the hook {type(self.agent).__name__}.{hook}"

    def hook(self, name: str, *arguments: Any) -> Array:
        """Call a hook, and return its finite result at the full shape."""
        self.witness.check(name)
        result = self._call(name, *arguments)
        shape = self.shape
        if isinstance(arguments[0], np.ndarray):
            shape = np.broadcast_shapes(shape, arguments[0].shape)
        try:
            array = plain(result, shape)
        except (TypeError, ValueError):
            raise ParameterError(
                f"{self.describe(name)} returned {checks.show(result)}, which does not broadcast "
                "against its arguments. Build the result from them, entry by entry."
            ) from None
        if not np.isfinite(array).all():
            raise ParameterError(
                f"{self.describe(name)} returned {'None' if result is None else 'NaN or infinity'}"
                f" at {self.where}. It must return finite numbers in every state."
            )
        return array

    @property
    def where(self) -> str:
        """The prices, for error messages."""
        return ", ".join(
            f"{k} = {np.min(v):.6g}" + (f" to {np.max(v):.6g}" if np.ptp(v) else "")
            for k, v in self.price_table.items()
        )

    def _refuse_negative(self, name: str, values: Array) -> None:
        if values.min() < 0:
            state = np.unravel_index(values.argmin(), values.shape)[1]
            raise InfeasibleError(
                f"{self.describe(name)} gives {values.min():.6g} in state "
                f"{self.exogenous.labels[state] or 0!r} at {self.where}, but {name} must not be "
                "negative. Lower the taxes or costs that it takes off."
            )

    def _hourly_wage(self) -> Array:
        full, half = (self.hook("income", self.state(hours=h), self.prices) for h in (1.0, 0.5))
        wage = full - self.income
        linear = np.allclose(2 * (half - self.income), wage, rtol=1e-9, atol=1e-12 * full.max())
        working = np.allclose(2 * self.hook("labor", self.state(hours=0.5)), self.labor)
        if not (linear and working and wage.min() >= 0 and wage.max() > 0):
            raise ParameterError(
                f"hours is a choice, so {self.describe('income')} must rise linearly with "
                "state.hours, and labor must be proportional to it. Change them, or fix hours."
            )
        return wage

    def average(self, values: Array) -> Array:
        """Return the mean over the exogenous states of each member of the batch."""
        by_state = (values[..., 0] * self.risks.transitory).sum(axis=-1)
        return (by_state * self.exogenous.shares[self.z]).sum(axis=1)

    @cached_property
    def scale(self) -> float:
        """Mean income, roughly: the unit in which grids and tolerances are set."""
        return float(self.average(self.income.clip(0) + 0.5 * self.wage).mean()) or 1.0

    def _gross_return(self, wealth: Array) -> Array:
        returns = self.hook("gross_return", wealth, self.state(), self.prices)
        if returns.min() <= 0 or (returns < 0.2 * (1 + self.prices.r)).all():
            raise ParameterError(
                f"{self.describe('gross_return')} gives {returns.min():.6g} at {self.where}, but "
                "it must be positive and include the principal, as in 1 + r."
            )
        return returns

    def cash(self, carried: Any) -> Array:
        """Return cash on hand, before any chosen earnings, from the assets carried in."""
        wealth = np.atleast_1d(carried) * self.windfall
        returns = self._gross_return(wealth) if self._returns is None else self._returns
        return returns * wealth + self.income

    def marginal_return(self, carried: Array) -> Array:
        """Return the derivative of cash on hand with respect to the assets carried in."""
        if self._returns is not None:
            return self._returns * self.windfall
        # The step is relative, so that it never crosses a kink at zero.
        wealth = np.where(carried == 0, 1e-9 * self.scale, carried) * self.windfall
        up, down = (self._gross_return(wealth * f) for f in (1 + 1e-5, 1 - 1e-5))
        return ((up + down) / 2 + (up - down) / 2e-5) * self.windfall

    @cached_property
    def floor(self) -> float:
        """The consumption that stands in for zero, where marginal utility is infinite."""
        with np.errstate(all="ignore"):
            at_zero = self.marginal(np.zeros((*self.shape[:2], 1, 1)))
        if np.isfinite(at_zero).all():
            return -np.inf
        return self.scale * 10.0 ** -min(30, 150 / self.agent.risk_aversion)

    def budget(self, carried: Array) -> tuple[Array, Array]:
        """Return cash on hand on a grid (B or 1, K), as the x and `terms` that kernels take."""
        x, terms = carried[:, None, None], np.zeros((2, *self.shape))
        if self.linear:
            terms[0], terms[1] = self.marginal_return(x), self.income
        else:
            x, terms[0] = self.cash(x), 1.0
        return plain(x), terms.reshape(terms.shape[:-1])

    def _wealth_utility(self, assets: Array) -> Array:
        values = self.hook("wealth_utility", assets, self.tastes)
        return values[:, :, :1] if values.ndim == 4 else values

    def holding(self, assets: Array) -> Any:
        """Return the utility that final assets give by themselves, as wealth or as an estate."""
        estate = 0.0 if self.glow is None else self.discount * self.glow.value(assets)
        return estate + (self._wealth_utility(assets) if self.likes_wealth else 0.0)

    def marginal_holding(self, assets: Array) -> Any:
        """Return the derivative of `holding`, or None if assets give no utility."""
        total = None if self.glow is None else self.discount * self.glow.marginal(assets)
        if self.likes_wealth:  # from above, since the hook may end at the borrowing limit
            step = 1e-4 * (np.abs(assets) + self.scale)
            here, near, far = (self._wealth_utility(assets + n * step) for n in range(3))
            slope = (4 * (near - here) - (far - here)) / (2 * step)
            total = slope if total is None else total + slope
        return total

    @cached_property
    def members(self) -> list[Tastes]:
        """The preferences of each member of a batch of ages or dates."""
        if self.shape[0] == 1:
            return [self]
        if self.agent._finite or self.elastic:
            return [self._member(b) for b in range(self.shape[0])]
        return [self._member(0)] * self.shape[0]

    def _member(self, b: int) -> Tastes:
        def pick(name: str) -> Any:
            value = self._tastes[name]
            return value[b : b + 1] if np.ndim(value) else value

        return Tastes(self.agent, State(self._tastes, pick), self.elastic, self.wage[b : b + 1])

    def afford(self, spending: Array) -> Array:
        """Return the consumption that, net of the earnings that go with it, costs `spending`."""
        if not self.elastic:
            return spending

        def excess(c: Array) -> Array:
            return c - self.earnings(c) - spending

        with np.errstate(all="ignore"):
            least = np.maximum(spending, 1e-30 * self.scale) + 0 * self.wage
            high = least + self.wage
            while (short := (excess(high) < -1e-12 * high) & np.isfinite(high)).any():
                high = np.where(short, 4 * high, high)  # more than one unit of hours
            low = np.maximum(least, high / 8)
            while (over := (excess(low) > 0) & (low > least)).any():
                low = np.where(over, np.maximum(least, low / 8), low)
            return bracketed_roots(excess, low, high)

    @cached_property
    def limit(self) -> float:
        """The lowest assets allowed, if prices stay as they are for ever."""
        given, worst = self.agent.borrowing_limit, float(self.risks.growth.min())
        if given == "natural":
            interest = self.marginal_return(np.array([-self.scale])) / worst - 1
            means = self.income + self.wage
            if not (interest > 0).any() and means.min() > 0:
                raise ParameterError(
                    f"borrowing_limit is 'natural', but at {self.where} debt does not outgrow "
                    "income, so any amount could be rolled over. Give a number."
                )
            debts = (means[interest > 0] / interest[interest > 0]).tolist()
            return -min(debts, default=0.0)
        self.require_repayable(float(given), float(given))
        return float(given)

    def lowest(self, limit_before: float) -> float:
        """Return the lowest assets that anybody can carry in."""
        lowest = float((limit_before / self.risks.growth).min())
        births = self.risks.survival < 1 and not self.agent._finite
        return min(lowest, 0.0) if births else lowest

    def require_repayable(self, limit_before: float, limit: float) -> None:
        """Refuse a limit at which some household would have less than nothing to consume."""
        slack = self.cash(self.lowest(limit_before)) + self.wage - limit
        if slack.min() < -1e-12 * (self.scale + abs(limit)):
            poorest = (self.income + self.wage).flat[slack.argmin()]
            raise InfeasibleError(
                f"borrowing_limit = {limit_before:.6g} cannot be "
                f"{'repaid' if limit_before < 0 else 'kept up'} at {self.where}: a household at "
                f"the limit with income {poorest:.6g} falls short by {-slack.min():.3g}. Move the "
                "limit toward zero, raise the lowest income, or use borrowing_limit='natural'."
            )

    def grids(self, offsets: Array, limit_before: float | None = None) -> tuple[Array, Array]:
        """Return the grids of last period's final assets, and of the assets carried in."""
        limit = self.limit if limit_before is None else limit_before
        kink = not self.linear
        return place(limit, offsets, kink=kink), place(self.lowest(limit), offsets, kink=kink)

    def at(self, member: int, risks: Risks) -> "Period":
        """Return one member of a batch of ages, which has these `risks`."""
        part = slice(member, member + 1), slice(None), slice(risks.transitory.size)

        def pick(value: Any) -> Any:
            return value[part] if getattr(value, "ndim", 0) == 4 else value

        one = object.__new__(Period)
        vars(one).update(vars(self), scale=self.scale, floor=self.floor)
        vars(one).pop("members", None)
        one.glow = self.glow and self.glow.picked(pick)
        for name in ("income", "labor", "wage", "discount", "windfall", "_returns"):
            setattr(one, name, pick(getattr(self, name)))
        one.risks, one.z, one.shape = risks, self.z[:1], one.income.shape
        one._tastes = {name: pick(value) for name, value in self._tastes.items()}
        one._states = {name: pick(value) for name, value in self._states.items()}
        one.tastes = State._of(one._tastes)
        one.prices = Prices(self.price_table, lambda name: pick(getattr(self.prices, name)))
        return one

    def take(self, cell: Array) -> "Period":
        """Return this period for a flat list of households. `cell` numbers (B, P, T)."""

        def pick(value: Any) -> Any:
            if np.size(value) == 1:
                return np.ravel(value)[0]
            return np.broadcast_to(value, self.shape).ravel()[cell]

        flat = copy.copy(self)
        flat.shape = cell.shape
        flat.income, flat.windfall = pick(self.income), pick(self.windfall)
        flat.prices = Prices(self.price_table, lambda name: pick(getattr(self.prices, name)))
        flat.tastes = State(self._tastes, lambda name: pick(self._tastes[name]))
        if self.glow is not None or self.likes_wealth:
            flat.scale, flat.discount = self.scale, pick(self.discount)
            flat.glow = self.glow and self.glow.picked(pick)
        if self.elastic:
            flat.wage = pick(self.wage)
        if self._returns is None:
            flat._states = {name: pick(value) for name, value in self._states.items()}
        else:
            flat._returns = pick(self._returns)
        return flat


def _batched(value: Any) -> Any:
    return float(value) if np.ndim(value) == 0 else np.reshape(value, (-1, 1, 1, 1))
