"""Who gains from a transition."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks
from hetmacro.display import Chart, Result, Summary
from hetmacro.engine.groups import Outcome
from hetmacro.engine.welfare import WelfareRecord, share_gaining
from hetmacro.errors import ParameterError
from hetmacro.plots import GUIDE
from hetmacro.results.distribution import Distribution, by_type

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Welfare(Result[WelfareRecord]):
    """Who gains from a transition, as returned by its `welfare`.

    A gain is the fraction by which consumption would have to rise, at every date and in every
    event of the old steady state, to make a household as well off as it is on the transition. It
    is for a household that knows its wealth, age and Markov states at date 0.

    Attributes
    ----------
    mean_gain : float
        The mean over the households alive at date 0.
    share_gaining : float
        The share of them who are better off.
    distribution : Distribution
        Those households, with a further column "gain".
    """

    mean_gain: float
    share_gaining: float
    distribution: Distribution

    def __init__(self, record: WelfareRecord) -> None:
        super().__init__(record)
        self._set(mean_gain=record.mean_gain, share_gaining=record.share_gaining)
        self._set(distribution=Distribution(record.people))

    @checks.keywords
    def by(self, by: Outcome, *, cuts: ArrayLike | None = None) -> "pd.DataFrame":
        """Return the mean gain and the share who gain, in the groups of `Distribution.groups`."""
        import pandas as pd

        rows = {
            name: (group.mean("gain"), share_gaining(group))
            for name, group in self._record.people.groups(by, cuts).items()
        }
        return pd.DataFrame.from_dict(rows, "index", columns=["mean_gain", "share_gaining"])

    @property
    def cohorts(self) -> "pd.Series":
        """The gain by date of birth.

        Before date 0 it is the mean over a life cycle's survivors. From date 0 on it is that of
        a newborn who does not yet know its first draws, averaged over the types born.
        """
        import pandas as pd

        if not self._record.cohorts:
            raise ParameterError(
                "Nobody is ever born, or under aggregate risk nobody ages, so there are no "
                "cohorts. Use by()."
            )
        return pd.Series(self._record.cohorts, name="gain").rename_axis("born")

    def to_frame(self) -> "pd.DataFrame":
        """Return the cells of `distribution`, each with its mass and its gain."""
        return self.distribution.to_frame()

    def _summary(self) -> Summary:
        facts = {"mean_gain": f"{self.mean_gain:.4%}", "share_gaining": f"{self.share_gaining:.2%}"}
        return Summary("Welfare, in consumption, of those alive at date 0", facts)

    def _draw(self, chart: Chart) -> "Axes":
        ranks = np.linspace(0.005, 0.995, 199)
        chart.ax.axhline(0, **GUIDE)
        for name, group in by_type(self._record.people).items():
            chart.line(100 * ranks, 100 * group.quantile("gain", ranks), name)
        return chart.label("percentile of the gain", "gain, % of consumption")
