"""The step on a sparse block: its columns, each feature's statistics, its scores and the move."""

cimport numpy as cnp
from libc.math cimport exp, isnan
from libc.string cimport memcpy, memset

from river_cca.kernels.compiled.arrays cimport (
    doubles, flags, integers, new_array, new_matrix, new_vector, size_of, zero_matrix,
)
from river_cca.kernels.compiled.vectors cimport VECTORISED, add_scaled
from river_cca.common import limits
from river_cca.kernels.conventions import moments as conventions

cnp.import_array()

cdef double NEGLIGIBLE = limits.NEGLIGIBLE
cdef double SMALLEST_VARIANCE = limits.SMALLEST_VARIANCE
cdef double JITTER = conventions.JITTER

cdef enum:
    POSITION_BITS = 32  # a sort key is a slot above an entry's position


cdef struct Block:
    Py_ssize_t height, width
    cnp.npy_intp* starts
    cnp.npy_intp* events
    double* values


cdef Py_ssize_t row_length(cnp.ndarray table) except -1:
    if table.ndim != 2 or table.shape[1] < WEIGHTS:
        raise ValueError("a kernel was given a table of the wrong shape")
    return table.shape[1]


cdef Clocks as_clocks(list now) except *:
    return Clocks(now[0], now[1], now[2])


cdef Block as_block(tuple columns, Py_ssize_t height, Py_ssize_t width) except *:
    cdef cnp.npy_intp* starts = integers(columns[0], width + 1)
    cdef Py_ssize_t i, size = starts[width]
    cdef cnp.npy_intp* events = integers(columns[1], size)
    for i in range(size):
        if not 0 <= events[i] < height:
            raise IndexError("an entry is beyond the block")
    return Block(height, width, starts, events, doubles(columns[2], size))


cdef double share_left(double exponent) noexcept nogil:
    cdef double share = exp(exponent) if exponent < 0 else 1.0
    return share if share > NEGLIGIBLE else 0.0


def by_column(
    cnp.ndarray slots not None,
    cnp.ndarray values not None,
    cnp.ndarray ends not None,
    cnp.ndarray view not None,
    cnp.npy_intp wanted,
    cnp.ndarray extra not None,
):
    cdef Py_ssize_t size = size_of(slots), n_extra = size_of(extra)
    cdef Py_ssize_t i, j, t = 0, n_keys = 0, width = 0, count = 0, height = size_of(ends)
    cdef cnp.npy_intp* slot = integers(slots, size)
    cdef double* value = doubles(values, size)
    cdef cnp.npy_intp* end = integers(ends, height)
    cdef cnp.npy_intp* side = integers(view, 0)
    cdef cnp.npy_intp* extras = integers(extra, n_extra)
    cdef cnp.ndarray keys = new_array(size + n_extra, cnp.NPY_INT64)
    cdef cnp.ndarray owners = new_array(size, cnp.NPY_INTP)
    cdef cnp.int64_t* key = <cnp.int64_t*> cnp.PyArray_DATA(keys)
    cdef cnp.npy_intp* owner = integers(owners, size)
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

    cdef cnp.ndarray distinct = new_array(n_keys, cnp.NPY_INTP)
    cdef cnp.ndarray starts = new_array(n_keys + 1, cnp.NPY_INTP)
    cdef cnp.ndarray events = new_array(n_keys, cnp.NPY_INTP), entries = new_vector(n_keys)
    cdef cnp.npy_intp* column = integers(distinct, 0)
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


cdef void catch_up_stats(double* row, bint zero_filled, Clocks now) noexcept nogil:
    cdef double decay = share_left(now.faded - row[FADED_AT])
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
    cdef cnp.ndarray result = new_matrix(width, length)
    cdef double* source = doubles(rows, width * length)
    cdef double* row = doubles(result, 0)
    cdef cnp.npy_bool* zeroed = flags(zero_filled, width)
    cdef Clocks clocks = as_clocks(now)
    cdef double share
    with nogil:
        memcpy(row, source, width * length * sizeof(double))
        for j in range(width):
            catch_up_stats(row, zeroed[j], clocks)
            share = share_left(clocks.averaged - row[AVERAGED_AT])
            for c in range((WEIGHTS + length) // 2, length):
                row[c] *= share
            row[FADED_AT], row[AVERAGED_AT] = clocks.faded, clocks.averaged
            row += length
    return result


cdef inline void observe_column(
    double* row,
    cnp.npy_intp* events,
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
    row[TOTAL], row[MEAN] = total, mean
    row[BLOCK_SQUARES], row[SQUARES] = in_block, in_block + past * moved + square
    if not row[SQUARES] / weight > max(SMALLEST_VARIANCE, JITTER * mean * JITTER * mean):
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
    cdef cnp.ndarray centred = new_vector(block.starts[block.width])
    cdef cnp.ndarray shifts = new_vector(block.width)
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


cdef VECTORISED add_product(
    Block block,
    double* shift,
    double* scales,
    double* weights,
    Py_ssize_t stride,
    Py_ssize_t size,
    double* out,
) noexcept nogil:
    """out += X · diag(scales) · weights. `out` has a spare last row, which must hold zeros."""
    cdef double* shared = out + block.height * size
    cdef double scale
    cdef Py_ssize_t i, j
    for j in range(block.width):
        scale = scales[j] if scales else 1.0
        add_scaled(shared, scale * shift[j], weights + j * stride, size)
        for i in range(block.starts[j], block.starts[j + 1]):
            add_scaled(
                out + block.events[i] * size, scale * block.values[i], weights + j * stride, size
            )
    for i in range(block.height):
        add_scaled(out + i * size, -1.0, shared, size)


def times(
    tuple columns not None, cnp.ndarray shifts not None, cnp.ndarray rows not None, size_t height
):
    cdef Py_ssize_t length = row_length(rows)
    cdef Block block = as_block(columns, height, rows.shape[0])
    cdef cnp.ndarray result = zero_matrix(height + 1, length - WEIGHTS)
    cdef double* shift = doubles(shifts, block.width)
    cdef double* row = doubles(rows, block.width * length)
    cdef double* out = doubles(result, 0)
    with nogil:
        add_product(block, shift, NULL, row + WEIGHTS, length, length - WEIGHTS, out)
    return result[:height]


cdef void fill_system(
    Block block, double* shift, double* gain, double* root, double* system
) noexcept nogil:
    """The upper triangle of I + diag(root) X diag(gain) Xᵀ diag(root), into zeros with a spare row."""
    cdef Py_ssize_t a, b, j, n = block.height
    cdef double* with_shift = system + n * n
    cdef double* line
    cdef double scaled, of_shift = 0.0
    for j in range(block.width):
        of_shift += gain[j] * shift[j] * shift[j]
        for a in range(block.starts[j], block.starts[j + 1]):
            scaled, line = gain[j] * block.values[a], system + block.events[a] * n
            with_shift[block.events[a]] += scaled * shift[j]
            for b in range(a, block.starts[j + 1]):
                line[block.events[b]] += scaled * block.values[b]
    for a in range(n):
        line = system + a * n
        for b in range(a, n):
            line[b] = (line[b] - with_shift[a] - with_shift[b] + of_shift) * root[a] * root[b]
        line[a] += 1.0


cdef inline void add_four(
    double* total, double* scales, double* rows, Py_ssize_t step, Py_ssize_t size
) noexcept nogil:
    """total += the sum of four consecutive rows, each times its scale."""
    cdef Py_ssize_t c
    cdef double p = scales[0], q = scales[1], r = scales[2], s = scales[3]
    for c in range(size):
        total[c] += (p * rows[c] + q * rows[step + c]) + (
            r * rows[2 * step + c] + s * rows[3 * step + c]
        )


cdef VECTORISED solve_system(
    double* system, double* right, Py_ssize_t n, Py_ssize_t size
) noexcept nogil:
    """Elimination on the upper triangle, in place. Every pivot is at least 1, but for rounding.

    Four pivots share each pass over the later rows.
    """
    cdef Py_ssize_t a, b, c, end, first = 0
    cdef double* line
    cdef double[4] factors
    while first < n:
        end = min(first + 4, n)
        for a in range(first, end):
            line = system + a * n
            line[a] = 1 / max(line[a], 1.0)
            for b in range(a + 1, end):
                add_scaled(system + b * n + b, -line[b] * line[a], line + b, n - b)
                add_scaled(right + b * size, -line[b] * line[a], right + a * size, size)
        for b in range(end, n):
            for a in range(first, end):
                factors[a - first] = -system[a * n + b] * system[a * n + a]
            add_four(system + b * n + b, factors, system + first * n + b, n, n - b)
            add_four(right + b * size, factors, right + first * size, size, size)
        first = end
    for a in range(n - 1, -1, -1):
        line, b = system + a * n, a + 1
        while b + 4 <= n:
            for c in range(4):
                factors[c] = -line[b + c]
            add_four(right + a * size, factors, right + b * size, size, size)
            b += 4
        for c in range(b, n):
            add_scaled(right + a * size, -line[c], right + c * size, size)
        for c in range(size):
            right[a * size + c] *= line[a]


cdef VECTORISED move(
    Block block,
    double* shift,
    double* gain,
    double* shrinkage,
    double* excess,
    double* duals,
    double kept,
    double* weights,
    Py_ssize_t stride,
    Py_ssize_t size,
) noexcept nogil:
    """Each step is gain · Xᵀ duals + shrinkage · excess. `duals` has two spare rows."""
    cdef double* total = duals + block.height * size
    cdef double* step = total + size
    cdef Py_ssize_t i, j, c
    cdef double own, shared
    memset(total, 0, size * sizeof(double))
    for i in range(block.height):
        add_scaled(total, 1.0, duals + i * size, size)
    for j in range(block.width):
        own, shared = shrinkage[j], gain[j] * shift[j]
        for c in range(size):
            step[c] = own * excess[j * size + c] - shared * total[c]
        for i in range(block.starts[j], block.starts[j + 1]):
            add_scaled(step, gain[j] * block.values[i], duals + block.events[i] * size, size)
        for c in range(size):
            weights[c] += step[c]
            weights[size + c] = kept * (weights[size + c] - step[c])
        weights += stride


def regress(
    cnp.ndarray rows not None,
    tuple columns not None,
    cnp.ndarray shifts not None,
    cnp.ndarray roots not None,
    cnp.ndarray errors not None,
    cnp.ndarray excess not None,
    cnp.ndarray gains not None,
    cnp.ndarray ridges not None,
    double kept,
):
    cdef Py_ssize_t i, j, c, length = row_length(rows), size = (length - WEIGHTS) // 2
    cdef Py_ssize_t n = size_of(roots), width = rows.shape[0]
    cdef Block block = as_block(columns, n, width)
    cdef cnp.ndarray scratch = zero_matrix(1, 2 * width + (n + 2) * size + (n + 1) * n)
    cdef double* gain = doubles(scratch, 0)
    cdef double* shrinkage = gain + width
    cdef double* duals = shrinkage + width
    cdef double* system = duals + (n + 2) * size
    cdef double* weights = doubles(rows, width * length) + WEIGHTS
    cdef double* shift = doubles(shifts, width)
    cdef double* root = doubles(roots, n)
    cdef double* error = doubles(errors, n * size)
    cdef double* surplus = doubles(excess, width * size)
    cdef double* free_gain = doubles(gains, width)
    cdef double* ridge = doubles(ridges, width)
    with nogil:
        for j in range(width):
            gain[j] = free_gain[j] / (1 + free_gain[j] * ridge[j])
            shrinkage[j] = -gain[j] * ridge[j]
        add_product(block, shift, shrinkage, surplus, size, size, duals)
        for i in range(n):
            for c in range(i * size, (i + 1) * size):
                duals[c] = error[c] - root[i] * duals[c]
        fill_system(block, shift, gain, root, system)
        solve_system(system, duals, n, size)
        for i in range(n):
            for c in range(i * size, (i + 1) * size):
                duals[c] *= root[i]
        move(block, shift, gain, shrinkage, surplus, duals, kept, weights, length, size)
