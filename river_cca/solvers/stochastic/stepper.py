"""What the loop asks of MSG and of MEG."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from river_cca.common.arrays import Floats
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
