import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skts
from skts.compose.automatic._effects import Encoder, estimate_effects
from skts.compose.automatic._members import Baseline, Cutoffs, Global, Local
from skts.compose.automatic._network import _backward, _forward
from skts.compose.automatic._spread import _PRIOR, _SCORES, _fit_shape, _fit_sizes
from skts.compose.automatic._survey import RunningMean, Survey, is_intermittent
from skts.compose.automatic._trees import Trees

NO_COVARIATES = Encoder({}, [], {})


def history_of(*series):
    y = pd.concat(dict(enumerate(pd.Series(values, dtype=float) for values in series)))
    return skts.Naive().fit(None, y)._history


def forecast_from(member, history, stop, horizon, survey):
    cutoffs = Cutoffs.within(history, np.array([0]), np.array([stop]), horizon)
    return member.forecast(history, cutoffs, survey)


def hours(n_days, weekend, seed=0):
    t, rng = np.arange(24 * n_days), np.random.default_rng(seed)
    return 10 * np.sin(2 * np.pi * t / 24) + weekend * (t // 24 % 7 > 4) + rng.normal(size=len(t))


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (skts.datasets.load_airline()[1].to_numpy(), (12,)),
        (hours(40, weekend=0), (24,)),
        (hours(40, weekend=6), (24, 168)),
        (np.random.default_rng(0).normal(size=300).cumsum(), ()),
    ],
    ids=["airline", "day", "day and week", "walk"],
)
def test_seasons_are_found_without_dates(values, expected):
    assert Survey.of(history_of(values), 5, None).seasons == expected


def test_zeros_before_a_launch_are_not_intermittence():
    history = history_of([0] * 9 + [3, 4, 5], [3, 0, 0, 4, 0, 0], [3, 0, 0, -4, 0, 0])
    assert is_intermittent(history).tolist() == [False, True, False]


def test_running_means_are_not_drowned_by_a_larger_series():
    history = history_of([1e18, 2e18], [1, np.nan, 2, 6])
    means = RunningMean(history, history.y).between(np.array([2, 3, 3]), np.array([6, 5, 4]))
    assert_allclose(means, [3, 2, np.nan])


@pytest.mark.parametrize("rule", ["Naive", "SeasonalNaive", "Drift", "HistoricMean"])
def test_baselines_are_the_librarys(rule):
    y = np.random.default_rng(0).normal(size=30)
    y[[0, 7, 17, 19]] = np.nan
    history, model = history_of(y), getattr(skts, rule)(*[4][: rule == "SeasonalNaive"])
    ours = forecast_from(
        Baseline(NO_COVARIATES, rule=rule), history, 20, 6, Survey.of(history, 6, 4)
    )
    assert_allclose(ours, model.fit(None, y[:20]).forecast(6)["forecast"])


def test_a_local_member_is_the_model_on_the_latest_logs():
    y = skts.datasets.load_airline()[1].to_numpy()
    history = history_of(y)
    survey = Survey.of(history, 12, 12)
    member = Local(NO_COVARIATES, takes_logs=True, model=skts.Theta(12), longest=60)
    member = member.fit(history_of(y[:100]), survey, 0, None)
    model = skts.Theta(12, target_transformer=skts.BoxCox(0)).fit(None, y[40:100])
    expected = model.update(None, y[100:120]).forecast(12)["forecast"]
    assert_allclose(forecast_from(member, history, 120, 12, survey), expected)


@pytest.mark.parametrize("from_level", [False, True])
def test_trees_learn_the_longer_season_and_read_nothing_after_the_cutoff(from_level):
    y = hours(35, weekend=15)
    stop = 24 * 33  # a weekend follows
    train, changed = history_of(y[:stop]), history_of(np.r_[y[:stop], -99 * y[stop:]])
    survey = Survey.of(train, 24, [24, 168])
    member = Global(NO_COVARIATES, learner=Trees(NO_COVARIATES, from_level))
    member = member.fit(train, survey, 0, None)
    forecast = forecast_from(member, history_of(y), stop, 48, survey)
    assert np.abs(forecast - y[stop:]).mean() < 2
    assert_allclose(forecast_from(member, changed, stop, 48, survey), forecast)


def test_the_networks_gradient_is_the_numerical_one():
    rng = np.random.default_rng(0)
    shapes = [(3, 4), (4, 5), (5, 2), (4,), (5,), (2,), (3, 2)]
    net, inputs = [rng.normal(size=shape) for shape in shapes], rng.normal(size=(6, 3))
    layers, gradients = _forward(net, inputs), [np.empty(shape) for shape in shapes]
    _backward(net, layers, layers[-1], gradients)
    for i, gradient in enumerate(gradients):
        step = 1e-7 * rng.normal(size=gradient.shape)
        moved = _forward([*net[:i], net[i] + step, *net[i + 1 :]], inputs)[-1]
        change = ((moved**2).sum() - (layers[-1] ** 2).sum()) / 2
        assert change == pytest.approx((gradient * step).sum(), rel=1e-3)


def test_effects_are_found_and_a_shared_trend_is_not_one():
    rng = np.random.default_rng(0)
    promo, drifting = 1.0 * (rng.random(300) < 0.1), rng.normal(0.5, 1, 300).cumsum()
    X = np.column_stack([promo, promo, drifting, np.ones(300), np.full(300, np.nan)])
    y = 8 * promo + rng.normal(0.5, 1, 300).cumsum()
    slopes = estimate_effects(y, X, 1)[1]
    assert slopes[:2].sum() == pytest.approx(8, abs=0.5)
    assert_allclose(slopes[2:], 0, atol=0.05)


def test_a_few_zeros_of_sparse_demand_are_no_closure():
    X, y = pd.DataFrame({"flag": np.arange(100) % 10 == 1}), 1.0 * (np.arange(100) % 5 == 0)
    for values, expected in ((y, []), (1.0 - X["flag"], [("flag", 1.0)])):
        assert (
            Encoder.learn(skts.SARIMA((0, 0, 0)).fit(X, values + 0.0)._history).closures == expected
        )


def test_sizes_follow_the_errors_or_without_evidence_the_prior():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(20_000), rng.normal(size=(20_000, 3))])
    truth = np.array([-3.0, 0.4, 0.05, 0.0])
    ratios = np.exp(design @ truth) * rng.standard_t(4, 20_000)
    assert_allclose(_fit_sizes(design, ratios, 20_000, _PRIOR), truth, atol=0.03)
    assert_allclose(_fit_sizes(design, ratios, 1e-3, _PRIOR), _PRIOR, atol=0.01)


def test_the_shape_follows_the_errors_or_without_evidence_students_t():
    scores, place = np.random.default_rng(0).normal(size=20_000), np.searchsorted(_SCORES, 1.99)
    assert _fit_shape(scores, 20_000)[place] == pytest.approx(2, abs=0.05)
    expected = stats.t(4).ppf(stats.norm.cdf(2))
    assert _fit_shape(scores, 1)[place] == pytest.approx(expected, abs=0.05)
