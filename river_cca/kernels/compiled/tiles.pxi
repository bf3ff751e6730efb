# A few rows and columns of a product, summed in registers (Goto and van de Geijn 2008).

cdef enum:
    STRIP = 4  # the rows of a tile
    PANEL = 12  # and its most columns, which with their operands fill the sixteen registers
    DEPTH = 128  # terms at a time: a panel and its strips then fit the fastest cache

cdef extern from *:
    """
    /* out <- keep out + sign a b. Row i of `out` starts `out_step + i * growth` before the next,
       which serves packed triangles too. All four `rows` of a are read, and whole vectors of b,
       however few of the sums are kept. */
    typedef struct {
        double *rows[4], *b;
        double *out, sign, keep;
        Py_ssize_t a_step, b_step, depth, height, width, out_step, growth, out_across;
    } Tile;

    #if defined(__x86_64__) && defined(__GNUC__)
    #include <immintrin.h>
    #define has_tiles() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #define has_wider_vectors() __builtin_cpu_supports("avx512f")
    #define EACH(i, count) _Pragma("GCC unroll 4") for (int i = 0; i < count; i++)

    __attribute__((target("avx2,fma"), always_inline))
    static inline void tile_of(const Tile* t, const int vectors) {
        __m256d sums[4][3], terms[3];
        const double* b = t->b;
        double *out = t->out, sign = t->sign, keep = t->keep, rest[4][12];
        EACH(i, 4) EACH(v, vectors) sums[i][v] = _mm256_setzero_pd();
        for (Py_ssize_t at = 0, left = t->depth; left; left--, at += t->a_step, b += t->b_step) {
            EACH(v, vectors) terms[v] = _mm256_loadu_pd(b + 4 * v);
            EACH(i, 4) {
                __m256d factor = _mm256_broadcast_sd(t->rows[i] + at);
                EACH(v, vectors) sums[i][v] = _mm256_fmadd_pd(factor, terms[v], sums[i][v]);
            }
        }
        if (t->height == 4 && t->width == 4 * vectors && t->out_across == 1) {
            Py_ssize_t step = t->out_step, growth = t->growth;
            EACH(i, 4) {
                EACH(v, vectors) {
                    __m256d old = _mm256_setzero_pd();
                    if (keep) old = keep * _mm256_loadu_pd(out + 4 * v);
                    _mm256_storeu_pd(out + 4 * v, sign * sums[i][v] + old);
                }
                out += step + i * growth;
            }
            return;
        }
        EACH(i, 4) EACH(v, vectors) _mm256_storeu_pd(rest[i] + 4 * v, sign * sums[i][v]);
        for (int i = 0; i < t->height; out += t->out_step + i++ * t->growth)
            for (Py_ssize_t j = 0, at = 0; j < t->width; j++, at += t->out_across)
                out[at] = rest[i][j] + (keep ? keep * out[at] : 0.0);
    }

    __attribute__((target("avx2,fma"))) static void multiply(const Tile* t) {
        if (t->width > 8) tile_of(t, 3);
        else if (t->width > 4) tile_of(t, 2);
        else tile_of(t, 1);
    }
    #else
    #define has_tiles() 0
    #define has_wider_vectors() 0
    #define multiply(tile)
    #endif
    """
    ctypedef struct Tile:
        double* rows[4]
        double *b
        double *out
        double sign, keep
        Py_ssize_t a_step, b_step, depth, height, width, out_step, growth, out_across

    bint has_tiles() noexcept nogil
    bint has_wider_vectors() noexcept nogil
    void multiply(Tile* tile) noexcept nogil
