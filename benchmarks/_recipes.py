"""mlforecast's and skforecast's recipes for a global model, behind one interface.

Both take frames indexed by series and time. Steps are counted back from the end of each series, so
neither library has to know the frequency.
"""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.preprocessing import StandardScaler

import skts
from skts.core._handle import ForecasterHandle
from skts.models.reduction._search_space import default_lags


class _Recipe:
    """What the peers need done by hand: numbers for text, filled gaps, and short series."""

    def __init__(self, regressor: Any) -> None:
        self.regressor = regressor

    def fit(self, X: pd.DataFrame, y: pd.Series) -> Self:
        self.labels = {n: pd.Index(X[n].unique()) for n in X if X[n].dtype.kind not in "fiub"}
        self.calendar = skts.CalendarFeatures().fit(X)
        layout = ForecasterHandle(skts.Naive().fit(None, y)).layout
        length = int(y.groupby(level="series").size().median())
        self.lags = default_lags(layout.axis.season_lengths, length)
        self.season = layout.axis.season_length if layout.axis.season_length <= length // 3 else 1
        self.window = max(self.season, 2)
        self.known = None
        self.remember(X, y)
        self.known = self.history["unique_id"].unique()
        self._fit()
        return self

    def remember(self, X: pd.DataFrame, y: pd.Series) -> None:
        """Take the whole history up to a new cutoff."""
        filled = y.groupby(level="series").ffill()
        self.last = filled.groupby(level="series").last()
        history = self._table(X).assign(y=filled.to_numpy()).dropna(subset="y")
        by_series = history.groupby("unique_id")
        history["ds"] = -1 - by_series.cumcount(ascending=False)
        is_kept = by_series["y"].transform("size") > self._shortest_series()
        if self.known is not None:
            is_kept &= history["unique_id"].isin(self.known)
        self.history = history[is_kept]

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        future = self._table(X)
        future["ds"] = future.groupby("unique_id").cumcount()
        history = self.history[self.history["unique_id"].isin(future["unique_id"])]
        taken = future[future["unique_id"].isin(history["unique_id"])]
        forecast = self._predict(history, taken, int(future["ds"].max()) + 1)
        values = forecast.reindex(pd.MultiIndex.from_frame(future[["unique_id", "ds"]])).to_numpy()
        return np.where(np.isnan(values), future["unique_id"].map(self.last), values)

    def _table(self, X: pd.DataFrame) -> pd.DataFrame:
        codes = {name: labels.get_indexer(X[name]) for name, labels in self.labels.items()}
        table = self.calendar.transform(X).assign(**codes).astype(float)
        table.columns = self.columns = [f"x{number}" for number in range(table.shape[1])]
        series = table.index.get_level_values("series").to_numpy(object)
        return table.reset_index(drop=True).assign(unique_id=series)

    def _shortest_series(self) -> int:
        return max(*self.lags, self.window) + 1

    def _fit(self) -> None:
        raise NotImplementedError

    def _predict(self, history: pd.DataFrame, future: pd.DataFrame, horizon: int) -> pd.Series:
        """Forecasts by series and step."""
        raise NotImplementedError


class MlforecastRecipe(_Recipe):
    def _shortest_series(self) -> int:
        return super()._shortest_series() + self.season

    def _fit(self) -> None:
        from mlforecast import MLForecast
        from mlforecast.lag_transforms import RollingMean
        from mlforecast.target_transforms import Differences, LocalStandardScaler

        self.model = MLForecast(
            {"forecast": self.regressor},
            freq=1,
            lags=self.lags,
            lag_transforms={1: [RollingMean(self.window)]},
            target_transforms=[Differences([self.season]), LocalStandardScaler()],
        )
        # It would drop every row with an empty covariate, so only the warm-up is dropped.
        table = self.model.preprocess(self.history, static_features=[], dropna=False)
        table = table.dropna(subset=f"lag{max(self.lags)}")
        self.model.fit_models(table[self.model.ts.features_order_], table["y"].to_numpy())

    def _predict(self, history: pd.DataFrame, future: pd.DataFrame, horizon: int) -> pd.Series:
        forecast = self.model.predict(horizon, new_df=history, X_df=future)
        return forecast.set_index(["unique_id", "ds"])["forecast"]


class SkforecastRecipe(_Recipe):
    def _fit(self) -> None:
        from skforecast.preprocessing import RollingFeatures
        from skforecast.recursive import ForecasterRecursiveMultiSeries

        self.model = ForecasterRecursiveMultiSeries(
            self.regressor,
            lags=self.lags,
            window_features=RollingFeatures(stats="mean", window_sizes=self.window),
            transformer_series=StandardScaler(),
        )
        parts = self._by_series(self.history)
        self.model.fit(
            {name: part["y"].rename(name) for name, part in parts.items()},
            exog={name: part[self.columns] for name, part in parts.items()},
            suppress_warnings=True,
        )

    def _predict(self, history: pd.DataFrame, future: pd.DataFrame, horizon: int) -> pd.Series:
        recent = history[history["ds"] >= -self.model.window_size]
        window = recent.pivot(index="ds", columns="unique_id", values="y")
        forecast = self.model.predict(
            horizon,
            last_window=window.set_axis(pd.RangeIndex(-len(window), 0)),
            exog={name: part[self.columns] for name, part in self._by_series(future).items()},
            suppress_warnings=True,
        )
        return forecast.set_index("level", append=True)["pred"].swaplevel()

    @staticmethod
    def _by_series(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
        return {
            name: part.set_axis(pd.RangeIndex(part["ds"].iloc[0], part["ds"].iloc[-1] + 1))
            for name, part in table.groupby("unique_id")
        }
