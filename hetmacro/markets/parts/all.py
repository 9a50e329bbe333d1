"""The parts that a market's parameters turn on."""

from collections.abc import Mapping
from typing import Protocol

from hetmacro.errors import ParameterError
from hetmacro.markets.parts import estates, illiquid, pensions
from hetmacro.markets.parts.government import DebtRule, GovernmentBudget, debt_rule_of
from hetmacro.markets.parts.part import Institutions, Part
from hetmacro.markets.parts.people import problems_of, types_of


class WithParts(Institutions, Protocol):
    """The parameters of a market that turn its parts on."""

    @property
    def prices(self) -> Mapping[str, float] | None:
        """Constant prices beyond `r` and `w`."""

    @property
    def estates(self) -> str | None:
        """What becomes of the assets of the dead."""


def parts_of(market: WithParts, taxed: bool = False) -> list[Part]:
    """Return the parts that add unknowns and conditions to a market's own, in a steady state.

    Goods may be `taxed` at some dates, though they are not at rest.
    """
    parts: list[Part] = []
    people = market.agents
    prices = market.prices or {}
    problems = problems_of(people)
    invest = any(agent.portfolio is not None for agent in types_of(people))
    if market.government is not None:
        tops_up = any(own.features.floor is not None for own in problems)
        capital = illiquid.hold_capital(people)
        parts.append(GovernmentBudget(market.government, prices, tops_up, invest, capital, taxed))
    if pensions.adjusts_pension(people):
        parts.append(pensions.BalancedPension(people, prices))
    elif pensions.has_retirees(people):
        parts.append(pensions.PensionBudget(people, prices))
    if market.estates == "inherited":
        if any(own.traits.invests and own.risks.odds is not None for own in problems):
            raise ParameterError(
                "estates is 'inherited', which cannot yet go with both a portfolio and survival by "
                "state. Use estates='lost', or drop one of those."
            )
        parts.append(estates.Inheritance(invest, bool(illiquid.assets_of(people))))
    return parts


def parts_over_time(market: WithParts, taxed: bool) -> list[Part]:
    """Return those parts, and any that act only away from a steady state."""
    response = debt_rule_of(market.government)
    rule = [] if response is None else [DebtRule(market.government, response)]
    return [*parts_of(market, taxed), *rule]
