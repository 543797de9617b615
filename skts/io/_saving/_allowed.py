"""The classes and functions that a saved model may name, and the names that they go by."""

from __future__ import annotations

import importlib
import sys
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from operator import attrgetter
from typing import Any

from skts.core._errors import import_extra

_EXTRAS = ("xgboost", "skforecast")


class PersistenceError(ValueError):
    """A model cannot be saved, or a file cannot be loaded; the message says why."""


@dataclass(frozen=True)
class Entry:
    module: str
    attribute: str
    section: str

    def fetch(self) -> Any:
        return attrgetter(self.attribute)(importlib.import_module(self.module))


@cache
def entries() -> dict[str, Entry]:
    listed = tomllib.loads(files("skts.io._saving").joinpath("_allowed.toml").read_text("utf-8"))
    found = {}
    for name, place in listed.pop("skts").items():
        module, attribute = place.split(":")
        found[f"skts.{name}"] = Entry(module, attribute, "classes")
    for section, modules in listed.items():
        for module, names in modules.items():
            for name in names.split():
                found[f"{module.partition('.')[0]}.{name}"] = Entry(module, name, section)
    return found


@cache
def _names_by_attribute() -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name, entry in entries().items():
        names.setdefault(entry.attribute.rpartition(".")[2], []).append(name)
    return names


def full_name(thing: Any) -> str:
    name = getattr(thing, "__qualname__", None) or getattr(thing, "__name__", repr(thing))
    return f"{getattr(thing, '__module__', None) or type(thing).__module__}.{name}"


class Allowed:
    """The fixed list, and what the user trusts. A name in a file is looked up, never imported."""

    def __init__(self, trusted: Iterable[Any] | None) -> None:
        things = [] if trusted is None else trusted
        things = [things] if callable(things) or isinstance(things, str) else list(things)
        for thing in things:
            if not callable(thing) or not hasattr(thing, "__name__"):
                raise TypeError(f"trusted takes classes and functions themselves, not {thing!r}.")
            if thing.__name__ == "<lambda>":
                raise PersistenceError("A lambda has no name to be found by. Define it with def.")
        self._trusted = {f"trusted:{full_name(thing)}": thing for thing in things}
        self._found: dict[str, Any] = {}
        self._bases: dict[type, list[str]] = {}

    def name_of(self, thing: Any) -> str | None:
        for name in _names_by_attribute().get(getattr(thing, "__name__", ""), ()):
            entry = entries()[name]
            if entry.module.partition(".")[0] not in sys.modules:
                continue
            try:
                if entry.fetch() is thing:
                    return name
            except (ImportError, AttributeError):
                continue  # not in this version of the library
        return next((name for name, own in self._trusted.items() if own is thing), None)

    def bases_of(self, thing: Any) -> list[str]:
        """The names of the listed skts classes that a class inherits from, remotest first."""
        if not isinstance(thing, type):
            return []
        if thing not in self._bases:
            own = [base for base in thing.__mro__[:0:-1] if base.__module__.startswith("skts.")]
            self._bases[thing] = list(filter(None, map(self.name_of, own)))
        return self._bases[thing]

    def section(self, name: str) -> str:
        return entries()[name].section if name in entries() else "trusted"

    def find(self, name: str, *sections: str) -> Any:
        """The thing called `name`, which must be listed in one of `sections`."""
        if name.startswith("trusted:") and "trusted" in sections:
            return self._find_trusted(name)
        if name not in entries() or entries()[name].section not in sections:
            raise PersistenceError(
                f"it holds {name!r}, which this release of skts does not build. If a later "
                "release saved it, upgrade skts."
            )
        if name not in self._found:
            entry = entries()[name]
            if (library := entry.module.partition(".")[0]) in _EXTRAS:
                import_extra(library, library)
            try:
                self._found[name] = entry.fetch()
            except (ImportError, AttributeError) as error:
                raise PersistenceError(
                    f"it holds {name}, which is not installed here ({error})."
                ) from error
        return self._found[name]

    def _find_trusted(self, name: str) -> Any:
        if name in self._trusted:
            return self._trusted[name]
        # A class often moves, say from a notebook to a module.
        short = name.rpartition(".")[2]
        moved = [thing for thing in self._trusted.values() if thing.__name__ == short]
        if len(moved) == 1:
            return moved[0]
        raise PersistenceError(
            f"it holds {name.removeprefix('trusted:')!r}, which skts does not know. If you trust "
            f"it, import it and pass it: load(path, trusted=[{short}])."
        )
