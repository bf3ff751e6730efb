"""An estimator's parameters, as the learners see them."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Ridge:
    """`l2` times each feature's variance if `scale`, else times the identity. None adapts it."""

    l2: float | tuple[float, ...] | None = None  # a tuple has one for each view
    scale: bool = True


@dataclass(frozen=True)
class Settings:
    k: int | None = 2  # None: as many components as the smallest view has features
    n_views: int = 2
    ridge: Ridge = Ridge()
    fading: float | None = None
    max_deviation: float | None = None
    max_staleness: float = 0.05
    steady: bool = False
