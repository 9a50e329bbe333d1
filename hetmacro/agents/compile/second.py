"""An agent's second state: which it has, and what the hooks that bear on it give."""

from collections.abc import Mapping
from dataclasses import replace
from inspect import signature

import numpy as np

from hetmacro import checks
from hetmacro.agents.compile.batch import Batch
from hetmacro.agents.compile.features import Features, Household
from hetmacro.agents.compile.hooks import Hooks
from hetmacro.agents.hours import ChosenHours
from hetmacro.agents.second_state import ILLIQUID_HOOKS, LAW, Illiquid, Stock
from hetmacro.arrays import Array, Numbers
from hetmacro.cached import cached_property
from hetmacro.engine.budget import CONSUMPTION_TAX, LUMP_SUM, Budget
from hetmacro.engine.moves import rebin
from hetmacro.engine.preferences import Preferences
from hetmacro.engine.stock import INCOME, Nodes, SecondState, StockTerms
from hetmacro.engine.work import Schedule
from hetmacro.errors import ParameterError
from hetmacro.grids import refined_grid
from hetmacro.namespace import Prices, State, names_read
from hetmacro.parameters import fields_of
from hetmacro.shocks.discrete import Support, support

COST = "adjustment_cost"
SPREAD = np.linspace(-5, 5, 201)  # standard normal points, for newborns' permanent income


def declared_second(parameters: Mapping[str, object]) -> SecondState | None:
    """Return the second state that an agent's parameters turn on, if any."""
    found = {name: x for name, x in parameters.items() if isinstance(x, Illiquid | Stock)}
    if len(found) > 1:
        raise ParameterError(
            f"{' and '.join(found)} each hold an Illiquid or a Stock, but there can be only one "
            "second state. Keep one, and write the other as a MarkovChain or a Choice."
        )
    if not found:
        return None
    ((name, given),) = found.items()
    grid = refined_grid(given.grid)
    if isinstance(given, Illiquid):
        return SecondState(name, "illiquid", grid, support(given.initial), given.capital)
    return SecondState(name, "income" if name == INCOME else "stock", grid, support(given.initial))


def hooks_of(second: SecondState | None) -> tuple[str, ...]:
    """Return the hooks that mean something only beside this second state."""
    if second is None or second.is_income:
        return ()
    return ILLIQUID_HOOKS if second.is_traded else (LAW,)


def _require_declared(agent: Household) -> None:
    """Refuse a second state that has no annotation, or that a number has replaced."""
    for cls in type(agent).__mro__:
        for name, value in vars(cls).items():
            if not isinstance(value, Illiquid | Stock):
                continue
            kind = type(value).__name__
            if name not in fields_of(type(agent)):  # type: ignore[arg-type]
                raise ParameterError(
                    f"{cls.__name__}.{name} has no annotation, so it would have no effect. Write "
                    f"'{name}: hm.{kind} = ...' in the class."
                )
            if not isinstance(given := getattr(agent, name), Illiquid | Stock | None):
                raise ParameterError(
                    f"{name} is {checks.show(given)}, but must be an hm.{kind}, or None to go "
                    f"without. For what newborns hold, write hm.{kind}(initial=...)."
                )


def require_second_fits(agent: Household, second: SecondState | None, own: list[str]) -> None:
    """Refuse misspelt or missing hooks, and features that a second state cannot go with."""
    _require_declared(agent)
    if second is None:
        return
    name = type(agent).__name__
    for cls in type(agent).__mro__:
        checks.hook_names(cls, hooks_of(second))
    if COST in own and list(signature(getattr(agent, COST)).parameters)[:2] == ["held", "deposit"]:
        raise ParameterError(
            f"{name}.{COST} takes held before deposit, but is given them the other way round. "
            f"Define {COST}(self, deposit, held, state, prices)."
        )
    if second.kind == "stock" and not callable(getattr(agent, LAW, None)):
        raise ParameterError(
            f"{second.name} holds a Stock, but {name} has no hook {LAW}. Define "
            f"{LAW}(self, c, state, prices), which returns {second.next_name}."
        )
    if second.is_income and second.initial.values.any():
        raise ParameterError(
            f"{INCOME}.initial is given, but newborns' permanent income is set by initial_income. "
            "Write hm.Stock() without it."
        )
    for other in ("portfolio", "elasticity_of_substitution"):
        if getattr(agent, other) is not None:
            raise ParameterError(
                f"{other} is given, but cannot yet go with a second state such as {second.name}. "
                "Drop one."
            )
    asset = getattr(agent, second.name)
    if second.is_traded and asset.taste_scale and not asset.fixed_cost and COST not in own:
        raise without_fixed_cost(second, asset)


def without_fixed_cost(second: SecondState, asset: Illiquid) -> ParameterError:
    """Return the error for taste shocks that have nothing to smooth."""
    return ParameterError(
        f"{second.name}.taste_scale is {asset.taste_scale:g}, but there is no fixed cost, so "
        "adjusting is never worse than keeping. Give a fixed_cost, or drop taste_scale."
    )


def with_newborns(features: Features) -> Features:
    """Return the features with the second state and the newborns told of each other."""
    second = features.second
    if second is None:
        return features
    newborns = features.newborns
    if not second.is_income:
        return features._replace(newborns=newborns._replace(stock=second.initial))
    if not features.scaled:
        raise ParameterError(
            f"{INCOME} holds a Stock, but this household has no permanent income. Subclass an "
            "IndShockConsumer or a LifeCycleConsumer, or rename the Stock."
        )
    initial = newborns.income
    if sd := newborns.income_sd:
        chances = np.exp(-(SPREAD**2) / 2) / np.exp(-(SPREAD**2) / 2).sum()
        factors = np.exp(sd * SPREAD) / (chances @ np.exp(sd * SPREAD))
        initial = Support(np.kron(initial.values, factors), np.kron(initial.chances, chances))
    return features._replace(second=second._replace(initial=initial))


def at_first_amount(batch: Batch) -> Batch:
    """Return a batch with any second state at its mean among newborns."""
    second = batch.features.second
    if second is None or second.is_income:
        return batch
    amount = float(second.initial.values @ second.initial.chances)
    return replace(batch, stock=amount, next_stock=amount or 1.0)  # it may take a house to live


def on_grid(batch: Batch, nodes: Nodes) -> Batch:
    """Return a batch with a row for each node of its second state."""
    features = batch.features
    second = features.second
    assert second is not None
    born_at = rebin(second.initial.chances[None], second.initial.values, nodes.opening[0])[0]
    options = features.options._replace(born_at=born_at)
    node = options.node_of(np.arange(len(batch.states) * options.rows_per_state))
    opening, final = (table[:, node, None, None] for table in nodes)
    batch = replace(batch, features=features._replace(options=options))
    if second.is_income:
        return replace(batch, permanent_income=opening)
    return replace(batch, stock=opening, next_stock=final.clip(1e-6 * nodes.final[:, 1].min()))


def require_one_wage(terms: StockTerms, batch: Batch, budget: Budget) -> None:
    """Refuse a wage for chosen hours that depends on an illiquid asset."""
    if not terms.state.is_traded or np.ndim(budget.wage) == 0:
        return
    by_node = np.reshape(budget.wage, (batch.size, len(batch.states), batch.options.nodes, -1))
    if not np.allclose(by_node, by_node[:, :, :1], rtol=1e-7, atol=1e-9 * budget.scale):
        raise ParameterError(
            f"The pay for an hour depends on {terms.state.name}, which it cannot yet do where "
            "hours is a choice. Fix hours, or make them a Choice among a few."
        )


class StockRules:
    """The hooks of a household with a second state. See `Rules` for its methods."""

    def __init__(
        self, hooks: Hooks, features: Features, budget: Budget, preferences: Preferences
    ) -> None:
        assert features.second is not None
        self._hooks = hooks
        self._own = features.own_hooks
        self._second = features.second
        self.facts = features.stock_facts
        self._budget = budget
        self._preferences = preferences

    def _table(self, hook: str, budget: Budget, *amounts: Numbers) -> Array:
        arguments = *amounts, State(budget.states), Prices(budget.prices)
        return self._hooks.table(hook, budget.shape, *arguments)  # type: ignore[arg-type]

    def _read_by(self, hook: str, budget: Budget) -> frozenset[str]:
        """Return the states that a hook reads."""
        of_tastes = hook.endswith(("utility", "worked")) and hook != "choice_utility"
        state = State(self._preferences.states if of_tastes else budget.states)
        amount = np.full(1, budget.scale)
        prices = Prices(budget.prices)
        arguments = {
            "labor": (state,),
            "choice_utility": (state,),
            "gross_return": (amount, state, prices),
            LAW: (amount, state, prices),
            COST: (amount, amount, state, prices),
        }
        self._hooks.call(
            hook, *arguments.get(hook, (amount, state) if of_tastes else (state, prices))
        )
        return names_read(state)

    @cached_property
    def _readers(self) -> frozenset[str]:
        """The user's hooks that read the second state."""
        if self.facts is not None:
            return self.facts.readers
        names = {self._second.name, self._second.next_name}
        hooks = self._own - {"states", "choice_chances", "risky_return"}
        readers = {hook for hook in hooks if names & self._read_by(hook, self._budget)}
        return frozenset(readers | ({"income"} if "labor" in readers else set()))

    def reads(self, *hooks: str) -> bool:
        """Say whether any of these hooks reads the second state."""
        return not self._readers.isdisjoint(hooks)

    def moved(self, budget: Budget, stock: Numbers) -> Budget:
        """Return the budget of the same households, if they carry in this much."""
        moved = budget.with_states({self._second.name: self._second.level(budget.states, stock)})
        if self.reads("income"):
            income = self._table("income", moved)
            wage: Numbers = 0.0
            if self._preferences.chooses_hours:
                wage = self._table("income", moved.with_states({"hours": 1.0})) - income
            moved = replace(moved, income=income + moved.prices.get(LUMP_SUM, 0.0), wage=wage)
        if moved.linear and self.reads("gross_return"):
            moved = replace(moved, returns=self._table("gross_return", moved, np.ones(1)))
        return moved

    def labor(self, budget: Budget) -> Array:
        """Return their efficiency units; per hour, if hours are a choice."""
        if self._preferences.chooses_hours:
            budget = budget.with_states({"hours": 1.0})
        return self._hooks.table("labor", budget.shape, State(budget.states))

    def option_utility(self, budget: Budget) -> Numbers:
        """Return what their option adds to utility."""
        if "choice_utility" not in self._own:
            return 0.0
        return self._hooks.table("choice_utility", budget.shape, State(budget.states))

    def allowed(self, budget: Budget) -> Numbers:
        """Return whether it is open."""
        return self._table("choice_allowed", budget) if "choice_allowed" in self._own else 1.0

    def _not_negative(self, hook: str, values: Array, remedy: str) -> Array:
        if values.size and values.min() < 0:
            raise ParameterError(
                f"{self._hooks.describe(hook)} gives {values.min():.6g} at {self._hooks.where}, "
                f"but must not be negative. {remedy}."
            )
        return values

    def units(self, budget: Budget) -> Array:
        """Return the units of an illiquid asset that they hold, per unit carried in."""
        units = self._table("illiquid_return", budget)
        return self._not_negative("illiquid_return", units, "It includes the principal")

    def cost(self, budget: Budget, deposit: Array, held: Numbers) -> Array:
        """Return what it costs them to adjust."""
        cost = self._table(COST, budget, deposit, held)
        return self._not_negative(
            COST, cost, "Use np.abs(deposit), and write any subsidy as a higher illiquid_return"
        )

    def states_of_cost(self, budget: Budget) -> frozenset[str]:
        """Return the states on which that depends, but for those that tell only the unit."""
        if COST not in self._own and "illiquid_return" not in self._own:
            return frozenset()
        return self._read_by(COST, budget) | self._read_by("illiquid_return", budget)

    def law(self, budget: Budget, consumption: Array) -> Array:
        """Return the stock with which they end."""
        if self._second.is_income:
            return np.broadcast_to(
                budget.states[INCOME], np.broadcast_shapes(budget.shape, consumption.shape)
            )
        return self._table(LAW, budget, consumption / (1 + budget.prices.get(CONSUMPTION_TAX, 0.0)))

    def require_given_hours(self, hook: str) -> None:
        """Refuse a hook of the second state that reads hours which are chosen."""
        if self._preferences.chooses_hours and "hours" in self._read_by(hook, self._budget):
            raise ParameterError(
                f"{self._hooks.describe(hook)} reads state.hours, which it cannot yet do where "
                "hours is a choice. Fix hours, or make them a Choice among a few."
            )


def terms_of(
    hooks: Hooks, batch: Batch, budget: Budget, preferences: Preferences, prices: Prices
) -> StockTerms:
    """Return the terms at the one amount that a batch has. `prices` notes what the hooks read."""
    features = batch.features
    second = features.second
    assert second is not None
    rules = StockRules(hooks, features, budget, preferences)
    here = np.full((1, 1), np.ravel(batch.stock)[0])
    terms = StockTerms(second, here, here, rules, steers=second.is_traded)
    if isinstance(preferences.work, Schedule) and rules.reads("income"):
        raise ParameterError(
            f"{hooks.describe('income')} reads {second.name} and is not linear in chosen hours, "
            "which it cannot yet be at once. Fix hours, or make them a Choice among a few."
        )
    if second.is_traded:
        asset = getattr(hooks.agent, second.name)
        terms = replace(
            terms, price=asset.price, chance=asset.chance, taste_scale=asset.taste_scale
        )
    if (facts := features.stock_facts) is not None:
        return replace(terms, steers=facts.steers, has_fixed_cost=facts.has_fixed_cost)
    state = State(budget.states)
    amounts = budget.scale * np.array([0.01, 1.0, 30.0])
    calls = {
        "illiquid_return": (state, prices),
        COST: (0 * amounts, amounts, state, prices),
        LAW: (amounts, state, prices),
    }
    results = {hook: hooks.call(hook, *calls[hook]) for hook in hooks_of(second)}
    for hook in features.own_hooks.intersection(results):
        rules.require_given_hours(hook)
        hooks.remember(hook, *calls[hook])
    if second.is_traded:
        rules.units(budget)
        return replace(terms, has_fixed_cost=bool(rules.cost(budget, 0 * amounts, amounts).any()))
    rules.law(budget, amounts)
    steers = not second.is_income and np.shape(results[LAW])[-1:] == amounts.shape
    if steers and isinstance(hooks.agent.hours, ChosenHours):
        raise ParameterError(
            f"{hooks.describe(LAW)} depends on consumption, which it cannot yet do where hours is "
            "a choice. Fix hours, or make them a Choice among a few."
        )
    return replace(terms, steers=steers)


def terms_on(
    nodes: Nodes, plain: StockTerms, rules: StockRules, paying: Budget | None
) -> StockTerms:
    """Return the terms on a grid. An estate earns the return of the next member of `paying`."""
    terms = replace(plain, opening=nodes.opening, final=nodes.final, rules=rules)
    if paying is None or not terms.state.is_traded:
        return terms
    if rules.facts is not None:
        return replace(terms, in_estate=rules.facts.in_estate)
    worth = plain.price * plain.rules.units(paying).mean(axis=(1, 2, 3))
    return replace(terms, in_estate=np.append(worth[1:], worth[-1]))
