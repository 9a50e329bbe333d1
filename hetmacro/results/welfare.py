"""Who gains from a transition."""

from typing import TYPE_CHECKING, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks
from hetmacro.display import Chart, Result, Summary
from hetmacro.engine.groups import Outcome, grouped
from hetmacro.engine.path import SteadyPopulation
from hetmacro.engine.social import Social
from hetmacro.engine.solved import SolvedTypes
from hetmacro.engine.steady_welfare import steady_welfare
from hetmacro.engine.welfare import WelfareRecord, share_gaining
from hetmacro.errors import ParameterError, UnknownNameError
from hetmacro.plots import COLORS, GUIDE
from hetmacro.results.distribution import Distribution, by_type

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class _Utilitarian:
    """What both kinds of welfare have."""

    _social: Social

    @property
    def utilitarian_gain(self) -> float:
        """The one gain that, given to everybody in the baseline, makes the means of value equal."""
        return self._social.known_gain()

    @property
    def split(self) -> "pd.Series":
        """Its parts, by name. One plus each multiplies to one plus `utilitarian_gain`.

        "level" is the gain if, in both economies, everybody had the group's mean consumption and
        hours in each period. "redistribution" is what is added if each household instead had, for
        sure, the means that it expects. "insurance" is the rest.
        """
        import pandas as pd

        return pd.Series(self._social.split(), name="gain")

    def _gain_shown(self) -> dict[str, str]:
        gain = self._social.gain
        return {} if isinstance(gain, str) else {"utilitarian_gain": f"{gain:.4%}"}


class SocialWelfare(_Utilitarian, Result[Social]):
    """One steady state against another, as `welfare(baseline=...)` of an equilibrium or a solution.

    Each mean of value is over that economy's newborns, or where nobody dies, over its stationary
    distribution. So the way from one to the other is not counted.
    """

    def __init__(self, record: Social) -> None:
        super().__init__(record)
        self._set(_social=record)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        raise UnknownNameError(
            f"A comparison of steady states has no {name!r}, only utilitarian_gain and split. For "
            "each household's own gain, take the welfare() of a transition."
        )

    def to_frame(self) -> "pd.DataFrame":
        """Return the gain and, if it has one, its split, as a table of one row."""
        import pandas as pd

        parts = {} if isinstance(self._social.certain, str) else self._social.split()
        return pd.DataFrame([{"utilitarian_gain": self.utilitarian_gain, **parts}])

    def _summary(self) -> Summary:
        return Summary("Welfare, in consumption, against another steady state", self._gain_shown())

    def _draw(self, chart: Chart) -> "Axes":
        gains = 100 * self.to_frame().iloc[0]
        chart.ax.axhline(0, **GUIDE)
        chart.ax.bar([name.replace("_", " ") for name in gains.index], gains, color=COLORS[0])
        return chart.label("part", "gain, % of consumption")


def between_steady_states(
    new: SolvedTypes, old: SolvedTypes, value_of_life: float | None
) -> SocialWelfare:
    """Return the welfare of one steady state against another."""
    if value_of_life is not None:
        value_of_life = checks.number("value_of_life", value_of_life)
    return SocialWelfare(
        steady_welfare(SteadyPopulation(new), SteadyPopulation(old), value_of_life)
    )


class Welfare(_Utilitarian, Result[WelfareRecord]):
    """Who gains from a transition, as returned by its `welfare`.

    A gain is the fraction by which consumption would have to rise, at every date and in every
    event of the baseline, to make a household as well off as it is on the transition. It is
    for a household that knows its wealth, age and Markov states at date 0.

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
        self._set(distribution=Distribution(record.people), _social=record.social)

    @checks.keywords
    def by(
        self, by: Outcome, *, cuts: ArrayLike | None = None, bins: ArrayLike | None = None
    ) -> "pd.DataFrame":
        """Return the mean gain and the share who gain, in the groups of `Distribution.groups`."""
        import pandas as pd

        rows = {
            name: (group.mean("gain"), share_gaining(group))
            for name, group in grouped(self._record.people, by, cuts, bins).items()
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
        return Summary(
            "Welfare, in consumption, of those alive at date 0", facts | self._gain_shown()
        )

    def _draw(self, chart: Chart) -> "Axes":
        ranks = np.linspace(0.005, 0.995, 199)
        chart.ax.axhline(0, **GUIDE)
        for name, group in by_type(self._record.people).items():
            chart.line(100 * ranks, 100 * group.quantile("gain", ranks), name)
        return chart.label("percentile of the gain", "gain, % of consumption")
