"""The rules that every forecaster keeps. The docstring of each check is shown when it fails."""

import copy
import inspect
import pickle
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skts.core._base import BaseForecaster
from skts.core._dispatch import forecast
from skts.core._handle import ForecasterHandle
from skts.core._introspection import declared_past_covariates
from skts.core._parallel import run_tasks
from skts.core._user_hooks import is_users_hook
from skts.features._fourier import FourierFeatures
from skts.testing._data import HORIZON, Split, daily, panel, split
from skts.transforms._box_cox import BoxCox
from skts.transforms._clip import Clipper

# Loose enough for a model that computes in single precision.
_TOLERANCE = 1e-5

CHECKS: dict[str, Callable[[Any], None]] = {}


def _check(function: Callable[[Any], None]) -> Callable[[Any], None]:
    CHECKS[function.__name__] = function
    return function


def _require(condition: Any, problem: str) -> None:
    if not condition:
        raise AssertionError(problem)


def _require_same(found: Any, expected: Any, problem: str, rtol: float = _TOLERANCE) -> None:
    found = np.asarray(found, dtype=np.float64)
    expected = np.asarray(expected, dtype=np.float64)
    _require(found.shape == expected.shape, f"{problem}: shape {found.shape}, not {expected.shape}")
    differs = ~np.isclose(found, expected, rtol=rtol, atol=1e-9)
    if differs.any():
        raise AssertionError(f"{problem}: {found[differs][0]:.8g}, not {expected[differs][0]:.8g}")


def _require_finite(values: Any, what: str) -> None:
    _require(np.isfinite(np.asarray(values, dtype=np.float64)).all(), f"{what} hold NaN or inf")


def _daily(model: Any, n: int = 84) -> tuple[pd.DataFrame, pd.Series]:
    return daily(n, extra=declared_past_covariates(model))


def _panel(model: Any) -> tuple[pd.DataFrame, pd.Series]:
    return panel(extra=declared_past_covariates(model))


def _both_shapes(model: Any) -> Iterator[Split]:
    yield split(*_daily(model))
    yield split(*_panel(model))


def _past_only(model: Any, X: pd.DataFrame) -> pd.DataFrame:
    """`X` without the covariates that need a future."""
    return X[declared_past_covariates(model)]


@_check
def parameters(model: Any) -> None:
    """`__init__` stores its arguments under their own names, and `fit` changes no input."""
    X, y = _daily(model)
    X_given = X.copy()
    y_given = y.copy()
    fitted = clone(model)
    before = {name: repr(value) for name, value in fitted.get_params(deep=False).items()}
    _require(fitted.fit(X_given, y_given) is fitted, "fit does not return the forecaster")
    for name, value in fitted.get_params(deep=False).items():
        _require(repr(value) == before[name], f"fit changed the parameter {name}")
    _require(X_given.equals(X) and y_given.equals(y), "fit changed X or y")


@_check
def rows(model: Any) -> None:
    """Item i answers row i, with a finite value that is the same on every call."""
    for X, y, future, _ in _both_shapes(model):
        fitted = clone(model).fit(X, y)
        expected = fitted.predict(future)
        _require(type(expected) is np.ndarray, "predict does not return an array")
        _require(expected.shape == (len(future),), "predict does not return a value per row")
        _require_finite(expected, "the forecasts")
        _require_same(fitted.predict(future), expected, "a second call differs")
        order = np.r_[np.random.default_rng(0).permutation(len(future)), 0, 0]
        shuffled = fitted.predict(future.iloc[order, ::-1])
        _require_same(shuffled, expected[order], "shuffled rows and columns differ")
        with_past = fitted.predict(pd.concat([future, X.iloc[-3:]]))
        _require_same(with_past[:-3], expected, "training rows in the same call change it")
        table = fitted.forecast(HORIZON, future)
        _require_same(table["forecast"].loc[future.index], expected, "forecast is not predict")


@_check
def horizon(model: Any) -> None:
    """A longer horizon leaves the first steps and their quantiles as they are."""
    X, y = _daily(model)
    fitted = clone(model).fit(_past_only(model, X), y)
    longer = fitted.forecast(HORIZON, level=80)
    _require_same(fitted.forecast(2, level=80), longer[:2], "the first two steps differ")


@_check
def series_labels(model: Any) -> None:
    """Series are matched by label: look parameters up by `ids`, never by position."""
    X, y, future, _ = split(*_panel(model))
    y = y * y.index.get_level_values("shop").map({"a": 1, "b": 2, "c": 3})
    fitted = clone(model).fit(X, y)
    expected = fitted.predict(future)
    backwards = clone(model).fit(X[::-1], y[::-1])
    _require_same(backwards.predict(future), expected, "training rows in reverse order differ")
    if len(fitted.forecast(HORIZON, future)) == len(future):  # a hierarchy needs all its series
        is_last = future.index.get_level_values("shop") == "c"
        alone = fitted.predict(future[is_last])
        _require_same(alone, expected[is_last], "one series asked for alone differs")


@_check
def pickling(model: Any) -> None:
    """A pickled copy gives the same forecasts, and so does a second fit."""
    X, y, future, _ = split(*_daily(model))
    fitted = clone(model).fit(X, y)
    expected = fitted.predict(future)
    _require_same(_copy(fitted).predict(future), expected, "the copy differs")
    fitted.fit(X, y[::-1].to_numpy() * 2).fit(X, y)
    _require_same(fitted.predict(future), expected, "a second fit on the same data differs")


def _copy(fitted: Any) -> Any:
    try:
        pickle.dumps(type(fitted))
    except (pickle.PicklingError, AttributeError):  # a class defined inside a function
        return copy.deepcopy(fitted)
    return pickle.loads(pickle.dumps(fitted))


@_check
def intervals(model: Any) -> None:
    """Quantiles are ordered and agree with the paths, which depend on `random_state` alone."""
    for X, y, future, _ in _both_shapes(model):
        fitted = clone(model).fit(X, y)
        table = fitted.forecast(HORIZON, future, level=[50, 80]).loc[future.index]
        quantiles = fitted.predict_quantiles(future, [0.1, 0.25, 0.75, 0.9])
        _require_finite(quantiles, "the quantiles")
        bounds = table[["lower_80", "lower_50", "upper_50", "upper_80"]]
        _require_same(bounds, quantiles, "the intervals are not the quantiles")
        _require((np.diff(quantiles) >= 0).all(), "quantiles cross")
        _require((quantiles[:, 0] < quantiles[:, -1]).all(), "an interval on noisy data is empty")

        paths = fitted.simulate(future, 400, random_state=1)
        _require(paths.shape == (len(future), 400), "the paths are not rows by paths")
        _require_same(fitted.simulate(future, 400, random_state=1), paths, "one seed, other paths")
        other_paths = fitted.simulate(future, 400, random_state=2)
        _require(not np.array_equal(other_paths, paths), "two seeds give the same paths")
        share = ((quantiles[:, :1] <= paths) & (paths <= quantiles[:, -1:])).mean()
        _require(0.65 < share < 0.95, f"{share:.0%} of the paths lie in the 80% interval")


@_check
def points(model: Any) -> None:
    """A point lies within its interval, half the paths lie below the median, and means add up."""
    if "point" not in inspect.signature(model.forecast).parameters:  # a user's own version
        return
    X, y, future, _ = split(*_daily(model))
    fitted = clone(model).fit(X, y)
    table = fitted.forecast(HORIZON, future, level=80, point="mean")
    means = table["forecast"]
    totals = fitted.forecast(HORIZON, future, level=80, aggregate="cumulative")
    _require_same(totals["forecast"], means.cumsum(), "a total is not the sum of the means")
    for name, found in {"mean": table, "total": totals}.items():
        is_within = found["forecast"].between(found["lower_80"], found["upper_80"])
        _require(is_within.all(), f"a {name} lies outside its 80% interval")

    # The sampling error of 2,000 paths is a tenth of the room that these leave. Past the first
    # step, a recursion of trees and the mean of its paths drift apart.
    paths = fitted.simulate(future, 2000)
    distance = abs(paths[0].mean() - means.iloc[0]) / paths[0].std()
    _require(distance < 0.25, "the mean is not that of the paths")
    medians = fitted.forecast(HORIZON, future, point="median").to_numpy()
    fewer_side = min((paths <= medians).mean(), (paths >= medians).mean())
    _require(fewer_side > 0.4, f"only {fewer_side:.0%} of the paths lie on one side of the median")


@_check
def threads(model: Any) -> None:
    """Threads that ask one model for its first intervals at once all get the same."""
    X, y, future, _ = split(*_daily(model))
    fitted = clone(model).fit(X, y)
    expected = _copy(fitted).predict_quantiles(future, [0.1, 0.9])
    tasks = [(future, [0.1, 0.9])] * 3
    for found in run_tasks(fitted.predict_quantiles, tasks, n_jobs=3, require="sharedmem"):
        _require_same(found, expected, "the quantiles differ")


@_check
def fitted_values(model: Any) -> None:
    """Training rows get one-step predictions, and `residuals_` is the target less those."""
    for X, y, _, _ in _both_shapes(model):
        fitted = clone(model).fit(X, y)
        values = fitted.predict(X)
        _require_finite(values, "the fitted values")
        residuals = fitted.residuals_.loc[y.index]
        known = residuals.notna().to_numpy()
        _require(known.mean() > 0.6, f"only {known.mean():.0%} of the rows have a residual")
        _require_same(values[known], (y - residuals)[known], "they do not add up to the target")
        _require(residuals.std() > 0.1, "the fitted values repeat the target, noise included")


@_check
def no_leaks(model: Any) -> None:
    """No value at or after a row's time changes that row's one-step prediction."""
    for X, y, later, actual in _both_shapes(model):
        fitted = clone(model).fit(X, y)
        times = later.index.get_level_values(-1)
        change = times.unique()[4]
        as_is = _copy(fitted).update(later, actual).predict(later)
        tripled = _copy(fitted).update(later, actual.where(times < change, actual * 3))
        upto = times <= change
        _require_same(tripled.predict(later)[upto], as_is[upto], "a later value changes it")


@_check
def past_covariates(model: Any) -> None:
    """A forecast neither needs nor reads the future of the columns in `past_covariates`."""
    if names := declared_past_covariates(model):
        X, y, future, _ = split(*_daily(model))
        fitted = clone(model).fit(X, y)
        without = fitted.predict(future.drop(columns=names))
        _require_finite(without, "the forecasts")
        _require_same(fitted.predict(future), without, "their future values change it")


@_check
def update(model: Any) -> None:
    """`update` moves the cutoff, in pieces as at once, and refuses to change known values."""
    X, y = _daily(model)
    fitted = clone(model).fit(X[:70], y[:70])
    _require(fitted.cutoff_ == X.index[69], "cutoff_ is not the last training time")
    whole = _copy(fitted)
    _require(whole.update(X[70:78], y[70:78]) is whole, "update does not return the forecaster")
    pieces = _copy(fitted).update(X[70:73], y[70:73]).update(X[73:78], y[73:78])
    _require(whole.cutoff_ == pieces.cutoff_ == X.index[77], "cutoff_ did not move")
    expected = whole.predict(X[78:])
    _require_same(pieces.predict(X[78:]), expected, "two updates differ from one")
    try:
        whole.update(X[76:80], y[76:80] + 1)
    except ValueError:
        _require_same(whole.predict(X[78:]), expected, "a refused update left a trace")
    else:
        raise AssertionError("known values were changed without an error")


@_check
def update_of_a_copy(model: Any) -> None:
    """`_update` alters no attribute in place, since ensembles update shallow copies."""
    if not is_users_hook(model, "_update"):
        return
    X, y = _daily(model)
    fitted = clone(model).fit(X[:70], y[:70])
    expected = fitted.predict(X[70:])
    copy.copy(fitted).update(X[70:], 2 * y[70:])
    _require_same(fitted.predict(X[70:]), expected, "the update of a copy changed the original")


@_check
def latest_values(model: Any) -> None:
    """The latest values are read from the history that a forecast is handed, not kept from fit."""
    X, y = _daily(model, 280)
    X = _past_only(model, X)
    jump = 100
    shifted = y + jump * (np.arange(len(y)) >= 266)
    fitted = clone(model).fit(X[:266], y[:266])

    def first_step(forecaster: Any) -> float:
        return forecaster.forecast(1)["forecast"].iloc[0]

    plain = first_step(_copy(fitted).update(X[266:], y[266:]))
    moved = first_step(_copy(fitted).update(X[266:], shifted[266:]))
    # A curve over time ignores the new values too, but it moves along with the cutoff.
    if moved == plain == first_step(fitted):
        followed = first_step(clone(model).fit(X, shifted)) - first_step(clone(model).fit(X, y))
        _require(followed < 0.9 * jump, "a new fit follows a jump in level, but update ignores it")


@_check
def earlier_cutoffs(model: Any) -> None:
    """Forecasts from several cutoffs in one call, as in a backtest, equal those made one by one."""
    if not isinstance(model, BaseForecaster) or not ForecasterHandle(model).replays_history:
        return
    X, y = _daily(model)
    fitted = clone(model).fit(X[:72], y[:72])
    expected = [fitted.predict(X[72:78]), fitted.update(X[72:78], y[72:78]).predict(X[78:])]
    fitted.update(X[78:], y[78:])
    origins = X.index[[71, 77]].repeat(HORIZON)
    together = ForecasterHandle(fitted).predict_from(X[72:], origins)[:, 0]
    _require_same(together, np.concatenate(expected), "they differ")


@_check
def gaps(model: Any) -> None:
    """A missing row means the same as a missing value, and the forecast stays finite."""
    X, y = _daily(model)
    X = _past_only(model, X)
    missing = X.index[[30, 31, 55, 82]]
    dropped = clone(model).fit(X.drop(missing), y.drop(missing)).forecast(5)
    _require_finite(dropped, "the forecasts")
    is_missing = pd.Series(y.index.isin(missing), y.index)
    masked = clone(model).fit(X.mask(is_missing, axis=0), y.mask(is_missing)).forecast(5)
    _require_same(masked, dropped, "they differ")


@_check
def late_target(model: Any) -> None:
    """Rows without a value at the end of a series mean the same as no rows."""
    X, y = _daily(model)
    fitted = clone(model).fit(X[:78], y[:78])
    expected = fitted.forecast(3, X[78:81], level=80)[2:]
    late = clone(model).fit(X[:80], y[:80].mask(np.arange(80) >= 78))
    _require_same(
        late.forecast(1, X[80:81], level=80), expected, "the forecast or its interval differs"
    )


@_check
def input_forms(model: Any) -> None:
    """Row order, periods, a time column and plain arrays all give the same forecasts."""
    X, y, future, _ = split(*_daily(model))
    expected = clone(model).fit(X, y).predict(future)
    order = np.random.default_rng(0).permutation(len(X))
    forms = {
        "shuffled rows": (X.iloc[order], y.iloc[order], future),
        "periods": (X.to_period(), y.to_period(), future.to_period()),
        "a time column": (X.reset_index(), y.to_numpy(), future.reset_index()),
    }
    if not declared_past_covariates(model):  # an array's columns have no names
        forms["arrays"] = (X.to_numpy(), y, future.to_numpy())
    for name, (X_form, y_form, future_form) in forms.items():
        found = clone(model).fit(X_form, y_form).predict(future_form)
        _require_same(found, expected, f"the forecast from {name} differs")


@_check
def short_series(model: Any) -> None:
    """A very short series is forecast, or refused with a ValueError, and never sinks a panel."""
    for n in (1, 3):
        X, y = _daily(model, n)
        try:
            table = clone(model).fit(_past_only(model, X), y).forecast(2)
        except ValueError:
            continue
        _require_finite(table, f"the forecasts from {n} value(s)")
    X, y = _panel(model)
    keep = X.index.get_level_values("shop") != "b"
    keep |= X.index.get_level_values("date") == X.index.get_level_values("date").max()
    table = clone(model).fit(_past_only(model, X[keep]), y[keep]).forecast(3, level=50)
    _require_finite(table.loc[["a", "b", "c"]], "the forecasts of a panel with one short series")


@_check
def constant_series(model: Any) -> None:
    """A constant series is forecast as that constant, with finite intervals."""
    X, y = _daily(model)
    table = clone(model).fit(_past_only(model, X), y * 0 + 4).forecast(3, level=50)
    _require_finite(table, "the forecasts or their intervals")
    _require_same(table["forecast"], np.full(3, 4), "the forecast is another value", rtol=1e-3)


@_check
def clock_changes(model: Any) -> None:
    """Hourly data is forecast up to and across the hour that autumn repeats."""
    index = pd.date_range("2021-10-24", "2021-11-02", freq="h", tz="Europe/London")
    X = _past_only(model, _daily(model, len(index))[0]).set_axis(index)
    y = pd.Series(20 + np.random.default_rng(0).normal(size=len(index)) + index.hour, index)
    for steps in (60, 10):
        table = clone(model).fit(X[:-steps], y[:-steps]).forecast(steps)
        _require(table.index.equals(index[-steps:]), "the forecast has other times")
        _require_finite(table, "the forecasts")


@_check
def target_transformers(model: Any) -> None:
    """A `target_transformer` equals transforming the target by hand, and the forecast back."""
    if "target_transformer" not in model.get_params(deep=False):
        return
    X, y, future, _ = split(*_daily(model))
    inside = clone(model).set_params(target_transformer=[Clipper(), BoxCox(0)]).fit(X, y)
    outside = clone(model).set_params(target_transformer=None).fit(X, np.log(y))
    _require_same(inside.predict(future), np.exp(outside.predict(future)), "it differs", rtol=1e-4)


@_check
def pipelines(model: Any) -> None:
    """Behind date features, gaps and skipped steps get those features without being given."""
    X, y = _daily(model)
    X = _past_only(model, X).drop(y.index[40])
    y = y.drop(y.index[40])
    pipeline = make_pipeline(FourierFeatures({7: 1}), clone(model))
    pipeline.fit(X[:-HORIZON], y[:-HORIZON])
    expected = forecast(pipeline, HORIZON)["forecast"]
    _require_same(pipeline.predict(X[-2:]), expected[-2:], "the last two steps alone differ")
