"""A digest of a search's settings: the same in every process, and changed by any change to them.

`repr` will not do, since it shortens arrays and hides a function's code. Nor will a pickle, which
names functions without their code, and holds caches and the time at which an object was made.
"""

import dis
import hashlib
import sys
import sysconfig
import types
from collections.abc import Mapping
from functools import partial
from inspect import signature
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
# skforecast stamps its forecasters with these; they do not affect a forecast.
_STAMPS = frozenset({"creation_date", "fit_date", "python_version", "skforecast_version"})
# Parameters added since 0.2. At their defaults they do not count, so that stored studies resume.
_LATER_PARAMS = {
    "AutoForecaster": ("censored", "effect_signs"),
    "ChronosForecaster": ("cross_learning",),
    "DirectForecaster": ("steps", "effect_signs"),
    "GlobalBoosting": ("effect_signs",),
    "GlobalNetwork": ("effect_signs",),
    "GlobalRidge": ("effect_signs",),
    "RecursiveForecaster": ("effect_signs",),
}
_CONFIGURATION = ("_sklearn_output_config", "_metadata_request")
_CODE = types.FunctionType | staticmethod | classmethod
_WRITING_METHODS = frozenset({"append", "extend", "add", "update", "write"})


def fingerprint(value: Any, *, values_only: bool = False) -> str:
    """A hash of the content of `value`: estimators, functions, arrays, or containers of them.

    With `values_only` it is the hash of skts 0.2, which overlooks how a table's values are to be
    read, and what an estimator was told outside its constructor.
    """
    return _Hasher(values_only).digest(value)


class _Hasher:
    def __init__(self, values_only: bool) -> None:
        self._values_only = values_only
        self._parents: list[int] = []
        self._in_frozen = False

    def digest(self, value: Any) -> str:
        if id(value) in self._parents:
            return "itself"
        self._parents.append(id(value))
        content = self._content(value)
        self._parents.pop()
        return hashlib.sha256(f"{type(value).__name__}:{content}".encode()).hexdigest()

    def _content(self, value: Any) -> Any:
        """Text, or a list of digests, that holds all that matters about `value`."""
        if value is None or isinstance(value, str | bytes | int | float | range | np.generic):
            return repr(value)
        if isinstance(value, np.ndarray):
            cells = self._each(value.ravel()) if value.dtype.hasobject else _bytes_digest(value)
            return [value.shape, str(value.dtype), cells]
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            columns = list(getattr(value, "columns", ()))
            content = [columns, pd.util.hash_pandas_object(value).to_numpy()]
            return self._each(content if self._values_only else [*content, _schema(value)])
        if isinstance(value, Mapping):
            return self._each(value.items())
        if isinstance(value, list | tuple):
            return self._each(value)
        if isinstance(value, set | frozenset):
            return sorted(self._each(value))
        if isinstance(value, types.ModuleType):
            return value.__name__
        if isinstance(value, type):
            return self._class_content(value)
        if isinstance(value, types.FunctionType):
            return self._function_content(value)
        if isinstance(value, types.CodeType):
            return self._each([value.co_code, value.co_consts, value.co_names])
        if isinstance(value, types.MethodType):
            return self._each([value.__func__, value.__self__])
        if isinstance(value, partial):
            return self._each([value.func, value.args, value.keywords])
        return [self.digest(type(value)), self._object_content(value)]

    def _each(self, values: Any) -> list[str]:
        return [self.digest(value) for value in values]

    def _class_content(self, cls: type) -> list[str]:
        members = [
            getattr(member, "__func__", member)
            for base in cls.__mro__
            if not _is_installed(base)
            for name, member in vars(base).items()
            if isinstance(member, _CODE) or not name.startswith("_")
        ]
        return self._each([cls.__qualname__, *members])

    def _function_content(self, function: types.FunctionType) -> list[str]:
        if _is_installed(function) and "<" not in function.__qualname__:
            return [function.__module__, function.__qualname__]
        code = function.__code__
        defaults = [function.__defaults__, function.__kwdefaults__]
        return self._each([code, defaults, _values_read(function)])

    def _object_content(self, value: Any) -> str:
        if isinstance(value, FrozenEstimator):
            # What it has learned survives cloning, and so is a setting.
            outer = self._in_frozen
            self._in_frozen = True
            content = self.digest(value.estimator)
            self._in_frozen = outer
            return content
        if isinstance(value, BaseEstimator) and not self._in_frozen:
            params = _params(value)
            return self.digest(params if self._values_only else [params, _configuration(value)])
        if hasattr(value, "ppf") and hasattr(value, "dist"):
            # A scipy distribution also holds numpy's global random state.
            shape = [vars(value.dist).get(name) for name in ("xk", "pk")]
            return self.digest([value.dist.name, value.args, value.kwds, shape])
        try:
            recipe = value.__reduce_ex__(4)
        except TypeError:
            return ""  # a lock or an open file, which has no content to compare
        if isinstance(recipe, str):
            return recipe
        # How pickle would rebuild it: arguments, then perhaps a state and the items to add.
        arguments = recipe[1]
        state = recipe[2] if len(recipe) > 2 else None
        items = recipe[3:5]
        if isinstance(state, dict):
            state = {name: item for name, item in state.items() if name not in _STAMPS}
        return self.digest([arguments, state, [list(part or ()) for part in items]])


def _params(estimator: BaseEstimator) -> dict[str, Any]:
    """An estimator's parameters, less those that skts has gained and the user has not set."""
    params = estimator.get_params(deep=False)
    for cls in type(estimator).__mro__:
        if cls.__module__.startswith("skts."):
            for name in _LATER_PARAMS.get(cls.__name__, ()):
                if name in params and params[name] is signature(cls).parameters[name].default:
                    del params[name]
    return params


def _configuration(estimator: BaseEstimator) -> list[str]:
    """What `set_output` and `set_fit_request` have said, which clones inherit."""
    return [str(vars(estimator).get(name)) for name in _CONFIGURATION]


def _schema(data: pd.DataFrame | pd.Series | pd.Index) -> list[Any]:
    """What pandas' hash leaves out: types, categories, time zones, frequencies and names."""
    if isinstance(data, pd.DataFrame):
        return [_schema(data.index), *(_column_type(column) for _, column in data.items())]
    if isinstance(data, pd.Series):
        return [_schema(data.index), data.name, _column_type(data)]
    if isinstance(data, pd.MultiIndex):
        return [_schema(data.get_level_values(level)) for level in range(data.nlevels)]
    return [data.name, getattr(data, "freqstr", None), _column_type(data)]


def _column_type(column: pd.Series | pd.Index) -> list[Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return [column.dtype.categories, column.dtype.ordered]
    if column.dtype == object and infer_dtype(column) != "string":
        # pandas hashes these by their text, in which 1 and "1" are alike.
        return [np.array([type(cell).__name__ for cell in column])]
    return [str(column.dtype)]


def _bytes_digest(values: np.ndarray) -> str:
    # Records may have padding between their fields, which holds anything.
    fields = [values[name] for name in values.dtype.names] if values.dtype.names else [values]
    return hashlib.sha256(b"".join(field.tobytes() for field in fields)).hexdigest()


def _is_installed(definition: Any) -> bool:
    """Whether a function or a class is a library's, so that its name stands for its code."""
    module = definition.__module__ or ""
    if module.partition(".")[0] in {"skts", *sys.stdlib_module_names}:
        return True
    return (getattr(sys.modules.get(module), "__file__", None) or "").startswith(_INSTALLED)


def _values_read(function: types.FunctionType) -> dict[str, Any]:
    """The global and enclosing variables that a function uses, less its logs and counters."""
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    values = {name: cell.cell_contents for name, cell in cells if cell != types.CellType()}
    written = set()
    codes = [function.__code__]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
        for step, following in pairwise(dis.get_instructions(code)):
            if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__:
                values[step.argval] = function.__globals__[step.argval]
            is_load = step.opname in ("LOAD_GLOBAL", "LOAD_DEREF")
            is_method = following.opname in ("LOAD_ATTR", "LOAD_METHOD")
            is_appended = is_load and is_method and following.argval in _WRITING_METHODS
            if is_appended or step.opname in ("STORE_GLOBAL", "STORE_DEREF"):
                written.add(step.argval)
    return {
        name: value
        for name, value in sorted(values.items())
        if name not in written or isinstance(value, types.ModuleType)
    }
