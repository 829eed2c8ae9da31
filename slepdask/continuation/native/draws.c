/* The bins that numpy.random.default_rng([seed, index]).integers(n, size=n) draws; see data/measurement.py.
 * NumPy takes longer to make such a generator than the rest of a replicate's draw does. */
#include "simd.h"

typedef uint32_t u32;
typedef uint64_t u64;
typedef struct {
    u64 high, low;
} Wide;

#define POOL 4 /* words of a seed sequence */

/* The hashes of O'Neill's seed sequence. Each use moves the key on. */
INLINE u32 scramble(u32 word, u32 *key, u32 stride) {
    word = (word ^ *key) * (*key * stride);
    *key *= stride;
    return word ^ word >> 16;
}

INLINE u32 blend(u32 into, u32 word) {
    const u32 sum = 0xca01f9dd * into - 0x4973f715 * word;
    return sum ^ sum >> 16;
}

/* Four 64-bit seeds from the words of entropy. */
static void spread_entropy(i64 count, const u32 *words, u64 *seeds) {
    const u32 stride_in = 0x931e8875, stride_out = 0x58f38ded;
    u32 pool[POOL], key_in = 0x43b0d7e5, key_out = 0x8b51f9dd;
    for (i64 i = 0; i < POOL; i++) pool[i] = scramble(i < count ? words[i] : 0, &key_in, stride_in);
    for (i64 from = 0; from < POOL || from < count; from++)
        for (i64 to = 0; to < POOL; to++)
            if (to != from)
                pool[to] = blend(pool[to], scramble(from < POOL ? pool[from] : words[from], &key_in, stride_in));
    for (i64 i = 0; i < 4; i++) {
        seeds[i] = scramble(pool[2 * i % POOL], &key_out, stride_out);
        seeds[i] |= (u64)scramble(pool[(2 * i + 1) % POOL], &key_out, stride_out) << 32;
    }
}

INLINE Wide plus(Wide a, Wide b) { return (Wide){a.high + b.high + (a.low + b.low < a.low), a.low + b.low}; }

INLINE u64 upper_half_of_product(u64 a, u64 b) {
#ifdef __SIZEOF_INT128__
    return (unsigned __int128)a * b >> 64;
#else
    const u64 middle = (a >> 32) * (u32)b + ((u64)(u32)a * (u32)b >> 32), other = (u32)a * (b >> 32) + (u32)middle;
    return (a >> 32) * (b >> 32) + (middle >> 32) + (other >> 32);
#endif
}

/* A step of PCG64's linear congruence modulo 2^128. */
INLINE Wide step(Wide state, Wide increment) {
    const Wide factor = {0x2360ed051fc65da4, 0x4385df649fccf645};
    const u64 high = upper_half_of_product(state.low, factor.low) + state.high * factor.low + state.low * factor.high;
    return plus((Wide){high, state.low * factor.low}, increment);
}

/* counts (rows, n) += how often each bin is drawn for each of the indices. `seed` has 32 bits in each of its words. */
EXPORT i64 count_draws(i64 words, const i64 *seed, i64 rows, const i64 *indices, i64 n, double *counts) {
    u32 *entropy = malloc(4 * (words + 2));
    if (!entropy) return NO_MEMORY;
    for (i64 i = 0; i < words; i++) entropy[i] = seed[i];
    const u32 biased = ((u64)1 << 32) % n; /* Lemire's method rejects a product whose lower half is below this */
    for (i64 row = 0; row < rows; row++, counts += n) {
        u64 seeds[4];
        entropy[words] = indices[row], entropy[words + 1] = indices[row] >> 32;
        spread_entropy(words + 1 + (entropy[words + 1] > 0), entropy, seeds);
        const Wide increment = {seeds[2] << 1 | seeds[3] >> 63, seeds[3] << 1 | 1};
        Wide state = step(plus(increment, (Wide){seeds[0], seeds[1]}), increment);
        for (i64 drawn = 0; drawn < n;) {
            state = step(state, increment);
            const u64 folded = state.high ^ state.low, turn = state.high >> 58;
            u64 random = folded >> turn | folded << (-turn & 63);
            for (int half = 0; half < 2 && drawn < n; half++, random >>= 32) {
                const u64 product = (u64)(u32)random * n;
                if ((u32)product >= biased) counts[product >> 32]++, drawn++;
            }
        }
    }
    free(entropy);
    return 0;
}
