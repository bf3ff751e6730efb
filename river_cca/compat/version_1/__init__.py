"""From pickle format 1 to format 2."""

from river_cca.compat.version_1.core import migrated

__all__ = ["migrated"]
