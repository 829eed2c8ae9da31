/* The standard deviation and the order statistics of columns; see uncertainty/scatter.py.
 * A few ranks are found several times sooner than a column is sorted. */
#include "simd.h"

typedef uint64_t u64;

#define MOST_BUCKETS 1024
#define FEW 16     /* keys are sorted by insertion */
#define TOGETHER 8 /* columns, which share a line of the cache */

/* Integers in the order of the numbers that they stand for, and back. */
INLINE u64 key_of(u64 number) { return number ^ (-(number >> 63) | (u64)1 << 63); }
INLINE u64 number_of(u64 key) { return key ^ (((key >> 63) - 1) | (u64)1 << 63); }

/* The keys of these rising ranks, where the smallest key has the rank `first`. The keys are dealt into buckets of equal
 * width in `room`, and those buckets that hold a wanted rank are treated alike. Both arrays are overwritten. */
static void pick(i64 count, u64 *keys, u64 *room, i64 first, i64 wanted, const i64 *ranks, u64 *found) {
    u64 low = keys[0], high = low;
    for (i64 i = 1; i < count; i++) low = keys[i] < low ? keys[i] : low, high = keys[i] > high ? keys[i] : high;
    if (count <= FEW || low == high) {
        for (i64 i = 1; i < count && low < high; i++) {
            const u64 key = keys[i];
            i64 place = i;
            for (; place && keys[place - 1] > key; place--) keys[place] = keys[place - 1];
            keys[place] = key;
        }
        for (i64 k = 0; k < wanted; k++) found[k] = keys[ranks[k] - first];
        return;
    }
    const u64 buckets = count < MOST_BUCKETS ? count : MOST_BUCKETS;
    int shift = 0;
    while ((high - low) >> shift >= buckets) shift += (high - low) >> shift >> 8 >= buckets ? 8 : 1;
    int32_t ends[MOST_BUCKETS + 1]; /* first the counts, then where each bucket begins, and at last where it ends */
    memset(ends, 0, 4 * (buckets + 1));
    for (i64 i = 0; i < count; i++) ends[((keys[i] - low) >> shift) + 1]++;
    for (u64 b = 1; b < buckets; b++) ends[b] += ends[b - 1];
    for (i64 i = 0; i < count; i++) room[ends[(keys[i] - low) >> shift]++] = keys[i];
    for (i64 k = 0, b = 0, inside; k < wanted; k += inside) {
        while (first + ends[b] <= ranks[k]) b++;
        for (inside = 1; k + inside < wanted && ranks[k + inside] < first + ends[b];) inside++;
        const i64 start = b ? ends[b - 1] : 0;
        pick(ends[b] - start, room + start, keys + start, first + start, inside, ranks + k, found + k);
    }
}

/* Of values that are padded with copies of the first. They are scaled so that no square overflows or vanishes. */
static double standard_deviation(i64 count, const double *values) {
    const double origin = values[0];
    vec sum = all(0), squares = sum, furthest = sum;
    for (i64 i = 0; i < count; i += LANES) furthest = greater(furthest, magnitude(AT(values + i) - origin));
    const double unit = fmax(total(furthest), 1e-300), scale = 1 / unit;
    for (i64 i = 0; i < count; i += LANES) sum += (AT(values + i) - origin) * scale;
    const double mean = total(sum) / count;
    for (i64 i = 0; i < count; i += LANES) {
        const vec deviation = (AT(values + i) - origin) * scale - mean;
        squares += choose(lane_numbers() < (double)(count - i), deviation * deviation, all(0));
    }
    return unit * sqrt(total(squares) / (count - 1));
}

/* For each column of `values` (rows, columns): its standard deviation, and in a row of `found` (columns, wanted) its
 * values of these rising ranks. */
EXPORT i64 column_statistics(i64 rows, i64 columns, const double *values, i64 wanted, const i64 *ranks,
                             double *deviations, double *found) {
    const i64 length = padded(rows) + 8; /* the columns then begin in different sets of the cache */
    Arena arena = {0};
    double *some;
    u64 *keys, *room, *picked;
    do {
        some = take(&arena, TOGETHER * length);
        keys = take(&arena, length), room = take(&arena, length), picked = take(&arena, wanted);
    } while (was_measured(&arena));
    if (!arena.block) return NO_MEMORY;
    for (i64 first = 0; first < columns; first += TOGETHER) {
        const i64 held = columns - first < TOGETHER ? columns - first : TOGETHER;
        for (i64 i = 0; i < length; i++)
            for (i64 j = 0; j < held; j++) some[j * length + i] = values[(i < rows ? i : 0) * columns + first + j];
        for (i64 j = 0; j < held; j++) {
            deviations[first + j] = standard_deviation(rows, some + j * length);
            memcpy(keys, some + j * length, 8 * rows);
            for (i64 i = 0; i < rows; i++) keys[i] = key_of(keys[i]);
            pick(rows, keys, room, 0, wanted, ranks, picked);
            for (i64 k = 0; k < wanted; k++) picked[k] = number_of(picked[k]);
            memcpy(found + (first + j) * wanted, picked, 8 * wanted);
        }
    }
    free(arena.block);
    return 0;
}
