/* Many Gaussians on one grid: a blur, and a mixture fitted to a spectrum. */
#include "linear.h"

INLINE vec bell(vec x, double top) { return exponential(clip(top - 0.5 * x * x, all(-200), all(0))); }

/* Row c of a blur is weights * exp(-((omega - centres[c])/widths[c])²/2), scaled to a sum of 1. It is left in `row`
 * from span[0] to span[1], which is 9 widths to either side. omega, weights and row are padded. */
static void blur_row(i64 points, const double *omega, const double *weights, double centre, double width, double *row,
                     i64 *span) {
    const i64 near = rank(points - 1, omega, centre); /* the blur may be narrower than a step */
    const double distance = fmin(fabs(omega[near] - centre), fabs(omega[near - (near > 0)] - centre));
    const double top = 0.5 * pow(distance / width, 2), reach = distance + 9 * width;
    const i64 from = span[0] = rank(points, omega, centre - reach) & -LANES;
    const i64 to = span[1] = padded(rank(points, omega, centre + reach));
    vec sum = all(0);
    for (i64 j = from; j < to; j += LANES)
        sum += AT(row + j) = AT(weights + j) * bell((AT(omega + j) - centre) * (1 / width), top);
    const double scale = 1 / total(sum);
    for (i64 j = from; j < to; j += LANES) AT(row + j) *= scale;
}

/* out (cells, size) = blur @ matrix.T, for a matrix (size, points) with padded rows. */
EXPORT i64 blur_columns(i64 points, const double *omega, const double *weights, i64 cells, const double *centres,
                        const double *widths, i64 size, const double *matrix, double *out) {
    double *row = malloc(8 * padded(points));
    if (!row) return NO_MEMORY;
    for (i64 c = 0, span[2]; c < cells; c++) {
        blur_row(points, omega, weights, centres[c], widths[c], row, span);
        project(size, 1, matrix, row, padded(points), span[0], span[1], out + c * size, 0);
    }
    free(row);
    return 0;
}

#define GROUP 16 /* neighbouring rows of a blur, which cover nearly the same frequencies */

INLINE void spread(int images, int vectors, const double *hidden, i64 cells, i64 count, const double *rows, i64 length,
                   double *out) {
    vec sum[4][3];
    for (int b = 0; b < images; b++)
        for (int v = 0; v < vectors; v++) sum[b][v] = AT(out + b * length + LANES * v);
    for (i64 c = 0; c < count; c++)
        for (int b = 0; b < images; b++)
            for (int v = 0; v < vectors; v++) sum[b][v] += hidden[b * cells + c] * AT(rows + c * length + LANES * v);
    for (int b = 0; b < images; b++)
        for (int v = 0; v < vectors; v++) AT(out + b * length + LANES * v) = sum[b][v];
}

/* out (count, padded points) += hidden (count, cells) @ blur, without the zeros of the blur. */
EXPORT i64 blur_images(i64 points, const double *omega, const double *weights, i64 cells, const double *centres,
                       const double *widths, i64 count, const double *hidden, double *out) {
    const i64 length = padded(points);
    double *rows = calloc(GROUP * length, 8);
    if (!rows) return NO_MEMORY;
    i64 work = 0;
    for (i64 first = 0; first < cells; first += GROUP) {
        const i64 held = cells - first < GROUP ? cells - first : GROUP;
        i64 from = length, to = 0, span[2];
        for (i64 c = 0; c < held; c++) {
            blur_row(points, omega, weights, centres[first + c], widths[first + c], rows + c * length, span);
            from = span[0] < from ? span[0] : from, to = span[1] > to ? span[1] : to;
        }
        for (i64 b = 0; b < count; b += count - b < 4 ? 1 : 4)
            for (i64 j = from; j < to; j += to - j < 3 * LANES ? LANES : 3 * LANES) {
                const double *h = hidden + b * cells + first;
                double *x = out + b * length + j;
                if (count - b < 4 && to - j < 3 * LANES) spread(1, 1, h, cells, held, rows + j, length, x);
                else if (count - b < 4) spread(1, 3, h, cells, held, rows + j, length, x);
                else if (to - j < 3 * LANES) spread(4, 1, h, cells, held, rows + j, length, x);
                else spread(4, 3, h, cells, held, rows + j, length, x);
            }
        for (i64 c = 0; c < held; c++) memset(rows + c * length + from, 0, 8 * (to - from));
        work += count * held * (to - from);
    }
    free(rows);
    return work;
}

#define AT_REST 1e-3 /* of its width: a mixture is finished when no Gaussian moves or widens by more */

/* Improve `count` Gaussians (weight, position, width) by steps of expectation-maximisation; none gets narrower than
 * `least`. omega and mass are padded. */
EXPORT i64 fit_mixture(i64 points, const double *omega, const double *mass, i64 count, double *peaks, double least,
                       i64 steps) {
    const i64 length = padded(points);
    Arena arena = {0};
    double *shares, *scale;
    do {
        shares = take(&arena, count * length), scale = take(&arena, length);
    } while (was_measured(&arena));
    if (!arena.block) return NO_MEMORY;
    for (i64 step = 0, moved = 1; step < steps && moved; step++) {
        moved = 0;
        memset(scale, 0, 8 * length);
        for (i64 k = 0; k < count; k++) {
            const double height = peaks[3 * k] / peaks[3 * k + 2], position = peaks[3 * k + 1],
                         sharp = 1 / peaks[3 * k + 2];
            for (i64 j = 0; j < length; j += LANES)
                AT(scale + j) += AT(shares + k * length + j) =
                    height * bell((AT(omega + j) - position) * sharp, 0) + 1e-30;
        }
        for (i64 j = 0; j < length; j += LANES) AT(scale + j) = AT(mass + j) / AT(scale + j);
        for (i64 k = 0; k < count; k++) {
            double *p = peaks + 3 * k;
            vec weight = all(0), first = weight, second = weight;
            for (i64 j = 0; j < length; j += LANES) {
                vec share = AT(shares + k * length + j) * AT(scale + j), x = AT(omega + j) - p[1];
                weight += share, first += share * x, second += share * x * x;
            }
            double shift = total(first) / (p[0] = total(weight));
            const double width = sqrt(fmax(total(second) / p[0] - shift * shift, 0) + least * least);
            moved |= fabs(shift) + fabs(width - p[2]) > AT_REST * width;
            p[1] += shift, p[2] = width;
        }
    }
    free(arena.block);
    return 0;
}
