"""What all markets share."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, Self

import numpy as np

from hetmacro import checks
from hetmacro.agents.base import Agent
from hetmacro.agents.family import Family
from hetmacro.agents.population import Population, PopulationSolution
from hetmacro.agents.prices import further_prices
from hetmacro.errors import ParameterError
from hetmacro.parameters import Parameters


class Market(Parameters):
    """Households, and the way their prices are set. The base class of all markets.

    Parameters
    ----------
    agents : Agent, list of Agent, or Population
        A list means equal shares.
    prices : dict, optional
        Constant prices beyond `r` and `w` that the agents' hooks read.
    estates : {"lost", "inherited"}, optional
        What becomes of the assets of those who die without annuities. It must be given if there
        are any. "lost" takes them out of the economy, as negative `outside_income`.
        "inherited", in a stationary market, pays them out to the living in proportion to
        permanent income, as income that they foresee.
    """

    agents: Any = field(kw_only=False)
    prices: Mapping[str, float] | None = None
    estates: str | None = None

    def validate(self) -> None:
        """Check the parameters."""
        checks.instance("agents", self.agents, Agent, tuple, Population)
        further_prices(self.prices)
        if self.estates is not None:
            checks.choice("estates", self.estates, ["lost", "inherited"])
        for agent in self._population.agents:
            dying = (
                np.min(agent._profiles["survival"] if agent._finite else agent.survival, initial=1)
                < 1
            )
            glow = getattr(agent, "bequest_weight", 0)
            if (dying or glow) and not agent.annuities and self.estates is None:
                raise ParameterError(
                    "Households die with assets and there are no annuities, so the market must be "
                    "told what becomes of estates. Give the agent annuities=True, or the market "
                    "estates='lost' or estates='inherited'."
                )

    def complete_markets(self) -> Self:
        """Return this market with all idiosyncratic risk insured, leaving one household.

        It gets the population's mean income, and its members' marginal utilities are equal, so
        with a choice of hours only the employed work. The households must be immortal and have
        the same CRRA preferences.
        """
        return self.replace(agents=Family.of(self._population, None))

    @property
    def _population(self) -> Population:
        if isinstance(self.agents, Population):
            return self.agents
        return Population([self.agents] if isinstance(self.agents, Agent) else self.agents)

    @property
    def _shares(self) -> dict[str, float]:
        """Each type's share by name. A lone agent has the empty name."""
        return {"": 1.0} if isinstance(self.agents, Agent) else self._population._shares

    def _as_given(self, solutions: list[Any]) -> Any:
        """Return one solution for a lone agent, and otherwise the population's."""
        if isinstance(self.agents, Agent):
            return solutions[0]
        return PopulationSolution(self._population, solutions)
