"""What a fitted additive model reports about itself."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Estimates:
    """Named coefficients, the degrees of freedom of each term, and the likelihood.

    `spread` holds the parameters of the noise, such as ``{"variance": 2.5}``.
    """

    title: str
    names: list[str]
    values: np.ndarray
    standard_errors: np.ndarray
    effective_df: dict[str, float]
    spread: dict[str, float]
    log_likelihood: float
    n_observations: int

    def params(self) -> pd.Series:
        return pd.Series(self.values, index=self.names)

    def criteria(self) -> dict[str, float]:
        n, k = self.n_observations, sum(self.effective_df.values()) + len(self.spread)
        aic = 2 * k - 2 * self.log_likelihood
        return {
            "log_likelihood": self.log_likelihood,
            "aic": aic,
            "aicc": aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else math.inf,
            "bic": aic + k * (math.log(n) - 2),
        }

    def summary(self) -> str:
        table = {"estimate": self.values, "std error": self.standard_errors}
        terms = pd.Series(self.effective_df).to_frame("effective df")
        criteria = (
            "log-likelihood {log_likelihood:.2f}, AIC {aic:.2f}, AICc {aicc:.2f}, BIC {bic:.2f}"
        )
        spread = "".join(f"{name} {value:.5g}, " for name, value in self.spread.items())
        return "\n\n".join(
            [
                f"{self.title}, {self.n_observations} observations",
                pd.DataFrame(table, index=self.names).to_string(float_format="{:.5g}".format),
                terms.to_string(float_format="{:.2f}".format),
                spread + criteria.format(**self.criteria()),
            ]
        )


def normal_log_likelihood(squared_error: float, n: int) -> float:
    return -n / 2 * (math.log(2 * math.pi * max(squared_error / n, 1e-300)) + 1)
