"""Forecasts for new series, from what the other series of a panel have in common."""
