"""The shocks that recur in a market, and their draws."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from hetmacro import checks, limits, names
from hetmacro.agents.compile.states import NO_CYCLE
from hetmacro.arrays import Array, plain
from hetmacro.engine.inputs import InputPath, places
from hetmacro.errors import HetmacroError, ParameterError
from hetmacro.kernels.feedback import fade
from hetmacro.results.paths import one_level, require_apart
from hetmacro.shocks.ar1 import AR1, impact_of
from hetmacro.shocks.discrete import hermite
from hetmacro.shocks.markov import MarkovChain, columns_of, labels_of

# The persistence of each summary of past shocks that a rule may use.
MEMORIES = np.array([0.0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98])
NODES = {1: 15, 2: 7, 3: 5}  # of the quadrature over each of so many innovations; otherwise 3
MOST_PROCESSES = 8

GivenShocks = Mapping[str, MarkovChain | AR1] | MarkovChain


class Draws(NamedTuple):
    """What is exogenous, at each of some dates or nodes."""

    before: Array  # the Markov state a period earlier
    state: Array
    exogenous: Array  # (T, ·): each AR1, and then each summary of past shocks

    def at(self, rows: slice | Array) -> "Draws":
        """Return those of some rows."""
        return Draws(self.before[rows], self.state[rows], self.exogenous[rows])


class Future(NamedTuple):
    """The Q draws that can follow each of N, flat, with their chances (N, Q)."""

    draws: Draws
    chances: Array


@dataclass(frozen=True, eq=False)
class Shocks:
    """Independent Markov chains and AR(1) processes, and the parameters that they move.

    Attributes
    ----------
    chains : dict
        By the name under which each was given. The Markov states are those of their product.
    processes : dict
        Each `AR1`, by name. It is a deviation from the steady value.
    parameters : dict
        Where each name points.
    levels : dict
        The value (Z, Z') of each parameter that a chain sets, as the economy moves between states.
    unemployment : dict
        The rate (Z,) of each type, by its number, if the Markov state alone sets it.
    """

    chains: Mapping[str, MarkovChain]
    processes: Mapping[str, AR1]
    parameters: Mapping[str, InputPath]
    levels: Mapping[str, Array]
    unemployment: Mapping[int, Array] = field(default_factory=dict)

    @cached_property
    def cycle(self) -> MarkovChain:
        """The product of the chains."""
        chains = list(self.chains.values())
        if len(chains) < 2:
            return chains[0] if chains else NO_CYCLE
        labels = [", ".join(parts) for parts in product(*map(labels_of, chains))]
        transition = reduce(np.kron, (chain.transition for chain in chains))
        return MarkovChain(np.arange(len(labels)), transition, names=labels)

    @property
    def by_move(self) -> bool:
        """Whether some parameter depends on the last state too."""
        return any((table != table[0]).any() for table in self.levels.values())

    @cached_property
    def persistence(self) -> Array:
        """That of each process."""
        return np.array([process.persistence for process in self.processes.values()], float)

    @cached_property
    def impacts(self) -> Array:
        """The standard deviation of each one's innovation."""
        return np.array(list(map(impact_of, self.processes.values())), float)

    @cached_property
    def _sources(self) -> dict[str, Array]:
        """By Markov state, each parameter whose past is summarized, less its mean."""
        sources: dict[str, Array] = {}
        for name, table in self.levels.items():
            values = table.diagonal() - self.cycle.stationary @ table.diagonal()
            if np.linalg.matrix_rank(np.array([*sources.values(), values]), 1e-12) > len(sources):
                sources[name] = values
        return sources

    @property
    def exogenous_names(self) -> list[str]:
        """The names of the columns of `Draws.exogenous`."""
        past = product([*self.processes, *self._sources], MEMORIES)
        return [*self.processes, *(f"past({name}, {weight:g})" for name, weight in past)]

    def _now(self, state: Array, deviations: Array) -> Array:
        """Return what is summarized, (..., source, 1)."""
        by_state = np.reshape(list(self._sources.values()), (-1, len(self.cycle))).T
        return np.concatenate([deviations, by_state[state]], axis=-1)[..., None]

    def _remembered(self, draws: Draws) -> Array:
        """Return the next period's summaries, ``m' = λ m + (1 − λ) shock``."""
        count = len(self.processes)
        old = draws.exogenous[:, count:].reshape(draws.state.size, -1, MEMORIES.size)
        new = MEMORIES * old + (1 - MEMORIES) * self._now(draws.state, draws.exogenous[:, :count])
        return new.reshape(draws.state.size, -1)

    def at_rest(self, state: int) -> Draws:
        """Return the draws of a date that has no past."""
        states = np.array([state])
        return Draws(states, states, np.zeros((1, len(self.exogenous_names))))

    def after(self, last: Draws, states: Array, innovations: Array) -> Draws:
        """Return the dates that follow the one of `last`. `innovations` are (date, process)."""
        count = len(self.processes)
        deviations = fade(self.persistence, plain(last.exogenous[0, :count]), plain(innovations))
        impulses = ((1 - MEMORIES) * self._now(states, deviations)).reshape(states.size, -1)
        first = self._remembered(last)
        past = fade(np.resize(MEMORIES, first.size), first[0], impulses)
        exogenous = np.hstack([deviations, np.vstack([first, past[:-1]])])
        return Draws(np.append(last.state, states[:-1]), states, exogenous)

    def innovations(self, periods: int, rng: np.random.Generator) -> Array:
        """Draw those of the processes, (date, process)."""
        return rng.standard_normal((periods, len(self.processes))) * self.impacts

    def draw(self, states: Array, seed: int) -> Draws:
        """Return a path with these Markov states, on which the processes start from zero."""
        limits.require_memory(f"{states.size:,} periods", 200 * states.size, "Lower periods")
        rng = np.random.default_rng(np.random.SeedSequence(seed).spawn(1)[0])
        return self.after(self.at_rest(states[0]), states, self.innovations(states.size, rng))

    def future(self, draws: Draws, most_nodes: int = 100) -> Future:
        """Return all that can follow some draws, with Gauss–Hermite nodes for the processes."""
        count = len(self.processes)
        nodes, weights = hermite(min(NODES.get(count, 3), most_nodes))
        picks = np.array(list(product(range(nodes.size), repeat=count)), int)
        size = draws.state.size
        shape = size, len(self.cycle), len(picks)
        deviations = self.persistence * draws.exogenous[:, None, None, :count]
        exogenous = np.empty((*shape, draws.exogenous.shape[1]))
        exogenous[..., :count] = deviations + nodes[picks] * self.impacts
        exogenous[..., count:] = self._remembered(draws)[:, None, None]
        row, state, _ = np.indices(shape).reshape(3, -1)
        chances = self.cycle.transition[draws.state, :, None] * weights[picks].prod(axis=1)
        following = Draws(draws.state[row], state, exogenous.reshape(state.size, -1))
        return Future(following, chances.reshape(size, -1))

    def amounts(self, draws: Draws) -> dict[str, Array]:
        """Return the level of each parameter that a chain sets, and the deviation of each other."""
        levels = {name: table[draws.before, draws.state] for name, table in self.levels.items()}
        return levels | dict(zip(self.processes, draws.exogenous.T, strict=False))

    def level_at_rest(self, process: str) -> float:
        """Return what a process is a deviation from, or 0 if that is several numbers."""
        levels = list(self.parameters[process].places.values())
        is_one_number = all(map(names.is_number, levels)) and len(set(levels)) == 1
        return float(levels[0]) if is_one_number else 0.0

    def in_levels(self, draws: Draws) -> dict[str, Array]:
        """Return the parameters that users have named."""
        amounts = self.amounts(draws)
        amounts |= {name: amounts[name] + self.level_at_rest(name) for name in self.processes}
        return {name: amounts[name] for name in self.parameters if not name.startswith("_")}

    @contextmanager
    def hint_at_levels(self) -> Iterator[None]:
        """Add to an error in the block that some chain looks like deviations."""
        try:
            yield
        except HetmacroError as error:
            for name, levels in self.levels.items():
                at_rest = self.level_at_rest(name)
                if levels.min() < 0 < levels.max() < at_rest:
                    error.args = (
                        f"{error} The chain for {name!r} lies around 0, and the steady value is "
                        f"{at_rest:g}. A chain gives levels: for one in logs, use .to_levels().",
                        *error.args[1:],
                    )
            raise

    def require_valid(self, market: object, draws: Draws) -> None:
        """Refuse shocks that take parameters out of their range, in any state or at any extreme."""
        amounts = self.amounts(draws)
        moves = np.unique(draws.before * len(self.cycle) + draws.state, return_index=True)[1]
        extremes = [
            pick(amounts[name]) for name in self.processes for pick in (np.argmin, np.argmax)
        ]
        for date in [*(moves if self.by_move else np.unique(draws.state, True)[1]), *extremes]:
            changes = {
                path: moved.value(path, amounts[name].item(date))
                for name, moved in self.parameters.items()
                for path in moved.places
            }
            try:
                names.assign(market, changes)
            except ParameterError as error:
                raise ParameterError(
                    f"The shocks take a parameter out of its range, as at date {date}: {error} A "
                    "MarkovChain gives levels, and an AR1 deviations from the steady value, which "
                    "have no bound. Make the shock smaller, or use a chain."
                ) from None


def _columns(given: GivenShocks) -> tuple[dict[str, MarkovChain], dict[str, AR1]]:
    """Return the chains and the processes among what a user gave."""
    if isinstance(given, MarkovChain):
        if not isinstance(given.values, Mapping):
            raise ParameterError(
                "shocks is a MarkovChain whose values have no name. Say what it moves, as in "
                "under_risk({'discount': chain}), or name its columns after parameters."
            )
        return {"": given}, {}
    if not isinstance(given, Mapping) or not given:
        raise ParameterError(
            f"shocks is {checks.show(given)}, but must give a MarkovChain or an AR1 for at least "
            "one parameter, as in {'discount': hm.AR1(persistence=0.9, innovation_sd=0.001)}."
        )
    for name, shock in given.items():
        checks.instance(f"shocks[{name!r}]", shock, MarkovChain, AR1)
        if isinstance(shock, MarkovChain) and list(columns_of(shock, name)) != [name]:
            raise ParameterError(
                f"shocks[{name!r}] has the columns {checks.show(list(shock.values))}. To move "
                "several parameters together, pass that chain in place of the dict."
            )
    chains = {name: x for name, x in given.items() if isinstance(x, MarkovChain)}
    processes = {name: x for name, x in given.items() if isinstance(x, AR1)}
    if len(processes) > MOST_PROCESSES:
        raise ParameterError(
            f"shocks has {len(processes)} AR1 processes, but may have {MOST_PROCESSES} at most. "
            "Drop some, or use moments()."
        )
    return chains, processes


def read_shocks(market: object, given: GivenShocks) -> Shocks:
    """Return the shocks that a user gave, once their names are found among the parameters."""
    chains, processes = _columns(given)
    sizes = [len(chain) for chain in chains.values()]
    size = int(np.prod(sizes))
    limits.require_states(size)
    levels = {}
    for (key, chain), own in zip(chains.items(), np.indices(sizes), strict=True):
        for name, values in columns_of(chain, key).items():
            levels[name] = np.tile(values.astype(float)[own.ravel()], (size, 1))
    parameters: dict[str, InputPath] = {}
    for name in (*levels, *processes):
        found = places(market, name, small=True)
        require_apart(name, found, parameters.values())
        if name in levels:
            one_level(market, name, found, "Name one number, or shift them all by an AR1")
        parameters[name] = InputPath(name, found, np.zeros(0), shift=name in processes)
    shocks = Shocks(chains, processes, parameters, levels)
    if not (shocks.impacts.any() or any(map(np.ptp, levels.values()))):
        raise ParameterError(
            "The shocks never move anything, so there is no rule to estimate. Give a chain values "
            "that differ, or an AR1 a positive standard deviation."
        )
    return shocks


def as_deviations(shocks: Shocks, horizon: int) -> list[InputPath]:
    """Return the parameters as a linear solution takes them."""
    paths = shocks.parameters.values()
    return [replace(moved, series=np.zeros(horizon), shift=True) for moved in paths]
