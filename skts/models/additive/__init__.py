"""Additive models of time and covariates."""
