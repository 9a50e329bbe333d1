"""The cost of each large economy, as a multiple of a small one's.

Those with aggregate risk are set against Krusell and Smith's benchmark, and the life cycles of
public finance against the steady state `aiyagari`.

Run ``python benchmarks/economies.py``, or name economies. Peak memory is that of the whole process
so far, on Linux.
"""

import resource
import sys
from functools import partial

from timing import measure, one_thread


def papers():
    from hetmacro.replications import krusell_smith, requiem

    markets = {name: getattr(krusell_smith, name)() for name in krusell_smith.__all__}
    for name in ("benchmark", "risk_averse", "leisure"):
        markets[f"complete {name}"] = markets[name].complete_markets()
    for name in ("aggregate_shocks", "idiosyncratic", "two_types", "two_types_log"):
        markets[f"requiem {name}"] = getattr(requiem, name)()
    return {name: market.solve for name, market in markets.items()}


def main():
    one_thread()
    import any_market
    import public_finance
    import tasks

    solvers = papers()
    benchmark = solvers.pop("benchmark")
    solvers = {name: partial(any_market.solve, name) for name in any_market.ECONOMIES} | solvers
    for name in sys.argv[1:] or [*solvers, *public_finance.TASKS]:
        if name in public_finance.TASKS:
            run, repeats = public_finance.TASKS[name]()
            units, (unit, _) = "aiyagaris", measure(tasks.aiyagari(), 5)
        else:
            run, repeats = solvers[name], 2
            units, (unit, _) = "benchmarks", measure(benchmark, 3)
        seconds, _ = measure(run, repeats)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        ratio = seconds / unit
        print(f"{name:26} {seconds:6.2f} s {ratio:6.1f} {units} {peak:5.0f} MB", flush=True)


if __name__ == "__main__":
    main()
