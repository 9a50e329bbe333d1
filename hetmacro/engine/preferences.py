"""Utility, hours of work and bequests, bound to the states that they depend on.

The engine's consumption c is what is spent on goods, with any tax on them. Hooks get the goods.
"""

from collections import ChainMap
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from hetmacro.arrays import Array, Numbers, plain
from hetmacro.cached import cached_property
from hetmacro.engine import forms
from hetmacro.engine.batch import Pick, each_picked, of_households, of_members, of_rows
from hetmacro.engine.bequest import Bequest
from hetmacro.engine.power import NEAR_ONE, Power
from hetmacro.engine.work import Schedule, Work
from hetmacro.errors import HetmacroError
from hetmacro.kernels import labor
from hetmacro.kernels.tastes import Labor, Utility
from hetmacro.namespace import State
from hetmacro.numerics import bracketed_roots

PREFERENCE_HOOKS = ("utility", "marginal_utility", "inverse_marginal_utility", "hours_worked")

# What a user's hook may raise at an amount that no household would come near.
REFUSALS = ArithmeticError, AssertionError, HetmacroError, LookupError, TypeError, ValueError

Hook = Callable[[Array, State], Array]


class PreferenceHooks(NamedTuple):
    """An agent's preferences, as functions of an amount and the states."""

    utility: Hook
    marginal_utility: Hook
    inverse_marginal_utility: Hook
    hours_worked: Hook
    # It checks its result, and gives it the shape that is passed first.
    wealth_utility: Callable[[tuple[int, ...], Array, State], Array] | None
    bundle: Hook | None = None  # of goods and leisure, unless utility is the user's own
    of_both: Callable[[Array, Array], Array] | None = None  # built-in utility, of goods and hours
    built_in: bool = False  # whether marginal utility, its inverse and hours all are
    at_hand: bool = False  # whether they can be called at any amount, as a loaded user's cannot


def _by_state(table: Array) -> Array:
    return plain(table).reshape(*table.shape[:2], -1)


@dataclass(frozen=True, eq=False)
class Preferences:
    """Preferences in tables (B, P, 1, 1), or for a flat list of households."""

    shape: tuple[int, ...]
    hooks: PreferenceHooks
    states: Mapping[str, Numbers]  # with "discount", and "wage" if hours are a choice
    risk_aversion: float
    consumption_share: float | None  # in the bundle with leisure, if there is one
    scale: float  # mean income, roughly
    bequest: Bequest | None = None
    elasticity: float | None = None  # of substitution over time, under Epstein–Zin preferences
    compares_levels: bool = False  # whether kernels read the level of utility off its hook
    work: Work | None = None  # what hours are paid, if they are a choice
    price: Numbers = 1.0  # of goods: one plus the tax on them

    @property
    def recursive(self) -> bool:
        """Whether they are Epstein–Zin preferences."""
        return self.elasticity is not None

    @property
    def curvature(self) -> float:
        """That of a period's utility."""
        return self.risk_aversion if self.elasticity is None else 1 / self.elasticity

    @cached_property
    def time(self) -> Power:
        """How Epstein–Zin preferences add up periods."""
        return Power(self.curvature) if self.compares_levels else Power.smooth(self.curvature)

    @cached_property
    def risk(self) -> Power:
        """And how they add up risks."""
        return Power.smooth(self.risk_aversion, self.scale)

    @cached_property
    def _state(self) -> State:
        return State(self.states)

    @property
    def discount(self) -> Array:
        """Today's discount factor on tomorrow."""
        return self._state.discount

    @cached_property
    def chooses_hours(self) -> bool:
        """Whether hours of work are a choice."""
        return self.work is not None

    @cached_property
    def _is_paid(self) -> bool:
        return self.work is not None and bool(np.any(self.work.wage))

    @cached_property
    def taxed(self) -> bool:
        """Whether there is a tax on goods."""
        return bool(np.any(self.price != 1))

    @cached_property
    def _schedule(self) -> Schedule | None:
        """What hours are paid, if the wage at the margin then depends on consumption."""
        return self.work if isinstance(self.work, Schedule) and self.work.moves_wage else None

    def in_goods(self, curvature: float) -> float:
        """Return what a curvature in the bundle with leisure is in goods, for the idle rich."""
        if self.consumption_share is None or self.hooks.bundle is None:
            return curvature
        return 1 - self.consumption_share * (1 - curvature)

    @cached_property
    def logarithmic(self) -> bool:
        """Whether the curvature counts as 1, so that the scale of consumption adds to utility."""
        gap = abs(self.curvature - 1)
        if not 0 < gap < NEAR_ONE:
            return gap == 0
        # A user's own hook may keep the constant 1 / (1 - risk_aversion).
        return bool(np.abs(self.utility(np.full(self.shape, self.scale))).max() < 0.01 / gap)

    @property
    def likes_wealth(self) -> bool:
        """Whether wealth gives utility during life."""
        return self.hooks.wealth_utility is not None

    def _picked(self, pick: Pick, shape: tuple[int, ...]) -> Self:
        bequest = self.bequest
        if bequest is not None:
            bequest = bequest._replace(weight=pick(bequest.weight), returns=pick(bequest.returns))
        states = each_picked(pick, self.states)
        work = self.work and self.work.picked(pick)
        price = pick(self.price)
        return replace(self, shape=shape, states=states, bequest=bequest, work=work, price=price)

    def select(self, at: slice) -> Self:
        """Return the preferences of some members."""
        size = len(range(self.shape[0])[at])
        return self._picked(partial(of_members, at), (size, *self.shape[1:]))

    def of_rows(self, rows: Array) -> Self:
        """Return the preferences in some of each member's rows."""
        return self._picked(partial(of_rows, rows), (self.shape[0], rows.size, 1, 1))

    def of_households(self, row: Array) -> Self:
        """Return the preferences of a flat list of households. `row` numbers (B, P)."""
        return self._picked(partial(of_households, self.shape, row), row.shape)

    def with_states(self, changes: dict[str, Numbers]) -> Self:
        """Return the preferences at other values of some states.

        Those may differ within a row, so kernels know no form of them.
        """
        hooks = self.hooks._replace(built_in=False, at_hand=False)
        return replace(self, hooks=hooks, states=ChainMap(changes, self.states))  # type: ignore[arg-type]

    def at_wage(self, wage: Numbers) -> Self:
        """Return the preferences of those whose every hour is paid so much."""
        assert self.work is not None
        at_margin = wage * (1 - self.work.wedge) / self.price
        return replace(self.with_states({"wage": at_margin}), work=Work(wage, self.work.wedge))

    @cached_property
    def _members(self) -> dict[int, Self] | None:
        """Each member's preferences, as far as asked for. None if all have the same."""
        tables = *self.states.values(), self.price
        return {} if any(np.ndim(table) and np.shape(table)[0] > 1 for table in tables) else None

    def by_member(self, at: slice) -> Self:
        """Do as `select` does for the inner loops, which mostly ask for one member or for all."""
        members = self._members
        count = at.stop - at.start
        if members is None or count == self.shape[0]:
            return self
        if count > 1:
            return self.select(at)
        if at.start not in members:
            members[at.start] = self.select(at)
        return members[at.start]

    def goods(self, c: Array) -> Array:
        """Return what consumption buys."""
        return c / self.price if self.taxed else c

    def _at_margin(self, wage: Array) -> State:
        return State(ChainMap({"wage": wage}, self.states))  # type: ignore[arg-type]

    def _call(self, hook: Hook, c: Array) -> Array:
        """Return a hook at the goods that `c` buys, and at the wage that goes with them."""
        goods = self.goods(c)
        if self._schedule is None:
            return hook(goods, self._state)
        return hook(goods, self._at_margin(self._schedule.wage_with(goods)))

    def utility(self, c: Array) -> Array:
        """Return the utility of consumption, with that of the leisure that goes with it."""
        return self._call(self.hooks.utility, c)

    def bundle(self, c: Array) -> Array:
        """Return what Epstein–Zin utility is a power of."""
        return self.goods(c) if self.hooks.bundle is None else self._call(self.hooks.bundle, c)

    def marginal(self, c: Array) -> Array:
        """Return marginal utility."""
        marginal = self._call(self.hooks.marginal_utility, c)
        return marginal / self.price if self.taxed else marginal

    def inverse(self, marginal: Array) -> Array:
        """Return the consumption that has this marginal utility."""
        if self.taxed:
            marginal = marginal * self.price
        schedule = self._schedule
        state = self._state if schedule is None else self._at_margin(schedule.wage_at(marginal))
        goods = self.hooks.inverse_marginal_utility(marginal, state)
        return goods * self.price if self.taxed else goods

    @cached_property
    def ignores_wealth(self) -> bool:
        """Whether hours are a choice, and the same at any consumption."""
        if not self.chooses_hours:
            return False
        amounts = self.scale * np.array([0.1, 10.0])
        poor, rich = (self.hours(np.full(self.shape, amount)) for amount in amounts)
        return bool(np.any(poor)) and np.array_equal(poor, rich)

    @cached_property
    def subsistence(self) -> Numbers:
        """The consumption that only makes up for the burden of such hours. Otherwise it is 0."""
        if not self.ignores_wealth:
            return 0.0
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.inverse(np.full(self.shape, np.inf))).clip(0)

    @cached_property
    def floor(self) -> float:
        """The consumption that stands in for zero, where marginal utility is infinite there."""
        with np.errstate(all="ignore"):
            at_zero = self.marginal(np.zeros(self.shape))
        if np.isfinite(at_zero).all():
            return -np.inf
        return self.scale * 10.0 ** -min(30, 150 / max(self.risk_aversion, self.curvature))

    def hours(self, c: Array) -> Numbers:
        """Return the hours chosen with consumption `c`, or 1 if there is no choice."""
        return 1.0 if self.work is None else self._call(self.hooks.hours_worked, c)

    def earnings(self, c: Array) -> Numbers:
        """Return the pay for the hours chosen with consumption `c`."""
        return self.work.earnings(self.hours(c)) if self.work and self._is_paid else 0.0

    @cached_property
    def utility_form(self) -> Utility | None:
        """Marginal utility as kernels take it, if they can. `labor_form` may bend it."""
        with np.errstate(all="ignore"):
            if self.hooks.built_in:
                return forms.power_utility(self.marginal, self.subsistence)
            if self.hooks.at_hand and self._schedule is None:
                with suppress(*REFUSALS):
                    given = self.marginal, self.inverse, self.scale, self.floor
                    return forms.tabulated_utility(*given)
        return None

    @cached_property
    def labor_form(self) -> Labor | None:
        """Any chosen hours as kernels take them, if they can."""
        work = self.work
        if work is None or len(self.shape) != 4:
            return None
        with np.errstate(all="ignore"):
            if self.hooks.built_in:
                return self._built_in_labor(work)
            if self.hooks.at_hand and not isinstance(work, Schedule):
                with suppress(*REFUSALS):
                    return forms.tabulated_labor(self.hours, work.wage, self.scale)
        return None

    def _built_in_labor(self, work: Work) -> Labor:
        share = self.consumption_share
        if share is None:
            hours = partial(self._at_one_wage, self.hooks.hours_worked)
            form = forms.power_labor(hours, work.wage, self.scale)
        else:
            idle_from = self.price * self._state.wage * share / (1 - share)
            form = forms.leisure_labor(idle_from, work.wage, self.scale)
        shadow = None
        if isinstance(work, Schedule):
            own = work.own()
            shadow = own.shadow
            form = forms.along_schedule(form, own.curve, shadow, self.price)
        if share is None or self.curvature == 1:
            return form
        if shadow is None:
            marginal = np.log2(self.marginal(idle_from))
        else:
            assert shadow.marginal is not None
            marginal = shadow.marginal[..., ::-1] / np.log(2) - np.log2(self.price)
        idle = self.in_goods(self.curvature)
        return forms.until_idle(form, marginal[:, :, 0], float(self.curvature), float(idle))

    def _at_one_wage(self, hook: Hook, c: Array) -> Array:
        return hook(self.goods(c), self._state)

    def _form_for(self, amounts: Array) -> Labor | None:
        """Return the `labor_form`, if there is one and these amounts are a whole table."""
        is_table = np.ndim(amounts) == 4 and amounts.shape[:2] == self.shape[:2]
        return self.labor_form if is_table else None

    def spending(self, c: Array) -> Array:
        """Return what consumption costs, net of those earnings."""
        if not self.chooses_hours:
            return c
        if (form := self._form_for(c)) is None:
            return c - self.earnings(c)
        spending = np.empty(c.shape)
        labor.spend(form, _by_state(c), _by_state(spending))
        return spending

    def _afford_along(self, schedule: Schedule, spending: Array) -> Array:
        """Read that consumption off a schedule's nodes, and take out most of the error between."""

        def read(amount: Array) -> Array:
            return amount + schedule.earnings_beside(amount)

        wanted = read(spending)
        c = wanted
        for _ in range(2):
            c = c + wanted - read(self.spending(c))
        return c

    def afford_in(self, rows: Array, spending: Array) -> Array:
        """Do as `afford` does for a flat list of households, in these `rows` (B, P)."""
        if self.labor_form is None:
            return self.of_households(rows).afford(spending)
        return labor.afford(self.labor_form, self.shape[1], rows, plain(spending))

    def afford(self, spending: Array) -> Array:
        """Return the consumption that costs `spending`."""
        if self.work is None:
            return spending
        if self._form_for(spending) is not None:
            rows = np.repeat(np.arange(self.shape[0] * self.shape[1]), spending[0, 0].size)
            return self.afford_in(rows, spending.ravel()).reshape(spending.shape)
        if self._schedule is not None:
            c = self._afford_along(self._schedule, spending)
            if np.all(np.abs(self.spending(c) - spending) <= 1e-7 * c):
                return c
        wage = self.work.wage

        def excess(c: Array) -> Array:
            return self.spending(c) - spending

        with np.errstate(all="ignore"):
            least = np.maximum(spending, 1e-30 * self.scale) + np.zeros_like(wage)
            high = least + wage
            while (short := (excess(high) < -1e-12 * high) & np.isfinite(high)).any():
                high = np.where(short, 4 * high, high)  # more than one unit of hours
            low = np.maximum(least, high / 8)
            while (over := (excess(low) > 0) & (low > least)).any():
                low = np.where(over, np.maximum(least, low / 8), low)
            return bracketed_roots(excess, low, high)

    def wealth_utility(self, assets: Array) -> Numbers:
        """Return the utility of holding end-of-period assets during life."""
        hook = self.hooks.wealth_utility
        return 0.0 if hook is None else hook(self.shape, assets, self._state)

    def holding(self, assets: Array) -> Numbers:
        """Return the utility that end-of-period assets give as wealth and as an estate."""
        estate = 0.0 if self.bequest is None else self.discount * self.bequest.level(assets)
        return estate + self.wealth_utility(assets)

    def marginal_holding(self, assets: Array) -> Array | None:
        """Return the derivative of `holding`, or None if assets give no utility."""
        estate = None if self.bequest is None else self.discount * self.bequest.marginal(assets)
        if not self.likes_wealth:
            return estate
        step = 1e-4 * (np.abs(assets) + self.scale)  # upward, as the hook may end at the limit
        here, near, far = (self.wealth_utility(assets + n * step) for n in range(3))
        slope = (4 * (near - here) - (far - here)) / (2 * step)
        return slope if estate is None else estate + slope
