"""The matrices of general equilibrium, and the channels by which a shock reaches households."""

from collections.abc import Sequence

import numpy as np

from hetmacro import checks, fineness
from hetmacro.arrays import Array
from hetmacro.engine.inputs import InputPath
from hetmacro.errors import ConvergenceError, ParameterError
from hetmacro.markets.equations import TOTALS, Key
from hetmacro.markets.paths.linear import Linear
from hetmacro.markets.steady.record import EquilibriumRecord
from hetmacro.results.jacobians import JacobianRecord
from hetmacro.results.paths import HORIZON, horizon_of, read_paths

MARGINS = (HORIZON // 2, HORIZON, 2 * HORIZON, 4 * HORIZON)  # dates beyond the last that is shown


def equilibrium_jacobians(
    steady: EquilibriumRecord, inputs: Sequence[str], outputs: Sequence[str] | None, horizon: int
) -> JacobianRecord:
    """Return ``G = dX/dZ + dX/dU @ dU/dZ`` for variables X and parameters Z.

    The system runs on until the response to news of the last date has faded.
    """
    for margin in MARGINS:
        dates = horizon_of((horizon + margin) * fineness.factor("horizon"))
        last = {name: np.eye(1, horizon, horizon - 1)[0] for name in inputs}
        system = Linear(steady, read_paths(steady.market, last, dates, deviations=True)[0], dates)
        try:
            for i in range(len(inputs)):
                variables = system.response([i]).variables
            break
        except ConvergenceError:
            if margin == MARGINS[-1]:
                raise
    shown = tuple(checks.choice("outputs", name, variables) for name in outputs or variables)
    system.people.require_room(horizon, len(shown) * len(inputs) + 4 * len(system.derivatives))
    values = np.empty((len(shown), len(inputs), horizon, horizon))
    for i in range(len(inputs)):
        effects = system.effects({Key("shock", i): np.eye(system.length, horizon)})
        for row, name in zip(values, shown, strict=True):
            row[i] = effects[Key("value" if name in system.values else "total", name)][:horizon]
    return JacobianRecord(shown, tuple(inputs), values, {"market": steady.market})


def channels(
    steady: EquilibriumRecord,
    shocks: list[InputPath],
    horizon: int,
    total: str,
    direct: Sequence[str] | None,
) -> dict[tuple[str, str], Array]:
    """Return the parts of ``dX = sum over inputs i of J[X, i] @ di``, the direct ones first."""
    system = Linear(steady, shocks, horizon)
    checks.choice("of", total, [*TOTALS, *system.market.outcomes])
    system.response(range(len(shocks)))  # which refuses one that has not faded
    effects = system.effects({Key("shock", i): x.series for i, x in enumerate(system.shocks)})
    parts = {
        shocks[cause.name].name if isinstance(cause.name, int) else cause.name: path[:horizon]
        for cause, path in effects.terms(Key("total", total)).items()
    }
    if not parts:
        raise ParameterError(f"These shocks move nothing that households face, and so not {total}.")
    if direct is None:
        given = {x.name for x in shocks if x.root == "agents"}
        given |= {x.name.split(".")[-1] for x in shocks if x.root in ("prices", "government")}
        direct = [name for name in parts if name in given] or [x for x in parts if x == "r"]
    first = [checks.choice("direct", name, parts) for name in direct]
    others = [name for name in parts if name not in first]
    return {
        **{("direct", name): parts[name] for name in first},
        **{("indirect", name): parts[name] for name in others},
    }
