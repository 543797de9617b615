"""Hand text columns and awkward names to a regressor in a form that it takes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skts.core._errors import first_few
from skts.models.reduction._booster_settings import booster_library, boosting_type
from skts.models.reduction._flatten import family
from skts.models.reduction._steps import parts

# scikit-learn's limit: each category takes one of the 255 bins.
_MOST_HISTOGRAM_CATEGORIES = 255
# 4 GB of flags.
_MOST_ONE_HOT_CELLS = 500_000_000
_TREES = ("tree", "forest", "boosting", "histogram", "inference_tree")
_REFUSED_BY_BOOSTERS = re.compile(r'[\s,:"\[\]{}<]+')


@dataclass
class Encoding:
    """The labels of each categorical column, and the style in which the regressor gets them.

    ========  ===============================  ===========================
    Style     Column                           Missing or unseen label
    ========  ===============================  ===========================
    native    A pandas categorical             Missing
    text      Strings, for CatBoost            The empty string
    codes     The position among the labels    -1
    one-hot   A flag for each label            All zeros
    ========  ===============================  ===========================
    """

    labels: dict[str, pd.Index]
    styles: dict[str, str]
    plain_names: bool  # whether to replace the characters that LightGBM and XGBoost refuse

    def apply(self, features: pd.DataFrame) -> pd.DataFrame:
        """A table that the regressor can read."""
        features = features.copy(deep=False)
        for name, labels in self.labels.items():
            codes = label_codes(features[name], labels)
            if self.styles[name] == "native":
                # XGBoost takes only some kinds of label, so others go in by their number.
                is_plain = labels.inferred_type in ("string", "integer")
                shown = _unshared(labels) if is_plain else pd.RangeIndex(len(labels))
                features[name] = pd.Categorical.from_codes(codes, shown)
            elif self.styles[name] == "text":
                features[name] = np.array([*map(str, labels), ""], object)[codes]
            elif self.styles[name] == "codes":
                features[name] = codes.astype(float)
            else:
                flags = pd.DataFrame(
                    (codes[:, None] == np.arange(len(labels))).astype(float),
                    index=features.index,
                    columns=[f"{name}_{label}" for label in labels],
                )
                features = pd.concat([features.drop(columns=name), flags], axis=1)
        if self.plain_names:
            features.columns = _distinct([_REFUSED_BY_BOOSTERS.sub("_", name) for name in features])
        elif self.labels:
            features.columns = _distinct(list(features))
        return features

    def sources(self, columns: list[str]) -> list[str]:
        """For each column that `apply` gives, the one among `columns` that it came from."""
        flagged = [name for name in self.labels if self.styles[name] == "one-hot"]
        kept = [name for name in columns if name not in flagged]
        return kept + [name for name in flagged for _ in self.labels[name]]


def learn_encoding(features: pd.DataFrame, regressor: Any) -> Encoding:
    """Choose the encoding of each categorical column that suits `regressor`."""
    declared = _catboost_categories(regressor, features.columns)
    labels = {}
    styles = {}
    for name, dtype in features.dtypes.items():
        if is_numeric_dtype(dtype) and name not in declared:
            continue
        if dtype.kind in "mM":
            raise ValueError(
                f"Covariate {name!r} holds dates or durations, which {type(regressor).__name__} "
                "cannot read. Turn it into a number, such as days, or drop it."
            )
        labels[name] = pd.Categorical(features[name]).categories
        count = len(labels[name])
        styles[name] = "text" if name in declared else _style(regressor, features, name, count)
    libraries = {booster_library(part) for _, part in parts(regressor)}
    return Encoding(labels, styles, plain_names=bool(libraries & {"lightgbm", "xgboost"}))


def declare_categories(regressor: Any, encoding: Encoding) -> None:
    """Tell a booster that would not see it for itself that some columns are categories."""
    library = booster_library(regressor)
    if library == "xgboost" and "native" in encoding.styles.values():
        regressor.set_params(enable_categorical=True)
    if library == "catboost" and encoding.styles:
        regressor.set_params(cat_features=tuple(encoding.styles))


def _style(regressor: Any, features: pd.DataFrame, name: str, n_labels: int) -> str:
    library = booster_library(regressor)
    if library == "catboost":
        return "text"
    # XGBoost splits on categories only in trees that it grows from histograms.
    if getattr(regressor, "tree_method", None) == "exact":
        return "codes"
    if library is not None and boosting_type(regressor) != "gblinear":
        return "native"
    kind = family(regressor)
    is_small = n_labels <= _MOST_HISTOGRAM_CATEGORIES
    if kind == "histogram" and is_small and _is_histogram_category(regressor, features, name):
        return "native"
    if kind in _TREES:
        return "codes"
    if n_labels * len(features) > _MOST_ONE_HOT_CELLS:
        raise ValueError(
            f"{name!r} has {n_labels:,} labels, too many to give {type(regressor).__name__} a "
            "column for each. Use LightGBM, which takes labels as they are, or encode the "
            "column in a Pipeline."
        )
    return "one-hot"


def _is_histogram_category(regressor: Any, features: pd.DataFrame, name: str) -> bool:
    """`categorical_features` is "from_dtype", None, or names, positions or a mask."""
    chosen = regressor.categorical_features
    if chosen is None or isinstance(chosen, str):
        return chosen == "from_dtype"
    chosen = np.asarray(chosen)
    if chosen.dtype.kind == "b":
        chosen = np.flatnonzero(chosen)
    return bool({name, features.columns.get_loc(name)} & set(chosen.tolist()))


def _catboost_categories(regressor: Any, columns: pd.Index) -> set[str]:
    """The columns that a CatBoost model, wrapped or not, names in `cat_features`."""
    models = [part for _, part in parts(regressor) if booster_library(part) == "catboost"]
    declared = [item for model in models for item in model.get_params().get("cat_features", ())]
    names = {item if isinstance(item, str) else columns[item] for item in declared}
    if absent := sorted(names - set(columns)):
        raise ValueError(
            f"cat_features names {first_few(map(repr, absent))}, but the regressor's columns are "
            f"{first_few(map(repr, columns), limit=12)}."
        )
    return names


def label_codes(column: pd.Series, labels: pd.Index) -> np.ndarray:
    """Position of each value in ``labels``, or -1."""
    labels = _unshared(labels)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.append(labels.get_indexer(column.cat.categories), -1)[column.array.codes]
    return labels.get_indexer(column)


def _unshared(labels: pd.Index) -> pd.Index:
    """pandas builds an index's lookup table at first use, which is not safe across threads."""
    return labels.copy(deep=True)


def _distinct(names: list[str]) -> list[str]:
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)
