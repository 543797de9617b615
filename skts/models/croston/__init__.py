"""Croston's method and its variants, for intermittent demand."""
