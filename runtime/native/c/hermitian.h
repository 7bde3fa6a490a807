/* A vector or a Hermitian matrix in each of eight bins, and the Cholesky factor of that matrix.
 *
 * A matrix holds its lower triangle, row after row. Its factor L, with A = L L^H, takes its place,
 * and holds 1 / L[i][i] on the diagonal. No bin needs a pivot or a branch of its own, so the bins
 * stay in their lanes throughout.
 */
#ifndef FB_HERMITIAN_H
#define FB_HERMITIAN_H

#include "frame.h"

FB_INLINE int fb_diagonal(int i) { return fb_triangle(i) + i; }

/* The sum of a b*. Its four parts are kept apart, so that none waits for another. */
FB_INLINE fb_complex fb_inner(const fb_complex *a, const fb_complex *b, int size) {
    fb_complex by_re = fb_czero();
    fb_complex by_im = fb_czero();
    for (int i = 0; i < size; i++) {
        by_re =
            fb_complex_of(fb_mac(by_re.re, a[i].re, b[i].re), fb_mac(by_re.im, a[i].im, b[i].re));
        by_im =
            fb_complex_of(fb_mac(by_im.re, a[i].re, b[i].im), fb_mac(by_im.im, a[i].im, b[i].im));
    }
    return fb_complex_of(fb_add(by_re.re, by_im.im), fb_sub(by_re.im, by_im.re));
}

typedef struct {
    fb_complex at[2][2];
} fb_tile;

/* at[i][j] is fb_inner of a_i and b_j. Together they take half the loads. */
FB_INLINE fb_tile fb_inner_tile(const fb_complex *a_0, const fb_complex *a_1, const fb_complex *b_0,
                                const fb_complex *b_1, int size) {
    fb_tile sum = {{{fb_czero(), fb_czero()}, {fb_czero(), fb_czero()}}};
    for (int k = 0; k < size; k++) {
        sum.at[0][0] = fb_cmac_conj(sum.at[0][0], a_0[k], b_0[k]);
        sum.at[1][0] = fb_cmac_conj(sum.at[1][0], a_1[k], b_0[k]);
        sum.at[0][1] = fb_cmac_conj(sum.at[0][1], a_0[k], b_1[k]);
        sum.at[1][1] = fb_cmac_conj(sum.at[1][1], a_1[k], b_1[k]);
    }
    return sum;
}

FB_INLINE fb_real fb_squared_norm(const fb_complex *a, int size) {
    fb_real sum = fb_zero();
    for (int i = 0; i < size; i++) {
        sum = fb_add(sum, fb_power(a[i]));
    }
    return sum;
}

/* What brings a vector to an RMS of 1. */
FB_INLINE fb_real fb_to_unit_rms(const fb_complex *a, int size) {
    return fb_rsqrt(fb_scale(fb_squared_norm(a, size), 1 / (float)size));
}

/* to = k from, for a vector or for all the entries of a matrix. They may be the same. */
FB_INLINE void fb_scale_all(fb_complex *to, const fb_complex *from, fb_real k, int count) {
    for (int i = 0; i < count; i++) {
        to[i] = fb_cscale(from[i], k);
    }
}

/* Of the diagonal. */
FB_INLINE fb_real fb_mean_power(const fb_complex *matrix, int size) {
    fb_real sum = fb_zero();
    for (int i = 0; i < size; i++) {
        sum = fb_add(sum, matrix[fb_diagonal(i)].re);
    }
    return fb_scale(sum, 1 / (float)size);
}

FB_INLINE void fb_to_unit_power(fb_complex *matrix, int size) {
    const fb_real power = fb_plus(fb_mean_power(matrix, size), FB_TINY);
    fb_scale_all(matrix, matrix, fb_div(fb_all(1), power), fb_triangle(size));
}

/* A += k I */
FB_INLINE void fb_add_identity(fb_complex *matrix, fb_real k, int size) {
    for (int i = 0; i < size; i++) {
        matrix[fb_diagonal(i)].re = fb_add(matrix[fb_diagonal(i)].re, k);
    }
}

/* A += k a a^H */
FB_INLINE void fb_add_outer(fb_complex *matrix, fb_real k, const fb_complex *a, int size) {
    for (int i = 0; i < size; i++) {
        const fb_complex scaled = fb_cscale(a[i], k);
        for (int j = 0; j <= i; j++, matrix++) {
            *matrix = fb_cmac_conj(*matrix, scaled, a[j]);
        }
    }
}

/* Where fb_cholesky found the matrix positive definite. Elsewhere a solution means nothing. */
FB_INLINE fb_mask fb_is_definite(const fb_complex *factor, int size) {
    fb_mask is_definite = fb_mask_all(1);
    for (int i = 0; i < size; i++) {
        is_definite = fb_and(is_definite, fb_greater(factor[fb_diagonal(i)].re, fb_zero()));
    }
    return is_definite;
}

/* A = kept A + X X^H, where X is [size][columns]. */
void fb_fade_and_add(fb_complex *matrix, float kept, const fb_complex *x, int size, int columns);

/* out = A x */
void fb_transform(fb_complex *out, const fb_complex *matrix, const fb_complex *x, int size);

/* From A to L, in place. */
void fb_cholesky(fb_complex *matrix, int size);

/* out = L^-1 x, whose squared norm is x^H A^-1 x. They may be the same. */
void fb_whiten(fb_complex *out, const fb_complex *factor, const fb_complex *x, int size);

/* From x to A^-1 x, in place. */
void fb_solve(fb_complex *x, const fb_complex *factor, int size);

#endif
