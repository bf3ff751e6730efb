"""Exponential forgetting, where a weight acts as repeats that each fade those before them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_cca.common.arrays import Floats


class Faded(NamedTuple):
    on_arrival: Floats  # each event's weight when it comes
    decays: Floats  # what each leaves of the events before it
    weights: Floats  # each event's weight at the end of the block
    decay: float  # what the whole block leaves


def faded(weights: Floats, fading: float | None) -> Faded:
    if fading is None:
        return Faded(weights, np.ones(len(weights)), weights, 1.0)
    exponents = weights * math.log1p(-fading)
    weights, decays = -np.expm1(exponents) / fading, np.exp(exponents)
    remaining = np.concatenate([[1.0], decays[::-1]]).cumprod()[::-1]
    return Faded(weights, decays, weights * remaining[1:], float(remaining[0]))
