"""Which rows under a header hold data, and which are comments, notes or plain totals."""

import re
import unicodedata
from typing import NamedTuple

from hetmacro.readers.numbers import readings

Cell = str | float  # only a workbook holds numbers

TOTALS = ("total", "totals", "sum", "grandtotal", "mean", "average")  # skipped under a table
# What stands in for a number that is missing, or that was too wide for its column.
NO_NUMBER = re.compile(r"#+|#[A-Z/0]+[!?]?|n/?a|n\.a\.|nan|null|-|\.\.?", re.IGNORECASE)


class Row(NamedTuple):
    """A row's number in the file, and its cells."""

    number: int
    cells: list[Cell]

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty, as text."""
        return [text for cell in self.cells if (text := str(cell).strip())]


def key(name: object) -> str:
    """Return a column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def pattern_of(label: str) -> str:
    """Return what serial labels have in common, such as H1 and H20, or a and b."""
    if readings(label):
        return "0"
    if re.fullmatch(r"\S*\d\S*", label):
        return "a0"
    return "a" if re.fullmatch("[A-Za-z]", label) else re.sub(r"\d+", "0", label)


def is_comment(row: Row, columns: int) -> bool:
    """Say whether a row starts with "# ". Hashes that fill a cell are a number that did not fit."""
    first, *others = row.filled
    if set(first) == {"#"}:
        return not others and (len(first) < 3 or len(row.cells) < columns)
    return bool(re.match(r"#+\s", first))


def _has_number(row: Row) -> bool:
    return any(readings(text.rstrip("+ ")) for text in row.filled)


def _carries_on(label: str, previous: str) -> bool:
    """Say whether a label comes next in a series, as "82 and over" does after 81."""
    own, before = (re.search(r"\d+", text) for text in (label, previous))
    follows = own and before and 0 <= int(own[0]) - int(before[0]) <= 5
    return pattern_of(label) == pattern_of(previous) or (bool(follows) and len(label.split()) <= 5)


def _is_note(row: Row, above: list[Row], columns: int) -> bool:
    """Say whether a row at the end is prose, and not data that lacks its numbers."""
    label, *others = row.filled
    if _has_number(row) or any(map(NO_NUMBER.fullmatch, others)) or re.fullmatch(r"#\S+", label):
        return False
    previous = next(filter(_has_number, reversed(above)), None)
    if previous and _carries_on(label, previous.filled[0]):
        return False
    return len(row.filled) < columns or " " in label


def without_footer(rows: list[Row], columns: int) -> list[Row]:
    """Return the rows above any notes and plain totals at the end of a table."""
    end = len(rows)
    while end:
        *above, last = rows[:end]
        label = last.filled[0]
        # A label that is also used above may be a category, such as average health.
        is_total = key(label) in TOTALS and all(row.filled[0] != label for row in above)
        if not (is_total or _is_note(last, above, columns)):
            break
        end -= 1
    return rows[:end]
