"""Noting how to put learned state back. MSG and MEG do it at one event in every six."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any


def remember(part: Any, undo: list[Callable[[], object]], is_plain: dict[type, bool]) -> None:
    """Add calls that restore the attributes of `part`, and of the parts among its `saved` ones.

    `is_plain` has the types of part that can change. Those for which it is False know more of
    their own state, and are asked for a `checkpoint`.
    """
    attributes = part.__dict__.copy()
    undo.append(partial(setattr, part, "__dict__", attributes))
    for name in part.saved:
        value = attributes.get(name)
        if is_plain.get(type(value)):
            remember(value, undo, is_plain)
        elif type(value) in is_plain:
            value.checkpoint(undo)
