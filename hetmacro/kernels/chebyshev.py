"""Polynomial interpolation over the aggregate variables of a rule."""

from typing import NamedTuple

from hetmacro.arrays import Array
from hetmacro.kernels import helper, in_place, inline


class Box(NamedTuple):
    """A tensor grid in the scaled variables ``u = inverse @ (x - center)``."""

    center: Array
    inverse: Array  # lower triangular
    nodes: Array  # of each variable, padded to the most that any has
    counts: Array


@inline
def lagrange(nodes: Array, count: int, j: int, u: float) -> float:
    """Return the polynomial that is one at node j and zero at the others."""
    weight = 1.0
    for k in range(count):
        if k != j:
            weight *= (u - nodes[k]) / (nodes[j] - nodes[k])
    return weight


@helper
def fill_weights(box: Box, x: Array, out: Array) -> float:
    """Fill `out` with each node's weight at `x`, and return the first scaled variable."""
    out[0] = 1.0
    size = 1
    first = 0.0
    for d in range(box.center.size):
        count = box.counts[d]
        u = 0.0
        for e in range(d + 1):
            u += box.inverse[d, e] * (x[e] - box.center[e])
        if d == 0:
            first = u
        for old in range(size - 1, -1, -1):
            weight = out[old]
            for j in range(count):
                out[old * count + j] = weight * lagrange(box.nodes[d], count, j, u)
        size *= count
    return first


@in_place
def node_weights(box: Box, x: Array, out: Array) -> float:
    """Do the same for a plain loop."""
    return fill_weights(box, x, out)


@in_place
def all_node_weights(box: Box, x: Array, out: Array) -> None:
    """Do as `fill_weights` does, for each row."""
    for i in range(len(x)):
        fill_weights(box, x[i], out[i])
