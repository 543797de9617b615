"""Combining forecasters, and calibrating the result, on a backtest."""
