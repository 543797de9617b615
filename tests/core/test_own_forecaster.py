"""Models written on the public bases, and the checks that catch their faults."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import skts
from skts.base import BaseForecaster, LocalForecaster
from skts.testing import check_forecaster
from skts.testing._contract import CHECKS
from skts.testing._data import daily, panel


class RecentMean(LocalForecaster):
    _uses_covariates = False

    def __init__(self, window=4, *, target_transformer=None):
        self.window = window
        self.target_transformer = target_transformer

    def _fit_series(self, series):
        return None

    def _forecast_series(self, state, series, future):
        return np.full(len(future), series.y[-self.window :].mean())


class LastOfPanel(BaseForecaster):
    _uses_covariates = False

    def _fit(self, history):
        pass

    def _forecast(self, history, future):
        last = [pd.Series(history.y[rows]).dropna().iloc[-1] for rows in history.slices()]
        return future.per_row(last)


def ahead(future):
    return np.concatenate([np.arange(1, n + 1) for n in future.lengths])


class WithQuantiles(LastOfPanel):
    def _quantiles(self, history, future, quantiles):
        spread = np.sqrt(ahead(future))[:, None] * norm.ppf(quantiles)
        return self._forecast(history, future)[:, None] + spread


class WithPaths(LastOfPanel):
    def _simulate(self, history, future, n_paths, seeds):
        draws = zip(seeds, future.lengths, strict=True)
        walks = [np.random.default_rng(s).normal(size=(n, n_paths)).cumsum(0) for s, n in draws]
        return self._forecast(history, future)[:, None] + np.concatenate(walks)


class LaggedVisits(LocalForecaster):
    """It would use the future of visits if it were ever shown any."""

    def __init__(self, past_covariates=("visits",)):
        self.past_covariates = past_covariates

    def _fit_series(self, series):
        return series.names.index("visits")

    def _forecast_series(self, column, series, future):
        return series.y[-1] + np.nan_to_num(future.X[:, column])


def walks(n_series, n, seed=0):
    index = pd.MultiIndex.from_product([range(n_series), pd.date_range("2020", periods=n)])
    steps = np.random.default_rng(seed).normal(size=(n_series, n))
    return pd.Series(100 + steps.cumsum(axis=1).ravel(), index)


@pytest.mark.parametrize(
    "model", [RecentMean(), LastOfPanel(), WithQuantiles(), WithPaths(), LaggedVisits()], ids=repr
)
def test_two_hooks_keep_the_whole_contract(model):
    check_forecaster(model)


def test_fitted_values_and_update_equal_a_rolling_mean():
    _, y = daily()
    model = RecentMean().fit(None, y[:70]).update(None, y[70:])
    assert_allclose(model.residuals_, y - y.rolling(4, 1).mean().shift())
    assert_allclose(model.forecast(1)["forecast"], y[-4:].mean())
    _, y = panel()
    assert_allclose(LastOfPanel().fit(None, y).residuals_, y.groupby("shop").diff())


def test_a_model_that_needs_a_season_has_a_warm_up():
    class WeekAgo(RecentMean):
        def _forecast_series(self, state, series, future):
            return np.full(len(future), series.y[-series.season_length])

    _, y = daily()
    assert_allclose(WeekAgo().fit(None, y).residuals_, y.diff(7))


@pytest.mark.parametrize("model", [RecentMean(1), LastOfPanel()], ids=repr)
def test_default_intervals_and_paths_are_those_of_a_random_walk(model):
    model.fit(None, walks(20, 200))
    table = model.forecast(9, level=80)
    std = ((table["upper_80"] - table["lower_80"]) / (2 * norm.ppf(0.9))).to_numpy()
    assert_allclose(std.reshape(20, 9).mean(axis=0), np.sqrt(np.arange(1, 10)), rtol=0.12)
    totals = model.simulate(table.index, 500).reshape(20, 9, 500).sum(axis=1)
    assert_allclose(totals.std(axis=1).mean(), np.sqrt((np.arange(1, 10) ** 2).sum()), rtol=0.15)


def test_default_intervals_are_not_fooled_by_a_model_that_remembers_its_training_rows():
    class Memory(RecentMean):
        def _fit_series(self, series):
            return pd.Series(series.y, series.times)

        def _forecast_series(self, seen, series, future):
            return seen.reindex(future.times).fillna(seen.mean())

    y = pd.Series(np.random.default_rng(0).normal(size=200), pd.date_range("2020", periods=200))
    table = Memory().fit(None, y).forecast(1, level=80)
    assert_allclose(table["upper_80"] - table["lower_80"], 2 * norm.ppf(0.9), rtol=0.25)


def test_paths_from_quantiles_have_the_steps_of_a_random_walk():
    model = WithQuantiles().fit(None, daily()[1])
    paths = model.simulate(model.forecast(8).index, 5000)
    assert_allclose(paths.std(axis=1), np.sqrt(np.arange(1, 9)), rtol=0.05)
    assert_allclose(np.diff(paths, axis=0).std(axis=1), 1, rtol=0.05)


def test_gaps_are_filled_from_the_past_with_a_warning():
    with pytest.warns(skts.FallbackWarning, match="1 missing value"):
        model = RecentMean(3).fit(None, [1.0, 2.0, np.nan, 8.0])
    assert model.forecast(1)["forecast"].item() == 4


def test_hooks_cannot_change_the_history():
    class Writes(RecentMean):
        _allows_missing_target = True

        def _fit_series(self, series):
            series.y[:] = 0

    class WritesCovariates(LastOfPanel):
        _uses_covariates = True

        def _fit(self, history):
            history.X.loc[:, "price"] = 0.0

        def _forecast(self, history, future):
            return np.full(len(future), history.X["price"].iloc[-1])

    X, y = daily()
    with pytest.raises(ValueError, match="read-only"):
        Writes().fit(X, y)
    assert_array_equal(WritesCovariates().fit(X[:-1], y[:-1]).predict(X[-1:]), X["price"][-2:-1])


def test_a_wrong_shape_names_the_hook():
    class Scalar(RecentMean):
        def _forecast_series(self, state, series, future):
            return series.y[-1]

    with pytest.raises(ValueError, match=r"Scalar._forecast_series must return .* \(3,\)"):
        Scalar().fit(*daily()).forecast(3)


def test_it_is_saved_and_loaded(tmp_path):
    model = RecentMean(target_transformer=skts.BoxCox(0)).fit(*panel())
    skts.save(model, tmp_path / "own.skts", trusted=[RecentMean])
    loaded = skts.load(tmp_path / "own.skts", trusted=[RecentMean])
    assert loaded.forecast(3, level=80).equals(model.forecast(3, level=80))


class KeepsTheLevel(RecentMean):
    def _fit_series(self, series):
        return series.y[-4:].mean()

    def _forecast_series(self, level, series, future):
        return np.full(len(future), level)


class CentredFit(RecentMean):
    def _fitted_series(self, state, series):
        return pd.Series(series.y).rolling(3, 1, center=True).mean()


class Unseeded(RecentMean):
    def _simulate_series(self, state, series, future, n_paths, rng):
        return np.random.default_rng().normal(size=(len(future), n_paths))


class IgnoresGaps(RecentMean):
    _allows_missing_target = True


class DependsOnTheHorizon(RecentMean):
    def _forecast_series(self, state, series, future):
        return np.linspace(series.y[-1], series.y.mean(), len(future))


class ByPosition(LastOfPanel):
    def _fit(self, history):
        self.means_ = np.array([np.nanmean(history.y[rows]) for rows in history.slices()])

    def _forecast(self, history, future):
        return future.per_row(np.resize(self.means_, len(future.ids)))


class OneSegmentPerSeries(LastOfPanel):
    def _forecast(self, history, future):
        last = pd.Series(history.y).groupby(history.per_row(history.ids)).last()
        return future.per_row(last[future.ids].to_numpy())


class ChangesItsParameter(RecentMean):
    def _fit_series(self, series):
        self.window = min(self.window + 1, len(series))


class PathsDisagree(WithPaths):
    def _quantiles(self, history, future, quantiles):
        return self._forecast(history, future)[:, None] + 0.1 * norm.ppf(quantiles)


@pytest.mark.parametrize(
    ("broken", "check"),
    [
        (KeepsTheLevel, "latest_values"),
        (CentredFit, "no_leaks"),
        (Unseeded, "intervals"),
        (IgnoresGaps, "gaps"),
        (DependsOnTheHorizon, "horizon"),
        (ByPosition, "series_labels"),
        (OneSegmentPerSeries, "earlier_cutoffs"),
        (ChangesItsParameter, "parameters"),
        (PathsDisagree, "intervals"),
    ],
)
def test_check_forecaster_catches_a_broken_model(broken, check):
    with pytest.raises(AssertionError, match=f"- {check}: "):
        check_forecaster(broken(), skip=CHECKS.keys() - {check})


class LastOfEach:
    """It inherits nothing."""

    def fit(self, X, y):
        self.seen = y[:0]
        return self.update(X, y)

    def update(self, X, y):
        self.seen = pd.concat([self.seen, y]).sort_index()
        return self

    def predict(self, X):
        if X.index.nlevels == 1:
            return np.full(len(X), self.seen.iloc[-1])
        return self.seen.groupby(level=0).last()[X.index.get_level_values(0)].to_numpy()


class IgnoresUpdates(LastOfEach):
    def update(self, X, y):
        self.seen = y if self.seen.empty else self.seen
        return self


def test_check_forecaster_takes_an_estimator_that_inherits_nothing():
    others = CHECKS.keys() - {"rows", "update", "latest_values"}
    check_forecaster(LastOfEach(), skip=others)
    with pytest.raises(AssertionError, match="- latest_values: "):
        check_forecaster(IgnoresUpdates(), skip=others)


def test_check_forecaster_refuses_bad_arguments():
    with pytest.raises(TypeError, match="instance"):
        check_forecaster(RecentMean)
    with pytest.raises(ValueError, match="names no check"):
        check_forecaster(RecentMean(), skip=["gap"])


def test_a_hook_may_be_a_static_method():
    class Last(LocalForecaster):
        @staticmethod
        def _fit_series(series):
            return None

        @classmethod
        def _forecast_series(cls, state, series, future):
            return [series.y[-1]] * len(future)

    assert Last().fit(None, [1.0, 3.0]).forecast(2)["forecast"].tolist() == [3.0, 3.0]


class TenAgo(LastOfPanel):
    def _fit(self, history):
        self.columns_ = self.n_features_in_

    def _forecast(self, history, future):
        return future.per_row([history.y[rows][-10] for rows in history.slices()])


def test_default_intervals_pass_over_the_origins_that_are_too_early_for_the_model():
    y = walks(2, 60).iloc[40:]  # the first series has 20 values
    table = TenAgo().fit(None, y).forecast(1, level=80)
    errors = y.loc[0].diff(10).dropna()
    std = (table["upper_80"] - table["lower_80"]) / (2 * norm.ppf(0.9))
    assert_allclose(std.iloc[0], np.sqrt((errors**2).mean()), rtol=0.1)


@pytest.mark.parametrize("aggregate", [None, "cumulative"])
def test_the_batches_of_a_panel_share_one_backtest(aggregate, monkeypatch):
    fits = []

    class Counted(LastOfPanel):
        def _fit(self, history):
            fits.append(history)

    model = Counted().fit(None, walks(3, 60))
    whole = model.forecast(2, level=80, aggregate=aggregate)
    n_fits = len(fits) - 1
    model.fit(None, walks(3, 60))
    fits.clear()
    monkeypatch.setattr("skts.core._limits._VALUES_PER_BATCH", 1)
    assert_allclose(model.forecast(2, level=80, aggregate=aggregate), whole)
    assert len(fits) == n_fits


def test_an_update_in_place_is_caught():
    class InPlace(LastOfPanel):
        def _fit(self, history):
            self.means_ = dict.fromkeys(history.ids, 0.0)

        def _update(self, history, before):
            self.means_[0] = history.y.mean()

        def _forecast(self, history, future):
            return future.per_row([self.means_[series] for series in future.ids])

    others = CHECKS.keys() - {"update_of_a_copy"}
    with pytest.raises(AssertionError, match="changed the original"):
        check_forecaster(InPlace(), skip=others)
