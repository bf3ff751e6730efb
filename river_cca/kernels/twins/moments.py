"""The kernels that run for each block: centring, and sums of products."""

from __future__ import annotations

import math

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, any_in_row, inverse_or_zero, padded
from river_cca.common.limits import LARGEST_DEVIATION, LARGEST_VALUE, NEGLIGIBLE, SMALLEST_VARIANCE
from river_cca.kernels.conventions.moments import (
    AT_CHANGE,
    CARRY,
    JITTER,
    KURTOSIS,
    LARGEST_CONCENTRATION,
    MEAN,
    ORDINARY_KURTOSIS,
    QUIET_SHARE,
    SKEWNESS,
    SQUARES,
    TOTAL,
    Faded,
    in_spreads,
    shape_about,
)

Levels = tuple[float, float, float]


def total(weights: Floats, start: float = 0.0) -> float:
    """Added one by one, so that it does not depend on how the events were cut into tables."""
    return float(np.append(start, weights).cumsum()[-1])


def faded(weights: Floats, fading: float | None) -> Faded:
    """A weight acts as repeats, each of which fades those before it."""
    exponents = weights * math.log1p(-(fading or 0.0))
    on_arrival, decays = -np.expm1(exponents) / fading if fading else weights, np.exp(exponents)
    remaining = np.concatenate([[1.0], decays[::-1]]).cumprod()[::-1]
    final, are_whole = on_arrival * remaining[1:], not (weights % 1).any()
    total, squares = float(final.sum()), float(final @ final)
    return Faded(on_arrival, decays, final, float(remaining[0]), total, squares, are_whole)


def recentred(
    values: Floats, weights: Floats, mean: Floats, weight: float
) -> tuple[Floats, Floats]:
    """Rows R such that a scatter of this `mean` and `weight` gains RᵀR; and the new mean.

    A NaN among the values counts for nothing. One in the mean stands for a feature without a past.
    """
    present = ~np.isnan(values)
    firsts = values[present.argmax(axis=0), np.arange(len(mean))]
    origin, past = np.where(np.isnan(mean), firsts, mean), weight * ~np.isnan(mean)
    deviations, total = np.nan_to_num(values - origin), weights @ present
    shift, kept = (
        weights @ deviations * inverse_or_zero(total),
        past * inverse_or_zero(past + total),
    )
    rows = (deviations - (1 - np.sqrt(kept)) * shift) * present * np.sqrt(weights)[:, None]
    return rows, origin + (1 - kept) * shift


def updated_stats(rows: Floats, weights: Floats, decays: Floats, stats: Floats) -> Floats:
    """By Welford's update, a row at a time.

    Row t has weight `weights[t]`, and first fades all before it by `decays[t]`. A NaN adds nothing.
    """
    return _welford(rows, weights, decays, stats)[1]


def residuals(rows: Floats, weights: Floats, decays: Floats, stats: Floats) -> Floats:
    """The rows R of that update, so that the scatter matrix follows S ← Π decays · S + RᵀR.

    A NaN leaves a residual of 0.
    """
    return _welford(rows, weights, decays, stats)[0]


def _welford(rows: Floats, weights: Floats, decays: Floats, stats: Floats) -> tuple[Floats, Floats]:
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
        total[:] = np.where(present, before + weight, np.maximum(before, NEGLIGIBLE) * (total > 0))
        share = weight / (before + weight)
        residual[:] = delta * np.sqrt(before * share)

        step = carry + delta * share
        moved = mean + step
        carry[:] = step - (moved - mean)
        mean[:] = moved
        squares[:] = squares * decay + residual * residual
        changed = present & (row != last)
        at_change[~present] *= decay
        last[changed], at_change[changed] = row[changed], squares[changed]

    remaining = np.cumprod(np.r_[1.0, decays[::-1]])[::-1]  # of the past, and then of each row
    per_weight = inverse_or_zero(total)
    spread = np.sqrt(squares * per_weight)
    shift = (old[MEAN] - mean) + (old[CARRY] - carry)
    past = remaining[0] * old[TOTAL] * shape_about(old, shift, spread)
    scores = in_spreads(np.nan_to_num((rows - mean) - carry), spread)
    added = (weights * remaining[1:]) @ np.array([scores**3, scores**4])
    stats[[SKEWNESS, KURTOSIS]] = _bounded((past + added) * per_weight)
    return residuals * np.sqrt(remaining[1:, None]), stats


def _bounded(values: Floats) -> Floats:
    return values.clip(-LARGEST_DEVIATION, LARGEST_DEVIATION)


def coverage(stats: Floats) -> tuple[Flags, float]:
    """Whether each feature has had a value, and the least weight that any one's values have."""
    return stats[TOTAL] > 0, float(stats[TOTAL].min(initial=math.inf))


def spreads(stats: Floats, weight: float, n: float) -> Floats:
    """Four rows with an entry for each feature: variance, nugget, rarity and fixed ridge.

    The variance is 0 for a constant feature, and includes the nugget that holds up a stuck one.
    Rarity is max(1, kurtosis / 10). The fixed ridge is about 1 / (c − 1)² for a feature whose
    variance comes from c of its values: it dwarfs a lone coincidence, and soon vanishes.
    """
    actual = stats[SQUARES] / weight
    variance = np.maximum(actual, stats[AT_CHANGE] * (QUIET_SHARE / weight))
    is_live = variance > np.maximum(SMALLEST_VARIANCE, (JITTER * stats[MEAN]) ** 2)
    n_values = np.maximum(n * stats[TOTAL] / weight, 1.0)
    concentration = ((stats[KURTOSIS] - ORDINARY_KURTOSIS) / n_values).clip(
        0.0, LARGEST_CONCENTRATION
    )
    rarity = np.maximum(1.0, stats[KURTOSIS] / ORDINARY_KURTOSIS)
    fixed_ridge = (concentration / (1 - concentration)) ** 2
    return np.array([variance * is_live, (variance - actual) * is_live, rarity, fixed_ridge])


def where_positive(values: Floats, groups: tuple[Ints, ...]) -> tuple[Ints, ...]:
    """Each group of slots, without those whose value is 0."""
    return tuple(slots[values[slots] > 0] for slots in groups)


def ridges(
    spreads: Floats,
    view: Ints,
    n_views: int,
    l2: float | None,
    n: float,
    multiplier: float,
    scale: bool,
) -> tuple[Floats, Floats, Floats]:
    """What is added to each variance; each view's `l2`; and rows of units and of fixed ridges.

    A ridge is `l2` times its unit, plus its fixed part. With `scale`, the unit is the variance.
    None is d/n, where d features vary, and allows for rare ones. Either is times `multiplier`.
    """
    variance, _, rarity, fixed_ridge = spreads
    unit, fixed = variance if scale else np.sign(variance), np.zeros(len(view))
    if l2 is None:
        levels = np.bincount(view[(view >= 0) & (variance > 0)], minlength=n_views) / n
        unit, fixed = unit * rarity, variance * fixed_ridge
    else:
        levels = np.full(n_views, l2)
    return (multiplier * levels)[view] * unit + fixed, multiplier * levels, np.array([unit, fixed])


def watch(
    stats: Floats, variance: Floats, earlier: Floats, old_variance: Floats, levels: Levels
) -> tuple[Floats, bool, bool]:
    """What needs a look after a block. `earlier` and `old_variance` may lack the last features.

    Returns control limits: a row of means, and one of `reach` times each variance. That is 0 for a
    feature that has never moved, and vast for any other without variance.
    Then whether a kurtosis is over `heavy` that was ordinary in the `earlier` stats, or is new.
    Then whether a variance is over `growth` times its `old_variance`.
    """
    reach, heavy, growth = levels
    is_left_out = (variance == 0) & (stats[SQUARES] > 0)
    control = np.array([stats[MEAN], np.where(is_left_out, LARGEST_VALUE**3, reach * variance)])
    was_ordinary = padded(earlier[KURTOSIS], len(variance)) < ORDINARY_KURTOSIS
    has_grown = variance[: len(old_variance)] > growth * old_variance
    return control, bool((was_ordinary & (stats[KURTOSIS] > heavy)).any()), bool(has_grown.any())


def has_gaps(rows: Floats) -> bool:
    return bool(np.isnan(rows).any())


def relating_views(rows: Floats, view: Ints) -> Flags | None:
    """The rows that have values in two views, or in the only one there is. None if all do.

    `view` has each column's, or a negative number for none.
    """
    if not has_gaps(rows):
        return None
    present, views = rows == rows, np.unique(view[view >= 0])
    n_present = sum(any_in_row(present[:, view == own]) for own in views)
    relates = np.asarray(n_present >= min(2, len(views)))
    return None if relates.all() else relates


# A packed symmetric matrix is its lower triangle, row after row. So a matrix grows by appending,
# and one that is too short for its use stands for itself with zero rows and columns added.


def add_gram(packed: Floats, rows: Floats, decay: float) -> Floats:
    """decay · packed + rowsᵀ rows, packed."""
    gram = (rows.T @ rows)[np.tri(rows.shape[1], dtype=bool)]
    return gram + decay * padded(packed, len(gram))


def add_centred(
    packed: Floats, values: Floats, weights: Floats, mean: Floats, weight: float
) -> tuple[Floats, Floats]:
    """A scatter of this `mean` and `weight` with more values, as in `recentred`; and its mean."""
    rows, mean = recentred(values, weights, mean, weight)
    return add_gram(packed, rows, 1.0), mean


def summed(matrices: list[Floats]) -> Floats:
    size = max(map(len, matrices), default=0)
    return sum((padded(packed, size) for packed in matrices), np.zeros(size))


def pooled(
    matrices: list[Floats], means: tuple[Floats, ...], weights: tuple[float, ...]
) -> tuple[Floats, Floats]:
    """Of two or more sets of events, the scatter and the mean of them all. See `recentred`."""
    others = np.array(means[1:]), np.array(weights[1:])
    return add_centred(summed(matrices), *others, means[0], weights[0])


def scaled(packed: Floats, factor: float, diagonal: Floats) -> Floats:
    """factor · packed + diag(diagonal)."""
    slots = np.arange(len(diagonal))
    result = factor * padded(packed, max(len(packed), len(slots) * (len(slots) + 1) // 2))
    result[slots * (slots + 3) // 2] += diagonal
    return result


def gather(packed: Floats, rows: Ints, columns: Ints) -> Floats:
    """The dense matrix of these rows and columns."""
    high, low = np.maximum.outer(rows, columns), np.minimum.outer(rows, columns)
    return np.append(packed, 0.0).take(high * (high + 1) // 2 + low, mode="clip")


def gather_ridged(packed: Floats, slots: Ints, ridges: Floats) -> Floats:
    """The dense matrix of these slots, with their entries of `ridges` added to its diagonal."""
    return gather(packed, slots, slots) + np.diag(ridges[slots])


def times(packed: Floats, columns: Floats) -> Floats:
    """The matrix times `columns`."""
    everything = np.arange(len(columns))
    return gather(packed, everything, everything) @ columns


@np.errstate(over="ignore", invalid="ignore")
def score_covariances(packed: Floats, weights: Floats, view: Ints, n_views: int) -> Floats:
    """By two views and a column of `weights`: the covariance of those views' scores along it."""
    members = view[:, None] == np.arange(n_views)
    basis = weights[:, None] * members[:, :, None]
    products = times(packed, basis.reshape(len(view), -1)).reshape(basis.shape)
    return np.einsum("jac,jbc->abc", basis, products)


@np.errstate(all="ignore")  # the weights may never have seen a spike
def mean_correlations(covariances: Floats) -> Floats:
    """A row for each of a stack of `score_covariances`: the mean over all pairs of views.

    A correlation that is not defined counts as 0.
    """
    a, b = np.triu_indices(covariances.shape[1], 1)
    spreads = np.sqrt(covariances[:, a, a]) * np.sqrt(covariances[:, b, b])
    correlations = covariances[:, a, b] / spreads
    return np.where(np.isfinite(correlations), correlations, 0.0).mean(axis=1).clip(-1, 1)
