"""Migrations of the recursive and direct forecasters, and of the window features."""

from collections.abc import Callable
from typing import Any

MIGRATIONS: dict[str, list[Callable[[dict[str, Any]], dict[str, Any]]]] = {}
RETIRED: dict[str, Callable[[dict[str, Any]], Any]] = {}
