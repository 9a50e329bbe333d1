"""The life-cycle model if estates go to households at random."""

import numpy as np

import hetmacro as hm
from hetmacro import progress
from hetmacro.arrays import Array
from hetmacro.replications.life_cycle_mpc.calibration import RATE


def mpc_with_heirs(
    solution: hm.PopulationSolution, seed: int, lives: int = 500
) -> tuple[float, float]:
    """Return the mean annual MPC if estates are lost, and if they go to households at random.

    Nobody foresees an inheritance, so policies stay as they are. Each generation lives through the
    same incomes, and inherits from the one before; the third is close to stationary.
    """
    rng = np.random.default_rng(seed)
    people = solution.population
    first = people.agents[0]
    ages = first.first_age + np.arange(first.ages) / first.periods_per_year
    panels = [
        policy.simulate(
            agents=lives,
            periods=ages.size,
            deaths=False,
            columns=["income", "permanent_income", "wealth"],
            seed=seed * len(people) + i,
        )
        for i, policy in enumerate(solution)
    ]
    # The shares of the population that are alive and that die, by type and age.
    heads = np.array(
        [
            weight * _heads_per_newborn(agent) / agent.people_per_newborn
            for agent, weight in zip(people.agents, people.weights, strict=True)
        ]
    )
    dying = heads * [np.append(1 - agent.survival, 1) for agent in people.agents]
    chance = dying.sum() / first.population_growth  # of inheriting in a period
    gifts = np.zeros(1)
    means = []
    for generation in (1, 2, 3):
        progress.report(f"passing on estates, generation {generation}")
        measured = generation != 2
        estates = np.empty((*heads.shape, lives))
        mpcs = np.empty(heads.shape)
        for i, (policy, panel) in enumerate(zip(solution, panels, strict=True)):
            inherits = rng.random((ages.size, lives)) < chance
            windfalls = np.where(inherits, rng.choice(gifts, inherits.shape), 0)
            wealth = panel["wealth"][0]
            for t, age in enumerate(ages):
                cash = (1 + RATE) * (wealth + windfalls[t]) + panel["income"][t]
                where = {"age": age, "permanent_income": panel["permanent_income"][t]}
                wealth = policy.assets(cash, **where) / first.trend_growth
                estates[i, t] = wealth
                if measured:
                    mpcs[i, t] = 1 - np.mean((1 - policy.mpc(cash, **where)) ** 4)
        if measured:
            means.append(float((heads * mpcs).sum()))
        who = rng.choice(dying.size, 100_000, p=dying.ravel() / dying.sum())
        gifts = estates.reshape(-1, lives)[who, rng.integers(lives, size=who.size)]
    lost, inherited = means
    return lost, inherited


def _heads_per_newborn(agent: hm.LifeCycleConsumer) -> Array:
    """Return the number of people at each age."""
    return np.cumprod(np.append(1, agent.survival / agent.population_growth))
