"""The move of a histogram whose households earn the returns on their portfolios."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from hetmacro.arrays import Array, plain
from hetmacro.engine.batch import only, row
from hetmacro.engine.moves import Lottery, Mix, Move, Moves, Weighting
from hetmacro.engine.returns import Returns

if TYPE_CHECKING:
    from scipy.sparse import sparray


class _Kind(NamedTuple):
    """One member's move into the states of one kind."""

    states: Array
    lottery: Lottery  # (1, P, draw, K)
    mix: Mix
    wealth: Array  # (P, draw, K): per unit that is carried in
    shares: Array  # (P, 1, K)

    @property
    def apart(self) -> Lottery:
        """The lottery of a mass (P × draw, K), in which each draw keeps to its own rows."""
        shape = 1, -1, 1, self.lottery.node.shape[3]
        node = self.lottery.node.reshape(shape)
        return Lottery(node, self.lottery.share.reshape(shape), np.ones((1, 1)))

    @property
    def weights(self) -> Array:
        """What a unit of mass adds to each layer of `by_draw`: (3, P, draw, K)."""
        layers = np.broadcast_arrays(1.0, self.wealth, self.wealth * self.shares)
        return np.array(layers) * self.lottery.weights[0][:, None]


@dataclass(frozen=True, eq=False)
class Earning(Move):
    """Each draw of the return has a lottery, which depends on the share that was chosen.

    The share belongs to the row and the node at which the last period ended, and the return to the
    new state. So this makes the move between Markov states too.
    """

    returns: Returns
    before: Array  # (B or 1, K): the grids
    after: Array
    trend: float | None  # if permanent income grows with the draws
    transition: Array = field(default_factory=lambda: np.ones((1, 1, 1)))  # (B or 1, P, S)
    held: Array = field(default_factory=lambda: np.zeros((1, 1, 1)))  # (B or 1, P, K): the shares
    weighting: Weighting | None = None
    _last: dict[int, list[_Kind]] = field(default_factory=dict, init=False, repr=False)

    def weighted(self, weighting: Weighting) -> Self:
        """Return the move in which each draw counts for its growth to the power."""
        return self if self.trend is None else replace(self, weighting=weighting)

    def _kinds(self, member: int) -> list[_Kind]:
        """Return one member's lotteries. Those of a whole batch would take too much memory."""
        found = self._last.get(member)
        if found is None:
            found = self._find_kinds(member)
            self._last.clear()
            self._last[member] = found
        return found

    def _find_kinds(self, member: int) -> list[_Kind]:
        returns = self.returns.select(only(member)).possible()
        assets = row(self.before, member)
        transition = row(self.transition, member)
        shares = plain(row(self.held, member), (len(transition), assets.size))
        kinds = []
        factors = returns.payoff(assets[None], shares).factor[0]
        for states, factor in zip(returns.states, factors, strict=True):
            points = (factor * assets).reshape(1, -1, assets.size)
            flat = Lottery.onto(row(self.after, member)[None], points, np.ones(points.shape[:2]))
            shape = 1, *factor.shape
            lottery = Lottery(flat.node.reshape(shape), flat.share.reshape(shape), returns.chances)
            if self.trend is not None and self.weighting is not None:
                growing = replace(lottery, growth=returns.growth, trend=self.trend)
                lottery = growing.weighted(self.weighting)
            wealth = 1 / (factor * returns.growth[0][:, None])
            mix = Mix(transition[None][:, :, states])
            kinds.append(_Kind(states, lottery, mix, wealth, shares[:, None]))
        return kinds

    def forward(self, mass: Array, member: int) -> Array:
        """Return the mass by new state, and by the assets carried in."""
        out = np.empty((self.returns.kinds.size, *mass.shape[1:]))
        for kind in self._kinds(member):
            out[kind.states] = kind.mix.forward(kind.lottery.forward(plain(mass), 0), 0)
        return out

    def expect(self, values: Array, member: int) -> Array:
        """Return the mean of `values` over new states, draws and their lotteries."""
        first, *others = (
            kind.lottery.expect(kind.mix.expect(values[kind.states], 0), 0)
            for kind in self._kinds(member)
        )
        return sum(others, first)

    def matrix(self, states: int, nodes: int) -> "sparray":
        """Return the flows into the states of each kind."""
        flows = []
        for number, kind in enumerate(self._kinds(0)):
            mix = Mix(self.transition[:1] * (self.returns.kinds == number))
            flows.append(kind.lottery.matrix(states, nodes) @ mix.matrix(states, nodes))
        return sum(flows[1:], flows[0])

    def after_draw(self, mass: Array, member: int, draw: int) -> Array:
        """Return the part of `forward` that comes by one draw."""
        out = np.empty((self.returns.kinds.size, *mass.shape[1:]))
        for kind in self._kinds(member):
            node, share, weights = kind.lottery.node, kind.lottery.share, kind.lottery.weights
            own = np.s_[:, :, draw : draw + 1]
            lottery = Lottery(
                node[own].copy(), share[own].copy(), weights[:, draw : draw + 1].copy()
            )
            out[kind.states] = kind.mix.forward(lottery.forward(mass, 0), 0)
        return out

    def by_draw(self, mass: Array, member: int) -> Array:
        """Return the new mass (3, draw, S, K) after each possible draw.

        It has three layers. The first is the mass itself. The others are weighted by wealth and by
        its risky part, each per unit that is carried in.
        """
        kinds = self._kinds(member)
        rows, draws, size = kinds[0].wealth.shape
        out = np.empty((3, draws, self.returns.kinds.size, size))
        for kind in kinds:
            for layer, weights in zip(out, kind.weights, strict=True):
                moved = kind.apart.forward((weights * mass[:, None]).reshape(-1, size), 0)
                mixed = kind.mix.forward(moved.reshape(rows, draws, size), 0)
                layer[:, kind.states] = mixed.swapaxes(0, 1)
        return out

    def expect_by_draw(self, values: Array, member: int) -> Array:
        """Return the transpose of `by_draw`."""
        total: Array = np.zeros(())
        for kind in self._kinds(member):
            for layer, weights in zip(values, kind.weights, strict=True):
                mixed = kind.mix.expect(layer[:, kind.states], 0).swapaxes(0, 1)
                expected = kind.apart.expect(mixed.reshape(-1, mixed.shape[2]), 0)
                total = total + (weights * expected.reshape(weights.shape)).sum(axis=1)
        return total


def holding(moves: Moves, shares: Array, returns: Returns | None = None) -> Moves:
    """Return the moves of households who hold these `shares`, and earn any other `returns`."""
    earning, *others = moves.arrival
    transition = None
    if isinstance(earning, Mix):
        transition = earning.transition
        earning, *others = others
    assert isinstance(earning, Earning)
    earning = replace(
        earning,
        held=shares,
        returns=returns or earning.returns,
        transition=earning.transition if transition is None else transition,
    )
    return Moves((earning, *others), moves.decision)
