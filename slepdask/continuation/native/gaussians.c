/* Many Gaussians on one grid: the rows of a blur, and a mixture fitted to a spectrum. */
#include "simd.h"

INLINE v4 bell(v4 x, double top) { return exponential(clip(top - 0.5 * x * x, all(-200), all(0))); }

/* rows[c] = weights * exp(-((omega - centres[c])/widths[c])²/2), scaled to a sum of 1. `rows` starts as zeros, and
 * stays so beyond 9 widths. omega and weights have `length` values, a multiple of four. */
EXPORT i64 blur_rows(i64 points, const double *omega, const double *weights, i64 cells, const double *centres,
                     const double *widths, double *rows) {
    const i64 length = padded(points);
    for (i64 c = 0; c < cells; c++, rows += length) {
        i64 near = rank(points - 1, omega, centres[c]);
        double distance = fmin(fabs(omega[near] - centres[c]), fabs(omega[near - (near > 0)] - centres[c]));
        double top = 0.5 * pow(distance / widths[c], 2), reach = distance + 9 * widths[c]; /* a blur below the step */
        i64 from = rank(points, omega, centres[c] - reach) & ~(i64)3, to = padded(rank(points, omega, centres[c] + reach));
        v4 sum = all(0);
        for (i64 j = from; j < to; j += 4) {
            v4 x = (AT(omega + j) - centres[c]) * (1 / widths[c]);
            sum += AT(rows + j) = AT(weights + j) * bell(x, top);
        }
        for (i64 j = from; j < to; j += 4) AT(rows + j) *= 1 / total(sum);
    }
    return 0;
}

/* Improve `count` Gaussians (weight, position, width) by steps of expectation-maximisation; none gets narrower than
 * `least`. omega and mass are padded. */
EXPORT i64 fit_mixture(i64 points, const double *omega, const double *mass, i64 count, double *peaks, double least,
                       i64 steps) {
    const i64 length = padded(points);
    double *shares = malloc(8 * (count + 1) * length), *scale = shares + count * length;
    if (!shares) return NO_MEMORY;
    for (i64 step = 0; step < steps; step++) {
        memset(scale, 0, 8 * length);
        for (i64 k = 0; k < count; k++) {
            const double height = peaks[3 * k] / peaks[3 * k + 2], position = peaks[3 * k + 1], sharp = 1 / peaks[3 * k + 2];
            for (i64 j = 0; j < length; j += 4)
                AT(scale + j) += AT(shares + k * length + j) = height * bell((AT(omega + j) - position) * sharp, 0) + 1e-30;
        }
        for (i64 j = 0; j < length; j += 4) AT(scale + j) = AT(mass + j) / AT(scale + j);
        for (i64 k = 0; k < count; k++) {
            double *p = peaks + 3 * k;
            v4 weight = all(0), first = weight, second = weight;
            for (i64 j = 0; j < length; j += 4) {
                v4 share = AT(shares + k * length + j) * AT(scale + j), x = AT(omega + j) - p[1];
                weight += share, first += share * x, second += share * x * x;
            }
            double shift = total(first) / (p[0] = total(weight));
            p[1] += shift, p[2] = sqrt(fmax(total(second) / p[0] - shift * shift, 0) + least * least);
        }
    }
    free(shares);
    return 0;
}
