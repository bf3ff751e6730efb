"""The kernels of the sparse step, whose cost follows the non-zeros and not the width."""

# ruff: noqa: F401
# mypy: ignore-errors

from river_cca.kernels.compiled.sparse.shortcuts import Intake, Outlet, Projector, stage
from river_cca.kernels.compiled.sparse.step import by_column, catch_up, observe, regress, times
