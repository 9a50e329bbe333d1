"""The progress of a sweep, on standard error."""

import sys
import time
from typing import TYPE_CHECKING, Self

from hetmacro import progress

if TYPE_CHECKING:
    from rich.progress import Progress

SECONDS_BETWEEN_LINES = 30


class Display:
    """A bar in a terminal, and an occasional line in a log or a notebook.

    Whoever listens on `hetmacro.progress` has a display already, and gets the status instead.
    """

    def __init__(self, total: int, stored: int, failed: int, shown: bool) -> None:
        self.total = total
        self.stored = stored
        self.finished = stored
        self.failed = failed
        self.shown = shown and sys.stderr is not None and not progress.is_heard()
        self._bar: Progress | None = None
        self._printed = time.monotonic()

    def __enter__(self) -> Self:
        if self.shown and sys.stderr.isatty():
            self._bar = progress.bar()
            self._task = self._bar.add_task(
                self._status(), total=self.total, completed=self.stored, status=""
            )
            self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.stop()
        self._print(self._status())

    def advance(self, failed: bool) -> None:
        """Count a point."""
        self.finished += 1
        if failed:
            self.failed += 1
        progress.report(self._status())
        if self._bar is not None:
            self._bar.update(self._task, completed=self.finished, description=self._status())
        elif time.monotonic() > self._printed + SECONDS_BETWEEN_LINES:
            self._print(self._status())

    def notice(self, text: str) -> None:
        """Say why nothing is happening."""
        progress.report(text)
        self._print(f"sweep: {text}")

    def _status(self) -> str:
        status = f"sweep: {self.finished:,} of {self.total:,} points"
        if self.stored:
            status += f", {self.stored:,} from the store"
        if self.failed:
            status += f", {self.failed:,} failed"
        return status

    def _print(self, text: str) -> None:
        self._printed = time.monotonic()
        if self.shown:
            print(text, file=sys.stderr, flush=True)
