"""What a fitted additive model reports about itself."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skts.models._criteria import information_criterion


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

    def criterion(self, name: str) -> float:
        k = sum(self.effective_df.values()) + len(self.spread)
        return information_criterion(name, self.log_likelihood, k, self.n_observations)

    def summary(self) -> str:
        table = {"estimate": self.values, "std error": self.standard_errors}
        terms = pd.Series(self.effective_df).to_frame("effective df")
        criteria = (f", {n} {self.criterion(n.lower()):.2f}" for n in ("AIC", "AICc", "BIC"))
        spread = "".join(f"{name} {value:.5g}, " for name, value in self.spread.items())
        return "\n\n".join(
            [
                f"{self.title}, {self.n_observations} observations",
                pd.DataFrame(table, index=self.names).to_string(float_format="{:.5g}".format),
                terms.to_string(float_format="{:.2f}".format),
                f"{spread}log-likelihood {self.log_likelihood:.2f}" + "".join(criteria),
            ]
        )


def normal_log_likelihood(squared_error: float, n: int) -> float:
    return -n / 2 * (math.log(2 * math.pi * max(squared_error / n, 1e-300)) + 1)
