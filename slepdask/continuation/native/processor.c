/* Which of the builds this processor can run. */
#include "simd.h"

#ifndef SOURCES
#define SOURCES 0
#endif
EXPORT const i64 sources = SOURCES; /* the checksum of all these files, which hatch_build.py supplies */

#ifdef __x86_64__
#include <cpuid.h>

/* 0 for the portable build, 1 for AVX2 with FMA, and 2 for AVX-512. */
EXPORT i64 widest_build(void) {
    unsigned a, b, c, d, saved;
    const unsigned basic = bit_FMA | bit_AVX | bit_OSXSAVE, wide = bit_AVX512F | bit_AVX512DQ | bit_AVX512VL;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & basic) != basic) return 0;
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0)); /* the registers that the system saves */
    if ((saved & 0x06) != 0x06 || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2)) return 0;
    return (saved & 0xe0) == 0xe0 && (b & wide) == wide ? 2 : 1;
}
#else
EXPORT i64 widest_build(void) { return 0; }
#endif
