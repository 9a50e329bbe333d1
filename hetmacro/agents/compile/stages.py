"""The list of stages that makes up an agent's period. A feature that is off is not in it."""

from hetmacro.agents.compile.features import Household
from hetmacro.agents.compile.tables import Batch, Tables
from hetmacro.engine.exogenous import Outlook
from hetmacro.engine.stage import Stage
from hetmacro.engine.stages.lives import Ageing, Renew
from hetmacro.engine.stages.save import Discount, Save
from hetmacro.engine.stages.shocks import Forecast, Grow, Markov, Transitory


def stages_of(
    agent: Household, batch: Batch, tables: Tables, outlook: Outlook | None
) -> tuple[Stage, ...]:
    """Return the events of a period, in the order in which they happen."""
    risks = batch.features.risks
    lifetime = batch.features.lifetime
    newborns = batch.features.newborns
    births = risks.mortal or lifetime is not None
    stages: list[Stage] = []

    # With births, Grow also moves survivors to a grid that has room for newborns.
    if risks.grows or risks.trend != 1 or births:
        stages.append(Grow(risks.growth, risks.growth_chances, risks.trend))
    if outlook is not None:
        stages.append(Forecast(batch.states.transition, outlook))
    elif len(batch.states) > 1:
        stages.append(Markov(batch.states.transition[0, :1]))
    if lifetime is not None:
        stages.append(Ageing(risks.survival, batch.shares, newborns, lifetime.population_growth))
    elif risks.mortal:
        stages.append(Renew(risks.survival, batch.shares, newborns))
    if risks.transitory.shape[1] > 1:
        stages.append(Transitory(risks.transitory))
    stages.append(Save(tables.budget, tables.preferences, risks.transitory))
    stages.append(Discount(tables.preferences))
    return tuple(stages)
