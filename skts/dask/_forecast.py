"""Forecasting a long table partition by partition."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skts.compose._hierarchical import HierarchicalForecaster
from skts.compose._per_series import PerSeriesForecaster
from skts.core import _dispatch
from skts.core._base import BaseForecaster
from skts.core._errors import first_few, import_extra, warn_fallback
from skts.core._features import FrameTransformer
from skts.core._horizon import CUMULATIVE
from skts.core._introspection import last_estimator
from skts.core._limits import check_horizon
from skts.core._local import LocalForecaster
from skts.core._means import check_point
from skts.core._parallel import single_threaded
from skts.core._params import ESTIMATOR, check_params, check_value
from skts.core._periods import Periods, read_frequency
from skts.core._target_chain import place_of_auto
from skts.core._uncertainty import interval_quantiles
from skts.core._user_hooks import is_users_hook
from skts.dask._global import shared_parts, train, trainable, with_history
from skts.dask._partitions import (
    Partitions,
    Schema,
    batch_numbers,
    forwarded_warnings,
    partition,
    without_categories,
)
from skts.model_selection._nested import nested_estimators
from skts.models.baselines._base import Baseline
from skts.models.baselines._naive import Naive
from skts.models.reduction._base import ReductionForecaster
from skts.models.reduction._recursive import RecursiveForecaster
from skts.models.window._base import WindowForecaster

# A fit takes a few hundred bytes for each row, so this leaves most of a 2 GB worker free.
_ROWS_PER_BATCH = 1_000_000
# A second task for each thread evens out their times; more would each scan the partition again.
_TASKS_PER_THREAD = 2
# With fewer series, a task spends more on reading its rows than on most models.
_FEWEST_SERIES_PER_TASK = 20


def forecast(
    model: Any,
    data: Any,
    horizon: int,
    *,
    time: str,
    target: str,
    series: Any,
    X: Any = None,
    level: float | Iterable[float] | None = None,
    aggregate: str | None = None,
    point: str | None = None,
) -> Any:
    """Forecast every series of a table that need not fit in memory.

    The table is read once now, to check it. The rest happens partition by partition when the
    result is computed or written, on the current Dask scheduler. Partitions are regrouped first
    if a series is spread over several.

    Parameters
    ----------
    model : forecaster or Pipeline
        A local model is fitted to each series. A fitted `RecursiveForecaster` keeps its regressor,
        and an unfitted one is first trained on all partitions, as by `skts.dask.fit`. A model
        that chooses or calibrates by backtesting does so within each partition.
    data : Dask DataFrame, or the path of a folder of Parquet files
        One row per series and time. Its other columns are covariates.
    horizon : int
        How many steps.
    time, target : str
        The columns with the time and the values to forecast.
    series : str or list of str
        The columns that name the series.
    X : Dask or pandas DataFrame, or the path of Parquet files, optional
        Future covariates, with the time and series columns. Only its series are forecast.
    level : float or list of float, optional
        Interval levels in percent.
    aggregate : str, optional
        "cumulative" for running totals, or a period, such as "week" or the pandas frequency "W",
        for the total of each. Their intervals come from simulated paths. A multiple such as "2W"
        is refused, since each partition would count its periods from another start.
    point : {"mean", "median"}, optional
        What the column `forecast` is. Means add up, over steps and over series; medians do not.
        By default it is the model's own point, as from `predict`, and for totals the mean.

    Returns
    -------
    Dask DataFrame
        The series and time columns, `forecast`, bounds such as `lower_80` and `upper_80`, and
        `failure`: why a series got the naive forecast instead, or else empty text.

    Notes
    -----
    On Linux, Dask's workers hand freed memory back to the system at once, which slows light models
    down. To turn that off, set "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_" to None
    in `dask.config` before the cluster starts.

    Examples
    --------
    >>> import dask.dataframe as dd, skts
    >>> table = skts.datasets.load_tourism()[1].rename("nights").reset_index()
    >>> result = skts.dask.forecast(
    ...     skts.SeasonalNaive(), dd.from_pandas(table, npartitions=2), 4,
    ...     time="quarter", target="nights", series=["state", "zone"],
    ... )
    >>> list(result.columns), len(result)
    (['state', 'zone', 'quarter', 'forecast', 'failure'], 80)
    """
    dask = import_extra("dask", "dask")
    frames = import_extra("dask.dataframe", "dask")
    check_value("model", model, ESTIMATOR)
    check_horizon(horizon)
    check_point(point)
    columns = ["forecast", *interval_quantiles(level)]
    is_trained = isinstance(model, RecursiveForecaster) and model.__sklearn_is_fitted__()
    is_global = isinstance(last_estimator(model), ReductionForecaster)
    if not is_trained:
        model = _untrained(model) if is_global else _local(model)
    table = partition(data, time, target, series, X)
    schema = table.schema if is_global else without_categories(table.schema)
    if clash := {*columns, "failure"} & {time, *schema.series}:
        raise ValueError(f"The result has a column {first_few(map(repr, clash))}. Rename yours.")
    time_dtype = _time_dtype(table, aggregate)
    if is_global:
        model = shared_parts(model if is_trained else train(model, table))
    dtypes = {**table.keys.dtypes, time: time_dtype, **dict.fromkeys(columns, float)}
    empty = pd.DataFrame(columns=[*dtypes, "failure"]).astype(dtypes | {"failure": "string"})
    may_split = is_global or _is_fitted_per_series(model)
    job = _Job(model, is_global, may_split, schema, horizon, level, aggregate, point, empty)
    shared_job = dask.delayed(job, traverse=False)
    futures = table.future or [None] * len(table.parts)
    # A global model calibrates its intervals within a task, so the cluster's size must not matter.
    n_tasks = _tasks_per_partition(table) if may_split and not is_global else 1
    results = [
        dask.delayed(_forecast_partition)(shared_job, part, future, task, n_tasks)
        for part, future in zip(table.parts, futures, strict=True)
        for task in range(n_tasks)
    ]
    return frames.from_delayed(results, meta=empty, verify_meta=False)


@dataclass
class _Job:
    model: Any
    is_global: bool
    may_split: bool  # whether the series of a partition may be forecast in several batches
    schema: Schema
    horizon: int
    level: Any
    aggregate: str | None
    point: str | None
    empty: pd.DataFrame  # the result's columns and dtypes


def _time_dtype(table: Partitions, aggregate: str | None) -> Any:
    """The type of the result's time column. A bad `aggregate` is refused now, not in a task."""
    if aggregate is None or aggregate == CUMULATIVE:
        return table.times.dtype
    if read_frequency(aggregate).n > 1:
        raise ValueError(
            f"Each partition would count the periods of aggregate={aggregate!r} from another "
            "start. Choose a single period, such as 'W' or 'MS'."
        )
    if table.schema.axis is None:
        return table.times.dtype
    periods = Periods.read(aggregate, table.schema.axis)
    return periods.labels(periods.of(table.times[:1])).dtype


def _untrained(model: Any) -> RecursiveForecaster:
    if last_estimator(model).__sklearn_is_fitted__():
        raise ValueError(
            "Of fitted global models, only a RecursiveForecaster itself can forecast partitions. "
            "Move the steps in front into it, as in RecursiveForecaster(make_pipeline(...)), or "
            "pass a search's best_estimator_."
        )
    return trainable(model)


def _local(model: Any) -> Any:
    """A single-threaded copy of a model that can be fitted to each partition by itself."""
    for part in nested_estimators(model, opaque=PerSeriesForecaster):
        if isinstance(part, HierarchicalForecaster):
            raise ValueError(
                "A hierarchy needs all its series at once, so it cannot be forecast partition by "
                "partition. Fit it under joblib.parallel_config('dask') to use the cluster."
            )
        if isinstance(part, BaseForecaster):
            check_params(part)
        is_plain = part is last_estimator(model) and not isinstance(part, BaseForecaster)
        reads_group = getattr(part, "groupby", None) is not None
        is_own_global = is_users_hook(part, "_fit") and not isinstance(part, LocalForecaster)
        is_global = is_own_global or isinstance(part, ReductionForecaster | WindowForecaster)
        if is_plain or reads_group or is_global:
            raise ValueError(
                f"{type(part).__name__} learns from all series together, so its forecasts would "
                "depend on how the data is partitioned. For one model per series, wrap the whole "
                "model in skts.PerSeriesForecaster."
            )
    return single_threaded(model)


def _is_fitted_per_series(model: Any) -> bool:
    """Whether a series gets the same forecast whichever others are fitted with it."""
    kinds = PerSeriesForecaster | LocalForecaster | Baseline | FrameTransformer | Pipeline
    parts = nested_estimators(model, opaque=PerSeriesForecaster)
    transformers = [getattr(part, "target_transformer", None) for part in parts]
    is_chosen_together = any(place_of_auto(given) is not None for given in transformers)
    return not is_chosen_together and all(isinstance(part, kinds) for part in parts)


def _tasks_per_partition(table: Partitions) -> int:
    """Enough to keep every thread of a cluster busy. Without one, threads would share the GIL."""
    try:
        client = import_extra("distributed", "dask").get_client()
    except ValueError:
        return 1
    n_threads = sum(client.nthreads().values())
    n_tasks = min(_TASKS_PER_THREAD * n_threads, len(table.keys) // _FEWEST_SERIES_PER_TASK)
    return max(math.ceil(n_tasks / len(table.parts)), 1) if n_threads > 1 else 1


def _forecast_partition(
    job: _Job, part: pd.DataFrame, future: pd.DataFrame | None, task: int, n_tasks: int
) -> pd.DataFrame:
    """Forecast this task's part of the partition's series, in batches that are small in memory."""
    per_task = max(math.ceil(len(part) / n_tasks / _ROWS_PER_BATCH), 1) if job.may_split else 1
    if n_tasks * per_task == 1:
        return _forecast_series(job, part, future)
    batches, future_batches = batch_numbers(part, future, job.schema, n_tasks * per_task)
    results = []
    for batch in range(task * per_task, (task + 1) * per_task):
        ahead = None if future is None else future[future_batches == batch]
        results.append(_forecast_series(job, part[batches == batch], ahead))
    return pd.concat(results, ignore_index=True)


def _forecast_series(job: _Job, part: pd.DataFrame, future: pd.DataFrame | None) -> pd.DataFrame:
    if future is not None and len(future) and not len(part):
        unknown = future[job.schema.series].drop_duplicates().to_numpy().tolist()
        raise ValueError(f"These series of X are not in the data: {first_few(unknown)}.")
    if not len(part) or (future is not None and not len(future)):
        return job.empty
    X, y = job.schema.read(part)
    with forwarded_warnings():
        try:
            model = with_history(job.model, X, y) if job.is_global else clone(job.model).fit(X, y)
            reasons = last_estimator(model).failures_["reason"].astype(object)
        except ValueError as error:
            # In one process these would be a few bad series among good ones.
            model = Naive().fit(X, y)
            reasons = pd.Series(str(error), model.cutoff_.index)
            warn_fallback(
                f"No series of a partition can be fitted: {first_few(map(repr, reasons.index))}. "
                f"They get the naive forecast; the column 'failure' says why: {error}"
            )
        ahead = None if future is None else job.schema.read_future(future)
        result = _dispatch.forecast(
            model, job.horizon, ahead, job.level, aggregate=job.aggregate, point=job.point
        )
    result["failure"] = ""
    if len(reasons):
        result["failure"] = reasons.reindex(result.index.droplevel(-1), fill_value="").to_numpy()
    return result.reset_index().astype(job.empty.dtypes)
