"""The `skts` command."""

from skts.cli._main import main

__all__ = ["main"]
