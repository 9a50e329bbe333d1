"""Race hetmacro against HARK and sequence-jacobian: ``python benchmarks/race.py [TASK ...]``.

Installs the peers into an environment of their own, runs both sides of each task on one thread,
checks that the answers agree, and prints the ratio of CPU times.
"""

import argparse
import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

from timing import measure, one_thread

SLOW = ("life_cycle_estimates", "income_dynamics", "krusell_smith_panel")  # timed only twice
HERE = Path(__file__).parent
PEERS = [
    "econ-ark==0.17.2",
    "sequence-jacobian==1.0.0",
    "numba==0.68.1",
    "numpy==2.4.6",
    "scipy==1.17.1",
]


@cache
def peer_python():
    folder = HERE.parent / ".peers"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([python, "-m", "pip", "install", "-q", *PEERS], check=True)
    return python


@cache
def peer(task):
    printed = subprocess.check_output([peer_python(), HERE / "peers.py", task], text=True)
    return json.loads(printed.splitlines()[-1])


def largest_gap(ours, theirs):
    if isinstance(ours, dict):
        return max(largest_gap(value, theirs[str(key)]) for key, value in ours.items())
    return abs(ours / theirs - 1)


def main():
    one_thread()
    from tasks import TASKS

    tasks = {task.__name__: task for task in TASKS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=", ".join(tasks))
    names = parser.parse_args().tasks or list(tasks)
    if unknown := set(names) - set(tasks):
        parser.error(f"no task {unknown.pop()!r}; choose from {', '.join(tasks)}")
    agreed = True
    for name in names:
        rival, allowed = TASKS[tasks[name]]
        theirs = peer(rival)
        seconds, answer = measure(tasks[name](), 2 if name in SLOW else 5)
        agrees = all(
            largest_gap(answer[k], theirs["answer"][k]) <= gap for k, gap in allowed.items()
        )
        agreed &= agrees
        print(
            f"{name:21} {seconds:8.4f} s   {theirs['peer']:17} {theirs['cpu_seconds']:8.3f} s   "
            f"{theirs['cpu_seconds'] / seconds:7.2f} times faster   "
            + (
                "answers agree" * bool(allowed)
                if agrees
                else f"ANSWERS DIFFER: {answer} {theirs['answer']}"
            ),
            flush=True,
        )
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
