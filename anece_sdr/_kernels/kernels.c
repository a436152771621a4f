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

/* `rows` and `vectors` are constants, so that all sums stay in registers. */
INLINE void some_rows(const float *values, ptrdiff_t hop, const lanes *matrix, ptrdiff_t depth,
                      lanes *out, int add, int rows, int vectors)
{
    lanes sums[MOST_ROWS][2];
    UNROLLED for (int row = 0; row < rows; row++)
        UNROLLED for (int v = 0; v < vectors; v++)
            sums[row][v] = add ? out[row * vectors + v] : (lanes){0};
    for (ptrdiff_t k = 0; k < depth; k++)
        UNROLLED for (int row = 0; row < rows; row++)
            UNROLLED for (int v = 0; v < vectors; v++)
                sums[row][v] += values[row * hop + k] * matrix[k * vectors + v];
    UNROLLED for (int row = 0; row < rows; row++)
        UNROLLED for (int v = 0; v < vectors; v++)
            out[row * vectors + v] = sums[row][v];
}

INLINE void all_rows(const float *values, ptrdiff_t hop, const lanes *matrix, ptrdiff_t depth,
                     lanes *out, int add, ptrdiff_t rows, int together, int vectors)
{
    ptrdiff_t row = 0;
    for (; row + together <= rows; row += together)
        some_rows(values + row * hop, hop, matrix, depth, out + row * vectors, add, together, vectors);
    for (; row < rows; row++)
        some_rows(values + row * hop, hop, matrix, depth, out + row * vectors, add, 1, vectors);
}

/* out[row] = values[row * hop:][:depth] @ matrix, whose `width` is 8 or 16. */
FOR_EACH_PROCESSOR
void slide_floats(const float *values, ptrdiff_t hop, const float *matrix, ptrdiff_t depth,
                  ptrdiff_t width, float *out, ptrdiff_t rows, ptrdiff_t add)
{
    if (width == LANES)
        all_rows(values, hop, (const lanes *)matrix, depth, (lanes *)out, add, rows, 8, 1);
    else
        all_rows(values, hop, (const lanes *)matrix, depth, (lanes *)out, add, rows, 6, 2);
}

/* The same, converting what fits the first cache at a time. `depth` is at most CONVERTED. */
FOR_EACH_PROCESSOR
void slide_shorts(const int16_t *values, ptrdiff_t hop, const float *matrix, ptrdiff_t depth,
                  ptrdiff_t width, float *out, ptrdiff_t rows, ptrdiff_t add)
{
    float converted[CONVERTED];
    ptrdiff_t step = (CONVERTED - depth) / hop + 1;
    step = step < 24 ? step : 24; /* whole groups of 6 or 8 rows */
    for (ptrdiff_t row = 0; row < rows; row += step) {
        ptrdiff_t count = rows - row < step ? rows - row : step;
        for (ptrdiff_t k = 0; k < (count - 1) * hop + depth; k++)
            converted[k] = values[row * hop + k];
        for (ptrdiff_t k = 0; k < count * hop; k += 32)
            __builtin_prefetch(values + (row + count) * hop + k);
        slide_floats(converted, hop, matrix, depth, width, out + row * width, count, add);
    }
}

/* out[row, k] += gains[k] * |second difference of spectra[row, k:k + 3]|^2, for k under `bins`. */
FOR_EACH_PROCESSOR
void add_hann_power(const float *restrict spectra, ptrdiff_t spectra_hop, const float *restrict gains,
                    ptrdiff_t bins, float *restrict out, ptrdiff_t out_hop, ptrdiff_t rows)
{
    for (; rows--; spectra += 2 * spectra_hop, out += out_hop)
        for (ptrdiff_t k = 0; k < bins; k++) {
            const float *at = spectra + 2 * k;
            float real = (at[4] - at[2]) - (at[2] - at[0]), imag = (at[5] - at[3]) - (at[3] - at[1]);
            out[k] += gains[k] * (real * real + imag * imag);
        }
}
