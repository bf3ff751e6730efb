# One call for the whole of an ordinary `learn_one`, or of a `learn_many` on a small array.

cdef double SMALLEST_WEIGHT = limits.SMALLEST_WEIGHT, LARGEST_WEIGHT = limits.LARGEST_WEIGHT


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
    cdef double *tally
    cdef Py_ssize_t n_keys, n_limited, stride, room

    def __init__(self, source, cnp.ndarray control, cnp.ndarray rows, weights, tally, room):
        blank, kind = source.blank(), source.target_kind
        self.events, self.room = Side(source.reader, source.array_width), room
        if source.target_reader is not None:
            self.targets = Side(source.target_reader, source.target_width)
        if source.past is not None:
            self.timeline = Timeline(source.past)
        self.wants_dict, self.wants_label = kind == "dict", kind == "label"
        self.wants_number = kind == "number"
        self.arrays = blank, control, rows, weights, tally
        self.n_keys, self.n_limited, self.stride = len(blank), control.shape[1], row_stride(rows)
        n_slots = self.n_keys if self.timeline is None else self.timeline.n_slots
        if not self.n_limited <= n_slots <= rows.shape[1] or room > rows.shape[0]:
            raise ValueError("the shapes do not match")
        if self.timeline is not None and self.timeline.n_keys != self.n_keys:
            raise ValueError("the past has other keys")
        self.blank, self.control = doubles(blank, self.n_keys), doubles(control, 2 * self.n_limited)
        self.rows, self.weights = <double*> rows.data, doubles(weights, room)
        self.tally = doubles(tally, 2)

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
        cdef Py_ssize_t room = self.room - <Py_ssize_t> self.tally[0]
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
        if self.wants_label and (type(y) is str or type(y) is int):
            return {y: 1.0}
        return y if self.wants_dict else None

    cdef bint append(self, Entries events, Entries targets, x, y, w) except -1:
        cdef Py_ssize_t t, n_outside = 0, height = events.height, at = <Py_ssize_t> self.tally[0]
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
            count_outside(rows + t * self.stride, weight, self.control, self.n_limited, &n_outside)
        if n_outside:
            return False

        if timeline is not None:
            timeline.latest[0] = x if timeline.replays else None
            timeline.latest[1] = y if timeline.replays and self.wants_dict else None
            timeline.latest[2] = height
            timeline.cursor[0] += height
        for t in range(height):
            self.weights[at + t] = weight
            self.tally[1] += weight
        self.tally[0] = at + height
        return True

    cdef int write(self, Entries events, Entries targets, double* rows, Py_ssize_t stride) except -1:
        cdef Py_ssize_t n_targets = 0 if targets is None else self.targets.n_columns
        if events.height == 1 or self.events.n_columns + n_targets < self.n_keys:
            tile(rows, events.height, stride, self.blank, self.n_keys)
        events.write(rows, stride, self.n_keys)
        return 0 if targets is None else targets.write(rows, stride, self.n_keys)
