"""Format 2 to format 3, for the stream and the exact solver."""

from __future__ import annotations

from typing import Any


def migrate(state: dict[str, Any]) -> None:
    """Change the state in place, if it has this part."""
