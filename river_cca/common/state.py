"""State as plain data, so that a pickle names none of our internal classes."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from river_cca.common.arrays import Floats, padded, with_room


class Stateful:
    """An object that is built from parameters, and has learned the attributes named in `saved`.

    Those names are the pickle format: changing one needs a migration in `_pickling.py`.
    """

    saved: ClassVar[tuple[str, ...]] = ()

    def state(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in self.saved}
        return {k: v.state() if isinstance(v, Stateful) else v for k, v in values.items()}

    def restore(self, state: dict[str, Any]) -> None:
        """Load `state` into a newly built object, sharing no memory with its source."""
        for name in self.saved:
            current, value = getattr(self, name), state[name]
            if isinstance(current, Stateful):
                current.restore(value)
            else:
                setattr(self, name, value.copy() if isinstance(value, np.ndarray | list) else value)


class Square(Stateful):
    """A square matrix that grows by zero rows and columns. Its spare capacity is not saved."""

    saved = ("values",)

    def __init__(self) -> None:
        self.values = np.zeros((0, 0))

    @property
    def values(self) -> Floats:
        return self._storage[: self._size, : self._size]

    @values.setter
    def values(self, values: Floats) -> None:
        self._storage, self._size = values, len(values)

    def grown(self, size: int) -> Floats:
        """Grow to `size`, and return a writable view."""
        if size > len(self._storage):
            capacity = max(size, with_room(self._size))
            self._storage = padded(self.values, capacity, capacity)
        self._size = size
        return self.values
