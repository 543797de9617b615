"""Past errors, and the conformal quantiles that they give."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

# Keeps (n + 1) * level from landing just past a whole number.
_ROUNDING = 1e-9
# Errors never vanish from the running size for good, and one outlier cannot blow it up.
_SMALLEST_SIZE = 0.01
_LARGEST_JUMP = 10.0


@dataclass
class ErrorPool:
    """Errors, each divided by the spread that its series had when the forecast was made.

    `table` has the columns series, step (the time forecast), ahead and score. `scale` is a
    series' size, and `factors` how its running error has moved since the fit.
    """

    table: pd.DataFrame
    scale: np.ndarray
    typical: np.ndarray  # the mean absolute score at the fit, by steps ahead from 1
    factors: pd.DataFrame  # series, step, factor

    @classmethod
    def of(cls, errors: pd.DataFrame, scale: np.ndarray) -> "ErrorPool":
        """`errors` has the columns series, step, ahead and error."""
        table = errors.drop(columns="error")
        table["score"] = errors["error"] / scale[errors["series"]]
        sizes = table["score"].abs().groupby(table["ahead"]).mean()
        typical = np.interp(np.arange(1, sizes.index.max() + 1), sizes.index, sizes)
        factors = table[["series", "step"]].iloc[:0].assign(factor=1.0)
        return cls(table, scale, typical, factors)

    @property
    def horizon(self) -> int:
        return len(self.typical)

    def spread(self) -> np.ndarray:
        """What each series' scores are multiplied by now."""
        return self.scale * self._latest_factors()

    def extended(self, errors: pd.DataFrame, rate: float, most: int) -> "ErrorPool":
        """Take in later errors, and keep the latest `most` of each series and step ahead."""
        errors = errors.assign(score=errors["error"] / self.scale[errors["series"]])
        factors = pd.concat([self.factors, self._moved_factors(errors, rate)], ignore_index=True)
        factors = factors.sort_values("step", kind="stable")
        origins = errors.assign(origin=errors["step"] - errors["ahead"]).sort_values("origin")
        then = pd.merge_asof(
            origins, factors.rename(columns={"step": "origin"}), on="origin", by="series"
        )
        then["score"] /= then["factor"].fillna(1.0)
        table = pd.concat([self.table, then[self.table.columns]], ignore_index=True)
        table = table.sort_values("step", kind="stable").groupby(["series", "ahead"]).tail(most)
        return replace(self, table=table, factors=factors.groupby("series").tail(self.horizon + 1))

    def _latest_factors(self) -> np.ndarray:
        latest = self.factors.groupby("series")["factor"].last()
        return latest.reindex(np.arange(len(self.scale)), fill_value=1.0).to_numpy(copy=True)

    def _moved_factors(self, errors: pd.DataFrame, rate: float) -> pd.DataFrame:
        """An exponentially weighted mean of how large errors are, against those of the fit.

        At each new step, factor += rate * (|score| / typical - factor).
        """
        typical = self.typical[errors["ahead"] - 1]
        relative = (errors["score"].abs() / np.where(typical > 0, typical, np.nan)).fillna(1.0)
        sizes = relative.groupby([errors["series"], errors["step"]]).mean()
        series = sizes.index.get_level_values("series").to_numpy()
        factor = self._latest_factors()
        moved = np.empty(len(sizes))
        # Every series' first new step at once, then every series' second, and so on.
        for turn in sizes.groupby(sizes.groupby(level="series").cumcount()).indices.values():
            before = factor[series[turn]]
            size = np.clip(sizes.to_numpy()[turn], _SMALLEST_SIZE, _LARGEST_JUMP * before)
            moved[turn] = before + rate * (size - before)
            factor[series[turn]] = moved[turn]
        return sizes.index.to_frame(index=False).assign(factor=moved)


def errors_needed(levels: np.ndarray, symmetric: bool) -> int:
    """How many errors the most extreme of these quantiles needs, to lie among them."""
    tail = float(np.minimum(levels, 1 - levels).min()) * (2 if symmetric else 1)
    return max(math.ceil(1 / tail - _ROUNDING) - 1, 1)


def conformal_quantiles(scores: np.ndarray, levels: np.ndarray, symmetric: bool) -> np.ndarray:
    """The order statistics below which a new score falls with each probability in `levels`.

    Past the largest score they follow Student's t, which is exact for normal errors.
    """
    n = len(scores)
    if symmetric:
        rank = np.ceil((n + 1) * np.abs(2 * levels - 1) - _ROUNDING).astype(np.int64)
        values = np.sign(levels - 0.5) * np.sort(np.append(np.abs(scores), 0))[np.minimum(rank, n)]
        beyond = rank > n
    else:
        place = (n + 1) * levels
        rank = np.where(levels > 0.5, np.ceil(place - _ROUNDING), np.floor(place + _ROUNDING))
        values = np.sort(scores)[np.clip(rank, 1, n).astype(np.int64) - 1]
        beyond = (rank < 1) | (rank > n)
    if beyond.any():
        from scipy.special import stdtrit

        tail = np.sqrt(np.mean(scores**2)) * stdtrit(n, levels[beyond])
        inner = values[beyond]
        values[beyond] = np.where(tail > 0, np.maximum(tail, inner), np.minimum(tail, inner))
    return values
