"""Which models AutoForecaster tries on which data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skts.compose._adjusted import AdjustedForecaster
from skts.core._panel import Panel
from skts.diagnostics._profile import DataProfile
from skts.models._intermittence import are_mostly_intermittent
from skts.models.baselines._naive import Naive
from skts.models.croston._croston import Croston
from skts.models.ets._auto import AutoETS
from skts.models.ets._theta import Theta
from skts.models.window._adaptive_smoothing import AdaptiveSmoothing
from skts.models.window._calendar_boosting import CalendarBoosting
from skts.models.window._global_boosting import GlobalBoosting
from skts.models.window._global_network import GlobalNetwork
from skts.models.window._global_ridge import GlobalRidge
from skts.models.window._pretrained_network import PretrainedNetwork

# Past this, a state for each step of the season costs more than it brings.
_LONGEST_MODELLED_SEASON = 24
_RECENT_STEPS = 300
# The values, over all series, that each kind of model needs, and that it can get through quickly.
_FEWEST_FOR_LEARNERS = 100
_FEWEST_WINDOWS_FOR_RIDGE = 50
_SHORTEST_FOR_STATISTICS = 8
_MOST_FOR_TWO_NETWORKS = 60_000
_MOST_FOR_THETA = 1_000_000
_MOST_FOR_ETS = 200_000
_MOST_SERIES_FOR_CALENDAR = 200


@dataclass
class Candidate:
    """`prior` is its weight before the backtest, and `say` that of its quantiles."""

    name: str
    model: Any
    prior: float = 1.0
    say: float = 1.0
    is_quick: bool = False  # whether `update` may fit it again


def propose(
    history: Panel,
    profile: DataProfile,
    horizon: int,
    season_length: Any,
    past_covariates: list[str],
    seed: int,
) -> list[Candidate]:
    """The candidates that suit the data, in the order in which time is spent on them.

    `season_length` is the user's own setting.
    """
    settings: dict[str, Any] = {
        "season_length": list(profile.seasons) or 1,
        "past_covariates": past_covariates or None,
        "random_state": seed,
    }
    # On fine data, the global models do better than any model of one series.
    local_prior = 0.125 if history.axis.days_per_step < 7 else 0.25
    counts = history.count(history.y)
    candidates = [
        Candidate(
            "AdaptiveSmoothing", AdaptiveSmoothing(horizon, **settings), local_prior, 0.15, True
        )
    ]
    # The shorter the series, the less the other candidates can learn from them.
    prior = 3 + 12 * min(horizon / max(profile.typical_length, 1), 0.5)
    model: Any = PretrainedNetwork(horizon, **settings)
    if not profile.seasons_detected:
        model.set_params(season_length=season_length)  # it can use a season that it has not seen
    candidates.append(Candidate("PretrainedNetwork", model, prior, 0.7 * prior, True))
    if np.maximum(counts - 4, 0).sum() >= _FEWEST_FOR_LEARNERS:
        # On little data a network is quick and varies much, so one is tried on each scale.
        is_small = counts.sum() <= _MOST_FOR_TWO_NETWORKS
        share = 0.65 if is_small else 1.0
        model = GlobalNetwork(horizon, log=True, **settings)
        candidates.append(Candidate("GlobalNetwork on logs", model, 2 * share, 2.5 * share))
        candidates.append(Candidate("GlobalBoosting", GlobalBoosting(horizon, **settings), 2, 0))
        if is_small:
            model = GlobalNetwork(horizon, **settings)
            candidates.append(Candidate("GlobalNetwork", model, 2 * share, 2.5 * share))
        if _suits_ridge(history, profile, horizon):
            model = GlobalRidge(horizon, log=True, **settings)
            candidates.append(Candidate("GlobalRidge", model, 1.0, 0.0, True))
        if _suits_calendar_boosting(history, past_covariates):
            model = CalendarBoosting(horizon, log=True, **settings)
            candidates.append(Candidate("CalendarBoosting", model, 0.7, 0.0))
    if counts.sum() <= _MOST_FOR_THETA:
        model = AdaptiveSmoothing(horizon, log=True, **settings)
        candidates.append(Candidate("AdaptiveSmoothing on logs", model, local_prior, 0.15, True))
    if np.median(counts) >= _SHORTEST_FOR_STATISTICS:
        candidates += _statistical(history, profile, local_prior)
    return candidates


def _suits_ridge(history: Panel, profile: DataProfile, horizon: int) -> bool:
    # On daily or coarser data, it adds to the other candidates only through covariates.
    has_covariates = bool(set(history.X) - set(history.layout.covariates.static))
    if history.axis.days_per_step >= 1 and not has_covariates:
        return False
    run_up = profile.typical_length // 6 + 2
    n_windows = np.maximum(history.count(history.y) - horizon - run_up, 0).sum()
    return n_windows >= _FEWEST_WINDOWS_FOR_RIDGE


def _suits_calendar_boosting(history: Panel, past_covariates: list[str]) -> bool:
    if not history.axis.days_per_step <= 7 or history.n_series > _MOST_SERIES_FOR_CALENDAR:
        return False
    known = set(history.X) - set(past_covariates) - set(history.layout.covariates.static)
    return bool(known) or history.n_series == 1


def _statistical(history: Panel, profile: DataProfile, prior: float) -> list[Candidate]:
    season = profile.season
    recent = max(_RECENT_STEPS, 8 * season)
    size = np.minimum(history.lengths, recent).sum()
    is_fine = history.axis.days_per_step < 1
    intermittent = profile.intermittent[history.ids]

    def adjusted(model: Any, log: bool = False) -> AdjustedForecaster:
        return AdjustedForecaster(model, log=log, max_history=recent)

    candidates = []
    if size <= _MOST_FOR_THETA:
        candidates.append(Candidate("Theta", adjusted(Theta(season)), prior, 0.0, True))
        if not is_fine and not intermittent.all():
            model = adjusted(Theta(season), log=True)
            candidates.append(Candidate("Theta on logs", model, prior, 0.0, True))
        if are_mostly_intermittent(intermittent):
            model = adjusted(Croston("tsb", alpha=None, beta=None, initial="mean"))
            candidates.append(Candidate("Croston TSB", model, 1.0, 0.0))
    is_short = history.axis.days_per_step >= 7 or size <= 5 * _RECENT_STEPS
    # A season seen less than twice may be one year's accidents, so some models do without it.
    if profile.typical_length < 2 * season:
        season = 1
        if not intermittent.all():
            candidates.append(Candidate("Last value", adjusted(Naive()), 1.0, 0.5))
    suits_ets = (is_short or not history.axis.has_dates) and season <= _LONGEST_MODELLED_SEASON
    if suits_ets and size <= _MOST_FOR_ETS:
        candidates.append(Candidate("AutoETS", adjusted(AutoETS(season)), 0.7, 0.0))
    return candidates
