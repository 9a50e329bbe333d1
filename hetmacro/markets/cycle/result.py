"""An equilibrium under aggregate risk."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks, limits
from hetmacro.agents.dynamics.settings import horizon_of
from hetmacro.agents.solution import euler_errors
from hetmacro.arrays import Array
from hetmacro.display import Summary, table_of
from hetmacro.errors import ParameterError
from hetmacro.markets.cycle.accuracy import Accuracy
from hetmacro.markets.cycle.impulses import mean_differences
from hetmacro.markets.cycle.iteration import Iteration
from hetmacro.markets.cycle.run import Run
from hetmacro.markets.cycle.samples import Sampler, Samples
from hetmacro.markets.parts.people import solution_of
from hetmacro.markets.rules import Rule
from hetmacro.parameters import FrozenMap

if TYPE_CHECKING:
    import pandas as pd

    from hetmacro.markets.krusell_smith import KrusellSmithMarket


class CycleEquilibrium(Run):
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
    market: "KrusellSmithMarket"
    options: FrozenMap[Any]

    def __init__(self, iteration: Iteration, options: dict[str, Any]) -> None:
        economy, simulation, law = iteration.economy, iteration.simulation, iteration.fitted
        super().__init__(simulation, iteration.start.periods, iteration.burn_in, options["seed"])
        self._set(
            rule=law.publish(economy.cycle, economy.elastic),
            accuracy=Accuracy(
                law, iteration.sample(law.rule), simulation.beliefs, self._euler_errors, self.dates
            ),
            solution=solution_of(economy.market.agents, simulation.solutions),
            iterations=iteration.rounds,
            residual=iteration.residual,
            wealth_drift=iteration.drift,
            market=economy.market,
            options=FrozenMap(options),
            _unsettled=0.0 if iteration.carrying or iteration.steady else iteration.drift,
        )

    def _euler_errors(self) -> tuple[Array, Array]:
        errors, masses = [], []
        for date, types in self._outcomes(self._spaced(None, 20)):
            point = int(self.states[date]), self._simulation.record[date, :-3]
            for solution, (outcomes, mass) in zip(self._simulation.solutions, types, strict=True):
                errors.append(euler_errors(outcomes, solution._after(*point)))
                masses.append(mass)
        return np.concatenate(errors), np.concatenate(masses)

    @checks.keywords
    def samples(
        self,
        count: int,
        *,
        years: int,
        start: Any = "settled",
        discard_years: int = 0,
        first_states: Any = None,
        states: Any = None,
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
        length, labels = self.market._year, self.market.productivity._labels
        periods = length * checks.integer("years", years, at_least=1)
        discard = length * checks.integer("discard_years", discard_years)
        if first_states is not None:
            given = np.atleast_1d(first_states).tolist()
            first_states = [
                checks.position("first_states", state, labels) for state in given
            ] or None
        sampler = Sampler(self._simulation, self._steady, start)
        count, seed = checks.integer("count", count, at_least=1), checks.integer("seed", seed)
        limits.require_memory(
            f"{count:,} samples of {years:,} years", count * 40 * (periods + discard)
        )
        paths = None
        if states is not None:
            if first_states or np.size(states) != count * (discard + periods):
                raise ParameterError(
                    f"states has {np.size(states)} entries, but needs {discard + periods} for each "
                    f"of the {count} samples, and no first_states."
                )
            paths = [self.market._path(None, 0, row) for row in np.reshape(states, (count, -1))]
            first_states = [int(path[0]) for path in paths]
        return sampler.draw(count, periods, discard, first_states, paths, seed, self.dates[0])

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

        given = {"state": state, "baseline": baseline, "before": before}
        checks.instance("state", state, int, str, np.integer)
        labels = self.market.productivity._labels
        states = tuple(
            None if x is None else checks.position(k, x, labels) for k, x in given.items()
        )
        sizes = horizon_of(horizon), checks.integer("samples", samples, at_least=2, at_most=10**6)
        limits.require_memory("This impulse response", 40 * sizes[0] * sizes[1])
        sampler, seed = (
            Sampler(self._simulation, self._steady, "settled"),
            checks.integer("seed", seed),
        )
        table = mean_differences(sampler, states, *sizes, seed, self.dates[0])
        return pd.DataFrame(table).rename_axis("date")

    def _summary(self) -> Summary:
        facts = {"seed": self.seed, "iterations": self.iterations, "residual": self.residual}
        rule = self.rule.to_frame().join(self.accuracy.regressions["r_squared"].rename("R²"))
        title = f"Equilibrium over {len(self.dates)} periods, and its rule"
        return Summary(title, facts, [self._moments(), table_of(rule)])
