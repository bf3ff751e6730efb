# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The last pass over the features in a solve."""

include "shared.pxi"
include "pointers.pxi"
include "products.pxi"


def mixed(
    cnp.ndarray basis not None, cnp.ndarray covariances not None,
    cnp.ndarray x_mix not None, cnp.ndarray y_mix not None, Py_ssize_t k,
    cnp.ndarray view not None, cnp.ndarray absent not None,
):
    basis, covariances = in_rows(basis), in_rows(covariances)
    x_mix, y_mix = in_rows(x_mix), in_rows(y_mix)
    cdef Matrix b = matrix_of(basis), c = matrix_of(covariances)
    cdef Matrix x = matrix_of(x_mix), y = matrix_of(y_mix)
    cdef Py_ssize_t i, j, size = b.height, found = min(k, x.width, y.width)
    if c.height != size or not b.width == c.width == x.height + y.height:
        raise ValueError("the shapes do not match")
    results = matrix(size, k, True), matrix(size, k, True), matrix(size, k, True), matrix(2, k, True)
    cdef Matrix weights = part(matrix_of(results[0]), 0, 0, size, found)
    cdef Matrix own = part(matrix_of(results[1]), 0, 0, size, found)
    cdef Matrix cross = part(matrix_of(results[2]), 0, 0, size, found)
    cdef double* baseline = doubles(results[3], 2 * k)
    cdef double* empty_event = doubles(absent, size)
    cdef cnp.npy_intp* side = integers(view, size)
    x.width = y.width = found
    with nogil:
        gemm(1.0, part(b, 0, 0, size, x.height), x, 0.0, weights)
        gemm(1.0, part(b, 0, x.height, size, y.height), y, 1.0, weights)
        gemm(1.0, part(c, 0, 0, size, x.height), x, 0.0, own)
        gemm(1.0, part(c, 0, x.height, size, y.height), y, 0.0, cross)
        for i in range(size):
            add_scaled(baseline + k * (side[i] != 0), empty_event[i], entry(weights, i, 0), found)
            for j in range(i * k, i * k + found if side[i] else 0):
                own.data[j], cross.data[j] = cross.data[j], own.data[j]
    return results
