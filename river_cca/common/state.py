"""Learned state: saved as plain data, and put back as it was when learning is interrupted."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np

from river_cca.common.arrays import Floats

Undo: TypeAlias = list[Callable[[], object]]
T = TypeVar("T")

_CHANGEABLE: set[type] = set()  # a look-up here takes a third of the time of `isinstance`


def masked(values: Floats) -> dict[str, Any]:
    """Gaps are saved as a mask, so that a NaN in a pickle is always a fault."""
    gaps = np.isnan(values)
    return {"values": np.where(gaps, 0.0, values), "gaps": gaps if gaps.any() else False}


def unmasked(saved: dict[str, Any]) -> Floats:
    return np.where(saved["gaps"], np.nan, saved["values"])


class Stateful:
    """An object that is built from parameters, and has learned the attributes named in `saved`.

    Those names are the pickle format: changing one needs a migration in `compat`.

    Learning rebinds attributes, and never writes into an array or a list that the object held
    before. A part that has to do so extends `checkpoint`.
    """

    saved: ClassVar[tuple[str, ...]] = ()
    with_gaps: ClassVar[tuple[str, ...]] = ()  # those of them in which NaN marks a missing value
    is_changeable: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.is_changeable:
            _CHANGEABLE.add(cls)

    def state(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in self.saved}
        for name, value in state.items():
            if isinstance(value, Stateful):
                state[name] = value.state()
            elif name in self.with_gaps:
                state[name] = masked(value)
        return state

    def restore(self, state: dict[str, Any]) -> None:
        """Load `state` into a newly built object, sharing no memory with its source."""
        for name in self.saved:
            current, value = getattr(self, name), state[name]
            if isinstance(current, Stateful):
                part = current.but() if isinstance(current, Value) else current
                part.restore(value)
                value = part
            elif name in self.with_gaps:
                value = unmasked(value)
            elif isinstance(value, np.ndarray | list | dict):
                value = value.copy()
            setattr(self, name, value)

    def checkpoint(self, undo: Undo) -> None:
        """Add the calls that would bring this object back to its present. The last runs first."""
        attributes = self.__dict__.copy()
        undo.append(partial(setattr, self, "__dict__", attributes))
        for value in map(attributes.get, self.saved):
            if type(value) in _CHANGEABLE:
                value.checkpoint(undo)  # type: ignore[union-attr]


class Value(Stateful):
    """State that is replaced whole and never changed, so that anyone may keep hold of it."""

    is_changeable = False

    def but(self, **changes: Any) -> Self:
        """A copy with these attributes changed, and without cached properties."""
        result, own = object.__new__(type(self)), self.__dict__
        if len(own) > len(self.saved):
            own = {name: own[name] for name in self.saved}
        result.__dict__ = own | changes
        return result


def atomically(parts: Iterable[Stateful], action: Callable[..., T], *arguments: Any) -> T:
    """Run `action`. If anything at all stops it, Ctrl-C included, the parts are as they were."""
    undo: Undo = []
    for part in parts:
        part.checkpoint(undo)
    try:
        return action(*arguments)
    except BaseException:
        for step in reversed(undo):
            step()
        raise
