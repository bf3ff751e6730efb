# What the running statistics say of each feature: its spread, its ridge, and whether to look at it.

cdef double SMALLEST_VARIANCE = limits.SMALLEST_VARIANCE
cdef double QUIET_SHARE = conventions.QUIET_SHARE, JITTER = conventions.JITTER
cdef double ORDINARY_KURTOSIS = conventions.ORDINARY_KURTOSIS
cdef double LARGEST_CONCENTRATION = conventions.LARGEST_CONCENTRATION


def coverage(cnp.ndarray stats not None):
    cdef Py_ssize_t j, width = stats.shape[1]
    cdef cnp.ndarray has_value = vector(width, cnp.NPY_BOOL)
    cdef double* total = doubles(stats, N_STATS * width) + TOTAL * width
    cdef double least = INFINITY
    for j in range(width):
        has_value.data[j], least = total[j] > 0, min(least, total[j])
    return has_value, least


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
