/* Spectra that start at an edge. methods/edge.py states the model and the equations. */
#include "linear.h"

#define ATOMS 48  /* that stand for a continuum in a fit */
#define CELLS 192 /* that stand for it on the grid */
#define MODES 23  /* of its field */
#define STENCIL 6 /* nodes of the table that one frequency is interpolated from */
enum { WEIGHT, EDGE, FIRST, SECOND, SPACING, DISTANCE, EXTENT, ONSET, ENDING, SCALARS };
#define OWN (SCALARS + MODES) /* parameters of one side */
#define MOST (2 * OWN)

#define LONGEST_STEP 2.5 /* in units of the prior */
#define CORRECTIONS 3    /* that lead a step back to the floor of its valley */
#define SETTLED 3.0      /* the noise is lowered once a step promises less than this, */
#define COOLING 20.0     /* and its variance by this factor */

/* The prior of one side. */
typedef struct {
    double mean[SCALARS], deviation[SCALARS];
    double likeness[OWN]; /* the correlation of each parameter with that of the first side */
    double coarse[MODES][ATOMS], fine[MODES][CELLS];
} Prior;

/* One side for given parameters. Its points are the two delta peaks, and then the continuum. */
typedef struct {
    double standard[OWN];        /* the parameters in units of this side's prior */
    double value[SCALARS];       /* the scalars, no longer as logarithms or logits */
    double position[2], peak[2]; /* of the delta peaks, and their weights */
    double start, length, continuum, mean_x;
    double share[CELLS]; /* of each atom or cell in the continuum */
} Side;

/* `points` has the rows x, log x, log(1 - x) and the logarithm of the width in logit x, for n atoms or cells. */
INLINE void shape_side(const Prior *p, const double *first, const double *theta, i64 n, const double *points, Side *s) {
    for (int k = 0; k < OWN; k++)
        s->standard[k] = p->likeness[k] * first[k] + sqrt(1 - p->likeness[k] * p->likeness[k]) * theta[k];
    double *v = s->value;
    for (int k = 0; k < SCALARS; k++) v[k] = exp(fmin(p->mean[k] + p->deviation[k] * s->standard[k], 100));
    s->peak[0] = v[WEIGHT] * v[FIRST] / (1 + v[FIRST]),
    s->peak[1] = v[WEIGHT] / (1 + v[FIRST]) * v[SECOND] / (1 + v[SECOND]);
    s->continuum = v[WEIGHT] / (1 + v[FIRST]) / (1 + v[SECOND]);
    v[FIRST] /= 1 + v[FIRST], v[SECOND] /= 1 + v[SECOND];
    s->position[0] = v[EDGE], s->position[1] = v[EDGE] + v[SPACING], s->start = s->position[1] + v[DISTANCE];

    combine(MODES, s->standard + SCALARS, n == ATOMS ? p->coarse[0] : p->fine[0], n, n, s->share);
    vec top = all(-INFINITY), sum = all(0);
    for (i64 j = 0; j < n; j += LANES) {
        AT(s->share + j) += v[ONSET] * AT(points + n + j) + v[ENDING] * AT(points + 2 * n + j) + AT(points + 3 * n + j);
        top = greater(top, AT(s->share + j));
    }
    double largest = top[0];
    for (int k = 1; k < LANES; k++) largest = fmax(largest, top[k]);
    for (i64 j = 0; j < n; j += LANES)
        sum += AT(s->share + j) = exponential(greater(all(-200), AT(s->share + j) - largest));
    for (i64 j = 0; j < n; j += LANES) AT(s->share + j) *= 1 / total(sum);
    s->mean_x = dot(n, s->share, points), s->length = v[EXTENT] / s->mean_x;
}

#define POINTS (ATOMS + 8) /* the atoms, the two delta peaks, and padding */

typedef struct {
    i64 sides, size, width, nodes, work;
    double time, step;   /* node i of a table lies where log(1 + time distance) = (i - 2) step */
    const double *table; /* (sides, nodes, width): the data of a unit weight */
    const double *atoms;
    const Prior *priors;
    Side side[2];
    double *columns, *slopes; /* (POINTS, width): the data of each point, and their derivative by its position */
    double *sums;             /* (3, width) */
    double *jacobian;         /* (parameters, width) */
    double *gram, *residual, *trial_residual, *expected, *y, *dual;
    Factor factor;
} Model;

/* Fill `columns`, and `slopes` if asked, by Lagrange's interpolation. Beyond its last node a table is constant. */
INLINE void look_up(Model *m, const double *table, const double *distance, int with_slopes) {
    static const double denominators[STENCIL] = {-120, 24, -12, 12, -24, 120};
    const i64 width = m->width;
    for (i64 j = 0; j < POINTS; j += LANES) {
        const vec stretched = 1 + m->time * AT(distance + j), unbounded = logarithm(stretched) * (1 / m->step);
        const vec place = clip(choose(unbounded >= 0, unbounded, all(0)), all(0), all(m->nodes - STENCIL));
        const vec first = (place - 0.5 + 0x1.8p52) - 0x1.8p52, offset = place - first + 2;
        const vec rate = choose(unbounded > place, all(0), m->time / (m->step * stretched));
        vec below[STENCIL], below_slope[STENCIL], weight[STENCIL], slope[STENCIL], above = all(1), above_slope = all(0);
        below[0] = all(1), below_slope[0] = all(0);
        for (int k = 1; k < STENCIL; k++) {
            const vec factor = offset - (double)(k - 1);
            below[k] = below[k - 1] * factor, below_slope[k] = below_slope[k - 1] * factor + below[k - 1];
        }
        for (int k = STENCIL - 1; k >= 0; k--) {
            weight[k] = below[k] * above * (1 / denominators[k]);
            slope[k] = (below_slope[k] * above + below[k] * above_slope) * rate * (1 / denominators[k]);
            above_slope = above_slope * (offset - (double)k) + above, above *= offset - (double)k;
        }
        for (int lane = 0; lane < LANES && j + lane < ATOMS + 2; lane++) {
            const double *rows = table + (i64)first[lane] * width;
            for (i64 i = 0; i < width; i += LANES) {
                vec column = all(0), change = all(0);
                for (int k = 0; k < STENCIL; k++) {
                    column += weight[k][lane] * AT(rows + k * width + i);
                    if (with_slopes) change += slope[k][lane] * AT(rows + k * width + i);
                }
                AT(m->columns + (j + lane) * width + i) = column;
                if (with_slopes) AT(m->slopes + (j + lane) * width + i) = change;
            }
        }
    }
    m->work += (1 + with_slopes) * STENCIL * ATOMS * width;
}

/* The rows of the Jacobian for one side, by its `standard` parameters. `columns` is overwritten. */
static void differentiate(Model *m, const Prior *p, const Side *s, double *rows) {
    const i64 width = m->width;
    const double *v = s->value, *x = m->atoms;
    double *mean = m->sums, *shifted = mean + width, *stretched = shifted + width, weighted[ATOMS];
    for (i64 j = 0; j < ATOMS; j++) weighted[j] = s->share[j] * x[j] * s->length;
    combine(ATOMS, s->share, m->slopes, width, width, shifted);
    combine(ATOMS, weighted, m->slopes, width, width, stretched);
    for (i64 i = 0; i < width; i += LANES) {
        const vec first = AT(m->columns + ATOMS * width + i), second = AT(m->columns + (ATOMS + 1) * width + i);
        const vec of_continuum = s->continuum * AT(shifted + i);
        const vec of_rest = of_continuum + s->peak[1] * AT(m->slopes + (ATOMS + 1) * width + i);
        const vec rest = s->continuum * AT(mean + i) + s->peak[1] * second;
        AT(rows + WEIGHT * width + i) = rest + s->peak[0] * first;
        AT(rows + EDGE * width + i) = v[EDGE] * (of_rest + s->peak[0] * AT(m->slopes + ATOMS * width + i));
        AT(rows + FIRST * width + i) = (1 - v[FIRST]) * s->peak[0] * first - v[FIRST] * rest;
        AT(rows + SECOND * width + i) = v[SECOND] * s->continuum * (second - AT(mean + i));
        AT(rows + SPACING * width + i) = v[SPACING] * of_rest;
        AT(rows + DISTANCE * width + i) = v[DISTANCE] * of_continuum;
        AT(rows + EXTENT * width + i) = s->continuum * AT(stretched + i);
        /* More weight on one atom takes weight from all, and changes the length that keeps the continuum's mean. */
        for (i64 j = 0; j < ATOMS; j++)
            AT(m->columns + j * width + i) =
                s->continuum * s->share[j] *
                (AT(m->columns + j * width + i) - AT(mean + i) - (x[j] / s->mean_x - 1) * AT(stretched + i));
    }
    combine(ATOMS, m->atoms + ATOMS, m->columns, width, width, rows + ONSET * width);
    combine(ATOMS, m->atoms + 2 * ATOMS, m->columns, width, width, rows + ENDING * width);
    for (int k = 0; k < MODES; k++)
        combine(ATOMS, p->coarse[k], m->columns, width, width, rows + (SCALARS + k) * width);
    for (int k = 0; k < SCALARS; k++)
        for (i64 i = 0; i < width; i += LANES) AT(rows + k * width + i) *= p->deviation[k] * (k >= ONSET ? v[k] : 1);
    m->work += (MODES + 5) * ATOMS * width;
}

/* residual = z - F(theta), and the Jacobian of F if asked. */
static void predict(Model *m, const double *z, const double *theta, double *residual, int with_jacobian) {
    const i64 width = m->width;
    memset(residual, 0, 8 * width), memcpy(residual, z, 8 * m->size);
    for (i64 side = 0; side < m->sides; side++) {
        const Prior *p = m->priors + side;
        Side *s = m->side + side;
        shape_side(p, theta, theta + side * OWN, ATOMS, m->atoms, s);
        double distance[POINTS] = {[ATOMS] = s->position[0], s->position[1]};
        for (i64 j = 0; j < ATOMS; j++) distance[j] = s->start + s->length * m->atoms[j];
        if (with_jacobian) look_up(m, m->table + side * m->nodes * width, distance, 1);
        else look_up(m, m->table + side * m->nodes * width, distance, 0);
        combine(ATOMS, s->share, m->columns, width, width, m->sums);
        for (i64 i = 0; i < width; i += LANES)
            AT(residual + i) -= s->continuum * AT(m->sums + i) + s->peak[0] * AT(m->columns + ATOMS * width + i) +
                                s->peak[1] * AT(m->columns + (ATOMS + 1) * width + i);
        if (!with_jacobian) continue;
        double *rows = m->jacobian + side * OWN * width;
        differentiate(m, p, s, rows);
        for (int k = 0; side && k < OWN; k++)
            for (i64 i = 0; p->likeness[k] && i < width; i += LANES) {
                AT(m->jacobian + k * width + i) += p->likeness[k] * AT(rows + k * width + i);
                AT(rows + k * width + i) *= sqrt(1 - p->likeness[k] * p->likeness[k]);
            }
    }
}

static double cost(const Model *m, const double *theta, const double *residual, double variance) {
    return dot(m->width, residual, residual) / variance + dot(m->sides * OWN, theta, theta);
}

/* out = J.T (J J.T + variance)^-1 y. Returns the least cost of the linearised model, if y is its data. */
static double respond(Model *m, const double *y, double *out) {
    const double least = solve(&m->factor, y, m->dual);
    short_rows_times(m->sides * OWN, m->jacobian, m->width, m->dual, out);
    return least;
}

/* Go the part `t` of a step. Precise data confine theta to a narrow curved valley, which a straight step leaves, so
 * it is led back to the residual that the linearised model expects. Returns the cost at `trial`. */
static double try_step(Model *m, const double *z, const double *theta, const double *step, double t, double variance,
                       double *trial) {
    const i64 count = m->sides * OWN, width = m->width;
    double next[MOST], correction[MOST], lowest = INFINITY;
    combine(count, step, m->jacobian, width, width, m->expected);
    for (i64 i = 0; i < width; i++) m->expected[i] = m->residual[i] - t * m->expected[i];
    for (i64 k = 0; k < count; k++) next[k] = theta[k] + t * step[k];
    for (int corrections = 0;; corrections++) {
        predict(m, z, next, m->trial_residual, 0);
        const double reached = cost(m, next, m->trial_residual, variance);
        if (!(reached < lowest)) return lowest;
        lowest = reached, memcpy(trial, next, 8 * count);
        for (i64 i = 0; i < width; i++) m->y[i] = m->trial_residual[i] - m->expected[i];
        if (corrections == CORRECTIONS || dot(width, m->y, m->y) < 0.02 * variance) return lowest;
        respond(m, m->y, correction);
        for (i64 k = 0; k < count; k++) next[k] += correction[k];
    }
}

enum { LEFT, LOG_EVIDENCE, CHI2, FREEDOM, REPORTED };

/* Improve theta until a step promises less than `tolerance`, with the noise lowered from `variance` to 1. */
static void fit(Model *m, const double *z, double *theta, double variance, i64 max_steps, double tolerance,
                double floor, double *report) {
    const i64 count = m->sides * OWN, width = m->width;
    double step[MOST], trial[MOST], t = 1;
    report[LEFT] = INFINITY, report[LOG_EVIDENCE] = -INFINITY;
    for (i64 steps = 0; steps <= max_steps; steps++) {
        predict(m, z, theta, m->residual, 1);
        memset(m->gram, 0, 8 * width * width), add_gram(count, m->jacobian, m->jacobian, m->size, m->gram);
        m->work += count * width * width / 2;
        combine(count, theta, m->jacobian, width, width, m->y);
        for (i64 i = 0; i < width; i++) m->y[i] += m->residual[i];

        double here, least;
        for (;; variance = fmax(variance / COOLING, 1)) {
            if (!factor(&m->factor, m->gram, NULL, variance)) return;
            here = cost(m, theta, m->residual, variance), least = respond(m, m->y, step);
            if (variance == 1 || !(here - least < SETTLED)) break;
        }
        /* The least cost only grows as the noise falls, so this evidence is the most that the fit can reach. */
        double log_volume = 0;
        for (i64 i = 0; i < m->size; i++) log_volume += log(fmax(m->factor.pivots[i] - variance + 1, 1));
        if (!isfinite(here + least) || (here - least < least && -(least + log_volume) / 2 < floor)) {
            report[LEFT] = INFINITY;
            return;
        }
        if (variance == 1) {
            report[LEFT] = here - least, report[LOG_EVIDENCE] = -(here + log_volume) / 2;
            report[CHI2] = dot(width, m->residual, m->residual);
            if (here - least < tolerance || steps == max_steps) break;
        }

        for (i64 k = 0; k < count; k++) step[k] -= theta[k];
        t = fmin(fmin(2 * t, 1), LONGEST_STEP / sqrt(dot(count, step, step)));
        double ratio;
        for (;; t *= 0.3) {
            ratio = (here - try_step(m, z, theta, step, t, variance, trial)) / ((here - least) * t * (2 - t));
            if (ratio > 0.1 || t < 1e-4) break;
        }
        if (ratio > 0) memcpy(theta, trial, 8 * count);
        else if (variance == 1) break;
        if (ratio < 0.6) t *= 0.3; /* the model is curved along the step, and the next would overshoot again */
        if (ratio <= 0.1 || t < 0.01) variance = fmax(variance / 2, 1);
    }
    report[FREEDOM] = m->size - inverse_trace(&m->factor, m->size);
}

static void lay_out(Model *m, Arena *a) {
    const i64 width = m->width;
    m->columns = take(a, POINTS * width), m->slopes = take(a, POINTS * width), m->sums = take(a, 3 * width);
    m->gram = take(a, width * width), m->residual = take(a, width), m->trial_residual = take(a, width);
    m->expected = take(a, width), m->y = take(a, width), m->dual = take(a, width);
    lay_out_factor(&m->factor, m->size, a);
}

/* Fit row b of z from row b of theta, which is overwritten, and give up where the log evidence is heading below
 * floors[b]. The noise's variance begins at `first_noise` times the start's chi². `jacobian` gets that of the last
 * row. */
EXPORT i64 fit_edges(i64 sides, const double *priors, const double *atoms, i64 size, i64 nodes, double time,
                     double step, const double *table, i64 count, const double *z, double *theta, const double *floors,
                     double first_noise, i64 max_steps, double tolerance, double *report, double *jacobian) {
    Model m = {.sides = sides,
               .size = size,
               .width = padded(size),
               .nodes = nodes,
               .time = time,
               .step = step,
               .table = table,
               .atoms = atoms,
               .priors = (const Prior *)priors,
               .jacobian = jacobian};
    Arena arena = {0};
    lay_out(&m, &arena);
    if (!allocate(&arena)) return NO_MEMORY;
    lay_out(&m, &arena);
    for (i64 b = 0; b < count; b++, z += size, theta += sides * OWN, report += REPORTED) {
        double variance = 1;
        if (first_noise) {
            predict(&m, z, theta, m.residual, 0);
            variance = fmax(first_noise * dot(m.width, m.residual, m.residual), 1);
        }
        fit(&m, z, theta, variance, max_steps, tolerance, floors[b], report);
    }
    free(arena.block);
    return m.work;
}

/* Share a weight between the two points around it, which keeps its first moment. `at` only moves up. */
INLINE void deposit(i64 points, const double *grid, i64 *at, double position, double weight, double *x) {
    while (*at < points - 2 && grid[*at + 1] <= position) ++*at;
    const double upper = fmin(fmax((position - grid[*at]) / (grid[*at + 1] - grid[*at]), 0), 1);
    x[*at] += weight * (1 - upper), x[*at + 1] += weight * upper;
}

/* The weights of one side on a rising `grid` of distances, for each row of theta: those of its first delta peak in
 * `peak`, and all others in `rest`. `bounds` are the CELLS + 1 values of x between which the cells lie. */
EXPORT i64 edge_images(i64 sides, const double *priors, i64 side, const double *cells, const double *bounds, i64 points,
                       const double *grid, i64 count, const double *theta, double *peak, double *rest) {
    for (i64 b = 0; b < count; b++, theta += sides * OWN, peak += points, rest += points) {
        Side s;
        shape_side((const Prior *)priors + side, theta, theta + side * OWN, CELLS, cells, &s);
        i64 at = 0;
        deposit(points, grid, &at, s.position[0], s.peak[0], peak);
        deposit(points, grid, &at, s.position[1], s.peak[1], rest);
        i64 next = rank(points, grid, s.start);
        for (i64 j = 0; j < CELLS; j++) { /* a cell is uniform, and is cut at each point of the grid */
            double from = s.start + s.length * bounds[j], left = s.continuum * s.share[j];
            const double to = s.start + s.length * bounds[j + 1];
            for (; next < points && grid[next] < to; next++) {
                if (grid[next] <= from) continue;
                const double piece = left * (grid[next] - from) / (to - from);
                deposit(points, grid, &at, (from + grid[next]) / 2, piece, rest);
                from = grid[next], left = fmax(left - piece, 0);
            }
            deposit(points, grid, &at, (from + to) / 2, left, rest);
        }
    }
    return 0;
}
