import io

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from statsmodels.tsa.stattools import acf, pacf

import skts
from skts import plots

X, y = skts.datasets.load_airline()
CV = skts.RollingOriginSplit(12, 3)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def comparison():
    growing = skts.Drift(target_transformer=skts.Differencer(12))
    return skts.compare({"_growing": growing}, X, y, CV, level=80)


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return found


def texts(ax):
    buffer = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(buffer, format="svg")
    return buffer.getvalue()


def test_a_forecast_is_drawn_with_its_bands_after_the_recent_past():
    forecast = skts.SeasonalNaive().fit(X, y).forecast(12, level=[80, 95])
    _, own = plt.subplots()
    settings = dict(matplotlib.rcParams)
    assert plots.forecast(forecast, y, history=30, ax=own) is own
    np.testing.assert_array_equal(line(own, "Observed").get_ydata(), y[-30:])
    np.testing.assert_array_equal(line(own, "Forecast").get_ydata(), y[-12:])
    np.testing.assert_array_equal(line(own, "Forecast").get_xdata(), forecast.index)
    for band, level in zip(own.collections, (95, 80), strict=True):
        assert band.get_label() == f"{level}% interval"
        assert band.get_paths()[0].vertices[:, 1].max() == forecast[f"upper_{level}"].max()
    assert dict(matplotlib.rcParams) == settings and own.spines["top"].get_visible()


def test_a_line_breaks_at_missing_dates_and_lone_values_get_a_dot():
    gappy = y.drop(y.index[[-3, -5]])
    ax = plots.forecast(skts.Naive().fit(None, gappy).forecast(1), gappy, history=6)
    assert np.isnan(line(ax, "Observed").get_ydata()).tolist() == [0, 1, 0, 1, 0, 0]
    assert line(ax, "Observed").get_markevery() == [1, 0, 1, 0, 0, 0]
    assert line(ax, "Forecast").get_marker() == "o"


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2020Q1", periods=30, freq="Q"),
        pd.date_range("2023-10-28 12:00", periods=30, freq="h", tz="Europe/London"),
        pd.RangeIndex(100, 130),
    ],
    ids=["periods", "clock change", "steps"],
)
def test_every_kind_of_time_is_drawn_in_order(index):
    values = pd.Series(np.arange(30.0) % 4, index)
    ax = plots.forecast(skts.Naive().fit(None, values).forecast(3, level=80), values)
    x = np.concatenate([line(ax, name).get_xydata()[:, 0] for name in ("Observed", "Forecast")])
    assert len(x) == 33 and (np.diff(x) > 0).all()
    result = skts.backtest(skts.Naive(), None, values, skts.RollingOriginSplit(3, 2))
    assert len(plots.errors(result, by="window").lines[0].get_xdata()) == 2
    assert len(plots.splits(skts.RollingOriginSplit(3, 2), None, values).patches) == 4


def test_ticks_are_in_the_datas_own_zone_and_name_the_day():
    values = pd.Series(1.0, pd.date_range("2024-03-01 09:00", periods=5, freq="h", tz="Asia/Tokyo"))
    ax = plots.forecast(skts.Naive().fit(None, values).forecast(1), values)
    assert "09:00\n01 Mar 2024" in [label.get_text() for label in ax.get_xticklabels()]


def test_names_stay_text(comparison):
    name = r"$5 to $\broken{"
    panel = pd.concat({name: y, "other": y}, names=["price"])
    ax = plots.forecast(skts.Naive().fit(None, panel).forecast(2), panel, series=name)
    assert name in texts(ax)
    assert "_growing" in texts(plots.errors(comparison))


def test_a_panel_gets_a_grid_or_the_series_asked_for():
    X, y = skts.datasets.load_tourism()
    forecast = skts.Naive().fit(X, y).forecast(2)
    axes = plots.forecast(forecast, y)
    assert len(axes) == 6 and axes[0].figure.get_suptitle() == "The first 6 of 20 series"
    ax = plots.forecast(forecast, y, series=("VIC", "VICMetro"), history="all")
    np.testing.assert_array_equal(line(ax, "Observed").get_ydata(), y["VIC", "VICMetro"])
    with pytest.raises(ValueError, match="set series to one of"):
        plots.seasonal(y)


def test_a_hierarchy_shows_each_level_over_the_summed_past():
    X, y = skts.datasets.load_tourism()
    forecast = skts.HierarchicalForecaster(skts.Naive(), "bottom_up").fit(X, y).forecast(2)
    total, states, _ = plots.hierarchy(forecast, y, top=2, history="all")
    np.testing.assert_allclose(total.lines[0].get_ydata(), y.groupby("quarter").sum())
    by_state = y.groupby(["state", "quarter"]).sum()
    largest = by_state.groupby("state").last().nlargest(2).index
    assert [text.get_text().strip() for text in states.get_legend().texts] == list(largest)
    np.testing.assert_allclose(states.lines[0].get_ydata(), by_state[largest[0]])


def test_backtest_windows_are_not_joined(comparison):
    ax = plots.backtest(comparison.backtests["SeasonalNaive"])
    expected = np.insert(y.to_numpy(float)[-48:-12], [12, 24], np.nan)
    np.testing.assert_array_equal(line(ax, "Forecast").get_ydata(), expected)


def test_scores_are_those_of_a_plain_computation(comparison):
    misses = (y - y.shift(12)).abs().to_numpy()[-36:].reshape(3, 12)
    by_step, by_window = (plots.errors(comparison, by=by) for by in ("step", "window"))
    np.testing.assert_allclose(line(by_step, "SeasonalNaive").get_ydata(), misses.mean(axis=0))
    np.testing.assert_allclose(line(by_window, "SeasonalNaive").get_ydata(), misses.mean(axis=1))
    ax = plots.comparison(comparison)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert ax.patches[names.index("SeasonalNaive")].get_width() == pytest.approx(misses.mean())


def test_errors_by_series_put_the_worst_first():
    panel = pd.concat({"small": y, "large": 10 * y}, names=["store"])
    ax = plots.errors(skts.backtest(skts.Naive(), None, panel, CV), "mae", by="store")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["large", "small"]
    assert ax.patches[0].get_width() == pytest.approx(10 * ax.patches[1].get_width())


def test_splits_show_the_gap_and_the_window():
    ax = plots.splits(skts.RollingOriginSplit(2, 2, gap=1, window=5), np.zeros((20, 1)))
    assert [(bar.get_x(), bar.get_width()) for bar in ax.patches] == [
        (10, 5),
        (12, 5),
        (16, 2),
        (18, 2),
    ]


def test_seasons_follow_the_calendar_not_the_first_row():
    ax = plots.seasonal(y[3:])
    np.testing.assert_array_equal(line(ax, "1949").get_xdata(), np.arange(3, 12))
    np.testing.assert_array_equal(line(ax, "1960").get_ydata(), y[-12:])
    days = pd.Series(np.arange(10.0), pd.date_range("2024-01-03", periods=10))
    assert line(plots.seasonal(days), "Week of 2024-01-01").get_xdata().tolist() == [2, 3, 4, 5, 6]
    assert len(plots.seasonal(np.tile([1.0, 5, 2, 9, 3], 12)).lines) == 12


def test_the_parts_of_a_decomposition_and_of_a_model_add_up():
    observed, *parts = (ax.lines[0].get_ydata() for ax in plots.decomposition(y))
    np.testing.assert_allclose(sum(parts), y)
    np.testing.assert_array_equal(observed, y)
    model = make_pipeline(skts.HolidayFeatures("US"), skts.AdditiveForecaster()).fit(X[:-6], y[:-6])
    terms = [ax.lines[0].get_ydata() for ax in plots.components(model, X)]
    np.testing.assert_allclose(sum(terms), model.predict(X))


def test_correlations_are_statsmodels():
    def heights(ax):
        return ax.collections[-1].get_offsets()[:, 1].data

    np.testing.assert_allclose(heights(plots.acf(y, 10)), acf(y, nlags=10)[1:])
    np.testing.assert_allclose(heights(plots.pacf(y, 10)), pacf(y, 10, "ldb")[1:])
    noise = np.random.default_rng(0).normal(size=200)
    assert heights(plots.cross_correlation(noise, np.roll(noise, 3), 5)).argmax() == 5 + 3


def test_residuals_roots_and_importances():
    over_time, _, histogram, quantiles = plots.residuals(skts.Naive().fit(X, y))
    np.testing.assert_array_equal(over_time.lines[1].get_ydata(), y.diff()[1:])
    assert sum(bar.get_height() for bar in histogram.patches) == 143
    np.testing.assert_array_equal(
        quantiles.collections[0].get_offsets()[:, 1], np.sort(y.diff()[1:])
    )
    model = skts.SARIMA((1, 1, 0)).fit(X, y)
    assert plots.roots(model).collections[0].get_offsets()[0, 0] == pytest.approx(
        model.params_["ar1"]
    )
    ax = plots.importances(pd.Series({"a": 1.0, "b": 6.0, "c": 3.0}), top=2)
    assert [bar.get_width() for bar in ax.patches] == [0.6, 0.3]
    trees = make_pipeline(skts.TrendFeatures(), skts.RecursiveForecaster(Ridge(), lags=[12]))
    assert plots.importances(trees.fit(X, y)).get_yticklabels()[0].get_text() == "lag_12"


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plots.forecast(y), "column 'forecast'"),
        (lambda: plots.forecast(y.to_frame("forecast"), y.to_numpy()), "different ways"),
        (lambda: plots.backtest(y), "what skts.backtest returns"),
        (lambda: plots.decomposition(y, ax=plt.subplots()[1]), "needs 4 matplotlib axes"),
        (lambda: plots.components(skts.Naive().fit(X, y), X), "has no components"),
        (lambda: plots.importances(skts.Naive().fit(X, y)), "no feature importances"),
        (lambda: plots.hierarchy(y.to_frame("forecast")), "forecast of a panel"),
    ],
)
def test_mistakes_are_named(draw, message):
    with pytest.raises((TypeError, ValueError), match=message):
        draw()


def test_causes_are_stacked_up_and_down_from_the_largest():
    causes = pd.DataFrame(
        {
            "promo": [0, 20],
            "level": [100, 102],
            "$rain": [-3, 4],
            "a": [-1, 0],
            "b": [-1, 1],
            "c": 0,
        },
        pd.date_range("2024-01-01", periods=2),
    )
    ax = plots.explanation(pd.concat({"x": causes, "y": -causes}), series="x", top=2)
    assert line(ax, "level").get_ydata().tolist() == [100, 102]
    assert line(ax, "Forecast").get_ydata().tolist() == [95, 127]
    bars = [[(bar.get_y(), bar.get_height()) for bar in stack] for stack in ax.containers]
    assert bars == [[(100, 0), (102, 20)], [(100, -3), (122, 4)], [(97, -2), (126, 1)]]
    assert "2 other causes" in texts(ax) and "$rain" in texts(ax)
    with pytest.raises(ValueError, match=r"skts\.explain"):
        plots.explanation(skts.Naive().fit(X, y).forecast(2))
