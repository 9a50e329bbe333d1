"""What a portfolio pays.

Once returns have arrived, a portfolio is summed up by the safe holding that would pay as much.
That holding is the assets *carried in*, so the budget is the same as without a portfolio.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hetmacro.arrays import Array, Numbers, plain
from hetmacro.cached import cached_property
from hetmacro.engine.batch import possible_draws, rows
from hetmacro.engine.budget import Budget
from hetmacro.errors import ConvergenceError, InfeasibleError
from hetmacro.kernels.shares import ShareGrid, at_shares

RISKY_ASSETS = "risky_assets"
COLUMNS = ("risky_share", RISKY_ASSETS, "return_shock")  # that a portfolio adds


class Payoff(NamedTuple):
    """The assets x that are carried in after a draw, from savings a with a risky share s."""

    factor: Array  # x / a
    by_assets: Array  # ∂x / ∂a
    by_share: Array  # ∂x / ∂s, over a


@dataclass(frozen=True, eq=False)
class Returns:
    """The draws of the risky return, in states of C *kinds* within which it is the same.

    If they are drawn together with permanent income, draws number pairs (growth, own node).
    """

    ratio: Array  # (B or 1, C, draw): the risky return over the safe one, on ordinary savings
    shock: Array  # (B or 1, draw)
    shocks: Array  # all that the hook has seen, those on estates included
    chances: Array
    growth: Array  # (B or 1, draw): of permanent income, or 1 if that is drawn apart
    own_chances: Array  # (E,): of the portfolio's own nodes
    kinds: Array  # (S,): of each state
    grid: ShareGrid  # from the lower limit to the upper
    premium: float  # the mean excess return, before any hook
    safe: Budget | None  # (B, C, 1, 1) and with no income, if its return depends on the holding
    transition: Array | None  # (B or 1, P, S), if estates need it
    after_last: Array | None  # (1, C, draw): the ratio on the estates of the last age

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest share."""
        return float(self.grid.nodes[0]), float(self.grid.nodes[-1])

    @cached_property
    def size(self) -> int:
        """The number of members, or 1 if all are alike."""
        tables = self.ratio, self.shock, self.chances, self.growth
        return max(*map(len, tables), 1 if self.safe is None else self.safe.shape[0])

    @cached_property
    def states(self) -> list[Array]:
        """The states of each kind."""
        return [np.flatnonzero(self.kinds == kind) for kind in range(self.ratio.shape[1])]

    def select(self, at: slice | Array) -> Self:
        """Return those of some members."""
        if self.size == 1:
            return self
        return replace(
            self,
            ratio=rows(self.ratio, at),
            shock=rows(self.shock, at),
            chances=rows(self.chances, at),
            growth=rows(self.growth, at),
            safe=None if self.safe is None else self.safe.select(at),
        )

    def possible(self) -> Self:
        """Return them without the last draws, if those have no chance."""
        some = np.s_[..., : possible_draws(self.chances)(slice(None))]
        tables = {
            name: getattr(self, name)[some] for name in ("ratio", "shock", "chances", "growth")
        }
        return replace(self, **tables)

    def between(self, members: slice, weights: Array) -> Self:
        """Return those of an economy that these weights interpolate among some members."""
        own = self.select(members)
        if own.size == 1:
            return own
        ratio = own.ratio if len(own.ratio) == 1 else np.tensordot(weights, own.ratio, 1)[None]
        return replace(own, ratio=ratio, safe=own.safe and own.safe.between(weights))

    def apart(self) -> Self:
        """Return them with growth left out."""
        return replace(self, growth=np.ones_like(self.growth[:1]))

    def on_estates(self, ages: int) -> Self:
        """Return what the estate of each age earns: the next age's returns, or one more draw."""
        assert self.after_last is not None
        assert self.transition is not None
        following = np.minimum(np.arange(1, ages + 1), ages - 1)
        later = self.select(following).apart()
        ratio = plain(later.ratio, (ages, *later.ratio.shape[1:])).copy()
        ratio[-1] = self.after_last[0]
        return replace(later, ratio=ratio, transition=rows(self.transition, following))

    def payoff(self, assets: Array, shares: Array) -> Payoff:
        """Return tables (B, C, J, draw, K) from `assets` (B, K) and `shares` (J, K).

        Any axis but those of kinds and draws may have length one.
        """
        ratio = self.ratio[:, :, None, :, None]
        growth = self.growth[:, None, None, :, None]
        shares = shares[:, None]
        if self.safe is None:
            return _payoff(None, ratio, growth, 1.0, shares)
        tables = ratio, growth, assets[:, None, None, None], shares
        shape = np.broadcast_shapes((self.size, 1, 1, 1, 1), *(table.shape for table in tables))
        flat = (plain(table, shape).reshape(*shape[:2], -1, shape[4]) for table in tables)
        return Payoff(*(table.reshape(shape) for table in _payoff(self.safe, *flat)))

    def factor_of(
        self, member: Array, state: Array, draw: Array, assets: Array, shares: Array
    ) -> Array:
        """Return ``x / a`` for a flat list of households, with growth left out."""
        kind = self.kinds[state]
        ratio = self.ratio[np.minimum(member, len(self.ratio) - 1), kind, draw]
        safe = self.safe
        if safe is not None:
            safe = safe.of_households(np.minimum(member, safe.shape[0] - 1) * safe.shape[1] + kind)
        return _payoff(safe, ratio, 1.0, assets, shares).factor

    def at_shares(self, values: Array, shares: Array) -> Array:
        """Return values (..., J) on the grid of shares, each at its own share."""
        if self.grid.nodes.size == 1:
            return values[..., 0]
        by_row = plain(values, (*shares.shape, self.grid.nodes.size)).reshape(shares.size, -1)
        return at_shares(self.grid, by_row, plain(shares).ravel()).reshape(shares.shape)


def _payoff(
    safe: Budget | None, ratio: Array, growth: Numbers, assets: Numbers, shares: Array
) -> Payoff:
    """Solve ``G(x) = G((1 − s) a / g) + risky return × s a / g``, with G the safe payoff."""
    if safe is None:
        factor = _require_solvent(1 + shares * (ratio - 1), shares) / growth
        return Payoff(factor, factor, (ratio - 1) / growth)
    held = np.where(assets == 0, 1e-9 * safe.scale, assets) / growth
    risky = ratio * safe.return_on_savings
    paid = safe.resources((1 - shares) * held) + risky * shares * held
    _require_solvent(paid / held, shares)
    carried = _holding_that_pays(safe, paid)
    on_safe = safe.marginal_return((1 - shares) * held)
    worth = growth * safe.marginal_return(carried)
    by_share = (risky - on_safe) / worth
    return Payoff(carried / held / growth, on_safe / worth + shares * by_share, by_share)


def _require_solvent(factor: Array, shares: Array) -> Array:
    if factor.min() <= 0:
        share = np.broadcast_to(shares, factor.shape).flat[factor.argmin()]
        raise InfeasibleError(
            f"portfolio.limits allow a risky share of {share:.4g}, at which some draw of "
            "risky_return would take all of the assets, or more. Narrow the limits, or lower "
            "portfolio.sd or portfolio.nodes."
        )
    return factor


def _holding_that_pays(safe: Budget, paid: Array) -> Array:
    """Return the safe holding that pays this much, by Newton's method."""
    holding = paid / safe.return_on_savings
    for _ in range(50):
        gap = safe.resources(holding) - paid
        if (np.abs(gap) <= 1e-14 * np.abs(paid)).all():
            return holding
        holding = holding * (1 - gap / safe.marginal_return(holding) / holding).clip(0.5, 2)
    raise ConvergenceError(
        "No safe holding pays what a portfolio does. gross_return times assets must be continuous "
        "and increasing."
    )
