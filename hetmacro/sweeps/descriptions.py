"""A point as the line of text that a store keeps, and what can be read back from that."""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress

from hetmacro import checks
from hetmacro.sweeps.points import Point

NAME = re.compile(r"""([^=,'"]*)=""")
BOUNDARY = re.compile(r""", (?=[^=,'"]*=)|\Z""")  # where a value can end
QUOTED = re.compile(r"'(?:[^'\\]|\\.)*'" + "|" + r'"(?:[^"\\]|\\.)*"')
# `checks.show` cuts the middle out of a long text, which can leave a quote or a bracket open.
SHORTENED = re.compile(r".{13}\.\.\..{14}(?=, |\Z)", re.DOTALL)
CONSTANTS = {"None": None, "True": True, "False": False}


def describe(point: Mapping[str, object]) -> str:
    """Return a point as text, with long values shortened."""
    return ", ".join(f"{name}={checks.show(value)}" for name, value in point.items())


def parse(description: str) -> Point:
    """Return the point that `describe` gave this text for, running none of it.

    Numbers, bools, None and short strings come back as they were, and any other value as its
    text. A description that cannot be split comes back whole, under the name "point".
    """
    point: Point = {}
    rest = description
    while rest:
        name = NAME.match(rest)
        text = None if name is None else _first_value(rest[name.end() :])
        if name is None or text is None:
            return {"point": description}
        point[name[1]] = _value(text)
        rest = rest[name.end() + len(text) :].removeprefix(", ")
    return {"point": description} if "error" in point else point


def _first_value(text: str) -> str | None:
    """Return the start of a text up to the next name, or None if its end cannot be told."""
    shortened = SHORTENED.match(text)
    if shortened and BOUNDARY.match(text, shortened.end()):
        return shortened[0]
    for boundary in BOUNDARY.finditer(text):
        if _is_closed(text[: boundary.start()]):
            return text[: boundary.start()]
    return None


def _is_closed(text: str) -> bool:
    """Say whether every quote and bracket that opens in a text also closes in it."""
    bare = QUOTED.sub("", text)
    opened = sum(map(bare.count, "([{"))
    closed = sum(map(bare.count, ")]}"))
    return opened == closed and "'" not in bare and '"' not in bare


def _value(text: str) -> object:
    if text in CONSTANTS:
        return CONSTANTS[text]
    for kind in (int, float, complex):
        with suppress(ValueError):
            return kind(text)
    if QUOTED.fullmatch(text) and not SHORTENED.fullmatch(text):
        with suppress(SyntaxError, ValueError):
            return ast.literal_eval(text)
    return text
