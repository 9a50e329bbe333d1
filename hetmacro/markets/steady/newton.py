"""The stationary equilibrium of any market, by Newton's method on its unknowns."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hetmacro import progress
from hetmacro.arrays import Array
from hetmacro.engine.cross_section import Part
from hetmacro.engine.units import needs_units
from hetmacro.errors import ConvergenceError, HetmacroError, InfeasibleError, ParameterError
from hetmacro.markets.equations import TOTALS, Equations, Key, MarketHooks
from hetmacro.markets.parts.part import AGENTS, MarketPrices, Values
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.markets.steady.refine import refine_until_accurate
from hetmacro.markets.steady.trial import JUMPS, Trial
from hetmacro.markets.systems import LinearSystem
from hetmacro.markets.timing import Steady
from hetmacro.markets.units import AtRest, levels_of, magnitude, units_of, units_of_totals

HELD = "the assets of the most patient"
WIDTH = 1e-4  # of a difference, relative to the unknown


class Inputs(NamedTuple):
    """What households take as given: prices, and those parameters that the market sets."""

    prices: dict[str, float]
    parameters: dict[str, float]


class Newton:
    """Damped Newton steps in the unknowns ``u``, which step back from prices with no answer.

    With ``J`` the Jacobian of the gaps in the conditions, each step is::

        u <- u - length * inverse(J) @ gaps(u)

    ``J`` is found by differences, and then kept up to date by Broyden's rule. Without risk, the
    assets of the most patient are one more unknown, and that they neither save nor dissave is one
    more condition.

    Parameters
    ----------
    market : Market
    guesses : dict, optional
        Values of some unknowns to start from, in place of the market's own guesses.
    """

    def __init__(self, market: MarketHooks, guesses: Mapping[str, float] | None = None) -> None:
        self.market = market
        self.equations = Equations(market, Steady())
        start = {name: (guesses or {}).get(name, x) for name, x in self.equations.guesses.items()}
        self.names = list(start)
        self.unknowns: Array = np.array(list(start.values()))
        self.jacobian: Array | None = None
        self.values: Values = {}  # the variables and the gaps, at the last trial
        self.gaps: dict[str, float] = {}
        try:
            inputs = self._inputs(self._prices(self.unknowns))
            self.trial = Trial(market, self.equations, inputs.prices, inputs.parameters)
            if self.trial.riskless:
                self.names.append(HELD)
                self.unknowns = np.append(self.unknowns, 10 * self.trial.households[0].period.scale)
            self._try(self.unknowns, 1e-6)
        except InfeasibleError as error:
            raise InfeasibleError(
                f"At the first guess, {self._where(self.unknowns)}: {error} Or start from another "
                "guess."
            ) from None
        self.units = self._units()

    def _units(self) -> Array:
        """Return the unit of each unknown, judging by the last trial."""
        trial = self.trial
        consumption = trial.mean("C")
        if not needs_units(consumption):
            return np.ones(len(self.names))
        types = [
            Part(*pair, cells)
            for pair, cells in zip(trial.shares.items(), trial.cells, strict=True)
        ]
        unknowns = dict(zip(self.equations.guesses, self.unknowns, strict=False))  # without HELD
        at_rest = AtRest(self.equations, trial.columns, levels_of(unknowns, trial.means))
        totals = units_of_totals(self.equations, trial.means, types)
        units = units_of(at_rest, totals, [household.problem for household in trial.households])
        return np.array([units.get(Key("unknown", name), consumption) for name in self.names])

    @property
    def r(self) -> float:
        """The current interest rate."""
        return float(self.values["r"])

    def solve(self, tolerance: float, max_iterations: int) -> EquilibriumRecord:
        """Find the equilibrium, and refuse one that is not locally unique."""
        self.clear(1e-7, max_iterations)
        if self.names:
            self.jacobian = self._differences(1e-10)
            self._system(self.jacobian, least=1e-6)
        self._try(self.unknowns, 1e-9)
        return refine_until_accurate(self, tolerance, max_iterations)

    def clear(self, tolerance: float, max_iterations: int) -> None:
        """Clear the market on the current grids, until a step would change next to nothing."""
        precision = float(np.clip(tolerance / 100, 1e-10, 1e-9))
        if not self.names:
            self._try(self.unknowns, precision)
            return
        size = np.inf
        known_to = precision if self.jacobian is None else self._enough(size, precision)
        gaps = self._try(self.unknowns, known_to)
        for _ in range(max_iterations):
            fresh = self.jacobian is None
            if self.jacobian is None:
                if known_to > precision:
                    known_to = precision
                    gaps = self._try(self.unknowns, precision)
                self.jacobian = self._slopes(precision, gaps, size)
            system = self._system(self.jacobian)
            step = -system.solve(gaps)
            size = np.abs(step / magnitude(self.unknowns, self.units)).max()
            is_last = size <= tolerance
            enough = precision if is_last else self._enough(size, precision)
            if known_to > enough * (1 if is_last else 1000):  # the gaps are too rough to act on
                known_to = enough
                gaps = self._try(self.unknowns, enough)
                continue
            if is_last:
                self._try(self.unknowns, precision)
                return
            refusal = ""
            for length in 0.5 ** np.arange(20 if fresh else 1):
                move = length * step
                try:
                    new = self._try(self.unknowns + move, enough)
                except HetmacroError as error:
                    refusal = f" Beyond that: {error}"
                    continue
                # A step is trusted while the conditions move much as the Jacobian says.
                further = np.maximum(np.abs(self.unknowns), np.abs(self.unknowns + move))
                scale = magnitude(further, self.units)
                miss = np.abs(system.solve(new - (1 - length) * gaps) / scale).max()
                allowed = 0.3 if size > 0.01 else 0.7
                trusted = miss < allowed * np.abs(move / scale).max()
                if self.trial.nonconcave:  # any step will do that leaves less to go
                    left = np.abs(system.solve(new) / scale).max()
                    trusted |= left < (1 - length / 4) * np.abs(step / scale).max()
                if trusted:
                    self.jacobian = _broyden(self.jacobian, move, new - gaps, scale)
                    self.unknowns = self.unknowns + move
                    gaps = new
                    known_to = enough
                    break
            else:
                if fresh:
                    cause = f"no step helps.{refusal} There may be no equilibrium"
                    raise self._failure(size, cause)
                self.jacobian = None
        raise self._failure(size, f"{max_iterations} steps were not enough. Raise max_iterations")

    def _enough(self, size: float, precision: float) -> float:
        """Return the precision that a step of this size needs, where each digit takes long."""
        if not any(household.period.stock for household in self.trial.households):
            return precision
        return float(np.clip(1e-4 * size, precision, 1e-5))

    def record(self) -> EquilibriumRecord:
        """Return the last trial as an equilibrium."""
        totals: Values = {name: self.trial.mean(name) for name in (*TOTALS, *self.market.outcomes)}
        return self.trial.record(self._numbers("aggregates", self.values | totals))

    def _try(self, unknowns: Array, precision: float) -> Array:
        """Solve the households at these unknowns, and return the gaps in the conditions."""
        progress.report(f"clearing the market, {self._where(unknowns)}")
        trial = self.trial
        prices = self._prices(unknowns)
        inputs = self._inputs(prices)
        trial.set_parameters(inputs.parameters)
        trial.at_prices(inputs.prices)
        patience = {}
        if trial.riskless:
            growth = trial.growth_of_fortunes()
            patience["patience"] = np.log(growth.max())
            held = unknowns[self.names.index(HELD)]
            trial.require_steady_income()
            trial.settle_without_risk(trial.holdings(growth > growth.max() - 1e-9, held))
        else:
            trial.settle(precision)
        self.values, gaps = self.equations.conditions(prices, trial.columns, trial.mean)
        self.gaps = self._numbers("conditions", gaps) | patience
        return np.array(list(self.gaps.values()))

    def _prices(self, unknowns: Array) -> MarketPrices:
        pairs = zip(self.names, unknowns, strict=True)
        return self.equations.prices({name: x for name, x in pairs if name != HELD})

    def _inputs(self, prices: MarketPrices) -> Inputs:
        """Return what households take as given, if they can live with it."""
        inputs = self._numbers("set_prices", prices.inputs)
        if inputs["r"] <= -1 or inputs["w"] < 0:
            raise InfeasibleError(
                f"Households face r = {inputs['r']:.6g} and w = {inputs['w']:.6g}."
            )
        if self.market.government is not None:
            for name in ("labor_tax", "capital_tax"):
                if prices.values[name] >= 1:
                    raise InfeasibleError(
                        f"{name} would be {prices.values[name]:.3g}, which is not below 1."
                    )
        return Inputs(
            prices={name: x for name, x in inputs.items() if "." not in name},
            parameters={name: x for name, x in inputs.items() if name.startswith(AGENTS)},
        )

    def _numbers(self, hook: str, values: Values) -> dict[str, float]:
        """Return what a hook gave, if each value is one finite number."""
        for name, value in values.items():
            if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
                raise ParameterError(
                    f"{self.equations.describe(hook)} must give a number for {name!r}."
                )
            if not np.isfinite(value):
                raise InfeasibleError(
                    f"{self.equations.describe(hook)} gives {value} for {name!r}."
                )
        return {name: float(value) for name, value in values.items()}

    def _slopes(self, precision: float, gaps: Array, size: float) -> Array:
        """Return the Jacobian for a step of about this `size`.

        Where policies jump, the conditions are jagged, and only a slope as wide as the step helps.
        """
        if self.trial.nonconcave:
            with suppress(HetmacroError):
                return self._differences(precision, gaps, float(np.clip(size, 1e-6, 1e-2)))
        return self._differences(precision, gaps)

    def _differences(
        self, precision: float, gaps: Array | None = None, width: float = WIDTH
    ) -> Array:
        """Return the Jacobian by one-sided differences from `gaps`, or by central ones."""
        columns = []
        for step in np.diag(width * magnitude(self.unknowns, self.units)):
            below = self._try(self.unknowns - step, precision)
            if gaps is None:
                above = self._try(self.unknowns + step, precision)
                columns.append((above - below) / (2 * step.sum()))
            else:
                columns.append((gaps - below) / step.sum())
        return np.array(columns).T

    def _system(self, jacobian: Array, least: float = 1e-12) -> LinearSystem:
        where = f"At {self._where(self.unknowns)}"
        return LinearSystem(jacobian, self.names, list(self.gaps), where, least)

    def _where(self, unknowns: Array) -> str:
        return ", ".join(f"{name} = {x:.6g}" for name, x in zip(self.names, unknowns, strict=True))

    def _failure(self, size: float, cause: str) -> ConvergenceError:
        self._try(self.unknowns, 1e-7)
        gaps = ", ".join(f"{name} {gap:.3g}" for name, gap in self.gaps.items())
        jumps = f" {JUMPS}" if self.trial.nonconcave else ""
        return ConvergenceError(
            f"The steady state did not converge. At {self._where(self.unknowns)} the conditions "
            f"are {gaps}, and {cause}, or start from another guess.{jumps}",
            size,
            self.record(),
        )


def _broyden(jacobian: Array, move: Array, change: Array, scale: Array) -> Array:
    """Return the nearest Jacobian, in units of `scale`, under which `move` causes `change`."""
    surprise = change - jacobian @ move
    along = move / scale**2
    return jacobian + np.outer(surprise, along / (along @ move))
