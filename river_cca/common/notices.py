"""Warnings that a model gives once, however often their cause recurs."""

from __future__ import annotations

import sys
import warnings

from river_cca.common.state import Stateful


def _callers_level() -> int:
    """The `stacklevel` at which a warning points at the user's line."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("river_cca."):
        frame, level = frame.f_back, level + 1
    return level


class Notices(Stateful):
    saved = ("about_data",)

    def __init__(self) -> None:
        self.about_data: list[str] = []  # the topics of those about what was learned
        self.about_calls: list[str] = []  # a pickle may go to another program, so it omits these

    def has_given(self, topic: str) -> bool:
        return topic in self.about_data or topic in self.about_calls

    def warn_of_data(self, topic: str, message: str) -> None:
        if topic not in self.about_data:
            self.about_data.append(topic)
            warnings.warn(message, stacklevel=_callers_level())

    def warn_of_call(self, topic: str, message: str) -> None:
        if topic not in self.about_calls:
            self.about_calls.append(topic)
            warnings.warn(message, stacklevel=_callers_level())
