"""Calls to an agent's hooks, with errors that name the hook and the remedy."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hetmacro import checks
from hetmacro.agents.compile.features import Household
from hetmacro.arrays import Array, Numbers, plain
from hetmacro.engine.period import Traits, describe_prices
from hetmacro.errors import HetmacroError, ParameterError, UnknownNameError
from hetmacro.namespace import Namespace, Prices, State, names_in, names_read
from hetmacro.state_numbers import guarded

Arguments = tuple[Array | Namespace, ...]


class Call(NamedTuple):
    """One call of a hook, and what it gave."""

    arguments: Arguments
    result: Array


class HookProbe:
    """What a user's hooks gave at a solve, against which later calls are checked.

    A hook may read a global variable. If that changes, a query would mix two models.
    """

    def __init__(self, agent: Household, name: str) -> None:
        self._agent = agent
        self._name = name
        self.calls: dict[str, Call] = {}
        self.chains_moved: frozenset[str] = frozenset()  # whose chances a choice sets

    def check(self, *hooks: str) -> None:
        """Refuse to go on if one of these hooks, by default any, now gives other values."""
        for hook, (arguments, before) in self.calls.items():
            if hooks and hook not in hooks:
                continue
            with np.errstate(all="ignore"):
                now = _as_array(getattr(self._agent, hook)(*arguments))
            if now.tobytes() != before.tobytes() and not _close(now, before):
                raise changed(f"{self._name}.{hook}")

    def states_read(self) -> set[str]:
        """Return the states that the hooks read. Refuse a hook that compares one with a name."""
        read: set[str] = set()
        for hook, (arguments, _) in self.calls.items():
            given = next(x for x in arguments if isinstance(x, State))
            state = State({name: guarded(given[name]) for name in names_in(given)})
            with np.errstate(all="ignore"):
                getattr(self._agent, hook)(*(state if x is given else x for x in arguments))
            read |= names_read(state)
        return read


def _as_array(result: Numbers | Mapping[str, Numbers]) -> Array:
    """Return a copy of what a hook gave, with the entries of a dict end to end."""
    if isinstance(result, Mapping):
        return np.concatenate([np.ravel(entry) for entry in (0.0, *result.values())])
    return np.array(result)


def _close(now: Array, before: Array) -> bool:
    return now.shape == before.shape and np.allclose(now, before, 1e-12, 0, equal_nan=True)


def changed(name: str) -> ParameterError:
    """Return the error for code that no longer gives what it gave."""
    return ParameterError(
        f"{name} no longer gives what it gave when the model was solved, as when a global variable "
        "that it reads has changed. Restore that variable, or make it a parameter of the class."
    )


class Hooks:
    """An agent's hooks, for use at these prices."""

    def __init__(self, agent: Household, traits: Traits, prices: Mapping[str, Numbers]) -> None:
        self.agent = agent
        self.describe = traits.describe
        self.probe = HookProbe(agent, traits.name)
        self._prices = prices
        self._options = traits.options
        self._second = traits.second

    @property
    def where(self) -> str:
        """The prices, for error messages."""
        return describe_prices(self._prices)

    def call(self, name: str, *arguments: Array | Namespace) -> Numbers:
        """Return whatever a hook returns."""
        hook = getattr(self.agent, name)
        try:
            with np.errstate(all="ignore"):
                return hook(*arguments)
        except UnknownNameError as error:
            raise UnknownNameError(f"In {self.describe(name)}: {self._advice(error)}") from None
        except HetmacroError:
            raise
        except (TypeError, ValueError) as error:
            checks.callable_with(self.describe(name), hook, *arguments)
            raise ParameterError(
                f"{self.describe(name)} failed: {error}. Hooks get whole arrays, so use NumPy: "
                "np.where in place of if, np.maximum in place of max."
            ) from error

    def _advice(self, error: UnknownNameError) -> str:
        options = self._options
        if (
            options.name
            and options.initial is None
            and f"state {options.last_name!r}" in str(error)
        ):
            return (
                f"There is no state {options.last_name!r}, since the Choice {options.name} has no "
                "initial. Give it one, which is the last option of newborns."
            )
        second = self._second
        if second is not None and f"state {second.name!r}" in str(error):
            return (
                f"It cannot read state.{second.name}. With an Illiquid, preferences read "
                f"state.{second.next_name}; and choice_chances reads no second state."
            )
        return str(error)

    def broadcast(self, name: str, result: Numbers, shape: tuple[int, ...]) -> Array:
        """Return what a hook gave as a table of this shape."""
        try:
            return plain(result, shape)
        except (TypeError, ValueError):
            raise ParameterError(
                f"{self.describe(name)} returned {checks.show(result)}, which does not broadcast "
                "against its arguments. Build the result from them, entry by entry."
            ) from None

    def table(self, name: str, shape: tuple[int, ...], *arguments: Array | Namespace) -> Array:
        """Return a hook's finite result, over this shape and any amounts that it is given."""
        self.probe.check(name)
        result = self.call(name, *arguments)
        if isinstance(arguments[0], np.ndarray):
            shape = np.broadcast_shapes(shape, arguments[0].shape)
        table = self.broadcast(name, result, shape)
        if not np.isfinite(table).all():
            raise ParameterError(
                f"{self.describe(name)} returned {'None' if result is None else 'NaN or infinity'}"
                f" at {self.where}. It must return finite numbers in every state."
            )
        return table

    def gross_return(
        self, shape: tuple[int, ...], wealth: Array, state: State, prices: Prices
    ) -> Array:
        """Return what each unit of wealth pays, which must include the principal."""
        returns = self.table("gross_return", shape, wealth, state, prices)
        if returns.min() <= 0 or (returns < 0.2 * (1 + prices.r)).all():
            raise ParameterError(
                f"{self.describe('gross_return')} gives {returns.min():.6g} at {self.where}, but "
                "it must be positive and include the principal, as in 1 + r."
            )
        return returns

    def wealth_utility(self, shape: tuple[int, ...], assets: Array, state: State) -> Array:
        """Return the utility of holding assets."""
        return self.table("wealth_utility", shape, assets, state)

    def result(self, name: str, *arguments: Array | Namespace) -> Array:
        """Return what a hook gives, as an array by which two calls can be compared."""
        return _as_array(self.call(name, *arguments))

    def remember(self, name: str, *arguments: Array | Namespace) -> None:
        """Note what a hook gives, so that the probe can tell if that changes."""
        self.probe.calls[name] = Call(arguments, self.result(name, *arguments))
