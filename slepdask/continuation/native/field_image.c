/* The spectrum of a field on the grid of real frequencies; see methods/field.py. */
#include "field.h"

#define SHARP                                                                                                          \
    0.3 /* the relative change of 1/G over a step, beyond which values at points no longer add up to its weight */

typedef struct {
    i64 points, length;
    const double *omega, *weights;
    double *re, *im; /* 1/G at the points */
} Grid;

/* Where a peak is too narrow for the grid, replace the trapezoid between points j and j + 1 by the exact integral for
 * a linear 1/G, and share it between the two points so that its centre stays. */
static void integrate_step(const Grid *g, i64 j, double weight, double *x) {
    const double re = g->re[j], im = g->im[j], next_re = g->re[j + 1], next_im = g->im[j + 1];
    const double rise_re = next_re - re, rise_im = next_im - im, rise = rise_re * rise_re + rise_im * rise_im;
    const double size = re * re + im * im, next_size = next_re * next_re + next_im * next_im;
    const double log_re = log(next_size / size) / 2, log_im = atan2(fabs(next_im), next_re) - atan2(fabs(im), re);
    const double mean_re = (log_re * rise_re + log_im * rise_im) / rise; /* of G over the step */
    const double mean_im = (log_im * rise_re - log_re * rise_im) / rise;
    const double rest_re = 1 - (re * mean_re - im * mean_im), rest_im = -(re * mean_im + im * mean_re);
    const double moment_im = (rest_im * rise_re - rest_re * rise_im) / rise; /* of t G, for t from 0 to 1 */
    const double scale = weight * (g->omega[j + 1] - g->omega[j]) / PI;
    x[j] += scale * (moment_im - mean_im - im / size / 2);
    x[j + 1] += scale * (-moment_im - next_im / next_size / 2);
}

/* x = -weights Im G/pi, from Re Delta and the density of Delta at the points. */
static void draw(const Shape *shape, const Field *f, const Grid *g, const double *real, const double *density,
                 double *x) {
    for (i64 j = 0; j < g->length; j += LANES) {
        const Complex z = {AT(g->omega + j), all(1e-100)}, delta = {AT(real + j), -PI * AT(density + j)};
        Fraction r;
        fraction(shape, f, z, delta, &r);
        AT(g->re + j) = r.reciprocal.re, AT(g->im + j) = r.reciprocal.im;
        AT(x + j) = (-f->weight / PI) * AT(g->weights + j) * r.green[0].im;
    }
    for (i64 j = 0; j < g->points - 1; j += LANES) {
        const vec re = AT(g->re + j), im = AT(g->im + j), next_re = AT(g->re + j + 1), next_im = AT(g->im + j + 1);
        const vec rise = next_re - re, least = lesser(re * re + im * im, next_re * next_re + next_im * next_im);
        const mask sharp = (rise > 0) & (rise * rise > SHARP * SHARP * least); /* it falls only across its own poles */
        for (int k = how_many(sharp) ? 0 : LANES; k < LANES && j + k < g->points - 1; k++)
            if (sharp[k]) integrate_step(g, j + k, f->weight, x);
    }
}

#define GROUP 24 /* fields whose densities go through one matrix product */

/* x (count, points) for the rows of theta. `splines` (knots, padded points) takes the density to the grid, and under
 * a continued fraction is followed, along each row, by as many columns for Re Delta. */
EXPORT i64 field_images(const i64 *shape, const double *markov, const double *trends, const double *priors,
                        const double *splines, i64 points, const double *omega, const double *weights, i64 count,
                        const double *theta, double *x) {
    const Prior p = prior_of(shape, markov, trends, priors);
    const i64 length = padded(points), columns = p.shape.depth ? 2 * length : length;
    double *densities = calloc(GROUP * (p.length + columns) + p.length + 3 * (length + LANES), 8);
    if (!densities) return NO_MEMORY;
    double *sampled = densities + GROUP * p.length, *slope = sampled + GROUP * columns, *row = slope + p.length;
    const Grid grid = {points, length, omega, weights, row + length + LANES, row + 2 * (length + LANES)};
    Field fields[GROUP];
    for (i64 first = 0; first < count; first += GROUP) {
        const i64 held = count - first < GROUP ? count - first : GROUP;
        for (i64 b = 0; b < held; b++) {
            fields[b] = (Field){.density = densities + b * p.length, .slope = slope};
            unfold(&p, theta + (first + b) * p.count, fields + b);
        }
        if (held == 1) combine(p.shape.knots, densities, splines, columns, columns, sampled);
        else multiply(padded(held), p.shape.knots, densities, p.length, splines, columns, sampled);
        for (i64 b = 0; b < held; b++) {
            const double *density = sampled + b * columns;
            if (p.shape.depth) draw(&p.shape, fields + b, &grid, density + length, density, row);
            else
                for (i64 j = 0; j < length; j += LANES) AT(row + j) = AT(density + j) * AT(weights + j);
            for (i64 j = 0; j < points; j++) x[(first + b) * points + j] = row[j] > 0 ? row[j] : 0;
        }
    }
    free(densities);
    return count * p.shape.knots * columns;
}
