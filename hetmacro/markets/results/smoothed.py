"""The result of `LinearEconomy.smooth`."""

from typing import TYPE_CHECKING

import numpy as np

from hetmacro import checks
from hetmacro.display import Chart, Result, Summary, listed, table_of
from hetmacro.timeseries.smoother import INITIAL, NOISE, SmoothedRecord

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Smoothed(Result[SmoothedRecord]):
    """The shocks behind a history: expectations given all the data, with the data's index."""

    @property
    def innovations(self) -> "pd.DataFrame":
        """Date by shock, each in its parameter's units and not divided by its sd."""
        record = self._record
        return record.data.frame(record.innovations, record.shocks)

    @property
    def series(self) -> "pd.DataFrame":
        """Date by series, without noise. It covers what was not seen, and the missing dates."""
        record = self._record
        return record.data.frame(record.parts[..., :-1].sum(axis=2).T, record.series)

    @checks.keywords
    def decomposition(self, name: str) -> "pd.DataFrame":
        """Return the part of one series that each shock accounts for.

        Parameters
        ----------
        name : str

        Returns
        -------
        DataFrame
            A shock's column is the effect of its innovations from the first date on, and "initial"
            that of all earlier ones. These add up to the series. "noise" is the rest of the datum.
        """
        record = self._record
        row = record.series.index(checks.choice("name", name, record.series))
        return record.data.frame(record.parts[row], [*record.shocks, INITIAL, NOISE])

    def to_frame(self) -> "pd.DataFrame":
        """Return the series, and then the innovations, as in "markup.innovation"."""
        return self.series.join(self.innovations.add_suffix(".innovation"))

    def _summary(self) -> Summary:
        data = self._record.data
        facts = {"seen": listed(data.names), "missing": int(np.isnan(data.values).sum()) or None}
        table = table_of(self.innovations)
        return Summary(f"Smoothed innovations at {len(data.values)} dates", facts, [table])

    @checks.keywords
    def plot(self, ax: "Axes | None" = None, *, name: str | None = None) -> "Axes":
        """Draw the decomposition of one series.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new pyplot figure.
        name : str, optional
            The series: by default the first that is seen.

        Returns
        -------
        matplotlib.axes.Axes
        """
        import pandas as pd

        name = self._record.data.names[0] if name is None else name
        table = self.decomposition(name).sort_index()
        dates = table.index
        if dates.inferred_type == "period":
            dates = pd.PeriodIndex(dates).to_timestamp()
        chart = Chart(ax)
        parts = {part: x.to_numpy() for part, x in table.items() if x.any()}
        chart.stacked(dates.to_numpy(), parts)
        chart.line(dates.to_numpy(), table.sum(axis=1), "all", color="black", linewidth=1)
        return chart.label("date", name, outside=True)
