"""Value in a baseline, and how it rises as all consumption is scaled up."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.backward import policy_along
from hetmacro.engine.batch import of_households
from hetmacro.engine.forward import expected_later
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Move, Weighting
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.preferences import PREFERENCE_HOOKS
from hetmacro.engine.prospects import Prospects
from hetmacro.engine.recursion import averaged
from hetmacro.engine.sides import landing
from hetmacro.engine.solved import AtConstantPrices
from hetmacro.engine.steady_type import SteadyType
from hetmacro.engine.stock_queries import on_every_line
from hetmacro.engine.value import Anchor, anchor_along, discount_by_state, expected_value
from hetmacro.engine.wedge import whole_anchor_along
from hetmacro.errors import ConvergenceError, ParameterError

NOTHING = 1e-9  # a gain that rounding could cause
STEP = 1e-5  # in the log of all estates


Figure = Callable[[Prospects], Array]  # gives (..., household), of which plain means may be taken


class Households(ABC):
    """Some households of a period's first `members`, who do not yet know all their draws."""

    members: int

    @abstractmethod
    def mean(self, policy: SavingPolicy, figure: Figure) -> Array:
        """Return the mean of a figure over what they do not know."""

    def _at(self, policy: SavingPolicy, figure: Figure, carried: Array) -> Array:
        """Return a figure (..., member, S, n) at the assets `carried` (member or 1, S or 1, n)."""
        # Just above the lowest node, where consumption can be zero.
        found = figure(on_every_line(policy, self.members, carried + 1e-9 * policy.period.scale))
        return found.reshape(*found.shape[:-1], self.members, -1, carried.shape[2])

    def value(self, policy: SavingPolicy, anchor: Anchor) -> Array:
        """Return their lifetime utility."""
        means = self.mean(policy, lambda prospects: expected_value(prospects, anchor))
        with np.errstate(all="ignore"):
            return averaged(policy.period.preferences, means)


@dataclass(frozen=True, eq=False)
class Living(Households):
    """Those in each state, with this `wealth` (member or 1, K) and any risky shares of it."""

    members: int
    wealth: Array
    shares: Array | None  # (member, S, K)

    def mean(self, policy: SavingPolicy, figure: Figure) -> Array:
        """Return the mean (..., member, S, K) over this period's draws."""
        returns = policy.period.returns
        if returns is None or self.shares is None:
            return self._at(policy, figure, self.wealth[:, None])
        member, state, _ = np.indices(self.shares.shape).reshape(3, -1)
        wealth = plain(self.wealth[:, None], self.shares.shape).ravel()
        total: Array = np.zeros(())
        for draw, chances in enumerate(returns.chances[: self.members].T):
            factor = returns.factor_of(member, state, np.array(draw), wealth, self.shares.ravel())
            found = self._at(policy, figure, (factor * wealth).reshape(self.shares.shape))
            total = total + chances[:, None, None] * found
        return total


@dataclass(frozen=True, eq=False)
class Unborn(Households):
    """The newborns of each member."""

    members: int

    def mean(self, policy: SavingPolicy, figure: Figure) -> Array:
        """Return the mean (..., member) over their first state, their assets and their draws."""
        period = policy.period
        assets = period.traits.newborns.assets
        found = self._at(policy, figure, assets.values[None, None])
        shares = period.birth_shares
        if period.stock is not None and period.stock.state.is_income:  # figures are per unit of p
            node = period.options.node_of(np.arange(shares.size) * period.options.size)
            shares = shares * period.stock.opening[0, node] ** (1 - period.preferences.curvature)
        return np.where(shares > 0, found @ assets.chances, 0) @ shares


def _expected(moves: Sequence[Move], values: Array, member: int) -> Array:
    """Return what each cell before some moves expects of `values` after them."""
    for move in reversed(moves):
        values = move.expect(values, member)
    return values


class Baseline:
    """A type's value in a steady state or `before` one, and how it rises with all consumption.

    The *slope* is its derivative in the log of the scale, at some `knots` of that log.

    Its `record` has the policy on the grids on which it is to be compared.
    """

    def __init__(self, steady: SteadyType, record: AtConstantPrices) -> None:
        preferences = steady.period.preferences
        self.steady = steady
        record = record.valued
        self.policy = record.policy
        self.anchor = record.anchor
        own_hooks = steady.period.traits.own_hooks.intersection(PREFERENCE_HOOKS)
        self.isoelastic = not (own_hooks or preferences.ignores_wealth)
        self.knots = np.array([-1.0, 0, 1]) if self.isoelastic else np.linspace(-1, 1, 21)
        if preferences.chooses_hours and own_hooks and not preferences.ignores_wealth:
            self._require_separable_hours()
        only_consumption = preferences.bequest is None and not preferences.likes_wealth
        if preferences.chooses_hours and preferences.consumption_share is None:
            only_consumption = False  # the burden of work does not scale with it
        terms = steady.period.stock
        has_tastes = steady.period.options.name or (terms is not None and terms.taste_scale)
        if has_tastes and not preferences.logarithmic:
            only_consumption = False
        self.law = steady.law(self.policy)
        if preferences.recursive and not self.isoelastic:
            raise ParameterError(
                "hours is a GHH beside an elasticity_of_substitution, so the utility of more "
                "consumption at the same hours is not yet known. Compare value() instead."
            )
        known = preferences.recursive or (self.isoelastic and only_consumption)
        self.ahead = None if known else self._later_slopes()

    def _require_separable_hours(self) -> None:
        period = self.steady.period
        preferences = period.preferences
        c = self.policy.grid[:, None, None] - self.policy.grid.min() + period.scale
        usual, better_paid = (preferences.at_wage(n * period.budget.wage) for n in (1, 2))
        if not np.allclose(better_paid.marginal(c), usual.marginal(c)):
            raise ParameterError(
                f"{period.traits.describe('marginal_utility')} depends on the wage, so the utility "
                "of more consumption at the same hours is not known. Compare value() instead."
            )

    def _flows(self, outcomes: Outcomes) -> Array:
        """Return one period's part of the slope, (knot, household); if isoelastic, at 0 only."""
        period = self.steady.period
        scales = np.ones(1) if self.isoelastic else np.exp(self.knots)
        c = outcomes.consumption
        if period.preferences.floor > 0:  # a lottery puts a trace of mass where nobody goes
            c = np.maximum(c, 1e-3 * period.scale)
        preferences = outcomes.preferences
        with np.errstate(all="ignore"):  # less than a subsistence level has no utility
            marginal = np.array([preferences.marginal(scale * c) for scale in scales])
        least = outcomes.period.preferences.subsistence
        least = of_households(outcomes.period.preferences.shape, outcomes.row, least)
        possible = (marginal > 0) & ((scales[:, None] * c > least) | (least == 0))
        return np.where(possible, scales[:, None] * c * marginal, np.nan)

    def _later_slopes(self) -> Array:
        """Return the part of the slope (knot, row, K) that follows each node of final assets."""
        law = self.law
        preferences = law.period.preferences
        weighting = self._weighting
        options = law.period.options.size
        sums = []
        for flow in self._flows(law.outcomes):
            values = law.by_node(flow)
            total = np.zeros((law.period.size, *law.final_shape))
            for _ in range(1000):
                total += expected_later(law, weighting, values, 50, preferences.discount).sum(
                    axis=0
                )
                if not (np.repeat(np.abs(values), options, axis=1) > 1e-9 * np.abs(total)).any():
                    break
            else:
                raise ConvergenceError("The value of more consumption did not converge.")
            sums.append(np.concatenate(list(total)))
        return np.array(sums)

    @property
    def _weighting(self) -> Weighting:
        return Weighting(1 - self.steady.period.preferences.risk_aversion, detrended=False)

    def _from_opening(self, ahead: Array) -> Array:
        """Return the slopes (knot, B, S, K) of each opening cell, given those that lie `ahead`."""
        law = self.law
        slopes = np.array([law.by_node(flow) for flow in self._flows(law.outcomes)])
        for own, later in zip(slopes, ahead.reshape(len(ahead), -1, *law.final_shape), strict=True):
            for member, values in enumerate(later):
                own[member] += _expected(law.moves.decision, values, member)
        return slopes

    def before(self, policy: SavingPolicy, law: LawOfMotion) -> "Baseline":
        """Return the baseline of a path at earlier dates, which have this policy and law."""
        if policy.period.preferences.recursive and policy.period.preferences.bequest is not None:
            raise ParameterError(
                "baseline cannot yet be a path if a bequest motive goes with an "
                "elasticity_of_substitution. Compare both paths with the steady state."
            )
        earlier = copy(self)
        earlier.policy = policy
        earlier.anchor = whole_anchor_along(policy, self.policy, self.anchor)
        earlier.law = law
        if self.ahead is not None:
            earlier.ahead = earlier._summed_back(self.law, self._from_opening(self.ahead))  # noqa: SLF001
        return earlier

    def _summed_back(self, later: LawOfMotion, opening: Array) -> Array:
        """Return what lies ahead of each node of final assets, if these slopes open `later`."""
        law = self.law
        period = law.period
        discount = discount_by_state(period)[:, :, None]
        ahead = np.zeros((len(opening), period.size, *law.final_shape))
        own = np.array([law.by_node(flow) for flow in self._flows(law.outcomes)])
        arrivals = [each.moves.weighted(self._weighting).arrival for each in (law, later)]
        for member in reversed(range(period.size)):
            successor = period.calendar.successor(member, period.size)
            for knot in range(len(ahead) if successor else 0):
                assert successor is not None
                slopes = (opening if successor.in_later else own)[knot, successor.member]
                expected = _expected(arrivals[successor.in_later], slopes, successor.member)
                ahead[knot, member] = discount[member] * expected
                own[knot, member] += _expected(law.moves.decision, ahead[knot, member], member)
        return ahead.reshape(len(ahead), -1, law.shape[1])

    def _slopes(self, prospects: Prospects) -> Array:
        """Return the slopes (knot, household), if they are not in proportion to value."""
        outcomes = prospects.outcomes
        if self.ahead is None:
            return prospects.mean(1 + self.anchor.duration.ravel()[outcomes.row])[None]
        ahead = self.ahead.reshape(len(self.ahead), -1)
        later = sum(
            share * ahead[:, cell] for cell, share in landing(outcomes, self.law.final, True)
        )
        return prospects.mean(self._flows(outcomes) + later)

    def _with_larger_estates(self, people: Households) -> Array:
        """Return value if all estates counted for a little more. Policies hardly matter to that."""
        policy = self.policy
        preferences = policy.period.preferences
        assert preferences.bequest is not None
        larger = replace(preferences, bequest=preferences.bequest._replace(worth=np.exp(STEP)))
        period = policy.period.with_preferences(larger)
        policy = policy_along(period, policy.grid, policy.above_limit, None)
        return people.value(policy, anchor_along(policy, policy, None))

    def at(self, people: Households) -> tuple[Array, Array]:
        """Return the value of some households, and their slopes with a first axis of knots."""
        preferences = self.steady.period.preferences
        value = people.value(self.policy, self.anchor)
        weight = preferences.consumption_share or 1.0
        exponent = weight * (1 - preferences.curvature)
        if self.ahead is not None:
            slopes = people.mean(self.policy, self._slopes)
        elif preferences.logarithmic:
            slopes = weight * people.mean(self.policy, self._slopes)
        else:
            slopes = exponent * value[None]
        if preferences.recursive and preferences.bequest is not None:  # estates stay as they are
            with np.errstate(all="ignore"):
                slopes = slopes - (self._with_larger_estates(people) - value) / STEP
        if self.isoelastic:
            slopes = np.multiply.outer(np.exp(exponent * self.knots), slopes[0])
        return value, slopes

    def equivalent(self, gap: Array, slopes: Array) -> Array:
        """Return the gain that raises value by `gap`. Between knots, log slopes are linear."""
        width = self.knots[1] - self.knots[0]
        zero = self.knots.size // 2
        with np.errstate(all="ignore"):
            rates = np.diff(np.log(slopes), axis=0) / width
            rates = np.where(np.abs(rates) < 1e-12, 1e-12, rates)
            areas = slopes[:-1] * np.expm1(rates * width) / rates
            below = np.cumsum(areas[zero - 1 :: -1], axis=0)
            above = np.cumsum(areas[zero:-1], axis=0)
            totals = np.concatenate([-below[::-1], np.zeros_like(gap)[None], above])  # at each knot
            segment = zero + (above <= gap).sum(axis=0) - (totals[1 : zero + 1] > gap).sum(axis=0)
            segment = np.where(np.abs(gap) < NOTHING * slopes[zero], zero, segment)
            total, slope, rate = (
                np.take_along_axis(table, segment[None], 0)[0] for table in (totals, slopes, rates)
            )
            return np.expm1(self.knots[segment] + np.log1p(rate * (gap - total) / slope) / rate)
