"""The kernels that run for each block: centring, and sums of products."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, Ints, inverse_or_zero, padded
from river_cca.common.limits import LARGEST_DEVIATION, LARGEST_VALUE, NEGLIGIBLE, SMALLEST_VARIANCE
from river_cca.kernels.conventions.moments import (
    AT_CHANGE,
    CARRY,
    JITTER,
    KURTOSIS,
    LARGEST_CONCENTRATION,
    MEAN,
    OBSERVED,
    ORDINARY_KURTOSIS,
    QUIET_SHARE,
    SKEWNESS,
    SQUARES,
    TOTAL,
)

Levels = tuple[float, float, float]


def center(rows: Floats, weights: Floats, decays: Floats, stats: Floats) -> tuple[Floats, Floats]:
    """Welford's update, a row at a time. Returns the residual rows R and the new `stats`.

    Row t has weight `weights[t]`, and first fades all before it by `decays[t]`. R is scaled so that
    the scatter matrix follows S ← Π decays · S + RᵀR. NaN stands for the running mean.
    """
    old, stats = stats, stats.copy()
    mean, carry, total, squares, last, at_change = stats[:SKEWNESS]
    residuals = np.empty(rows.shape)
    for row, weight, decay, residual in zip(rows, weights, decays, residuals, strict=True):
        present = ~np.isnan(row)
        first = present & (total == 0)
        mean[first], carry[first] = row[first], 0.0
        delta = np.where(present, (row - mean) - carry, 0.0)
        delta[np.abs(delta) < NEGLIGIBLE] = 0.0

        before = total * decay
        total[:] = np.where(present | (total > 0), before + weight, 0.0)
        share = weight / (before + weight)
        residual[:] = delta * np.sqrt(before * share)

        step = carry + delta * share
        moved = mean + step
        carry[:] = step - (moved - mean)
        mean[:] = moved
        squares[:] = squares * decay + residual * residual
        changed = present & (row != last)
        last[changed], at_change[changed] = row[changed], squares[changed]

    remaining = np.cumprod(np.r_[1.0, decays[::-1]])[::-1]  # of the past, and then of each row
    per_weight = inverse_or_zero(total)
    spread = np.sqrt(squares * per_weight)
    shift = (old[MEAN] - mean) + (old[CARRY] - carry)
    past = remaining[0] * old[TOTAL] * shape_about(old, old[TOTAL], shift, spread)
    scores = _standardised(np.nan_to_num((rows - mean) - carry), spread)
    news = (weights * remaining[1:]) @ np.array([scores**3, scores**4])
    stats[[SKEWNESS, KURTOSIS]] = _bounded((past + news) * per_weight)
    stats[OBSERVED] = remaining[0] * old[OBSERVED] + (weights * remaining[1:]) @ ~np.isnan(rows)
    return residuals * np.sqrt(remaining[1:, None]), stats


def shape_about(stats: Floats, weight: Floats | float, shift: Floats, spread: Floats) -> Floats:
    """The third and fourth moments, in units of `spread`, about a point `shift` below the mean."""
    own_spread = np.sqrt(stats[SQUARES] * inverse_or_zero(np.asarray(weight)))
    ratio, offset = _standardised(own_spread, spread), _standardised(shift, spread)
    third, fourth = stats[SKEWNESS] * ratio**3, stats[KURTOSIS] * ratio**4
    return np.array(
        [
            third + 3 * ratio**2 * offset + offset**3,
            fourth + 4 * third * offset + 6 * (ratio * offset) ** 2 + offset**4,
        ]
    )


def _standardised(values: Floats, spread: Floats) -> Floats:
    return _bounded(values * inverse_or_zero(spread * (spread > NEGLIGIBLE)))


def _bounded(values: Floats) -> Floats:
    return values.clip(-LARGEST_DEVIATION, LARGEST_DEVIATION)


def spreads(stats: Floats, weight: float, n: float) -> Floats:
    """Four rows with an entry for each feature: variance, prop, rarity and guard.

    The variance is 0 for a constant feature, and includes the prop that holds up a stuck one.
    Rarity is max(1, kurtosis / 10). The guard is about 1 / (c − 1)² for a feature whose variance
    comes from c of the `n` events: it dwarfs a lone coincidence, and soon vanishes.
    """
    actual = stats[SQUARES] / weight
    variance = np.maximum(actual, stats[AT_CHANGE] * (QUIET_SHARE / weight))
    is_live = variance > np.maximum(SMALLEST_VARIANCE, (JITTER * stats[MEAN]) ** 2)
    concentration = ((stats[KURTOSIS] - ORDINARY_KURTOSIS) / n).clip(0.0, LARGEST_CONCENTRATION)
    rarity = np.maximum(1.0, stats[KURTOSIS] / ORDINARY_KURTOSIS)
    guard = (concentration / (1 - concentration)) ** 2
    return np.array([variance * is_live, (variance - actual) * is_live, rarity, guard])


def watch(
    stats: Floats, variance: Floats, earlier: Floats, old_variance: Floats, levels: Levels
) -> tuple[Floats, bool, bool]:
    """What needs a look after a block. `earlier` and `old_variance` may lack the last features.

    Returns the band: a row of means, and one of `reach` times each variance, or vast if that is 0.
    Then whether a kurtosis is over `heavy` that was ordinary in the `earlier` stats, or is new.
    Then whether a variance is over `growth` times its `old_variance`.
    """
    reach, heavy, growth = levels
    band = np.array([stats[MEAN], np.where(variance > 0, reach * variance, LARGEST_VALUE**3)])
    was_ordinary = padded(earlier[KURTOSIS], len(variance)) < ORDINARY_KURTOSIS
    has_grown = variance[: len(old_variance)] > growth * old_variance
    return band, bool((was_ordinary & (stats[KURTOSIS] > heavy)).any()), bool(has_grown.any())


# A packed symmetric matrix is its lower triangle, row after row. So a matrix grows by appending,
# and one that is too short for its use stands for itself with zero rows and columns added.


def add_gram(packed: Floats, rows: Floats, decay: float) -> Floats:
    """decay · packed + rowsᵀ rows, packed."""
    gram = (rows.T @ rows)[np.tri(rows.shape[1], dtype=bool)]
    return gram + decay * padded(packed, len(gram))


def gather(packed: Floats, rows: Ints, columns: Ints) -> Floats:
    """The dense matrix of these rows and columns."""
    high, low = np.maximum.outer(rows, columns), np.minimum.outer(rows, columns)
    return np.append(packed, 0.0).take(high * (high + 1) // 2 + low, mode="clip")


def times(packed: Floats, columns: Floats) -> Floats:
    """The matrix times `columns`."""
    everything = np.arange(len(columns))
    return gather(packed, everything, everything) @ columns


def fill_gaps(rows: Floats, weights: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Each NaN as its conditional mean under N(0, precision⁻¹), and the weighted sum of the rows'
    conditional covariances. With no `weights`, that sum is skipped and comes back empty.
    """
    filled, size = np.nan_to_num(rows), len(precision) if len(weights) else 0
    uncertainty = np.zeros((size, size))
    for t in np.flatnonzero(np.isnan(rows).any(axis=1)):
        gaps = np.isnan(rows[t]).nonzero()[0]
        covariance = np.linalg.inv(precision[np.ix_(gaps, gaps)])
        filled[t, gaps] = -covariance @ (precision[gaps] @ filled[t])
        if size:
            uncertainty[np.ix_(gaps, gaps)] += weights[t] * covariance
    return filled, uncertainty


def squared_distance(
    row: Floats, slots: Ints, mean: Floats, spread: Floats, root: Floats, is_triangular: bool
) -> float:
    """‖zᵀ root‖², where z is the row's standardised values at `slots`. NaN if one is missing.

    An upper triangular root takes half the time.
    """
    whitened = _bounded((row[slots] - mean) / spread) @ root
    return float(whitened @ whitened)
