import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import nile

import skts

AIR = skts.datasets.load_airline()[1].astype(float)


def test_choices_are_those_of_r():
    # ets(AirPassengers), with forecast(...)$mean[c(1, 12)]; ets(Nile)
    model = skts.AutoETS().fit(None, AIR)
    assert model.model_ == "ETS(M,Ad,M)"
    assert_allclose(model.forecast(12)["forecast"].iloc[[0, 11]], [441.80, 451.97], rtol=0.02)
    assert skts.AutoETS().fit(None, nile.load().data["volume"]).model_ == "ETS(M,N,N)"


@pytest.mark.parametrize("method", ["cautious", "full"])
def test_candidates_are_ranked_and_can_be_refitted(method):
    table = skts.AutoETS(criterion="bic", method=method).fit(None, AIR).candidates_
    assert len(table) == 15 and table["bic"].is_monotonic_increasing
    assert table["within_2"].tolist() == (table["bic"] <= table["bic"].min() + 2).tolist()
    refitted = skts.ETS("A", "A", "A", method=method).fit(None, AIR)
    assert_allclose(table.set_index("model").loc["ETS(A,A,A)", "aicc"], refitted.aicc_)


def test_zeros_rule_out_multiplicative_forms():
    models = skts.AutoETS().fit(None, AIR - 104).candidates_["model"]
    assert len(models) == 6 and not models.str.contains("M").any()
    with pytest.raises(ValueError, match="above zero"):
        skts.AutoETS(error="multiplicative").fit(None, AIR - 104)


def test_the_search_can_be_narrowed_and_widened():
    model = skts.AutoETS(trend=["A", "M"], seasonal="M", damped=False).fit(None, AIR)
    assert set(model.candidates_["model"]) == {"ETS(M,A,M)", "ETS(M,M,M)"}
    only_unstable = skts.AutoETS(error="A", trend=None, seasonal="M").fit(None, AIR)
    assert only_unstable.model_ == "ETS(A,N,M)"
    with pytest.raises(ValueError, match="allow no ETS form"):
        skts.AutoETS(trend=None, damped=True).fit(None, AIR)


def test_short_series():
    weekly = pd.Series(AIR[:39].to_numpy(), pd.date_range("2024", periods=39, freq="W"))
    with pytest.warns(skts.FallbackWarning, match="104 points for a season of 52"):
        assert skts.AutoETS().fit(None, weekly).model_.endswith("N)")
    with pytest.warns(skts.FallbackWarning, match=r"uses ETS\(A,N,N\)"):
        table = skts.AutoETS().fit(None, [3.0, 5.0, 4.0]).forecast(2, level=80)
    assert (table["lower_80"] < 4).all() and (table["upper_80"] > 4).all()
    with pytest.raises(ValueError, match=r"at least 3 points.*1 sample"):
        skts.AutoETS().fit(None, [3.0])


@pytest.mark.parametrize(
    ("y", "model"),
    [
        (np.zeros(44), "ETS(A,N,N)"),
        (np.full(44, 7.0), "ETS(A,N,N)"),
        (np.arange(44.0) * 2 - 9, "ETS(A,A,N)"),
        (np.tile([1.0, 0, 5, 2], 11), "ETS(A,N,A)"),
    ],
)
def test_exact_patterns_get_the_simplest_exact_form(y, model):
    fitted = skts.AutoETS(4).fit(None, y[:40])
    assert fitted.model_ == model
    assert_allclose(fitted.forecast(4, level=95).T, [y[40:]] * 3, atol=1e-6)


def test_a_smooth_long_season_is_not_mistaken_for_a_trend():
    rng = np.random.default_rng(0)
    smooth_noise = np.convolve(rng.normal(size=1500), np.hanning(16), "same")
    y = 20 * np.sin(np.arange(1500) * np.pi / 24) + smooth_noise
    model = skts.AutoETS(48).fit(None, y)
    assert skts.ETS(trend="A", damped=True).fit(None, y).aicc_ < model.aicc_
    assert model.model_.endswith("A)")


@pytest.mark.filterwarnings("ignore::skts.FallbackWarning")
@pytest.mark.parametrize("model", [skts.AutoETS(7), skts.AutoETS(7, method="full"), skts.Theta(7)])
def test_rough_series_get_finite_ordered_intervals(model):
    rng, parts = np.random.default_rng(1), {}
    for i in range(80):
        n = rng.integers(5, 90)
        y = [
            rng.poisson(0.3, n) * 1.0,
            np.exp(rng.normal(0, 3, n)),
            np.exp(rng.normal(-0.2, 0.3, n).cumsum()),
            1e9 + rng.standard_cauchy(n),
        ][i % 4]
        y[3:][rng.random(n - 3) < 0.3 * (i % 3)] = np.nan
        parts[i] = pd.Series(y, pd.date_range("2020", periods=n))
    table = model.fit(None, pd.concat(parts)).forecast(10, level=90)
    assert model.failures_.empty and np.isfinite(table).all(axis=None)
    assert table["forecast"].between(table["lower_90"], table["upper_90"]).all()


def spiky_load(seed, n, freq):
    """A percentage that idles near 2, with bursts of up to 100."""
    rng = np.random.default_rng(seed)
    bursts = np.convolve(rng.random(n) < 0.02, [1, 0.8, 0.5, 0.2], "same").clip(max=1)
    load = 2 + rng.exponential(0.4, n) + bursts * rng.uniform(5, 95, n)
    return pd.Series(load, pd.date_range("2025-01-06", periods=n, freq=freq))


@pytest.mark.parametrize("target_transformer", [None, "auto"])
@pytest.mark.parametrize(("n", "freq"), [(3000, "5min"), (1000, "h"), (400, "D")])
def test_bounds_of_a_spiky_percentage_stay_near_its_range(n, freq, target_transformer):
    y = pd.concat({seed: spiky_load(seed, n, freq) for seed in range(6)})
    model = skts.AutoETS(target_transformer=target_transformer).fit(None, y)
    assert model.forecast(72, level=80).abs().max(axis=None) < 300
    errors = model.residuals_.groupby(level=0).std()
    assert (errors < 2 * y.groupby(level=0).std()).all()


@pytest.mark.parametrize("seasonal", [None, "additive", "multiplicative"])
def test_compounding_errors_widen_bounds_no_faster_than_a_random_walk(seasonal):
    rng = np.random.default_rng(0)
    y = pd.Series(np.exp(rng.normal(0, 0.3, 200)) + 1)
    model = skts.ETS("M", None, seasonal, season_length=4, alpha=0.99).fit(None, y)
    forecast = model.forecast(1000, level=80)
    widths = (forecast["upper_80"] - forecast["forecast"]).to_numpy()
    assert np.isfinite(widths).all()
    assert_allclose(widths[996] / widths[248], 2, rtol=0.05)


def test_the_best_form_stays_if_all_that_are_allowed_explode():
    y = spiky_load(4, 400, "D")
    model = skts.AutoETS(error="M", seasonal=None, trend=None).fit(None, y)
    assert model.model_ == "ETS(M,N,N)"
    assert np.isfinite(model.forecast(400, level=80)).all(axis=None)
