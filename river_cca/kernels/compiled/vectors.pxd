# Loops over a few contiguous numbers, and what lets the compiler vectorise those around them.


cdef extern from *:
    """
    /* Where the loader can choose between versions, add AVX2 and AVX-512. All round alike.
       Clang 14 accepts the attribute, but can leave the versions empty. */
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) \\
        && (!defined(__clang__) || __clang_major__ >= 15)
    #define VECTORISED __attribute__((target_clones("avx512f", "avx2", "default"))) void
    #else
    #define VECTORISED void
    #endif
    """
    ctypedef void VECTORISED  # for a module's own functions: another cannot cimport one
    # The only pointer to its numbers, so that loops over it can be vectorised.
    ctypedef double* Unshared "double* __restrict"

# Numbers that are worked on side by side, such as those of the vectors that share a pass.
cdef enum:
    GROUP = 8  # they fill two vector registers

cdef extern from *:
    """
    /* Left to itself, GCC vectorises the loop around these. */
    #ifdef __GNUC__
    typedef double Part __attribute__((vector_size(32), aligned(8), may_alias));
    #define EACH_PART(step) { int c = 0; step; c = 1; step; }
    #else
    typedef double Part;
    #define EACH_PART(step) { for (int c = 0; c < 8; c++) step; }
    #endif
    #define PART(group) ((Part*) (group))[c]
    static inline void copy_group(double* out, double* a)
        EACH_PART(PART(out) = PART(a))
    static inline void scale_group(double* out, double by, double* a)
        EACH_PART(PART(out) = by * PART(a))
    static inline void add_group(double* out, double by, double* a)
        EACH_PART(PART(out) += by * PART(a))
    static inline void add_products(double* out, double* a, double* b)
        EACH_PART(PART(out) += PART(a) * PART(b))
    """
    void copy_group(double* out, double* a) noexcept nogil
    void scale_group(double* out, double by, double* a) noexcept nogil
    void add_group(double* out, double by, double* a) noexcept nogil
    void add_products(double* out, double* a, double* b) noexcept nogil


cdef inline double clipped(double value, double most) noexcept nogil:
    """NaN stays."""
    value = most if value > most else value
    return -most if value < -most else value


cdef inline void add_scaled(
    double* total, double scale, double* terms, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(size):
        total[c] += scale * terms[c]


cdef inline double dot(double* a, double* b, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j, whole = size // GROUP * GROUP
    cdef double[GROUP] sums
    cdef double rest = 0.0
    for j in range(whole, size):
        rest += a[j] * b[j]
    if not whole:
        return rest
    for j in range(GROUP):
        sums[j] = 0.0
    for j in range(size // GROUP):
        add_products(sums, a + j * GROUP, b + j * GROUP)
    for j in range(4):
        sums[j] += sums[j + 4]
    return ((sums[0] + sums[2]) + (sums[1] + sums[3])) + rest
