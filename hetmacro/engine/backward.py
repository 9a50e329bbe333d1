"""The two drivers of policies: to a fixed point, and along a sequence.

Both repeat one step. From tomorrow's policy, walk back through tomorrow's stages to the value of
today's savings, and through today's last stages to today's policy.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hetmacro import threads
from hetmacro.arrays import Array, plain
from hetmacro.cached import cached_property
from hetmacro.engine.batch import Run, one_row_if_alike, only, rows
from hetmacro.engine.error_control import OfConsumption, error_control
from hetmacro.engine.fortunes import endless_duration
from hetmacro.engine.fused_back import FusedStep
from hetmacro.engine.layout import layout
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy, require_concave, require_one_candidate
from hetmacro.engine.stage import Span, Stage, Stance, Step, Value
from hetmacro.engine.steps import Factor, folded
from hetmacro.errors import ConvergenceError, ParameterError
from hetmacro.numerics import Anderson, fixed_point

ROUGH = 1e-2  # the error in a policy that only shows where the households are


def steps_back(stages: Sequence[Stage], spans: Sequence[Span]) -> list[Step]:
    """Return the steps back through some stages, from the last to the first."""
    steps = [stage.backward(span) for stage, span in zip(stages, spans, strict=True)]
    return [step for step in reversed(steps) if step is not None]


def step_back(steps: list[Step], value: Value, at: slice) -> Value:
    """Return the value before these steps."""
    for step in steps:
        value = step(value, at)
    return value


class Decided(NamedTuple):
    """Some members' policy."""

    table: Array
    shares: Array | None

    def keep(self, at: slice, part: "Decided") -> None:
        """Take in that of some of them."""
        self.table[at] = part.table
        if self.shares is not None:
            self.shares[at] = part.shares


class Today:
    """A period from its decision on, on the `grid` of its end-of-period assets.

    It may take another `stance` than its own, as households at their `exact` assets do.
    """

    def __init__(
        self, period: Period, grid: Array, stance: Stance | None = None, exact: bool = False
    ) -> None:
        self.period = period
        self.stance = stance or period.stance
        self._span = Span(grid, grid, period.preferences, exact, stance=self.stance)
        self.grid = grid
        self.decision = period.decision
        self._rows = period.shape[1]
        self._steers = period.stock is not None and period.stock.steers

    @cached_property
    def steps(self) -> list[Step]:
        """The steps back to its decision."""
        stages = self.period.after_decision
        return steps_back(stages, [self._span] * len(stages))

    def value(self, tomorrow: Value, at: slice) -> Value:
        """Return the value of savings, as the decision sees it."""
        return step_back(self.steps, tomorrow, at)

    @property
    def nothing(self) -> Value:
        """The value of a tomorrow that never comes."""
        shares, risk = self.stance
        zero = np.zeros((1, self._rows, 1 if shares is None else len(shares), self.grid.shape[1]))
        return Value(
            slope=zero,
            level=zero if self.decision.needs_level or risk else None,
            duration=zero[:, :, :1, :1] if risk else None,
            excess=None if shares is None else zero,
            stock_slope=zero if self._steers else None,
        )

    def last_policy(self, at: slice) -> Decided:
        """Return the policy of a member that nothing follows."""
        value = self.value(self.nothing, at)
        return Decided(self.decision.decide_last(value, at, rows(self.grid, at)), value.share)


def spans_to_decision(
    period: Period, before: Array, grid: Array, above_limit: Array, stance: Stance
) -> list[Span]:
    """Return the `layout` of a period's stages, up to and with its decision."""
    spans = layout(period, before, grid, above_limit, stance=stance)
    spans = spans[: len(period.before_decision) + 1]
    _require_rising_cash(period, spans[-1].before)
    return spans


class Tomorrow(NamedTuple):
    """A period from its decision back to its start."""

    envelope: Callable[[Array, slice], Value]
    steps: list[Step]

    @classmethod
    def of(
        cls, period: Period, before: Array, grid: Array, above_limit: Array, stance: Stance
    ) -> "Tomorrow":
        """Return it as seen by those who have ended on the grid `before`, with this `stance`."""
        return cls.along(period, spans_to_decision(period, before, grid, above_limit, stance))

    @classmethod
    def along(cls, period: Period, spans: list[Span]) -> "Tomorrow":
        """Return it on the grids of these spans, of which the last is its decision's."""
        *earlier, deciding = spans
        steps = steps_back(period.before_decision, earlier)
        if (returns := period.decision.returns(deciding)) is not None:
            steps.insert(0, returns)
        return cls(period.decision.envelope(deciding), steps)

    def value(self, policy: Array, at: slice) -> Value:
        """Return the value of assets as the period starts, from some members' policy."""
        return step_back(self.steps, self.envelope(policy, at), at)


class PolicyStep:
    """From the policy of some of `tomorrow`'s members, on its `grid`, to that of today's.

    The members before tomorrow's have ended on the grid `before`.

    Attributes
    ----------
    fused : FusedStep or None
        The same step as one kernel, if that knows both periods.
    """

    def __init__(
        self, today: Today, tomorrow: Period, before: Array, grid: Array, above_limit: Array
    ) -> None:
        self._today = today
        self._tomorrow = tomorrow
        self._spans = spans_to_decision(tomorrow, before, grid, above_limit, today.stance)
        self.fused = FusedStep.of(today.period, today.grid, tomorrow, self._spans)

    @cached_property
    def _steps(self) -> tuple[Tomorrow, list[Step]]:
        """Tomorrow's steps and today's, as few as will do."""
        envelope, steps = Tomorrow.along(self._tomorrow, self._spans)
        today = list(self._today.steps)
        # A number is the same for any member, so it can be folded into tomorrow's steps.
        if today and isinstance(today[0], Factor) and today[0].is_number:
            steps.append(today.pop(0))
        return Tomorrow(envelope, folded(steps)), today

    def __call__(self, policy: Array, ahead: slice, at: slice) -> Decided:
        """Return the policy of the members `at`, given that of the members `ahead`."""
        if self.fused is not None:
            table = np.empty((*policy.shape[:3], self._today.grid.shape[1]))
            if self.fused.walk(policy, ahead.start, table, at.start):
                return Decided(table, None)
        tomorrow, today = self._steps
        value = step_back(today, tomorrow.value(policy, ahead), at)
        return Decided(self._today.decision.decide(value, at), value.share)

    def walk(self, later: Array, run: Run, out: Decided, correction: Array | None) -> None:
        """Fill in the policies of a run of members, the last first, from the table `later`."""
        members = run.members
        first_ahead = run.first_ahead
        if self.fused is not None:
            own = out.table[members.start : members.stop]
            ahead = later[first_ahead : first_ahead + len(members)]
            if self.fused.walk(ahead, first_ahead, own, members.start, correction):
                return
        for member in reversed(members):
            ahead_at = only(first_ahead + member - members.start)
            out.keep(only(member), self(later[ahead_at], ahead_at, only(member)))
            if correction is not None:
                out.table[only(member)] += correction


def stationary_policy(
    period: Period,
    grid: Array,
    above_limit: Array,
    guess: Array | None,
    tolerance: float,
    max_iterations: int,
    mixer: Anderson | None = None,
) -> SavingPolicy:
    """Return the policy c on `grid` (1, A) that reproduces itself: ``c = step(c)``.

    The error shrinks each step by about the MPC of the richest, so the last step must be that
    much smaller than `tolerance`. Anderson's method mixes the policies' tables.
    """
    step = PolicyStep(Today(period, grid), period, grid, grid, above_limit)
    everybody = period.everybody
    if guess is None:
        guess = period.decision.first_guess(grid)
    if period.preferences.recursive:  # iterating on D would be slow
        guess = period.decision.lasting(guess, endless_duration(period)[:, :, None, None] - 1)
    control = error_control(period, grid[0], tolerance)
    done = 0
    if step.fused is not None and isinstance(control, OfConsumption):
        settled = step.fused.settle(guess, control.terms, tolerance, max_iterations - 1)
        if settled.converged:
            return require_concave(SavingPolicy(period, grid, settled.table, above_limit))
        guess = settled.table
        done = settled.steps
    try:
        with np.errstate(all="ignore"):
            table = fixed_point(
                lambda policy: plain(step(policy, everybody, everybody).table),
                guess,
                scale=control.scale,
                admissible=control.admissible,
                tolerance=tolerance,
                max_iterations=max_iterations,
                what=f"The policy of {period.traits.name} at {period.where}",
                stride=control.stride,
                memory=control.memory,
                may_cycle=period.stock is not None,
                mixer=mixer,
                done=done,
            )
    except ConvergenceError as error:
        reached = SavingPolicy(period, grid, np.asarray(error.reached), above_limit)
        if np.isfinite(reached.table).all():
            require_one_candidate(require_concave(reached))
        if period.stock is not None:
            error.reached = {"assets": grid[0], "marginal_value": reached.table[0, :, 0]}
            raise
        assets = grid[0] if reached.branches is None else reached.branches.assets.squeeze()
        error.reached = {"assets": assets, "consumption": reached.consumption[:, :, 0].squeeze()}
        raise
    shares = None
    if period.returns is not None:
        with np.errstate(all="ignore"):
            shares = step(table, everybody, everybody).shares
    return require_concave(SavingPolicy(period, grid, table, above_limit, shares))


def rough_policy(
    period: Period, grid: Array, above_limit: Array, guess: Array | None
) -> SavingPolicy:
    """Return a policy that only shows where households are, so that grids can be fitted to them.

    On coarse grids it may never settle, so it looks only as far ahead as households do.
    """
    step = PolicyStep(Today(period, grid), period, grid, grid, above_limit)
    table = period.decision.first_guess(grid) if guess is None else guess
    control = error_control(period, grid[0], ROUGH)
    patience = period.preferences.discount.max() * period.risks.survival[0]
    with np.errstate(all="ignore"):
        for _ in range(int(1 / max(1 - patience, 1e-3)) + 1):
            for _ in range(10):
                threads.check()
                previous = table
                table = plain(step(table, period.everybody, period.everybody).table)
            if not (np.abs(table - previous) > ROUGH * control.scale(table)).any():
                break
    return require_concave(SavingPolicy(period, grid, table, above_limit))


def policy_along(
    period: Period,
    grid: Array,
    above_limit: Array,
    later: SavingPolicy | None,
    correction: Array | None = None,
    known: Decided | None = None,
) -> SavingPolicy:
    """Return each member's policy from its successor's: ``c[t] = step(c[t + 1])``.

    `later` is the batch that follows; without one, a life cycle is followed by itself. A
    `correction` is added to every policy, and those of the last few members may be `known`.
    """
    table = np.empty((*period.shape[:2], period.decision.quantities, grid.shape[1]))
    shares = None if period.returns is None else np.empty(table[:, :, :1].shape)
    policy = SavingPolicy(period, grid, table, above_limit, shares)

    found = Decided(table, shares)
    today = Today(period, grid)
    unknown = period.size
    if known is not None:
        unknown -= len(known.table)
        found.keep(slice(unknown, None), known)
    with np.errstate(all="ignore"):
        for run in period.calendar.runs(unknown, period.size):
            if run.first_ahead < 0:
                last = only(run.members.start)
                found.keep(last, today.last_policy(last))
                continue
            following = later if run.in_later and later else policy
            before = grids_before(following, policy)
            step = PolicyStep(
                today, following.period, before, following.grid, following.above_limit
            )
            step.walk(following.table, run, found, correction)
    return policy


def on_grid(policy: SavingPolicy, grid: Array, above_limit: Array) -> Array:
    """Return the table of a stationary policy on another grid (1, A), by one step back from it."""
    period = policy.period
    step = PolicyStep(Today(period, grid), period, grid, policy.grid, above_limit)
    with np.errstate(all="ignore"):
        return plain(step(policy.table, period.everybody, period.everybody).table)


def grids_before(later: SavingPolicy, earlier: SavingPolicy) -> Array:
    """Return the grid on which the member before each of `later`'s has ended."""
    if len(later.grid) == len(earlier.grid) == 1 and np.array_equal(later.grid, earlier.grid):
        return earlier.grid
    own, before = (
        np.broadcast_to(policy.grid, (policy.period.size, policy.grid.shape[1]))
        for policy in (later, earlier)
    )
    return one_row_if_alike(later.period.calendar.preceding(own, before))


def _require_rising_cash(period: Period, grid: Array) -> None:
    """Refuse a return under which cash falls or jumps, since no Euler equation would see it."""
    if period.budget.linear:
        return
    carried = grid[:, None, None]
    slopes = np.diff(period.budget.resources(carried)) / np.diff(carried)
    marginal = period.budget.marginal_return(carried)
    low = np.minimum(marginal[..., :-1], marginal[..., 1:])
    high = np.maximum(marginal[..., :-1], marginal[..., 1:])
    wrong = (slopes <= 0) | (slopes > high + 0.01) | (slopes < low - 0.01)
    if wrong.any():
        member, _, _, node = np.argwhere(wrong)[0]
        raise ParameterError(
            f"{period.traits.describe('gross_return')} makes cash on hand fall or jump near assets "
            f"of {grid[member % len(grid), node]:.4g}. gross_return times assets must be "
            "continuous and increasing: apply a new rate only to the assets beyond its threshold."
        )
