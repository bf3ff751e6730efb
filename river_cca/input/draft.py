"""A checked reading of input, which changes nothing until all of it has been accepted."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Collection, Hashable, Sequence
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.layout import Slot, Y
from river_cca.input.schema import Schema
from river_cca.input.selection import key_order
from river_cca.input.values import as_dict, as_number, as_target, shown, unwrapped
from river_cca.kernels.conventions.events import IGNORED, UNKNOWN

Entries: TypeAlias = tuple[Ints, Floats]  # keys' indices and values; a negative one is ignored


class NewKey(NamedTuple):
    name: Hashable
    in_target: bool
    roles: tuple[int, ...]
    zero_filled: bool


class Draft:
    """Input read against a schema, with all that it would add to it."""

    def __init__(self, schema: Schema, n_spare: int = 0) -> None:
        self.schema, self.start = schema, len(schema.names)
        self.n_spare = n_spare  # slots that the model could let go, which the limit allows for
        self.new: list[NewKey] = []  # their indices follow on from `start`
        self.n_keys, self.n_slots = self.start, len(schema.layout.view)  # with the new ones
        self.target_kind = schema.target_kind
        self.array_widths, self.is_sparse = schema.array_widths, schema.is_sparse
        self.column_order = schema.column_order
        self.target_is_integer = self.target_is_missing = False
        self.doubts: dict[str, str] = {}  # by topic, what a trained model should warn of
        self._indices: tuple[dict[Hashable, int], ...] = {}, {}  # of the new keys

    # Events

    def entries(self, event: Any, in_target: bool) -> Entries:
        """In O(len(event)), however many keys the schema has."""
        event = unwrapped(event)
        is_array = isinstance(event, np.ndarray)
        event = as_dict(event)
        if is_array:
            self._check_length(len(event), in_target)
        found = self.schema.readers[in_target].read(event)
        if found:
            indices, values, n_unknown = found
        else:
            indices, n_unknown = self._look_up(event, in_target), len(event)
        if n_unknown:
            if is_array or not self.is_sparse[in_target]:
                self.compare_names(event, indices, in_target, is_array)
            self._place(list(event), indices, in_target)
        if not found:
            items = zip(indices.tolist(), event.items(), strict=True)
            values = np.array([0.0 if i == IGNORED else as_number(*item) for i, item in items])
        return indices, values

    def target_entries(self, y: Any) -> Entries:
        y = unwrapped(y)
        target, self.target_kind = as_target(y, self.target_kind)
        self.target_is_missing = target is None
        if self.target_kind == "number" and not isinstance(y, bool):
            self.target_is_integer |= isinstance(y, int | np.integer)
        if target is not None:
            return self.entries(target, True)
        indices = self.target_indices()
        return indices, np.full(len(indices), math.nan)

    def event_entries(self, x: Any, y: Any) -> Entries:
        """Those of the event and, if the model takes one, of its target."""
        entries = self.entries(x, False)
        return joined(entries, self.target_entries(y)) if self.schema.from_target else entries

    def known(self, entries: Entries) -> Entries:
        """Without the keys that are only in this draft."""
        indices, values = entries
        return (np.where(indices < self.start, indices, UNKNOWN) if self.new else indices), values

    # Keys

    def indices(self, keys: Collection[Hashable], in_target: bool) -> Ints:
        indices = self._look_up(keys, in_target)
        self._place(list(keys), indices, in_target)
        return indices

    def table_indices(
        self, names: Sequence[Hashable], in_target: bool, is_dense: bool, is_array: bool
    ) -> tuple[Ints, list[int]]:
        """The indices of the columns that are in a view, and their positions in the table."""
        memo = self.schema.latest_columns
        if (latest := memo.get(in_target)) and latest[0] == names:
            return latest[1:]
        indices = self.column_indices(names, in_target, is_dense, is_array)
        used = (indices != IGNORED).nonzero()[0]
        found = indices[used], used.tolist()
        if not self.new and len(used) == self.schema.n_keys(in_target):  # so nothing is in doubt
            memo[in_target] = names[:], *found
        return found

    def column_indices(
        self, names: Sequence[Hashable], in_target: bool, is_dense: bool, is_array: bool
    ) -> Ints:
        """`indices` for the columns of a table, whose order is kept for the tables given back."""
        indices, n_keys = self._look_up(names, in_target), self.n_keys
        if is_dense or not self.is_sparse[in_target]:
            self.compare_names(names, indices, in_target, is_array)
        self._place(names, indices, in_target)
        if self.n_keys > n_keys:
            order = enumerate(indices[indices >= n_keys].tolist(), n_keys)
            self.column_order = self.column_order | {key: at for at, key in order if key != at}
        return indices

    def target_indices(self) -> Ints:
        known = self.schema.index(True).values()
        return np.array(sorted({*known, *self._indices[True].values()}), np.intp)

    def names(self) -> list[Hashable]:
        return self.schema.names[: self.start] + [key.name for key in self.new]

    def blank(self) -> Floats:
        """For each key, its value when it is absent."""
        new = [0.0 if key.zero_filled else math.nan for key in self.new]
        return np.concatenate([self.schema.blank()[: self.start], new])

    def _look_up(self, keys: Collection[Hashable], in_target: bool) -> Ints:
        index = self.schema.index(in_target)
        return np.array([index.get(key, UNKNOWN) for key in keys], np.intp)

    def _place(self, keys: Sequence[Hashable], indices: Ints, in_target: bool) -> None:
        """Give the unknown keys their indices, in an order that does not depend on the dict's."""
        positions = (indices == UNKNOWN).nonzero()[0].tolist()
        if len(positions) > 1:
            positions.sort(key=lambda position: key_order(keys[position]))
        for position in positions:
            indices[position] = self._add(keys[position], in_target, len(keys))

    def _add(self, key: Hashable, in_target: bool, event_size: int) -> int:
        """The index of a key that the schema lacks."""
        schema, indices = self.schema, self._indices[in_target]
        roles = (Y,) if in_target else schema.selection.roles(key)
        if not roles:
            schema.ignore(key, event_size)
            return IGNORED
        if key not in indices:
            indices[key] = self.n_keys
            # The classes that an event does not have are 0, whatever `absent` says.
            is_label = in_target and self.target_kind == "label"
            self.new.append(NewKey(key, in_target, roles, schema.absent_is_zero or is_label))
            self.n_keys += 1
            self.n_slots += sum(map(schema.lags.count, roles))
        return indices[key]

    # Input that does not resemble what came before

    def compare_names(
        self, keys: Collection[Hashable], indices: Ints, in_target: bool, is_array: bool
    ) -> None:
        """Input with no known key is a slip, unless the stream is sparse, as words are."""
        if in_target and self.target_kind != "dict":
            return
        schema, new = self.schema, self._indices[in_target]
        n_known = schema.n_keys(in_target) + len(new)
        n_shared = np.count_nonzero(indices >= 0) + (len(new.keys() & keys) if new else 0)
        if 2 * n_shared < n_known:
            self.mark_sparse(in_target)
        if not len(keys) or n_shared or not schema.n_keys(in_target):
            return
        learned = (key for key, i in schema.index(in_target).items() if i >= 0)
        problem = (
            f"The model knows none of the keys of this {'y' if in_target else 'input'}: it was "
            f"given {_listed(keys)}, and has learned {_listed(learned)}."
        )
        effect = "So its outputs do not depend on these values, and learning adds them as features."
        if is_array:
            self._misfit("positions", f"{problem} An array's columns are numbered.", effect)
        else:
            self.doubts.setdefault("names", f"{problem} {effect}")

    def mark_sparse(self, in_target: bool) -> None:
        self.is_sparse = _with_entry(self.is_sparse, in_target, True)

    def note_width(self, width: int, in_target: bool, is_array: bool) -> None:
        """Of a table whose columns are named 0, 1, and so on.

        A frame or a sparse matrix may leave some out on purpose, unless it is of a recording.
        """
        learned = self.array_widths[in_target]
        if learned and width != learned and (is_array or self.schema.lags.by_view):
            problem = (
                f"{'y' if in_target else 'X'} has {width} columns, but the model has learned "
                f"arrays of {learned}. Pass NaN for a column that is missing."
            )
            self._misfit("width", problem, "Columns are matched by position.")
        self.array_widths = _with_entry(self.array_widths, in_target, max(width, learned))

    def _misfit(self, topic: str, problem: str, effect: str) -> None:
        """A recording's channels cannot come and go. Other streams may gain and lose features."""
        if self.schema.lags.by_view:
            raise ValueError(problem)
        self.doubts.setdefault(topic, f"{problem} {effect}")

    def _check_length(self, length: int, in_target: bool) -> None:
        learned = self.array_widths[in_target]
        if learned and length != learned:
            raise ValueError(
                f"{'y' if in_target else 'x'} is an array of length {length}, but the model has "
                f"learned arrays of length {learned}. Pass NaN for a value that is missing."
            )
        self.array_widths = _with_entry(self.array_widths, in_target, length)

    # Becoming part of the schema

    def adopt(self, other: Schema) -> Ints:
        """Add the keys of another schema, and return their indices here."""
        if len({self.target_kind, other.target_kind} - {None}) > 1:
            raise ValueError(
                f"Cannot merge: targets were each a {self.target_kind} here, "
                f"and a {other.target_kind} in the other model."
            )
        self.target_kind = self.target_kind or other.target_kind
        self.array_widths = list(map(max, self.array_widths, other.array_widths))
        self.is_sparse = list(map(max, self.is_sparse, other.is_sparse))
        if not self.start:
            self.column_order = other.column_order
        sides = zip(other.names, other.in_target.tolist(), strict=True)
        indices = [self.indices([name], in_target)[0] for name, in_target in sides]
        self.check_limit()
        return np.array(indices, np.intp)

    def without_keys(self) -> Draft:
        """A draft for the first event of a table, with what only the whole table could tell."""
        draft = Draft(self.schema)
        draft.target_kind, draft.array_widths = self.target_kind, self.array_widths
        return draft

    def check_limit(self) -> None:
        if self.new:
            schema, n_slots = self.schema, self.n_slots - self.n_spare
            schema.limit.check(n_slots, self.n_keys, self.new[-1].name, schema.lags)

    @property
    def changes_schema(self) -> bool:
        schema = self.schema
        return (
            bool(self.new)
            or self.target_kind != schema.target_kind
            or self.array_widths != schema.array_widths
        )

    @property
    def may_add_readings(self) -> bool:
        """Whether a new key is neither a class nor one more word of a sparse stream."""
        is_open = self.is_sparse[False], self.is_sparse[True] or self.target_kind == "label"
        return not all(is_open[key.in_target] for key in self.new)

    def commit(self, n_keys: int) -> None:
        """Bring the schema up to `n_keys` keys. A table may do that in several steps."""
        schema, first = self.schema, len(self.schema.names)
        schema.target_kind, schema.array_widths = self.target_kind, self.array_widths
        if new := self.new[first - self.start : n_keys - self.start]:
            schema.is_sparse, schema.column_order = self.is_sparse, self.column_order
            slots = [
                Slot(index, lag, view, key.zero_filled)
                for index, key in enumerate(new, first)
                for role in key.roles
                for lag, view in schema.lags.places(role)
            ]
            schema.add([key.name for key in new], slots)


def joined(first: Entries, second: Entries) -> Entries:
    return np.concatenate([first[0], second[0]]), np.concatenate([first[1], second[1]])


def _with_entry(pair: list[Any], in_target: bool, value: Any) -> list[Any]:
    return [pair[0], value] if in_target else [value, pair[1]]


def _listed(keys: Any) -> str:
    """`shown` abridges a list, and needs one entry more than it shows to know when to."""
    return shown(list(islice(keys, reprlib.aRepr.maxlist + 1)))
