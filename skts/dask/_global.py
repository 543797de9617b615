"""One LightGBM model for all partitions, trained through LightGBM's own Dask support."""

import io
import sys
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline, make_pipeline

from skts.core._errors import import_extra, warn_fallback
from skts.core._params import check_params
from skts.core._warnings import quiet_library, recorded_warnings
from skts.dask._partitions import (
    Partitions,
    Schema,
    forwarded_warnings,
    partition,
)
from skts.dask._transformers import fitted_target_transformers
from skts.models.baselines._naive import Naive
from skts.models.reduction._boosters import stops_early
from skts.models.reduction._distributed import encoding_of, fit_features, install, without_history
from skts.models.reduction._flatten import family
from skts.models.reduction._recursive import RecursiveForecaster
from skts.models.reduction._steps import lag_steps, pipeline_steps

_TARGET = "(target)"
_SHUFFLE_KEY = "(shuffle key)"  # a random number for each row, by which the rows are shuffled
# LightGBM fails on a worker without rows, so no partition may be small enough to come out empty.
_FEWEST_ROWS = 100


def fit(model: Any, data: Any, *, time: str, target: str, series: Any) -> RecursiveForecaster:
    """Train one global LightGBM forecaster on all partitions, on the current Dask cluster.

    The workers build the features of their own partitions and train together, so the table of
    features has to fit in the cluster's memory, and in no single machine's.

    Parameters
    ----------
    model : RecursiveForecaster
        With an `LGBMRegressor`, alone or at the end of a Pipeline. Steps that learn from the data
        learn from the first partition.
    data : Dask DataFrame, or the path of a folder of Parquet files
        One row per series and time. Its other columns are covariates.
    time, target : str
        The columns with the time and the values to forecast.
    series : str or list of str
        The columns that name the series.

    Returns
    -------
    RecursiveForecaster
        A fitted copy, to pass to `skts.dask.forecast` or to save. It holds the history of the
        first partition's series only, and `update` gives it that of others.

    Examples
    --------
    >>> import skts
    >>> from distributed import Client
    >>> from lightgbm import LGBMRegressor
    >>> table = skts.datasets.load_tourism()[1].rename("nights").reset_index()
    >>> model = skts.RecursiveForecaster(LGBMRegressor(n_estimators=5), lags=4)
    >>> local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    >>> with Client(processes=False, n_workers=1, **local):
    ...     fitted = skts.dask.fit(
    ...         model, table, time="quarter", target="nights", series=["state", "zone"]
    ...     )
    >>> fitted.estimator_.n_estimators_
    5
    """
    model = trainable(model)
    return train(model, partition(data, time, target, series))


def trainable(model: Any) -> RecursiveForecaster:
    """An unfitted copy with any steps in front moved inside; an error if Dask cannot train it."""
    *front, final = (step for _, step in pipeline_steps(clone(model), ""))
    regressor = None
    if isinstance(final, RecursiveForecaster):
        check_params(final)
        *inside, regressor = (step for _, step in pipeline_steps(final.estimator, ""))
    if regressor is None or family(regressor) != "lightgbm":
        raise ValueError(
            f"Only a RecursiveForecaster with an LGBMRegressor can be trained on all partitions at "
            f"once, and this is {final!r}. For one model per series, wrap it in "
            "skts.PerSeriesForecaster. Or fit a RecursiveForecaster on a sample that fits in "
            "memory, and give that to skts.dask.forecast."
        )
    if stops_early(regressor):
        raise ValueError("Training on Dask has no early stopping. Set n_estimators instead.")
    if final.past_covariates:
        raise ValueError(
            "Past covariates need several regressors, and Dask trains one. Fit on a sample that "
            "fits in memory, and give that model to skts.dask.forecast."
        )
    if front and lag_steps(Pipeline(model.steps[:-1])):
        raise ValueError(
            "Lag and rolling steps must be inside the forecaster to be trained on Dask, as in "
            "RecursiveForecaster(make_pipeline(LagFeatures(...), LGBMRegressor()))."
        )
    if front:
        final.set_params(estimator=make_pipeline(*front, *inside, regressor))
    try:
        import_extra("distributed", "dask").get_client()
    except ValueError:
        raise ValueError(
            "LightGBM trains on a Dask cluster, and none is connected. Start one first, for "
            "example with distributed.Client()."
        ) from None
    return final


def train(model: RecursiveForecaster, data: Partitions) -> RecursiveForecaster:
    import lightgbm

    dask = import_extra("dask", "dask")
    frames = import_extra("dask.dataframe", "dask")
    client = import_extra("distributed", "dask").get_client()
    model = _fit_first(model, data)
    like = dask.delayed(shared_parts(model), traverse=False)
    build = dask.delayed(_training_table)
    tables = client.compute(
        [build(like, part, data.schema, i) for i, part in enumerate(data.parts)]
    )
    sizes = client.gather(client.map(len, tables))
    tables = [table for table, size in zip(tables, sizes, strict=True) if size]
    meta = client.submit(_no_rows, tables[0]).result()
    # LightGBM takes each feature's bins and categories from the rows of a single worker, so every
    # worker needs a fair sample of all series.
    n_partitions = min(len(tables), max(sum(sizes) // _FEWEST_ROWS, 1))
    table = frames.from_delayed(tables, meta=meta, verify_meta=False)
    table = table.shuffle(_SHUFFLE_KEY, ignore_index=True, npartitions=n_partitions)
    table = table.map_partitions(_in_shuffled_order).persist()
    params = model.estimator_.get_params()
    trained = lightgbm.DaskLGBMRegressor(**params)
    is_quiet = params.get("verbose", params.get("verbosity")) < 0
    with (
        quiet_library(UserWarning, "Parameter n_jobs will be ignored"),
        redirect_stdout(io.StringIO() if is_quiet else sys.stdout),
    ):
        # Each worker trains on all of its threads; LightGBM says so even for n_jobs=None.
        trained.fit(table.drop(columns=_TARGET), table[_TARGET])
    return install(model, _as_local(trained.to_local(), params))


def shared_parts(model: RecursiveForecaster) -> RecursiveForecaster:
    """What the partitions share of a fitted model: all that it has learned, but no history."""
    like = without_history(model)
    return like.set_params(target_transformer=fitted_target_transformers(model))


def with_history(like: RecursiveForecaster, X: pd.DataFrame, y: pd.Series) -> RecursiveForecaster:
    """A forecaster of these series that has the features and the regressor of `like`."""
    model = clone(like)
    fit_features(model, X, y, like)
    return model


def _fit_first(model: RecursiveForecaster, data: Partitions) -> RecursiveForecaster:
    """Fit everything but the regressor on the first partition that has series long enough."""
    dask = import_extra("dask", "dask")
    errors = []
    for part in data.parts:
        fitted = dask.delayed(_fit_features)(
            dask.delayed(model, traverse=False), part, data.schema
        ).compute()
        if isinstance(fitted, RecursiveForecaster):
            break
        errors += [] if fitted is None else [fitted]
    else:
        raise errors[0]
    encoding = encoding_of(fitted)
    if fitted.series_feature and encoding is not None:
        for name in data.schema.series:
            if name in encoding.labels:
                encoding.labels[name] = pd.Index(sorted(data.keys[name].unique().tolist()))
    return fitted


def _fit_features(
    model: RecursiveForecaster, part: pd.DataFrame, schema: Schema
) -> RecursiveForecaster | ValueError | None:
    if not len(part):
        return None
    X, y = schema.read(part)
    model = clone(model)
    with recorded_warnings():  # they come again with the training table
        try:
            fit_features(model, X, y)
        except ValueError as error:
            return error
    return model


def _training_table(
    like: RecursiveForecaster, part: pd.DataFrame, schema: Schema, seed: int
) -> pd.DataFrame:
    if not len(part):
        return pd.DataFrame()
    X, y = schema.read(part)
    with forwarded_warnings():
        try:
            features, target = fit_features(clone(like), X, y, like)
        except ValueError as error:
            Naive().fit(X, y)  # raises if the data itself is at fault
            warn_fallback(f"A partition of {len(y)} rows is left out of training: {error}")
            return pd.DataFrame()
    keys = np.random.default_rng(seed).integers(2**62, size=len(target))
    return features.reset_index(drop=True).assign(
        **{_TARGET: np.asarray(target), _SHUFFLE_KEY: keys}
    )


def _in_shuffled_order(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values(_SHUFFLE_KEY).drop(columns=_SHUFFLE_KEY)


def _no_rows(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[:0]


def _as_local(regressor: Any, params: dict[str, Any]) -> Any:
    """Drop the cluster's settings, so that a later fit of a clone runs on its own machine."""
    for name in set(regressor.get_params()) - set(params):
        regressor._other_params.pop(name, None)  # noqa: SLF001 (LightGBM cannot unset a parameter)
        vars(regressor).pop(name, None)
    return regressor.set_params(n_jobs=params["n_jobs"])
