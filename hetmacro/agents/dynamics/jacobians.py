"""The result of `Solution.jacobian`."""

from collections.abc import Iterator, Mapping
from typing import TypeVar

from hetmacro.arrays import Array
from hetmacro.errors import ParameterError, suggest
from hetmacro.parameters import FrozenMap, Immutable

V = TypeVar("V")


class UnknownKeyError(ParameterError, KeyError):
    """A result was indexed by a name that it does not hold."""

    __str__ = ParameterError.__str__


class ByName(FrozenMap[V]):
    """A mapping whose unknown keys suggest a known one."""

    def __getitem__(self, key: str) -> V:
        if key not in self._items:
            raise UnknownKeyError(f"There is no Jacobian for {key!r}. {suggest(key, self._items)}")
        return self._items[key]


class Jacobians(Immutable, Mapping[str, Mapping[str, Array]]):
    """Matrices by output and input: ``J[output][input][t, s]`` is the response at t to news of s.

    Attributes
    ----------
    outputs, inputs : tuple of str
    horizon : int
    """

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    horizon: int
    _values: Array  # (output, input, t, s)
    _table: ByName[ByName[Array]]

    def __init__(self, outputs: list[str], inputs: list[str], values: Array) -> None:
        values.flags.writeable = False
        rows = (ByName(dict(zip(inputs, row, strict=True))) for row in values)
        self._set(outputs=tuple(outputs), inputs=tuple(inputs), horizon=values.shape[-1])
        self._set(_values=values, _table=ByName(dict(zip(outputs, rows, strict=True))))

    def __getitem__(self, output: str) -> Mapping[str, Array]:
        return self._table[output]

    def __iter__(self) -> Iterator[str]:
        return iter(self.outputs)

    def __len__(self) -> int:
        return len(self.outputs)

    def __repr__(self) -> str:
        names = f"{', '.join(self.outputs)} with respect to {', '.join(self.inputs)}"
        return f"<Jacobians of {names}, over {self.horizon} dates>"
