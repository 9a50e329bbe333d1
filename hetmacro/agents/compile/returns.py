"""An agent's portfolio: what it cannot go with, and what its hook gives."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hetmacro import checks, fineness, limits
from hetmacro.agents.compile.batch import Batch
from hetmacro.agents.compile.features import Household
from hetmacro.agents.compile.hooks import Hooks
from hetmacro.agents.compile.levels import OTHER_LEVELS, alike
from hetmacro.agents.portfolio import Portfolio
from hetmacro.arrays import Array, plain
from hetmacro.engine.batch import one_row_if_alike
from hetmacro.engine.budget import Budget
from hetmacro.engine.exogenous import Risks
from hetmacro.engine.returns import Returns
from hetmacro.errors import ParameterError
from hetmacro.kernels.shares import ShareGrid
from hetmacro.namespace import Prices, State
from hetmacro.shocks.discrete import Support, hermite, lognormal, support

HOOK = "risky_return"
INTERVALS = 12  # the fewest between the limits on the share, or twice that if value may have kinks
MOST_INTERVALS = 96
# The most that risk aversion × sd × share may change over one. It is no round number, so that the
# count does not jump at the parameters that people use.
STEP = 0.1234567
BESIDE = 1e-9  # the distance from a share of 1 at which the safe holding is a debt
HOLDINGS = np.geomspace(1e-3, 1e6, 28)  # in mean incomes, at which safe returns are compared


def require_portfolio_fits(agent: Household, own_hook: bool) -> None:
    """Refuse other parameters that a portfolio cannot go with, and a hook without a portfolio."""
    if agent.portfolio is None:
        if own_hook:
            raise ParameterError(
                f"{type(agent).__name__} has the hook risky_return, but portfolio is None, so it "
                "would never be called. Pass portfolio=hm.Portfolio(...)."
            )
        return
    checks.instance("portfolio", agent.portfolio, Portfolio)
    for cls in type(agent).__mro__:
        checks.hook_names(cls, [HOOK])
    limit = agent.borrowing_limit
    if isinstance(limit, str) or limit < 0:
        raise ParameterError(
            f"borrowing_limit is {limit!r}, but with a portfolio assets cannot be negative, since "
            "a share of them would have no meaning. Set it to 0. To borrow against the risky "
            "asset, give the portfolio limits above 1."
        )


class Draws(NamedTuple):
    """The draws of the return, (B or 1, draw)."""

    shock: Array
    chances: Array
    growth: Array
    uncorrelated: Array  # the shock on a move that has no permanent risk


def _own_nodes(portfolio: Portfolio) -> Support:
    if portfolio.shock is not None:
        return support(portfolio.shock)
    return lognormal(portfolio.sd, portfolio.nodes * fineness.factor("nodes"), portfolio.quadrature)


def _with_growth(portfolio: Portfolio, own: Support, risks: Risks) -> Draws:
    """Return the pairs of growth and the return: ``η ∝ exp(sd (q z + √(1 − q²) y))``."""
    factors = risks.growth.shape[1]
    chances = np.kron(risks.growth_chances, own.chances)
    shock = uncorrelated = np.tile(own.values, (1, factors))
    if q := portfolio.correlation:
        z = hermite(factors)[0]
        y = hermite(own.values.size)[0]
        pairs = np.exp(portfolio.sd * np.add.outer(q * z, np.sqrt(1 - q**2) * y)).ravel()
        is_random = np.ptp(risks.growth, axis=1, keepdims=True) > 0
        shock = np.where(is_random, pairs / (chances @ pairs)[:, None], uncorrelated)
    growth = np.repeat(risks.growth, own.values.size, axis=1)
    shock, chances, growth = map(one_row_if_alike, (shock, chances, growth))
    return Draws(shock, chances, growth, uncorrelated)


def is_drawn_with_growth(portfolio: Portfolio, budget: Budget) -> bool:
    """Say whether growth cannot wait for a stage of its own."""
    return portfolio.correlation != 0 or not budget.linear


def _intervals_per_unit(portfolio: Portfolio, own: Support, risk_aversion: float) -> float:
    """Return how many intervals a unit of share needs. Value bends most near insolvency."""
    excess = own.values * (1 + portfolio.excess_return) - 1
    sd = np.sqrt(own.chances @ excess**2)
    least_paid = (1 + np.outer(portfolio.limits, excess)).clip(1e-9)
    return float(max(risk_aversion * sd, (np.abs(excess) / least_paid).max() / 3) / STEP)


def _panel(low: float, high: float, per_unit: float, fewest: float) -> ShareGrid:
    count = fineness.points(int(np.clip((high - low) * per_unit, fewest, MOST_INTERVALS)))
    return ShareGrid(np.linspace(low, high, count + 1), (np.arange(count) - 1).clip(0, count - 3))


def share_grid(agent: Household, own: Support, budget: Budget, nonconcave: bool) -> ShareGrid:
    """Return the shares at which value is worked out. A safe return may have a kink at 1."""
    assert agent.portfolio is not None
    low, high = agent.portfolio.limits
    if low == high:
        return ShareGrid(np.array([low]), np.zeros(0, np.int64))
    per_unit = _intervals_per_unit(agent.portfolio, own, agent.risk_aversion)
    density = per_unit, INTERVALS * (2 if nonconcave else 1)
    if budget.linear or not low <= 1 < high - 2 * BESIDE:
        return _panel(low, high, *density)
    lending = _panel(low, 1.0, *density) if low < 1 else ShareGrid(np.ones(1), np.zeros(0, int))
    borrowing = _panel(1 + BESIDE, high, *density)
    first = np.concatenate([lending.first, [-1], lending.nodes.size + borrowing.first])
    return ShareGrid(np.append(lending.nodes, borrowing.nodes), first)


def _risky(hooks: Hooks, batch: Batch, budget: Budget, prices: Prices, shock: Array) -> Array:
    """Return the hook's table (B, P, T, draw)."""
    shape = *batch.shape[:3], shock.shape[1]
    states = {**budget.states, "return_shock": shock[:, None, None]}
    returns = hooks.table(HOOK, shape, State(states), prices)
    if returns.min() < 0 or (returns < 0.2 * (1 + prices.r)).all():
        raise ParameterError(
            f"{hooks.describe(HOOK)} gives {returns.min():.6g} at {hooks.where}, but it must not "
            "be negative, and must include the principal, as in (1 + r + "
            "portfolio.excess_return) × state.return_shock."
        )
    if batch.features.users_code and HOOK in batch.features.own_hooks:
        hooks.remember(HOOK, State(states), prices)
        for p in OTHER_LEVELS if batch.features.scaled else ():
            richer = State(states | {"permanent_income": p})
            if not alike(hooks.table(HOOK, shape, richer, prices), returns):
                raise ParameterError(
                    f"{hooks.describe(HOOK)} changes with state.permanent_income, which is divided "
                    "out. Let it depend on a Markov state instead."
                )
    return returns


def _by_state(hooks: Hooks, batch: Batch, table: Array) -> Array:
    """Return a table (B, P, T, n) as (B, S, n). Refuse returns that the opening does not know."""
    options = batch.options
    members, _, draws, size = table.shape
    by_option = table.reshape(members, -1, options.size, draws, size)
    first = by_option[:, :, :1, :1]
    if np.abs(by_option - first).max() <= 1e-12 * np.abs(first).max():
        return first[:, :, 0, 0]
    cause = "a transitory state. Make that state a MarkovChain"
    if np.ptp(by_option, axis=2).max() > 0:
        cause = (
            f"state.{options.name}, which is chosen after returns have been paid. Read "
            f"state.{options.last_name}, and give the Choice an initial"
        )
    raise ParameterError(
        f"With a portfolio, what {hooks.describe(HOOK)} pays beyond gross_return cannot depend on "
        f"{cause}."
    )


def returns_of(
    hooks: Hooks, batch: Batch, budget: Budget, prices: Prices, transition: Array
) -> Returns:
    """Return what the agent's portfolio pays at these prices."""
    portfolio = hooks.agent.portfolio
    assert portfolio is not None
    own = _own_nodes(portfolio)
    shock = own.values[None]
    draws = Draws(shock, own.chances[None], np.ones(shock.shape), uncorrelated=shock)
    if is_drawn_with_growth(portfolio, budget):
        draws = _with_growth(portfolio, own, batch.features.risks)
    count = draws.shock.shape[1]
    limits.require_memory(f"{count:,} draws of the return", 4 * count * np.prod(batch.shape))
    safe_return = budget.return_on_savings / budget.windfall

    def ratio_at(shock: Array) -> Array:
        return _by_state(hooks, batch, _risky(hooks, batch, budget, prices, shock) / safe_return)

    has_estates = batch.features.bequest is not None
    after_last = ratio_at(draws.uncorrelated)[-1:] if has_estates else None
    ratio = ratio_at(draws.shock)
    tables = [ratio] if after_last is None else [ratio, after_last]
    safe = None
    if not budget.linear:
        safe = replace(budget, income=np.zeros(budget.shape), floor=None)
        holdings = budget.scale * np.append(-HOLDINGS, HOLDINGS)
        tables.append(_by_state(hooks, batch, safe.resources(holdings) / holdings))
    by_state = np.hstack([table.swapaxes(0, 1).reshape(ratio.shape[1], -1) for table in tables])
    numbers: dict[bytes, int] = {}
    kinds = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in by_state])
    examples = np.unique(kinds, return_index=True)[1]
    returns = Returns(
        ratio=one_row_if_alike(plain(ratio[:, examples])),
        shock=draws.shock,
        shocks=np.append(draws.shock, draws.uncorrelated),
        chances=draws.chances,
        growth=draws.growth,
        own_chances=own.chances,
        kinds=kinds,
        grid=share_grid(hooks.agent, own, budget, batch.features.nonconcave),
        premium=portfolio.excess_return,
        safe=None if safe is None else safe.of_rows(examples * batch.options.size),
        transition=transition if has_estates else None,
        after_last=None if after_last is None else after_last[:, examples],
    )
    returns.payoff(np.full((1, 1), budget.scale), np.array(returns.limits)[:, None])  # or refuse
    return returns
