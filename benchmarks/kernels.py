"""The hottest kernels, against the processor: ``python benchmarks/kernels.py``.

Each is timed on the arguments of a real call. Its floor is the time of a loop in vector
instructions that only reads as many numbers from the cache as the kernel must touch.
"""

import os
import re
import tempfile
import timeit

from timing import one_thread

one_thread()
CACHE = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = CACHE.name  # code from the cache cannot be inspected

import numba  # noqa: E402
import numpy as np  # noqa: E402
import tasks  # noqa: E402

from hetmacro.kernels import backward, contour, economy, individuals, loops, panel  # noqa: E402


@numba.njit(fastmath=True)
def read(values, passes):
    total = 0.0
    for n in range(passes):
        for i in range(values.size):
            total += values[i] * n
    return total


@numba.njit
def multiply(x, count):
    for _ in range(count):
        x *= x  # each waits three cycles for the last
    return x


def best(run, number):
    run()
    return 1e9 * min(timeit.repeat(run, number=number, repeat=15)) / number


def largest_call(owner, name, task, items):
    """Return a kernel, and its arguments in the last of the task's largest calls."""
    kernel = getattr(owner, name)
    largest = []

    def spy(*arguments):
        if not largest or items(arguments) >= items(largest):
            largest[:] = arguments
        return kernel(*arguments)

    setattr(owner, name, spy)
    task()()
    setattr(owner, name, kernel)
    return kernel, largest


def main():
    cycle, values = best(lambda: multiply(3, 10**6), 3) / 3e6, np.ones(16_384)
    number = best(lambda: read(values, 100), 3) / values.size / 100
    print(f"{1 / cycle:.2f} GHz; a number is read in {number:.3f} ns")
    for owner, name, task, items, touched in (
        (backward, "walk_back", tasks.transition, lambda a: a[-1].size, 24),
        (loops, "carry", tasks.transition, lambda a: a[-2].size, 30),
        (economy, "run_histogram", tasks.krusell_smith, lambda a: (a[1] - a[0]) * a[-2].size, 22),
        (individuals, "run_panel", tasks.krusell_smith_panel, lambda a: a[5].state.size, 22),
        (panel, "simulate", tasks.panel, lambda a: a[-1].assets.size, 26),
        (contour, "trade", tasks.two_assets, lambda a: a[4].cash.size, 130),
    ):
        kernel, arguments = largest_call(owner, name, task, items)
        each = best(lambda: kernel(*arguments), 5) / items(arguments)  # noqa: B023
        code = kernel.inspect_asm(kernel.signatures[0])
        packed = len(re.findall(r"v(?:add|sub|mul|div|fn?madd\d+)pd.*[yz]mm", code))
        print(
            f"{kernel.__name__}: {each:.2f} ns, {each / cycle:.0f} cycles, "
            f"{each / (touched * number):.1f} times its floor; {packed} vector operations"
        )


if __name__ == "__main__":
    main()
