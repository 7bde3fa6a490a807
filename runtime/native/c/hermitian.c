#include "hermitian.h"

/* A pivot that is a smaller part of its diagonal entry is nothing but rounding. */
#define LEAST_PIVOT 1e-6F

FB_KERNEL void fb_transform(fb_complex *out, const fb_complex *matrix, const fb_complex *x,
                            int size) {
    for (int i = 0; i < size; i++) {
        const fb_complex *row = matrix + fb_triangle(i);
        fb_complex sum = fb_cscale(x[i], row[i].re);
        for (int j = 0; j < i; j++) {
            sum = fb_cmac(sum, row[j], x[j]);
            out[j] = fb_cmac_conj(out[j], x[i], row[j]);
        }
        out[i] = sum;
    }
}

/* Work goes by tiles of two rows and two columns. An odd size leaves its first column over. */

static void fade_and_add(fb_complex *entry, float kept, fb_complex added) {
    *entry = fb_cadd(fb_cscale(*entry, fb_all(kept)), added);
}

FB_KERNEL void fb_fade_and_add(fb_complex *matrix, float kept, const fb_complex *x, int size,
                               int columns) {
    const int odd = size % 2;
    for (int i = 0; odd && i < size; i++) {
        fade_and_add(matrix + fb_triangle(i), kept, fb_inner(x + i * columns, x, columns));
    }
    for (int i = odd; i < size; i += 2) {
        const fb_complex *a = x + i * columns;
        fb_complex *upper = matrix + fb_triangle(i);
        fb_complex *lower = matrix + fb_triangle(i + 1);
        for (int j = odd; j <= i; j += 2) {
            const fb_complex *b = x + j * columns;
            const fb_tile added = fb_inner_tile(a, a + columns, b, b + columns, columns);
            fade_and_add(upper + j, kept, added.at[0][0]);
            fade_and_add(lower + j, kept, added.at[1][0]);
            fade_and_add(lower + j + 1, kept, added.at[1][1]);
            if (j < i) {
                fade_and_add(upper + j + 1, kept, added.at[0][1]);
            }
        }
    }
}

/* 1 / L[j][j], from A[j][j] and the power of the row before it. */
static fb_real inverse_pivot(fb_real diagonal, fb_real before) {
    const fb_real pivot = fb_sub(diagonal, before);
    return fb_where(fb_greater(pivot, fb_scale(diagonal, LEAST_PIVOT)), fb_rsqrt(pivot));
}

/* Finish columns j and j + 1 of a row, given its inner products so far with their own two rows. */
static void eliminate(fb_complex *row, const fb_complex *first, const fb_complex *second, int j,
                      fb_complex with_first, fb_complex with_second) {
    const fb_complex left = fb_cscale(fb_csub(row[j], with_first), first[j].re);
    with_second = fb_cmac_conj(with_second, left, second[j]);
    row[j + 1] = fb_cscale(fb_csub(row[j + 1], with_second), second[j + 1].re);
    row[j] = left;
}

/* Column by column, since the entries of a column do not wait for each other. */
FB_KERNEL void fb_cholesky(fb_complex *matrix, int size) {
    const int odd = size % 2;
    if (odd) {
        matrix->re = inverse_pivot(matrix->re, fb_zero());
        for (int i = 1; i < size; i++) {
            matrix[fb_triangle(i)] = fb_cscale(matrix[fb_triangle(i)], matrix->re);
        }
    }
    for (int j = odd; j < size; j += 2) {
        fb_complex *first = matrix + fb_triangle(j);
        fb_complex *second = matrix + fb_triangle(j + 1);
        const fb_tile own = fb_inner_tile(first, second, first, second, j);
        first[j].re = inverse_pivot(first[j].re, own.at[0][0].re);
        second[j] = fb_cscale(fb_csub(second[j], own.at[1][0]), first[j].re);
        second[j + 1].re =
            inverse_pivot(second[j + 1].re, fb_add(own.at[1][1].re, fb_power(second[j])));
        for (int i = j + 2; i < size; i += 2) {
            fb_complex *upper = matrix + fb_triangle(i);
            fb_complex *lower = matrix + fb_triangle(i + 1);
            const fb_tile so_far = fb_inner_tile(upper, lower, first, second, j);
            eliminate(upper, first, second, j, so_far.at[0][0], so_far.at[0][1]);
            eliminate(lower, first, second, j, so_far.at[1][0], so_far.at[1][1]);
        }
    }
}

FB_KERNEL void fb_whiten(fb_complex *out, const fb_complex *factor, const fb_complex *x, int size) {
    for (int i = 0; i < size; i++) {
        const fb_complex *row = factor + fb_triangle(i);
        fb_complex left = x[i];
        for (int j = 0; j < i; j++) {
            left = fb_cmsub(left, row[j], out[j]);
        }
        out[i] = fb_cscale(left, row[i].re);
    }
}

FB_KERNEL void fb_solve(fb_complex *x, const fb_complex *factor, int size) {
    fb_whiten(x, factor, x, size);
    for (int i = size - 1; i >= 0; i--) {
        const fb_complex *row = factor + fb_triangle(i);
        const fb_complex found = fb_cscale(x[i], row[i].re);
        x[i] = found;
        for (int j = 0; j < i; j++) {
            x[j] = fb_cmsub_conj(x[j], found, row[j]);
        }
    }
}
