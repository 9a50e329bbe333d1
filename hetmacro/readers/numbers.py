"""Numbers as people type them, and as spreadsheets in any locale save them."""

import re
import unicodedata
from collections.abc import Iterable


def _form(decimal: str, grouping: str) -> re.Pattern[str]:
    """Return the pattern of a number whose digits may be grouped, as in 1,234.5 or 1,23,456."""
    gap = f"[{grouping} ]"
    grouped = rf"[1-9]\d{{0,2}}({gap}\d{{2}})*({gap}\d{{3}})+"
    return re.compile(rf"({grouped}|\d*)([{decimal}]\d*)?([eE][-+]?\d+)?")


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}  # by decimal mark
PERCENT = r"(?<![\d.])(?<!\d )(%|\b(percent(age)?|per cent|pct)\b)"  # but "top 1%" is no unit
BASE = r"(\b(per|out of)|\bx|[/×*(])\s*(?P<after>100+)\b|\b(?P<before>100+)\s*[*×·x]?\s*[qm]"


class Fraction(float):
    """A number that a workbook shows as a percentage, so that no header's unit applies to it."""


def percent_in(header: str) -> float:
    """Return 100 if a header says that its column is in percent, and otherwise 1."""
    text = unicodedata.normalize("NFKC", header).casefold().replace("_", " ")
    text = re.sub(r"\b\d{4}\b", "", text)  # a year
    return 100.0 if re.search(PERCENT, text) else 1.0


def base_in(header: str) -> float:
    """Return the number of people that a header's deaths are out of, as in "qx per 1,000"."""
    text = unicodedata.normalize("NFKC", header).casefold().replace("_", " ")
    text = re.sub(r"(?<=\d)[,.' ](?=000)", "", text)
    text = re.sub(r"(?<=0)k\b", "000", text)
    text = text.replace("hundred thousand", "100000").replace("thousand", "1000")
    text = re.sub(r"‰|\bper ?mille?\b", "per 1000", text)
    if found := re.search(BASE, text):
        return float(found["after"] or found["before"])
    return percent_in(header)


def tidy(text: str) -> tuple[str, float]:
    """Return a number's digits and marks, and the factor that its sign and any percent imply."""
    text = unicodedata.normalize("NFKC", text).strip().lstrip("'")
    text = re.sub(r"[−–]", "-", re.sub(r"['’]", " ", text))
    text = "".join(c for c in text if unicodedata.category(c) not in ("Sc", "Cf")).strip()
    factor = 1.0
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        factor = -1.0
        text = text[1:-1].strip()
    if text.endswith(("%", "‰")):
        factor /= 100 if text.endswith("%") else 1000
        text = text[:-1].strip()
    if text.startswith(("-", "+")):
        if text[0] == "-":
            factor = -factor
        text = text[1:].strip()
    elif text.endswith("-"):
        factor = -factor
        text = text[:-1].strip()
    return text, factor


def readings(text: str) -> dict[str, float]:
    """Return what the text means under each decimal mark that can make sense of it."""
    if text.isascii() and text.isdigit():
        return dict.fromkeys(_FORMS, float(text))
    digits, factor = tidy(text)
    if not re.match(r"[.,]?\d", digits):
        return {}
    return {
        mark: factor * float(re.sub(rf"[^\deE+\-{mark}]", "", digits).replace(",", "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(digits)
    }


def marks_in(texts: Iterable[str]) -> dict[str, str]:
    """Return each decimal mark that some text can only be read with, and such a text."""
    found: dict[str, str] = {}
    for text in texts:
        if "." in text or "," in text:
            options = readings(text)
            if len(options) == 1:
                found.setdefault(next(iter(options)), text)
    return found
