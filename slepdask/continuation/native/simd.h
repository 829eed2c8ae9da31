/* Four or eight doubles at a time, in the vector extensions of GCC and Clang.
 * Rows are padded to a multiple of eight in every build, so that callers need not know which one runs. */
#pragma once

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif

typedef int64_t i64;
typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));

#define AT(pointer) (*(vec *)(pointer))
#define QUAD(pointer) (*(quad *)(pointer))
#define PI 3.14159265358979323846
#define NO_MEMORY (-1) /* what an exported function returns instead of its count of multiply-adds */

INLINE i64 padded(i64 n) { return (n + 7) & -8; }
INLINE vec all(double x) { return x - (vec){0}; }
INLINE double quad_total(quad x) { return (x[0] + x[2]) + (x[1] + x[3]); }
INLINE vec choose(mask where, vec yes, vec no) { return (vec)((where & (mask)yes) | (~where & (mask)no)); }
INLINE vec magnitude(vec x) { return (vec)((mask)x & INT64_MAX); }

/* In `greater` and `lesser`, a NaN in b comes through. `totals` gives the `total` of each of LANES vectors. */
#if LANES == 8
#include <immintrin.h>
INLINE vec lane_numbers(void) { return (vec){0, 1, 2, 3, 4, 5, 6, 7}; }
INLINE double total(vec x) { return _mm512_reduce_add_pd(x); }
INLINE vec greater(vec a, vec b) { return _mm512_max_pd(a, b); }
INLINE vec lesser(vec a, vec b) { return _mm512_min_pd(a, b); }
INLINE vec root(vec x) { return _mm512_sqrt_pd(x); }
INLINE vec add_pairs(vec a, vec b) { return _mm512_unpacklo_pd(a, b) + _mm512_unpackhi_pd(a, b); }
INLINE vec add_quarters(vec a, vec b) { return _mm512_shuffle_f64x2(a, b, 0x88) + _mm512_shuffle_f64x2(a, b, 0xdd); }
INLINE vec totals(const vec *x) {
    const vec low = add_quarters(add_pairs(x[0], x[1]), add_pairs(x[2], x[3]));
    return add_quarters(low, add_quarters(add_pairs(x[4], x[5]), add_pairs(x[6], x[7])));
}
#else
INLINE vec lane_numbers(void) { return (vec){0, 1, 2, 3}; }
INLINE double total(vec x) { return quad_total(x); }
INLINE vec totals(const vec *x) { return (vec){total(x[0]), total(x[1]), total(x[2]), total(x[3])}; }
INLINE vec root(vec x) { return (vec){sqrt(x[0]), sqrt(x[1]), sqrt(x[2]), sqrt(x[3])}; }
#ifdef __AVX__
INLINE vec greater(vec a, vec b) { return __builtin_ia32_maxpd256(a, b); }
INLINE vec lesser(vec a, vec b) { return __builtin_ia32_minpd256(a, b); }
#else
INLINE vec greater(vec a, vec b) { return choose(a > b, a, b); }
INLINE vec lesser(vec a, vec b) { return choose(a < b, a, b); }
#endif
#endif
INLINE vec clip(vec x, vec low, vec high) { return lesser(high, greater(low, x)); }
INLINE double how_many(mask where) { return total(choose(where, all(1), all(0))); }

/* For |x| < 700, to two units in the last place: 2^k times Taylor's series of the rest. */
INLINE vec exponential(vec x) {
    const double rounder = 0x1.8p52; /* adding it leaves the nearest integer in the low bits */
    vec shifted = x * 1.4426950408889634 + rounder, k = shifted - rounder;
    vec r = (x - k * 0x1.62e42feep-1) - k * 0x1.a39ef35793c76p-33;
    vec r2 = r * r, r4 = r2 * r2;
    vec low = (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
    vec middle = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
    vec high = (1. / 3628800 + r * (1. / 39916800)) + r2 * (1. / 479001600);
    vec series = 1 + (r + r2 * (low + r4 * (middle + r4 * high)));
    return (vec)((bits)series + ((bits)shifted << 52));
}

/* log(1 + x) for 0 <= x <= 1, as 2 atanh(x/(2 + x)). */
INLINE vec log_one_plus(vec x) {
    vec s = x / (2 + x), q = s * s, q2 = q * q, even = all(1. / 25), odd = all(1. / 27);
    for (int k = 21; k > 0; k -= 4) even = even * q2 + 1. / k, odd = odd * q2 + 1. / (k + 2);
    return 2 * s * (even + q * odd);
}

/* For a normal x > 0: its binary exponent, and the series above for the rest. */
INLINE vec logarithm(vec x) {
    const vec exponent = (vec)(((bits)x >> 52) | (bits)all(0x1p52)) - (0x1p52 + 1023);
    const vec rest = (vec)(((bits)x & 0xfffffffffffff) | (bits)all(1));
    return exponent * 0.69314718055994531 + log_one_plus(rest - 1);
}

INLINE double dot(i64 n, const double *a, const double *b) {
    vec sum = all(0);
    for (i64 j = 0; j < n; j += LANES) sum += AT(a + j) * AT(b + j);
    return total(sum);
}

/* The number of values in the increasing `grid` that lie below x. */
INLINE i64 rank(i64 n, const double *grid, double x) {
    i64 low = 0;
    while (n > 0) {
        i64 half = n / 2;
        if (grid[low + half] < x) low += half + 1, n -= half + 1;
        else n = half;
    }
    return low;
}

/* All work arrays of one call come from one zeroed block: lay them out once to measure it, and once more in it. */
typedef struct {
    char *block;
    size_t used;
} Arena;

/* The address sanitizer sees only a block's ends. For it, the parts lie apart, and all between them is poisoned. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define GUARD_BYTES 256
#else
#define GUARD_BYTES 0
#define ASAN_POISON_MEMORY_REGION(start, bytes) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(start, bytes) ((void)0)
#endif

INLINE void *take(Arena *arena, i64 doubles) {
    uintptr_t at = (((uintptr_t)arena->block + 63) & ~(uintptr_t)63) + arena->used;
    arena->used += ((8 * (size_t)doubles + 63) & ~(size_t)63) + GUARD_BYTES;
    if (arena->block) ASAN_UNPOISON_MEMORY_REGION((void *)at, 8 * (size_t)doubles);
    return (void *)at;
}

INLINE vec *take_vectors(Arena *arena, i64 count) { return take(arena, LANES * count); }

INLINE int allocate(Arena *arena) {
    arena->block = calloc(arena->used + 64, 1);
    if (arena->block) ASAN_POISON_MEMORY_REGION(arena->block, arena->used + 64);
    arena->used = 0;
    return arena->block != NULL;
}

/* For a layout that stands in its function: `do { ... take ... } while (was_measured(&arena));` runs it twice.
 * The block is then NULL if there is no memory. */
INLINE int was_measured(Arena *arena) { return !arena->block && allocate(arena); }
