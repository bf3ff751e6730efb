"""Which keys belong to which view, and in what order new keys are taken up."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Collection, Hashable
from fnmatch import fnmatchcase
from typing import Any, TypeAlias

Selector: TypeAlias = str | Collection[Hashable] | Callable[[Any], bool]


class Selection:
    """Sorts an event's keys into the first view, the second view, or neither."""

    def __init__(self, x_features: Selector | None, y_features: Selector | None) -> None:
        self.x_features, self.y_features = x_features, y_features
        self._in_x = _predicate("x_features", x_features)
        self._in_y = _predicate("y_features", y_features)
        for selector in (x_features, y_features):  # find an overlap now, where names are given
            if isinstance(selector, str):
                if x_features == y_features or not set(selector) & set("*?["):
                    self.in_y(selector)
            elif isinstance(selector, Collection):
                for key in selector:
                    self.in_y(key)

    def in_y(self, key: Hashable) -> bool | None:
        """Whether the key is in the second view or in the first. None if it is in neither."""
        in_y = self._in_y is not None and bool(self._in_y(key))
        in_x = not in_y if self._in_x is None else bool(self._in_x(key))
        if in_x and in_y:
            raise ValueError(
                f"x_features and y_features overlap: both match {key!r}. A feature can be in one "
                "view only. Leave x_features out to take every key that y_features does not."
            )
        return in_y if in_x or in_y else None


def _predicate(name: str, selector: Selector | None) -> Callable[[Any], bool] | None:
    if selector is None or callable(selector):
        return selector
    if isinstance(selector, str):
        return lambda key: key == selector or (isinstance(key, str) and fnmatchcase(key, selector))
    if not isinstance(selector, Collection) or not len(selector):
        raise ValueError(
            f"{name} must be a non-empty collection of names, a glob string or a predicate, "
            f"not {selector!r}."
        )
    return frozenset(selector).__contains__


def key_order(key: Hashable) -> tuple[Any, ...]:
    """A sort key for names of mixed types. It depends on neither dict order nor the hash seed."""
    if isinstance(key, str):
        return (0, key)
    if isinstance(key, numbers.Real):
        return (1, key)
    if isinstance(key, tuple):
        return (2, *map(key_order, key))
    if isinstance(key, frozenset):
        return (3, *sorted(map(key_order, key)))
    return (4, type(key).__qualname__, repr(key))
