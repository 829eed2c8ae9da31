/* Products and factorisations of matrices with a few dozen rows, for which a call of BLAS costs more than the work. */
#pragma once

#include "simd.h"

INLINE void combine_columns(int vectors, i64 count, const double *weights, const double *rows, i64 stride,
                            double *out) {
    vec even[6] = {{0}}, odd[6] = {{0}}; /* two sums, since each addition must wait for the one before */
    for (i64 i = 0; i + 1 < count; i += 2)
        for (int v = 0; v < vectors; v++) {
            even[v] += weights[i] * AT(rows + i * stride + LANES * v);
            odd[v] += weights[i + 1] * AT(rows + (i + 1) * stride + LANES * v);
        }
    for (int v = 0; v < vectors; v++) {
        if (count % 2) even[v] += weights[count - 1] * AT(rows + (count - 1) * stride + LANES * v);
        AT(out + LANES * v) = even[v] + odd[v];
    }
}

/* out[:n] = weights[:count] @ rows[:count, :n] */
static inline void combine(i64 count, const double *weights, const double *rows, i64 stride, i64 n, double *out) {
    i64 j = 0;
    for (; j + 6 * LANES <= n; j += 6 * LANES) combine_columns(6, count, weights, rows + j, stride, out + j);
    switch ((n - j) / LANES) {
    case 5: combine_columns(5, count, weights, rows + j, stride, out + j); break;
    case 4: combine_columns(4, count, weights, rows + j, stride, out + j); break;
    case 3: combine_columns(3, count, weights, rows + j, stride, out + j); break;
    case 2: combine_columns(2, count, weights, rows + j, stride, out + j); break;
    case 1: combine_columns(1, count, weights, rows + j, stride, out + j); break;
    }
}

INLINE void project_rows(int count, int vectors, const double *rows, const double *x, i64 stride, i64 from, i64 to,
                         double *out, i64 out_stride) {
    vec sum[4][3] = {{{0}}};
    for (i64 j = from; j < to; j += LANES)
        for (int i = 0; i < count; i++) {
            vec row = AT(rows + i * stride + j);
            for (int v = 0; v < vectors; v++) sum[i][v] += row * AT(x + v * stride + j);
        }
    for (int i = 0; i < count; i++)
        for (int v = 0; v < vectors; v++) out[v * out_stride + i] = total(sum[i][v]);
}

/* out[:vectors, :count] = x[:vectors, from:to] @ rows[:count, from:to].T, for at most three vectors */
INLINE void project(i64 count, int vectors, const double *rows, const double *x, i64 stride, i64 from, i64 to,
                    double *out, i64 out_stride) {
    i64 i = 0;
    for (; i + 4 <= count; i += 4)
        project_rows(4, vectors, rows + i * stride, x, stride, from, to, out + i, out_stride);
    switch (count - i) {
    case 3: project_rows(3, vectors, rows + i * stride, x, stride, from, to, out + i, out_stride); break;
    case 2: project_rows(2, vectors, rows + i * stride, x, stride, from, to, out + i, out_stride); break;
    case 1: project_rows(1, vectors, rows + i * stride, x, stride, from, to, out + i, out_stride); break;
    }
}

/* out = rows (count, width) @ x, for a padded count of rows so short that adding up the lanes is most of the work */
static inline void short_rows_times(i64 count, const double *rows, i64 width, const double *x, double *out) {
    for (i64 i = 0; i < count; i += LANES) {
        vec sums[LANES] = {{0}};
        for (i64 j = 0; j < width; j += LANES)
#pragma GCC unroll 8
            for (int k = 0; k < LANES; k++) sums[k] += AT(rows + (i + k) * width + j) * AT(x + j);
        AT(out + i) = totals(sums);
    }
}

INLINE void gram_block(int vectors, i64 count, const double *left, const double *right, i64 width, double *out) {
    vec sum[4][3] = {{{0}}};
    for (i64 j = 0; j < count; j++)
        for (int i = 0; i < 4; i++)
            for (int v = 0; v < vectors; v++) sum[i][v] += left[j * width + i] * AT(right + j * width + LANES * v);
    for (int i = 0; i < 4; i++)
        for (int v = 0; v < vectors; v++) AT(out + i * width + LANES * v) += sum[i][v];
}

/* The upper triangle of out[:size, :size] += left[:count].T @ right[:count], all with padded rows */
static inline void add_gram(i64 count, const double *left, const double *right, i64 size, double *out) {
    const i64 width = padded(size);
    for (i64 i = 0; i < size; i += 4)
        for (i64 k = i & -LANES; k < width;) {
            i64 rest = (width - k) / LANES, vectors = rest == 4 ? 2 : rest > 3 ? 3 : rest;
            if (vectors == 3) gram_block(3, count, left + i, right + k, width, out + i * width + k);
            else if (vectors == 2) gram_block(2, count, left + i, right + k, width, out + i * width + k);
            else gram_block(1, count, left + i, right + k, width, out + i * width + k);
            k += LANES * vectors;
        }
}

INLINE void multiply_block(int rows, int vectors, i64 count, const double *a, i64 a_stride, const double *b,
                           i64 b_stride, double *out, i64 stride) {
    vec sum[8][3] = {{{0}}};
    for (i64 j = 0; j < count; j++)
#pragma GCC unroll 8
        for (int i = 0; i < rows; i++)
#pragma GCC unroll 3
            for (int v = 0; v < vectors; v++) sum[i][v] += a[i * a_stride + j] * AT(b + j * b_stride + LANES * v);
#pragma GCC unroll 8
    for (int i = 0; i < rows; i++)
#pragma GCC unroll 3
        for (int v = 0; v < vectors; v++) AT(out + i * stride + LANES * v) = sum[i][v];
}

/* out (rows, n) = a (rows, count) @ b (count, n), where rows and n are padded. A block has as many rows as a vector
 * has lanes, which fills the registers of either kind of processor. */
static inline void multiply(i64 rows, i64 count, const double *a, i64 a_stride, const double *b, i64 b_stride, i64 n,
                            double *out) {
    for (i64 j = 0; j < n;) {
        const i64 rest = (n - j) / LANES, vectors = rest == 4 ? 2 : rest > 3 ? 3 : rest;
        for (i64 i = 0; i < rows; i += LANES) {
            const double *from = a + i * a_stride;
            if (vectors == 3) multiply_block(LANES, 3, count, from, a_stride, b + j, b_stride, out + i * n + j, n);
            else if (vectors == 2) multiply_block(LANES, 2, count, from, a_stride, b + j, b_stride, out + i * n + j, n);
            else multiply_block(LANES, 1, count, from, a_stride, b + j, b_stride, out + i * n + j, n);
        }
        j += LANES * vectors;
    }
}

/* A positive matrix as (1 + upper).T @ diag(pivots) @ (1 + upper). */
typedef struct {
    i64 size, width;
    double *upper;  /* (width, width), zero on and below the diagonal */
    double *pivots; /* (width,) */
    double *work;   /* (width + 2, width) */
} Factor;

INLINE void lay_out_factor(Factor *f, i64 size, Arena *arena) {
    i64 width = padded(size);
    *f = (Factor){size, width, take(arena, width * width), take(arena, width), take(arena, (width + 2) * width)};
}

/* For a matrix of another size, which is no larger than the one that it was laid out for. */
INLINE void resize_factor(Factor *f, i64 size) {
    f->size = size, f->width = padded(size);
    memset(f->upper, 0, 8 * f->width * f->width);
}

INLINE void copy_factor(Factor *to, const Factor *from) {
    memcpy(to->upper, from->upper, 8 * from->size * from->width);
    memcpy(to->pivots, from->pivots, 8 * from->width);
}

/* Factor matrix + diag(ridge) + shift, from the upper triangle. Returns 0 if it is not positive.
 * The diagonal spans many orders, so it is raised by a few roundings: by more only where that is needed. */
static inline int factor(Factor *f, const double *matrix, const double *ridge, double shift) {
    const i64 size = f->size, width = f->width;
    double *upper = f->upper, *scaled = f->work; /* the rows of `upper`, times their pivots */
    for (i64 k = size; k < width; k++) f->pivots[k] = 1;
    for (double guard = 1e-15; guard < 2e-12; guard *= 10) {
        i64 k = 0;
        for (; k < size; k++) {
            const i64 from = k & -LANES;
            for (i64 j = from; j < width; j += LANES) {
                vec even = AT(matrix + k * width + j), odd = all(0);
                if (k % 2) odd = scaled[k] * AT(upper + j);
                for (i64 i = k % 2; i < k; i += 2) {
                    even -= scaled[i * width + k] * AT(upper + i * width + j);
                    odd += scaled[(i + 1) * width + k] * AT(upper + (i + 1) * width + j);
                }
                AT(scaled + k * width + j) = even - odd;
            }
            const double added = (ridge ? ridge[k] : 0) + shift;
            const double pivot = scaled[k * width + k] + (added + guard * (matrix[k * width + k] + added));
            if (!(pivot > 0 && pivot < INFINITY)) break;
            f->pivots[k] = pivot;
            for (i64 j = from; j < width; j += LANES) {
                const vec row = AT(scaled + k * width + j) * (1 / pivot);
                AT(upper + k * width + j) = choose(lane_numbers() > (double)(k - j), row, all(0));
            }
        }
        if (k == size) return 1;
    }
    return 0;
}

/* x = matrix^-1 b, both padded with zeros. Returns b·x. */
static inline double solve(const Factor *f, const double *b, double *x) {
    const i64 size = f->size, width = f->width;
    double product = 0;
    memcpy(x, b, 8 * width);
    const i64 used = (size + 3) & -4;
    for (i64 k = 0; k < used; k += 4) { /* four unknowns at a time, so that whole vectors are stored and loaded */
        const double *u = f->upper + k * width;
        double x0 = x[k], x1 = x[k + 1] - u[k + 1] * x0, x2 = x[k + 2] - u[k + 2] * x0 - u[width + k + 2] * x1;
        double x3 = x[k + 3] - u[k + 3] * x0 - u[width + k + 3] * x1 - u[2 * width + k + 3] * x2;
        for (i64 j = k + 4; j < used; j += 4)
            QUAD(x + j) -= (x0 * QUAD(u + j) + x1 * QUAD(u + width + j)) +
                           (x2 * QUAD(u + 2 * width + j) + x3 * QUAD(u + 3 * width + j));
        quad y = {x0, x1, x2, x3}, scaled = y / QUAD(f->pivots + k);
        product += quad_total(y * scaled);
        QUAD(x + k) = scaled;
    }
    for (i64 k = used - 4; k >= 0; k -= 4) {
        const double *u = f->upper + k * width;
        quad sums[4] = {{0}};
        for (i64 j = k + 4; j < used; j += 4)
            for (int i = 0; i < 4; i++) sums[i] += QUAD(u + i * width + j) * QUAD(x + j);
        const double known[] = {quad_total(sums[0]), quad_total(sums[1]), quad_total(sums[2]), quad_total(sums[3])};
        double x3 = x[k + 3] - known[3], x2 = x[k + 2] - known[2] - u[2 * width + k + 3] * x3;
        double x1 = x[k + 1] - known[1] - u[width + k + 3] * x3 - u[width + k + 2] * x2;
        QUAD(x + k) = (quad){x[k] - known[0] - u[k + 3] * x3 - u[k + 2] * x2 - u[k + 1] * x1, x1, x2, x3};
    }
    return product;
}

/* The log determinant of matrix/unit, which but for rounding has no eigenvalue below 1. */
static inline double log_determinant(const Factor *f, double unit) {
    double sum = 0, product = 1;
    for (i64 k = 0; k < f->size; k++) {
        product *= f->pivots[k] > unit ? f->pivots[k] / unit : 1;
        if (product > 1e150) sum += log(product), product = 1;
    }
    return sum + log(product);
}

/* The sum of the first `count` diagonal elements of the inverse. */
static inline double inverse_trace(const Factor *f, i64 count) {
    const i64 width = f->width;
    double *column = f->work, *inverse = f->work + 2 * width, trace = 0; /* of (1 + upper).T, by rows */
    memset(inverse, 0, 8 * width * width);
    for (i64 k = 0; k < f->size; k++) {
        double *row = inverse + k * width;
        i64 used = padded(k < count ? k + 1 : count);
        for (i64 i = 0; i < k; i++) column[i] = -f->upper[i * width + k];
        combine(k, column, inverse, width, used, row);
        trace += (dot(used, row, row) + (k < count)) / f->pivots[k]; /* beyond `count` the rows hold zeros */
        if (k < count) row[k] = 1;
    }
    return trace;
}
