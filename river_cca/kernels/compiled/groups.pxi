# Several vectors side by side, so that one pass over a matrix serves them all.

cdef enum:
    GROUP = 8  # the vectors that share a pass: they fill two vector registers

cdef extern from *:
    """
    /* total += scale * terms, for a group. Left to itself, GCC vectorises the loop around this. */
    static inline void add_group(double* total, double scale, const double* terms) {
    #ifdef __GNUC__
        typedef double Half __attribute__((vector_size(32), aligned(8), may_alias));
        ((Half*) total)[0] += scale * ((const Half*) terms)[0];
        ((Half*) total)[1] += scale * ((const Half*) terms)[1];
    #else
        int c;
        for (c = 0; c < 8; c++) total[c] += scale * terms[c];
    #endif
    }
    """
    void add_group(double* total, double scale, double* terms) noexcept nogil
