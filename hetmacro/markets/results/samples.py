"""Tables across several runs of one economy."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, series
from hetmacro.display import Chart, Result, Summary
from hetmacro.markets.results.run import CUTS, Run, axis_label
from hetmacro.markets.risk.equilibrium import SamplesRecord
from hetmacro.markets.risk.firms.years import ImposedWealth
from hetmacro.markets.risk.history import History
from hetmacro.plots import COLORS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Samples(Result[SamplesRecord]):
    """Runs of one economy, as returned by a result's `samples`. Index it to get one.

    Each has `history`, `yearly`, `yearly_shares`, `distribution_at`, `track` and `inequality`.
    """

    seed: int
    _runs: list[Run[History]]

    def __init__(self, record: SamplesRecord) -> None:
        super().__init__(record)
        self._set(_runs=list(map(Run, record.histories)), seed=record.histories[0].seed)

    def __parts__(self) -> list[Run[History]]:
        return self._runs

    def __len__(self) -> int:
        return len(self._runs)

    def __getitem__(self, index: int) -> Run[History]:
        return self._runs[index]

    def __iter__(self) -> Iterator[Run[History]]:
        return iter(self._runs)

    @checks.keywords
    def cycle_table(
        self,
        *,
        of: str | None = "income",
        cuts: ArrayLike = CUTS,
        wealth: ImposedWealth | None = None,
        smoothing: float = 100,
        lags: int = 2,
    ) -> "pd.DataFrame":
        """Return the business-cycle statistics of yearly aggregates and shares.

        They are relative to `Y`, or to `C` in a market without it. A variable other than
        investment that changes its sign has no volatility in percent, and is left out.

        Parameters
        ----------
        of, cuts, wealth
            The shares, as for `yearly_shares`. With ``of=None`` there are none.
        smoothing, lags
            As for `hetmacro.business_cycle`, which describes the result.

        Returns
        -------
        DataFrame
        """
        frames = [run.yearly() for run in self]
        for name in list(frames[0]):
            if any(f[name].min() < 0 < f[name].max() for f in frames) and name != "I":
                frames = [frame.drop(columns=name) for frame in frames]
        without_logs = [name for name in frames[0] if any(f[name].min() <= 0 for f in frames)]
        ratios = [name for name in frames[0] if name == "labor_share" or name in without_logs]
        if of is not None:
            shares = [run.yearly_shares(of, cuts=cuts, wealth=wealth) for run in self]
            frames = [frame.join(more) for frame, more in zip(frames, shares, strict=True)]
            ratios += list(shares[0])
        output = "Y" if "Y" in frames[0] else "C"
        return series.business_cycle(
            frames, reference=output, smoothing=smoothing, ratios=ratios, lags=lags
        )

    @checks.keywords
    def inequality_table(
        self, *, cuts: ArrayLike = CUTS, wealth: ImposedWealth | None = None
    ) -> "pd.DataFrame":
        """Return mean shares of yearly income and of wealth, and their standard errors.

        The arguments are those of `yearly_shares`. The Gini is that of the groups, so it leaves
        out the inequality within them.
        """
        import pandas as pd

        rows = {}
        for of in ("income", "wealth"):
            means = pd.DataFrame(
                [run.yearly_shares(of, cuts=cuts, wealth=wealth).mean() for run in self]
            )
            below = means.cumsum(axis=1)
            means.insert(0, "gini", 1 - (2 * below - means) @ np.diff([0, *np.atleast_1d(cuts), 1]))
            rows[of], rows[f"{of} s.e."] = series.across_samples(means.to_numpy())
        return pd.DataFrame.from_dict(rows, "index", columns=means.columns)

    def to_frame(self) -> "pd.DataFrame":
        """Return all histories, with a row per sample and date."""
        import pandas as pd

        return pd.concat({i: run.to_frame() for i, run in enumerate(self)}, names=["sample"])

    def _summary(self) -> Summary:
        runs = enumerate(self._record.histories)
        main = self._record.histories[0].main
        means = [[i, *(run.columns[name].mean() for name in main)] for i, run in runs]
        title = f"{len(self)} samples of {len(self[0].dates)} periods, with their means"
        return Summary(title, {"seed": self.seed}, [[["sample", *main], *means]])

    def _draw(self, chart: Chart) -> "Axes":
        name = self._record.histories[0].main[0]
        alpha = max(len(self) ** -0.5, 0.1)
        for run in self._record.histories:
            chart.line(run.dates, run.columns[name], color=COLORS[0], linewidth=1, alpha=alpha)
        return chart.label("date", f"{axis_label(name)}, in each sample")
