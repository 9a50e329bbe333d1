"""The result of `Solution.jacobian`."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from hetmacro.arrays import Array
from hetmacro.display import Chart, Result, Summary, listed
from hetmacro.errors import ParameterError, suggest
from hetmacro.parameters import FrozenMap
from hetmacro.plots import GUIDE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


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


class JacobianRecord(NamedTuple):
    """The matrices, and what they were found for."""

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    values: Array  # (output, input, t, s)
    model: Mapping[str, object]  # the agents and prices


class Jacobians(Result[JacobianRecord], Mapping[str, Mapping[str, Array]]):
    """Matrices by output and input: ``J[output][input][t, s]`` is the response at t to news of s.

    Attributes
    ----------
    outputs, inputs : tuple of str
    horizon : int
    """

    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    horizon: int
    _table: ByName[ByName[Array]]

    def __init__(self, record: JacobianRecord) -> None:
        super().__init__(record)
        record.values.flags.writeable = False
        rows = (ByName(dict(zip(record.inputs, row, strict=True))) for row in record.values)
        self._set(outputs=record.outputs, inputs=record.inputs, horizon=record.values.shape[-1])
        self._set(_table=ByName(dict(zip(record.outputs, rows, strict=True))))

    def __getitem__(self, output: str) -> Mapping[str, Array]:
        return self._table[output]

    def __iter__(self) -> Iterator[str]:
        return iter(self.outputs)

    def __len__(self) -> int:
        return len(self.outputs)

    def to_frame(self) -> "pd.DataFrame":
        """Return the matrices stacked, with a row per output, input and t, and a column per s."""
        import pandas as pd

        dates = pd.RangeIndex(self.horizon, name="s")
        names = ["output", "input", "t"]
        index = pd.MultiIndex.from_product([self.outputs, self.inputs, dates], names=names)
        return pd.DataFrame(self._record.values.reshape(-1, self.horizon), index, dates, copy=True)

    def _summary(self) -> Summary:
        impact = [
            [name, *row] for name, row in zip(self, self._record.values[..., 0, 0], strict=True)
        ]
        facts = {"outputs": listed(self.outputs), "inputs": listed(self.inputs)}
        table = [["at t = s = 0", *self.inputs], *impact]
        return Summary(f"Jacobians over {self.horizon} dates", facts, [table])

    def _draw(self, chart: Chart) -> "Axes":
        chart.ax.axhline(0, **GUIDE)
        for s in np.unique(np.arange(4) * self.horizon // 4):
            chart.line(range(self.horizon), self._record.values[0, 0, :, s], f"s = {s}")
        return chart.label("date t", f"response of {self.outputs[0]} to {self.inputs[0]} at s")
