/* Means of the models' spectra; see methods/averaging.py. */
#include "simd.h"

/* Each row of `mean` (count, points) moves by its share of the way to that row of x. */
EXPORT i64 blend_rows(i64 count, i64 points, const double *shares, const double *restrict x, double *restrict mean) {
    for (i64 b = 0; b < count; b++, x += points, mean += points) {
        const double share = shares[b];
        for (i64 j = 0; j < points; j++) mean[j] = (1 - share) * mean[j] + share * x[j];
    }
    return 0;
}

/* The weighted mean of the padded rows x (count, length), without the part `trimmed` of the weight at either end.
 * The rows are so few that adding up the weight below each value is sooner done than sorting. */
EXPORT i64 trimmed_mean(i64 count, i64 length, const double *x, const double *weights, double trimmed, double *mean) {
    const vec low = all(trimmed), high = all(1 - trimmed);
    for (i64 j = 0; j < length; j += LANES) {
        vec sum = all(0);
        for (i64 k = 0; k < count; k++) {
            const vec own = AT(x + k * length + j);
            vec below = all(0);
            for (i64 i = 0; i < k; i++) below += choose(AT(x + i * length + j) <= own, all(weights[i]), all(0));
            for (i64 i = k + 1; i < count; i++) below += choose(AT(x + i * length + j) < own, all(weights[i]), all(0));
            sum += own * (clip(below + weights[k], low, high) - clip(below, low, high));
        }
        AT(mean + j) = sum / (high - low);
    }
    return 0;
}
