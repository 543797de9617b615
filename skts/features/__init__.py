"""Transformers that add lag, calendar and seasonal columns."""
