"""How the very rich behave over an infinite horizon.

Income hardly matters to them, so they consume a fixed share κ of their cash in each state, and hold
a fixed portfolio. With CRRA utility, ``1/κ = 1 + (φ + β E[R^(1-ρ) κ'^(-ρ)])^(1/ρ)`` (Ma and Toda
2021), where φ is the marginal utility of holding great wealth over that of consuming it.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary, proxy

import numpy as np

from hetmacro.arrays import Array, Numbers
from hetmacro.engine.period import Period
from hetmacro.numerics import bracketed_roots, spectral_radius

NEAR_LOG = 2e-4  # a power that is nearer to 0 than this counts as the log


def _moves(period: Period, degree: complex, power: complex) -> Array:
    identity = np.eye(period.shape[1])[None, :, None]
    return period.scaling(identity, degree, power)[0, :, 0]  # type: ignore[arg-type]


def endless_duration(period: Period) -> Array:
    """Return D (B, P), the expected discounted number of periods alive, this one included."""
    shape = period.shape[:2]
    identity = np.eye(shape[0] * shape[1])
    moves = period.preferences.discount * period.scaling(identity.reshape(*shape, 1, -1), 0, 0)
    system = identity - moves.reshape(identity.shape)
    return np.linalg.solve(system, np.ones(len(system))).reshape(shape)


class _Plan(NamedTuple):
    """What the rich do in each state."""

    mpc: Array
    worth: Array  # the weight of fortunes in that state, as its risks are judged


class Rich:
    """The very rich in a period that follows itself. They do not work if they may choose.

    Attributes
    ----------
    curvature, aversion : float
        Those of their utility from goods, over time and over risks.
    """

    def __init__(self, period: Period) -> None:
        self._period = period
        preferences = period.preferences
        self.curvature = preferences.in_goods(preferences.curvature)
        self.aversion = preferences.in_goods(preferences.risk_aversion)
        self.shares = np.zeros(period.shape[1])
        self._mpc: Array | None = None
        if period.returns is not None:
            self.shares = self._best_shares(np.ones(period.shape[1]))
            for _ in range(8 if len(period.returns.states) > 1 else 0):
                self.shares = self._best_shares(self._plan().worth)

    def _payoff(self, shares: Array) -> tuple[Array, Array]:
        """Return ``x / a`` and its slope in the share, (S, P, draw), with growth left out."""
        returns = self._period.returns
        assert returns is not None
        payoff = returns.apart().payoff(np.full((1, 1), 1e6 * self._period.scale), shares[:, None])
        factor, by_share = np.broadcast_arrays(payoff.factor, payoff.by_share)
        return factor[0, returns.kinds, ..., 0], by_share[0, returns.kinds, ..., 0]

    def _best_shares(self, worth: Array) -> Array:
        """Return the risky shares (P,), if fortunes in the next states have this weight."""
        period = self._period
        assert period.returns is not None
        chances = period.returns.chances[0]
        weights = _moves(period, 1 - self.aversion, 1 - self.aversion) * worth
        weights = weights.reshape(len(weights), -1, period.options.size).sum(axis=2).T

        def loss(shares: Array) -> Array:
            factor, by_share = self._payoff(shares)
            return -(weights * ((by_share * factor**-self.aversion) @ chances)).sum(axis=0)

        low, high = (np.full(len(worth), limit) for limit in period.returns.limits)
        high = np.where(loss(low) >= 0, low, high)
        low = np.where(loss(high) <= 0, high, low)
        return bracketed_roots(loss, low, high)

    def fortunes(self, degree: complex, power: complex) -> Array:
        """Return (P, P'): each move's chance, times its factor on ``assets**degree * p**power``."""
        period = self._period
        moves = _moves(period, degree, power)
        if period.returns is None or degree == 0:
            return moves
        tilted = period.returns.chances[0] * period.returns.growth[0] ** (power - degree)
        factor = self._payoff(self.shares)[0] ** degree @ tilted / tilted.sum()
        return moves * np.repeat(factor.T, period.options.size, axis=1)

    def discounted(self, degree: float, power: float) -> Array:
        """Return the same, times today's discount factor."""
        return self._period.preferences.discount[0, :, 0] * self.fortunes(degree, power)

    def _recursive_terms(self) -> tuple[Array, Array]:
        """Return D, and the weights ``D' / (L E[D'])`` (P, P') of next states."""
        duration = endless_duration(self._period)[0]
        return duration, duration / (_moves(self._period, 0, 0) @ duration)[:, None]

    def patience(self, of_growth: bool = False, among: Numbers = 1.0) -> float:
        """Return ``β L R*^(1−ρ)``, where R* is the certainty equivalent of the return.

        In general it is a spectral radius. It may be that `of_growth` in place of the return, or
        count only the paths that stay `among` some states.
        """
        period = self._period
        degree = 1 - self.aversion
        if not period.preferences.recursive:
            return spectral_radius(self.discounted(degree, degree) * among)
        # See Borovička and Stachurski (2020).
        degree = degree if abs(degree) > NEAR_LOG else -NEAR_LOG
        duration, weights = self._recursive_terms()
        kept = 1 - 1 / duration
        if self.curvature == 1:
            return float(kept.max())
        theta = degree / (1 - self.curvature)
        leading = kept.max() if theta > 0 else kept.min()
        matrix = ((kept / leading) ** theta).clip(1e-100)[:, None] * weights * among
        radius = spectral_radius(matrix * self.fortunes(0 if of_growth else degree, degree))
        return float(leading * np.exp(np.clip(np.log(radius + 1e-300) / theta, -700, 700)))

    def _plan(self) -> _Plan:
        states = self._period.shape[1]
        recursive = self._period.preferences.recursive
        endless = recursive and spectral_radius(self.discounted(0, 0)) >= 1
        if endless or (radius := self.patience()) >= 1:
            return _Plan(np.zeros(states), np.ones(states))
        return self._recursive_plan() if recursive else self._additive_plan(radius)

    def _additive_plan(self, radius: float) -> _Plan:
        period = self._period
        preferences = period.preferences
        rho = self.curvature
        weights = self.discounted(1 - rho, 1 - rho)
        states = len(weights)
        wealth = np.full((1, states, 1, 1), 1e6 * period.scale)
        holding = preferences.marginal_holding(wealth)
        taste = np.zeros(states)  # φ^(1/ρ)
        if holding is not None:
            ratio = holding / preferences.marginal(wealth).clip(1e-200)
            taste = ratio.ravel().clip(0) ** (1 / rho)
        inverse = 1 / (1 - radius ** (1 / rho)) + taste
        for _ in range(50):  # Newton's method on 1/κ; the start is exact if all states are alike
            largest = inverse.max()
            relative = (taste / largest) ** rho + weights @ (inverse / largest) ** rho
            future = largest * relative ** (1 / rho)
            gap = inverse - 1 - future
            if np.abs(gap).max() < 1e-13 * largest:
                break
            slopes = weights * (inverse / future[:, None]) ** (rho - 1)
            inverse = (inverse - np.linalg.solve(np.eye(states) - slopes, gap)).clip(1)
        return _Plan(1 / inverse, (inverse / inverse.max()) ** rho)

    def _recursive_plan(self) -> _Plan:
        """Find χ, the constant consumption that a unit of cash is worth, by Newton's method.

        With Q the certainty equivalent of ``R χ'``, the optimum has
        ``1/κ = 1 + ((D − 1) Q^(1−ρ))^(1/ρ)`` and ``D χ^(1−ρ) = κ^(−ρ)``.
        """
        rho = self.curvature if abs(self.curvature - 1) > 1e-6 else 1 + 1e-6
        # The log is the limit of a small power, here taken along the imaginary axis.
        degree = 1 - self.aversion if abs(1 - self.aversion) > NEAR_LOG else 1e-20j
        duration, weights = self._recursive_terms()
        weights = weights * self.fortunes(degree, degree)
        log_chi = -np.log(duration)
        for _ in range(100):
            terms = weights * np.exp(degree * (log_chi - log_chi.mean()))
            total = terms.sum(axis=1)
            log_q = log_chi.mean() + (np.log(total) / degree).real
            log_inverse = np.logaddexp(0, (np.log(duration - 1) + (1 - rho) * log_q) / rho)
            gap = (rho * log_inverse - np.log(duration)) / (1 - rho) - log_chi
            if np.abs(gap).max() * abs(1 - rho) < 1e-14:
                break
            slopes = -np.expm1(-log_inverse)[:, None] * (terms / total[:, None]).real
            log_chi = log_chi + np.linalg.solve(np.eye(duration.size) - slopes, gap)
        worth = duration * np.exp((1 - self.aversion) * (log_chi - log_chi.mean()))
        return _Plan(np.exp(-log_inverse), worth)

    @property
    def mpc(self) -> Array:
        """κ, in each Markov state."""
        if self._mpc is None:
            self._mpc = self._plan().mpc
        return self._mpc


_KNOWN: WeakKeyDictionary[Period, Rich] = WeakKeyDictionary()


def rich(period: Period) -> Rich:
    """Return the very rich of a period, who are worked out once."""
    period = period.plain
    if period not in _KNOWN:
        _KNOWN[period] = Rich(proxy(period))
    return _KNOWN[period]


def limiting_mpc(period: Period) -> Array:
    """Return the marginal propensity to consume out of great wealth in each Markov state."""
    return rich(period).mpc


def wealth_growth(period: Period, degree: float = 1.0, power: float = 1.0) -> float:
    """Return the factor by which the rich add to the mean of ``wealth ratio**degree * p**power``.

    That mean is finite if this is below 1. With the defaults it is mean wealth.
    """
    risks = period.plain.risks
    saved = (1 - limiting_mpc(period)) ** degree
    growth = spectral_radius(saved[:, None] * rich(period).fortunes(degree, power))
    growth /= risks.trend**power
    return float(growth if risks.mortal else growth / risks.mean_growth(power))


def is_near_random_walk(period: Period) -> bool:
    """Say whether the rich run their wealth down so slowly that small errors in saving add up."""
    if period.risks.mortal or period.risks.grows:
        return False
    return 0 < 1 - wealth_growth(period) < 0.03 * limiting_mpc(period).min()
