"""An equilibrium under aggregate risk."""

from operator import methodcaller
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, limits
from hetmacro.display import Summary, record_of, table_of
from hetmacro.errors import ParameterError
from hetmacro.labels import by_number, require_dates_in_order
from hetmacro.markets.parts.people import solved_as
from hetmacro.markets.parts.rules import Rule
from hetmacro.markets.results.accuracy import Accuracy
from hetmacro.markets.results.run import Run
from hetmacro.markets.results.samples import Samples
from hetmacro.markets.risk.firms.economy import given_states
from hetmacro.markets.risk.firms.impulses import Impulse, mean_differences
from hetmacro.markets.risk.firms.iterate import RiskRecord
from hetmacro.markets.risk.firms.resample import Design, Sampler
from hetmacro.parameters import FrozenMap
from hetmacro.recipes import Recipe, repeatable
from hetmacro.results.distribution import Distribution
from hetmacro.results.paths import horizon_of
from hetmacro.results.population import solution_of
from hetmacro.shocks.markov import labels_of

if TYPE_CHECKING:
    import pandas as pd


class CycleEquilibrium(Run[RiskRecord]):
    """The result of `KrusellSmithMarket.solve`: the run on which the rule was fitted, and more.

    Attributes
    ----------
    rule : Rule
        The equilibrium rule.
    accuracy : Accuracy
    solution : Solution or PopulationSolution
        The households' policies. Queries take ``aggregate_state=`` and ``K=``.
    iterations : int
        Rounds of solving and simulating.
    residual : float
        What was left of the gap between the rule believed and the rule fitted.
    wealth_drift : float
        How far the distribution of wealth at the end of the path is from that at its start, as a
        share of total wealth. If it would not settle, reading the distribution gives a warning.
    market : KrusellSmithMarket
    options : dict
        The arguments of `solve`, but for the path, which is `states`.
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
        market = record.run.economy.market
        self._set(
            rule=record.rule,
            accuracy=Accuracy(record.accuracy),
            solution=solution_of(solved_as(market.agents, record.run.tables.solved)),
            iterations=record.iterations,
            residual=record.residual,
            wealth_drift=record.wealth_drift,
            market=market,
            options=FrozenMap(record.options),
        )

    def _state_number(self, name: str, state: object) -> int:
        return checks.position(name, state, labels_of(self._record.run.economy.cycle))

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
            distribution gives its end-of-period assets, by type and state.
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
        economy = self._record.run.economy
        periods = economy.year * checks.integer("years", years, at_least=1)
        discard = economy.year * checks.integer("discard_years", discard_years)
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
            paths = [given_states(economy.cycle, row) for row in np.reshape(states, (count, -1))]
            firsts = [int(path[0]) for path in paths]
        design = Design(count, periods, discard, firsts, paths, checks.integer("seed", seed))
        sampler = Sampler(self._record)
        if isinstance(start, str):
            checks.choice("start", start, ["settled", "consecutive"])
            return Samples(sampler.from_the_solution(design, consecutive=start == "consecutive"))
        if isinstance(start, Distribution):
            return Samples(sampler.from_given(design, record_of(start)))
        return Samples(sampler.from_given(design, checks.number("start", start)))

    @checks.keywords
    def impulse_response(
        self,
        state: int | str,
        *,
        baseline: int | str | None = None,
        before: int | str | None = None,
        horizon: int = 100,
        samples: int = 400,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """Return the generalized impulse response to finding the economy in a state at date 0.

        It is the mean difference between pairs of runs that start from the same date of this
        result, and share their later draws.

        Parameters
        ----------
        state : int or str
            The aggregate state at date 0.
        baseline : int or str, optional
            The state at date 0 of the run to compare with. By default it is drawn.
        before : int or str, optional
            Start only from dates that were in this state.
        horizon, samples : int
            The numbers of dates and of pairs.
        seed : int

        Returns
        -------
        DataFrame
            By date, the differences in the columns of `history` and in those of the chain, which
            are the shock to give a stationary equilibrium's `impulse_response`. Then "... s.e.".
        """
        import pandas as pd

        checks.instance("state", state, int, str, np.integer)
        impulse = Impulse(
            state=self._state_number("state", state),
            baseline=None if baseline is None else self._state_number("baseline", baseline),
            before=None if before is None else self._state_number("before", before),
        )
        horizon = horizon_of(horizon)
        pairs = checks.integer("samples", samples, at_least=2, at_most=10**6)
        limits.require_memory("This impulse response", 40 * horizon * pairs)
        seed = checks.integer("seed", seed)
        table = mean_differences(self._record, impulse, horizon, pairs, seed)
        return pd.DataFrame(table).rename_axis("date")

    def __recipe__(self) -> Recipe:
        return Recipe(methodcaller("solve", **self.options, states=self.states), (self.market,))

    def _summary(self) -> Summary:
        facts = {"seed": self.seed, "iterations": self.iterations, "residual": self.residual}
        rule = self.rule.to_frame().join(self.accuracy.regressions["r_squared"].rename("R²"))
        title = f"Equilibrium over {len(self.dates)} periods, and its rule"
        return Summary(title, facts, [self._moments(), table_of(rule)])
