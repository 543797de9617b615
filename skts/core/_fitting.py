"""The part of the forecaster base class that takes data in: fitting and updating."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from skts.core._covariate_checks import (
    CLOSED,
    EMPTY_CELLS,
    OUT_OF_RANGE,
    Ranges,
    extend_ranges,
    learn_ranges,
    muted,
    warn_of_empty_cells,
)
from skts.core._covariates import Covariates, as_names
from skts.core._errors import first_few, warn_fallback
from skts.core._features import TransformerHandle, record_columns
from skts.core._grid import build_history, extend_history, on_wall_clock
from skts.core._late_target import without_late_rows
from skts.core._layout import Layout
from skts.core._model import Model
from skts.core._other_rows import has_its_leads, refuse_leads_of
from skts.core._panel import Panel
from skts.core._params import check_params
from skts.core._recipes import noted
from skts.core._rows import Rows, read_rows, read_weights
from skts.core._target_chain import TargetChain, place_of_auto
from skts.core._uncertainty import as_seed

NO_VALUES = "Every value of y is NaN; at least 1 observation is needed."
_WAS_EMPTY = "It had no value when the model first saw it. Fit again, now that it has some."


class FittingMixin(Model):
    """Lays data out, transforms the target, calls the model's hooks and keeps the history."""

    target_transformer: Any = None

    _layout: Layout
    _observed: Panel  # the data as given; segment i is series i
    _history: Panel  # `_observed` itself, unless the model counts steps on the wall clock
    _chain: TargetChain
    _stages: list[np.ndarray]  # the target of `_history` before and after each transformer
    _refused: dict[int, str]  # by id: series without values, or that a transformer refused
    _failures: dict[int, str]  # by id: all series that get the fallback
    _seed: int
    _training_last: np.ndarray  # the last step of each series in the history that was fitted on
    _covariate_ranges: Ranges
    _shares_panel: bool  # whether it was fitted on a wrapper's Panel, and not on frames

    def _fit_rows(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        check_params(self)
        rows = self._read_observations(X, y)
        weight = None if sample_weight is None else read_weights(sample_weight, rows)
        chain = self._new_chain()
        covariates = Covariates.learn(rows) if self._uses_covariates else Covariates.none()
        covariates = self._own_covariates(covariates)
        allow_irregular = self._allows_irregular_time and not chain.transformers
        layout, ids, steps = Layout.learn(rows, covariates, allow_irregular)
        frame = covariates.select(rows, type(self).__name__)
        observed = build_history(layout, ids, steps, np.asarray(rows.y), frame, weight)
        self._forget_fit()
        record_columns(self, rows)
        copy_of_target = _copy_of_target(rows, frame)
        date_transformers = noted(rows.frame)
        del rows, ids, steps, frame  # frees a large panel's copies before the model is fitted
        self._shares_panel = False
        self._fit_observed(observed, chain)
        if copy_of_target is not None and copy_of_target not in self._optional_covariates():
            raise ValueError(
                f"X holds the target itself, {copy_of_target!r}, so the model would read the "
                f"answer off it. Use X.drop(columns={copy_of_target!r}), or split the table with "
                "skts.to_xy."
            )
        # A Pipeline's own predict runs these steps first, and they would ask for every column.
        if past_only := [n for n in self._optional_covariates() if n not in covariates.static]:
            for transformer in date_transformers:
                TransformerHandle(transformer).make_optional(past_only)
        self._report_failures(known=None)
        return self

    def _fit_panel(self, history: Panel) -> Self:
        """Fit on a Panel whose segment i is series i, sharing its arrays."""
        check_params(self)
        chain = self._new_chain()
        observed = self._own_columns(history)
        self._forget_fit()
        self.n_features_in_ = history.X.shape[1]
        self.feature_names_in_ = np.array(history.X.columns, dtype=object)
        self._shares_panel = True
        self._fit_observed(observed, chain)
        self._report_failures(known=None)
        return self

    def _update_rows(self, X: Any, y: Any) -> None:
        rows = self._read_observations(X, y)
        layout, ids, steps = self._layout.extend(rows, type(self).__name__)
        frame = layout.covariates.select(rows, type(self).__name__)
        if absent := [column for column in layout.covariates.required if column not in frame]:
            raise ValueError(
                f"Covariates are missing: {first_few(map(repr, absent), limit=8)}. "
                "Give update the columns that fit had."
            )
        observed = extend_history(self._observed, layout, ids, steps, np.asarray(rows.y), frame)
        if self._allows_missing_covariates:
            is_complete = has_its_leads(layout, ids, steps)
            warn_of_empty_cells(frame, is_complete & ~np.isnan(np.asarray(rows.y)))
        self._take_in(observed)

    def _update_panel(self, history: Panel) -> None:
        """Move on to a Panel that holds the known series, in their order, and then any new ones."""
        self._take_in(self._own_columns(history))

    def _fit_observed(self, observed: Panel, chain: TargetChain) -> None:
        """Late rows teach nothing, and would move seasons and backtests. So they come by update."""
        known = without_late_rows(observed)
        self._learn(known, chain)
        if known is not observed:
            self._grow_to(observed)

    def _learn(self, observed: Panel, chain: TargetChain) -> None:
        self._chain = chain
        self._seed = as_seed(getattr(self, "random_state", 0))
        history = self._on_model_clock(observed)
        empty = np.flatnonzero(history.count(history.y) == 0).tolist()
        refused = dict.fromkeys(empty, NO_VALUES)
        if (place := place_of_auto(self.target_transformer)) is not None:
            chain = self._chain = self._with_chosen(chain, place, history, refused)
        stages, refused = chain.forward(history, 0, refused)
        self._raise_if_all_failed(refused, observed.layout)
        self._keep(observed, history, stages, refused)
        self._training_last = history.steps[history.offsets[1:] - 1]
        if observed.X.shape[1] and self._allows_missing_covariates:
            ids = observed.per_row(observed.ids)
            is_complete = has_its_leads(observed.layout, ids, observed.steps)
            warn_of_empty_cells(observed.X, is_complete & ~np.isnan(observed.y))
        usable = np.setdiff1d(history.ids, list(refused), assume_unique=True)
        # The members and the internal backtests of a model do not warn of its covariates again.
        with muted(EMPTY_CELLS, OUT_OF_RANGE, CLOSED):
            self._fit(history.with_y(stages[-1]).select(usable))
        self._covariate_ranges = learn_ranges(observed) if self._extrapolates_covariates else {}

    def _with_chosen(
        self, chain: TargetChain, place: int, history: Panel, refused: dict[int, str]
    ) -> TargetChain:
        """The chain with the model's own choice of transformers at `place`."""
        before = chain.transformers[:place]
        stages, refused = TargetChain(before).forward(history, 0, refused)
        self._raise_if_all_failed(refused, history.layout)
        usable = np.setdiff1d(history.ids, list(refused), assume_unique=True)
        chosen = self._choose_transformers(history.with_y(stages[-1]).select(usable))
        after = chain.transformers[place:]
        return TargetChain([*before, *TargetChain.of(chosen).transformers, *after])

    def _take_in(self, observed: Panel) -> None:
        self._grow_to(observed)
        self._report_failures(known=self._failures)

    def _grow_to(self, observed: Panel) -> None:
        n_known = self._layout.n_series
        history = self._on_model_clock(observed)
        chain = self._chain.copy()  # so that an error leaves no trace of new series
        has_begun = (history.count(history.y) > 0) & ~history.had_values(self._history)
        begun = np.flatnonzero(has_begun[:n_known])
        refused = self._refused | {i: _WAS_EMPTY for i in begun.tolist() if i in self._refused}
        stages, refused = chain.forward(history, n_known, refused, relearned=begun)
        with muted(EMPTY_CELLS, OUT_OF_RANGE, CLOSED):
            self._update(history.with_y(stages[-1]), self._transformed_history())
        if self._covariate_ranges and observed.n_series > n_known:
            new_series = observed.select(np.arange(n_known, observed.n_series))
            self._covariate_ranges = extend_ranges(self._covariate_ranges, new_series)
        self._chain = chain
        self._keep(observed, history, stages, refused)

    def _read_observations(self, X: Any, y: Any) -> Rows:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        return read_rows(X, y)

    def _forget_fit(self) -> None:
        """Count as unfitted, so that a fit that fails leaves no stale model."""
        vars(self).pop("_failures", None)

    def _new_chain(self) -> TargetChain:
        return TargetChain.of(self.target_transformer)

    def _keep(
        self, observed: Panel, history: Panel, stages: list[np.ndarray], refused: dict[int, str]
    ) -> None:
        self._layout = observed.layout
        self._observed = observed
        self._history = history
        self._stages = stages
        self._refused = refused

    def _transformed_history(self) -> Panel:
        return self._history.with_y(self._stages[-1])

    def _on_model_clock(self, observed: Panel) -> Panel:
        for_transformers = self._chain.uses_wall_clock and self._replays_history
        return on_wall_clock(observed) if self._uses_wall_clock or for_transformers else observed

    def _declared_past_covariates(self) -> list[str]:
        """The columns in the `past_covariates` parameter, if the model has one."""
        return as_names(getattr(self, "past_covariates", None))

    def _optional_covariates(self) -> list[str]:
        """The columns that a forecast can be asked for without."""
        return list(
            dict.fromkeys([*self._declared_past_covariates(), *self._past_only_covariates()])
        )

    def _own_covariates(self, covariates: Covariates) -> Covariates:
        """Check the names in `past_covariates`, and stop their future from being supplied."""
        past = self._declared_past_covariates()
        if unknown := [name for name in past if name not in covariates.names]:
            columns = first_few(map(repr, covariates.names), limit=8) or "no covariates"
            raise ValueError(
                f"past_covariates names {first_few(map(repr, unknown), limit=8)}, but X has "
                f"{columns}. Correct the names. Behind a scikit-learn transformer, call "
                ".set_output(transform='pandas') on the Pipeline, and use the names it puts out."
            )
        refuse_leads_of(past, covariates.names)
        return covariates.never_supplying(past)

    def _own_columns(self, panel: Panel) -> Panel:
        """Another forecaster's Panel, with the covariates as this one reads them."""
        covariates = panel.layout.covariates
        if not self._uses_covariates and covariates.names:
            covariates = Covariates.none()
            panel = replace(panel, X=pd.DataFrame(index=panel.X.index))
        covariates = self._own_covariates(covariates)
        if covariates is panel.layout.covariates:
            return panel
        return replace(panel, layout=replace(panel.layout, covariates=covariates))

    def _refusals(self, history: Panel) -> dict[int, str]:
        """The segments that get the fallback, by position, with the reasons."""
        positions = np.flatnonzero(np.isin(history.ids, list(self._refused))).tolist()
        refused = {position: self._refused[history.ids[position]] for position in positions}
        return self._unusable(history) | refused

    def _raise_if_all_failed(self, failures: dict[int, str], layout: Layout) -> None:
        if len(failures) < layout.n_series:
            return
        if layout.n_series == 1:
            raise ValueError(failures[0])
        raise ValueError(f"No series can be fitted. {layout.label(0)!r}: {failures[0]}")

    def _report_failures(self, known: dict[int, str] | None) -> None:
        """Record the series that get the fallback, and warn of those not `known` from before."""
        failures = dict(sorted(self._refusals(self._transformed_history()).items()))
        if known is None:
            self._raise_if_all_failed(failures, self._layout)
        self._failures = failures
        if new := [series for series in failures if series not in (known or {})]:
            warn_fallback(
                f"{type(self).__name__} cannot take {len(new)} of {self._layout.n_series} series: "
                f"{first_few(repr(self._layout.label(series)) for series in new)}. They get the "
                "naive forecast, their last value (NaN if they have none); failures_ lists them. "
                f"The first reason: {failures[new[0]]}"
            )


def _copy_of_target(rows: Rows, covariates: pd.DataFrame) -> str | None:
    """The covariate that has the name and the values of y, if there is one."""
    name = rows.y_name
    if not isinstance(name, str) or name not in covariates or covariates[name].dtype.kind == "O":
        return None
    values = covariates[name].to_numpy(np.float64, na_value=np.nan)
    return name if np.array_equal(values, np.asarray(rows.y), equal_nan=True) else None
