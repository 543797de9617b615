"""Forecasting for scikit-learn."""

import lazy_loader as _lazy_loader

__version__ = "0.3.0.dev0"

# The stub beside this file lists the public names; each is imported on first use.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
