"""How the saved attributes of an earlier release become today's.

A class's version is the number of its migrations, and a file records the version of each class in
it, base classes included. When a class gains, loses, renames or reinterprets an attribute, append
a function to `MIGRATIONS` in the module for its layer, under its name in files, such as
"skts.ETS". The function takes the attributes as the version before saved them, and returns them as
this one needs. An object goes through the migrations of its bases first, then through its own.

A class that no longer exists keeps its name in `RETIRED`, with a function that builds its
successor from the saved attributes. Never change or remove either kind once it is released.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from skts.io._saving._migrations import _automatic, _compose, _core, _reduction, _statistical

Attributes = dict[str, Any]

MIGRATIONS: dict[str, list[Callable[[Attributes], Attributes]]] = {
    **_core.MIGRATIONS,
    **_statistical.MIGRATIONS,
    **_reduction.MIGRATIONS,
    **_compose.MIGRATIONS,
    **_automatic.MIGRATIONS,
}
RETIRED: dict[str, Callable[[Attributes], Any]] = {
    **_core.RETIRED,
    **_statistical.RETIRED,
    **_reduction.RETIRED,
    **_compose.RETIRED,
    **_automatic.RETIRED,
}


def version_of(name: str) -> int:
    return len(MIGRATIONS.get(name, ()))


def migrate(
    names: Iterable[str], versions: Mapping[str, int], attributes: Attributes
) -> Attributes:
    """Apply the migrations of each class in `names` that came after the file's `versions`."""
    for name in names:
        # The first release recorded no versions for base classes.
        for step in MIGRATIONS.get(name, [])[versions.get(name, 0) :]:
            attributes = step(attributes)
    return attributes
