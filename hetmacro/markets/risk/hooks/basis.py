"""The aggregate state, functions of it, and the nodes on which households are solved.

A box of states would have corners where the economy never goes, and more of them with every
variable. So functions are polynomials that are fitted along a simulated path, and the nodes are a
few of its dates (Judd, Maliar and Maliar 2011).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.markets.parts.rules import Rule, own_terms
from hetmacro.markets.risk.hooks.shocks import Draws

THIN = 0.02  # the least share of a term's variation that those before it must leave unexplained
THICK = 0.3  # and the share above which a linear term may be followed far from the path
ROOM = 2.0  # how far other terms are followed, in multiples of their range on the path
DATES_PER_TERM = 10

Term = tuple[int, ...]  # the columns that it is the product of


class States(NamedTuple):
    """States of the economy, as dates start."""

    draws: Draws
    lags: Array

    def at(self, rows: slice | Array) -> "States":
        """Return some of them."""
        return States(self.draws.at(rows), self.lags[rows])


class Variable(NamedTuple):
    """A continuous part of the aggregate state: a lag, or a column of the draws."""

    name: str
    is_lag: bool
    column: int
    log_of: float = 0.0  # if positive, the variable is the log of this times the lag

    @property
    def is_summary(self) -> bool:
        """Whether it is one of past shocks."""
        return self.name.startswith("past(")

    def of(self, states: States) -> Array:
        """Return its values."""
        values = (states.lags if self.is_lag else states.draws.exogenous)[:, self.column]
        return np.log(self.log_of * values.clip(1e-300)) if self.log_of else values


class Hinge(NamedTuple):
    """How far a variable would lie beyond a bound that holds it, by a linear forecast."""

    name: str
    slopes: Array  # (Z, 1 + variables): a constant, and one for each of the first variables


def by_state(states: Array, values: Array, tables: Array) -> Array:
    """Return each row of `values` times the one of `tables` (Z, ·, ·) for its Markov state."""
    if len(tables) == 1:
        return values @ tables[0]
    out = np.empty((len(values), tables.shape[2]))
    for z, table in enumerate(tables):
        rows = np.flatnonzero(states == z)
        out[rows] = values.take(rows, axis=0) @ table
    return out


@dataclass(frozen=True, eq=False)
class Columns:
    """The series that terms are products of: variables, hinges, and any terms of a user's rule."""

    variables: Sequence[Variable]
    hinges: Sequence[Hinge] = ()
    form: Rule | None = None  # if it has terms of its own

    def named(self, states: States) -> dict[str, Array]:
        """Return each by name."""
        found = {variable.name: variable.of(states) for variable in self.variables}
        own = {} if self.form is None else own_terms(self.form, found, len(states.lags))
        if self.hinges:
            x = np.column_stack([np.ones(len(states.lags)), *found.values()])
            for name, slopes in self.hinges:
                beyond = (x[:, : slopes.shape[1]] * slopes[states.draws.state]).sum(axis=1)
                found[name] = beyond.clip(0)
        return found | {name: values for name, values in own.items() if name not in found}

    def of(self, states: States) -> Array:
        """Return them as rows."""
        return np.reshape(list(self.named(states).values()), (-1, len(states.lags)))


def products(rows: Array, terms: Sequence[Term]) -> Array:
    """Return the terms (state, term) of columns that are given as `rows`."""
    table = np.ones((len(terms), rows.shape[1]))
    for values, term in zip(table, terms, strict=True):
        for column in term:
            values *= rows[column]
    return table.T


def _orthonormal(terms: Array, spread: Array) -> Iterator[tuple[Array, float]]:
    """Yield the mix of the terms that is each one's new part, and the share that is new.

    Those parts have a mean square of 1. A term that adds too little gets a mix of nothing.
    """
    mixes = np.zeros((terms.shape[1], 0))
    parts = np.zeros((len(terms), 0))
    for term, unit, sd in zip(terms.T, np.eye(terms.shape[1]), spread, strict=True):
        loadings = term @ parts / len(terms)
        new = term - parts @ loadings
        size = np.sqrt(np.mean(new**2))
        if size <= THIN * sd or len(terms) < DATES_PER_TERM * (mixes.shape[1] + 1):
            yield 0 * unit, 0.0
            continue
        mixes = np.column_stack([mixes, (unit - mixes @ loadings) / size])
        parts = np.column_stack([parts, new / size])
        yield mixes[:, -1], size / sd


@dataclass(frozen=True, eq=False)
class Basis:
    """Polynomials in each Markov state, orthonormal along a path. The rule uses the first few.

    Beyond `bounds` each is held constant, since the path says nothing of it there.
    """

    columns: Columns
    centers: Array  # from which the columns are measured
    terms: Sequence[Term]
    in_rule: int
    mixes: Array  # (Z, term, polynomial)
    bounds: Array  # (2, Z, polynomial)
    nodes: States  # as many in each Markov state as it has polynomials

    @classmethod
    def along(
        cls, path: States, size: int, columns: Columns, terms: Sequence[Term], in_rule: int
    ) -> "Basis":
        """Return the basis that suits a path through so many Markov states."""
        from scipy.linalg import qr

        rows = columns.of(path)
        centers = np.array([round(x.mean(), 1 - int(np.log10(x.std() or 1))) for x in rows])
        centers[len(columns.variables) :] = 0.0
        table = products(rows - centers[:, None], terms)
        spread = np.where(table.std(axis=0) > 0, table.std(axis=0), 1.0)
        linear = np.array([len(term) == 1 and term[0] < len(columns.variables) for term in terms])
        mixes = []
        bounds = []
        nodes = []
        for z in range(size):
            dates = np.flatnonzero(path.draws.state == z)
            mix, novelty = map(np.array, zip(*_orthonormal(table[dates], spread), strict=True))
            values = table[dates] @ mix.T
            free = linear & (novelty > THICK)
            room = np.where(free, np.inf, (ROOM - 1) / 2 * np.ptp(values, axis=0) + 1)
            mixes.append(mix.T)
            bounds.append([values.min(axis=0) - room, values.max(axis=0) + room])
            # Pivots are the dates that tell the polynomials apart best. Outliers count for less.
            usual = np.exp(-(values[:, linear] ** 2).sum(axis=1) / 6)
            pivots = qr(values.T * usual, mode="r", pivoting=True)[1]
            nodes.append(dates[pivots[: np.count_nonzero(novelty)]])
        at_nodes = path.at(np.concatenate(nodes))
        return cls(
            columns, centers, terms, in_rule, np.array(mixes), np.swapaxes(bounds, 0, 1), at_nodes
        )

    def __call__(self, states: States) -> Array:
        """Return the polynomials (state, polynomial)."""
        z = states.draws.state
        table = products(self.columns.of(states) - self.centers[:, None], self.terms)
        low, high = self.bounds.take(z, axis=1) if len(self.mixes) > 1 else self.bounds
        return by_state(z, table, self.mixes).clip(low, high)

    @cached_property
    def kept(self) -> Array:
        """Whether each Markov state has each polynomial."""
        return self.mixes.diagonal(axis1=1, axis2=2) != 0

    @cached_property
    def at_nodes(self) -> Array:
        """The polynomials there."""
        return self(self.nodes)

    @cached_property
    def to_nodes(self) -> Array:
        """What turns the polynomials at a state into its weights on the nodes, (Z, ·, node)."""
        z = self.nodes.draws.state
        tables = np.zeros((len(self.mixes), len(self.terms), z.size))
        for state, (table, kept) in enumerate(zip(tables, self.kept, strict=True)):
            table[np.ix_(kept, z == state)] = np.linalg.inv(self.at_nodes[np.ix_(z == state, kept)])
        return tables

    def weights(self, states: States) -> Array:
        """Return the weights (state, node) that interpolate between the nodes."""
        return by_state(states.draws.state, self(states), self.to_nodes)

    def suits(self, path: States) -> bool:
        """Say whether a path still lies where the one did that this was made for."""
        values = self(path)
        linear = [i for i, term in enumerate(self.terms) if len(term) == 1]
        for z, kept in enumerate(self.kept):
            own = values[path.draws.state == z]
            size = np.sqrt((own**2).mean(axis=0))
            has_shrunk = (size[linear][kept[linear]] < 0.5).any()
            if has_shrunk or size[linear].max(initial=0) > 1.6 or size.max() > 3:
                return False
        return True
