"""Small public series that ship with the package. Each loader returns ``(X, y)``."""

from skts.datasets._loaders import load_airline, load_births, load_electricity, load_tourism

__all__ = ["load_airline", "load_births", "load_electricity", "load_tourism"]
