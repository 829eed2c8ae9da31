/* Newton's method on the dual of a regularised least-squares problem; newton.py states the problem. */
#include "linear.h"

#define TOLERANCE 1e-12  /* on the Newton decrement, which is about the squared relative error of the spectrum */
#define CONTRACTION 0.03 /* of the decrement in a step, for which a factorisation is used again */
#define PANEL 64         /* columns that enter the Hessian at once */

typedef struct {
    double *u, *t, *slope; /* t = u @ matrix, and the potential's slope there */
} Point;

typedef struct {
    i64 size, width, columns, length, work; /* width and length are size and columns, padded */
    double softness;                        /* 0 for the exponential potential; else slope = excess/softness */
    double *matrix, *transposed, *low, *high, *ridge, *diagonal;
    Point now, trial;
    double *z, *gradient, *step, *shift, *left, *right;
    double *hessian;                           /* without the ridge */
    double *whole, *whole_slope, *first_whole; /* the last Hessian that was summed whole, its slopes, and the first */
    Factor factor;
    enum { EXACT, OLD, NONE } factored; /* what `factor` is to the Hessian at `now` */
} Solver;

static void lay_out_point(Point *p, const Solver *s, Arena *a) {
    *p = (Point){take(a, s->width), take(a, s->length), take(a, s->length)};
}

static void copy_point(Point *to, const Point *from, const Solver *s) {
    memcpy(to->u, from->u, 8 * s->width);
    memcpy(to->t, from->t, 8 * s->length);
    memcpy(to->slope, from->slope, 8 * s->length);
}

static void lay_out(Solver *s, Point *start, Factor *at_start, Arena *a) {
    const i64 width = s->width, length = s->length;
    s->matrix = take(a, s->size * length), s->transposed = take(a, length * width);
    s->low = take(a, length), s->high = take(a, length), s->shift = take(a, length);
    s->ridge = take(a, width), s->diagonal = take(a, width), s->z = take(a, width);
    s->gradient = take(a, width), s->step = take(a, width);
    s->left = take(a, PANEL * width), s->right = take(a, PANEL * width);
    s->hessian = take(a, width * width), s->whole_slope = take(a, length);
    s->whole = take(a, width * width), s->first_whole = take(a, width * width);
    lay_out_point(&s->now, s, a), lay_out_point(&s->trial, s, a), lay_out_point(start, s, a);
    lay_out_factor(&s->factor, s->size, a), lay_out_factor(at_start, s->size, a);
}

INLINE vec slope_at(const Solver *s, int soft, i64 j, vec t) {
    if (soft) return (t - clip(t, AT(s->low + j), AT(s->high + j))) * (1 / s->softness);
    return exponential(clip(t + AT(s->low + j), all(-200), all(100)));
}

INLINE vec value_of(const Solver *s, int soft, vec slope) {
    if (soft) return slope * slope * (s->softness / 2);
    return slope;
}

INLINE vec curvature_of(const Solver *s, int soft, vec slope) {
    if (soft) return choose(slope != 0, all(1 / s->softness), all(0));
    return slope;
}

/* Sums over the columns at a point on the line: the rise above the tangent and its derivative, formed so that the
 * large terms z·u never enter, the curvature, the size of the terms for judging their rounding, and the kinks crossed.
 */
typedef struct {
    double rise, derivative, bend, scale, crossed;
} Probe;

INLINE Probe probe_with(const Solver *solver, int soft, double a) {
    const Solver copy = *solver, *s = &copy; /* which no store of a vector can alias */
    vec rise = all(0), derivative = rise, bend = rise, scale = rise, crossed = rise;
    for (i64 j = 0; j < s->length; j += LANES) {
        vec t = AT(s->now.t + j) + a * AT(s->shift + j);
        AT(s->trial.t + j) = t, AT(s->trial.slope + j) = slope_at(s, soft, j, t);
    }
    for (i64 j = 0; j < s->length; j += LANES) {
        vec along = AT(s->shift + j), before = AT(s->now.slope + j), after = AT(s->trial.slope + j);
        rise += value_of(s, soft, after) - value_of(s, soft, before) - before * (a * along);
        derivative += (after - before) * along;
        bend += curvature_of(s, soft, after) * along * along;
        scale += value_of(s, soft, before);
        if (soft) crossed += choose((after != 0) ^ (before != 0), all(1), all(0));
    }
    return (Probe){total(rise), total(derivative), total(bend), total(scale), total(crossed)};
}

static Probe probe(Solver *s, double a) { return s->softness ? probe_with(s, 1, a) : probe_with(s, 0, a); }

/* Move along the Newton step, and return 0 if no length will do. A shortened step must end near the line's minimum:
 * stopping short of a kink would hide it from the next Hessian too, and the steps would zigzag. */
static int advance(Solver *s, double decrement) {
    double stiffness = 0, low = 0, high = 1, a = 1;
    for (i64 i = 0; i < s->size; i++) stiffness += s->ridge[i] * s->step[i] * s->step[i];
    combine(s->size, s->step, s->matrix, s->length, s->length, s->shift);
    s->work += s->size * s->columns;
    for (int attempt = 0; attempt < 60 && decrement > 0; attempt++) {
        Probe p = probe(s, a);
        double derivative = p.derivative + a * stiffness - decrement;
        int lower = p.rise + a * a * stiffness / 2 <= 0.99 * a * decrement + 1e-14 * p.scale;
        if (lower && (a == 1 || fabs(derivative) <= 0.1 * decrement || attempt > 40)) {
            for (i64 i = 0; i < s->size; i++) s->trial.u[i] = s->now.u[i] + a * s->step[i];
            Point left = s->now;
            s->now = s->trial, s->trial = left;
            if (!s->softness || p.crossed) s->factored = s->softness ? NONE : OLD;
            return 1;
        }
        if (decrement <= TOLERANCE) break;
        if (derivative < 0) low = a;
        else high = a;
        double guess = a - derivative / (p.bend + stiffness + 1e-300), width = high - low;
        a = low < guess && guess < high - 0.2 * width * (derivative > decrement) ? guess : low + 0.3 * width;
    }
    return 0;
}

static void sum_exponential(Solver *s) {
    const i64 width = s->width, columns = s->columns;
    const double *slope = s->now.slope, *transposed = s->transposed;
    double *left = s->left;
    memset(s->hessian, 0, 8 * width * width);
    for (i64 first = 0; first < columns; first += PANEL) {
        const i64 count = columns - first < PANEL ? columns - first : PANEL;
        for (i64 j = 0; j < count; j++) {
            const double curvature = slope[first + j], *column = transposed + (first + j) * width;
            for (i64 i = 0; i < width; i += LANES) AT(left + j * width + i) = curvature * AT(column + i);
        }
        add_gram(count, left, transposed + first * width, s->size, s->hessian);
    }
    s->work += columns * s->size * (s->size + 1) / 2;
}

/* A soft potential's Hessian changes only by the columns that cross a kink. It is updated from the last one that
 * was summed whole, and only while those columns are few, so that rounding neither piles up nor cancels. */
static void sum_soft(Solver *s) {
    const i64 width = s->width, length = s->length, area = 8 * width * width;
    const double *slope = s->now.slope, *old = s->whole_slope, *transposed = s->transposed;
    double *left = s->left, *right = s->right;
    mask excess = {0}; /* of the columns with curvature over three times those that have crossed; a true mask is -1 */
    for (i64 j = 0; j < length; j += LANES) {
        mask active = AT(slope + j) != 0, crossed = active ^ (AT(old + j) != 0);
        excess += crossed + crossed + crossed - active;
    }
    const int anew = total(__builtin_convertvector(excess, vec)) <= 0;
    if (anew) memset(s->whole, 0, area), memset(s->whole_slope, 0, 8 * length);
    memcpy(s->hessian, s->whole, area);
    for (i64 first = 0, held = 0; first < length; first += LANES) {
        mask change = (AT(old + first) != 0) - (AT(slope + first) != 0);
        for (int k = how_many(change != 0) ? 0 : LANES; k < LANES; k++) {
            if (!change[k]) continue;
            const double curvature = change[k] / s->softness, *column = transposed + (first + k) * width;
            for (i64 i = 0; i < width; i += LANES)
                AT(left + held * width + i) = curvature * (AT(right + held * width + i) = AT(column + i));
            held++;
        }
        if (held > PANEL - LANES || first == length - LANES) {
            add_gram(held, left, right, s->size, s->hessian);
            s->work += held * s->size * (s->size + 1) / 2, held = 0;
        }
    }
    if (anew) memcpy(s->whole, s->hessian, area), memcpy(s->whole_slope, slope, 8 * length);
}

static int refactor(Solver *s) {
    if (s->softness) sum_soft(s);
    else sum_exponential(s);
    s->work += s->size * s->size * s->size / 6;
    int positive = factor(&s->factor, s->hessian, s->diagonal, 0);
    s->factored = positive ? EXACT : NONE;
    return positive;
}

/* The exponential's old factorisation serves while the decrement falls fast with it. Convergence is judged, and the
 * last step taken, with the true Hessian. */
static int minimise(Solver *s, i64 max_steps) {
    double last = 0;
    for (i64 count = 0; count < max_steps; count++) {
        project(s->size, 1, s->matrix, s->now.slope, s->length, 0, s->length, s->gradient, 0);
        s->work += s->size * (s->columns + s->size);
        for (i64 i = 0; i < s->size; i++) s->gradient[i] = s->z[i] - s->ridge[i] * s->now.u[i] - s->gradient[i];
        double decrement = s->factored != NONE ? solve(&s->factor, s->gradient, s->step) : INFINITY;
        if (s->factored != EXACT && !(TOLERANCE < decrement && decrement < CONTRACTION * last)) {
            if (!refactor(s)) return 0;
            decrement = solve(&s->factor, s->gradient, s->step);
        }
        const int exact = s->factored == EXACT, moved = advance(s, last = decrement);
        if (exact && (decrement <= TOLERANCE || !moved)) return decrement <= TOLERANCE;
    }
    return 0;
}

static void set_ridge(Solver *s, i64 data, double ridge) {
    for (i64 i = 0; i < s->size; i++) {
        s->ridge[i] = i < data ? ridge : 0;
        s->diagonal[i] = i < data ? ridge : 1e-9; /* a coefficient at zero may have no curvature at all */
    }
    s->factored = NONE;
}

/* The least value of the dual, from the slopes alone: at the minimum z·u = u·(ridge u) + slope·t. */
static double least_value(const Solver *s) {
    vec sum = all(0);
    for (i64 j = 0; j < s->length; j += LANES)
        sum += value_of(s, s->softness != 0, AT(s->now.slope + j)) - AT(s->now.slope + j) * AT(s->now.t + j);
    for (i64 i = 0; i < s->width; i += LANES) sum -= AT(s->ridge + i) * AT(s->now.u + i) * AT(s->now.u + i) / 2;
    return total(sum);
}

/* Solve `count` problems. With `patience` 0 they are the rows of z, each from `start`, under ridges[0]. Otherwise
 * they are z[0] under each of the ridges, each from the last solution, until the log evidence has fallen by so much.
 * `report` gets, for each, 1 if it converged, its log evidence and its degrees of freedom. */
EXPORT i64 dual_newton(i64 size, i64 columns, const double *matrix, double softness, const double *low,
                       const double *high, i64 data, i64 count, const double *z, const double *ridges,
                       const double *start, double patience, i64 max_steps, double *u, double *slope, double *report) {
    Solver s = {
        .size = size, .width = padded(size), .columns = columns, .length = padded(columns), .softness = softness};
    Point origin;
    Factor at_origin;
    Arena arena = {0};
    lay_out(&s, &origin, &at_origin, &arena);
    if (!allocate(&arena)) return NO_MEMORY;
    lay_out(&s, &origin, &at_origin, &arena);

    double prior = 0, best = -INFINITY;
    for (i64 i = 0; i < size; i++) {
        memcpy(s.matrix + i * s.length, matrix + i * columns, 8 * columns);
        for (i64 j = 0; j < columns; j++) s.transposed[j * s.width + i] = matrix[i * columns + j];
    }
    for (i64 j = 0; j < s.length; j++)
        s.low[j] = j < columns ? low[j] : -INFINITY, s.high[j] = j < columns ? high[j] : 0;
    for (i64 j = 0; !softness && j < s.length; j += LANES) prior += total(slope_at(&s, 0, j, all(0)));
    memcpy(s.now.u, start, 8 * size);
    combine(size, s.now.u, s.matrix, s.length, s.length, s.now.t);
    for (i64 j = 0; j < s.length; j += LANES) AT(s.now.slope + j) = slope_at(&s, softness != 0, j, AT(s.now.t + j));
    copy_point(&origin, &s.now, &s);
    set_ridge(&s, data, ridges[0]);
    int factored = !patience && refactor(&s); /* the first step of the whole batch */
    copy_factor(&at_origin, &s.factor);
    memcpy(s.first_whole, s.whole, 8 * s.width * s.width);

    for (i64 b = 0; b < count; b++) {
        const double ridge = ridges[patience ? b : 0];
        double *out = report + 3 * b;
        memcpy(s.z, z + (patience ? 0 : b * data), 8 * data);
        copy_point(&s.now, &origin, &s);
        if (patience) set_ridge(&s, data, ridge);
        else { /* no row may depend on the one before */
            copy_factor(&s.factor, &at_origin), s.factored = factored ? EXACT : NONE;
            if (softness)
                memcpy(s.whole, s.first_whole, 8 * s.width * s.width),
                    memcpy(s.whole_slope, origin.slope, 8 * s.length);
        }
        if (!minimise(&s, max_steps)) continue;
        memcpy(u + b * size, s.now.u, 8 * size), memcpy(slope + b * columns, s.now.slope, 8 * columns);
        out[0] = 1;
        out[1] = ridge * (least_value(&s) - prior) - log_determinant(&s.factor, ridge) / 2;
        out[2] = data - ridge * inverse_trace(&s.factor, data);
        s.work += size * size * size / 6;
        if (!patience) continue;
        copy_point(&origin, &s.now, &s);
        if (out[1] < best - patience) break;
        best = fmax(best, out[1]);
    }
    free(arena.block);
    return s.work;
}
