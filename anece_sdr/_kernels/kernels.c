/* The inner loops of the burst search and the canceller, for GCC or Clang. hatch_build.py compiles
 * them, and loops.py checks every size before it calls them. */

#include <stddef.h>
#include <stdint.h>

#if defined(__x86_64__) && defined(__GLIBC__)
#define FOR_EACH_PROCESSOR __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define FOR_EACH_PROCESSOR
#endif
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

enum { LANES = 8, MOST_ROWS = 8, CONVERTED = 4096 };
typedef float lanes __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

/* Where a matrix of two vectors' width has zeros: in the second vector above row `first`, and in
 * the first from row `last` on. A filter's matrix is banded, so that is up to a third of it. */
typedef struct {
    const lanes *at;
    ptrdiff_t depth, width, first, last;
} Matrix;

INLINE int is_zero(const float *values)
{
    int zeros = 0;
    for (int k = 0; k < LANES; k++)
        zeros += values[k] == 0;
    return zeros == LANES;
}

INLINE Matrix survey(const float *matrix, ptrdiff_t depth, ptrdiff_t width)
{
    Matrix m = {(const lanes *)matrix, depth, width, 0, depth};
    while (width > LANES && m.first < depth && is_zero(matrix + m.first * width + LANES))
        m.first++;
    while (width > LANES && m.last > m.first && is_zero(matrix + (m.last - 1) * width))
        m.last--;
    return m;
}

#define ADD_PRODUCTS(from, to, first_vector, last_vector)                    \
    for (ptrdiff_t k = from; k < to; k++)                                    \
        UNROLLED for (int row = 0; row < rows; row++)                        \
            UNROLLED for (int v = first_vector; v < last_vector; v++)        \
                sums[row][v] += values[row * hop + k] * m.at[k * vectors + v]

/* `rows` and `vectors` are constants, so that all sums stay in registers. */
INLINE void some_rows(const float *values, ptrdiff_t hop, Matrix m, lanes *out, int add, int rows,
                      int vectors)
{
    lanes sums[MOST_ROWS][2];
    UNROLLED for (int row = 0; row < rows; row++)
        UNROLLED for (int v = 0; v < vectors; v++)
            sums[row][v] = add ? out[row * vectors + v] : (lanes){0};
    ADD_PRODUCTS(0, m.first, 0, 1);
    ADD_PRODUCTS(m.first, m.last, 0, vectors);
    ADD_PRODUCTS(m.last, m.depth, 1, vectors);
    UNROLLED for (int row = 0; row < rows; row++)
        UNROLLED for (int v = 0; v < vectors; v++)
            out[row * vectors + v] = sums[row][v];
}

INLINE void in_groups(const float *values, ptrdiff_t hop, Matrix m, lanes *out, int add,
                      ptrdiff_t rows, int together, int vectors)
{
    ptrdiff_t row = 0;
    for (; row + together <= rows; row += together)
        some_rows(values + row * hop, hop, m, out + row * vectors, add, together, vectors);
    for (; row < rows; row++)
        some_rows(values + row * hop, hop, m, out + row * vectors, add, 1, vectors);
}

INLINE void all_rows(const float *values, ptrdiff_t hop, Matrix m, float *out, ptrdiff_t rows,
                     int add)
{
    if (m.width == LANES)
        in_groups(values, hop, m, (lanes *)out, add, rows, 8, 1);
    else
        in_groups(values, hop, m, (lanes *)out, add, rows, 6, 2);
}

/* out[row] = values[row * hop:][:depth] @ matrix, whose `width` is 8 or 16. */
FOR_EACH_PROCESSOR
void slide_floats(const float *values, ptrdiff_t hop, const float *matrix, ptrdiff_t depth,
                  ptrdiff_t width, float *out, ptrdiff_t rows, ptrdiff_t add)
{
    all_rows(values, hop, survey(matrix, depth, width), out, rows, add);
}

/* How many rows' values fit in CONVERTED, in whole groups of 6 or 8 if that many do. */
INLINE ptrdiff_t rows_at_once(ptrdiff_t hop, ptrdiff_t depth)
{
    ptrdiff_t rows = (CONVERTED - depth) / hop + 1;
    return rows < 24 ? rows : rows / 24 * 24;
}

/* The same for integers. `depth` is at most CONVERTED. */
FOR_EACH_PROCESSOR
void slide_shorts(const int16_t *values, ptrdiff_t hop, const float *matrix, ptrdiff_t depth,
                  ptrdiff_t width, float *out, ptrdiff_t rows, ptrdiff_t add)
{
    Matrix m = survey(matrix, depth, width);
    float converted[CONVERTED];
    ptrdiff_t step = rows_at_once(hop, depth);
    step = step < 24 ? step : 24; /* few enough for the next ones to arrive meanwhile */
    for (ptrdiff_t row = 0; row < rows; row += step) {
        ptrdiff_t count = rows - row < step ? rows - row : step;
        for (ptrdiff_t k = 0; k < (count - 1) * hop + depth; k++)
            converted[k] = values[row * hop + k];
        for (ptrdiff_t k = 0; k < count * hop; k += 32)
            __builtin_prefetch(values + (row + count) * hop + k);
        all_rows(converted, hop, m, out + row * width, count, add);
    }
}

/* The same for pairs of I and Q. Each is multiplied by shape[0], and then by the cubic in its power
 * whose coefficients follow, the constant first. */
FOR_EACH_PROCESSOR
void slide_distorted(const float *values, ptrdiff_t hop, const float *matrix, ptrdiff_t depth,
                     ptrdiff_t width, float *out, ptrdiff_t rows, ptrdiff_t add, const float *shape)
{
    Matrix m = survey(matrix, depth, width);
    float converted[CONVERTED];
    float scale = shape[0], a = shape[1], b = shape[2], c = shape[3], d = shape[4];
    ptrdiff_t step = rows_at_once(hop, depth);
    for (ptrdiff_t row = 0; row < rows; row += step) {
        ptrdiff_t count = rows - row < step ? rows - row : step;
        const float *at = values + row * hop;
        for (ptrdiff_t k = 0; k < ((count - 1) * hop + depth) / 2; k++) {
            float real = scale * at[2 * k], imag = scale * at[2 * k + 1];
            float power = real * real + imag * imag;
            float gain = ((d * power + c) * power + b) * power + a;
            converted[2 * k] = gain * real, converted[2 * k + 1] = gain * imag;
        }
        all_rows(converted, hop, m, out + row * width, count, add);
    }
}

/* out[row, k] += gains[k] * |second difference of spectra[row, k:k + 3]|^2, for k under `bins`. */
FOR_EACH_PROCESSOR
void add_hann_power(const float *restrict spectra, ptrdiff_t spectra_hop,
                    const float *restrict gains, ptrdiff_t bins, float *restrict out,
                    ptrdiff_t out_hop, ptrdiff_t rows)
{
    for (; rows--; spectra += 2 * spectra_hop, out += out_hop)
        for (ptrdiff_t k = 0; k < bins; k++) {
            const float *at = spectra + 2 * k;
            float real = (at[4] - at[2]) - (at[2] - at[0]);
            float imag = (at[5] - at[3]) - (at[3] - at[1]);
            out[k] += gains[k] * (real * real + imag * imag);
        }
}
