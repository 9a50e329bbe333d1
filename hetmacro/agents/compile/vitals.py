"""The shares of states, where survival depends on them or newborns start in given ones."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from hetmacro.agents.compile.features import Features, Household
from hetmacro.arrays import Array
from hetmacro.engine.exogenous import MarkovStates, Vitals
from hetmacro.errors import ParameterError
from hetmacro.numerics import spectral_radius
from hetmacro.shocks.employment import Employment
from hetmacro.shocks.markov import MarkovChain, births_of, has_newborns, is_inherited

Chains = Mapping[str, MarkovChain | Employment]


def has_births(features: Features) -> bool:
    """Say whether anybody is ever born."""
    return features.lifetime is not None or features.risks.mortal


def shaping_births(features: Features, chains: Chains) -> list[str]:
    """Return the chains whose shares decide how many are born, or in which states."""
    if not has_births(features):
        return []
    inherited = [name for name, chain in chains.items() if is_inherited(chain)]
    return inherited if features.mortality is None else [features.mortality.chain, *inherited]


def _require_fits(agent: Household, features: Features, chains: Chains) -> None:
    inherited = [name for name, chain in chains.items() if is_inherited(chain)]
    if inherited and features.lifetime is not None:
        raise ParameterError(
            f"{inherited[0]} has a matrix from with_newborns, but over a life cycle newborns do "
            "not take the places of the dead. Give with_newborns a state, or a list of shares."
        )
    if features.second is not None and (shaping := shaping_births(features, chains)):
        raise ParameterError(
            f"survival by state, or a matrix from with_newborns, as on {shaping[0]}, cannot yet go "
            f"with the second state {features.second.name}. Drop one."
        )
    if features.mortality is not None and agent.annuities and agent.portfolio is not None:
        raise ParameterError(
            "survival is by state, so annuities cannot yet go with a portfolio. Drop one of them."
        )


def _chances(features: Features, states: MarkovStates) -> Array:
    """Return the chance (B, P) of living into each member, by the state that is left."""
    if features.mortality is None:
        return features.risks.survival[:, None] * np.ones(len(states))
    chain, chances = features.mortality
    return chances[:, states.place_in(chain)]


def _heirs(chains: Chains, states: MarkovStates) -> Array:
    """Return the shares (P, P') of one who replaces a household that died in each state."""
    tables = []
    for name in states.factors:
        chain = chains[name]
        if isinstance(chain, MarkovChain):
            tables.append(births_of(chain))
        else:
            assert states.unemployment is not None
            tables.append(np.tile([states.unemployment[0], 1 - states.unemployment[0]], (2, 1)))
    return reduce(np.kron, tables)


def _over_life(states: MarkovStates, chances: Array, heirs: Array, growth: float) -> MarkovStates:
    """Follow a cohort from its birth. `growth` is that of the population."""
    by_age = [heirs[0]]
    survival = [1.0]
    for own in chances[1:]:
        survival.append(float((by_age[-1] @ own).clip(max=own.max())))
        by_age.append((by_age[-1] * own) @ states.transition[0, 0] / survival[-1])
    heads = np.cumprod(np.divide(survival, growth))
    vitals = Vitals(np.array(survival), chances, heirs, born=heirs[0], by_age=np.array(by_age))
    return replace(states, shares=(heads @ by_age / heads.sum())[None], vitals=vitals)


def _long_run(flows: Array) -> Array:
    try:
        return MarkovChain(np.zeros(len(flows)), flows).stationary
    except ParameterError:
        raise ParameterError(
            "With these transitions and the matrix given to with_newborns, no state can be reached "
            "from all others, so the long-run shares depend on the start. Let some children leave "
            "their parents' state, or for permanent types, use a Population."
        ) from None


def _renewed(
    states: MarkovStates, chances: Array, heirs: Array, before: Array | None
) -> MarkovStates:
    """Take the shares a period on from those `before`, which by default are the long run's."""
    own = chances[0, :, None]
    flows = own * states.transition[0, 0] + (1 - own) * heirs
    if before is None:
        before = _long_run(flows)
    dead = before * (1 - chances[0])
    born = dead @ heirs / dead.sum() if dead.any() else before @ heirs
    survival = chances[:, 0] if np.ptp(chances) == 0 else 1 - dead.sum(keepdims=True)
    vitals = Vitals(survival, chances, heirs, born)
    return replace(states, shares=(before @ flows)[None], vitals=vitals)


def with_vitals(
    states: MarkovStates, agent: Household, features: Features, chains: Chains, before: Array | None
) -> MarkovStates:
    """Return the states with the shares that births and deaths give them."""
    given = any(map(has_newborns, chains.values()))
    if not has_births(features) or not (given or features.mortality):
        return states
    _require_fits(agent, features, chains)
    chances = _chances(features, states)
    heirs = _heirs(chains, states)
    if features.lifetime is None:
        return _renewed(states, chances, heirs, before)
    return _over_life(states, chances, heirs, features.lifetime.population_growth)


def with_mean_survival(features: Features, states: MarkovStates) -> Features:
    """Return features whose survival, and whose heads by age, are those of these states."""
    vitals = states.vitals
    if vitals is None:
        return features
    risks = replace(features.risks, shares=vitals.by_age)
    if features.mortality is None:
        return features._replace(risks=risks)
    risks = replace(risks, survival=vitals.survival, odds=vitals.chances / vitals.survival[:, None])
    lifetime = features.lifetime
    if lifetime is not None:
        heads = np.cumprod(np.append(1, vitals.survival[1:] / lifetime.population_growth))
        return features._replace(risks=risks, lifetime=replace(lifetime, heads=heads))
    held = states.shares[0] > 0
    living_on = vitals.chances[0, :, None] * states.transition[0, 0]
    return features._replace(
        risks=replace(risks, slowest=spectral_radius(living_on[np.ix_(held, held)]))
    )
