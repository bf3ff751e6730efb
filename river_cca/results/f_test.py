"""A statistic that follows an F law when the views are unrelated."""

from __future__ import annotations

from typing import NamedTuple

from scipy.special import fdtrc


class FTest(NamedTuple):
    f_value: float
    freedom: tuple[float, float] | None  # None if there is nothing to test

    @property
    def p_value(self) -> float:
        return float(fdtrc(*self.freedom, self.f_value)) if self.freedom else 1.0


NO_TEST = FTest(0.0, None)
