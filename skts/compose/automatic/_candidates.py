"""Which models AutoForecaster tries on which data."""

from dataclasses import dataclass

import numpy as np

from skts.compose.automatic._effects import Encoder
from skts.compose.automatic._members import Baseline, Global, Local, Member, suits_logs
from skts.compose.automatic._network import Network
from skts.compose.automatic._survey import Survey
from skts.compose.automatic._trees import Trees
from skts.compose.automatic._windows import lookback, shortest_history
from skts.core._panel import Panel
from skts.core._random_walk import walk_fitted
from skts.models.additive._additive import AdditiveForecaster
from skts.models.croston._croston import Croston
from skts.models.ets._auto import AutoETS
from skts.models.ets._theta import Theta
from skts.models.sarima._auto import AutoSARIMA
from skts.transforms._deseasonalize import Deseasonalizer

BASELINES = ("Naive", "SeasonalNaive", "Drift", "HistoricMean")
# Past this, a state or a lag for each step of the season costs more than it brings.
_LONGEST_MODELLED_SEASON = 24
_FEWEST_WINDOWS = 300
_FEWEST_WINDOWS_FOR_NETWORK = 1000
_LONGEST_NETWORK_HORIZON = 400
_LONGEST_NETWORK_LOOKBACK = (400, 800)  # for a few series, and for many
_MANY_SERIES = 20
_RECENT_STEPS = 400
_MOST_ADDITIVE_STEPS = 60_000


@dataclass
class Candidate:
    """`priors` are its weights before any backtest: for steady series, and for intermittent ones.

    `cost` is a rough count of seconds for one fit. It comes from sizes alone, so plans repeat.
    """

    name: str
    member: Member
    priors: tuple[float, float]
    cost: float


def propose(history: Panel, survey: Survey, encoder: Encoder) -> list[Candidate]:
    """The candidates that suit the data, in the order in which time is spent on them."""
    local, shared = _local(history, survey, encoder), _global(history, survey, encoder)
    candidates = [*_baselines(survey, encoder), *local[:2], *shared[:1], *local[2:], *shared[1:]]
    flags = survey.intermittent[history.ids]
    present = np.array([not flags.all(), flags.any()])
    return [c for c in candidates if c.name in BASELINES or present @ np.array(c.priors) > 0]


def _baselines(survey: Survey, encoder: Encoder) -> list[Candidate]:
    # One of them joins in, as a brake on models that read too much into a short series.
    joins = "SeasonalNaive" if survey.seasons else "Drift"
    return [
        Candidate(name, Baseline(encoder, rule=name), (float(name == joins), 0.0), 0.0)
        for name in BASELINES
        if survey.seasons or name != "SeasonalNaive"
    ]


def _local(history: Panel, survey: Survey, encoder: Encoder) -> list[Candidate]:
    season = survey.season
    modelled = season if season <= _LONGEST_MODELLED_SEASON else 1
    recent = max(_RECENT_STEPS, 8 * season, min(4 * survey.horizon, 40 * season))

    def candidate(
        name: str, model: object, priors: tuple[float, float], per_step: float, **settings: object
    ) -> Candidate:
        options: dict = {"removes_effects": True, "longest": recent} | settings
        steps = np.minimum(history.lengths, options["longest"]) + 50
        return Candidate(
            name, Local(encoder, model=model, **options), priors, per_step * steps.sum()
        )

    candidates = [candidate("Theta", Theta(season), (1, 1), 3e-6)]
    if modelled == season:
        candidates.append(candidate("AutoETS", AutoETS(season), (1, 1), 2e-5))
    for method in ("sba", "tsb"):
        model = Croston(method, alpha=None, beta=None, initial="mean")
        name = f"Croston {method.upper()}"
        candidates.append(candidate(name, model, (0, 1), 5e-6, removes_effects=False))
    if modelled == season:
        candidates.append(candidate("AutoSARIMA", AutoSARIMA(season), (1, 0), 4e-5 + 3e-6 * season))
    if suits_logs(history).any():
        candidates.append(candidate("Theta on logs", Theta(season), (1, 0), 3e-6, takes_logs=True))
    if len(survey.seasons) > 1 or modelled < season:
        # STL needs several cycles of a season, and would take minutes over a year of minutes.
        seasons = [m for m in survey.seasons if m == season or m <= 2016]
        settings = {
            "deseasonalizer": Deseasonalizer(seasons, method="stl"),
            "longest": max(recent, 6 * seasons[-1]),
            "takes_logs": True,
        }
        candidates.append(candidate("STL + AutoETS", AutoETS(1), (1, 0), 2e-5, **settings))
        if modelled < season:
            candidates.append(
                candidate("STL + AutoSARIMA", AutoSARIMA(1), (1, 0), 4e-5, **settings)
            )
    if history.axis.days_per_step <= 7 and survey.seasons:
        longest = min(round(4 * history.axis.steps_per("year")), _MOST_ADDITIVE_STEPS)
        settings = {"removes_effects": False, "takes_logs": True, "longest": longest}
        candidates.append(candidate("Additive", AdditiveForecaster(), (1, 0), 3e-5, **settings))
    return candidates


def _global(history: Panel, survey: Survey, encoder: Encoder) -> list[Candidate]:
    changes = history.total(np.abs(history.y - walk_fitted(history))) > 0
    n_windows = int(np.maximum(history.count(history.y) - shortest_history(survey), 0) @ changes)
    if n_windows < _FEWEST_WINDOWS or survey.typical_length < survey.horizon:
        return []
    many = history.n_series >= _MANY_SERIES
    prior, size = (2.0 if many else 1.0), min(n_windows / 15_000, 1)

    def candidate(
        name: str, learner: object, priors: tuple[float, float], cost: float
    ) -> Candidate:
        member = Global(encoder, takes_logs=True, removes_effects=True, learner=learner)
        return Candidate(name, member, priors, cost + 1e-6 * len(history))

    # A noisy last season is a poor start for the trees, and so is one far before the forecast.
    fine = history.axis.days_per_step <= 7 or survey.horizon > 4 * max(survey.season, 12)
    sparse = survey.intermittent[history.ids].mean() > 0.1
    cost = 0.3 + size * (4 if many else 1.5)
    candidates = [
        candidate("LightGBM", Trees(encoder, False), (prior, 0), cost),
        candidate(
            "LightGBM on levels", Trees(encoder, True), (prior * fine, 2 * (fine or sparse)), cost
        ),
    ]
    if (
        n_windows >= _FEWEST_WINDOWS_FOR_NETWORK
        and survey.horizon <= _LONGEST_NETWORK_HORIZON
        and lookback(survey) <= _LONGEST_NETWORK_LOOKBACK[many]
    ):
        n_nets = 2 if many else 1
        cost = n_nets * (0.2 + size * (1 + lookback(survey) / 150))
        candidates.append(candidate("Neural network", Network(n_nets), (prior, 1), cost))
    return candidates
