# One call for the whole of an ordinary `learn_one`, and one for `transform_one`.

cdef double SMALLEST_WEIGHT = limits.SMALLEST_WEIGHT, LARGEST_WEIGHT = limits.LARGEST_WEIGHT
cdef object TARGET_KEY = conventions.TARGET_KEY


cdef enum:
    ON_STACK = 512  # an event with up to this many keys, or scores, is handled without allocating


cdef class Intake:
    cdef tuple reader, target_reader, arrays
    cdef bint wants_dict, wants_number, wants_label
    cdef double *blank
    cdef double *band
    cdef double *rows
    cdef double *weights
    cdef double *tally
    cdef Py_ssize_t width, banded, stride, room

    def __init__(
        self, reader, target_reader, target_kind, blank, cnp.ndarray band, cnp.ndarray rows,
        weights, tally, room,
    ):
        self.reader, self.target_reader, self.room = reader, target_reader, room
        self.wants_dict, self.wants_label = target_kind == "dict", target_kind == "label"
        self.wants_number = target_kind == "number"
        self.arrays = blank, band, rows, weights, tally
        self.width, self.banded, self.stride = len(blank), band.shape[1], rows.shape[1]
        if not self.banded <= self.width <= self.stride:
            raise ValueError("the widths do not match")
        self.blank, self.band = doubles(blank, self.width), doubles(band, 2 * self.banded)
        self.rows, self.weights = doubles(rows, room * self.stride), doubles(weights, room)
        self.tally = doubles(tally, 2)

    def take(self, x, y, w):
        cdef Py_ssize_t j, outside = 0, at = <Py_ssize_t> self.tally[0]
        cdef double weight, delta
        cdef double* row = self.rows + at * self.stride
        if at >= self.room or not (type(w) is float or type(w) is int):
            return False
        weight = unusual(w)
        if not SMALLEST_WEIGHT <= weight <= LARGEST_WEIGHT:
            return False
        memcpy(row, self.blank, self.width * sizeof(double))
        if not self.write(row, x, self.reader):
            return False
        if self.target_reader is not None:
            if not self.write(row, self.plain_target(y), self.target_reader):
                return False
        for j in range(self.banded):
            delta = row[j] - self.band[j]
            outside += weight * (delta * delta) > self.band[self.banded + j]
        if outside:
            return False
        self.weights[at] = weight
        self.tally[0] = at + 1
        self.tally[1] += weight
        return True

    cdef bint write(self, double* row, object event, tuple reader) except -1:
        if type(event) is not dict:
            return False
        cdef double[ON_STACK] room
        cdef Py_ssize_t n_unknown, size = len(<dict> event)
        heap = vector(size, cnp.NPY_DOUBLE) if size > ON_STACK else None
        cdef double* value = &room[0] if heap is None else doubles(heap, size)
        slots = read_into(event, reader[0], reader[1], value, &n_unknown)
        if slots is None or n_unknown:
            return False
        place(row, self.width, slots, value)
        return True

    cdef object plain_target(self, object y):
        if self.wants_number and isinstance(y, (float, int)) and y == y:
            return {TARGET_KEY: y}
        if self.wants_label and (type(y) is str or type(y) is int):
            return {y: 1.0}
        return y if self.wants_dict else None


cdef class Outlet:
    cdef tuple reader, keys, arrays
    cdef dict template
    cdef Projector projector
    cdef double *tally
    cdef double *bounds
    cdef double until
    cdef Py_ssize_t bounded, n_needed

    def __init__(
        self, reader, Projector projector not None, keys, tally, until, cnp.ndarray bounds, n_needed
    ):
        if len(keys) > projector.n_views * projector.k:
            raise ValueError("there are more keys than scores")
        self.reader, self.projector, self.keys, self.until = reader, projector, keys, until
        self.template = dict.fromkeys(keys)
        self.arrays, self.bounded, self.n_needed = (tally, bounds), bounds.shape[1], n_needed
        self.tally, self.bounds = doubles(tally, 2), doubles(bounds, 2 * self.bounded)

    def give(self, x):
        if not self.tally[1] < self.until or type(x) is not dict:
            return None
        cdef double[ON_STACK] room
        cdef Py_ssize_t i, j, n_unknown, n_known = 0, n_missing = 0, size = len(<dict> x)
        cdef Py_ssize_t needed = size + self.projector.n_views * self.projector.k
        heap = vector(needed, cnp.NPY_DOUBLE) if needed > ON_STACK else None
        cdef double* value = &room[0] if heap is None else doubles(heap, needed)
        slots = read_into(x, self.reader[0], self.reader[1], value, &n_unknown)
        if slots is None:
            return None
        cdef cnp.npy_intp* slot = integers(slots, size)
        for i in range(size):
            n_known += slot[i] >= 0
            n_missing += value[i] != value[i]
        if n_missing or n_known < self.n_needed:
            return None
        for i in range(size if self.bounded else 0):
            j = slot[i]
            if 0 <= j < self.bounded:
                if value[i] < self.bounds[j] or value[i] > self.bounds[self.bounded + j]:
                    return None
        self.projector.project(slots, value, value + size)
        cdef dict scores = self.template.copy()  # which spares the dict from growing
        for i in range(len(self.keys)):
            scores[self.keys[i]] = value[size + i]
        return scores
