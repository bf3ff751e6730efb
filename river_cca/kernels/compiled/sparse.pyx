# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The sparse step's loops. The twin of the same name says what each one means."""

include "shared.pxi"
include "pointers.pxi"

from libc.math cimport exp, hypot
from libc.string cimport memcpy, memset

from river_cca.kernels.compiled.events import read
from river_cca.kernels.twins import sparse as twins
from river_cca.kernels.twins.events import plain_target

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define prefetch(address) __builtin_prefetch(address)
    #else
    #define prefetch(address) ((void) 0)
    #endif
    """
    void prefetch(void*) nogil

cdef enum:
    TOTAL, MEAN, SQUARES, MAGNITUDE, NEWS, IS_RARE, FADED_AT, AVERAGED_AT, WEIGHTS

cdef enum:
    LINE = 8  # doubles in a cache line
    POSITION_BITS = 32  # a sort key is a slot above an entry's position

cdef double LEAP = twins.LEAP, LOUD = twins.LOUD
cdef double JITTER = twins.JITTER
cdef double LEAST_VARIANCE = limits.SMALLEST_VARIANCE
cdef object SMALLEST_WEIGHT = limits.SMALLEST_WEIGHT, LARGEST_WEIGHT = limits.LARGEST_WEIGHT

ctypedef cnp.npy_intp index


cdef struct Moment:
    double weight, faded, averaged


cdef struct Block:
    Py_ssize_t height, width
    index* starts
    index* events
    double* values


cdef inline cnp.npy_bool* flags(cnp.ndarray array, Py_ssize_t size) except NULL:
    return <cnp.npy_bool*> data(array, cnp.NPY_BOOL, size)


cdef inline Py_ssize_t row_length(cnp.ndarray table) except -1:
    if table.ndim != 2 or table.shape[1] < WEIGHTS:
        raise ValueError("a kernel was given a table of the wrong shape")
    return table.shape[1]


cdef Moment as_moment(list now) except *:
    return Moment(now[0], now[1], now[2])


cdef Block as_block(tuple columns, Py_ssize_t height, Py_ssize_t width) except *:
    cdef index* starts = integers(columns[0], width + 1)
    cdef Py_ssize_t i, size = starts[width]
    cdef index* events = integers(columns[1], size)
    for i in range(size):
        if not 0 <= events[i] < height:
            raise IndexError("an entry is beyond the block")
    return Block(height, width, starts, events, doubles(columns[2], size))


cdef inline double left(double exponent) noexcept nogil:
    cdef double share = exp(exponent) if exponent < 0 else 1.0
    return share if share > NEGLIGIBLE else 0.0


cdef Py_ssize_t stage_entries(
    cnp.ndarray slots,
    cnp.ndarray values,
    cnp.ndarray zero_filled,
    cnp.ndarray table,
    tuple stores,
    Py_ssize_t at,
    bint* leaps,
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
            if deviation * deviation > LEAP * row[MAGNITUDE] > 0:
                reach = 0.0
                for j in range(WEIGHTS, (WEIGHTS + length) // 2):
                    reach = hypot(reach, row[j])
                leaps[0] |= fabs(deviation) * reach > LOUD
    return at


def stage(slots, values, zero_filled, cnp.ndarray table not None, tuple stores not None, at):
    cdef bint leaps = False
    cdef Py_ssize_t end = stage_entries(slots, values, zero_filled, table, stores, at, &leaps)
    return end, leaps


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


cdef inline void catch_up_stats(double* row, bint zero_filled, Moment now) noexcept nogil:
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
    cdef Moment moment = as_moment(now)
    cdef double share
    with nogil:
        memcpy(row, source, width * length * sizeof(double))
        for j in range(width):
            catch_up_stats(row, zeroed[j], moment)
            share = left(moment.averaged - row[AVERAGED_AT])
            for c in range((WEIGHTS + length) // 2, length):
                row[c] *= share
            row[FADED_AT], row[AVERAGED_AT] = moment.faded, moment.averaged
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
    cdef double total = past + unlisted, moved, news, mean, square, magnitude, per_square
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
    news = unlisted * mean * mean
    for i in range(count):
        if not isnan(values[i]):
            news += weights[events[i]] * (values[i] - mean) * (values[i] - mean)
    square = decay * row[SQUARES]
    row[TOTAL], row[MEAN], row[NEWS], row[SQUARES] = total, mean, news, news + past * moved + square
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
    cdef Moment moment = as_moment(now)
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
                weight, unlisted, decay, moment.weight,
            )
            if zeroed[j]:
                row[TOTAL] = moment.weight
            row[IS_RARE] = zeroed[j] and row[MEAN] * row[MEAN] <= row[SQUARES] / moment.weight
            row[FADED_AT], row[AVERAGED_AT] = moment.faded, moment.averaged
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
            add_scaled(out + block.events[i] * size, scale * block.values[i], weights + j * stride, size)
    for i in range(block.height):
        add_scaled(out + i * size, -1.0, shared, size)


def times(tuple columns not None, cnp.ndarray shifts not None, cnp.ndarray rows not None, size_t height):
    cdef Py_ssize_t length = row_length(rows)
    cdef Block block = as_block(columns, height, rows.shape[0])
    cdef cnp.ndarray result = matrix(height + 1, length - WEIGHTS, True)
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


cdef VECTORISED solve(double* system, double* right, Py_ssize_t n, Py_ssize_t size) noexcept nogil:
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
    double* pull,
    double* excess,
    double* duals,
    double kept,
    double* weights,
    Py_ssize_t stride,
    Py_ssize_t size,
) noexcept nogil:
    """Each step is gain · Xᵀ duals + pull · excess. `duals` has two spare rows."""
    cdef double* total = duals + block.height * size
    cdef double* step = total + size
    cdef Py_ssize_t i, j, c
    cdef double own, shared
    memset(total, 0, size * sizeof(double))
    for i in range(block.height):
        add_scaled(total, 1.0, duals + i * size, size)
    for j in range(block.width):
        own, shared = pull[j], gain[j] * shift[j]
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
    cdef cnp.ndarray scratch = matrix(1, 2 * width + (n + 2) * size + (n + 1) * n, True)
    cdef double* gain = doubles(scratch, 0)
    cdef double* pull = gain + width
    cdef double* duals = pull + width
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
            pull[j] = -gain[j] * ridge[j]
        add_product(block, shift, pull, surplus, size, size, duals)
        for i in range(n):
            for c in range(i * size, (i + 1) * size):
                duals[c] = error[c] - root[i] * duals[c]
        fill_system(block, shift, gain, root, system)
        solve(system, duals, n, size)
        for i in range(n):
            for c in range(i * size, (i + 1) * size):
                duals[c] *= root[i]
        move(block, shift, gain, pull, surplus, duals, kept, weights, length, size)


cdef class Projector:
    cdef tuple arrays  # keeps alive what the pointers point into
    cdef double* table
    cdef double* mixes
    cdef double* baseline
    cdef index* view
    cdef cnp.npy_bool* zero_filled
    cdef Py_ssize_t width, length, size, k
    cdef Moment now

    def __cinit__(
        self,
        cnp.ndarray table not None,
        cnp.ndarray view not None,
        cnp.ndarray zero_filled not None,
        list now not None,
        cnp.ndarray mixes not None,
        cnp.ndarray baseline not None,
    ):
        self.arrays, self.now = (table, view, zero_filled, mixes, baseline), as_moment(now)
        self.width, self.length = size_of(view), row_length(table)
        self.size, self.k = (self.length - WEIGHTS) // 2, size_of(baseline) // 2
        self.table = doubles(table, self.width * self.length)
        self.view, self.zero_filled = integers(view, self.width), flags(zero_filled, self.width)
        self.mixes, self.baseline = doubles(mixes, 2 * self.size * self.k), doubles(baseline, 0)

    cdef void project(
        self, index* slot, double* value, Py_ssize_t count, double* sums, double* out
    ) noexcept nogil:
        cdef Py_ssize_t i, j, c, size = self.size
        cdef double[WEIGHTS] stats
        cdef double* row
        cdef double* total
        cdef double x, share
        for i in range(count):  # in a wide table every row is a cache miss; let them overlap
            if 0 <= slot[i] < self.width:
                for c in range(self.length // LINE + 1):
                    prefetch(self.table + slot[i] * self.length + c * LINE)
        memset(sums, 0, 2 * size * sizeof(double))
        for i in range(count):
            j, x = slot[i], value[i]
            if not 0 <= j < self.width or (x == 0 and self.zero_filled[j]):
                continue
            row = self.table + j * self.length
            if not self.zero_filled[j]:
                x = 0.0 if isnan(x) else x - row[MEAN]
            elif isnan(x):
                memcpy(stats, row, sizeof(stats))
                catch_up_stats(stats, True, self.now)
                x = stats[MEAN]
            share = left(self.now.averaged - row[AVERAGED_AT])
            total = sums + (size if self.view[j] else 0)
            for c in range(size):
                total[c] += x * (row[WEIGHTS + c] + share * row[WEIGHTS + size + c])
        memcpy(out, self.baseline, 2 * self.k * sizeof(double))
        for c in range(2 * size):
            add_scaled(out + (self.k if c >= size else 0), sums[c], self.mixes + c * self.k, self.k)

    def scores(self, cnp.ndarray slots not None, cnp.ndarray values not None):
        cdef Py_ssize_t c, count = size_of(slots)
        cdef cnp.ndarray scratch = vector(2 * (self.k + self.size), cnp.NPY_DOUBLE)
        cdef double* out = doubles(scratch, 0)
        self.project(integers(slots, count), doubles(values, count), count, out + 2 * self.k, out)
        return [out[c] for c in range(2 * self.k)]


cdef class Intake:
    cdef tuple reader, target_reader, stores
    cdef object target_kind, owner
    cdef cnp.ndarray table, tally
    cdef Py_ssize_t room

    def __cinit__(
        self, tuple reader not None, target_reader, target_kind, owner, cnp.ndarray table not None,
        tuple stores not None, cnp.ndarray tally not None, room,
    ):
        self.reader, self.target_reader, self.target_kind = reader, target_reader, target_kind
        self.owner, self.table, self.stores, self.tally, self.room = owner, table, stores, tally, room

    def take(self, x, y, w):
        cdef double* tally = doubles(self.tally, 3)
        cdef Py_ssize_t end, count = <Py_ssize_t> tally[0]
        if not 0 <= count < self.room or not (type(w) is float or type(w) is int):
            return False
        if not SMALLEST_WEIGHT <= w <= LARGEST_WEIGHT:
            return False
        end = self.write(x, self.reader, <Py_ssize_t> tally[2])
        if end >= 0 and self.target_reader is not None:
            if not (type(y) is dict and self.target_kind == "dict"):
                y = plain_target(y, self.target_kind)
            end = self.write(y, self.target_reader, end)
        if end < 0:
            return False
        cdef double weight = w
        integers(self.stores[2], self.room)[count] = end
        doubles(self.stores[3], self.room)[count] = weight
        tally[0], tally[1], tally[2] = count + 1, tally[1] + weight, end
        return True

    cdef Py_ssize_t write(self, object event, tuple reader, Py_ssize_t at) except -2:
        cdef bint leaps = False
        cdef tuple entries = read(event, reader[0], reader[1]) if type(event) is dict else None
        if entries is None or entries[2]:
            return -1
        at = stage_entries(
            entries[0], entries[1], self.owner.layout.zero_filled, self.table, self.stores, at, &leaps
        )
        return -1 if leaps else at


cdef class Outlet:
    cdef tuple reader, keys
    cdef object scores
    cdef cnp.ndarray tally
    cdef double until

    def __cinit__(
        self, tuple reader not None, scores, tuple keys not None, cnp.ndarray tally not None, until
    ):
        self.reader, self.scores, self.keys, self.tally, self.until = reader, scores, keys, tally, until

    def give(self, x):
        if not doubles(self.tally, 3)[1] < self.until or type(x) is not dict:
            return None
        cdef tuple entries = read(x, self.reader[0], self.reader[1])
        if entries is None:
            return None
        cdef list scores = self.scores(entries[0], entries[1])
        cdef Py_ssize_t i
        return {self.keys[i]: scores[i] for i in range(min(len(self.keys), len(scores)))}


def unknown_keys(event, dict index not None):
    return [key for key in <dict> event if key not in index] if type(event) is dict else []
