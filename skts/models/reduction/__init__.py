"""Forecasting with ordinary regressors."""
