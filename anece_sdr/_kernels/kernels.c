/* The inner loops of the offline analysis, the canceller and the simulator, for GCC or Clang.
 * hatch_build.py compiles them, and loops.py and signals.py check every size before they call them. */

#include <stddef.h>
#include <stdint.h>

#if defined(__x86_64__) && defined(__GLIBC__)
#include <immintrin.h>
#define MAY_HAVE_AVX2
#ifdef __clang__ /* older versions cannot test for a level */
#define FOR_EACH_PROCESSOR __attribute__((target_clones("fma", "default")))
#define AT_ANY_WIDTH FOR_EACH_PROCESSOR
#else
#define FOR_EACH_PROCESSOR __attribute__((target_clones("arch=x86-64-v3", "default")))
#define AT_ANY_WIDTH __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#endif
#else
#define FOR_EACH_PROCESSOR
#define AT_ANY_WIDTH
#endif
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

enum { LANES = 8, WIDTH = 2 * LANES, MOST_ROWS = 6, CONVERTED = 4096 };
typedef float lanes __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t whole __attribute__((vector_size(4 * LANES)));

/* Where a matrix of two vectors' width has zeros: in the second vector above row `first`, and in
 * the first from row `last` on. A filter's matrix is banded, so that is up to a third of it. */
typedef struct {
    const lanes *at;
    ptrdiff_t depth, first, last;
} Matrix;

INLINE int is_zero(const float *values)
{
    int zeros = 0;
    for (int k = 0; k < LANES; k++)
        zeros += values[k] == 0;
    return zeros == LANES;
}

INLINE Matrix survey(const float *matrix, ptrdiff_t depth)
{
    Matrix m = {(const lanes *)matrix, depth, 0, depth};
    while (m.first < depth && is_zero(matrix + m.first * WIDTH + LANES))
        m.first++;
    while (m.last > m.first && is_zero(matrix + (m.last - 1) * WIDTH))
        m.last--;
    return m;
}

#define ADD_PRODUCTS(from, to, first_vector, last_vector)                    \
    for (ptrdiff_t k = from; k < to; k++)                                    \
        UNROLLED for (int row = 0; row < rows; row++)                        \
            UNROLLED for (int v = first_vector; v < last_vector; v++)        \
                sums[row][v] += values[row * hop + k] * m.at[2 * k + v]

/* `rows` is a constant, so that all sums stay in registers. */
INLINE void some_rows(const float *values, ptrdiff_t hop, Matrix m, lanes *out, int add, int rows)
{
    lanes sums[MOST_ROWS][2];
    UNROLLED for (int row = 0; row < rows; row++)
        UNROLLED for (int v = 0; v < 2; v++)
            sums[row][v] = add ? out[2 * row + v] : (lanes){0};
    ADD_PRODUCTS(0, m.first, 0, 1);
    ADD_PRODUCTS(m.first, m.last, 0, 2);
    ADD_PRODUCTS(m.last, m.depth, 1, 2);
    UNROLLED for (int row = 0; row < rows; row++)
        UNROLLED for (int v = 0; v < 2; v++)
            out[2 * row + v] = sums[row][v];
}

INLINE void all_rows(const float *values, ptrdiff_t hop, Matrix m, float *out, ptrdiff_t rows,
                     int add)
{
    ptrdiff_t row = 0;
    for (; row + MOST_ROWS <= rows; row += MOST_ROWS)
        some_rows(values + row * hop, hop, m, (lanes *)out + 2 * row, add, MOST_ROWS);
    for (; row < rows; row++)
        some_rows(values + row * hop, hop, m, (lanes *)out + 2 * row, add, 1);
}

/* out[row] = values[row * hop:][:depth] @ matrix, which has WIDTH columns. */
FOR_EACH_PROCESSOR
void slide_floats(const float *values, ptrdiff_t hop, const float *matrix, ptrdiff_t depth,
                  float *out, ptrdiff_t rows, ptrdiff_t add)
{
    all_rows(values, hop, survey(matrix, depth), out, rows, add);
}

/* How many rows' values fit in CONVERTED, in whole groups if that many do. */
INLINE ptrdiff_t rows_at_once(ptrdiff_t hop, ptrdiff_t depth)
{
    ptrdiff_t rows = (CONVERTED - depth) / hop + 1;
    return rows < MOST_ROWS ? rows : rows / MOST_ROWS * MOST_ROWS;
}

/* The same for integers. `depth` is at most CONVERTED. */
FOR_EACH_PROCESSOR
void slide_shorts(const int16_t *values, ptrdiff_t hop, const float *matrix, ptrdiff_t depth,
                  float *out, ptrdiff_t rows, ptrdiff_t add)
{
    Matrix m = survey(matrix, depth);
    float converted[CONVERTED];
    ptrdiff_t step = rows_at_once(hop, depth);
    step = step < 24 ? step : 24; /* few enough for the next ones to arrive meanwhile */
    for (ptrdiff_t row = 0; row < rows; row += step) {
        ptrdiff_t count = rows - row < step ? rows - row : step;
        for (ptrdiff_t k = 0; k < (count - 1) * hop + depth; k++)
            converted[k] = values[row * hop + k];
        for (ptrdiff_t k = 0; k < count * hop; k += 32)
            __builtin_prefetch(values + (row + count) * hop + k);
        all_rows(converted, hop, m, out + row * WIDTH, count, add);
    }
}

/* The same for pairs of I and Q. Each is multiplied by shape[0], and then by the cubic in its power
 * whose coefficients follow, the constant first. */
FOR_EACH_PROCESSOR
void slide_distorted(const float *values, ptrdiff_t hop, const float *matrix, ptrdiff_t depth,
                     float *out, ptrdiff_t rows, ptrdiff_t add, const float *shape)
{
    Matrix m = survey(matrix, depth);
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
        all_rows(converted, hop, m, out + row * WIDTH, count, add);
    }
}

#define EIGHT(s) {(s)[0], (s)[1], (s)[2], (s)[3], (s)[4], (s)[5], (s)[6], (s)[7]}
#define WIDENED(s) __builtin_convertvector(((whole)EIGHT(s)), lanes)

/* Sums of neighbouring lanes of two vectors, within each half. */
#define PAIRED(a, b)                                              \
    ((lanes){a[0], a[2], b[0], b[2], a[4], a[6], b[4], b[6]} +    \
     (lanes){a[1], a[3], b[1], b[3], a[5], a[7], b[5], b[7]})

/* Of four rows that are summed at once. The last row stands in for any that are missing. */
INLINE ptrdiff_t row_start(ptrdiff_t row, ptrdiff_t rows, ptrdiff_t hop)
{
    return (row < rows ? row : rows - 1) * hop;
}

/* Adds up the lanes of four rows' two sums, and stores at most `rows` rows. */
INLINE void store_sums(lanes sums[4][2], float *out, ptrdiff_t rows)
{
    lanes a = PAIRED(sums[0][0], sums[0][1]), b = PAIRED(sums[1][0], sums[1][1]);
    lanes c = PAIRED(sums[2][0], sums[2][1]), d = PAIRED(sums[3][0], sums[3][1]);
    a = PAIRED(a, b), c = PAIRED(c, d);
    a = (lanes){a[0], a[1], a[2], a[3], c[0], c[1], c[2], c[3]} +
        (lanes){a[4], a[5], a[6], a[7], c[4], c[5], c[6], c[7]};
    if (rows >= 4)
        *(lanes *)out = a;
    else
        for (ptrdiff_t k = 0; k < 2 * rows; k++)
            out[k] = a[k];
}

INLINE ptrdiff_t without_last_zeros(const float *taps, ptrdiff_t depth)
{
    ptrdiff_t used = depth;
    while (used && is_zero(taps + used - LANES) && is_zero(taps + depth + used - LANES))
        used -= LANES;
    return used;
}

/* out[row] = taps @ values[row * hop:][:depth], where `taps` is (2, depth) and `depth` a multiple
 * of LANES. */
INLINE void dot_rows(const void *values, int shorts, ptrdiff_t hop, const float *taps,
                     ptrdiff_t depth, float *out, ptrdiff_t rows)
{
    ptrdiff_t used = without_last_zeros(taps, depth);
    for (ptrdiff_t row = 0; row < rows; row += 4) {
        lanes sums[4][2] = {{{0}}};
        for (ptrdiff_t k = 0; k < used; k += LANES)
            UNROLLED for (int r = 0; r < 4; r++) {
                ptrdiff_t at = row_start(row + r, rows, hop) + k;
                lanes x = shorts ? WIDENED((const int16_t *)values + at)
                                 : *(const lanes *)((const float *)values + at);
                UNROLLED for (int v = 0; v < 2; v++)
                    sums[r][v] += x * *(const lanes *)(taps + v * depth + k);
            }
        store_sums(sums, out + 2 * row, rows - row);
    }
}

#ifdef MAY_HAVE_AVX2
/* The same in integers, which is a third faster. It declines, with 0, if rounding the taps would
 * cost any more than 2^-12 of the largest. */
__attribute__((target("avx2")))
static int dot_rounded(const int16_t *values, ptrdiff_t hop, const float *taps, ptrdiff_t depth,
                       float *out, ptrdiff_t rows)
{
    ptrdiff_t used = (without_last_zeros(taps, depth) + WIDTH - 1) / WIDTH * WIDTH;
    if (used > depth || used > CONVERTED)
        return 0;
    /* No lane's sum may overflow, whatever the samples. */
    float by_lane[2][LANES] = {{0}}, heaviest = 0, largest = 0;
    for (int v = 0; v < 2; v++)
        for (ptrdiff_t k = 0; k < used; k++) {
            float size = __builtin_fabsf(taps[v * depth + k]);
            float sum = by_lane[v][k / 2 % LANES] += size;
            heaviest = sum > heaviest ? sum : heaviest, largest = size > largest ? size : largest;
        }
    float scale = 64000 / (heaviest > 2 * largest ? heaviest : 2 * largest);
    if (!(scale * largest >= 2048))
        return 0;
    int16_t rounded[2][CONVERTED];
    for (int v = 0; v < 2; v++)
        for (ptrdiff_t k = 0; k < used; k++)
            rounded[v][k] = _mm_cvtss_si32(_mm_set_ss(scale * taps[v * depth + k]));

    for (ptrdiff_t row = 0; row < rows; row += 4) {
        whole exact[4][2] = {{{0}}};
        for (ptrdiff_t k = 0; k < used; k += WIDTH) {
            __builtin_prefetch(values + (row + 16) * hop + 2 * k);
            UNROLLED for (int r = 0; r < 4; r++) {
                const int16_t *x = values + row_start(row + r, rows, hop) + k;
                UNROLLED for (int v = 0; v < 2; v++)
                    exact[r][v] += (whole)_mm256_madd_epi16(
                        *(const __m256i_u *)x, *(const __m256i_u *)(rounded[v] + k));
            }
        }
        lanes sums[4][2];
        UNROLLED for (int r = 0; r < 4; r++)
            UNROLLED for (int v = 0; v < 2; v++)
                sums[r][v] = __builtin_convertvector(exact[r][v], lanes) * (1 / scale);
        store_sums(sums, out + 2 * row, rows - row);
    }
    return 1;
}
#endif

FOR_EACH_PROCESSOR
void dot_floats(const float *values, ptrdiff_t hop, const float *taps, ptrdiff_t depth, float *out,
                ptrdiff_t rows)
{
    dot_rows(values, 0, hop, taps, depth, out, rows);
}

FOR_EACH_PROCESSOR
void dot_shorts(const int16_t *values, ptrdiff_t hop, const float *taps, ptrdiff_t depth,
                float *out, ptrdiff_t rows)
{
#ifdef MAY_HAVE_AVX2
    if (__builtin_cpu_supports("avx2") && dot_rounded(values, hop, taps, depth, out, rows))
        return;
#endif
    dot_rows(values, 1, hop, taps, depth, out, rows);
}

INLINE float bend_power(const float *a, const float *b, const float *c)
{
    float real = (c[0] - b[0]) - (b[0] - a[0]), imag = (c[1] - b[1]) - (b[1] - a[1]);
    return real * real + imag * imag;
}

/* out[row, k] += gains[k] * |second difference of spectra[row, first + k:][:3]|^2, for k under
 * `bins`. Each spectrum is a circle of `size` complex values. */
FOR_EACH_PROCESSOR
void add_hann_power(const float *restrict spectra, ptrdiff_t size, ptrdiff_t first,
                    const float *restrict gains, ptrdiff_t bins, float *restrict out,
                    ptrdiff_t rows)
{
    for (; rows--; spectra += 2 * size, out += bins)
        for (ptrdiff_t k = 0, at = first; k < bins; at = 0) {
            ptrdiff_t run = size - 2 - at < bins - k ? size - 2 - at : bins - k;
            for (; run > 0; run--, k++, at++)
                out[k] += gains[k] *
                          bend_power(spectra + 2 * at, spectra + 2 * at + 2, spectra + 2 * at + 4);
            const float *last = spectra + 2 * size - 2;
            if (at == size - 2 && k < bins)
                out[k] += gains[k] * bend_power(last - 2, last, spectra), k++;
            if (k < bins)
                out[k] += gains[k] * bend_power(last, spectra, spectra + 2), k++;
        }
}

/* As `cross_sums` in loops.py, for one pair of signals. */
AT_ANY_WIDTH
void add_products(const float *first, const float *second, ptrdiff_t blocks, float *restrict out,
                  ptrdiff_t size)
{
    for (; blocks--; first += 2 * size, second += 2 * size)
        for (ptrdiff_t n = 0; n < 2 * size; n += 2) {
            out[n] += first[n] * second[n] + first[n + 1] * second[n + 1];
            out[n + 1] += first[n] * second[n + 1] - first[n + 1] * second[n];
        }
}

/* As `picked_hashes` in loops.py, for `count` places. It stores those picked in `found` and their
 * hashes in found[count:], and returns how many there are. */
int find_hashes(const uint64_t *words, ptrdiff_t count, const uint64_t *mix, ptrdiff_t size,
                ptrdiff_t one_in, uint64_t *found)
{
    uint64_t least = -(((uint64_t)1 << 63) / one_in * 2), *keys = found + count;
    ptrdiff_t picked = 0;
    for (ptrdiff_t k = 0; k < count; k++) {
        found[picked] = k;
        picked += (words[k] - words[k + 1]) * mix[0] >= least;
    }
    for (ptrdiff_t n = 0; n < picked; n++) {
        uint64_t key = 0;
        for (ptrdiff_t k = 0; k < size; k++)
            key += __builtin_bswap64(words[found[n] + k]) * mix[k];
        keys[n] = key;
    }
    return picked;
}

/* The simulator's loops follow. Their complex values are pairs of floats, and they work in pieces
 * that stay in the first cache. */
enum { PIECE = 256, SPAN = 7 };

/* -log(x), for x in (0, 1]: the exponent, and a series for what is left, which is near 1. */
INLINE float minus_log(float x)
{
    union { float value; int32_t bits; } left = {x};
    int32_t exponent = (left.bits - 0x3f3504f3) >> 23; /* those are the bits of sqrt(1/2) */
    left.bits -= exponent * (1 << 23);
    float s = (1 - left.value) / (1 + left.value), q = s * s;
    return s * (2 + q * (2.f / 3 + q * (2.f / 5 + q * (2.f / 7)))) - 0.69314718f * exponent;
}

/* exp(2 pi j turn), within half a cycle: Taylor's series within an eighth, and whole quarters. */
INLINE void phasor(float turn, float radius, float *out)
{
    float quarters = __builtin_rintf(4 * turn), x = 6.28318531f * (turn - 0.25f * quarters), q = x * x;
    float sine = x + x * q * (-1.f / 6 + q * (1.f / 120 + q * (-1.f / 5040 + q * (1.f / 362880))));
    float cosine = 1 + q * (-1.f / 2 + q * (1.f / 24 + q * (-1.f / 720 + q * (1.f / 40320))));
    float real = 1 - __builtin_fabsf(quarters), imag = quarters * (1 + real);
    out[0] = radius * (real * cosine - imag * sine), out[1] = radius * (real * sine + imag * cosine);
}

/* As `_box_muller` in signals.py, for at most a piece. */
INLINE void box_muller(const uint64_t *restrict draws, float power, float *restrict out, int size)
{
    int32_t high[PIECE], low[PIECE];
    for (int n = 0; n < size; n++)
        high[n] = draws[n] >> 32, low[n] = draws[n];
    for (int n = 0; n < size; n++) {
        float share = __builtin_fabsf(high[n] + 0.5f) * 0x1p-31f;
        phasor(low[n] * 0x1p-32f, __builtin_sqrtf(power * minus_log(share)), out + 2 * n);
    }
}

AT_ANY_WIDTH
void shape_noise(const uint64_t *draws, const float *power, float *out, ptrdiff_t count)
{
    for (ptrdiff_t at = 0; at < count; at += PIECE)
        box_muller(draws + at, *power, out + 2 * at, count - at < PIECE ? count - at : PIECE);
}

/* As `white_noise` in signals.py, for one row. `counter` holds its first value and its step. */
AT_ANY_WIDTH
void draw_noise(const uint64_t *counter, const float *power, float *out, ptrdiff_t count)
{
    uint64_t state = counter[0], step = counter[1], draws[PIECE];
    for (ptrdiff_t at = 0; at < count; at += PIECE) {
        int size = count - at < PIECE ? count - at : PIECE;
        for (int n = 0; n < size; n++, state += step) {
            uint64_t z = (state ^ state >> 30) * 0xbf58476d1ce4e5b9;
            z = (z ^ z >> 27) * 0x94d049bb133111eb, draws[n] = z ^ z >> 31;
        }
        box_muller(draws, *power, out + 2 * at, size);
    }
}

/* As `rotation` in signals.py. */
AT_ANY_WIDTH
void rotate_cycles(const double *restrict cycles, float *restrict out, ptrdiff_t count)
{
    for (ptrdiff_t n = 0; n < count; n++)
        phasor(cycles[n] - __builtin_rint(cycles[n]), 1, out + 2 * n);
}

/* As `glide` in signals.py, for one antenna whose two phases are `length` samples each. */
AT_ANY_WIDTH
void glide_filter(const float *restrict phases, ptrdiff_t length, const int64_t *starts,
                  const float *restrict taps, ptrdiff_t blocks, ptrdiff_t size, float *restrict out)
{
    for (; blocks--; taps += 4 * SPAN, out += 2 * size) {
        const float *even = phases + 2 * *starts++, *odd = even + 2 * length;
        for (int n = 0; n < 2 * (int)size; n++) {
            float sums[4] = {0};
            UNROLLED for (int k = 0; k < SPAN; k++)
                UNROLLED for (int row = 0; row < 4; row++)
                    sums[row] += taps[row * SPAN + k] * (row % 2 ? odd : even)[n + 2 * k];
            out[n] = sums[0] + sums[1] + (float)(n >> 1) * (sums[2] + sums[3]);
        }
    }
}

/* The real and the imaginary part of the product of two complex values. */
#define REAL(a, b) ((a)[0] * (b)[0] - (a)[1] * (b)[1])
#define IMAG(a, b) ((a)[0] * (b)[1] + (a)[1] * (b)[0])
#define EACH_PAIR(n, size) for (ptrdiff_t n = 0; n < 2 * (size); n += 2)

/* As `add_turned` in signals.py. Each row of `matrix` ends in its constant. `wander` may be NULL. */
AT_ANY_WIDTH
void add_turned(const float *restrict matrix, const float *const *copies, ptrdiff_t columns,
                const double *restrict cycles, const float *restrict wander, float *restrict out,
                ptrdiff_t stride, ptrdiff_t rows, ptrdiff_t count)
{
    for (ptrdiff_t at = 0; at < count; at += PIECE) {
        ptrdiff_t size = count - at < PIECE ? count - at : PIECE;
        float turn[2 * PIECE], wandering[2 * PIECE], sum[2 * PIECE];
        for (int n = 0; n < (int)size; n++) {
            double time = (double)at + n, phase = cycles[0] + time * (cycles[1] + time * cycles[2]);
            phasor(phase - __builtin_rint(phase), 1, turn + 2 * n);
        }
        if (wander)
            EACH_PAIR(n, size) {
                wandering[n] = REAL(turn + n, wander + 2 * at + n);
                wandering[n + 1] = IMAG(turn + n, wander + 2 * at + n);
            }
        const float *by = wander ? wandering : turn;
        for (ptrdiff_t row = 0; row < rows; row++) {
            const float *weights = matrix + 2 * row * (columns + 1), *line = weights + 2 * columns;
            float *into = out + 2 * (row * stride + at);
            if (!columns) {
                EACH_PAIR(n, size) into[n] += REAL(line, by + n), into[n + 1] += IMAG(line, by + n);
                continue;
            }
            EACH_PAIR(n, size) sum[n] = line[0], sum[n + 1] = line[1];
            for (ptrdiff_t k = 0; k < columns; k++, weights += 2) {
                const float *restrict x = copies[k] + 2 * at;
                EACH_PAIR(n, size) sum[n] += REAL(weights, x + n), sum[n + 1] += IMAG(weights, x + n);
            }
            EACH_PAIR(n, size) into[n] += REAL(sum + n, by + n), into[n + 1] += IMAG(sum + n, by + n);
        }
    }
}

INLINE float converted(float value, float steps)
{
    float top = steps ? 1 - 1 / steps : 1;
    value = value < -1 ? -1 : value;
    value = value > top ? top : value;
    /* An integer has no negative zero. */
    return steps ? __builtin_rintf(value * steps) * (1 / steps) + 0.f : value;
}

/* As `digitise` in signals.py, for one row. `chain` holds the gain, the steps, the image and the DC. */
AT_ANY_WIDTH
void digitise_row(const float *restrict samples, const float *restrict chain, float *restrict out,
                  ptrdiff_t count)
{
    float gain = chain[0], steps = chain[1];
    const float *image = chain + 2, *dc = chain + 4;
    for (ptrdiff_t at = 0; at < count; at += PIECE, samples += 2 * PIECE, out += 2 * PIECE) {
        ptrdiff_t size = count - at < PIECE ? count - at : PIECE;
        float analogue[2 * PIECE];
        EACH_PAIR(n, size) {
            float real = gain * samples[n], imag = gain * samples[n + 1];
            analogue[n] = real + (image[0] * real + image[1] * imag) + dc[0];
            analogue[n + 1] = imag + (image[1] * real - image[0] * imag) + dc[1];
        }
        for (ptrdiff_t n = 0; n < 2 * size; n++)
            out[n] = converted(analogue[n], steps);
    }
}
