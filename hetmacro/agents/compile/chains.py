"""Warnings about chains that do not do what they seem to."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from numbers import Real

from hetmacro import checks
from hetmacro.parameters import Parameters, fields_of, values_of
from hetmacro.shocks.employment import Employment
from hetmacro.shocks.markov import MarkovChain, columns_of, labels_of, recurrent_states

BY_STATE = ("discount", "productivity")  # a column of this name takes the parameter's place
NEVER_BY_STATE = ("survival", "borrowing_limit")  # no hook can take theirs


def warn_of_chains(
    agent: Parameters,
    states: Mapping[str, MarkovChain | Employment],
    read: Collection[str],
    moved: Collection[str],
) -> None:
    """Warn of states that nobody is in, and of columns that clash with a parameter.

    `read` holds the states that a user's hooks read, and `moved` the chains that a choice moves.
    """
    for name, chain in states.items():
        if isinstance(chain, MarkovChain):
            empty = () if name in moved else _empty_states(name, chain)
            for message in (*empty, *_clashes(agent, name, chain, read)):
                warnings.warn(message, stacklevel=2)


def _empty_states(name: str, chain: MarkovChain) -> Iterator[str]:
    lasting = recurrent_states(chain)
    empty = [label for label, lasts in zip(labels_of(chain), lasting, strict=True) if not lasts]
    if empty:
        yield (
            f"Nobody is ever in the states {checks.show(empty)} of {name}: the chain leaves them "
            "for good, and households start from its long-run shares, at birth too. Give "
            "transition a chance of returning to them, or drop them."
        )


def _clashes(
    agent: Parameters, name: str, chain: MarkovChain, read: Collection[str]
) -> Iterator[str]:
    parameters = values_of(agent)
    for column in columns_of(chain, name):
        value = parameters.get(column)
        if column not in parameters or isinstance(value, MarkovChain):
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
            yield (
                f"{clash} does not set {column}: {parameter} holds in every state. Rename the "
                "column, or use a Population for types that differ in it."
            )
