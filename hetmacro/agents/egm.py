"""The backward operators: expectations, and the endogenous grid method of Carroll (2006)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hetmacro.agents.audit import audit_return
from hetmacro.agents.choice import Choice
from hetmacro.agents.period import Period
from hetmacro.arrays import Array, plain
from hetmacro.errors import ConvergenceError, ParameterError
from hetmacro.grids import policy_offsets
from hetmacro.kernels.interpolate import gather, locate, sweep
from hetmacro.numerics import fixed_point, power

ROUNDING = 3e-14  # a relative step that rounding alone can cause


@dataclass(frozen=True)
class Outlook:
    """How households expect the aggregate conditions of a batch, (Z, X), to move."""

    weights: Array  # (Z, X, Z', X'): the chance of Z' times the weight of each node X'
    growth: Array  # (Z',): aggregate permanent growth on arrival


class Backward:
    """The step from tomorrow's policy to today's, with all that does not change worked out.

    `offsets` places today's final assets above `limit`; `limit_next` is tomorrow's limit.
    """

    def __init__(
        self,
        today: Period,
        tomorrow: Period,
        offsets: Array,
        limit: float,
        limit_next: float,
        outlook: Outlook | None = None,
    ) -> None:
        self.today, self.tomorrow, self.outlook = today, tomorrow, outlook
        self.grid, self.incoming = tomorrow.grids(offsets, limit)
        cash = tomorrow.cash(self.incoming)
        if not tomorrow.linear:
            audit_return(tomorrow, self.incoming)
        self._shape = cash.shape
        self._cash = plain(cash).reshape(-1, *cash.shape[2:])
        self._bound = plain(tomorrow.afford(cash - limit_next)).reshape(self._cash.shape)
        self._consumption = np.empty_like(self._cash)
        risks = tomorrow.risks
        self._returns = tomorrow.marginal_return(self.incoming) * risks.transitory[:, None]
        discount = np.empty((len(today.exogenous.shares), 1, today.shape[1], 1))
        discount[today.z, 0] = today.discount[:, :, 0]
        self._moves = risks.survival * discount * tomorrow.exogenous.transition  # (Z, Z', P, P')
        if outlook is not None:
            self._moves *= outlook.growth[:, None, None] ** (1 - today.agent.risk_aversion)
        self._moves = self._moves[:, :, None]  # the same at each of tomorrow's nodes
        self._regridded = risks.grows or self.incoming[0] != self.grid[0]
        self._weighted_moves = None
        if tomorrow.linear and cash.shape[2] == 1:  # then the return can ride on the chances
            returns = self._returns.reshape(len(self._moves), -1, 1, cash.shape[1])
            self._weighted_moves = self._moves * returns

    def mix(self, values: Array, moves: Array | None = None) -> Array:
        """Return the discounted expectation, over Markov and aggregate moves, of (B', P', n)."""
        moves = self._moves if moves is None else moves
        if self.outlook is None:
            return (moves[0, 0, 0] @ values[0])[None]
        states, nodes = self.outlook.weights.shape[:2]
        moved = moves @ values.reshape(states, nodes, *values.shape[1:])
        weights = self.outlook.weights.reshape(states, nodes, -1)
        return (weights @ moved.reshape(states, states * nodes, -1)).reshape(values.shape)

    @cached_property
    def _growth_table(self) -> tuple[Array, Array, Array]:
        growth = self.tomorrow.risks.growth[:, None]
        carried = (self.grid / growth).ravel()
        found = locate(self.incoming[None], np.zeros(carried.size, np.int64), carried)
        index, share = (x.reshape(growth.size, -1) for x in found)
        return index, growth * (1 - share), growth * share

    def _grow(self, marginal: Array) -> Array:
        """Integrate over permanent growth, interpolating where values are nearly linear."""
        rho, (index, lower, upper) = self.today.agent.risk_aversion, self._growth_table
        straight = power(marginal, -1 / rho).reshape(-1, self.incoming.size)
        grown = np.empty((len(index), len(straight), index.shape[1]))
        gather(straight, index, lower, upper, self.tomorrow.floor, grown)
        expected = self.tomorrow.risks.growth_chances @ power(grown, -rho).reshape(len(index), -1)
        return expected.reshape(*marginal.shape[:2], -1)

    def expect(self, grid: Array, consumption: Array) -> Array:
        """Return the marginal value of today's final assets, given tomorrow's policy."""
        tomorrow = self.tomorrow
        nodes = consumption + grid
        if tomorrow.elastic:
            nodes -= tomorrow.earnings(consumption)
        rows = (-1, grid.size)
        sweep(
            nodes.reshape(rows),
            consumption.reshape(rows),
            self._cash,
            self._bound,
            tomorrow.floor,
            self._consumption,
        )
        marginal = tomorrow.marginal(self._consumption.reshape(self._shape))
        if self._weighted_moves is not None:
            expected = self.mix(marginal[:, :, 0], self._weighted_moves)
        elif tomorrow.linear:
            expected = self.mix((self._returns.swapaxes(2, 3) @ marginal)[:, :, 0])
        else:
            expected = self.mix((marginal * self._returns).sum(axis=2))
        expected = (self._grow(expected) if self._regridded else expected)[:, :, None]
        if self.today.glow is not None:
            expected += self.today.discount * self.today.glow.marginal(self.grid)
        return expected

    def step(self, grid: Array, consumption: Array) -> Array:
        """Return today's consumption at each level of final assets, given tomorrow's policy."""
        return self.today.inverse(self.expect(grid, consumption))


def default_offsets(period: Period, points: int, limit: float, span: float | None = None) -> Array:
    """Return a policy grid: the user's, as far as it is given, and otherwise an ample one."""
    top, scale = period.agent.grid.top, period.scale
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
        assets = choice.grid.flat[widths.argmin() % widths.shape[1]]
        raise ParameterError(
            f"The endogenous grid is not increasing near assets of {assets:.4g}, so the problem "
            f"is not concave there. {period.describe('gross_return')} must not make the marginal "
            "return rise with assets, and marginal_utility must be positive and fall at every "
            "consumption that the borrowing limit allows."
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
    period, grid = backward.today, backward.grid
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
        return (np.abs(c) + least) * shrinking + debts

    def admissible(leap: Array, c: Array) -> bool:
        # A flat policy also solves the Euler equation, so no leap may flatten one by much.
        rise, new = c[..., 1:] - c[..., :-1], leap[..., 1:] - leap[..., :-1]
        flattened = (new - rise + 0.7 * np.abs(rise)).min() < -1e-12 * period.scale
        return bool(not flattened and leap[..., 1].min() > period.floor)

    try:
        with np.errstate(all="ignore"):
            consumption = fixed_point(
                lambda c: plain(backward.step(grid, c)),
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
