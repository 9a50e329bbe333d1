"""Numbers as people type them, and as spreadsheets in any locale save them."""

import re
import unicodedata
from collections.abc import Iterable

_GROUPED = r"[1-9]\d{0,2}(%s\d{2})*(%s\d{3})+"
_FORMS = {
    mark: re.compile(
        rf"({_GROUPED % ((f'[{other} ]',) * 2)}|\d*)(\{mark}\d*)?([eE][-+]?\d+)?".replace(
            r"\,", ","
        )
    )
    for mark, other in (".,", ",.")
}


def tidy(text: str) -> tuple[str, float]:
    """Return a number's digits and marks, and the factor that its sign and any percent imply."""
    text = unicodedata.normalize("NFKC", text).strip().lstrip("'")
    text = re.sub(r"[−–]", "-", re.sub(r"['’]", " ", text))
    text = "".join(c for c in text if unicodedata.category(c) not in ("Sc", "Cf")).strip()
    factor = 1.0
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text, factor = text[1:-1].strip(), -1.0
    if text.endswith("%"):
        text, factor = text[:-1].strip(), factor / 100
    if text.startswith(("-", "+")):
        text, factor = text[1:].strip(), -factor if text[0] == "-" else factor
    elif text.endswith("-"):
        text, factor = text[:-1].strip(), -factor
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
        if ("." in text or "," in text) and len(options := readings(text)) == 1:
            found.setdefault(next(iter(options)), text)
    return found
