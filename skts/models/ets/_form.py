"""Which of the 30 ETS forms a model has, and a fitted one's state."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from skts.models._criteria import information_criterion

_LETTERS = {None: "N", "additive": "A", "multiplicative": "M"}
# Users come from R ("A") and from statsmodels ("add").
SPELLINGS: dict[str | None, str | None] = {
    **dict.fromkeys(["additive", "add", "A"], "additive"),
    **dict.fromkeys(["multiplicative", "mul", "M"], "multiplicative"),
    **dict.fromkeys([None, "N"]),
}


@dataclass(frozen=True)
class Form:
    """The components of a model; `season_length` is 1 without a season."""

    error: str | None
    trend: str | None
    seasonal: str | None
    damped: bool
    season_length: int

    def __str__(self) -> str:
        trend = _LETTERS[self.trend] + "d" * self.damped
        return f"ETS({_LETTERS[self.error]},{trend},{_LETTERS[self.seasonal]})"

    @property
    def flags(self) -> np.ndarray:
        """Whether the error, the trend and the season are multiplicative."""
        return _flags(self.error, self.trend, self.seasonal)

    @property
    def needs_positive(self) -> bool:
        return "multiplicative" in (self.error, self.trend, self.seasonal)


@cache
def _flags(*parts: str | None) -> np.ndarray:
    return np.array([part == "multiplicative" for part in parts])


SIMPLE_SMOOTHING = Form("additive", None, None, False, 1)


@dataclass(frozen=True)
class FittedForm:
    """A form with its parameters, laid out as the kernel's `theta`, in the units of the data."""

    form: Form
    theta: np.ndarray
    log_likelihood: float
    n_observations: int
    n_estimated: int  # counts the variance

    def criterion(self, name: str) -> float:
        return information_criterion(
            name, self.log_likelihood, self.n_estimated, self.n_observations
        )
