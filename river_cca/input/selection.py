"""Which keys belong to which view, and in what order new keys are taken up."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Collection, Hashable, Mapping
from fnmatch import fnmatchcase
from itertools import islice
from typing import Any, TypeAlias

from river_cca.common.layout import CONFOUNDER, X, Y
from river_cca.input.lags import Lagged, Lags
from river_cca.input.values import is_number

Selector: TypeAlias = str | Collection[Hashable] | Callable[[Any], bool]

MOST_CHECKED = 10_000  # of a selector's names, in advance; the others when an event has them


def as_collection(names: Any) -> Any:
    """Any unusual collection as a list, which compares, copies, prints and pickles plainly."""
    if isinstance(names, set | frozenset):
        try:
            sorted(names)  # as river's repr does
        except TypeError:
            return sorted(names, key=key_order)
    if isinstance(names, str | list | tuple | set | frozenset | range) or callable(names):
        return names
    for method in ("to_pylist", "to_list", "tolist"):
        if hasattr(names, method):
            return getattr(names, method)()
    return list(names) if isinstance(names, Collection) else names


class Selection:
    """Gives each key of an event its roles."""

    def __init__(
        self,
        selectors: Mapping[str, Selector | None],
        lags: Lags,
        from_target: bool = False,
        confounders: Selector | None = None,
    ) -> None:
        """`selectors` has one for each view of the event, under the name that messages give it.

        None takes the keys that no other does. With `from_target`, the target is one more view.
        """
        self.lags, self.from_target = lags, from_target
        self.n_views = len(selectors) + from_target
        self.names = dict(enumerate(selectors))  # by role, as are the next two
        self.selectors = dict(enumerate(selectors.values()))
        if confounders is not None:
            self.names[CONFOUNDER], self.selectors[CONFOUNDER] = "confounders", confounders
        self._predicates = {
            role: _predicate(self.names[role], selector)
            for role, selector in self.selectors.items()
            if selector is not None
        }
        self._rest = tuple(role for role in self.selectors if role not in self._predicates)[:1]

    def check_overlap(self) -> None:
        """Find an overlap before any event comes, where keys are given by name."""
        given = list(self.selectors.values())
        texts = [selector for selector in given if isinstance(selector, str)]
        for selector in given:
            if isinstance(selector, str):
                if texts.count(selector) > 1 or not set(selector) & set("*?["):
                    self.roles(selector)
            elif isinstance(selector, Collection):
                for key in islice(selector, MOST_CHECKED):
                    self.roles(key)

    def roles(self, key: Hashable) -> tuple[int, ...]:
        """Empty if the key is in no view. It is in two only if they share no lag."""
        if not self._predicates:
            return self._rest
        roles = tuple([role for role, matches in self._predicates.items() if matches(key)])
        if len(roles) > 1 and not (roles == (X, Y) and self.lags.in_both_views is None):
            raise ValueError(self._overlap(key, roles))
        return roles or self._rest

    def _overlap(self, key: Hashable, roles: tuple[int, ...]) -> str:
        first, second = self.names[roles[0]], self.names[roles[-1]]
        problem = f"{first} and {second} overlap: both match {key!r}."
        if self.lags.by_view and roles == (X, Y):
            return (
                f"{problem} Both views would hold it at lag {self.lags.in_both_views}. They may "
                "share a key only if x_lags and y_lags share no lag."
            )
        advice = " Leave x_features out to take every key that nothing else does."
        rule = (
            "A confounder cannot be in a view."
            if CONFOUNDER in roles
            else "A feature can be in one view only."
        )
        return f"{problem} {rule}{advice if first == 'x_features' else ''}"

    def why_empty(self, role: int) -> str | None:
        """Why a role got no key of an event. None if no selector is to blame."""
        given = {role: f"{self.names[role]}={self.selectors[role]!r}" for role in self._predicates}
        if role not in self.selectors or not given:
            return None
        if role in given:
            return f"{given[role]} matches no key"
        return f"{' and '.join(given.values())} leaves {self.names[role]} no key"


def _predicate(name: str, selector: Selector) -> Callable[[Any], bool]:
    if callable(selector):
        return selector
    if isinstance(selector, str):
        return lambda key: _matches(key, selector)
    if isinstance(selector, range) and selector:
        return lambda key: _is_in_range(key, selector)
    keys = selector if isinstance(selector, Collection) else [selector]
    for key in keys:
        if isinstance(key, Lagged):
            raise ValueError(
                f"{name} has {key!r}, but a selector takes an event's own keys. Select "
                f"{key.key!r}, and give the view its lags with x_lags or y_lags."
            )
    if not isinstance(selector, Collection) or not len(selector):
        raise ValueError(
            f"{name} must be a non-empty collection of names, a glob string or a predicate, "
            f"not {selector!r}."
        )
    return frozenset(selector).__contains__


def _is_in_range(key: Any, keys: range) -> bool:
    """`in` would compare anything but an int with each of them."""
    return is_number(key) and key % 1 == 0 and int(key) in keys


def _matches(key: Hashable, glob: str) -> bool:
    """A lone star also matches the keys that are not strings, such as an array's columns."""
    return glob in ("*", key) or (isinstance(key, str) and fnmatchcase(key, glob))


def key_order(key: Hashable) -> tuple[Any, ...]:
    """A sort key for names of mixed types. It depends on neither dict order nor the hash seed."""
    if isinstance(key, str):
        return (0, key)
    if isinstance(key, (int, numbers.Real)):  # the first is much the quicker test
        return (1, key)
    if isinstance(key, tuple):
        return (2, *map(key_order, key))
    if isinstance(key, frozenset):
        return (3, *sorted(map(key_order, key)))
    return (4, type(key).__qualname__, repr(key))
