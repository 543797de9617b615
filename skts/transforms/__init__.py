"""Transformers of the target."""
