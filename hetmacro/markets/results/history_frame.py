"""A table whose column `state` holds plain integers, and refuses to be compared with a name."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from hetmacro.state_numbers import refuse_names


class StateSeries(pd.Series):
    """The numbers of states."""

    @property
    def _constructor(self) -> type["StateSeries"]:
        return StateSeries

    def __unguarded__(self) -> pd.Series:
        return pd.Series(self)

    def __eq__(self, other: object) -> pd.Series:
        refuse_names(self, other)
        return pd.Series(self) == other

    def __ne__(self, other: object) -> pd.Series:
        refuse_names(self, other)
        return pd.Series(self) != other

    def eq(self, other: object, *args: object, **options: object) -> pd.Series:
        """As in pandas, but refuse a name."""
        refuse_names(self, other)
        return pd.Series(self).eq(other, *args, **options)

    def ne(self, other: object, *args: object, **options: object) -> pd.Series:
        """As in pandas, but refuse a name."""
        refuse_names(self, other)
        return pd.Series(self).ne(other, *args, **options)

    def isin(self, values: Iterable[object]) -> pd.Series:
        """As in pandas, but refuse names."""
        refuse_names(self, values)
        return pd.Series(self).isin(values)


class HistoryFrame(pd.DataFrame):
    """A DataFrame whose `state`, in any selection of its rows, is a `StateSeries`."""

    @property
    def _constructor(self) -> type["HistoryFrame"]:
        return HistoryFrame

    def __unguarded__(self) -> pd.DataFrame:
        return pd.DataFrame(self)

    def __getitem__(self, key: object) -> Any:  # noqa: ANN401
        selected = super().__getitem__(key)
        is_state = isinstance(selected, pd.Series) and selected.name == "state"
        return StateSeries(selected) if is_state else selected

    def eval(self, expr: str, **options: Any) -> Any:  # noqa: ANN401
        """As in pandas, whose `eval` and `query` would make `state` a plain Series."""
        if "state" in self.columns:
            options["resolvers"] = (*options.get("resolvers", ()), {"state": self["state"]})
        options["level"] = options.get("level", 0) + 1  # where @names are looked up
        return super().eval(expr, **options)
