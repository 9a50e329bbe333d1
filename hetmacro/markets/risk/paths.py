"""The path of Markov states on which a rule is fitted."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks
from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.labels import require_dates_in_order
from hetmacro.shocks.markov import MarkovChain, labels_of

PERIODS = 11_000


class Path(NamedTuple):
    """The states at each date, the first date that counts, and the seed of all other draws."""

    states: Array
    burn_in: int
    seed: int

    @property
    def options(self) -> dict[str, object]:
        """The keywords that would ask for it, beside its states."""
        return {"periods": self.states.size, "burn_in": self.burn_in, "seed": self.seed}


def path_of(
    cycle: MarkovChain,
    periods: int | None,
    burn_in: int | None,
    seed: int,
    states: ArrayLike | None,
) -> Path:
    """Return the path that a user has asked for."""
    checks.integer("seed", seed)
    if states is None:
        path = np.asarray(cycle.simulate(PERIODS if periods is None else periods, seed=seed))
    else:
        path = given_states(cycle, states, periods)
    burn_in = path.size // 11 if burn_in is None else burn_in
    return Path(path, checks.integer("burn_in", burn_in, at_most=path.size - 1), seed)


def given_states(cycle: MarkovChain, states: ArrayLike, periods: int | None = None) -> Array:
    """Return a user's path of aggregate states as numbers, if the chain can take it."""
    require_dates_in_order("states", states)
    given = np.asarray(states)
    if given.ndim != 1 or given.size == 0 or periods not in (None, given.size):
        raise ParameterError(
            f"states has shape {given.shape}, but must be a flat list with an entry for each "
            f"of the {periods or 'several'} periods."
        )
    distinct, where = np.unique(given, return_inverse=True)
    labels = labels_of(cycle)
    numbers = [checks.position("An entry of states", x, labels) for x in distinct.tolist()]
    path = np.array(numbers)[where]
    impossible = cycle.transition[path[:-1], path[1:]] == 0
    if impossible.any():
        date = impossible.argmax()
        raise ParameterError(
            f"states moves from {path[date]} to {path[date + 1]} after date {date}, which "
            "the chain gives no chance. Change one or the other."
        )
    return path
