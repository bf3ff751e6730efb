"""Format 3 to format 4, for snapshots."""

from __future__ import annotations

from typing import Any

import numpy as np


def migrate(part: dict[str, Any]) -> None:
    """Every snapshot, since an outside solver may have saved one of its own.

    Each score then correlated with its partner alone, before the rotation.
    """
    for value in part.values():
        if isinstance(value, dict):
            migrate(value)
    if "baseline" in part and "rotation" in part:
        found = np.count_nonzero(part["correlations"])
        part["rotation"] = rotation = part["rotation"][:found, :found]
        as_found = np.linalg.lstsq(rotation.T**2, part["correlations"][:found])[0]
        part["between"] = np.diag(as_found)
