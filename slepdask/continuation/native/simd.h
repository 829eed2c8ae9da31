/* Four doubles at a time, in the vector extensions of GCC and Clang. Rows are padded to a multiple of four. */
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

typedef int64_t i64;
typedef double v4 __attribute__((vector_size(32), aligned(8), may_alias));
typedef int64_t m4 __attribute__((vector_size(32)));
typedef uint64_t u4 __attribute__((vector_size(32)));

#define AT(pointer) (*(v4 *)(pointer))
#define NO_MEMORY (-1) /* what an exported function returns instead of its count of multiply-adds */

INLINE i64 padded(i64 n) { return (n + 3) & ~(i64)3; }
INLINE v4 all(double x) { return (v4){x, x, x, x}; }
INLINE double total(v4 x) { return (x[0] + x[2]) + (x[1] + x[3]); }
INLINE v4 choose(m4 mask, v4 yes, v4 no) { return (v4)((mask & (m4)yes) | (~mask & (m4)no)); }
INLINE v4 magnitude(v4 x) { return (v4)((m4)x & INT64_MAX); }

/* A NaN in b comes through. */
#ifdef __AVX__
INLINE v4 greater(v4 a, v4 b) { return __builtin_ia32_maxpd256(a, b); }
INLINE v4 lesser(v4 a, v4 b) { return __builtin_ia32_minpd256(a, b); }
#else
INLINE v4 greater(v4 a, v4 b) { return choose(a > b, a, b); }
INLINE v4 lesser(v4 a, v4 b) { return choose(a < b, a, b); }
#endif
INLINE v4 clip(v4 x, v4 low, v4 high) { return lesser(high, greater(low, x)); }
INLINE v4 root(v4 x) { return (v4){sqrt(x[0]), sqrt(x[1]), sqrt(x[2]), sqrt(x[3])}; }

/* For |x| < 700, to two units in the last place: 2^k times Taylor's series of the rest. */
INLINE v4 exponential(v4 x) {
    const double rounder = 0x1.8p52; /* adding it leaves the nearest integer in the low bits */
    v4 shifted = x * 1.4426950408889634 + rounder, k = shifted - rounder;
    v4 r = (x - k * 0x1.62e42feep-1) - k * 0x1.a39ef35793c76p-33;
    v4 r2 = r * r, r4 = r2 * r2;
    v4 low = (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
    v4 middle = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
    v4 high = (1. / 3628800 + r * (1. / 39916800)) + r2 * (1. / 479001600);
    v4 series = 1 + (r + r2 * (low + r4 * (middle + r4 * high)));
    return (v4)((u4)series + ((u4)shifted << 52));
}

INLINE double dot(i64 n, const double *a, const double *b) {
    v4 sum = all(0);
    for (i64 j = 0; j < n; j += 4) sum += AT(a + j) * AT(b + j);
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

INLINE void *take(Arena *arena, i64 doubles) {
    uintptr_t at = (((uintptr_t)arena->block + 63) & ~(uintptr_t)63) + arena->used;
    arena->used += (8 * (size_t)doubles + 63) & ~(size_t)63;
    return (void *)at;
}

INLINE int allocate(Arena *arena) {
    arena->block = calloc(arena->used + 64, 1);
    arena->used = 0;
    return arena->block != NULL;
}
