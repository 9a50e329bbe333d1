"""Seeded random households with a choice or a floor, and their solution by a global search.

The search shares no code with the library: it reads the parameters, and tries every saving.
"""

from itertools import product

import numpy as np

import hetmacro as hm


class Chooser(hm.Agent):
    """Hooks for any base class. Tuples have an entry for each option, which is its own index."""

    act: hm.Choice
    floor: hm.ConsumptionFloor | None = None
    luck: hm.MarkovChain
    pay: tuple
    cost: tuple
    premium: tuple  # on the return
    needs: tuple  # a factor on the utility of consumption
    recovery: tuple  # the chance of leaving the first state of luck
    bill: float  # in that state
    gated: bool  # whether the last option is closed there
    switching: float
    bonus: float  # on the return to assets above 2

    def earned(self, act, luck):
        return np.take(self.pay, act) * luck - self.bill * (luck == self.luck.values[0])

    def is_open(self, act, luck):
        return (act < len(self.pay) - 1) | (luck > self.luck.values[0]) | (not self.gated)

    def paid(self, assets, act, r):
        rate = 1 + r + np.take(self.premium, act)
        return (
            rate + self.bonus * np.clip(1 - 2 / np.maximum(assets, 1), 0, 1) if self.bonus else rate
        )

    def income(self, state, prices):
        draw = getattr(state, "transitory", 1.0)
        return prices.w * self.earned(state.act, state.luck) * draw * state.permanent_income

    def labor(self, state):
        return np.take(self.pay, state.act) * state.luck * state.permanent_income

    def gross_return(self, assets, state, prices):
        return self.paid(assets / state.permanent_income, state.act, prices.r)

    def utility(self, c, state):
        return np.take(self.needs, state.act) * super().utility(c, state)

    def marginal_utility(self, c, state):
        return np.take(self.needs, state.act) * c**-self.risk_aversion

    def inverse_marginal_utility(self, x, state):
        return (x / np.take(self.needs, state.act)) ** (-1 / self.risk_aversion)

    def choice_utility(self, state):
        moved = self.act.initial is not None and state.act != state.last_act
        cost = np.take(self.cost, state.act) + self.switching * moved
        return -cost * state.permanent_income ** (1 - self.risk_aversion)

    def choice_allowed(self, state, prices):
        return self.is_open(state.act, state.luck)

    def choice_chances(self, state, prices):
        return {"luck.transition.0.1": np.take(self.recovery, state.act)}


class Mortal(Chooser, hm.LifeCycleConsumer):
    pass


class Perpetual(Chooser, hm.IndShockConsumer):
    pass


def two_point(spread):
    return hm.Shock([1 - spread, 1 + spread], [0.5, 0.5]) if spread else None


def random_agent(seed):
    """Return a household and an interest rate."""
    rng = np.random.default_rng(seed)

    def maybe(chance, value, otherwise=0.0):
        return value if rng.random() < chance else otherwise

    options = int(rng.choice([1, 2, 2, 3]))
    floor = maybe(0.35, hm.ConsumptionFloor(rng.uniform(0.2, 0.6)), None)
    rho = float(rng.choice([0.7, 1, 1, 1.5, 2, 3]))
    permanent = maybe(0.25, rng.uniform(0.03, 0.12))
    pay = np.sort(rng.uniform(0.2, 1.3, options))
    pay[0] *= options < 3 or rng.random() < 0.7  # some options bring no income
    stay = rng.uniform(0.6, 0.95)
    parameters = {
        "act": hm.Choice(
            range(options),
            taste_scale=rng.choice([0, 0, 0.003, 0.03, 0.2]),
            initial=maybe(0.4, 0, None),
        ),
        "floor": floor,
        "luck": hm.MarkovChain([rng.uniform(0.4, 0.9), 1.2], [[0.5, 0.5], [1 - stay, stay]]),
        "pay": tuple(pay),
        "cost": tuple(pay * rng.uniform(0.3, 1.3, options)),
        "premium": tuple(maybe(0.3, 0.01) * rng.random(options)),
        "needs": tuple(1 + maybe(0.3 * (rho != 1), 0.3) * rng.random(options)),
        "recovery": tuple(0.5 + maybe(0.5, 0.4) * rng.uniform(-1, 1, options)),
        "bill": 0.0 if floor is None else rng.uniform(0, 1),
        "gated": bool(options > 1 and rng.random() < 0.4),
        "switching": rng.uniform(0, 0.4),
        "bonus": maybe(0.6 if options == 1 else 0.1, rng.uniform(0.005, 0.02)),
        "risk_aversion": rho,
        "borrowing_limit": 0.0 if floor else maybe(0.3, -0.2),
        "transitory_shock": two_point(maybe(0.5, rng.uniform(0.05, 0.4))),
        "permanent_shock": two_point(permanent),
    }
    if rng.random() < 0.5:
        life = {"ages": int(rng.integers(3, 8)), "growth": maybe(0.3, 1.05, 1.0)}
        return Mortal(discount=rng.uniform(0.9, 1.02), **life, **parameters), 0.03
    survival = 0.95 if permanent else maybe(0.3, 0.95, 1.0)
    return Perpetual(discount=rng.uniform(0.85, 0.94), survival=survival, **parameters), 0.02


def draws(shock):
    return [(1.0, 1.0)] if shock is None else list(zip(shock.values, (0.5, 0.5), strict=True))


class BruteForce:
    """`values[age][luck, last]` is V on the grid, before the transitory shock."""

    def __init__(self, agent, r, points=500, top=25.0):
        self.agent = agent
        self.r = r
        self.options = range(len(agent.pay))
        self.lasts = self.options if agent.act.initial is not None else [0]
        self.low = 1.25 * agent.borrowing_limit
        self.grid = self.low + (top - self.low) * np.linspace(0, 1, points) ** 2
        self.values = []
        ahead = None
        for _ in range(agent.ages) if isinstance(agent, Mortal) else range(2000):
            self.values.insert(0, self._step(ahead))
            change = np.inf if ahead is None else np.ptp(self.values[0] - ahead)
            if change < 1e-6 and isinstance(agent, Perpetual):
                break
            ahead = self.values[0]
        if isinstance(agent, Perpetual):  # what is left is a constant, which fades geometrically
            shift = (self.values[0] - self.values[1]).mean()
            factor = shift / (self.values[1] - self.values[2]).mean()
            self.values = [self.values[0] + shift * factor / (1 - factor)]

    def _utility(self, c):
        rho = self.agent.risk_aversion
        return np.log(c) if rho == 1 else c ** (1 - rho) / (1 - rho)

    def _saved(self, ahead, assets, luck, act):
        """Return W, less the terms in log growth, which no choice changes."""
        agent = self.agent
        if ahead is None:
            return np.zeros(assets.size)
        first = 1 - agent.recovery[act] if luck == 0 else agent.luck.transition[1, 0]
        last = act if len(self.lasts) > 1 else 0
        mean = first * ahead[0, last] + (1 - first) * ahead[1, last]
        total = 0.0
        for shock, chance in draws(agent.permanent_shock):
            growth = agent.growth * shock
            later = np.interp(assets / growth, self.grid, mean)
            total += chance * growth ** (1 - agent.risk_aversion) * later
        return agent.discount * agent.survival * total

    def _option(self, ahead, luck, act, draw):
        """Return the best ``u + W`` at each node of wealth."""
        agent = self.agent
        level = agent.luck.values[luck]
        if not agent.is_open(act, level):
            return np.full(self.grid.size, -np.inf)
        cash = agent.paid(self.grid, act, self.r) * self.grid + agent.earned(act, level) * draw
        cash = cash if agent.floor is None else np.maximum(cash, agent.floor.level)
        limit = 0.0 if ahead is None else agent.borrowing_limit
        assets = np.append(limit, self.grid[self.grid > limit])
        c = cash[:, None] - assets
        with np.errstate(all="ignore"):
            total = agent.needs[act] * self._utility(c) + self._saved(ahead, assets, luck, act)
        return np.where(c > 0, total, -1e6).max(axis=1)

    def _step(self, ahead):
        agent = self.agent
        scale = agent.act.taste_scale
        out = np.zeros((2, len(self.lasts), self.grid.size))
        self.chances = np.zeros((*out.shape, len(self.options)))
        for luck, (draw, chance) in product(range(2), draws(agent.transitory_shock)):
            best = np.array([self._option(ahead, luck, act, draw) for act in self.options])
            for last in self.lasts:
                moved = (np.array(self.options) != last) & (agent.act.initial is not None)
                values = best - (np.array(agent.cost) + agent.switching * moved)[:, None]
                odds = np.exp((values - values.max(axis=0)) / max(scale, 1e-12))
                out[luck, last] += chance * (values.max(axis=0) + scale * np.log(odds.sum(axis=0)))
                self.chances[luck, last] += chance * (odds / odds.sum(axis=0)).T
        return out
