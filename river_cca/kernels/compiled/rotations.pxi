# Folding samples into a triangular factor R, by fast Givens rotations (Gentleman 1973).
#
# A rotation takes half the usual multiplications, because R's row is held times its pivot, and the
# sample divided by the cosines that it has met. A few rows of R meet every sample before the next
# few meet any. The result is that of one sample at a time, but R stays in registers.

cdef enum:
    PIVOTS = 4  # the rows of R that share a pass over the samples
    MOST_SAMPLES = 72  # at a time; more would not stay in the cache

cdef double SMALLEST_COSINE_SQUARED = 1e-2  # a steeper rotation does not defer its cosine
cdef double SMALLEST_SCALE_SQUARED = 1e-8  # nor does one whose sample has put off this much already


# Those from `first` to `end` are in use. The earlier ones are still 0 at the present pivots.
cdef struct Samples:
    double* values  # a GROUP of columns for each sample in turn, then the next GROUP
    Py_ssize_t first, end
    Py_ssize_t start[MOST_SAMPLES]  # each one's first column that is not 0, descending
    double sign[MOST_SAMPLES]  # −1 takes a sample out
    double deferred[MOST_SAMPLES]  # the product of its squared cosines that were put off
    double applied[MOST_SAMPLES]  # and that of its other cosines


# Of one row of R with each sample: row += gain·sample, and sample = keep·sample + loss·row.
cdef struct Rotations:
    double gain[MOST_SAMPLES]
    double loss[MOST_SAMPLES]
    double keep[MOST_SAMPLES]
    double whitened[MOST_SAMPLES]
    double square  # of the new pivot
    bint is_steep  # whether any `keep` is other than 1


cdef inline double* sample_at(Samples* s, Py_ssize_t t, Py_ssize_t column) noexcept nogil:
    return s.values + (column // GROUP * s.end + t) * GROUP + column % GROUP


cdef VECTORISED plan(
    Unshared column, Py_ssize_t first, Py_ssize_t end, Unshared sign, Unshared deferred,
    Unshared applied, double square, Rotations* by,
) noexcept nogil:
    """The rotations that take a column of the samples into a pivot of this square.

    The loops have choices of values and no branches, so that all but the running sum are vectorised.
    """
    cdef double[MOST_SAMPLES] x
    # Before each sample, and at the end: the pivot's square, and its inverse.
    cdef double[MOST_SAMPLES + 1] squares, inverses
    cdef double value, before, after, put_off, keep, least = NEGLIGIBLE * NEGLIGIBLE
    cdef double steepest = SMALLEST_COSINE_SQUARED, most_deferred = SMALLEST_SCALE_SQUARED
    cdef Py_ssize_t t, n_steep = 0
    for t in range(first, end):
        x[t] = column[t * GROUP]
    for t in range(first, end):
        value = x[t]
        x[t] = value = value if deferred[t] * value * value >= least else 0.0
        by.gain[t] = sign[t] * deferred[t] * value
    squares[first] = square
    for t in range(first, end):
        squares[t + 1] = square = max(square + by.gain[t] * x[t], square / 4)
    for t in range(first, end + 1):
        inverses[t] = 1 / sqrt(squares[t]) if squares[t] else 0.0
    for t in range(first, end):
        value, before, after = x[t], inverses[t], inverses[t + 1]
        keep = squares[t] * before * after  # the cosine
        put_off = keep * keep if keep * keep > steepest else 0.0
        put_off = put_off if deferred[t] > most_deferred else 0.0
        put_off = put_off if value else 1.0
        by.keep[t] = keep = 1.0 if put_off else keep
        by.loss[t] = -value * before * (before if put_off else after)
        by.whitened[t] = by.gain[t] * applied[t] * after
        deferred[t] *= put_off if put_off else 1.0
        applied[t] *= keep
        n_steep += keep != 1
    by.square, by.is_steep = square, n_steep > 0


cdef VECTORISED rotate_one(
    Unshared upper, Unshared values, Py_ssize_t first, Py_ssize_t end, Rotations* by
) noexcept nogil:
    """A GROUP of columns of one row of R, with those of the samples."""
    cdef double[GROUP] row, new
    cdef Py_ssize_t t
    copy_group(row, upper)
    for t in range(first, end):
        scale_group(new, by.keep[t], values + t * GROUP)
        add_group(new, by.loss[t], row)
        add_group(row, by.gain[t], values + t * GROUP)
        copy_group(values + t * GROUP, new)
    copy_group(upper, row)


cdef inline void rotate(double* row, double* sample, Rotations* by, Py_ssize_t t) noexcept nogil:
    cdef double[GROUP] old
    copy_group(old, sample)
    add_group(sample, by.loss[t], row)
    add_group(row, by.gain[t], old)


cdef VECTORISED rotate_four(
    Unshared upper, Py_ssize_t step, Unshared values, Py_ssize_t first, Py_ssize_t end, Rotations* by
) noexcept nogil:
    """`rotate_one` for PIVOTS rows, `step` apart, none of whose rotations is steep."""
    cdef double[GROUP] a, b, c, d, sample
    cdef Py_ssize_t t
    copy_group(a, upper)
    copy_group(b, upper + step)
    copy_group(c, upper + 2 * step)
    copy_group(d, upper + 3 * step)
    for t in range(first, end):
        copy_group(sample, values + t * GROUP)
        rotate(a, sample, by, t)
        rotate(b, sample, by + 1, t)
        rotate(c, sample, by + 2, t)
        rotate(d, sample, by + 3, t)
        copy_group(values + t * GROUP, sample)
    copy_group(upper, a)
    copy_group(upper + step, b)
    copy_group(upper + 2 * step, c)
    copy_group(upper + 3 * step, d)


cdef VECTORISED scale_into(double* out, double scale, double* terms, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(size):
        out[j] = scale * terms[j]


cdef void fold_in(
    Matrix old, double scale, Matrix new, Samples* s, Matrix upper, Matrix whitened
) noexcept nogil:
    """`new` ← scale·old with the samples, which are used up. It may be `old` itself.

    `upper` is room for PIVOTS rows of whole groups. `whitened` has a row for each of the last samples.
    """
    cdef Rotations[PIVOTS] by
    cdef Py_ssize_t p, i, t, height, own, column, known, top = 0, size = new.height
    cdef double pivot
    cdef bint is_plain
    s.first = s.end
    while top < size:
        height, own, is_plain = min(PIVOTS, size - top), top // GROUP * GROUP, True
        while s.first and s.start[s.first - 1] < top + height:
            s.first -= 1
        for p in range(height):
            i, known = top + p, max(old.height, top + p)
            pivot = scale * entry(old, i, i)[0] if i < known else 0.0
            pivot = pivot if pivot >= NEGLIGIBLE else 0.0
            memset(entry(upper, p, own), 0, 8 * GROUP)
            scale_into(entry(upper, p, i), scale * pivot, entry(old, i, i), known - i)
            memset(entry(upper, p, known), 0, 8 * (upper.width - known))
            plan(
                sample_at(s, 0, i), s.first, s.end, s.sign, s.deferred, s.applied, pivot * pivot, by + p
            )
            rotate_one(entry(upper, p, own), sample_at(s, 0, own), s.first, s.end, by + p)
            is_plain &= not by[p].is_steep
        column = own + GROUP
        while column < size:  # so there are PIVOTS rows
            if is_plain:
                rotate_four(
                    entry(upper, 0, column), upper.row_step, sample_at(s, 0, column), s.first, s.end, by
                )
            for p in range(0 if is_plain else height):
                rotate_one(entry(upper, p, column), sample_at(s, 0, column), s.first, s.end, by + p)
            column += GROUP
        for p in range(height):
            i, pivot = top + p, sqrt(by[p].square)
            memset(entry(new, i, 0), 0, 0 if new.data == old.data else 8 * i)
            scale_into(entry(new, i, i), 1 / pivot if pivot else 0.0, entry(upper, p, i), size - i)
            entry(new, i, i)[0] = pivot
        for t in range(whitened.height):
            for p in range(height):
                entry(whitened, t, top + p)[0] = by[p].whitened[s.end - whitened.height + t]
        top += PIVOTS
