"""Consumption-equivalent gains from a transition."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks
from hetmacro.agents.cells import Cells
from hetmacro.agents.choice import Outcomes
from hetmacro.agents.distribution import Distribution, Outcome
from hetmacro.agents.dynamics.basis import Basis
from hetmacro.agents.dynamics.course import Course
from hetmacro.agents.dynamics.households import Journey
from hetmacro.agents.histogram import lottery
from hetmacro.agents.levels import pool
from hetmacro.agents.namespace import State
from hetmacro.agents.stage import Stage
from hetmacro.agents.value import Anchor, relative_value
from hetmacro.agents.witness import PREFERENCES
from hetmacro.arrays import Array, plain
from hetmacro.display import Chart, Result, Summary
from hetmacro.errors import ConvergenceError, ParameterError
from hetmacro.plots import GUIDE
from hetmacro.shocks.discrete import support

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

NOTHING = 1e-9  # a gain that rounding could cause
# Value under other preferences, or in other units, is not comparable.
YARDSTICKS = ("discount", "risk_aversion", "trend_growth", "initial_income", "bequest_weight")


class Welfare(Result):
    """Who gains from a transition, as returned by its `welfare`.

    A gain is the fraction by which consumption would have to rise, at every date and in every
    event of the old steady state, to make a household as well off as it is on the transition. It
    is for a household that knows its wealth, age and Markov states at date 0.

    Attributes
    ----------
    mean_gain : float
        The mean over the households alive at date 0.
    share_gaining : float
        The share of them who are better off.
    distribution : Distribution
        Those households, with a further column "gain".
    """

    mean_gain: float
    share_gaining: float
    distribution: Distribution
    _cohorts: dict[int, float]

    def __init__(self, distribution: Distribution, cohorts: dict[int, float]) -> None:
        self._set(distribution=distribution, mean_gain=distribution.mean("gain"), _cohorts=cohorts)
        self._set(share_gaining=distribution.mean(lambda x: x.gain > NOTHING))

    @checks.keywords
    def by(self, by: Outcome, *, cuts: Any = None) -> "pd.DataFrame":
        """Return the mean gain and the share who gain, in the groups of `Distribution.groups`."""
        import pandas as pd

        rows = {
            name: (group.mean("gain"), group.mean(lambda x: x.gain > NOTHING))
            for name, group in self.distribution.groups(by, cuts=cuts).items()
        }
        return pd.DataFrame.from_dict(rows, "index", columns=["mean_gain", "share_gaining"])

    @property
    def cohorts(self) -> "pd.Series":
        """The gain by date of birth.

        Before date 0 it is the mean over a life cycle's survivors. From date 0 on it is that of
        a newborn who does not yet know its first draws, averaged over the types born.
        """
        import pandas as pd

        if not self._cohorts:
            raise ParameterError("Nobody is ever born, so there are no cohorts. Use by().")
        return pd.Series(self._cohorts, name="gain").rename_axis("born")

    def to_frame(self) -> "pd.DataFrame":
        """Return the cells of `distribution`, each with its mass and its gain."""
        return self.distribution.to_frame()

    def _summary(self) -> Summary:
        facts = {"mean_gain": f"{self.mean_gain:.4%}", "share_gaining": f"{self.share_gaining:.2%}"}
        return Summary("Welfare, in consumption, of those alive at date 0", facts)

    def _draw(self, chart: Chart) -> "Axes":
        ranks, people = np.linspace(0.005, 0.995, 199), self.distribution
        chart.ax.axhline(0, **GUIDE)
        for name, group in (
            people.groups("type") if "type" in people.columns else {None: people}
        ).items():
            chart.line(100 * ranks, 100 * group.quantile("gain", ranks), name)
        return chart.label("percentile of the gain", "gain, % of consumption")


def _everybody(stage: Stage, members: Array, carried: Array) -> tuple[Outcomes, Array]:
    """Return outcomes, flat (member, P, T, n), and chances, for these assets (member or 1, n)."""
    _, states, slots, _ = stage.period.shape
    cell = members[:, None] * states * slots + np.arange(states * slots)
    shape = members.size, states, slots, carried.shape[1]
    # Just above the lowest node, where consumption can be zero.
    assets = plain(carried[:, None, None] + 1e-9 * stage.period.scale, shape).ravel()
    chances = stage.period.risks.table.transitory
    outcomes = Outcomes(stage.policy, np.repeat(cell, shape[3]), assets)
    return outcomes, plain(chances[members % len(chances), None, :, None], shape)


def _mean(values: Array, chances: Array) -> Array:
    """Return means (..., member, P, n) over the transitory states."""
    cells = values.reshape(*values.shape[:-1], *chances.shape)
    return (chances * np.where(chances > 0, cells, 0)).sum(axis=-2)


def _value(stage: Stage, anchor: Anchor, members: Array, carried: Array) -> Array:
    outcomes, chances = _everybody(stage, members, carried)
    return _mean(relative_value(outcomes, anchor.node) + anchor.value[outcomes.row], chances)


class Baseline:
    """A type's value in the old steady state, and how it rises as all consumption is scaled up.

    The *slope* is its derivative in the log of the scale, at some `knots` of that log.
    """

    def __init__(self, basis: Basis) -> None:
        self.basis, self.stage, self.anchor = basis, basis.stage, basis.solution._anchors
        period, agent = basis.period, basis.agent
        self.isoelastic = not agent._overrides(*PREFERENCES)
        self.pure = self.isoelastic and period.glow is None and not period.likes_wealth
        self.weight = agent.hours.consumption_share if period.elastic else 1.0
        self.knots = np.array([-1.0, 0, 1]) if self.isoelastic else np.linspace(-1, 1, 21)
        if period.elastic and not self.isoelastic:
            c, richer = basis.stage.consumption + period.scale, {"wage": 2 * period.wage}
            other = agent.marginal_utility(c, State._of(period._tastes | richer))
            if not np.allclose(other, period.marginal(c)):
                raise ParameterError(
                    f"{period.describe('marginal_utility')} depends on the wage, so the utility of "
                    "more consumption at the same hours is not known. Compare value() instead."
                )
        self.ahead = None if self.pure else self._later_slopes()

    def _flows(self, outcomes: Outcomes) -> Array:
        """Return one period's part of the slope, (knot, household); if isoelastic, at 0 only."""
        scales = np.ones(1) if self.isoelastic else np.exp(self.knots)
        c = outcomes.consumption
        if self.basis.period.floor > 0:  # a lottery puts a trace of mass where nobody goes
            c = np.maximum(c, 1e-3 * self.basis.period.scale)
        with np.errstate(all="ignore"):  # less than a subsistence level has no utility
            marginal = np.array([outcomes.period.marginal(x * c) for x in scales])
        return np.where(marginal > 0, scales[:, None] * c * marginal, np.nan)

    def _later_slopes(self) -> Array:
        """Return the part of the slope that comes after each node of final assets."""
        passage, period = self.basis.passage(self.stage), self.basis.period
        weights, sums = passage.risks.weights(1 - period.agent.risk_aversion, 1.0), []
        for flow in self._flows(passage.outcomes):
            values = passage.by_node(flow)
            total = np.zeros(values.shape)
            for _ in range(1000):
                total += passage.expectations(values, weights, 50, period.discount).sum(axis=0)
                if not (np.abs(values) > 1e-9 * np.abs(total)).any():
                    break
            else:
                raise ConvergenceError("The value of more consumption did not converge.")
            sums.append(np.concatenate(list(total)))
        return np.array(sums)

    def at(self, members: Array, carried: Array) -> tuple[Array, Array]:
        """Return the value (member, P, n), and the slopes (knot, member, P, n)."""
        value, rho = (
            _value(self.stage, self.anchor, members, carried),
            self.basis.agent.risk_aversion,
        )
        outcomes, chances = _everybody(self.stage, members, carried)
        exponent = self.weight * (1 - rho)
        if self.ahead is not None:
            grids = self.stage.place(self.stage.limits, self.basis.offsets)
            rows = outcomes.row // chances.shape[1] % len(grids)
            node, up = (x[:, 0] for x in lottery(grids, outcomes.assets[:, None], rows))
            low, high = (self.ahead[:, outcomes.row, node + side] for side in (0, 1))
            slopes = _mean(self._flows(outcomes) + low + up * (high - low), chances)
        elif rho == 1:
            slopes = self.weight * _mean(1 + self.anchor.duration[outcomes.row], chances)[None]
        else:
            slopes = exponent * value[None]
        if self.isoelastic:
            slopes = slopes * np.exp(exponent * self.knots)[:, None, None, None]
        return value, slopes

    def equivalent(self, gap: Array, slopes: Array) -> Array:
        """Return the gain that raises value by `gap`. Between knots, log slopes are linear."""
        width, zero = self.knots[1] - self.knots[0], self.knots.size // 2
        with np.errstate(all="ignore"):
            rates = np.diff(np.log(slopes), axis=0) / width
            rates = np.where(np.abs(rates) < 1e-12, 1e-12, rates)
            areas = slopes[:-1] * np.expm1(rates * width) / rates
            below, above = np.cumsum(areas[zero - 1 :: -1], 0), np.cumsum(areas[zero:-1], 0)
            totals = np.concatenate([-below[::-1], 0 * gap[None], above])
            segment = zero + (above <= gap).sum(axis=0) - (totals[1 : zero + 1] > gap).sum(axis=0)
            segment = np.where(np.abs(gap) < NOTHING * slopes[zero], zero, segment)[None]
            total, slope, rate = (
                np.take_along_axis(x, segment, 0)[0] for x in (totals, slopes, rates)
            )
            return np.expm1(self.knots[segment[0]] + np.log1p(rate * (gap - total) / slope) / rate)


def _require_comparable(course: Course) -> None:
    old = course.before.agent
    for agent in (course.basis.agent, *(stage.agent for stage in course.stages)):
        for name in YARDSTICKS:
            if not np.array_equal(getattr(agent, name, 0), getattr(old, name, 0)):
                raise ParameterError(
                    f"{name} changes on this transition, so its utility is not comparable with "
                    "that of the old steady state."
                )


def _newborns(agent: Any, values: Array, shares: Array) -> Array:
    """Return the mean of values (..., P, n) over a newborn's first state and assets."""
    return values @ support(getattr(agent, "initial_wealth", 0.0))[1] @ shares[0]


def _gains(course: Course) -> tuple[Array, Array | None]:
    """Return the gains at date 0 by node (B, P, K), and of each date's newborns if any."""
    _require_comparable(course)
    baseline, later = Baseline(course.before), course.basis.stage
    anchor, finite, born = course.basis.solution._anchors, later.finite, []

    def wealth(agent: Any) -> Array:
        return support(getattr(agent, "initial_wealth", 0.0))[0][None]

    for stage in reversed(course.stages):
        anchor, later = stage.anchor(later, anchor, anchor.node), stage
        values = _value(stage, anchor, np.arange(1 if finite else stage.size), wealth(stage.agent))
        born.append(_newborns(stage.agent, values, stage.period.exogenous.shares))
    members = np.arange(later.size if finite else 1)
    carried = next(course.passages(course.origin)).incoming[: members.size]
    value, slopes = baseline.at(members, carried)
    living = baseline.equivalent(_value(later, anchor, members, carried) - value, slopes)
    old, shares = course.before.agent, course.before.period.exogenous.shares
    if not finite and old.survival == 1:
        return living, None
    value, slopes = (_newborns(old, x, shares) for x in baseline.at(members[:1], wealth(old)))
    gaps = np.concatenate(born[::-1]) - value
    return living, baseline.equivalent(gaps, slopes * np.ones(gaps.size))


def _with_gain(cells: Cells, gain: Array) -> Cells:
    held, column = cells.weighted(0) > 1e-12, cells.column
    if not np.isfinite(gain[held]).all():
        raise ParameterError(
            "For some households no change in consumption would match this transition, or the old "
            "steady state is not feasible. Compare a smaller change."
        )
    gain = np.nan_to_num(gain, posinf=0, neginf=0)
    cells.names, cells.column = (*cells.names, "gain"), lambda k: gain if k == "gain" else column(k)
    return cells


def welfare(journey: Journey, horizon: int) -> Welfare:
    """Return the gains of those alive at date 0, and of those born before the `horizon`."""
    parts, sums = [], dict[int, Array]()
    for i, course in enumerate(journey.courses):
        (living, unborn), (cells, node, heads) = _gains(course), journey.cells(i, 0)
        cells, basis = _with_gain(cells, living.ravel()[node]), course.basis
        parts.append((basis.name, basis.share * heads, cells))
        age, mass = node // living[0].size, basis.share * heads * cells.weighted(0)
        totals = np.array([np.bincount(age, mass * x) for x in (cells.column("gain"), 1)])
        cohorts = {-older: totals[:, older] for older in range(1, totals.shape[1])}
        if unborn is not None and journey.births:
            births = course.cohort if basis.stage.finite else 1 - course.before.agent.survival
            cohorts |= {t: basis.share * births * np.array([unborn[t], 1]) for t in range(horizon)}
        sums |= {born: sums.get(born, 0) + pair for born, pair in cohorts.items()}
    total = sum(weight for _, weight, _ in parts)
    people = pool([(name, weight / total, cells) for name, weight, cells in parts if weight > 0])
    return Welfare(people, {t: sums[t][0] / sums[t][1] for t in sorted(sums) if sums[t][1] > 0})
