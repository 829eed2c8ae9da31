/* A smooth field under its prior, and the function that it stands for; methods/field.py states the model. */
#pragma once

#include "linear.h"

enum { EXPONENTIAL, SOFTPLUS, ROOT, LOGISTIC };
#define DEEPEST 2
#define TRENDS 4
enum {
    LOG_HEIGHT,
    LOG_WEIGHT,
    LOG_BACKGROUND,
    LOG_BANDWIDTH,
    LOG_COUPLINGS,
    LEVELS = LOG_COUPLINGS + DEEPEST - 1,
    SCALARS = 8
};

typedef struct {
    i64 knots, link, depth, has_band, size, poles;
} Shape;

/* theta is one innovation for each knot (padded), then the trends' coefficients, then the scalars. */
typedef struct {
    Shape shape;
    i64 length, count;    /* the knots and all of theta, padded */
    const double *markov; /* (5, length): the mean, the three coefficients of the chain, and the background */
    const double *trends; /* (TRENDS, length) */
    const double *priors; /* (2, SCALARS): means and standard deviations */
} Prior;

/* What theta stands for. `density` and its derivative `slope` are at the knots. */
typedef struct {
    double *density, *slope;
    double weight, background, bandwidth, couplings[DEEPEST - 1], levels[DEEPEST];
} Field;

typedef struct {
    vec re, im;
} Complex;

INLINE Complex times(Complex a, Complex b) { return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }

INLINE Complex inverse(Complex a) {
    vec scale = 1 / (a.re * a.re + a.im * a.im + 1e-200);
    return (Complex){a.re * scale, -a.im * scale};
}

/* sqrt(a² - width²), on the branch that goes as a. */
INLINE Complex band_root(Complex a, double width) {
    vec re = a.re * a.re - a.im * a.im - width * width, half_im = magnitude(a.re * a.im);
    vec larger = root((root(re * re + 4 * half_im * half_im) + magnitude(re)) / 2 + 1e-200), smaller = half_im / larger;
    vec real_part = choose(re > 0, larger, smaller);
    return (Complex){choose(a.re < 0, -real_part, real_part), choose(re > 0, smaller, larger)};
}

INLINE Prior prior_of(const i64 *shape, const double *markov, const double *trends, const double *priors) {
    Prior p = {.markov = markov, .trends = trends, .priors = priors};
    memcpy(&p.shape, shape, sizeof p.shape);
    p.length = padded(p.shape.knots), p.count = p.length + padded(TRENDS + SCALARS);
    return p;
}

static inline void unfold(const Prior *p, const double *theta, Field *f) {
    const i64 length = p->length, link = p->shape.link;
    const double *first = p->markov + length, *second = first + length, *own = second + length;
    const double *background = own + length;
    double scalars[SCALARS], before = 0, last = 0, *density = f->density, *slope = f->slope;
    for (int k = 0; k < SCALARS; k++) scalars[k] = p->priors[k] + p->priors[SCALARS + k] * theta[length + TRENDS + k];
    combine(TRENDS, theta + length, p->trends, length, length, slope);
    for (i64 j = 0; j < length; j++) {
        const double deviation = (own[j] * theta[j] + second[j] * before) + first[j] * last;
        density[j] = deviation, before = last, last = deviation;
    }
    memcpy(f->levels, scalars + LEVELS, sizeof f->levels);
    for (int k = 0; k < SCALARS; k += LANES) AT(scalars + k) = exponential(clip(AT(scalars + k), all(-99), all(99)));
    memcpy(f->couplings, scalars + LOG_COUPLINGS, sizeof f->couplings);
    f->weight = scalars[LOG_WEIGHT], f->bandwidth = scalars[LOG_BANDWIDTH];
    f->background = scalars[LOG_HEIGHT] * scalars[LOG_BACKGROUND];
    for (i64 j = 0; j < length; j += LANES) {
        vec t = greater(all(-100), AT(p->markov + j) + AT(slope + j) + AT(density + j)), value, derivative;
        if (link == EXPONENTIAL) value = derivative = exponential(lesser(all(40), t));
        else {
            const vec small = exponential(-lesser(all(100), magnitude(t))), share = 1 / (1 + small);
            derivative = choose(t > 0, all(1), small) * share;
            if (link == LOGISTIC) value = derivative, derivative = small * share * share;
            else value = greater(all(0), t) + log_one_plus(small);
            if (link == ROOT) value = root(value), derivative /= 2 * value;
        }
        AT(density + j) = scalars[LOG_HEIGHT] * value + f->background * AT(background + j);
        AT(slope + j) = scalars[LOG_HEIGHT] * derivative;
    }
}

/* The continued fraction at z: the Green's function of each level, of which the first is G over its weight. */
typedef struct {
    Complex green[DEEPEST], root, reciprocal; /* of the band, and of green[0] */
} Fraction;

INLINE void fraction(const Shape *shape, const Field *f, Complex z, Complex delta, Fraction *r) {
    const i64 last = shape->depth - 1;
    const Complex argument = {z.re - f->levels[last] - delta.re, z.im - delta.im};
    const Complex root = r->root = shape->has_band ? band_root(argument, f->bandwidth) : argument;
    Complex reciprocal = {(argument.re + root.re) / 2, (argument.im + root.im) / 2}, g = inverse(reciprocal);
    r->green[last] = g;
    for (i64 k = last - 1; k >= 0; k--) {
        reciprocal = (Complex){z.re - f->levels[k] - f->couplings[k] * g.re, z.im - f->couplings[k] * g.im};
        r->green[k] = g = inverse(reciprocal);
    }
    r->reciprocal = reciprocal;
}
