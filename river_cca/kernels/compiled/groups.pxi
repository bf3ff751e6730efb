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
