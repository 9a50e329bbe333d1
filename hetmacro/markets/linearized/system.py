"""A market's linear system with its observables, which other values of the parameters can reuse."""

import gc
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.budget import CONSUMPTION_TAX
from hetmacro.engine.inputs import InputPath
from hetmacro.errors import HetmacroError, ParameterError
from hetmacro.markets.equations import Equations, Key, MarketHooks, Observables
from hetmacro.markets.linearized.amendments import Amendments
from hetmacro.markets.parts.all import parts_over_time
from hetmacro.markets.parts.part import Values
from hetmacro.markets.paths.determinacy import determinacy, factored, refuse_indeterminate
from hetmacro.markets.paths.linear import Linear
from hetmacro.markets.paths.sequences import Jacobians
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.markets.steady.solve import solve_near
from hetmacro.markets.timing import Steady
from hetmacro.parameters import FrozenMap
from hetmacro.results.paths import read_paths

SAME = 1e-7  # the share of its terms by which an equation may move, and count as unchanged
ZERO = 1e-7  # and below which a steady value counts as zero


class Outline(NamedTuple):
    """What is asked of a market: the parameters that are shocked, and the series that are added."""

    shocks: tuple[str, ...]
    observables: Observables


class Observed(Linear):
    """The linear system of a market that has exactly one bounded path.

    Parameters
    ----------
    steady : EquilibriumRecord
    outline : Outline
    horizon : int
    like : Observed, optional
        One with the same households and horizon, whose Jacobians and factors serve again.
    """

    def __init__(
        self,
        steady: EquilibriumRecord,
        outline: Outline,
        horizon: int,
        like: "Observed | None" = None,
    ) -> None:
        self.outline = outline
        self._like = like
        unmoved = {name: [0.0] for name in outline.shocks}
        shocks: list[InputPath] = read_paths(steady.market, unmoved, horizon, deviations=True)[0]
        super().__init__(steady, shocks, horizon, outline.observables)
        self._require_finite_observables()

    @cached_property
    def series(self) -> Mapping[str, Key]:
        """Where to find each series: the market's variables, and then the observables."""
        added = self.outline.observables
        shown = self.table({name: np.zeros(0) for name in (*self.values, *self.totals)})
        names = [*(name for name in shown if name not in added), *added]
        return {name: Key("value" if name in self.values else "total", name) for name in names}

    def _require_finite_observables(self) -> None:
        """Refuse a ratio to a steady value that is zero but for the solver's error."""
        own = {name: x for name, x in self.values.items() if name not in self.outline.observables}
        exact = {
            name: self._without_error(name, float(x)) for name, x in (self.totals | own).items()
        }
        values: Values = {name: exact[name] for name in own}
        for name, x in self.equations.observe(values, self.columns, exact.__getitem__).items():
            if not np.isfinite(x):
                raise ParameterError(
                    f"The observable {name!r} has no derivative at the steady state, where it is "
                    f"{x}. Take no log of a variable that is zero there, and no ratio to it."
                )

    def _without_error(self, name: str, value: float) -> float:
        is_small = abs(value) < ZERO * (1 + abs(self.totals["C"]))
        return np.float64(0 if is_small and abs(value) < ZERO * self.natural_size(name) else value)

    def household_jacobians(self, totals: list[str], shocks: bool) -> Jacobians:
        """Return those of the like system, if it has all that are needed."""
        like = self._like
        wanted = self.moving_inputs(shocks).keys()
        if like is not None and like.length == self.length and wanted <= like.jacobians["A"].keys():
            self.far_responses = like.far_responses
            return like.jacobians
        self._like = None
        return super().household_jacobians(totals, shocks)

    def _solver(self) -> Callable[[Array], Array]:
        if not self.unknowns:
            return np.copy
        found = determinacy(self, self.jacobians)
        refuse_indeterminate(found, self)
        if found.verdict == "borderline":
            self._refuse_borderline()
        if self._like is not None:
            with suppress(ParameterError):  # the whole matrix says better why it is singular
                if (solve := self._like.amendments.solver(self)) is not None:
                    return solve
        self._like = None
        return factored(self, self.gaps_in_unknowns(self.jacobians)).solve

    @cached_property
    def amendments(self) -> Amendments:
        """What solves systems that differ from this one in a few conditions."""
        return Amendments(self)

    def _refuse_borderline(self) -> None:
        for kink in self.linearization.kinks:
            if kink.result.kind != "value":
                raise ParameterError(
                    f"{kink.result.name!r} has no derivative at the steady state: it has a kink or "
                    "a jump there. So there is no one bounded path to first order. Move the steady "
                    "state off the kink, or use under_risk()."
                )
        raise ParameterError(
            "The market is borderline between one bounded path and many or none: it has a root on "
            "the unit circle, so its series would not be stationary. Make any policy rule "
            "stronger, and replace a level that has no anchor, such as that of prices, by its "
            "growth."
        )

    def steady_under(self, market: MarketHooks) -> EquilibriumRecord | None:
        """Return this steady state as that of another market, if it is one.

        It is if the agents are the same, they face the same prices, and the conditions still hold.
        """
        if market.agents != self.market.agents:
            return None
        government = market.government
        if government is not None and government.debt != self.unknowns.get("debt", government.debt):
            return None  # under a debt rule, the equations hold at any debt
        taxed = CONSUMPTION_TAX in self.inputs
        equations = Equations(market, Steady(), parts_over_time(market, taxed))
        try:
            prices = equations.prices(self.unknowns)
            values, gaps = equations.conditions(prices, self.columns, self.totals.__getitem__)
            changes = {Key("gap", name): gaps[name] - x for name, x in self.gaps.items()}
            for name in self.household_inputs:
                changes[Key("input", name)] = prices.inputs[name] - self.inputs[name]
        except (HetmacroError, KeyError):
            return None
        if not all(np.abs(x) <= self._allowed[key] for key, x in changes.items()):
            return None
        variables = {**self.steady.values, **{name: float(x) for name, x in values.items()}}
        reported = FrozenMap({name: variables[name] for name in self.steady.values})
        return EquilibriumRecord(market, self.steady.households, reported)

    @cached_property
    def _allowed(self) -> dict[Key, float]:
        """By how much each condition and input may move, within the error of the steady state."""
        sizes = {key: size for key, size in self.sizes.items() if key.kind != "shock"}
        return {key: SAME * self.size_of_terms(key, sizes) for key in self.derivatives}

    def under(self, market: MarketHooks) -> "Observed":
        """Return the system of a market that has other values, solving only what has changed."""
        steady = self.steady_under(market)
        if steady is None:
            gc.collect()  # the last steady states, whose large arrays refer to each other
            return Observed(solve_near(market, self.steady), self.outline, self.horizon)
        return Observed(steady, self.outline, self.horizon, like=self._like or self)
