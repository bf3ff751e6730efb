"""What runs at every sparse event: staging its entries, projecting it, and the ways in and out."""

cimport numpy as cnp
from libc.math cimport fabs, hypot, isnan
from libc.string cimport memcpy, memset

from river_cca.kernels.compiled.arrays cimport LINE, doubles, flags, integers, new_vector, size_of
from river_cca.kernels.compiled.events.rows cimport Count, Reader
from river_cca.kernels.compiled.sparse.step cimport (
    AVERAGED_AT, MAGNITUDE, MEAN, WEIGHTS, Clocks, as_clocks, catch_up_stats, row_length,
    share_left,
)
from river_cca.kernels.compiled.vectors cimport add_scaled
from river_cca.common import limits
from river_cca.kernels.conventions import sparse as conventions
from river_cca.kernels.conventions.events import plain_target

cnp.import_array()

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define prefetch(address) __builtin_prefetch(address)
    #else
    #define prefetch(address) ((void) 0)
    #endif
    """
    void prefetch(void*) nogil

cdef object SMALLEST_WEIGHT = limits.SMALLEST_WEIGHT, LARGEST_WEIGHT = limits.LARGEST_WEIGHT
cdef double LARGE_SCORE = conventions.LARGE_SCORE
cdef double OUTLIER_RATIO = conventions.OUTLIER_RATIO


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
    cdef cnp.npy_intp* slot = integers(slots, size)
    cdef double* value = doubles(values, size)
    cdef cnp.npy_bool* zeroed = flags(zero_filled, width)
    cdef double* rows = doubles(table, 0)
    cdef cnp.npy_intp* slots_out = integers(stores[0], room)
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


cdef class Projector:
    cdef tuple arrays  # keeps alive what the pointers point into
    cdef double* table
    cdef double* mixes
    cdef double* baseline
    cdef cnp.npy_intp* view
    cdef cnp.npy_bool* zero_filled
    cdef Py_ssize_t width, length, size, k
    cdef Clocks now

    def __cinit__(
        self,
        cnp.ndarray table not None,
        cnp.ndarray view not None,
        cnp.ndarray zero_filled not None,
        list now not None,
        cnp.ndarray mixes not None,
        cnp.ndarray baseline not None,
    ):
        self.arrays, self.now = (table, view, zero_filled, mixes, baseline), as_clocks(now)
        self.width, self.length = size_of(view), row_length(table)
        self.size, self.k = (self.length - WEIGHTS) // 2, size_of(baseline) // 2
        self.table = doubles(table, self.width * self.length)
        self.view, self.zero_filled = integers(view, self.width), flags(zero_filled, self.width)
        self.mixes, self.baseline = doubles(mixes, 2 * self.size * self.k), doubles(baseline, 0)

    cdef void project(
        self, cnp.npy_intp* slot, double* value, Py_ssize_t count, double* sums, double* out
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
            share = share_left(self.now.averaged - row[AVERAGED_AT])
            total = sums + (size if self.view[j] else 0)
            for c in range(size):
                total[c] += x * (row[WEIGHTS + c] + share * row[WEIGHTS + size + c])
        memcpy(out, self.baseline, 2 * self.k * sizeof(double))
        for c in range(2 * size):
            add_scaled(out + (self.k if c >= size else 0), sums[c], self.mixes + c * self.k, self.k)

    def scores(self, cnp.ndarray slots not None, cnp.ndarray values not None):
        cdef Py_ssize_t c, count = size_of(slots)
        cdef cnp.ndarray scratch = new_vector(2 * (self.k + self.size))
        cdef double* out = doubles(scratch, 0)
        self.project(integers(slots, count), doubles(values, count), count, out + 2 * self.k, out)
        return [out[c] for c in range(2 * self.k)]


cdef class Intake:
    cdef Reader reader, target_reader
    cdef tuple stores
    cdef object target_kind
    cdef cnp.ndarray zero_filled, table
    cdef Count count
    cdef Py_ssize_t room

    def __cinit__(
        self, source, cnp.ndarray zero_filled not None, cnp.ndarray table not None,
        tuple stores not None, Count count not None, room,
    ):
        self.reader, self.target_reader = <Reader?> source.reader, source.target_reader
        self.target_kind, self.zero_filled, self.table = source.target_kind, zero_filled, table
        self.stores, self.count, self.room = stores, count, room

    def take_many(self, X, y, w):
        return False

    def take(self, x, y, w):
        cdef Py_ssize_t end, at = self.count.n_events
        if not 0 <= at < self.room or not (type(w) is float or type(w) is int):
            return False
        if not SMALLEST_WEIGHT <= w <= LARGEST_WEIGHT:
            return False
        end = self.write(x, self.reader, self.count.n_entries)
        if end >= 0 and self.target_reader is not None:
            if not (type(y) is dict and self.target_kind == "dict"):
                y = plain_target(y, self.target_kind)
            end = self.write(y, self.target_reader, end)
        if end < 0:
            return False
        cdef double weight = w
        integers(self.stores[2], self.room)[at] = end
        doubles(self.stores[3], self.room)[at] = weight
        self.count.n_events, self.count.n_entries = at + 1, end
        self.count.weight += weight
        return True

    cdef Py_ssize_t write(self, object event, Reader reader, Py_ssize_t at) except -2:
        cdef bint has_outlier = False
        cdef tuple entries = reader.read(event) if type(event) is dict else None
        if entries is None or entries[2]:
            return -1
        at = stage_entries(
            entries[0], entries[1], self.zero_filled, self.table, self.stores, at, &has_outlier
        )
        return -1 if has_outlier else at


cdef class Outlet:
    cdef Reader reader
    cdef tuple keys
    cdef object scores
    cdef Count count
    cdef double until

    def __cinit__(
        self, Reader reader not None, scores, tuple keys not None, Count count not None, until
    ):
        self.reader, self.scores, self.keys = reader, scores, keys
        self.count, self.until = count, until

    def give_many(self, X):
        return None

    def give(self, x):
        if not self.count.weight < self.until or type(x) is not dict:
            return None
        cdef tuple entries = self.reader.read(x)
        if entries is None or 0 < entries[2] == len(<dict> x):
            return None
        cdef list scores = self.scores(entries[0], entries[1])
        cdef Py_ssize_t i
        return {self.keys[i]: scores[i] for i in range(min(len(self.keys), len(scores)))}
