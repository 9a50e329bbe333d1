"""The move from a period's rows to the next one's states, if the household has a choice."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from hetmacro import checks, limits
from hetmacro.agents.compile.batch import Batch, on_members
from hetmacro.agents.compile.hooks import Hooks
from hetmacro.arrays import Array, Numbers, plain
from hetmacro.engine.batch import one_row_if_alike
from hetmacro.engine.exogenous import MarkovStates, Outlook
from hetmacro.engine.power import NEAR_ONE
from hetmacro.errors import ParameterError
from hetmacro.namespace import Prices, State, names_read
from hetmacro.shocks.employment import Employment
from hetmacro.shocks.markov import MarkovChain, columns_of

HOOK = "choice_chances"
FORM = "CHAIN.transition.FROM.TO"


class Moving(NamedTuple):
    """The chances of a move, and what went into them."""

    transition: Array  # (B or 1, P, S), or (Z, Z', P, S)
    prices_read: frozenset[str] = frozenset()


def _with_memory(batch: Batch, to_markov_states: Array) -> Array:
    """Return the chances (..., P, S), in which the option taken becomes the last option."""
    options = batch.options
    if options.initial is None:
        return to_markov_states
    taken = np.tile(np.eye(options.size), (batch.shape[1] // options.size, 1))
    joint = to_markov_states[..., None] * taken[:, None]
    return joint.reshape(*to_markov_states.shape[:-1], -1)


def _declared_moves(batch: Batch) -> Array:
    """Return the chances (Z, Z', P, S) under the chains' own transitions."""
    by_row = batch.states.transition
    if batch.options.rows_per_state > 1:
        by_row = np.repeat(by_row, batch.options.rows_per_state, axis=2)
    return _with_memory(batch, by_row)


def _a_period_ago(batch: Batch, table: Numbers) -> Numbers:
    """Return the entries of the age before each. Nobody moves on to the first, so any will do."""
    if batch.features.lifetime is None or not isinstance(table, np.ndarray) or len(table) == 1:
        return table
    return np.concatenate([table[:1], table[:-1]])


def _arguments(batch: Batch, came_from: int) -> tuple[State, Prices]:
    """Return the hook's arguments: the states that are left, and the prices that are met."""
    states = batch.lasting_states(as_chosen=False, aggregate_state=came_from)
    if (second := batch.features.second) is not None and not second.is_income:
        del states[second.name]  # it has moved on by the time that the chains do
    earlier = {name: _a_period_ago(batch, values) for name, values in states.items()}
    return State(earlier), Prices({name: on_members(x) for name, x in batch.prices.items()})


def _parse(hooks: Hooks, states: MarkovStates, key: object) -> tuple[str, int, int]:
    """Return the chain that a key names, and the states that its move leaves and reaches."""
    owner = hooks.describe(HOOK)
    chain, middle, move = str(key).partition(".transition.")
    if not middle or "." not in move:
        raise ParameterError(f"{owner} has the key {key!r}, but keys have the form {FORM!r}.")
    checks.choice(f"The chain in the key {key!r} of {owner}", chain, states.factors)
    if isinstance(hooks.agent.states()[chain], Employment):
        raise ParameterError(
            f"{owner} sets chances of {chain}, an Employment, whose unemployment rate is given. "
            "Write jobs as a MarkovChain."
        )
    labels = states.factors[chain]
    dots = [i for i, letter in enumerate(move) if letter == "."]  # names may have dots too
    cut = next((i for i in dots if move[:i] in labels and move[i + 1 :] in labels), dots[0])
    old, new = (
        checks.position(
            f"A state in the key {key!r} of {owner}",
            int(word) if word.isdecimal() and word not in labels else word,
            labels,
        )
        for word in (move[:cut], move[cut + 1 :])
    )
    if old == new:
        raise ParameterError(
            f"{owner} has the key {key!r}, but the chance of staying makes up the rest. Give the "
            "chances of leaving."
        )
    return chain, old, new


def _require_chances(hooks: Hooks, chain: str, table: Array, wrong: Array) -> None:
    if wrong.any():
        raise ParameterError(
            f"{hooks.describe(HOOK)} gives the chain {chain} the chances "
            f"{checks.show(table[wrong][0].round(6).tolist())} at {hooks.where}, with that of "
            "staying making up the rest. None may be negative or NaN, so those of leaving must "
            "sum to at most 1."
        )


def _chain_moves(
    hooks: Hooks, batch: Batch, chain: str, declared: Array, own: Array, given: dict
) -> Array:
    """Return one chain's chances (B, P, next state). `own` is its state in each row."""
    shape = *batch.shape[:2], 1, 1
    table = plain(declared, (*shape[:2], declared.shape[-1])).copy()
    for (old, new), chance in given.items():
        leaving = own == old
        table[:, leaving, new] = hooks.broadcast(HOOK, chance, shape)[:, leaving, 0, 0]
    row = np.arange(own.size)
    table[:, row, own] = 0.0
    table[:, row, own] = 1 - table.sum(axis=2)
    wrong = ~(table.min(axis=2) >= -1e-12)
    if batch.allowed is not None:  # what a hook gives for a closed option is ignored
        is_open = np.asarray(_a_period_ago(batch, batch.allowed.max(axis=(2, 3))))
        table = np.where((wrong & ~is_open)[..., None], declared, table)
        wrong &= is_open
    _require_chances(hooks, chain, table, wrong)
    return table.clip(0)


def _require_one_horizon(hooks: Hooks, batch: Batch, chains: Collection[str]) -> None:
    """Refuse chances of patience where the weight of log income would depend on the option."""
    risks = batch.features.risks
    in_logs = abs(hooks.agent.risk_aversion - 1) < NEAR_ONE
    differs = risks.grows or (batch.features.newborns.income_moments(np.arange(3.0)) != 1).any()
    if not (in_logs and differs):
        return
    for chain in chains:
        process = hooks.agent.states()[chain]
        assert isinstance(process, MarkovChain)
        if "discount" in columns_of(process, chain):
            raise ParameterError(
                f"{hooks.describe(HOOK)} moves {chain}, which sets discount. Under log utility the "
                "choice would then depend on permanent income. Write income as a chain."
            )


def _chosen_moves(hooks: Hooks, batch: Batch, came_from: int) -> Moving:
    """Return the move into each member, with the chances that `choice_chances` sets."""
    states = batch.states
    members, count, _, _ = batch.shape
    size = members * count * count // batch.options.size
    limits.require_memory(f"The chances among {count:,} states and options", 3 * size)
    state, prices = _arguments(batch, came_from)
    result = hooks.call(HOOK, state, prices)
    if not isinstance(result, Mapping):
        raise ParameterError(
            f"{hooks.describe(HOOK)} returned {checks.show(result)}, but must return a dict with "
            f"keys of the form {FORM!r}."
        )
    by_chain: dict[str, dict[tuple[int, int], Numbers]] = {}
    for key, chance in result.items():
        chain, old, new = _parse(hooks, states, key)
        if (old, new) in by_chain.setdefault(chain, {}):
            raise ParameterError(f"{hooks.describe(HOOK)} sets the move {key!r} twice. Drop one.")
        by_chain[chain][old, new] = chance

    hooks.remember(HOOK, state, prices)
    hooks.probe.chains_moved = frozenset(by_chain)
    _require_one_horizon(hooks, batch, by_chain)

    sizes = [len(labels) for labels in states.factors.values()]
    places = np.unravel_index(np.arange(count) // batch.options.rows_per_state, sizes or 1)
    joint = np.ones((1, count, 1))
    for (chain, transition), own in zip(states.transitions.items(), places, strict=False):
        if transition.ndim > 2:  # it depends on the aggregate states
            table = transition[came_from, batch.aggregate_states][:, own]
        else:
            table = transition[None, own]
        if chain in by_chain:
            table = one_row_if_alike(_chain_moves(hooks, batch, chain, table, own, by_chain[chain]))
        joint = joint[..., None] * table[:, :, None]
        joint = joint.reshape(len(joint), count, -1)
    return Moving(_with_memory(batch, joint), names_read(prices))


def moves_into(hooks: Hooks, batch: Batch, outlook: Outlook | None) -> Moving:
    """Return the move into each member, or with an `outlook`, between any two aggregate states."""
    if HOOK not in batch.features.own_hooks:
        declared = _declared_moves(batch)
        return Moving(declared[0, :1] if outlook is None else declared)
    if outlook is None:
        return _chosen_moves(hooks, batch, 0)
    transition = _declared_moves(batch).copy()
    read: frozenset[str] = frozenset()
    for came_from, table in enumerate(transition):
        moving = _chosen_moves(hooks, batch, came_from)
        table[outlook.states] = moving.transition
        read |= moving.prices_read
    if of_firms := read & {"r", "w"}:
        raise ParameterError(
            f"{hooks.describe(HOOK)} reads {min(of_firms)}, but under aggregate risk households "
            "arrive in their states before that is known. Read a column of the market's "
            "productivity, which is a price too."
        )
    return Moving(transition, read)
