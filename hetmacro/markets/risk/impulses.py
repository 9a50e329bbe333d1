"""Generalized impulse responses (Koop, Pesaran and Potter 1996)."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hetmacro import checks, series
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError, suggest
from hetmacro.markets.risk.equilibrium import RiskRecord
from hetmacro.shocks.ar1 import impact_of
from hetmacro.shocks.markov import labels_of


class Place(NamedTuple):
    """A state of one of the chains."""

    chain: int
    state: int


class Impulse(NamedTuple):
    """What sets two runs apart at date 0: the state of a chain, or an innovation."""

    state: Place | None
    baseline: Place | None  # in its place, in the run to compare with; None if it is drawn
    before: Place | None  # the state before date 0, if one is required
    innovations: Array  # added to those that are drawn, by process


def place_of(solved: RiskRecord, name: str, given: object, chain: int | None = None) -> Place:
    """Return the state that a user has named, or numbered if it is clear of which `chain`."""
    labels = [labels_of(own) for own in solved.chains.values()]
    if chain is None and len(labels) == 1 and (not solved.processes or not isinstance(given, str)):
        chain = 0
    if chain is not None:
        return Place(chain, checks.position(name, given, labels[chain]))
    found = [Place(i, own.index(given)) for i, own in enumerate(labels) if given in own]
    if len(found) == 1:
        return found[0]
    known = [label for own in labels for label in own] + [*solved.processes] * (name == "state")
    if found or (not isinstance(given, str) and labels):
        raise ParameterError(
            f"{name} is {given!r}, which could be a state of several chains. Give each chain "
            "names=[...] of its own, and use those."
        )
    raise ParameterError(
        f"{name} is {given!r}, but no shock or state has that name. {suggest(given, known)}"
    )


def _warn_if_unseen(solved: RiskRecord, process: str, size: float) -> None:
    """Warn of an innovation that takes a process beyond the path on which the rule was fitted."""
    column = list(solved.processes).index(process)
    farthest = np.abs(solved.past_shocks(np.array(solved.dates))[:, column]).max()
    if abs(size) > farthest:
        warnings.warn(
            f"size is {size}, but {process} is never more than {farthest:.3g} from its steady "
            "value on the solved path, so expectations are extrapolated. Use a smaller size.",
            stacklevel=5,
        )


def impulse_of(
    solved: RiskRecord, state: object, size: float | None, baseline: object, before: object
) -> Impulse:
    """Return what the arguments of `CycleEquilibrium.impulse_response` ask for."""
    innovations = np.zeros(len(solved.processes))
    earlier = None if before is None else place_of(solved, "before", before)
    if isinstance(state, str) and state in solved.processes:
        if baseline is not None:
            raise ParameterError(
                f"baseline is {baseline!r}, but the AR1 {state!r} has no states. Give a size."
            )
        amount = impact_of(solved.processes[state]) if size is None else checks.number("size", size)
        _warn_if_unseen(solved, state, amount)
        innovations[list(solved.processes).index(state)] = amount
        return Impulse(None, None, earlier, innovations)
    is_label = any(state in labels_of(own) for own in solved.chains.values())
    if state in solved.chains and not is_label:
        raise ParameterError(
            f"state is {state!r}, which follows a chain. Name one of its states, "
            f"{checks.show(labels_of(solved.chains[str(state)]))}."
        )
    place = place_of(solved, "state", state)
    if size is not None:
        raise ParameterError(
            f"size is {size}, but that is for an AR1. For a chain, give baseline=."
        )
    usual = None if baseline is None else place_of(solved, "baseline", baseline, place.chain)
    return Impulse(place, usual, earlier, innovations)


def _path(edges: Array, first: int, draws: Array) -> list[int]:
    """Return the states from `first` on, given cumulative chances and a draw for each move."""
    path = [first]
    for draw in draws.tolist():
        path.append(int(edges[path[-1]].searchsorted(draw, side="right")))
    return path


def _possible(solved: RiskRecord, impulse: Impulse, last: Sequence[Array]) -> Array:
    """Return the stored points from which chains in the `last` states can move as asked."""
    chains = list(solved.chains.values())
    possible = np.ones(solved.stored()[0].size, bool)
    for chain, state in filter(None, (impulse.state, impulse.baseline)):
        possible &= chains[chain].transition[last[chain], state] > 0
    if impulse.before is not None:
        possible &= last[impulse.before.chain] == impulse.before.state
    if not possible.any():
        raise ParameterError(
            "The solved path has no stored date from which the economy can move as asked. Leave "
            "out before= or baseline=, or solve with more periods."
        )
    return np.flatnonzero(possible)


def mean_differences(
    solved: RiskRecord, impulse: Impulse, horizon: int, pairs: int, seed: int
) -> dict[str, Array]:
    """Return mean differences by date between pairs of runs, and their standard errors.

    A pair starts from one distribution and shares its draws, which are stratified at each date.
    """
    from scipy.special import ndtri

    rng = np.random.default_rng(seed)

    def stratified() -> Array:
        strata = rng.permuted(np.tile(np.arange(pairs), (horizon, 1)), axis=1).T
        return (strata + rng.random(strata.shape)) / pairs

    chains = list(solved.chains.values())
    points, last_states = solved.stored()
    last = np.unravel_index(last_states, [len(chain) for chain in chains] or 1)
    draws = [stratified() for _ in chains]
    starts = np.resize(rng.permutation(_possible(solved, impulse, last)), pairs)
    states = np.zeros((pairs, 2, horizon), int)
    for number, chain in enumerate(chains):
        edges = np.cumsum(chain.transition, axis=1)
        edges /= edges[:, -1:]
        states *= len(chain)
        for pair, before, own in zip(states, last[number][starts], draws[number], strict=True):
            drawn = _path(edges, before, own[:1])[1]
            for run, given in zip(pair, (impulse.state, impulse.baseline), strict=True):
                first = given.state if given and given.chain == number else drawn
                run += _path(edges, first, own[1:])
    innovations = np.zeros((pairs, 2, horizon, len(solved.processes)))
    for number, process in enumerate(solved.processes.values()):
        innovations[..., number] = impact_of(process) * ndtri(stratified())[:, None]
    innovations[:, 0, 0] += impulse.innovations
    shape = 2 * pairs, horizon
    flat = innovations.reshape(*shape, len(solved.processes))
    runs = solved.branches(np.repeat(points[starts], 2), states.reshape(shape), flat)
    differences = np.stack([x[::2] - x[1::2] for x in runs.values()], axis=1)
    labels = [*runs, *(f"{name} s.e." for name in runs)]
    return dict(zip(labels, np.vstack(series.across_samples(differences)), strict=True))
