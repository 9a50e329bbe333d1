"""A market's hooks and its parts, as one system of unknowns and conditions."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np

from hetmacro import checks, names
from hetmacro.arrays import Numbers
from hetmacro.engine.budget import LUMP_SUM
from hetmacro.engine.groups import Outcome
from hetmacro.engine.inputs import places
from hetmacro.engine.totals import HEADS_GROWTH, Measure, Tally
from hetmacro.engine.totals import Mean as MeanOf
from hetmacro.errors import HetmacroError, ParameterError, UnknownNameError
from hetmacro.markets.outcomes import PricedMean, further_inputs, further_names
from hetmacro.markets.parts import estates, illiquid, pensions
from hetmacro.markets.parts.all import parts_of
from hetmacro.markets.parts.government import TOP_UPS, DebtRule, Government, policy_of
from hetmacro.markets.parts.part import AGENTS, MarketPrices, Mean, Part, Values
from hetmacro.markets.parts.people import People, trend_of
from hetmacro.markets.parts.premia import PREMIA
from hetmacro.markets.timing import Timing, Variables
from hetmacro.parameters import Parameters, fields_of, values_of

HOOKS = ("unknowns", "set_prices", "aggregates", "conditions")
TOTALS = {"A": "assets", "C": "consumption", "L": "labor"}  # each is the mean of a column
LIVING = "_living"  # the total by which `trend` is multiplied, where deaths or births move
TAKEN = {  # by the `x` of a hook, or by an equilibrium
    *TOTALS,
    *("lag", "lead", "steady", "trend"),
    *("market", "solution", "distribution"),
    *("transition", "impulse_response", "moments", "to_frame", "plot"),
}
WHOLE_ARRAYS = (
    "On a path, variables and shocked parameters are whole arrays, so use NumPy: np.where in place "
    "of if. For another date, write x.lag(v) or x.lead(v)."
)
TOO_EARLY = (
    " Households' totals are not yet known in set_prices: make what it needs an unknown, "
    "and add a condition for it."
)


Observables = Mapping[str, Callable[[Variables], Numbers]]


class ClearingRate(NamedTuple):
    """A market's only unknown, which is `r` in a steady state, and the lowest that it can be."""

    unknown: str
    lowest: float


class MarketHooks(Protocol):
    """All that solvers know of a market. `Market` documents each member."""

    @property
    def agents(self) -> People:
        """The households."""

    @property
    def prices(self) -> Mapping[str, float] | None:
        """Constant prices beyond `r` and `w`."""

    @property
    def estates(self) -> str | None:
        """What becomes of the assets of the dead."""

    @property
    def government(self) -> Government | None:
        """The government, if there is one."""

    @property
    def outcomes(self) -> Mapping[str, Outcome]:
        """Functions of a household's columns, whose means the hooks can read."""

    @property
    def _clearing_rate(self) -> ClearingRate | None: ...

    def unknowns(self) -> dict[str, float]:
        """The variables that adjust, with guesses at the steady state."""

    def set_prices(self, x: Variables) -> Values:
        """What follows from the unknowns before households act."""

    def aggregates(self, x: Variables) -> Values:
        """Further variables to report."""

    def conditions(self, x: Variables) -> Values:
        """What must be zero at every date."""


class Key(NamedTuple):
    """A series that a market's equations take or give.

    They take each "unknown", households' "total" and "shock". They give each "input" of the
    households, the "value" of each variable and the "gap" in each condition. A shock has its
    number for a name. Under aggregate risk they also take each "lag", and give the formula that is
    "carried" to it, and each that is "expected" as a lead. Those are numbered too.
    """

    kind: Literal[
        "unknown", "total", "shock", "input", "value", "gap", "lag", "carried", "expected"
    ]
    name: str | int


class Evaluation(NamedTuple):
    """A market's variables, with its aggregates, and the gap in each of its conditions."""

    values: Values
    gaps: Values


def clearing_rate(market: MarketHooks) -> ClearingRate | None:
    """Return what a market declares of its interest rate, if that is its only unknown."""
    return market._clearing_rate  # noqa: SLF001


def _observed(name: str, formula: Callable[[Variables], Numbers], x: Variables) -> Numbers:
    """Call an observable, and say what is wrong with it if it fails."""
    try:
        with np.errstate(all="ignore"):
            value = formula(x)
    except UnknownNameError as error:
        raise UnknownNameError(f"In the observable {name!r}: {error}") from None
    except HetmacroError:
        raise
    except (TypeError, ValueError, ArithmeticError) as error:
        raise ParameterError(f"The observable {name!r} failed: {error}. {WHOLE_ARRAYS}") from error
    if np.asarray(value).dtype.kind not in "iuf":
        raise ParameterError(f"The observable {name!r} gave {checks.show(value)}, not a number.")
    return value


class Equations:
    """All unknowns and conditions of a market, under one timing.

    An equilibrium is a value ``u`` of the unknowns at which every gap is zero::

        prices = set_prices(u)
        totals = the households' means at those prices
        gaps = the parts' budgets, and conditions(prices, totals, aggregates(prices, totals))

    Solvers call `prices`, solve the households in their own way, and call `conditions`.

    Parameters
    ----------
    market : Market
    timing : Timing
    parts : list of Part, optional
        By default all that the market has.
    observables : dict, optional
        Formulas of the `x` of the conditions, which are reported as further variables.
    read : frozenset, optional
        The prices and parameters that the market's `outcomes` read, if those are known.

    Attributes
    ----------
    demographic : bool
        Whether deaths or births move. With N the living, ``x.trend`` is then not a parameter but
        ``trend_growth * N[t] / N[t - 1]``, for which it reads the total `LIVING`.
    """

    def __init__(
        self,
        market: MarketHooks,
        timing: Timing,
        parts: Sequence[Part] | None = None,
        observables: Observables | None = None,
        read: frozenset[str] | None = None,
    ) -> None:
        checks.instance("outcomes", market.outcomes, Mapping)
        self.market = market
        self.timing = timing
        self.parts = parts_of(market) if parts is None else parts
        self.observables = observables or {}
        self.trend = trend_of(market.agents)
        self.demographic = False
        self._capital = [illiquid.CAPITAL] * illiquid.hold_capital(market.agents)
        policy = policy_of(market.government)
        for part in self.parts:
            policy |= part.given(market)
        self._given = self._joined("prices", policy, market.prices or {})
        self.read_by_outcomes = (
            further_names(market.outcomes, market.agents) if read is None else read
        )
        self._measures: dict[str, Measure] = {
            LIVING: HEADS_GROWTH,
            TOP_UPS: Tally(lambda households: households.top_up),
            **{name: Tally(premium) for name, premium in PREMIA.items()},
            **{
                name: Tally(total)
                for name, total in illiquid.TOTALS.items()
                if self._capital or name != illiquid.CAPITAL
            },
            estates.NEWBORNS_WEALTH: Tally(estates.newborns_wealth, linear=True),
            pensions.PENSIONS: Tally(pensions.pensions_paid, linear=True),
            pensions.INSURED_LABOR: pensions.InsuredLabor(),
            **{
                name: PricedMean(of) if self.read_by_outcomes and callable(of) else MeanOf(of)
                for name, of in market.outcomes.items()
            },
        }

    @cached_property
    def guesses(self) -> dict[str, float]:
        """A guess at the steady value of each unknown: first the parts', then the market's."""
        added: Values = {part.unknown: part.guess for part in self.parts}
        guesses = self._joined("unknowns", added, self._call("unknowns"))
        return {name: checks.number(f"The guess for {name}", x) for name, x in guesses.items()}

    def under(self, timing: Timing, market: MarketHooks) -> "Equations":
        """Return these equations under another timing, in which parameters may be arrays.

        `market` is a copy that holds those arrays. Its parts and guesses remain those of the steady
        state.
        """
        equations = Equations(market, timing, self.parts, self.observables, self.read_by_outcomes)
        equations.guesses = self.guesses
        equations.demographic = self.demographic
        return equations

    def prices(self, unknowns: Mapping[str, Numbers], mean: Mean | None = None) -> MarketPrices:
        """Return all that follows from the unknowns before households act.

        Away from a steady state, `mean` must give the total `LIVING`.
        """
        values = self._with_given(unknowns)
        x = Variables((*values, "trend"), self._reader(values, mean), self.timing, TOO_EARLY)
        values = self._joined("set_prices", values, self._call("set_prices", x))
        self._require_factor_prices(values)
        values.setdefault("w", 1.0)
        inputs = dict(values)
        inputs.setdefault(LUMP_SUM, 0.0)
        for part in self.parts:
            inputs = part.inputs(MarketPrices(values, inputs))
        if self.read_by_outcomes:
            assert isinstance(self.market, Parameters)
            inputs |= further_inputs(
                self.read_by_outcomes, self.market, MarketPrices(values, inputs)
            )
        return MarketPrices(values, inputs)

    def conditions(self, prices: MarketPrices, columns: Sequence[str], mean: Mean) -> Evaluation:
        """Return all variables, and the gaps in the parts' budgets and in the market's conditions.

        `mean` gives a total of the households, by the name of a variable or of one of `columns`.
        """
        own = self.own_conditions(prices, columns, mean)
        unknowns = len(self.guesses) - len(self.parts)
        if len(own.gaps) != unknowns:
            raise ParameterError(
                f"{self.describe('conditions')} gives {len(own.gaps)} conditions, but there are "
                f"{unknowns} unknowns. They must be as many."
            )
        budgets = {part.condition: self.budget(part, prices, mean) for part in self.parts}
        observed = self.observe(own.values, columns, mean)
        return Evaluation(own.values | observed, self._joined("conditions", budgets, own.gaps))

    def observe(self, values: Values, columns: Sequence[str], mean: Mean) -> Values:
        """Return the observables, which read the market's variables and its own parameters."""
        if not self.observables:
            return {}
        assert isinstance(self.market, Parameters)
        taken = {*TOTALS, *columns, *self.market.outcomes}
        parameters = {
            name: x
            for name, x in values_of(self.market).items()
            if name not in taken and (names.is_number(x) or isinstance(x, np.ndarray))
        }
        x = self._variables(parameters | values, columns, mean)
        for name in self.observables:
            if name in values or name in TOTALS or name in self.market.outcomes:
                raise ParameterError(
                    f"The observable {name!r} has the name of a variable, which is a series "
                    "already. Rename it, or leave it out."
                )
        return {name: _observed(name, formula, x) for name, formula in self.observables.items()}

    def own_conditions(
        self, prices: MarketPrices, columns: Sequence[str], mean: Mean
    ) -> Evaluation:
        """Return what `conditions` does, without the parts' budgets."""
        aggregates = self._call("aggregates", self._variables(prices.values, columns, mean))
        values = self._joined("aggregates", prices.values, aggregates)
        return Evaluation(values, self._call("conditions", self._variables(values, columns, mean)))

    def budget(self, part: Part, prices: MarketPrices, mean: Mean) -> Numbers:
        """Return the gap in one part's budget."""
        return part.budget(self._variables(prices.values, (), mean), prices.inputs, mean)

    def measure(self, name: str) -> Measure:
        """Return the households' outcome behind a variable."""
        if name not in self._measures:
            self._measures[name] = MeanOf(TOTALS.get(name, name))
        return self._measures[name]

    def places(self, name: str) -> dict[names.Path, float]:
        """Return where in the market lies an input that is a parameter of the households."""
        if name == AGENTS + "pension" and pensions.adjusts_pension(self.market.agents):
            return pensions.balanced_places(self.market.agents)
        found = places({"agents": self.market.agents}, name, small=True)
        if any(name == AGENTS + part.unknown for part in self.parts):
            return found
        if not all(map(names.is_number, found.values())) or len({*found.values()}) > 1:
            raise ParameterError(
                f"{self.describe('set_prices')} sets {name!r}, which is ambiguous: it stands for "
                "numbers that differ. Set each by its full name."
            )
        return found

    def describe(self, hook: str) -> str:
        """Return a hook's full name."""
        return f"{type(self.market).__name__}.{hook}"

    def _variables(self, values: Values, columns: Sequence[str], mean: Mean) -> Variables:
        """Return the `x` of a formula that can read the households' totals."""
        totals = (*TOTALS, "permanent_income", *self._capital, *columns, *self.market.outcomes)
        return Variables((*values, "trend", *totals), self._reader(values, mean), self.timing)

    def _reader(self, values: Values, mean: Mean | None) -> Mean:
        """Return the function that gives a variable, the trend or a total, by its name."""

        def fetch(name: str) -> Numbers:
            if name == "trend":
                return self.trend * mean(LIVING) if self.demographic and mean else self.trend
            return values[name] if name in values or mean is None else mean(name)

        return fetch

    def _with_given(self, unknowns: Mapping[str, Numbers]) -> Values:
        """Return the given numbers and the unknowns, of which only an instrument may be both."""
        both = self._given.keys() & unknowns.keys()
        if self.market.government is not None:
            both -= {part.unknown for part in self.parts if isinstance(part, DebtRule)}
            both.discard(self.market.government.balance)
        if both:
            raise ParameterError(
                f"{min(both)!r} is both an unknown and a given number. Rename one."
            )
        return {**self._given, **unknowns}

    def _require_factor_prices(self, values: Values) -> None:
        if "r" not in values:
            raise ParameterError(
                f"{self.describe('set_prices')} must give 'r', unless it is an unknown."
            )
        if "w" not in values and (misnamed := values.keys() & {"wage", "W"}):
            raise ParameterError(
                f"{self.describe('set_prices')} gives {min(misnamed)!r}, but households are paid "
                "'w', which would stay at 1. Rename it, or give 'w' too."
            )

    def _call(self, hook: str, *arguments: Variables) -> Values:
        """Call a hook, and say what is wrong with it if it fails."""
        try:
            with np.errstate(all="ignore"):
                result = getattr(self.market, hook)(*arguments)
        except UnknownNameError as error:
            raise UnknownNameError(
                f"In {self.describe(hook)}:{self._hint(error)} {error}"
            ) from None
        except HetmacroError:
            raise
        except (TypeError, ValueError) as error:
            raise ParameterError(
                f"{self.describe(hook)} failed: {error}. {WHOLE_ARRAYS}"
            ) from error
        if not isinstance(result, Mapping) or not all(isinstance(key, str) for key in result):
            raise ParameterError(
                f"{self.describe(hook)} returned {checks.show(result)}, not a dict by name."
            )
        return dict(result)

    def _hint(self, error: UnknownNameError) -> str:
        """Return a remedy for a hook that looked among the variables for a parameter."""
        assert isinstance(self.market, Parameters)
        for name in fields_of(self.market):
            if f"variable {name!r}" in str(error):
                return f" For the market's parameter, write self.{name}."
        return ""

    def _joined(self, hook: str, old: Values, new: Mapping[str, Numbers]) -> Values:
        for name in new:
            if name in old or name in TAKEN or name.startswith("_"):
                raise ParameterError(
                    f"{self.describe(hook)} gives {name!r}, a name in use. Rename it."
                )
        return {**old, **new}
