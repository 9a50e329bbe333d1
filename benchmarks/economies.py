"""The cost of each economy with aggregate risk, as a multiple of the benchmark's.

Run ``python benchmarks/economies.py``. Peak memory is that of the whole process, on Linux.
"""

import resource

from timing import measure, one_thread


def main():
    one_thread()
    from hetmacro.replications import krusell_smith, requiem

    markets = {name: getattr(krusell_smith, name)() for name in krusell_smith.__all__}
    for name in ("benchmark", "risk_averse", "leisure"):
        markets[f"complete {name}"] = markets[name].complete_markets()
    for name in ("aggregate_shocks", "idiosyncratic", "two_types", "two_types_log"):
        markets[f"requiem {name}"] = getattr(requiem, name)()
    seconds = {}
    for name, market in markets.items():
        seconds[name], _ = measure(market.solve, 2)
        ratio = seconds[name] / seconds["benchmark"]
        print(f"{name:26} {seconds[name]:6.2f} s {ratio:5.1f} times the benchmark", flush=True)
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
