/* Whether this processor can run the build for AVX2 and FMA. */
#include "simd.h"

#ifdef __x86_64__
#include <cpuid.h>

EXPORT i64 has_avx2(void) {
    unsigned a, b, c, d;
    const unsigned needed = bit_FMA | bit_AVX | bit_OSXSAVE;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & needed) != needed) return 0;
    __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0)); /* whether the system saves the wide registers */
    return (a & 6) == 6 && __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
}
#else
EXPORT i64 has_avx2(void) { return 0; }
#endif
