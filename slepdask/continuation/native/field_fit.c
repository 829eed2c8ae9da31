/* The most probable field, by the method of Gauss and Newton in the space of the data; see methods/field.py. */
#include "field.h"

#define LONGEST_STEP 3.0 /* in standard deviations of the prior */
#define SHORT_STEP 2.0   /* after which the noise may be lowered again */
#define COOLING 10.0     /* the factor by which the noise's variance is lowered */
#define OVERSHOOT                                                                                                      \
    1.5 /* the most by which a step may pass the line's minimum, where the cost curves more than assumed */
#define TINY_STEP 0.5 /* after which the noise is lowered twice */
#define BENDING 0.5   /* a step is halved while its second-order correction is more than this part of it */

typedef struct {
    double *theta, *value, *jacobian, *gram; /* jacobian is (count, width): a row for each parameter */
    double *delta;                           /* Delta at the poles: real parts, then imaginary ones */
    Field field;
} State;

typedef struct {
    Prior prior;
    i64 size, width, poles, work;
    const double *rows, *frequencies, *kernel;
    double *green, *by_delta, *by_scalar, *mixed, *raw;
    double *residual, *u, *correction_u, *linear, *step, *correction, *last_step, *direction;
    Factor factor;
} Model;

/* The data that s->theta gives. */
static void predict(Model *m, State *s) {
    const Shape *shape = &m->prior.shape;
    const i64 poles = m->poles;
    unfold(&m->prior, s->theta, &s->field);
    if (!shape->depth) {
        combine(shape->knots, s->field.density, m->rows, m->width, m->width, s->value);
        m->work += shape->knots * m->size;
        return;
    }
    combine(shape->knots, s->field.density, m->rows, 2 * poles, 2 * poles, s->delta);
    for (i64 p = 0; p < poles; p += LANES) {
        const Complex z = {all(0), AT(m->frequencies + p)}, delta = {AT(s->delta + p), AT(s->delta + poles + p)};
        Fraction r;
        fraction(shape, &s->field, z, delta, &r);
        const Complex g = r.green[0];
        AT(m->green + p) = s->field.weight * g.re, AT(m->green + poles + p) = s->field.weight * g.im;
    }
    m->green[2 * poles] = s->field.weight;
    combine(2 * poles + 1, m->green, m->kernel, m->width, m->width, s->value);
    m->work += 2 * poles * (shape->knots + m->size);
}

INLINE void put(double *row, i64 poles, double factor, Complex value) {
    AT(row) = factor * value.re, AT(row + poles) = factor * value.im;
}

/* The derivatives of the data by the density at each knot (m->raw), and by the scalars of the continued fraction. */
static void differentiate_fraction(Model *m, const State *s, double *by_scalars) {
    const Shape *shape = &m->prior.shape;
    const Field *f = &s->field;
    const i64 poles = m->poles, width = m->width;
    for (i64 p = 0; p < poles; p += LANES) {
        const Complex z = {all(0), AT(m->frequencies + p)}, delta = {AT(s->delta + p), AT(s->delta + poles + p)};
        const i64 last = shape->depth - 1, row = 2 * poles;
        Fraction r;
        fraction(shape, f, z, delta, &r);
        Complex chain = {all(f->weight), all(0)}; /* dG by the Green's function of level k */
        for (i64 k = 0; k < last; k++) {
            const Complex by_level = times(chain, times(r.green[k], r.green[k]));
            chain = (Complex){f->couplings[k] * by_level.re, f->couplings[k] * by_level.im};
            put(m->by_scalar + row * (LEVELS + k) + p, poles, 1, by_level);
            put(m->by_scalar + row * (LOG_COUPLINGS + k) + p, poles, 1, times(chain, r.green[k + 1]));
        }
        const Complex by_delta = times(chain, times(r.green[last], inverse(r.root)));
        const double by_band = f->bandwidth * f->bandwidth / 2;
        put(m->by_delta + p, poles, 1, by_delta);
        put(m->by_scalar + row * (LEVELS + last) + p, poles, 1, by_delta);
        put(m->by_scalar + row * LOG_BANDWIDTH + p, poles, by_band, times(by_delta, r.green[last]));
        put(m->by_scalar + row * LOG_HEIGHT + p, poles, 1, times(by_delta, delta));
    }
    multiply(padded(SCALARS), 2 * poles, m->by_scalar, 2 * poles, m->kernel, width, m->mixed);
    memcpy(by_scalars, m->mixed, 8 * SCALARS * width);
    memcpy(by_scalars + LOG_WEIGHT * width, s->value, 8 * width);
    for (i64 p = 0; p < poles; p++) {
        const double a = m->by_delta[p], b = m->by_delta[poles + p];
        for (i64 i = 0; i < width; i += LANES) {
            const vec re = AT(m->kernel + p * width + i), im = AT(m->kernel + (poles + p) * width + i);
            AT(m->mixed + p * width + i) = a * re + b * im, AT(m->mixed + (poles + p) * width + i) = a * im - b * re;
        }
    }
    multiply(m->prior.length, 2 * poles, m->rows, 2 * poles, m->mixed, width, m->raw);
    m->work += 2 * poles * (shape->knots + SCALARS) * m->size;
}

/* The Jacobian at s->theta, which has been predicted, and its Gram matrix. */
static void differentiate(Model *m, State *s) {
    const Prior *p = &m->prior;
    const i64 length = p->length, width = m->width, trends = p->shape.trends;
    const double *first = p->markov + length, *second = first + length, *own = second + length;
    double *jacobian = s->jacobian, *by_scalars = jacobian + (length + trends) * width, *raw = m->raw;
    if (p->shape.depth) differentiate_fraction(m, s, by_scalars);
    else memcpy(by_scalars + LOG_HEIGHT * width, s->value, 8 * width);
    const double *by_density = p->shape.depth ? raw : m->rows, *slope = s->field.slope;
    combine(length, own + length, by_density, width, width, by_scalars + LOG_BACKGROUND * width);
    for (i64 i = 0; i < width; i += LANES) AT(by_scalars + LOG_BACKGROUND * width + i) *= s->field.background;
    for (i64 i = 0; i < width; i += LANES) {
        vec next = all(0), after = next; /* what the later knots hand back through the Markov chain */
        for (i64 j = length - 1; j >= 0; j--) {
            const vec direct = AT(raw + j * width + i) = slope[j] * AT(by_density + j * width + i), sum = direct + next;
            AT(jacobian + j * width + i) = own[j] * sum;
            next = first[j] * sum + after, after = second[j] * sum;
        }
        for (int k = 0; k < SCALARS; k++) AT(by_scalars + k * width + i) *= p->priors[SCALARS + k];
    }
    for (i64 k = 0; k < trends; k++)
        combine(length, p->trends + k * length, raw, width, width, jacobian + (length + k) * width);
    memset(s->gram, 0, 8 * width * width);
    add_gram(length + trends + SCALARS, jacobian, jacobian, m->size, s->gram);
    m->work += p->shape.knots * m->size * (trends + 4 + m->size / 2) + m->size * m->size * m->size / 6;
}

/* theta = J.T (J J.T + noise)^-1 m->residual, with u the middle factor. Returns residual·u. */
static double least_norm(Model *m, const State *s, double *u, double *theta) {
    const double product = solve(&m->factor, m->residual, u);
    project(m->prior.count, 1, s->jacobian, u, m->width, 0, m->width, theta, 0);
    m->work += m->prior.count * m->size;
    return product;
}

/* Move s along m->direction, and back onto the curved surface on which precise data hold it. Returns the part of the
 * direction that was taken, or 0 if none would do. `trial` is room. */
static double advance(Model *m, State *s, State *trial) {
    const i64 count = m->prior.count, width = m->width;
    const double size = dot(count, m->direction, m->direction);
    double part = fmin(1, LONGEST_STEP / sqrt(size));
    combine(count, m->direction, s->jacobian, width, width, m->linear);
    for (int attempt = 0; attempt < 12; attempt++, part /= 2) {
        for (i64 k = 0; k < count; k += LANES) AT(trial->theta + k) = AT(s->theta + k) + part * AT(m->direction + k);
        predict(m, trial);
        for (i64 i = 0; i < width; i += LANES)
            AT(m->residual + i) = AT(s->value + i) + part * AT(m->linear + i) - AT(trial->value + i);
        least_norm(m, s, m->correction_u, m->correction);
        const double curvature = 1 + 2 * dot(width, m->u, m->residual) / (part * part * size);
        if (!(dot(count, m->correction, m->correction) < BENDING * BENDING * part * part * size)) continue;
        if (part * curvature > OVERSHOOT) {
            part = 2 / curvature; /* which the loop halves */
            continue;
        }
        for (i64 k = 0; k < count; k += LANES) AT(s->theta + k) = AT(trial->theta + k) + AT(m->correction + k);
        return part;
    }
    return 0;
}

typedef struct {
    double converged, log_evidence, freedom, chi2;
} Report;

/* Improve s, which has been predicted and differentiated. The noise's variance starts at `noise` and is lowered to 1.
 * The fit is given up once its log evidence is heading below `floor`. */
static Report fit(Model *m, State *s, State *trial, const double *z, double noise, double floor, i64 max_steps,
                  double tolerance) {
    const i64 count = m->prior.count, width = m->width;
    double last = 0;
    for (i64 steps = 0; steps < max_steps && factor(&m->factor, s->gram, NULL, noise); steps++) {
        combine(count, s->theta, s->jacobian, width, width, m->residual);
        for (i64 i = 0; i < m->size; i++) m->residual[i] += z[i] - s->value[i];
        const double log_evidence = -(least_norm(m, s, m->u, m->step) + log_determinant(&m->factor, noise)) / 2;
        for (i64 k = 0; k < count; k += LANES) AT(m->step + k) -= AT(s->theta + k);
        const double size = dot(count, m->step, m->step);
        if (noise == 1 && size < tolerance) {
            for (i64 k = 0; k < count; k += LANES) AT(s->theta + k) += AT(m->step + k);
            return (Report){1, log_evidence, m->size - inverse_trace(&m->factor, m->size), dot(width, m->u, m->u)};
        }
        if (size < SHORT_STEP * SHORT_STEP && log_evidence + size < floor) break;

        double mixing = 0;
        if (last && size < 1) { /* Anderson's method: mix the last two steps' ends, within limits */
            const double cross = dot(count, m->step, m->last_step);
            mixing = fmax(-3, fmin(0.8, (size - cross) / (size - 2 * cross + last)));
        }
        for (i64 k = 0; k < count; k += LANES) {
            const vec end = AT(s->theta + k) + AT(m->step + k);
            AT(m->direction + k) = AT(m->step + k) - mixing * (end - AT(m->last_step + count + k));
            AT(m->last_step + k) = AT(m->step + k), AT(m->last_step + count + k) = end;
        }
        const double part = size < tolerance ? 1 : advance(m, s, trial);
        if (!part && !mixing) break;
        last = part ? size : 0;
        if (noise > 1 && size < SHORT_STEP * SHORT_STEP && part > 0.3)
            noise = fmax(1, noise / (size < TINY_STEP * TINY_STEP ? COOLING * COOLING : COOLING)), last = 0;
        predict(m, s), differentiate(m, s);
    }
    return (Report){.log_evidence = -INFINITY};
}

static void lay_out(Model *m, State *states, Arena *a) {
    const i64 count = m->prior.count, length = m->prior.length, width = m->width, poles = m->poles;
    m->green = take(a, 2 * poles + 1), m->by_delta = take(a, 2 * poles), m->by_scalar = take(a, 16 * poles);
    m->mixed = take(a, 2 * poles * width), m->raw = take(a, length * width);
    m->residual = take(a, width), m->u = take(a, width), m->correction_u = take(a, width), m->linear = take(a, width);
    m->step = take(a, count), m->correction = take(a, count), m->direction = take(a, count);
    m->last_step = take(a, 2 * count);
    lay_out_factor(&m->factor, m->size, a);
    for (State *s = states; s < states + 3; s++) {
        s->theta = take(a, count), s->value = take(a, width), s->delta = take(a, 2 * poles);
        s->jacobian = take(a, count * width), s->gram = take(a, width * width);
        s->field.density = take(a, length), s->field.slope = take(a, length);
    }
}

/* Fit each of the `count` rows of z, all from theta[0], and write the results to the rows of theta.
 *
 * `rows` (length, ...) takes the density to the data or, under a continued fraction, to Delta at i `frequencies`;
 * `kernel` then takes G there, and its weight, to the data. With `cold`, the noise starts as large as the misfit.
 * `report` gets a Report for each row, and `jacobian` that of the last. */
EXPORT i64 fit_field(const i64 *shape, const double *markov, const double *trends, const double *priors,
                     const double *rows, const double *frequencies, const double *kernel, i64 count, const double *z,
                     double *theta, const double *floors, double cold, i64 max_steps, double tolerance, double *report,
                     double *jacobian) {
    Model m = {
        .prior = prior_of(shape, markov, trends, priors), .rows = rows, .frequencies = frequencies, .kernel = kernel};
    m.size = m.prior.shape.size, m.width = padded(m.size), m.poles = m.prior.shape.poles;
    State s[3], *start = s + 2;
    Arena arena = {0};
    lay_out(&m, s, &arena);
    if (!allocate(&arena)) return NO_MEMORY;
    lay_out(&m, s, &arena);

    const i64 parameters = m.prior.count;
    memcpy(start->theta, theta, 8 * parameters);
    predict(&m, start), differentiate(&m, start);
    for (i64 b = 0; b < count; b++, z += m.size) {
        memcpy(s->theta, start->theta, 8 * parameters), memcpy(s->value, start->value, 8 * m.width);
        memcpy(s->jacobian, start->jacobian, 8 * parameters * m.width);
        memcpy(s->gram, start->gram, 8 * m.width * m.width);
        double misfit = 0;
        for (i64 i = 0; i < m.size; i++) misfit += (z[i] - s->value[i]) * (z[i] - s->value[i]);
        ((Report *)report)[b] = fit(&m, s, s + 1, z, fmax(1, cold * misfit), floors[b], max_steps, tolerance);
        memcpy(theta + b * parameters, s->theta, 8 * parameters);
    }
    memcpy(jacobian, s->jacobian, 8 * parameters * m.width);
    free(arena.block);
    return m.work;
}
