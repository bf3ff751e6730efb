# The E-step of expectation maximisation. Each row has gaps of its own, and so a small matrix of
# its own to invert: too small for LAPACK's overhead to pay.


cdef VECTORISED invert(double* a, Py_ssize_t size) noexcept nogil:
    """Gauss-Jordan elimination in place. A positive definite matrix needs no pivoting."""
    cdef Py_ssize_t i, j, p
    cdef double factor
    cdef double *pivot_row
    cdef double *row
    for p in range(size):
        pivot_row = a + p * size
        factor = 1 / pivot_row[p] if pivot_row[p] > NEGLIGIBLE else 0.0
        pivot_row[p] = 1.0
        for j in range(size):
            pivot_row[j] *= factor
        for i in range(size):
            if i != p:
                row = a + i * size
                factor, row[p] = row[p], 0.0
                add_scaled(row, -factor, pivot_row, size)


cdef void invert_part(
    double* whole, Py_ssize_t size, cnp.npy_intp* at, Py_ssize_t count, double* out
) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(count):
        for j in range(count):
            out[i * count + j] = whole[at[i] * size + at[j]]
    invert(out, count)


def fill_gaps(cnp.ndarray rows, cnp.ndarray weights, cnp.ndarray precision):
    cdef Py_ssize_t t, i, s, height = rows.shape[0], size = rows.shape[1], n_sums = len(weights)
    cdef Py_ssize_t count = 0, most = most_gaps(doubles(rows, height * size), height, size)
    cdef cnp.ndarray filled = matrix(height, size, False), pulls = vector(size, cnp.NPY_DOUBLE)
    cdef cnp.ndarray uncertainty = np.zeros((n_sums, size, size))
    cdef cnp.ndarray scratch = matrix(most, most, False), positions = vector(size, cnp.NPY_INTP)
    cdef double* row = doubles(rows, height * size)
    cdef double* weight = doubles(weights, n_sums * height)
    cdef double* inverse = doubles(precision, size * size)
    cdef double* out = doubles(filled, 0)
    cdef double* pull = doubles(pulls, 0)
    cdef double* total = doubles(uncertainty, 0)
    cdef double* covariance = doubles(scratch, 0)
    cdef cnp.npy_intp* gap = integers(positions, 0)
    with nogil:
        for t in range(height):
            if not copy_without_gaps(row, out, size):
                row, out = row + size, out + size
                continue
            if not has_gaps_at(row, size, gap, count):  # else the last covariance serves again
                count = find_gaps(row, size, gap)
                invert_part(inverse, size, gap, count, covariance)
            for i in range(count):
                pull[i] = dot(inverse + gap[i] * size, out, size)
            for i in range(count):
                out[gap[i]] = -dot(covariance + i * count, pull, count)
            for s in range(n_sums):
                if weight[s * height + t]:
                    add_at(total + s * size * size, size, weight[s * height + t], covariance, gap, count)
            row, out = row + size, out + size
    return filled, uncertainty


def solve_observed(cnp.ndarray rows, cnp.ndarray weights, cnp.ndarray covariance):
    cdef Py_ssize_t t, i, j, s, count
    cdef Py_ssize_t height = rows.shape[0], size = rows.shape[1], n_sums = len(weights)
    cdef cnp.ndarray solved = matrix(height, size, True), sums = np.zeros((n_sums, size, size))
    cdef cnp.ndarray scratch = matrix(size, size, False), positions = vector(size, cnp.NPY_INTP)
    cdef double* row = doubles(rows, height * size)
    cdef double* weight = doubles(weights, n_sums * height)
    cdef double* whole = doubles(covariance, size * size)
    cdef double* out = doubles(solved, 0)
    cdef double* total = doubles(sums, 0)
    cdef double* inverse = doubles(scratch, 0)
    cdef cnp.npy_intp* seen = integers(positions, 0)
    with nogil:
        for t in range(height):
            count = 0
            for j in range(size):
                seen[count] = j
                count += not isnan(row[j])
            invert_part(whole, size, seen, count, inverse)
            for i in range(count):
                for j in range(count):
                    out[seen[i]] += inverse[i * count + j] * row[seen[j]]
            for s in range(n_sums):
                add_at(total + s * size * size, size, weight[s * height + t], inverse, seen, count)
            row, out = row + size, out + size
    return solved, sums


cdef Py_ssize_t most_gaps(double* rows, Py_ssize_t height, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t t, j, count, most = 0
    for t in range(height):
        count = 0
        for j in range(size):
            count += isnan(rows[t * size + j]) != 0
        most = max(most, count)
    return most


cdef bint copy_without_gaps(double* row, double* out, Py_ssize_t size) noexcept nogil:
    """With 0 for each NaN. Returns whether there was one."""
    cdef Py_ssize_t j
    cdef bint has_gaps = False
    for j in range(size):
        has_gaps |= isnan(row[j]) != 0
        out[j] = 0.0 if isnan(row[j]) else row[j]
    return has_gaps


cdef Py_ssize_t find_gaps(double* row, Py_ssize_t size, cnp.npy_intp* gap) noexcept nogil:
    cdef Py_ssize_t j, count = 0
    for j in range(size):
        if isnan(row[j]):
            gap[count] = j
            count += 1
    return count


cdef bint has_gaps_at(double* row, Py_ssize_t size, cnp.npy_intp* gap, Py_ssize_t count) noexcept nogil:
    """At these places, and nowhere else."""
    cdef Py_ssize_t i
    for i in range(count):
        if not isnan(row[gap[i]]):
            return False
    return most_gaps(row, 1, size) == count


cdef void add_at(
    double* total, Py_ssize_t size, double weight, double* part, cnp.npy_intp* at, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(count):
        for j in range(count):
            total[at[i] * size + at[j]] += weight * part[i * count + j]


def squared_distance(
    cnp.ndarray row, cnp.ndarray slots, cnp.ndarray mean, cnp.ndarray spread, cnp.ndarray root,
    bint is_triangular,
):
    cdef Py_ssize_t j, size = len(slots)
    cdef cnp.ndarray scratch = vector(2 * size, cnp.NPY_DOUBLE)
    cdef cnp.npy_intp* slot = integers(slots, size)
    cdef double* value = doubles(row, slot[size - 1] + 1 if size else 0)  # the slots ascend
    cdef double* centre = doubles(mean, size)
    cdef double* unit = doubles(spread, size)
    cdef double* scores = doubles(scratch, 0)
    cdef double* whitened = scores + size
    cdef double total = 0.0
    for j in range(size):
        if isnan(value[slot[j]]):
            return NAN
        scores[j] = clipped((value[slot[j]] - centre[j]) / unit[j], LARGEST_DEVIATION)
    combine_rows(scores, doubles(root, size * size), size, is_triangular, whitened)
    for j in range(size):
        total += whitened[j] * whitened[j]
    return total


cdef VECTORISED combine_rows(
    double* scores, double* root, Py_ssize_t size, bint is_triangular, double* out
) noexcept:
    cdef Py_ssize_t i, start
    memset(out, 0, size * sizeof(double))
    for i in range(size):
        start = i * is_triangular
        add_scaled(out + start, scores[i], root + i * size + start, size - start)
