"""How both sides of a benchmark are timed."""

import os
import time

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("NUMBA", "OMP", "OPENBLAS", "MKL")}


def one_thread():
    """Limit this process and its children to one thread. Call it before importing NumPy."""
    os.environ.update(ONE_THREAD)


def measure(run, repeats):
    """Return the least CPU time of `repeats` runs after a warm-up, and the answer.

    A task that is run only once warms itself up.
    """
    if repeats > 1:
        run()
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        answer = run()
        seconds.append(time.process_time() - start)
    return min(seconds), answer
