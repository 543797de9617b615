"""Splitting a forecast into its causes."""
