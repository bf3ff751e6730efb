# From events and small arrays to indices and values, and on to rows with a value for each slot.

cdef object TARGET_KEY = conventions.TARGET_KEY


cdef enum:
    IN_PLACE = 256  # up to this many values, or scores, need no array; more take longer to clear


@cython.final
@cython.freelist(4)
cdef class Entries:
    """`height` rows of `size` values, for the keys at `indices`."""

    cdef cnp.ndarray indices
    cdef cnp.ndarray array  # keeps alive what `values` points into
    cdef double* values
    cdef double[IN_PLACE] few
    cdef Py_ssize_t height, size, n_unknown

    cdef int write(self, double* rows, Py_ssize_t stride, Py_ssize_t n_keys) except -1:
        if self.height == 1:
            return place(rows, n_keys, self.indices, self.values)
        return copy_columns(self.array, self.indices, rows, stride, n_keys)


@cython.final
cdef class Side:
    """Reads the events of a source, or its targets. None stands for input that needs care."""

    cdef dict index
    cdef list memo
    cdef Py_ssize_t array_width, n_columns  # and how many of those are not ignored
    cdef cnp.ndarray columns  # the index of each column of an array, once one has come

    def __init__(self, tuple reader not None, array_width):
        self.index, self.memo = reader
        self.array_width = array_width

    cdef Entries event(self, object event):
        if type(event) is not dict:
            return self.array(event, 1, cnp.NPY_ARRAY_C_CONTIGUOUS) if is_numeric(event, 1) else None
        cdef Entries found = Entries.__new__(Entries)
        found.height, found.size = 1, len(<dict> event)
        found.values = &found.few[0]
        if found.size > IN_PLACE:
            found.array = vector(found.size, cnp.NPY_DOUBLE)
            found.values = doubles(found.array, found.size)
        found.indices = read_into(event, self.index, self.memo, found.values, &found.n_unknown)
        return None if found.indices is None else found

    cdef Entries table(self, object table, Py_ssize_t most_rows, int order):
        """Unless `order` is NumPy's flag for rows, only `write` can read more than one of them."""
        if not is_numeric(table, 2) or not 0 < len(table) <= most_rows:
            return None
        return self.array(table, len(table), order if len(table) > 1 else cnp.NPY_ARRAY_C_CONTIGUOUS)

    cdef Entries array(self, cnp.ndarray array, Py_ssize_t height, int order):
        cdef Py_ssize_t width = self.array_width
        if not width or array.shape[array.ndim - 1] != width or not self.knows_columns():
            return None
        cdef Entries found = Entries.__new__(Entries)
        found.array = cnp.PyArray_FROM_OTF(array, cnp.NPY_DOUBLE, order | cnp.NPY_ARRAY_ALIGNED)
        found.indices, found.values = self.columns, <double*> found.array.data
        found.height, found.size = height, width
        return found if fits_range(found.array) else None

    cdef bint knows_columns(self) except -1:
        cdef Py_ssize_t i, n_columns = 0
        if self.columns is not None:
            return True
        columns = vector(self.array_width, cnp.NPY_INTP)
        cdef cnp.npy_intp* index = integers(columns, 0)
        for i in range(self.array_width):
            found = self.index.get(i)
            if found is None:
                return False
            index[i] = found
            n_columns += index[i] >= 0
        self.columns, self.n_columns = columns, n_columns
        return True


cdef inline bint is_numeric(object array, int n_dimensions) noexcept:
    if not cnp.PyArray_CheckExact(array) or (<cnp.ndarray> array).ndim != n_dimensions:
        return False
    return cnp.PyArray_TYPE(<cnp.ndarray> array) <= cnp.NPY_DOUBLE  # from bool up to it


@cython.final
cdef class Timeline:
    """A source's `Past`."""

    cdef object past  # keeps alive what the pointers lead to
    cdef list latest
    cdef double* store
    cdef cnp.npy_intp *cursor
    cdef cnp.npy_intp *keys
    cdef cnp.npy_intp *lags
    cdef Py_ssize_t capacity, n_keys, depth, n_slots
    cdef bint replays, forgets

    def __init__(self, past):
        self.past, self.latest = past, past.latest
        self.depth, self.replays, self.forgets = past.depth, past.replays, past.forgets
        self.capacity, self.n_keys = past.store.shape
        self.n_slots = len(past.key)
        self.store = doubles(past.store, self.capacity * self.n_keys)
        self.cursor = integers(past.cursor, 1)
        self.keys, self.lags = integers(past.key, self.n_slots), integers(past.lag, self.n_slots)
        check_slots(self.keys, self.lags, self.n_slots, self.n_keys, self.depth)

    cdef inline double* row(self, Py_ssize_t position) noexcept:
        return self.store + position * self.n_keys

    cdef void gather(self, Py_ssize_t end, double* new, Py_ssize_t t, double* out) noexcept:
        """The slots of row t of `new`, whose rows follow the first `end` of the store."""
        gather(self.row(end), new, t, self.n_keys, self.keys, self.lags, self.n_slots, out)

    cdef void copy_next(self, Py_ssize_t height, double* out, Py_ssize_t stride) noexcept:
        """The slots of the rows of the store that follow those in use."""
        cdef double* rows = self.row(self.cursor[0])
        copy_lagged(rows, height, self.n_keys, self.keys, self.lags, self.n_slots, out, stride)

    cdef Py_ssize_t end_for(self, object source, double* new, Py_ssize_t height) except -2:
        """Where the past of these rows ends: before them, if they were just learned. Or -1."""
        cdef Py_ssize_t j, end = self.cursor[0]
        cdef Py_ssize_t n_compared = min(height, end)
        cdef double* given = new + (height - n_compared) * self.n_keys
        cdef double* learned = self.row(end - n_compared)
        if not (source is self.latest[0] or source is self.latest[1]) or height != self.latest[2]:
            if self.forgets:
                self.latest[0] = self.latest[1] = None
            return end
        for j in range(n_compared * self.n_keys):
            if given[j] != learned[j] and not isnan(given[j]):
                return end
        return end - height if end - height >= self.depth else -1


cdef inline void tile(
    double* rows, Py_ssize_t height, Py_ssize_t stride, double* blank, Py_ssize_t width
) noexcept:
    cdef Py_ssize_t t
    for t in range(height):
        memcpy(rows + t * stride, blank, width * sizeof(double))
