"""An estate that is at risk, or that is judged by Epstein–Zin preferences."""

from dataclasses import dataclass

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.batch import of_members, rows
from hetmacro.engine.people import Draws, People
from hetmacro.engine.power import Power
from hetmacro.engine.preferences import Preferences
from hetmacro.engine.recursion import bent
from hetmacro.engine.returns import Payoff, Returns
from hetmacro.engine.stage import Choices, Span, Stage, Step, Value

ALL_SAFE = Payoff(np.ones((1,) * 5), np.ones((1,) * 5), np.zeros((1,) * 5))


@dataclass(frozen=True, eq=False)
class Bequeath(Stage):
    """Those who die add ``weight × u(ν)``, with ν the certainty equivalent of ``R a + shift``."""

    preferences: Preferences  # with the bequest
    returns: Returns | None  # on each member's estate

    def _estates(self, span: Span, at: slice) -> Value:
        """Return the mean utility of the estate (members, P or 1, J, K), in units of risk."""
        preferences = self.preferences
        bequest = preferences.bequest
        assert bequest is not None
        assets = rows(span.after, at)
        payoff = ALL_SAFE
        chances = np.ones((1, 1))
        kinds = np.ones((1, 1, 1))
        if self.returns is not None:
            assert span.stance.shares is not None
            returns = self.returns.select(at).possible()
            payoff = returns.payoff(assets, span.stance.shares)
            chances = returns.chances
            if len(returns.states) > 1:
                assert self.returns.transition is not None
                of_kind = np.eye(len(returns.states))[returns.kinds]
                kinds = rows(self.returns.transition, at) @ of_kind
        safe = np.asarray(of_members(at, bequest.returns))[..., None]
        estate = bequest.estate(safe * payoff.factor * assets[:, None, None, None])
        risk = preferences.risk if preferences.recursive else Power(bequest.curvature)
        utility, marginal = risk.with_slope(estate)
        paid = bequest.worth * safe

        def mean(values: Array, factor: Array) -> Array:
            weights = chances[:, None, None, :, None] * factor
            if weights.shape[4] > 1:
                by_kind = (weights * values).sum(axis=3)
            else:
                by_kind = (weights.swapaxes(3, 4) @ values)[:, :, :, 0]
            by_row = kinds @ by_kind.reshape(*by_kind.shape[:2], -1)
            return by_row.reshape(*by_row.shape[:2], *by_kind.shape[2:])

        return Value(
            slope=mean(marginal, paid * payoff.by_assets),
            level=mean(utility, np.ones(1)),
            duration=np.ones((1, 1, 1, 1)),
            excess=mean(marginal, paid * payoff.by_share),
        )

    def backward(self, span: Span) -> Step:
        """Return the step that adds the warm glow."""
        preferences = self.preferences
        bequest = preferences.bequest
        assert bequest is not None

        def step(after: Value, at: slice) -> Value:
            glow = self._estates(span, at)
            if preferences.recursive:
                glow = bent(glow, preferences.risk, preferences.time, preferences.floor)
            weight = of_members(at, bequest.weight)
            pairs = zip(after, glow.mapped(lambda values: weight * values), strict=True)
            return Value(*(None if x is None or added is None else x + added for x, added in pairs))

        return step

    def move(self, choices: Choices, span: Span) -> None:
        """Move nobody."""

    def draw(self, choices: Choices, people: People, random: Draws) -> None:
        """Change nobody."""

    def scaling(self, after: Array, degree: float, power: complex) -> Array:
        """Leave wealth as it is."""
        return after
