# Where values are missing.


def has_gaps(cnp.ndarray rows not None):
    cdef Py_ssize_t size = size_of(rows), count = 0
    rows = cnp.PyArray_GETCONTIGUOUS(rows)
    count_gaps(doubles(rows, size), size, &count)
    return count > 0


def relating_views(cnp.ndarray rows not None, tuple slots not None):
    cdef Py_ssize_t t, j, size, n_views = 0, n_short = 0, height = rows.shape[0], width = rows.shape[1]
    cdef cnp.ndarray result = vector(height, cnp.NPY_BOOL)
    cdef double* values = doubles(rows, height * width)
    cdef char* n_present = result.data  # views, counted up to two
    cdef cnp.npy_intp* slot
    memset(n_present, 0, height)
    for view in slots:
        size = size_of(view)
        slot, n_views = slots_within(view, size, width), min(2, n_views + (size > 0))
        for t in range(height):
            for j in range(size):
                if not isnan(values[t * width + slot[j]]):
                    n_present[t] += n_present[t] < 2
                    break
    for t in range(height):
        n_short += n_present[t] < n_views
        n_present[t] = n_present[t] >= n_views
    return result if n_short else None
