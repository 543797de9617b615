"""What `make demo` runs: tune trees on daily births, test them, and report the forecast."""

import sys
import time
from pathlib import Path

from lightgbm import LGBMRegressor
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.pipeline import make_pipeline

import skts

HORIZON, TEST_WINDOWS = 28, 13
STARTED = time.perf_counter()


def say(text: str) -> None:
    print(f"[{time.perf_counter() - STARTED:3.0f} s] {text}", flush=True)


def with_calendar(regressor: object) -> object:
    return make_pipeline(
        skts.CalendarFeatures(),
        skts.HolidayFeatures("US", before=1, after=1),
        skts.RecursiveForecaster(regressor, rolling="auto", target_transformer="auto"),
    )


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    X, y = skts.datasets.load_births()
    X, y = X.loc["1981":], y.loc["1981":]
    held_out = HORIZON * TEST_WINDOWS
    say(f"US daily births, 1981 to 1988. The last {held_out} days are kept from tuning.")

    say("Tuning LightGBM. A first run also compiles the kernels, which later runs reuse.")
    # With a few thousand rows, more threads only wait for each other.
    trees = with_calendar(LGBMRegressor(n_jobs=1, verbose=-1))
    cv = skts.RollingOriginSplit(HORIZON, n_splits=TEST_WINDOWS)
    tuned = skts.TunedForecaster(trees, cv=cv, n_trials=12, refit=False)
    tuned.fit(X[:-held_out], y[:-held_out])
    untuned = tuned.trials_["score"].iloc[0]
    say(f"Mean absolute error while tuning: {tuned.best_score_:.0f}, from {untuned:.0f} untuned.")

    say(f"Comparing models on the {TEST_WINDOWS} windows that tuning did not see.")
    best = clone(tuned.best_estimator_)
    forest = RandomForestRegressor(60, max_features=0.33, min_samples_leaf=3)
    sarima = skts.SARIMA((1, 0, 1), (0, 1, 1), season_length=7)
    models = {
        "Tuned LightGBM": best,
        "Random forest": with_calendar(forest),
        "SARIMA": make_pipeline(skts.HolidayFeatures("US", before=1, after=1), sarima),
        "ETS": skts.AutoETS(target_transformer="auto"),
    }
    comparison = skts.compare(models, X, y, cv, refit=False, level=[80, 95])
    print(f"\n{comparison}\n")

    forecast = skts.forecast(best.fit(X, y), HORIZON, level=[80, 95])
    ax = skts.plots.forecast(forecast, y)
    ax.set_title("US births: the next four weeks", loc="left")
    ax.figure.savefig(folder / "forecast.png", dpi=150)
    say(f"Wrote {folder / 'forecast.png'}")

    skts.write_report(
        best,
        X,
        y,
        HORIZON,
        folder / "report.html",
        comparison=comparison,
        name="Tuned LightGBM",
        title="Daily births in the United States",
        notes=[f"Source: {y.attrs['credit']}"],
    )
    say(f"Open the report: {folder / 'report.html'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "demo-output"))
