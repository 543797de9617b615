"""What a model learns for its intervals alone: once, when they are first needed or it is saved."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from threading import RLock
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary

from skts.core._errors import FallbackWarning, TooFewErrorsError, warn_fallback
from skts.core._warnings import recorded_warnings

_Result = TypeVar("_Result")
# A lock can be neither copied nor saved, so it is kept outside.
_locks: WeakKeyDictionary[object, RLock] = WeakKeyDictionary()


@dataclass(eq=False)
class Calibration(Generic[_Result]):
    """A fit starts an empty one, which the copies that `update` makes share."""

    result: _Result | None = None
    refusal: str = ""  # why the data is too short for it
    warnings: list[str] = field(default_factory=list)  # held back for the first intervals

    def get(self, measure: Callable[[], _Result]) -> _Result:
        """The result of `measure`, which runs only once, however many threads ask."""
        with _locks.setdefault(self, RLock()):
            if self.result is None and not self.refusal:
                try:
                    self.result = measure()
                except TooFewErrorsError as error:
                    self.refusal = str(error)
            for message in self.warnings:
                warn_fallback(message)
            self.warnings = []
        if self.result is None:
            raise TooFewErrorsError(self.refusal)
        return self.result

    def complete(self, measure: Callable[[], _Result]) -> None:
        """Measure now. A refusal and any warnings wait until intervals are asked for."""
        with _locks.setdefault(self, RLock()):
            with recorded_warnings() as caught, suppress(TooFewErrorsError):
                self.get(measure)
            # The fit on all the data has given the regressor's own warnings.
            self.warnings = [text for kind, text in caught if issubclass(kind, FallbackWarning)]
