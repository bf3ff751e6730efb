"""What the kernels that read events share with their callers."""

from __future__ import annotations

from typing import Any, TypeAlias

IGNORED = -1  # the index of a key that is in no view
UNKNOWN = -2  # the index of a key that has not been seen
TARGET_KEY = "y"  # the name of a target that is a single number

Reader: TypeAlias = tuple[dict[Any, int], list[Any]]  # the `index` and the `memo` of `read`


def plain_target(y: Any, kind: str | None) -> Any:
    """A target of the usual types as features. None if it needs a closer look."""
    if kind == "number" and isinstance(y, float | int) and y == y:
        return {TARGET_KEY: y}
    if kind == "label" and type(y) in (str, int):
        return {y: 1.0}
    return y if kind == "dict" else None
