"""The candidates of the UK demand study. They were fixed on the years up to 2020 alone."""

from dataclasses import dataclass
from typing import Any

from lightgbm import LGBMRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.pipeline import make_pipeline
from xgboost import XGBRegressor

import skts
from benchmarks._uk import DAY

WEEK = 7 * DAY
DAYS_IN_52_WEEKS = 364
AUTOMATIC = "Recursive LightGBM, automatic settings"


@dataclass(frozen=True)
class Candidate:
    """A model, and how many of the latest days it is trained on; None for all."""

    model: Any
    days: int | None = None


def _holidays() -> Any:
    return skts.HolidayFeatures("GB-ENG", before=1, after=1)


def _dated(model: Any) -> Any:
    return make_pipeline(skts.CalendarFeatures(), _holidays(), model)


def _trees(*, small: bool = False) -> dict[str, Any]:
    count = 30 if small else 200
    rate = 0.2 if small else 0.1
    return {
        "random forest": RandomForestRegressor(
            10 if small else 50, max_features=0.33, min_samples_leaf=5, max_samples=0.5
        ).set_params(random_state=0),
        "XGBoost": XGBRegressor(n_estimators=count, learning_rate=rate, max_bin=64, n_jobs=1),
        "LightGBM": LGBMRegressor(
            n_estimators=count, learning_rate=rate, max_bin=64, verbose=-1, n_jobs=1
        ),
    }


def _shared(per_day: int, formula: str) -> dict[str, Candidate]:
    """Baselines, curves, and trees that read the calendar and no lags."""
    calendar = _dated(LGBMRegressor(n_estimators=200, verbose=-1, n_jobs=1))
    trend = skts.AdditiveForecaster(seasonalities={"year": 4})
    log = skts.BoxCox(0)
    gam = skts.GAMForecaster(formula=formula, target_transformer=log)
    return {
        "Naive": Candidate(skts.Naive()),
        "Historic mean": Candidate(skts.HistoricMean()),
        "Drift": Candidate(skts.Drift()),
        "The last week repeated": Candidate(skts.SeasonalNaive(7 * per_day)),
        "The last 52 weeks repeated": Candidate(skts.SeasonalNaive(DAYS_IN_52_WEEKS * per_day)),
        "Additive, defaults": Candidate(skts.AdditiveForecaster()),
        "Additive, multiplicative with holidays": Candidate(
            skts.AdditiveForecaster(holidays=_holidays(), multiplicative=True)
        ),
        "GAM of the log, with holidays": Candidate(make_pipeline(_holidays(), gam)),
        "LightGBM on the calendar": Candidate(calendar, 3 * 365),
        "Additive trend + LightGBM on the calendar": Candidate(
            skts.ResidualForecaster(trend, calendar, target_transformer=log)
        ),
    }


def half_hourly_candidates() -> dict[str, Candidate]:
    formula = (
        "spline(time) + cyclic(year, 30) + cyclic(day, 24) * factor(day_of_week)"
        " + cyclic(day, 14) * cyclic(year, 10) + ..."
    )
    lags = [1, 2, 3, DAY - 1, DAY, DAY + 1, 2 * DAY, WEEK - 1, WEEK, WEEK + 1]
    direct_lags = [1, 2, *range(6, DAY + 1, 6), WEEK]
    return {
        **_shared(DAY, formula),
        "SARIMA(1,0,1)(0,1,1)[336]": Candidate(skts.SARIMA((1, 0, 1), (0, 1, 1), WEEK), 56),
        "Holt-Winters, weekly season": Candidate(_holt_winters(WEEK), 56),
        **{
            f"Recursive {name}": Candidate(_dated(skts.RecursiveForecaster(trees, lags)), 730)
            for name, trees in _trees().items()
        },
        AUTOMATIC: Candidate(_automatic(lags), 730),
        **{
            f"Direct {name}": Candidate(_direct(trees, DAY, direct_lags), 365)
            for name, trees in _trees(small=True).items()
        },
    }


def daily_candidates() -> dict[str, Candidate]:
    formula = "spline(time) + cyclic(year, 30) + factor(day_of_week) + ..."
    lags = [*range(1, 8), 14, DAYS_IN_52_WEEKS]
    return {
        **_shared(1, formula),
        "SARIMA(1,1,2)(1,1,1)[365]": Candidate(skts.SARIMA((1, 1, 2), (1, 1, 1), 365)),
        "Holt-Winters, 52-week season": Candidate(_holt_winters(DAYS_IN_52_WEEKS)),
        **{
            f"Recursive {name}": Candidate(_dated(skts.RecursiveForecaster(trees, lags)))
            for name, trees in _trees().items()
        },
        AUTOMATIC: Candidate(_automatic(lags)),
        **{
            f"Direct {name}": Candidate(_direct(trees, 28, lags))
            for name, trees in _trees(small=True).items()
        },
    }


def _holt_winters(season_length: int) -> Any:
    return skts.ETS("additive", "additive", "additive", True, season_length=season_length)


def _automatic(lags: list[int]) -> Any:
    settings = {"rolling": "auto", "target_transformer": "auto"}
    return _dated(skts.RecursiveForecaster(_trees()["LightGBM"], lags, **settings))


def _direct(trees: Any, horizon: int, lags: list[int]) -> Any:
    return _dated(skts.DirectForecaster(trees, horizon, lags, beyond_horizon="recurse"))
