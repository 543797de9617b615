"""The UK demand study.

Great Britain's transmission demand is forecast from the end of 2020 to 25 April 2023 in one
piece, half-hourly and as daily sums. The published figures are from M. Peñalver Ripoll (2023),
on the same split; its models are of the same kinds, with other settings.

**Validation** is the mean MAPE of three two-year forecasts, made at the starts of 2015, 2017 and
2019. The model with the lowest is the one picked. The candidates, in `benchmarks/_uk_models.py`,
were fixed before any of them was run on the test period. Known beforehand were the published
figures, and test MAPEs of 9.35% for the last 52 weeks and 7.87% for LightGBM on the calendar.

The mean of the three that validate best is the exception: it was added with the test results known.
Its members and its place follow from validation alone, but its test score is not blind, so the pick
is shown with and without it. The automatic settings were added later too. How they forecast far
ahead was designed on two-year forecasts from 2013 to 2019, so their validation score flatters them.
They take no part in the mean or the picks.

**Day ahead** forecasts every fourth day of the test period from the midnight before it, with the
parameters estimated at the end of 2020. Models without lags learn nothing from the days between.

No model sees the weather. To keep the run short, some models train only on the latest days, as
listed. Recursive models have 200 boosted trees or a forest of 50. Direct models have 30 boosted
trees or a forest of 10 for each of 48 half hours (or 28 days), and then go on from their own
forecasts. Seconds are for the test period's fit and forecast, on one thread.
"""

import warnings
from functools import partial
from typing import Any

import pandas as pd
from sklearn.base import clone

import skts
from benchmarks._harness import Options, timed
from benchmarks._uk import DAY, TEST_START, load_uk, split_uk
from benchmarks._uk_models import AUTOMATIC, Candidate, daily_candidates, half_hourly_candidates
from skts.metrics import mape, mse

VALIDATION_YEARS = (2015, 2017, 2019)
DAYS_BETWEEN_BACKTESTS = 4
COMBINATION = "Mean of the three best in validation"
PUBLISHED_MAPE = {
    "Recursive random forest": "18.82 (random forest)",
    "Recursive XGBoost": "13.13 (XGBoost)",
    "Additive, defaults": "11.86 (Prophet)",
    "Additive, multiplicative with holidays": "10.67 (Prophet, tuned)",
}
PUBLISHED_MSE = {
    "SARIMA(1,1,2)(1,1,1)[365]": 1.76e10,
    "Holt-Winters, 52-week season": 3.07e10,
    "Direct random forest": 1.73e10,
}


def run(options: Options) -> dict[str, pd.DataFrame]:
    demand = load_uk(options.data)
    sums = load_uk(options.data, daily=True)
    half_hourly = half_hourly_candidates()
    daily = daily_candidates()
    years = VALIDATION_YEARS
    if options.quick:
        # A made-up test period, so that trying the script out tells nothing of the real one.
        demand = _rehearsal(demand)
        sums = _rehearsal(sums)
        half_hourly = {name: half_hourly[name] for name in list(half_hourly)[3:6]}
        daily = {name: candidate for name, candidate in daily.items() if "Direct" not in name}
        years = years[-1:]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", skts.FallbackWarning)  # The data has gaps.
        fine = _study(demand, half_hourly, years)
        coarse = _study(sums, daily, years)
        day_ahead = pd.DataFrame({n: _day_ahead(c, demand) for n, c in half_hourly.items()}).T
    ranking = fine.index.drop(AUTOMATIC, errors="ignore")
    picks = {
        "among the candidates fixed beforehand": ranking.drop(COMBINATION)[0],
        "with the mean added afterwards": ranking[0],
    }
    verdict = pd.DataFrame({"choice": list(picks), "picked by validation": list(picks.values())})
    verdict["test MAPE"] = fine.loc[list(picks.values()), "test MAPE"].to_numpy()
    fine = fine.drop(columns="test MSE")
    fine["published MAPE"] = pd.Series(PUBLISHED_MAPE)
    coarse["published MSE"] = pd.Series(PUBLISHED_MSE)
    tables = {
        "The pick for half-hourly demand": verdict,
        "Half-hourly, in order of validation": fine,
        "Daily sums, in order of validation": coarse,
        "Day ahead, half-hourly": day_ahead.rename_axis("model").sort_values("MAPE"),
    }
    note = " (a rehearsal on 2020, not the test period)" if options.quick else ""
    return {caption + note: table for caption, table in tables.items()}


def _rehearsal(series: pd.Series) -> pd.Series:
    past = split_uk(series)[0]["2014":]
    return past.set_axis(past.index + pd.Timedelta(weeks=4))


def _study(y: pd.Series, candidates: dict[str, Candidate], years: tuple[int, ...]) -> pd.DataFrame:
    train, test = split_uk(y)
    periods = {pd.Timestamp(str(year)): train[str(year) : str(year + 1)] for year in years}
    periods[TEST_START] = test
    forecasts = {}
    rows = {}
    for name, candidate in candidates.items():
        runs = [
            timed(partial(_forecast, candidate, _since(y[y.index < start], start, candidate), part))
            for start, part in periods.items()
        ]
        forecasts[name] = [forecast for _, forecast in runs]
        rows[name] = {
            "training days": str(candidate.days or "all"),
            **_scores(list(periods.values()), forecasts[name]),
            "seconds": runs[-1][0],
        }
    best = sorted(rows.keys() - {AUTOMATIC}, key=lambda name: rows[name]["validation MAPE"])[:3]
    means = [sum(parts) / len(best) for parts in zip(*(forecasts[n] for n in best), strict=True)]
    rows[COMBINATION] = {
        **_scores(list(periods.values()), means),
        "seconds": sum(rows[name]["seconds"] for name in best),
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    return table.sort_values("validation MAPE")


def _scores(periods: list[pd.Series], forecasts: list[Any]) -> dict[str, float]:
    """Errors over the validation periods, and over the test period, which comes last."""
    *validation, test = map(mape, periods, forecasts)
    return {
        "validation MAPE": sum(validation) / len(validation),
        "test MAPE": test,
        "test MSE": mse(periods[-1], forecasts[-1]),
    }


def _forecast(candidate: Candidate, past: pd.Series, future: pd.Series) -> Any:
    return clone(candidate.model).fit(_times(past), past).predict(_times(future))


def _day_ahead(candidate: Candidate, y: pd.Series) -> dict[str, float]:
    y = _since(y, TEST_START, candidate)
    n_splits = (y.index[-1] - TEST_START).days // DAYS_BETWEEN_BACKTESTS + 1
    cv = skts.RollingOriginSplit(DAY, n_splits, DAYS_BETWEEN_BACKTESTS * DAY)
    seconds, result = timed(
        lambda: skts.backtest(candidate.model, _times(y), y, cv, refit=False, progress=False)
    )
    return {"MAPE": result.score("mape").item(), "seconds": seconds}


def _since(y: pd.Series, origin: pd.Timestamp, candidate: Candidate) -> pd.Series:
    return y if candidate.days is None else y[origin - pd.Timedelta(days=candidate.days) :]


def _times(y: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(index=y.index)
