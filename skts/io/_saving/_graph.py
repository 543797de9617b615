"""A model as a table of JSON nodes and a run of bytes, and back.

A value is a JSON scalar, or `[n]` for node n. A node is `[kind, part, part, ...]`. What was one
object stays one object, however often the model refers to it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from types import FunctionType
from typing import Any

from skts.io._saving import _forms, _library_forms, _pandas_forms
from skts.io._saving._allowed import Allowed, PersistenceError, full_name
from skts.io._saving._forms import Form
from skts.io._saving._migrations import RETIRED, migrate, version_of

_ALL_FORMS = [*_forms.FORMS, *_pandas_forms.FORMS, *_library_forms.FORMS]
_FORMS_BY_NAME = {form.name: form for form in _ALL_FORMS}
_FORMS_BY_CLASS = {form.takes: form for form in _ALL_FORMS}
# Subclasses from anywhere else could carry state or behaviour that a form would lose.
_LIBRARIES = {"builtins", "collections", "datetime", "decimal", "zoneinfo", "pytz", "dateutil"}
_LIBRARIES |= {"numpy", "pandas", "scipy", "sklearn", "lightgbm", "xgboost", "optuna", "functools"}


class Unsavable(Exception):
    """Something cannot be stored. The path to it is added on the way out."""

    def __init__(self, what: str, fix: str) -> None:
        self.what = what
        self.fix = fix
        self.path: list[str] = []


def _package(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def _form_for(kind: type) -> Form | None:
    if _package(kind) not in _LIBRARIES or hasattr(kind, "_fields"):
        return None
    for base in kind.__mro__:
        form = _FORMS_BY_CLASS.get(base) or _FORMS_BY_CLASS.get((_package(base), base.__name__))
        if form is not None:
            return form
    return None


class Encoder:
    def __init__(self, allowed: Allowed) -> None:
        self.nodes: list[Any] = []
        self.chunks: list[bytes] = []
        self.versions: dict[str, int] = {}  # of each named class or function
        self._allowed = allowed
        self._size = 0
        self._seen: dict[int, tuple[int, Any]] = {}  # holding the object keeps its id unique
        self._kinds: dict[type, tuple[str | None, Form | None]] = {}

    def encode(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (str, int, bool) or (kind is float and math.isfinite(value)):
            return value
        if id(value) not in self._seen:
            number = len(self.nodes)
            self._seen[id(value)] = number, value
            self.nodes.append(None)
            self.nodes[number] = self._node(value, kind)
        return [self._seen[id(value)][0]]

    def _node(self, value: Any, kind: type) -> list[Any]:
        if kind is bytes:
            self.chunks.append(value)
            self._size += len(value)
            return ["bytes", self._size - len(value), self._size]
        if kind is list:
            return ["list", *map(self.encode, value)]
        if kind in (dict, defaultdict):
            return ["dict", *self._items(value.items(), "[{!r}]")]
        if kind not in self._kinds:
            self._kinds[kind] = self._name(kind), _form_for(kind)
        name, form = self._kinds[kind]
        if name is not None and self._allowed.section(name) != "values":
            return self._object(value, name)
        if form is not None:
            try:
                parts = form.split(value)
            except TypeError as error:
                raise Unsavable(str(error), "Replace it with something plainer.") from error
            return [form.name, *map(self.encode, parts)]
        own_name = self._name(value) if callable(value) else None
        if own_name is not None and self._allowed.section(own_name) in ("values", "trusted"):
            return ["named", own_name]
        raise _refusal(value)

    def _name(self, thing: Any) -> str | None:
        name = self._allowed.name_of(thing)
        if name is not None and self._allowed.section(name) != "values":
            for ancestor in [*self._allowed.bases_of(thing), name]:
                self.versions[ancestor] = version_of(ancestor)
        return name

    def _items(self, items: Iterable[tuple[Any, Any]], step: str) -> list[Any]:
        parts = []
        for key, item in items:
            try:
                parts += [self.encode(key), self.encode(item)]
            except Unsavable as error:
                error.path.insert(0, step.format(key))
                raise
        return parts

    def _object(self, value: Any, name: str) -> list[Any]:
        if self._allowed.section(name) == "compiled":
            return ["compiled", name, *map(self.encode, _compiled_parts(value))]
        if isinstance(value, tuple) and hasattr(value, "_asdict"):
            return ["record", name, *self._items(value._asdict().items(), ".{}")]
        state = value.__getstate__() or {}
        if not isinstance(state, dict) or isinstance(value, str | list | dict | tuple | set):
            raise Unsavable(f"a {full_name(type(value))}", "Its state is not a dict of attributes.")
        return ["object", name, *self._items(state.items(), ".{}")]


def _compiled_parts(value: Any) -> tuple[Any, Any]:
    """The constructor's arguments (None to skip it) and the state of a Cython object."""
    maker, arguments, *rest = value.__reduce__()
    state = rest[0] if rest else None
    if maker is type(value):
        return arguments, state
    return None, arguments[2] if state is None and len(arguments) == 3 else state


def _refusal(value: Any) -> Unsavable:
    is_named = callable(value) and hasattr(value, "__name__")
    thing = value if is_named else type(value)
    if thing.__name__ == "<lambda>":
        return Unsavable("a lambda", "Define it with def, and pass that function in trusted=[...].")
    what = full_name(thing) if is_named else f"a {full_name(thing)}"
    if thing.__name__ == "generator":
        return Unsavable("a generator", "Give a list, or the splitter itself.")
    if not is_named and not hasattr(value, "__dict__"):
        return Unsavable(what, "Replace it with something plainer, or with None.")
    return Unsavable(
        f"{what}, which skts does not know",
        f"If you trust it, pass trusted=[{thing.__name__}] to both save and load.",
    )


class Decoder:
    def __init__(
        self, nodes: list[Any], data: bytes, versions: dict[str, int], allowed: Allowed
    ) -> None:
        self._nodes = nodes
        self._data = data
        self._versions = versions
        self._allowed = allowed
        self._built: dict[int, Any] = {}

    def decode(self, value: Any) -> Any:
        if not isinstance(value, list):
            return value
        (number,) = value
        if number not in self._built:
            self._built[number] = self._build(number, *self._nodes[number])
        return self._built[number]

    def _build(self, number: int, kind: str, *parts: Any) -> Any:
        if kind in _FORMS_BY_NAME:
            return _FORMS_BY_NAME[kind].build(*map(self.decode, parts))
        if kind == "bytes":
            return self._data[parts[0] : parts[1]]
        # Containers and objects are registered before they are filled: they may hold themselves.
        if kind == "list":
            items = self._built.setdefault(number, [])
            items.extend(map(self.decode, parts))
            return items
        if kind == "dict":
            mapping = self._built.setdefault(number, {})
            mapping.update(self._items(parts))
            return mapping
        if kind == "named":
            return self._allowed.find(parts[0], "values", "trusted")
        if kind == "compiled":
            return self._compiled(*parts)
        if kind not in ("object", "record"):
            raise PersistenceError(
                f"it holds a {kind!r}, which this release of skts does not build. If a later "
                "release saved it, upgrade skts."
            )
        name = parts[0]
        if name in RETIRED:
            return RETIRED[name](migrate([name], self._versions, self._items(parts[1:])))
        cls = self._allowed.find(name, "classes", "trusted")
        if kind == "object":
            self._built[number] = object.__new__(cls)
        lineage = [*self._allowed.bases_of(cls), name]
        state = migrate(lineage, self._versions, self._items(parts[1:]))
        if kind == "record":
            return tuple.__new__(cls, [state[field] for field in cls._fields])
        _set_state(self._built[number], state)
        return self._built[number]

    def _items(self, parts: tuple[Any, ...]) -> dict[Any, Any]:
        values = [self.decode(part) for part in parts]
        return dict(zip(values[::2], values[1::2], strict=True))

    def _compiled(self, name: str, arguments: Any, state: Any) -> Any:
        cls = self._allowed.find(name, "compiled")
        value = cls.__new__(cls) if arguments is None else cls(*self.decode(arguments))
        if state is not None:
            value.__setstate__(self.decode(state))
        return value


def _set_state(value: Any, state: dict[str, Any]) -> None:
    cls = type(value)
    for name in state:
        if isinstance(getattr(cls, name, None), FunctionType):
            raise PersistenceError(f"it would replace the method {name} of {cls.__name__}.")
    if hasattr(cls, "__setstate__"):
        value.__setstate__(state)
    else:
        vars(value).update(state)
