"""From pickle format 3 to format 4. Each step maps the plain data of one part of a model."""

from __future__ import annotations

import copy
from typing import Any

from river_cca.compat.version_3 import gaps


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    state = copy.deepcopy(state)
    gaps.migrate(state)
    return state
