"""Hand text columns and awkward names to a regressor in a form that it takes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skts.models.reduction._flatten import family

_MOST_HISTOGRAM_CATEGORIES = 255
_MOST_ONE_HOT_CELLS = 500_000_000
_TREES = ("tree", "forest", "boosting", "histogram", "inference_tree")
_REFUSED_BY_BOOSTERS = re.compile(r'[\s,:"\[\]{}<]+')


@dataclass
class Encoding:
    """For each text column its labels and its style: "native", "codes" or "one-hot"."""

    labels: dict[str, pd.Index]
    styles: dict[str, str]
    plain_names: bool

    def apply(self, features: pd.DataFrame) -> pd.DataFrame:
        """Encode; a label unseen in training is missing, -1 or all zeros, by style."""
        features = features.copy(deep=False)
        for name, labels in self.labels.items():
            codes = label_codes(features[name], labels)
            if self.styles[name] == "native":
                # XGBoost takes only some kinds of label, so others go in by their number.
                is_plain = labels.inferred_type in ("string", "integer")
                shown = labels if is_plain else pd.RangeIndex(len(labels))
                features[name] = pd.Categorical.from_codes(codes, shown)
            elif self.styles[name] == "codes":
                features[name] = codes.astype(float)
            else:
                flags = pd.DataFrame(
                    (codes[:, None] == np.arange(len(labels))).astype(float),
                    index=features.index,
                    columns=[f"{name}_{label}" for label in labels],
                )
                features = pd.concat([features.drop(columns=name), flags], axis=1)
        if self.plain_names or self.labels:
            features.columns = _distinct(
                [_REFUSED_BY_BOOSTERS.sub("_", n) if self.plain_names else n for n in features]
            )
        return features


def learn_encoding(features: pd.DataFrame, regressor: Any) -> Encoding:
    """Choose the encoding of each non-numeric column that suits ``regressor``."""
    kind = family(regressor)
    is_booster = kind in ("lightgbm", "xgboost")
    # XGBoost splits on categories only in trees that it grows from histograms.
    is_linear = getattr(regressor, "booster", None) == "gblinear"
    is_exact = getattr(regressor, "tree_method", None) == "exact"
    labels, styles = {}, {}
    for name, dtype in features.dtypes.items():
        if is_numeric_dtype(dtype):
            continue
        if dtype.kind in "mM":
            raise ValueError(
                f"Covariate {name!r} holds dates or durations, which {type(regressor).__name__} "
                "cannot read. Turn it into a number, such as days, or drop it."
            )
        labels[name] = pd.Categorical(features[name]).categories
        count = len(labels[name])
        if (is_booster and not is_linear and not is_exact) or (
            kind == "histogram" and count <= _MOST_HISTOGRAM_CATEGORIES
        ):
            styles[name] = "native"
        elif kind in _TREES or is_exact:
            styles[name] = "codes"
        elif count * len(features) <= _MOST_ONE_HOT_CELLS:
            styles[name] = "one-hot"
        else:
            raise ValueError(
                f"{name!r} has {count:,} labels, too many to give {type(regressor).__name__} a "
                "column for each. Use LightGBM, which takes labels as they are, or encode the "
                "column in a Pipeline."
            )
    return Encoding(labels, styles, plain_names=is_booster)


def label_codes(column: pd.Series, labels: pd.Index) -> np.ndarray:
    """Position of each value in ``labels``, or -1."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.append(labels.get_indexer(column.cat.categories), -1)[column.array.codes]
    return labels.get_indexer(column)


def _distinct(names: list[str]) -> list[str]:
    taken: dict[str, None] = {}
    for name in names:
        while name in taken:
            name += "_"
        taken[name] = None
    return list(taken)
