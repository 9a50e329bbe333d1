"""A user's script, which the tests of sweeps run as ``__main__`` in a folder of their own.

Files steer it: a point waits while "hold-N" exists, and the first to see "kill-N" dies.
"""

import functools
import json
import os
import signal
import sys
import time
from pathlib import Path

import hetmacro as hm

NAMES = {"a", "set", "has", "another", "order", "in", "each", "process"}


class TaxedWorker(hm.MarkovConsumer):
    progressivity: float = 0.18
    brackets: tuple = [1, 2]

    @functools.cached_property
    def exponent(self):
        return 1 - self.progressivity

    def income(self, state, prices):
        return (prices.w * state.productivity) ** self.exponent


@functools.cache
def productivity():
    return hm.MarkovChain.rouwenhorst(persistence=0.9, stationary_sd=0.4, states=3).to_levels()


def steer(n):
    Path(f"started-{n}-{os.getpid()}").touch()
    while Path(f"hold-{n}").exists():
        time.sleep(0.01)
    if Path(f"kill-{n}").exists():
        Path(f"kill-{n}").unlink()
        os.kill(os.getpid(), signal.SIGKILL)


def square(n):
    steer(n)
    return n**2 + len(NAMES)


def wealth(n, agent):
    steer(n)
    taxed = agent.replace(progressivity=n / 10)
    other = TaxedWorker(discount=0.9, productivity=productivity())
    return {
        "wealth": taxed.solve(r=0.02).distribution().mean("wealth"),
        "same_class": type(other) is type(agent),
    }


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    options = json.loads(sys.argv[2])
    if sys.argv[1] == "square":
        table = hm.sweep(square, {"n": range(6)}, **options)
    else:
        grid = {"n": range(6), "agent": [TaxedWorker(discount=0.95, productivity=productivity())]}
        table = hm.sweep(wealth, grid, workers=1, progress=False).drop(columns="agent")
        for each in options:
            Path("kill-2").touch()
            assert hm.sweep(wealth, grid, **each).drop(columns="agent").equals(table)
            assert not Path("kill-2").exists()
    print(json.dumps(table.to_dict("list")))
