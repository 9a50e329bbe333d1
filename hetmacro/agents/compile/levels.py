"""Hooks in which levels matter, for households whose permanent income p is not random.

The engine works per unit of p. If p is the same for everybody of an age, any hook can be put in
those terms: call it at that age's p, and divide the answer by the right power of p.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hetmacro.agents.compile.batch import Batch, on_members
from hetmacro.agents.compile.features import Features, Household, curvature_of
from hetmacro.agents.compile.hooks import Hooks
from hetmacro.arrays import Array, Numbers
from hetmacro.engine.power import NEAR_ONE
from hetmacro.namespace import Lazy, Prices, State, names_in

OTHER_LEVELS = (1.0, 3.0, 0.02, 5000.0)  # of p, at which hooks are tried


def certain_income(features: Features) -> Array | None:
    """Return p at each age, if it is the same for everybody of that age and has no trend."""
    risks = features.risks
    at_birth = features.newborns.income.values
    if features.second is not None and features.second.is_income:
        return None
    if not features.scaled or risks.trend != 1 or risks.random_growth:
        return None
    if features.lifetime is None:
        return None if risks.grows else np.ones(1)
    if np.ptp(at_birth) > 0 or features.newborns.income_sd > 0:
        return None
    return at_birth[0] * np.cumprod(risks.growth[:, 0])


def _in_levels(state: State) -> State:
    """Return the states with any wage for chosen hours in goods, and not per unit of p."""
    names = names_in(state)
    if "wage" not in names:
        return state
    return State(
        Lazy(
            names,
            lambda name: state[name] * state.permanent_income if name == "wage" else state[name],
        )
    )


@dataclass(frozen=True, eq=False)
class PerUnit:
    """An agent whose hooks take and give amounts per unit of ``state.permanent_income``."""

    agent: Household

    def __getattr__(self, name: str) -> object:
        if name.startswith("_") or name == "agent":
            raise AttributeError(name)
        return getattr(self.agent, name)

    def income(self, state: State, prices: Prices) -> Array:
        """Return ``income / p``."""
        return self.agent.income(state, prices) / state.permanent_income

    def labor(self, state: State) -> Array:
        """Return ``labor / p``."""
        return self.agent.labor(state) / state.permanent_income

    def gross_return(self, assets: Array, state: State, prices: Prices) -> Array:
        """Return that on ``assets × p``."""
        return self.agent.gross_return(assets * state.permanent_income, state, prices)

    def utility(self, c: Array, state: State) -> Array:
        """Return ``u(c p) / p**(1 − ρ)``, or with ρ = 1, ``u(c p) − log p``."""
        p = state.permanent_income
        utility = self.agent.utility(c * p, _in_levels(state))
        rho = curvature_of(self.agent)
        return utility - np.log(p) if abs(rho - 1) < NEAR_ONE else utility * p ** (rho - 1)

    def marginal_utility(self, c: Array, state: State) -> Array:
        """Return its derivative, ``u'(c p) p**ρ``."""
        p = state.permanent_income
        return self.agent.marginal_utility(c * p, _in_levels(state)) * p ** curvature_of(self.agent)

    def inverse_marginal_utility(self, x: Array, state: State) -> Array:
        """Return the c at which that is `x`."""
        p = state.permanent_income
        marginal = x * p ** -curvature_of(self.agent)
        return self.agent.inverse_marginal_utility(marginal, _in_levels(state)) / p

    def hours_worked(self, c: Array, state: State) -> Array:
        """Return those that go with ``c × p``."""
        return self.agent.hours_worked(c * state.permanent_income, _in_levels(state))

    def wealth_utility(self, assets: Array, state: State) -> Numbers:
        """Return that of ``assets × p``, over ``p**(1 − ρ)``."""
        p = state.permanent_income
        return self.agent.wealth_utility(assets * p, state) * p ** (self.agent.risk_aversion - 1)

    def adjustment_cost(self, deposit: Array, held: Array, state: State, prices: Prices) -> Array:
        """Return that of ``deposit × p``, over p."""
        p = state.permanent_income
        return self._hook("adjustment_cost")(deposit * p, held * p, state, prices) / p

    def law_of_motion(self, c: Array, state: State, prices: Prices) -> Array:
        """Return the stock that follows from ``c × p``, over p."""
        p = state.permanent_income
        return self._hook("law_of_motion")(c * p, state, prices) / p

    def _hook(self, name: str) -> Callable[..., Array]:
        return getattr(self.agent, name)

    def choice_utility(self, state: State) -> Numbers:
        """Return that of the option, over ``p**(1 − ρ)``."""
        return self._hook("choice_utility")(state) * state.permanent_income ** (
            self.agent.risk_aversion - 1
        )


def alike(first: Array, second: Array) -> bool:
    """Say whether a hook gave the same both times. A dict's entries may have changed shape."""
    if np.array_equal(first, second):
        return True
    size = np.abs(second.astype(float))
    rounding = 1e-12 * size.max(initial=0, where=np.isfinite(size))
    try:
        with np.errstate(invalid="ignore"):
            close = np.abs(first.astype(float) - second) <= 1e-10 * size + rounding
        return bool((close | (first == second)).all())
    except ValueError:
        return False


def levels_matter(hooks: Hooks, batch: Batch, certain: Array) -> bool:
    """Say whether some hook of a `PerUnit` depends on p, which is `certain` at each age."""
    states = batch.budget_states(hooks.agent)
    prices = Prices({name: on_members(price) for name, price in batch.prices.items()})
    actual = State(states | {"permanent_income": on_members(certain)})
    others = [State(states | {"permanent_income": p}) for p in OTHER_LEVELS if (certain != p).any()]
    income = hooks.table("income", batch.shape, actual, prices)
    amounts = (np.abs(income).mean() or 1.0) * np.array([0.5, 1.5, 4.5, 90])
    calls = {
        "income": (actual, prices),
        "labor": (actual,),
        "gross_return": (np.append(-amounts, amounts), actual, prices),
        "utility": (amounts, actual),
        "wealth_utility": (amounts, actual),
        "choice_utility": (actual,),
        "choice_allowed": (actual, prices),
        "choice_chances": (actual, prices),
    }
    for hook, arguments in calls.items():
        if hook not in batch.features.own_hooks:
            continue
        base = income if hook == "income" else hooks.result(hook, *arguments)
        for state in others:
            at_other_level = [state if x is actual else x for x in arguments]
            other = hooks.result(hook, *at_other_level)
            if not alike(other, base):
                return True
    return False
