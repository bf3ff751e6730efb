"""The short ways in and out: one call for the whole of an ordinary event, or of a small array.

`Intake` serves `learn_one` and `learn_many`, and `Outlet` serves `transform_one` and
`transform_many`. Both read their input through a `Side`, and its past through a `Timeline`.
"""

cimport cython
cimport numpy as cnp
from libc.math cimport isnan
from libc.string cimport memcpy

from river_cca.kernels.compiled.arrays cimport (
    doubles, integers, new_array, new_matrix, new_vector, size_of,
)
from river_cca.kernels.compiled.events.projection cimport Corrector, Projector
from river_cca.kernels.compiled.events.rows cimport (
    Count, Reader, check_slots, copy_columns, copy_lagged, fits_range, is_outside, place,
    row_stride, unusual,
)
from river_cca.kernels.compiled.moments.blocks cimport contains_gap
from river_cca.common import limits
from river_cca.kernels.conventions import events as conventions

cnp.import_array()

cdef double LARGEST_WEIGHT = limits.LARGEST_WEIGHT
cdef double SMALLEST_WEIGHT = limits.SMALLEST_WEIGHT
cdef Py_ssize_t SMALL_TABLE = conventions.SMALL_TABLE
cdef object TARGET_KEY = conventions.TARGET_KEY
cdef tuple PLAIN_LABELS = conventions.PLAIN_LABELS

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

    cdef Reader reader
    cdef Py_ssize_t array_width, n_columns  # and how many of those are not ignored
    cdef cnp.ndarray columns  # the index of each column of an array, once one has come

    def __init__(self, Reader reader not None, array_width):
        self.reader = reader
        self.array_width = array_width

    cdef Entries event(self, object event):
        if type(event) is not dict:
            return self.array(event, 1, cnp.NPY_ARRAY_C_CONTIGUOUS) if is_numeric(event, 1) else None
        cdef Entries found = Entries.__new__(Entries)
        found.height, found.size = 1, len(<dict> event)
        found.values = &found.few[0]
        if found.size > IN_PLACE:
            found.array = new_vector(found.size)
            found.values = doubles(found.array, found.size)
        found.indices = self.reader.read_into(event, found.values, &found.n_unknown)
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
        columns = new_array(self.array_width, cnp.NPY_INTP)
        cdef cnp.npy_intp* index = integers(columns, 0)
        for i in range(self.array_width):
            found = self.reader.index.get(i)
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
        cdef double* past_end = self.row(end)
        cdef Py_ssize_t j, time
        for j in range(self.n_slots):
            time = t - self.lags[j]
            out[j] = (new if time >= 0 else past_end)[time * self.n_keys + self.keys[j]]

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


cdef inline void repeat_row(
    double* rows, Py_ssize_t height, Py_ssize_t stride, double* blank, Py_ssize_t width
) noexcept:
    cdef Py_ssize_t t
    for t in range(height):
        memcpy(rows + t * stride, blank, width * sizeof(double))


@cython.final
cdef class Intake:
    cdef Side events, targets
    cdef Timeline timeline
    cdef tuple arrays
    cdef bint wants_dict, wants_number, wants_label
    cdef double *blank
    cdef double *control
    cdef double *rows
    cdef double *weights
    cdef Count count
    cdef Py_ssize_t n_keys, n_limited, stride, room

    def __init__(
        self, source, cnp.ndarray control, cnp.ndarray rows, weights, Count count not None, room
    ):
        blank, kind = source.blank(), source.target_kind
        self.events, self.room = Side(source.reader, source.array_width), room
        if source.target_reader is not None:
            self.targets = Side(source.target_reader, source.target_width)
        if source.past is not None:
            self.timeline = Timeline(source.past)
        self.wants_dict, self.wants_label = kind == "dict", kind == "label"
        self.wants_number = kind == "number"
        self.arrays = blank, control, rows, weights
        self.n_keys, self.n_limited, self.stride = len(blank), control.shape[1], row_stride(rows)
        n_slots = self.n_keys if self.timeline is None else self.timeline.n_slots
        if not self.n_limited <= n_slots <= rows.shape[1] or room > rows.shape[0]:
            raise ValueError("the shapes do not match")
        if self.timeline is not None and self.timeline.n_keys != self.n_keys:
            raise ValueError("the past has other keys")
        self.blank, self.control = doubles(blank, self.n_keys), doubles(control, 2 * self.n_limited)
        self.rows, self.weights = <double*> rows.data, doubles(weights, room)
        self.count = count

    def take(self, x, y, w):
        cdef Entries events = self.events.event(x), targets = None
        if events is None or events.n_unknown:
            return False
        if self.targets is not None:
            targets = self.targets.event(self.plain_target(y))
            if targets is None or targets.n_unknown:
                return False
        return self.append(events, targets, x, y, w)

    def take_many(self, X, y, w):
        cdef Py_ssize_t room = self.room - self.count.n_events
        cdef Entries events = self.events.table(X, room, 0), targets = None
        if events is None:
            return False
        if self.targets is not None:
            targets = self.targets.table(y, room, 0) if self.wants_dict else None
            if targets is None or targets.height != events.height:
                return False
        return self.append(events, targets, X, y, 1.0 if w is None else w)

    cdef object plain_target(self, object y):
        if self.wants_number and isinstance(y, (float, int)) and y == y:
            return {TARGET_KEY: y}
        if self.wants_label and isinstance(y, PLAIN_LABELS):
            return {y: 1.0}
        return y if self.wants_dict else None

    cdef bint append(self, Entries events, Entries targets, x, y, w) except -1:
        cdef Py_ssize_t t, height = events.height, at = self.count.n_events
        cdef double* rows = self.rows + at * self.stride
        cdef Timeline timeline = self.timeline
        if at + height > self.room or not (type(w) is float or type(w) is int):
            return False
        cdef double weight = unusual(w)
        if not SMALLEST_WEIGHT <= weight <= LARGEST_WEIGHT:
            return False
        if timeline is None:
            self.write(events, targets, rows, self.stride)
        elif timeline.cursor[0] + height > timeline.capacity:
            return False
        else:
            self.write(events, targets, timeline.row(timeline.cursor[0]), self.n_keys)
            timeline.copy_next(height, rows, self.stride)
        for t in range(height if self.n_limited else 0):
            if is_outside(rows + t * self.stride, weight, self.control, self.n_limited):
                return False

        if timeline is not None:
            timeline.latest[0] = x if timeline.replays else None
            timeline.latest[1] = y if timeline.replays and self.wants_dict else None
            timeline.latest[2] = height
            timeline.cursor[0] += height
        for t in range(height):
            self.weights[at + t] = weight
            self.count.weight += weight
        self.count.n_events = at + height
        return True

    cdef int write(
        self, Entries events, Entries targets, double* rows, Py_ssize_t stride
    ) except -1:
        cdef Py_ssize_t n_targets = 0 if targets is None else self.targets.n_columns
        if events.height == 1 or self.events.n_columns + n_targets < self.n_keys:
            repeat_row(rows, events.height, stride, self.blank, self.n_keys)
        events.write(rows, stride, self.n_keys)
        return 0 if targets is None else targets.write(rows, stride, self.n_keys)


@cython.final
cdef class Outlet:
    cdef Side events
    cdef Timeline timeline
    cdef Projector projector
    cdef Corrector corrector
    cdef object make_blank
    cdef cnp.ndarray blank
    cdef tuple keys
    cdef dict template
    cdef Count count
    cdef double until
    cdef bint may_correct
    cdef Py_ssize_t fewest_keys, n_complete, n_scores

    def __init__(self, source, Corrector corrector not None, keys, Count count not None, until):
        self.corrector, self.projector = corrector, corrector.projector
        self.n_scores = self.projector.n_views * self.projector.p.k
        if len(keys) > self.n_scores:
            raise ValueError("there are more keys than scores")
        self.events, self.make_blank = Side(source.reader, source.array_width), source.blank
        if source.past is not None:
            self.timeline = Timeline(source.past)
        self.fewest_keys, self.n_complete = source.fewest_keys, source.n_complete
        self.may_correct = source.may_correct
        self.keys, self.template = keys, dict.fromkeys(keys)
        self.count, self.until = count, until

    def give(self, x):
        if not self.count.weight < self.until:
            return None
        cdef double[IN_PLACE] few
        many = new_vector(self.n_scores) if self.n_scores > IN_PLACE else None
        cdef double* value = &few[0] if many is None else doubles(many, self.n_scores)
        cdef Entries event = self.events.event(x)
        if event is None or not self.project(event, x, value):
            return None
        cdef dict scores = self.template.copy()  # which spares the dict from growing
        cdef Py_ssize_t i
        for i in range(len(self.keys)):
            scores[self.keys[i]] = value[i]
        return scores

    def give_many(self, X):
        if not self.count.weight < self.until:
            return None
        most_rows = SMALL_TABLE // max(1, self.projector.p.width * self.projector.p.k)
        cdef Entries events = self.events.table(X, most_rows, cnp.NPY_ARRAY_C_CONTIGUOUS)
        if events is None:
            return None
        scores = new_matrix(events.height, self.n_scores)
        if not self.project(events, X, doubles(scores, 0)):
            return None
        cdef Py_ssize_t t, width = len(self.keys)
        leading = new_matrix(events.height, width)
        for t in range(events.height):
            memcpy(
                doubles(leading, 0) + t * width, doubles(scores, 0) + t * self.n_scores, 8 * width
            )
        return leading

    cdef bint project(self, Entries events, object source, double* out) except -1:
        cdef Py_ssize_t t, i, n_known = 0
        cdef cnp.npy_intp* index = integers(events.indices, events.size)
        for i in range(events.size):
            n_known += index[i] >= 0
        if n_known < self.fewest_keys:
            return False
        if not self.is_plain(events, n_known):
            return self.may_correct and self.project_rows(events, source, out)
        for t in range(events.height):
            self.projector.project(
                events.indices, events.values + t * events.size, out + t * self.n_scores
            )
        return True

    cdef bint is_plain(self, Entries events, Py_ssize_t n_known) except -1:
        """Whether the entries can be projected as they are, in time that follows their number."""
        cdef Py_ssize_t t, n_values = events.height * events.size
        cdef cnp.npy_intp* index = integers(events.indices, events.size)
        if self.timeline is not None or self.corrector.n_confounders:
            return False
        if self.corrector.gaussian is not None:
            if n_known < self.n_complete or contains_gap(events.values, n_values):
                return False
        for t in range(events.height if self.corrector.bounded else 0):
            if self.corrector.has_wild(index, events.values + t * events.size, events.size):
                return False
        return True

    cdef bint project_rows(self, Entries events, object source, double* out) except -1:
        """By way of rows with a value for each slot. False if their past is no longer at hand."""
        cdef Timeline timeline = self.timeline
        cdef Py_ssize_t t, end = 0, height = events.height
        cdef cnp.ndarray by_key = self.keyed_rows(events)
        cdef Py_ssize_t n_keys = by_key.shape[1]
        cdef Py_ssize_t width = n_keys if timeline is None else timeline.n_slots
        cdef double* new = doubles(by_key, 0)
        if timeline is not None:
            if n_keys != timeline.n_keys:
                raise ValueError("the past has other keys")
            end = timeline.end_for(source, new, height)
            if end < 0:
                return False
        cdef cnp.ndarray by_slot = new_vector(width)
        cdef double* row = doubles(by_slot, 0)
        for t in range(height):
            if timeline is None:
                row = new + t * n_keys
            else:
                timeline.gather(end, new, t, row)
            self.corrector.correct_row(row, width)
            self.projector.project(self.projector.all_slots(), row, out + t * self.n_scores)
        return True

    cdef cnp.ndarray keyed_rows(self, Entries events):
        if self.blank is None:
            self.blank = self.make_blank()
        cdef Py_ssize_t n_keys = size_of(self.blank)
        cdef cnp.ndarray rows = new_matrix(events.height, n_keys)
        repeat_row(doubles(rows, 0), events.height, n_keys, doubles(self.blank, n_keys), n_keys)
        events.write(doubles(rows, 0), n_keys, n_keys)
        return rows
