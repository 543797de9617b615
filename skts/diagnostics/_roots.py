"""The roots of a fitted ARMA model."""

from typing import Any

import numpy as np
import pandas as pd

from skts.diagnostics._input import select_series


def roots(model: Any, *, series: Any = None) -> pd.DataFrame:
    """The roots of the AR and MA polynomials, with the seasonal ones multiplied in.

    A modulus near 1 hints at a missing difference (AR) or at one too many (MA). An AR root next
    to an MA root cancels it, so a smaller model would do.

    Parameters
    ----------
    model : fitted SARIMA or AutoSARIMA, or a Pipeline or search that ends in one
    series : label, optional
        Which series of a panel.

    Returns
    -------
    DataFrame
        A row per root, with `polynomial` ("ar" or "ma"), `root`, `modulus`, and the coordinates of
        its inverse, `inverse_real` and `inverse_imag`, which lie inside the unit circle.

    Examples
    --------
    >>> import skts
    >>> X, y = skts.datasets.load_airline()
    >>> skts.diagnostics.roots(skts.SARIMA((1, 1, 1)).fit(X, y))["polynomial"].tolist()
    ['ar', 'ma']
    """
    # These are slow to import, and every model loads this package.
    from skts.core._handle import ForecasterHandle
    from skts.core._introspection import unwrap

    final = unwrap(model)[1]
    if not hasattr(type(final), "seasonal_order_"):
        raise ValueError(f"{type(final).__name__} has no AR or MA roots. Pass a fitted SARIMA.")
    params = final.params_
    label = ForecasterHandle(final).layout.label(select_series(final, series))
    if isinstance(params, pd.DataFrame):
        params = params.iloc[params.index.tolist().index(label)].dropna()
    period = final.season_length_
    polynomials = [
        np.convolve(
            _polynomial(params, name, 1, sign), _polynomial(params, f"s{name}", period, sign)
        )
        for name, sign in (("ar", -1), ("ma", 1))
    ]
    # Read highest power first, a lag polynomial has the inverse roots.
    ar, ma = (np.roots(np.trim_zeros(polynomial, "b")) for polynomial in polynomials)
    inverse = np.concatenate([ar, ma]).astype(complex)
    table = pd.DataFrame(
        {
            "polynomial": ["ar"] * len(ar) + ["ma"] * len(ma),
            "root": 1 / inverse,
            "modulus": 1 / np.abs(inverse),
            "inverse_real": inverse.real,
            "inverse_imag": inverse.imag,
        }
    )
    return table.sort_values(["polynomial", "modulus"], ignore_index=True)


def _polynomial(params: pd.Series, prefix: str, spacing: int, sign: int) -> np.ndarray:
    """One lag polynomial, lowest power first, from the coefficients named like "ar1"."""
    coefficients = params.filter(regex=f"^{prefix}[0-9]+$")
    lags = [spacing * int(name.removeprefix(prefix)) for name in coefficients.index]
    polynomial = np.zeros(max(lags, default=0) + 1)
    polynomial[0] = 1.0
    polynomial[lags] = sign * coefficients.to_numpy()
    return polynomial
