"""The pickle format: its version, and the names that it refers to."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, SupportsIndex, TypeVar

from river_cca.compat import version_1, version_2, version_3

FORMAT_VERSION = 4

# MIGRATIONS[n] turns a state of version n into one of version n + 1.
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {
    1: version_1.migrated,
    2: version_2.migrated,
    3: version_3.migrated,
}

PUBLIC: dict[str, type] = {}

T = TypeVar("T", bound=type)


def public(cls: T) -> T:
    """Have pickles refer to the class by its name alone, wherever it is defined."""
    PUBLIC[cls.__name__] = cls
    return cls


class Portable:
    """Its pickle names no internal module, if its class is `public`."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        name = type(self).__name__
        if PUBLIC.get(name) is type(self):
            return _blank, (name,), self.__getstate__()
        return super().__reduce_ex__(protocol)


def _blank(name: str) -> Any:
    """An instance of a public class, for a pickle to fill."""
    return object.__new__(PUBLIC[name])


_blank.__module__ = "river_cca"  # so that pickles name no internal module


def upgraded(state: dict[str, Any], name: str) -> dict[str, Any]:
    """`state` in the current format."""
    version = state.get("format_version")
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"This {name} pickle has no valid format version: {version!r}.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {name} was pickled in format version {version}, but this river_cca reads "
            f"versions up to {FORMAT_VERSION}. Upgrade river_cca to load it."
        )
    for step in range(version, FORMAT_VERSION):
        state = MIGRATIONS[step](state)
    return state
