"""This family's share of the step from pickle format 1 to format 2."""

from __future__ import annotations

from typing import Any


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """`state` is in format 2 already, but for the solver and its parameters."""
    return state
