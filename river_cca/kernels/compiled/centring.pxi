# Each feature's running statistics.

cdef enum:  # the rows of `stats`, as in the twin
    MEAN, CARRY, TOTAL, SQUARES, LAST, AT_CHANGE, SKEWNESS, KURTOSIS, N_STATS

cdef double LARGEST_DEVIATION = limits.LARGEST_DEVIATION


cdef enum:
    STRETCH = 64  # the most rows that are measured from one origin

# The origin is within 1/√p spreads of the mean, while the events before it keep a share p.
cdef double LEAST_SHARE_KEPT = 1e-6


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
    cdef cnp.ndarray result = matrix(height if gives_residuals else N_STATS, width, False)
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
        if not n_odd:
            count_gaps(entry(rows, t, 0), height * width, &n_odd)
        if n_odd:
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
