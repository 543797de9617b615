"""The predicting half of the first release's AutoForecaster, for the models that it saved.

Their trees and networks were trained on features that today's models do not compute, so they
cannot be converted. This code is part of saved format 1: its arithmetic and its constants are
fixed, nothing is fitted with it, and only `_migrations/_automatic.py` builds its forecaster.
"""
