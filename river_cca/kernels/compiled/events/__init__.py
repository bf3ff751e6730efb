"""The kernels that run at every event."""

# ruff: noqa: F401
# mypy: ignore-errors

from river_cca.kernels.compiled.events.projection import Corrector, Projector
from river_cca.kernels.compiled.events.rows import (
    Count,
    Reader,
    filled,
    is_in_range,
    is_out_of_control,
    place_columns,
    write_lagged,
)
from river_cca.kernels.compiled.events.shortcuts import Intake, Outlet
