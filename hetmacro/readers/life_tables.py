"""What the header of a life table's column says that it holds."""

import re

from hetmacro.readers.rows import key
from hetmacro.readers.table import Table

DEATH = (
    "qx",
    "q",
    "death probability",
    "probability of death",
    "probability of dying",
    "mortality",
)
PROBABILITY = r"\b([n1]?qx|q|prob\w*|chance|risk)\b"
RATE = r"\b([n1]?mx|mux?|μx?|hazard|central|force)\b"
EITHER = r"\brates?\b"  # a demographer's death rate is mx, and an actuary's is qx
SOMETHING_ELSE = {
    r"\b([n1]?px|p|surviv(al|ing))\b": "a chance of survival. Read it with read_profile",
    r"\b([n1]?lx|l|survivors?|alive|living)\b": (
        "a count of survivors. Read it with read_profile, and take l.shift(-1) / l as survival"
    ),
    r"\b([n1]?[adet]x|expectancy|expectation)\b": "no death probability. Give a column of qx",
}


def _words(name: str) -> str:
    """Return a header in lower case, with m(x) and m_x as mx, and spaces between its words."""
    joined = re.sub(r"\b(\w{1,2})\s?[(_]x(\)|\b)", r"\1x", name.casefold())
    return joined.replace("_", " ")


def names_a_probability(name: str) -> bool:
    """Say whether a header says that its column holds probabilities."""
    return bool(re.search(PROBABILITY, _words(name))) or key(name) in map(key, DEATH)


def holds_rates(table: Table, column: int, chosen: bool) -> bool:
    """Say whether a column holds central death rates, and refuse one that holds neither kind.

    A column that the user has `chosen` holds probabilities unless its header says otherwise.
    """
    name = table.names[column]
    words = _words(name)
    if re.search(r"\b[n1]?qx\b|\bdying\b", words):
        return False
    if re.search(RATE, words):
        return True
    for pattern, meaning in SOMETHING_ELSE.items():
        if re.search(pattern, words) and not re.search(r"\b(deaths?|mortality)\b", words):
            raise table.error(f"has the column {name!r}, which is {meaning}.")
    if re.search(EITHER, words) and not (chosen or names_a_probability(name)):
        raise table.error(
            f"has the column {name!r}, which could hold death probabilities or central death "
            f"rates. For probabilities pass column={name!r}; for rates rename it mx."
        )
    return False
