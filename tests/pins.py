"""What the library computes through its public names, recorded so that a change shows.

``python -m tests.pins [NAME ...]`` records the cases with these names, which may be patterns such
as ``'panel-*'``, or else all of them. Record a case again only when it is meant to move, and say
why in the commit. The cases are in tests/pinned.
"""

import json
import sys
from fnmatch import filter as matching
from pathlib import Path

from tests.pinned import cycles, dynamics, households, markets  # noqa: F401 (they add their cases)
from tests.pinned.figures import CASES, flatten

FILE = Path(__file__).parent / "data" / "pins.json"
DIGITS = 10


def computed(name):
    return flatten(CASES[name].compute())


def recorded():
    return json.loads(FILE.read_text("utf-8")) if FILE.exists() else {}


def rounded(value):
    if isinstance(value, list):
        return [rounded(entry) for entry in value]
    return float(f"{value:.{DIGITS}g}")


def write(pins):
    """Write a line for each figure, so that a diff shows which ones moved."""
    blocks = []
    for name, figures in pins.items():
        lines = (f"  {json.dumps(key)}: {json.dumps(rounded(x))}" for key, x in figures.items())
        blocks.append(f"{json.dumps(name)}: {{\n" + ",\n".join(lines) + "\n}")
    FILE.write_text("{\n" + ",\n".join(blocks) + "\n}\n", "utf-8")


def record(patterns):
    names = []
    for pattern in patterns:
        if not (found := matching(CASES, pattern)):
            sys.exit(f"No case is called {pattern!r}.")
        names += found
    pins = recorded() | {name: computed(name) for name in names}
    write({name: pins[name] for name in CASES if name in pins})
    print(f"Recorded {len(set(names))} of {len(CASES)} cases.")


if __name__ == "__main__":
    record(sys.argv[1:] or ["*"])
