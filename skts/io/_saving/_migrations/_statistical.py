"""Migrations of the statistical models, the target transformers and the date features."""

from collections.abc import Callable
from typing import Any

MIGRATIONS: dict[str, list[Callable[[dict[str, Any]], dict[str, Any]]]] = {}
RETIRED: dict[str, Callable[[dict[str, Any]], Any]] = {}
