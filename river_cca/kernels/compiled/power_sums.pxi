# The statistics after an uneventful block, from one pass over it. Welford's update takes three.
#
# Powers are summed about each feature's old mean, in its old spreads. That loses few digits while
# the mean moves by only a few spreads. A gap, or a feature without a past, leaves NaN in the sums.

cdef enum:
    TOGETHER = 4  # rows that share a visit to the sums

cdef double LARGEST_MOVE = 4.0  # in new spreads: it costs the variance about one digit
cdef double LEAST_VARIANCE_KEPT = 1e-30  # far above where fourth powers would underflow


cdef cnp.ndarray from_power_sums(
    cnp.ndarray rows, cnp.ndarray weights, cnp.ndarray decays, cnp.ndarray stats
):
    """None unless that holds, and every feature changed in the last row, so that none is stuck."""
    cdef Py_ssize_t t, j, height = rows.shape[0], width = rows.shape[1], stride = in_lines(width)
    cdef Matrix values = rows_at(doubles(rows, height * width), height, width)
    if height < TOGETHER or not all_differ(entry(values, height - 2, 0), width):
        return None
    cdef cnp.ndarray result = matrix(N_STATS, width, False)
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
