"""How much the lottery spreads wealth by itself, and where nodes must go to stop it.

Assets that move by d, on a grid with gaps h, get a variance from the lottery of about

    v = d h² / (h + 6 d),

which is ``d h`` for short moves and ``h² / 6`` for long ones. Where wealth is near a random walk,
its stationary distribution widens in proportion to ``v / V``, where V is the variance that the
model's own shocks add to wealth in a period, with their persistence counted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.engine.earning import Earning
from hetmacro.engine.motion import LawOfMotion
from hetmacro.engine.moves import Lottery, Mix

SAFE = 0.005  # a mean of v / V that does no harm
NARROW = 0.05  # a distribution whose sd is below this share of its mean counts as this wide
TAIL = 0.01  # the share of households, or of wealth, beyond which a tail matters less and less


@dataclass(frozen=True, eq=False)
class Diffusion:
    """At each node of a histogram, what it takes to judge the lottery's variance."""

    nodes: Array  # above the limit
    steps: Array  # (cell, K): the distance that each kind of household moves
    shares: Array  # (cell, K): of the node's households
    redrawn: int  # the number of further lotteries in a period, such as that of growth
    own: Array  # (K,): V
    weights: Array  # (K,): how much each node matters to means, Ginis and top shares

    @classmethod
    def of(cls, law: LawOfMotion, mass: Array) -> "Diffusion":
        """Return that of a period that follows itself, for households with this mass (P, K)."""
        period = law.period
        size = law.above_limit.size
        households = law.outcomes
        by_state = (mass + 1e-300) / (mass + 1e-300).sum(axis=0)
        if period.nonconcave:
            at_limit = households.assets <= households.limit
            steps = np.where(at_limit, 0.0, households.assets - households.carried)
            own = _own_variance(law, _Steps.with_options(law, mass, steps))
            steps = law.by_node(np.abs(steps))
            shares = by_state
        else:
            steps = np.where(households.constrained, 0.0, households.assets - households.carried)
            own = _own_variance(law, _Steps.of(law, steps.reshape(*period.shape[1:3], size)))
            shares = by_state[:, None] * period.risks.transitory[0, :, None]
        heads = mass.sum(axis=0) / mass.sum()
        wealth = heads * (law.above_limit + 0.1 * period.scale)
        wealth /= wealth.sum()
        # Each doubling of the distance into either tail counts alike.
        wealth_above = np.cumsum(wealth[::-1])[::-1]
        heads_below = np.cumsum(heads)
        weights = wealth / (wealth_above + TAIL) + heads / (heads_below + TAIL)
        return cls(
            nodes=law.above_limit,
            steps=np.abs(steps).reshape(-1, size),
            shares=shares.reshape(-1, size),
            redrawn=sum(isinstance(move, Lottery) for move in law.moves.arrival) + _earns(law),
            own=own,
            weights=weights / weights.sum(),
        )

    def _relative(self, gaps: Array) -> Array:
        """Return ``v / V`` at each node, if it had these gaps around it."""
        added = (self.shares * self.steps / (gaps + 6 * self.steps)).sum(axis=0) + self.redrawn / 6
        return added * gaps**2 / self.own

    def excess(self, nodes: Array | None = None) -> float:
        """Return the mean of ``v / V``, on this grid or on other nodes.

        The errors in mean wealth, in the Gini and in top shares are of its order. With permanent
        shocks, that in the top 1% share can be several times as large.
        """
        gaps = _gaps(self.nodes) if nodes is None else np.interp(self.nodes, nodes, _gaps(nodes))
        return float(self.weights @ self._relative(gaps))

    def finer(self, excess: float, most: int, thinned: float = 1.0) -> Array:
        """Return the fewest nodes, up to `most`, that bring the mean down to `excess`.

        A further node gains about ``weight × (v / V) / parts`` where a gap is cut into so many
        parts, so the best grid makes that the same wherever it cuts at all. It starts from this
        grid, `thinned` by a factor.
        """
        gaps = _gaps(self.nodes)
        parts = np.full(gaps.size, 1 / thinned)
        gain = self.weights * self._relative(gaps / parts)
        threshold = (gain / parts).max()
        while gain.sum() > excess and parts.sum() < most:
            threshold /= 1.2
            parts *= np.maximum(gain / parts / threshold, 1) ** (1 / 3)
            gain = self.weights * self._relative(gaps / parts)
        count = np.cumsum(np.append(0, (parts[1:] + parts[:-1]) / 2))
        points = min(int(count[-1]) + 1, most)
        return np.interp(np.linspace(0, count[-1], points), count, self.nodes)


def _earns(law: LawOfMotion) -> bool:
    """Say whether the move of a portfolio takes households off their nodes."""
    returns = law.period.returns
    return returns is not None and (law.period.traits.invests or bool((returns.growth != 1).any()))


def _gaps(nodes: Array) -> Array:
    """Return the mean of the gaps on either side of each node."""
    gaps = nodes[1:] - nodes[:-1]
    return np.concatenate([gaps[:1], (gaps[1:] + gaps[:-1]) / 2, gaps[-1:]])


class _Steps(NamedTuple):
    """The change in assets in each state, (S, K), and the chain of those states."""

    mean: Array
    variance: Array
    shares: Array
    transition: Array

    @classmethod
    def of(cls, law: LawOfMotion, steps: Array) -> "_Steps":
        period = law.period
        chances = period.risks.transitory[0]
        mean = chances @ steps
        variance = chances @ (steps - mean[:, None]) ** 2
        return cls(mean, variance, period.states.shares[0], period.states.transition[0, 0])

    @classmethod
    def with_options(cls, law: LawOfMotion, mass: Array, steps: Array) -> "_Steps":
        """Return them for flat `steps`, with the chain that the whole mass follows."""
        mean = law.by_node(steps)[0]
        variance = (law.by_node(steps**2)[0] - mean**2).clip(0)
        options = law.period.options.size
        taken = law.moves.decide(mass.clip(0)).sum(axis=1).reshape(-1, options, 1) + 1e-300
        mixes = [
            move.transition[0] for move in law.moves.arrival if isinstance(move, Mix | Earning)
        ]
        by_option = (mixes[0] if mixes else np.ones(1)).reshape(len(mean), options, -1)
        transition = (taken * by_option).sum(axis=1) / taken.sum(axis=1)
        return cls(mean, variance, mass.sum(axis=1) / mass.sum(), transition)


def _of_returns(law: LawOfMotion) -> tuple[Array, Array]:
    """Return roughly the mean and the variance (K,) of what portfolios do to assets."""
    returns = law.period.returns
    assert returns is not None
    shares = law.shares[0].mean(axis=0)
    excess = returns.ratio[0] - 1
    premium = (excess @ returns.chances[0]).mean()
    return 1 + shares * premium, shares**2 * ((excess - premium) ** 2 @ returns.chances[0]).mean()


def _own_variance(law: LawOfMotion, steps: _Steps) -> Array:
    """Return V: the variance of a period's change in wealth, plus twice its autocovariances.

    Those fade with the Markov chain, and as wealth itself reverts to its mean.
    """
    period = law.period
    risks = period.risks
    assets = law.incoming[0]
    shares = steps.shares
    survival = risks.survival[0]
    drift = steps.mean
    within = shares @ steps.variance
    growth = risks.growth[0]
    tilted = risks.growth_chances[0] * growth / (risks.growth_chances[0] @ growth)
    dilution = tilted @ (1 / growth)
    within += (tilted @ (1 / growth - dilution) ** 2 + (1 - survival)) * assets**2
    if period.traits.invests:
        mean, variance = _of_returns(law)
        within += variance * assets**2
        dilution = dilution * mean
    slope = (1 + _gaps(shares @ drift) / _gaps(assets)) * dilution
    persistence = (survival * slope.clip(0, 1)).clip(max=1 - 1e-9)
    narrow = (1 - persistence**2) * (NARROW * (np.abs(assets) + period.scale)) ** 2
    if shares.size == 1:
        return within + narrow
    surprise = drift - shares @ drift
    later = _present_value(steps.transition, surprise, persistence)
    between = shares @ (surprise * (2 * later - surprise))
    return within + between.clip(0) + narrow


def _present_value(transition: Array, flows: Array, factors: Array) -> Array:
    """Return ``Σ (factor × transition)^k flows``, for flows (P, K) with a factor for each node.

    Factors are rounded, so that few systems need solving.
    """
    levels, which = np.unique(np.round(2 * np.log2(1 - factors)), return_inverse=True)
    values = np.empty(flows.shape)
    identity = np.eye(len(transition))
    for number, factor in enumerate(1 - 2 ** (levels / 2)):
        here = which == number
        values[:, here] = np.linalg.solve(identity - factor * transition, flows[:, here])
    return values
