/* Non-negative least squares by Lawson and Hanson's active set, for few rows and many columns.
 *
 * Only the chosen columns are factored, as q @ chosen = r with an explicit orthogonal q. A step then costs one
 * product with the matrix, where transforming all of it would cost several passes that also write.
 */
#include "linear.h"

typedef struct {
    i64 size, width, chosen;
    double *q;       /* (size, width) */
    double *r;       /* (size, width): row k is q @ column index[k] */
    double *rotated; /* q @ z */
    double *x;       /* the weights of the chosen columns */
    i64 *index;
} Basis;

/* Choose one more column, unless it depends on the others or would not get a positive weight. */
static int add(Basis *b, const double *column, double *mirror, double *work) {
    const i64 k = b->chosen, size = b->size, width = b->width;
    double *v = b->r + k * width, head = 0, tail = 0, along = 0;
    project(size, 1, b->q, column, width, 0, width, v, 0);
    for (i64 i = 0; i < k; i++) head += v[i] * v[i];
    for (i64 i = k; i < size; i++) tail += v[i] * v[i], along += v[i] * b->rotated[i];
    if (!(tail > 1e-28 * head && along > 0)) return 0;
    const double diagonal = -copysign(sqrt(tail), v[k]), scale = 1 / (tail - diagonal * v[k]);
    for (i64 i = k; i < size; i++) mirror[i] = v[i], v[i] = 0;
    mirror[k] -= v[k] = diagonal;
    along = scale * (along - diagonal * b->rotated[k]);
    combine(size - k, mirror + k, b->q + k * width, width, width, work);
    for (i64 i = k; i < size; i++) {
        b->rotated[i] -= along * mirror[i];
        for (i64 j = 0; j < width; j += LANES) AT(b->q + i * width + j) -= scale * mirror[i] * AT(work + j);
    }
    b->x[b->chosen++] = 0;
    return 1;
}

INLINE void rotate(double *a, double *b, double cosine, double sine) {
    double first = cosine * *a + sine * *b;
    *b = cosine * *b - sine * *a, *a = first;
}

static void drop(Basis *b, i64 k) {
    const i64 width = b->width, after = --b->chosen - k;
    memmove(b->r + k * width, b->r + (k + 1) * width, 8 * after * width);
    memmove(b->x + k, b->x + k + 1, 8 * after), memmove(b->index + k, b->index + k + 1, 8 * after);
    for (; k < b->chosen; k++) {
        double *v = b->r + k * width + k, length = sqrt(v[0] * v[0] + v[1] * v[1]), cosine = v[0] / length,
               sine = v[1] / length;
        for (i64 c = 0; c < b->chosen - k; c++) rotate(v + c * width, v + c * width + 1, cosine, sine);
        for (double *q = b->q + k * width; q < b->q + (k + 1) * width; q += LANES) {
            const vec upper = AT(q), lower = AT(q + width);
            AT(q) = cosine * upper + sine * lower, AT(q + width) = cosine * lower - sine * upper;
        }
        rotate(b->rotated + k, b->rotated + k + 1, cosine, sine);
    }
}

/* Move the weights toward their unconstrained optimum. Returns the column that reaches zero first, or -1. */
static i64 move(Basis *b, double *target) {
    double length = 1;
    i64 first = -1;
    memcpy(target, b->rotated, 8 * b->size);
    for (i64 k = b->chosen - 1; k >= 0; k--) {
        const double *v = b->r + k * b->width, weight = target[k] /= v[k];
        for (i64 i = 0; i < k; i++) target[i] -= weight * v[i];
        double room = b->x[k] > 0 ? b->x[k] / (b->x[k] - weight) : 0;
        if (weight <= 0 && room <= length) length = room, first = k;
    }
    for (i64 k = 0; k < b->chosen; k++) b->x[k] = first < 0 ? target[k] : b->x[k] + length * (target[k] - b->x[k]);
    return first;
}

/* The position of the greatest of the values, whose number is padded; -1 if none is positive. */
static i64 greatest(i64 length, const double *values) {
    vec most = all(0), where = all(-1), places = lane_numbers();
    for (i64 j = 0; j < length; j += LANES, places += LANES) {
        where = choose(AT(values + j) > most, places, where);
        most = greater(AT(values + j), most);
    }
    int lane = 0;
    for (int k = 1; k < LANES; k++)
        if (most[k] > most[lane] || (most[k] == most[lane] && where[k] < where[lane])) lane = k;
    return (i64)where[lane];
}

/* x >= 0 of least |given @ diag(scale) @ x - z|², for a matrix `given` (size, columns). The columns `guesses` are tried
 * first. `report` gets 1 if x was found within max_steps, and that least value. */
EXPORT i64 nonnegative_fit(i64 size, i64 columns, const double *given, const double *scale, const double *z,
                           i64 guessed, const i64 *guesses, i64 max_steps, double *x, double *report) {
    const i64 width = padded(size), length = padded(columns);
    Arena arena = {0};
    Basis b = {.size = size, .width = width};
    double *matrix, *column, *mirror, *work, *pull;
    do {
        matrix = take(&arena, size * length);
        column = take(&arena, width), mirror = take(&arena, width), work = take(&arena, width);
        pull = take(&arena, length), b.q = take(&arena, size * width), b.r = take(&arena, size * width);
        b.rotated = take(&arena, width), b.x = take(&arena, width), b.index = take(&arena, width);
    } while (was_measured(&arena));
    if (!arena.block) return NO_MEMORY;
    for (i64 i = 0; i < size; i++)
        for (i64 j = 0; j < columns; j++) matrix[i * length + j] = given[i * columns + j] * scale[j];
    for (i64 i = 0; i < size; i++) b.q[i * width + i] = 1, b.rotated[i] = z[i];

    i64 steps = 0;
    for (i64 g = 0; g < guessed && b.chosen < size; g++) {
        for (i64 i = 0; i < size; i++) column[i] = matrix[i * length + guesses[g]];
        b.index[b.chosen] = guesses[g];
        if (add(&b, column, mirror, work))
            for (i64 k; (k = move(&b, work)) >= 0;) drop(&b, k);
    }
    while (b.chosen < size && steps < max_steps) {
        combine(size - b.chosen, b.rotated + b.chosen, b.q + b.chosen * width, width, width, work); /* the residual */
        combine(size, work, matrix, length, length, pull);
        for (i64 k = 0; k < b.chosen; k++) pull[b.index[k]] = 0;
        i64 best;
        do {
            if ((best = greatest(length, pull)) < 0) break;
            for (i64 i = 0; i < size; i++) column[i] = matrix[i * length + best];
            pull[best] = 0, b.index[b.chosen] = best;
        } while (!add(&b, column, mirror, work));
        if (best < 0) break;
        for (i64 k; ++steps < max_steps && (k = move(&b, work)) >= 0;) drop(&b, k);
    }
    for (i64 k = 0; k < b.chosen; k++) x[b.index[k]] = b.x[k];
    report[0] = steps < max_steps;
    for (i64 i = b.chosen; i < size; i++) report[1] += b.rotated[i] * b.rotated[i];
    free(arena.block);
    return 0;
}
