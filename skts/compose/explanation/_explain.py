"""`skts.explain`: a model's own terms where it has them, and else changed covariates."""

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from skts.compose._conformal import ConformalForecaster
from skts.compose.explanation._holidays import name_holidays
from skts.compose.explanation._names import ColumnCauses
from skts.compose.explanation._scenarios import causes_by_scenarios
from skts.compose.explanation._terms import causes_by_terms
from skts.core._base import BaseForecaster
from skts.core._dispatch import final_future, forecast, knowing_series
from skts.core._errors import quiet_fallbacks
from skts.core._handle import ForecasterHandle
from skts.core._introspection import skts_parts, unwrap
from skts.core._other_rows import rows_at_hand
from skts.features._holidays import HolidayFeatures


def explain(model: Any, horizon: int, X: Any = None) -> pd.DataFrame:
    """Split each forecast into causes that add up to it, in the target's units.

    Additive, statistical and linear models give their terms, and boosters their SHAP values. Any
    other model is asked again with covariates at their usual values: that forecast is `baseline`,
    and the covariates share the difference by their Shapley values. Causes say what the model
    does, which need not be what a change would do in the world.

    Parameters
    ----------
    model : fitted forecaster, Pipeline or search
    horizon : int
        How many steps.
    X : DataFrame, optional
        Future covariates, as for `skts.forecast`.

    Returns
    -------
    DataFrame
        Indexed like the forecast, with a column for each cause, such as `level`, `trend`,
        `season`, `recent history`, each holiday and each covariate.

    References
    ----------
    Lundberg and Lee (2017), "A unified approach to interpreting model predictions".

    Examples
    --------
    >>> import pandas as pd, skts
    >>> X = pd.DataFrame({"promo": [0, 0, 1, 0, 0] * 8})
    >>> y = 100 + X.index % 2 + 50 * X["promo"]
    >>> model = skts.SARIMA((0, 0, 0)).fit(X, y)
    >>> skts.explain(model, 2, pd.DataFrame({"promo": [0, 1]})).round(-1)
        recent history  promo
    40           100.0    0.0
    41           100.0   50.0
    """
    # Each pass gets its own rows, since a step in front may transform them in place.
    model = knowing_series(model, deepcopy(X))
    expected = forecast(model, horizon, deepcopy(X))["forecast"]
    with quiet_fallbacks():
        # The forecast has given its warnings, and the made-up scenarios are not the user's.
        causes = _causes(model, horizon, deepcopy(X), expected)
    table = pd.DataFrame(causes, index=expected.index)
    table.loc[expected.isna().to_numpy()] = np.nan
    return table


def _causes(model: Any, horizon: int, X: Any, expected: pd.Series) -> dict[str, np.ndarray]:
    final, index, frame = final_future(model, horizon, X)
    steps = unwrap(model)[0]
    # Conformal intervals leave the point forecast as it is.
    while isinstance(final, ConformalForecaster) and not final.target_transformer:
        inner_steps, inner = unwrap(final.estimator_)
        if not isinstance(inner, BaseForecaster) or not ForecasterHandle(final).layout.has_time:
            break
        steps = [*steps, *inner_steps]
        final, index, frame = final_future(knowing_series(final.estimator_, frame), horizon, frame)
    names = ColumnCauses(steps, final)
    causes = None
    if isinstance(final, BaseForecaster):
        with rows_at_hand(frame):
            causes = causes_by_terms(final, horizon, frame, names, expected.to_numpy())
    if causes is None:
        causes = causes_by_scenarios(final, horizon, index, frame, names, expected.to_numpy())
    for part in (part for step in steps for part in skts_parts(step)):
        if isinstance(part, HolidayFeatures):
            causes = name_holidays(causes, part, expected.index.get_level_values(-1))
    return causes
