"""What describes a seasonal ARIMA model, before and after it is estimated."""

from dataclasses import dataclass, field

import numpy as np

from skts.models._criteria import information_criterion
from skts.models.sarima._extrapolation import CovariateSpread

POLYNOMIALS = ("ar", "ma", "sar", "sma")


@dataclass(frozen=True)
class Orders:
    """The highest lags and the differences of a model."""

    p: int = 0
    d: int = 0
    q: int = 0
    P: int = 0
    D: int = 0
    Q: int = 0
    season_length: int = 1

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """The number of coefficients in each of `POLYNOMIALS`."""
        return self.p, self.q, self.P, self.Q

    @property
    def n_starting(self) -> int:
        """The number of values that differencing uses up."""
        return self.d + self.D * self.season_length

    @property
    def n_lags(self) -> int:
        """A bound on the highest lag of either side, differencing apart."""
        return max(self.p, self.q) + max(self.P, self.Q) * self.season_length

    @property
    def constant_name(self) -> str:
        """What a constant means under this differencing; empty where none is allowed."""
        return {0: "mean", 1: "drift"}.get(self.d + self.D, "")

    def with_sizes(self, p: int, q: int, P: int, Q: int) -> "Orders":
        return Orders(p, self.d, q, P, self.D, Q, self.season_length)

    def for_kernel(self) -> np.ndarray:
        return np.array([*self.sizes, self.season_length], dtype=np.int64)

    def names(self) -> list[str]:
        return [
            f"{polynomial}{lag}"
            for polynomial, size in zip(POLYNOMIALS, self.sizes, strict=True)
            for lag in range(1, size + 1)
        ]

    def differencing(self) -> np.ndarray:
        """Return the differencing polynomial, lowest power first."""
        delta = np.zeros(self.n_starting + 1)
        delta[0] = 1.0
        for lag in [1] * self.d + [self.season_length] * self.D:
            delta[lag:] = delta[lag:] - delta[:-lag]
        return delta

    def __str__(self) -> str:
        text = f"({self.p},{self.d},{self.q})"
        if self.P or self.D or self.Q:
            return f"SARIMA{text}({self.P},{self.D},{self.Q})[{self.season_length}]"
        return f"ARIMA{text}"


@dataclass(frozen=True, order=True)
class Outlier:
    """One outlier; `position` counts steps from the start of the training series."""

    position: int
    kind: str


@dataclass
class ARIMAState:
    """An estimated model.

    `values`, `errors`, `free` and `names` run over the ARMA coefficients, the constant if there is
    one, the covariates in `columns`, and the outliers. A lag that a subset omits has no name.
    """

    orders: Orders
    constant: bool
    columns: list[int]
    outliers: list[Outlier]
    values: np.ndarray
    errors: np.ndarray
    free: np.ndarray
    deviation: float
    log_likelihood: float
    n_observations: int
    converged: bool = True
    first_step: int = 0
    names: list[str] = field(default_factory=list)
    # One row for each model of a search: p, q, P, Q, constant, log-likelihood, parameters, usable.
    candidates: np.ndarray = field(default_factory=lambda: np.empty((0, 8)))
    ranked_by: str = ""
    ranked_exactly: bool = True
    spread: CovariateSpread | None = None  # None without estimated covariates

    @property
    def coefficients(self) -> np.ndarray:
        """The ARMA coefficients."""
        return np.array(self.values[: sum(self.orders.sizes)])

    @property
    def n_parameters(self) -> int:
        """The number of estimated parameters, the variance among them."""
        return int(self.free.sum()) + 1

    def criterion(self, name: str) -> float:
        return information_criterion(
            name, self.log_likelihood, self.n_parameters, self.n_observations
        )

    def __str__(self) -> str:
        return describe(self.orders, self.constant)


def describe(orders: Orders, constant: bool) -> str:
    return f"{orders} with {orders.constant_name}" if constant else str(orders)
