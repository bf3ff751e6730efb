# From events to a block, column by column.


cdef Py_ssize_t stage_entries(
    cnp.ndarray slots,
    cnp.ndarray values,
    cnp.ndarray zero_filled,
    cnp.ndarray table,
    tuple stores,
    Py_ssize_t at,
    bint* has_outlier,
) except -2:
    cdef Py_ssize_t i, j, size = len(slots), room = len(stores[0])
    cdef Py_ssize_t width = len(zero_filled), length = row_length(table)
    if at < 0 or at + size > room:
        return -1
    cdef index* slot = integers(slots, size)
    cdef double* value = doubles(values, size)
    cdef cnp.npy_bool* zeroed = flags(zero_filled, width)
    cdef double* rows = doubles(table, 0)
    cdef index* slots_out = integers(stores[0], room)
    cdef double* values_out = doubles(stores[1], room)
    cdef double* row
    cdef double deviation, reach
    for i in range(size):
        j = slot[i]
        if j >= width:
            raise IndexError("a slot is beyond the layout")
        if j < 0 or (value[i] == 0 if zeroed[j] else isnan(value[i])):
            continue
        slots_out[at], values_out[at] = j, value[i]
        at += 1
        if j < table.shape[0]:
            row = rows + j * length
            deviation = value[i] - row[MEAN]
            if deviation * deviation > OUTLIER_RATIO * row[MAGNITUDE] > 0:
                reach = 0.0
                for j in range(WEIGHTS, (WEIGHTS + length) // 2):
                    reach = hypot(reach, row[j])
                has_outlier[0] |= fabs(deviation) * reach > LARGE_SCORE
    return at


def stage(slots, values, zero_filled, cnp.ndarray table not None, tuple stores not None, at):
    cdef bint has_outlier = False
    cdef Py_ssize_t end = stage_entries(slots, values, zero_filled, table, stores, at, &has_outlier)
    return end, has_outlier


def by_column(
    cnp.ndarray slots not None,
    cnp.ndarray values not None,
    cnp.ndarray ends not None,
    cnp.ndarray view not None,
    index wanted,
    cnp.ndarray extra not None,
):
    cdef Py_ssize_t size = size_of(slots), n_extra = size_of(extra)
    cdef Py_ssize_t i, j, t = 0, n_keys = 0, width = 0, count = 0, height = size_of(ends)
    cdef index* slot = integers(slots, size)
    cdef double* value = doubles(values, size)
    cdef index* end = integers(ends, height)
    cdef index* side = integers(view, 0)
    cdef index* extras = integers(extra, n_extra)
    cdef cnp.ndarray keys = vector(size + n_extra, cnp.NPY_INT64), owners = vector(size, cnp.NPY_INTP)
    cdef cnp.int64_t* key = <cnp.int64_t*> cnp.PyArray_DATA(keys)
    cdef index* owner = integers(owners, size)
    for i in range(size):
        while t < height and i >= end[t]:
            t += 1
        if t == height or not 0 <= slot[i] < size_of(view):
            raise IndexError("an entry is beyond the events or the layout")
        owner[i], key[n_keys] = t, (<cnp.int64_t> slot[i] << POSITION_BITS) + i
        n_keys += side[slot[i]] == wanted
    for i in range(n_extra):
        key[n_keys + i] = (<cnp.int64_t> extras[i] << POSITION_BITS) + size
    n_keys += n_extra
    keys[:n_keys].sort()

    cdef cnp.ndarray distinct = vector(n_keys, cnp.NPY_INTP), starts = vector(n_keys + 1, cnp.NPY_INTP)
    cdef cnp.ndarray events = vector(n_keys, cnp.NPY_INTP), entries = vector(n_keys, cnp.NPY_DOUBLE)
    cdef index* column = integers(distinct, 0)
    cdef Block out = Block(height, 0, integers(starts, 0), integers(events, 0), doubles(entries, 0))
    for t in range(n_keys):
        j = key[t] >> POSITION_BITS
        i = key[t] - (<cnp.int64_t> j << POSITION_BITS)
        if not width or j != column[width - 1]:
            column[width], out.starts[width] = j, count
            width += 1
        if i < size:
            out.events[count], out.values[count] = owner[i], value[i]
            count += 1
    out.starts[width] = count
    return distinct[:width], (starts[: width + 1], events[:count], entries[:count])
