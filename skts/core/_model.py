"""What a model supplies to the forecaster base class."""

from typing import Any

import numpy as np

from skts.core._hints import SearchHints
from skts.core._panel import Panel


class Model:
    """The hooks through which a model supplies its mathematics, and the flags that describe it.

    A model keeps only its parameters, and is handed the history whenever it is asked something.
    `history.y` is the transformed target, with NaN at gaps, at either end too. Segment i of
    `future` starts one step after segment i of `history`; `future.given` marks the rows that are
    needed. Parameters of a series are looked up by `history.ids`, never by position.
    """

    # False: the columns of X are ignored, unchecked.
    _uses_covariates = True
    # False: a step's forecast needs only that step's covariates.
    _needs_skipped_covariates = True
    # True: NaN cells in a covariate are taken, with one warning. It is read before the fit too.
    _allows_missing_covariates = False
    # False: forecasts stay bounded however far a covariate leaves its training range, as those of
    # trees do, so there is no warning when it does. It is read after the fit.
    _extrapolates_covariates = True
    # True: each series has its own parameters, so its own training range is the one that counts.
    _learns_per_series = False
    # True: times without a frequency are taken. A panel then has only the rows given.
    _allows_irregular_time = False
    # True: steps are counted on the wall clock, so daily seasons hold across clock changes.
    _uses_wall_clock = False
    # False: the model wraps estimators with a cutoff of their own, so it can only be asked
    # about its whole history, and `_update` must pass new rows on.
    _replays_history = True
    # True: `_quantiles` has a formula, so its batches need no room for paths.
    _has_exact_quantiles = False
    # True: `_forecast` is the mean of the model's distribution.
    _forecasts_mean = False
    # True: it measures its errors in a backtest on its training rows.
    _calibrates_on_backtest = False
    # No value of the transformed target lies below this. The model keeps its own forecasts above
    # it; the base does so for fitted values and for the fallback.
    _lower_bound = -np.inf

    n_features_in_: int

    @property
    def _takes_unseen_series(self) -> bool:
        """Whether it forecasts a series without any value. It is read before the fit too."""
        return getattr(self, "new_series", None) == "pool"

    def _choose_transformers(self, history: Panel) -> list[Any]:
        """Unfitted transformers to stand for `target_transformer="auto"`, if the model takes it.

        Each segment of `history` has a value. Its target has been through the transformers that
        the user listed before "auto".
        """
        raise NotImplementedError

    def _fit(self, history: Panel) -> None:
        """Learn the parameters."""
        raise NotImplementedError(f"{type(self).__name__} must define _fit(history).")

    # `_fitted` and `_simulate` have defaults, in `DefaultHooksMixin`.
    def _fitted(self, history: Panel) -> np.ndarray:
        """The one-step prediction of each row; NaN where there is none."""
        raise NotImplementedError

    def _forecast(self, history: Panel, future: Panel) -> np.ndarray:
        """The point forecast of each future row."""
        raise NotImplementedError(f"{type(self).__name__} must define _forecast(history, future).")

    def _simulate(
        self, history: Panel, future: Panel, n_paths: int, seeds: np.ndarray
    ) -> np.ndarray:
        """Future rows by paths. Segment i draws from `seeds[i]`, step by step."""
        raise NotImplementedError

    def _quantiles(self, history: Panel, future: Panel, quantiles: np.ndarray) -> np.ndarray | None:
        """Future rows by quantiles, or None to have them read off simulated paths."""
        return None

    def _expected_values(self, history: Panel, future: Panel) -> np.ndarray | None:
        """The mean of each future row, or None to have it read off the quantiles or paths."""
        return self._forecast(history, future) if self._forecasts_mean else None

    def _explain(self, history: Panel, future: Panel) -> dict[str, np.ndarray] | None:
        """Named terms that add up to `_forecast`, or None to be explained by its covariates."""
        return None

    def _update(self, history: Panel, before: Panel) -> None:
        """See the history grow. Series from id `before.n_series` on are new."""

    def _complete_calibration(self) -> None:
        """Learn what the first intervals would, so that none needs a fit. `save` calls it."""

    def _members_for_points(self) -> list[Any]:
        """Fitted members that it never asks for quantiles or paths; they stay uncalibrated."""
        return []

    def _unusable(self, history: Panel) -> dict[int, str]:
        """The positions of segments that the fitted model cannot forecast, with the reasons."""
        return {}

    def _memory(self) -> int | None:
        """How many of the latest steps a forecast reads; None for all."""
        return None

    def _furthest_step(self) -> float:
        """How many steps after a series' last known value it can forecast, if those are late."""
        return np.inf

    def _past_only_covariates(self) -> list[str]:
        """Columns that are read only through lags, and whose future the model checks itself."""
        return []

    def _innovations(self, history: Panel) -> np.ndarray:
        """The errors that the model takes for white noise; NaN where there is none."""
        return history.y - self._fitted(history)

    def _n_arma_params(self, series_id: int) -> int:
        """The degrees of freedom that a test of a series' residual autocorrelation loses."""
        return 0

    def _n_paths(self) -> int:
        """How many paths quantiles are read off."""
        return 2000

    def _suggest_params(self, trial: Any, hints: SearchHints) -> dict[str, Any]:
        """Draw arguments for `set_params` from the built-in tuning space; empty if none."""
        return {}
