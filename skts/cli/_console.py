"""Everything that the command says, all of it on standard error."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from skts.cli._wording import for_the_command_line
from skts.io._options import as_flags

_MOST_WARNINGS = 12


class Console:
    """Keeps what it prints of assumptions and warnings, for the report."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.assumptions: list[str] = []
        self.warnings: list[str] = []

    @property
    def progress(self) -> bool | str:
        return False if self.quiet else "auto"

    def say(self, text: str, details: Iterable[str] = ()) -> None:
        if not self.quiet:
            _print(text, *(f"  {line}" for line in details))

    def assume(self, heading: str, sentences: Iterable[str]) -> None:
        spelled = [as_flags(sentence) for sentence in sentences]
        self.assumptions += spelled
        self.say(heading, spelled)

    def warn(self, text: str) -> None:
        text = for_the_command_line(text)
        if text in self.warnings:
            return
        self.warnings.append(text)
        if len(self.warnings) <= _MOST_WARNINGS:
            _print(f"skts: warning: {text}")
        elif len(self.warnings) == _MOST_WARNINGS + 1:
            _print("skts: warning: There are more warnings, which --report lists.")

    def fail(self, text: str) -> None:
        _print(f"skts: error: {for_the_command_line(text)}")

    @contextmanager
    def showing_warnings(self) -> Iterator[None]:
        """Print warnings as sentences, less those that are meant for programmers."""

        def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if not issubclass(category, DeprecationWarning | FutureWarning | RuntimeWarning):
                self.warn(str(message))

        usual = warnings.showwarning
        warnings.showwarning = show
        try:
            yield
        finally:
            warnings.showwarning = usual


def _print(*lines: str) -> None:
    # Text from a file must not steer the terminal.
    text = "".join(c if c.isprintable() or c == "\n" else " " for c in "\n".join(lines))
    print(text, file=sys.stderr, flush=True)
