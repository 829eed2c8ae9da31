/* The spectrum of a field on the grid of real frequencies; see methods/field.py. */
#include "field.h"

/* The relative change of 1/G over a step, beyond which values at points no longer add up to its weight. */
#define SHARP 0.3

typedef struct {
    i64 points, length, even;
    const i64 *starts;
    const double *offsets, *omega, *weights;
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

/* The quadratic splines with these coefficients, at the points; see `Splines` in methods/knots.py. The points from
 * starts[k] on are nearest to knot k of all, from which they lie `offsets` away. `values` reaches past the grid. */
static void interpolate(const Grid *g, i64 knots, const double *coefficients, double *values) {
    const i64 count = g->even ? 2 * knots : knots;
#define OF_KNOT(k) coefficients[!g->even ? (k) : (k) < knots ? knots - 1 - (k) : (k) - knots]
    double before = OF_KNOT(0), own = before;
    for (i64 k = 0; k < count; k++) {
        const double after = k + 1 < count ? OF_KNOT(k + 1) : own;
        const double bend = (before + after) / 2 - own, rise = (after - before) / 2, middle = own + bend / 4;
        for (i64 j = g->starts[k]; j < g->starts[k + 1]; j += LANES) /* the next knot overwrites what is too much */
            AT(values + j) = middle + AT(g->offsets + j) * (rise + AT(g->offsets + j) * bend);
        before = own, own = after;
    }
#undef OF_KNOT
}

#define GROUP 24 /* fields whose densities go through one matrix product */

typedef struct {
    double *at_knots, *reals; /* the densities and Re Delta of a group */
    double *slope, *density, *row;
} Room;

static void lay_out(Room *room, Grid *g, i64 knots, i64 count, Arena *a) {
    const i64 group = count == 1 ? 1 : GROUP;
    room->at_knots = take(a, group * knots), room->reals = take(a, group * g->length), room->slope = take(a, knots);
    room->density = take(a, g->length + LANES), room->row = take(a, g->length + LANES);
    g->re = take(a, g->length + LANES), g->im = take(a, g->length + LANES);
}

/* x (count, points) for the rows of theta. Under a continued fraction, `to_real` (knots, padded points) takes the
 * density to Re Delta. */
EXPORT i64 field_images(const i64 *shape, const double *markov, const double *trends, const double *priors,
                        const double *to_real, i64 points, const double *omega, const double *weights, i64 even,
                        const i64 *starts, const double *offsets, i64 count, const double *theta, double *x) {
    const Prior p = prior_of(shape, markov, trends, priors);
    const i64 length = padded(points), knots = p.shape.knots;
    Grid grid = {points, length, even, starts, offsets, omega, weights, NULL, NULL};
    Room room;
    Arena arena = {0};
    lay_out(&room, &grid, p.length, count, &arena);
    if (!allocate(&arena)) return NO_MEMORY;
    lay_out(&room, &grid, p.length, count, &arena);

    Field fields[GROUP];
    for (i64 first = 0; first < count; first += GROUP) {
        const i64 held = count - first < GROUP ? count - first : GROUP;
        for (i64 b = 0; b < held; b++) {
            fields[b] = (Field){.density = room.at_knots + b * p.length, .slope = room.slope};
            unfold(&p, theta + (first + b) * p.count, fields + b);
        }
        if (p.shape.depth && held == 1) combine(knots, room.at_knots, to_real, length, length, room.reals);
        else if (p.shape.depth)
            multiply(padded(held), knots, room.at_knots, p.length, to_real, length, length, room.reals);
        for (i64 b = 0; b < held; b++, x += points) {
            interpolate(&grid, knots, fields[b].density, room.density);
            if (p.shape.depth) draw(&p.shape, fields + b, &grid, room.reals + b * length, room.density, room.row);
            else
                for (i64 j = 0; j < length; j += LANES) AT(room.row + j) = AT(room.density + j) * AT(weights + j);
            for (i64 j = 0; j < length; j += LANES)
                AT(room.row + j) = choose(AT(room.row + j) > 0, AT(room.row + j), all(0));
            memcpy(x, room.row, 8 * points);
        }
    }
    free(arena.block);
    return p.shape.depth ? count * knots * points : 0;
}

#define CHUNK 64 /* frequencies, whose columns stay in the cache */

/* r.T (M diag(variances) M.T + 1)^-1 r, where `columns` (points, padded size) is M.T and r is padded. */
EXPORT i64 least_misfit(i64 points, i64 size, const double *columns, const double *variances, const double *residual,
                        double *misfit) {
    const i64 width = padded(size);
    Arena arena = {0};
    Factor f;
    double *scaled, *gram, *solution;
    do {
        scaled = take(&arena, CHUNK * width), gram = take(&arena, width * width), solution = take(&arena, width);
        lay_out_factor(&f, size, &arena);
    } while (was_measured(&arena));
    if (!arena.block) return NO_MEMORY;
    for (i64 first = 0; first < points; first += CHUNK, columns += CHUNK * width) {
        const i64 held = points - first < CHUNK ? points - first : CHUNK;
        for (i64 j = 0; j < held; j++)
            for (i64 i = j * width; i < (j + 1) * width; i += LANES)
                AT(scaled + i) = variances[first + j] * AT(columns + i);
        add_gram(held, scaled, columns, size, gram);
    }
    *misfit = factor(&f, gram, NULL, 1) ? solve(&f, residual, solution) : INFINITY;
    free(arena.block);
    return points * size * (size + 1) / 2;
}
