"""From pickle format 2 to format 3. Each step maps the plain data of one part of a model."""

from __future__ import annotations

import copy
from typing import Any

from river_cca.compat.version_2 import inputs, moments, monitor, stochastic


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    state = copy.deepcopy(state)
    for part in (stochastic, monitor, moments, inputs):
        part.migrate(state)
    return state
