import numpy as np
import optuna
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skts
from skts.core._hints import SearchHints

AIR = skts.datasets.load_airline()[1].astype(float)


def points(model, horizon=12):
    return model.forecast(horizon)["forecast"].to_numpy()


def test_simple_smoothing_by_hand_skips_a_gap():
    model = skts.ETS(alpha=0.5, initial_level=0).fit(None, [4, 4, np.nan, 7])
    assert_allclose(model.states_["level"], [2, 3, 3, 5])
    assert list(model.states_) == ["level"]
    assert_allclose(model.variance_, (16 + 4 + 16) / 3)


def test_criteria_count_only_what_was_estimated():
    free, held = (skts.ETS("A", "A", "A", gamma=g).fit(None, AIR) for g in (None, 0.3))
    assert held.params_["gamma"] == 0.3 and held.params_["alpha"] <= 0.7
    for model, k in ((free, 17), (held, 16)):
        assert_allclose(model.aic_, 2 * k - 2 * model.log_likelihood_)
        assert_allclose(model.aicc_ - model.aic_, 2 * k * (k + 1) / (144 - k - 1))
        assert_allclose(model.bic_ - model.aic_, k * (np.log(144) - 2))
    assert_allclose(free.params_.filter(like="seasonal").sum(), 0, atol=1e-8)


def test_missing_timestamps_keep_the_season_in_phase():
    y = pd.Series(np.tile([5.0, 9, 2, 4], 10), pd.date_range("2000", periods=40, freq="QS"))
    model = skts.ETS(seasonal="additive").fit(None, y.drop(y.index[[3, 10, 11, 25]]))
    assert_allclose(points(model, 4), [5, 9, 2, 4], atol=1e-6)


@pytest.mark.parametrize("model", [skts.ETS("M", "A", "M"), skts.ETS("A", "M"), skts.Theta()])
def test_missing_last_values_widen_the_intervals(model):
    gappy = clone(model).fit(None, AIR.where(np.arange(144) < 139)).forecast(3, level=90)
    assert_allclose(gappy, clone(model).fit(None, AIR[:139]).forecast(8, level=90)[5:], rtol=1e-3)


def test_update_runs_the_same_parameters_over_the_whole_history():
    model = skts.ETS("M", "A", "M").fit(None, AIR[:120]).update(None, AIR[120:])
    params = model.params_
    given = dict(params[:5], initial_seasonal=params[5:].tolist())
    assert_allclose(points(model), points(skts.ETS("M", "A", "M", **given).fit(None, AIR)))


def test_earlier_rows_from_update_do_not_shift_the_season():
    model = skts.ETS(seasonal="A", alpha=0.9, gamma=0).fit(None, AIR.where(np.arange(144) >= 5))
    before = points(model)
    assert_allclose(points(model.update(None, AIR[:5])), before)


def test_a_negative_update_of_a_multiplicative_model_is_named():
    model = skts.ETS("M", None, "M").fit(None, AIR[:143])
    with pytest.warns(skts.FallbackWarning, match="multiplicative part.*holds -432"):
        model.update(None, -AIR[143:])


@pytest.mark.parametrize("period", [48, 365])
@pytest.mark.parametrize("model", [skts.ETS("A", "A", "A"), skts.AutoETS()])
def test_long_seasons(model, period):
    rng = np.random.default_rng(period)
    steps = np.arange(9 * period)
    truth = 50 + rng.normal(0, 5, period)[steps % period] + steps / period
    y = truth[:-period] + rng.normal(0, 0.3, 8 * period)
    fitted = clone(model).set_params(season_length=period).fit(None, y)
    assert np.abs(points(fitted, period) - truth[-period:]).mean() < 0.3


@pytest.mark.parametrize("scale", [1e-9, 1e12])
@pytest.mark.parametrize("model", [skts.ETS("A", "A", "A", True), skts.AutoETS(), skts.Theta()])
def test_units_do_not_matter(model, scale):
    plain, scaled = (clone(model).fit(None, AIR * s).forecast(14, level=80) for s in (1, scale))
    assert_allclose(scaled / scale, plain, rtol=1e-5)


def test_covariates_are_ignored():
    X = pd.DataFrame({"leak": AIR, "text": "a"})
    assert_allclose(points(skts.ETS().fit(X, AIR)), points(skts.ETS().fit(None, AIR)))


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (skts.ETS("M"), AIR - 104, "above zero.*zeros"),
        (skts.ETS(seasonal="mul"), AIR - 200, "negative values.*-96"),
        (skts.ETS(seasonal="A", season_length=52), AIR[:39], "at least 55 points.*39"),
        (skts.ETS(), AIR[:1], "at least 3 points.*1 sample"),
        (skts.ETS(seasonal="A"), AIR.to_numpy(), "Set season_length"),
        (skts.ETS(damped=True), AIR, "needs a trend"),
        (skts.ETS(beta=0.1), AIR, "has no beta"),
        (skts.ETS(trend="A", phi=0.9), AIR, "has no phi"),
        (skts.ETS("A", "A", "A", beta=0.7, gamma=0.7), AIR, "No alpha"),
        (skts.ETS(seasonal="A", initial_seasonal=[1, 2]), AIR, "2 values.*12 steps"),
        (skts.ETS("M", initial_level=-5), AIR, "cannot follow"),
        (skts.ETS(trend="linear"), AIR, "'trend' parameter"),
    ],
)
def test_errors_name_the_cause(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(None, y)


def test_a_panel_reports_by_series():
    panel = pd.concat({"a": AIR, "b": AIR[30:] * 2, "zero": AIR - 104}, names=["shop"])
    with pytest.warns(skts.FallbackWarning, match="'zero'"):
        model = skts.ETS("M", "A", "M").fit(None, panel)
    alone = skts.ETS("M", "A", "M").fit(None, AIR[30:] * 2)
    assert_allclose(model.params_.loc["b"], alone.params_)
    assert_allclose(model.states_.loc["b"], alone.states_)
    assert model.summary("b") == alone.summary()
    assert f"AICc {alone.aicc_:.2f}" in alone.summary()
    assert model.summary().count("ETS(M,A,M)") == 2
    with pytest.raises(ValueError, match="'zero' has no model"):
        model.summary("zero")


@pytest.mark.parametrize("positive", [True, False])
@pytest.mark.parametrize(
    "model", [skts.ETS(), skts.ETS("A", "A", beta=0.1), skts.AutoETS(), skts.Theta()]
)
def test_every_suggestion_fits(model, positive):
    y, hints = AIR if positive else AIR - 200, SearchHints((12, 365), 12, 144, positive)
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    drawn = [model._suggest_params(study.ask(), hints) for _ in range(12)]
    assert len(set(map(str, drawn))) > 2
    for params in drawn:
        assert np.isfinite(points(clone(model).set_params(**params).fit(None, y))).all()
