/* How unseen rows fare under blends of a covariance with the unit matrix; see data/shrinkage.py.
 * One rotation makes the covariance tridiagonal, and with it every blend. The folds lie side by side in the lanes. */
#include "simd.h"

/* Householder's reflections, applied to the lower triangle of `matrix` (size, size) and to `rows` (count, size). What
 * remains is the matrix's diagonal and the elements just below it. */
static void make_tridiagonal(i64 size, vec *matrix, i64 count, vec *rows, vec *mirror, vec *image) {
    for (i64 k = size - 1; k > 1; k--) {
        vec *row = matrix + k * size, squared = all(0);
        for (i64 i = 0; i < k; i++) mirror[i] = row[i], image[i] = all(0), squared += row[i] * row[i];
        const vec length = choose(row[k - 1] > 0, -root(squared), root(squared));
        const vec scale = 1 / (squared - length * row[k - 1] + 1e-300); /* 2/|mirror|² */
        mirror[k - 1] -= length, row[k - 1] = length;

        for (i64 i = 0; i < k; i++) {
            vec sum = matrix[i * size + i] * mirror[i];
            for (i64 j = 0; j < i; j++)
                sum += matrix[i * size + j] * mirror[j], image[j] += matrix[i * size + j] * mirror[i];
            image[i] = sum;
        }
        vec along = all(0);
        for (i64 i = 0; i < k; i++) image[i] *= scale, along += image[i] * mirror[i];
        for (i64 i = 0; i < k; i++) image[i] -= along * scale / 2 * mirror[i];
        for (i64 i = 0; i < k; i++)
            for (i64 j = 0; j <= i; j++) matrix[i * size + j] -= mirror[i] * image[j] + image[i] * mirror[j];

        for (vec *x = rows; x < rows + count * size; x += size) {
            vec sum = all(0);
            for (i64 i = 0; i < k; i++) sum += x[i] * mirror[i];
            for (i64 i = 0; i < k; i++) x[i] -= sum * scale * mirror[i];
        }
    }
}

/* For C = (1 - strength) covariance + strength, add up x.T C^-1 x over the unseen rows x, and take log det C.
 * `covariances` is (folds, size, size), `unseen` (folds, count, size), and both results (blends, folds). Each direction
 * is first multiplied by its `factors` (folds, size). */
EXPORT i64 blend_scores(i64 folds, i64 size, const double *factors, const double *covariances, i64 count,
                        const double *unseen, i64 blends, const double *strengths, double *powers,
                        double *log_determinants) {
    Arena arena = {0};
    vec *matrix, *rows, *ratios, *inverses;
    do {
        matrix = take_vectors(&arena, size * size), rows = take_vectors(&arena, count * size);
        ratios = take_vectors(&arena, size), inverses = take_vectors(&arena, size);
    } while (was_measured(&arena));
    if (!arena.block) return NO_MEMORY;
    for (i64 first = 0; first < folds; first += LANES) {
        for (i64 lane = 0; lane < LANES; lane++) {
            const i64 fold = first + lane < folds ? first + lane : first;
            const double *by = factors + fold * size, *own = covariances + fold * size * size;
            for (i64 i = 0; i < size; i++)
                for (i64 j = 0; j <= i; j++) matrix[i * size + j][lane] = by[i] * by[j] * own[i * size + j];
            for (i64 i = 0; i < count; i++)
                for (i64 j = 0; j < size; j++) rows[i * size + j][lane] = by[j] * unseen[(fold * count + i) * size + j];
        }
        make_tridiagonal(size, matrix, count, rows, ratios, inverses);
        for (i64 b = 0; b < blends; b++) {
            const double strength = strengths[b];
            vec log_determinant = all(0), power = all(0);
            for (i64 k = 0; k < size; k++) { /* C = L D L.T, where only rounding can bring D below the strength */
                vec beside = ratios[k] = all(0);
                if (k) beside = (1 - strength) * matrix[k * size + k - 1], ratios[k] = beside * inverses[k - 1];
                const vec pivot =
                    strength + greater(all(0), (1 - strength) * matrix[k * size + k] - ratios[k] * beside);
                inverses[k] = 1 / pivot, log_determinant += logarithm(pivot);
            }
            for (const vec *x = rows; x < rows + count * size; x += size) {
                vec y = all(0);
                for (i64 k = 0; k < size; k++) y = x[k] - ratios[k] * y, power += y * y * inverses[k];
            }
            for (i64 lane = 0, at = b * folds + first; lane < LANES && first + lane < folds; lane++)
                powers[at + lane] = power[lane], log_determinants[at + lane] = log_determinant[lane];
        }
    }
    free(arena.block);
    return 0;
}
