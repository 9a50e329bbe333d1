"""What an estimation returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hetmacro.arrays import Array
from hetmacro.display import Chart, Result, Summary, cell, table_of
from hetmacro.estimation.restrictions import JTest
from hetmacro.parameters import FrozenMap
from hetmacro.plots import DATA, GUIDE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Label = str | float


@dataclass(frozen=True, eq=False)
class EstimateRecord:
    """The data of an `Estimate`, which describes the first seven fields."""

    parameters: FrozenMap[float]
    standard_errors: FrozenMap[float] | None
    covariance: Array | None
    distance: float
    model: object
    result: object
    evaluations: int
    moments: tuple[str, ...]  # the name of each moment
    targets: Array  # the value that each should have
    fitted: Array  # its value in the model
    starts: Mapping[str, list[float] | list[str | None]] | None = None  # the table, by column
    labels: tuple[tuple[str, Label], ...] | None = None  # each moment's target, and its own label
    errors: Array | None = None  # the standard error of each target
    j_test: JTest | None = None


class Estimate(Result[EstimateRecord]):
    """The result of `estimate`.

    Attributes
    ----------
    parameters : dict
        The estimates, by name.
    standard_errors : dict or None
        If the moments' covariance was given. They do not allow for a parameter at a bound.
    covariance : ndarray or None
        Of the estimates, in the order of `parameters`.
    distance : float
        The root of the weighted sum of squared errors in the targets that are not exact.
    model, result
        The model at the estimates, and what its `solve` returned.
    evaluations : int
        How many times the model was solved, in all searches that succeeded.
    j_test : JTest or None
        Hansen's test, with `statistic`, `degrees_of_freedom` and `p_value`. It needs the moments'
        covariance and more moments than parameters, and holds under any weights.
    """

    parameters: FrozenMap[float]
    standard_errors: FrozenMap[float] | None
    covariance: Array | None
    distance: float
    model: Any
    result: Any
    evaluations: int
    j_test: JTest | None

    def __init__(self, record: EstimateRecord) -> None:
        super().__init__(record)
        self._set(
            parameters=record.parameters,
            standard_errors=record.standard_errors,
            covariance=record.covariance,
            distance=record.distance,
            model=record.model,
            result=record.result,
            evaluations=record.evaluations,
            j_test=record.j_test,
        )

    @property
    def fit(self) -> "pd.DataFrame":
        """Each moment's target and its value in the model, by the moment's position."""
        import pandas as pd

        columns = {"target": self._record.targets, "model": self._record.fitted}
        return pd.DataFrame(columns, index=list(self._record.moments))

    @property
    def moments(self) -> "pd.DataFrame":
        """The same by target's name and label, with any standard error of the target."""
        import pandas as pd

        record = self._record
        table = self.fit.set_axis(pd.MultiIndex.from_tuples(self._labels, names=["name", "label"]))
        return table if record.errors is None else table.assign(standard_error=record.errors)

    @property
    def _labels(self) -> list[tuple[str, Label]]:
        return list(self._record.labels or ((name, "") for name in self._record.moments))

    @property
    def _names(self) -> list[str]:
        return [name if x == "" else f"{name}: {cell(x)}" for name, x in self._labels]

    @property
    def starts(self) -> "pd.DataFrame | None":
        """Where the search from each start ended, or its error. None if `starts` was not given."""
        import pandas as pd

        columns = self._record.starts
        if columns is None:
            return None
        errors = pd.Series(columns["error"], dtype=object)
        return pd.DataFrame(columns).astype({"evaluations": "Int64"}).assign(error=errors)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row per parameter, with its estimate and any standard error."""
        import pandas as pd

        columns = {"estimate": self.parameters, "standard_error": self.standard_errors}
        return pd.DataFrame({name: dict(x) for name, x in columns.items() if x is not None})

    def _summary(self) -> Summary:
        facts = {"distance": self.distance, "evaluations": self.evaluations, "test": self.j_test}
        tables = self.to_frame(), self.moments.set_axis(self._names)
        return Summary("Estimate", facts, [table_of(table) for table in tables])

    def _draw(self, chart: Chart) -> "Axes":
        record = self._record
        rows = chart.rows(self._names)
        chart.ax.axvline(0, **GUIDE)
        ring = {"marker": "o", "markersize": 9, "linestyle": "none", "mfc": "none"}
        chart.line(record.fitted, rows, "model", **ring)
        if record.errors is not None:
            low = record.targets - 1.96 * record.errors
            high = record.targets + 1.96 * record.errors
            chart.ranges(rows, low, high, "95% interval of the target", color="black", linewidth=1)
        chart.line(record.targets, rows, "target", **DATA)
        return chart.label("value of the moment", "", outside=True)
