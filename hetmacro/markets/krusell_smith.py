"""The economy with aggregate risk of Krusell and Smith (1998)."""

from dataclasses import field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, fineness, limits
from hetmacro.agents.family import Family
from hetmacro.errors import ParameterError
from hetmacro.markets.aiyagari import AiyagariMarket
from hetmacro.markets.base import Market
from hetmacro.markets.equations import HOOKS
from hetmacro.markets.parts.firms import CobbDouglas
from hetmacro.markets.parts.people import population_of, problems_of
from hetmacro.markets.parts.rules import Rule
from hetmacro.markets.results.equilibrium import failures_as_results
from hetmacro.markets.results.risk import CycleEquilibrium
from hetmacro.markets.risk.firms.crowds import Continuum, Crowd
from hetmacro.markets.risk.firms.economy import Economy, given_states
from hetmacro.markets.risk.firms.first_guess import average_firm, average_prices, solve_on_average
from hetmacro.markets.risk.firms.fit import require_visits
from hetmacro.markets.risk.firms.individuals import Individuals
from hetmacro.markets.risk.firms.iterate import WithFirms
from hetmacro.recipes import repeatable
from hetmacro.shocks.markov import MarkovChain


class KrusellSmithMarket(Market):
    """Households and competitive firms under aggregate shocks, solved globally.

    Households forecast prices with a rule. In equilibrium, least squares on the simulated economy
    returns the rule that they use.

    Parameters
    ----------
    agents : Agent, list of Agent, or Population
    firm : CobbDouglas
    productivity : MarkovChain
        The aggregate states. Plain values multiply the firm's productivity. Of named columns,
        "productivity" does so; "capital_share" and "depreciation" replace the firm's; "growth"
        is a permanent shock to everybody's efficiency; any other is a price that hooks can read.
    rule : Rule
        The form of the rule, and if it has coefficients, the first guess.
    periods_per_year : float
        Used only to report forecasts and statistics by year.
    prices, estates
        As for `Market`.
    """

    firm: CobbDouglas = field(default=CobbDouglas(), kw_only=False)
    productivity: MarkovChain = MarkovChain(
        [0.99, 1.01], [[0.875, 0.125], [0.125, 0.875]], names=["bad", "good"]
    )
    rule: Rule = Rule()
    periods_per_year: float = 4.0

    def validate(self) -> None:
        """Check the parameters."""
        checks.instance("firm", self.firm, CobbDouglas)
        checks.instance("productivity", self.productivity, MarkovChain)
        checks.instance("rule", self.rule, Rule)
        checks.number("periods_per_year", self.periods_per_year, above=0)
        types = [problem.traits for problem in problems_of(self.agents)]
        if names := [traits.second.name for traits in types if traits.second is not None]:
            raise ParameterError(
                f"{names[0]} is a second state, which cannot yet go with aggregate risk. Use an "
                "AiyagariMarket's impulse_response or moments."
            )
        if any(traits.borrowing_limit is None for traits in types):
            raise ParameterError(
                "borrowing_limit is 'natural', but under aggregate risk that depends on the worst "
                "prices that could ever arise. Give a number."
            )
        if self.estates == "inherited" or any(traits.lifetime for traits in types):
            raise ParameterError(
                "Life cycles and estates='inherited' need a stationary market: under aggregate "
                "risk, households would have to forecast more than capital."
            )
        if self.government is not None:
            raise ParameterError(
                "A government needs a stationary market: under aggregate risk, households would "
                "have to forecast its debt and its instrument. Give taxes as columns of "
                "productivity, or use an AiyagariMarket's impulse_response."
            )
        for hook in HOOKS:
            if getattr(type(self), hook) is not getattr(Market, hook):
                raise ParameterError(
                    f"{type(self).__name__}.{hook} would never be called: under aggregate risk, "
                    "prices are the firm's marginal products. Subclass Market or AiyagariMarket."
                )
        Economy(self).require_shocks()

    def complete_markets(self) -> Self:
        """Return this market with one household, as in `Market.complete_markets`.

        Its rule is a cubic in log K, which is next to exact. Solve it with the same `seed` or
        `states` to get the same path of shocks.
        """
        family = Family.of(population_of(self.agents), self.productivity)
        return self.replace(agents=family, rule=Rule(degree=3))

    @checks.keywords
    @repeatable
    def solve(  # type: ignore[override]
        self,
        *,
        periods: int | None = None,
        burn_in: int | None = None,
        seed: int = 0,
        states: ArrayLike | None = None,
        method: str = "histogram",
        agents: int | None = None,
        tolerance: float = 1e-5,
        max_iterations: int = 100,
    ) -> CycleEquilibrium:
        """Find the rule that reproduces itself along a path of aggregate states.

        Parameters
        ----------
        periods : int, optional
            The length of the path: 11,000, or that of `states`.
        burn_in : int, optional
            Early dates left out of the regression and the history: an eleventh of the path.
        seed : int
            Draws the path, and the households' shocks in a panel.
        states : array_like, optional
            Your own path, as numbers or names of the aggregate states.
        method : {"histogram", "panel"}
            A histogram has no sampling noise. A panel follows individual households, and flips
            some at random each period until unemployment is at its rate, as the paper does.
        agents : int, optional
            The size of a panel: 5,000.
        tolerance : float
            The largest gap between the rule believed and the rule fitted, measured by its lasting
            effect on log K.
        max_iterations : int
            Rounds allowed before `ConvergenceError` is raised, with the last rule attached.

        Returns
        -------
        CycleEquilibrium
        """
        checks.integer("seed", seed)
        checks.number("tolerance", tolerance, at_least=1e-7)
        checks.integer("max_iterations", max_iterations, at_least=1)
        checks.choice("method", method, ["histogram", "panel"])
        if method != "panel" and agents is not None:
            raise ParameterError(
                f"agents is {agents}, but a histogram has none. Add method='panel'."
            )
        if states is None:
            length = 11_000 if periods is None else periods
            path = np.asarray(self.productivity.simulate(length, seed=seed))
        else:
            path = given_states(self.productivity, states, periods)
        burn_in = path.size // 11 if burn_in is None else burn_in
        checks.integer("burn_in", burn_in, at_most=path.size - 1)
        require_visits(self.rule, self.productivity, path[burn_in:])
        limits.require_panel(checks.integer("agents", agents or 1), path.size)

        economy = Economy(self)
        crowd: Crowd = Continuum.empty(economy)
        if economy.riskless:  # one household per type is exact, where a lottery would spread them
            crowd = Individuals.empty(economy, len(economy.agents), seed)
        elif method == "panel":
            count = (5000 if agents is None else agents) * fineness.factor("sample")
            crowd = Individuals.empty(economy, count, seed)
        stationary = AiyagariMarket(
            self.agents, average_firm(economy), prices=average_prices(economy), estates=self.estates
        )
        with failures_as_results():
            average = solve_on_average(economy, stationary)
        iteration = WithFirms(average, crowd, path, burn_in)
        iteration.solve(*fineness.convergence(tolerance, max_iterations))
        options = {
            "periods": path.size,
            "burn_in": burn_in,
            "seed": seed,
            "method": method,
            "agents": agents,
            "tolerance": tolerance,
            "max_iterations": max_iterations,
        }
        return CycleEquilibrium(iteration.record(seed, options))
