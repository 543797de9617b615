import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline

import skts
from skts import FallbackWarning, HierarchicalForecaster

pytestmark = pytest.mark.filterwarnings("error")

PROPORTIONS = ["forecast_proportions", "average_proportions", "proportion_averages"]
METHODS = [
    *({"method": m} for m in ["bottom_up", "ols", "wls_struct", "wls_var", "mint_shrink"]),
    *({"method": "top_down", "proportions": p} for p in PROPORTIONS),
    *({"method": "middle_out", "middle_level": "state", "proportions": p} for p in PROPORTIONS),
]
each_method = pytest.mark.parametrize(
    "options", METHODS, ids=lambda o: f"{o['method']}-{o.get('proportions', '')}"
)
DAYS = pd.date_range("2022-01-03", periods=70, name="day")
TOTAL = ("Total", "Total")


def sales(n_days=70, seed=0, level=20.0, common=1.0):
    """Two states crossed with three products, with shocks in common."""
    rng = np.random.default_rng(seed)
    days = pd.date_range(DAYS[0], periods=n_days, name="day")
    index = pd.MultiIndex.from_product(
        [["n", "s"], list("xyz"), days], names=["state", "item", "day"]
    )
    values = level * np.arange(1, 7)[:, None] + rng.normal(size=(6, n_days))
    return pd.Series((values + common * rng.normal(size=n_days)).ravel(), index)


def day(y):
    return y.index.get_level_values("day")


def without(y, series, days):
    return y.drop([(*series, d) for d in days])


def curved():
    """A model whose forecasts do not add up by themselves."""
    return skts.Drift(target_transformer=skts.BoxCox(0))


def assert_adds_up(values):
    """Every row equals the sum of the bottom rows that its label covers."""
    wide = values.unstack(-1)
    labels = wide.index.to_frame().to_numpy(object)
    bottom = ~(labels == "Total").any(axis=1)
    covers = ((labels[:, None] == "Total") | (labels[:, None] == labels[bottom])).all(axis=2)
    assert not bottom.all()
    assert_allclose(covers @ wide.to_numpy()[bottom], wide.to_numpy(), atol=1e-9, equal_nan=False)


def sums_seen(model, node=TOTAL):
    X, y = model.estimator_._observed.to_xy()
    return X.sort_index().loc[node], y.sort_index().loc[node]


@each_method
@pytest.mark.parametrize("non_negative", [False, True])
def test_every_answer_adds_up(options, non_negative):
    y = without(sales(level=0.2), ("s", "y"), DAYS[:30])
    estimator = skts.RecursiveForecaster(Ridge(), lags=2)
    model = HierarchicalForecaster(estimator, non_negative=non_negative, **options).fit(None, y)
    frame = model.forecast(3, level=80)
    assert len(frame) == 3 * (1 + 2 + 3 + 6)
    assert_adds_up(frame["forecast"])
    assert_array_equal(model.predict(frame.index[::-1]), frame["forecast"][::-1])
    paths = model.simulate(frame.index, 5)
    for path in paths.T:
        assert_adds_up(pd.Series(path, frame.index))
    past = frame.index.set_levels(DAYS[-3:], level="day")
    assert_adds_up(pd.Series(model.predict(past), past))
    assert (frame["lower_80"] < frame["upper_80"]).mean() > 0.9
    assert (min(frame.min(axis=None), paths.min()) >= 0) == non_negative


@pytest.mark.oracle
@each_method
def test_agrees_with_hierarchicalforecast(options):
    with warnings.catch_warnings(action="ignore"):
        methods = pytest.importorskip("hierarchicalforecast.methods")
        from hierarchicalforecast.utils import aggregate

        _, y = skts.datasets.load_tourism()
        table = y.rename("y").reset_index().rename(columns={"quarter": "ds"}).assign(top="Total")
        spec = [["top"], ["top", "state"], ["top", "state", "zone"]]
        summed, sums, tags = aggregate(table, spec)
        names = pd.Index(sums.pop("unique_id"))
        actual = summed.pivot(index="unique_id", columns="ds", values="y").loc[names]
        estimator = skts.Theta()
        base = estimator.fit(None, actual.stack())
        method, proportions = options["method"], options.get("proportions")
        peer = {
            "bottom_up": methods.BottomUp,
            "top_down": lambda: methods.TopDown(proportions),
            "middle_out": lambda: methods.MiddleOut("top/state", proportions),
        }.get(method, lambda: methods.MinTrace(method))()
        inputs = {
            "S": sums.to_numpy(float),
            "y_hat": base.forecast(8)["forecast"].unstack().loc[names].to_numpy(),
            "y_insample": actual.to_numpy(),
            "y_hat_insample": (actual - base.residuals_.unstack()).loc[names].to_numpy(),
            "tags": {level: names.get_indexer(nodes) for level, nodes in tags.items()},
        }
        taken = peer.fit_predict.__code__.co_varnames
        expected = peer.fit_predict(**{k: v for k, v in inputs.items() if k in taken})["mean"]
    assert not np.allclose(expected, inputs["y_hat"], rtol=1e-4)
    ours = HierarchicalForecaster(estimator, **options).fit(None, y).forecast(8)["forecast"]
    ours = ours.unstack()
    ours.index = ["/".join(["Total", *(k for k in key if k != "Total")]) for key in ours.index]
    assert_allclose(ours.loc[names], expected, rtol=1e-7)


def test_bottom_up_is_the_plain_model_summed():
    y, estimator = sales(), skts.RecursiveForecaster(Ridge(), lags=3)
    frame = HierarchicalForecaster(estimator, "bottom_up").fit(None, y).forecast(4)
    expected = estimator.fit(None, y).forecast(4)
    assert_allclose(frame.loc[expected.index], expected)


def test_levels_can_be_chosen_and_labels_may_be_numbers():
    y = sales().rename({"x": 10, "y": 2, "z": 33}, level="item")
    model = HierarchicalForecaster(curved(), "ols", levels=["item"]).fit(None, y)
    assert model.nodes_.value_counts().to_dict() == {"state/item": 6, "item": 3, "Total": 1}
    frame = model.forecast(2, level=80)
    assert ("Total", 33, DAYS[-1] + DAYS.freq) in frame.index
    assert_adds_up(frame["forecast"])


def test_middle_out_keeps_a_crossed_level():
    y = sales()
    model = HierarchicalForecaster(curved(), "middle_out", middle_level="item").fit(None, y)
    expected = curved().fit(None, y.groupby(["item", "day"]).sum()).forecast(3)
    assert_allclose(model.forecast(3).xs("Total", level="state").loc[expected.index], expected)


@pytest.mark.parametrize("options", METHODS[:6], ids=lambda o: o["method"])
def test_intervals_respect_the_dependence_between_series(options):
    # Random walks with one shock in common: the total's step has variance 6 + 36, not 12.
    y = sales(1500, level=0).groupby(["state", "item"]).cumsum() + 1000
    model = HierarchicalForecaster(skts.Naive(), **options).fit(None, y)
    frame = model.forecast(4, level=80).sort_index()
    spread = (frame["upper_80"] - frame["lower_80"]) / (2 * 1.2816)
    assert_allclose(spread.loc[TOTAL], np.sqrt(42 * np.arange(1, 5)), rtol=0.08)
    assert_allclose(spread.loc["n", "y"], np.sqrt(2 * np.arange(1, 5)), rtol=0.08)
    steps = np.diff(model.simulate(frame.loc[[TOTAL[0]], [TOTAL[1]], :].index, 2000), axis=0)
    assert_allclose(steps.std(axis=1), np.sqrt(42), rtol=0.08)


def test_intervals_of_fixed_shares_count_the_error_of_the_shares():
    y = sales(1500, common=0)
    model = HierarchicalForecaster(skts.HistoricMean(), "top_down", proportions=PROPORTIONS[1])
    frame = model.fit(None, y).forecast(1, level=80).sort_index()
    spread = (frame["upper_80"] - frame["lower_80"]) / (2 * 1.2816)
    assert_allclose(spread.loc["n", "x"], 1, rtol=0.1)  # its share of the total's is 0.12
    assert_allclose(spread.loc[TOTAL], np.sqrt(6), rtol=0.1)


def test_a_late_start_counts_as_zero_and_gets_its_full_share():
    y = without(sales(), ("s", "z"), DAYS[:60])
    model = HierarchicalForecaster(skts.Naive(), "top_down", proportions=PROPORTIONS[2])
    model.fit(None, y)
    assert_allclose(sums_seen(model)[1], y.groupby("day").sum())
    forecast = model.forecast(1)["forecast"]
    assert forecast.iloc[-1] / forecast.iloc[0] == pytest.approx(6 / 21, rel=0.01)


def test_gaps_and_early_ends_are_filled_from_the_past_and_reported():
    whole = sales()
    y = without(without(whole, ("n", "x"), DAYS[[20]]), ("s", "y"), DAYS[-2:])
    y = y[day(y) != DAYS[40]]
    with pytest.warns(FallbackWarning, match=r"3 values.*2022-01-23 of series \('n', 'x'\)"):
        model = HierarchicalForecaster(curved(), "wls_var").fit(None, y)
    expected = y.groupby("day").sum()
    expected[DAYS[20]] += whole["n", "x", DAYS[13]]
    expected[DAYS[-2:]] += whole["s", "y"][DAYS[-9:-7]].to_numpy()
    assert_allclose(sums_seen(model)[1], expected)
    frame = model.forecast(2, level=80)
    assert (day(frame) > DAYS[-1]).all()
    assert_adds_up(frame["forecast"])
    assert model.residuals_.index.equals(y.index)


def test_missing_rows_can_mean_zero():
    y = without(sales(), ("s", "y"), DAYS[-9:])
    model = HierarchicalForecaster(skts.Naive(), absent_rows="zero").fit(None, y)
    assert_allclose(sums_seen(model)[1], y.groupby("day").sum())
    assert model.forecast(1)["forecast"].iloc[-2] == pytest.approx(0, abs=1e-9)


def test_a_series_without_values_is_left_out_until_it_has_some():
    y = sales()
    y.loc["n", "y"] = np.nan
    with pytest.warns(FallbackWarning, match="cannot take 1 of 6"):
        model = HierarchicalForecaster(curved(), "ols").fit(None, y[day(y) < DAYS[-1]])
    assert model.failures_.index.tolist() == [("n", "y")]
    forecast = model.forecast(2)["forecast"]
    assert forecast.isna().sum() == 2
    assert_adds_up(forecast.dropna())
    with pytest.warns(FallbackWarning, match="Drift cannot take"):
        model.update(None, y[day(y) == DAYS[-1]].fillna(40))
    assert_adds_up(model.forecast(2)["forecast"])


@pytest.mark.parametrize("method", ["wls_var", "mint_shrink"])
def test_short_and_constant_series_do_not_sink_the_rest(method):
    y = without(sales(), ("s", "y"), DAYS[:-1])
    y.loc["n", "x"] = 0.0
    with pytest.warns(FallbackWarning, match="Drift cannot take 1"):
        model = HierarchicalForecaster(skts.Drift(), method).fit(None, y)
    assert model.failures_.index.tolist() == [("s", "y")]
    frame = model.forecast(3, level=80).sort_index()
    assert np.isfinite(frame).all(axis=None)
    assert_allclose(frame.loc["n", "x"], 0, atol=1e-5)


def with_covariates():
    y, rng = sales(), np.random.default_rng(1)
    X = pd.DataFrame(
        {
            "spend": rng.random(len(y)),
            "price": rng.random(len(y)),
            "promo": rng.random(len(y)) < 0.3,
            "sky": rng.choice(["dry", "wet"], len(y)),
            "size": np.repeat([1, 2, 3, 4, 5, 6], 70),
        },
        y.index,
    )
    train = day(y) < DAYS[-3]
    return X[train], (y + 30 * X["spend"])[train], X[~train]


def test_covariates_aggregate_by_their_rules():
    X, y, _ = with_covariates()
    rules = {"spend": "sum", "size": "max"}
    model = HierarchicalForecaster(skts.RecursiveForecaster(Ridge(), 1), aggregate=rules).fit(X, y)
    seen = sums_seen(model, ("s", "Total"))[0]
    expected = (
        X.loc["s"]
        .groupby("day")
        .agg(rules | {"price": "mean", "promo": "mean", "sky": lambda labels: labels.mode()[0]})
    )
    pd.testing.assert_frame_equal(seen, expected[list(X)], check_dtype=False, check_freq=False)


def test_future_covariates_reach_the_sums():
    X, y, future = with_covariates()
    estimator = skts.PerSeriesForecaster(LinearRegression())
    model = HierarchicalForecaster(estimator, "top_down", aggregate="sum").fit(X[["spend"]], y)
    before = model.forecast(3, future)["forecast"]
    after = model.forecast(3, future.assign(spend=future["spend"] + 1))["forecast"]
    assert_allclose((after - before)[:3], 6 * 30, rtol=0.05)


def test_future_covariates_are_checked():
    X, y, future = with_covariates()
    model = HierarchicalForecaster(skts.RecursiveForecaster(Ridge(), 1), "ols").fit(X, y)
    expected = model.predict(future)
    assert_allclose(model.predict(future.drop(columns="size")), expected)  # static
    with pytest.raises(ValueError, match=r"'spend'.*2022-03-11"):
        model.forecast(3)
    with pytest.raises(ValueError, match=r"'price'.*2022-03-13 of series \('s', 'z'\)"):
        model.predict(future.assign(price=np.r_[future["price"][:-1], np.nan]))
    with pytest.raises(ValueError, match="rolls through"):
        model.predict(future[day(future) == DAYS[-1]])
    with pytest.raises(ValueError, match="twice with different"):
        model.predict(pd.concat([future, future.assign(price=9.0)]))

    carried = future.copy()
    carried.iloc[-1] = future.iloc[-2]
    carried.iloc[0] = X.loc["n", "x"].iloc[-1]
    with pytest.warns(FallbackWarning, match="2 rows are not in X"):
        assert_allclose(model.predict(future[1:-1]), model.predict(carried)[1:-1])


def test_a_covariate_read_through_its_lags_needs_no_future():
    X, y, _ = with_covariates()
    steps = make_pipeline(skts.LagFeatures([3], columns=["spend"], drop=True), Ridge())
    model = HierarchicalForecaster(skts.RecursiveForecaster(steps, 1), "ols").fit(X[["spend"]], y)
    assert_adds_up(model.forecast(3)["forecast"])


def test_date_features_work_inside_and_in_front():
    y, trees = sales(), skts.RecursiveForecaster(Ridge(), lags=2)
    X, features = y.to_frame()[[]], skts.FourierFeatures({7: 2})
    inside = HierarchicalForecaster(make_pipeline(features, trees), aggregate="sum").fit(X, y)
    front = make_pipeline(features, HierarchicalForecaster(trees, aggregate="sum")).fit(X, y)
    expected = inside.forecast(5)
    pd.testing.assert_frame_equal(skts.forecast(front, 5), expected)
    assert_allclose(front.predict(expected.iloc[-1:, :0]), expected.iloc[-1])


def test_target_transformers_are_undone_before_reconciling():
    y = sales()
    outer = HierarchicalForecaster(skts.Drift(), target_transformer=skts.BoxCox(0)).fit(None, y)
    inner = HierarchicalForecaster(curved()).fit(None, y)
    pd.testing.assert_frame_equal(outer.forecast(3), inner.forecast(3))
    assert isinstance(outer.target_transformer_, skts.BoxCox)


@each_method
def test_update_does_not_depend_on_the_order_in_which_series_report(options):
    y = sales()
    old, new = y[day(y) < DAYS[60]], y[day(y) >= DAYS[60]]
    at_once = HierarchicalForecaster(curved(), **options).fit(None, old).update(None, new)
    in_turn = HierarchicalForecaster(curved(), **options).fit(None, old)
    with pytest.warns(FallbackWarning, match="30 values are missing"):
        in_turn.update(None, new[30:])
    in_turn.update(None, new[:30])
    pd.testing.assert_frame_equal(in_turn.forecast(2), at_once.forecast(2))
    assert day(at_once.forecast(1))[0] > DAYS[-1]


def test_update_moves_the_origin_and_keeps_the_estimates():
    y = sales()
    model = HierarchicalForecaster(skts.Drift(), "ols").fit(None, y[day(y) < DAYS[60]])
    total = y.groupby("day").sum()
    expected = total.iloc[-1] + (total.iloc[59] - total.iloc[0]) / 59
    model.update(None, y[day(y) >= DAYS[60]])
    assert model.forecast(1)["forecast"].iloc[0] == pytest.approx(expected)


@each_method
def test_update_takes_a_launch(options):
    y = without(sales(), ("n", "y"), DAYS[:60])
    model = HierarchicalForecaster(curved(), **options).fit(None, y[day(y) < DAYS[60]])
    forecast = model.update(None, y[day(y) >= DAYS[60]]).forecast(1)["forecast"].sort_index()
    assert_adds_up(forecast)
    assert forecast["n", "y"].item() == pytest.approx(40, rel=0.1)


def test_a_new_series_with_a_past_refits_and_says_so():
    y = sales()
    model = HierarchicalForecaster(curved()).fit(None, y[70:])
    with pytest.warns(FallbackWarning, match="fitted again"):
        model.update(None, y[:70])
    expected = HierarchicalForecaster(curved()).fit(None, y).forecast(2)
    assert_allclose(model.forecast(2).loc[expected.index], expected)


@pytest.mark.parametrize("refit", [True, False])
def test_backtests_score_each_level(refit):
    y, cv = sales(), skts.RollingOriginSplit(5, 1)
    model = HierarchicalForecaster(curved())
    scores = skts.backtest(model, None, y, cv, refit).score("mae", by="hierarchy")
    forecast = model.fit(None, y[day(y) < DAYS[-5]]).forecast(5)["forecast"]
    errors = forecast[:5].to_numpy() - y.groupby("day").sum()[-5:]
    assert set(scores.index) == set(model.nodes_)
    assert scores.loc["Total", "mae"] == pytest.approx(errors.abs().mean())


@each_method
def test_a_single_series_is_the_estimator_itself(options):
    X, y = skts.datasets.load_airline()
    frame = HierarchicalForecaster(curved(), **options).fit(X, y).forecast(3, level=80)
    pd.testing.assert_frame_equal(frame, curved().fit(X, y).forecast(3, level=80))


@pytest.mark.parametrize(
    "times",
    [pd.RangeIndex(5, 75), pd.date_range("2021-10-29", periods=70, freq="h", tz="Europe/London")],
    ids=["integers", "clock change"],
)
def test_other_kinds_of_time(times):
    y = sales()
    y.index = y.index.set_levels(times, level="day")
    model = HierarchicalForecaster(skts.SeasonalNaive(3)).fit(None, y[day(y) < times[-2]])
    frame = model.forecast(2, level=50)
    assert day(frame)[:2].tolist() == times[-2:].tolist()
    assert_allclose(frame["forecast"][:2], y.groupby("day").sum()[-5:-3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "middle_out"}, "needs middle_level"),
        ({"method": "middle_out", "middle_level": "item", "levels": []}, "add it to levels"),
        ({"levels": ["shop"]}, r"'shop'.*\['state', 'item'\]"),
        ({"aggregate": {"cost": "sum"}}, "'cost', which is not a numeric covariate"),
        ({"aggregate": {"price": "add"}}, "rule 'add'"),
    ],
)
def test_bad_settings_are_named(options, message):
    X, y, _ = with_covariates()
    with pytest.raises(ValueError, match=message):
        HierarchicalForecaster(skts.RecursiveForecaster(Ridge(), 1), **options).fit(X, y)


def test_bad_rows_are_named():
    y = sales()
    with pytest.raises(ValueError, match="builds the sums itself"):
        HierarchicalForecaster(skts.Naive()).fit(None, y.rename({"z": "Total"}))
    model = HierarchicalForecaster(skts.Naive()).fit(None, y[day(y) > DAYS[0]])
    with pytest.raises(ValueError, match="before the training data"):
        model.predict(y.index[:1])
    with pytest.raises(ValueError, match="not in the training data"):
        model.predict(y.rename({"z": "w"}).index[-1:])


def test_a_node_that_overflows_does_not_spread():
    class Explosive(skts.Naive):
        def predict(self, X):
            return np.where(X.index.droplevel(-1) == ("n", "x"), np.inf, super().predict(X))

    y = sales()
    with pytest.warns(FallbackWarning, match=r"no finite value.*\('n', 'x'\)"):
        frame = HierarchicalForecaster(Explosive(), "ols").fit(None, y).forecast(1)
    assert_allclose(frame["forecast"][-6:], y[69::70])


def test_sums_cover_what_the_one_step_residuals_hide():
    # The series share a slow wave, whose single steps are small beside their own noise.
    y = sales(400, common=0)
    y += 3 * np.sin(np.arange(400) / 6)[np.tile(np.arange(400), 6)]
    model = HierarchicalForecaster(skts.Naive(), "bottom_up").fit(None, y)
    total = y.groupby("day").sum()

    def coverage():
        bounds = model.forecast(10, level=80).sort_index().loc[TOTAL]
        half = (bounds["upper_80"] - bounds["lower_80"]).to_numpy() / 2
        return np.mean([(total.diff(h + 1).abs().dropna() <= half[h]).mean() for h in range(10)])

    assert coverage() == pytest.approx(0.8, abs=0.1)
    index = model.forecast(2).index
    assert_adds_up(pd.Series(model.simulate(index, 3)[:, 0], index))
    model._widening.result = np.ones(4)
    assert coverage() < 0.65


def test_widened_intervals_keep_the_models_bounds():
    y = sales(200, level=0.5, common=0)
    y = (y + 3 * np.sin(np.arange(200) / 6)[np.tile(np.arange(200), 6)]).clip(0, 6)
    bounded = skts.Naive(target_transformer=skts.Clipper(0, 6))
    model = HierarchicalForecaster(bounded, "bottom_up").fit(None, y)
    bottom = model.forecast(5, level=95).iloc[-30:]
    assert (model._widening.result > 1).any()
    assert bottom.min().min() >= 0
    assert bottom.max().max() <= 6 + 1e-9


def test_totals_over_time():
    # The total walks in steps of variance 42, so the sum of two values has 5 times that.
    y = sales(1500, level=0).groupby(["state", "item"]).cumsum() + 1000
    model = HierarchicalForecaster(skts.Naive(), "bottom_up").fit(None, y)
    totals = model.forecast(2, level=80, aggregate="cumulative")
    assert_adds_up(totals["forecast"])
    lower, upper = totals.sort_index().loc[TOTAL].iloc[-1][["lower_80", "upper_80"]]
    assert (upper - lower) / (2 * 1.2816) == pytest.approx(np.sqrt(5 * 42), rel=0.1)
