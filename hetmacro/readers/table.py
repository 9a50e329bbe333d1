"""A table in a file, with each row's number kept for error messages."""

import csv
import io
import math
import os
import re
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path

from hetmacro import checks
from hetmacro.errors import FileError, suggest
from hetmacro.readers.numbers import Fraction, marks_in, readings
from hetmacro.readers.rows import Cell, Row, is_comment, key, without_footer

Names = tuple[str, ...]  # those that one column may go by
FilePath = str | os.PathLike[str]
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
PADDING = "\x1a\0"  # what old programs leave at the end of a file


def _cell(value: object, number_format: str) -> Cell:
    """Return a workbook's cell as the number or the text that it shows."""
    if not (type(value) is int or type(value) is float):
        return "" if value is None else str(value)
    if "%" not in number_format:
        return value
    only_a_suffix = "%" not in re.sub(r'"[^"]*"|\\.', "", number_format)
    return Fraction(value / 100 if only_a_suffix else value)


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    return [Row(reader.line_num, list(row)) for row in reader]


class Table:
    """The rows under the first header that has a column for each of `wanted`.

    Each entry of `wanted` lists the names that one column may go by.
    """

    def __init__(
        self, path: FilePath, wanted: list[Names], sheet: str | int | None, decimal: str | None
    ) -> None:
        checks.instance("path", path, str, os.PathLike)
        if decimal is not None:
            checks.choice("decimal", decimal, [".", ","])
        self.path = path
        self.decimal = decimal
        self.wanted = wanted
        try:
            data = Path(path).expanduser().read_bytes()
        except OSError as error:
            raise self.error(f"cannot be opened: {error.strerror}.") from None
        layouts = self._workbook(data, sheet) if data.startswith(b"PK\3\4") else self._text(data)
        found = {}  # the rows from the header on, by sheet or by delimiter
        for name, rows in layouts.items():
            start = self._header(rows)
            if start is not None:
                found[name] = rows[start:]
        if not found:
            raise self._no_header(layouts.values())
        if len(found) > 1 and data.startswith(b"PK"):
            raise self.error(f"has such a table on the sheets {list(found)}. Choose with sheet=.")
        self.layout = max(found, key=lambda name: len(found[name][0].cells))
        header, *rows = found[self.layout]
        self.names = [str(name).strip() for name in header.cells]
        self.rows = self._body([row for row in rows if row.cells != header.cells])

    def error(self, text: str, row: int | None = None) -> FileError:
        """Return an error that names the file, and the row if there is one."""
        return FileError(f"{self.path}, row {row}: {text}" if row else f"{self.path} {text}")

    def _workbook(self, data: bytes, sheet: str | int | None) -> dict[str, list[Row]]:
        import openpyxl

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
            page.title: [
                Row(number, [_cell(cell.value, cell.number_format) for cell in row])
                for number, row in enumerate(page.iter_rows(), 1)
            ]
            for page in pages
        }

    def _text(self, data: bytes) -> dict[str, list[Row]]:
        import chardet

        content = data.rstrip(PADDING.encode())
        found = chardet.detect(content, max_bytes=len(data) + 1, include_encodings=ENCODINGS)
        try:
            if found["encoding"] is None:
                raise csv.Error("it is not text")
            text = data.decode(found["encoding"], errors="replace").rstrip(PADDING)
            if "\0" in text or data.startswith(b"\xd0\xcf\x11\xe0"):  # the latter is .xls
                raise csv.Error("it is not text")
            return {delimiter: _split(text, delimiter) for delimiter in ";,\t|"}
        except csv.Error as error:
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
        def words(cells: list[Cell]) -> list[str]:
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
        columns = len(self.names)
        body = [
            Row(row.number, row.cells + [""] * (columns - len(row.cells)))
            for row in rows
            if row.filled and not is_comment(row, columns)
        ]
        body = without_footer(body, columns)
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

    def has(self, names: Names) -> bool:
        """Say whether a column goes by one of these names."""
        return not set(map(key, names)).isdisjoint(map(key, self.names))

    def texts(self, column: int) -> list[str]:
        """Return a column as text."""
        return [str(row.cells[column]).strip() for row in self.rows]

    def find(self, names: Names) -> int:
        """Return the position of the column that goes by the first of these names present."""
        keys = [key(name) for name in self.names]
        name = next(name for name in names if key(name) in keys)
        if keys.count(key(name)) > 1:
            raise self.error(f"has two columns called {name!r}. Rename one.")
        return keys.index(key(name))

    def _mark(self, texts: list[str]) -> str | None:
        """Return the decimal mark that the column shows, or else the rest of the table."""
        if self.decimal:
            return self.decimal
        everything = (cell for row in self.rows for cell in row.cells if isinstance(cell, str))
        marks = marks_in(texts) or marks_in(everything)
        if marks:
            return next(iter(marks)) if len(marks) == 1 else None
        # Unquoted in a comma-separated file, a point is a decimal point.
        return "." if self.layout == "," and not any("," in text for text in texts) else None

    def numbers(
        self, column: int, clean: Callable[[str], str] = str, per: float = 1
    ) -> list[float]:
        """Return a column as numbers.

        `clean` first edits each text. Numbers with no percent sign of their own are out of `per`.
        """
        rows = self.rows
        cells = [row.cells[column] for row in rows]
        cells = [clean(cell) if isinstance(cell, str) else cell for cell in cells]
        mark = self._mark([cell for cell in cells if isinstance(cell, str)])
        name = self.names[column]
        values = []
        for (number, _), cell in zip(rows, cells, strict=True):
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
            has_unit = isinstance(cell, Fraction) or re.search("[%％‰]", str(cell))
            values.append(meanings.pop() / (1 if has_unit else per))
        return values
