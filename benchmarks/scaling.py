"""How a life cycle's time and memory grow with ages and types: ``python benchmarks/scaling.py``."""

import tracemalloc
from functools import partial

from timing import measure, one_thread


def cross_section(ages, types):
    import hetmacro as hm

    saver = hm.LifeCycleConsumer(
        discount=0.96,
        ages=ages,
        permanent_sd=0.05,
        transitory_sd=0.1,
        grid=hm.AssetGrid(points=200),
    )
    people = hm.Population.uniform(saver, "discount", center=0.96, spread=0.005, types=types)
    return people.solve(r=0.02).distribution().gini("wealth")


def main():
    one_thread()
    costs = {}
    for size in ((60, 1), (600, 1), (60, 10)):
        seconds, _ = measure(partial(cross_section, *size), 3)
        tracemalloc.start()
        cross_section(*size)
        costs[size] = seconds, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        time, memory = (x / base for x, base in zip(costs[size], costs[60, 1], strict=True))
        print(f"{size[0]:3} ages, {size[1]:2} types: time {time:4.1f} times, memory {memory:4.1f}")


if __name__ == "__main__":
    main()
