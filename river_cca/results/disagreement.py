"""How far an event's two views disagree: the score, its limit, and who is to blame."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtri, fdtri

from river_cca.common.arrays import Floats, inverse_or_zero
from river_cca.common.layout import Y
from river_cca.common.limits import LARGEST_VALUE, ROUNDING_ERROR
from river_cca.results.chi_squared import ENOUGH_PER_FEATURE, FEWEST_PER_FEATURE, with_freedom
from river_cca.results.snapshot import Snapshot
from river_cca.streaming.gaussian import Gaussian
from river_cca.streaming.scatter import Scatter

SMALLEST_RESIDUAL_VARIANCE = ROUNDING_ERROR  # the floor on 1 − ρ²
# With gaps, a residual that keeps less than this share of its variance is no longer observed. A
# lower share would score more of them, by dividing by variances that the ridge has blurred.
SMALLEST_SHARE = 1e-6


def _slopes(snapshot: Snapshot) -> Floats:
    """What one unit of each feature adds to each standardised residual (v − ρu) / √(1 − ρ²)."""
    rho = snapshot.correlations
    signed = np.where(snapshot.layout.members[Y, :, None], 1.0, -rho)
    return snapshot.weights * signed / np.sqrt(np.maximum(1 - rho**2, SMALLEST_RESIDUAL_VARIANCE))


def score(snapshot: Snapshot, row: Floats) -> float:
    if snapshot.fills_gaps and math.isnan(row.sum()):
        return _score_with_gaps(snapshot, row)
    return score_of_components(snapshot, snapshot.scores(snapshot.all_slots, row))


def score_of_components(snapshot: Snapshot, scores: list[float]) -> float:
    """From the scores of an event without gaps: x's, and then y's."""
    total = 0.0
    for rho, u, v in zip(
        snapshot.correlations.tolist(), scores, scores[snapshot.k :], strict=False
    ):
        residual = min(abs(v - rho * u), LARGEST_VALUE)
        total += residual * residual / max(1 - rho * rho, SMALLEST_RESIDUAL_VARIANCE)
    return total


def _score_with_gaps(snapshot: Snapshot, row: Floats) -> float:
    """The residuals' expectation given the present values, against its own covariance."""
    model, found = snapshot.gaussian(), snapshot.n_found
    values = model.standardised(row[None])[0]
    gaps = np.isnan(values)
    if not found or len(set(snapshot.layout.view[model.slots[~gaps]].tolist())) < 2:
        return 0.0
    slopes = _slopes(snapshot)[model.slots, :found] * model.spread[:, None]
    among_gaps = model.precision[np.ix_(gaps, gaps)]
    slopes = slopes - model.precision[:, gaps] @ np.linalg.solve(among_gaps, slopes[gaps])
    slopes[gaps] = 0.0
    variances, directions = np.linalg.eigh(slopes.T @ model.correlation @ slopes)
    seen = variances > SMALLEST_SHARE
    residuals = (np.nan_to_num(values) @ slopes @ directions[:, seen]).clip(
        -LARGEST_VALUE, LARGEST_VALUE
    )
    if not seen.any():
        return 0.0
    return with_freedom(float((residuals**2 / variances[seen]).sum()), int(seen.sum()), found)


def is_ready(snapshot: Snapshot) -> bool:
    return snapshot.n >= ENOUGH_PER_FEATURE * snapshot.n_varying > 0


def limit(snapshot: Snapshot, alpha: float) -> float:
    """Hotelling's F form, scaled by how much larger residuals are on events not yet learned."""
    found = snapshot.n_found if is_ready(snapshot) else 0
    if not found:
        return float(chdtri(max(snapshot.k, 1), alpha))
    size, n = snapshot.n_varying, snapshot.n

    def expected(events: float) -> float:
        """The log of that ratio, for a regression with a slope for each feature."""
        return -2 * math.log1p(-size / max(events, FEWEST_PER_FEATURE * size))

    # Choosing few components from many inflates it further, which only a trial can tell.
    log_inflation, choices = expected(n), snapshot.choices
    if choices.get("inflation", 0.0) > 0:
        log_inflation *= math.log(choices["inflation"]) / expected(choices["n_trained"])
    inflation = math.exp(min(max(log_inflation, 0.0), math.log(LARGEST_VALUE)))
    return found * float(fdtri(found, n - size, 1 - alpha)) * inflation


def falls(snapshot: Snapshot, covariance: Scatter, row: Floats) -> Floats:
    """For each feature, the fall in the score if it had the value that the others predict."""
    live = snapshot.variance.nonzero()[0]
    ridge = np.full(len(live), len(live) / max(snapshot.n, 1.0))
    model = Gaussian(live, snapshot.mean[live], covariance.part(live, live), ridge)
    gaps, row = np.isnan(row), model.fill(row[None])[0][0]
    errors = np.zeros(len(row))
    errors[live] = model.spread * (model.precision @ model.standardised(row[None])[0])
    errors[live] *= inverse_or_zero(model.precision.diagonal())
    slopes = _slopes(snapshot)
    with np.errstate(over="ignore", invalid="ignore"):
        residuals = np.nan_to_num(row - snapshot.mean) @ slopes
        mended = residuals - (errors * ~gaps)[:, None] * slopes
    residuals, mended = (
        np.nan_to_num(r).clip(-LARGEST_VALUE, LARGEST_VALUE) for r in (residuals, mended)
    )
    return (residuals**2 - mended**2).sum(axis=1)
