"""The steps of a refinement, on tables of directions and their products with the scatter."""

cimport numpy as cnp
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from river_cca.kernels.compiled.arrays cimport (
    LINE, Matrix, aligned, doubles, entry, in_rows, matrix_of, new_matrix, new_vector, part,
    side_of, size_of, slots_within, transposed, triangle, zero_matrix,
)
from river_cca.kernels.compiled.blas cimport gemm, new_product, symmetric_product
from river_cca.kernels.compiled.vectors cimport GROUP, VECTORISED, Unshared, add_group
from river_cca.kernels.compiled.linalg.singular import canonical_mixes

cnp.import_array()


# A direction of x and one of y have no feature in common, so they share a column. Each array has
# GROUP numbers for each slot.
cdef struct Group:
    Py_ssize_t size
    Py_ssize_t* view
    Py_ssize_t* run_end  # the next slot of the other view
    double* weights
    double* own  # the products with the weights of the slot's own view
    double* cross  # and with those of the other


cdef inline void add_run(
    Unshared first, Unshared second, Py_ssize_t count, Unshared weights, Unshared products,
    double* row_weights, double* row_products,
) noexcept nogil:
    """Part of two rows of the triangle, and the same numbers as part of two columns."""
    cdef Py_ssize_t j
    cdef double a, b
    cdef double[2 * GROUP] sums, mine
    memcpy(sums, row_products, sizeof(sums))
    memcpy(mine, row_weights, sizeof(mine))
    for j in range(count):
        a, b = first[j], second[j]
        add_group(sums, a, weights + j * GROUP)
        add_group(sums + GROUP, b, weights + j * GROUP)
        add_group(products + j * GROUP, a, mine)
        add_group(products + j * GROUP, b, mine + GROUP)
    memcpy(row_products, sums, sizeof(sums))


cdef inline double* products_for(Group g, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return g.own if g.view[i] == g.view[j] else g.cross


cdef inline void add_entry(Group g, Py_ssize_t i, Py_ssize_t j, double value) noexcept nogil:
    add_group(products_for(g, i, j) + i * GROUP, value, g.weights + j * GROUP)
    if i != j:
        add_group(products_for(g, i, j) + j * GROUP, value, g.weights + i * GROUP)


cdef VECTORISED add_triangle(Group g, double* packed, Py_ssize_t height) noexcept nogil:
    """Two rows of one view at a time, which halves the traffic to `weights` and the products."""
    cdef Py_ssize_t j, end, i = 0
    cdef double *row
    cdef double *products
    while i < height:
        row, j = packed + triangle(i), 0
        if i + 1 == height or g.view[i + 1] != g.view[i]:
            for j in range(i + 1):
                add_entry(g, i, j, row[j])
            i += 1
            continue
        while j < i:
            end, products = min(g.run_end[j], i), products_for(g, i, j)
            add_run(
                row + j, row + i + 1 + j, end - j, g.weights + j * GROUP, products + j * GROUP,
                g.weights + i * GROUP, products + i * GROUP,
            )
            j = end
        add_entry(g, i, i, row[i])
        add_entry(g, i + 1, i, row[2 * i + 1])
        add_entry(g, i + 1, i + 1, row[2 * i + 2])
        i += 2


cdef int add_rows(Matrix table, cnp.ndarray own_rows, cnp.ndarray other_rows) except -1:
    """The products with rowsᵀ rows, by way of the rows' scores."""
    cdef Matrix own = matrix_of(own_rows), other = matrix_of(other_rows)
    cdef Py_ssize_t count = table.height, size = own.width
    room = new_matrix(count, own.height)
    cdef Matrix scores = matrix_of(room)
    with nogil:
        gemm(1.0, part(table, 0, 0, count, size), transposed(own), 0.0, scores)
        gemm(1.0, scores, own, 1.0, part(table, 0, size, count, size))
        gemm(1.0, scores, other, 1.0, part(table, 0, 2 * size, count, other.width))
    return 0


cdef void load(Group g, Matrix directions, Py_ssize_t* slots, double* spreads) noexcept nogil:
    cdef Py_ssize_t c, j
    cdef double term, largest
    for c in range(directions.height):
        largest = 0.0
        for j in range(directions.width):
            term = fabs(entry(directions, c, j)[0]) * spreads[slots[j]]
            largest = max(largest, term) if term < INFINITY else INFINITY
        if DBL_MIN < largest < INFINITY:
            term = 1 / largest
            for j in range(directions.width):
                if spreads[slots[j]] > 0:
                    g.weights[slots[j] * GROUP + c] = entry(directions, c, j)[0] * term


cdef void unload(
    Group g, Matrix table, Py_ssize_t* own, Py_ssize_t size, Py_ssize_t* other
) noexcept nogil:
    cdef Py_ssize_t c, j
    cdef double* row
    for c in range(table.height):
        row = entry(table, c, 0)
        for j in range(size):
            row[j], row[size + j] = g.weights[own[j] * GROUP + c], g.own[own[j] * GROUP + c]
        for j in range(g.size - size):
            row[2 * size + j] = g.cross[other[j] * GROUP + c]


cdef inline Matrix group_of(Matrix a, Py_ssize_t first) noexcept nogil:
    return part(a, first, 0, min(GROUP, a.height - first), a.width)


def view_products(
    cnp.ndarray packed not None, double decay, tuple rows,
    cnp.ndarray diagonal not None, cnp.ndarray spreads not None, tuple slots, tuple directions,
):
    cdef Py_ssize_t dx = len(slots[0]), dy = len(slots[1]), size = dx + dy
    cdef Py_ssize_t j, first = 0, height = side_of(len(packed))
    x_rows, y_rows = in_rows(directions[0]), in_rows(directions[1])
    x_pending, y_pending = in_rows(rows[0]), in_rows(rows[1])
    cdef Matrix x = matrix_of(x_rows), y = matrix_of(y_rows)
    if not (x.width == dx == x_pending.shape[1] and y.width == dy == y_pending.shape[1]):
        raise ValueError("the widths do not match")
    if height > size or len(x_pending) != len(y_pending):
        raise ValueError("the heights do not match")
    x_table, y_table = new_matrix(x.height, size + dx), new_matrix(y.height, size + dy)
    work = new_vector((3 * GROUP + 2) * size + LINE)
    cdef Matrix x_out = matrix_of(x_table), y_out = matrix_of(y_table)
    cdef Py_ssize_t *xs = <Py_ssize_t*> slots_within(slots[0], dx, size)
    cdef Py_ssize_t *ys = <Py_ssize_t*> slots_within(slots[1], dy, size)
    cdef double *entries = doubles(packed, triangle(height))
    cdef double *added = doubles(diagonal, size)
    cdef double *spread = doubles(spreads, size)
    cdef Group g = group_in(aligned(work), size, ys, dy)
    with nogil:
        while first < max(x.height, y.height):
            memset(g.weights, 0, 8 * 3 * GROUP * size)
            load(g, group_of(x, first), xs, spread)
            load(g, group_of(y, first), ys, spread)
            add_triangle(g, entries, height)
            for j in range(2 * GROUP * size):  # `cross` follows `own`
                g.own[j] *= decay
            for j in range(size):
                add_group(g.own + j * GROUP, added[j], g.weights + j * GROUP)
            unload(g, group_of(x_out, first), xs, dx, ys)
            unload(g, group_of(y_out, first), ys, dy, xs)
            first += GROUP
    if len(x_pending):
        add_rows(x_out, x_pending, y_pending)
        add_rows(y_out, y_pending, x_pending)
    return x_table, y_table


cdef Group group_in(double* room, Py_ssize_t size, Py_ssize_t* y_slots, Py_ssize_t dy) noexcept:
    cdef Py_ssize_t j
    cdef Py_ssize_t* view = <Py_ssize_t*> (room + 3 * GROUP * size)
    cdef Py_ssize_t* run_end = view + size
    memset(view, 0, size * sizeof(Py_ssize_t))
    for j in range(dy):
        view[y_slots[j]] = 1
    for j in range(size - 1, -1, -1):
        run_end[j] = run_end[j + 1] if j + 1 < size and view[j + 1] == view[j] else j + 1
    return Group(size, view, run_end, room, room + GROUP * size, room + 2 * GROUP * size)


# A table from `view_products`, and its three parts.
cdef struct Table:
    Matrix whole, weights, own, cross


cdef int split(cnp.ndarray x_table, cnp.ndarray y_table, Table* tables) except -1:
    """The arrays came from `in_rows`."""
    cdef Py_ssize_t view, size, total = (x_table.shape[1] + y_table.shape[1]) // 3
    cdef Matrix a
    for view in range(2):
        a = matrix_of(y_table if view else x_table)
        size = a.width - total
        if (x_table.shape[1] + y_table.shape[1]) % 3 or not 0 <= size <= total:
            raise ValueError("the widths do not match")
        tables[view] = Table(
            a, part(a, 0, 0, a.height, size), part(a, 0, size, a.height, size),
            part(a, 0, 2 * size, a.height, total - size),
        )
    return 0


def best_pairs(x_table, y_table, Py_ssize_t most):
    x_table, y_table = in_rows(x_table), in_rows(y_table)
    cdef Table[2] t
    split(x_table, y_table, t)
    x_mixes, correlations, y_mixes = canonical_mixes(
        symmetric_product(t[0].weights, transposed(t[0].own)),
        symmetric_product(t[1].weights, transposed(t[1].own)),
        new_product(t[0].cross, transposed(t[1].weights)),
        most,
    )
    return (
        new_product(matrix_of(x_mixes), t[0].whole), correlations,
        new_product(matrix_of(y_mixes), t[1].whole),
    )


def residuals(x_table, cnp.ndarray correlations not None, y_table):
    x_table, y_table = in_rows(x_table), in_rows(y_table)
    cdef Table[2] t
    split(x_table, y_table, t)
    cdef Py_ssize_t view, c, j, count = size_of(correlations)
    cdef double* rho = doubles(correlations, count)
    cdef Matrix own, cross, out
    if not len(x_table) == len(y_table) == count:
        raise ValueError("the heights do not match")
    results = new_matrix(count, t[0].own.width), new_matrix(count, t[1].own.width)
    for view in range(2):
        own, cross, out = t[view].own, t[1 - view].cross, matrix_of(results[view])
        for c in range(count):
            for j in range(out.width):
                entry(out, c, 0)[j] = entry(cross, c, 0)[j] - rho[c] * entry(own, c, 0)[j]
    return results


def joint_columns(tuple tables, tuple slots, double weight, cnp.ndarray ridges not None):
    cdef Py_ssize_t view, c, j, width, first = 0, size = len(slots[0]) + len(slots[1])
    cdef Py_ssize_t count = len(tables[0]) + len(tables[1])
    basis, covariances = zero_matrix(size, count), zero_matrix(size, count)
    cdef double *weights = doubles(basis, 0)
    cdef double *products = doubles(covariances, 0)
    cdef double *ridge = doubles(ridges, size)
    cdef double *row
    cdef double per_weight = 1 / weight
    cdef cnp.npy_intp *own
    cdef cnp.npy_intp *other
    for view in range(2):
        table, width = in_rows(tables[view]), len(slots[view])
        own = slots_within(slots[view], width, size)
        other = slots_within(slots[1 - view], size - width, size)
        for c in range(first, first + len(table)):
            row = doubles(table, len(table) * (size + width)) + (c - first) * (size + width)
            for j in range(width):
                weights[own[j] * count + c] = row[j]
                products[own[j] * count + c] = row[width + j] * per_weight - ridge[own[j]] * row[j]
            for j in range(size - width):
                products[other[j] * count + c] = row[2 * width + j] * per_weight
        first += len(table)
    return basis, covariances
