"""The `estimators` parameter of a forecaster with several members."""

from collections import Counter
from typing import Any, Self

import numpy as np

from skts.compose._wrapper import WrapperForecaster
from skts.core._introspection import last_estimator
from skts.core._panel import Panel
from skts.core._params import ESTIMATOR, ListOf, check_value

MEMBERS = [ListOf(tuple, list, *ESTIMATOR), dict]


class NamedMembersForecaster(WrapperForecaster):
    """A member's parameters are reached as `name__parameter`."""

    estimators: Any

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters; with `deep`, each member and its parameters too."""
        params = super().get_params(deep=deep)
        for name, member in named_members(self.estimators) if deep else []:
            if hasattr(member, "get_params") and not isinstance(member, type):
                inner = {f"{name}__{key}": value for key, value in member.get_params().items()}
                params = {name: member} | inner | params
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, replace a member by its name, or set `name__parameter` of one."""
        self.estimators = params.pop("estimators", self.estimators)
        members = dict(named_members(self.estimators))
        own = self.get_params(deep=False)
        if replaced := {name: params.pop(name) for name in members.keys() - own if name in params}:
            self.estimators = list((members | replaced).items())
        return super().set_params(**params)

    @property
    def _forecasts_mean(self) -> bool:  # type: ignore[override]
        return False

    def _expected_values(self, history: Panel, future: Panel) -> np.ndarray | None:
        return None

    def _templates(self) -> list[Any]:
        return [member for _, member in named_members(self.estimators)]

    def _checked_names(self) -> list[str]:
        names: list[str] = []
        own = self.get_params(deep=False)
        for name, member in named_members(self.estimators):
            check_value(f"estimators[{len(names)}]", member, ESTIMATOR, type(self).__name__)
            if "__" in name or name in own or name in names:
                raise ValueError(
                    f"The name {name!r} in estimators is used twice, holds '__', or is that of a "
                    "parameter. Choose another."
                )
            names.append(name)
        if not names:
            raise ValueError("estimators is empty. Give it at least one model.")
        return names


def named_members(estimators: Any) -> list[tuple[str, Any]]:
    """Pair each member with its name. Anything malformed is left for `fit` to refuse."""
    pairs = []
    if isinstance(estimators, dict):
        estimators = [(str(name), member) for name, member in estimators.items()]
    for item in estimators if isinstance(estimators, list | tuple) else []:
        is_pair = isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[0], str)
        pairs.append(tuple(item) if is_pair else (None, item))
    kinds = [name or type(last_estimator(member)).__name__.lower() for name, member in pairs]
    totals = Counter(kinds)
    seen = Counter[str]()
    named = []
    for kind, (name, member) in zip(kinds, pairs, strict=True):
        seen[kind] += 1
        named.append((name or (kind if totals[kind] == 1 else f"{kind}-{seen[kind]}"), member))
    return named
