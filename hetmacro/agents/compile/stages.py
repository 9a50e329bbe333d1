"""The list of stages that makes up an agent's period. A feature that is off is not in it."""

import numpy as np

from hetmacro.agents.compile.batch import Batch
from hetmacro.agents.compile.features import Household
from hetmacro.agents.compile.tables import Tables
from hetmacro.engine.exogenous import Outlook
from hetmacro.engine.stage import Stage
from hetmacro.engine.stages.choose import ChooseAndSave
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
    shares = batch.options.at_birth(batch.shares)
    stages: list[Stage] = []

    # With births, Grow also moves survivors to a grid that has room for newborns.
    if risks.grows or risks.trend != 1 or births:
        stages.append(Grow(risks.growth, risks.growth_chances, risks.trend))
    if outlook is not None:
        stages.append(Forecast(tables.transition, outlook))
    elif batch.shape[1] > 1:
        stages.append(Markov(tables.transition))
    if lifetime is not None:
        stages.append(Ageing(risks.survival, shares, newborns, lifetime.population_growth))
    elif risks.mortal:
        stages.append(Renew(risks.survival, shares, newborns))
    if risks.transitory.shape[1] > 1:
        stages.append(Transitory(risks.transitory))
    if tables.option_utility is None:
        stages.append(Save(tables.budget, tables.preferences, risks.transitory))
    else:
        choosing = ChooseAndSave(
            budget=tables.budget,
            preferences=tables.preferences,
            transitory=risks.transitory,
            utility=tables.option_utility,
            taste_scale=np.array([batch.features.taste_scale]),
            options=batch.options.size,
        )
        stages.append(choosing)
    stages.append(Discount(tables.preferences))
    return tuple(stages)
