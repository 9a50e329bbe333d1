"""Checks, before any solving, that a subclass's hooks describe a model the engine can solve."""

import numpy as np

from hetmacro.agents.namespace import State
from hetmacro.agents.period import Period
from hetmacro.agents.witness import PREFERENCES
from hetmacro.errors import ParameterError


def audit(period: Period, growing: bool = False) -> None:
    """Refuse hooks that contradict each other, or that cannot be scaled in a `growing` economy."""
    if getattr(period.agent, "_audited", False):  # a loaded stand-in: its class passed when solved
        return
    if period.agent._overrides(*PREFERENCES):
        _audit_preferences(period)
    if period.agent._custom:
        _audit_entrywise(period)
    if period.agent._scaled:
        _audit_budget_scales(period)
    if period.agent._scaled or growing:
        _audit_preferences_scale(period)


def _audit_entrywise(period: Period) -> None:
    """Refuse a hook whose result in one state depends on the others, as a plain mean does."""
    first = np.s_[..., :1, :1, :]
    alone = State._of(
        {
            k: v[first] if np.ndim(v) > 2 else v[:1] if np.ndim(v) else v
            for k, v in period._states.items()
        }
    )
    for hook, prices in (("income", (period.prices,)), ("labor", ())):
        whole, one = (period.hook(hook, state, *prices)[first] for state in (period.state(), alone))
        if not np.allclose(whole, one, rtol=1e-9, atol=0):
            raise ParameterError(
                f"{period.describe(hook)} mixes states, as np.mean(state.x) does, without their "
                "chances. Work entry by entry, and take a mean from the chain: "
                "chain.stationary @ chain.values."
            )


def _refuse_scale(period: Period, hook: str, demand: str) -> None:
    raise ParameterError(
        f"{period.describe(hook)} is not homogeneous, but permanent income is divided out: "
        f"{demand}. A model in which levels matter needs a MarkovConsumer."
    )


def _audit_budget_scales(period: Period) -> None:
    richer, assets = period.state(permanent_income=3.0), period.scale * np.array([-0.4, 0.3, 5, 90])
    for hook, scaled, base in (
        ("labor", period.hook("labor", richer), period.labor),
        (
            "income",
            period.hook("income", richer, period.prices),
            period.income - period.lump_sum,
        ),
    ):
        if np.abs(scaled - 3 * base).max() > 1e-10 * base.max():
            _refuse_scale(period, hook, "it must be proportional to state.permanent_income")
    if period.agent._overrides("gross_return"):
        scaled = period.hook("gross_return", 3 * assets, richer, period.prices)
        if not np.allclose(
            scaled, period.hook("gross_return", assets, period.state(), period.prices), rtol=1e-10
        ):
            _refuse_scale(
                period, "gross_return", "it may depend only on assets / state.permanent_income"
            )


def _audit_preferences_scale(period: Period) -> None:
    if period.elastic:
        _refuse_scale(period, "utility", "hours must be fixed")
    richer, rho = State._of(period._tastes | {"permanent_income": 3.0}), period.agent.risk_aversion
    if period.likes_wealth:
        assets = period.scale * np.array([0.5, 1.5, 4.5])
        base = period.hook("wealth_utility", assets, period.tastes)
        scaled = period.hook("wealth_utility", 3 * assets, richer)
        if not np.allclose(scaled, base * 3 ** (1 - rho), rtol=1e-9, atol=0):
            form = f"p**{1 - rho:g} times a function of assets / p, where p is permanent income"
            _refuse_scale(period, "wealth_utility", f"it must be {form}")
    if not period.agent._overrides(*PREFERENCES):
        return
    c = period.scale * np.array([0.5, 1.5, 4.5])
    for hook, exponent in (("marginal_utility", -rho), ("utility", 1 - rho)):
        base, scaled = period.hook(hook, c, period.tastes), period.hook(hook, 3 * c, richer)
        if not np.allclose(
            scaled, base * 3**exponent + np.log(3) * (exponent == 0), rtol=1e-9, atol=0
        ):
            _refuse_scale(period, hook, f"it must be CRRA with risk_aversion {rho:g}")


def _audit_preferences(period: Period) -> None:
    c = period.scale * np.array([0.83, 1.0, 1.3, 1.9]) * np.ones((*period.shape[:2], 1, 1))

    def call(name: str, x: np.ndarray) -> np.ndarray:
        return period.hook(name, x, period.tastes)[:, :, :1]

    marginal = call("marginal_utility", c)
    if marginal.min() <= 0 or np.diff(marginal).max() >= 0:
        raise ParameterError(
            f"{period.describe('marginal_utility')} must be positive and fall as consumption "
            f"rises, but between c = {c.min():.3g} and {c.max():.3g} it does not."
        )
    up, down = c * (1 + 1e-5), c * (1 - 1e-5)
    spent = up - down - (period.earnings(up) - period.earnings(down))
    slope = (call("utility", up) - call("utility", down)) / spent
    rounding = 1e-14 * np.abs(call("utility", c)) / spent
    back = call("inverse_marginal_utility", marginal)
    for hook, relation, got, right, slack in (
        (
            "utility",
            "have marginal_utility as its slope",
            slope,
            marginal,
            1e-5 + rounding / marginal,
        ),
        ("inverse_marginal_utility", "undo marginal_utility", back, c, 1e-8),
    ):
        excess = np.abs(got / right - 1) - slack
        if excess.max() > 0:
            i = excess.argmax()
            raise ParameterError(
                f"{period.describe(hook)} must {relation}, but at c = {c.flat[i]:.4g} it gives "
                f"{got.flat[i]:.6g} in place of {right.flat[i]:.6g}. Override utility, "
                "marginal_utility and inverse_marginal_utility together, and with them any "
                "hours_worked."
            )


def audit_return(period: Period, carried: np.ndarray) -> None:
    """Refuse a return under which cash falls or jumps, since no Euler equation would see it."""
    slopes, marginal = (
        np.diff(period.cash(carried)) / np.diff(carried),
        period.marginal_return(carried),
    )
    ends = np.array([marginal[..., :-1], marginal[..., 1:]])
    wrong = (slopes <= 0) | (slopes > ends.max(axis=0) + 0.01) | (slopes < ends.min(axis=0) - 0.01)
    for index in np.argwhere(wrong):
        assets = carried[index[0] % len(carried), 0, 0, index[-1]]
        raise ParameterError(
            f"{period.describe('gross_return')} makes cash on hand fall or jump near assets of "
            f"{assets:.4g}. gross_return times assets must be continuous and "
            "increasing: apply a new rate only to the assets beyond its threshold."
        )
