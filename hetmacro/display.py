"""How results show themselves: as text, as HTML and as a plot. Users' names are never markup."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from numbers import Integral, Real
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hetmacro import checks, plots
from hetmacro.arrays import Array
from hetmacro.parameters import Immutable
from hetmacro.recipes import Recipe

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import Container

R = TypeVar("R")

MOST_ROWS = 16
ZERO_WIDTH_SPACE = "\u200b"
AS_TEXT = '<div class="tex2jax_ignore mathjax_ignore">{}</div>'  # "$" is then not mathematics
Table = Sequence[Sequence[object]]  # a header, and then the rows


def cell(value: object) -> str:
    """Return a number to six digits, and anything else as one line of text."""
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{float(value) + 0:.6g}"  # adding zero drops the sign of -0.0
    return "" if value is None else " ".join(str(value).splitlines())


def listed(names: Iterable[object], most: int = 8) -> str:
    """Return the first of some names, and how many more there are."""
    texts = [cell(name) for name in names]
    shown = "; ".join(texts[:most])
    return f"{shown} and {len(texts) - most} more" if len(texts) > most else shown


def table_of(frame: "pd.DataFrame") -> Table:
    """Return a frame as a header and rows, its index included."""
    labels = [x if frame.index.nlevels > 1 else (x,) for x in frame.index]
    rows = zip(labels, frame.itertuples(index=False, name=None), strict=True)
    return [[*frame.index.names, *frame.columns], *([*label, *row] for label, row in rows)]


def _texts(table: Table) -> tuple[list[list[str]], list[bool]]:
    """Return a table's cells with the middle of a long one left out, and which columns are text."""
    header, *rows = table
    words = [any(isinstance(row[i], str) for row in rows) for i in range(len(header))]
    if len(rows) > MOST_ROWS:
        rows = [*rows[: MOST_ROWS // 2], ["..."] * len(header), *rows[1 - MOST_ROWS // 2 :]]
    return [[cell(value) for value in row] for row in (header, *rows)], words


@dataclass(frozen=True)
class Summary:
    """What a result says of itself: a title, named facts, and small tables."""

    title: str
    facts: Mapping[str, object] = field(default_factory=dict)
    tables: Sequence[Table] = ()

    def _facts(self) -> dict[str, str]:
        return {cell(name): cell(x) for name, x in self.facts.items() if x is not None}

    def text(self) -> str:
        """Return it for a terminal."""
        facts = self._facts()
        width = max(map(len, facts), default=0)
        lines = [cell(self.title), *(f"  {name:{width}}  {text}" for name, text in facts.items())]
        for rows, words in map(_texts, self.tables):
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines.append("")
            for row in rows:
                cells = zip(row, widths, words, strict=True)
                lines.append("".join(f"  {x:{'<' if left else '>'}{n}}" for x, n, left in cells))
        return "\n".join(line.rstrip() for line in lines)

    def html(self) -> str:
        """Return it for a notebook."""

        def row(texts: Iterable[str], tags: Iterable[str], words: Iterable[bool]) -> str:
            cells = (
                f'<{tag} style="text-align:{"left" if left else "right"}">{escape(text)}</{tag}>'
                for text, tag, left in zip(texts, tags, words, strict=False)
            )
            return f"<tr>{''.join(cells)}</tr>"

        facts = "".join(row(pair, ("th", "td"), (True, True)) for pair in self._facts().items())
        parts = [f"<strong>{escape(self.title)}</strong>"]
        if facts:
            parts.append(f"<table>{facts}</table>")
        for (header, *rows), words in map(_texts, self.tables):
            head = row(header, ["th"] * len(header), words)
            body = "".join(row(texts, ["td"] * len(texts), words) for texts in rows)
            parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
        return AS_TEXT.format("".join(parts))


def _name(drawn: "Artist | Container", name: object) -> None:
    """Give what was drawn its name in the legend, if it has one."""
    if name is not None:
        # Matplotlib hides a label that starts with "_", and reads "$" as mathematics.
        text = cell(name)
        drawn.hetmacro_name = text  # type: ignore[union-attr]
        label = text.replace("$", r"\$")
        drawn.set_label(ZERO_WIDTH_SPACE + label if label.startswith("_") else label)


class Chart:
    """Axes to draw on, whose labels are shown exactly as they are written."""

    def __init__(self, ax: "Axes | None") -> None:
        from matplotlib.axes import Axes

        if ax is None:
            from matplotlib import pyplot  # so that notebooks and pyplot.show() find the figure

            ax = plots.style(pyplot.figure(figsize=plots.SIZE, layout="constrained").subplots())
        checks.instance("ax", ax, Axes)
        self.ax: Axes = ax

    def line(self, x: ArrayLike, y: ArrayLike, name: object = None, **style: object) -> None:
        """Draw a line, with its name in the legend if it has one."""
        (line,) = self.ax.plot(x, y, **style)  # type: ignore[arg-type]
        _name(line, name)

    def ranges(
        self, rows: ArrayLike, low: ArrayLike, high: ArrayLike, name: object = None, **style: object
    ) -> None:
        """Draw an interval in each row."""
        _name(self.ax.hlines(rows, low, high, **style), name)  # type: ignore[arg-type]

    def stacked(self, places: ArrayLike, parts: Mapping[str, Array], across: bool = False) -> None:
        """Draw bars whose parts pile up from zero, each on the side of its sign."""
        steps = np.diff(np.asarray(places))
        width = steps.min() if steps.size else 1
        above = np.zeros(np.shape(places))
        below = np.zeros(np.shape(places))
        for name, values in parts.items():
            start = np.where(values >= 0, above, below)
            if across:
                _name(self.ax.barh(places, values, 0.7 * width, start), name)
            else:
                _name(self.ax.bar(places, values, width, start), name)
            above += values.clip(min=0)
            below += values.clip(max=0)

    def rows(self, names: Iterable[object]) -> range:
        """Name the rows of a chart from the top down, and return their positions."""
        texts = [cell(name) for name in names]
        self.ax.set_yticks(range(len(texts)), texts, parse_math=False, usetex=False)
        self.ax.set_ylim(len(texts) - 0.5, -0.5)
        return range(len(texts))

    def label(self, x: str, y: str, legend: str | None = None, outside: bool = False) -> "Axes":
        """Name the axes, add a legend if any line has a name, and return the axes."""
        self.ax.set_xlabel(x, parse_math=False, usetex=False)
        self.ax.set_ylabel(y, parse_math=False, usetex=False)
        handles, labels = self.ax.get_legend_handles_labels()
        if handles:
            options = {"title": legend, "title_fontsize": "small", **plots.LEGEND}
            if outside:
                options |= {"loc": "upper left", "bbox_to_anchor": (1, 1)}
            box = self.ax.legend(handles, labels, ncols=1 + len(handles) // 11, **options)
            for handle, text in zip(handles, box.get_texts(), strict=True):
                if hasattr(handle, "hetmacro_name"):
                    text.set(text=handle.hetmacro_name, parse_math=False, usetex=False)
        return self.ax


class Result(Immutable, Generic[R]):
    """A result that prints as a summary, has a view for notebooks, and draws itself.

    It is a view of a frozen record of data, and its constructor solves nothing.
    """

    _record: R

    def __init__(self, record: R) -> None:
        self._set(_record=record)

    def __recipe__(self) -> Recipe | None:
        """Return how to find it again from its record alone, if that is possible."""
        return None

    def _summary(self) -> Summary:
        raise NotImplementedError

    def _draw(self, chart: Chart) -> "Axes":
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    @checks.keywords
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the result's main picture. For any other, start from `to_frame`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return self._draw(Chart(ax))


def record_of(result: Result[R]) -> R:
    """Return the data of which a result is a view."""
    return result._record  # noqa: SLF001
