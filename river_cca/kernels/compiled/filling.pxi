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


def fill_gaps(cnp.ndarray rows, cnp.ndarray weights, cnp.ndarray precision):
    cdef Py_ssize_t t, i, j, count, height = rows.shape[0], size = rows.shape[1]
    cdef bint is_summed = len(weights) > 0
    cdef Py_ssize_t most = np.isnan(rows).sum(axis=1).max(initial=0)
    cdef cnp.ndarray filled = matrix(height, size, False), pulls = matrix(height, size, False)
    cdef cnp.ndarray uncertainty = matrix(size * is_summed, size * is_summed, True)
    cdef cnp.ndarray scratch = matrix(most, most, False), positions = vector(size, cnp.NPY_INTP)
    cdef double* row = doubles(rows, height * size)
    cdef double* weight = doubles(weights, height * is_summed)
    cdef double* inverse = doubles(precision, size * size)
    cdef double* out = doubles(filled, 0)
    cdef double* pull = doubles(pulls, 0)
    cdef double* total = doubles(uncertainty, 0)
    cdef double* covariance = doubles(scratch, 0)
    cdef cnp.npy_intp* gap = integers(positions, 0)
    cdef double value
    with nogil:
        for i in range(height * size):
            out[i] = 0.0 if isnan(row[i]) else row[i]
        if most:
            multiply(b"N", b"N", height, size, size, out, size, inverse, size, 0, pull, size)
        for t in range(height if most else 0):
            count = 0
            for j in range(size):
                if isnan(row[t * size + j]):
                    gap[count] = j
                    count += 1
            for i in range(count):
                for j in range(count):
                    covariance[i * count + j] = inverse[gap[i] * size + gap[j]]
            invert(covariance, count)
            for i in range(count):
                value = 0.0
                for j in range(count):
                    value -= covariance[i * count + j] * pull[t * size + gap[j]]
                out[t * size + gap[i]] = value
                for j in range(count * is_summed):
                    total[gap[i] * size + gap[j]] += weight[t] * covariance[i * count + j]
    return filled, uncertainty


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
