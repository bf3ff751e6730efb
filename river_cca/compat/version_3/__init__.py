"""From pickle format 3 to format 4. Each step maps the plain data of one part of a model."""

from __future__ import annotations

import copy
from typing import Any


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    return copy.deepcopy(state)
