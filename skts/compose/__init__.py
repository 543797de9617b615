"""Forecasters built from other forecasters."""
