# Where values are missing.


def has_gaps(cnp.ndarray rows not None):
    cdef Py_ssize_t size = size_of(rows), count = 0
    rows = cnp.PyArray_GETCONTIGUOUS(rows)
    count_gaps(doubles(rows, size), size, &count)
    return count > 0


def relating_views(cnp.ndarray rows not None, cnp.ndarray view not None):
    cdef Py_ssize_t t, j, last = -1, other = -1, height = rows.shape[0], width = rows.shape[1]
    cdef cnp.ndarray result = vector(height, cnp.NPY_BOOL)
    cdef double* values = doubles(rows, height * width)
    cdef cnp.npy_intp* side = integers(view, width)
    cdef char* relates = result.data
    cdef bint all_do = True
    for j in range(width):  # a slot of each of two views, and near each other, settle most rows
        if side[j] >= 0:
            if last >= 0 and side[j] != side[last]:
                other = j
                break
            last = j
    if last < 0:
        return None
    for t in range(height):
        if other >= 0 and not isnan(values[t * width + last] + values[t * width + other]):
            relates[t] = True
        else:
            relates[t] = has_views(values + t * width, side, width, other >= 0)
            all_do &= relates[t]
    return None if all_do else result


cdef bint has_views(double* row, cnp.npy_intp* view, Py_ssize_t width, bint needs_two) noexcept:
    cdef Py_ssize_t j, seen = -1
    for j in range(width):
        if view[j] >= 0 and not isnan(row[j]):
            if not needs_two or 0 <= seen != view[j]:
                return True
            seen = view[j]
    return False
