"""The name that a planner knows for each column that reaches a model's last estimator."""

from typing import Any

from skts.core._base import BaseForecaster
from skts.core._features import DateFeatures, TransformerHandle
from skts.core._handle import ForecasterHandle
from skts.core._introspection import skts_parts, source_column
from skts.features._window_features import WindowFeatures, windows_of
from skts.models._causes import HISTORY, LEVEL, SEASON, TREND, covariate_cause, date_cause

BASELINE = "baseline"
OTHERS = "other covariates"
# The causes that make up a forecast before season and covariates move it.
STARTING_POINT = (BASELINE, LEVEL, HISTORY, TREND)


class ColumnCauses:
    """Follows columns through the steps of a Pipeline by their names."""

    def __init__(self, steps: list[Any], final: Any) -> None:
        self._causes: dict[str, str] = {}
        columns: list[str] = []
        for step in steps:
            columns = self._follow(step, columns)
        if isinstance(final, BaseForecaster):
            # A forecaster that was fitted behind date transformers knows them too.
            for recipe in ForecasterHandle(final).layout.covariates.recipes:
                self._causes |= {c: date_cause(recipe.transformer, c) for c in recipe.columns}
        # A step that puts out an array leaves the next one to call its columns x0, x1 and so on.
        for position, name in enumerate(columns):
            self._causes.setdefault(f"x{position}", self.of_column(name))

    def of_column(self, name: str) -> str:
        return self._causes.get(name, _own_name(name))

    def of_term(self, name: str) -> str:
        """The cause of a term, which is the model's own or is named after a column."""
        if name in (LEVEL, TREND, SEASON, HISTORY):
            return name
        return self.of_column(name.removesuffix(" (covariate)"))

    def _follow(self, step: Any, columns: list[str]) -> list[str]:
        """Name the outputs of a step whose inputs are `columns`, and return them."""
        inputs = list(getattr(step, "feature_names_in_", columns))
        try:
            outputs = list(map(str, step.get_feature_names_out(inputs or None)))
        except (AttributeError, ValueError):  # then it is taken to keep the names
            outputs = inputs
        known = {name: self.of_column(name) for name in inputs}
        for part in skts_parts(step):
            if isinstance(part, DateFeatures):
                added = TransformerHandle(part).added
                known |= {name: date_cause(part, name) for name in added}
            elif isinstance(part, WindowFeatures):
                for window in windows_of(part):
                    source = window.source
                    known[window.name] = HISTORY if source is None else self.of_column(source)
        self._causes = {}
        for name in outputs:
            # A product such as "promo price" belongs to neither of its factors.
            is_product = name not in known and any(f" {column}" in name for column in known)
            source = None if is_product else source_column(name, list(known))
            self._causes[name] = _own_name(name) if source is None else known[source]
        return outputs


def _own_name(column: str) -> str:
    return f"{column} (covariate)" if column in (BASELINE, OTHERS) else covariate_cause(column)
