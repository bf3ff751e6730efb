# The whitening update: plane rotations, hyperbolic ones for a downdate.

cdef struct Turn:
    double* row
    double cosine, sine, signed_sine


cdef inline double turn_one(double u, Turn turn, Py_ssize_t j) noexcept:
    cdef double r = turn.row[j]
    turn.row[j] = turn.cosine * r - turn.sine * u
    return turn.cosine * u + turn.signed_sine * r


cdef VECTORISED turn_all(double* upper, Py_ssize_t size, Turn* turns, Py_ssize_t count) noexcept:
    """Apply the turns in order, four to each pass over `upper`."""
    cdef Py_ssize_t t, j
    cdef Turn a, b, c, d
    for t in range(0, count - 3, 4):
        a, b, c, d = turns[t], turns[t + 1], turns[t + 2], turns[t + 3]
        for j in range(size):
            upper[j] = turn_one(turn_one(turn_one(turn_one(upper[j], a, j), b, j), c, j), d, j)
    for t in range(count - count % 4, count):
        a = turns[t]
        for j in range(size):
            upper[j] = turn_one(upper[j], a, j)


def rotate_in(double[:, :] factor not None, double[:, ::1] rows not None, const double[::1] signs):
    cdef Py_ssize_t i, b, used, size = rows.shape[1], count = rows.shape[0]
    cdef double[::1] cosines = np.ones(count)  # for each row, the product of its cosines so far
    cdef double[::1] room = np.empty((count + 1) * sizeof(Turn) // 8)
    cdef Turn* turns = <Turn*> &room[0]
    cdef double pivot, square, x, new, cosine, sine
    check_square(factor, size)
    if signs.shape[0] != count:
        raise ValueError("expected one sign for each row")

    # Row i of R meets every sample before row i + 1 meets any. The result is that of one sample
    # at a time, but R is read once, and the square roots do not wait for one another.
    for i in range(size):
        pivot = factor[i, i]
        square = pivot * pivot
        used = 0
        for b in range(count):
            x = rows[b, i]
            if fabs(x) < NEGLIGIBLE:
                rows[b, i] = 0.0
                continue
            if signs[b] > 0:
                square += x * x
            else:
                square = max(square - x * x, square / 4)
            new = sqrt(square)
            cosine, sine = pivot / new, x / new
            turns[used] = Turn(&rows[b, i] + 1, cosine, sine, signs[b] * sine)
            rows[b, i] = sine * cosines[b]
            cosines[b] *= cosine
            pivot = new
            used += 1
        factor[i, i] = pivot
        turn_all(&factor[i, i] + 1, size - i - 1, turns, used)
