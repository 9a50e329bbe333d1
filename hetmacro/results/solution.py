"""What every solved household can be asked."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks
from hetmacro.arrays import Answer, Array, unwrap
from hetmacro.display import Summary
from hetmacro.engine.asymptote import warn_if_bending
from hetmacro.engine.cross_section import CrossSection, Part
from hetmacro.engine.euler import euler_errors
from hetmacro.engine.groups import Group, Outcome
from hetmacro.engine.outcomes import Outcomes, amounts_of
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.preferences import PREFERENCE_HOOKS
from hetmacro.engine.prospects import Prospects
from hetmacro.engine.recursion import averaged
from hetmacro.engine.solved import AtConstantPrices, SolvedType, SolvedTypes
from hetmacro.engine.value import expected_value, relative_value
from hetmacro.errors import ParameterError
from hetmacro.labels import require_one_index
from hetmacro.namespace import Lazy
from hetmacro.parameters import FrozenMap
from hetmacro.results import views
from hetmacro.results.model import SolvedModel

if TYPE_CHECKING:
    import pandas as pd


class Query(NamedTuple):
    """The households that a query asks about."""

    outcomes: Outcomes  # flat, and per unit of permanent income
    permanent_income: Array  # in the shape of the answer
    where: dict[str, object]  # their age, or the state of the economy

    def ratios(self, values: Array) -> Answer:
        """Return an entry for each household in the shape of the answer."""
        return unwrap(values.reshape(self.permanent_income.shape))

    def levels(self, values: Array, degree: float = 1.0) -> Answer:
        """Return the same, times permanent income to a power."""
        return unwrap(self.ratios(values) * self.permanent_income**degree)

    def utility(self, values: Array, periods: Array) -> Answer:
        """Return lifetime utility, given that per unit of permanent income and its duration."""
        preferences = self.outcomes.period.preferences
        if preferences.logarithmic:
            return self.ratios(values + periods * np.log(self.permanent_income.ravel()))
        return self.levels(values, degree=1 - preferences.curvature)


def _of_the_economy(solved: SolvedType, where: dict[str, object]) -> dict[str, object]:
    own = "state", "permanent_income", *solved.problem.traits.options.names
    return {name: x for name, x in where.items() if name not in own}


def _permanent_income(period: Period, where: dict[str, object]) -> Array:
    """Return the permanent income that a query is at."""
    level = checks.numbers("permanent_income", where.get("permanent_income", period.unit), above=0)
    if (level != 1).any() and not period.traits.scaled:
        raise ParameterError(f"{period.traits.name} has no permanent_income to set.")
    if period.levels is not None and not np.allclose(level, period.unit, 1e-9, 0):
        raise ParameterError(
            f"permanent_income is {checks.show(where['permanent_income'])}, but the hooks of "
            f"{period.traits.name} do not scale with it, so it was solved only for "
            f"{period.unit:.6g}. Leave it out."
        )
    return level


def _together(
    name: str, amount: ArrayLike, period: Period, where: dict[str, object], chosen: bool
) -> list[Array]:
    """Return a query's amounts, its states or once `chosen` its rows, and its permanent income."""
    options = period.options
    given = {name: checks.numbers(name, amount), "state": period.states.index(where.get("state"))}
    keywords = options.names[0 if chosen else 1 :]
    given |= {keyword: options.place(keyword, where.get(keyword)) for keyword in keywords}
    given["permanent_income"] = _permanent_income(period, where)
    try:
        amounts, index, *places, level = np.broadcast_arrays(*given.values())
    except ValueError:
        *first, last = given
        raise ParameterError(
            f"{', '.join(first)} and {last} have the shapes {[x.shape for x in given.values()]}, "
            "which do not broadcast together."
        ) from None
    for place in reversed(places):
        index = index * options.size + place
    return [amounts, np.asarray(index), level]


def _require_open(period: Period, row: Array) -> None:
    closed = np.asarray(~period.open_rows[0, row])
    if closed.any():
        options = period.options
        given = options.columns(len(period.states))
        shown = ", ".join(f"{name} = {given[name][row[closed].flat[0]]:g}" for name in given)
        raise ParameterError(
            f"{period.traits.describe('choice_allowed')} closes the option that this query has, at "
            f"{shown}. Give {options.name}= one that is open there."
        )


def _feasible(policy: SavingPolicy, row: Array, cash: Array, permanent_income: Array) -> Array:
    """Return cash per unit of permanent income, or refuse what is too little to keep the limit."""
    period = policy.period
    preferences = period.preferences
    most_earned = preferences.earnings(np.full(preferences.shape, 1e-30 * period.scale))
    least = policy.limits[0] - np.broadcast_to(most_earned, preferences.shape).ravel()[row]
    ratios = cash / permanent_income
    short = least - ratios > 1e-12 * (period.scale + np.abs(least))
    if short.any():
        i = short.argmax()
        raise ParameterError(
            f"cash is {cash[i]:.6g}, but with less than {least[i] * permanent_income[i]:.6g} "
            "the household cannot stay within its borrowing limit."
        )
    return np.maximum(ratios, least)


def _require_affordable(prospects: Prospects, wealth: Array) -> None:
    """Refuse wealth with which a household may be unable to keep the limit."""
    people = prospects.outcomes
    spare = people.cash + people.budget.wage - people.limit
    short = prospects.mean(spare < -1e-12 * (people.period.scale + np.abs(people.limit))) > 0
    if short.any():
        raise ParameterError(
            f"wealth is {wealth[short][0]:.6g}, with which the household may be unable to stay "
            "within its borrowing limit. Ask at higher wealth."
        )


class Solution(SolvedModel):
    """A solved household, as returned by `Agent.solve` or found in a market's result.

    The queries `consumption`, `assets`, `hours`, `risky_share`, `mpc`, `value` and `euler_errors`
    take cash on hand, a number or an array, on or off the grid. Beyond the last node the policy is
    extended linearly, with a warning if it still bends there, or with permanent income toward its
    analytic limit. Where hours are a choice, cash on hand excludes the pay for them. The other
    arguments are keywords:

    state : int, str, dict or array_like
        The exogenous state, if there are several: its number, its name, or one of these for each
        chain, as in ``{"employment": "employed", "discount": 0}``.
    NAME, last_NAME : float or array_like
        With a `Choice` of that name: the option taken, and the last one if that is a state.
    age : float
        Over a life cycle, in years.
    permanent_income : float or array_like
        For households that have one; 1 by default. Amounts are levels at it. If the hooks do not
        scale with it, it is that of the `age`.
    aggregate_state, K
        Under aggregate risk, the state of the economy. So is each further statistic of the rule,
        which defaults to its usual value at that `K`.

    The queries `probabilities`, `expected_value` and `expected` take the wealth carried in, and the
    same keywords but NAME. They average over this period's transitory and taste shocks. With a
    portfolio, they take that wealth to be all safe.

    Attributes
    ----------
    agent : Agent
        The household that was solved.
    prices : dict
        The prices that it faced, unless they move with aggregate risk.
    """

    agent: Any
    prices: FrozenMap[Any]
    _solved: SolvedType

    def __init__(self, record: SolvedTypes) -> None:
        super().__init__(record)
        (solved,) = record.types
        self._set(_solved=solved, agent=solved.problem.agent)
        if isinstance(solved, AtConstantPrices):
            self._set(prices=FrozenMap(solved.solved.prices))

    def _query(self, cash: ArrayLike, where: dict[str, object]) -> Query:
        require_one_index(cash=cash, **where)
        economy = _of_the_economy(self._solved, where)
        policy = self._solved.policy_at(economy)
        period = policy.period
        period.probe.check(*PREFERENCE_HOOKS)
        amounts, row, level = _together("cash", cash, period, where, chosen=True)
        _require_open(period, row)
        ratios = _feasible(policy, row.ravel(), amounts.ravel(), level.ravel())
        warn_if_bending(policy, row.ravel(), ratios)
        return Query(Outcomes.at_cash(policy, row.ravel(), ratios), level, economy)

    def consumption(self, cash: ArrayLike, **where: object) -> Answer:
        """Return consumption at this cash on hand."""
        query = self._query(cash, where)
        return query.levels(query.outcomes.consumption)

    def assets(self, cash: ArrayLike, **where: object) -> Answer:
        """Return end-of-period assets at this cash on hand."""
        query = self._query(cash, where)
        return query.levels(query.outcomes.assets)

    def hours(self, cash: ArrayLike, **where: object) -> Answer:
        """Return the hours chosen at this cash on hand."""
        query = self._query(cash, where)
        if not query.outcomes.period.preferences.chooses_hours:
            raise ParameterError(
                f"hours is fixed at {self.agent.hours}. For a choice, use Leisure."
            )
        return query.ratios(query.outcomes.hours)

    def risky_share(self, cash: ArrayLike, **where: object) -> Answer:
        """Return the share of end-of-period assets that is risky, at this cash on hand."""
        if self._solved.policy.period.returns is None:
            raise ParameterError(
                f"portfolio is None, so {type(self.agent).__name__} has no risky_share. Pass "
                "portfolio=hm.Portfolio(...)."
            )
        query = self._query(cash, where)
        return query.ratios(query.outcomes.risky_share)

    def mpc(self, cash: ArrayLike, **where: object) -> Answer:
        """Return the marginal propensity to consume in one period, at given prices."""
        query = self._query(cash, where)
        return query.ratios(query.outcomes.mpc)

    def value(self, cash: ArrayLike, **where: object) -> Answer:
        """Return expected lifetime utility, this period's included."""
        query = self._query(cash, where)
        outcomes = query.outcomes
        anchor = self._solved.anchor_at(query.where)
        value = relative_value(outcomes, anchor.node) + anchor.value[0, outcomes.row]
        if np.isnan(value).any():
            raise ParameterError(
                f"{outcomes.period.traits.describe('utility')} is NaN at the consumption of "
                f"{outcomes.consumption[np.isnan(value)][0]:.6g} that this cash allows. Ask at "
                "higher cash."
            )
        return query.utility(value, 1 + anchor.duration[0, outcomes.row])

    def _prospects(self, wealth: ArrayLike, where: dict[str, object]) -> tuple[Query, Prospects]:
        options = self._solved.problem.traits.options
        if options.name and options.name in where:
            raise ParameterError(
                f"{options.name}= is given, but a query on wealth comes before the choice. Leave "
                "it out, or ask at the cash that goes with that option."
            )
        require_one_index(wealth=wealth, **where)
        economy = _of_the_economy(self._solved, where)
        policy = self._solved.policy_at(economy)
        period = policy.period
        period.probe.check(*PREFERENCE_HOOKS)
        amounts, state, level = _together("wealth", wealth, period, where, chosen=False)
        carried = (amounts / level).ravel() / np.ravel(period.budget.windfall)[0]
        prospects = Prospects(policy, state.ravel(), carried)
        _require_affordable(prospects, amounts.ravel())
        people = prospects.outcomes
        possible = prospects.chances.ravel() > 0
        warn_if_bending(policy, people.row[possible], people.cash[possible])
        return Query(people, level, economy), prospects

    def probabilities(self, wealth: ArrayLike, **where: object) -> Answer:
        """Return the chance of each option at this wealth, on a first axis in their order."""
        if not self._solved.policy.period.nonconcave:
            raise ParameterError(
                f"{type(self.agent).__name__} has no options. Give it a parameter that holds a "
                "Choice."
            )
        query, prospects = self._prospects(wealth, where)
        return prospects.chances.sum(axis=1).T.reshape(-1, *query.permanent_income.shape)

    def expected_value(self, wealth: ArrayLike, **where: object) -> Answer:
        """Return lifetime utility at this wealth, before transitory and taste shocks."""
        query, prospects = self._prospects(wealth, where)
        anchor = self._solved.anchor_at(query.where)
        periods = prospects.mean(1 + anchor.duration[0, query.outcomes.row])
        value = averaged(query.outcomes.period.preferences, expected_value(prospects, anchor))
        return query.utility(value, periods)

    def expected(self, outcome: Outcome, wealth: ArrayLike, **where: object) -> Answer:
        """Return the mean at this wealth of a column, or of a function of the columns."""
        query, prospects = self._prospects(wealth, where)
        people = query.outcomes
        income = np.repeat(query.permanent_income.ravel(), np.prod(prospects.shape[1:]))

        def column(name: str) -> Array:
            if name == "permanent_income":
                return income
            return people[name] * income if name in amounts_of(people.period) else people[name]

        columns = Lazy((*people.names, "permanent_income"), column)
        group = Group([Part("", 1.0, CrossSection(columns, prospects.chances.ravel()))])
        with np.errstate(all="ignore"):
            return query.ratios(prospects.mean(group.numbers(outcome)))

    def euler_errors(self, cash: ArrayLike | None = None, **where: object) -> Answer:
        """Return how far consumption is from what the Euler equation implies, as a fraction.

        The error is absolute, and zero where the borrowing limit rightly binds.

        Parameters
        ----------
        cash : float or array_like, optional
            By default, the points halfway between the policy's nodes, where errors are largest,
            with one row per state.
        **where
            As for the other queries. A life cycle with no `age` gives a first axis of ages.

        Returns
        -------
        float or ndarray
        """
        lifetime = self._solved.problem.traits.lifetime
        if lifetime is not None and "age" not in where:
            return np.array([self.euler_errors(cash, age=age, **where) for age in lifetime.years])
        if cash is None:
            economy = _of_the_economy(self._solved, where)
            policy = self._solved.policy_at(economy)
            period = policy.period
            states = period.states.index(where.get("state", np.arange(len(period.states))))
            if period.nonconcave:
                nodes = policy.grid[0] + (period.budget.floor or 0)
                nodes = nodes[nodes <= policy.grid[0, -1]]
            else:
                nodes = policy.nodes[states, : policy.solved]
            cash = period.unit * (nodes[..., 1:] + nodes[..., :-1]) / 2
            options = {name: where.get(name) for name in period.options.names}
            where = economy | options | {"state": states[..., None]}
        query = self._query(cash, where)
        return query.ratios(euler_errors(query.outcomes, self._solved.policy_after(query.where)))

    def to_frame(self) -> "pd.DataFrame":
        """Return cash, consumption, assets and the MPC at each node, state, and age or economy."""
        return views.policy_frame(self._solved)

    def _summary(self) -> Summary:
        return views.solution_summary(self._solved)
