"""Kernel features: a view's Gaussian kernel with each of a few landmarks, beside its own features.

This is Nyström's method without its whitening, since CCA whitens anyway.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.caching import cached_property
from river_cca.common.layout import Layout, Slot
from river_cca.common.limits import LARGEST_DEVIATION, NEGLIGIBLE, ROUNDING_ERROR
from river_cca.common.state import Value
from river_cca.kernels import linalg, moments
from river_cca.streaming.gaussian import Gaussian

NO_KEY = -1  # of a kernel feature's slot


class Landmarks(Value):
    """Of one view, over the keys that vary among them, each in units of its range."""

    saved = ("keys", "centre", "ranges", "points", "gamma")

    def __init__(self) -> None:
        self.keys: Ints = np.zeros(0, np.intp)
        self.centre = self.ranges = np.zeros(0)
        self.points, self.gamma = np.zeros((0, 0)), 1.0

    @classmethod
    def of(cls, rows: Floats, keys: Ints, gamma: float | None) -> Landmarks:
        """Of the view that has these keys. Without a `gamma`, by the median heuristic."""
        values = rows[:, keys]
        highest = np.fmax.reduce(values, axis=0, initial=-math.inf)
        ranges = highest - np.fmin.reduce(values, axis=0, initial=math.inf)
        varies = ranges > np.maximum(NEGLIGIBLE, ROUNDING_ERROR * np.abs(highest))
        if not varies.any():
            return cls()
        values, ranges = values[:, varies], ranges[varies]
        centre = np.nanmean(values, axis=0)
        points = np.ascontiguousarray((values - centre) / ranges)  # as a pickle will have them
        self = cls().but(keys=keys[varies], centre=centre, ranges=ranges)
        self = self.but(points=self.but(points=np.nan_to_num(points))._filled(points))
        if gamma is None:
            distances = self._squared_distances(self.points)
            gamma = 1 / float(np.median(distances[distances > ROUNDING_ERROR]))
        return self.but(gamma=gamma)

    def expand(self, rows: Floats, features: Floats) -> None:
        """Fill the gaps that `rows` have at the keys, and write their kernel features."""
        points = (rows[:, self.keys] - self.centre) / self.ranges
        if moments.has_gaps(points := np.ascontiguousarray(points)):
            gaps, points = np.isnan(points), self._filled(points)
            rows[:, self.keys] = np.where(
                gaps, self.centre + points * self.ranges, rows[:, self.keys]
            )
        distances = self._squared_distances(points.clip(-LARGEST_DEVIATION, LARGEST_DEVIATION))
        features[:, : len(self.points)] = np.exp(-self.gamma * distances)

    def _squared_distances(self, points: Floats) -> Floats:
        products = linalg.product(points, self.points.T)
        return np.maximum(np.vecdot(points, points)[:, None] - 2 * products + self._lengths, 0.0)

    @cached_property
    def _lengths(self) -> Floats:
        return np.vecdot(self.points, self.points)

    def _filled(self, points: Floats) -> Floats:
        """A gap gets what the rest of the view predicts, since a kernel needs a whole point."""
        return self._gaussian.fill(points)[0] if np.isnan(points).any() else points

    @cached_property
    def _gaussian(self) -> Gaussian:
        count, size = self.points.shape
        covariance = linalg.product(self.points.T, self.points) / count
        return Gaussian(np.arange(size), np.zeros(size), covariance, size / count)


class Expansion:
    """From rows by key to rows by slot: `size` kernel features for each view, and then the keys.

    A feature without a landmark yet is 0. So slots stay where they are as landmarks and keys come.
    """

    def __init__(self, size: int, views: Sequence[Landmarks]) -> None:
        self.size, self.views, self.width = size, views, size * len(views)

    def layout(self, of_keys: Layout) -> Layout:
        views = np.repeat(np.arange(len(self.views)), self.size).tolist()
        kernel_slots = [Slot(NO_KEY, 0, view, False) for view in views]
        return Layout().extended(kernel_slots + of_keys.as_slots())

    def expanded(self, rows: Floats, of_keys: Layout) -> Floats:
        """A view without any value stays missing as a whole."""
        result = np.zeros((len(rows), self.width + rows.shape[1]))
        own = result[:, self.width :]
        own[:] = rows
        for view, landmarks in enumerate(self.views):
            slots, features = (
                of_keys.slots[view],
                result[:, view * self.size : (view + 1) * self.size],
            )
            is_missing = np.isnan(rows[:, slots]).all(axis=1)
            if len(landmarks.points) and not is_missing.all():
                landmarks.expand(own, features)
            if is_missing.any():
                features[is_missing], own[np.ix_(is_missing, slots)] = math.nan, math.nan
        return result

    def state(self) -> dict[str, Any]:
        return {"size": self.size, "views": {str(i): v.state() for i, v in enumerate(self.views)}}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Expansion:
        views = [Landmarks() for _ in state["views"]]
        for landmarks, own in zip(views, state["views"].values(), strict=True):
            landmarks.restore(own)
        return cls(state["size"], views)
