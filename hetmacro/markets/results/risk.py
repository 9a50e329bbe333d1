"""An equilibrium under aggregate risk."""

from collections.abc import Mapping
from operator import methodcaller
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, limits, progress
from hetmacro.display import Summary, record_of, table_of
from hetmacro.errors import ParameterError
from hetmacro.labels import by_number, require_dates_in_order
from hetmacro.markets.parts.rules import Rule
from hetmacro.markets.results.accuracy import Accuracy
from hetmacro.markets.results.run import Run
from hetmacro.markets.results.samples import Samples
from hetmacro.markets.risk.equilibrium import Design, RiskRecord
from hetmacro.markets.risk.hooks.record import HooksRecord
from hetmacro.markets.risk.impulses import impulse_of, mean_differences
from hetmacro.markets.risk.paths import given_states
from hetmacro.markets.risk.welfare import cost_of_the_cycle, representative_dates
from hetmacro.parameters import FrozenMap
from hetmacro.recipes import Recipe, repeatable
from hetmacro.results.distribution import Distribution
from hetmacro.results.paths import horizon_of
from hetmacro.results.population import solution_of
from hetmacro.results.welfare import Welfare
from hetmacro.shocks.markov import labels_of

if TYPE_CHECKING:
    import pandas as pd


class CycleEquilibrium(Run[RiskRecord]):
    """An equilibrium under aggregate risk: the run on which its rule was fitted, and more.

    It is the result of `Equilibrium.under_risk` and of `KrusellSmithMarket.solve`.

    Attributes
    ----------
    rule : Rule
        The equilibrium rule.
    accuracy : Accuracy
    solution : Solution or PopulationSolution
        The households' policies. Queries take ``aggregate_state=``, and the rule's variables.
    iterations : int
        Rounds of solving and simulating.
    residual : float
        What was left of the gap between the rule believed and the rule fitted.
    wealth_drift : float
        How far the distribution of wealth at the end of the path is from that at its start, as a
        share of total wealth. If it would not settle, reading the distribution gives a warning.
    market : Market
    options : dict
        The keywords with which it was solved, but for the path, which is `states`.
    """

    rule: Rule
    accuracy: Accuracy
    solution: Any
    iterations: int
    residual: float
    wealth_drift: float
    market: Any
    options: FrozenMap[Any]

    def __init__(self, record: RiskRecord) -> None:
        super().__init__(record)
        self._set(
            rule=record.rule,
            accuracy=Accuracy(record.accuracy),
            solution=solution_of(record.solved),
            iterations=record.iterations,
            residual=record.residual,
            wealth_drift=record.wealth_drift,
            market=record.market,
            options=FrozenMap(record.options),
        )

    def _state_number(self, name: str, state: object) -> int:
        return checks.position(name, state, labels_of(self._record.cycle))

    @checks.keywords
    @repeatable
    def samples(
        self,
        count: int,
        *,
        years: int,
        start: str | float | Distribution = "settled",
        discard_years: int = 0,
        first_states: ArrayLike | None = None,
        states: ArrayLike | None = None,
        seed: int = 0,
    ) -> Samples:
        """Run the economy on further paths under the same rule, without solving it again.

        Parameters
        ----------
        count, years : int
            The number of samples, and the years that each keeps.
        start : "settled", "consecutive", float or Distribution
            "settled" starts each sample from a random date of this result, and "consecutive"
            from where the one before ended. A number gives every household those assets. A
            distribution gives its end-of-period assets, by type and state. Those two are for a
            `KrusellSmithMarket` with no government and no ages.
        discard_years : int
            Years run before those that are kept.
        first_states : list, optional
            The aggregate states, by name or number, in which the samples begin in turn. By
            default they are drawn.
        states : array_like, optional
            Your own paths in place of drawn ones, discarded years included, one after another or
            a row each.
        seed : int

        Returns
        -------
        Samples
        """
        record = self._record
        periods = record.year * checks.integer("years", years, at_least=1)
        discard = record.year * checks.integer("discard_years", discard_years)
        count = checks.integer("count", count, at_least=1)
        given = [] if first_states is None else np.atleast_1d(by_number(first_states)).tolist()
        firsts = [self._state_number("first_states", state) for state in given]
        limits.require_memory(
            f"{count:,} samples of {years:,} years", count * 40 * (periods + discard)
        )
        paths = []
        if states is not None:
            if firsts or np.size(states) != count * (discard + periods):
                raise ParameterError(
                    f"states has {np.size(states)} entries, but needs {discard + periods} for each "
                    f"of the {count} samples, and no first_states."
                )
            require_dates_in_order("states", states)
            paths = [given_states(record.cycle, row) for row in np.reshape(states, (count, -1))]
            firsts = [int(path[0]) for path in paths]
        design = Design(count, periods, discard, firsts, paths, checks.integer("seed", seed))
        if isinstance(start, str):
            checks.choice("start", start, ["settled", "consecutive"])
            return Samples(record.samples(design, start))
        if isinstance(start, Distribution):
            return Samples(record.samples(design, record_of(start)))
        return Samples(record.samples(design, checks.number("start", start)))

    @checks.keywords
    @progress.shown("impulse_response")
    def impulse_response(
        self,
        state: int | str,
        size: float | None = None,
        *,
        baseline: int | str | None = None,
        before: int | str | None = None,
        horizon: int = 100,
        samples: int | None = None,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """Return the generalized impulse response to a Markov state or an innovation at date 0.

        It is the mean difference between pairs of runs that start from the same date of this
        result, and share their later draws.

        Parameters
        ----------
        state : int or str
            The state of a chain at date 0, or the name of a parameter that follows an `AR1`.
        size : float, optional
            For an `AR1`, what is added to the innovation of date 0: one standard deviation.
        baseline : int or str, optional
            The state at date 0 of the run to compare with. By default it is drawn.
        before : int or str, optional
            Start only from dates that were in this state.
        horizon : int
            The number of dates.
        samples : int, optional
            The number of pairs: 400 where prices are only marginal products. In any other market
            it is 100, or 20 for an `AR1`.
        seed : int

        Returns
        -------
        DataFrame
            By date, the differences in the columns of `history` and in those of the chain, which
            are the shock to give a stationary equilibrium's `impulse_response`. Then "... s.e.".
        """
        import pandas as pd

        if isinstance(state, Mapping):
            raise ParameterError(
                "state is a dict, but under aggregate risk no path can be given. Name a state of a "
                "chain, or an AR1 and a size, as in impulse_response('tfp', 0.01)."
            )
        checks.instance("state", state, int, str, np.integer)
        impulse = impulse_of(self._record, state, size, baseline, before)
        horizon = horizon_of(horizon)
        if samples is None and isinstance(self._record, HooksRecord):
            samples = 20 if impulse.state is None else 100
        samples = 400 if samples is None else samples
        pairs = checks.integer("samples", samples, at_least=2, at_most=10**6)
        limits.require_memory("This impulse response", 80 * horizon * pairs)
        seed = checks.integer("seed", seed)
        table = mean_differences(self._record, impulse, horizon, pairs, seed)
        return pd.DataFrame(table).rename_axis("date")

    @repeatable
    def welfare(self, date: int | None = None) -> Welfare:
        """Return what each household would give to live in the steady state from a date on.

        Its gain is the share of all its consumption there that it could lose, and still be as well
        off as under aggregate risk. So a positive gain is a cost of the cycle. It keeps its wealth,
        age and Markov states.

        Parameters
        ----------
        date : int, optional
            One of `dates`. By default dates across the path are pooled, with weights under
            which good and bad times have their long-run chances.

        Returns
        -------
        Welfare
        """
        if date is None:
            return Welfare(cost_of_the_cycle(self._record, representative_dates(self._record)))
        date = checks.integer("date", date, at_least=self.dates[0], at_most=self.dates[-1])
        return Welfare(cost_of_the_cycle(self._record, {date: 1.0}))

    def __recipe__(self) -> Recipe:
        record = self._record
        if not isinstance(record, HooksRecord) or record.preset is not None:
            return Recipe(methodcaller("solve", **self.options, states=self.states), (self.market,))
        states = self.states if len(record.chains) == 1 else None
        shocks = record.chains.get("", {**record.chains, **record.processes})
        steady = Recipe(methodcaller("solve"), (self.market,))
        keywords = {**self.options, "states": states, "rule": record.form}
        return Recipe(methodcaller("under_risk", shocks, **keywords), (steady,))

    def _summary(self) -> Summary:
        facts = {"seed": self.seed, "iterations": self.iterations, "residual": self.residual}
        rule = self.rule.to_frame().join(self.accuracy.regressions["r_squared"].rename("R²"))
        title = f"Equilibrium over {len(self.dates)} periods, and its rule"
        return Summary(title, facts, [self._moments(), table_of(rule)])
