"""This family's share of the step from pickle format 1 to format 2."""

from __future__ import annotations

from typing import Any


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """`state` is in format 2 already, but for the choice of step. Format 1 had only the dense."""
    return state | {"learner": state["learner"] | {"is_sparse": False}}
