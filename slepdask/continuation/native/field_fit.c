/* The most probable field, by the method of Gauss and Newton in the space of the data; see methods/field.py. */
#include "field.h"

#define LONGEST_STEP 3.0 /* in standard deviations of the prior */
#define SHORT_STEP 2.0   /* after which the noise may be lowered again, */
#define MOST_OF_IT 0.3   /* if this part of the step was taken */
#define TINY_STEP 0.5    /* after which the noise is lowered twice, however much was taken */
#define COOLING 10.0     /* the factor by which the noise's variance is lowered */
#define DROWNED 100.0    /* a datum is left out while its squared gain is less than so many times that variance */
#define OVERSHOOT 1.5    /* the most by which a step may pass the line's minimum */
#define BENDING 0.5      /* a step is halved while its second-order correction is more than this part of it */
#define STIFF 1e3        /* a direction whose squared gain is beyond this is all but fitted exactly */
#define SAME_SLOPE 1e-3  /* a change of dG/dDelta by this part moves a replicate by under 1% of the scatter */

/* A value of theta, and the problem linearised there. Only the first factor.size data enter, and the arrays' rows are
 * as long as those, padded. */
typedef struct {
    double *theta, *value;
    double *jacobian, *image; /* a row for each parameter; and theta @ jacobian */
    Factor factor;            /* of jacobian.T @ jacobian + noise */
} State;

/* Under a continued fraction: dG/dDelta at the poles, and the data's derivatives that were made with it. */
typedef struct {
    double *by_delta;
    double *by_density, *by_scalars; /* (length, width) and (SCALARS, width) */
    i64 width;                       /* 0 while there are none */
} Slopes;

typedef struct {
    Prior prior;
    i64 size, width, poles, work;
    const double *gains, *rows, *frequencies, *kernel;
    Field field;           /* of the last prediction, with */
    double *delta, *green; /* Delta and G at the poles: real parts, then imaginary ones */
    Slopes first, latest;  /* at the start of all fits, and later in this one */
    Factor stiff;          /* as that of the start, for a noise of STIFF */
    double *by_delta, *by_scalar, *mixed, *gram;
    double *residual, *u, *correction_u, *linear, *trial, *trial_value;
    double *step, *correction, *direction, *last_step, *last_end;
} Model;

/* The first `width` data that theta gives. */
static void predict(Model *m, const double *theta, i64 width, double *value) {
    const Shape *shape = &m->prior.shape;
    const i64 poles = m->poles, size = width < m->size ? width : m->size;
    unfold(&m->prior, theta, &m->field);
    if (!shape->depth) {
        combine(shape->knots, m->field.density, m->rows, m->width, width, value);
        m->work += shape->knots * size;
        return;
    }
    combine(shape->knots, m->field.density, m->rows, 2 * poles, 2 * poles, m->delta);
    for (i64 p = 0; p < poles; p += LANES) {
        const Complex z = {all(0), AT(m->frequencies + p)}, delta = {AT(m->delta + p), AT(m->delta + poles + p)};
        Fraction r;
        fraction(shape, &m->field, z, delta, &r);
        const Complex g = r.green[0];
        AT(m->green + p) = m->field.weight * g.re, AT(m->green + poles + p) = m->field.weight * g.im;
    }
    m->green[2 * poles] = m->field.weight;
    combine(2 * poles + 1, m->green, m->kernel, m->width, width, value);
    m->work += 2 * poles * (shape->knots + size);
}

INLINE void put(double *row, i64 poles, double factor, Complex value) {
    AT(row) = factor * value.re, AT(row + poles) = factor * value.im;
}

/* The derivatives of G at the poles by Delta and by the continued fraction's scalars, at the last prediction. */
static void differentiate_fraction(Model *m) {
    const Shape *shape = &m->prior.shape;
    const Field *f = &m->field;
    const i64 poles = m->poles, last = shape->depth - 1, row = 2 * poles;
    for (i64 p = 0; p < poles; p += LANES) {
        const Complex z = {all(0), AT(m->frequencies + p)}, delta = {AT(m->delta + p), AT(m->delta + poles + p)};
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
    }
}

static int still_hold(const Model *m, const Slopes *slopes, i64 width) {
    const i64 poles = m->poles;
    mask moved = {0};
    for (i64 p = 0; p < poles; p += LANES) {
        const vec re = AT(m->by_delta + p), im = AT(m->by_delta + poles + p);
        const vec off_re = re - AT(slopes->by_delta + p), off_im = im - AT(slopes->by_delta + poles + p);
        moved |= off_re * off_re + off_im * off_im > SAME_SLOPE * SAME_SLOPE * (re * re + im * im);
    }
    return slopes->width == width && !how_many(moved);
}

/* The Slopes at the last prediction, whose data are `value`. They take the largest product of a step. But the data pin
 * G, and with it dG/dDelta, so that those of the start serve most replicates. They must all be of one age: a mixture
 * would seem to move precise data in directions that no theta does. */
static const Slopes *slopes_at(Model *m, const double *value, i64 width) {
    const i64 poles = m->poles;
    differentiate_fraction(m);
    if (still_hold(m, &m->first, width)) return &m->first;
    if (still_hold(m, &m->latest, width)) return &m->latest;
    for (i64 p = 0; p < poles; p++) {
        const double a = m->by_delta[p], b = m->by_delta[poles + p];
        for (i64 i = 0; i < width; i += LANES) {
            const vec re = AT(m->kernel + p * m->width + i), im = AT(m->kernel + (poles + p) * m->width + i);
            AT(m->mixed + p * width + i) = a * re + b * im, AT(m->mixed + (poles + p) * width + i) = a * im - b * re;
        }
    }
    Slopes *slopes = m->first.width ? &m->latest : &m->first;
    multiply(m->prior.length, 2 * poles, m->rows, 2 * poles, m->mixed, width, width, slopes->by_density);
    multiply(SCALARS, 2 * poles, m->by_scalar, 2 * poles, m->kernel, m->width, width, slopes->by_scalars);
    memcpy(slopes->by_scalars + LOG_WEIGHT * width, value, 8 * width);
    memcpy(slopes->by_delta, m->by_delta, 16 * poles), slopes->width = width;
    m->work += 2 * poles * (m->prior.shape.knots + SCALARS) * (width < m->size ? width : m->size);
    return slopes;
}

/* The Jacobian and the image of s->theta, which was the last to be predicted. */
static void differentiate(Model *m, State *s) {
    const Prior p = m->prior;
    const i64 length = p.length, width = s->factor.width, stride = p.shape.depth ? width : m->width;
    const double *first = p.markov + length, *second = first + length, *own = second + length;
    const double *background = own + length, *density = m->field.density, *slope = m->field.slope, *theta = s->theta;
    double *jacobian = s->jacobian, *by_trends = jacobian + length * width, *by_scalars = by_trends + TRENDS * width;
    const Slopes *slopes = p.shape.depth ? slopes_at(m, s->value, width) : NULL;
    const double *by_density = slopes ? slopes->by_density : m->rows;
    if (slopes) memcpy(by_scalars, slopes->by_scalars, 8 * SCALARS * width);

    for (i64 i = 0; i < width; i += LANES) {
        vec next = all(0), after = next; /* what the later knots hand back through the Markov chain */
        vec by_trend[TRENDS] = {{0}}, by_height = all(0), by_background = all(0), image = all(0);
        for (i64 j = length - 1; j >= 0; j--) {
            const vec plain = AT(by_density + j * stride + i), direct = slope[j] * plain, sum = direct + next;
            image += theta[j] * (AT(jacobian + j * width + i) = own[j] * sum);
            next = first[j] * sum + after, after = second[j] * sum;
            by_height += density[j] * plain, by_background += background[j] * plain;
            for (int k = 0; k < TRENDS; k++) by_trend[k] += p.trends[k * length + j] * direct;
        }
        AT(by_scalars + LOG_HEIGHT * width + i) = by_height;
        AT(by_scalars + LOG_BACKGROUND * width + i) = m->field.background * by_background;
        for (int k = 0; k < TRENDS; k++) AT(by_trends + k * width + i) = by_trend[k];
        for (int k = 0; k < SCALARS; k++) AT(by_scalars + k * width + i) *= p.priors[SCALARS + k];
        for (i64 j = length; j < length + TRENDS + SCALARS; j++) image += theta[j] * AT(jacobian + j * width + i);
        AT(s->image + i) = image;
    }
    m->work += p.shape.knots * s->factor.size * (TRENDS + 4);
}

/* Complete s, whose theta was the last to be predicted. Returns 0 if that cannot be done. */
static int complete(Model *m, State *s, double noise) {
    const i64 size = s->factor.size, width = s->factor.width, parameters = m->prior.length + TRENDS + SCALARS;
    differentiate(m, s);
    memset(m->gram, 0, 8 * width * width);
    add_gram(parameters, s->jacobian, s->jacobian, size, m->gram);
    m->work += size * size * (parameters / 2 + size / 6);
    return factor(&s->factor, m->gram, NULL, noise);
}

/* Complete s from its theta, for the data that this noise does not drown. Returns 0 if that cannot be done. */
static int linearise(Model *m, State *s, double noise) {
    i64 size = m->size;
    while (noise > 1 && size > 1 && m->gains[size - 1] * m->gains[size - 1] < DROWNED * noise) size--;
    size = padded(size) < m->size ? padded(size) : m->size;
    if (size != s->factor.size) {
        resize_factor(&s->factor, size);
        memset(s->jacobian, 0, 8 * m->prior.count * s->factor.width);
    }
    predict(m, s->theta, s->factor.width, s->value);
    return complete(m, s, noise);
}

/* theta = J.T (J J.T + noise)^-1 m->residual, with u the middle factor. Returns residual·u. */
static double least_norm(Model *m, const State *s, double *u, double *theta) {
    const double product = solve(&s->factor, m->residual, u);
    short_rows_times(m->prior.count, s->jacobian, s->factor.width, u, theta);
    m->work += m->prior.count * s->factor.size;
    return product;
}

/* Move from s along m->direction, and back onto the curved surface on which precise data
 * hold theta. Returns the part of the direction that was taken, or 0 if none would do and theta has stayed. */
static double advance(Model *m, const State *s, double *theta) {
    const i64 count = m->prior.count, width = s->factor.width;
    const double size = dot(count, m->direction, m->direction);
    double part = fmin(1, LONGEST_STEP / sqrt(size));
    combine(count, m->direction, s->jacobian, width, width, m->linear);
    for (int attempt = 0; attempt < 12; attempt++, part /= 2) {
        for (i64 k = 0; k < count; k += LANES) AT(m->trial + k) = AT(s->theta + k) + part * AT(m->direction + k);
        predict(m, m->trial, width, m->trial_value);
        for (i64 i = 0; i < width; i += LANES)
            AT(m->residual + i) = AT(s->value + i) + part * AT(m->linear + i) - AT(m->trial_value + i);
        least_norm(m, s, m->correction_u, m->correction);
        const double curvature = 1 + 2 * dot(width, m->u, m->residual) / (part * part * size);
        if (!(dot(count, m->correction, m->correction) < BENDING * BENDING * part * part * size)) continue;
        if (part * curvature > OVERSHOOT) {
            part = 2 / curvature; /* which the loop halves */
            continue;
        }
        for (i64 k = 0; k < count; k += LANES) AT(theta + k) = AT(m->trial + k) + AT(m->correction + k);
        return part;
    }
    return 0;
}

/* Whether the forecast is nearer to the end of the step m->step from s than that step is long. */
static int is_plausible(Model *m, const State *s, const double *forecast) {
    const i64 count = m->prior.count;
    for (i64 k = 0; k < count; k += LANES) AT(m->trial + k) = AT(forecast + k) - AT(s->theta + k) - AT(m->step + k);
    return dot(count, m->trial, m->trial) < dot(count, m->step, m->step);
}

/* Make s the state at the forecast, under a noise of 1. If the Slopes of the start do not hold there, the stiff
 * directions of z are fitted first, which mostly saves making new ones. Returns 0 if s cannot be completed. */
static int follow(Model *m, const State *start, const double *forecast, const double *z, State *s) {
    const i64 count = m->prior.count;
    memcpy(s->theta, forecast, 8 * count);
    predict(m, s->theta, m->width, s->value);
    if (!m->prior.shape.depth) return complete(m, s, 1);
    differentiate_fraction(m);
    if (still_hold(m, &m->first, m->width)) return complete(m, s, 1);
    for (i64 i = 0; i < m->size; i++) m->residual[i] = z[i] - s->value[i];
    solve(&m->stiff, m->residual, m->correction_u);
    short_rows_times(count, start->jacobian, m->width, m->correction_u, m->correction);
    for (i64 k = 0; k < count; k += LANES) AT(s->theta + k) += AT(m->correction + k);
    m->work += count * m->size;
    return linearise(m, s, 1);
}

typedef struct {
    double converged, log_evidence, chi2, freedom;
} Report;

typedef struct {
    double floor, tolerance; /* of the log evidence, and of the last step's squared length */
    i64 max_steps;
} Stopping;

/* Fit z from `start`, which was linearised under this noise, and leave the result in theta. The noise's variance is
 * lowered to 1 on the way. `forecast` may be NULL. `own` is room, and *end becomes the state from which the last step
 * was taken. */
static Report fit(Model *m, const State *start, State *own, const State **end, const double *z, double noise,
                  const double *forecast, Stopping stop, double *theta) {
    const i64 count = m->prior.count;
    const State *s = start;
    double last = 0;
    m->latest.width = 0; /* so that no fit depends on the one before */
    memcpy(own->theta, start->theta, 8 * count);
    for (i64 steps = 0; steps < stop.max_steps; steps++) {
        const i64 width = s->factor.width;
        memset(m->residual, 0, 8 * width);
        for (i64 i = 0; i < s->factor.size; i++) m->residual[i] = z[i] - s->value[i] + s->image[i];
        const double log_evidence = -(least_norm(m, s, m->u, m->step) + log_determinant(&s->factor, noise)) / 2;
        for (i64 k = 0; k < count; k += LANES) AT(m->step + k) -= AT(s->theta + k);
        const double size = dot(count, m->step, m->step);
        if (noise == 1 && size < stop.tolerance) {
            for (i64 k = 0; k < count; k += LANES) AT(theta + k) = AT(s->theta + k) + AT(m->step + k);
            *end = s;
            return (Report){1, log_evidence, dot(width, m->u, m->u), 0};
        }
        if (size < SHORT_STEP * SHORT_STEP && log_evidence + size < stop.floor) break;
        if (forecast && s == start && is_plausible(m, s, forecast)) {
            if (!follow(m, s, forecast, z, own)) break;
            s = own;
            continue;
        }

        double mixing = 0;
        if (last && size < 1) { /* Anderson's method: mix the last two steps' ends, within limits */
            const double cross = dot(count, m->step, m->last_step);
            mixing = fmax(-3, fmin(0.8, (size - cross) / (size - 2 * cross + last)));
        }
        for (i64 k = 0; k < count; k += LANES) {
            const vec end = AT(s->theta + k) + AT(m->step + k);
            AT(m->direction + k) = AT(m->step + k) - mixing * (end - AT(m->last_end + k));
            AT(m->last_step + k) = AT(m->step + k), AT(m->last_end + k) = end;
        }
        const double part = size < stop.tolerance ? 1 : advance(m, s, own->theta);
        if (!part && !mixing) break;
        last = part ? size : 0;
        const int is_tiny = size < TINY_STEP * TINY_STEP,
                  is_short = size < SHORT_STEP * SHORT_STEP && part > MOST_OF_IT;
        if (noise > 1 && (is_tiny || is_short))
            noise = fmax(1, noise / (is_tiny ? COOLING * COOLING : COOLING)), last = 0;
        if (!linearise(m, own, noise)) break;
        s = own;
    }
    return (Report){.log_evidence = -INFINITY};
}

static void lay_out(Model *m, State *states, Arena *a) {
    const i64 count = m->prior.count, length = m->prior.length, width = m->width, poles = m->poles;
    m->field.density = take(a, length), m->field.slope = take(a, length);
    m->delta = take(a, 2 * poles), m->green = take(a, 2 * poles + 1);
    m->first = (Slopes){take(a, 2 * poles), take(a, length * width), take(a, SCALARS * width), 0};
    m->latest = (Slopes){take(a, 2 * poles), take(a, length * width), take(a, SCALARS * width), 0};
    m->by_delta = take(a, 2 * poles), m->by_scalar = take(a, SCALARS * 2 * poles);
    m->mixed = take(a, 2 * poles * width), m->gram = take(a, width * width);
    m->residual = take(a, width), m->u = take(a, width), m->correction_u = take(a, width), m->linear = take(a, width);
    m->trial = take(a, count), m->trial_value = take(a, width);
    m->step = take(a, count), m->correction = take(a, count), m->direction = take(a, count);
    m->last_step = take(a, count), m->last_end = take(a, count);
    lay_out_factor(&m->stiff, m->size, a);
    for (State *s = states; s < states + 2; s++) {
        s->theta = take(a, count), s->value = take(a, width);
        s->jacobian = take(a, count * width), s->image = take(a, width);
        lay_out_factor(&s->factor, m->size, a);
    }
}

/* Fit each of the `count` rows of z from `start`. The rows of theta, which may hold a `forecast`, get the fits that
 * converge, and `report` a Report for each. The degrees of freedom and the `jacobian` are those of the last row alone.
 *
 * `rows` (length, ...) takes the density to the data or, under a continued fraction, to Delta at i `frequencies`;
 * `kernel` then takes G there, and its weight, to the data. The noise's variance starts as `cold` times the misfit of
 * the first row, if that is more than 1. `gains` says by how much a spectrum can move each of the data. */
EXPORT i64 fit_field(const i64 *shape, const double *markov, const double *trends, const double *priors,
                     const double *rows, const double *frequencies, const double *kernel, const double *gains,
                     i64 count, const double *z, const double *start, const double *floors, double cold, i64 max_steps,
                     double tolerance, i64 forecast, double *theta, double *report, double *jacobian) {
    Model m = {.prior = prior_of(shape, markov, trends, priors)};
    m.gains = gains, m.rows = rows, m.frequencies = frequencies, m.kernel = kernel;
    m.size = m.prior.shape.size, m.width = padded(m.size), m.poles = m.prior.shape.poles;
    State states[2], *first = states + 1;
    Arena arena = {0};
    lay_out(&m, states, &arena);
    if (!allocate(&arena)) return NO_MEMORY;
    lay_out(&m, states, &arena);

    const i64 parameters = m.prior.count;
    double misfit = 0;
    memcpy(first->theta, start, 8 * parameters);
    predict(&m, start, m.width, first->value);
    for (i64 i = 0; i < m.size; i++) misfit += (z[i] - first->value[i]) * (z[i] - first->value[i]);
    const double noise = fmax(1, cold * misfit);
    const i64 max_steps_or_none = linearise(&m, first, noise) ? max_steps : 0;
    forecast = forecast && noise == 1 && factor(&m.stiff, m.gram, NULL, STIFF);

    for (i64 b = 0; b < count; b++) {
        const State *end = NULL;
        const Stopping stop = {floors[b], tolerance, max_steps_or_none};
        double *row = theta + b * parameters;
        Report *found = (Report *)report + b;
        *found = fit(&m, first, states, &end, z + b * m.size, noise, forecast ? row : NULL, stop, row);
        if (end && b == count - 1) {
            found->freedom = m.size - inverse_trace(&end->factor, m.size);
            memcpy(jacobian, end->jacobian, 8 * parameters * m.width);
        }
    }
    free(arena.block);
    return m.work;
}
