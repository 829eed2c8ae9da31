/* The regression of each point's noise on that of the points before it; data/markov.py states the model.
 * The folds of a cross-validation lie side by side in the lanes of a vector. */
#include "simd.h"

#define LAGS 9 /* from 0 to the highest order */
#define FOLDS 8
#define RIDGE 1e-9            /* keeps a regression on identical neighbours solvable */
#define LEAST_INNOVATION 1e-6 /* no point is trusted to follow from its neighbours to better than 1e-3 of its error */

/* products (LAGS, points) += the sum over the rows of x[j] x[j - lag] */
EXPORT i64 lagged_products(i64 count, i64 points, const double *rows, double *products) {
    for (i64 first = 0; first < count; first += 16) { /* so many rows stay in the cache */
        const i64 last = first + 16 < count ? first + 16 : count;
        i64 j = LAGS - 1;
        for (; j + LANES <= points; j += LANES) {
            vec sums[LAGS] = {{0}};
            for (const double *x = rows + first * points + j; x < rows + last * points; x += points)
                for (int lag = 0; lag < LAGS; lag++) sums[lag] += AT(x) * AT(x - lag);
            for (int lag = 0; lag < LAGS; lag++) AT(products + lag * points + j) += sums[lag];
        }
        for (i64 k = 0; k < points; k = k == LAGS - 2 ? j : k + 1) /* the points before and after those */
            for (i64 lag = 0; lag < LAGS && lag <= k; lag++)
                for (i64 i = first; i < last; i++)
                    products[lag * points + k] += rows[i * points + k] * rows[i * points + k - lag];
    }
    return 0;
}

/* The sum over the rows of x[j - a] x[j - b], for a <= b <= j. */
INLINE vec moment(const double *products, i64 points, i64 a, i64 b, i64 j) {
    return AT(products + ((b - a) * points + j - a) * FOLDS);
}

/* A mean over an odd `width` of neighbours, mirrored at the ends; the plain mean if that is all of them. */
static void running_mean(i64 count, const vec *values, i64 width, vec *means) {
    const i64 half = width / 2;
    vec sum = all(0);
    if (width >= count) {
        for (i64 j = 0; j < count; j++) sum += values[j];
        for (i64 j = 0; j < count; j++) means[j] = sum * (1.0 / count);
        return;
    }
    for (i64 j = 0; j < half; j++) sum += 2 * values[j];
    sum += values[half];
    for (i64 j = 0; j < count; j++) {
        const i64 entering = j + half + 1, leaving = j - half;
        means[j] = sum * (1.0 / width);
        sum += values[entering < count ? entering : 2 * count - 1 - entering] -
               values[leaving < 0 ? -1 - leaving : leaving];
    }
}

/* pooled (pairs a <= b, points - order): the moments, each point's in units of their trace, averaged over `pooling`.
 * `scale` and `local` are room for one value a point. */
static void pool(const double *products, i64 points, i64 order, i64 pooling, vec *scale, vec *local, vec *pooled) {
    const i64 count = points - order;
    for (i64 j = 0; j < count; j++) {
        vec trace = all(1e-300);
        for (i64 a = 0; a <= order; a++) trace += moment(products, points, a, a, j + order);
        scale[j] = 1 / trace;
    }
    for (i64 b = 0; b <= order; b++)
        for (i64 a = 0; a <= b; a++, pooled += count) {
            for (i64 j = 0; j < count; j++) local[j] = scale[j] * moment(products, points, a, b, j + order);
            running_mean(count, local, pooling, pooled);
        }
}

/* The filter (1, -c_1, ..., -c_order) from the pooled moments of one point, which lie `stride` apart. */
static void regress(const vec *pooled, i64 stride, i64 order, vec *filter) {
    vec system[LAGS][LAGS], inverse[LAGS]; /* [b][a] for a <= b; the lags are eliminated from the highest down */
    for (i64 b = 0; b <= order; b++)
        for (i64 a = 0; a <= b; a++, pooled += stride) system[b][a] = *pooled + (a == b) * RIDGE;
    for (i64 k = order; k > 0; k--) {
        inverse[k] = 1 / system[k][k];
        for (i64 b = 1; b < k; b++)
            for (i64 a = 0; a <= b; a++) system[b][a] -= system[k][b] * inverse[k] * system[k][a];
    }
    filter[0] = all(1);
    for (i64 k = 1; k <= order; k++) {
        vec sum = system[k][0];
        for (i64 a = 1; a < k; a++) sum += system[k][a] * filter[a];
        filter[k] = -sum * inverse[k];
    }
}

/* The sum over the rows of (s u)², which is what the filter leaves of the noise at point j. */
static vec innovation(const double *products, i64 points, i64 j, i64 order, const vec *filter) {
    vec sum = LEAST_INNOVATION * moment(products, points, 0, 0, j) + 1e-200;
    for (i64 b = 0; b <= order; b++) {
        vec row = filter[b] * moment(products, points, b, b, j);
        for (i64 a = 0; a < b; a++) row += 2 * filter[a] * moment(products, points, a, b, j);
        sum += filter[b] * row;
    }
    return sum;
}

/* Regress on the lagged products `known`, and try the result on `unseen`; both are (LAGS, points, FOLDS).
 *
 * `filters` (order + 1, points, FOLDS) and `innovations` (points, FOLDS) get those of the known rows. For the variances
 * s² pooled over each of the `widths`, `scores` (count, 2, FOLDS) gets the sums of the unseen u² and of log s². */
EXPORT i64 markov_regression(i64 points, const double *known, const double *unseen, i64 order, i64 pooling, i64 count,
                             const i64 *widths, double *filters, double *innovations, double *scores) {
    Arena arena = {0};
    vec *missed, *log_variance, *smoothed, *pooled;
    do {
        missed = take_vectors(&arena, points), log_variance = take_vectors(&arena, points);
        smoothed = take_vectors(&arena, points), pooled = take_vectors(&arena, points * (order + 1) * (order + 2) / 2);
    } while (was_measured(&arena));
    if (!arena.block) return NO_MEMORY;
    for (i64 lane = 0; lane < FOLDS; lane += LANES) {
        pool(known + lane, points, order, pooling, log_variance, smoothed, pooled);
        vec filter[LAGS];
        for (i64 j = 0; j < points; j++) {
            const i64 used = j < order ? j : order; /* the first points use as many predecessors as they have */
            if (j <= order || pooling < points - order) regress(pooled + j - used, points - order, used, filter);
            for (i64 a = 0; a <= used; a++) AT(filters + (a * points + j) * FOLDS + lane) = filter[a];
            missed[j] = innovation(unseen + lane, points, j, used, filter);
            AT(innovations + j * FOLDS + lane) = innovation(known + lane, points, j, used, filter);
        }
        for (i64 j = 0; j < points; j++) log_variance[j] = logarithm(AT(innovations + j * FOLDS + lane));
        for (i64 w = 0; w < count; w++) {
            vec power = all(0), size = all(0);
            running_mean(points, log_variance, widths[w], smoothed);
            for (i64 j = 0; j < points; j++) power += missed[j] * exponential(-smoothed[j]), size += smoothed[j];
            AT(scores + 2 * w * FOLDS + lane) = power, AT(scores + (2 * w + 1) * FOLDS + lane) = size;
        }
    }
    free(arena.block);
    return 0;
}
