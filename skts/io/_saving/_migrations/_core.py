"""Migrations of the base classes and the data that they hold."""

from collections.abc import Callable
from typing import Any

MIGRATIONS: dict[str, list[Callable[[dict[str, Any]], dict[str, Any]]]] = {}
RETIRED: dict[str, Callable[[dict[str, Any]], Any]] = {}
