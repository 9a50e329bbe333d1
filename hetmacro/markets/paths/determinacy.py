"""Whether a market has one bounded path near its steady state, over an infinite horizon.

Far from both ends of a path, ``dH/dU`` is constant along its diagonals. With k the row's date less
the column's, its blocks have the symbol (Onatski 2006)::

    H(z) = dgaps/dU(z) + dgaps/dtotals(z) @ J(z) @ dinputs/dU(z)

The market's own blocks are exact. Those of the households, ``J``, come from Jacobians over so
many dates that more would not change the verdict.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from hetmacro.arrays import Array
from hetmacro.errors import ParameterError
from hetmacro.markets.equations import Key
from hetmacro.markets.parts.government import weak_rule
from hetmacro.markets.paths import toeplitz
from hetmacro.markets.paths.sequences import Jacobians, Sequences
from hetmacro.markets.systems import LinearSystem, equilibrate

FEWEST_DATES = 100  # from which the responses of those with no last age are extrapolated
HORIZONS = (150, 300, 600, 1200)  # that are tried in turn, while the verdict is in doubt
FADED = 1e-5  # the share of its peak at which a response is lost in the error of the differences


class Verdict(NamedTuple):
    """A verdict on a market's paths, with the unknown that is free or that explodes.

    "many": with no shock, there is a bounded path besides rest. "none": there is not, and some
    disturbance has no bounded path. "borderline" overrides both: a root is on the unit circle,
    within the numerical error. The `blocks` of ``H`` are those that were judged, if any were.
    """

    verdict: Literal["unique", "many", "none", "borderline"]
    unknown: str | None = None
    blocks: Array | None = None


def determinacy(system: Sequences, jacobians: Jacobians | None = None) -> Verdict:
    """Return the verdict of an infinite horizon, whatever that of the `system`.

    Households' `jacobians` over its dates save work, if they are at hand.
    """
    if not system.unknowns:
        return Verdict("unique")
    if system.length <= 2 * system.reach:
        return determinacy(Sequences(system.steady, [], 2 * system.reach + 1))
    kinks = system.linearization.kinks
    if any(kink.result.kind != "value" and kink.argument.kind != "shock" for kink in kinks):
        return Verdict("borderline")  # there are no derivatives to judge by
    blocks = _settled_blocks(system, jacobians)
    if blocks is None:
        return Verdict("borderline")
    return _verdict(blocks, system)._replace(blocks=blocks)


def determinate_solver(system: Sequences, jacobians: Jacobians) -> Callable[[Array], Array]:
    """Return the function that divides by ``dH/dU``, unless paths are many or there is none."""
    if not system.unknowns:  # all prices are given
        return np.copy
    matrix = system.gaps_in_unknowns(jacobians)
    found = determinacy(system, jacobians)
    if found.verdict == "borderline":
        found = _within_horizon(matrix, list(system.unknowns))
    refuse_indeterminate(found, system)
    return factored(system, matrix).solve


def factored(system: Sequences, matrix: Array) -> LinearSystem:
    """Return the factors of a system's ``dH/dU``."""
    return LinearSystem(matrix, list(system.unknowns), list(system.gaps), "Over time", 1e-11)


def refuse_indeterminate(found: Verdict, system: Sequences) -> None:
    """Refuse a market that has many bounded paths, or none."""
    if found.verdict == "many":
        raise ParameterError(
            "Over an infinite horizon the system is singular: it has many bounded paths, since "
            f"nothing pins down {found.unknown} at first. Check the leads and lags, and that any "
            "policy rule is strong enough."
        )
    if found.verdict == "none":
        remedy = weak_rule(system.market.government).strip() or (
            "Check the leads and lags and that somebody pays the interest on any debt, and clear "
            "the market for assets in place of that for goods."
        )
        raise ParameterError(
            "Over an infinite horizon the system is singular: it has no bounded path, since "
            f"{found.unknown} would explode. {remedy}"
        )


def _within_horizon(matrix: Array, unknowns: list[str]) -> Verdict:
    """Judge a borderline market by ``dH/dU`` itself, where that is plainly near singular.

    Each turn must then show as a singular value far below the others. The vector of a free path
    lies at the first dates, and that of an explosive one at the last.
    """
    count = len(unknowns)
    dates = len(matrix) // count
    by_date = matrix.reshape(count, dates, count, dates)
    sizes = np.abs(by_date).max(axis=(1, 3))
    if dates < 10 or not (sizes.any(axis=0).all() and sizes.any(axis=1).all()):
        return Verdict("borderline")
    rows, columns = equilibrate(sizes)
    scaled = by_date * rows[:, None, None, None] * columns[:, None]
    middle = dates // 2
    for reach in (middle - 1, 2 * middle // 3):
        blocks = scaled[:, middle - reach : middle + reach + 1, :, middle].swapaxes(0, 1)
        angles = np.unwrap(np.angle(toeplitz.determinants(toeplitz.symbol(blocks, 16 * dates))))
        turns = abs(round((angles[-1] - angles[0]) / np.pi))
        if turns == 0:
            continue
        _, values, right = np.linalg.svd(scaled.reshape(matrix.shape))
        if values[-1] < 0.1 * values[-1 - min(turns, dates - 1)]:
            which, date = divmod(int(np.abs(right[-1]).argmax()), dates)
            return Verdict("many" if date < middle else "none", unknowns[which])
    return Verdict("borderline")


def _verdict(blocks: Array, system: Sequences) -> Verdict:
    """Count the turns of ``det H``. A negative count means many paths, and a positive one none.

    With several unknowns, a free path and an explosive one cancel in that count. So a free one is
    also searched for.
    """
    unknowns = list(system.unknowns)
    sizes = np.abs(blocks).sum(axis=0)
    if not (sizes.any(axis=0).all() and sizes.any(axis=1).all()):
        return Verdict("borderline")
    rows, columns = equilibrate(sizes)
    blocks = blocks * rows[:, None] * columns
    turns = toeplitz.turns(blocks)
    if turns is None:
        return Verdict("borderline")
    if len(unknowns) == 1:
        if turns == 0:
            return Verdict("unique")
        return Verdict("many" if turns < 0 else "none", unknowns[0])
    free = toeplitz.free_path(blocks, system.reach)
    if turns < 0 or free.found:
        return Verdict("many", unknowns[free.unknown])
    if turns > 0:  # what explodes would be free if time ran backward
        return Verdict("none", unknowns[toeplitz.free_path(blocks[::-1], system.reach).unknown])
    return Verdict("unique" if free.certain else "borderline")


def _settled_blocks(system: Sequences, jacobians: Jacobians | None) -> Array | None:
    """Return the blocks of ``H``, or None if households' responses leave them in doubt."""
    inputs = [
        name
        for name in system.household_inputs
        if any(key.kind == "unknown" for key in system.derivatives[Key("input", name)])
    ]
    totals = system.totals_in_conditions
    if not (inputs and totals):
        return _blocks(system, [], np.zeros((1, len(totals), 0)))

    def responses(dates: int) -> list[list[Array]]:
        if jacobians is not None and dates <= system.length:
            return [[jacobians[total][name] for name in inputs] for total in totals]
        measures = [system.equations.measure(total) for total in totals]
        moved = [system.household_inputs[name] for name in inputs]
        return [list(row) for row in system.responding.jacobians(measures, moved, dates)]

    lives = [own.period.size for own in system.people.types if own.lifetime is not None]
    if len(lives) == len(system.people.types):
        return _blocks(system, inputs, _over_life(responses(max(lives)), max(lives)))
    fewest = max(FEWEST_DATES, 2 * max(lives, default=0))
    at_hand = [system.length] if jacobians is not None and system.length >= fewest else []
    longer = [dates for dates in HORIZONS if dates > max([fewest, *at_hand])]
    for dates in at_hand + longer or [fewest]:
        asked = dates, *inputs, *totals
        if asked not in system.far_responses:
            matrices = responses(dates)
            spans = dates, 2 * dates // 3
            system.far_responses[asked] = [_extrapolated(matrices, span) for span in spans]
        blocks, rougher = (_blocks(system, inputs, x) for x in system.far_responses[asked])
        if _agree(blocks, rougher):
            return blocks
    return None


def _agree(blocks: Array, rougher: Array) -> bool:
    """Say whether the last third of the dates left ``det H`` too far from zero for more to matter.

    They may have doubled it, but have taken no more than a tenth off it.
    """
    points = toeplitz.points_for(max(len(blocks), len(rougher)))
    now = toeplitz.determinants(toeplitz.symbol(blocks, points))
    before = toeplitz.determinants(toeplitz.symbol(rougher, points))
    return bool((np.abs(before - 0.8 * now) <= 0.3 * np.abs(now)).all())


def _over_life(matrices: list[list[Array]], ages: int) -> Array:
    """Return the blocks (lag, total, input) of a life cycle, which end after its `ages`."""
    last = ages - 1
    by_lag = [[np.append(J[:last, last], J[last, last::-1]) for J in row] for row in matrices]
    return np.moveaxis(np.array(by_lag), -1, 0)


def _extrapolated(matrices: list[list[Array]], dates: int) -> Array:
    """Return the blocks (lag, total, input) that the first `dates` of the Jacobians imply."""
    start = dates // 3  # by which the responses hardly depend on the date
    after = np.array([[J[start:dates, start] for J in row] for row in matrices])
    before = np.array([[J[start, start:dates] for J in row] for row in matrices])
    sides = np.array([before, after])  # (side, total, input, distance)
    before, after = _continued(sides, span=dates // 10, slowest=1 - 1 / dates)
    return np.moveaxis(np.concatenate([before[..., :0:-1], after], axis=-1), -1, 0)


def _continued(sides: Array, span: int, slowest: float) -> Array:
    """Continue responses until they fade, at the rate at which they fell over their last `span`.

    Without risk, wealth never returns. Such a response is damped to the `slowest` rate, which puts
    its root just outside the circle.
    """
    peak = np.abs(sides).max(axis=(0, 3))
    last = sides[..., -1]
    earlier = sides[..., -1 - span]
    lasting = (np.abs(last) > 10 * FADED * peak) & (last * earlier > 0)
    if not lasting.any():
        return sides
    rate = np.divide(last, earlier, out=np.zeros(last.shape), where=lasting) ** (1 / span)
    decay = np.minimum(rate, slowest)
    damped = sides.copy()
    slow = rate > slowest
    damped[slow] *= (slowest / rate[slow, None]) ** np.arange(sides.shape[-1])
    left = np.abs(last[lasting]) / np.broadcast_to(peak, last.shape)[lasting]
    further = (np.log(FADED / left) / np.log(decay[lasting])).max()
    distances = np.arange(1, further)
    tail = np.zeros((*last.shape, distances.size))
    tail[lasting] = damped[lasting, -1:] * np.exp(np.log(decay[lasting, None]) * distances)
    return np.concatenate([damped, tail], axis=-1)


def _own_blocks(system: Sequences, results: Sequence[Key], arguments: Sequence[Key]) -> Array:
    """Return the blocks (lag, result, argument) of the market's equations."""
    blocks = np.zeros((2 * system.reach + 1, len(results), len(arguments)))
    for i, result in enumerate(results):
        for j, argument in enumerate(arguments):
            if (band := system.derivatives[result].get(argument)) is not None:
                blocks[system.reach - band.offsets, i, j] = band.data[:, system.length // 2]
    return blocks


def _blocks(system: Sequences, inputs: list[str], households: Array) -> Array:
    """Return the blocks of ``H``, given those of the households in these `inputs`."""
    gaps = [Key("gap", name) for name in system.gaps]
    unknowns = [Key("unknown", name) for name in system.unknowns]
    direct = _own_blocks(system, gaps, unknowns)
    if not inputs:
        return np.pad(direct, [(1, 1), (0, 0), (0, 0)])
    totals = [Key("total", name) for name in system.totals_in_conditions]
    in_totals = _own_blocks(system, gaps, totals)
    of_inputs = _own_blocks(system, [Key("input", name) for name in inputs], unknowns)
    blocks = _product(in_totals, _product(households, of_inputs))
    blocks = np.pad(blocks, [(1, 1), (0, 0), (0, 0)])
    blocks[len(blocks) // 2 + toeplitz.lags_of(direct)] += direct
    return blocks


def _product(left: Array, right: Array) -> Array:
    """Return the blocks of the product of two symbols, of which one has few that are not zero."""
    if len(left) > len(right):
        return _product(right.swapaxes(1, 2), left.swapaxes(1, 2)).swapaxes(1, 2)
    blocks = np.zeros((len(left) + len(right) - 1, left.shape[1], right.shape[2]))
    for lag in np.flatnonzero(left.any(axis=(1, 2))):
        blocks[lag : lag + len(right)] += np.tensordot(right, left[lag], (1, 1)).swapaxes(1, 2)
    return blocks
