/* Spectra of a few peaks, and their fit by Levenberg and Marquardt's method; peaks.py states the model. */
#include "linear.h"

enum { GAUSSIAN, LORENTZIAN, BAND };
#define EDGE 0.03 /* rounds a band's edges, which keeps the fit smooth on a grid */
#define STIFF 5.0 /* a direction is stiff if its curvature is so many times that of the prior and the damping */
#define GOOD_STEP 0.6 /* keeps this part of its promise */

/* In widths from its centre, where each line has fallen below 1e-13 of its height. */
static const double SUPPORT[][2] = {{-7.8, 7.8}, {-INFINITY, INFINITY}, {-3.4, 3.4}};

typedef struct {
    double weight, weight_spread, centre, position_spread, width, width_spread, knee, furthest, step, step_growth;
} Scales;

typedef struct {
    double *theta, *value, *jacobian, *hessian, *gradient; /* jacobian is (rows, width); hessian lacks the prior's 1 */
    double cost;
} State;

typedef struct {
    i64 points, length, size, rows, peaks, width, work; /* length, rows and width: points, size and 3 peaks, padded */
    Scales scales;
    const i64 *kinds; /* (peaks, [shape, movable]) */
    const double *z;
    double *omega, *matrix, *lines, *projected, *residual, *step, *taken, *correction, *before, *after;
    double *curvature, *hessian; /* (width, width): see `learn_curvature`; and a state's Hessian with that added */
    Factor factor;
} Model;

typedef struct {
    double height, position, bare, width;
    i64 from, to;
} Peak;

/* A line of unit area (a band's rounded edges add under 1%) and a half width near 1.1, as f, f' and x f'.
 * It is built in short passes, since the processor overlaps the turns of a short loop but not those of a long one. */
static void draw(const Model *m, i64 shape, Peak p) {
    const double *omega = m->omega, scale = 1 / p.width;
    double *f = m->lines, *slope = f + m->length, *x = slope + m->length;
#define EACH for (i64 j = p.from; j < p.to; j += LANES)
    EACH
        AT(x + j) = (AT(omega + j) - p.position) * scale;
    if (shape == GAUSSIAN) {
        EACH
            AT(f + j) = greater(all(-100), -0.5 * AT(x + j) * AT(x + j) - 0.91893853320467274); /* log sqrt(2 pi) */
        EACH
            AT(f + j) = exponential(AT(f + j));
        EACH
            AT(slope + j) = -AT(x + j) * AT(f + j);
    } else if (shape == LORENTZIAN) {
        EACH
            AT(f + j) = (1 / PI) / (1 + AT(x + j) * AT(x + j));
        EACH
            AT(slope + j) = (-2 * PI) * AT(x + j) * AT(f + j) * AT(f + j);
    } else {
        EACH
            AT(f + j) = greater(all(-200), (1 - AT(x + j) * AT(x + j) / 4) * (1 / EDGE));
        EACH
            AT(slope + j) = exponential(-magnitude(AT(f + j)));
        EACH {
            vec inside = AT(f + j), small = AT(slope + j);
            AT(f + j) = greater(all(0), inside) + log_one_plus(small);
            AT(slope + j) = choose(inside > 0, all(1), small) / (1 + small);
        }
        EACH
            AT(f + j) = root((EDGE / (PI * PI)) * AT(f + j));
        EACH
            AT(slope + j) *= (-0.25 / (PI * PI)) * AT(x + j) / AT(f + j);
    }
    EACH
        AT(x + j) *= AT(slope + j);
#undef EACH
}

/* Peak k of theta, whose line f, f' and x f' are left in m->lines between `from` and `to`. */
static Peak fill(Model *m, const double *theta, i64 k) {
    const Scales *s = &m->scales;
    const i64 shape = m->kinds[2 * k];
    const double *t = theta + 3 * k;
    const vec bounded = clip((vec){t[0], t[2]}, all(-s->furthest), all(s->furthest));
    const vec factors = exponential(bounded * (vec){s->weight_spread, s->width_spread});
    Peak p = {.position = m->kinds[2 * k + 1] * (s->centre + s->position_spread * t[1])};
    p.bare = s->width * sqrt(1 + p.position * p.position / s->knee) * factors[1];
    p.width = sqrt(p.bare * p.bare + s->step * s->step + pow(s->step_growth * p.position, 2));
    p.height = s->weight * factors[0] / p.width;
    p.from = rank(m->points, m->omega, p.position + SUPPORT[shape][0] * p.width) & -LANES;
    p.to = padded(rank(m->points, m->omega, p.position + SUPPORT[shape][1] * p.width));
    draw(m, shape, p);
    return p;
}

/* The data that s->theta gives, and their derivatives. */
static void predict(Model *m, State *s) {
    const Scales *scales = &m->scales;
    const double *f = m->projected, *shifted = f + m->rows, *stretched = shifted + m->rows;
    memset(s->value, 0, 8 * m->rows);
    for (i64 k = 0; k < m->peaks; k++) {
        Peak p = fill(m, s->theta, k);
        project(m->size, 3, m->matrix, m->lines, m->length, p.from, p.to, m->projected, m->rows);
        m->work += 3 * m->size * (p.to - p.from);
        const double squared = p.width * p.width, moves = scales->position_spread * m->kinds[2 * k + 1];
        const double widens = pow(scales->step_growth, 2) + p.bare * p.bare / (scales->knee + p.position * p.position);
        const double by_place = moves * widens * p.position / squared, by_shift = moves * p.height / p.width;
        const double by_width = scales->width_spread * p.bare * p.bare / squared;
        for (i64 i = 0; i < m->size; i++) {
            double value = p.height * f[i], by_log_width = -(value + p.height * stretched[i]);
            double *row = s->jacobian + i * m->width + 3 * k;
            s->value[i] += value;
            row[0] = scales->weight_spread * value;
            row[1] = by_log_width * by_place - shifted[i] * by_shift;
            row[2] = by_log_width * by_width;
        }
    }
    memset(s->hessian, 0, 8 * m->width * m->width);
    add_gram(m->size, s->jacobian, s->jacobian, 3 * m->peaks, s->hessian);
    m->work += m->size * 3 * m->peaks * (3 * m->peaks + 1) / 2;
}

/* The cost (chi² + |theta|²)/2 of a prediction, and its gradient. */
static void judge(Model *m, State *s) {
    for (i64 i = 0; i < m->size; i++) m->residual[i] = s->value[i] - m->z[i];
    s->cost = (dot(m->rows, m->residual, m->residual) + dot(m->width, s->theta, s->theta)) / 2;
    combine(m->size, m->residual, s->jacobian, m->width, m->width, s->gradient);
    for (i64 i = 0; i < m->width; i += LANES) AT(s->gradient + i) += AT(s->theta + i);
}

/* Scale all weights by the factor that lowers the cost most. The total weight is mostly what the data know best, so a
 * straight step that misses it costs most. The data are linear in that factor, and no line need be drawn again. */
static void rescale(Model *m, State *s) {
    const double spread = m->scales.weight_spread;
    const double curvature = m->peaks + spread * spread * dot(m->rows, s->value, s->value);
    double pull = 0, furthest = 0;
    for (i64 k = 0; k < m->peaks; k++) pull += s->gradient[3 * k], furthest = fmax(furthest, fabs(s->theta[3 * k]));
    const double scale = 1 - spread * pull / curvature, shift = log(scale) / spread;
    if (!(furthest + fabs(shift) < m->scales.furthest)) return;
    for (i64 k = 0; k < m->peaks; k++) s->theta[3 * k] += shift;
    for (i64 i = 0; i < m->rows; i += LANES) AT(s->value + i) *= scale;
    for (i64 i = 0; i < m->size * m->width; i += LANES) AT(s->jacobian + i) *= scale;
    for (i64 i = 0; i < 3 * m->peaks * m->width; i += LANES) AT(s->hessian + i) *= scale * scale;
    judge(m, s);
}

/* The fall in chi² that a step from s promises under this Hessian and damping, and that step; NaN if there is none. */
static double gain(Model *m, const State *s, const double *hessian, double damping, double *step) {
    return factor(&m->factor, hessian, NULL, 1 + damping) ? solve(&m->factor, s->gradient, step) : NAN;
}

/* The part of the cost that only the stiff directions hold. A short step, which is left in m->correction, removes it.
 */
static double strain(Model *m, const State *s, double damping) {
    return gain(m, s, s->hessian, STIFF * (1 + damping), m->correction) / 2;
}

/* Gauss and Newton leave the residual times the model's curvature out of the Hessian. Learn it from the change of the
 * Jacobian over the step from one state to the other, by Powell's symmetric secant update. */
static void learn_curvature(Model *m, const State *from, const State *to) {
    const i64 width = m->width;
    double *step = m->taken, *unforeseen = m->before;
    for (i64 i = 0; i < width; i += LANES) AT(step + i) = AT(from->theta + i) - AT(to->theta + i);
    const double length = dot(width, step, step);
    for (i64 i = 0; i < m->size; i++) m->residual[i] -= dot(width, to->jacobian + i * width, m->correction);
    combine(m->size, m->residual, from->jacobian, width, width, m->before);
    combine(m->size, m->residual, to->jacobian, width, width, m->after);
    for (i64 i = 0; i < width; i++)
        unforeseen[i] = (m->before[i] - m->after[i] - dot(width, m->curvature + i * width, step)) / length;
    const double along = dot(width, unforeseen, step) / length;
    for (i64 i = 0; i < 3 * m->peaks; i++)
        for (i64 j = 0; j < width; j += LANES)
            AT(m->curvature + i * width + j) +=
                (unforeseen[i] - along * step[i]) * AT(step + j) + step[i] * AT(unforeseen + j);
}

/* Try a damped step from one state to the other. Returns the part of the promised fall in cost that came true.
 *
 * Precise data confine the parameters to a narrow curved valley, which any straight step soon leaves. The next step
 * leads back to its floor by itself, so the strain is not held against a step. */
static double try_step(Model *m, const State *from, double damping, State *to) {
    const i64 width = m->width;
    for (i64 i = 0; i < width * width; i += LANES) AT(m->hessian + i) = AT(from->hessian + i) + AT(m->curvature + i);
    const double fall = gain(m, from, m->hessian, damping, m->step), length = dot(width, m->step, m->step);
    if (isnan(fall)) return 0;
    for (i64 i = 0; i < width; i += LANES) AT(to->theta + i) = AT(from->theta + i) - AT(m->step + i);
    predict(m, to), judge(m, to), rescale(m, to);
    const double promised = (fall + damping * length) / 2, fallen = from->cost - to->cost;
    const double strain_after = strain(m, to, damping);
    if (length < 1 && isfinite(strain_after)) learn_curvature(m, from, to);
    if (fallen > GOOD_STEP * promised) return fallen / promised;

    const double strain_before = strain(m, from, damping);
    const double strain_promised = damping * damping * solve(&m->factor, m->step, m->correction) / 2;
    const double along_valley = (fallen - strain_before + strain_after) / (promised - strain_before + strain_promised);
    return fmax(fallen / promised, along_valley);
}

enum { GIVEN_UP = -1, UNFINISHED, CONVERGED };

/* Improve s[0], with s[1] as room, until a full step would gain less than `tolerance` in chi². The cost of an
 * unfinished fit is that at the valley's floor. */
static int fit(Model *m, State *s, i64 max_steps, double tolerance, double floor) {
    double damping = fmax(s->cost / 10, 1);
    memset(m->curvature, 0, 8 * m->width * m->width);
    for (i64 count = 0, moved = 1; count < max_steps && damping < 1e16; count++) {
        if (moved) {
            const double full = gain(m, s, s->hessian, 0, m->step);
            if (full < tolerance) return CONVERGED;
            if (floor > -INFINITY && full / 2 - s->cost - log_determinant(&m->factor, 1) / 2 < floor) return GIVEN_UP;
        }
        const double ratio = try_step(m, s, damping, s + 1);
        if ((moved = ratio > 0)) {
            const State left = s[0];
            s[0] = s[1], s[1] = left;
        }
        damping = ratio > 0.25 ? damping * (ratio > GOOD_STEP ? 0.15 : 0.7) : fmax(10 * damping, 0.2);
    }
    s->cost -= fmax(strain(m, s, damping), 0);
    return UNFINISHED;
}

static void lay_out(Model *m, State *states, Arena *a) {
    m->omega = take(a, m->length), m->matrix = take(a, m->size * m->length), m->lines = take(a, 3 * m->length);
    m->projected = take(a, 3 * m->rows), m->residual = take(a, m->rows), m->step = take(a, m->width);
    m->correction = take(a, m->width), m->before = take(a, m->width), m->after = take(a, m->width);
    m->taken = take(a, m->width), m->curvature = take(a, m->width * m->width), m->hessian = take(a, m->width * m->width);
    lay_out_factor(&m->factor, 3 * m->peaks, a);
    for (int i = 0; i < 3; i++)
        states[i] = (State){take(a, m->width),           take(a, m->rows),
                            take(a, m->rows * m->width), take(a, m->width * m->width),
                            take(a, m->width),           0};
}

/* Fit row b of z from row b of theta, which is overwritten. A fit whose log evidence is heading below floors[b], or
 * `patience` below the best of the rows before, is given up. x gets the weights on the grid, and `report` for each 1 if
 * it converged, its log evidence, its degrees of freedom and the weight of its peaks, on the grid or off it. */
EXPORT i64 fit_peaks(i64 points, const double *omega, const double *weights, i64 even, i64 size, const double *matrix,
                     const double *scales, i64 peaks, i64 count, const double *z, const i64 *kinds, double *theta,
                     const double *floors, double patience, i64 max_steps, double tolerance, double *x,
                     double *report) {
    Model m = {.points = points,
               .length = padded(points),
               .size = size,
               .rows = padded(size),
               .peaks = peaks,
               .width = padded(3 * peaks)};
    State s[3], *start = s + 2;
    Arena arena = {0};
    lay_out(&m, s, &arena);
    if (!allocate(&arena)) return NO_MEMORY;
    lay_out(&m, s, &arena);
    memcpy(&m.scales, scales, sizeof m.scales), memcpy(m.omega, omega, 8 * points);
    for (i64 i = 0; i < size; i++) memcpy(m.matrix + i * m.length, matrix + i * points, 8 * points);

    double best = -INFINITY;
    for (i64 b = 0; b < count; b++, theta += 3 * peaks, kinds += 2 * peaks, x += points, report += 4) {
        int same = b && !memcmp(theta, start->theta, 24 * peaks) && !memcmp(kinds, m.kinds, 16 * peaks);
        m.kinds = kinds, m.z = z + b * size;
        if (!same) memcpy(start->theta, theta, 24 * peaks), predict(&m, start);
        memcpy(s->theta, start->theta, 8 * m.width), memcpy(s->value, start->value, 8 * m.rows);
        memcpy(s->jacobian, start->jacobian, 8 * size * m.width),
            memcpy(s->hessian, start->hessian, 8 * m.width * m.width);
        judge(&m, s);
        int outcome = fit(&m, s, max_steps, tolerance, fmax(floors[b], best - patience));
        report[1] = -INFINITY;
        if (outcome == GIVEN_UP) continue;
        if (outcome == CONVERGED || factor(&m.factor, s->hessian, NULL, 1)) {
            report[0] = outcome == CONVERGED;
            report[1] = -s->cost - log_determinant(&m.factor, 1) / 2;
            report[2] = 3 * peaks - inverse_trace(&m.factor, 3 * peaks);
            best = fmax(best, report[1]);
        }
        memcpy(theta, s->theta, 24 * peaks);
        for (i64 k = 0; k < peaks; k++) {
            Peak p = fill(&m, s->theta, k);
            report[3] += p.height * p.width;
            for (i64 j = p.from, end = p.to < points ? p.to : points; j < end; j++) x[j] += p.height * m.lines[j];
        }
        for (i64 j = 0; j < points; j++) x[j] *= weights[j];
        for (i64 j = 0, k = points - 1; even && j < k; j++, k--) x[j] = x[k] = (x[j] + x[k]) / 2;
    }
    free(arena.block);
    return m.work;
}
