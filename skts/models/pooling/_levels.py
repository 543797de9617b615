"""The level to expect of a series from its labels and static covariates alone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skts.core._panel import Panel
from skts.core._rounding import is_constant

# A label gets a column if at least two series share it; at most this many of each attribute do.
_MOST_LABELS = 200
# From next to no shrinkage to next to no effect, for standardised columns.
_PENALTIES = np.logspace(-2, 5, 15)
# However alike the known series are, a new one may differ by a tenth, so its own values count.
_LEAST_VARIANCE = 0.1**2


@dataclass
class LevelPrior:
    """A ridge regression of the log level on a series' attributes, with one row for each series.

    Leave-one-out errors choose the penalty and measure the spread, so both hold for a series that
    was not seen. Trees would learn to recognise each training series by its attributes.
    """

    static: list[str]
    numbers: dict[str, tuple[float, float, float]]  # each column's lowest, mean and highest value
    labels: dict[str, pd.Index]
    coefficients: np.ndarray
    intercept: float  # on the log scale, raised so that predictions are means and not medians
    variance: float  # of the log level around its prediction

    @classmethod
    def fit(cls, panel: Panel, levels: np.ndarray) -> "LevelPrior":
        """Learn from the positive `levels` of the series of `panel`."""
        from sklearn.linear_model import RidgeCV

        prior = cls(static_names(panel), {}, {}, np.zeros(0), 0.0, 0.0)
        for name, column in prior.attributes(panel).items():
            if is_numeric_dtype(column.dtype):
                values = column.to_numpy(np.float64, na_value=np.nan)
                values = values[np.isfinite(values)]
                if not is_constant(values):
                    prior.numbers[name] = (values.min(), values.mean(), values.max())
            else:
                counts = column.astype(object).value_counts()[:_MOST_LABELS]
                prior.labels[name] = counts.index[counts >= 2]
        table = prior.table(panel)
        logs = np.log(levels)
        prior.coefficients = np.zeros(table.shape[1])
        errors = (logs - logs.mean()) * len(logs) / (len(logs) - 1)
        if table.shape[1] and len(logs) > 2:
            spreads = np.where(table.std(axis=0) > 0, table.std(axis=0), 1)
            ridge = RidgeCV(_PENALTIES).fit(table / spreads, logs)
            if -ridge.best_score_ < np.mean(errors**2):
                prior.coefficients = ridge.coef_ / spreads
                errors = np.sqrt([-ridge.best_score_])
        prior.variance = max(float(np.mean(errors**2)), _LEAST_VARIANCE)
        prior.intercept = float(np.log(np.mean(levels / np.exp(table @ prior.coefficients))))
        return prior

    def predict(self, panel: Panel) -> np.ndarray:
        """The expected level of each series."""
        return np.exp(self.intercept + self.table(panel) @ self.coefficients)

    def attributes(self, panel: Panel) -> pd.DataFrame:
        """For each series, its static covariates and the parts of its label."""
        # The last value that is not empty: a file may give an attribute in only some rows.
        series = panel.per_row(np.arange(panel.n_series))
        frame = panel.X[self.static].groupby(series).last().reset_index(drop=True)
        keys = panel.layout.keys
        assert keys is not None
        for level in range(keys.nlevels):
            frame[f"(label {level})"] = keys.get_level_values(level).take(panel.ids).astype(object)
        return frame

    def table(self, panel: Panel) -> np.ndarray:
        """Numbers, held within their training range and centred, and a flag for each label."""
        attributes = self.attributes(panel)
        columns = [np.zeros((panel.n_series, 0))]
        for name, (low, mean, high) in self.numbers.items():
            values = attributes[name].to_numpy(np.float64, na_value=np.nan)
            columns.append(np.nan_to_num(np.clip(values, low, high) - mean)[:, None])
        for name, labels in self.labels.items():
            codes = label_positions(attributes[name], labels)
            columns.append(codes[:, None] == np.arange(len(labels)))
        return np.hstack(columns)


def static_names(panel: Panel) -> list[str]:
    """The columns that never vary within a series, empty cells aside."""
    series = panel.per_row(panel.ids)
    return [name for name in panel.X if panel.X[name].groupby(series).nunique().max() <= 1]


def label_positions(column: pd.Series, labels: pd.Index) -> np.ndarray:
    """The position of each value among `labels`, or -1."""
    # A copy, since pandas builds an index's lookup table in a way that is not safe across threads.
    return labels.copy(deep=True).get_indexer(column.astype(object))
