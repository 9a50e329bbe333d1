"""The options of a discrete choice, and how they enter the rows of a period's tables.

Households open a period in one of S *states*: a Markov state and, if it is remembered, the last
option. They end it in one of P *rows*: a state and an option. Later factors change faster.
Without a choice there is one option, and rows, states and Markov states are all the same.

The node of any second state is one more factor, between the Markov state and the last option.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hetmacro import checks
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError


class Options(NamedTuple):
    """The numbers that may be chosen, under the `name` by which hooks and columns know them."""

    name: str = ""  # empty if there is no choice
    values: Array = np.zeros(1, int)
    initial: int | None = None  # the place of a newborn's last option, if that is a state
    born_at: Array = np.ones(1)  # the shares of a second state's nodes among newborns

    @property
    def size(self) -> int:
        """The number of options."""
        return self.values.size

    @property
    def memories(self) -> int:
        """The number of last options that are told apart."""
        return 1 if self.initial is None else self.size

    @property
    def nodes(self) -> int:
        """The number of nodes of a second state, or 1."""
        return self.born_at.size

    @property
    def stride(self) -> int:
        """The number of rows at each of those."""
        return self.memories * self.size

    @property
    def rows_per_state(self) -> int:
        """The number of rows in each Markov state."""
        return self.nodes * self.stride

    def node_of(self, row: Array) -> Array:
        """Return the node of each row."""
        return row // self.stride % self.nodes

    def at_node(self, row: Array, node: Array | int) -> Array:
        """Return the same rows at other nodes."""
        return row + (node - self.node_of(row)) * self.stride

    def without_node(self, row: Array) -> Array:
        """Return the numbers that rows would have if there were one node."""
        return row // self.rows_per_state * self.stride + row % self.stride

    def with_node(self, row: Array, node: Array | int) -> Array:
        """Undo that, at these nodes."""
        return (row // self.stride * self.nodes + node) * self.stride + row % self.stride

    @property
    def last_name(self) -> str:
        """The name of the last option."""
        return f"last_{self.name}"

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that the choice adds."""
        if not self.name:
            return ()
        return (self.name,) if self.initial is None else (self.name, self.last_name)

    def columns(self, markov_states: int) -> dict[str, Array]:
        """Return those columns by row."""
        row = np.arange(markov_states * self.rows_per_state)
        places = row % self.size, row // self.size % self.memories
        return {name: self.values[place] for name, place in zip(self.names, places, strict=False)}

    def at_birth(self, shares: Array) -> Array:
        """Return the shares (..., S) of newborns' states, from those of their Markov states."""
        if self.nodes > 1:
            shares = np.kron(shares, self.born_at)
        if self.initial is None:
            return shares
        return np.kron(shares, np.arange(self.size) == self.initial)

    def row_of(self, markov_state: Array, given: Mapping[str, object]) -> Array:
        """Return the rows with these Markov states, and with the options that are `given`.

        They are at the first node of any second state.
        """
        row = markov_state * self.nodes
        for name in reversed(self.names):
            row = row * self.size + self.place(name, given[name])
        return row

    def place(self, keyword: str, given: object) -> Array:
        """Return the places of the options that a user gave for a keyword."""
        if given is None:
            raise ParameterError(
                f"{keyword}= is needed: one of the options {self.values.tolist()}."
            )
        wanted = np.asarray(given)
        numbers = checks.numbers(keyword, wanted.astype(int) if wanted.dtype == bool else given)
        place = np.abs(numbers[..., None] - self.values).argmin(axis=-1)
        wrong = np.abs(self.values[place] - numbers) > 1e-9 * np.abs(numbers)
        if wrong.any():
            raise ParameterError(
                f"{keyword} is {numbers[wrong].flat[0]:g}, but must be one of the options "
                f"{self.values.tolist()}."
            )
        return place


NO_CHOICE = Options()
