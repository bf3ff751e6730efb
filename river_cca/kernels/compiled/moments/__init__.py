"""The kernels that run for each block: centring, and sums of products."""

# ruff: noqa: F401
# mypy: ignore-errors

from river_cca.kernels.compiled.moments.blocks import (
    faded,
    has_gaps,
    recentred,
    relating_views,
    total,
)
from river_cca.kernels.compiled.moments.packed import (
    add_centred,
    add_gram,
    gather,
    gather_ridged,
    mean_correlations,
    pooled,
    scaled,
    score_covariances,
    summed,
    times,
)
from river_cca.kernels.compiled.moments.running import (
    coverage,
    residuals,
    ridges,
    spreads,
    updated_stats,
    watch,
    where_positive,
)
