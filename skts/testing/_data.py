"""Small seeded data sets for the common checks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

HORIZON = 6


class Split(NamedTuple):
    """Training rows, and the `HORIZON` steps after them."""

    X: pd.DataFrame
    y: pd.Series
    X_test: pd.DataFrame
    y_test: pd.Series


def daily(
    n: int = 84, seed: int = 0, start: str = "2021-01-04", extra: Sequence[str] = ()
) -> tuple[pd.DataFrame, pd.Series]:
    """Sales with a trend, a weekly season and two covariates. `extra` adds columns of noise."""
    rng = np.random.default_rng(seed)
    index = pd.date_range(start, periods=n, freq="D", name="date")
    X = pd.DataFrame({"price": rng.normal(size=n), "promo": rng.integers(2, size=n)}, index=index)
    season = 5 * np.sin(2 * np.pi * np.arange(n) / 7)
    y = 50 + 0.1 * np.arange(n) + season + 2 * X["promo"] - X["price"] + rng.normal(size=n)
    X = X.assign(**{name: rng.normal(size=n) for name in extra if name not in X})
    return X, y.rename("sales")


def panel(extra: Sequence[str] = ()) -> tuple[pd.DataFrame, pd.Series]:
    """Three series that end together and start apart."""
    shops = {
        "a": daily(seed=1, extra=extra),
        "b": daily(70, seed=2, start="2021-01-18", extra=extra),
        "c": daily(seed=3, extra=extra),
    }
    X = pd.concat({shop: X for shop, (X, _) in shops.items()}, names=["shop"])
    y = pd.concat({shop: y for shop, (_, y) in shops.items()}, names=["shop"])
    return X, y


def split(X: pd.DataFrame, y: pd.Series) -> Split:
    times = X.index.get_level_values(-1)
    is_train = times <= times.max() - pd.Timedelta(days=HORIZON)
    return Split(X[is_train], y[is_train], X[~is_train], y[~is_train])
