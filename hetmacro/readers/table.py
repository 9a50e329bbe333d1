"""A table in a file, with each row's number kept for error messages."""

import codecs
import csv
import io
import math
import os
import re
import unicodedata
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hetmacro import checks
from hetmacro.errors import FileError, suggest
from hetmacro.readers.numbers import marks_in, readings

Row = tuple[int, list[Any]]  # its number in the file, and its cells: text, or Excel's numbers
TOTALS = ("total", "totals", "sum", "grandtotal", "mean", "average")


def key(name: Any) -> str:
    """Return a column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if b"\0" in data[:4]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, row) for row in reader]


class Table:
    """The rows under the first header that has a column for each of `wanted`.

    Each entry of `wanted` lists the names that one column may go by.
    """

    def __init__(self, path: Any, wanted: list[Any], sheet: Any, decimal: str | None) -> None:
        checks.instance("path", path, str, os.PathLike)
        if decimal is not None:
            checks.choice("decimal", decimal, [".", ","])
        self.path, self.decimal, self.wanted = path, decimal, wanted
        try:
            data = Path(path).expanduser().read_bytes()
        except OSError as error:
            raise self.error(f"cannot be opened: {error.strerror}.") from None
        layouts = self._workbook(data, sheet) if data.startswith(b"PK\3\4") else self._text(data)
        found = {
            name: at for name, rows in layouts.items() if (at := self._header(rows)) is not None
        }
        if not found:
            raise self._no_header(layouts.values())
        if len(found) > 1 and data.startswith(b"PK"):
            raise self.error(f"has such a table on the sheets {list(found)}. Choose with sheet=.")
        self.layout = max(found, key=lambda name: len(layouts[name][found[name]][1]))
        (_, header), *rows = layouts[self.layout][found[self.layout] :]
        self.names = [str(name).strip() for name in header]
        self.rows = self._body([row for row in rows if row[1] != header])

    def error(self, text: str, row: int | None = None) -> FileError:
        """Return an error that names the file, and the row if there is one."""
        return FileError(f"{self.path}, row {row}: {text}" if row else f"{self.path} {text}")

    def _workbook(self, data: bytes, sheet: Any) -> dict[str, list[Row]]:
        import openpyxl

        def cell(value: Any) -> Any:
            return "" if value is None else value if type(value) in (int, float) else str(value)

        try:
            book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
        except (zipfile.BadZipFile, KeyError, OSError, ValueError, SyntaxError) as error:
            raise self.error(
                f"is not a whole Excel workbook ({error}). Save it as .xlsx or CSV."
            ) from None
        pages = book.worksheets
        if sheet is not None:
            pages = [pages[checks.position("sheet", sheet, [page.title for page in pages])]]
        return {
            page.title: [(n, [cell(v) for v in row]) for n, row in enumerate(page.values, 1)]
            for page in pages
        }

    def _text(self, data: bytes) -> dict[str, list[Row]]:
        try:
            text = _decode(data).rstrip("\x1a\0")
            if "\0" in text or data.startswith(b"\xd0\xcf\x11\xe0"):  # the latter is .xls
                raise csv.Error("it is not text")
            return {delimiter: _split(text, delimiter) for delimiter in ";,\t|"}
        except (csv.Error, UnicodeError) as error:
            raise self.error(
                f"cannot be read as a table: {error}. Save it as CSV or .xlsx."
            ) from None

    def _header(self, rows: list[Row]) -> int | None:
        for i, (_, cells) in enumerate(rows):
            keys = {key(cell) for cell in cells}
            if all(keys & set(map(key, names)) for names in self.wanted):
                # A title can name the columns too, but a header has numbers right under it.
                below = next(
                    (row for _, row in rows[i + 1 :] if any(str(c).strip() for c in row)), []
                )
                if not {key(cell) for cell in below} & set(map(key, self.wanted[0])):
                    return i
        return None

    def _no_header(self, layouts: Iterable[list[Row]]) -> FileError:
        def words(cells: list[Any]) -> list[str]:
            return [
                c.strip() for c in cells if isinstance(c, str) and c.strip() and not readings(c)
            ]

        best = max(
            (words(cells) for rows in layouts for _, cells in rows[:50]), key=len, default=[]
        )
        lacking = (n for n in self.wanted if not set(map(key, n)) & set(map(key, best)))
        name = next(lacking, self.wanted[0])[0]
        return self.error(f"has no header with a column {name!r}. {suggest(name, best)}")

    def _body(self, rows: list[Row]) -> list[Row]:
        """Drop empty rows, comments, and the notes and totals under the table."""
        body = []
        for number, cells in rows:
            filled = [cell for cell in cells if str(cell).strip()]
            if filled and not re.match(r"#+(\s|$)", str(filled[0])):  # but "#N/A" is data
                body.append((number, cells + [""] * (len(self.names) - len(cells))))
        while body:
            filled = [cell for cell in body[-1][1] if str(cell).strip()]
            prose = all(
                isinstance(cell, str) and not readings(cell.rstrip("+ ")) for cell in filled
            )
            if not (
                key(filled[0]) in TOTALS
                or (prose and (len(filled) < len(self.names) or " " in filled[0].strip()))
            ):
                break
            body.pop()
        if not body:
            raise self.error("has a header but no rows under it.")
        for number, cells in body:
            if any(str(cell).strip() for cell in cells[len(self.names) :]):
                raise self.error(
                    f"there are more cells than the {len(self.names)} in the header. If numbers "
                    "hold commas, put them in quotes or separate columns with semicolons.",
                    number,
                )
        return body

    def find(self, names: tuple[str, ...]) -> int:
        """Return the position of the column that goes by the first of these names present."""
        keys = [key(name) for name in self.names]
        name = next(name for name in names if key(name) in keys)
        if keys.count(key(name)) > 1:
            raise self.error(f"has two columns called {name!r}. Rename one.")
        return keys.index(key(name))

    def _mark(self, texts: list[str]) -> str | None:
        """Return the decimal mark that the column shows, or else the rest of the table."""
        everything = (cell for _, cells in self.rows for cell in cells if isinstance(cell, str))
        if self.decimal:
            return self.decimal
        for marks in (marks_in(texts), None):
            if marks := marks_in(everything) if marks is None else marks:
                return next(iter(marks)) if len(marks) == 1 else None
        # Unquoted in a comma-separated file, a point is a decimal point.
        return "." if self.layout == "," and not any("," in text for text in texts) else None

    def numbers(self, column: int, rows: list[Row], clean: Any = str) -> list[float]:
        """Return a column as numbers. `clean` first edits each text."""
        cells = [
            (n, clean(row[column]) if isinstance(row[column], str) else row[column])
            for n, row in rows
        ]
        mark, name = (
            self._mark([cell for _, cell in cells if isinstance(cell, str)]),
            self.names[column],
        )
        values = []
        for number, cell in cells:
            options = readings(cell) if isinstance(cell, str) else {mark or ".": float(cell)}
            meanings = {x for m, x in options.items() if mark in (m, None) and math.isfinite(x)}
            if len(meanings) > 1:
                raise self.error(
                    f"{name} is {cell!r}, which could mean {options['.']:g} or {options[',']:g}. "
                    "Say which with decimal='.' or decimal=','.",
                    number,
                )
            if not meanings:
                said = f"{cell!r}, which is not a number" if str(cell).strip() else "empty"
                raise self.error(f"{name} is {said}. Correct it, or remove the row.", number)
            values.append(meanings.pop())
        return values
