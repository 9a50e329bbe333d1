"""Rows of a survey that may sum up the others, in whatever language they are labeled."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hetmacro import inequality
from hetmacro.arrays import Array
from hetmacro.readers.rows import NO_NUMBER, pattern_of

SUMMARY = re.compile(
    r"\b((sub)?totals?|sum|mean|average|avg|median|minimum|maximum|count|all|overall|std|"
    r"deviation|variance)\b|:(\s|$)",
    re.IGNORECASE,
)
FOOT = 5  # the rows at the end of a table, where summaries gather


class Suspect(NamedTuple):
    """A row that may be a summary: its position among the rows, and the reason."""

    position: int
    reason: str


class Label(NamedTuple):
    """What a row's label says about it."""

    text: str
    serial: bool  # it numbers the row, as the others are numbered
    odd: bool  # the others follow a pattern, and it does not
    new: bool  # it is a name that no row above has
    unique: bool  # no other label is like it


def _count_households(numbers: list[str]) -> bool:
    """Say whether numbers are whole and rise, as serial numbers do and incomes do not."""
    whole = [number.removesuffix(".0") for number in numbers]
    return all(map(str.isdecimal, whole)) and all(a < b for a, b in pairwise(map(int, whole)))


def _labels(texts: list[str]) -> list[Label]:
    patterns = [pattern_of(text) for text in texts]
    counts = Counter(patterns)
    usual, count = counts.most_common(1)[0]
    patterned = count > 1 and 2 * count >= len(texts) and ("0" in usual or usual == "a")
    regular = [text for text, pattern in zip(texts, patterns, strict=True) if pattern == usual]
    serial = patterned and (usual != "0" or _count_households(regular))
    first_with = {text: position for position, text in reversed(list(enumerate(texts)))}
    return [
        Label(
            text=text,
            serial=serial and pattern == usual,
            odd=patterned and pattern != usual,
            new=pattern not in ("", "0") and first_with[text] == position,
            unique=counts[pattern] == 1,
        )
        for position, (text, pattern) in enumerate(zip(texts, patterns, strict=True))
    ]


def _rounds_to(statistic: float, value: float, terms: int = 1) -> bool:
    """Say whether `value` could be this statistic as printed, given that it adds rounded terms."""
    gap = abs(statistic - value)
    if gap >= 0.01 * abs(value):
        return False
    decimals = len(np.format_float_positional(value).partition(".")[2])
    return gap <= max(0.5 * 10.0**-decimals * terms**0.5, 1e-12 * abs(value))


def _averages(values: Array, weights: Array) -> dict[str, float]:
    averages = {"mean": float(values.mean()), "median": float(np.median(values))}
    if weights.any():
        averages["weighted mean"] = float(np.average(values, weights=weights))
        averages["weighted median"] = inequality.quantile(values, weights)
    return averages


class SurveyRows:
    """A survey's values and any weights, with the file's `other_columns` from the left.

    A row is suspect by its label or by its arithmetic. The less its label stands out, the less
    likely the arithmetic must be to hold by chance.
    """

    def __init__(
        self, other_columns: list[list[str]], values: Array, weights: Array | None
    ) -> None:
        self.values = values
        self.weighted = weights is not None
        self.weights = np.ones(values.size) if weights is None else weights
        varying = (column for column in other_columns if len(set(column)) > 1)
        self.labels = _labels(next(varying, [""] * values.size))
        self.called_summary: set[int] = set()
        for column in other_columns:
            words = set(filter(SUMMARY.search, set(column)))
            self.called_summary |= {i for i, text in enumerate(column) if text in words}
        # The plain and the weighted sum of the rows above each, or of those below the first.
        terms = np.column_stack([values, values * self.weights])
        self.sums = np.vstack([terms[1:].sum(axis=0), terms[:-1].cumsum(axis=0)])

    def first_suspect(self) -> Suspect | None:
        """Return the first row that may be a summary, if there is one."""
        for position in range(self.values.size):
            if reason := self._by_arithmetic(position) or self._by_label(position):
                return Suspect(position, reason)
        return None

    def _by_label(self, position: int) -> str | None:
        """Say how the label of the first or the last row stands out, if it does."""
        label = self.labels[position]
        if position not in (0, self.values.size - 1) or not label.unique:
            return None
        if SUMMARY.search(label.text):
            return f"it is called {label.text!r}"
        is_a_word = re.match(r"\D|.*[ %]", label.text) and not NO_NUMBER.fullmatch(label.text)
        if label.odd and is_a_word:
            return f"its label {label.text!r} is unlike the others"
        return None

    def _by_arithmetic(self, position: int) -> str | None:
        """Say which statistic of the other rows a row holds, if that is unlikely to be chance."""
        label = self.labels[position]
        called = position in self.called_summary
        if label.serial and not called:
            return None
        rows_below = self.values.size - 1 - position
        labeled = called or label.odd or label.new
        if not (labeled or (rows_below < FOOT and self._weight_fits(position))):
            return None
        others = slice(0, position) if position else slice(1, None)
        where = "above" if position else "below"
        values = self.values[others]
        if values.size < (2 if label.odd or (called and not label.serial) else 3):
            return None
        value = self.values[position]
        is_sum = any(_rounds_to(total, value, values.size) for total in self.sums[position])
        if is_sum and np.count_nonzero(values) > 1:
            return f"{value:g} is the sum of the rows {where}"
        at_an_end = (position == 0 or rows_below < FOOT) if label.odd else rows_below == 0
        if at_an_end and np.count_nonzero(values == value) <= 1:
            for name, average in _averages(values, self.weights[others]).items():
                if (labeled or "mean" in name) and _rounds_to(average, value):
                    return f"{value:g} is the {name} of the rows {where}"
        return None

    def _weight_fits(self, position: int) -> bool:
        """Say whether any weight is the sum of those above, or the mean of unequal ones."""
        above = self.weights[:position]
        if not (self.weighted and above.size):
            return bool(above.size)
        weight = self.weights[position]
        is_mean = bool(np.ptp(above) > 0) and _rounds_to(above.mean(), weight)
        return is_mean or _rounds_to(above.sum(), weight, above.size)
