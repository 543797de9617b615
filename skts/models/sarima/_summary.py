"""A fitted model as text."""

from math import erfc, sqrt

from skts.models._criteria import information_criterion
from skts.models.sarima._state import ARIMAState, describe

_CRITERIA = {"aic": "AIC", "aicc": "AICc", "bic": "BIC"}
# Models this close to the best have about as much support (Burnham and Anderson's rule).
CLOSE = 2.0


def summarize(state: ARIMAState) -> str:
    title = str(state)
    if state.columns or state.outliers:
        title = f"Regression with errors from {title}"
    criteria = "   ".join(f"{label} {state.criterion(key):.2f}" for key, label in _CRITERIA.items())
    fit = (
        f"Observations after differencing {state.n_observations}   "
        f"variance {state.deviation * state.deviation:.6g}\n"
        f"Log-likelihood {state.log_likelihood:.2f}   {criteria}"
    )
    return "\n\n".join(filter(None, [title, _coefficients(state), fit, _search(state)]))


def _coefficients(state: ARIMAState) -> str:
    rows = [("", "estimate", "std. error", "z", "p-value")]
    for name, value, error, free in zip(
        state.names, state.values, state.errors, state.free, strict=True
    ):
        if not name:
            continue
        if error > 0:
            z = value / error
            p_value = erfc(abs(z) / sqrt(2))
            rows.append((name, _number(value), _number(error), f"{z:.2f}", f"{p_value:.4f}"))
        else:
            rows.append((name, _number(value), "unknown" if free else "fixed", "", ""))
    if len(rows) == 1:
        return ""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )


def _number(value: float) -> str:
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e9 else f"{value:.3e}"


def _search(state: ARIMAState) -> str:
    if not state.ranked_by:
        return ""
    rows = candidate_rows(state)
    lines = [f"Best of {len(rows)} models by {_CRITERIA[state.ranked_by]}."]
    if not state.ranked_exactly:
        lines.append("They were ranked with each gap set to its prediction; this fit is exact.")
    if rivals := [row["model"] for row in rows[1:] if row["within_2"]]:
        lines.append(f"Within {CLOSE:g} units: {'; '.join(rivals)}.")
    return "\n".join(lines)


def candidate_rows(state: ARIMAState) -> list[dict]:
    """Return a record for each model of the search, best first."""
    rows: list[dict] = []
    for *sizes, constant, log_likelihood, k, usable in state.candidates.tolist():
        orders = state.orders.with_sizes(*map(int, sizes))
        row = {
            "model": describe(orders, bool(constant)),
            "order": (orders.p, orders.d, orders.q),
            "seasonal_order": (orders.P, orders.D, orders.Q),
            "constant": bool(constant),
            "log_likelihood": log_likelihood,
        }
        for name in _CRITERIA:
            row[name] = information_criterion(name, log_likelihood, int(k), state.n_observations)
        delta = row[state.ranked_by] - (rows[0] if rows else row)[state.ranked_by]
        close = bool(usable and delta <= CLOSE)
        rows.append(row | {"delta": delta, "within_2": close, "usable": bool(usable)})
    return rows
