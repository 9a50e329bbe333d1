"""The result of `Equilibrium.determinacy`."""

from typing import TYPE_CHECKING

import numpy as np

from hetmacro.arrays import Array
from hetmacro.display import Chart, Result, Summary
from hetmacro.markets.paths import toeplitz
from hetmacro.markets.paths.determinacy import Verdict
from hetmacro.plots import DATA

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MEANINGS = {
    "unique": "there is exactly one bounded path",
    "many": "with no shock, there is a bounded path besides rest",
    "none": "some disturbance has no bounded path",
    "borderline": "a root is on the unit circle within the numerical error, or there is a kink",
}


class Determinacy(Result[Verdict]):
    """Whether a market has one bounded path near its steady state, over an infinite horizon.

    Attributes
    ----------
    verdict : {"unique", "many", "none", "borderline"}
    unknown : str or None
        The one that is free if paths are many, or that explodes if there is none.
    """

    verdict: str
    unknown: str | None

    def __init__(self, record: Verdict) -> None:
        super().__init__(record)
        self._set(verdict=record.verdict, unknown=record.unknown)

    def _curve(self) -> Array:
        """Return ``det H(z)``, as z runs counterclockwise over the upper half of the circle."""
        blocks = self._record.blocks
        if blocks is None:
            return np.zeros(0, complex)
        points = 4 * toeplitz.points_for(len(blocks))
        return toeplitz.determinants(toeplitz.symbol(blocks, points)).conj()

    def to_frame(self) -> "pd.DataFrame":
        """Return the determinant whose turns around zero are counted, by the angle of z."""
        import pandas as pd

        curve = self._curve()
        angles = pd.Index(np.linspace(0, np.pi, curve.size), name="angle")
        return pd.DataFrame({"real": curve.real, "imaginary": curve.imag}, angles)

    def _summary(self) -> Summary:
        role = "free" if self.verdict == "many" else "explodes"
        facts = {"verdict": self.verdict, "meaning": MEANINGS[self.verdict], role: self.unknown}
        return Summary("Determinacy", facts)

    def _draw(self, chart: Chart) -> "Axes":
        half = self._curve()
        curve = np.append(half, half[::-1].conj())
        sizes = np.abs(curve)
        if sizes.any():  # a turn may be tiny beside the rest, so only the angles are kept true
            least = sizes[sizes > 0].min()
            curve *= np.log1p(sizes / least) / np.maximum(sizes, least)
        chart.line(curve.real, curve.imag, "det H(z), its size in logs")
        chart.line([0], [0], "zero", **DATA)
        return chart.label("real part", "imaginary part")
