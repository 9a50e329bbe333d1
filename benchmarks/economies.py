"""The cost of each economy with aggregate risk, as a multiple of the benchmark's.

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

    solvers = papers()
    benchmark = solvers.pop("benchmark")
    solvers = {name: partial(any_market.solve, name) for name in any_market.ECONOMIES} | solvers
    for name in sys.argv[1:] or solvers:
        unit, _ = measure(benchmark, 3)
        seconds, _ = measure(solvers[name], 2)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        ratio = seconds / unit
        print(f"{name:26} {seconds:6.2f} s {ratio:5.1f} benchmarks {peak:5.0f} MB", flush=True)


if __name__ == "__main__":
    main()
