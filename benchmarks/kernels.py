"""The three hottest kernels, against the processor: ``python benchmarks/kernels.py``.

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

from hetmacro.engine.stages import save  # noqa: E402
from hetmacro.kernels import economy, panel  # noqa: E402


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


def last_call(owner, name, task):
    """Return a kernel, and its arguments in the task's last call but one."""
    kernel, calls = getattr(owner, name), []
    spy = lambda *arguments: (calls.append(arguments), kernel(*arguments))[1]  # noqa: E731
    setattr(owner, name, spy)
    task()()
    return kernel, calls[-2]


def main():
    cycle, values = best(lambda: multiply(3, 10**6), 3) / 3e6, np.ones(16_384)
    number = best(lambda: read(values, 100), 3) / values.size / 100
    print(f"{1 / cycle:.2f} GHz; a number is read in {number:.3f} ns")
    for owner, name, task, items, touched in (
        (economy, "run_histogram", tasks.krusell_smith, lambda a: (a[1] - a[0]) * a[-2].size, 22),
        (save, "consume", tasks.aiyagari, lambda a: a[-1].size, 14),
        (panel, "simulate", tasks.panel, lambda a: a[-1].assets.size, 26),
    ):
        kernel, arguments = last_call(owner, name, task)
        each = best(lambda: kernel(*arguments), 20) / items(arguments)  # noqa: B023
        code = kernel.inspect_asm(kernel.signatures[0])
        packed = len(re.findall(r"v(?:add|sub|mul|div|fn?madd\d+)pd.*[yz]mm", code))
        print(
            f"{kernel.__name__}: {each:.2f} ns, {each / cycle:.0f} cycles, "
            f"{each / (touched * number):.1f} times its floor; {packed} vector operations"
        )


if __name__ == "__main__":
    main()
