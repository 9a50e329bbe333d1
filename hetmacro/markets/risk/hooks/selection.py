"""Which variables and terms a rule needs, judged on a simulated path."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from hetmacro import fineness
from hetmacro.arrays import Array
from hetmacro.markets.risk.hooks.basis import (
    DATES_PER_TERM,
    THIN,
    Basis,
    Columns,
    Hinge,
    States,
    Term,
    Variable,
    products,
)

ENOUGH = 0.004  # the error in a forecast, over the usual change in it, that calls for no more
WORTHWHILE = 0.2  # the share of the squared errors that another term must remove
MOST_SUMMARIES = 3  # of the past, and one more for each shock
MOST_ADDED = 12  # terms
MOST_TERMS = 36  # on which households are solved, beside those of the rule
RARELY = 0.003  # the share of dates below which a bound does not count


class Form(NamedTuple):
    """A rule's columns, and its terms by the names of their factors."""

    columns: Columns
    terms: list[tuple[str, ...]]


class _Errors:
    """The errors of least squares in each Markov state, as terms are added one by one."""

    def __init__(self, states: Array, targets: Array, candidates: Array) -> None:
        rows = [np.flatnonzero(states == z) for z in np.unique(states)]
        self._targets = [targets[own] for own in rows]
        self._candidates = [candidates[own] for own in rows]
        self._least = (THIN * np.where(candidates.std(axis=0) > 0, candidates.std(axis=0), 1)) ** 2
        self._room = [own.size // DATES_PER_TERM for own in rows]
        self._size = states.size

    @property
    def squares(self) -> Array:
        """The mean squared error in each target."""
        return np.sum([(own**2).sum(axis=0) for own in self._targets], axis=0) / self._size

    def gains(self) -> Array:
        """Return what each candidate would take off the sum of those."""
        gains = np.zeros(self._least.size)
        for targets, new, room in zip(self._targets, self._candidates, self._room, strict=True):
            sizes = np.einsum("tc,tc->c", new, new)
            counts = (sizes > self._least * len(new)) & (room > 0)
            gains += counts * ((targets.T @ new) ** 2).sum(axis=0) / sizes.clip(1e-300)
        return gains / self._size

    def add(self, candidate: int) -> None:
        """Take one into the regressions."""
        for z, (targets, new) in enumerate(zip(self._targets, self._candidates, strict=True)):
            term = new[:, candidate].copy()
            if np.mean(term**2) > self._least[candidate] and self._room[z] > 0:
                term /= np.linalg.norm(term)
                targets -= np.outer(term, term @ targets)
                new -= np.outer(term, term @ new)
                self._room[z] -= 1


def _table(named: Mapping[str, Array], terms: Sequence[tuple[str, ...]]) -> Array:
    number = {name: i for i, name in enumerate(named)}
    rows = np.array([x - x.mean() for x in named.values()]).reshape(len(named), -1)
    return products(rows, [tuple(number[name] for name in term) for term in terms])


def monomials(names: Sequence[str], degree: int) -> list[tuple[str, ...]]:
    """Return all products of two to `degree` of some columns."""
    return [x for n in range(2, degree + 1) for x in combinations_with_replacement(names, n)]


def enriched(form: Form, path: States, targets: Array, summaries: Sequence[Variable], curved: bool) -> Form:
    """Return the form with the `summaries`, and if `curved` the products, that forecast best.

    Each is added while it removes enough of the errors in the `targets`, which are in units of
    their usual change.
    """
    columns = form.columns
    used = [variable for variable in columns.variables if variable in summaries]
    unused = [variable for variable in summaries if variable not in used]
    room = MOST_SUMMARIES + len(summaries) // 8 - len(used)
    named = columns.named(path) | {variable.name: variable.of(path) for variable in unused}
    factors = [*(variable.name for variable in columns.variables), *(x.name for x in columns.hinges)]
    options: list[tuple[str, ...]] = [(variable.name,) for variable in unused]
    if curved:
        options += [(hinge.name,) for hinge in columns.hinges]
        options += monomials(factors, 3 if len(factors) <= 4 else 2)
    options = [*form.terms, *(term for term in options if term not in form.terms)]
    errors = _Errors(path.draws.state, targets, _table(named, options))
    for number in range(len(form.terms)):
        errors.add(number)
    terms = list(form.terms)
    added = []
    by_term = {(variable.name,): variable for variable in unused}
    while len(terms) < len(form.terms) + MOST_ADDED:
        squares = errors.squares
        gains = errors.gains() * [room > 0 or term not in by_term for term in options]
        best = int(gains.argmax())
        if squares.max(initial=0) < fineness.error(ENOUGH) ** 2 or gains[best] < WORTHWHILE * squares.sum():
            break
        errors.add(best)
        terms.append(options[best])
        if options[best] in by_term:
            added.append(by_term[options[best]])
            room -= 1
    hinges = [hinge for hinge in columns.hinges if any(hinge.name in term for term in terms)]
    return Form(replace(columns, variables=[*columns.variables, *added], hinges=hinges), sorted(terms, key=len))


def bounded(values: Mapping[str, Array]) -> Iterator[tuple[str, float, Array]]:
    """Yield each variable that a bound holds at some dates, with its side and those dates."""
    for name, x in values.items():
        for side in (1.0, -1.0):
            held = side * x == (side * x).min()
            if RARELY < held.mean() and held.sum() > 2 and np.unique(x[~held][:200]).size > 20:
                yield name, side, held


def hinges_of(values: Mapping[str, Array], path: States, variables: Sequence[Variable]) -> list[Hinge]:
    """Return a hinge for each bound that holds at some, but not all, dates of a Markov state."""
    z = path.draws.state
    x = np.column_stack([np.ones(z.size), *(variable.of(path) for variable in variables)])
    hinges = []
    seen: list[Array] = []
    for name, side, held in bounded(values):
        if any((held == other).all() for other in seen):
            continue
        seen.append(held)
        slack = side * (values[name] - values[name][held][0])
        slopes = np.zeros((z.max() + 1, x.shape[1]))
        for state, own in enumerate(slopes):
            free = (z == state) & ~held
            if (held & (z == state)).any() and free.sum() > DATES_PER_TERM * x.shape[1]:
                near = free & (slack <= np.median(slack[free]))
                own[:] = -np.linalg.lstsq(x[near], slack[near], rcond=1e-9)[0]
        if slopes.any():
            hinges.append(Hinge(f"beyond({name})", slopes))
    return hinges


def basis_of(form: Form, path: States, size: int, main: int) -> Basis:
    """Return the rule's terms, and then those on which households are solved.

    Risk matters through the curvature of value, so those include the products of two variables.
    If that makes too many, it is of the `main` variables only.
    """
    columns = form.columns
    names = list(columns.named(path.at(slice(1))))
    hinges = [hinge.name for hinge in columns.hinges]
    variables = names[: len(columns.variables)]
    degree = 2 if fineness.factor("nodes") == 1 else 3
    further = monomials([*variables, *hinges], degree)
    if len(further) > MOST_TERMS * (degree - 1):
        further = monomials([*variables[:main], *hinges], degree)
    terms = list(dict.fromkeys(tuple(sorted(term)) for term in (*form.terms, *further)))
    numbers: list[Term] = [tuple(sorted(map(names.index, term))) for term in terms]
    return Basis.along(path, size, columns, numbers, len(form.terms))
