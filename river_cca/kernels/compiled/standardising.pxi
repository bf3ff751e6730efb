# Into standard deviations and back, around the kernels that fill gaps.


def correlations(cnp.ndarray covariance not None, ridge, double least_ridge):
    covariance = in_rows(covariance)
    cdef Py_ssize_t i, j, size = covariance.shape[0]
    cdef cnp.ndarray given = cnp.PyArray_FROM_OTF(ridge, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)
    cdef bint is_shared = given.ndim == 0
    results = new_vector(size), new_vector(size), new_matrix(size, size), new_matrix(size, size)
    cdef double* entries = doubles(covariance, size * size)
    cdef double* shares = doubles(given, 1 if is_shared else size)
    cdef double* spread = doubles(results[0], 0)
    cdef double* ridges = doubles(results[1], 0)
    cdef double* correlation = doubles(results[2], 0)
    cdef double* ridged = doubles(results[3], 0)
    cdef double* per_spread = ridges  # for the time being
    for i in range(size):
        spread[i] = sqrt(entries[i * size + i])
        per_spread[i] = 1 / spread[i]
    for i in range(size):
        for j in range(size):
            correlation[i * size + j] = entries[i * size + j] * per_spread[j] * per_spread[i]
    memcpy(ridged, correlation, size * size * sizeof(double))
    for i in range(size):
        ridges[i] = max(shares[0 if is_shared else i], least_ridge)
        ridged[i * size + i] += ridges[i]
    return results


def standardised(
    cnp.ndarray rows not None, cnp.ndarray slots not None, cnp.ndarray mean not None,
    cnp.ndarray spread not None, double most,
):
    rows, mean = in_rows(rows), cnp.PyArray_GETCONTIGUOUS(mean)
    cdef Matrix values = matrix_of(rows)
    cdef Py_ssize_t t, j, size = size_of(slots)
    cdef cnp.ndarray result = new_matrix(values.height, size)
    cdef cnp.npy_intp* slot = slots_within(slots, size, values.width)
    cdef double* centre = doubles(mean, size)
    cdef double* unit = doubles(spread, size)
    cdef double* out = doubles(result, 0)
    cdef double score
    for t in range(values.height):
        for j in range(size):
            score = (entry(values, t, slot[j])[0] - centre[j]) / unit[j]
            out[t * size + j] = clipped(score, most)
    return result


def extra_work_on_gaps(cnp.ndarray rows not None):
    cdef Py_ssize_t t, height = rows.shape[0], size = rows.shape[1]
    cdef double* row = doubles(rows, height * size)
    cdef double n_gaps, n_values, total = 0.0
    for t in range(height):
        n_gaps = most_gaps(row + t * size, 1, size)
        n_values = size - n_gaps
        total += n_gaps * n_gaps * n_gaps - n_values * n_values * n_values
    return total


def with_guesses(
    cnp.ndarray rows not None, cnp.ndarray slots not None, cnp.ndarray mean not None,
    cnp.ndarray spread not None, cnp.ndarray guesses not None,
):
    mean = cnp.PyArray_GETCONTIGUOUS(mean)
    cdef cnp.ndarray result = cnp.PyArray_NewCopy(as_doubles(rows), cnp.NPY_CORDER)
    cdef Matrix values = matrix_of(result)
    cdef Py_ssize_t t, j, size = size_of(slots)
    cdef cnp.npy_intp* slot = slots_within(slots, size, values.width)
    cdef double* centre = doubles(mean, size)
    cdef double* unit = doubles(spread, size)
    cdef double* guess = doubles(guesses, values.height * size)
    cdef double* value
    for t in range(values.height):
        for j in range(size):
            value = entry(values, t, slot[j])
            if isnan(value[0]):
                value[0] = clipped(centre[j] + guess[t * size + j] * unit[j], LARGEST_VALUE)
    return result
