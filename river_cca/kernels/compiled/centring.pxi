# Each feature's running statistics.

cdef enum:  # the rows of `stats`, as in the twin
    MEAN, CARRY, TOTAL, SQUARES, LAST, AT_CHANGE, SKEWNESS, KURTOSIS, N_STATS

cdef double LARGEST_DEVIATION = limits.LARGEST_DEVIATION
cdef double SMALLEST_VARIANCE = limits.SMALLEST_VARIANCE
cdef double QUIET_SHARE = conventions.QUIET_SHARE, JITTER = conventions.JITTER
cdef double ORDINARY_KURTOSIS = conventions.ORDINARY_KURTOSIS
cdef double LARGEST_CONCENTRATION = conventions.LARGEST_CONCENTRATION


def center(cnp.ndarray rows, cnp.ndarray weights, cnp.ndarray decays, cnp.ndarray stats):
    cdef Py_ssize_t t, j, height = rows.shape[0], width = rows.shape[1]
    cdef cnp.ndarray residuals = matrix(height, width, False), result = matrix(N_STATS, width, False)
    cdef cnp.ndarray scratch = vector(height + 2 * width, cnp.NPY_DOUBLE)
    cdef double* row = doubles(rows, height * width)
    cdef double* weight = doubles(weights, height)
    cdef double* decay = doubles(decays, height)
    cdef double* old = doubles(stats, N_STATS * width)
    cdef double* new = doubles(result, 0)
    cdef double* residual = doubles(residuals, 0)
    cdef double* final_weight = doubles(scratch, 0)
    cdef double gain, remaining = 1.0
    with nogil:
        memcpy(new, old, N_STATS * width * sizeof(double))
        for t in range(height):
            center_row(row + t * width, residual + t * width, new, width, weight[t], decay[t])
        for t in range(height - 1, -1, -1):
            final_weight[t] = weight[t] * remaining
            if remaining != 1:
                gain = sqrt(remaining)
                for j in range(width):
                    residual[t * width + j] *= gain
            remaining *= decay[t]
        update_shape(row, final_weight, height, width, remaining, old, new, final_weight + height)
    return residuals, result


cdef void center_row(
    double* value, double* residual, double* stats, Py_ssize_t width, double weight, double decay
) noexcept nogil:
    cdef Py_ssize_t j, end, start = 0
    cdef double* total = stats + TOTAL * width
    while start < width:  # a run of features shares one total, and most often there is one run
        j, end = start, start + 1
        if isnan(value[j]):
            residual[j] = 0.0
            total[j] = max(total[j] * decay, NEGLIGIBLE) if total[j] else 0.0
            stats[SQUARES * width + j] *= decay
            stats[AT_CHANGE * width + j] *= decay
        elif total[j] == 0:  # a first value is the mean, and leaves no residual
            residual[j] = stats[CARRY * width + j] = 0.0
            stats[MEAN * width + j] = stats[LAST * width + j] = value[j]
            total[j] = weight
        else:
            while end < width and total[end] == total[j] and not isnan(value[end]):
                end += 1
            center_run(
                value + start, residual + start, stats + start, end - start, width, weight, decay
            )
        start = end


cdef VECTORISED center_run(
    double* value,
    double* residual,
    double* stats,
    Py_ssize_t size,
    Py_ssize_t width,
    double weight,
    double decay,
) noexcept nogil:
    cdef double* mean = stats + MEAN * width
    cdef double* carry = stats + CARRY * width
    cdef double* total = stats + TOTAL * width
    cdef double* squares = stats + SQUARES * width
    cdef double* last = stats + LAST * width
    cdef double* at_change = stats + AT_CHANGE * width
    cdef double before = total[0] * decay, share = weight / (before + weight)
    cdef double gain = sqrt(before * share), negligible = NEGLIGIBLE
    cdef double x, old, delta, step, moved, square
    cdef Py_ssize_t j
    # Short loops without branches, so that the compiler vectorises them.
    for j in range(size):
        delta = (value[j] - mean[j]) - carry[j]
        delta = delta if fabs(delta) >= negligible else 0.0
        residual[j] = delta * gain
        step = carry[j] + delta * share
        moved = mean[j] + step
        carry[j] = step - (moved - mean[j])
        mean[j] = moved
    for j in range(size):
        total[j] = before + weight
        squares[j] = squares[j] * decay + residual[j] * residual[j]
    for j in range(size):
        x, old, square, moved = value[j], last[j], squares[j], at_change[j]
        at_change[j] = square if x != old else moved
        last[j] = x


cdef inline double clipped(double value, double most) noexcept nogil:
    value = value if value < most else most
    return value if value > -most else -most


cdef VECTORISED update_shape(
    double* rows,
    double* weights,
    Py_ssize_t height,
    Py_ssize_t width,
    double decay,
    double* old,
    double* new,
    double* scratch,
) noexcept nogil:
    cdef double* mean = new + MEAN * width
    cdef double* carry = new + CARRY * width
    cdef double* third = new + SKEWNESS * width
    cdef double* fourth = new + KURTOSIS * width
    cdef double* per_spread = scratch
    cdef double* scores = scratch + width
    cdef double* row
    cdef double total, spread, ratio, offset, skew, weight, z, most = LARGEST_DEVIATION
    cdef Py_ssize_t t, j
    for j in range(width):
        total = new[TOTAL * width + j]
        spread = sqrt(new[SQUARES * width + j] / total) if total > 0 else 0.0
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
    for t in range(height):
        row, weight = rows + t * width, weights[t]
        for j in range(width):
            z = ((row[j] - mean[j]) - carry[j]) * per_spread[j]
            scores[j] = z if z == z else 0.0
        for j in range(width):
            scores[j] = clipped(scores[j], most)
        for j in range(width):
            z = weight * (scores[j] * scores[j]) * scores[j]
            third[j] += z
            fourth[j] += z * scores[j]
    for j in range(width):
        total = new[TOTAL * width + j]
        third[j] = clipped(third[j] / total, most) if total > 0 else 0.0
        fourth[j] = clipped(fourth[j] / total, most) if total > 0 else 0.0


def spreads(cnp.ndarray stats not None, double weight, double n):
    cdef Py_ssize_t j, width = stats.shape[1]
    cdef cnp.ndarray result = matrix(4, width, False)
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


def watch(
    cnp.ndarray stats not None, cnp.ndarray variance not None, cnp.ndarray earlier not None,
    cnp.ndarray old_variance not None, tuple levels not None,
):
    cdef Py_ssize_t j, width = stats.shape[1], known = earlier.shape[1], n_old = size_of(old_variance)
    cdef cnp.ndarray result = matrix(2, width, False)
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
