"""Our side of the likelihood tasks. Each call has new values, a hair from the peer's."""

import runpy
from functools import cache
from itertools import count
from pathlib import Path

from us_data import SHOCKS, us_series

import hetmacro as hm

EXAMPLE = Path(__file__).parents[1] / "examples" / "hank_estimation.py"


@cache
def economy():
    example = runpy.run_path(str(EXAMPLE))
    shocks = {name: hm.AR1(persistence=x, innovation_sd=sd) for name, (x, sd) in SHOCKS.items()}
    return example["market"].solve().linearize(shocks, observables=example["observables"])


def near(values):
    start, data, calls = economy(), us_series(), count(1)

    def run():
        factor = 1 + 1e-9 * next(calls)
        moved = start.at({name: factor * x for name, x in values.items()})
        return {"log_likelihood": moved.log_likelihood(data)}

    return run


def likelihood():
    values = {}
    for name, (persistence, sd) in SHOCKS.items():
        values |= {f"{name}.persistence": persistence, f"{name}.innovation_sd": sd}
    return near(values)


def likelihood_policy():
    return near({"taylor": 2.0, "slope": 0.05})
