# One call for the whole of an ordinary `transform_one`, or of a `transform_many` on a small array.

cdef Py_ssize_t SMALL_TABLE = conventions.SMALL_TABLE


@cython.final
cdef class Outlet:
    cdef Side events
    cdef Timeline timeline
    cdef Projector projector
    cdef Corrector corrector
    cdef object make_blank
    cdef cnp.ndarray blank, tally_array
    cdef tuple keys
    cdef dict template
    cdef double *tally
    cdef double until
    cdef bint may_correct
    cdef Py_ssize_t fewest_keys, n_complete, n_scores

    def __init__(self, source, Corrector corrector not None, keys, tally, until):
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
        self.tally_array, self.tally, self.until = tally, doubles(tally, 2), until

    def give(self, x):
        if not self.tally[1] < self.until:
            return None
        cdef double[IN_PLACE] few
        many = vector(self.n_scores, cnp.NPY_DOUBLE) if self.n_scores > IN_PLACE else None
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
        if not self.tally[1] < self.until:
            return None
        most_rows = SMALL_TABLE // max(1, self.projector.p.width * self.projector.p.k)
        cdef Entries events = self.events.table(X, most_rows, cnp.NPY_ARRAY_C_CONTIGUOUS)
        if events is None:
            return None
        scores = matrix(events.height, self.n_scores, False)
        if not self.project(events, X, doubles(scores, 0)):
            return None
        cdef Py_ssize_t t, width = len(self.keys)
        leading = matrix(events.height, width, False)
        for t in range(events.height):
            memcpy(doubles(leading, 0) + t * width, doubles(scores, 0) + t * self.n_scores, 8 * width)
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
        cdef Py_ssize_t t, i, n_odd = 0, n_gaps = 0
        cdef cnp.npy_intp* index = integers(events.indices, events.size)
        if self.timeline is not None or self.corrector.n_confounders:
            return False
        if self.corrector.gaussian is not None:
            n_odd += n_known < self.n_complete
            count_gaps(events.values, events.height * events.size, &n_gaps)
        for t in range(events.height if self.corrector.bounded else 0):
            for i in range(events.size):
                n_odd += self.corrector.is_wild(index[i], events.values[t * events.size + i])
        return not (n_odd or n_gaps)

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
        cdef cnp.ndarray by_slot = vector(width, cnp.NPY_DOUBLE)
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
        cdef cnp.ndarray rows = matrix(events.height, n_keys, False)
        tile(doubles(rows, 0), events.height, n_keys, doubles(self.blank, n_keys), n_keys)
        events.write(doubles(rows, 0), n_keys, n_keys)
        return rows
