# Each feature's running statistics, brought up to date when it occurs.


cdef inline void catch_up_stats(double* row, bint zero_filled, Clocks now) noexcept nogil:
    cdef double decay = left(now.faded - row[FADED_AT])
    cdef double total = row[TOTAL] * decay, squares = row[SQUARES] * decay
    cdef double absent, present, gained, size, square = row[MEAN] * row[MEAN]
    if zero_filled and now.weight > total:
        absent, present = (now.weight - total) / now.weight, total / now.weight
        gained = total * absent * square
        if gained > 0:
            squares += gained
            size = square * (absent * absent * absent + present * present * present)
            row[MAGNITUDE] += gained / squares * (size - row[MAGNITUDE])
        row[MEAN] *= present
    row[TOTAL], row[SQUARES] = now.weight if zero_filled else total, squares


def catch_up(cnp.ndarray rows not None, cnp.ndarray zero_filled not None, list now not None):
    cdef Py_ssize_t j, c, length = row_length(rows), width = rows.shape[0]
    cdef cnp.ndarray result = matrix(width, length, False)
    cdef double* source = doubles(rows, width * length)
    cdef double* row = doubles(result, 0)
    cdef cnp.npy_bool* zeroed = flags(zero_filled, width)
    cdef Clocks clocks = as_clocks(now)
    cdef double share
    with nogil:
        memcpy(row, source, width * length * sizeof(double))
        for j in range(width):
            catch_up_stats(row, zeroed[j], clocks)
            share = left(clocks.averaged - row[AVERAGED_AT])
            for c in range((WEIGHTS + length) // 2, length):
                row[c] *= share
            row[FADED_AT], row[AVERAGED_AT] = clocks.faded, clocks.averaged
            row += length
    return result


cdef inline void observe_column(
    double* row,
    index* events,
    double* values,
    Py_ssize_t count,
    double* weights,
    double unlisted,
    double decay,
    double weight,
) noexcept nogil:
    """`unlisted` is the weight of the block's zeros, which have no entries."""
    cdef double past = decay * row[TOTAL], old = row[MEAN], origin = old
    cdef double total = past + unlisted, moved, in_block, mean, square, magnitude, per_square
    cdef Py_ssize_t i
    if not past > 0:
        origin = 0.0
        for i in range(count):
            origin = origin if isnan(values[i]) else values[i]
    moved = -unlisted * origin
    for i in range(count):
        if not isnan(values[i]):
            total += weights[events[i]]
            moved += weights[events[i]] * (values[i] - origin)
    mean = origin + moved / total if total > 0 else origin
    moved = (mean - old) * (mean - old) if past > 0 else 0.0
    in_block = unlisted * mean * mean
    for i in range(count):
        if not isnan(values[i]):
            in_block += weights[events[i]] * (values[i] - mean) * (values[i] - mean)
    square = decay * row[SQUARES]
    row[TOTAL], row[MEAN], row[BLOCK_SQUARES], row[SQUARES] = total, mean, in_block, in_block + past * moved + square
    if not row[SQUARES] / weight > max(LEAST_VARIANCE, JITTER * mean * JITTER * mean):
        row[MAGNITUDE] = 0.0
        return
    per_square = 1 / row[SQUARES]
    magnitude = square * per_square * row[MAGNITUDE] + past * moved * per_square * moved
    magnitude += unlisted * mean * mean * per_square * mean * mean
    for i in range(count):
        if not isnan(values[i]):
            square = (values[i] - mean) * (values[i] - mean)
            magnitude += weights[events[i]] * square * per_square * square
    row[MAGNITUDE] = magnitude


def observe(
    cnp.ndarray rows not None,
    tuple columns not None,
    cnp.ndarray zero_filled not None,
    cnp.ndarray weights not None,
    double decay,
    list now not None,
):
    cdef Py_ssize_t i, j, start, end, length = row_length(rows)
    cdef Block block = as_block(columns, size_of(weights), rows.shape[0])
    cdef cnp.ndarray centred = vector(block.starts[block.width], cnp.NPY_DOUBLE)
    cdef cnp.ndarray shifts = vector(block.width, cnp.NPY_DOUBLE)
    cdef double* entry = doubles(centred, 0)
    cdef double* shift = doubles(shifts, 0)
    cdef double* row = doubles(rows, block.width * length)
    cdef double* weight = doubles(weights, block.height)
    cdef cnp.npy_bool* zeroed = flags(zero_filled, block.width)
    cdef Clocks clocks = as_clocks(now)
    cdef double unlisted, whole = 0.0
    with nogil:
        for i in range(block.height):
            whole += weight[i]
        for j in range(block.width):
            start, end, unlisted = block.starts[j], block.starts[j + 1], 0.0
            if zeroed[j] and end - start < block.height:
                for i in range(start, end):
                    unlisted += weight[block.events[i]]
                unlisted = max(whole - unlisted, 0.0)
            observe_column(
                row, block.events + start, block.values + start, end - start,
                weight, unlisted, decay, clocks.weight,
            )
            if zeroed[j]:
                row[TOTAL] = clocks.weight
            row[IS_RARE] = zeroed[j] and row[MEAN] * row[MEAN] <= row[SQUARES] / clocks.weight
            row[FADED_AT], row[AVERAGED_AT] = clocks.faded, clocks.averaged
            if row[MAGNITUDE] == 0:
                memset(row + WEIGHTS, 0, (length - WEIGHTS) * sizeof(double))
            shift[j] = row[MEAN] if zeroed[j] and end - start < block.height else 0.0
            for i in range(start, end):
                entry[i] = shift[j] + (0.0 if isnan(block.values[i]) else block.values[i] - row[MEAN])
            row += length
    return (columns[0], columns[1], centred), shifts
