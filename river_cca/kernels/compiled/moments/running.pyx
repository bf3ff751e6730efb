"""Each feature's running statistics: how a block changes them, and what they say of the feature."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from river_cca.kernels.compiled.arrays cimport (
    LINE, Matrix, aligned, doubles, entry, in_lines, integers, new_array, new_matrix, new_vector,
    rows_at, size_of,
)
from river_cca.kernels.compiled.moments.blocks cimport contains_gap
from river_cca.kernels.compiled.vectors cimport VECTORISED, Unshared, clipped
from river_cca.common import limits
from river_cca.kernels.conventions import moments as conventions

cnp.import_array()

cdef double LARGEST_DEVIATION = limits.LARGEST_DEVIATION
cdef double LARGEST_VALUE = limits.LARGEST_VALUE
cdef double NEGLIGIBLE = limits.NEGLIGIBLE
cdef double SMALLEST_VARIANCE = limits.SMALLEST_VARIANCE
cdef double JITTER = conventions.JITTER
cdef double LARGEST_CONCENTRATION = conventions.LARGEST_CONCENTRATION
cdef double ORDINARY_KURTOSIS = conventions.ORDINARY_KURTOSIS
cdef double QUIET_SHARE = conventions.QUIET_SHARE

cdef enum:  # the rows of `stats`, as in `conventions.moments`
    MEAN, CARRY, TOTAL, SQUARES, LAST, AT_CHANGE, SKEWNESS, KURTOSIS, N_STATS

cdef enum:
    STRETCH = 64  # the most rows that are measured from one origin
    TOGETHER = 4  # rows that share a visit to the power sums

# The origin is within 1/√p spreads of the mean, while the events before it keep a share p.
cdef double LEAST_SHARE_KEPT = 1e-6
cdef double LARGEST_MOVE = 4.0  # in new spreads: it costs the variance about one digit
cdef double LEAST_VARIANCE_KEPT = 1e-30  # far above where fourth powers would underflow


# What one row does to the statistics.
cdef struct Step:
    double weight, decay
    double fade  # of its residual, by the end of the block
    double final_weight


def updated_stats(cnp.ndarray rows, cnp.ndarray weights, cnp.ndarray decays, cnp.ndarray stats):
    result = from_power_sums(rows, weights, decays, stats)
    return welford(rows, weights, decays, stats, False) if result is None else result


def residuals(cnp.ndarray rows, cnp.ndarray weights, cnp.ndarray decays, cnp.ndarray stats):
    return welford(rows, weights, decays, stats, True)


cdef cnp.ndarray welford(
    cnp.ndarray rows, cnp.ndarray weights, cnp.ndarray decays, cnp.ndarray stats, bint gives_residuals
):
    cdef Py_ssize_t i, t, height = rows.shape[0], width = rows.shape[1], stride = in_lines(width)
    cdef cnp.ndarray result = new_matrix(height if gives_residuals else N_STATS, width)
    cdef cnp.ndarray scratch = new_vector(LINE + (N_STATS + 1) * stride + 4 * height)
    cdef Matrix values = rows_at(doubles(rows, height * width), height, width)
    cdef double* weight = doubles(weights, height)
    cdef double* decay = doubles(decays, height)
    cdef double* old = doubles(stats, N_STATS * width)
    cdef double* out = doubles(result, 0)
    cdef double* new = aligned(scratch)  # each statistic starts a cache line, which saves a third
    cdef double* spare = new + N_STATS * stride
    cdef Step* steps = <Step*> (spare + stride)
    cdef double remaining = 1.0
    with nogil:
        for t in range(height - 1, -1, -1):
            steps[t] = Step(weight[t], decay[t], sqrt(remaining), weight[t] * remaining)
            remaining *= decay[t]
        for i in range(N_STATS):
            memcpy(new + i * stride, old + i * width, width * sizeof(double))
        if gives_residuals:
            update_spread(values, steps, new, stride, out, width)
        else:
            update_spread(values, steps, new, stride, spare, 0)
            update_shape(values, steps, remaining, old, new, stride)
            for i in range(N_STATS):
                memcpy(out + i * width, new + i * stride, width * sizeof(double))
    return result


cdef void update_spread(
    Matrix rows, Step* steps, double* stats, Py_ssize_t stride, double* out, Py_ssize_t out_stride
) noexcept nogil:
    """The residuals go to `out`."""
    cdef Py_ssize_t j, height, n_odd, t = 0, width = rows.width
    cdef double* mean = stats + MEAN * stride
    cdef double* carry = stats + CARRY * stride
    cdef double* total = stats + TOTAL * stride
    cdef double* squares = stats + SQUARES * stride
    cdef double* last = stats + LAST * stride
    cdef double* at_change = stats + AT_CHANGE * stride
    while t < rows.height and width:
        height, n_odd = stretch(steps + t, min(STRETCH, rows.height - t), total[0]), total[0] == 0
        for j in range(width):
            n_odd += total[j] != total[0]
        if n_odd or contains_gap(entry(rows, t, 0), height * width):
            add_any_rows(
                entry(rows, t, 0), steps + t, height, width, out + t * out_stride, out_stride,
                mean, carry, total, squares, last, at_change,
            )
        else:
            add_complete_rows(
                entry(rows, t, 0), steps + t, height, width, out + t * out_stride, out_stride,
                mean, carry, total, squares, last, at_change,
            )
        t += height


cdef Py_ssize_t stretch(Step* steps, Py_ssize_t most, double past) noexcept nogil:
    """How many rows can be measured from the mean of a past of this weight. At least one."""
    cdef Py_ssize_t t
    cdef double total = past
    for t in range(most):
        past, total = past * steps[t].decay, total * steps[t].decay + steps[t].weight
        if past < LEAST_SHARE_KEPT * total:
            return t + 1
    return most


# The loops over features have choices of values and no branches, so that they are vectorised.


cdef VECTORISED add_any_rows(
    Unshared rows, Step* steps, Py_ssize_t height, Py_ssize_t width, Unshared out,
    Py_ssize_t out_stride, Unshared mean, Unshared carry, Unshared total, Unshared squares,
    Unshared last, Unshared at_change,
) noexcept nogil:
    cdef Py_ssize_t t, j
    cdef double x, before, share, delta, residual, square, kept, negligible = NEGLIGIBLE
    cdef Step step
    for t in range(height):
        step = steps[t]
        for j in range(width):
            x, before, kept = rows[t * width + j], total[j], mean[j]
            mean[j] = x if (x == x) & (before == 0) else kept  # a first value leaves no residual
            kept = max(before * step.decay, negligible if before else 0.0)
            before *= step.decay
            total[j] = before + step.weight if x == x else kept
            share = step.weight / (before + step.weight)
            delta = deviation(x, mean[j], carry[j], negligible)
            add_exactly(mean + j, carry + j, carry[j] + delta * share)
            residual = delta * sqrt(before * share)
            squares[j] = square = squares[j] * step.decay + residual * residual
            kept = at_change[j] * (1.0 if x == x else step.decay)
            at_change[j] = square if (x == x) & (x != last[j]) else kept
            kept = last[j]
            last[j], out[t * out_stride + j] = x if x == x else kept, residual * step.fade


cdef VECTORISED add_complete_rows(
    Unshared rows, Step* steps, Py_ssize_t height, Py_ssize_t width, Unshared out,
    Py_ssize_t out_stride, Unshared mean, Unshared carry, Unshared total, Unshared squares,
    Unshared last, Unshared at_change,
) noexcept nogil:
    """For features of one total, which share a division and a root. The carry takes up all of
    the mean's movement until the end.
    """
    cdef Py_ssize_t t, j
    cdef double x, share, gain, delta, square, kept, before = total[0], negligible = NEGLIGIBLE
    cdef double* previous = last
    cdef Step step
    for t in range(height):
        step = steps[t]
        before *= step.decay
        share = step.weight / (before + step.weight)
        gain, before = sqrt(before * share), before + step.weight
        for j in range(width):
            x = rows[t * width + j]
            delta = deviation(x, mean[j], carry[j], negligible)
            carry[j] += delta * share
            delta *= gain
            squares[j] = square = squares[j] * step.decay + delta * delta
            kept, out[t * out_stride + j] = at_change[j], delta * step.fade
            at_change[j] = square if x != previous[j] else kept
        previous = rows + t * width
    for j in range(width):
        add_exactly(mean + j, carry + j, carry[j])
        total[j], last[j] = before, rows[(height - 1) * width + j]


cdef inline double deviation(
    double value, double mean, double carry, double negligible
) noexcept nogil:
    """0 for a gap."""
    cdef double delta = (value - mean) - carry
    return delta if fabs(delta) >= negligible else 0.0


cdef inline void add_exactly(double* mean, double* carry, double step) noexcept nogil:
    cdef double moved = mean[0] + step
    carry[0], mean[0] = step - (moved - mean[0]), moved


cdef void update_shape(
    Matrix rows, Step* steps, double decay, double* old, double* new, Py_ssize_t stride
) noexcept nogil:
    """`new` has a spare row."""
    cdef double* mean = new + MEAN * stride
    cdef double* carry = new + CARRY * stride
    cdef double* third = new + SKEWNESS * stride
    cdef double* fourth = new + KURTOSIS * stride
    cdef double* per_spread = new + N_STATS * stride
    cdef double total, spread, ratio, offset, skew, most = LARGEST_DEVIATION
    cdef Py_ssize_t j, width = rows.width
    for j in range(width):
        total = new[TOTAL * stride + j]
        spread = sqrt(new[SQUARES * stride + j] / total) if total > 0 else 0.0
        per_spread[j] = 1 / spread if spread > NEGLIGIBLE else 0.0
        total = old[TOTAL * width + j]
        spread = sqrt(old[SQUARES * width + j] / total) if total > 0 else 0.0
        offset = (old[MEAN * width + j] - mean[j]) + (old[CARRY * width + j] - carry[j])
        ratio, offset = clipped(spread * per_spread[j], most), clipped(offset * per_spread[j], most)
        skew, ratio = third[j] * (ratio * ratio * ratio), ratio * ratio
        third[j] = decay * total * (skew + (3 * ratio + offset * offset) * offset)
        fourth[j] = decay * total * (
            fourth[j] * ratio * ratio + (4 * skew + (6 * ratio + offset * offset) * offset) * offset
        )
    add_powers(rows.data, steps, rows.height, width, mean, carry, per_spread, third, fourth)
    for j in range(width):
        total = new[TOTAL * stride + j]
        third[j] = clipped(third[j] / total, most) if total > 0 else 0.0
        fourth[j] = clipped(fourth[j] / total, most) if total > 0 else 0.0


cdef VECTORISED add_powers(
    Unshared rows, Step* steps, Py_ssize_t height, Py_ssize_t width, Unshared mean,
    Unshared carry, Unshared per_spread, Unshared third, Unshared fourth,
) noexcept nogil:
    cdef Py_ssize_t t, j
    cdef double z, cube, weight, most = LARGEST_DEVIATION
    for t in range(height):
        weight = steps[t].final_weight
        for j in range(width):
            z = ((rows[t * width + j] - mean[j]) - carry[j]) * per_spread[j]
            z = clipped(z if z == z else 0.0, most)
            cube = weight * (z * z) * z
            third[j] += cube
            fourth[j] += cube * z


cdef cnp.ndarray from_power_sums(
    cnp.ndarray rows, cnp.ndarray weights, cnp.ndarray decays, cnp.ndarray stats
):
    """The statistics after an uneventful block, from one pass. Welford's update takes three.

    Powers are summed about each feature's old mean, in its old spreads. That loses few digits while
    the mean moves by only a few spreads. A gap, or a feature without a past, leaves NaN in them.
    None unless they are sound, and every feature changed in the last row, so that none is stuck.
    """
    cdef Py_ssize_t t, j, height = rows.shape[0], width = rows.shape[1], stride = in_lines(width)
    cdef Matrix values = rows_at(doubles(rows, height * width), height, width)
    if height < TOGETHER or not all_differ(entry(values, height - 2, 0), width):
        return None
    cdef cnp.ndarray result = new_matrix(N_STATS, width)
    cdef cnp.ndarray scratch = new_vector(LINE + 5 * stride + height + TOGETHER)
    cdef double* weight = doubles(weights, height)
    cdef double* decay = doubles(decays, height)
    cdef double* old = doubles(stats, N_STATS * width)
    cdef double* new = doubles(result, 0)
    cdef double* sums = aligned(scratch)
    cdef double* per_spread = sums + 4 * stride
    cdef double* faded = per_spread + stride
    cdef double remaining = 1.0, total = 0.0
    cdef bint holds = True
    with nogil:
        memset(sums, 0, 4 * stride * sizeof(double))
        memset(faded + height, 0, TOGETHER * sizeof(double))
        for t in range(height - 1, -1, -1):
            faded[t] = weight[t] * remaining
            total, remaining = total + faded[t], remaining * decay[t]
        for j in range(width):
            per_spread[j] = sqrt(old[TOTAL * width + j] / old[SQUARES * width + j])
        add_power_sums(
            values, faded, old + MEAN * width, old + CARRY * width, per_spread,
            sums, sums + stride, sums + 2 * stride, sums + 3 * stride,
        )
        for j in range(width):
            holds &= merge(old + j, width, remaining, sums + j, stride, total, new + j)
            new[LAST * width + j] = entry(values, height - 1, j)[0]
    return result if holds else None


cdef inline bint all_differ(double* two_rows, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(width):
        if not fabs(two_rows[j] - two_rows[width + j]) > 0:
            return False
    return True


cdef VECTORISED add_power_sums(
    Matrix values, double* weights, Unshared mean, Unshared carry, Unshared per_spread,
    Unshared first, Unshared second, Unshared third, Unshared fourth,
) noexcept nogil:
    """Beyond the last row, the weights are 0."""
    cdef double* rows[TOGETHER]
    cdef double[TOGETHER] weight
    cdef double z, term, a, b, c, d
    cdef Py_ssize_t t, j, top = 0
    while top < values.height:
        for t in range(TOGETHER):
            rows[t], weight[t] = entry(values, min(top + t, values.height - 1), 0), weights[top + t]
        for j in range(values.width):
            a, b, c, d = first[j], second[j], third[j], fourth[j]
            for t in range(TOGETHER):
                z = ((rows[t][j] - mean[j]) - carry[j]) * per_spread[j]
                term = weight[t] * z
                a += term
                b += term * z
                c += term * z * z
                d += term * z * z * z
            first[j], second[j], third[j], fourth[j] = a, b, c, d
        top += TOGETHER


cdef inline bint merge(
    double* old, Py_ssize_t step, double decay, double* sums, Py_ssize_t stride, double weight,
    double* new,
) noexcept nogil:
    """One feature's statistics, `step` apart, with its sums. Returns whether they are sound."""
    cdef double past = decay * old[TOTAL * step], total = past + weight, per_total = 1 / total
    cdef double unit = old[SQUARES * step] / old[TOTAL * step]
    cdef double move = sums[0] * per_total, second = (past + sums[stride]) * per_total
    cdef double third = (past * old[SKEWNESS * step] + sums[2 * stride]) * per_total
    cdef double fourth = (past * old[KURTOSIS * step] + sums[3 * stride]) * per_total
    cdef double variance = second - move * move
    fourth += move * (move * (6 * second - 3 * move * move) - 4 * third)
    third += move * (2 * move * move - 3 * second)
    new[MEAN * step] = old[MEAN * step]
    add_exactly(new + MEAN * step, new + CARRY * step, old[CARRY * step] + move * sqrt(unit))
    new[TOTAL * step] = total
    new[SQUARES * step] = new[AT_CHANGE * step] = total * variance * unit
    new[SKEWNESS * step] = third / (variance * sqrt(variance))
    new[KURTOSIS * step] = fourth = fourth / (variance * variance)
    return (
        fabs(move) < LARGEST_MOVE * sqrt(variance) and variance > LEAST_VARIANCE_KEPT
        and unit > SMALLEST_VARIANCE and 0 < fourth < LARGEST_DEVIATION
    )


def coverage(cnp.ndarray stats not None):
    cdef Py_ssize_t j, width = stats.shape[1]
    cdef cnp.ndarray has_value = new_array(width, cnp.NPY_BOOL)
    cdef double* total = doubles(stats, N_STATS * width) + TOTAL * width
    cdef double least = INFINITY
    for j in range(width):
        has_value.data[j], least = total[j] > 0, min(least, total[j])
    return has_value, least


def spreads(cnp.ndarray stats not None, double weight, double n):
    cdef Py_ssize_t j, width = stats.shape[1]
    cdef cnp.ndarray result = new_matrix(4, width)
    cdef double* stat = doubles(stats, N_STATS * width)
    cdef double* out = doubles(result, 0)
    cdef double actual, variance, jitter, kurtosis, n_values, concentration
    cdef bint is_live
    for j in range(width):
        actual, kurtosis = stat[SQUARES * width + j] / weight, stat[KURTOSIS * width + j]
        variance = max(actual, stat[AT_CHANGE * width + j] * (QUIET_SHARE / weight))
        jitter = JITTER * stat[MEAN * width + j]
        is_live = variance > max(SMALLEST_VARIANCE, jitter * jitter)
        n_values = max(n * stat[TOTAL * width + j] / weight, 1.0)
        concentration = (kurtosis - ORDINARY_KURTOSIS) / n_values
        concentration = min(max(concentration, 0.0), LARGEST_CONCENTRATION)
        concentration /= 1 - concentration
        out[j], out[width + j] = variance * is_live, (variance - actual) * is_live
        out[2 * width + j] = max(1.0, kurtosis / ORDINARY_KURTOSIS)
        out[3 * width + j] = concentration * concentration
    return result


def where_positive(cnp.ndarray values not None, tuple groups not None):
    cdef Py_ssize_t j, size = size_of(values)
    cdef double* value = doubles(values, size)
    for j in range(size):
        if not value[j] > 0:
            return tuple([slots[values[slots] > 0] for slots in groups])
    return groups


def ridges(
    cnp.ndarray spreads not None, cnp.ndarray view not None, Py_ssize_t n_views, l2, double n,
    double multiplier, bint scale,
):
    cdef Py_ssize_t j, width = size_of(view)
    results = new_vector(width), new_vector(n_views), new_matrix(2, width)
    cdef cnp.npy_intp* side = integers(view, width)
    cdef double* spread = doubles(spreads, 4 * width)
    cdef double* out = doubles(results[0], 0)
    cdef double* levels = doubles(results[1], 1)
    cdef double* unit = doubles(results[2], 0)
    cdef double* fixed = unit + width
    cdef bint adapts = l2 is None
    memset(levels, 0, n_views * sizeof(double))
    for j in range(width):
        if not -1 <= side[j] < n_views:
            raise IndexError("a slot is in no known view")
        if side[j] >= 0:
            levels[side[j]] += spread[j] > 0
    for j in range(n_views):
        levels[j] = multiplier * (levels[j] / n if adapts else <double> l2)
    for j in range(width):
        unit[j] = (spread[j] if scale else spread[j] > 0) * (spread[2 * width + j] if adapts else 1.0)
        fixed[j] = spread[j] * spread[3 * width + j] if adapts else 0.0
        out[j] = levels[side[j] if side[j] >= 0 else n_views - 1] * unit[j] + fixed[j]
    return results


def watch(
    cnp.ndarray stats not None, cnp.ndarray variance not None, cnp.ndarray earlier not None,
    cnp.ndarray old_variance not None, tuple levels not None,
):
    cdef Py_ssize_t j, width = stats.shape[1], known = earlier.shape[1], n_old = size_of(old_variance)
    cdef cnp.ndarray result = new_matrix(2, width)
    cdef double* stat = doubles(stats, N_STATS * width)
    cdef double* before = doubles(earlier, N_STATS * known)
    cdef double* new = doubles(variance, width)
    cdef double* old = doubles(old_variance, n_old)
    cdef double* control = doubles(result, 0)
    cdef double reach, heavy, growth, vast = LARGEST_VALUE**3
    cdef bint has_turned_heavy = False, has_grown = False
    reach, heavy, growth = levels
    for j in range(width):
        control[j], control[width + j] = stat[MEAN * width + j], reach * new[j]
        if new[j] == 0 and stat[SQUARES * width + j] > 0:
            control[width + j] = vast
        if stat[KURTOSIS * width + j] > heavy:
            has_turned_heavy |= j >= known or before[KURTOSIS * known + j] < ORDINARY_KURTOSIS
        has_grown |= j < n_old and new[j] > growth * old[j]
    return result, has_turned_heavy, has_grown
