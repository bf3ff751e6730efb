# A block's scores, and its implicit step.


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
    double* shrinkage,
    double* excess,
    double* duals,
    double kept,
    double* weights,
    Py_ssize_t stride,
    Py_ssize_t size,
) noexcept nogil:
    """Each step is gain · Xᵀ duals + shrinkage · excess. `duals` has two spare rows."""
    cdef double* total = duals + block.height * size
    cdef double* step = total + size
    cdef Py_ssize_t i, j, c
    cdef double own, shared
    memset(total, 0, size * sizeof(double))
    for i in range(block.height):
        add_scaled(total, 1.0, duals + i * size, size)
    for j in range(block.width):
        own, shared = shrinkage[j], gain[j] * shift[j]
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
    cdef double* shrinkage = gain + width
    cdef double* duals = shrinkage + width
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
            shrinkage[j] = -gain[j] * ridge[j]
        add_product(block, shift, shrinkage, surplus, size, size, duals)
        for i in range(n):
            for c in range(i * size, (i + 1) * size):
                duals[c] = error[c] - root[i] * duals[c]
        fill_system(block, shift, gain, root, system)
        solve(system, duals, n, size)
        for i in range(n):
            for c in range(i * size, (i + 1) * size):
                duals[c] *= root[i]
        move(block, shift, gain, shrinkage, surplus, duals, kept, weights, length, size)
