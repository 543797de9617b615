"""A pretrained Chronos-2 model as a forecaster."""

import functools
import os
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from skts.base import BaseForecaster, Panel
from skts.core._covariates import as_names
from skts.core._errors import import_extra, warn_fallback
from skts.core._params import Integer


class ChronosForecaster(BaseForecaster):
    """Forecast with Chronos-2, a transformer that was pretrained on many other series.

    `fit` learns nothing: it loads the weights and keeps the history. Each series is forecast from
    its own values and covariates. The point forecast is the median. Missing numbers are passed
    on as unknown, and empty text cells count as one more label. This needs the extra `chronos`.

    Parameters
    ----------
    model : str or path, default="amazon/chronos-2"
        A name on the Hugging Face hub, or a folder with a checkpoint. A saved forecaster holds
        this name, and not the weights.
    past_covariates : list of str, optional
        Columns that are known up to the cutoff only. The others need their future values.
    device : str, default="cpu"
        Where torch runs the model, such as "cuda".
    batch_size : int, default=256
        Series to run at once; each covariate counts as one. Lower it to save memory.
    target_transformer : transformer or list of transformers, optional
        Applied to the target before the model, and undone on its forecasts.

    Notes
    -----
    The model gives quantiles, not paths. `simulate` draws from those quantiles, with steps that
    move together as far as the growth of the intervals implies.

    References
    ----------
    The `chronos-forecasting` package, https://github.com/amazon-science/chronos-forecasting.
    """

    _parameter_constraints = {
        "model": [str, os.PathLike],
        "device": [str],
        "batch_size": [Integer(1)],
    }
    _allows_missing_covariates = True

    def __init__(
        self,
        model: str | os.PathLike[str] = "amazon/chronos-2",
        *,
        past_covariates: list[str] | None = None,
        device: str = "cpu",
        batch_size: int = 256,
        target_transformer: Any = None,
    ) -> None:
        self.model = model
        self.past_covariates = past_covariates
        self.device = device
        self.batch_size = batch_size
        self.target_transformer = target_transformer

    def __getstate__(self) -> dict[str, Any]:
        # A path is saved as text, which opens on any system.
        state = super().__getstate__()
        if isinstance(self.model, os.PathLike):
            return state | {"model": os.fspath(self.model)}
        return state

    def _fit(self, history: Panel) -> None:
        self._pipeline()  # so that missing weights are reported now

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        return self._quantiles(history, future, np.array([0.5]))[:, 0]

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray:
        pipeline = self._pipeline()
        levels = _within_trained_levels(quantiles, pipeline.quantiles)
        inputs = self._inputs(history, future)
        segments = list(future.slices())
        result = np.empty((len(future), len(levels)))
        # One call takes one horizon, and a longer one could change the first steps.
        for horizon in np.unique(future.lengths).tolist():
            positions = np.flatnonzero(future.lengths == horizon)
            tables, _ = pipeline.predict_quantiles(
                [inputs[position] for position in positions],
                prediction_length=horizon,
                quantile_levels=levels,
                batch_size=self.batch_size,
            )
            for position, table in zip(positions, tables, strict=True):
                result[segments[position]] = table[0].numpy()
        return result

    def _inputs(self, history: Panel, future: Panel) -> list[dict[str, Any]]:
        """Each segment in the form that `Chronos2Pipeline` takes."""
        past_only = as_names(self.past_covariates)
        past = {name: _as_array(column) for name, column in history.X.items()}
        known = {
            name: _as_array(future.X[name], like=values)
            for name, values in past.items()
            if name not in past_only
        }
        return [
            {
                "target": history.y[rows].astype(np.float32),
                "past_covariates": {name: values[rows] for name, values in past.items()},
                "future_covariates": {name: values[ahead] for name, values in known.items()},
            }
            for rows, ahead in zip(history.slices(), future.slices(), strict=True)
        ]

    def _pipeline(self) -> Any:
        name = os.path.expanduser(os.fspath(self.model))
        return _load(name, self.device, _last_change(name))


def _as_array(column: pd.Series, like: np.ndarray | None = None) -> np.ndarray:
    """Numbers and flags as floats, and text as objects, which the package encodes itself."""
    is_number = is_numeric_dtype(column.dtype) or is_bool_dtype(column.dtype)
    if is_number if like is None else like.dtype != object:
        return column.to_numpy(np.float32, na_value=np.nan)
    return column.astype(object).to_numpy(object, na_value=np.nan)


def _within_trained_levels(quantiles: np.ndarray, trained: list[float]) -> list[float]:
    # Rounding lets a level such as (100 - 80) / 200 match the trained 0.1.
    levels = np.round(quantiles, 10)
    clipped = np.clip(levels, min(trained), max(trained))
    if (clipped != levels).any():
        warn_fallback(
            f"This Chronos model knows the quantiles from {min(trained):g} to {max(trained):g}. "
            "Those beyond get the nearest of these, so such intervals are too narrow. Wrap it in "
            "skts.ConformalForecaster to measure them."
        )
    return clipped.tolist()


def _last_change(name: str) -> int:
    """When a checkpoint's folder was last written to, so that new weights are loaded again."""
    if not os.path.isdir(name):
        return 0
    with os.scandir(name) as entries:
        return max((entry.stat().st_mtime_ns for entry in entries), default=0)


# The clones in a backtest share one copy of the weights. Two models can be compared without a wait.
@functools.lru_cache(maxsize=2)
def _load(name: str, device: str, last_change: int) -> Any:
    chronos = import_extra("chronos", "chronos")
    try:
        pipeline = chronos.BaseChronosPipeline.from_pretrained(name, device_map=device)
    except (OSError, ValueError, AssertionError) as error:
        raise OSError(
            f"The Chronos model {name!r} cannot be loaded. Give the name of a model on the Hugging "
            "Face hub, which needs a connection the first time, or a folder with its config.json "
            f"and weights. The cause: {error}"
        ) from error
    if not isinstance(pipeline, chronos.Chronos2Pipeline):
        raise ValueError(
            f"{name!r} is a {type(pipeline).__name__}, but ChronosForecaster runs Chronos-2 "
            "models only. Use one such as 'amazon/chronos-2'."
        )
    return pipeline
