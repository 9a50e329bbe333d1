"""Finite Markov chains."""

import math
from collections.abc import Mapping
from dataclasses import field
from functools import cached_property, reduce
from itertools import accumulate, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, limits
from hetmacro.arrays import Array, Numbers, read_only
from hetmacro.errors import ParameterError
from hetmacro.labels import aligned
from hetmacro.parameters import FrozenMap, Parameters, added
from hetmacro.state_numbers import guarded


class MarkovChain(Parameters):
    """A Markov chain on finitely many states.

    Parameters
    ----------
    values : array_like or dict of array_like
        One value per state, or several named columns of them.
    transition : array_like
        ``transition[i, j]`` is the chance of moving from state i today to j tomorrow.
    names : list of str, optional
        A name for each state. Series and DataFrames are matched with them by label. By default
        their labels are the names, if they are text.
    newborns : array_like, optional
        How newborns start. Set it by `with_newborns`.
    """

    values: Any = field(kw_only=False)
    transition: Any = field(kw_only=False)
    names: Any = None
    newborns: Any = None

    __added__ = frozenset({"newborns"})

    def validate(self) -> None:
        """Check the parameters, and store them as read-only arrays."""
        self._follow_labels()
        if isinstance(self.values, Mapping) and self.values:
            size = np.size(next(iter(self.values.values())))
            checks.labels("The column names in values", list(self.values), len(self.values))
            columns = {k: _column(f"values[{k!r}]", v, size) for k, v in self.values.items()}
            self._set(values=FrozenMap(columns))
        else:
            self._set(values=_column("values", self.values, None))
            size = self.values.size
        limits.require_states(size)
        transition = checks.probabilities("transition", self.transition, (size, size))
        if np.allclose(transition, self.transition, rtol=1e-14, atol=0):
            transition = np.array(self.transition, float)  # so that copies compare equal
        self._set(transition=read_only(transition))
        if self.names is not None:
            self._set(names=checks.labels("names", self.names, size))
        if (first := added(self, "newborns")) is not None:
            self._set(newborns=read_only(_first_shares(first, labels_of(self))))

    def _follow_labels(self) -> None:
        if isinstance(self.values, Mapping):
            columns = {f"values[{name!r}]": column for name, column in self.values.items()}
        else:
            columns = {"values": self.values}
        given = columns | {"transition": self.transition}
        parts, names = aligned(given, self.names, square="transition")
        self._set(transition=parts.pop("transition"), names=names)
        if isinstance(self.values, Mapping):
            self._set(values=dict(zip(self.values, parts.values(), strict=True)))
        else:
            self._set(values=parts["values"])

    def __len__(self) -> int:
        return len(self.transition)

    def _parts(self) -> dict[str, object]:
        """Return the values, and the chances of leaving each state for each other."""
        labels = labels_of(self)
        moves = {
            old: {new: chance for new, chance in zip(labels, row, strict=True) if new != old}
            for old, row in zip(labels, self.transition.tolist(), strict=True)
        }
        return {"values": self.values, "transition": moves}

    def _changed(self, **parts: object) -> "MarkovChain":
        moves = parts.get("transition")
        if isinstance(moves, Mapping):  # the chance of staying makes up the rest
            labels = labels_of(self)
            leaving = np.array([[moves[old].get(new, 0.0) for new in labels] for old in labels])
            staying = 1 - leaving.sum(axis=1)
            parts["transition"] = leaving + np.diag(np.where(abs(staying) < 1e-14, 0, staying))
        return self.replace(**parts)

    @cached_property
    def stationary(self) -> Array:
        """The long-run share of each state.

        Found by the subtraction-free elimination of Grassmann, Taksar and Heyman (1985), which
        stays accurate for very persistent chains.
        """
        recurrent = recurrent_states(self)
        if not recurrent.any():
            raise ParameterError(
                f"transition is {checks.show(self.transition)}: no state can be reached from all "
                "others, so the long-run shares depend on the start. For permanent types, use a "
                "Population."
            )
        transition = self.transition[np.ix_(recurrent, recurrent)]
        shares = np.zeros(len(self))
        try:
            with np.errstate(all="raise"):
                shares[recurrent] = _shares(transition)
        except FloatingPointError:
            shares[recurrent] = _shares_through_logs(transition)
        return read_only(shares)

    def with_newborns(self, first: int | str | ArrayLike) -> "MarkovChain":
        """Return a copy that says in which states a household's life starts.

        Without it, newborns have the chain's long-run shares. `stationary` stays as it is.

        Parameters
        ----------
        first : str, int, list or matrix
            One state, by name or number; a share for each state; or a matrix, whose row i holds
            the shares of one who replaces a household that died in state i.

        Returns
        -------
        MarkovChain
        """
        return self.replace(newborns=_first_shares(first, labels_of(self)))

    def to_levels(self) -> "MarkovChain":
        """Return the chain of ``exp(values)``, scaled to a long-run mean of one."""
        levels = {name: np.exp(logs - logs.max()) for name, logs in columns_of(self, "").items()}
        scaled = {name: x / (self.stationary @ x) for name, x in levels.items()}
        return self.replace(values=scaled if isinstance(self.values, Mapping) else scaled[""])

    @checks.keywords
    def simulate(self, periods: int, *, seed: int = 0, start: int | str | None = None) -> Array:
        """Draw a path.

        Parameters
        ----------
        periods : int
            Length of the path.
        seed : int
            The only source of randomness.
        start : int or str, optional
            The first state. By default it is drawn from the long-run shares.

        Returns
        -------
        ndarray of int
            The number of the state at each date.
        """
        rng = np.random.default_rng(checks.integer("seed", seed))
        periods = checks.integer("periods", periods, at_least=1)
        limits.require_at_most("periods", periods, limits.PERIODS, 30 * periods)
        draws = rng.random(periods)
        if start is None:
            state = int(_pick(self.stationary, draws[0]))
        else:
            state = checks.position("start", start, labels_of(self))
        path = [state]
        for block in np.array_split(draws[1:], 1 + periods * len(self) // 1_000_000):
            successors = [_pick(row, block).tolist() for row in self.transition]
            for t in range(block.size):
                state = successors[state][t]
                path.append(state)
        return guarded(np.array(path))

    @classmethod
    def product(cls, **chains: "MarkovChain") -> "MarkovChain":
        """Combine independent chains.

        Parameters
        ----------
        **chains : MarkovChain
            Plain values become a column named by the keyword; named columns keep their names.

        Returns
        -------
        MarkovChain
            With the last chain's state changing fastest.
        """
        if not chains:
            raise ParameterError("product needs chains, by name: product(skill=..., health=...).")
        for name, chain in chains.items():
            checks.instance(name, chain, MarkovChain)
        limits.require_states(math.prod(map(len, chains.values())))
        states = np.indices([len(chain) for chain in chains.values()]).reshape(len(chains), -1)
        columns: dict[str, Array] = {}
        for (name, chain), state in zip(chains.items(), states, strict=True):
            for column, values in columns_of(chain, name).items():
                if column in columns:
                    raise ParameterError(f"Two chains have a column {column!r}. Rename one.")
                columns[column] = values[state]
        names = [", ".join(parts) for parts in product(*(labels_of(c) for c in chains.values()))]
        joined = cls(columns, reduce(np.kron, (c.transition for c in chains.values())), names=names)
        if not any(map(has_newborns, chains.values())):
            return joined
        births = reduce(np.kron, map(births_of, chains.values()))
        return joined.with_newborns(
            births if any(map(is_inherited, chains.values())) else births[0]
        )

    @classmethod
    @checks.keywords
    def rouwenhorst(
        cls,
        *,
        persistence: float,
        states: int,
        stationary_sd: float | None = None,
        innovation_sd: float | None = None,
        mean: float = 0.0,
    ) -> "MarkovChain":
        """Discretize ``y' - mean = persistence (y - mean) + e`` by Rouwenhorst's method.

        The chain has exactly the mean, variance and autocorrelation of the process.

        Parameters
        ----------
        persistence : float
            Strictly between -1 and 1.
        states : int
            Number of states.
        stationary_sd, innovation_sd : float
            The standard deviation of y or of e. Give exactly one.
        mean : float
            The long-run mean of y, not the intercept.

        Returns
        -------
        MarkovChain
        """
        sd = stationary_sd_of(persistence, states, stationary_sd, innovation_sd)
        # The state counts the switches that are on, of states - 1 that each keep their position
        # with this probability.
        keep = (1 + persistence) / 2
        counts = list(
            accumulate([[1 - keep, keep]] * (states - 1), np.convolve, initial=np.ones(1))
        )
        rows = [np.convolve(on, off[::-1]) for on, off in zip(counts, counts[::-1], strict=True)]
        values = sd * np.sqrt(states - 1) * np.linspace(-1, 1, states)
        return cls(checks.number("mean", mean) + values, rows)

    @classmethod
    @checks.keywords
    def tauchen(
        cls,
        *,
        persistence: float,
        states: int,
        stationary_sd: float | None = None,
        innovation_sd: float | None = None,
        mean: float = 0.0,
        width: float = 3.0,
    ) -> "MarkovChain":
        """Discretize ``y' - mean = persistence (y - mean) + e`` by Tauchen's (1986) method.

        With few states and high persistence it misses the variance; prefer `rouwenhorst` there.

        Parameters
        ----------
        persistence, states, stationary_sd, innovation_sd, mean
            As for `rouwenhorst`. `mean` is the long-run mean, not the intercept.
        width : float
            The outer states lie this many stationary standard deviations from the mean.

        Returns
        -------
        MarkovChain
        """
        from scipy.special import ndtr

        sd = stationary_sd_of(persistence, states, stationary_sd, innovation_sd)
        nodes = checks.number("width", width, above=0) * np.linspace(-1, 1, states)
        if states == 1:
            nodes *= 0
        edges = np.concatenate([[-np.inf], (nodes[1:] + nodes[:-1]) / 2, [np.inf]])
        z = (edges - persistence * nodes[:, None]) / np.sqrt(1 - persistence**2)
        # Each tail is taken from its own side, where small chances do not round to zero.
        transition = np.where(z[:, :-1] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z)))
        return cls(checks.number("mean", mean) + sd * nodes, transition)


def labels_of(chain: MarkovChain) -> tuple[str, ...]:
    """Return the names of the states, or their numbers as text if they have none."""
    return chain.names or tuple(str(i) for i in range(len(chain)))


def columns_of(chain: MarkovChain, name: str) -> dict[str, Array]:
    """Return the named columns of values. Plain values go by `name`."""
    return dict(chain.values) if isinstance(chain.values, Mapping) else {name: chain.values}


def _first_shares(first: object, labels: tuple[str, ...]) -> Array:
    """Return what `with_newborns` is given as shares (n,), or as a matrix (n, n) of them."""
    name = "The argument of with_newborns"
    size = len(labels)
    if np.isscalar(first):
        return np.eye(size)[checks.position(name, first, labels)]
    if isinstance(first, Mapping) or hasattr(first, "iloc"):
        is_table = getattr(first, "ndim", 1) == 2
        first = aligned({name: first}, labels, square=name if is_table else "")[0][name]
    given = checks.numbers(name, first)
    shares = checks.probabilities(name, given, (size, size) if given.ndim > 1 else (size,))
    return given if np.allclose(shares, given, rtol=1e-14, atol=0) else shares


def births_of(chain: MarkovChain) -> Array:
    """Return the shares (n, n) of one who replaces a household that died in each state."""
    first = added(chain, "newborns")
    return np.broadcast_to(chain.stationary if first is None else first, chain.transition.shape)


def is_inherited(chain: object) -> bool:
    """Say whether a chain's newborns start in a state that depends on another's."""
    return isinstance(chain, MarkovChain) and np.ndim(added(chain, "newborns")) == 2


def has_newborns(chain: object) -> bool:
    """Say whether a chain says how newborns start."""
    return isinstance(chain, MarkovChain) and added(chain, "newborns") is not None


def recurrent_states(chain: MarkovChain) -> Array:
    """Say which states can be reached from all others. The rest are empty in the long run."""
    reach = (chain.transition > 0) | np.eye(len(chain), dtype=bool)
    for _ in range(len(chain).bit_length()):
        if reach.all():
            break
        reach = reach.astype(float) @ reach > 0
    return reach.all(axis=0)


def _shares(transition: Array) -> Array:
    """Return the long-run shares of states that all lead to each other."""
    flow = transition.copy()
    for n in range(len(flow) - 1, 0, -1):
        flow[:n, n] /= flow[n, :n].sum()
        flow[:n, :n] += np.outer(flow[:n, n], flow[n, :n])
    mass = np.ones(len(flow))
    for n in range(1, len(flow)):
        mass[n] = mass[:n] @ flow[:n, n]
    return mass / mass.sum()


@np.errstate(divide="ignore", under="ignore")
def _shares_through_logs(transition: Array) -> Array:
    """Return `_shares` more slowly, where the odds between states exceed the range of a float."""
    flow = np.log(transition)
    for n in range(len(flow) - 1, 0, -1):
        flow[:n, n] -= np.logaddexp.reduce(flow[n, :n])
        # The states before these two neither enter n nor are entered from it.
        origins = slice(np.isfinite(flow[:n, n]).argmax(), n)
        destinations = slice(np.isfinite(flow[n, :n]).argmax(), n)
        through = np.add.outer(flow[origins, n], flow[n, destinations])
        flow[origins, destinations] = np.logaddexp(flow[origins, destinations], through)
    log_mass = np.zeros(len(flow))
    for n in range(1, len(flow)):
        log_mass[n] = np.logaddexp.reduce(log_mass[:n] + flow[:n, n])
    mass = np.exp(log_mass - log_mass.max())
    return mass / mass.sum()


def _column(name: str, values: object, size: int | None) -> Array:
    column = checks.vector(name, values, size)
    return read_only(column.astype(bool) if np.asarray(values).dtype == bool else column)


def _pick(chances: Array, draws: Numbers) -> Array:
    edges = np.cumsum(chances)
    return np.searchsorted(edges / edges[-1], draws, side="right")


def stationary_sd_of(
    persistence: float, states: int, stationary_sd: float | None, innovation_sd: float | None
) -> float:
    """Check an AR(1) process, and return its long-run standard deviation."""
    checks.number("persistence", persistence, above=-1, below=1)
    limits.require_states(checks.integer("states", states, at_least=1))
    if (stationary_sd is None) == (innovation_sd is None):
        raise ParameterError(
            f"stationary_sd is {stationary_sd} and innovation_sd is {innovation_sd}. "
            "Give exactly one of them."
        )
    if stationary_sd is not None:
        return checks.number("stationary_sd", stationary_sd, at_least=0)
    return checks.number("innovation_sd", innovation_sd, at_least=0) / (1 - persistence**2) ** 0.5
