"""Which keys belong to which view, and in what order new keys are taken up."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Collection, Hashable, Mapping
from fnmatch import fnmatchcase
from typing import Any, TypeAlias

Selector: TypeAlias = str | Collection[Hashable] | Callable[[Any], bool]


def as_selector(selector: Any) -> Any:
    """Any other collection of names as a list, which compares, copies and pickles plainly."""
    if isinstance(selector, str | list | tuple | set | frozenset) or callable(selector):
        return selector
    for method in ("to_pylist", "to_list", "tolist"):
        if hasattr(selector, method):
            return getattr(selector, method)()
    return list(selector) if isinstance(selector, Collection) else selector


class Selection:
    """Sorts an event's keys into views."""

    def __init__(self, selectors: Mapping[str, Selector | None], from_target: bool = False) -> None:
        """`selectors` has one for each view of the event, under the name that messages give it.

        None takes the keys that no other does. With `from_target`, the target is one more view.
        """
        self.selectors, self.from_target = dict(selectors), from_target
        self.n_views = len(selectors) + from_target
        predicates = [_predicate(name, selector) for name, selector in selectors.items()]
        self._predicates = [(view, test) for view, test in enumerate(predicates) if test]
        self._rest = predicates.index(None) if None in predicates else None
        texts = [selector for selector in selectors.values() if isinstance(selector, str)]
        for selector in selectors.values():  # find an overlap now, where names are given
            if isinstance(selector, str):
                if texts.count(selector) > 1 or not set(selector) & set("*?["):
                    self.view_of(selector)
            elif isinstance(selector, Collection):
                for key in selector:
                    self.view_of(key)

    def view_of(self, key: Hashable) -> int | None:
        """None if the key is in no view."""
        if not self._predicates:
            return self._rest
        views = [view for view, matches in self._predicates if matches(key)]
        if len(views) > 1:
            first, second = (list(self.selectors)[view] for view in views[:2])
            advice = " Leave x_features out to take every key that y_features does not."
            raise ValueError(
                f"{first} and {second} overlap: both match {key!r}. A feature can be in one "
                f"view only.{advice if first == 'x_features' else ''}"
            )
        return views[0] if views else self._rest

    def why_empty(self, view: int) -> str | None:
        """Why a view got no key of an event. None if no selector is to blame."""
        given = {name: s for name, s in self.selectors.items() if s is not None}
        if view >= len(self.selectors) or not given:
            return None
        name = list(self.selectors)[view]
        if name in given:
            return f"{name}={given[name]!r} matches no key"
        return " and ".join(f"{k}={v!r}" for k, v in given.items()) + f" leaves {name} no key"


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
