"""Race hetmacro against HARK and sequence-jacobian: ``python benchmarks/race.py [TASK ...]``.

Installs the peers into an environment of their own, runs both sides of each task on one thread,
checks that the answers agree, and prints the ratio of CPU times.
"""

import argparse
import compileall
import json
import os
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

from timing import ONE_THREAD, measure, one_thread

# These are timed only twice.
SLOW = ("life_cycle_estimates", "income_dynamics", "krusell_smith_panel", "two_assets_hank")
TURNS = 3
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
def peer(task, *options):
    printed = subprocess.check_output([peer_python(), HERE / "peers.py", task, *options], text=True)
    return json.loads(printed.splitlines()[-1])


def take_turns(run, rival, slow):
    """Return our best time and answer, and the peer's best run. Turns even out the load."""
    if slow or rival == "krusell_smith":
        return *measure(run, 2 if slow else 7), peer(rival)
    turns = [(peer.__wrapped__(rival), measure(run, 5)) for _ in range(TURNS)]
    theirs, ours = zip(*turns, strict=True)
    return *min(ours, key=lambda x: x[0]), min(theirs, key=lambda x: x["cpu_seconds"])


def largest_gap(ours, theirs):
    if isinstance(ours, dict):
        return max(largest_gap(value, theirs[str(key)]) for key, value in ours.items())
    if isinstance(ours, list):  # entries that may be near zero count against the largest
        return max(abs(x - y) for x, y in zip(ours, theirs, strict=True)) / max(map(abs, theirs))
    return abs(ours / theirs - 1)


def error_of(answer, limits):
    return largest_gap({key: answer[key] for key in limits}, limits)


def wall(command, repeats=1, **options):
    """Return the least time that a new process takes."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, **options)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def cold_start():
    compileall.compile_dir(HERE.parent / "hetmacro", quiet=1)  # as pip has done for the peer
    theirs = wall([peer_python(), HERE / "peers.py", "aiyagari", "--once"], 4)
    return wall([sys.executable, HERE / "cold.py"], 4), "sequence-jacobian", theirs


def replicate_all():
    theirs, free = (
        peer("krusell_smith"),
        {k: x for k, x in os.environ.items() if k not in ONE_THREAD},
    )
    command = [sys.executable, "-m", "hetmacro", "replicate", "all"]
    return (
        wall(command, env=free | {"NUMBA_NUM_THREADS": "2"}),
        theirs["peer"],
        theirs["cpu_seconds"],
    )


def show(name, seconds, rival, theirs, remark=""):
    ratio = f"{theirs / seconds:7.2f} times faster"
    print(
        f"{name:21} {seconds:8.4f} s   {rival:17} {theirs:8.4f} s   {ratio}   {remark}", flush=True
    )


def main():
    one_thread()
    from tasks import LIMITS, TASKS

    tasks = {task.__name__: task for task in (*TASKS, cold_start, replicate_all)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=", ".join(tasks))
    names = parser.parse_args().tasks or list(tasks)
    if unknown := set(names) - set(tasks):
        parser.error(f"no task {unknown.pop()!r}; choose from {', '.join(tasks)}")
    agreed = True
    for name in names:
        if tasks[name] not in TASKS:
            show(name, *tasks[name]())
            continue
        rival, allowed = TASKS[tasks[name]]
        seconds, answer, theirs = take_turns(tasks[name](), rival, name in SLOW)
        gaps = {key: largest_gap(answer[key], theirs["answer"][key]) for key in allowed}
        agrees = all(gap <= allowed[key] for key, gap in gaps.items())
        agreed &= agrees
        remark = f"answers agree to {max(gaps.values()):.2%}" if gaps else ""
        if limits := LIMITS.get(tasks[name]):
            ours, rivals = (error_of(side, limits) for side in (answer, theirs["answer"]))
            remark += f"; errors {ours:.2%} and {rivals:.2%}"
        remark = remark if agrees else f"ANSWERS DIFFER: {answer} {theirs['answer']}"
        show(name, seconds, theirs["peer"], theirs["cpu_seconds"], remark)
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
