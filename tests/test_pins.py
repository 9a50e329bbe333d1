"""Results stay what they were when tests/pins.py recorded them."""

from functools import cache

import numpy as np
import pytest

from tests.pins import CASES, computed, recorded

# Relative and absolute tolerances. They leave room for another way to solve the same discretized
# problem, but not for other grids. The absolute one serves figures that are zero but for rounding
# or for what a solver leaves over, such as Euler errors and outside_income.
TOLERANCES = {
    # Policies are solved to 1e-10, and a stationary distribution magnifies their error.
    "given prices": (1e-6, 1e-8),
    # Markets clear to 1e-10, but the policies within them are solved to the library's own bounds.
    "equilibrium": (1e-6, 1e-7),
    # Finite differences divide the error of a policy by their step.
    "derivatives": (1e-5, 1e-6),
    # Rules are solved to 1e-7, and wealth counts as settled while it drifts by 100 times that.
    "aggregate risk": (5e-5, 1e-6),
}
pins = cache(recorded)


def moves(name, now, pinned, relative, absolute):
    """Describe each entry of a figure that is further from its pin than is allowed."""
    if np.shape(now) != np.shape(pinned):
        return [f"{name}: has {np.size(now)} entries, and its pin {np.size(pinned)}"]
    lines = []
    for index, (new, old) in enumerate(zip(np.ravel(now), np.ravel(pinned), strict=True)):
        allowed = absolute + relative * abs(old)
        if not abs(new - old) <= allowed:  # NaN fails too
            label = f"{name}[{index}]" if np.ndim(now) else name
            share = f" ({(new - old) / abs(old):+.1e} of it)" if old else ""
            lines.append(
                f"{label}: {old:.10g} became {new:.10g}, a move of {new - old:+.1e}{share} "
                f"where {allowed:.1e} is allowed"
            )
    return lines


@pytest.mark.parametrize("name", CASES)
def test_a_result_has_not_moved(name):
    now = computed(name)
    pinned = pins()[name]
    lines = [f"{figure}: is gone" for figure in pinned if figure not in now]
    lines += [f"{figure}: has no pin" for figure in now if figure not in pinned]
    for figure in sorted(now.keys() & pinned.keys()):
        lines += moves(figure, now[figure], pinned[figure], *TOLERANCES[CASES[name].kind])
    if lines:
        pytest.fail("\n".join([f"{name} differs from its pins:", *lines]), pytrace=False)


def test_the_pins_are_those_of_the_cases():
    assert set(pins()) == set(CASES)
