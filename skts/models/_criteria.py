"""What every model that has a likelihood reports: information criteria and a summary."""

import math
from typing import Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skts.core._local import LocalForecaster
from skts.diagnostics._input import select_series


def information_criterion(name: str, log_likelihood: float, k: float, n: int) -> float:
    """Return "aic", "aicc" or "bic" for `k` parameters and `n` observations."""
    if name == "bic":
        return k * math.log(n) - 2 * log_likelihood
    aic = 2 * k - 2 * log_likelihood
    if name == "aic":
        return aic
    return aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else math.inf


class LikelihoodForecaster(LocalForecaster):
    """A subclass supplies `_likelihood_of` and `_summarize`."""

    _allows_missing_target = True
    _forecasts_mean = True

    @property
    def log_likelihood_(self) -> Any:
        """The log-likelihood of the fit; for a panel, a Series of them."""
        return self._per_series(lambda s: self._likelihood_of(s).log_likelihood, "log_likelihood")

    @property
    def aic_(self) -> Any:
        """Akaike's information criterion."""
        return self._criterion("aic")

    @property
    def aicc_(self) -> Any:
        """The AIC, corrected for small samples."""
        return self._criterion("aicc")

    @property
    def bic_(self) -> Any:
        """The Bayesian information criterion."""
        return self._criterion("bic")

    def summary(self, series: Any = None) -> str:
        """Describe the fitted model: its form, parameters and criteria.

        Parameters
        ----------
        series : label, optional
            The series of a panel to describe. Without it, a panel gets one line per series.
        """
        check_is_fitted(self)
        if self._layout.keys is None or series is not None:
            return self._summarize(self._states[select_series(self, series)])
        criteria = pd.concat([self.log_likelihood_, self.aic_, self.aicc_, self.bic_], axis=1)
        return self._summarize_panel(criteria)

    def _criterion(self, name: str) -> Any:
        return self._per_series(lambda state: self._likelihood_of(state).criterion(name), name)

    def _likelihood_of(self, state: Any) -> Any:
        """The part of a state that has `log_likelihood` and `criterion(name)`."""
        raise NotImplementedError

    def _summarize(self, state: Any) -> str:
        raise NotImplementedError

    def _summarize_panel(self, table: pd.DataFrame) -> str:
        """Print a row for each series; a subclass may add columns to the criteria."""
        return table.to_string(float_format="{:.2f}".format)
