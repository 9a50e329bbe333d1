"""The unit of each number that a market's equations take, whatever the unit of money.

Steps and errors count against ``|x| + 1% of its unit``. Its value alone will not do, since a tax
rate or a transfer may be zero. Nor do the equations say which of the two is money.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from hetmacro import names
from hetmacro.arrays import Array
from hetmacro.engine.budget import LUMP_SUM
from hetmacro.engine.cross_section import Part
from hetmacro.engine.outcomes import LEVELS
from hetmacro.engine.period import Problem
from hetmacro.engine.returns import RISKY_ASSETS
from hetmacro.engine.units import price_unit
from hetmacro.errors import HetmacroError
from hetmacro.markets.equations import TOTALS, Equations, Key
from hetmacro.markets.parts.estates import NEWBORNS_WEALTH
from hetmacro.markets.parts.government import TOP_UPS
from hetmacro.markets.parts.premia import PREMIA
from hetmacro.markets.timing import Steady

NUDGE = 1e-3  # the share of a unit by which a number is moved, to see what follows

MONEY = {*LEVELS, NEWBORNS_WEALTH, TOP_UPS, *PREMIA} - {"labor"}

Amount = TypeVar("Amount", float, Array)
Levels = dict[Key, float]


def magnitude(values: Amount, units: Amount) -> Amount:
    """Return the size against which a change counts. Near zero, that is 1% of the unit."""
    return abs(values) + 0.01 * units


def units_of_totals(
    equations: Equations, totals: Mapping[str, float], types: Sequence[Part]
) -> dict[str, float]:
    """Return mean consumption for an amount of money, and otherwise the outcome's own mean size."""

    def unit(name: str) -> float:
        risky = name == RISKY_ASSETS and name in types[0].cells.amounts
        if risky or TOTALS.get(name, name) in MONEY:
            return abs(totals["C"])
        measure = equations.measure(name)
        return sum(share * measure.size(label, cells) for label, share, cells in types) or 1.0

    return {name: unit(name) for name in totals}


def levels_of(
    unknowns: Mapping[str, float],
    totals: Mapping[str, float],
    shocks: Sequence[Mapping[names.Path, float]] = (),
) -> Levels:
    """Return the level of each number. That of a shock is the highest of those that it shifts."""
    return {
        **{Key("unknown", name): x for name, x in unknowns.items()},
        **{Key("total", name): x for name, x in totals.items()},
        **{Key("shock", i): max(x.values(), default=0.0) for i, x in enumerate(shocks)},
    }


class AtRest:
    """A market's equations in a steady state, as a function of all that they take.

    Parameters
    ----------
    equations : Equations
    columns : list of str
        Those that all households have.
    levels : dict
        As `levels_of` gives them.
    shocks : list of dict
        For each, the parameters that it shifts, with their levels.
    """

    def __init__(
        self,
        equations: Equations,
        columns: Sequence[str],
        levels: Levels,
        shocks: Sequence[Mapping[names.Path, float]] = (),
    ) -> None:
        self.equations = equations
        self.columns = columns
        self.shocks = shocks
        self.levels = levels
        self.results = self._results(self.levels, self.equations)

    def _results(self, levels: Levels, equations: Equations) -> Levels:
        unknowns = {name: levels[Key("unknown", name)] for name in equations.guesses}
        prices = equations.prices(unknowns)
        found = equations.conditions(prices, self.columns, lambda name: levels[Key("total", name)])
        return {
            **{Key("input", name): float(x) for name, x in prices.inputs.items()},
            **{Key("value", name): float(x) for name, x in found.values.items()},
            **{Key("gap", name): float(x) for name, x in found.gaps.items()},
        }

    def effects(self, argument: Key, amount: float) -> Levels:
        """Return how far each result moves as one argument rises. Where that fails, it is NaN."""
        equations = self.equations
        try:
            if argument.kind == "shock":
                shifted = {path: x + amount for path, x in self.shocks[int(argument.name)].items()}
                market = names.assign(equations.market, shifted, check=False)
                equations = equations.under(Steady(), market)
            levels = self.levels | {argument: self.levels[argument] + amount}
            with np.errstate(all="ignore"):
                moved = self._results(levels, equations)
        except (HetmacroError, ArithmeticError, KeyError):
            return dict.fromkeys(self.results, np.nan)
        return {result: abs(moved[result] - x) for result, x in self.results.items()}


def _units_of_prices(at_rest: AtRest, problems: Sequence[Problem], consumption: float) -> Levels:
    """Return the unit of each price that households face, or 0 if it moves nobody's income."""
    inputs = {str(key.name): x for key, x in at_rest.results.items() if key.kind == "input"}
    prices = {name: x for name, x in inputs.items() if "." not in name}
    units = {"r": 1.0, "w": abs(prices["w"]), LUMP_SUM: consumption}
    for name in prices.keys() - units.keys():
        units[name] = max(price_unit(problem, prices, name) for problem in problems)
    return {Key("input", name): unit for name, unit in units.items()}


def _candidates(level: float, consumption: float) -> list[float]:
    """Return the powers of ten that may be the unit of a number, from the smallest."""
    decades = int(abs(np.log10(consumption))) + 2
    own = int(np.log10(np.clip(abs(level), 1e-30, 1e30))) if level else 0
    return [10.0**power for power in range(min(-decades, own - 1), max(decades, own + 1) + 1)]


def _first_to_matter(
    at_rest: AtRest, arguments: Iterable[Key], yardsticks: Levels, consumption: float
) -> Levels:
    """Return the least power of ten at which each argument moves a result by its yardstick."""
    units = {}
    for argument in arguments:
        for unit in _candidates(at_rest.levels[argument], consumption):
            effects = at_rest.effects(argument, NUDGE * unit)
            if any(effects[key] > 0.3 * NUDGE * size > 0 for key, size in yardsticks.items()):
                units[argument] = unit
                break
    return units


def units_of(at_rest: AtRest, totals: Mapping[str, float], problems: Sequence[Problem]) -> Levels:
    """Return the unit of each unknown and shock: the power of ten by which it starts to matter.

    It matters once it moves a price in the households' `problems` by that price's unit, or else
    another result by the size of its terms. The units of the `totals` tell of some terms, and each
    unit that is found of more. What never matters has the unit 1.
    """
    consumption = totals["C"]
    wanted = [key for key in at_rest.levels if key.kind != "total"]
    prices = _units_of_prices(at_rest, problems, consumption)
    units = _first_to_matter(at_rest, wanted, prices, consumption)
    terms = dict.fromkeys(at_rest.results, 0.0)
    fresh = units | {Key("total", name): unit for name, unit in totals.items()}
    while fresh:
        for argument, unit in fresh.items():
            size = abs(at_rest.levels[argument]) + unit
            for result, effect in at_rest.effects(argument, NUDGE * size).items():
                terms[result] += np.nan_to_num(effect / NUDGE, posinf=0)
        left = [key for key in wanted if key not in units]
        # A variable whose terms cancel may be nothing but rounding.
        yardsticks = {
            result: size
            for result, size in terms.items()
            if result.kind != "value" or abs(at_rest.results[result]) > 0.03 * size
        }
        fresh = _first_to_matter(at_rest, left, yardsticks, consumption)
        units |= fresh
    return dict.fromkeys(wanted, 1.0) | units
