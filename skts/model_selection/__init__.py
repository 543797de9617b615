"""Splitting, backtesting, comparing and tuning."""
