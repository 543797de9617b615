import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.ensemble import BaggingRegressor, VotingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skts
from skts import RollingOriginSplit, backtest
from skts.model_selection import _engine

pytestmark = pytest.mark.filterwarnings("ignore::skts.FallbackWarning")


def electricity():
    X, y = skts.datasets.load_electricity()
    return X[:120], y[:120]


def ragged_panel(late_start=20):
    X, y = electricity()
    cuts = {"whole": slice(None), "late": slice(late_start, None), "early": slice(110)}
    return (
        pd.concat({name: X[cut] for name, cut in cuts.items()}, names=["site"]),
        pd.concat({name: y[cut] * len(name) for name, cut in cuts.items()}, names=["site"]),
    )


def recursive(**params):
    return skts.RecursiveForecaster(Ridge(), lags=3, **params)


def by_hand(model, X, y, cv, every):
    """The plain loop: fit or update, then predict."""
    forecasts, seen = [], None
    for number, (train, test) in enumerate(cv.split(X, y)):
        if number % every == 0:
            fitted = clone(model).fit(X.iloc[train], y.iloc[train])
        else:
            new = np.setdiff1d(train, seen)
            skts.update(fitted, X.iloc[new], y.iloc[new])
        seen = train
        forecasts.append(pd.Series(fitted.predict(X.iloc[test]), y.index[test]).sort_index())
    return pd.concat(forecasts)


MODELS = {
    "baseline": lambda: skts.SeasonalNaive(),
    "dates": lambda: make_pipeline(skts.CalendarFeatures(), recursive()),
    "differenced": lambda: recursive(target_transformer=[skts.SeriesScaler(), skts.Differencer(7)]),
    "lags in front": lambda: make_pipeline(skts.LagFeatures([7]), skts.Naive()),
    "no forecaster": lambda: make_pipeline(skts.FourierFeatures({7: 2}), Ridge()),
    "vote": lambda: VotingRegressor([("a", skts.Drift()), ("b", recursive())]),
}


@pytest.mark.parametrize(("refit", "every"), [(True, 1), (False, 99), (2, 2)])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("data", [electricity, ragged_panel])
def test_equals_a_plain_loop(data, name, refit, every):
    X, y = data()
    cv = RollingOriginSplit(5, 3, step=4)
    result = backtest(MODELS[name](), X, y, cv, refit)
    expected = by_hand(MODELS[name](), X, y, cv, every)
    assert result.predictions.index.equals(expected.index)
    assert_allclose(result.predictions["forecast"], expected)
    assert_array_equal(result.predictions["actual"], y.iloc[result.rows])
    assert len(result.fit_seconds) == -(-3 // every)


@pytest.mark.parametrize("align", ["date", "end"])
@pytest.mark.parametrize("name", ["baseline", "dates", "differenced"])
def test_the_batch_equals_stepping_through(name, align, monkeypatch):
    X, y = ragged_panel()
    X, y = X[[]].drop(X.index[[107, 108]]), y.drop(y.index[[107, 108]])
    y.iloc[100] = np.nan
    cv = RollingOriginSplit(4, 6, step=3, gap=1, align=align)
    with monkeypatch.context() as patch:
        patch.delattr(_engine, "_step_through")
        batch = backtest(MODELS[name](), X, y, cv, refit=False, level=80)
    monkeypatch.setattr(_engine, "_can_replay", lambda *arguments: False)
    stepped = backtest(MODELS[name](), X, y, cv, refit=False, level=80)
    pd.testing.assert_frame_equal(batch.predictions, stepped.predictions)


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("late_start", [20, 103])
@pytest.mark.parametrize("name", ["dates", "differenced"])
def test_no_later_value_changes_a_forecast(name, late_start, refit):
    X, y = ragged_panel(late_start)
    cv, cutoff = RollingOriginSplit(5, 4), pd.Timestamp("2014-04-20")
    tables = [
        backtest(MODELS[name](), X, target, cv, refit, level=80).predictions.drop(columns="actual")
        for target in (y, y.where(y.index.get_level_values(-1) <= cutoff, y * 5))
    ]
    early = tables[0]["cutoff"] <= cutoff
    assert "late" in tables[0][early].index
    pd.testing.assert_frame_equal(tables[0][early], tables[1][early])
    assert not np.allclose(tables[0][~early]["forecast"], tables[1][~early]["forecast"])


def test_a_value_in_the_last_window_that_the_model_refuses_harms_no_forecast():
    X, y = ragged_panel()
    model, cv = skts.Drift(target_transformer=skts.BoxCox(0)), RollingOriginSplit(5, 3)
    expected = backtest(model, X, y, cv, refit=False).predictions["forecast"]
    y.iloc[119] = -1
    assert_allclose(backtest(model, X, y, cv, refit=False).predictions["forecast"], expected)


@pytest.mark.parametrize("refit", [True, False])
def test_the_form_of_the_input_does_not_matter(refit):
    polars = pytest.importorskip("polars")
    X, y = electricity()
    cv, model = RollingOriginSplit(4, 3, gap=2, window=80), recursive()
    reference = backtest(model, X, y, cv, refit)
    expected, mase = reference.predictions, reference.score("mase")["mase"]
    assert expected["step"].tolist() == [3, 4, 5, 6] * 3
    order = np.random.default_rng(0).permutation(len(y))
    forms = [
        (X.iloc[order], y.iloc[order]),
        (X.to_period(), y.to_period()),
        (X.reset_index(), y.to_numpy()),
        (X.reset_index(drop=True), y),
        (X.reset_index(drop=True), y.reset_index(drop=True)),
        (X.to_numpy(), y),
        (X.to_numpy(), y.to_numpy()),
        (polars.from_pandas(X.reset_index()), polars.Series(y.to_numpy())),
    ]
    for X_form, y_form in forms:
        result = backtest(model, X_form, y_form, cv, refit)
        assert_allclose(result.predictions["forecast"], expected["forecast"])
        assert result.score("mase", season_length=7)["mase"] == pytest.approx(mase)


def test_behind_a_transformer_that_returns_arrays():
    X, y = electricity()
    model, cv = make_pipeline(StandardScaler(), recursive()), RollingOriginSplit(5, 3)
    assert_allclose(
        backtest(model, X, y, cv, refit=False).predictions["forecast"], by_hand(model, X, y, cv, 9)
    )


def test_clock_changes():
    index = pd.date_range("2021-10-25", "2021-11-03", freq="h", tz="Europe/London")
    y = pd.Series(index.hour, index, dtype=float)
    for refit in (True, False):
        result = backtest(skts.SeasonalNaive(), None, y, RollingOriginSplit(24, 5), refit)
        assert result.predictions.index.equals(index[-120:])
        assert result.score("mae")["mae"] == 0


def test_other_kinds_of_cv():
    X, y = electricity()
    expected = backtest(skts.Naive(), X, y, RollingOriginSplit(7, 5)).predictions
    for cv in (None, 5, TimeSeriesSplit(5, test_size=7), [*RollingOriginSplit(7, 5).split(X)]):
        pd.testing.assert_frame_equal(backtest(skts.Naive(), X, y, cv, False).predictions, expected)
    direct = skts.DirectForecaster(Ridge(), 3, lags=2)
    assert backtest(direct, X, y, 2).predictions["step"].max() == 3


def test_intervals_and_quantiles_are_the_models_own():
    X, y = electricity()
    result = backtest(skts.Drift(), X, y, RollingOriginSplit(5, 1), level=80, quantiles=[0.9])
    expected = skts.Drift().fit(X[:-5], y[:-5]).forecast(5, level=80)
    assert_allclose(result.predictions[list(expected)], expected)
    assert_allclose(result.predictions["quantile_0.9"], expected["upper_80"])


def test_weights_reach_the_last_step_of_a_pipeline():
    X, y = electricity()
    weights, model = np.linspace(0.01, 1, len(y)) ** 3, MODELS["dates"]()
    result = backtest(model, X, y, RollingOriginSplit(5, 1), sample_weight=weights)
    model.fit(X[:-5], y[:-5], recursiveforecaster__sample_weight=weights[:-5])
    assert_allclose(result.predictions["forecast"], model.predict(X[-5:]))


def test_progress(capsys):
    X, y = electricity()
    backtest(skts.Naive(), X, y, 2)
    assert capsys.readouterr() == ("", "")
    backtest(skts.Naive(), X, y, 2, progress=True)
    assert "Backtest" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (skts.Naive(), {"cv": KFold(3)}, "must come after training rows"),
        (skts.Naive(), {"cv": "3"}, "cv must be a splitter"),
        (skts.Naive(), {"cv": iter([])}, "used up"),
        (skts.Naive(), {"refit": "never"}, "refit"),
        (skts.Naive(), {"cv": [([0, 1, 2], [3]), ([0, 1], [2])], "refit": False}, "oldest first"),
        (skts.Naive, {}, "an instance"),
        (Ridge(), {"level": 80}, "ConformalForecaster"),
        (BaggingRegressor(skts.Naive(), 1, bootstrap=False), {"refit": False}, "refit=True"),
    ],
)
def test_errors_name_the_fix(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        backtest(model, *electricity(), **arguments)


@pytest.mark.oracle
@pytest.mark.parametrize("refit", [True, False])
def test_equals_skforecast(refit):
    pytest.importorskip("skforecast")
    from skforecast.model_selection import TimeSeriesFold, backtesting_forecaster
    from skforecast.recursive import ForecasterRecursive

    X, y = electricity()
    folds = TimeSeriesFold(7, 92, refit=refit, fixed_train_size=False)
    score, expected = backtesting_forecaster(
        ForecasterRecursive(Ridge(), lags=3),
        y,
        folds,
        "mean_absolute_error",
        exog=X,
        n_jobs=1,
        show_progress=False,
    )
    result = backtest(recursive(), X, y, RollingOriginSplit(7, 4), refit)
    assert_allclose(result.predictions["forecast"], expected["pred"])
    assert result.score("mae")["mae"] == pytest.approx(score.iloc[0, 0])


def with_absent_days(form):
    """Two sites that lack some days, as they are and with those days carried on."""
    X, y = electricity()
    X = pd.concat({"a": X, "b": X}, names=["site", "day"])
    y = pd.concat({"a": y, "b": 2 * y}, names=["site", "day"])
    is_absent = np.isin(np.arange(240), [100, 110, 111, 117, 233])
    carried = X.mask(pd.Series(is_absent, X.index), axis=0).ffill().astype(X.dtypes)

    def shaped(X, y):
        if form == "time first":
            return X.swaplevel(), y.swaplevel()
        if form == "column":
            return X.loc["a"].reset_index(), y.loc["a"].to_numpy()
        return X, y

    return shaped(X[~is_absent], y[~is_absent]), shaped(carried, y.mask(is_absent))


@pytest.mark.parametrize("form", ["panel", "time first", "column"])
@pytest.mark.parametrize("refit", [True, False])
def test_a_step_without_a_row_takes_the_covariates_of_the_row_before(form, refit):
    absent, carried = with_absent_days(form)
    model = make_pipeline(skts.CalendarFeatures(), recursive())
    cv = RollingOriginSplit(5, 2)
    with pytest.warns(skts.FallbackWarning) as caught:
        result = backtest(model, *absent, cv, refit).predictions
    messages = [str(warning.message) for warning in caught]
    assert sum("steps without a row" in message for message in messages) == 1
    assert sum("of y are missing" in message for message in messages) == 1
    expected = backtest(model, *carried, cv, refit).predictions.dropna(subset="actual")
    assert result.index.equals(expected.index)
    assert_allclose(result["forecast"], expected["forecast"])


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_search_says_once_that_steps_have_no_row(n_jobs):
    absent, _ = with_absent_days("panel")
    space = {"lags": [1, 2]}
    search = skts.TunedForecaster(recursive(), space, RollingOriginSplit(5, 2), 3, n_jobs=n_jobs)
    with pytest.warns(skts.FallbackWarning) as caught:
        search.fit(*absent)
    assert sum("steps without a row" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize("columns", [slice(0), slice(None)], ids=["lags", "covariates"])
def test_rows_that_are_absent_at_a_cutoff_are_forecast_through(columns):
    X, y = electricity()
    X = X.iloc[:, columns]
    absent = X.index[113:115]
    result = backtest(recursive(), X.drop(absent), y.drop(absent), RollingOriginSplit(5, 2), False)
    model = recursive().fit(X[:110], y[:110]).update(X[110:113], y[110:113])
    carried = X.drop(absent).reindex(X.index, method="ffill")
    assert_allclose(result.predictions["forecast"][-5:], model.predict(carried[113:])[-5:])


@pytest.mark.parametrize("window", [([], [5, 6]), ([0, 1, 2], [])])
def test_a_window_needs_training_and_test_rows(window):
    with pytest.raises(ValueError, match="each window needs both"):
        backtest(skts.Naive(), *electricity(), [window])
