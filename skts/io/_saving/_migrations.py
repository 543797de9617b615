"""How the saved attributes of an earlier release become today's.

A class's version is the number of its migrations, and a file records the version of each class in
it. When a class gains, loses, renames or reinterprets an attribute, append a function here under
its name in files, such as "skts.ETS". It takes the attributes as the version before saved them,
and returns them as this one needs. Never change or remove a migration that has been released.
"""

from collections.abc import Callable
from typing import Any

Attributes = dict[str, Any]

MIGRATIONS: dict[str, list[Callable[[Attributes], Attributes]]] = {}


def version_of(name: str) -> int:
    return len(MIGRATIONS.get(name, ()))


def migrate(name: str, version: int, attributes: Attributes) -> Attributes:
    for step in MIGRATIONS.get(name, [])[version:]:
        attributes = step(attributes)
    return attributes
