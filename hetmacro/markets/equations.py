"""A market's hooks, with the equations of its government, pensions and estates added."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hetmacro import checks, names
from hetmacro.agents.choice import Outcomes
from hetmacro.agents.dynamics.measures import Measure, Tally
from hetmacro.agents.dynamics.settings import places
from hetmacro.agents.prices import LUMP_SUM
from hetmacro.errors import HetmacroError, ParameterError, UnknownNameError
from hetmacro.markets.parts.government import INSTRUMENTS
from hetmacro.markets.parts.pensions import pension_tax, pensions_paid
from hetmacro.markets.timing import Variables

if TYPE_CHECKING:
    from hetmacro.markets.base import Market

TOTALS = {"A": "assets", "C": "consumption", "L": "labor"}
AGENTS = "agents."  # what set_prices returns under this prefix is a parameter of the households
TAKEN = {*TOTALS, "lag", "lead", "steady", "trend", "market", "solution", "distribution"} | {
    *("transition", "impulse_response", "moments", "to_frame", "plot")
}

Values = dict[str, Any]


def _newborns_wealth(outcomes: Outcomes) -> Any:
    agent: Any = outcomes.choice.period.agent
    return outcomes.wealth * (outcomes["age"] == agent._years[0]) if agent._finite else 0.0


class Equations:
    """All unknowns and conditions of a market. `shifts` counts the leads and lags taken.

    The methods take the market again, since on a path its parameters are arrays over dates.
    """

    def __init__(self, market: "Market") -> None:
        self.market, self.government, self.shifts = market, market.government, list[int]()
        own = self._named(market, "unknowns")
        added: Values = {}
        if self.government is not None:
            name = self.government.balance
            added[name] = (self.government._values() | dict(market.prices or {}))[name]
        if any(agent._finite and agent._retired.any() for agent in market._population.agents):
            added["pension_tax"] = pension_tax(market._population, market.prices)
        if market.estates == "inherited":
            added["inheritance"] = 0.0
        self._own = len(own)
        self.guesses = {
            name: checks.number(f"The guess for {name}", guess)
            for name, guess in self._joined("unknowns", added, own).items()
        }
        self._measures: dict[str, Measure] = {
            "_newborns_wealth": Tally(_newborns_wealth),
            "_pensions": Tally(pensions_paid),
            "_insured_labor": Tally(lambda x: x.labor * x.choice.period.agent._finite),
        }
        checks.instance("outcomes", market.outcomes, Mapping)
        self._measures |= {name: Measure(of) for name, of in market.outcomes.items()}

    def measure(self, name: str) -> Measure:
        """Return the households' outcome behind a variable."""
        return self._measures.setdefault(name, Measure(TOTALS.get(name, name)))

    def describe(self, hook: str) -> str:
        """Return a hook's full name."""
        return f"{type(self.market).__name__}.{hook}"

    def _named(self, market: "Market", hook: str, *arguments: Any) -> Values:
        try:
            with np.errstate(all="ignore"):
                result = getattr(market, hook)(*arguments)
        except UnknownNameError as error:
            own = (name for name in market._fields if f"variable {name!r}" in str(error))
            hint = "".join(f" For the market's parameter, write self.{name}." for name in own)
            raise UnknownNameError(f"In {self.describe(hook)}:{hint} {error}") from None
        except (TypeError, ValueError) as error:
            if isinstance(error, HetmacroError):
                raise
            raise ParameterError(
                f"{self.describe(hook)} failed: {error}. On a path, variables and shocked "
                "parameters are whole arrays, so use NumPy: np.where in place of if. For "
                "another date, write x.lag(v) or x.lead(v)."
            ) from error
        if not isinstance(result, Mapping) or not all(isinstance(key, str) for key in result):
            raise ParameterError(
                f"{self.describe(hook)} returned {checks.show(result)}, not a dict by name."
            )
        return dict(result)

    def _joined(self, hook: str, old: Values, new: Values) -> Values:
        for name in new:
            if name in old or name in TAKEN or name.startswith("_"):
                raise ParameterError(
                    f"{self.describe(hook)} gives {name!r}, a name in use. Rename it."
                )
        return old | new

    def places(self, name: str) -> dict[names.Path, Any]:
        """Return where in the market an input of the households' that is a parameter lies."""
        found = places({"agents": self.market.agents}, name, small=True)
        if name == AGENTS + "pension_tax" and "pension_tax" in self.guesses:
            return found
        if not all(map(names.is_number, found.values())) or len({*found.values()}) > 1:
            raise ParameterError(
                f"{self.describe('set_prices')} sets {name!r}, which is ambiguous: it stands for "
                "numbers that differ. Set each by its full name."
            )
        return found

    def _variables(
        self, market: "Market", values: Values, more: Any = (), mean: Any = None
    ) -> Variables:
        agents = market._population.agents
        first, *others = (
            getattr(a, "trend_growth", 1.0) * getattr(a, "population_growth", 1.0) for a in agents
        )
        if any(np.any(trend != first) for trend in others):
            raise ParameterError(
                "trend_growth × population_growth differs. All types must share it."
            )
        known = values | {"trend": first}
        x = Variables((*known, *more), lambda k: known[k] if k in known else mean(k), self.shifts)
        x._set(**{"_remedy": ""} if mean else {})
        return x

    def prices(self, market: "Market", unknowns: Values) -> tuple[Values, Values]:
        """Return all that follows from the unknowns, and what households take as given."""
        fiscal = (*INSTRUMENTS, "debt") * (self.government is not None)
        given = {name: getattr(market.government, name) for name in fiscal}
        given = self._joined("prices", given, dict(market.prices or {}))
        for name in given.keys() & unknowns.keys() - {self.government and self.government.balance}:
            raise ParameterError(f"{name!r} is both an unknown and a given number. Rename one.")
        values = given | unknowns
        values = self._joined(
            "set_prices", values, self._named(market, "set_prices", self._variables(market, values))
        )
        if "r" not in values:
            raise ParameterError(
                f"{self.describe('set_prices')} must give 'r', unless it is an unknown."
            )
        for name in {"wage", "W"} & values.keys() if "w" not in values else ():
            raise ParameterError(
                f"{self.describe('set_prices')} gives {name!r}, but households are paid 'w', which "
                "would stay at 1. Rename it, or give 'w' too."
            )
        values.setdefault("w", 1.0)
        inputs = {name: x for name, x in values.items() if name not in fiscal}
        paid = inputs.pop("inheritance", 0.0) if market.estates == "inherited" else 0.0
        if "pension_tax" in self.guesses:
            inputs[AGENTS + "pension_tax"] = inputs.pop("pension_tax")
        if fiscal:
            inputs["r"] = values["r"] * (1 - values["capital_tax"])
            inputs["w"] = values["w"] * (1 - values["labor_tax"])
            paid = paid + values["transfer"]
        inputs[LUMP_SUM] = inputs.get(LUMP_SUM, 0.0) + paid
        return values, inputs

    def conditions(
        self,
        market: "Market",
        values: Values,
        inputs: Values,
        columns: Any,
        mean: Callable[[str], Any],
    ) -> tuple[Values, Values]:
        """Return the variables with the aggregates added, and what should be zero.

        `mean` gives a total of the households, by the name of a variable or of one of `columns`.
        """
        totals = (*TOTALS, "permanent_income", *columns, *market.outcomes)
        x = self._variables(market, values, totals, mean)
        values = self._joined("aggregates", values, self._named(market, "aggregates", x))
        gaps = self._named(market, "conditions", x := self._variables(market, values, totals, mean))
        if len(gaps) != self._own:
            raise ParameterError(
                f"{self.describe('conditions')} gives {len(gaps)} conditions, but there are "
                f"{self._own} unknowns. They must be as many."
            )
        return values, self._joined("conditions", self._budgets(x, inputs, mean), gaps)

    def _budgets(self, x: Any, inputs: Values, mean: Callable[[str], Any]) -> Values:
        """Return the gaps in the budgets of the government, of pensions and of estates."""
        gaps = {}
        if self.government is not None:
            taxes = x.labor_tax * x.w * x.L + x.capital_tax * x.r * x.lag(x.A) / x.trend
            if self.government.hook_taxes:
                owed = inputs["w"] * x.L + inputs[LUMP_SUM] * mean("permanent_income")
                owed = owed + inputs["r"] * mean("wealth")
                taxes = taxes + owed - mean("income") - mean("capital_income")
            outlays = x.spending + x.transfer * mean("permanent_income")
            gaps["government budget"] = (
                taxes + x.debt - outlays - (1 + x.r) * x.lag(x.debt) / x.trend
            )
        if "pension_tax" in self.guesses:
            gaps["pension budget"] = x.pension_tax * mean("_insured_labor") - mean("_pensions")
        if self.market.estates == "inherited":
            left = x.lag(x.A) / x.trend - mean("wealth") + mean("_newborns_wealth")
            gaps["estates"] = x.inheritance * mean("permanent_income") - (1 + inputs["r"]) * left
        return gaps
