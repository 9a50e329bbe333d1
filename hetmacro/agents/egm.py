"""The backward operators: expectations, and the endogenous grid method of Carroll (2006)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hetmacro import limits
from hetmacro.agents.audit import audit_return
from hetmacro.agents.choice import Choice
from hetmacro.agents.period import Period
from hetmacro.agents.tastes import Tastes
from hetmacro.arrays import Array, plain
from hetmacro.errors import ConvergenceError, ParameterError
from hetmacro.grids import policy_offsets
from hetmacro.kernels.interpolate import gather, locate, shrunk, sweep
from hetmacro.kernels.mixing import flattens
from hetmacro.numerics import fixed_point, power

NEVER = 1e25  # in mean incomes: cash below which a household with no future spends everything
ROUNDING = 3e-14  # a relative step that rounding alone can cause


@dataclass(frozen=True)
class Outlook:
    """How households expect the aggregate conditions of a batch, (Z, X), to move."""

    weights: Array  # (Z, X, Z', X'): the chance of Z' times the weight of each node X'
    growth: Array  # (Z',): aggregate permanent growth on arrival


class Backward:
    """The step back from a period's policy to the one before, with its fixed parts worked out.

    `discount` and the `grids` of final assets are those of the period before, and `lows` are
    this one's limits. Grids are (B, A), or (1, A) for all members. With an `outlook`, members are
    aggregate conditions and step together; otherwise they are ages or dates, and step singly.
    """

    def __init__(
        self,
        period: Period,
        discount: Array,
        grids: Array,
        incoming: Array,
        lows: Array,
        outlook: Outlook | None = None,
    ) -> None:
        self.period, self.grids, self.incoming, self.outlook = period, grids, incoming, outlook
        self._limits, self._risks = lows, period.risks.table
        (size, states, slots, _), carried = period.shape, incoming[:, None, None]
        if not period.linear:
            audit_return(period, carried)
        self._x, self._terms = period.budget(incoming)
        self._bound = np.empty((size, states, slots, 0) if period.elastic else (0, 0, 0, 2**30))
        self._out = {
            n: np.empty((1 if outlook is None else size, states, n, grids.shape[1]))
            for n in set(self._risks.slots)
        }
        self._returns = period.marginal_return(carried) * period.risks.transitory[..., None]
        transition = period.exogenous.transition
        if outlook is None:
            self.moves: Array = (
                self._risks.survival[:, None, None] * discount[..., 0] * transition[0, 0]
            )
            returns: Array = self._returns.reshape(size, 1, -1)
        else:
            by_state = np.empty((len(transition), 1, states, 1))
            by_state[period.z, 0] = discount[:, :, 0]
            weights = outlook.growth[:, None, None] ** (1 - period.agent.risk_aversion)
            # (Z, Z', 1, P, P'): the same at each of tomorrow's nodes
            self.moves = (period.risks.survival * by_state * weights * transition)[:, :, None]
            returns = self._returns.reshape(len(transition), size // len(transition), 1, -1)
        # With one return per state, it can ride on the chances.
        self._weighted_moves = self.moves * returns if period.linear and slots == 1 else None
        shifts = (self._risks.growth != 1).any(axis=1) | (incoming[:, 0] != grids[:, 0])
        self._regridded = np.broadcast_to(shifts, size).tolist()

    @classmethod
    def perpetual(
        cls, period: Period, offsets: Array, outlook: Outlook | None = None
    ) -> "Backward":
        """Return the step of a period that follows itself, on `offsets` above its limit."""
        grid, incoming = period.grids(offsets)
        return cls(period, period.discount, grid[None], incoming[None], grid[:1], outlook)

    def mix(self, values: Array, b: int = 0, moves: Array | None = None) -> Array:
        """Return the discounted expectation, over Markov and aggregate moves, of (B', P', n)."""
        moves = self.moves if moves is None else moves
        if self.outlook is None:
            return np.dot(moves[b], values[0])[None]
        states, nodes = self.outlook.weights.shape[:2]
        moved = moves @ values.reshape(states, nodes, *values.shape[1:])
        weights = self.outlook.weights.reshape(states, nodes, -1)
        return (weights @ moved.reshape(states, states * nodes, -1)).reshape(values.shape)

    @cached_property
    def _growth_table(self) -> tuple[Array, Array, Array]:
        return *shrunk(self.incoming, self.grids, self._risks.growth), self._risks.growth

    def _grow(self, marginal: Array, b: int, row: int) -> Array:
        """Integrate over permanent growth, interpolating where values are nearly linear."""
        rho, count = self.period.agent.risk_aversion, self._risks.factors[row]
        straight = power(marginal, -1 / rho).reshape(-1, marginal.shape[-1])
        grown = np.empty((count, *straight.shape))
        gather(b, straight, *self._growth_table, self.period.floor, grown)
        chances = self._risks.growth_chances[row, :count]
        return np.dot(chances, power(grown, -rho).reshape(count, -1)).reshape(marginal.shape)

    def _consume(self, tastes: Tastes, grid: Array, c: Array, b: int, out: Array) -> None:
        """Fill `out` with consumption on the incoming grid."""
        period, spending = self.period, c - tastes.earnings(c) if tastes.elastic else c
        bound = sweep(b, grid, spending, c, self._x, self._terms, self._bound, period.floor, out)
        if bound > self._bound.shape[3]:  # hours at the limit are found only where it binds
            cash = period.cash(self.incoming[:, None, None, : 2 * bound])
            self._bound = plain(period.afford(cash - self._limits[:, None, None, None]))
            self._consume(tastes, grid, c, b, out)

    def expect(self, grid: Array, consumption: Array, b: int = 0) -> Array:
        """Return the marginal value of the final assets before member b, given its policy."""
        period, row = self.period, b if self.period.agent._finite else 0
        tastes = period.members[b] if self.outlook is None else period
        out = self._out[self._risks.slots[row]]
        self._consume(tastes, grid, consumption, b, out)
        marginal = tastes.marginal(out)
        if self._weighted_moves is not None:
            expected = self.mix(marginal[:, :, 0], b, self._weighted_moves)
        else:
            returns = self._returns[b : b + len(out), :, : out.shape[2]]
            if period.linear:
                expected = self.mix((returns.swapaxes(2, 3) @ marginal)[:, :, 0], b)
            else:
                expected = self.mix((marginal * returns).sum(axis=2), b)
        return (self._grow(expected, b, row) if self._regridded[b] else expected)[:, :, None]

    def step(self, today: Tastes, holding: Any, grid: Array, later: Array, b: int = 0) -> Array:
        """Return today's consumption at each level of final assets, given member b's, `later`.

        `holding` is the marginal utility that those assets give by themselves, or None.
        """
        expected = self.expect(grid, later, b)
        return today.inverse(expected if holding is None else expected + holding)


def default_offsets(period: Period, points: int, limit: float, span: float | None = None) -> Array:
    """Return a policy grid: the user's, as far as it is given, and otherwise an ample one."""
    top, scale = period.agent.grid.top, period.scale
    (members, states, slots, _), most = period.shape, period.agent.grid.points or points
    limits.require_memory(
        f"A grid of {most:,} points, in {members * states * slots:,} states and ages,",
        members * states * most * (20 + 12 * slots),
        "Use fewer points, states or nodes",
    )
    kink = 0.0 if period.linear else -limit
    fine = period.agent._scaled and period.income.min() == 0  # consumption then bends at zero
    if top is not None:
        return policy_offsets(top - limit, scale, points, kink, fine)
    if span is None:
        span = (1e6 if period.risks.grows else 1e4) * scale - min(limit, 0)
    # Marginal utility must not underflow at the top, as an exponential one soon does.
    share = np.full((*period.shape[:2], 1, 1), max(0.1, 2 * np.max(period.price_table["r"])))
    while span > 10 * scale and period.marginal(scale + share * span).min() < 1e-250:
        span /= 2
    return policy_offsets(span, scale, points, kink, fine)


def require_concave(choice: Choice) -> Choice:
    """Refuse a policy whose endogenous grid folds back, or which is not finite."""
    period = choice.period
    if not np.isfinite(choice.nodes).all():
        raise ConvergenceError(
            f"The policy has NaN or infinity at {period.where}. Check the hooks over the whole "
            "grid, or lower its top with grid=AssetGrid(top=...)."
        )
    widths = np.diff(choice.nodes)
    if widths.min() <= 0:
        row, node = divmod(widths.argmin(), widths.shape[1])
        grids = np.atleast_2d(choice.grid)
        assets = grids[row // period.shape[1] % len(grids), node]
        demands = {
            "gross_return": "must not make the marginal return rise with assets",
            "wealth_utility": "must be concave",
            "marginal_utility": "must be positive and fall, down to the least that a household at "
            "the borrowing limit can afford",
        }
        own = [hook for hook in demands if period.agent._overrides(hook)] or list(demands)
        raise ParameterError(
            f"The endogenous grid is not increasing near assets of {assets:.4g}, so the problem is "
            f"not concave there: {'; '.join(f'{period.describe(x)} {demands[x]}' for x in own)}."
        )
    return choice


def regrid(choice: Choice, offsets: Array) -> Array:
    """Return a policy's consumption at other distances from the limit."""
    index, share = locate(
        choice.grid[None] - choice.grid[0], np.zeros(offsets.size, np.int64), plain(offsets)
    )
    values = choice.consumption
    return plain(values[..., index] * (1 - share) + values[..., index + 1] * share)


def converge(
    backward: Backward, guess: Array | None, tolerance: float, max_iterations: int
) -> Choice:
    """Return the policy that reproduces itself.

    The error shrinks each step by about the MPC of the richest, so the last step must be that
    much smaller than `tolerance`.
    """
    period, grid = backward.period, backward.grids[0]
    holding = period.marginal_holding(grid)
    if guess is None:
        guess = plain(
            0.5 * period.scale + 0.03 * (grid - grid[0]), (*period.shape[:2], 1, grid.size)
        )
    gaps = np.diff(grid)
    # Consuming next to nothing is almost a fixed point too, so a step counts relative to
    # consumption itself, unless that may pass through zero.
    least = 1e-3 * period.scale if period.floor < 0 else 0.0

    def scale(c: Array) -> Array:
        slope = (c[..., -1] - c[..., -2]).min() / gaps[-1]
        shrinking = max(min(slope, 0.5), 1e-4, ROUNDING / tolerance)
        debts = 0.1 * abs(grid[0]) * ROUNDING / tolerance  # cash is rounded relative to these
        return np.abs(c) * shrinking + (least * shrinking + debts)

    def admissible(leap: Array, c: Array) -> bool:
        # A flat policy also solves the Euler equation, so no leap may flatten one by much.
        rows = (-1, grid.size)
        flattened = flattens(leap.reshape(rows), c.reshape(rows), 1e-12 * period.scale)
        return bool(not flattened and leap[..., 1].min() > period.floor)

    try:
        with np.errstate(all="ignore"):
            consumption = fixed_point(
                lambda c: plain(backward.step(period, holding, grid, c)),
                guess,
                scale=scale,
                admissible=admissible,
                tolerance=tolerance,
                max_iterations=max_iterations,
                what=f"The policy of {type(period.agent).__name__} at {period.where}",
            )
    except ConvergenceError as error:
        if np.isfinite(error.reached).all():
            require_concave(Choice(period, grid, error.reached))
        error.reached = {"assets": grid, "consumption": error.reached[:, :, 0].squeeze()}
        raise
    return require_concave(Choice(period, grid, consumption))
