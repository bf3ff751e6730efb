"""The values that parameters may take. Each estimator has a table of these, by name."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from river import base

from river_cca.common.limits import LARGEST_WEIGHT, SMALLEST_WEIGHT
from river_cca.input.lags import LARGEST_PAST
from river_cca.input.selection import as_collection
from river_cca.input.values import shown

MOST_COMPONENTS = 2**16  # each is a key of every output, found or not
LARGEST_RANK = 2**31 - 1  # the kernels count in 32-bit integers
LARGEST_WINDOW = 2**62

Ridges: TypeAlias = float | Sequence[float] | Mapping[str, float]


def unchanged(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Check:
    expected: str  # completes "must be …"
    is_valid: Callable[[Any], bool]
    mutable: bool = False  # whether the parameter can change once the model has been made
    stored: Callable[[Any], Any] = unchanged  # the form in which the model keeps a value
    is_ordered: bool = False  # whether the order within a collection matters

    def accepted(self, name: str, value: Any) -> Any:
        value = self.stored(value)
        if not self.is_valid(value):
            raise ValueError(f"{name} must be {self.expected}, not {shown(value)}.")
        return value

    def same(self, first: Any, second: Any) -> bool:
        first, second = self.stored(first), self.stored(second)
        return bool(first == second) if self.is_ordered else _same(first, second)


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, base.Base) and type(first) is type(second):
        return first._get_params() == second._get_params()
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return list(first) == list(second) and all(_same(first[k], second[k]) for k in first)
    if isinstance(first, range) and isinstance(second, range):
        return first in (second, second[::-1])
    if all(isinstance(value, list | tuple | set | frozenset | range) for value in (first, second)):
        names, others = (first, second) if isinstance(second, range) else (second, first)
        if isinstance(others, range):  # which may be vast
            others = others[: len(names) + 1]
        return set(names) == set(others)
    return isinstance(first, bool) == isinstance(second, bool) and bool(first == second)


def is_whole(value: Any, least: int, most: int | None = None) -> bool:
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return is_integer and least <= int(value) <= (most or math.inf)


def is_real(value: Any) -> bool:
    """Parameters multiply squares, as weights do, and so have the same bounds."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and bool(0 <= value <= LARGEST_WEIGHT)


def is_word(value: Any, *words: str) -> bool:
    return isinstance(value, str) and value in words


def is_share(value: Any) -> bool:
    return is_real(value) and SMALLEST_WEIGHT < value < 1


def _are_lags(lags: Any) -> bool:
    if isinstance(lags, str | Mapping) or not isinstance(lags, Collection) or not lags:
        return False
    extremes = (lags[0], lags[-1]) if isinstance(lags, range) else lags
    return all(is_whole(lag, 0) and lag <= LARGEST_PAST for lag in extremes)


def _plain_ridges(l2: Any) -> Any:
    if isinstance(l2, Mapping):
        return dict(l2)
    if isinstance(l2, np.ndarray) and l2.ndim == 1:
        l2 = l2.tolist()
    return tuple(l2) if isinstance(l2, list) else l2


def _are_ridges(l2: Any) -> bool:
    each = l2.values() if isinstance(l2, dict) else l2 if isinstance(l2, tuple) else [l2]
    return l2 is None or all(map(is_real, each))


def ridges_by_view(l2: Any, views: Sequence[str]) -> float | tuple[float, ...] | None:
    """An accepted `l2` as one number, or as one for each of the views that have these names."""
    if not isinstance(l2, dict | tuple):
        return None if l2 is None else float(l2)
    if set(l2) != set(views) if isinstance(l2, dict) else len(l2) != len(views):
        raise ValueError(f"l2 must have a ridge for each of the views {views}, not {shown(l2)}.")
    return tuple(map(float, map(l2.__getitem__, views) if isinstance(l2, dict) else l2))


def integer(
    least: int, most: int | None = None, *, or_none: bool = False, mutable: bool = False
) -> Check:
    bounds = f"{least} or more" + (f", and at most {most:,}" if most else "")
    return Check(
        f"{'None or ' if or_none else ''}an integer, {bounds}",
        lambda value: (or_none and value is None) or is_whole(value, least, most),
        mutable,
    )


def one_of(*words: str) -> Check:
    return Check(" or ".join(f'"{word}"' for word in words), lambda value: is_word(value, *words))


def flag(*, mutable: bool = False) -> Check:
    return Check(
        "True or False",
        lambda value: isinstance(value, bool),
        mutable,
        stored=lambda value: bool(value) if isinstance(value, np.bool_) else value,
    )


# `Selection` checks a selector, since it has to take it apart anyway.
SELECTOR = Check("a selector", lambda _: True, stored=as_collection)
N_COMPONENTS = integer(1, MOST_COMPONENTS)
N_COMPONENTS_OR_NONE = integer(1, MOST_COMPONENTS, or_none=True)
WINDOW_SIZE = integer(2, LARGEST_WINDOW, or_none=True)
VIEW_LAGS = Check(
    "None or a collection of whole numbers, such as [10] or range(5), none of them negative or "
    f"too long for memory (over {LARGEST_PAST:,})",
    lambda value: value is None or _are_lags(value),
    stored=lambda value: value if isinstance(value, Mapping) else as_collection(value),
)
L2 = Check(
    "None or a number from 0 to 1e30", lambda value: value is None or is_real(value), mutable=True
)
L2_BY_VIEW = Check(
    f"{L2.expected}, or such a number for each view, as a tuple or as a dict like `ridge`",
    _are_ridges,
    mutable=True,
    stored=_plain_ridges,
    is_ordered=True,
)
FADING_FACTOR = Check(
    "None or a number strictly between 0 and 1",
    lambda value: value is None or is_share(value),
    mutable=True,
)
MAX_STALENESS = Check(
    "a number from 0 to 1", lambda value: is_real(value) and value <= 1, mutable=True
)
MAX_DEVIATION = Check(
    "None or a number, 2 or more",
    lambda value: value is None or (is_real(value) and value >= 2),
    mutable=True,
)
PREFIX = Check(
    "a string that is not empty", lambda value: isinstance(value, str) and bool(value), mutable=True
)
