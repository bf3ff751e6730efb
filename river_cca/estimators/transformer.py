"""The transformer interface, over any solver."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

from river import base

from river_cca.estimators.base import Model
from river_cca.input.frames import frame_like, read_frame
from river_cca.input.schema import Draft


@cache
def _keys(k: int) -> tuple[str, ...]:
    return tuple(f"cca_{view}{i}" for view in "xy" for i in range(k))


@cache
def _output_keys(k: int, x_only: bool) -> tuple[str, ...]:
    return _keys(k)[:k] if x_only else _keys(k)


class Transformer(
    Model,
    # river routes by class, and no one of these is enough. A pipeline transforms a frame only with
    # the second; a union passes y on only to the first (frames) and to the third (dicts).
    base.MiniBatchSupervisedTransformer,
    base.MiniBatchTransformer,
    base.SupervisedTransformer,
):
    def transform_one(self, x: Mapping[Any, Any]) -> dict[Any, float]:
        """The scores `cca_x0`, `cca_x1`, …; with `y_features`, also `cca_y0`, `cca_y1`, …."""
        slots, values = self._schema.entries(x)
        scores = self._learner.read(self.max_staleness).scores(slots, values)
        keys = _output_keys(self.n_components, self.y_features is None)
        return dict(zip(keys, scores))  # noqa: B905

    def transform_y_one(self, y: Any) -> dict[Any, float]:
        """The scores `cca_y0`, `cca_y1`, … of a target or, with `y_features`, of an event."""
        entries, k = self._schema.second_view_entries(y), self.n_components
        return dict(zip(_keys(k)[k:], self._read().scores(*entries)[k:], strict=True))

    def transform_many(self, X: Any) -> Any:
        """`transform_one` for each row, as a frame of the same library as `X`."""
        columns = read_frame(Draft(self._schema), X, in_target=False, learning=False)
        values = columns.checked()
        scores = self._read().scores_many(columns.slots, values)
        keys = _output_keys(self.n_components, self.y_features is None)
        return frame_like(X, keys, scores[:, : len(keys)])
