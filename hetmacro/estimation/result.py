"""What an estimation returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hetmacro.arrays import Array
from hetmacro.display import Chart, Result, Summary, table_of
from hetmacro.parameters import FrozenMap
from hetmacro.plots import DATA, GUIDE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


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
    """

    parameters: FrozenMap[float]
    standard_errors: FrozenMap[float] | None
    covariance: Array | None
    distance: float
    model: Any
    result: Any
    evaluations: int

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
        )

    @property
    def fit(self) -> "pd.DataFrame":
        """Each moment's target, and its value in the model."""
        import pandas as pd

        columns = {"target": self._record.targets, "model": self._record.fitted}
        return pd.DataFrame(columns, index=list(self._record.moments))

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
        facts = {"distance": self.distance, "evaluations": self.evaluations}
        return Summary("Estimate", facts, [table_of(self.to_frame()), table_of(self.fit)])

    def _draw(self, chart: Chart) -> "Axes":
        record = self._record
        rows = chart.rows(record.moments)
        chart.ax.axvline(0, **GUIDE)
        ring = {"marker": "o", "markersize": 9, "linestyle": "none", "mfc": "none"}
        chart.line(record.fitted, rows, "model", **ring)
        chart.line(record.targets, rows, "target", **DATA)
        return chart.label("value of the moment", "")
