"""Warnings about chains that do not do what they seem to."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from numbers import Real

import numpy as np

from hetmacro import checks
from hetmacro.agents.by_state import ByState
from hetmacro.engine.exogenous import MarkovStates
from hetmacro.parameters import Parameters, fields_of, values_of
from hetmacro.shocks.employment import Employment
from hetmacro.shocks.markov import (
    MarkovChain,
    columns_of,
    has_newborns,
    labels_of,
    recurrent_states,
)

BY_STATE = ("discount", "productivity")  # a column of this name takes the parameter's place
NEVER_BY_STATE = ("survival", "borrowing_limit")  # no hook can take theirs


def warn_of_chains(
    agent: Parameters,
    states: Mapping[str, MarkovChain | Employment],
    read: Collection[str],
    moved: Collection[str],
    born: MarkovStates | None,
) -> None:
    """Warn of states that nobody is in, and of columns that clash with a parameter.

    `read` holds the states that a user's hooks read, and `moved` the chains that a choice moves.
    If anybody is `born`, that has the shares which follow from it.
    """
    for name, chain in states.items():
        if isinstance(chain, MarkovChain):
            empty = () if name in moved else _empty_states(name, chain, born)
            for message in (*empty, *_clashes(agent, name, chain, read)):
                warnings.warn(message, stacklevel=2)


def _empty_states(name: str, chain: MarkovChain, born: MarkovStates | None) -> Iterator[str]:
    held = recurrent_states(chain)
    cause = "the chain leaves them for good, and households start from its long-run shares"
    remedy = "Give transition a chance of returning to them"
    if born is not None and has_newborns(chain):
        held = np.bincount(born.place_in(name), born.shares[0]) > 0
        cause = "no newborn starts in them, or ever reaches them"
        remedy = "Check transition and with_newborns"
    elif born is not None:
        cause += ", at birth too"
        remedy = f"Say where they start, by {name}.with_newborns(...)"
    if empty := [label for label, holds in zip(labels_of(chain), held, strict=True) if not holds]:
        yield (
            f"Nobody is ever in the states {checks.show(empty)} of {name}: {cause}. {remedy}, or "
            "drop them."
        )


def _clashes(
    agent: Parameters, name: str, chain: MarkovChain, read: Collection[str]
) -> Iterator[str]:
    parameters = values_of(agent)
    for column in columns_of(chain, name):
        value = parameters.get(column)
        if column not in parameters or isinstance(value, MarkovChain | ByState):
            continue
        clash = f"The chain {name} has a column {column!r}, which"
        parameter = f"the parameter {column}={checks.show(value)}"
        if column in BY_STATE:
            left_alone = column == "productivity" and value == fields_of(agent)[column].default
            if isinstance(value, Real) and column != name and not left_alone:
                yield (
                    f"{clash} overrides {parameter}. If that is meant, give the chain as "
                    f"{column}. If not, rename the column."
                )
        elif column in NEVER_BY_STATE or column not in read:
            by_state = f"survival=hm.ByState({name!r}, ...), or " * (column == "survival")
            yield (
                f"{clash} does not set {column}: {parameter} holds in every state. Rename the "
                f"column, or use {by_state}a Population for types that differ in it."
            )
