"""An agent as drivers see it: something that turns prices into a `Period`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from hetmacro import checks, names
from hetmacro.agents.compile.audit import audit, require_fixed_hours
from hetmacro.agents.compile.batch import Batch, on_members
from hetmacro.agents.compile.chains import warn_of_chains
from hetmacro.agents.compile.choices import open_options
from hetmacro.agents.compile.features import Features, Household
from hetmacro.agents.compile.hooks import Hooks
from hetmacro.agents.compile.levels import PerUnit, certain_income, levels_matter
from hetmacro.agents.compile.prices import by_member
from hetmacro.agents.compile.second import (
    StockRules,
    at_first_amount,
    on_grid,
    require_one_wage,
    terms_on,
    with_newborns,
)
from hetmacro.agents.compile.second_audit import audit_costs, cannot_scale, unscalable_hook
from hetmacro.agents.compile.stages import sharing_growth, stages_of, stages_with_stock
from hetmacro.agents.compile.states import NO_RISK, Surroundings, markov_states
from hetmacro.agents.compile.tables import bequest_before, tabulate
from hetmacro.agents.compile.vitals import Chains, has_births, shaping_births, with_mean_survival
from hetmacro.agents.compile.work import wedge_beside
from hetmacro.agents.hours import ChosenHours
from hetmacro.agents.labor_supply import wedge_of
from hetmacro.arrays import Array, Numbers
from hetmacro.cached import cached_property
from hetmacro.engine.exogenous import MarkovStates, Newborns, Outlook, Risks
from hetmacro.engine.period import Period, PriceTable, Traits
from hetmacro.engine.stock import Nodes
from hetmacro.errors import ParameterError
from hetmacro.grids import refined_grid
from hetmacro.names import Path
from hetmacro.parameters import Parameters
from hetmacro.shocks.employment import Employment
from hetmacro.shocks.markov import has_newborns


@dataclass(frozen=True, eq=False)
class AgentProblem:
    """A household's problem in an economy. See `Problem` for its methods."""

    household: Household
    surroundings: Surroundings = NO_RISK
    nodes: Nodes | None = None

    @property
    def agent(self) -> Parameters:
        """The user's own object."""
        return cast(Parameters, self.household)

    @cached_property
    def _declared(self) -> Features:
        return with_newborns(self.household.__features__())

    @cached_property
    def features(self) -> Features:
        """What its class makes of its parameters."""
        declared = self._declared
        if not has_births(declared):
            return declared
        if declared.mortality is None and not any(map(has_newborns, self._chains.values())):
            return declared
        return with_mean_survival(declared, self.states)

    @cached_property
    def _chains(self) -> Chains:
        chains = self.household.states()
        checks.instance("The result of states()", chains, Mapping)
        return chains

    @property
    def shaping_births(self) -> list[str]:
        """The chains whose shares decide how many are born, or in which states."""
        return shaping_births(self._declared, self._chains)

    @property
    def risks(self) -> Risks:
        """Its shocks without memory."""
        return self.features.risks

    @cached_property
    def states(self) -> MarkovStates:
        """Its Markov states."""
        return markov_states(self.household, self._chains, self._declared, self.surroundings)

    @cached_property
    def traits(self) -> Traits:
        """What holds at any prices."""
        agent = self.household
        features = self._declared
        if features.mortality is not None and features.lifetime is not None:
            # Heads by age do not depend on jobs, which may have no meaning without their cycle.
            chains = {k: x for k, x in self._chains.items() if not isinstance(x, Employment)}
            features = with_mean_survival(features, markov_states(agent, chains, features, NO_RISK))
        limit = agent.borrowing_limit
        dies_with_assets = features.risks.mortal or features.bequest is not None
        return Traits(
            name=type(agent).__name__,
            grid=refined_grid(agent.grid),
            borrowing_limit=None if isinstance(limit, str) else float(limit),
            scaled=features.scaled,
            lifetime=features.lifetime,
            newborns=features.newborns,
            leaves_estates=dies_with_assets and not agent.annuities,
            own_hooks=features.own_hooks,
            options=features.options,
            invests=agent.portfolio is not None and agent.portfolio.limits != (0, 0),
            second=features.second,
        )

    def on_nodes(self, nodes: Nodes | None) -> Self:
        """Return the problem with its second state on these grids."""
        return self if nodes is self.nodes else replace(self, nodes=nodes)

    def _batch(self, prices: PriceTable, dates: int, outlook: Outlook | None) -> Batch:
        lifetime = self.features.lifetime
        table = by_member(prices, lifetime)
        if outlook is None:
            size = dates if lifetime is None else lifetime.years.size
            batch = Batch(size, self.features, self.states, table, np.zeros(1, int), 1.0)
            return at_first_amount(batch)
        dilution = outlook.growth[outlook.states]
        return Batch(dilution.size, self.features, self.states, table, outlook.states, dilution)

    def _hooks(self, prices: Mapping[str, Numbers], per_unit: bool) -> Hooks:
        agent = cast(Household, PerUnit(self.household)) if per_unit else self.household
        return Hooks(agent, self.traits, prices)

    def _with_open_options(self, batch: Batch) -> Batch:
        """Return the batch with its open options, at permanent income itself if that is certain."""
        certain = certain_income(self.features)
        actual = batch if certain is None else replace(batch, permanent_income=on_members(certain))
        hooks = self._hooks(batch.prices, per_unit=False)
        return replace(batch, allowed=open_options(hooks, actual))

    def _levels(self, batch: Batch) -> Array | None:
        """Return permanent income by age, if it is certain and some hook does not scale with it."""
        features = self.features
        chooses_hours = isinstance(self.household.hours, ChosenHours)
        if not (features.users_code or features.in_levels or chooses_hours):
            return None
        certain = certain_income(features)
        if chooses_hours:
            return certain
        if features.second is not None and not features.in_levels:
            return self._levels_beside_stock(batch, certain)
        if certain is None or features.in_levels:
            return certain
        hooks = self._hooks(batch.prices, per_unit=True)
        return certain if levels_matter(hooks, batch, certain) else None

    def _levels_beside_stock(self, batch: Batch, certain: Array | None) -> Array | None:
        """Do the same with a second state. If p is not certain, hooks must scale."""
        second = self.features.second
        assert second is not None
        if second.is_income or not self.features.scaled or self.features.refuse:
            return None
        hooks = self._hooks(batch.prices, per_unit=True)
        if (hook := unscalable_hook(hooks, batch, certain)) and certain is None:
            raise cannot_scale(hooks, hook, second.name)
        return certain if hook else None

    def period(
        self,
        prices: PriceTable,
        *,
        dates: int = 1,
        later: Period | None = None,
        outlook: Outlook | None = None,
    ) -> Period:
        """Compile the agent at these prices."""
        batch = self._batch(prices, dates, outlook)
        period = self._plain(batch, later and later.plain, outlook)
        if self.nodes is None:
            return period
        return self._with_stock(period, on_grid(batch, self.nodes), later)

    def _needs_units(self, levels: Array | None) -> bool:
        """Say whether hooks that hold at these levels of p must be put per unit of it."""
        return levels is not None and bool((levels != 1).any())

    def _opened(self, batch: Batch) -> Batch:
        if "choice_allowed" in self.features.own_hooks:
            return self._with_open_options(batch)
        return batch

    def _plain(self, batch: Batch, later: Period | None, outlook: Outlook | None) -> Period:
        """Return the period with any second state fixed at one amount."""
        batch = self._opened(batch)
        levels = self._levels(batch)
        if levels is not None:
            batch = replace(batch, permanent_income=on_members(levels))
        hooks = self._hooks(batch.prices, per_unit=self._needs_units(levels))
        tables = tabulate(hooks, batch, outlook, None)
        on_estates = None
        if (motive := self.features.bequest) is not None:
            paying = later or tables
            bequest = bequest_before(motive, paying.budget, later.risks if later else self.risks)
            on_estates = paying.returns and paying.returns.on_estates(batch.size)
            tables = tables._replace(preferences=replace(tables.preferences, bequest=bequest))
        stages = stages_of(self.household, batch, tables, outlook, on_estates)
        return Period(
            stages=sharing_growth(stages, later),
            traits=self.traits,
            budget=tables.budget,
            preferences=tables.preferences,
            labor=tables.labor,
            states=self.states,
            risks=self.risks,
            aggregate_states=batch.aggregate_states,
            prices=batch.prices,
            prices_read=tables.prices_read,
            probe=hooks.probe,
            levels=levels,
            returns=tables.returns,
            terms=tables.terms,
        )

    def _with_stock(self, plain: Period, batch: Batch, later: Period | None) -> Period:
        """Return the period on the grids of its second state."""
        assert self.nodes is not None
        assert plain.terms is not None
        is_income = plain.terms.state.is_income
        batch = self._opened(batch)
        if plain.levels is not None:
            batch = replace(batch, permanent_income=on_members(plain.levels))
        hooks = self._hooks(batch.prices, per_unit=is_income or plain.levels is not None)
        tables = tabulate(hooks, batch, None, plain)
        preferences = replace(tables.preferences, bequest=plain.preferences.bequest)
        rules = StockRules(hooks, self.features, tables.budget, preferences)
        paying = (later or plain).plain.budget if plain.traits.lifetime else None
        terms = terms_on(self.nodes, plain.terms, rules, paying)
        require_one_wage(terms, batch, tables.budget)
        if (wedge := wedge_of(self.household.hours)) and (
            terms.has_fixed_cost or terms.taste_scale
        ):
            raise wedge_beside(f"a fixed cost of adjusting {terms.state.name}", wedge)
        traits = plain.traits._replace(options=batch.options)
        risks = plain.risks
        if is_income:  # histograms then count heads, whatever permanent income does
            traits = traits._replace(scaled=False, newborns=Newborns(traits.newborns.assets))
            certain = np.ones((len(risks.growth), 1))
            risks = replace(risks, growth=certain, growth_chances=certain, trend=1.0)
        return replace(
            plain,
            stages=stages_with_stock(plain, batch, tables._replace(preferences=preferences), terms),
            traits=traits,
            budget=tables.budget,
            preferences=preferences,
            labor=tables.labor,
            risks=risks,
            prices_read=plain.prices_read | tables.prices_read,
            terms=terms,
            one_node=plain,
        )

    def changed(self, parameters: Mapping[Path, object]) -> Self:
        """Return the problem with other values of some parameters."""
        return replace(self, household=names.assign(self.household, parameters))

    def with_unemployment(self, rate: float | None) -> Self:
        """Return the problem at a date when unemployment is off its long-run rate."""
        return replace(self, surroundings=self.surroundings._replace(unemployment=rate))

    def after(self, shares: Array) -> Self:
        """Return the problem a period after the Markov states had these shares (P,)."""
        return replace(self, surroundings=self.surroundings._replace(shares_before=shares))

    def audit(self, period: Period, *, growing: bool = False) -> None:
        """Refuse hooks that contradict each other, or cannot be scaled in a `growing` economy."""
        if self.features.users_code:
            period = period.plain
            hooks = self._hooks(period.prices, per_unit=period.levels is not None)
            scales = period.levels is None and certain_income(self.features) is not None
            audit(hooks, period, growing, scales)
            audit_costs(hooks, period, self.household)
        elif growing:
            require_fixed_hours(period)

    def review_states(self, period: Period) -> None:
        """Warn of chains that do not do what they seem to, and refuse hooks that misread one."""
        probe = period.probe
        if moved := probe.chains_moved.intersection(self.shaping_births):
            raise ParameterError(
                f"{self.traits.describe('choice_chances')} moves {min(moved)}, which sets survival "
                "or has a matrix from with_newborns, so births would depend on choices. That "
                "cannot be solved yet. Let the choice move another chain."
            )
        born = self.states if has_births(self._declared) else None
        warn_of_chains(self.agent, self._chains, probe.states_read(), probe.chains_moved, born)

    def require_code(self) -> None:
        """Refuse to solve an agent that was loaded without the code of its class."""
        if self.features.refuse is not None:
            self.features.refuse()
