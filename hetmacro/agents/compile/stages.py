"""The list of stages that makes up an agent's period. A feature that is off is not in it."""

from dataclasses import replace

import numpy as np

from hetmacro.agents.compile.batch import Batch
from hetmacro.agents.compile.features import Household
from hetmacro.agents.compile.returns import is_drawn_with_growth
from hetmacro.agents.compile.tables import Tables
from hetmacro.arrays import Array
from hetmacro.engine.exogenous import Outlook
from hetmacro.engine.period import Period
from hetmacro.engine.returns import Returns
from hetmacro.engine.stage import Decision, Stage
from hetmacro.engine.stages.bequeath import Bequeath
from hetmacro.engine.stages.beside import Beside, GrowBoth
from hetmacro.engine.stages.choose import ChooseAndSave
from hetmacro.engine.stages.invest import Allocate, Earn
from hetmacro.engine.stages.lives import Ageing, Annuitize, Mortality, Renew
from hetmacro.engine.stages.recursive import Bend, ChooseRecursively, SaveRecursively, Unbend
from hetmacro.engine.stages.save import Discount, Save
from hetmacro.engine.stages.second import Accumulate, Adjust
from hetmacro.engine.stages.shocks import Forecast, Grow, Markov, Transitory
from hetmacro.engine.stock import StockTerms


def stages_of(
    agent: Household,
    batch: Batch,
    tables: Tables,
    outlook: Outlook | None,
    on_estates: Returns | None,
) -> tuple[Stage, ...]:
    """Return the events of a period, in the order in which they happen."""
    risks = batch.features.risks
    lifetime = batch.features.lifetime
    newborns = batch.features.newborns
    shares = batch.options.at_birth(batch.states.born[batch.aggregate_states])
    preferences = tables.preferences

    stages = [*_mortality(agent, batch), *_shocks(agent, batch, tables, outlook)]
    if lifetime is not None:
        is_first = np.arange(batch.size) == 0
        stages.append(
            Ageing(risks.survival, shares, newborns, lifetime.population_growth, is_first)
        )
    elif risks.mortal:
        stages.append(Renew(risks.survival, shares, newborns, heirs=_heirs(batch)))
    if risks.transitory.shape[1] > 1:
        stages.append(Transitory(risks.transitory))
    if preferences.recursive:
        stages.append(Bend(preferences))
    stages.append(_decision(batch, tables))
    if tables.returns is not None:
        stages.append(Allocate(tables.returns, compare=batch.features.nonconcave))
    if preferences.bequest is not None and (preferences.recursive or on_estates is not None):
        stages += [Discount(replace(preferences, bequest=None)), Bequeath(preferences, on_estates)]
    else:
        stages.append(Discount(preferences))
    if preferences.recursive:
        stages.append(Unbend(preferences))
    return tuple(stages)


def sharing_growth(stages: tuple[Stage, ...], later: Period | None) -> tuple[Stage, ...]:
    """Return the stages of a date on a path, whose growth shares what the `later` one has found."""
    if later is None:
        return stages
    found = (stage.known for stage in later.stages if isinstance(stage, Grow))
    known = next((own for own in found if own is not None), {})
    return tuple(replace(x, known=known) if type(x) is Grow else x for x in stages)


def _mortality(agent: Household, batch: Batch) -> list[Stage]:
    """Return what the state in which the last period ended does, if it bears on death or birth."""
    vitals = batch.states.vitals
    odds = batch.features.risks.odds
    if vitals is None or (odds is None and not vitals.varies):
        return []
    if odds is None:
        return [Mortality(np.ones((1, batch.shape[1])))]
    stages: list[Stage] = [Mortality(batch.by_row(odds))]
    if agent.annuities:
        assert batch.features.mortality is not None
        chain, survival = batch.features.mortality
        stages.append(Annuitize(survival, batch.by_row(batch.states.place_in(chain)[None])))
    return stages


def _heirs(batch: Batch) -> Array | None:
    vitals = batch.states.vitals
    if vitals is None or not np.ptp(vitals.heirs, axis=0).any():
        return None
    return batch.by_row(batch.options.at_birth(vitals.heirs)[None])


def _shocks(agent: Household, batch: Batch, tables: Tables, outlook: Outlook | None) -> list[Stage]:
    """Return what befalls survivors. A return waits for the new state, on which it may depend."""
    risks = batch.features.risks
    growth: list[Stage] = []
    states: list[Stage] = []
    # With births, Grow also moves survivors to a grid that has room for newborns.
    if risks.grows or risks.trend != 1 or risks.mortal or batch.features.lifetime is not None:
        growth.append(Grow(risks.growth, risks.growth_chances, risks.trend))
    if outlook is not None:
        states.append(Forecast(tables.transition, outlook))
    elif batch.shape[1] > 1:
        odds = 1.0 if risks.odds is None else batch.by_row(risks.odds)[..., None]
        states.append(Markov(odds * tables.transition))
    if agent.portfolio is None or tables.returns is None:
        return [*growth, *states]
    if is_drawn_with_growth(agent.portfolio, tables.budget):
        return [*states, Earn(tables.returns, risks.trend)]
    return [*states, Earn(tables.returns, None), *growth]


def _decision(batch: Batch, tables: Tables) -> Decision:
    transitory = batch.features.risks.transitory
    recursive = tables.preferences.recursive
    if tables.option_utility is None:
        saving = SaveRecursively if recursive else Save
        return saving(tables.budget, tables.preferences, transitory)
    choosing = ChooseRecursively if recursive else ChooseAndSave
    return choosing(
        budget=tables.budget,
        preferences=tables.preferences,
        transitory=transitory,
        utility=tables.option_utility,
        taste_scale=np.array([batch.features.taste_scale]),
        options=batch.options.size,
    )


def stages_with_stock(
    plain: Period, batch: Batch, tables: Tables, terms: StockTerms
) -> tuple[Stage, ...]:
    """Return the events of a period with a second state, given those at one amount of it."""
    states = len(batch.states)
    is_income = terms.state.is_income
    stages: list[Stage] = []
    for stage in plain.before_decision:
        if isinstance(stage, Grow):
            both = GrowBoth(
                growth=stage.growth,
                chances=stage.chances,
                trend=stage.trend,
                before=plain.calendar.preceding(terms.final, terms.final),
                after=terms.opening,
                windfall=np.ravel(plain.budget.windfall) ** terms.state.is_traded,
                states=states,
                is_income=is_income,
            )
            stages.append(both)
        elif isinstance(stage, Transitory):
            stages.append(stage)
        else:
            stages.append(Beside(stage, states, batch.options.born_at[None], is_income))
    preferences = tables.preferences
    decision = (Adjust if terms.state.is_traded else Accumulate)(
        terms=terms,
        budget=tables.budget,
        preferences=preferences,
        transitory=plain.risks.transitory,
        options=batch.options,
        utility=tables.option_utility,
        taste_scale=batch.features.taste_scale,
    )
    # The decision counts the utility of wealth and of estates itself, as the stock bears on both.
    hooks = preferences.hooks._replace(wealth_utility=None)
    return (*stages, decision, Discount(replace(preferences, hooks=hooks, bequest=None)))
