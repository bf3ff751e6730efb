# Several vectors side by side, so that one pass over a matrix serves them all.

cdef enum:
    GROUP = 8  # the vectors that share a pass: they fill two vector registers

cdef extern from *:
    """
    /* Left to itself, GCC vectorises the loop around these. */
    #ifdef __GNUC__
    typedef double Part __attribute__((vector_size(32), aligned(8), may_alias));
    #define FOR_PARTS(out, sign, factor, terms) \\
        (((Part*) (out))[0] sign factor ((Part*) (terms))[0], \\
         ((Part*) (out))[1] sign factor ((Part*) (terms))[1])
    #else
    #define FOR_PARTS(out, sign, factor, terms) \\
        for (int c = 0; c < 8; c++) (out)[c] sign factor (terms)[c]
    #endif
    static inline void copy_group(double* out, double* terms) { FOR_PARTS(out, =, +, terms); }
    static inline void scale_group(double* out, double by, double* terms) { FOR_PARTS(out, =, by *, terms); }
    static inline void add_group(double* out, double by, double* terms) { FOR_PARTS(out, +=, by *, terms); }
    """
    void copy_group(double* out, double* terms) noexcept nogil
    void scale_group(double* out, double by, double* terms) noexcept nogil  # out ← by · terms
    void add_group(double* out, double by, double* terms) noexcept nogil  # out += by · terms
