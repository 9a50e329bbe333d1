"""The households that a query on a solution asks about, read from its arguments."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks
from hetmacro.arrays import Answer, Array, unwrap
from hetmacro.engine.asymptote import warn_if_bending
from hetmacro.engine.outcomes import Outcomes
from hetmacro.engine.period import Period
from hetmacro.engine.policy import SavingPolicy
from hetmacro.engine.preferences import PREFERENCE_HOOKS
from hetmacro.engine.prospects import Prospects
from hetmacro.engine.solved import SolvedType
from hetmacro.engine.stock import StockTerms
from hetmacro.engine.stock_queries import AtCash, StockProspects, at_cash
from hetmacro.errors import ParameterError
from hetmacro.labels import require_one_index

Keywords = dict[str, object]


class Query(NamedTuple):
    """The households that a query asks about."""

    outcomes: Outcomes  # flat, and per unit of permanent income
    permanent_income: Array  # in the shape of the answer
    where: Keywords  # their age, or the state of the economy
    ways: AtCash | None = None  # with a second state, `outcomes` has an entry for each of these

    def each(self, values: Array) -> Array:
        """Return each household's mean of the entries of `outcomes`."""
        return values if self.ways is None else self.ways.mean(values)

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


class Asked(NamedTuple):
    """A query's arguments, broadcast together."""

    amounts: Array
    place: Array  # the state, or once an option is chosen, the row
    permanent_income: Array
    stock: Array | None  # any second state, as the engine counts it


def of_the_economy(solved: SolvedType, where: Keywords) -> Keywords:
    """Return the keywords that are not about the household itself."""
    own = solved.keywords("permanent_income")
    return {name: x for name, x in where.items() if name not in own}


def _permanent_income(period: Period, where: Keywords) -> Array:
    """Return the permanent income that a query is at."""
    level = checks.numbers("permanent_income", where.get("permanent_income", period.unit), above=0)
    if (level != 1).any() and not period.plain.traits.scaled:
        raise ParameterError(f"{period.traits.name} has no permanent_income to set.")
    if period.levels is not None and not np.allclose(level, period.unit, 1e-9, 0):
        raise ParameterError(
            f"permanent_income is {checks.show(where['permanent_income'])}, but the hooks of "
            f"{period.traits.name} do not scale with it, so it was solved only for "
            f"{period.unit:.6g}. Leave it out."
        )
    return level


def _carried_in(terms: StockTerms, where: Keywords) -> Array:
    """Return the amount of the second state that a query gives."""
    name = terms.state.name
    if name not in where:
        raise ParameterError(f"{name}= is needed: the amount of it that the household carries in.")
    bounds = {"at_least": 0} if terms.state.is_traded else {}
    return checks.numbers(name, where[name], **bounds)


def _on_the_grid(terms: StockTerms, given: Array, permanent_income: Array) -> Array:
    """Return the second state as the engine counts it, unless it is past the ends of its grid."""
    unit = np.ones(given.shape) if terms.state.is_income else permanent_income
    stock = given / unit
    low, high = terms.opening[0, [0, -1]]
    outside = np.abs(stock - stock.clip(low, high)) > 1e-9 * (high - low)
    if outside.any():
        own = unit[outside].flat[0]
        raise ParameterError(
            f"{terms.state.name} is {given[outside].flat[0]:.6g}, but its grid runs from "
            f"{low * own:.6g} to {high * own:.6g}. No household gets beyond that. Ask "
            "within it, or raise the end with grid=hm.AssetGrid(top=...)."
        )
    return stock


def _together(name: str, amount: ArrayLike, period: Period, where: Keywords, chosen: bool) -> Asked:
    """Return what a query asks about, before or after an option is `chosen`."""
    options = period.options
    given = {name: checks.numbers(name, amount), "state": period.states.index(where.get("state"))}
    keywords = options.names[0 if chosen else 1 :]
    given |= {keyword: options.place(keyword, where.get(keyword)) for keyword in keywords}
    given["permanent_income"] = _permanent_income(period, where)
    terms = period.stock
    if terms is not None and not terms.state.is_income:
        given[terms.state.name] = _carried_in(terms, where)
    try:
        arrays = dict(zip(given, np.broadcast_arrays(*given.values()), strict=True))
    except ValueError:
        *first, last = given
        raise ParameterError(
            f"{', '.join(first)} and {last} have the shapes {[x.shape for x in given.values()]}, "
            "which do not broadcast together."
        ) from None
    index = arrays["state"] * options.nodes
    for keyword in reversed(keywords):
        index = index * options.size + arrays[keyword]
    level = arrays["permanent_income"]
    stock = None if terms is None else _on_the_grid(terms, arrays[terms.state.name], level)
    return Asked(arrays[name], np.asarray(index), level, stock)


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
    destitute = np.full(preferences.shape, 1e-30 * period.scale) + preferences.subsistence
    most_earned = preferences.earnings(destitute) - preferences.subsistence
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
    spare = people.cash + people.budget.most_earned - people.limit
    short = prospects.mean(spare < -1e-12 * (people.period.scale + np.abs(people.limit))) > 0
    if short.any():
        raise ParameterError(
            f"wealth is {wealth[short][0]:.6g}, with which the household may be unable to stay "
            "within its borrowing limit. Ask at higher wealth."
        )


def _policy_for(solved: SolvedType, where: Keywords) -> SavingPolicy:
    policy = solved.policy_at(of_the_economy(solved, where))
    policy.period.probe.check(*PREFERENCE_HOOKS)
    return policy


def _ways_at(policy: SavingPolicy, asked: Asked, cash: Array, where: Keywords) -> AtCash:
    """Return how households with a second state may go on."""
    assert asked.stock is not None
    given = where.get("adjusted")
    if given is not None and (not np.isscalar(given) or given not in (False, True)):
        raise ParameterError(f"adjusted is {checks.show(given)}, but must be True or False.")
    adjusted = None if given is None else bool(given)
    ways = at_cash(policy, asked.place.ravel(), asked.stock.ravel(), cash, adjusted)
    _require_open(policy.period, ways.outcomes.row)
    if adjusted:
        short = ways.mean(ways.outcomes.consumption < -1e-9 * policy.period.scale) > 0
        if short.any():
            raise ParameterError(
                f"cash is {asked.amounts.ravel()[short][0]:.6g}, with which the household cannot "
                "pay to adjust. Ask at higher cash, or leave out adjusted=True."
            )
    return ways


def on_cash(solved: SolvedType, cash: ArrayLike, where: Keywords) -> Query:
    """Return the households of a query on cash on hand."""
    require_one_index(cash=cash, **where)
    economy = of_the_economy(solved, where)
    policy = _policy_for(solved, where)
    asked = _together("cash", cash, policy.period, where, chosen=True)
    level = asked.permanent_income
    row = asked.place.ravel()
    if asked.stock is None:
        _require_open(policy.period, row)
    ratios = _feasible(policy, row, asked.amounts.ravel(), level.ravel())
    if asked.stock is not None:
        ways = _ways_at(policy, asked, ratios, where)
        return Query(ways.outcomes, level, economy, ways)
    warn_if_bending(policy, row, ratios)
    return Query(Outcomes.at_cash(policy, row, ratios), level, economy)


def on_wealth(solved: SolvedType, wealth: ArrayLike, where: Keywords) -> tuple[Query, Prospects]:
    """Return the households of a query on the wealth carried in, and what may become of them."""
    traits = solved.problem.traits
    is_traded = traits.second is not None and traits.second.is_traded
    for name in (traits.options.name, "adjusted" * is_traded):
        if name and name in where:
            raise ParameterError(
                f"{name}= is given, but a query on wealth comes before the choice. Leave "
                "it out, or ask at the cash that goes with that option."
            )
    require_one_index(wealth=wealth, **where)
    policy = _policy_for(solved, where)
    period = policy.period
    amounts, state, level, stock = _together("wealth", wealth, period, where, chosen=False)
    carried = (amounts / level).ravel() / np.ravel(period.budget.windfall)[0]
    if stock is None:
        prospects = Prospects(policy, state.ravel(), carried)
    else:
        prospects = StockProspects(policy, state.ravel(), carried, stock.ravel())
    _require_affordable(prospects, amounts.ravel())
    people = prospects.outcomes
    if stock is None:
        possible = prospects.chances.ravel() > 0
        warn_if_bending(policy, people.row[possible], people.cash[possible])
    return Query(people, level, of_the_economy(solved, where)), prospects


def between_nodes(solved: SolvedType, where: Keywords) -> tuple[Array, Keywords]:
    """Return the cash halfway between a policy's nodes, and the keywords that go with it."""
    economy = of_the_economy(solved, where)
    policy = solved.policy_at(economy)
    period = policy.period
    states = period.states.index(where.get("state", np.arange(len(period.states))))
    if period.has_sides:
        nodes = policy.grid[0] + (period.budget.floor or 0)
        nodes = nodes[nodes <= policy.grid[0, -1]]
    else:
        nodes = policy.nodes[states, : policy.solved]
    cash = period.unit * (nodes[..., 1:] + nodes[..., :-1]) / 2
    options = {name: where.get(name) for name in period.options.names}
    if period.stock is None:
        return cash, economy | options | {"state": states[..., None]}
    second = period.stock.state
    amounts = period.unit * period.stock.opening[0]
    stock = np.asarray(where.get(second.name, (amounts[1:] + amounts[:-1])[::5] / 2))[..., None]
    cash = cash * stock if second.is_income else cash
    return cash, where | {
        "state": states.reshape(*states.shape, *[1] * stock.ndim),
        second.name: stock,
    }
