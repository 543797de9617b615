import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMRegressor


def make_sales(n=300, seed=0, start="2022-01-03", level=50):
    """Daily sales with a weekly season, autocorrelation, a price, a promotion and the weather."""
    rng = np.random.default_rng(seed)
    index = pd.date_range(start, periods=n, name="date")
    X = pd.DataFrame({"price": rng.normal(size=n), "promo": rng.integers(2, size=n)}, index)
    X["sky"] = rng.choice(["sun", "rain", "snow"], n)
    noise = pd.Series(rng.normal(size=n)).ewm(alpha=0.5, adjust=False).mean().to_numpy() * 2
    season = 5 * np.sin(2 * np.pi * index.day_of_week.to_numpy() / 7)
    return X, level + season + noise + 4 * X["promo"] - X["price"] + 3 * (X["sky"] == "sun")


@pytest.fixture
def sales():
    return make_sales


@pytest.fixture
def shops():
    """A panel with a late start, an early end and a static column."""
    parts = {
        "a": make_sales(200, 1),
        "b": make_sales(150, 2, "2022-02-22", level=80),
        "c": make_sales(170, 3, level=20),
    }
    X, y = (pd.concat({k: v[i] for k, v in parts.items()}, names=["shop"]) for i in (0, 1))
    region = X.index.get_level_values("shop").map({"a": "north", "b": "south", "c": "north"})
    return X.assign(region=region), y


@pytest.fixture
def lightgbm():
    return LGBMRegressor(n_estimators=20, learning_rate=0.3, min_child_samples=5, n_jobs=1)
