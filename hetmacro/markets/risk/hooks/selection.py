"""Which variables and terms a rule needs, judged on a simulated path."""

from collections.abc import Mapping, Sequence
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
APART = 0.12  # the least share of a lag's variation that the other variables must leave unexplained
RARELY = 0.003  # the share of dates below which a bound does not count


class Form(NamedTuple):
    """A rule's columns, and its terms by the names of their factors."""

    columns: Columns
    terms: list[tuple[str, ...]]
    error: float = np.inf  # the largest that it leaves, over the usual change in that target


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


def _table(named: Mapping[str, Array], terms: Sequence[tuple[str, ...]], size: int) -> Array:
    number = {name: i for i, name in enumerate(named)}
    rows = np.array([x - x.mean() for x in named.values()]).reshape(len(named), size)
    return products(rows, [tuple(number[name] for name in term) for term in terms])


def are_apart(variables: Sequence[Variable], path: States) -> bool:
    """Say whether each lag varies enough, given the Markov state and the other variables.

    Otherwise the little that is its own is mostly the rule's error, and a law for it may explode.
    """
    z = path.draws.state
    x = np.array([own.of(path) for own in variables]).reshape(len(variables), z.size)
    within = np.array([own - (np.bincount(z, own) / np.bincount(z).clip(1))[z] for own in x])
    within = within.reshape(x.shape) / x.std(axis=1, keepdims=True).clip(1e-300)
    precision = np.linalg.inv(within @ within.T / z.size + 1e-9 * np.eye(len(x))).diagonal()
    return all(not own.is_lag or p < APART**-2 for own, p in zip(variables, precision, strict=True))


def monomials(names: Sequence[str], degree: int) -> list[tuple[str, ...]]:
    """Return all products of two to `degree` of some columns."""
    return [x for n in range(2, degree + 1) for x in combinations_with_replacement(names, n)]


def enriched(
    form: Form, path: States, targets: Array, summaries: Sequence[Variable], curved: bool
) -> Form:
    """Return the form with the `summaries`, and if `curved` the products, that forecast best.

    Each is added while it removes enough of the errors in the `targets`, which are in units of
    their usual change.
    """
    columns = form.columns
    used = [variable for variable in columns.variables if variable in summaries]
    unused = [variable for variable in summaries if variable not in used]
    room = MOST_SUMMARIES + len(summaries) // 8 - len(used)
    named = columns.named(path) | {variable.name: variable.of(path) for variable in unused}
    factors = [variable.name for variable in columns.variables]
    factors += [hinge.name for hinge in columns.hinges]
    options: list[tuple[str, ...]] = [(variable.name,) for variable in unused]
    if curved:
        options += [(hinge.name,) for hinge in columns.hinges]
        options += monomials(factors, 3 if len(factors) <= 4 else 2)
    options = [*form.terms, *(term for term in options if term not in form.terms)]
    errors = _Errors(path.draws.state, targets, _table(named, options, len(targets)))
    for number in range(len(form.terms)):
        errors.add(number)
    terms = list(form.terms)
    added: list[Variable] = []
    refused: set[tuple[str, ...]] = set()
    by_term: dict[tuple[str, ...], Variable] = {(variable.name,): variable for variable in unused}
    while len(terms) < len(form.terms) + MOST_ADDED:
        squares = errors.squares
        allowed = [term not in (refused if room > 0 else by_term) for term in options]
        gains = errors.gains() * allowed
        best = int(gains.argmax())
        is_enough = squares.max(initial=0) < fineness.error(ENOUGH) ** 2
        if is_enough or gains[best] < WORTHWHILE * squares.sum():
            break
        if (summary := by_term.get(options[best])) is not None:
            if not are_apart([*columns.variables, *added, summary], path):
                refused.add(options[best])
                continue
            added.append(summary)
            room -= 1
        errors.add(best)
        terms.append(options[best])
    hinges = [hinge for hinge in columns.hinges if any(hinge.name in term for term in terms)]
    return Form(
        replace(columns, variables=[*columns.variables, *added], hinges=hinges),
        sorted(terms, key=len),
        errors.squares.max(initial=0) ** 0.5,
    )


class Bound(NamedTuple):
    """A variable that is held at a floor or a ceiling on some dates."""

    name: str
    held: Array  # whether it is, by date
    slack: Array  # its distance from there


def bounds_in(values: Mapping[str, Array], at_rest: Mapping[str, float]) -> list[Bound]:
    """Return the bounds that hold any of the variables whose steady values are `at_rest`."""
    bounds: list[Bound] = []
    for name, level in at_rest.items():
        for end in (values[name].min(), values[name].max()):
            slack = np.abs(values[name] - end)
            held = slack <= 1e-8 * abs(end - level)
            is_new = not any((held == other.held).all() for other in bounds)
            is_away = abs(end - level) > 1e-6 * abs(level)
            if is_new and is_away and held.sum() > max(RARELY * held.size, 2):
                bounds.append(Bound(name, held, slack))
    return bounds


def hinges_of(bounds: Sequence[Bound], path: States, variables: Sequence[Variable]) -> list[Hinge]:
    """Return a hinge for each bound that holds at some, but not all, dates of a Markov state."""
    z = path.draws.state
    x = np.column_stack([np.ones(z.size), *(variable.of(path) for variable in variables)])
    hinges = []
    for name, held, slack in bounds:
        slopes = np.zeros((z.max() + 1, x.shape[1]))
        for state, own in enumerate(slopes):
            free = (z == state) & ~held
            if (held & (z == state)).any() and free.sum() > DATES_PER_TERM * x.shape[1]:
                near = free & (slack <= np.median(slack[free]))
                own[:] = -np.linalg.lstsq(x[near], slack[near], rcond=1e-9)[0]
        if slopes.any():
            hinges.append(Hinge(f"beyond({name})", slopes))
    return hinges


def basis_of(form: Form, path: States, size: int, degree: int) -> Basis:
    """Return the rule's terms, and then those on which households are solved.

    Risk matters through the curvature of value, so those include the products of two variables,
    unless they are too many. Products of the main variables go up to some `degree`.
    """
    columns = form.columns
    names = list(columns.named(path.at(slice(1))))
    hinges = [hinge.name for hinge in columns.hinges]
    variables = names[: len(columns.variables)]
    main = [variable.name for variable in columns.variables if not variable.is_summary]
    further = monomials([*variables, *hinges], 2)
    if len(further) > MOST_TERMS:
        further = []
    further += monomials([*main, *hinges], degree if len(main) + len(hinges) <= 4 else 2)
    terms = list(
        dict.fromkeys(tuple(sorted(term)) for term in (*form.terms, *zip(variables), *further))
    )
    numbers: list[Term] = [tuple(sorted(map(names.index, term))) for term in terms]
    return Basis.along(path, size, columns, numbers, len(form.terms))
