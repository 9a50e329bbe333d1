"""How households respond where a market clears at other values than the rule has forecast.

An unknown may be carried to the next period, as an agreed rate is. A surprise in it is then news,
whose effects come from the linear solution. Surprises are errors of the rule, and so are small.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.backward import Decided
from hetmacro.engine.risk.inputs import Inputs, TypeInputs
from hetmacro.engine.risk.plans import TypeOnNodes, difference
from hetmacro.engine.type_path import TypePath
from hetmacro.markets.equations import Key
from hetmacro.markets.risk.hooks.beliefs import Beliefs
from hetmacro.markets.risk.hooks.economy import Economy

STEP = 1e-5  # of the differences, relative to the size of what is moved


class News(NamedTuple):
    """The response of the economy to one unit more of a lag, from the next period on."""

    lag: int
    inputs: Mapping[str, Array]  # of the households, by date
    leads: Array  # today's


@dataclass(frozen=True, eq=False)
class Surprises:
    """The lags whose surprises are news, and the inputs that change today's policy directly."""

    lags: Sequence[int]
    leads: Array  # (news, lead): the effect of each on expectations
    inputs: Sequence[str]

    def news(self, beliefs: Beliefs, weights: Array, carried: Array) -> Array:
        """Return the surprises (date, news) in the lags, at these `weights` on the nodes."""
        return carried[:, self.lags] - weights @ beliefs.carried[:, self.lags]

    def on_tables(
        self, beliefs: Beliefs, z: Array, weights: Array, news: Array, inputs: Inputs
    ) -> Array:
        """Return each date's weights on the tables of `Plans`."""
        gaps = [inputs[name] - weights @ beliefs.inputs[name] for name in self.inputs]
        in_state = z[:, None] == np.arange(len(beliefs.shocks.cycle))
        by_state = np.column_stack([news, *gaps])[:, :, None] * in_state[:, None]
        return np.hstack([weights, by_state.reshape(z.size, -1)])


def news_of(economy: Economy) -> list[News]:
    """Return the effects of each lag that an unknown sets, and that matters to anybody."""
    linear = economy.guide
    found = []
    for lag in range(len(linear.slots.carried)):
        if not any(key.kind == "unknown" for key in linear.derivatives[Key("carried", lag)]):
            continue
        effects = linear.in_equilibrium({Key("lag", lag): np.eye(1, linear.length)[0]})
        inputs = {name: effects[Key("input", name)] for name in linear.household_inputs}
        leads = [effects[Key("expected", i)][0] for i in range(economy.steady_leads.size)]
        found.append(News(lag, {name: x for name, x in inputs.items() if x.any()}, np.array(leads)))
    return found


def moving_inputs(economy: Economy) -> list[str]:
    """Return the households' inputs that depend on an unknown or a lag."""
    rows = {
        name: economy.linear.derivatives[Key("input", name)]
        for name in economy.linear.household_inputs
    }
    return [name for name, row in rows.items() if any(key.kind != "shock" for key in row)]


def input_size(economy: Economy, name: str) -> float:
    """Return the size against which a change in an input counts."""
    return economy.linear.size_of_terms(Key("input", name), economy.linear.own_sizes) or 1.0


def surprises_of(economy: Economy, news: Sequence[News]) -> Surprises:
    """Return what can surprise households. A price does so through a choice of hours."""
    hours = any(own.period.preferences.chooses_hours for own in economy.people.types)
    inputs = [name for name in moving_inputs(economy) if hours or name in economy.parameters]
    leads = np.reshape([own.leads for own in news], (len(news), economy.steady_leads.size))
    return Surprises([own.lag for own in news], leads, inputs)


def policy_after_news(own: TypeInputs, news: News, economy: Economy) -> Array:
    """Return what a `STEP` of some news adds to the steady policy of the next period."""
    steady = own.steady
    step = STEP * economy.lag_sizes[news.lag]
    horizon = min(economy.linear.horizon, own.ages if steady.lifetime else 1000)

    def path(name: str, level: float) -> Array:
        return level + step * news.inputs.get(name, np.zeros(horizon))[:horizon]

    prices = {name: path(name, float(level)) for name, level in steady.prices.items()}
    parameters = [
        replace(moved, series=path(name, next(iter(moved.places.values()))))
        for name, moved in own.parameters.items()
        if name in news.inputs
    ]
    first = TypePath(steady, steady, prices, parameters, steady.initial, steady.births).stretches[0]
    return first.policy.table[: own.ages] - steady.policy.table


def derivatives(
    nodes: TypeOnNodes,
    table: Array,
    means: Array,
    economy: Economy,
    news: Sequence[tuple[News, Array]],
    inputs: Sequence[str],
) -> list[Decided]:
    """Return those of a type's policy `table` in each surprise, by Markov state.

    `news` comes with its `policy_after_news`, and `means` (Z, N) averages over the nodes.
    """
    if not (news or inputs):
        return []
    outlooks = nodes.outlooks
    usual = nodes.step()(table)
    found = []
    for each, change in news:
        step = STEP * economy.lag_sizes[each.lag]
        tomorrow = {origin: dict(given) for origin, given in outlooks.tomorrow.items()}
        for given in tomorrow.values():
            given |= {name: given[name] + step * x[0] for name, x in each.inputs.items()}
        found.append(difference(nodes.step(tomorrow=tomorrow)(table + change), usual, step, means))
    for name in inputs:
        step = STEP * input_size(economy, name)
        today = {**outlooks.today, name: outlooks.today[name] + step}
        found.append(difference(nodes.step(today=today)(table), usual, step, means))
    return found
