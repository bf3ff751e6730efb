"""What the loop asks of MSG and of MEG, and the step size η of line 6 and of eq. 13."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.common.limits import LARGEST_VALUE
from river_cca.common.state import Stateful
from river_cca.solvers.stochastic.factors import Factors


class Stepper(Stateful, ABC):
    """An iterate M of the relaxed problem, and its rule for a step."""

    rank: int | None  # the cap K
    rescales: ClassVar[bool]  # whether past adaptive steps shrink to the latest size

    @property
    @abstractmethod
    def gain(self) -> float:
        """The numerator of the adaptive step size."""

    @abstractmethod
    def step(
        self, whitened_x: Floats, whitened_y: Floats, step_sizes: Floats, keep: float
    ) -> Factors:
        """Step along Σ step_size · x yᵀ and project. Returns a feasible point of Problem 5.

        Past steps are first scaled by `keep`. Under fading the projection alone would forget too
        slowly, since adaptive steps are small in wide views.
        """


class StepSizes(Stateful):
    """η from `schedule(t)`, t counting steps from 0; without one, gain / √(Σ‖∂‖²)."""

    saved = ("steps", "gradient_squares")

    def __init__(
        self, schedule: Callable[[int], float] | None, gain: float, rescales: bool
    ) -> None:
        self.schedule, self.gain, self.rescales = schedule, gain, rescales
        self.steps = 0
        self.gradient_squares = 0.0

    def next(
        self, whitened_x: Floats, whitened_y: Floats, decay: float, fading: float | None
    ) -> tuple[Floats, float]:
        """One step size for each row, and the share of past steps to keep.

        MEG's exponent sums all past gradients, so the adaptive rule rescales them to the latest
        size (dual averaging), lest the first and noisiest count most. Under fading, neither rule
        lets the steps die out.
        """
        squares = np.vecdot(whitened_x, whitened_x) * np.vecdot(whitened_y, whitened_y)
        totals = decay * self.gradient_squares + squares.cumsum()
        previous, self.gradient_squares = self.gradient_squares, float(totals[-1])
        self.steps += len(squares)
        if self.schedule is None:
            rescaled = math.sqrt(decay * (decay * previous / (self.gradient_squares or 1.0)))
            keep = rescaled if self.rescales else decay
            return self.gain / np.sqrt(totals + 1 / LARGEST_VALUE), keep  # finite with no gradient
        horizon = int(1 / fading) if fading else self.steps
        times = range(self.steps - len(squares), self.steps)
        return np.array([self.schedule(min(t, horizon)) for t in times], dtype=float), decay
